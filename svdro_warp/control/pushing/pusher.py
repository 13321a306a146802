"""Takes one object along its route: choose a stroke, travel to it while refining it, make it, take stock."""

import numpy as np

from svdro_warp.control.pushing.agenda import SETTLED, UNSETTLED
from svdro_warp.control.pushing.footprints import as_pairs, to_world
from svdro_warp.control.pushing.search import Choice, Search
from svdro_warp.control.pushing.steering import VARIANTS, Steering, reluctance, variants_of
from svdro_warp.control.pushing.tabletop import ON_ANOTHER_SIDE
from svdro_warp.control.pushing.travel import Passage, back_off

_HELD_BACK = 0.5  # s for which the finger may stand still, before its stroke counts as refused
_LOOK_AGAIN = 2.0  # s between searches, while nothing changes
_STALLS = 3  # strokes in a row that the object does not yield to, before it is too heavy
_FRUITLESS = 6  # strokes in a row that bring it no nearer, before its way is doubted


class Pusher:
    """`lag` is the time from something happening to the finger's answer.

    Attributes:
        choice: the stroke in hand.
        finished: the object has stayed at its target, or its route should be thought out again.
        stumped: that is because its strokes bring it no nearer.
        failure: why it cannot get there.
    """

    def __init__(self, search: Search, rng: np.random.Generator, dt: float, window: int, lag: float) -> None:
        self._window, self._moved = window, (0.0, np.full(3, np.inf))
        self.search, self._rng, self._dt, self._lag = search, rng, dt, lag
        self._model, self._table = search.model, search.route.table
        self.choice: Choice | None = None
        self.steering: Steering | None = None
        self.finished, self.stumped, self.strokes_made = False, False, 0
        self.failure: str | None = None
        self._searched, self._search_due, self._refine_next = (-np.inf, self.pose), 0.0, True
        self._settled_since: float | None = None
        self._least, self._stalls, self._fruitless = search.times_to_go(self.pose[None, :3])[0], 0, 0
        self._given_up_at: np.ndarray | None = None

    @property
    def pose(self) -> np.ndarray:
        return self._table.poses[self._model.item.index]

    def commands(self, set_point: np.ndarray, time: float, steps: int) -> np.ndarray:
        """(steps, 3): the finger's velocities from its set point (13,) on."""
        has_moved = np.abs(set_point[:3] - self._moved[1]).max() > 0.05 * self._table.finger.standoff
        if self.choice is None or has_moved:
            self._moved = time, set_point[:3]
        elif time - self._moved[0] > _HELD_BACK:  # by a cost or by the check
            self._take_stock(self.choice.stroke, stalled=False)
        if self.steering is None:
            self._deliberate(set_point, time)
            if self.choice is None:
                return back_off(self._table, steps)
            entry = to_world(self.pose, self.choice.entry)
            if not self._is_lined_up(set_point, entry, self.choice.stroke[2] + self.pose[2]):
                return self._passage.commands(set_point, entry, steps, self._dt)
            self.steering = Steering(self.search, self.choice, self.pose, self._dt, self._window, self._lag)
        commands = self.steering.commands(set_point, self.pose, steps, self._rng)
        self.choice = self.steering.choice
        if self.steering.ended:
            self._take_stock(self.steering.planned, stalled=self.steering.stalled)
        return commands

    def _deliberate(self, set_point: np.ndarray, time: float) -> None:
        """One piece of work on `choice`."""
        item, noticeable = self._model.item, 1.5 * self._table.finger.standoff
        if self._given_up_at is not None:
            self.finished = item.shift(self.pose, self._given_up_at) > 2 * noticeable
            return
        if self.pose[3] > ON_ANOTHER_SIDE:  # stand clear, until it has fallen one way or the other
            self.choice, self._search_due = None, 0.0
            return
        bound = SETTLED if self._settled_since is None else UNSETTLED
        if self.search.route.target.error(self.pose) < bound:
            self._settled_since = time if self._settled_since is None else self._settled_since
            self.finished, self.choice = time - self._settled_since >= self._lag, None
            self._search_due, self.failure = 0.0, None
            return
        self._settled_since = None
        searched_at, searched_pose = self._searched
        if time >= self._search_due or (
            time - searched_at > 0.1 and item.shift(self.pose, searched_pose) > noticeable
        ):
            # The first search after a stroke cannot yet have seen how that ended.
            self._search_due = time + (self._lag if self.choice is None else _LOOK_AGAIN)
            self._searched = time, self.pose
            self._passage = Passage(self._table, set_point[:3], item.push_height)
            self.choice = self.search.anywhere(self.pose, self._passage, self.choice)
            self.failure = self._cause("out_of_reach") if self.choice is None else None
        elif self.choice is not None:
            far = abs(to_world(self.pose, self.choice.entry) - complex(*set_point[:2])) > noticeable
            if far and self._refine_next:
                self._refine(self.choice)
            else:
                self._model.refresh(2 * VARIANTS)
            self._refine_next = not self._refine_next

    def _refine(self, choice: Choice) -> None:
        """Try strokes near the chosen one, while there is time to change to them."""
        model, margin = self._model, self._table.finger.margin
        strokes = variants_of(choice.stroke, model, self._rng)
        aside = self._rng.normal(0, 0.05 * model.item.reach, VARIANTS - 1)
        strokes[1:, :2] += as_pairs(1j * np.exp(1j * choice.stroke[2]) * aside)
        variants = model.roll(model.touching(strokes))
        entries = to_world(self.pose, np.nan_to_num(variants.entries))
        usable = np.isfinite(variants.entries) & (self.search.route.solids(entries) > 0.8 * margin)
        extra = np.where(usable, reluctance(self.search), np.inf)
        best = self.search.near(self.pose, choice, variants, extra)
        if best is None:
            self._search_due = min(self._search_due, self._searched[0] + self._lag)
        else:
            self.choice = best

    def _is_lined_up(self, set_point: np.ndarray, entry: complex, heading: float) -> bool:
        finger, item = self._table.finger, self._model.item
        back = np.exp(-1j * heading)
        offset, velocity = back * (complex(*set_point[:2]) - entry), back * complex(*set_point[7:9])
        at_rest = offset.imag + velocity.imag * abs(velocity.imag) / (2 * finger.acceleration)
        low = set_point[2] < item.push_height + 0.7 * min(finger.radius, finger.standoff, item.com_height)
        return low and max(abs(offset.imag), abs(at_rest), abs(offset.real) / 4) < finger.standoff / 4

    def _take_stock(self, stroke: np.ndarray, *, stalled: bool) -> None:
        search, self.strokes_made = self.search, self.strokes_made + 1
        first_pose = self.steering.first_pose if self.steering else self.pose
        self.choice, self.steering, self._search_due = None, None, 0.0
        to_go = search.times_to_go(self.pose[None, :3])[0]
        if to_go < self._least - 0.1 * search.route.course.stroke_time and not stalled:
            self._least, self._fruitless = to_go, 0
            search.encourage()
        else:
            self._fruitless += 1
            search.discourage(stroke)
        unmoved = self._model.item.shift(first_pose, self.pose) < 3 * self._table.finger.standoff
        self._stalls = self._stalls + 1 if stalled and unmoved else 0
        if self._stalls >= _STALLS:
            self.failure, self._given_up_at = self._cause("too_heavy"), self.pose
        elif self._fruitless >= _FRUITLESS and search.route.is_stranded(self.pose):
            self.failure, self._given_up_at = self._cause("out_of_reach"), self.pose
        else:
            self.finished = self.stumped = self._fruitless >= _FRUITLESS

    def _cause(self, in_the_open: str) -> str:
        return "no_way_through" if self._table.is_against_an_obstacle(self._model.item) else in_the_open
