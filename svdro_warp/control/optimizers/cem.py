"""The cross-entropy method, executing the best candidate as in Pinneri et al. 2020."""

import math
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control.optimizers.protocols import Objective
from svdro_warp.control.optimizers.sampling import PredictiveSampling
from svdro_warp.control.spline import Spline
from svdro_warp.physics.launches import copy, download, upload

EXPLORER_PERIOD = 3
DISTANT_MEAN_SQUARE = 2.0  # in variances; the distribution's own samples have 1
VARIANCE_RATE = 0.5


class CEM(PredictiveSampling):
    """Sample with a mean and a deviation for each entry, refitted to the best `elite_fraction` each round.

    The deviations stay within `noise`. The other options are those of `PredictiveSampling`. It reads back.
    """

    _KEEPS_ONLY_THE_BEST = False

    def __init__(
        self, objective: Objective, spline: Spline, *, elite_fraction: float = 0.125, **options: Any
    ) -> None:
        super().__init__(objective, spline, **options)
        self._elites, self._mean = math.ceil(elite_fraction * self._samples), wp.zeros_like(self.plan)
        self.reset()

    def reset(self, initial: np.ndarray | None = None) -> None:
        super().reset(initial)
        copy(self._mean, self.plan)
        self._rng = np.random.default_rng(self._noise.seed)
        self._deviation = np.full(self.plan.shape, max(0.5 * self._noise.largest, self._noise.smallest))

    def shift(self, steps: int) -> None:
        super().shift(steps)
        self._spline.shift(self._mean, steps)

    def _sample(self) -> None:
        """The problem moves between windows, so some stay perturbations of the plan: they widen it again."""
        super()._sample()
        candidates = download(self._objective.candidates)
        own = [i for i in range(1, self._samples) if i % EXPLORER_PERIOD != 1]
        offsets = self._deviation * self._rng.standard_normal(candidates[own].shape)
        offsets[:1] = 0.0
        candidates[own] = (download(self._mean) + offsets).clip(-1, 1)
        upload(self._objective.candidates, candidates)

    def _update(self) -> None:
        super()._update()
        values, mean = download(self._objective.values), download(self._mean)
        ranked = np.argsort(values, kind="stable")
        elites = download(self._objective.candidates)[ranked[np.isfinite(values[ranked])][: self._elites]]
        if not len(elites):
            return
        # The variance is taken about the old mean, so it does not collapse while the mean is travelling.
        squares = ((elites - mean) ** 2).mean(axis=0)
        variance = (1 - VARIANCE_RATE) * self._deviation**2 + VARIANCE_RATE * squares
        self._deviation = np.sqrt(variance).clip(self._noise.smallest, self._noise.largest)
        mean = elites.mean(axis=0)
        # A best candidate that the distribution could not have drawn is in another basin: move there.
        distant = np.mean(((elites[0] - mean) / self._deviation) ** 2) > DISTANT_MEAN_SQUARE
        upload(self._mean, elites[0] if distant else mean)
