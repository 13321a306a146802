"""A driven body follows its set point on both plants, and a plant says when something went wrong."""

import numpy as np
import pytest

import svdro_warp as sv
from svdro_warp.experiment.plants.protocol import PLANTS, make_plant
from svdro_warp.experiment.plants.warp import WarpPlants
from svdro_warp.scene.edit import with_parameters

both_plants = pytest.mark.parametrize("plant", PLANTS)
PUSHING = """
ground: {friction: 0.5}
bodies:
  finger:
    shape: {sphere: {radius: 0.01}}
    position: [0, 0, 0.02]
    drive:
      speed: 0.25
      acceleration: 2.5
      force: 30
      workspace: {x: [-0.05, 0.3], y: [-0.03, 0.03], z: [0.015, 0.05]}
  crate: {shape: {box: {size: [0.1, 0.2, 0.04]}}, mass: 2, friction: 0.5, position: [0.08, 0, 0.02]}
"""


def started(plant, scene, **options):
    plant = make_plant(plant, **options)
    plant.reset(scene, scene.initial_state())
    return plant


def ramp(scene, speed, steps):
    """Along x, at the finger's full acceleration and then steadily."""
    return np.minimum(2.5 * scene.dt * np.arange(1, steps + 1), speed)[:, None] * [1, 0, 0]


@both_plants
def test_a_tray_follows_a_circle(plant):
    scene = sv.load_scene("arm_tray", {"arms": None})
    times = scene.dt * np.arange(1, 301)
    velocities = 0.25 * np.c_[np.sin(10 * times), np.sin(20 * times) / 2]
    exact = 0.025 * np.c_[1 - np.cos(10 * times), (1 - np.cos(20 * times)) / 4] + [0.5, 0]
    plant = started(plant, scene)
    tray = plant.advance(velocities)[:, 0]
    np.testing.assert_allclose(tray[:, :2], exact, atol=3e-5)
    np.testing.assert_allclose(tray[:, 7:9], velocities, atol=3e-3)
    assert plant.fault is None


@both_plants
def test_a_load_does_not_make_it_drift_and_an_event_keeps_the_set_point(scene_from, plant):
    scene = scene_from(PUSHING)
    plant, controls = started(plant, scene), ramp(scene, 0.1, 400)
    for window in np.split(controls, 10):
        states = plant.advance(window)
        plant.reset(scene, states[-1])
    assert states[-1, 0, 0] == pytest.approx(0.1 * 2 - 0.1**2 / (2 * 2.5), abs=2e-4)
    assert states[-1, 1, 0] > 0.25


@both_plants
@pytest.mark.parametrize(("mass", "moves"), [(5.5, True), (6.8, False)])
def test_it_presses_with_no_more_than_its_force(scene_from, plant, mass, moves):
    scene = with_parameters(scene_from(PUSHING), {"crate.mass": mass})  # friction holds 27 N, and 33 N
    states = started(plant, scene).advance(ramp(scene, 0.05, 300))
    assert (states[-1, 1, 0] > 0.09) == moves


@both_plants
@pytest.mark.parametrize("limit", ["speed", "acceleration", "workspace"])
def test_commands_that_break_a_limit_are_a_fault(scene_from, plant, limit):
    scene = scene_from(PUSHING)
    controls = {
        "speed": ramp(scene, 0.26, 30),
        "acceleration": np.tile([0.02, 0, 0], (10, 1)),
        "workspace": -ramp(scene, 0.2, 60),
    }
    plant = started(plant, scene)
    plant.advance(controls[limit])
    assert plant.fault == "drive_limit"


@both_plants
def test_any_command_can_be_limited_as_a_rollout_limits_it(scene_from, plant):
    scene = scene_from(PUSHING.replace("[0.08, 0, 0.02]", "[1, 0, 0.02]"))
    controls = np.repeat(np.random.default_rng(0).uniform(-1, [0.2, 1, 1], (8, 3)), 40, axis=0)
    rollout = sv.Simulator(scene).rollout(scene.initial_state(), controls[None]).numpy()[0, 1:, 0]
    plant = started(plant, scene, limit_commands=True)
    finger = plant.advance(controls)[:, 0]
    np.testing.assert_allclose(finger[:, :3], rollout[:, :3], atol=2e-3)
    lower, upper = scene.bodies[0].drive.bounds()
    assert (finger[:, :3] > lower - 2e-5).all() and (finger[:, :3] < upper + 2e-5).all()
    assert plant.fault is None


def test_each_world_of_a_batch_has_its_own_set_point_and_fault(scene_from):
    scene = scene_from(PUSHING)
    plants = WarpPlants(scene, 2)
    for world in range(2):
        plants.reset(world, scene, scene.initial_state())
    states = plants.advance(np.array([ramp(scene, 0.05, 40), -ramp(scene, 0.3, 40)]))
    assert plants.faults == [None, "drive_limit"]
    assert states[0, -1, 0, 0] == pytest.approx(0.05 * 0.2 - 0.05**2 / 5, abs=1e-5)


def test_an_instability_that_mujoco_warns_of_is_a_divergence(scene_from, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes its log there
    scene = scene_from("bodies:\n  ball: {shape: {sphere: {radius: 0.1}}, mass: 1}")
    plant, state = make_plant("mujoco"), scene.initial_state()
    state[0, 7] = 1e11
    plant.reset(scene, state)
    assert np.isfinite(plant.advance(np.zeros((2, 0)))).all()
    assert plant.fault == "diverged"
