"""The likelihood of a measurement under many parameter hypotheses at once.

Starting a prediction from a raw measurement would score the sensor's noise: a millimetre of overlap is
tens of newtons. So each hypothesis carries its own filtered state, and is scored by its innovations.
"""

import numpy as np
import warp as wp

from svdro_warp.belief.priors import upload
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.scene.model import AXES, STATE_SIZE, Scene

POSITION, QUATERNION, VELOCITY = slice(0, 3), slice(3, 7), slice(7, 13)
PER_AXIS = np.array([1.0, 1.0, 1.0, 5.0, 5.0, 5.0])  # a radian weighs as much as 0.2 m
NOISE_FLOOR = np.array([[3e-4], [3e-3]]) * PER_AXIS  # m and m/s: no model is closer to a plant than this
DRIFT = 0.005 * PER_AXIS  # m/s^2 of unexplained acceleration at rest
LARGEST_MISS = 10.0 * PER_AXIS  # m/s^2 of unexplained acceleration at worst
RELATIVE_ERROR = 0.05  # of a predicted change of velocity
# Errors on each axis as fractions of a body's change of speed; for turning, at its radius of gyration.
WOBBLE = np.array([0.03, 0.03, 0.1, 0.2, 0.2, 0.2])
TAIL = 4.0  # degrees of freedom of the Student's t that scores an innovation
LEASH = 4.0  # standard deviations that a filtered state may stay from a measurement
MEMORY = 0.7  # of the model's recent error, per measurement


class Observers:
    """`count` copies of a scene, each with its own parameters and state, that follow the measurements.

    Arrays of errors are (..., bodies, 2, 6): pose and velocity, along and about each world axis. All copies
    share one Kalman gain per axis, which is high only where the model has lately been moving or wrong.

    A prediction within `resolution` standard deviations of the consensus is scored as the consensus.

    Attributes:
        states: (count, bodies, 13), filtered.
        misfit: the last consensus prediction's RMS error, in standard deviations of the sensor's noise.
    """

    def __init__(self, scene: Scene, count: int, device: str = "cpu", *, resolution: float = 0.0) -> None:
        self._scene, self._count, self._device = scene, count, device
        self._resolution = resolution
        self.misfit = 0.0
        self._simulator = Simulator(scene, device=device)
        self._start = wp.zeros((count, len(scene.bodies), STATE_SIZE), dtype=float, device=device)
        self._parameters = wp.zeros((count, len(scene.uncertain)), dtype=float, device=device)
        self._batches: dict[int, tuple[wp.array, RolloutBatch]] = {}
        self._free = np.array([[[axis in body.free for axis in AXES]] for body in scene.bodies])
        self._noise = _noise_variances(scene)
        gyration = np.array([[np.sqrt(body.largest_moment / body.mass)] for body in scene.bodies])
        self._wobble = (WOBBLE / np.where(np.arange(6) < 3, 1.0, gyration)) ** 2
        self.restart(scene.initial_state())

    def restart(self, measurement: np.ndarray) -> None:
        """Start every copy at `measurement`, filled in from the scene's initial state."""
        initial = self._scene.initial_state()[None]
        errors, seen, attitude = self._errors(initial, measurement)
        # Where the scene's own state fits the measurement it is kept, for it rests in contact without noise.
        far = seen & (errors[0] ** 2 > LEASH**2 * self._noise)
        far[:, 0, :2] = seen[:, 0, :2]
        state = _corrected(initial, errors * far, attitude)
        self.states = np.repeat(state, self._count, axis=0).astype(np.float32)
        variances = np.where(far | ~seen, self._noise, 0.01 * self._noise)
        self._pose_variance, self._velocity_variance = variances[:, 0], variances[:, 1]
        self._covariance = np.zeros_like(self._pose_variance)
        self._model_error = np.zeros_like(self._pose_variance)
        self._agitation = np.zeros((len(measurement), 1))

    def follow(
        self, parameters: np.ndarray, weights: np.ndarray, controls: np.ndarray, measurement: np.ndarray
    ) -> np.ndarray:
        """Predict through `controls`, correct by `measurement`, and return each copy's log likelihood.

        `parameters` is (count, uncertain). `weights` (count,) sum to 1, and say which copies set the gain.
        """
        duration = len(controls) * self._scene.dt
        predicted = self.predict(self.states, parameters, controls)
        lost = ~(np.abs(predicted).max(axis=(1, 2)) < 1e6)
        predicted[lost] = self.states[lost]
        change = _average(weights, predicted[..., VELOCITY] - self.states[..., VELOCITY])
        self._grow((DRIFT * duration) ** 2 + (RELATIVE_ERROR * change) ** 2 + self._model_error, duration)

        errors, seen, attitude = self._errors(predicted, measurement)
        expected = self._noise + np.stack([self._pose_variance, self._velocity_variance], axis=1)
        # How a shaken body rocks on its contacts differs between plants, and must not pass for its inertia.
        shaking = (change[:, :3] ** 2).sum(axis=1, keepdims=True)
        self._agitation = np.maximum(MEMORY * self._agitation, shaking)
        expected += (self._agitation * self._wobble)[:, None] * [[duration**2 / 3], [1.0]]
        consensus = _average(weights, errors)
        scores = self._score(errors[:, seen], consensus[seen], expected[seen])

        self.misfit = float(np.sqrt((consensus**2 / self._noise).sum() / max(seen.sum(), 1)))
        self._learn_model_error(consensus**2 - LEASH**2 * expected, seen, duration)
        self.states = _corrected(predicted, self._corrections(errors, seen), attitude)
        return np.where(lost, scores.min() - 100.0, scores)

    def _score(self, errors: np.ndarray, consensus: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The log density of (count, seen) errors under independent Student's t, up to a constant."""
        dissent = errors - consensus
        dissent *= dissent**2 > self._resolution**2 * variances
        return -0.5 * (TAIL + 1) * np.log1p((consensus + dissent) ** 2 / (TAIL * variances)).sum(axis=1)

    def predict(self, states: np.ndarray, parameters: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """(count, bodies, 13): where (steps, controls) take each row of `states`."""
        steps = len(controls)
        if steps not in self._batches:
            buffer = wp.zeros((1, *controls.shape), dtype=float, device=self._device)
            rows = np.arange(self._count)[:, None] * np.array([1, 0, 1])
            names = list(self._scene.uncertain)
            batch = RolloutBatch(self._simulator, self._start, buffer, self._parameters, names, rows, steps)
            self._batches[steps] = buffer, batch
        buffer, batch = self._batches[steps]
        upload(buffer, controls[None])
        upload(self._start, states)
        upload(self._parameters, parameters)
        batch.forward()
        return batch.states.numpy()[:, -1].copy()

    def _errors(
        self, states: np.ndarray, measurement: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Measurement minus state (0 where unseen), where it was seen, and the rotations to its attitude."""
        measurement = np.where(np.abs(measurement) < 1e6, measurement, np.nan).astype(np.float32)
        length = np.linalg.norm(measurement[:, QUATERNION], axis=1, keepdims=True)
        turned = length > 0.5
        target = np.where(turned, measurement[:, QUATERNION] / np.fmax(length, 0.5), states[0, :, QUATERNION])
        attitude = _rotation_to(target)
        turn = (states[..., QUATERNION].transpose(1, 0, 2) @ attitude).transpose(1, 0, 2)
        errors = np.empty((*states.shape[:2], 2, 6), np.float32)
        errors[..., 0, :3] = measurement[:, POSITION] - states[..., POSITION]
        errors[..., 0, 3:] = turn[..., :3] * np.copysign(np.float32(2), turn[..., 3:])
        errors[..., 1, :] = measurement[:, VELOCITY] - states[..., VELOCITY]
        seen = np.isfinite(errors[0]) & self._free
        seen[:, 0, 3:] &= turned
        return np.where(seen, errors, np.float32(0)), seen, attitude

    def _grow(self, velocity_variance: np.ndarray, duration: float) -> None:
        """Propagate each axis' 2 x 2 covariance, under an unexplained acceleration."""
        self._pose_variance = self._pose_variance + duration * (
            2 * self._covariance + duration * self._velocity_variance
        )
        self._covariance = self._covariance + duration * self._velocity_variance
        self._add_acceleration(velocity_variance, duration)

    def _add_acceleration(self, velocity_variance: np.ndarray, duration: float) -> None:
        self._pose_variance = self._pose_variance + velocity_variance * duration**2 / 3
        self._covariance = self._covariance + velocity_variance * duration / 2
        self._velocity_variance = self._velocity_variance + velocity_variance

    def _learn_model_error(self, excess: np.ndarray, seen: np.ndarray, duration: float) -> None:
        """Where the consensus missed by more than expected, trust the model less, now and for a while."""
        excess = np.maximum(excess, 0)
        missed = np.where(seen[:, 1], excess[:, 1], excess[:, 0] / duration**2)
        # A larger miss is a body that was put somewhere else, which says nothing of its velocity.
        missed = np.minimum(missed, (LARGEST_MISS * duration) ** 2)
        self._add_acceleration(missed, duration)
        self._pose_variance = self._pose_variance + excess[:, 0]
        self._model_error = MEMORY * self._model_error + 0.1 * (1 - MEMORY) * missed

    def _corrections(self, errors: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The Kalman update of every axis, and then as much more as keeps each copy on its leash."""
        a, b, c = self._pose_variance, self._covariance, self._velocity_variance
        pose_precision, velocity_precision = (seen / self._noise).transpose(1, 0, 2)
        determinant = a * c - b * b
        scale = (
            1
            + a * pose_precision
            + c * velocity_precision
            + determinant * pose_precision * velocity_precision
        )
        a, b, c = (
            (a + determinant * velocity_precision) / scale,
            b / scale,
            (c + determinant * pose_precision) / scale,
        )
        self._pose_variance, self._covariance, self._velocity_variance = a, b, c
        from_pose = (np.stack([a, b], axis=1) * pose_precision[:, None]).astype(np.float32)
        from_velocity = (np.stack([b, c], axis=1) * velocity_precision[:, None]).astype(np.float32)
        corrections = from_pose * errors[..., :1, :] + from_velocity * errors[..., 1:, :]
        leash = np.where(seen, LEASH * np.sqrt(self._noise), np.inf).astype(np.float32)
        return np.minimum(np.maximum(corrections, errors - leash), errors + leash)


def _noise_variances(scene: Scene) -> np.ndarray:
    """(bodies, 2, 6). For a velocity that is not measured, this is its uncertainty at the start."""
    noises = [scene.sensor.noise_of(name) for name in scene.body_names]
    sds = [[[n.position, n.orientation], [n.velocity or 0.0, n.angular_velocity or 0.0]] for n in noises]
    return np.repeat(sds, 3, axis=2) ** 2 + NOISE_FLOOR**2


def _average(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (weights.astype(np.float32) @ values.reshape(len(weights), -1)).reshape(values.shape[1:])


def _rotation_to(target: np.ndarray) -> np.ndarray:
    """(bodies, 4, 4) orthogonal matrices M such that q @ M is the quaternion target x conjugate(q)."""
    x, y, z, w = target.T
    return np.array([[-w, -z, y, x], [z, -w, -x, y], [-y, x, -w, z], [x, y, z, w]], np.float32).transpose(
        2, 0, 1
    )


def _corrected(states: np.ndarray, corrections: np.ndarray, attitude: np.ndarray) -> np.ndarray:
    """`states` moved by `corrections`."""
    moved = states.astype(np.float32)
    moved[..., POSITION] += corrections[..., 0, :3]
    moved[..., VELOCITY] += corrections[..., 1, :]
    turn = moved[..., QUATERNION].transpose(1, 0, 2) @ attitude
    turn[..., :3] -= corrections[..., 0, 3:].transpose(1, 0, 2) * np.copysign(np.float32(0.5), turn[..., 3:])
    turn /= np.sqrt(np.einsum("bni,bni->bn", turn, turn))[..., None]
    moved[..., QUATERNION] = (turn @ attitude.transpose(0, 2, 1)).transpose(1, 0, 2)
    return moved
