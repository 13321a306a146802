"""Probing: planning for a while as if one hypothesis were true, so that the motion tests it."""

from collections.abc import Callable

import numpy as np
import warp as wp

from svdro_warp.belief.particles import ParticleManager

WINDOWS = 10
SPREAD = 0.1  # of the posterior's


class Probe:
    """Gathers a belief's particles on one hypothesis that the measurements still allow, and then lets go.

    A belief that nothing can move leads to plans that try nothing, and so is never refuted. A plan that
    trusts one hypothesis either works or refutes it. `choose` gives it, in the particles' own coordinates.

    Attributes:
        information: (1,), what recent windows taught, in nats per window. Below about 0.01, it is nothing.
    """

    def __init__(
        self, manager: ParticleManager, choose: Callable[[], np.ndarray], information: wp.array
    ) -> None:
        self._manager, self._choose, self.information = manager, choose, information
        self._windows_left = 0

    @property
    def active(self) -> bool:
        return self._windows_left > 0

    def start(self) -> None:
        """Gather the particles from the next window on. This reads back."""
        self._manager.focus(self._choose(), SPREAD)
        self._windows_left = WINDOWS + 1

    __call__ = start

    def reset(self) -> None:
        self._manager.focus()
        self._windows_left = 0

    def count_window(self) -> None:
        if self.active:
            self._windows_left -= 1
            if not self.active:
                self._manager.focus()
            self._manager.publish()
