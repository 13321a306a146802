"""Whole pushing tasks in closed loop, judged on the true states."""

import copy
from pathlib import Path

import numpy as np
import pytest

import svdro_warp as sv
from svdro_warp.experiment.trial import Trial
from svdro_warp.scene.geometry import overlaps
from svdro_warp.scene.geometry.rotations import rotation_matrix, tilt_of


def load(overrides=None):
    return sv.load_scene(Path(__file__).with_name("crate.yaml"), overrides)


def box(size, position, **keys):
    return {"shape": {"box": {"size": size}}, "position": [*position, size[2] / 2], **keys}


def run(overrides=None, **options):
    record = sv.run_trial(load(overrides), **options)
    return record.summary.outcome, record.trajectory.states


def touches(overrides, states, one, other):
    scene = load(overrides)
    return any({a, b} == {one, other} for state in states[::5] for _, a, b in overlaps(scene, state))


WALL = {"bodies.wall": box([0.2, 0.02, 0.06], [0.37, 0], free=[]), "task.goals.0.position": [0.4, 0.14]}
PLANAR = {"bodies.finger.free": ["x", "y"], "bodies.finger.drive.workspace.z": None}


@pytest.mark.parametrize("method", ["svdro_dual", "dro"])
def test_the_finger_lifts_over_a_crate_to_push_it_back(method):
    outcome, states = run(method=method)
    assert outcome == "reached"
    assert states[:, 0, 2].max() > 0.05


def test_it_pushes_in_mujoco_too():
    assert run(plant="mujoco")[0] == "reached"


def test_a_finger_that_cannot_lift_takes_a_crate_round_a_wall():
    outcome, states = run(WALL | PLANAR)
    assert outcome == "reached"
    assert states[:, 1, 0].max() > 0.49
    assert not touches(WALL | PLANAR, states, "finger", "wall")


def test_two_objects_change_places():
    goals = [
        {"body": "crate", "position": [0.4, 0.05], "tolerance": {"position": 0.02}},
        {"body": "tin", "position": [0.4, -0.08], "tolerance": {"position": 0.02}},
    ]
    tin = box([0.06, 0.06, 0.03], [0.4, 0.05], mass=0.2)
    start = {"bodies.tin": tin, "bodies.finger.position": [0.3, 0, 0.1]}
    assert run(start | {"task.together": True, "task.goals": goals})[0] == "reached"


def test_what_stands_on_an_object_is_not_in_its_way():
    tin = {"shape": {"box": {"size": [0.04, 0.04, 0.05]}}, "position": [0.4, -0.08, 0.065], "mass": 0.1}
    outcome, states = run({"bodies.tin": tin})
    assert outcome == "reached"
    assert states[-1, 2, :3] == pytest.approx([*states[-1, 1, :2], 0.065], abs=0.005)


def test_an_object_is_pushed_along_the_top_of_another():
    tin = {"shape": {"box": {"size": [0.03, 0.03, 0.03]}}, "position": [0.38, -0.08, 0.055], "mass": 0.05}
    goal = {"body": "tin", "position": [0.015, 0], "relative_to": "crate"}
    assert run({"bodies.tin": tin, "task.goals": [goal]})[0] == "reached"


def test_a_ball_that_lies_against_a_wall_is_not_called_too_heavy():
    ball = {"shape": {"box": None, "sphere": {"radius": 0.02}}, "position": [0.4, -0.05, 0.02]}
    wall = box([0.2, 0.02, 0.06], [0.4, 0], free=[])
    changes = {"bodies.crate": ball, "bodies.wall": wall, "task.goals.0.yaw": None, "task.time_limit": 40}
    floor = {"contacts.crate-ground": {"between": ["crate", "ground"], "rolling_friction": 0.001}}
    assert run(changes | floor)[0] == "no_way_through"


def test_a_tall_bottle_stays_upright():
    bottle = {
        "shape": {"box": None, "cylinder": {"radius": 0.025, "height": 0.2}},
        "position": [0.4, -0.08, 0.1],
    }
    outcome, states = run({"bodies.crate": bottle, "task.goals.0.yaw": None})
    assert outcome == "reached"
    assert tilt_of(rotation_matrix(states[:, 1, 3:7])).max() < 0.1


@pytest.mark.parametrize(("orientation", "height"), [(None, 0.03), ([0, 0, 0, 1], 0.02)])
def test_an_object_that_is_found_on_another_side_is_turned_back_only_if_its_goal_asks(orientation, height):
    goal = {"task.goals.0.yaw": None, "task.goals.0.orientation": orientation}
    on_its_side = {"bodies.crate.orientation": [1, 0, 0, 1], "bodies.crate.position.2": 0.03}
    trial = Trial(load(on_its_side | goal))
    trial.controller = sv.Controller(load(goal))
    while trial.running:
        trial.step()
    assert trial.summary().outcome == "reached"
    assert trial.episodes.states[0, 1, 2] == pytest.approx(height, abs=0.002)


def test_an_object_that_rests_at_a_lean_is_pushed():
    profile = [(-0.04, 0), (0.004, 0), (0.04, 0.0065), (0.04, 0.07), (-0.04, 0.07)]
    rocker = {"box": None, "mesh": {"vertices": [[x, y, z] for y in (-0.04, 0.04) for x, z in profile]}}
    unknown = {"uncertain.crate.com_x": {"uniform": [-0.008, 0.008]}, "truth.parameters.crate.com_x": 0.008}
    crate = {"bodies.crate": {"shape": rocker, "position": [0.4, -0.08, 0]}, "task.goals.0.yaw": None}
    outcome, states = run(crate | unknown)
    assert outcome == "reached" and tilt_of(rotation_matrix(states[-1, 1, 3:7])) > 0.15


def on_a_table(*tops):
    shapes = [{"box": {"size": [*size, 0.1]}, "position": [*middle, -0.05]} for size, middle in tops]
    table = {"shape": shapes, "free": [], "position": [0, 0, 0]}
    friction = {"crate-ground.friction": None, "crate-table.friction": {"uniform": [0.2, 0.6]}}
    return {"ground": None, "bodies.table": table, "uncertain": friction, "controller.method": "svdro_dual"}


def test_a_route_takes_the_bridge_over_a_gap_and_the_pushes_are_checked():
    table = on_a_table(((0.6, 0.2), (0.4, -0.15)), ((0.6, 0.2), (0.4, 0.15)), ((0.15, 0.1), (0.55, 0)))
    ends = {"bodies.crate.position.1": -0.13, "task.goals.0": {"position": [0.4, 0.14], "yaw": None}}
    record = sv.run_trial(load(table | ends))
    x, y = record.trajectory.states[:, 1, :2].T
    assert record.summary.success and x[np.abs(y) < 0.03].min() > 0.475
    assert record.summary.check_steps_per_plan > 0 and record.summary.failure_chance <= 0.001


def test_a_goal_may_leave_an_object_overhanging_the_edge():
    bar = {"bodies.crate.shape.box.size": [0.16, 0.04, 0.04], "task.goals.0.yaw": 0.0}
    assert run(on_a_table(((0.6, 0.43), (0.4, -0.085))) | bar)[0] == "reached"


def test_a_route_goes_round_what_a_written_cost_keeps_it_from():
    ghost = {"shape": {"sphere": {"radius": 0.01}}, "position": [0.39, 0.01, 0.02], "free": []}
    unfelt = {name: {"between": [name, "ghost"], "enabled": False} for name in ("finger", "crate")}
    away = {"term": "clearance", "body": "crate", "other": "ghost", "target": [0.04, 0, 0], "weight": 1000}
    scene = {"bodies.ghost": ghost, "contacts": {f"no_{k}": x for k, x in unfelt.items()}}
    nearest = []
    for costs in ({}, {"task.costs.away": away | {"norm": "smooth_abs"}}):
        outcome, states = run(scene | costs | {"task.goals.0.yaw": None})
        assert outcome == "reached"
        nearest.append(np.hypot(*(states[:, 1, :2] - [0.39, 0.01]).T).min())
    assert nearest[0] < 0.03 and nearest[1] > 0.043


def test_a_written_cost_slows_a_push():
    slow = {"term": "velocity", "body": "crate", "margin": 0.06, "weight": 5000}
    fastest = []
    for costs in ({}, {"task.costs.slow": slow}):
        outcome, states = run({"task.goals.0.yaw": None} | costs)
        assert outcome == "reached"
        fastest.append(np.percentile(np.hypot(*states[:, 1, 7:9].T), 95))
    assert fastest[1] < 0.1 < fastest[0]


def test_a_failures_region_is_kept_to():
    fence = {"body": "crate", "centre": [0.4, 0], "beyond": [0.035, 0.2]}
    assert run({"task.failures": {"strayed": fence}, "task.goals.0.yaw": 2.5})[0] == "reached"


def test_it_follows_an_object_that_is_moved_and_a_goal_that_changes():
    moved = {"at_time": 1.2, "displace": {"crate": {"distance": [0.09, 0.1], "yaw": [2, 3]}}}
    trial = Trial(load({"events": [moved]}))
    for _ in range(22):
        trial.step()
    trial.set_goal(sv.Goal(body="crate", position=(0.55, -0.1)))
    while trial.running:
        trial.step()
    assert trial.episodes.states[0, 1, :2] == pytest.approx((0.55, -0.1), abs=0.01)


@pytest.mark.parametrize(
    ("cause", "overrides"),
    [
        ("out_of_reach", {"bodies.crate.position": [0.9, 0, 0.02]}),
        ("out_of_reach", {"task.goals.0.position": [0.9, 0]}),
        (
            "out_of_reach",
            {"bodies.finger.position": [0.4, 0, 0.1], "bodies.finger.drive.workspace.z": [0.08, 0.2]},
        ),
        ("too_heavy", {"truth.parameters": {"crate.mass": 50.0}}),
        ("no_way_through", {"bodies.wall": box([2, 0.02, 0.06], [0.4, 0], free=[])}),
        ("no_way_through", {"bodies.post": box([0.1, 0.1, 0.06], [0.42, 0.15], free=[])}),
    ],
)
def test_an_impossible_task_ends_with_its_cause(cause, overrides):
    assert run(overrides)[0] == cause


def test_a_new_goal_lifts_the_verdict():
    scene = load({"task.goals.0.position": [0.9, 0]})
    controller = sv.Controller(scene)
    for _ in range(20):
        controller.plan(scene.initial_state())
    assert controller.impossible == "out_of_reach"
    controller.set_goal(sv.Goal(body="crate", position=(0.5, 0)))
    assert controller.impossible is None


def test_a_reset_and_a_copy_repeat_the_same_plans():
    scene = load(WALL | {"controller.method": "svdro"})
    controller, state = sv.Controller(scene), scene.initial_state()
    first = np.array([controller.plan(state) for _ in range(8)])
    assert np.abs(first).max() > 0.1
    controller.reset()
    again = [controller.plan(state) for _ in range(2)]
    twin = copy.deepcopy(controller)  # in the middle of a survey
    assert np.array_equal(again + [twin.plan(state) for _ in range(6)], first)
