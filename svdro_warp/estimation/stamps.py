"""Whether a body's time stamps can be believed, and whether it has been out of sight for too long."""

import math
import statistics
from collections import deque

from svdro_warp.scene.model import Body, Scene

EARLY = 0.05  # s by which a stamp may be ahead of its time, as that of a clock that is a little off
LEAP = 0.1  # s younger than frames have lately been
BACK = 0.25  # s before the newest stamp; frames overtake each other by less
OLDEST = 2.0  # s, beyond the scene's delay and latency
LASTING = 2.0  # s, after which a clock that jumped is taken to stay there
PATIENCE, RIDING_PATIENCE = 0.3, 1.2  # s without a pose, beyond two frames' time


class Stamps:
    """One body's. Times are in seconds, and a frame's *age* is how far its stamp is before the present.

    Attributes:
        misplaced: how far the last stamp was after the present, if it cannot be right.
    """

    def __init__(self, scene: Scene, body: Body, carried: bool) -> None:
        noise, goals = scene.sensor.noise_of(body.name), scene.task.goals if scene.task else ()
        # A load that only rides along needs no watching: plans are checked under all that it might do.
        rides = carried and all(goal.relative_to is None for goal in goals)
        self._patience = math.inf if body.drive else RIDING_PATIENCE if rides else PATIENCE
        self._stated_age, self._period = scene.sensor.delay + noise.latency, 1 / (noise.rate or math.inf)
        self._ages: deque[float] = deque(maxlen=30)
        self._gaps = deque([self._period], maxlen=5)
        self._jumped: list[tuple[float, float]] = []  # the present and the age, of each frame since a jump
        self._shift, self._newest, self._seen_at = 0.0, -math.inf, math.inf
        self.misplaced: float | None = None

    def correction(self, stamp: float, present: float) -> float | None:
        """What to add to a stamp, or None if its frame is of no use."""
        stamp += self._shift
        age, usual = present - stamp, min(self._ages, default=0.0)
        jumped = age < max(min(usual - LEAP, self._stated_age - EARLY), -EARLY) or stamp < self._newest - BACK
        self.misplaced = -age if jumped or age > self._stated_age + OLDEST else None
        if not jumped:
            self._jumped.clear()
            self._ages.append(age)
            self._newest = max(self._newest, stamp)
            return self._shift
        if self._ages:
            self._jumped.append((present, age))
            ages = [age for _, age in self._jumped]
            if max(ages) - min(ages) > 2 * BACK:
                del self._jumped[:-1]
            elif present - self._jumped[0][0] > LASTING:
                self._shift += min(ages) - usual
                self._jumped.clear()
        return None

    def note_sighting(self, present: float) -> None:
        """The last stamp came with a pose that shows where the body is."""
        if self._seen_at < present:
            self._gaps.append(present - self._seen_at)
        self._seen_at = present if self.misplaced is None else min(self._seen_at, self._newest)

    def is_overdue(self, present: float) -> bool:
        return present - self._seen_at > self._patience + 2 * statistics.median_low(self._gaps)
