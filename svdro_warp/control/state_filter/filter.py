"""The state filter: its arrays, and the launches of one update."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import warp as wp

from svdro_warp.belief.launching import Step, record, run, upload
from svdro_warp.control.state_filter import kalman
from svdro_warp.control.state_filter.coordinates import free_axes
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.scene.model import Contact, Scene

INITIAL_POSE_DEVIATION = 2e-5  # m, about the scene's initial state
INITIAL_RATE_DEVIATION = 5e-3  # m/s
RIGID_STIFFNESS = 1e8  # N/m

Steps = list[Step]


def _rigid_and_weightless(scene: Scene) -> Scene:
    """A scene in which one step from rest moves bodies out of each other by the shortest way, and no more."""
    contacts = tuple(Contact(c.name, c.between, 0.0, RIGID_STIFFNESS, damping=0.0) for c in scene.contacts)
    return replace(scene, gravity=(0.0, 0.0, 0.0), contacts=contacts, iterations=4)


class StateFilter:
    """A sigma-point Kalman filter that uses the simulator as its model and `scene.sensor` as its noise.

    The sigma points are rolled out through the contacts, so the covariance knows what a support holds and
    what moves together, and noise in those directions is ignored until it is too large to be noise.
    `state` (1, bodies, 13) is the result, and is updated in place.
    """

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._scene = scene = simulator.scene
        self._memory = memory = kalman.Memory()
        memory.axes, memory.entries = free_axes(scene, simulator.device)
        self._size = size = 2 * len(memory.axes)
        if size == 0:
            raise ValueError(f"Every body of {scene.name} is fixed, so there is no state to estimate.")
        self._shape = shape = scene.initial_state().shape
        memory.estimate, memory.covariance = self._zeros(*shape), self._zeros(size, size)
        memory.trend, memory.age = self._zeros(size), self._zeros(size)
        memory.model_variance, memory.distrust = self._zeros(size // 2), self._zeros(size // 2)
        memory.updates = self._zeros(1, dtype=int)
        self.state = self._zeros(1, *shape)
        self._measurement = self._zeros(*shape)
        self._correction = self._record_correction()
        self._propagation = lru_cache(maxsize=8)(self._record_propagation)
        self._prediction = lru_cache(maxsize=8)(self._record_prediction)
        self.reset()

    def reset(self) -> None:
        """Forget every measurement, and return to the scene's initial state."""
        memory = self._memory
        for array in (memory.estimate, self.state):
            array.assign(self._scene.initial_state().astype(np.float32).reshape(array.shape))
        deviations = np.outer(
            [INITIAL_POSE_DEVIATION, INITIAL_RATE_DEVIATION], memory.axes.numpy()["per_metre"]
        )
        memory.covariance.assign(np.diag(deviations.ravel() ** 2).astype(np.float32))
        for array in (memory.trend, memory.model_variance, memory.updates):
            array.zero_()
        memory.distrust.fill_(1.0)
        memory.age.fill_(np.inf)

    def update(
        self, measurement: np.ndarray, controls: np.ndarray | None, parameters: wp.array2d[float]
    ) -> None:
        """Take in a measurement (bodies, 13), which is NaN where nothing was measured.

        `controls` (H, U) were applied since the last one; None means that no time has passed. `parameters`
        (rows, uncertain) holds the belief's mean and then its particles. Pass the same array every time:
        launches are recorded for it.
        """
        if np.shape(measurement) != self._shape:
            raise ValueError(f"Expected a measurement of shape {self._shape}; got {np.shape(measurement)}.")
        if controls is not None and len(controls):
            self._run(self._propagation, controls, parameters)
        upload(self._measurement, measurement)
        run(self._correction)

    def predict(self, controls: np.ndarray, parameters: wp.array2d[float]) -> None:
        """Set `state` to the estimate carried on through `controls` (H, U). The filter is unchanged."""
        if len(controls):
            self._run(self._prediction, controls, parameters)
        else:
            wp.copy(self.state, self._memory.estimate)

    def _run(
        self, recorded: Callable[..., tuple[wp.array, Steps]], controls: np.ndarray, parameters: wp.array
    ) -> None:
        buffer, steps = recorded(len(controls), parameters)
        if np.shape(controls) != buffer.shape[1:] or not np.isfinite(controls).all():
            raise ValueError(
                f"Expected finite controls of shape (H, {buffer.shape[2]}); got {np.shape(controls)}."
            )
        upload(buffer, np.asarray(controls)[None])
        run(steps)

    def _record_propagation(self, count: int, parameters: wp.array) -> tuple[wp.array, Steps]:
        """Roll out the estimate and its sigma points under the mean, and the estimate under each particle."""
        memory, size, dt = self._memory, self._size, self._scene.dt
        starts = self._zeros(1 + size, *self._shape)
        rows = [(s, 0, 0) for s in range(len(starts))] + [(0, 0, p) for p in range(1, len(parameters))]
        controls, batch = self._rollouts(starts, count, parameters, rows)
        ends, factor, deviations = batch.states[:, 1], self._zeros(size, size), self._zeros(size, len(rows))
        return controls, [
            self._record(kalman.factorise, 1, memory, count * dt, factor),
            self._record(kalman.place_sigma_points, starts.shape[:2], memory, factor, starts),
            batch.forward,
            self._record(kalman.measure_deviations, len(rows), memory, ends, deviations),
            self._record(kalman.gather_covariance, size, memory, deviations),
            self._record(kalman.adopt_state, 1, ends[0], starts[0], memory.estimate),
            self._record(kalman.add_process_noise, size // 2, memory, starts[0], controls[0], dt),
        ]

    def _record_correction(self) -> Steps:
        memory, size = self._memory, self._size
        frozen, no_controls = self._zeros(2, *self._shape), self._zeros(1, 1, len(self._scene.control_names))
        rigid = Simulator(_rigid_and_weightless(self._scene), device=self._simulator.device)
        batch = RolloutBatch(
            rigid, frozen, no_controls, self._zeros(1, 0), [], np.array([(0, 0, 0), (1, 0, 0)])
        )
        separated, moves = batch.states[:, 1], self._zeros(2, size)
        return [
            self._record(
                kalman.fuse, 1, memory, self._measurement, self._zeros(size), self._zeros(size), frozen
            ),
            batch.forward,
            self._record(
                kalman.remove_new_overlap, self._shape[0], memory, frozen, separated, moves, self.state[0]
            ),
        ]

    def _record_prediction(self, count: int, parameters: wp.array) -> tuple[wp.array, Steps]:
        estimate = self._memory.estimate
        controls, batch = self._rollouts(estimate.reshape(self.state.shape), count, parameters, [(0, 0, 0)])
        adopt = self._record(kalman.adopt_state, 1, batch.states[0, 1], estimate, self.state[0])
        return controls, [batch.forward, adopt]

    def _rollouts(
        self, starts: wp.array, count: int, parameters: wp.array, rows: list[tuple[int, int, int]]
    ) -> tuple[wp.array, RolloutBatch]:
        names = list(self._scene.uncertain)
        if parameters.ndim != 2 or len(parameters) < 1 or parameters.shape[1] != len(names):
            raise ValueError(f"Expected parameters of shape (rows, {len(names)}); got {parameters.shape}.")
        controls = self._zeros(1, count, len(self._scene.control_names))
        batch = RolloutBatch(
            self._simulator, starts, controls, parameters, names, np.array(rows), keep_every=count
        )
        return controls, batch

    def _zeros(self, *shape: int, dtype: type = float) -> wp.array:
        return wp.zeros(shape, dtype=dtype, device=self._simulator.device)

    def _record(self, kernel: wp.Kernel, dim: int | tuple[int, ...], *inputs: object) -> Step:
        return record(kernel, dim, *inputs, device=self._simulator.device)
