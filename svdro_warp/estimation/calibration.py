"""A camera's errors of place, tilt and clock, learned from where the model expects a body."""

import math

import numpy as np

from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.geometry.rotations import rotation_matrix, turned
from svdro_warp.scene.model import Body

PLACE, TILT, CLOCK = 3e-3, 0.02, 0.017  # m, rad and s: the standard deviations of a rough calibration
# The errors: the height, its slopes along x and y, the tilts about x and y, and how late the stamps are.
PRIOR = np.diag(np.array([2 * PLACE, TILT, TILT, TILT, TILT, CLOCK]) ** -2)
GATE = 4.0  # standard deviations, beyond which a body is not where the model has it
MODEL_ERROR = np.array([1e-3, 1e-3, 3e-4, 2e-3, 2e-3])  # m and rad, of x, y, z and the two tilts
MEMORY = 0.998  # of the evidence, per frame


class Calibration:
    """The second stage of a two-stage Kalman filter (Friedland 1969), for one body.

    A support fixes the body's height and tilt, so what is left in those is the camera's. A late stamp shows
    as a lag in proportion to the speed. An offset along the support does not show, and stays uncertain.
    """

    def __init__(self, body: Body) -> None:
        self._body = body
        self._errors, self._covariance = np.zeros(6), np.linalg.inv(PRIOR)
        self._information, self._evidence = np.zeros((6, 6)), np.zeros(6)
        self._noise = np.zeros(5)
        self._lever, self._place = 0.0, np.zeros(2)
        # What the state filter has taken in, along x and y: of each second of lateness, and of its cure.
        self._absorbed = np.zeros((2, 2))

    def learn(self, seen: np.ndarray, expected: np.ndarray, variances: np.ndarray, noise: np.ndarray) -> None:
        """From a pose, the 13 numbers that the filter expected, and its variances of x, y, z, roll, pitch."""
        if not self._noise.any():
            self._place = np.nan_to_num(expected[:2])
            self._lever = -bounds(self._body.shapes, expected[3:7])[0, 2]
        noises = np.repeat(noise, [3, 2]) ** 2 + MODEL_ERROR**2
        # Evidence that was weighed by too small a noise counts for that much less.
        kept = MEMORY * min((self._noise / noises).min(), 1.0)
        self._noise, velocity = noises, expected[7:9]
        with np.errstate(all="ignore"):
            up = rotation_matrix(seen[3:7]) @ rotation_matrix(expected[3:7])[2]
        effects = self._effects(expected)
        misses = np.append(seen[:3] - expected[:3], [-up[1], up[0]])
        misses[:2] -= effects[:2] @ self._errors + self._absorbed[1]
        effects[:2], effects[:2, 5] = 0.0, -velocity - self._absorbed[0]
        totals = noises + variances
        spreads = totals + np.einsum("ij,jk,ik->i", effects, self._covariance, effects)
        used = (misses - effects @ self._errors) ** 2 < GATE**2 * spreads
        used[2:] &= not np.hypot(*up[:2]) > 0.5 and not up[2] < 0  # it stands on another side
        weighted = effects[used].T / totals[used]
        self._information = kept * self._information + weighted @ effects[used]
        self._evidence = kept * self._evidence + weighted @ misses[used]
        self._covariance = np.linalg.inv(PRIOR + self._information)
        self._errors = self._covariance @ self._evidence
        gains = 1 - noises[:2] / totals[:2]
        self._absorbed += gains * (-np.outer([1, self._errors[5]], velocity) - self._absorbed)

    @property
    def lateness(self) -> float:
        """Seconds from taking a frame to its stamp."""
        return float(self._errors[5])

    def corrected(self, seen: np.ndarray) -> np.ndarray:
        """A measurement without the errors of place and tilt."""
        errors, result = self._effects(seen) @ self._errors, seen.copy()
        result[:3] -= errors[:3]
        with np.errstate(all="ignore"):
            result[3:7] = turned(seen[3:7], -np.append(errors[3:], 0.0))
        return result

    def left(self, velocity: np.ndarray) -> np.ndarray:
        """The variances that the errors still add to the position of a body at this velocity."""
        return np.array([PLACE**2, PLACE**2, 0.0]) + self._covariance[5, 5] * velocity**2

    def _effects(self, state: np.ndarray) -> np.ndarray:
        """(5, 6): of each error on x, y, z and the tilts, at rest. A camera is calibrated at the support."""
        effects = np.zeros((5, 6))
        effects[2, :3] = 1.0, *(x if math.isfinite(x) else 0.0 for x in state[:2] - self._place)
        effects[[0, 1, 3, 4], [4, 3, 3, 4]] = self._lever, -self._lever, 1.0, 1.0
        return effects
