"""A motion keeps the drive's limits, continues the last one and ends at rest, whatever it is shown."""

import pickle
from functools import cache

import numpy as np
import pytest
from control.small_scenes import load
from hypothesis import given, settings
from hypothesis import strategies as st

import svdro_warp as sv
from svdro_warp.control.motion_generator import MotionGenerator

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
seeded = settings(derandomize=True, deadline=None, database=None)


@cache
def controller_of(name):
    return sv.Controller(load(name) if name == "waiter" else sv.load_scene(name))


def assert_follows(motion, previous, body):
    """Judged from positions alone, by differences a millisecond apart."""
    step, drive = 1e-3, body.drive
    offsets = np.arange(0, motion.end - motion.start + 3 * step, step)
    rows = np.array([motion.at(motion.start + offset)[body.name] for offset in offsets])
    velocities = np.diff(rows[:, :3], axis=0) / step
    lower, upper = drive.bounds()
    assert ((lower <= rows[:, :3]) & (rows[:, :3] <= upper)).all()
    assert np.linalg.norm(velocities, axis=1).max() <= drive.speed * (1 + 1e-6)
    assert np.linalg.norm(np.diff(velocities, axis=0) / step, axis=1).max() <= drive.acceleration * (1 + 1e-4)
    assert np.abs(velocities - rows[1:, 7:10]).max() <= drive.acceleration * step
    assert not rows[-1, 7:].any() and np.array_equal(motion.at(motion.end + 100)[body.name], rows[-1])
    if previous is not None:
        np.testing.assert_allclose(rows[0], previous.at(motion.start)[body.name], rtol=0, atol=1e-12)


@settings(seeded, max_examples=16)
@given(seed=st.integers(0, 2**32), name=st.sampled_from(["arm_pusht", "arm_tray"]))
def test_no_commands_break_a_limit(seed, name):
    rng, scene = np.random.default_rng(seed), controller_of(name).scene
    (body,), generator = scene.driven, controller_of(name)._generator
    assert isinstance(generator, MotionGenerator)
    motion, start = None, 0.0
    set_points = scene.initial_state()[[scene.body_names.index(body.name)]]
    for _ in range(6):
        held = rng.choice([1, 20, 300])
        commands = np.repeat(
            rng.normal(0, rng.choice([0.1, 10, 1e30]), (300 // held, len(body.free))), held, 0
        )
        commands[rng.random(commands.shape) < 0.01] = np.nan
        previous, motion = motion, generator(start, set_points, commands)
        assert_follows(motion, previous, body)
        start += rng.uniform(0, 1)
        set_points = motion.at(start)[body.name][None]


@settings(seeded, max_examples=12)
@given(seed=st.integers(0, 2**32), name=st.sampled_from(["waiter", "arm_pusht", "arm_tray"]))
def test_nothing_that_it_is_shown_breaks_a_limit(seed, name):
    rng, controller = np.random.default_rng(seed), controller_of(name)
    controller.reset()
    scene, motion, now = controller.scene, None, rng.choice([0, 1e3])
    for body, state in zip(scene.body_names, scene.initial_state(), strict=True):
        controller.observe(body, now, state[:7])
    for _ in range(8):
        previous, motion = motion, controller.plan_motion(now + 0.05)
        assert_follows(motion, previous, scene.driven[0])
        now += rng.choice([0, 0.013, 0.05, 0.05, 0.4])
        for index in rng.integers(0, len(scene.bodies), rng.integers(0, 6)):
            pose = scene.initial_state()[index, :7] + rng.normal(0, rng.choice([1e-3, 0.1, 1e6]), 7)
            pose[rng.random(7) < 0.05] = np.nan
            controller.observe(scene.body_names[index], now - rng.choice([0, 0.1, 5, -0.2]), pose)


def test_it_holds_still_where_it_was_seen_until_every_body_has_been():
    controller = controller_of("waiter")
    controller.reset()
    with pytest.raises(ValueError, match="'tray' has not been seen"):
        controller.plan_motion(0.0)
    controller.observe("tray", 0.0, [0.1, 0.02, 0, 0, 0, 0, 1])
    held = controller.plan_motion(0.05)
    assert controller.unseen == ["box"]
    assert held.at(9.0)["tray"].tolist() == [0.1, 0.02, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0]
    controller.observe("box", 0.02, [0.1, 0.02, 0.02, 0, 0, 0, 1])
    moving = pickle.loads(pickle.dumps(controller.plan_motion(0.1)))
    assert moving.at(0.1)["tray"][0] == 0.1 and moving.at(9.0)["tray"][0] > 0.15


def test_a_motion_that_no_other_follows_drops_nothing():
    """The load with the least friction that the prior allows stays put until the tray is at rest."""
    controller = controller_of("waiter")
    controller.reset()
    scene, slippery = controller.scene, {"tray-box.friction": 0.105}
    world, state = sv.Simulator(scene), scene.initial_state()
    for window in range(10):
        for name, row in zip(scene.body_names, state, strict=True):
            controller.observe(name, 0.05 * window, row[:7])
        motion = controller.plan_motion(0.05 * window)
        states = world.rollout(state, motion.controls(motion.start, 500)[None], slippery).numpy()[0]
        state = states[10].astype(float)
    assert state[0, 7] > 0.3 and not states[-1, 0, 7:].round(6).any()
    assert np.abs(states[:, 1, :2] - states[:, 0, :2]).max() < 0.01


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda c: c.observe("bx", 0.0, np.zeros(7)), "Did you mean 'box'"),
        (lambda c: c.observe("box", 0.0, np.zeros(6)), "expected 7 numbers"),
        (lambda c: c.observe("box", np.nan, np.zeros(7)), "time: expected a finite"),
        (lambda c: c.observe("box", 0.0, np.full(7, np.inf)), "infinity"),
        (lambda c: (c.plan_motion(1.0), c.plan_motion(0.5)), "start: expected 1.0 or later"),
        (lambda c: c.plan_motion(1.0).at(0.9), "starts at 1.0"),
    ],
)
def test_bad_input_is_named(call, complaint):
    controller = controller_of("waiter")
    controller.reset()
    controller.observe("tray", 0.0, [0, 0, 0, 0, 0, 0, 1])
    with pytest.raises(ValueError, match=complaint):
        call(controller)


def test_forces_and_set_points_are_not_mixed_up():
    with pytest.raises(sv.SceneError, match="none has a `drive`"):
        sv.Controller(load("sled")).plan_motion(0.0)
    with pytest.raises(sv.SceneError, match="either forces or set points"):
        sv.Controller(load("waiter", {"bodies.box.force_limit": {"x": 1}}))
