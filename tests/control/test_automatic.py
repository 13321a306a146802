"""The costs and settings that follow from a scene which writes none."""

from functools import partial

import numpy as np
import pytest
from control.small_scenes import closed_loop, load

import svdro_warp as sv
from svdro_warp.control.automatic import chosen_settings
from svdro_warp.scene.readers.yaml import parse_yaml


@pytest.mark.parametrize("name", ["arm_tray", "serve", "arm_pusht"])
def test_pasting_what_was_chosen_changes_nothing(name):
    scene = sv.load_scene(name)
    pasted = sv.load_scene(name, parse_yaml(chosen_settings(scene))[0])
    plans = [closed_loop(sv.Controller(each), 6)[1] for each in (scene, pasted)]
    assert plans[0].any()
    np.testing.assert_array_equal(*plans)


def test_what_is_written_wins():
    written = {"controller.horizon": 0.8, "controller.method": "mpc", "physics.iterations": 9}
    settings = sv.Controller(load("waiter", written)).scene.controller
    assert (settings.horizon, settings.method, settings.iterations) == (0.8, "mpc", None)
    assert load("waiter").controller.method == "svdro_dual"


@pytest.mark.parametrize("name", ["serve", "arm_pusht", "brick"])
def test_pasting_the_costs_alone_changes_neither_the_method_nor_a_plan(name):
    read = partial(load, name) if name == "brick" else partial(sv.load_scene, name)
    bare = {"task.costs": None, "controller": None}
    costs = parse_yaml(chosen_settings(read(bare)))[0]["task"]["costs"]
    automatic, pasted = sv.Controller(read(bare)), sv.Controller(read(bare | {"task": {"costs": costs}}))
    assert pasted.scene.task.costs and pasted.scene.controller == automatic.scene.controller
    np.testing.assert_array_equal(closed_loop(automatic, 6)[1], closed_loop(pasted, 6)[1])
    assert pasted.failure_chance == automatic.failure_chance is not None


def test_a_written_cost_adds_to_the_automatic_ones_unless_it_is_a_goal_term():
    slow = {"term": "velocity", "body": "box", "margin": 0.2, "weight": 500}
    usual, slowed = (sv.run_trial(load("waiter", more)) for more in ({}, {"task.costs.slow": slow}))
    assert slowed.summary.success
    assert slowed.trajectory.states[:, 1, 7].max() < 0.6 * usual.trajectory.states[:, 1, 7].max()
    own = {"task.costs": {"slow": slow, "place": {"term": "goal_position", "weight": 1}}}
    assert list(sv.Controller(load("waiter", own)).costs) == ["slow", "place"]


@pytest.mark.parametrize(
    ("name", "settings", "key"),
    [
        ("waiter", {"alpha": 0.9}, "alpha"),
        ("waiter", {"method": "mpc", "gamma": 0.5}, "gamma"),
        ("waiter", {"temperature": 0.5}, "temperature"),
        ("waiter", {"belief": "frozen", "stein": {"step": 0.5}}, "stein.step"),
        ("waiter", {"servo": {"reach": 0.5}}, "servo"),
        ("waiter", {"hypotheses": 0, "accepted_risk": 0.1}, "accepted_risk"),
        ("sled", {"accepted_risk": 0.1}, "accepted_risk"),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(name, settings, key):
    with pytest.raises(sv.SceneError, match=f"controller.{key}: would do nothing.*Remove"):
        sv.Controller(load(name, {"controller": settings}))


def test_a_scenes_settings_do_not_stand_in_the_way_of_trying_another_method():
    assert sv.Controller(sv.load_scene("paper/tray", {"controller.method": "mpc"})).particles.shape[0] == 1
    brief = {"task.time_limit": 0.1, "controller.epsilon": 0.3, "controller.gamma": 0.5}
    for method in ("dro", "oracle"):
        assert sv.run_trial(load("sled", brief), method=method).summary.method == method


@pytest.mark.parametrize("name", ["sled", "brick"])
def test_a_force_driven_scene_needs_no_costs(name):
    assert sv.run_trial(load(name, {"task.costs": None, "controller": None})).summary.success


def test_goals_that_hold_together_are_all_pursued_and_replaced_one_by_one():
    twin = {
        "shape": {"sphere": {"radius": 0.01}},
        "position": [0, 0.5, 0],
        "drive": {"speed": 1, "acceleration": 4},
    }
    goals = [{"body": "tray", "position": [0.1, 0]}, {"body": "twin", "position": [0, 0.6, 0.1]}]
    scene = load("waiter", {"bodies.twin": twin, "task.goals": goals, "task.together": True})
    record = sv.run_trial(scene)
    assert record.summary.success and record.summary.goals_reached == 1
    assert record.trajectory.states[-1, [0, 2], :3] == pytest.approx(
        np.array([[0.1, 0, 0], [0, 0.6, 0.1]]), abs=0.01
    )

    controller = sv.Controller(scene)
    controller.set_goal(sv.Goal(body="tray", position=(-0.05, 0)))
    ends = closed_loop(controller, 25)[0][-1]
    assert ends[[0, 2], :2] == pytest.approx(np.array([[-0.05, 0], [0, 0.6]]), abs=0.01)


def test_weights_can_change_while_it_runs():
    controller = sv.Controller(load("waiter"))
    idle = controller.costs["position"].model_copy(update={"weight": 0.0, "terminal": 0.0})
    controller.set_costs({"position": idle})
    assert np.abs(closed_loop(controller, 5)[1]).max() < 1e-3
    with pytest.raises(ValueError, match="Did you mean 'position'"):
        controller.set_costs({"positon": idle})


@pytest.mark.parametrize(("length", "mass", "torque"), [(0.05, 0.03, 0.15), (0.3, 0.5, 10), (1, 20, 1500)])
def test_a_chain_of_motors_of_any_size_holds_its_tip_at_a_point(length, mass, torque):
    def link(k, axis):
        joint = {"hinge": axis, "at": [-length / 2, 0, 0], "force_limit": torque / 2**k}
        return {
            "shape": {"box": {"size": [0.95 * length, length / 8, length / 8]}},
            "mass": mass * 0.7**k,
            "position": [length * (k + 0.5), 0, 0],
            "joint": joint | {"to": "abc"[k - 1] if k else None},
        }

    bodies = {"a": link(0, [0, 0, 1]), "b": link(1, [0, 1, 0]), "c": link(2, [0, 1, 0])}
    goal = {"body": "c", "point": [length / 2, 0, 0], "position": [1.5 * length, 1.5 * length, 0.8 * length]}
    unknown = {"c.mass": {"uniform": [0.3 * mass, 0.7 * mass]}}
    task = {"goals": [goal], "time_limit": 5}
    scene = sv.load_scene({"format": 1, "bodies": bodies, "uncertain": unknown, "task": task})
    assert sv.run_trial(scene, plant="mujoco").summary.success


@pytest.mark.parametrize("mass", [0.55, 1.9])
def test_a_body_of_unknown_weight_hovers_at_its_goal(mass):
    drone = {"shape": {"sphere": {"radius": 0.1}}, "mass": 1, "force_limit": {"x": 5, "y": 5, "z": 25}}
    known = {"format": 1, "bodies": {"drone": drone}, "uncertain": {"drone.mass": {"uniform": [0.5, 2]}}}
    task = {"goals": [{"body": "drone", "position": [0.5, 0.3, 0.4]}], "time_limit": 3}
    scene = sv.load_scene(known | {"task": task, "truth": {"parameters": {"drone.mass": mass}}})
    assert sv.run_trial(scene, plant="mujoco").summary.success
