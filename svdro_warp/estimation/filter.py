"""The state filter: its arrays, and the launches of one update."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

import numpy as np
import warp as wp

from svdro_warp.estimation import correction, sigma_points
from svdro_warp.estimation.coordinates import EXACT, driven_flags, filtered_axes, free_axes
from svdro_warp.estimation.outliers import WildRun
from svdro_warp.estimation.placement import as_placed
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.launches import Step, copy, download, record, run, upload
from svdro_warp.scene.model import Contact, Scene

INITIAL_POSE_DEVIATION = 2e-5  # m, about the scene's initial state
INITIAL_RATE_DEVIATION = 5e-3  # m/s
GROUP_AXES = 24
RIGID_STIFFNESS = 1e8  # N/m

Steps = list[Step]
Recorded = tuple[RolloutBatch, Steps]
_CHANGING = ("covariance", "trend", "age", "model_variance", "distrust", "updates", "wild_runs")


def _groups(scene: Scene) -> list[slice]:
    """Runs of bodies that share a covariance, so that the work grows no faster than the bodies."""
    firsts, axes = [0], 0
    for index, count in enumerate(map(len, filtered_axes(scene))):
        if axes + count > GROUP_AXES:
            firsts, axes = [*firsts, index], 0
        axes += count
    return list(map(slice, firsts, [*firsts[1:], len(scene.bodies)]))


def _rigid_and_weightless(scene: Scene) -> Scene:
    """A scene in which one step from rest moves bodies out of each other by the shortest way, and no more."""
    contacts = tuple(Contact(c.name, c.between, 0.0, RIGID_STIFFNESS, damping=0.0) for c in scene.contacts)
    return replace(scene, gravity=(0.0, 0.0, 0.0), contacts=contacts, iterations=4)


class StateFilter:
    """A sigma-point Kalman filter that uses the simulator as its model and `scene.sensor` as its noise.

    The sigma points are rolled out through the contacts, so the covariance knows what a support holds and
    what moves together, and noise in those directions is ignored until it is too large to be noise.
    `state` (1, bodies, 13) is the result, and is updated in place. `steps_taken` counts its physics steps.
    """

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._scene = scene = simulator.scene
        self.steps_taken = 0
        self._shape = shape = scene.initial_state().shape
        self._estimate, self._measurement = self._zeros(*shape), self._zeros(*shape)
        self.state, self._seconds = self._zeros(1, *shape), self._zeros(1)
        self._groups = [(bodies, self._new_memory(bodies)) for bodies in _groups(scene)]
        changing = [getattr(memory, name) for _, memory in self._groups for name in _CHANGING]
        self._saved = [(array, wp.clone(array)) for array in (self._estimate, *changing)]
        self._correction = self._record_correction()
        inputs = driven_flags(scene, simulator.device), self._seconds, self._measurement, self.state[0]
        self._coast = self._record(sigma_points.coast, shape[0], *inputs)
        self._longest = scene.controller.window
        self._propagation = lru_cache(maxsize=2 * self._longest)(self._record_propagation)
        self._prediction = lru_cache(maxsize=2 * self._longest)(self._record_prediction)
        self._irregular = scene.driven or any(scene.sensor.noise_of(name).rate for name in scene.body_names)
        self._prepared: wp.array | None = None
        self.reset()

    def reset(self, measurement: np.ndarray | None = None) -> None:
        """Return to the scene's initial state, with locked axes where a `measurement` puts them."""
        start = self._scene.initial_state() if measurement is None else as_placed(self._scene, measurement)
        for array in (self._estimate, self.state):
            upload(array, start.reshape(array.shape))
        for _, memory in self._groups:
            per_metre = memory.axes.numpy()["per_metre"]
            deviations = np.outer([INITIAL_POSE_DEVIATION, INITIAL_RATE_DEVIATION], per_metre)
            upload(memory.covariance, np.diag(deviations.ravel() ** 2))
            for array in (memory.trend, memory.model_variance, memory.updates, memory.wild_runs):
                array.zero_()
            memory.distrust.fill_(1.0)
            memory.age.fill_(np.inf)

    def prepare(self, parameters: wp.array2d[float]) -> None:
        """Where frames will not keep step with plans, allocate for every length of stretch at once."""
        if parameters is not self._prepared and self._irregular:
            for count in range(1, self._longest + 1):
                for recorded in (self._propagation, self._prediction):
                    recorded(count, parameters)[0].forward()
        self._prepared = parameters

    def propagate(self, controls: np.ndarray, parameters: wp.array2d[float]) -> None:
        """Carry the estimate and its covariance on through `controls` (H, U).

        `parameters` (rows, uncertain) holds the belief's mean and then its particles. Pass the same array
        every time: launches are recorded for it.
        """
        self._run(self._propagation, controls, parameters)

    def correct(self, measurement: np.ndarray) -> None:
        """Take in a measurement (bodies, 13), which is NaN where nothing was measured."""
        upload(self._measurement, measurement)
        run(self._correction)
        self.steps_taken += 2  # that separate the poses, from before and after

    def predict(self, controls: np.ndarray, parameters: wp.array2d[float]) -> None:
        """Set `state` to the estimate carried on through `controls` (H, U). The filter is unchanged."""
        copy(self.state, self._estimate)
        self._run(self._prediction, controls, parameters)

    def coast(self, seconds: float, measurement: np.ndarray) -> None:
        """Move `state` on at its velocities, and put the driven bodies where `measurement` has them."""
        upload(self._seconds, seconds)
        upload(self._measurement, measurement)
        self._coast()

    def read_estimate(self) -> np.ndarray:
        """(bodies, 13). This reads back."""
        return download(self._estimate).astype(float)

    def read_variances(self) -> np.ndarray:
        """(bodies, 6) of the estimate's poses, along and about each axis. This reads back."""
        variances = np.empty((self._shape[0], 6))
        for bodies, memory in self._groups:
            entries = download(memory.entries)[:, :6]
            variances[bodies] = download(memory.covariance).diagonal()[entries].clip(0) * (entries >= 0)
        return variances

    def set_noise(self, noise: np.ndarray) -> None:
        """(bodies, 2) standard deviations of a measured position and angle, in place of the scene's.

        Where they are larger than was thought, so are the errors of what was made of the frames so far.
        """
        for bodies, memory in self._groups:
            axes = memory.axes.numpy()
            noises = noise[bodies][axes["body"], axes["index"] // 3].clip(EXACT)
            growth = np.append((noises / axes["pose_noise"]).clip(1, 3), np.ones(len(axes)))
            upload(memory.covariance, download(memory.covariance) * np.outer(growth, growth))
            axes["pose_noise"] = noises
            memory.axes.assign(axes)

    def steady(self, body: int, support: int) -> None:
        """Stop a body's rocking, and leave its height and tilt to the model but for a surprise."""
        estimate = self.read_estimate()
        estimate[body, 10:12] = estimate[support, 10:12]
        upload(self._estimate, estimate)
        bodies, memory = next(group for group in self._groups if body < group[0].stop)
        axes = memory.axes.numpy()
        kept = np.tile((axes["body"] != body - bodies.start) | (axes["upright"] == 0), 2)
        upload(memory.covariance, download(memory.covariance) * np.outer(kept, kept))

    @contextmanager
    def tentatively(self, needed: bool = True) -> Iterator[None]:
        """Undo, at the end, all that happens to the filter inside. `state` stays."""
        pairs = self._saved if needed else []
        for array, saved in pairs:
            copy(saved, array)
        try:
            yield
        finally:
            for array, saved in pairs:
                copy(array, saved)

    def _run(self, recorded: Callable[..., Recorded], controls: np.ndarray, parameters: wp.array) -> None:
        """In pieces of at most a window, so that only a few lengths are ever recorded."""
        for first in range(0, len(controls), self._longest):
            piece = controls[first : first + self._longest]
            batch, steps = recorded(len(piece), parameters)
            upload(batch.controls, piece[None])
            run(steps)
            self.steps_taken += batch.size * batch.steps

    def _new_memory(self, bodies: slice) -> sigma_points.Memory:
        memory, device = sigma_points.Memory(), self._simulator.device
        memory.axes, memory.entries = free_axes(self._scene, device, bodies)
        size = 2 * len(memory.axes)
        memory.estimate, memory.covariance = self._estimate[bodies], self._zeros(size, size)
        memory.trend, memory.age = self._zeros(size), self._zeros(size)
        memory.model_variance, memory.distrust = self._zeros(size // 2), self._zeros(size // 2)
        memory.updates, memory.driven = self._zeros(1, dtype=int), driven_flags(self._scene, device)[bodies]
        memory.wild_runs = self._zeros(len(memory.estimate), dtype=WildRun)
        return memory

    def _record_propagation(self, count: int, parameters: wp.array) -> Recorded:
        """Roll out the estimate and its sigma points under the mean, and the estimate under each particle."""
        points, dt = max(len(memory.trend) for _, memory in self._groups), self._scene.dt
        starts = self._zeros(1 + points, *self._shape)
        upload(starts, np.broadcast_to(self._scene.initial_state(), starts.shape))
        rows = [(s, 0, 0) for s in range(len(starts))] + [(0, 0, p) for p in range(1, len(parameters))]
        batch = self._rollouts(starts, count, parameters, rows)
        ends, launch, before = batch.states[:, 1], self._record, []
        after = [launch(sigma_points.adopt_state, 1, ends[0], starts[0], self._estimate)]
        for bodies, memory in self._groups:
            size, own = len(memory.trend), starts[:, bodies]
            factor, deviations = self._zeros(points, size), self._zeros(size, len(rows))
            before += [
                launch(sigma_points.factorise, 1, memory, count * dt, factor),
                launch(sigma_points.place_sigma_points, own.shape[:2], memory, factor, own),
            ]
            after += [
                launch(sigma_points.measure_deviations, len(rows), memory, ends[:, bodies], deviations),
                launch(sigma_points.gather_covariance, size, memory, deviations, 1 + points),
                launch(sigma_points.add_process_noise, size // 2, memory, own[0], batch.controls[0], dt),
            ]
        return batch, [*before, batch.forward, *after]

    def _record_correction(self) -> Steps:
        frozen, no_controls = self._zeros(2, *self._shape), self._zeros(1, 1, len(self._scene.control_names))
        rigid = Simulator(_rigid_and_weightless(self._scene), device=self._simulator.device)
        rows = np.array([(0, 0, 0), (1, 0, 0)])
        batch = RolloutBatch(rigid, frozen, no_controls, self._zeros(1, 0), [], rows)
        before, after = [], []
        for bodies, memory in self._groups:
            size, own = len(memory.trend), frozen[:, bodies]
            work = [self._zeros(size) for _ in range(3)]
            before.append(self._record(correction.fuse, 1, memory, self._measurement[bodies], *work, own))
            inputs = memory, own, batch.states[:, 1, bodies], self._zeros(2, size), self.state[0, bodies]
            after.append(self._record(correction.remove_new_overlap, own.shape[1], *inputs))
        return [*before, batch.forward, *after]

    def _record_prediction(self, count: int, parameters: wp.array) -> Recorded:
        state = self.state[0]
        batch = self._rollouts(self.state, count, parameters, [(0, 0, 0)])
        adopt = self._record(sigma_points.adopt_state, 1, batch.states[0, 1], state, state)
        return batch, [batch.forward, adopt]

    def _rollouts(
        self, starts: wp.array, count: int, parameters: wp.array, rows: list[tuple[int, int, int]]
    ) -> RolloutBatch:
        names = list(self._scene.uncertain)
        if parameters.ndim != 2 or len(parameters) < 1 or parameters.shape[1] != len(names):
            raise ValueError(f"Expected parameters of shape (rows, {len(names)}); got {parameters.shape}.")
        controls = self._zeros(1, count, len(self._scene.control_names))
        return RolloutBatch(self._simulator, starts, controls, parameters, names, np.array(rows), count)

    def _zeros(self, *shape: int, dtype: type = float) -> wp.array:
        return wp.zeros(shape, dtype=dtype, device=self._simulator.device)

    def _record(self, kernel: wp.Kernel, dim: int | tuple[int, ...], *inputs: object) -> Step:
        return record(kernel, dim, *inputs, device=self._simulator.device)
