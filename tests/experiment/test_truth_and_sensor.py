import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from svdro_warp.experiment.sensor import SimulatedSensor
from svdro_warp.experiment.truth import World, after_event, draw_truth, random_stream
from svdro_warp.scene import SceneError, load_scene
from svdro_warp.scene.format.sections import Event
from svdro_warp.scene.geometry.rotations import rotation_matrix, turned

BALLS = """
bodies:
  ball: {shape: {sphere: {radius: 0.05}}, mass: 1, position: [1, 0, 0]}
  post: {shape: {sphere: {radius: 0.05}}, mass: 1, free: [x, y], velocity: [0.3, 0, 0]}
truth:
  start:
    ball: {around: post, distance: [%s], yaw: [1, 2]}
"""


def test_rotations_agree_with_scipy():
    rng = np.random.default_rng(0)
    start, vectors = Rotation.from_quat(rng.normal(size=(20, 4))), rng.normal(size=(20, 3))
    vectors[0] = 0
    expected = (Rotation.from_rotvec(vectors) * start).as_matrix()
    np.testing.assert_allclose(rotation_matrix(turned(start.as_quat(), vectors)), expected, atol=1e-12)


def test_truth_fills_its_ranges_and_inertia_follows_the_mass():
    scene = load_scene("pusht")
    nominal = scene.parameters
    truths = [draw_truth(scene, seed).scene.parameters for seed in range(100)]
    mass, inertia, friction = np.array([[t[name] for name in scene.uncertain] for t in truths]).T
    factor = inertia / (nominal["block.inertia"] * mass / nominal["block.mass"])
    for values, (low, high) in ((mass, (0.2, 1.2)), (factor, (0.7, 1.3)), (friction, (0.2, 0.6))):
        margin = 0.1 * (high - low)
        assert low <= values.min() < low + margin and high - margin < values.max() <= high
    assert abs(np.corrcoef(mass, friction)[0, 1]) < 0.3


def test_truth_depends_on_neither_the_method_nor_other_draws():
    first = draw_truth(load_scene("tray_cup"), 3)
    changes = {"controller.method": "mpc", "uncertain": {"cup.mass": {"uniform": [0.01, 9]}}}
    second = draw_truth(load_scene("tray_cup", changes), 3)
    for name in ("cup.mass", "cup.inertia", "surface.friction"):
        assert first.scene.parameters[name] == second.scene.parameters[name]
    np.testing.assert_array_equal(first.state, second.state)
    assert np.hypot(*first.state[1, :2]) == pytest.approx(0.1)


def test_streams_differ_from_each_other_and_from_the_controllers():
    streams = [random_stream(5, "sensor"), random_stream(5, "start"), np.random.default_rng(5)]
    assert len({rng.random() for rng in [*streams, *np.random.default_rng(5).spawn(3)]}) == 6


def test_placements_are_clear_of_other_bodies_and_uniform_by_area(scene_from):
    scene = scene_from(BALLS % "0, 0.3")
    states = np.array([draw_truth(scene, seed).state[0] for seed in range(200)])
    distance = np.hypot(states[:, 0], states[:, 1])
    assert distance.min() > 0.099 and distance.max() <= 0.3
    assert np.median(distance) == pytest.approx(np.sqrt((0.1**2 + 0.3**2) / 2), abs=0.02)
    yaw = Rotation.from_quat(states[:, 3:7]).as_euler("xyz")[:, 2]
    assert 1 <= yaw.min() < 1.1 and 1.9 < yaw.max() <= 2


def test_an_impossible_placement_names_the_obstacle(scene_from, monkeypatch):
    monkeypatch.setattr("svdro_warp.experiment.truth.PLACEMENT_ATTEMPTS", 10)
    with pytest.raises(SceneError, match=r"truth.start: no clear place for ball.*post"):
        draw_truth(scene_from(BALLS % "0, 0.02"), 0)


def test_a_displaced_body_is_set_down_at_rest_on_what_it_is_placed_around(scene_from):
    scene = scene_from(BALLS % "0.2, 0.3")
    state = scene.initial_state()
    state[0, 7:] = 1.0
    event = Event(at_time=0, displace={"ball": {"around": "post", "distance": (0.2, 0.2)}})
    moved = after_event(World(scene, state), event, np.random.default_rng(0)).state
    assert np.hypot(*moved[0, :2]) == pytest.approx(0.2)
    np.testing.assert_array_equal(moved[0, 7:], [0.3, 0, 0, 0, 0, 0])


def test_noise_has_the_stated_size_and_what_is_not_measured_is_nan():
    camera = {"position": 0.002, "orientation": 0.01, "velocity": None, "angular_velocity": None}
    scene = load_scene("tray_cup", {"sensor.bodies": {"cup": {**camera, "lost_frames": 0.1}}})
    state, count = scene.initial_state(), 4000
    measured = SimulatedSensor(scene).measure(
        np.tile(state, (count, 1, 1)), [np.random.default_rng(0)] * count
    )
    tray, cup = measured[:, 0], measured[:, 1]
    np.testing.assert_allclose(tray[:, 7:].std(axis=0), [0.005] * 3 + [0.02] * 3, rtol=0.05)
    lost = np.isnan(cup).all(axis=1)
    assert lost.mean() == pytest.approx(0.1, abs=0.02) and np.isnan(cup[:, 7:]).all()
    np.testing.assert_allclose((cup[~lost, :3] - state[1, :3]).std(axis=0), 0.002, rtol=0.05)
    np.testing.assert_allclose(Rotation.from_quat(cup[~lost, 3:7]).as_rotvec().std(axis=0), 0.01, rtol=0.05)
