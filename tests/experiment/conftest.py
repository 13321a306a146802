from pathlib import Path

import numpy as np
import pytest

from svdro_warp.scene import load_scene


@pytest.fixture(scope="session")
def puck_file():
    return Path(__file__).with_name("puck.yaml")


@pytest.fixture(scope="session")
def puck(puck_file):
    """Loads the puck scene with some keys replaced."""
    return lambda overrides=None: load_scene(puck_file, overrides)


@pytest.fixture
def scene_from(tmp_path):
    def load(text):
        (tmp_path / "scene.yaml").write_text("format: 1\n" + text, encoding="utf-8")
        return load_scene(tmp_path / "scene.yaml")

    return load


@pytest.fixture
def spies(monkeypatch):
    """Replaces the controller by one that pushes along x with 1 N and notes all that it is told."""
    made = []

    class Spy:
        failure_chance = impossible = None

        def __init__(self, scene, seed, device):
            self.scene, self.measurements, self.goals = scene, [], []
            self.particles = np.zeros((2, len(scene.uncertain)))
            self.predicted_paths = np.zeros((2, 3, len(scene.bodies), 3))
            self.rollout_steps_by_use = {"plans": 5, "checks": 2, "filter": 3, "hypotheses": 4}
            made.append(self)

        def plan(self, measurement):
            self.measurements.append(measurement)
            controls = np.zeros((self.scene.controller.window, len(self.scene.control_names)))
            controls[:, 0] = 1.0
            return controls

        def reset(self):
            self.measurements.clear()

        def set_goal(self, goal):
            self.goals.append(goal)

    monkeypatch.setattr("svdro_warp.experiment.methods.Controller", Spy)
    return made
