"""The likelihood of a measurement under many parameter hypotheses at once.

Starting a prediction from a raw measurement would score the sensor's noise: a millimetre of overlap is
tens of newtons. So each hypothesis carries its own filtered state, and is scored by its innovations.
"""

from functools import cache, partial

import numpy as np
import warp as wp

from svdro_warp.belief import innovations
from svdro_warp.belief.launching import Step, record, run, upload
from svdro_warp.belief.priors import Prior
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.tables import struct_array, struct_of
from svdro_warp.scene.model import AXES, STATE_SIZE, Scene

PER_AXIS = np.array([1.0, 1.0, 1.0, 5.0, 5.0, 5.0])  # a radian weighs as much as 0.2 m
NOISE_FLOOR = np.array([[3e-4], [3e-3]]) * PER_AXIS  # m and m/s: no model is closer to a plant than this
# Errors on each axis as fractions of a body's change of speed; for turning, at its radius of gyration.
WOBBLE = np.array([0.03, 0.03, 0.1, 0.2, 0.2, 0.2])


class Observers:
    """`count` copies of a scene, each with its own parameters and state, that follow the measurements.

    All copies share one Kalman gain per axis, which is high only where the model has lately been moving or
    wrong. A prediction within `resolution` standard deviations of the consensus is scored as the consensus.

    Attributes that the caller fills, and `follow` reads:
        points: (count, uncertain), in normalised coordinates.
        weights: (count,), which sum to 1 and say which copies set the gain.
        parents: (count,), the copy from whose state each goes on. At first, itself.

    Attributes that `follow` writes:
        states: (count, bodies, 13), filtered.
        scores: (count,), the measurement's log likelihood, up to a constant.
        misfit: (1,), the consensus prediction's RMS error, in standard deviations of the sensor's noise.
    """

    def __init__(self, scene: Scene, count: int, device: str = "cpu", *, resolution: float = 0.0) -> None:
        self._scene, self._resolution = scene, resolution
        self._simulator, self._prior = Simulator(scene, device=device), Prior(scene.uncertain, device)
        self._zeros, self._record = partial(wp.zeros, device=device), partial(record, device=device)
        zeros, bodies = self._zeros, len(scene.bodies)
        self.points, self._parameters = (zeros((count, len(scene.uncertain))) for _ in range(2))
        self.weights, self.scores, self.misfit = zeros(count), zeros(count), zeros(1)
        self.parents = wp.array(np.arange(count), dtype=int, device=device)
        self.states = zeros((count, bodies, STATE_SIZE))
        self._copies = struct_of(
            innovations.Copies,
            axes=struct_array(innovations.Axis, _axes(scene), device).reshape((bodies, len(AXES))),
            measurement=zeros((bodies, STATE_SIZE)),
            start=zeros(self.states.shape),
            states=self.states,
            errors=zeros((count, bodies, len(AXES)), dtype=wp.vec2),
            lost=zeros(count, dtype=int),
            scores=self.scores,
        )
        self._initial = wp.array(scene.initial_state(), dtype=float, device=device)
        self._restart = self._record(innovations.restart, bodies, self._copies, self._initial)
        self._window = cache(self._record_window)
        self.restart(scene.initial_state())

    def restart(self, measurement: np.ndarray) -> None:
        """Start every copy at `measurement`, filled in from the scene's initial state."""
        upload(self._copies.measurement, measurement)
        self._restart()

    def follow(self, controls: np.ndarray, measurement: np.ndarray) -> None:
        """Predict through (steps, controls), score each copy, and correct it by `measurement`."""
        batch, steps = self._window(len(controls))
        upload(batch.controls, controls[None])
        upload(self._copies.measurement, measurement)
        run(steps)

    def predict(self, copy: int, points: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """(count, bodies, 13): where `controls` take one copy under each of `points`. This reads back."""
        batch, _ = self._window(len(controls))
        upload(batch.controls, controls[None])
        upload(batch.start, self.states.numpy()[np.full(batch.size, self.parents.numpy()[copy])])
        upload(batch.parameters, self._prior.to_physical(points))
        batch.forward()
        return batch.states.numpy()[:, -1].copy()

    def _record_window(self, steps: int) -> tuple[RolloutBatch, list[Step]]:
        scene, copies, count = self._scene, self._copies, len(self.states)
        controls = self._zeros((1, steps, len(scene.control_names)))
        rows = np.arange(count)[:, None] * np.array([1, 0, 1])
        batch = RolloutBatch(
            self._simulator, copies.start, controls, self._parameters, self._prior.names, rows, steps
        )
        predicted, duration = batch.states[:, 1], steps * scene.dt
        hypotheses = (self.parents, self._prior.marginals, self.points)
        return batch, [
            self._record(innovations.begin, count, copies, *hypotheses, self._parameters),
            batch.forward,
            self._record(innovations.compare, count, copies, predicted),
            self._record(
                innovations.update_gains, len(scene.bodies), copies, predicted, self.weights, duration
            ),
            self._record(innovations.score_and_correct, count, copies, predicted, self._resolution),
            self._record(innovations.summarise, 1, copies, self.misfit),
        ]


def _axes(scene: Scene) -> list[dict[str, object]]:
    """The constants of each `Axis`. An unmeasured velocity's noise is its uncertainty at the start."""
    rows: list[dict[str, object]] = []
    for body in scene.bodies:
        noise = scene.sensor.noise_of(body.name)
        sds = [[noise.position, noise.orientation], [noise.velocity or 0.0, noise.angular_velocity or 0.0]]
        variances = np.repeat(sds, 3, axis=1) ** 2 + NOISE_FLOOR**2
        wobble = (WOBBLE / np.repeat([1.0, np.sqrt(body.largest_moment / body.mass)], 3)) ** 2
        rows += [
            {
                "free": axis in body.free,
                "per_metre": PER_AXIS[k],
                "noise": variances[:, k],
                "wobble": wobble[k],
            }
            for k, axis in enumerate(AXES)
        ]
    return rows
