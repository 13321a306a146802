from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import warp as wp
from estimation.late_cameras import filter_on
from scipy.spatial.transform import Rotation

from svdro_warp.estimation import StateFilter
from svdro_warp.experiment.plants.protocol import make_plant
from svdro_warp.experiment.sensor import SimulatedSensor
from svdro_warp.physics import Simulator
from svdro_warp.scene import load_scene
from svdro_warp.scene.edit import with_parameters
from svdro_warp.scene.format.sections import Noise, Sensor

TRUTH = {
    "pusht": {"block.mass": 0.5, "floor.friction": 0.35},
    "tray_cup": {"cup.mass": 0.3, "surface.friction": 0.2},
}
WRONG = {
    "pusht": {"block.mass": 5.0, "floor.friction": 0.7},
    "tray_cup": {"cup.mass": 0.9, "surface.friction": 0.55},
}
OBJECT = {"pusht": 0, "tray_cup": 1}
CAMERA = Noise(position=0.002, orientation=0.01, velocity=None, angular_velocity=None, lost_frames=0.1)
COARSE = Noise(position=0.01, orientation=0.01, velocity=0.01, angular_velocity=0.01)

each_scene = pytest.mark.parametrize("name", TRUTH)


@cache
def true_scene(name):
    return with_parameters(load_scene(name), TRUTH[name])


def belief(scene, values=None):
    """One row: the hardest case, with no particles to disagree."""
    parameters = with_parameters(scene, values or {}).parameters
    return wp.array([[parameters[name] for name in scene.uncertain]], dtype=float, device="cpu")


def push(window, state):
    toward = state[0, :2] + [[0, -0.05], [0, 0.05]] - state[1:, :2]
    force = [[4.0], [1.0]] if window % 24 < 12 else [[1.0], [4.0]]
    return (force * toward / np.linalg.norm(toward, axis=1, keepdims=True) - 6 * state[1:, 7:9]).ravel()


def stroke(window, state):
    return np.array([-2.2, 1.0]) * [1, -1, -1, 1, 0, 0][window % 6] - 20 * state[0, :2] - 5 * state[0, 7:9]


def simulate(scene, policy, *, plant="warp", start=None, windows=80):
    """The true states, and the controls that led to each."""
    world = make_plant(plant)
    states, controls = [world.reset(scene, scene.initial_state() if start is None else start)], [None]
    for window in range(windows):
        controls.append(np.zeros((10, len(scene.control_names))) + policy(window, states[-1]))
        states.append(world.advance(controls[-1])[-1])
    return np.array(states), controls


@cache
def motion(name, plant="warp"):
    states, controls = simulate(true_scene(name), push if name == "pusht" else stroke, plant=plant)
    relative = states[:, 0, :2] - states[:, 1, :2]
    assert np.ptp(states[:, OBJECT[name], :2], axis=0).max() > 0.01 and np.ptp(relative, axis=0).max() > 0.01
    assert np.ptp(states[:, OBJECT[name], 2]) < 0.005
    return states, controls


def rest(scene, **options):
    return simulate(scene, lambda window, state: 0.0, **options)


def measure(scene, states):
    return SimulatedSensor(scene).measure(states, [np.random.default_rng(0)] * len(states))


def estimate(scene, measurements, controls, parameters=None):
    state_filter, parameters = (
        StateFilter(Simulator(scene)),
        belief(scene) if parameters is None else parameters,
    )
    estimates = []
    for measurement, applied in zip(measurements, controls, strict=True):
        filter_on(state_filter, measurement, applied, parameters)
        estimates.append(state_filter.state.numpy()[0].astype(float))
    return np.array(estimates)


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def turns(estimates, states):
    return (Rotation.from_quat(estimates[:, 3:7]) * Rotation.from_quat(states[:, 3:7]).inv()).as_rotvec()


@each_scene
@pytest.mark.parametrize("plant", ["warp", "mujoco"])
@pytest.mark.parametrize("model", [TRUTH, WRONG], ids=["right", "wrong"])
@pytest.mark.parametrize("camera", [False, True], ids=["full", "camera"])
def test_beats_the_measurements_with_a_right_model_and_keeps_up_with_a_wrong_one(name, plant, model, camera):
    scene, body = true_scene(name), OBJECT[name]
    if camera:
        scene = replace(
            scene, sensor=Sensor(noise=scene.sensor.noise, bodies={scene.body_names[body]: CAMERA})
        )
    states, controls = motion(name, plant)
    measured = measure(scene, states)
    estimates = estimate(scene, measured, controls, belief(scene, model[name]))
    ours, raw = (estimates - states)[:, body], (measured - states)[:, body]
    assert np.isfinite(estimates).all()
    assert rms(ours[:, :3]) < (0.6 if model is TRUTH else 1.0) * rms(raw[:, :3])
    # With poses alone, the velocity to compare with is the difference of two frames.
    differenced = np.diff(measured[:, body, :2], axis=0) / 0.05 - states[1:, body, 7:9]
    assert rms(ours[:, 7:9]) < (1.0 if model is TRUTH else 1.4) * rms(differenced if camera else raw[:, 7:9])


@each_scene
def test_rollouts_from_the_estimate_start_without_a_kick(name):
    scene = true_scene(name)
    states, controls = motion(name)
    measured = measure(scene, states)
    idle = np.zeros((len(states), 3, len(scene.control_names)))
    true, ours, raw = (
        Simulator(scene).rollout(starts, idle).numpy()[:, -1, :, 7:10]
        for starts in (states, estimate(scene, measured, controls), measured)
    )
    assert rms(ours - true) < 0.2 * rms(raw - true)


def test_coarse_positions_average_out_while_the_cup_stands_on_its_support():
    scene = replace(true_scene("tray_cup"), sensor=Sensor(noise=COARSE))
    states, controls = rest(scene, windows=160)
    errors = estimate(scene, measure(scene, states), controls, belief(scene, WRONG["tray_cup"])) - states
    assert rms((errors[:, 1] - errors[:, 0])[80:, :2]) < 0.002
    assert np.abs(errors[:, 1, 2]).max() < 0.0005


def test_disagreeing_particles_make_it_trust_a_wrong_mean_less():
    scene = replace(true_scene("tray_cup"), sensor=Sensor(noise=CAMERA))
    states, controls = motion("tray_cup")
    alone = belief(scene, WRONG["tray_cup"])
    rows = [
        belief(scene, {"cup.mass": mass, "surface.friction": mu}) for mass, mu in [(0.2, 0.15), (0.5, 0.3)]
    ]
    together = wp.array(np.vstack([row.numpy() for row in (alone, *rows)]), dtype=float, device="cpu")
    errors = [estimate(scene, measure(scene, states), controls, rows) - states for rows in (together, alone)]
    assert rms(errors[0][..., :2]) < rms(errors[1][..., :2])


def test_locked_axes_keep_their_values():
    scene = true_scene("pusht")
    states, controls = motion("pusht")
    locked = [2, 3, 4, 5, 6, 9, 10, 11, 12]
    estimates = estimate(scene, measure(scene, states), controls)
    assert np.abs(estimates - scene.initial_state())[:, 1:, locked].max() < 1e-7


@pytest.mark.parametrize("noise", [None, CAMERA], ids=["full", "camera"])
@pytest.mark.parametrize("offset", [(0.05, 0.0), (-0.08, 0.06)])
def test_follows_a_displaced_body_at_its_second_frame_without_giving_it_speed(noise, offset):
    scene = true_scene("tray_cup")
    if noise:
        scene = replace(scene, sensor=Sensor(noise=noise.model_copy(update={"lost_frames": 0.0})))
    states, controls = rest(scene, windows=30)
    states[20:, 1, :2] += offset
    errors = (estimate(scene, measure(scene, states), controls) - states)[21:, 1]
    assert np.abs(errors[:, :2]).max() < 3 * scene.sensor.noise.position
    assert np.abs(errors[:, 2]).max() < 0.0005 and np.abs(errors[:, 7:10]).max() < 0.02


def test_sees_a_tilt_that_the_model_did_not_predict():
    scene = with_parameters(true_scene("tray_cup"), {"surface.friction": 0.8})
    states, controls = simulate(scene, lambda window, state: [4.0 * (5 <= window < 12), 0.0], windows=13)
    assert 2 * abs(states[-1, 1, 4]) > 0.1
    estimates = estimate(scene, measure(scene, states), controls, belief(scene, {"surface.friction": 0.1}))
    assert np.abs(turns(estimates[:, 1], states[:, 1])).max() < 0.02


def test_the_first_measurement_places_a_body_anywhere_and_flat_on_its_support():
    scene = true_scene("pusht")
    start = scene.initial_state()
    start[0, :2], start[0, 3:7] = [0.0, 0.9], Rotation.from_euler("z", 3.0).as_quat()
    states, controls = rest(scene, start=start, windows=2)
    estimates = estimate(scene, measure(scene, states), controls)[:, 0]
    assert (np.abs(estimates - states[:, 0])[:, :3] < [0.003, 0.003, 0.0003]).all()
    assert (np.abs(turns(estimates, states[:, 0])) < [0.001, 0.001, 0.015]).all()


def test_an_unmeasured_body_starts_where_the_scene_says_until_it_is_seen():
    scene = true_scene("tray_cup")
    states, controls = rest(scene, windows=6)
    states[:, 1, 1] += 0.07
    measured = measure(scene, states)
    measured[:4, 1] = np.nan
    estimates = estimate(scene, measured, controls)
    np.testing.assert_allclose(estimates[0, 1], scene.initial_state()[1], atol=1e-5)
    np.testing.assert_allclose(estimates[4:, 1, :3], states[4:, 1, :3], atol=0.003)


def test_the_sign_of_a_quaternion_does_not_matter():
    scene = true_scene("pusht")
    states, controls = motion("pusht")
    measured = measure(scene, states)
    flipped = measured.copy()
    flipped[::3, :, 3:7] *= -1
    np.testing.assert_allclose(
        estimate(scene, flipped, controls), estimate(scene, measured, controls), atol=1e-6
    )


@each_scene
def test_a_sensor_without_noise_is_believed(name):
    scene = replace(true_scene(name), sensor=Sensor())
    states, controls = motion(name)
    np.testing.assert_allclose(
        estimate(scene, states, controls, belief(scene, WRONG[name])), states, atol=1e-4
    )


@pytest.mark.parametrize("garbage", [np.inf, 0.0, 100.0])
def test_recovers_from_a_frame_of_garbage(garbage):
    scene = true_scene("pusht")
    states, controls = motion("pusht")
    measured = measure(scene, states)
    measured[30] = garbage
    estimates = estimate(scene, measured, controls)
    assert np.isfinite(estimates).all()
    assert np.abs(estimates - states)[36:, :, :3].max() < 0.004


@pytest.mark.parametrize("row", [0, 1])
def test_parameters_that_break_the_rollouts_leave_it_following_the_measurements(row):
    scene = true_scene("pusht")
    states, controls = motion("pusht")
    rows = np.tile(belief(scene).numpy(), (2, 1))
    rows[row] = np.nan
    estimates = estimate(scene, measure(scene, states), controls, wp.array(rows, device="cpu"))
    assert rms((estimates - states)[..., :3]) < 0.005 and np.isfinite(estimates).all()


def test_predict_rolls_a_copy_forward_and_reset_starts_again():
    scene = replace(true_scene("pusht"), uncertain={})
    states, controls = motion("pusht")
    measured, simulator = measure(scene, states), Simulator(scene)
    parameters = wp.zeros((1, 0), device="cpu")
    expected = estimate(scene, measured, controls, parameters)
    state_filter = StateFilter(simulator)
    for _ in range(2):
        for window in range(21):
            filter_on(state_filter, measured[window], controls[window], parameters)
            np.testing.assert_array_equal(state_filter.state.numpy()[0], expected[window])
            pending = controls[window + 1][:7]
            state_filter.predict(pending, parameters)
            ahead = simulator.rollout(expected[window], pending[None]).numpy()[:, -1]
            np.testing.assert_allclose(state_filter.state.numpy(), ahead, atol=1e-6)
        state_filter.reset()


def test_parameters_of_another_scene_are_refused():
    state_filter = StateFilter(Simulator(true_scene("pusht")))
    with pytest.raises(ValueError, match=r"parameters of shape \(rows, 3\)"):
        state_filter.propagate(np.zeros((10, 4)), wp.zeros((2, 5), device="cpu"))
