"""Which object is pushed next, and where to: its goal, or out of another's way."""

import math
from dataclasses import replace

import numpy as np

from svdro_warp.control.costs import CostModel
from svdro_warp.control.pushing.footprints import sight_lines, to_world
from svdro_warp.control.pushing.item import Item
from svdro_warp.control.pushing.routes import Route, Target
from svdro_warp.control.pushing.tabletop import Tabletop
from svdro_warp.control.pushing.ways import STEP_LENGTHS, Grid, Ways
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import SAME_SIDE, nearest_alike, tolerances_off, wanted_up

# In tolerances. An object is left alone below the first, and taken up again above the second.
SETTLED, UNSETTLED = 0.7, 0.88
_CONSIDERED = 6  # objects, of which one is placed next
_DEEPEST = 3  # objects in each other's way


class Agenda:
    """The goals, and the thinking that leads from them to one object's route.

    Attributes:
        goals: by the index of their body.
        poked: the bodies that pokes place, because strokes cannot.
        hemmed_in: an object whose nearest neighbour should be moved aside, to give the finger room.
        impossible: why they cannot be met, if the last thought found that.
    """

    def __init__(self, table: Tabletop, cost: CostModel) -> None:
        self._table, self._cost = table, cost
        self.goals: dict[int, Goal] = {}
        self._given: tuple[Goal, ...] = ()
        self.impossible: str | None = None
        self._routes: list[Route] = []  # each after the first takes an object off the one before
        self._blocking: Item | None = None
        self._waiting: int | None = None  # the object for which another was moved aside
        self.hemmed_in: int | None = None
        self._retries = 0
        self.poked: set[int] = set()
        self._thought_of: dict[int, Target] = {}

    def set_goals(self, goals: tuple[Goal, ...], *, may_change: bool = False) -> bool:
        """Returns whether they are new. If it `may_change`, a symmetric goal becomes its nearest pose."""
        scene, state, is_new = self._table.scene, self._table.state, goals != self._given
        if is_new or (may_change and any(goal.symmetric for goal in goals)):
            self.goals = {scene.body_names.index(x.body): nearest_alike(x, scene, state) for x in goals}
        if not is_new:
            return False
        self._given = goals
        self._retries, self.poked = 0, set()
        self.review()
        return True

    def review(self) -> None:
        self.poked |= set(filter(self._defies_strokes, self.goals))

    @property
    def has_other_goals(self) -> bool:
        """For another tool, or for what one carries."""
        table = self._table
        pushed = table.guided | {k for k, item in table.items.items() if item.loose}
        return any(table.scene.bodies[k].free for k in self.goals.keys() - pushed - {table.finger.index})

    def change(self) -> float:
        """How far the goals have moved since the last route was thought of, in their objects' radii."""
        now = {index: self.target(index) for index in self.goals if index in self._table.items}
        if now.keys() != self._thought_of.keys():
            return np.inf
        changes = [0.0]
        for index, new in now.items():
            old, item = self._thought_of[index], self._table.items[index]
            if replace(old, position=new.position, yaw=new.yaw) != new:
                return np.inf
            if max(new.error(old.pose(0.0)), old.error(new.pose(0.0))) > 0.25:
                changes.append(item.shift(old.pose(0.0), new.pose(0.0)) / item.reach)
        return max(changes)

    def forget(self) -> None:
        self._routes, self._blocking, self.impossible = [], None, None

    def has_remedy(self, route: Route, cause: str) -> bool:
        """After an object could not be taken along its route: whether the next thought may do better."""
        table, item, goal = self._table, route.item, self.goals.get(route.item.index)
        self._retries += 1
        if self._retries > _DEEPEST * len(table.items):
            return False
        if self._neighbours(item) and (item.index == self._waiting or self._retries % 2):
            self.hemmed_in = item.index
            return True
        if item.index != self._waiting:
            table.immovable[item.index] = cause
        elif goal and (len(table.fingers) > 1 or goal.orientation):  # a side on which strokes may tip it
            self.poked.add(item.index)
        else:
            return False
        return True

    def _neighbours(self, item: Item) -> list[Item]:
        """The loose objects so near an item that the finger may not fit between, the nearest first."""
        table, finger = self._table, self._table.finger
        rim = to_world(table.poses[item.index], item.rim)
        gaps = {other: table.distance([other], rim).min() for other in table.obstacles_of(item)}
        near = [other for other in gaps if gaps[other] < 2 * (finger.radius + finger.standoff)]
        return sorted(filter(table.can_move, near), key=gaps.__getitem__)

    def target(self, index: int) -> Target:
        return Target.of(self.goals[index], self._table.items[index], self._table)

    def unsettled(self) -> list[int]:
        poses, items, bodies = self._table.poses, self._table.items, self._table.scene.bodies
        mine = (k for k in self.goals if k in poses and (items[k].loose or not bodies[k].free))
        return [k for k in mine if k not in self.poked and self.target(k).error(poses[k]) > UNSETTLED]

    def to_poke(self) -> list[int]:
        """The bodies whose goals no level stroke can meet."""
        table, found = self._table, []
        rotations = rotation_matrix(table.state[:, 3:7])
        for index, goal in self.goals.items():
            if index in self.poked:
                due = bool(tolerances_off(goal, table.scene, table.state, rotations) > UNSETTLED)
            else:
                loose = index in table.items and table.items[index].loose
                due = loose and self._needs_another_side(index, rotations[index])
            if due:
                found.append(index)
        return found

    def _defies_strokes(self, index: int) -> bool:
        """Whether a body has a joint, ends on a side that rolls, or needs a strike, haste or more force."""
        table, goal, finger = self._table, self.goals[index], self._table.finger
        if index not in table.items or not (item := table.items[index]).loose:
            return index in table.guided
        braking, place = table.braking(item), complex(*table.place_of(goal)[:2])
        here, obstacles = complex(*table.poses[index][:2]), table.obstacles_of(item)
        in_sight = table.distance(obstacles, sight_lines(here, np.array(place))).min() > item.reach
        direct = in_sight or goal.orientation or table.scene.bodies[index].is_ball  # pokes know no routes
        if direct and table.rolls(index, wanted_up(goal, table.scene, table.state)):
            return True
        if table.slides(index, goal).any():
            return bool(-table.reach(place) - item.reach - finger.radius < finger.speed**2 / braking.min())
        assert table.scene.task is not None
        steady, way = table.steady_speed(item), abs(place - here)
        if finger.speed > 2 * steady and 2 * (1 + way / steady) > table.scene.task.time_limit:
            return bool(in_sight)
        heavy = table.believed(f"{item.name}.mass")[0] * braking[0] > 0.8 * finger.force
        return len(table.fingers) > 1 and bool(heavy)

    def _needs_another_side(self, index: int, rotation: np.ndarray) -> bool:
        table, goal = self._table, self.goals[index]
        if (up := wanted_up(goal, table.scene, table.state)) is not None:
            allowed = UNSETTLED * goal.tolerance.orientation if goal.orientation else SAME_SIDE
            if rotation[2] @ up < np.cos(allowed):
                return True
        height = table.state[index, 2] + rotation[2] @ goal.point
        return len(goal.position) == 3 and abs(height - table.place_of(goal)[2]) > goal.tolerance.position

    def think(self) -> Route | None:
        """Do one piece of work. The last returns the route to take next, if there is one."""
        table, routes = self._table, self._routes
        if self._blocking is not None:
            routes.append(Route(table, self._blocking, self._parking(self._blocking, routes), self._cost))
            self._blocking = None
            return None
        if not routes and not self._begin():
            return None
        route = routes[-1]
        route.survey()
        if not route.surveyed:
            return None
        if len(routes) == 1:
            cause = next(iter(table.immovable.values()), "no_way_through")
            self.impossible = cause if route.walled_off else None
        if route.walled_off or (len(routes) > 1 and route.target.error(route.seen[route.item.index]) < 1):
            routes.pop()
        elif len(routes) <= _DEEPEST:
            self._blocking = self._blocker(routes)
        if self._blocking is not None:
            return None
        self._routes = []
        return routes[-1] if routes else None

    def _begin(self) -> bool:
        """Choose the object to place, if any needs it and can be."""
        table, pending = self._table, self.unsettled()
        self._thought_of = {index: self.target(index) for index in self.goals if index in table.items}
        cause = next(filter(None, map(self._obstacle_to, pending)), None)
        if cause == "out_of_reach" and len(table.fingers) > 1:
            self.poked.update(filter(self._obstacle_to, pending))
            return False
        if cause or not pending:
            self.impossible = cause
            return False
        if self._waiting is None or self._waiting not in pending:
            finger = table.state[table.finger.index, :2]
            nearest = sorted(pending, key=lambda k: math.dist(table.poses[k][:2], finger))[:_CONSIDERED]
            self._waiting = min(nearest, key=self._urgency)
        self._routes.append(Route(table, table.items[self._waiting], self.target(self._waiting), self._cost))
        return True

    def _end(self, index: int) -> np.ndarray:
        return self.target(index).pose(self._table.poses[index][2])

    def _obstacle_to(self, index: int) -> str | None:
        """What rules a goal out, whatever the way to it."""
        table, item, target = self._table, self._table.items[index], self.target(index)
        if not item.loose:
            return "too_heavy"
        reach = table.finger.radius + target.position_tolerance
        if item.waist is None or table.finger.room(to_world(self._end(index), item.rim)).max() < -reach:
            return "out_of_reach"
        fixed = [other for other in table.obstacles_of(item) if not other.loose]
        ends = [target.pose(yaw) for yaw in np.arange(16 if target.yaw is None else 1) * np.pi / 8]
        points = np.array([to_world(end, item.rim) for end in ends])
        if table.distance(fixed, points).min(axis=1).max() < -target.position_tolerance:
            return "no_way_through"
        return None

    def _overlapping(self, item: Item, poses: np.ndarray, gap: float) -> list[Item]:
        """The loose objects within `gap` of an item at any of these poses, in the order of the poses."""
        table, found, pending = self._table, {}, self.unsettled()
        points = np.array([to_world(pose, np.append(item.rim, item.rim / 2)) for pose in poses])
        for other in table.obstacles_of(item):
            if table.can_move(other):
                placed = other.index in self.goals and other.index not in pending
                near = table.distance([other], points).min(axis=1) < (-gap if placed else gap)
                if near.any():
                    found[other] = near.argmax()
        return sorted(found, key=found.__getitem__)

    def _urgency(self, index: int) -> tuple[float, ...]:
        """Free goals come first, and of those the most enclosed, which would be hardest to reach later."""
        table, item, end = self._table, self._table.items[index], self._end(index)
        blockers = self._overlapping(item, end[None], table.finger.margin)
        if blockers:  # the object that has farthest to go loses least by a stop on the way
            placed = [other.index for other in blockers if other.index in self.goals]
            ways = [math.dist(self._end(k)[:2], table.poses[k][:2]) for k in placed]
            return len(blockers), -max(ways, default=np.inf)
        circle = item.reach * np.exp(2j * np.pi * np.arange(16) / 16)
        ring = complex(*end[:2]) + np.outer([1.5, 2.5, 4], circle)
        gaps = table.distance([other for other in table.obstacles_of(item) if not other.loose], ring)
        for other in self.goals.keys() & table.items.keys() - {index}:
            gaps = np.minimum(gaps, table.items[other].distance(self._end(other), ring))
        closed = (gaps.min(axis=0) < item.reach / 3).mean()
        from_finger = np.hypot(*(table.poses[index][:2] - table.state[table.finger.index, :2]))
        return 0, -round(4 * closed), from_finger

    def _blocker(self, routes: list[Route]) -> Item | None:
        route, margin = routes[-1], self._table.finger.margin
        found = self._overlapping(route.item, route.crowded, margin) if len(route.crowded) else []
        found += self._overlapping(route.item, route.way[-1:], margin)
        if route.item.index == self.hemmed_in:
            found, self.hemmed_in = found + self._neighbours(route.item), None
        return next((item for item in found if all(item is not other.item for other in routes)), None)

    def _parking(self, item: Item, routes: list[Route]) -> Target:
        """A place off these routes and the other goals, from which the finger can fetch the item again."""
        table, finger, here = self._table, self._table.finger, complex(*self._table.poses[item.index][:2])
        low, high = table.area([here], 4 * item.reach)
        grid = Grid(low, high, max(item.reach / 4, float(np.sqrt(np.prod(high - low) / 1500))), here)
        points, obstacles = grid.points, table.obstacles_of(item)
        fixed = table.distance([other for other in obstacles if not other.loose], points)
        loose = table.distance([other for other in obstacles if other.loose], points)
        width = float(np.abs(item.rim).min() + item.reach) / 2
        tolls = 1 + 100 * (fixed < width / 2) + 5 * (loose < width)
        costs = Ways(tolls[..., None] * (grid.cell * STEP_LENGTHS), grid.nodes(here)[None]).costs
        if item.index in self.goals:
            costs = costs + 0.7 * np.abs(points - self.target(item.index).position)

        swept = [(x.item, pose) for x in routes for pose in x.way[:: -max(len(x.way) // 8, 1)]]
        goals = [(table.items[k], self._end(k)) for k in self.unsettled() if k != item.index]
        taken = np.min([other.distance(pose, points) for other, pose in swept + goals], axis=0)
        tolerance = finger.standoff + item.reach / 5
        around = item.reach + finger.radius + finger.standoff
        shortfalls = [
            3 * (item.reach + finger.standoff + tolerance - taken),
            around - loose,
            around + finger.radius - fixed,
            2 * (around - finger.room(points)),
            5 * (tolerance - table.room(item, points, np.zeros(1))),
        ]
        costs = costs + 10 * np.clip(shortfalls, 0, None).sum(axis=0)
        return Target(0j, points.flat[costs.argmin()], None, tolerance / SETTLED)
