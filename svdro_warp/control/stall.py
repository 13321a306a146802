"""Notices when a controller is getting nowhere."""

import math


class StallWatch:
    """A stall is a stretch of windows in which the plan's cost reaches no new low."""

    WINDOWS = 8
    PROGRESS = 0.03  # the fraction by which a new low must be lower

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lowest, self._windows = math.inf, 0

    def stalled(self, cost: float) -> bool:
        """Take in the cost of one more plan."""
        self._windows += 1
        if cost < (1 - self.PROGRESS) * self._lowest:
            self._lowest, self._windows = cost, 0
        return self._windows >= self.WINDOWS
