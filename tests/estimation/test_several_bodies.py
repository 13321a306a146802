"""Three boxes in a row, of which a finger pushes the first into the second and never reaches the third."""

from dataclasses import replace

import numpy as np
import pytest
from estimation.late_cameras import Recording, follow

from svdro_warp.estimation import Estimator
from svdro_warp.physics import Simulator
from svdro_warp.scene import load_scene

TABLE = """
format: 1
ground: {friction: 0.4}
bodies:
  finger:
    shape: {sphere: {radius: 0.01}}
    position: [-0.1, 0, 0.015]
    drive: {speed: 0.25, acceleration: 2.5}
  near: &box {shape: {box: {size: [0.06, 0.08, 0.04]}}, mass: 0.3, position: [0, 0, 0.02]}
  next: {<<: *box, position: [0.11, 0, 0.02]}
  far: {<<: *box, position: [0, 0.3, 0.02]}
uncertain:
  near-ground.friction: {uniform: [0.1, 0.8]}
sensor:
  noise: {position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null}
  bodies: {finger: {position: 1e-4, velocity: null}}
"""


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "table.yaml"
    path.write_text(TABLE)
    scene = load_scene(path)
    commands = np.outer(np.clip(0.005 * np.arange(-40, 360), 0, 0.1), [1, 0, 0])
    states = Simulator(scene).rollout(scene.initial_state(), commands[None]).numpy()[0]
    assert states[-1, 2, 0] > 0.14
    return Recording(scene, commands, states.astype(float))


def errors_of(recording):
    frames = [frame for body in (1, 2, 3) for frame in recording.frames(body, 30, 0.1)]
    estimator = Estimator(Simulator(recording.scene))
    errors, _ = follow(recording, frames + recording.frames(0, 20, 0.0), estimator=estimator)
    return errors[..., :3]


@pytest.mark.parametrize("axes", [24, 6], ids=["one group", "a group for each"])
def test_bodies_that_push_each_other_are_followed(recording, axes, monkeypatch):
    monkeypatch.setattr("svdro_warp.estimation.filter.GROUP_AXES", axes)
    errors = errors_of(recording)
    assert np.abs(errors[8:]).max() < 0.003 and np.abs(errors[8:, 1:, 2]).max() < 3e-4


def test_a_resting_body_that_a_hand_slides_away_is_followed(recording):
    states = recording.states.copy()
    states[:, 3, 1] += np.clip(0.0005 * (np.arange(len(states)) - 150), 0, 0.06)
    errors = errors_of(replace(recording, states=states))
    assert np.abs(errors[-3:, 3]).max() < 0.004
