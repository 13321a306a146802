import json
from dataclasses import fields, replace

import numpy as np
import pytest

from svdro_warp.experiment.results import storage
from svdro_warp.experiment.results.files import ResultsError, atomic_write, fresh_directory
from svdro_warp.experiment.trial import Interrupted, Trial, run_trial, summarise_trial
from svdro_warp.experiment.truth import draw_truth
from svdro_warp.scene import SceneError
from svdro_warp.scene.format.sections import Truth

SHORT = {"task.time_limit": 0.2}
HEAVIER = {**SHORT, "events": [{"at_time": 0.08, "set": {"puck.mass": 2.0}}]}


def untimed(summary):
    return replace(summary, plan_ms_median=0, plan_ms_p99=0)


def true_mass(scene, seed=0):
    return draw_truth(scene, seed).scene.parameters["puck.mass"]


@pytest.mark.parametrize("plant", ["warp", "mujoco"])
def test_the_plant_has_the_true_mass_and_an_event_changes_it(puck, spies, plant):
    scene = puck(HEAVIER)
    trajectory = run_trial(scene, plant=plant).trajectory
    assert trajectory.states[-1, 0, 7] == pytest.approx(0.1 / true_mass(scene) + 0.1 / 2.0, rel=1e-4)
    assert trajectory.true_parameters[:, 0].tolist() == [true_mass(scene)] * 2 + [2.0] * 2
    assert (trajectory.event_times.tolist(), trajectory.event_index.tolist()) == ([0.1], [0])


def test_the_controller_is_told_neither_the_truth_nor_the_events(puck, spies):
    scene = puck({**HEAVIER, "truth.parameters": {"puck.mass": 0.77}})
    trajectory = run_trial(scene).trajectory
    (spy,) = spies
    assert (spy.scene.truth, spy.scene.events, spy.scene.parameters) == (Truth(), (), scene.parameters)
    np.testing.assert_array_equal(spy.measurements, trajectory.measurements)
    errors = np.abs(trajectory.measurements - trajectory.states[:-1:10])[..., :3]
    assert errors.min() > 0 and errors.max() < 0.005


def test_the_oracle_is_told_the_truth_and_told_again_after_an_event(puck, spies):
    scene = puck(HEAVIER)
    record = run_trial(scene, method="oracle")
    assert [spy.scene.parameters["puck.mass"] for spy in spies] == [true_mass(scene), 2.0]
    assert all(spy.scene.controller.method == "mpc" and not spy.scene.uncertain for spy in spies)
    assert record.summary.method == "oracle"
    np.testing.assert_array_equal(record.trajectory.particles[:, 0], record.trajectory.true_parameters)


@pytest.mark.parametrize("steps", [3, 14])
def test_delayed_controls_start_late(puck, spies, steps):
    scene = puck({**SHORT, "sensor.delay": 0.005 * steps})
    trajectory = run_trial(scene).trajectory
    assert trajectory.controls[:, 0].tolist() == [0] * steps + [1] * (40 - steps)
    assert trajectory.states[-1, 0, 7] == pytest.approx((40 - steps) * 0.005 / true_mass(scene), rel=1e-4)


def test_reaching_a_goal_fires_its_event_and_hands_over_the_next(puck, spies):
    goals = [{"body": "puck", "position": [x, 0], "tolerance": {"position": 0.05}} for x in (0, 0.3)]
    events = [{"at_goal": 1, "add_mass": {"body": "puck", "mass": 1.5, "position": [0, 0, 0]}}]
    scene = puck({"task.goals": goals, "events": events})
    record = run_trial(scene)
    summary, trajectory = record.summary, record.trajectory
    assert spies[0].goals == [scene.task.goals[1]]
    assert (summary.success, summary.goals_reached, summary.time_to_goal) == (True, 2, summary.duration)
    assert trajectory.event_times == pytest.approx([0.15])
    assert trajectory.true_parameters[-1, 0] == pytest.approx(true_mass(scene) + 1.5)
    assert trajectory.goal_index.tolist() == [0] * 31 + [1] * (len(trajectory.times) - 31)
    assert trajectory.times[-1] == pytest.approx(summary.duration)
    assert summary.position_error == pytest.approx(abs(trajectory.states[-1, 0, 0] - 0.3))


@pytest.mark.parametrize("method", ["svdro", "oracle"])
def test_a_real_controller_gives_the_same_trial_with_and_without_recording(puck, method):
    record = run_trial(puck(SHORT), method=method, seed=1)
    assert untimed(record.summary) == untimed(summarise_trial(puck(SHORT), method=method, seed=1))
    trajectory = record.trajectory
    assert trajectory.position_error[-1] < trajectory.position_error[0]
    assert trajectory.particles.shape[:2] == trajectory.predicted_paths.shape[:2]


def test_ctrl_c_carries_the_trial_so_far(puck, spies):
    def press_ctrl_c(progress):
        if progress.time >= 0.1:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        run_trial(puck(), on_window=press_ctrl_c)
    record = caught.value.record
    assert (record.summary.outcome, record.summary.success) == ("interrupted", False)
    assert record.trajectory.states.shape == (21, 1, 13)


class Stuck:
    """A plant that never moves, and whose readings drop out after the first window."""

    name = "stuck"

    def __init__(self, simulated):
        self.simulated, self.windows = simulated, 0

    def reset(self, scene, state):
        self.state = state
        return state

    def advance(self, controls):
        self.windows += 1
        return np.tile(self.state, (len(controls), 1, 1)) * (1 if self.windows == 1 else np.nan)


def test_a_robots_readings_reach_the_controller_untouched(puck, spies):
    record = run_trial(puck(HEAVIER), plant=Stuck(simulated=False))
    np.testing.assert_array_equal(spies[0].measurements[1], record.scene.initial_state())
    assert np.isnan(spies[0].measurements[2]).all() and np.isfinite(record.trajectory.states).all()
    assert (record.summary.plant, record.summary.outcome, len(record.trajectory.event_times)) == (
        "stuck",
        "time_limit",
        0,
    )


def test_a_simulation_that_goes_non_finite_fails(puck, spies):
    summary = run_trial(puck(), plant=Stuck(simulated=True)).summary
    assert (summary.outcome, summary.success, summary.position_error) == ("diverged", False, 0.1)


def test_bad_requests_name_the_choices(puck):
    with pytest.raises(SceneError, match=r"Did you mean 'oracle'"):
        run_trial(puck(), method="orakle")
    with pytest.raises(ValueError, match="warp, mujoco"):
        run_trial(puck(), plant="bullet")
    with pytest.raises(SceneError, match="task: there is none"):
        run_trial(replace(puck(), task=None))


def test_stored_files_load_back_and_a_newer_format_is_refused(puck, spies, tmp_path):
    record, summary_file, arrays_file = run_trial(puck(HEAVIER)), tmp_path / "s.json", tmp_path / "t.npz"
    storage.save_summary(record.summary, summary_file)
    storage.save_trajectory(record, arrays_file)
    assert storage.load_summary(summary_file) == record.summary
    loaded = storage.load_trajectory(arrays_file)
    for field in fields(loaded):
        np.testing.assert_array_equal(getattr(loaded, field.name), getattr(record.trajectory, field.name))

    summary_file.write_text(json.dumps({**json.loads(summary_file.read_text()), "format": 2}))
    with pytest.raises(ResultsError, match="format 2"):
        storage.load_summary(summary_file)
    arrays_file.write_bytes(arrays_file.read_bytes()[:200])
    with pytest.raises(ResultsError, match="cannot be read"):
        storage.load_trajectory(arrays_file)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_fresh_directories_never_collide(tmp_path):
    assert [fresh_directory(tmp_path, "a/b").name for _ in range(3)] == ["a_b", "a_b-2", "a_b-3"]


def test_a_repeating_task_displaces_its_body_after_each_goal(puck, spies):
    events = [{"at_goal": "each", "displace": {"puck": {"distance": [0.2, 0.2]}}}]
    anywhere = {"task.goals.0.tolerance.position": 10, "task.repeat": True, "task.time_limit": 0.5}
    record = run_trial(puck({**anywhere, "events": events}))
    summary, positions = record.summary, record.trajectory.states[:, 0, :2]
    assert (summary.success, summary.goals_reached, summary.goals_attempted) == (True, 3, 3)
    jumps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    assert np.flatnonzero(jumps > 0.01).tolist() == [30, 60, 90]
    assert jumps[[30, 60, 90]] == pytest.approx(0.2, abs=1e-3)


def test_the_summary_has_the_mean_steps_of_a_plan_for_each_use(puck, spies):
    trial = Trial(puck({"task.time_limit": 0.1}))
    trial.step()
    spies[0].rollout_steps_by_use = {"plans": 15, "checks": 0, "filter": 3, "hypotheses": 8}
    trial.step()
    summary = trial.summary()
    assert (summary.rollout_steps_per_plan, summary.check_steps_per_plan) == (11, 1)
    assert (summary.filter_steps_per_plan, summary.hypothesis_steps_per_plan) == (3, 6)
