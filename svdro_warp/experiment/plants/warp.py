"""Our own engine as the plant, with finer steps and more solver iterations than the planner has."""

from dataclasses import replace

import numpy as np
import warp as wp

from svdro_warp.experiment.plants.faults import DRIVE_LIMIT
from svdro_warp.experiment.plants.set_points import SetPoints
from svdro_warp.experiment.plants.tool_servo import servo_velocities, with_headroom
from svdro_warp.experiment.steps import substeps_of
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.scene import Scene
from svdro_warp.scene.edit import changeable

FEWEST_ITERATIONS = 8  # in each of its steps
LONGEST_OPEN_LOOP = 0.05  # s between two corrections of a driven body's position


class WarpPlant:
    """A `Plant` on the engine of this package."""

    name = "warp"
    simulated = True
    fault: str | None = None

    def __init__(self, device: str = "cpu", *, limit_commands: bool = False) -> None:
        self._device, self._limit_commands = device, limit_commands
        self._set_points: SetPoints | None = None

    def reset(self, scene: Scene, state: np.ndarray) -> np.ndarray:
        self._batch = WarpPlants(scene, 1, self._device, limit_commands=self._limit_commands)
        self._batch.set_points.take_over(self._set_points)
        self._set_points, self.fault = self._batch.set_points, None
        return self._batch.reset(0, scene, state)

    def advance(self, controls: np.ndarray) -> np.ndarray:
        states = self._batch.advance(controls[None])[0]
        self.fault = self._batch.faults[0]
        return states


class WarpPlants:
    """A `PlantBatch` of worlds that differ from `scene` in their parameters: one rollout steps them all."""

    simulated = True

    def __init__(
        self, scene: Scene, worlds: int, device: str = "cpu", *, limit_commands: bool = False
    ) -> None:
        self.set_points = SetPoints(scene, worlds, limit_commands)
        self.faults: list[str | None] = [None] * worlds
        self._worlds = _Worlds(with_headroom(scene), worlds, device)
        self._dt, self._substeps = scene.dt, substeps_of(scene)

    def __len__(self) -> int:
        return len(self.faults)

    def reset(self, world: int, scene: Scene, state: np.ndarray) -> np.ndarray:
        self.set_points.reset(world, state)
        self.faults[world] = None
        self._worlds.reset(world, with_headroom(scene), state)
        return state

    def advance(self, controls: np.ndarray) -> np.ndarray:
        held = np.repeat(controls, self._substeps, axis=1)
        if not self.set_points.bodies:
            return self._worlds.advance(held)
        path = self.set_points.advance(controls)
        self.faults = [DRIVE_LIMIT if broken else None for broken in self.set_points.broken]
        length, pieces = self._substeps * self._open_loop_steps(controls.shape[1]), []
        for first in range(0, held.shape[1], length):
            tools = self._worlds.states[:, self.set_points.bodies]
            velocities = servo_velocities(path[:, first : first + length + 1], tools)
            commands = self.set_points.as_controls(velocities, held[:, first : first + length])
            pieces.append(self._worlds.advance(commands))
        self.set_points.arrived_at(pieces[-1][:, -1])
        return np.concatenate(pieces, axis=1)

    def _open_loop_steps(self, steps: int) -> int:
        """A divisor of `steps`, so that one recorded rollout serves every piece."""
        most = max(int(LONGEST_OPEN_LOOP / self._dt + 1e-6), 1)
        return next(count for count in range(most, 0, -1) if steps % count == 0)


class _Worlds:
    """Takes a control for each of the plant's steps, and returns a state for each of the scene's."""

    def __init__(self, scene: Scene, worlds: int, device: str) -> None:
        self._scene, self._device = scene, device
        self._substeps = substeps_of(scene)
        iterations = max(scene.iterations, FEWEST_ITERATIONS)
        self._sim = Simulator(
            replace(scene, dt=scene.dt / self._substeps, iterations=iterations), device=device
        )
        self._names = list(changeable(scene))
        self.states = np.tile(scene.initial_state(), (worlds, 1, 1)).astype(np.float32)
        self._parameters = np.tile(np.array(list(changeable(scene).values()), dtype=np.float32), (worlds, 1))
        self._apart: dict[int, _Worlds] = {}
        self._steps = 0

    def reset(self, world: int, scene: Scene, state: np.ndarray) -> None:
        self.states[world] = state
        self._parameters[world] = list(map(scene.parameters.get, self._names))
        self._apart.pop(world, None)
        if differs_beyond_parameters(scene, self._scene):
            self._apart[world] = _Worlds(scene, 1, self._device)
            self._apart[world].reset(0, scene, state)

    def advance(self, controls: np.ndarray) -> np.ndarray:
        if controls.shape[1] != self._steps:
            self._record(*controls.shape[1:])
        self._controls[:] = controls
        for array, values in self._uploads:
            array.assign(values)
        self._rollouts.forward()
        states = self._rollouts.states.numpy()[:, 1:].astype(float)
        for world, alone in self._apart.items():
            states[world] = alone.advance(controls[world, None])[0]
        self.states[:] = states[:, -1]
        return states

    def _record(self, steps: int, control_count: int) -> None:
        self._controls = np.zeros((len(self.states), steps, control_count), dtype=np.float32)
        on_host = self.states, self._controls, self._parameters
        # On the CPU the rollout reads these very arrays, so nothing is copied.
        shared = self._sim.device.is_cpu
        arrays = [
            wp.array(values, dtype=wp.float32, device=self._device, copy=not shared) for values in on_host
        ]
        self._uploads = [] if shared else list(zip(arrays, on_host, strict=True))
        start, controls, parameters = arrays
        rows = np.repeat(np.arange(len(self.states))[:, None], 3, axis=1)
        self._rollouts = RolloutBatch(
            self._sim, start, controls, parameters, self._names, rows, keep_every=self._substeps
        )
        self._steps = steps


def differs_beyond_parameters(scene: Scene, other: Scene) -> bool:
    """Whether a rollout of `other` cannot be made `scene` by its `changeable` parameters.

    An added mass, for one, changes the proportions of an inertia tensor.
    """
    changed = {name for name, _ in scene.parameters.items() - other.parameters.items()}
    reshaped = np.abs(_inertia_proportions(scene) - _inertia_proportions(other)).max() > 1e-9
    return bool(reshaped or changed - changeable(other).keys())


def _inertia_proportions(scene: Scene) -> np.ndarray:
    tensors = np.array([body.inertia for body in scene.bodies])
    return tensors / np.maximum(np.trace(tensors, axis1=1, axis2=2), 1e-30)[:, None, None]
