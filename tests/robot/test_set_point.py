"""The set point is a motion that came in time, and keeps to the drive's limits whatever comes when."""

import numpy as np
import pytest
from robot.stand_ins import DT, SCENE, Swaying, motion_of

from svdro_warp.robot.set_point import PERIOD, SetPoint
from svdro_warp.scene import load_scene


@pytest.fixture(scope="module")
def scene():
    return load_scene(SCENE)


def followed(scene, arrivals, seconds):
    """(ticks, 3) positions and velocities, from (time of arrival, motion) pairs."""
    set_point, rows, waiting = SetPoint(scene, 0.0), [], list(arrivals)
    for _ in range(round(seconds / PERIOD)):
        while waiting and waiting[0][0] <= set_point.time + 1e-9:
            set_point.add(waiting.pop(0)[1])
        rows.append([set_point.pose[:3], set_point.velocity[:3]])
        set_point.advance()
        assert np.linalg.norm(set_point.acceleration) <= scene.driven[0].drive.acceleration + 1e-9
    assert set_point.at_rest
    return np.swapaxes(rows, 0, 1)


def assert_within_limits(scene, positions, velocities):
    drive = scene.driven[0].drive
    assert np.linalg.norm(velocities, axis=1).max() <= drive.speed + 1e-9
    assert np.linalg.norm(np.diff(velocities, axis=0), axis=1).max() <= drive.acceleration * PERIOD + 1e-9
    assert (drive.bounds()[0] <= positions).all() and (positions <= drive.bounds()[1]).all()
    assert np.diff(positions, axis=0) == pytest.approx(
        (velocities[1:] + velocities[:-1]) * PERIOD / 2, abs=2e-5
    )
    assert (positions[:, 2] == 0.25).all()


@pytest.mark.parametrize(("late", "gap"), [(-0.02, 1e-9), (0.01, 0.001), (0.1, 0.015)])
def test_a_late_motion_is_caught_up_with(scene, late, gap):
    planner = Swaying(scene)
    motions = [planner.plan_motion(0.05 * k) for k in range(1, 20)]
    positions, velocities = followed(scene, [(motion.start + late, motion) for motion in motions], 2.5)
    times = PERIOD * np.arange(10, len(positions))
    assumed = [motions[min(int(t / 0.05 + 1e-6), 19) - 1].at(t)["tray"][:3] for t in times]
    gaps = np.linalg.norm(positions[10:] - assumed, axis=1)
    assert gaps.max() < gap and gaps[-1] < 1e-5
    assert_within_limits(scene, positions, velocities)


@pytest.mark.parametrize("seed", range(6))
def test_no_motion_however_wrong_breaks_a_limit(scene, seed):
    rng, arrivals = np.random.default_rng(seed), []
    for start in np.sort(rng.uniform(0, 1.5, 10)):
        velocities = np.repeat(rng.normal(0, rng.choice([0.1, 3]), (4, 3)), 20, axis=0)
        velocities[-1] = 0
        velocities[rng.integers(80)] *= rng.choice([1, np.nan])
        position = np.array([0.5, 0, 0.25]) + rng.normal(0, rng.choice([0.001, 0.3]), 3)
        arrivals.append((start + rng.uniform(-0.05, 0.3), motion_of(start, position, velocities)))
    arrivals.append((2.0, motion_of(2.0 + DT / 3, np.array([0.5, 0.1, 0.25]), np.zeros((2, 3)))))
    assert_within_limits(scene, *followed(scene, arrivals, 4.0))


@pytest.mark.parametrize(("name", "keeps_going"), [("serve", False), ("serve_tilting", True)])
def test_a_level_tray_brakes_within_its_motion_and_one_that_leans_finishes_it(name, keeps_going):
    scene = load_scene(name)
    speeds = 0.6 * np.sin(np.linspace(0, np.pi, 201)) ** 2
    motion = motion_of(0.0, np.array([0.5, -0.3, 0.25]), np.outer(speeds, [0, 1, 0]))
    set_point, followed = SetPoint(scene, 0.0), []
    set_point.add(motion)
    while not set_point.at_rest:
        set_point.advance()
        followed.append(set_point.velocity[1])
        if len(followed) == 60:
            set_point.brake()
    assert set_point.pose[1] < 1e-4 and np.diff(followed).min() > -0.6 * np.pi * PERIOD * 1.001
    assert (max(followed) > followed[59]) == keeps_going


@pytest.mark.parametrize(("planned", "braking"), [(0.2, 0.2), (2.0, 0.5)])
def test_braking_is_no_harsher_than_the_motion_that_it_ends(scene, planned, braking):
    speeds = np.minimum(planned * DT * (150 - np.abs(np.arange(-150, 151))), 0.12)
    set_point = SetPoint(scene, 0.0)
    set_point.add(motion_of(0.0, set_point.pose[:3], np.outer(speeds, [0, 1, 0])))
    for _ in range(40):
        set_point.advance()
    assert set_point.braking == pytest.approx(braking)
