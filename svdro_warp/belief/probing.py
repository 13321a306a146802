"""Probing: planning for a while as if one hypothesis were true, so that the motion tests it."""

from collections.abc import Callable

import numpy as np
import warp as wp

SPREAD = 0.1  # of the particles' own


class Probe:
    """One hypothesis that the measurements still allow, which `choose` gives, and for how long it is trusted.

    A belief that nothing can move leads to plans that try nothing, and so is never refuted. A plan that
    trusts one hypothesis either works or refutes it.

    Attributes:
        information: (1,), what recent windows taught, in nats per window.
    """

    WINDOWS = 10
    LEARNING_NOTHING = 0.05  # nats per window

    def __init__(self, choose: Callable[[], np.ndarray], information: wp.array) -> None:
        self._choose, self.information = choose, information
        self.reset()

    @property
    def active(self) -> bool:
        return self._windows_left > 0

    def reset(self) -> None:
        self._windows_left = 0

    def start(self) -> None:
        """From the next window on. This reads back."""
        self._hypothesis, self._windows_left = self._choose(), self.WINDOWS + 1

    def count_window(self) -> None:
        self._windows_left -= self.active

    def gathered(self, parameters: np.ndarray) -> np.ndarray:
        """(rows, uncertain) parameter sets, drawn together on the hypothesis while it is trusted."""
        return self._hypothesis + SPREAD * (parameters - self._hypothesis) if self.active else parameters
