"""Probing: planning for a while as if one hypothesis were true, so that the motion tests it."""

from collections.abc import Callable

import numpy as np

from svdro_warp.belief.cloud import HypothesisCloud

WINDOWS = 10
LEARNING_NOTHING = 0.05  # nats per window
SPREAD = 0.1  # of the particles' own


class Probe:
    """One hypothesis that the measurements still allow, which `choose` gives, and for how long it is trusted.

    A belief that nothing can move leads to plans that try nothing, and so is never refuted. A plan that
    trusts one hypothesis either works or refutes it.
    """

    def __init__(self, choose: Callable[[], np.ndarray], cloud: HypothesisCloud | None) -> None:
        self._choose, self._cloud = choose, cloud
        self.reset()

    @property
    def active(self) -> bool:
        return self._windows_left > 0

    @property
    def would_help(self) -> bool:
        """Whether nothing is being tried, and nothing learned."""
        return not self.active and (self._cloud is None or self._cloud.information < LEARNING_NOTHING)

    def reset(self) -> None:
        self._windows_left = 0

    def start(self) -> None:
        """From the next window on. This reads back."""
        self._hypothesis, self._windows_left = self._choose(), WINDOWS + 1

    def count_windows(self, count: int) -> None:
        self._windows_left -= count

    def gathered(self, parameters: np.ndarray) -> np.ndarray:
        """(rows, uncertain) parameter sets, drawn together on the hypothesis while it is trusted."""
        return self._hypothesis + SPREAD * (parameters - self._hypothesis) if self.active else parameters
