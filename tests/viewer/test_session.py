"""The loop behind the page, with no server."""

import gc
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from svdro_warp.cli.run import save_run, verdict
from svdro_warp.control.costs import checked_costs
from svdro_warp.export.poses import goal_poses_in
from svdro_warp.scene import load_scene
from svdro_warp.viewer.messages import AT_THE_GOAL, Request
from svdro_warp.viewer.panel import truth_ranges
from svdro_warp.viewer.run_page import StoredRun
from svdro_warp.viewer.session import Session

PUCK = "<b>puck</b>"


def write_run(record):
    save_run(record, Path("run"), None)
    return Path("run")


@pytest.fixture
def start(puck_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def start(overrides=None, **options):
        return Session(load_scene(puck_file, overrides), write_run, overrides=overrides, **options)

    return start


def ask(session, action, *arguments):
    return session.handle(Request(action, arguments))


def run(session, windows):
    return [ask(session, "step") for _ in range(windows)][-1]


def arrive(session):
    return next(shot for shot in (run(session, 1) for _ in range(100)) if shot.status == AT_THE_GOAL)


def test_a_trial_outlasts_its_goal_and_its_time_limit_and_follows_a_new_goal(start):
    session = start()
    arrive(session)
    assert run(session, 25).time > session.tuned.task.time_limit
    assert ask(session, "set_goal", PUCK, ((-0.1, -0.1), None)).status == "Running"
    assert arrive(session).states[-1, 0, :2] == pytest.approx([-0.1, -0.1], abs=0.02)
    assert session.live.trial.progress().goals_reached == 1


@pytest.mark.parametrize("plant", ["warp", "mujoco"])
def test_a_shoved_box_slides_as_far_as_the_hidden_friction_lets_it(start, plant):
    session = start(plant=plant)
    ask(session, "set_truth", "floor.friction", 0.15)
    run(session, 1)
    ask(session, "shove", "box", (0.6, 0.0))
    assert run(session, 12).states[-1, 1, 0] == pytest.approx(0.6**2 / (2 * 0.15 * 9.81), rel=0.05)
    assert session.live.trial.controller.scene.parameters["floor.friction"] == 0.3


def test_a_box_is_put_down_only_where_it_is_clear(start):
    session = start()
    moved = ask(session, "move", "box", (0.3, -0.2), np.pi / 2).states[-1, 1]
    assert moved[:7] == pytest.approx([0.3, -0.2, 0.02, 0, 0, 0.5**0.5, 0.5**0.5])
    refused = ask(session, "move", "box", (0.0, 0.0), 0.0)
    assert "would overlap" in refused.panel.message and (refused.states[-1, 1] == moved).all()


@pytest.mark.parametrize(
    "request_",
    [
        Request("set_goal", (PUCK, ((np.nan, 0.0), None))),
        Request("shove", ("box", (np.inf, 0.0))),
        Request("shove", ("box", (4.0, 0.0))),
        Request("set_seed", (1.5,)),
        Request("set_truth", ("box.mass", 0.0)),
        Request("set_cost", ("calm", "weight", -1.0)),
        Request("set_accepted_risk", (2.0,)),
        Request("set_method", ("guess",)),
        Request("save_run"),
    ],
    ids=lambda request: request.action,
)
def test_a_bad_request_leaves_a_message_and_changes_nothing(start, request_):
    session = start()
    tuned, live = session.tuned, session.live
    assert session.handle(request_).panel.message
    assert session.tuned == tuned and session.live is live and np.isfinite(run(session, 1).states).all()


def test_a_failure_stops_the_trial_until_it_is_reset(start):
    session = start()
    ask(session, "move", "box", (2.0, 0.0), 0.0)
    failed = run(session, 1)
    assert failed.status == "Failed: <i>lost</i>" and run(session, 1).time == failed.time
    assert ask(session, "reset").time == 0 and run(session, 1).status == "Running"


def test_settings_outlast_a_reset_and_a_method_but_a_seed_draws_another_truth(start):
    session, mass = start(), f"{PUCK}.mass"
    drawn = session.snapshot().panel.truth[mass]
    ask(session, "set_truth", mass, 0.75)
    ask(session, "set_goal", PUCK, ((0.0, -0.2), None))
    shot = ask(session, "set_method", "emppi")
    assert (shot.panel.truth[mass], shot.goals[0].position) == (0.75, (0.0, -0.2))
    assert session.live.trial.controller.scene.controller.method == "emppi"
    assert ask(session, "set_seed", 1).panel.truth[mass] not in (0.75, drawn)
    restored = ask(session, "restore")
    assert (restored.panel.method, restored.goals[0].position) == ("mpc", (0.1, 0))


@pytest.mark.parametrize("method", ["mpc", "oracle"])
def test_a_cost_weight_changes_what_the_running_controller_does(start, method):
    def distance_covered(calm):
        session = start({"controller.method": method})
        ask(session, "set_cost", "calm", "weight", calm)
        ask(session, "set_truth", f"{PUCK}.mass", 0.5)
        return run(session, 10).states[-1, 0, 0]

    assert distance_covered(500.0) < 0.5 * distance_covered(0.5)


def test_the_saved_scene_extends_the_original_and_loads_as_what_is_running(start, puck_file):
    session = start(
        {"controller.samples": 20, "task.goals.0.tolerance.position": 0.03, "events": None}, seed=7
    )
    ask(session, "set_goal", PUCK, ((0.2, -0.1), None))
    ask(session, "set_truth", "box.com_x", 0.01)
    ask(session, "set_cost", "calm", "weight", 2.0)
    ask(session, "set_accepted_risk", 0.05)
    ask(session, "set_method", "dro")
    assert ask(session, "save_scene").panel.message.endswith("puck-tuned.yaml")
    assert ask(session, "save_scene").panel.message.endswith("puck-tuned-2.yaml")
    saved = load_scene("puck-tuned.yaml")
    assert replace(saved, name="puck", path=puck_file.resolve(), seed=0) == session.tuned and saved.seed == 7
    assert (saved.task.costs["calm"].weight, saved.controller.samples, saved.events) == (2.0, 20, ())
    text = Path("puck-tuned.yaml").read_text()
    assert "extends: " in text and "bodies" not in text and "goal_position" not in text


def test_a_push_has_weights_to_tune_and_a_risk_only_under_a_method_that_checks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    overrides = {"arms": None, "task.failures.tipped": {"body": "block", "tilt_over": 0.5}}
    session = Session(load_scene("arm_pusht", overrides), write_run, overrides=overrides)
    assert session.snapshot().panel.accepted_risk is not None
    assert ask(session, "set_method", "mpc").panel.accepted_risk is None
    costs = ask(session, "set_cost", "position", "weight", 3.0).panel.costs
    ask(session, "save_scene")
    saved = load_scene("arm_pusht-tuned.yaml")
    assert costs["position"].weight == 3 and checked_costs(saved) == costs


@pytest.mark.parametrize("together", [False, True])
def test_a_saved_run_has_the_goals_as_they_moved_and_the_events_fired_by_hand(start, together):
    box_stays = {"task.together": True, "task.goals.1": {"body": "box", "position": [0, 0.4]}}
    session = start(box_stays if together else {})
    moved_at = run(session, 12).time
    assert ask(session, "fire_event", 0).panel.truth["box.mass"] == pytest.approx(0.3)
    for x in (0.05, 0.0, -0.1):  # a drag
        ask(session, "set_goal", PUCK, ((x, 0.0), None))
        run(session, 1)
    end = arrive(session)
    assert ask(session, "save_run").panel.message == "Saved the run in run"
    stored = StoredRun(Path("run"))
    assert stored.summary.success and stored.summary.duration == end.time
    assert (stored.trajectory.states[-1] == end.states[-1]).all()
    assert stored.trajectory.event_index.tolist() == [0] and stored.trajectory.goal_index.max() == 1
    ghost = next(part for part in stored.parts if part.is_under("/Replay/Goals"))
    places = [ghost.transform(t)[3, 0] for t in (moved_at - 0.1, end.time)]
    assert places == pytest.approx([0.1, -0.1])


def test_a_saved_run_says_when_it_arrived(start):
    session = start()
    arrival = arrive(session).time
    end = run(session, 20)
    summary = session.live.record().summary
    assert summary.time_to_goal <= arrival < end.time == summary.duration
    assert verdict(summary).startswith(f"Success in {summary.time_to_goal:.2f} s")


def test_the_recording_stops_growing(start, monkeypatch):
    monkeypatch.setattr("svdro_warp.viewer.recording.LONGEST", 0.2)
    session = start()
    run(session, 8)
    record = session.live.record()
    assert record.summary.duration == pytest.approx(0.2) == record.trajectory.times[-1]


def test_a_long_trial_holds_on_to_nothing(start):
    session, sizes = start(), []
    tracemalloc.start()
    for _ in range(2):
        for x in (-0.1, 0.1):
            ask(session, "set_goal", PUCK, ((x, 0.0), None))
            ask(session, "shove", "box", (x, 0.0))
            run(session, 20)
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # One window's states alone are 2,000 bytes. The estimator's last seconds of commands still grow here.
    assert sizes[1] - sizes[0] < 40 * 1000


def test_the_loop_keeps_to_the_speed_and_does_not_race_after_a_stall(start, monkeypatch):
    class Page:
        def requests(self):
            if clock[0] >= 10:
                raise KeyboardInterrupt
            return [Request("set_paused", (False,)), Request("set_speed", (0.1,))] * (clock[0] == 0)

        def show(self, snapshot):
            if snapshot.time == 0.2:
                sleep(5.0)

    def sleep(seconds):
        clock[0] += max(seconds, 1e-6)

    session, clock = start(), [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(time, "sleep", sleep)
    with pytest.raises(KeyboardInterrupt):
        session.serve(Page())
    assert 0.1 * 5 <= session.live.time <= 0.1 * 5 + 0.15


def test_only_the_last_position_of_a_slider_counts():
    first, last = Request("set_truth", ("a", 1.0)), Request("set_truth", ("a", 2.0))
    shove = Request("shove", ("box", (1.0, 0.0)))
    assert last.supersedes(first)
    assert not Request("set_truth", ("b", 2.0)).supersedes(first) and not shove.supersedes(shove)


def test_there_are_sliders_for_what_the_scene_takes_as_known():
    ranges = truth_ranges(load_scene("pusht"))
    assert ranges["block.mass"] == (0.1, 2.0)
    assert {"block.com_x", "block.com_y", "left_tip.friction"} <= set(ranges) and "left.mass" not in ranges


def test_a_joints_goal_and_its_body_are_dragged_along_the_joint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    session = Session(load_scene("cartpole"), write_run)
    ask(session, "set_goal", "pole", ((2.0, 1.0, 0.0), None))
    assert session.live.goals[0].joint == pytest.approx(np.pi / 2, abs=0.01)
    ask(session, "move", "pole", (0.5, 0.5), 0.0)
    ask(session, "shove", "pole", (0.5, 0.0))
    cart, pole = run(session, 2).states[-1, 1:]
    assert pole[:3] - cart[:3] == pytest.approx([0, -0.07, 0], abs=1e-5)


def test_a_goal_that_is_dragged_over_rests_on_another_side_and_the_finger_follows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    upright = {"body": "block", "position": [0.5, 0.1, 0.06], "yaw": 0, "tolerance": {"position": 0.02}}
    session = Session(load_scene("arm_pose", {"task.goals": [upright], "truth.start": None}), write_run)
    ask(session, "set_goal", "block", ((0.5, 0.05), (np.sin(0.65), 0.0, 0.0, np.cos(0.65))))
    (goal,) = session.live.goals
    assert goal.orientation == pytest.approx((0.5**0.5, 0, 0, 0.5**0.5), abs=1e-6)
    assert goal.yaw is None and goal.position == pytest.approx((0.5, 0.05, 0.04))
    assert any(ask(session, "step").status == AT_THE_GOAL for _ in range(400))


def test_the_ghost_of_a_goal_on_another_side_rests_on_the_floor():
    scene = load_scene("arm_pose")  # the box stands 0.12 high, and is to lie 0.08 high
    assert goal_poses_in(scene, scene.initial_state()[None], scene.task.goals[0])[0, 2] == pytest.approx(0.04)
