"""The default method solves the shipped tasks, judged on the true state and not by the referee alone."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import svdro_warp as sv


@pytest.fixture(params=[("warp", 0), ("warp", 1), ("mujoco", 2)], ids=lambda value: f"{value[0]}-{value[1]}")
def solved(request):
    """The states of a trial that must succeed."""
    plant, seed = request.param

    def run(name):
        record = sv.run_trial(sv.load_scene(name), seed=seed, plant=plant)
        assert (record.summary.success, record.summary.outcome) == (True, "reached")
        return record.trajectory.states

    return run


def tilts(states):
    return np.arccos(np.clip(Rotation.from_quat(states[:, 3:7]).apply([0, 0, 1])[:, 2], -1, 1))


def test_pusht(solved):
    block = solved("pusht")[-1, 0]
    assert np.linalg.norm(block[:2] - [0.2, 0.2]) < 0.01
    assert (Rotation.from_quat(block[3:7]) * Rotation.from_euler("z", -np.pi / 4)).magnitude() < 0.05


def test_tray_cup(solved):
    tray, cup = solved("tray_cup").swapaxes(0, 1)
    base = cup[:, :3] + Rotation.from_quat(cup[:, 3:7]).apply([0, 0, -0.125])
    distances = np.linalg.norm((base - tray[:, :3])[:, :2], axis=1)
    assert distances[0] > 0.09 and distances[-1] < 0.01 and tilts(cup).max() < np.radians(20)


def test_wine_glass(solved):
    tray, glass = solved("wine_glass").swapaxes(0, 1)
    places = (glass - tray)[:, :2]
    assert np.linalg.norm(places, axis=1).min() < 0.01 and np.linalg.norm(places[-1] - [0.08, 0]) < 0.01
    assert tilts(glass).max() < np.radians(10)


def test_serve(solved):
    tray, bottle = solved("serve").swapaxes(0, 1)
    assert np.linalg.norm(tray[-1, :2] - [0.5, 0.3]) < 0.01
    assert tilts(bottle).max() < 0.17 and np.abs((bottle - tray)[-1, :2]).max() < 0.02


def test_arm_pusht(solved):
    block = solved("arm_pusht")[-1, 1]
    assert np.linalg.norm(block[:2] - [0.5, 0.12]) < 0.01
    assert (Rotation.from_quat(block[3:7]) * Rotation.from_euler("z", -np.pi / 4)).magnitude() < 0.05


def test_the_cart_pole_swings_up_on_mujoco_with_no_costs_written_and_keeps_off_its_stops():
    scene = sv.load_scene("cartpole")
    record = sv.run_trial(scene, seed=1, plant="mujoco")
    assert record.summary.success and not scene.task.costs
    assert abs(record.trajectory.states[:, 1, 0]).max() < 1.7
