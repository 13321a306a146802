"""What a goal asks of a poke: moves to aim at, and about how many seconds each outcome leaves to go."""

import numpy as np

from svdro_warp.control.pushing.pokes import UP, PokeModel
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import quaternion_of, rotation_matrix, turn_between
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.goals import (
    SAME_SIDE,
    goal_errors,
    has_failed,
    tolerances_off,
    wanted_rotation,
    wanted_up,
)

LOST = 30.0  # s
_RECALLED = 5  # sides
_PER_RADIAN, _PER_METRE, _PER_RETURN, _PER_POKE = 4.0, 6.0, 2.0, 2.0


class Prospects:
    """The body is to lie on its goal's side or, if pokes `place` it too, to be at its goal.

    Attributes:
        sides: the body's up axis at each search. Coming back to one is dearer.
        least_tilt: from the goal's side, in any outcome that was priced.
        stakes: how many times more progress counts, once pokes have failed. A slim chance is then worth it.
        practising: a strike is due, and the friction is not yet known well enough for it.
        resigned: it will not turn over, and is only to be left as near to its goal as it can be.
    """

    def __init__(self, model: PokeModel, goal: Goal, *, place: bool) -> None:
        self._model, self._table, self.goal, self.place = model, model.table, goal, place
        self.loose = model.table.items[model.index].loose
        self.forget()

    def forget(self) -> None:
        self.sides: list[np.ndarray] = []
        self.practising, self.resigned, self.least_tilt, self.stakes = False, False, np.inf, 0.0

    def speeds(self, states: np.ndarray) -> np.ndarray:
        """Of the body's fastest point, roughly."""
        twist = states[..., self._model.index, 7:] ** 2
        return np.sqrt(twist[..., :3].sum(axis=-1)) + self._model.size * np.sqrt(twist[..., 3:].sum(axis=-1))

    def tilts(self, states: np.ndarray) -> np.ndarray:
        """(..., bodies, 13) -> (...): how far the body is from its goal's side, in rad."""
        goal, body = self.goal, states[..., self._model.index, :]
        up = rotation_matrix(body[..., 3:7])[..., 2, :]
        if (wanted := wanted_up(goal, self._table.scene, self._table.state)) is not None:
            return np.arccos((up @ wanted).clip(-1, 1))
        if len(goal.position) < 3:
            return np.zeros(up.shape[:-1])
        return 2 * np.abs(body[..., 2] + up @ goal.point - self._table.place_of(goal)[2]) / self._model.size

    def _gaps(self, states: np.ndarray) -> np.ndarray:
        """How far points of the body are from their goals, on average, as seen from above."""
        table, goal, body = self._table, self.goal, states[..., self._model.index, :]
        rotations, wanted = rotation_matrix(body[..., 3:7]), wanted_rotation(goal, table.scene, table.state)
        shifts = body[..., :3] + rotations @ self.goal.point - table.place_of(self.goal)
        turns = 0 * rotations if wanted is None else rotations - wanted
        gaps = shifts[..., None] + turns @ (self._model.spots[:64] - self.goal.point).T
        return np.linalg.norm(gaps[..., :2, :], axis=-2).mean(axis=-1)

    def ways(self, rng: np.random.Generator, spreads: np.ndarray) -> np.ndarray:
        """(N, 3): level directions in which to tip it, scattered about the way to its goal's side."""
        model, up = self._model, wanted_up(self.goal, self._table.scene, self._table.state)
        towards = np.zeros(3) if up is None else -rotation_matrix(model.state[model.index, 3:7]) @ up
        return unit(rng.normal(towards, spreads[:, None]) * [1, 1, 0])

    def wishes(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(3, count, 3): turns, the points that they are about, and shifts. To its goal, or over an edge."""
        model, table, goal = self._model, self._table, self.goal
        state = model.state[model.index]
        rotation, wanted = rotation_matrix(state[3:7]), wanted_rotation(goal, table.scene, table.state)
        point = state[:3] + rotation @ goal.point
        shift = (table.place_of(goal) - point) * [1, 1, len(goal.position) == 3 and not self.loose]
        turn = np.zeros(3) if wanted is None else turn_between(state[3:7], quaternion_of(wanted))
        turns, about, shifts = (np.tile(vector, (count, 1)) for vector in (turn, point, shift))
        if not self.loose:
            return np.array([turns, about, shifts])
        turns *= UP * rng.uniform(-0.5, 1.5, (count, 1)).clip(0, 1)
        tilt = float(self.tilts(model.state))
        tipping = rng.random(count) < (tilt > 0.15 and not self.resigned) * (0.6 if self.place else 1.0)
        ways = self.ways(rng, np.full(count, 0.5))[tipping]
        turns[tipping] = np.cross(UP, ways) * rng.uniform(0.5, 1.6, (len(ways), 1))
        about[tipping] = [*model.centre[:2], table.items[model.index].floor]
        about[tipping] += ways * model.size * rng.uniform(0, 0.8, (len(ways), 1))
        shifts[tipping] = ways * model.size * rng.uniform(-0.5, 1, (len(ways), 1)).clip(0)
        if self.practising:
            shifts = rng.normal(0, 2 * model.size, (count, 3)) * [1, 1, 0]
        return np.array([turns, about, shifts])

    def __call__(self, states: np.ndarray, *, returns: bool = True) -> np.ndarray:
        """(N, rows, frames, bodies, 13) -> (N,)."""
        model, table, goal, scene = self._model, self._table, self.goal, self._table.scene
        last = states[:, :, -1].astype(float)
        rotations, speeds = rotation_matrix(last[..., 3:7]), self.speeds(last)
        distance, angle, _ = goal_errors(goal, scene, last, rotations)
        price = _PER_POKE * 2 * model.rod_touches(states)
        if scene.task and scene.task.failures:
            passing = rotation_matrix(states[..., 3:7])
            for failure in scene.task.failures.values():
                price += LOST * has_failed(failure, scene.body_names, states, passing).any(axis=-1)
        error = tolerances_off(goal, scene, last, rotations) + 2 * speeds / goal.tolerance.position
        if self.place and not (self.practising or self.resigned):
            price += 2 * np.log1p(error) + _PER_POKE * (2 * error - 1.2).clip(0, 1)
        if not self.loose:
            return (price + LOST * np.sqrt(speeds).clip(0, 0.3)).mean(axis=1)  # it may never stop

        if self.resigned:
            return (price + _PER_RADIAN * (5 * speeds + 4 * self._gaps(last) / model.size)).mean(axis=1)
        tilts, turns = self.tilts(states[:, :, ::-2]), rotations[..., model.index, :, :]
        self.least_tilt = min(self.least_tilt, float(tilts.min()))
        # A poke that almost turns it over leads the search to one that does.
        off = 0.7 * tilts[..., 0] + 0.3 * tilts.min(axis=-1)
        price += _PER_RADIAN * (off + 5 * speeds)
        if self.place:
            before = goal_errors(goal, scene, model.state, rotation_matrix(model.state[:, 3:7]))[0]
            price += self.stakes * _PER_METRE * (distance - before)
        else:
            price += self.stakes * _PER_RADIAN * (off - self.tilts(model.state))
        for side in self.sides[-_RECALLED:] if returns else ():
            price += _PER_RETURN * (turns[..., 2, :] @ side > 0.95) * (tilts[..., 0] > SAME_SIDE)
        if goal.orientation or goal.yaw is not None:
            price += (0.5 if self.place else 0.1) * _PER_RADIAN * angle
        item = table.items[model.index]
        centres = (last[..., model.index, :3] + turns @ item.com) @ [1, 1j, 0]
        around = model.size + table.finger.radius + table.finger.standoff
        room = table.room(item, centres, np.zeros(()))
        if self.practising:  # a long coast shows the most, and one away from the goal leaves a run-up
            fastest = (states[..., model.index, 7:9] ** 2).sum(axis=-1).max(axis=-1)
            price += LOST / (1 + fastest / (2 * table.braking(item)[0] * model.size))
            price += LOST * (1.5 - np.minimum(room, table.reach(centres)) / around).clip(0)
            return (price - 8 * _PER_METRE * distance).mean(axis=1)
        # It must stay where the fingers get round it, or no farther out than its goal.
        at_goal = table.reach(complex(*table.place_of(goal)[:2])) - goal.tolerance.position
        room = np.minimum(room, table.reach(centres) - min(at_goal, around))
        return (price + _PER_METRE * distance + LOST * (-room / around).clip(0, 1)).mean(axis=1)
