"""Notices when a controller is getting nowhere."""

import math

WINDOWS = 8
PROGRESS = 0.03  # the fraction by which a new low must be lower
REFUSALS = 100  # of plans by the check, with no new low, after which the way is too risky


class StallWatch:
    """A stall is a stretch of windows in which the plan's cost reaches no new low."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._best, self._refusals = math.inf, 0
        self.wait(0)

    def wait(self, windows: int) -> None:
        """Look away for so many windows, and then count from the cost as it is."""
        self._lowest, self._windows = math.inf, -windows

    @property
    def held_back(self) -> bool:
        """Whether it is the check that has long kept it from any progress."""
        return self._refusals >= REFUSALS

    def update(self, cost: float, refusals: int = 0) -> bool:
        """Take in a plan, and the check's `refusals` on the way to it. Returns whether it has stalled."""
        self._windows += 1
        self._refusals += refusals
        if self._windows > 0 and cost < (1 - PROGRESS) * self._lowest:
            self._lowest, self._windows = cost, 0
        if not refusals and cost < (1 - PROGRESS) * self._best:
            self._best, self._refusals = cost, 0
        return self._windows >= WINDOWS
