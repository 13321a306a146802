"""What an optimizer is given, and what it provides. Plans are (knots, U), normalised to [-1, 1]."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import warp as wp

# (plan, candidates): may overwrite the last half of the candidates, and make all of them feasible.
Propose = Callable[[wp.array, wp.array], None]


class Objective(Protocol):
    """The risk of a batch of plans. Its two arrays are allocated once.

    It may also have a `find_best`: a cheaper `evaluate`, which gives +inf to candidates unlikely to win.
    """

    candidates: wp.array3d[float]  # (samples, knots, U)
    values: wp.array[float]  # (samples,), +inf where a rollout went non-finite

    def evaluate(self) -> None:
        """Fill `values` from `candidates`."""

    def gradient(self, plan: wp.array2d[float]) -> wp.array2d[float]:
        """d risk / d plan. It may be huge or non-finite."""


class Optimizer(Protocol):
    """Keeps a plan, which is always finite and within [-1, 1], and is changed in place."""

    plan: wp.array2d[float]

    def reset(self, initial: np.ndarray | None = None) -> None:
        """Start again, random numbers included, from `initial` or from zeros."""

    def shift(self, steps: int) -> None:
        """Drop the controls of the steps that have elapsed."""

    def improve(self) -> None:
        """One round, with one evaluation of the candidates. Candidate 0 is the plan as it stood."""
