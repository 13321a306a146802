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
