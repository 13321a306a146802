"""Stamped poses that are late, shuffled, repeated, missing or wild, against the motion that made them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from estimation.late_cameras import DT, WINDOW, filter_on, follow, one_row, pushed_block, shaken_tray
from scipy.spatial.transform import Rotation

from svdro_warp.belief.cloud import HypothesisCloud
from svdro_warp.belief.priors import Prior
from svdro_warp.estimation import Estimator, MeasurementWarning, StateFilter
from svdro_warp.physics import Simulator
from svdro_warp.scene import load_scene

TRAY, CUP = 0, 1
UNMEASURED = np.full(13, np.nan)


def tray_frames(recording, rate=100):
    return recording.frames(TRAY, rate, 0.0) + recording.frames(CUP, 30, 0.1)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def pose(*position, quaternion=(0, 0, 0, 1)):
    return np.array([*position, *quaternion, *[np.nan] * 6])


@pytest.mark.parametrize("lag", [0.0, 0.02])
@pytest.mark.parametrize("rate", [20, 500])
def test_predicts_a_late_cup_better_than_its_camera_sees_it_on_an_arm_that_lags(lag, rate):
    recording = shaken_tray(lag)
    assert np.ptp(recording.states[:, CUP, :2] - recording.states[:, TRAY, :2], axis=0).max() > 0.008
    errors = follow(recording, tray_frames(recording, rate))[0][4:]
    assert rms(errors[:, CUP, :2]) < 0.0012 and rms(errors[:, TRAY, :2]) < 0.0006
    assert np.abs(errors[:, CUP, 2]).max() < 0.0005


def test_pushers_seen_on_time_and_a_block_seen_late():
    recording = pushed_block()
    frames = recording.frames(0, 30, 0.1) + recording.frames(1, 100, 0.0) + recording.frames(2, 20, 0.0)
    assert np.ptp(recording.states[:, 0, :2], axis=0).max() > 0.02
    assert rms(follow(recording, frames)[0][4:, :, :2]) < 0.0008


def test_order_repeats_and_the_clocks_origin_do_not_matter():
    recording = shaken_tray(0.02)
    frames = tray_frames(recording)
    again = [(arrival + delay, *rest) for arrival, *rest in frames[40:] for delay in (0.0, 0.3)]
    shuffled, _ = follow(recording, frames + again, clock=1.8e9, rng=np.random.default_rng(0))
    np.testing.assert_allclose(shuffled[..., :3], follow(recording, frames)[0][..., :3], atol=2e-4)


def test_frames_that_overtake_each_other_and_a_camera_that_pauses():
    recording, rng = shaken_tray(0.02), np.random.default_rng(0)
    camera = [(arrival + rng.uniform(0, 0.1), *rest) for arrival, *rest in recording.frames(CUP, 30, 0.1)]
    camera = [frame for frame in camera if not 1.0 < frame[2] < 1.6]
    errors, stretches = follow(recording, camera + recording.frames(TRAY, 100, 0.0))
    assert rms(errors[6:, CUP, :2]) < 0.0015
    assert len(stretches) > 0.75 * len(camera)


def test_whole_states_measured_together_once_per_window_make_it_the_plain_filter():
    recording = pushed_block()
    recording = replace(recording, scene=replace(recording.scene, sensor=load_scene("pusht").sensor))
    scene, parameters = recording.scene, one_row(recording.scene)
    measured = np.stack([[frame[3] for frame in recording.frames(b, 20, 0.0)] for b in range(3)], axis=1)
    measured[7, 0] = np.nan
    estimator, plain = Estimator(Simulator(scene)), StateFilter(Simulator(scene))
    controls = None
    for window, measurement in enumerate(measured[:30]):
        for body, reading in enumerate(measurement):
            estimator.observe(body, 0.05 * window, reading)
        [(applied, evidence)] = estimator.update(parameters)
        estimator.predict(0.05 * window, parameters)
        filter_on(plain, measurement, controls, parameters)
        np.testing.assert_array_equal(estimator.state.numpy(), plain.state.numpy())
        np.testing.assert_array_equal(evidence, measurement)
        np.testing.assert_array_equal(applied, controls)
        controls = recording.commands[window * WINDOW :][:WINDOW]
        estimator.command(0.05 * window, controls)


@pytest.mark.parametrize("body", [TRAY, CUP])
@pytest.mark.parametrize("wrong", ["near", "far", "flipped"])
def test_a_wild_pose_changes_nothing(body, wrong):
    recording = shaken_tray(0.02)
    frames, spoiled = tray_frames(recording, 20), []
    for index, (arrival, seen, stamp, measurement) in enumerate(frames):
        measurement = measurement.copy()
        if seen == body and index % 11 == 10:
            measurement[0] += {"near": 0.06, "far": -40.0, "flipped": 0.0}[wrong]
            measurement[3:7] = [1, 0, 0, 0] if wrong == "flipped" else measurement[3:7]
        spoiled.append((arrival, seen, stamp, measurement))
    errors = follow(recording, spoiled)[0][4:]
    assert np.abs(errors[..., :3]).max() < 0.004 and np.abs(errors[:, CUP, 3:6]).max() < 0.01


def test_a_body_that_was_moved_is_followed_and_is_given_no_speed():
    recording = shaken_tray(0.02)
    states = recording.states.copy()
    states[300:, CUP, :2] -= [0.08, 0.03]
    recording = replace(recording, states=states)
    errors = follow(recording, tray_frames(recording))[0][:, CUP]
    assert np.abs(errors[34:, :3]).max() < 0.006 and np.abs(errors[34:, 7:9]).max() < 0.08


@pytest.mark.parametrize("shift", [0.03, -500.0, 500.0])
def test_a_stamp_in_the_future_or_far_in_the_past_does_no_harm(shift):
    recording = shaken_tray(0.02)
    frames = tray_frames(recording)
    frames += [(1.0, b, 1.0 + shift, recording.at(1.03)[b] + pose(0, 0, 0) * 0) for b in (TRAY, CUP)]
    assert rms(follow(recording, frames)[0][4:, :, :2]) < 0.0012


def test_bodies_are_where_they_are_seen_and_not_where_the_scene_starts_them():
    scene = load_scene("arm_tray")
    estimator, parameters = Estimator(Simulator(scene)), one_row(scene)
    tray, cup = pose(0.4, 0.1, 0.3), pose(0.35, 0.15, 0.435, quaternion=(0, 0, 1, 0))
    assert estimator.unseen == ["tray", "cup"]
    for window in range(12):
        now = 100 + 0.05 * window
        estimator.observe(TRAY, now, tray)
        if window > 3:
            estimator.observe(CUP, now - 0.1, cup)
        estimator.update(parameters)
        estimator.predict(now + 0.05, parameters)
        assert estimator.unseen == (["cup"] if window <= 3 else [])
        state = estimator.state.numpy()[0]
        np.testing.assert_allclose(state[TRAY, :3], tray[:3], atol=1e-5)
        if window > 3:
            np.testing.assert_allclose(np.abs(state[CUP, :7]), cup[:7], atol=1e-3)


def test_a_long_pause_is_not_simulated_and_the_estimate_resumes(recwarn):
    scene = load_scene("arm_tray")
    estimator, parameters = Estimator(Simulator(scene)), one_row(scene)
    for start, x in ((0.0, 0.6), (3e6, 0.45)):
        for now in start + 0.05 * np.arange(5):
            estimator.observe(TRAY, now, pose(0.5, 0, 0.25))
            estimator.observe(CUP, now - 0.1, pose(x, 0, 0.385))
            assert all(c is None or len(c) <= 2 * WINDOW for c, _ in estimator.update(parameters))
            estimator.predict(now + 0.05, parameters)
        assert estimator.state.numpy()[0, CUP, 0] == pytest.approx(x, abs=1e-3)
    assert not recwarn


def test_while_the_camera_is_quiet_the_cup_goes_with_the_tray():
    recording = shaken_tray(0.02, 4.5)
    camera = [frame for frame in recording.frames(CUP, 30, 0.1) if frame[2] < 0.3]
    errors, stretches = follow(recording, camera + recording.frames(TRAY, 20, 0.0))
    assert np.abs(errors[4:, CUP, :3]).max() < 0.008
    assert max(len(controls) for controls, _ in stretches[2:]) <= 4 * WINDOW


def test_a_wild_first_pose_of_a_locked_axis_is_put_right():
    scene = load_scene("arm_tray")
    estimator, parameters = Estimator(Simulator(scene)), one_row(scene)
    for window in range(20):
        estimator.observe(TRAY, 0.05 * window, pose(0.5, 0, 0.25 if window else 0.1))
        estimator.observe(CUP, 0.05 * window, pose(0.6, 0, 0.385))
        estimator.predict(0.05 * window, parameters)
    np.testing.assert_allclose(estimator.state.numpy()[0, :, 2], [0.25, 0.385], atol=1e-3)


def test_a_prediction_between_steps_and_of_a_tool_that_is_not_seen_again():
    scene = load_scene("arm_tray")
    estimator, parameters = Estimator(Simulator(scene)), one_row(scene)
    estimator.observe(TRAY, 0.0, pose(0.45, 0, 0.25))
    estimator.observe(CUP, 0.0, pose(0.45, 0, 0.385))
    estimator.command(0.0123, np.outer(DT * np.arange(1, 41), [1.0, 0.0]))
    estimator.predict(0.0123 + 0.1111, parameters)
    state = estimator.state.numpy()[0]
    np.testing.assert_allclose(state[:, 0], 0.45 + 0.5 * 0.1111**2, atol=5e-4)
    assert state[TRAY, 7] == pytest.approx(0.1111, abs=1e-4)


@pytest.mark.parametrize("friction", [0.12, 0.2])
def test_the_stretches_teach_friction_though_the_arm_lags(friction):
    recording = shaken_tray(0.02, **{"surface.friction": friction})
    cloud, found = HypothesisCloud(recording.scene), []
    for seed in range(5):
        cloud.reset()
        frames = recording.frames(TRAY, 100, 0.0) + recording.frames(CUP, 30, 0.1, seed)
        for stretch in follow(recording, frames)[1]:
            cloud.observe(*stretch)
        points = cloud.centre + np.outer([-2, 0, 2], cloud.spread.diagonal())
        found.append(Prior(recording.scene.uncertain).to_physical(points)[:, -1])
    low, middle, high = np.median(found, axis=0)
    assert low < friction < high < low + 0.25 and middle == pytest.approx(friction, abs=0.04)


def scalar_first(state):
    state[:, 3:7] = np.roll(state[:, 3:7], 1, axis=1)


def millimetres(state):
    state[:, :3] *= 1000


def centimetres(state):
    state[:, :3] *= 100


def y_up(state):
    state[:, :3] = state[:, [0, 2, 1]] * [1, 1, -1] - [0, 0, 1]


def angles(state):
    state[:, 3:7] = [0, 0, 0.1, 0]


def show(name, spoil, frames):
    scene = load_scene(name)
    estimator, state = Estimator(Simulator(scene)), scene.initial_state()
    wrong = state.copy()
    spoil(wrong)
    for window in range(24):
        for body, reading in enumerate(wrong if window in frames else state):
            estimator.observe(body, 0.05 * window, reading)


@pytest.mark.parametrize("name", ["pusht", "tray_cup", "arm_tray"])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (scalar_first, r"order \(w, x, y, z\)"),
        (millimetres, "in millimetres"),
        (centimetres, "in centimetres"),
        (y_up, "another frame"),
        (angles, "unit quaternion"),
    ],
)
def test_what_the_scene_rules_out_is_named_unless_it_is_one_frame(name, spoil, cause, recwarn):
    show(name, spoil, [0, 8])
    assert not recwarn
    with pytest.warns(MeasurementWarning) as caught:
        show(name, spoil, range(24))
    assert len(caught) <= 3
    assert all(re.search(cause, str(warning.message)) for warning in caught)


def test_a_free_body_may_be_anywhere_near_in_any_attitude(recwarn):
    def tumbled(state):
        state[0, :3], state[0, 3:7] = [2.0, -1.5, 0.4], Rotation.from_rotvec([2, 1, 0]).as_quat()

    show("pusht", tumbled, range(24))
    assert not recwarn


def test_stamps_on_another_clock_are_named():
    recording = shaken_tray(0.0)
    camera = [(a, b, stamp + 1e9, m) for a, b, stamp, m in recording.frames(CUP, 30, 0.1)]
    estimator = Estimator(Simulator(recording.scene))
    with pytest.warns(MeasurementWarning, match="cup has stamps .* another clock"):
        follow(recording, camera + recording.frames(TRAY, 20, 0.0), estimator=estimator)
    assert estimator.unseen == ["cup"]


def test_bad_arguments_are_refused():
    estimator = Estimator(Simulator(load_scene("pusht")))
    with pytest.raises(ValueError, match=r"shape \(13,\)"):
        estimator.observe(0, 0.0, np.zeros(7))
    with pytest.raises(ValueError, match="finite number of seconds"):
        estimator.observe(0, np.nan, UNMEASURED)
    with pytest.raises(ValueError, match=r"shape \(T, 4\)"):
        estimator.command(0.0, np.zeros((10, 3)))
