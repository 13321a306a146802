"""A tray that leans into its acceleration, judged on MuJoCo's states."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import svdro_warp as sv
from svdro_warp.experiment.trial import Trial

ICE = {"truth.parameters.tray-bottle.friction": 0.03}


def ups(states):
    return Rotation.from_quat(states[:, 0, 3:7]).apply([0, 0, 1])


def test_a_slippery_bottle_is_carried_harder_than_a_level_tray_could():
    record = sv.run_trial(sv.load_scene("serve_tilting", ICE), plant="mujoco")
    states = record.trajectory.states
    assert record.summary.success and np.abs(ups(states)[-1, :2]).max() < 0.03
    dt = record.summary.duration / (len(states) - 1)
    accelerations = np.convolve(np.gradient(states[:, 1, 8], dt), np.ones(21) / 21, "same")
    assert accelerations.max() > 3 * 0.03 * 9.81
    np.testing.assert_allclose(accelerations, 9.81 * ups(states)[:, 1] / ups(states)[:, 2], atol=0.35)


def test_a_tall_box_is_carried_with_its_centre_of_mass_high_in_a_corner():
    corner = {"truth.parameters": {"box.com_x": 0.055, "box.com_y": -0.055, "box.com_z": 0.28}}
    assert sv.run_trial(sv.load_scene("serve_tall", corner), plant="mujoco").summary.success


@pytest.mark.parametrize("place", [(0.5, -0.3), (0.8, 2.5)])
def test_a_goal_may_move_during_a_carry_and_beyond_what_a_plan_covers(place):
    free = {"arms": None, "bodies.tray.drive.workspace": None, "task.time_limit": 15}
    scene = sv.load_scene("serve_tilting", ICE | free)
    trial = Trial(
        sv.load_scene("serve_tilting", ICE | free | {"task.goals.0.position": list(place), "task.hold": 2})
    )
    trial.controller = sv.Controller(scene)
    for _ in range(14):
        trial.step()
    trial.controller.set_goal(scene.task.goals[0].model_copy(update={"position": place}))
    while trial.running:
        trial.step()
    assert trial.summary().success


def on_a_tray(load, goal, **tray):
    drive = {"speed": 1, "acceleration": 6, "angular_speed": 2, "angular_acceleration": 15, "tilt": 0.3}
    bodies = {"tray": {"shape": {"box": {"size": [0.3, 0.3, 0.02]}}, "drive": drive, **tray}, "load": load}
    return sv.load_scene({"format": 1, "bodies": bodies, "task": {"goals": [goal], "time_limit": 6}})


@pytest.mark.parametrize("body", ["tray", "load"])
def test_a_carry_turns_to_its_goals_heading(body):
    carton = {"shape": {"box": {"size": [0.06, 0.04, 0.1]}}, "mass": 0.2, "position": [0.08, 0, 0.06]}
    scene = on_a_tray(carton, {"body": body, "position": [0.4, 0.2], "yaw": -2.0})
    record = sv.run_trial(scene, plant="mujoco")
    last = record.trajectory.states[-1]
    assert record.summary.success
    np.testing.assert_allclose(Rotation.from_quat(last[:, 3:7]).as_rotvec(), [[0, 0, -2]] * 2, atol=0.06)


@pytest.mark.parametrize(
    "shape",
    [
        {"sphere": {"radius": 0.02}},
        {"cylinder": {"radius": 0.02, "height": 0.08}, "orientation": [1, 0, 0, 1]},
    ],
    ids=["ball", "can"],
)
def test_a_plate_that_only_tilts_rolls_a_load_to_its_goal(shape):
    load = {"shape": shape, "mass": 0.05, "position": [0.08, 0, 0.03]}
    goal = {"body": "load", "position": [-0.08, 0], "relative_to": "tray"}
    assert sv.run_trial(on_a_tray(load, goal, free=["roll", "pitch"]), plant="mujoco").summary.success


def test_a_loads_place_on_the_tray_is_not_taken_for_where_to_go():
    stay = {"body": "bottle", "relative_to": "tray", "position": [0, 0], "tolerance": {"position": 0.02}}
    goals = {"task.goals": [stay, {"body": "tray", "position": [0.5, 0.3]}], "task.together": True}
    assert sv.run_trial(sv.load_scene("serve_tilting", ICE | goals | {"arms": None})).summary.success
