"""Notices when a controller is getting nowhere."""

import math

WINDOWS = 8
PROGRESS = 0.03  # the fraction by which a new low must be lower
REFUSALS = 100  # of plans by the check, with no new low, after which the way is too risky
HOPELESS = 40  # windows with no new low, and no better candidate under any particle


class StallWatch:
    """A stall is a stretch of windows in which the plan's cost reaches no new low.

    Attributes:
        deterred: set it if the failures are why it is `hopeless`. It holds for as long as that does.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._best, self._refusals, self._barren, self.deterred = math.inf, 0, 0, False
        self.wait(0)

    def wait(self, windows: int) -> None:
        """Look away for so many windows, and then count from the cost as it is."""
        self._lowest, self._windows = math.inf, -windows

    @property
    def held_back(self) -> bool:
        """Whether it is the risk of a failure that has long kept it from any progress."""
        return self.deterred or self._refusals >= REFUSALS

    @property
    def hopeless(self) -> bool:
        return self._barren >= HOPELESS

    def update(self, cost: float, refusals: int = 0, barren: bool = False) -> bool:
        """Take in a plan, the check's `refusals` on the way to it, and whether no candidate was much better.

        Returns whether it has stalled.
        """
        self._windows += 1
        self._refusals += refusals
        self._barren = self._barren + 1 if barren else 0
        if self._windows > 0 and cost < (1 - PROGRESS) * self._lowest:
            self._lowest, self._windows = cost, 0
        if not refusals and cost < (1 - PROGRESS) * self._best:
            self._best, self._refusals, self._barren = cost, 0, 0
        self.deterred &= self.hopeless
        return self._windows >= WINDOWS
