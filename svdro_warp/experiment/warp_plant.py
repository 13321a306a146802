"""Our own engine as the plant, with finer steps and more solver iterations than the planner has."""

from dataclasses import replace

import numpy as np
import warp as wp

from svdro_warp.experiment.steps import substeps_of
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.scene import Scene

FEWEST_ITERATIONS = 8  # in each of its steps


class WarpPlant:
    """A `Plant` on the engine of this package."""

    name = "warp"
    simulated = True

    def __init__(self, device: str = "cpu") -> None:
        self._device = device

    def reset(self, scene: Scene, state: np.ndarray) -> np.ndarray:
        self._batch = WarpPlants(scene, 1, self._device)
        return self._batch.reset(0, scene, state)

    def advance(self, controls: np.ndarray) -> np.ndarray:
        return self._batch.advance(controls[None])[0]


class WarpPlants:
    """A `PlantBatch` of worlds that differ from `scene` in their parameters: one rollout steps them all."""

    simulated = True

    def __init__(self, scene: Scene, worlds: int, device: str = "cpu") -> None:
        self._scene, self._device = scene, device
        self._substeps = substeps_of(scene)
        iterations = max(scene.iterations, FEWEST_ITERATIONS)
        self._sim = Simulator(
            replace(scene, dt=scene.dt / self._substeps, iterations=iterations), device=device
        )
        self._names = list(scene.parameters)
        self._states = np.tile(scene.initial_state(), (worlds, 1, 1)).astype(np.float32)
        self._parameters = np.tile(np.array(list(scene.parameters.values()), dtype=np.float32), (worlds, 1))
        self._apart: dict[int, WarpPlant] = {}
        self._steps = 0

    def __len__(self) -> int:
        return len(self._states)

    def reset(self, world: int, scene: Scene, state: np.ndarray) -> np.ndarray:
        self._states[world] = state
        self._parameters[world] = list(scene.parameters.values())
        self._apart.pop(world, None)
        # An added mass changes the proportions of an inertia tensor, which no named parameter can express.
        if not np.allclose(_inertia_proportions(scene), _inertia_proportions(self._scene), rtol=0, atol=1e-9):
            self._apart[world] = WarpPlant(self._device)
            self._apart[world].reset(scene, state)
        return state

    def advance(self, controls: np.ndarray) -> np.ndarray:
        if controls.shape[1] != self._steps:
            self._record(*controls.shape[1:])
        self._controls[:] = np.repeat(controls, self._substeps, axis=1)
        for array, values in self._uploads:
            array.assign(values)
        self._rollouts.forward()
        states = self._rollouts.states.numpy()[:, 1:].astype(float)
        for world, plant in self._apart.items():
            states[world] = plant.advance(controls[world])
        self._states[:] = states[:, -1]
        return states

    def _record(self, steps: int, control_count: int) -> None:
        self._controls = np.zeros((len(self), steps * self._substeps, control_count), dtype=np.float32)
        on_host = self._states, self._controls, self._parameters
        # On the CPU the rollout reads these very arrays, so nothing is copied.
        shared = self._sim.device.is_cpu
        arrays = [
            wp.array(values, dtype=wp.float32, device=self._device, copy=not shared) for values in on_host
        ]
        self._uploads = [] if shared else list(zip(arrays, on_host, strict=True))
        start, controls, parameters = arrays
        rows = np.repeat(np.arange(len(self))[:, None], 3, axis=1)
        self._rollouts = RolloutBatch(
            self._sim, start, controls, parameters, self._names, rows, keep_every=self._substeps
        )
        self._steps = steps


def _inertia_proportions(scene: Scene) -> np.ndarray:
    tensors = np.array([body.inertia for body in scene.bodies])
    return tensors / np.maximum(np.trace(tensors, axis1=1, axis2=2), 1e-30)[:, None, None]
