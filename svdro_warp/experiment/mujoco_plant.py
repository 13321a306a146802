"""MuJoCo as the plant: physics that the controller's model does not share."""

from dataclasses import replace

import numpy as np

from svdro_warp.experiment.mujoco_model import build_model, mujoco, read_state, write_state
from svdro_warp.experiment.steps import substeps_of
from svdro_warp.scene import Scene


class MujocoPlant:
    """A `Plant` on MuJoCo, with elliptic friction cones."""

    name = "mujoco"
    simulated = True

    def reset(self, scene: Scene, state: np.ndarray) -> np.ndarray:
        # A locked axis has no joint to set, so the model is built with the bodies already in place.
        bodies = tuple(
            replace(body, position=tuple(row[:3]), orientation=tuple(row[3:7]))
            for body, row in zip(scene.bodies, state.tolist(), strict=True)
        )
        self._substeps = substeps_of(scene)
        self._model = build_model(replace(scene, bodies=bodies), scene.dt / self._substeps)
        self._data = mujoco.MjData(self._model)
        write_state(self._model, self._data, state)
        return read_state(self._model, self._data)

    def advance(self, controls: np.ndarray) -> np.ndarray:
        states = []
        for control in controls:
            self._data.ctrl = control
            mujoco.mj_step(self._model, self._data, self._substeps)
            states.append(read_state(self._model, self._data))
        return np.array(states)
