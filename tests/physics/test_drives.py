"""A driven body follows its velocity commands, and keeps its limits whatever they are."""

from itertools import product

import numpy as np
import pytest
import warp as wp
from scipy.spatial.transform import Rotation
from validation.gradients import slopes
from validation.rigs import box, copies, make_scene, rotations

import svdro_warp as sv
from svdro_warp.control.motion_generator import MotionGenerator
from svdro_warp.estimation import Estimator
from svdro_warp.experiment.plants.protocol import make_plant
from svdro_warp.physics.limiter import Limiter

SCENE = """
format: 1
ground: {friction: 0.5}
bodies:
  finger:
    shape: {sphere: {radius: 0.01}}
    position: [0, 0, 0.02]
    drive:
      speed: 0.25
      acceleration: 2.5
      force: 30
      workspace: {x: [-0.05, 0.3], y: [-0.03, 0.03], z: [0.015, 0.05]}
  crate: {shape: {box: {size: [0.1, 0.2, 0.04]}}, mass: 0.5, friction: 0.5, position: [0.2, 0, 0.02]}
"""


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "scene.yaml").write_text(SCENE)
    return sv.load_scene(tmp_path / "scene.yaml")


def test_it_accelerates_at_its_limit_up_to_the_command(scene):
    controls = np.tile([0.2, 0.0, 0.0], (1, 40, 1))
    states = sv.Simulator(scene).rollout(scene.initial_state(), controls).numpy()[0]
    assert states[:, 0, 7] == pytest.approx(np.minimum(2.5 * scene.dt * np.arange(41), 0.2), abs=1e-5)
    assert states[-1, 0, 2] == pytest.approx(0.02)


def test_no_command_breaks_a_limit(scene):
    controls = np.repeat(np.random.default_rng(0).uniform(-1, [0.2, 1, 1], (64, 10, 3)), 40, axis=1)
    finger = sv.Simulator(scene).rollout(scene.initial_state(), controls).numpy()[:, :, 0]
    lower, upper = scene.bodies[0].drive.bounds()
    assert (finger[..., :3] > lower - 1e-5).all() and (finger[..., :3] < upper + 1e-5).all()
    assert finger[..., :3].min(axis=(0, 1)) == pytest.approx(lower, abs=1e-3)
    assert np.linalg.norm(finger[..., 7:10], axis=-1).max() == pytest.approx(0.25, rel=1e-4)
    accelerations = np.diff(finger[..., 7:10], axis=1) / scene.dt
    assert np.linalg.norm(accelerations, axis=-1).max() == pytest.approx(2.5, rel=1e-3)


@pytest.mark.parametrize(("mass", "moves"), [(4.0, True), (9.0, False)])
def test_it_presses_with_no_more_than_its_force(scene, mass, moves):
    controls = np.tile([0.1, 0.0, 0.0], (1, 500, 1))
    states = sv.Simulator(scene).rollout(scene.initial_state(), controls, {"crate.mass": mass}).numpy()[0]
    assert (states[-1, 1, 0] > 0.22) == moves  # friction holds the two with 20 N and 44 N


def test_the_gradient_of_a_command_is_the_step(scene):
    controls = wp.array(np.full((1, 10, 3), 0.005), dtype=float, device="cpu", requires_grad=True)
    with wp.Tape() as tape:
        states = sv.Simulator(scene).rollout(scene.initial_state(), controls)
    final_x = np.zeros(states.shape, dtype=np.float32)
    final_x[0, -1, 0, 0] = 1.0
    tape.backward(grads={states: wp.array(final_x, device="cpu")})
    assert controls.grad.numpy()[0] == pytest.approx(np.tile([scene.dt, 0, 0], (10, 1)), abs=1e-6)


def turning_tray(free, load=False):
    drive = {"speed": 1.7, "acceleration": 8, "angular_speed": 2.5, "angular_acceleration": 17, "tilt": 0.4}
    tray = {
        "shape": box(0.4, 0.4, 0.02, position=[0.03, 0, 0]),
        "free": free,
        "drive": drive,
        "friction": 0.8,
    }
    if not load:
        return make_scene({"tray": tray | {"orientation": [0.1, 0.2, 0.3, 0.927]}})
    return make_scene(
        {"tray": tray, "load": {"shape": box(0.1, 0.1, 0.04), "mass": 1, "position": [0.1, 0, 0.03]}}
    )


@pytest.mark.parametrize("free", [["x", "pitch"], ["x", "y", "z", "roll", "pitch"], ["roll", "pitch", "yaw"]])
@pytest.mark.parametrize("by", ["rollout", "set points"])
def test_no_command_breaks_a_limit_of_turning(free, by):
    scene, rng = turning_tray(free), np.random.default_rng(0)
    controls = np.repeat(rng.normal(0, 3, (256, 20, len(free))), 30, axis=1)
    if by == "rollout":
        tray = sv.Simulator(scene).rollout(scene.initial_state(), controls).numpy()[:, :, 0]
    else:
        tray = Limiter(scene)(copies(scene, 256), controls)[:, 0]
    ups = rotations(tray)[..., 2]
    assert 0.398 < np.arccos((ups @ ups[0, 0]).min()) <= 0.4
    assert np.linalg.norm(tray[..., 10:], axis=-1).max() == pytest.approx(2.5, rel=1e-3)
    accelerations = np.diff(tray[..., 10:], axis=1) / scene.dt
    assert np.linalg.norm(accelerations, axis=-1).max() == pytest.approx(17, rel=1e-3)


@pytest.mark.parametrize("plant", ["warp", "mujoco"])
def test_a_tray_that_tilts_carries_its_load_alike_in_a_rollout_a_motion_and_a_plant(plant):
    scene = turning_tray(["x", "y", "z", "roll", "pitch"], load=True)
    commands = np.tile([0.2, 0, 0, 0.3, -0.4], (100, 1))
    motion = MotionGenerator(scene)(0.0, scene.initial_state()[:1], commands)
    controls, world = motion.controls(0.0, 150), make_plant(plant)
    world.reset(scene, scene.initial_state())
    end = np.concatenate([world.advance(window) for window in np.split(controls, 15)])[-1]
    rolled = sv.Simulator(scene).rollout(scene.initial_state(), controls[None]).numpy()[0, -1]
    assert world.fault is None
    assert Rotation.from_quat(end[0, 3:7]).as_rotvec() == pytest.approx([0.15, -0.2, 0], abs=2e-3)
    assert end[0, :7] == pytest.approx(motion.at(0.75)["tray"][:7], abs=5e-4)
    assert end[:, :7] == pytest.approx(rolled[:, :7], abs=3e-3)
    world.advance(np.tile([0, 0, 0, 0, 1.0], (10, 1)))
    assert world.fault == "drive_limit"


def test_the_gradients_of_turning_commands_are_those_of_finite_differences():
    scene = turning_tray(["x", "roll", "pitch"], load=True)
    controls = np.random.default_rng(0).normal(0, [0.1, 2, 2], (4, 1, 3)).repeat(70, axis=1)
    assert (
        np.median(slopes(scene, {"state": copies(scene, 4), "controls": controls})["controls"].error) < 1e-3
    )


def test_the_estimator_follows_a_tray_that_tilts_from_late_poses():
    scene = turning_tray(["x", "roll", "pitch"], load=True)
    start = scene.initial_state()
    start[:, 3:7] = [0, 0, 0.1, 0.99**0.5]  # not as the scene has it
    motion = MotionGenerator(scene)(0.0, start[:1], np.tile([0.1, 0.3, -0.4], (100, 1)))
    controls, estimator = motion.controls(0.0, 100), Estimator(sv.Simulator(scene))
    truth = sv.Simulator(scene).rollout(start, controls[None]).numpy()[0]
    estimator.command(0.0, controls)
    for step, body in product(range(0, 81, 10), range(2)):
        estimator.observe(body, step * scene.dt, np.append(truth[step, body, :7], np.full(6, np.nan)))
    estimator.predict(0.5, wp.zeros((1, 0), device="cpu"))
    assert estimator.state.numpy()[0, :, :7] == pytest.approx(truth[-1, :, :7], abs=2e-3)
