"""Projected gradient descent, with the candidates as a parallel line search."""

from typing import Any

import numpy as np

from svdro_warp.control.optimizers.protocols import Objective
from svdro_warp.control.optimizers.sampling import PredictiveSampling
from svdro_warp.control.spline import Spline
from svdro_warp.physics.launches import download, upload

GOLDEN_RATIO = 0.618034


class GradientDescent(PredictiveSampling):
    """Keep the best step down the gradient, from a tenth of the smallest `noise` to twice the largest.

    Only the gradient's direction is used. Where it has none, the round is one of `PredictiveSampling`.
    A quarter of the candidates always stay random, since a force that friction holds has no slope.
    It reads back.
    """

    _LINE_SHARE = 0.75  # of the candidates

    def __init__(self, objective: Objective, spline: Spline, **options: Any) -> None:
        super().__init__(objective, spline, **options)
        self._history = self._zeros(2, *self.plan.shape)  # the plans of one and of two rounds ago
        self.reset()

    def reset(self, initial: np.ndarray | None = None) -> None:
        super().reset(initial)
        upload(self._history, download(self.plan))
        self._rng = np.random.default_rng(self._noise.seed)

    def shift(self, steps: int) -> None:
        super().shift(steps)
        self._spline.shift(self._history, steps)

    def _sample(self) -> None:
        # The gradient comes first, in case the objective uses its candidates to find it.
        slopes, plan = self._objective.gradient(self.plan).numpy().copy(), download(self.plan)
        slopes[~np.isfinite(slopes) | ((np.abs(plan) >= 1) & (np.sign(slopes) == -np.sign(plan)))] = 0.0
        history = download(self._history).copy()
        upload(self._history, np.array([plan, history[0]]))
        super()._sample()
        if slopes.any():  # out of contact the gradient vanishes, and the random candidates stay
            self._search_line(plan, -slopes / np.abs(slopes).max(), plan - history)

    def _search_line(self, plan: np.ndarray, downhill: np.ndarray, ways_come: np.ndarray) -> None:
        own = 1 + np.arange(max(round(self._LINE_SHARE * (self._samples - 1)), 1))
        # Any leading part of this sequence covers the range evenly, whatever a proposer overwrites.
        rungs = (own * GOLDEN_RATIO + 0.1 * self._rng.random(len(own))) % 1
        shortest, longest = 0.1 * self._noise.smallest, 2 * self._noise.largest
        moves = np.multiply.outer(shortest * (longest / shortest) ** rungs, downhill)
        # Two candidates in three add momentum, which follows a narrow valley where the gradient zigzags.
        momenta = np.array([np.zeros_like(plan), *ways_come])[own % 3]
        moves += self._rng.uniform(0, 1.5, (len(own), 1, 1)) * momenta
        candidates = download(self._objective.candidates)
        candidates[own] = (plan + moves).clip(-1, 1)
        upload(self._objective.candidates, candidates)


class Refined(GradientDescent):
    """A window's first round finds the best sample, and its other rounds take gradient steps from there.

    Those rounds leave half the candidates random. With one round to a window, the two kinds alternate.
    """

    _LINE_SHARE = 0.5

    def reset(self, initial: np.ndarray | None = None) -> None:
        super().reset(initial)
        self._rounds = 0  # since the last one that only sampled, and counting it

    def shift(self, steps: int) -> None:
        super().shift(steps)
        if self._rounds > 1:
            self._rounds = 0

    def _sample(self) -> None:
        if self._rounds == 0:
            self._draw()
        else:
            super()._sample()
        self._rounds += 1
