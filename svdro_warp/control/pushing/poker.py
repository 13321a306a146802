"""Searches for one poke, a window's work at a time, and makes it."""

import numpy as np

from svdro_warp.control.pushing.pokes import BATCH, PokeModel, Pokes
from svdro_warp.control.pushing.travel import Passage, back_off, stopping_speed
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import SAME_SIDE, goal_errors, goal_rotation, has_failed, tolerances_off

_DRAWN, _VARIED = 7, 5  # windows of new pokes, and then of variations on the best
_BEST = 8
_LONGEST_TRAVEL = 6.0  # s
_PATIENCE = 16  # pokes with no new best; one that moves nothing counts for four
# Outcomes are priced in seconds.
_PER_RADIAN, _PER_METRE, _PER_RETURN, _LOST = 4.0, 6.0, 2.0, 30.0


class Poker:
    """Pokes one body until it lies on its goal's side or, if it `places` it too, is at its goal.

    Attributes:
        busy: whether a poke is under way, or its body has yet to come to rest.
        failure: why it gave up, if it has.
    """

    def __init__(
        self, model: PokeModel, goal: Goal, rng: np.random.Generator, lag: float, *, places: bool
    ) -> None:
        self.model, self.goal, self._rng, self._lag = model, goal, rng, lag
        self._table, self._loose, self._places = model.table, model.table.items[model.index].loose, places
        self._sides: list[np.ndarray] = []  # the body's up axis at each search
        self._lowest, self._fruitless = np.inf, 0
        self._before: np.ndarray | None = None  # the body's pose at the last search
        self.failure: str | None = None
        self.busy, self._windows = False, 0
        self._found: tuple[Pokes, np.ndarray] | None = None  # the best of this search, and their prices
        self._began: float | None = None
        self._velocities = self._path = np.zeros((0, 3))

    def commands(self, set_point: np.ndarray, time: float, steps: int) -> np.ndarray:
        """(steps, 3) velocities of the finger."""
        table, dt = self._table, self._table.scene.dt
        if not self.busy and not self.failure:
            self._search(set_point)
            self._deadline = time + _LONGEST_TRAVEL
        if not self.busy:
            return back_off(table, set_point, steps, dt)
        if self._began is None:
            moved = table.items[self.model.index].shift(self._seen, table.poses[self.model.index])
            if moved > 1.5 * table.finger.standoff or time > self._deadline:
                self.busy = False
            if (travel := self._travel(set_point, steps)) is not None:
                return travel
            self._began = time
        step = round((time - self._began) / dt)
        if step < len(self._velocities):
            behind = self._path[step] - set_point[:3]
            if np.linalg.norm(behind) < 3 * table.finger.standoff:
                return np.pad(self._velocities[step:], ((0, steps), (0, 0)))[:steps] + behind / 0.15
            self._velocities = self._velocities[:step]  # the planner has held it back
        waited = (step - len(self._velocities)) * dt
        self.busy = waited < self._lag or (waited < 2.0 and float(self._speed(table.state)) > 0.03)
        return np.zeros((steps, 3))

    def _travel(self, set_point: np.ndarray, steps: int) -> np.ndarray | None:
        """To the poke's entry; None once it is at rest there."""
        finger, dt, left = self._table.finger, self._table.scene.dt, self._path[0] - set_point[:3]
        if np.hypot(*left[:2]) > 0.4 * finger.margin:
            return self._passage.commands(set_point, complex(*self._path[0, :2]), steps, dt)
        if (
            np.linalg.norm(left) < 0.3 * finger.margin
            and np.linalg.norm(set_point[7:10]) < 0.2 * finger.speed
        ):
            return None
        commands = np.zeros((steps, 3))
        for command in commands:
            distance = max(float(np.linalg.norm(left)), 1e-9)
            speed = min(stopping_speed(distance, 0.6 * finger.acceleration, dt), finger.speed)
            command[:] = left * speed / distance
            left = left - command * dt
        return commands

    def _search(self, set_point: np.ndarray) -> None:
        model, table, rng = self.model, self._table, self._rng
        if self._windows == 0:
            table.lay_anew(model.index)
            model.look()
            self._seen = table.poses[model.index]
            self._sides.append(rotation_matrix(model.state[model.index, 3:7])[2])
            passage = Passage(table, set_point[:3], table.finger.low[2])
            travel = passage.times(model.entries[model.free, :2] @ [1, 1j])
            model.free = model.free[np.isfinite(travel)]
            if not len(model.free):
                self.failure = "out_of_reach"
                return
            self._found = None
        if self._found is None or self._windows < _DRAWN:
            pokes = model.draw(rng, BATCH)
        else:  # the best are tried again too, so that none stays there by luck
            best, self._found = self._found[0], None
            pokes = best + model.vary(rng, best[np.arange(BATCH - _BEST) % _BEST // 2])
        prices = self._price(model.roll(rng, pokes)).mean(axis=1) + 0.3 * pokes.lengths / pokes.speeds
        prices += (
            0.5 * np.linalg.norm(model.entries[pokes.spots] - set_point[:3], axis=1) / table.finger.speed
        )
        if self._found is not None:
            pokes, prices = pokes + self._found[0], np.append(prices, self._found[1])
        order = np.argsort(prices)[:_BEST]
        self._found = pokes[order], prices[order]
        self._windows = (self._windows + 1) % (_DRAWN + _VARIED)
        if self._windows == 0:
            self._choose(pokes[order[:1]], prices[order[0]], set_point)

    def _choose(self, poke: Pokes, price: float, set_point: np.ndarray) -> None:
        model, table, dt = self.model, self._table, self._table.scene.dt
        now = float(self._price(model.state[None], returns=False))
        moved = self._before is None or np.abs(model.state[model.index, :7] - self._before).max() > 0.01
        self._before = model.state[model.index, :7]
        self._fruitless = 0 if now < self._lowest - 0.3 else self._fruitless + (1 if moved else 4)
        self._lowest = min(self._lowest, now)
        if self._fruitless >= _PATIENCE:
            self.failure = "on_another_side" if self._loose else "too_heavy"
        elif price < now + _LOST / 3:
            self._path = model.paths(poke, dt)[0]
            velocities = np.diff(self._path, axis=0) / dt
            self._velocities = velocities[: np.flatnonzero(velocities.any(axis=1)).max(initial=0)]
            self._passage = Passage(table, set_point[:3], self._path[0, 2])
            self._began, self.busy = None, True

    def _speed(self, states: np.ndarray) -> np.ndarray:
        state = states[..., self.model.index, :]
        return np.linalg.norm(state[..., 7:10], axis=-1) + self.model.size * np.linalg.norm(
            state[..., 10:], axis=-1
        )

    def _price(self, states: np.ndarray, *, returns: bool = True) -> np.ndarray:
        """(..., frames, bodies, 13) -> (...): about how many seconds each outcome leaves to go."""
        table, goal, index, scene = self._table, self.goal, self.model.index, self._table.scene
        rotations, last = rotation_matrix(states[..., 3:7]), states[..., -1, :, :]
        distance, angle, _ = goal_errors(goal, scene, last, rotations[..., -1, :, :, :])
        price = np.zeros(distance.shape)
        for failure in scene.task.failures.values() if scene.task else ():
            price += _LOST * has_failed(failure, scene.body_names, states, rotations).any(axis=-1)
        wanted = goal_rotation(goal, scene)
        if self._places:
            error = tolerances_off(goal, scene, last, rotations[..., -1, :, :, :])
            price += 2 * np.log1p(error + 2 * self._speed(last) / goal.tolerance.position)
        if not self._loose:
            return price
        rotation = rotations[..., index, :, :]
        if wanted is not None:
            tilts = np.arccos((rotation[..., 2, :] @ wanted[2]).clip(-1, 1))
        else:
            heights = states[..., index, 2] + rotation[..., 2, :] @ goal.point
            tilts = 2 * np.abs(heights - goal.position[-1]) / self.model.size
        # A poke that almost turns it over leads the search to one that does.
        price += _PER_RADIAN * (0.8 * tilts[..., -1] + 0.2 * tilts.min(axis=-1) + 5 * self._speed(last))
        for side in self._sides if returns else ():
            price += _PER_RETURN * (rotation[..., -1, 2, :] @ side > 0.95) * (tilts[..., -1] > SAME_SIDE)
        price += self._places * 0.5 * _PER_RADIAN * angle
        item, finger = table.items[index], table.finger
        centres = item.poses(last[..., index, :])[..., :2] @ [1, 1j]
        around = self.model.size + finger.radius + finger.standoff
        room = np.minimum(finger.room(centres) - around, table.room(item, centres, np.zeros(())))
        return price + _PER_METRE * distance + _LOST * (-room / around).clip(0, 1)
