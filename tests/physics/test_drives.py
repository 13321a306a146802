"""A driven body follows its velocity commands, and keeps its limits whatever they are."""

import numpy as np
import pytest
import warp as wp

import svdro_warp as sv

SCENE = """
format: 1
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
  crate: {shape: {box: {size: [0.1, 0.2, 0.04]}}, mass: 0.5, friction: 0.5, position: [0.2, 0, 0.02]}
"""


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "scene.yaml").write_text(SCENE)
    return sv.load_scene(tmp_path / "scene.yaml")


def test_it_accelerates_at_its_limit_up_to_the_command(scene):
    controls = np.tile([0.2, 0.0, 0.0], (1, 40, 1))
    states = sv.Simulator(scene).rollout(scene.initial_state(), controls).numpy()[0]
    assert states[:, 0, 7] == pytest.approx(np.minimum(2.5 * scene.dt * np.arange(41), 0.2), abs=1e-5)
    assert states[-1, 0, 2] == pytest.approx(0.02)


def test_no_command_breaks_a_limit(scene):
    controls = np.repeat(np.random.default_rng(0).uniform(-1, [0.2, 1, 1], (64, 10, 3)), 40, axis=1)
    finger = sv.Simulator(scene).rollout(scene.initial_state(), controls).numpy()[:, :, 0]
    lower, upper = scene.bodies[0].drive.bounds()
    assert (finger[..., :3] > lower - 1e-5).all() and (finger[..., :3] < upper + 1e-5).all()
    assert finger[..., :3].min(axis=(0, 1)) == pytest.approx(lower, abs=1e-3)
    assert np.linalg.norm(finger[..., 7:10], axis=-1).max() == pytest.approx(0.25, rel=1e-4)
    accelerations = np.diff(finger[..., 7:10], axis=1) / scene.dt
    assert np.linalg.norm(accelerations, axis=-1).max() == pytest.approx(2.5, rel=1e-3)


@pytest.mark.parametrize(("mass", "moves"), [(4.0, True), (9.0, False)])
def test_it_presses_with_no_more_than_its_force(scene, mass, moves):
    controls = np.tile([0.1, 0.0, 0.0], (1, 500, 1))
    states = sv.Simulator(scene).rollout(scene.initial_state(), controls, {"crate.mass": mass}).numpy()[0]
    assert (states[-1, 1, 0] > 0.22) == moves  # friction holds the two with 20 N and 44 N


def test_the_gradient_of_a_command_is_the_step(scene):
    controls = wp.array(np.full((1, 10, 3), 0.005), dtype=float, device="cpu", requires_grad=True)
    with wp.Tape() as tape:
        states = sv.Simulator(scene).rollout(scene.initial_state(), controls)
    final_x = np.zeros(states.shape, dtype=np.float32)
    final_x[0, -1, 0, 0] = 1.0
    tape.backward(grads={states: wp.array(final_x, device="cpu")})
    assert controls.grad.numpy()[0] == pytest.approx(np.tile([scene.dt, 0, 0], (10, 1)), abs=1e-6)
