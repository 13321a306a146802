"""Searches for a poke while the fingers travel to the best so far, and then makes it and steers it."""

import math
from itertools import combinations

import numpy as np

from svdro_warp.control.pushing.doubts import ROWS
from svdro_warp.control.pushing.draws import aimed, levered, scattered, varied
from svdro_warp.control.pushing.pokes import FRAME, KNOT, ROLLOUTS, PokeModel, Pokes
from svdro_warp.control.pushing.prospects import LOST, Prospects
from svdro_warp.control.pushing.travel import Passage, back_off, resampled, straight_to
from svdro_warp.physics.launches import download
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.vectors import no_longer_than, unit
from svdro_warp.scene.goals import SAME_SIDE

_JUDGED, _KEPT = ROLLOUTS // ROWS, 4  # pokes that a window judges under every row, and keeps
_DRAWN, _ROUND = 3, 9  # windows of new pokes, in a round of so many. The others vary the best
_WORTHWHILE = 2.0  # s that a poke must save, or there is a second round
_LEAD, _LONGEST_TRAVEL, _LONGEST_WAIT = 1.4, 6.0, 0.6  # s
_CATCHING = 0.06  # s
_RESOLVE = 0.05  # of its price must be saved to change a poke that tips, where the estimate is poor
_AT_REST = 0.02  # m/s
_IDLE = 4.0  # s: the price of a poke that moves nothing, and so only puts the choice off
_PATIENCE = 20  # pokes with no new best; one that moves nothing, or can tilt nothing, counts for five
_LAST_POKES, _LAST_SECONDS = 4, 13.0  # that are kept to bring it near, if it will not turn over
_WEAR = 0.6  # s for each poke from a spot that has brought no new best
_RECALLED = 10  # earlier beliefs
_MOST_GRIP = 1.7  # times the floor's believed friction
_PRACTICES = 3  # strikes within reach, to learn the friction


class Poker:
    """Pokes one body until it lies on its goal's side or, if it is to `place` it too, is at its goal.

    Attributes:
        busy: whether a poke is under way, or its body has yet to come to rest.
        failure: why it gave up, if it has.
    """

    def __init__(
        self, model: PokeModel, goal: Goal, rng: np.random.Generator, lag: float, *, place: bool
    ) -> None:
        self.model, self._table, self._rng, self._lag = model, model.table, rng, lag
        self.prospects = Prospects(model, goal, place=place)
        self._lowest, self._fruitless, self._practices = np.inf, 0.0, 0
        self._before: np.ndarray | None = None  # the body's pose at the last poke
        self.failure: str | None = None
        self._beliefs: list[np.ndarray] = []
        self._grip, self._worn = 1.0, np.zeros(len(model.spots))
        self._windows, self._began, self.busy = 0, 0.0, False

    @property
    def has_begun(self) -> bool:
        """A search, or a poke."""
        return self.busy or self._windows > 0

    def aim_at(self, goal: Goal) -> None:
        """A goal that moves a little is followed, even by a poke under way."""
        before, self.prospects.goal = self.prospects.goal, goal
        alike = before.model_copy(update={"position": goal.position}) == goal
        if not alike or math.dist(before.position[:2], goal.position[:2]) > goal.tolerance.position:
            self._windows, self._lowest, self._fruitless = 0, np.inf, 0
            self.prospects.forget()

    def commands(self, estimate: np.ndarray, time: float, steps: int) -> np.ndarray:
        """(fingers, steps, 3) velocities. In the `estimate`, the fingers are where they were seen."""
        table = self._table
        if not self.busy:
            if not self.failure:
                self._deliberate(time)
            if self.failure or not self._windows:
                return np.array([back_off(table.seen_by(finger), steps) for finger in table.fingers])
            if (travel := self._travel(time, steps)) is not None:
                return travel
            self._begin(time)
        return self._make(estimate, time - self._began, steps)

    def _deliberate(self, time: float) -> None:
        """A body that moves is met at the time `_due`, and one at rest as soon as the fingers are there."""
        model, table, index = self.model, self._table, self.model.index
        self._moving = bool(self.prospects.speeds(table.state) > _AT_REST)
        if not self._windows:
            self._since, self._due = time, time + _LEAD
            self._choose_rows()
        self._due = self._due if time < self._due + 0.1 else time + _LEAD / 2
        state = model.coasted(self._moving * (self._due - time))
        state[:, 7:] *= self.prospects.speeds(state) > _AT_REST
        self._moving = self._moving and (time < self._due - self._lag)
        model.begin_from(state)
        if not self._windows or table.poses[index][3] > 0.2:
            table.lay_anew(index)
        if not self._windows:
            self._survey()
        elif self._shift(self._surveyed) > 0.4 * model.size or time > self._since + _LONGEST_TRAVEL:
            if time > self._since + _LONGEST_TRAVEL:
                self._take_stock(moved=False, cause="out_of_reach")
            self._windows = 0
            return self._deliberate(time)
        if not any(map(len, model.free)):
            self.failure = None if self.prospects.speeds(table.state) > _AT_REST else "out_of_reach"
        elif self._is_searching:
            self._search()

    def _choose_rows(self) -> None:
        model, table, prospects = self.model, self._table, self.prospects
        askew = bool(prospects.tilts(table.state) > 0.15)
        model.tipping = prospects.loose and (askew or table.rolls(model.index))
        # Each tumble throws the belief another way, so the mean over several is the better guess.
        earlier = self._beliefs[-_RECALLED:] if model.tipping else []
        self._beliefs = [*earlier, download(table.parameters).copy()]
        rows = model.doubts.believed(np.mean(self._beliefs, axis=0), self._rng)
        model.set_rows(model.doubts.doubted(rows, self._grip) if model.tipping else rows, self._rng)

    def _shift(self, pose: np.ndarray) -> float:
        body = self.model.state[self.model.index]
        turn = 2 * np.sqrt(max(1 - (pose[3:7] @ body[3:7]) ** 2, 0))
        is_ball = self._table.scene.bodies[self.model.index].is_ball
        return float(np.linalg.norm(pose[:3] - body[:3]) + (not is_ball) * self.model.size * turn)

    def _survey(self) -> None:
        model, table, prospects = self.model, self._table, self.prospects
        model.find_free()
        self._surveyed, self._travel_times = model.state[model.index], []
        entries = model.entries(np.arange(len(model.normals))[:, None])[..., :2] @ [1, 1j]
        for k, finger in enumerate(table.fingers):
            passage = Passage(table.seen_by(finger), table.state[finger.index, :3], finger.low[2])
            self._travel_times.append(passage.times(entries[:, k]))
            model.free[k] = model.free[k][np.isfinite(self._travel_times[k][model.free[k]])]
        doubt = np.ptp(table.slides(model.index, prospects.goal)) if prospects.loose else 0.0
        prospects.practising = self._practices < _PRACTICES and doubt > prospects.goal.tolerance.position
        self._tilt = float(prospects.tilts(model.state)) if prospects.loose else 0.0
        prospects.resigned = self._fruitless >= _PATIENCE and self._tilt > SAME_SIDE / 2
        prospects.stakes = model.tipping * min(self._fruitless / 2, 2.0)
        self._now = float(prospects(model.state[None, None, None], returns=False)[0])
        self._best: tuple[Pokes, np.ndarray] | None = None  # judged under every row, and their prices
        self._drawn: tuple[Pokes, np.ndarray] | None = None  # judged under the first

    @property
    def _is_searching(self) -> bool:
        return self._windows < (_ROUND if self._windows == _ROUND and self._is_promising else 2 * _ROUND)

    @property
    def _is_promising(self) -> bool:
        assert self._best is not None
        saved = self._now - self._best[1][0] + self._spent(self._best[0])[0]
        return bool(saved > min(_WORTHWHILE, 0.3 * self._now))

    def _search(self) -> None:
        model, prospects, rng, stage = self.model, self.prospects, self._rng, self._windows % _ROUND
        again = self._windows >= _ROUND
        if stage < _DRAWN + 3 * again:
            tips = self._tilt > SAME_SIDE and not prospects.resigned and self._table.finger.force < np.inf
            count = ROLLOUTS // (2 if again else 1)
            levers = tips * count // 3 * (2 if again or self._fruitless > 1 else 1)
            pokes = scattered(model, rng, (count - levers) // 2)
            pokes += aimed(model, rng, prospects.wishes(rng, len(pokes)))
            if levers:
                pokes += levered(model, rng, prospects.ways(rng, 0.7 * rng.random(levers) ** 2))
            if again and self._drawn is not None:  # near misses are followed up
                pokes += varied(model, rng, self._drawn[0][[*range(_JUDGED // 2)] * 6], 1.0, in_place=False)
            self._drawn = _least(pokes, self._price(pokes), self._drawn, _JUDGED)
        else:
            assert self._drawn is not None
            pokes = self._drawn[0]
            if stage > _DRAWN + 3 * again and self._best is not None:
                parents = self._best[0][(rng.random(_JUDGED) ** 2 * _KEPT).astype(int)]
                pokes = varied(model, rng, parents, 0.6 * 0.85 ** (stage - _DRAWN), in_place=False)
            self._best = _least(pokes, self._price(pokes), self._best, _KEPT)
        self._windows += 1

    def _spent(self, pokes: Pokes) -> np.ndarray:
        travel = np.max([times[pokes.spots[:, k]] for k, times in enumerate(self._travel_times)], axis=0)
        return 0.5 * (np.minimum(travel, _LONGEST_TRAVEL) + self.model.durations(pokes))

    def _price(self, pokes: Pokes) -> np.ndarray:
        paths = self.model.paths(pokes, self.model.entries(pokes.spots))
        states = self.model.roll(paths)
        idle = self.prospects.speeds(states[:, 0]).sum(axis=1) * FRAME < 0.5 * self._table.finger.standoff
        doubts = self._hazards(paths, states) + self._worn[pokes.spots[:, 0]] + _IDLE * idle
        return self.prospects(states) + self._spent(pokes) + doubts

    def _hazards(self, paths: np.ndarray, states: np.ndarray) -> np.ndarray | float:
        """The price of wedging a finger that cannot yield, and of two that come near each other."""
        price: np.ndarray | float = 0.0
        if np.isinf(self._table.finger.force):
            price = 2 * LOST * (2 * self.model.strains(paths, states) - 0.9).clip(0, 1).mean(axis=1)
        for (i, one), (j, other) in combinations(enumerate(self._table.fingers), 2):
            apart = np.linalg.norm(paths[:, i, :2, ::3] - paths[:, j, :2, ::3], axis=1).min(axis=1)
            price = price + 3 * LOST * (apart < one.radius + other.radius + 3 * one.standoff)
        return price

    def _travel(self, time: float, steps: int) -> np.ndarray | None:
        """To the best poke's entries; None once it can begin."""
        table, found, dt = self._table, self._best or self._drawn, self._table.scene.dt
        assert found is not None
        commands, ready = [], not (self._is_searching or self._moving)
        for finger, entry in zip(table.fingers, self.model.entries(found[0].spots[0]), strict=True):
            set_point = table.state[finger.index]
            left, speed = entry - set_point[:3], np.linalg.norm(set_point[7:10])
            ready &= bool(np.linalg.norm(left) < 0.3 * finger.margin and speed < 0.2 * finger.speed)
            if np.hypot(*left[:2]) > 0.4 * finger.margin:
                passage = Passage(table.seen_by(finger), set_point[:3], entry[2])
                commands.append(passage.commands(set_point, complex(*entry[:2]), steps, dt))
            else:
                commands.append(straight_to(finger, left, steps, dt))
        return None if ready else np.array(commands)

    def _begin(self, time: float) -> None:
        model, prospects = self.model, self.prospects
        assert self._best is not None
        self._poke, self._windows = self._best[0][:1], 0
        # Where nothing seems to turn it over, only a floor with more grip than is believed leaves hope.
        hopeless = self._tilt > SAME_SIDE and not self._is_promising
        self._grip = min(1.25 * self._grip, _MOST_GRIP) if hopeless else self._grip**0.7
        self._practices += prospects.practising
        if not prospects.practising:
            moved = self._before is None or self._shift(self._before) > 0.5 * self._table.finger.standoff
            can_tilt = self._tilt < SAME_SIDE or prospects.least_tilt < self._tilt - 0.1
            self._take_stock(moved=moved and can_tilt)
        self._before = model.state[model.index]
        prospects.sides.append(rotation_matrix(self._before[3:7])[2])
        refused = self.failure or self._best[1][0] > self._now + LOST / 2
        self._press = self._table.finger.standoff
        if model.tipping and prospects.place:  # a roll that the model got wrong, it gets wrong again
            apart = np.linalg.norm(model.spots - model.spots[self._poke.spots[0, 0]], axis=1)
            self._worn = self._worn * (self._fruitless > 0) + _WEAR * (apart < 0.3 * model.size)
        self._yielding = self._foresee_yielding() if model.tipping else None
        self._began, self.busy = -np.inf if refused else time, True

    def _foresee_yielding(self) -> np.ndarray | None:
        """(frames, fingers, 3): the velocities that a press loses, if it stands the body up.

        They are taken off the commands. A set point that went on ahead would let the finger spring after it
        as the body gives way, and fling that over. The poke is then too quick to be steered.
        """
        model, standoff = self.model, self._table.finger.standoff
        paths = model.paths(self._poke[[0] * _JUDGED], model.entries(self._poke.spots))
        states = model.roll(paths)
        row = self.prospects(states[0, :, None]).argmin()
        lags, heights = model.lags(paths, states)[0, row], states[0, row, :, model.index, 2]
        if -lags[..., 2].min() < standoff / 2 or heights.max() - heights[0] < standoff:
            return None
        # How far the contacts give is unknown, so later tries may leave the set point more lead.
        self._press = standoff / 4 * 5 ** max(self._rng.uniform(-1, 1) * (self._fruitless > 1), 0)
        return np.diff(lags - no_longer_than(lags, self._press), axis=0) / FRAME

    def _take_stock(self, *, moved: bool, cause: str = "too_heavy") -> None:
        table, task = self._table, self._table.scene.task
        if self.prospects.resigned:
            self._fruitless += 1 if self._best and self._is_promising else _LAST_POKES / 2
            self.failure = "on_another_side" if self._fruitless >= _PATIENCE + _LAST_POKES else None
            return
        is_best, self._lowest = self._now < self._lowest - 0.3, min(self._lowest, self._now)
        self._fruitless = 0 if is_best else min(self._fruitless + (1 if moved else 5), _PATIENCE)
        if self._tilt > SAME_SIDE / 2:
            if task and self._fruitless > 3 and 0 < task.time_limit - self._since < _LAST_SECONDS:
                self._fruitless = _PATIENCE
        elif self._fruitless < _PATIENCE:
            return
        elif not (moved or self._is_walled_in):
            self.failure = cause
        elif self.prospects.loose and table.slides(self.model.index, self.prospects.goal).any():
            self.failure = "out_of_reach"
        elif self.prospects.loose and table.obstacles_of(table.items[self.model.index]):
            self.failure = "no_way_through"

    @property
    def _is_walled_in(self) -> bool:
        table = self._table
        return self.prospects.loose and table.is_against_an_obstacle(table.items[self.model.index])

    def _make(self, estimate: np.ndarray, elapsed: float, steps: int) -> np.ndarray:
        model, table = self.model, self._table
        starts, left = table.state[model.tools, :3], model.durations(self._poke)[0] - elapsed
        # Where the body does not yield, a set point goes on into it. It is held back, and then taken back.
        leads = starts - estimate[model.tools, :3]
        allowed = self._press if left > model.retreat else table.finger.standoff / 4
        back = -unit(leads) * (np.linalg.norm(leads, axis=1, keepdims=True) - allowed).clip(0) / _CATCHING
        if left < 0:
            moving = self.prospects.speeds(table.state) > 1.5 * _AT_REST or back.any()
            self.busy = -left < self._lag or (-left < _LONGEST_WAIT and bool(moving))
            return np.repeat(back[:, None], steps, axis=1)
        if elapsed and left > model.retreat + self._lag / 2 and self._yielding is None:
            self._steer(estimate, starts, elapsed)
        times = table.scene.dt * np.arange(1, steps + 1)
        path = model.paths(self._poke, starts, elapsed)[0]
        velocities = resampled(np.diff(path).swapaxes(1, 2) / KNOT, times / KNOT)
        if self._yielding is not None:
            velocities -= resampled(self._yielding.swapaxes(0, 1), (elapsed + times) / FRAME - 0.5)
        return velocities + back[:, None]

    def _steer(self, estimate: np.ndarray, starts: np.ndarray, elapsed: float) -> None:
        """Choose the rest of the poke anew, from what has been seen."""
        model = self.model
        pokes = self._poke + varied(model, self._rng, self._poke[[0] * (_JUDGED - 1)], 0.4, in_place=True)
        paths = model.paths(pokes, starts, elapsed)
        states = model.roll(paths, estimate)
        prices = self.prospects(states) + self._hazards(paths, states)
        if model.tipping:
            prices[0] *= 1 - _RESOLVE
        else:
            prices += 0.5 * model.durations(pokes) + 0.1 * (np.arange(_JUDGED) > 0)
        self._poke = pokes[[prices.argmin()]]


def _least(
    pokes: Pokes, prices: np.ndarray, others: tuple[Pokes, np.ndarray] | None, count: int
) -> tuple[Pokes, np.ndarray]:
    if others is not None:
        pokes, prices = pokes + others[0], np.append(prices, others[1])
    order = np.argsort(prices)[:count]
    return pokes[order], prices[order]
