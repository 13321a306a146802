"""The costs and settings that follow from a scene which writes none."""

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


def test_a_scene_with_costs_keeps_the_released_defaults():
    scene = load("sled", {"controller": None})
    assert sv.Controller(scene).scene.controller == scene.controller and scene.controller.method == "svdro"
    assert chosen_settings(scene) == ""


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
