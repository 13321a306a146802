"""The likelihood of a measurement under many parameter sets at once.

Starting a prediction from a raw measurement would score the sensor's noise: a millimetre of overlap is
tens of newtons. So each set carries its own filtered state, and is scored by its innovations.
"""

from functools import cache, partial

import numpy as np
import warp as wp

from svdro_warp.estimation import innovations
from svdro_warp.estimation.coordinates import driven_flags, free_axes
from svdro_warp.estimation.outliers import WildRun
from svdro_warp.estimation.placement import as_placed
from svdro_warp.estimation.tracking import following_measured_paths
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.launches import Step, record, run, upload
from svdro_warp.physics.structs import struct_array, struct_of
from svdro_warp.scene.model import STATE_SIZE, Scene

PER_AXIS = np.array([1.0, 1.0, 1.0, 5.0, 5.0, 5.0])  # a radian weighs as much as 0.2 m
NOISE_FLOOR = np.array([[3e-4], [3e-3]]) * PER_AXIS  # m and m/s: no model is closer to a plant than this
# Errors on each axis as fractions of a body's change of speed; for turning, at its radius of gyration.
ROCKING = np.array([0.03, 0.03, 0.1, 0.2, 0.2, 0.2])


class FilterBank:
    """`count` copies of a scene, each with its own parameters and state, that follow the measurements.

    All copies share one Kalman gain per axis, which is high only where the model has lately been moving or
    wrong. A prediction within `resolution` standard deviations of the consensus is scored as the consensus.
    A driven body is put where it is measured, and a wild pose is ignored; neither is scored.
    `braking`, in 1/s, is how fast friction is taken to remove an error in a velocity that is not measured.

    Attributes that the caller fills, and `follow` reads:
        parameters: (count, uncertain), in physical units.
        weights: (count,), which sum to 1 and say which copies set the gain.
        parents: (count,), the copy from whose state each goes on. At first, itself.
        cameras: (count, bodies) of the camera's offsets along x and y, and how late its stamps are.

    Attributes that `follow` writes:
        states: (count, bodies, 13), filtered.
        scores: (count,), the measurement's log likelihood, up to a constant.
        misfit: (1,), the consensus prediction's RMS error, in standard deviations of the sensor's noise.
        steps_taken: the physics steps of all its rollouts so far.
    """

    def __init__(
        self, scene: Scene, count: int, device: str = "cpu", *, resolution: float = 0.0, braking: float = 0.0
    ) -> None:
        self._scene, self._resolution = scene, resolution
        self.steps_taken, self._noise = 0, np.zeros(0)
        self._simulator = Simulator(following_measured_paths(scene), device=device)
        self._zeros, self._record = partial(wp.zeros, device=device), partial(record, device=device)
        zeros, bodies = self._zeros, len(scene.bodies)
        self.parameters = zeros((count, len(scene.uncertain)))
        self.weights, self.scores, self.misfit = zeros(count), zeros(count), zeros(1)
        self.parents = wp.array(np.arange(count), dtype=int, device=device)
        self.states = zeros((count, bodies, STATE_SIZE))
        self.cameras = zeros((count, bodies), dtype=wp.vec3)
        axes, entries = free_axes(scene, device)
        size = len(axes)
        self._bank = struct_of(
            innovations.Bank,
            axes=axes,
            entries=entries,
            driven=driven_flags(scene, device),
            filters=struct_array(innovations.AxisFilter, _filters(scene, entries.numpy(), braking), device),
            covariances=zeros((size, 2, 2)),
            age=zeros(size),
            wild_runs=zeros(bodies, dtype=WildRun),
            measurement=zeros((bodies, STATE_SIZE)),
            cameras=self.cameras,
            start=zeros(self.states.shape),
            states=self.states,
            innovations=zeros((count, 2 * size)),
            consensus=zeros(2 * size),
            expected=zeros(2 * size),
            unused=zeros((size, 2)),
            lost=zeros(count, dtype=int),
            scores=self.scores,
        )
        self._initial = zeros((bodies, STATE_SIZE))
        self._restart = self._record(innovations.restart, 1, self._bank, self._initial)
        self._stretch = cache(self._record_stretch)
        self.restart(scene.initial_state())

    def restart(self, measurement: np.ndarray, speed_errors: np.ndarray | None = None) -> None:
        """Start every copy at `measurement`, filled in from the scene's initial state.

        `speed_errors` (bodies, 6) are standard deviations of its velocities, beyond the sensor's noise.
        """
        upload(self._initial, as_placed(self._scene, measurement))
        upload(self._bank.measurement, measurement)
        self._restart()
        if speed_errors is not None:
            covariances = self._bank.covariances.numpy()
            covariances[:, 1, 1] += speed_errors[self._bank.entries.numpy() >= 0] ** 2
            upload(self._bank.covariances, covariances)

    def set_noise(self, noise: np.ndarray) -> None:
        """(bodies, 2) standard deviations of a measured position and angle, in place of the scene's."""
        if not np.array_equal(noise, self._noise):
            self._noise, axes, filters = noise, self._bank.axes.numpy(), self._bank.filters.numpy()
            floors = NOISE_FLOOR[0, axes["index"]]
            filters["noise"][:, 0] = noise[axes["body"], axes["index"] // 3] ** 2 + floors**2
            self._bank.filters.assign(filters)

    def follow(self, controls: np.ndarray, measurement: np.ndarray) -> None:
        """Predict through (steps, controls), score each copy, and correct it by `measurement`."""
        batch, steps = self._stretch(len(controls))
        upload(batch.controls, controls[None])
        upload(self._bank.measurement, measurement)
        run(steps)
        self.steps_taken += batch.size * batch.steps

    def predict(self, copy: int, controls: np.ndarray) -> np.ndarray:
        """(count, bodies, 13): where `controls` take one copy under each of `parameters`. This reads back."""
        batch, _ = self._stretch(len(controls))
        upload(batch.controls, controls[None])
        upload(batch.start, self.states.numpy()[np.full(batch.size, self.parents.numpy()[copy])])
        batch.forward()
        self.steps_taken += batch.size * batch.steps
        return batch.states.numpy()[:, -1].copy()

    def _record_stretch(self, steps: int) -> tuple[RolloutBatch, list[Step]]:
        scene, bank, count = self._scene, self._bank, len(self.states)
        controls = self._zeros((1, steps, len(scene.control_names)))
        rows = np.arange(count)[:, None] * np.array([1, 0, 1])
        start, names = bank.start, list(scene.uncertain)
        batch = RolloutBatch(self._simulator, start, controls, self.parameters, names, rows, steps)
        predicted, duration = batch.states[:, 1], steps * scene.dt
        return batch, [
            self._record(innovations.begin, count, bank, self.parents),
            batch.forward,
            self._record(innovations.compare, count, bank, predicted),
            self._record(
                innovations.update_gains, len(scene.bodies), bank, predicted, self.weights, duration
            ),
            self._record(innovations.score_and_correct, count, bank, predicted, self._resolution),
            self._record(innovations.summarise, 1, bank, self.misfit),
        ]


def _filters(scene: Scene, entries: np.ndarray, braking: float) -> list[dict[str, object]]:
    """The constants of each `AxisFilter`. An unmeasured velocity's noise is its uncertainty at the start."""
    rows: list[dict[str, object]] = []
    for body, own in zip(scene.bodies, entries, strict=True):
        noise = scene.sensor.noise_of(body.name)
        sds = [[noise.position, noise.orientation], [noise.velocity or 0.0, noise.angular_velocity or 0.0]]
        variances = np.repeat(sds, 3, axis=1) ** 2 + NOISE_FLOOR**2
        rocking = (ROCKING / np.repeat([1.0, np.sqrt(body.largest_moment / body.mass)], 3)) ** 2
        held = noise.velocity is None and not body.force_limit
        rows += [
            {
                "per_metre": PER_AXIS[k],
                "noise": variances[:, k],
                "rocking": rocking[k],
                "braking": braking * held,
            }
            for k in np.flatnonzero(own >= 0)
        ]
    return rows
