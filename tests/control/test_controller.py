"""What `Controller` promises, whatever it is given."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import warp as wp
from control.small_scenes import closed_loop, distance, load

import svdro_warp as sv
from svdro_warp.control import METHODS
from svdro_warp.physics.launches import download

GOAL = (0.3, 0.1)


def assert_safe(controls, scene):
    assert controls.shape == (scene.controller.window, len(scene.control_names))
    assert (np.abs(controls) <= scene.control_limits).all()  # false for NaN


def test_svdro_moves_its_particles_toward_higher_cost():
    """A sled that is far from its goal gets least far when it is heavy and the floor is rough."""
    means = {}
    for weight in (0, 4):
        far = {"task.goals.0.position": [0.6, 0], "controller.particles": 7}
        controller = sv.Controller(load("sled", far | {"controller.stein.gap_weight": weight}))
        for _ in range(30):
            controller.plan(controller.scene.initial_state())
        means[weight] = controller.particles.mean(axis=0)
    assert means[0] == pytest.approx([0.5, 0.3], abs=0.01)
    assert (means[4] > means[0] + 0.02).all()

    flat_out = np.tile([5.0, 0.0], (2, 60, 1))
    parameters = dict(zip(controller.scene.uncertain, np.transpose([means[0], means[4]]), strict=True))
    ends = sv.Simulator(controller.scene).rollout(controller.scene.initial_state(), flat_out, parameters)
    untilted, tilted = distance(ends.numpy()[:, -1], (0.6, 0))
    assert tilted > untilted


@pytest.fixture
def threads():
    yield sv.set_threads
    sv.set_threads(None)


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_gives_the_same_controls_on_any_threads_and_after_a_reset(method, threads):
    scene = load("brick", {"controller.method": method, "sensor.delay": 0.02})
    threads(1)
    controller = sv.Controller(scene, seed=3)
    plans = closed_loop(controller, 5)[1]
    controller.set_goal(sv.Goal(body="brick", position=(-1, 0)))
    controller.reset()
    np.testing.assert_array_equal(closed_loop(controller, 5)[1], plans)
    assert not np.array_equal(closed_loop(sv.Controller(scene, seed=4), 5)[1], plans)
    threads(2)
    np.testing.assert_array_equal(closed_loop(sv.Controller(scene, seed=3), 5)[1], plans)


def absurd_states(scene):
    start = scene.initial_state()
    yield from (np.full_like(start, value) for value in (np.nan, 0.0, 1e6, -1e30, 1e300))
    for columns in (slice(0, 3), slice(7, 10), slice(10, 13)):
        for value in (0.0, 1e4, 1e25):
            state = start.copy()
            state[:, columns] = value
            yield state


@pytest.mark.filterwarnings("ignore:overflow encountered in cast")
@pytest.mark.parametrize("name", ["sled", "brick"])
@pytest.mark.parametrize("method", METHODS)
def test_controls_are_finite_and_within_limits_in_absurd_states(method, name):
    scene = load(name, {"controller.method": method})
    controller = sv.Controller(scene)
    for state in absurd_states(scene):
        controller.reset()
        for measurement in (state, scene.initial_state(), state):
            assert_safe(controller.plan(measurement), scene)
            assert np.isfinite(controller.particles).all()


@pytest.mark.parametrize("value", [np.nan, 0.0, 1e3, 1e30])
def test_one_absurd_measurement_does_not_end_the_task(value):
    frames = iter(range(100))
    controller = sv.Controller(load("sled", {"controller.method": "svdro_dual"}))
    states, _ = closed_loop(
        controller, 40, sense=lambda x: np.full_like(x, value) if next(frames) == 3 else x
    )
    assert distance(states[-1], GOAL) < 0.03


@pytest.mark.parametrize("optimizer", ["sampling", "mppi", "cem", "gradient", "refined", "stein"])
def test_a_rollout_that_goes_non_finite_is_never_chosen(optimizer):
    """Most forces that the limits allow overflow the cost."""
    overflow = {"term": "force", "body": "sled", "margin": 1e6, "axes": [1e12] * 3, "weight": 1e12}
    limits = {"bodies.sled.force_limit": {"x": 1e8, "y": 1e8}, "controller.noise": [0.001, 1.0]}
    scene = load("sled", limits | {"task.costs.overflow": overflow, "controller.optimizer": optimizer})
    controller, overflowed = sv.Controller(scene), 0
    for _ in range(5):
        assert_safe(controller.plan(scene.initial_state()), scene)
        overflowed += np.isinf(controller.objective.values.numpy()).sum()
        assert np.isfinite(controller.objective.cost_slopes(controller.optimizer.plan)[0].numpy()).all()
    assert overflowed > 0


@pytest.mark.parametrize(
    ("state", "complaint"), [(np.zeros(13), r"shape \(1, 13\)"), (np.full((1, 13), np.inf), "infinity")]
)
def test_a_malformed_state_is_refused(state, complaint):
    with pytest.raises(ValueError, match=complaint):
        sv.Controller(load("sled")).plan(state)


@pytest.mark.parametrize("lost", [0.0, 0.3])
def test_poses_alone_are_enough_even_with_lost_frames(lost):
    rng = np.random.default_rng(0)

    def camera(state):
        seen = np.full_like(state, np.nan)
        if rng.random() >= lost:
            seen[:, :7] = state[:, :7] + rng.normal(0, 0.001, 7)
        return seen

    noise = {"sensor.noise.velocity": None, "sensor.noise.angular_velocity": None}
    controller = sv.Controller(load("sled", noise | {"sensor.noise.lost_frames": lost}))
    truth = {"sled.mass": 0.6, "floor.friction": 0.25}
    states, _ = closed_loop(controller, 7, truth=truth, sense=camera)
    speed = np.linalg.norm(states[-2, 0, 7:9])
    assert np.linalg.norm(controller.state[0, 7:9] - states[-2, 0, 7:9]) < 0.3 * speed
    states, _ = closed_loop(controller, 25, state=states[-1], truth=truth, sense=camera)
    assert distance(states[-1], GOAL) < 0.03


@pytest.mark.parametrize("delay", [4, 10, 25])
def test_a_plan_starts_from_where_the_delay_will_have_taken_the_body(delay):
    scene = load("sled", {"controller.method": "mpc", "sensor.delay": delay * 0.005})
    controller = sv.Controller(scene)
    states, plans = closed_loop(controller, 6, delay=delay)
    schedule = np.concatenate([np.zeros((delay, 2)), *plans[:-1]])
    then = sv.Simulator(scene).rollout(states[0], schedule[None]).numpy()[0, -1]
    assert distance(states[-2], then[0, :2]) > 0.005
    assert distance(controller.state, then[0, :2]) < 0.001


def test_knowing_a_delay_steadies_the_loop():
    errors = {}
    for told in (0.0, 0.15):
        scene = load("sled", {"controller.method": "mpc", "sensor.delay": told})
        errors[told] = distance(closed_loop(sv.Controller(scene), 40, delay=30)[0][25:], GOAL).max()
    assert errors[0.15] < 0.02 and errors[0.0] > 3 * errors[0.15]


def test_a_new_goal_is_pursued_with_what_was_learned():
    controller = sv.Controller(load("sled", {"controller.method": "svdro_dual"}))
    truth = {"sled.mass": 0.35, "floor.friction": 0.2}
    states, _ = closed_loop(controller, 20, truth=truth)
    learned = controller.particles
    assert distance(states[-1], GOAL) < 0.03
    assert learned.mean(axis=0) == pytest.approx([0.35, 0.2], abs=0.05)
    controller.set_goal(sv.Goal(body="sled", position=(0.1, -0.1)))
    np.testing.assert_array_equal(controller.particles, learned)
    assert distance(closed_loop(controller, 20, state=states[-1], truth=truth)[0][-1], (0.1, -0.1)) < 0.03
    with pytest.raises(ValueError, match="Did you mean 'sled'"):
        controller.set_goal(sv.Goal(body="sledge", position=(0, 0)))


def test_predicted_paths_start_at_the_estimate_and_follow_each_particle():
    controller = sv.Controller(load("sled"))
    closed_loop(controller, 2)
    paths, scene = controller.predicted_paths, controller.scene
    assert paths.shape == (3, paths.shape[1], 1, 3)
    knots = controller.optimizer.plan.numpy() * scene.control_limits
    forces = np.transpose([np.interp(np.linspace(0, 1, 60), np.linspace(0, 1, 6), row) for row in knots.T])
    parameters = dict(zip(scene.uncertain, controller.particles.T, strict=True))
    states = sv.Simulator(scene).rollout(controller.state, np.tile(forces, (3, 1, 1)), parameters).numpy()
    np.testing.assert_allclose(paths[:, [0, -1]], states[:, [0, -1], :, :3], atol=1e-4)


class Secret:
    def __getattribute__(self, name):
        raise AssertionError("the controller looked at what is hidden from it")


@pytest.mark.parametrize("method", METHODS)
def test_the_truth_and_the_events_are_never_read(method):
    scene = load("sled", {"controller.method": method})
    guarded = sv.Controller(replace(scene, truth=Secret(), events=Secret()))
    np.testing.assert_array_equal(closed_loop(guarded, 3)[1], closed_loop(sv.Controller(scene), 3)[1])


@pytest.mark.parametrize(
    ("old", "new", "key", "cure"),
    [
        ("method: svdro", "method: svdr0", "controller.method", "Did you mean 'svdro'"),
        ("method: svdro", "belief: frozn", "controller.belief", "Did you mean 'frozen'"),
        ("method: svdro", "risk: cvarr", "controller.risk", "Did you mean 'cvar'"),
        ("method: svdro", "optimizer: mpi", "controller.optimizer", "Did you mean 'mppi'"),
        ("term: goal_position", "term: goal_pos", "task.costs.place.term", "Did you mean 'goal_position'"),
        ("horizon: 0.3", "horizon: 0.04", "controller.horizon", "Raise it"),
        ("horizon: 0.3", "horizon: 0.3\n  dt: 0.3", "controller.horizon", "two steps"),
    ],
)
def test_bad_settings_are_refused_with_file_line_and_key(tmp_path, old, new, key, cure):
    path = Path(shutil.copy(load("sled").path, tmp_path))
    text = path.read_text().replace(old, new)
    path.write_text(text)
    with pytest.raises(sv.SceneError, match=cure) as refusal:
        sv.Controller(sv.load_scene(path))
    line = text[: text.index(new)].count("\n") + 1
    assert str(refusal.value).startswith(f"{path}:{line}: {key}: ")


@pytest.mark.parametrize(
    ("removed", "complaint"),
    [("task", "needs a task"), ("bodies.sled.force_limit", "actuated")],
)
def test_a_scene_with_nothing_to_control_is_refused(removed, complaint):
    with pytest.raises(sv.SceneError, match=complaint):
        sv.Controller(load("sled", {removed: None}))


def test_changing_numbers_compiles_nothing(monkeypatch):
    def run(overrides):
        closed_loop(sv.Controller(load("brick", {"controller.method": "svdro_dual", **overrides})), 3)

    loaded, load_module = set(), wp.Module.load

    def noting_load(module, *arguments, **options):
        loaded.add(executable := load_module(module, *arguments, **options))
        return executable

    monkeypatch.setattr(wp.Module, "load", noting_load)
    run({})
    before = set(loaded)
    run(
        {
            "bodies.brick.mass": 0.45,
            "bodies.brick.shape.box.size": [0.1, 0.2, 0.06],
            "contacts.floor.friction": 0.3,
            "uncertain.brick.mass": {"log_uniform": [0.1, 1.0]},
            "task.goals.0.position": [0.1, 0.2],
            "task.costs.place.weight": 7,
            "task.costs.near": {"term": "distance", "body": "finger", "other": "brick", "weight": 1},
            "controller": {"samples": 70, "particles": 9, "horizon": 0.9, "knots": 11, "gamma": 0.5},
        }
    )
    assert before and loaded == before


@pytest.mark.parametrize(
    "choice", [*({"method": method} for method in METHODS), {"belief": "reweighted"}], ids=str
)
def test_a_cycle_reads_back_only_its_result_and_a_clouds_scores_and_allocates_nothing(choice, monkeypatch):
    controller = sv.Controller(load("brick", {"controller": choice, "sensor.delay": 0.02}))
    states, _ = closed_loop(controller, 6)
    controller.reset()
    for state in states[:2]:
        controller.plan(state)
    calls = []

    def note_callers(name):
        method = getattr(wp.array, name)

        def noting(*arguments, **options):
            calls.append((name, sys._getframe(1).f_code.co_name))
            return method(*arguments, **options)

        monkeypatch.setattr(wp.array, name, noting)

    note_callers("numpy")
    note_callers("__init__")

    def note_downloads(frame, event, _):
        if event == "call" and frame.f_code is download.__code__:
            calls.append(("download", frame.f_back.f_code.co_name))

    sys.setprofile(note_downloads)
    try:
        for state in states[2:]:
            controller.plan(state)
    finally:
        sys.setprofile(None)
    writes = {("download", name) for name in ("upload", "copy", "clear")}  # on a CPU, through a view
    scores = [("download", "observe")] if getattr(controller.belief, "cloud", None) else []
    assert [call for call in calls if call not in writes] == [*scores, ("download", "_read_result")] * 5


def test_a_controller_built_from_the_scene_of_another_has_the_same_budget():
    scene = load("sled", {"controller.method": "mpc", "controller.samples": 10, "controller.particles": 3})
    first = sv.Controller(scene)
    assert first.scene.controller == scene.controller
    assert len(sv.Controller(first.scene).objective.candidates) == len(first.objective.candidates) == 40


def test_a_horizon_shorter_than_its_knots_gets_one_knot_to_a_step():
    scene = sv.load_scene("pusht", overrides={"controller.horizon": 0.1})
    controller = sv.Controller(scene)
    assert controller.plan(scene.initial_state()).shape == (10, 4)
    assert controller.optimizer.plan.shape == (10, 4)
