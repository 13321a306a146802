"""Hypotheses beyond the edges of the prior, which widen it if they explain the measurements better."""

import warnings

import numpy as np
import warp as wp

from svdro_warp.belief import stein
from svdro_warp.belief.priors import Prior
from svdro_warp.estimation import MeasurementWarning
from svdro_warp.physics.launches import Step, record, upload
from svdro_warp.scene.edit import lower_bound

SCOUTED = (".friction", ".mass")  # errors of the model pass for any other, such as a centre of mass
EVIDENCE, ALLOWANCE = 8.0, 0.2  # nats: in all, and what each measurement may give by chance
MOST = 3.0  # nats from any one measurement: in an impact, the model's error alone can give far more
AT_THE_EDGE = 1.0  # standard deviations of the prior, by which the belief must have gone the same way
WIDENING, SHRINKING = 0.5, 0.25  # of a range; and the least that a positive edge keeps of its value


@wp.kernel(enable_backward=False)
def _place(columns: wp.array[int], values: wp.array[float], parameters: wp.array2d[float]) -> None:
    k = wp.tid()
    parameters[parameters.shape[0] - values.shape[0] + k, columns[k]] = values[k]


class Scouts:
    """Two for each friction and mass: the belief's centre, with that one below and above its range."""

    def __init__(self, prior: Prior, kinds: tuple[str, ...]) -> None:
        assert prior.marginals is not None
        self._names, self._marginals = prior.names, prior.marginals
        self._written = rows = prior.marginals.numpy().copy()
        ranges = np.flatnonzero(
            (rows["kind"] != stein.NORMAL) & [name.endswith(kinds) for name in prior.names]
        )
        self.columns, self._sides = np.repeat(ranges, 2), np.tile([-1, 1], len(ranges))
        self._leads = np.zeros(len(self.columns))
        self._values = wp.zeros(len(self.columns), dtype=float, device=self._marginals.device)
        self.reset()

    def placing(self, parameters: wp.array) -> Step:
        """The launch that takes the last rows of `parameters` beyond their ranges."""
        columns = wp.array(self.columns, dtype=int, device=parameters.device)
        return record(_place, len(columns), columns, self._values, parameters, device=parameters.device)

    def reset(self) -> None:
        self._use(self._written.copy())

    def judge(self, leads: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """A CUSUM test of their log likelihoods, less the belief's. Returns those at zero."""
        self._leads = np.maximum(self._leads + np.minimum(leads, MOST) - ALLOWANCE, 0.0)
        proven = (self._leads > EVIDENCE) & (self._sides * centre[self.columns] > AT_THE_EDGE)
        if proven.any():
            best, rows = np.argmax(self._leads * proven), self._marginals.numpy().copy()
            column = self.columns[best]
            edge, side = ("b", "above") if self._sides[best] > 0 else ("a", "below")
            message = (
                f"The measurements put {self._names[column]} {side} {rows[edge][column]:.3g}, where its "
                f"prior ends. It now reaches to {self._widened[best]:.3g}. Widen it under `uncertain`."
            )
            rows[edge][column] = self._widened[best]
            self._use(rows)
            warnings.warn(message, MeasurementWarning, stacklevel=2)
        return self._leads == 0

    def _use(self, rows: np.ndarray) -> None:
        self._marginals.assign(rows)
        low, high, upper = (rows[key][self.columns] for key in ("a", "b", "upper"))
        least = np.where([lower_bound(self._names[k]) < 0 for k in self.columns], -np.inf, SHRINKING * low)
        edges = np.where(self._sides > 0, high, low)
        self._widened = (edges + WIDENING * self._sides * (high - low)).clip(least, upper)
        self._leads = np.zeros(len(edges))
        upload(self._values, (edges + self._widened) / 2)
