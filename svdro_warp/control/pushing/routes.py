"""One object's way to its target, among the other bodies and within the finger's reach."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control.costs import CostModel
from svdro_warp.control.pushing import scoring
from svdro_warp.control.pushing.fences import room_by_cost
from svdro_warp.control.pushing.footprints import FAR, DistanceField, as_pairs, to_world
from svdro_warp.control.pushing.item import Item
from svdro_warp.control.pushing.tabletop import Tabletop
from svdro_warp.control.pushing.ways import STEP_LENGTHS, STEPS, Grid, Ways
from svdro_warp.physics.structs import struct_of
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import twist_of
from svdro_warp.scene.goals import wanted_rotation

_YAWS = 16
_MOST_CELLS = 1000  # in the plane
# What a metre counts for: beside an obstacle, where the finger cannot get behind the object, through a body
# that can be moved aside, and through one that cannot.
_BESIDE, _UNPUSHABLE, _THROUGH_LOOSE, _THROUGH_FIXED = 1.5, 6.0, 25.0, 1000.0


def on_cpu(values: Any, dtype: Any = float) -> wp.array:
    kind = np.int32 if dtype in (int, wp.vec2i) else np.float32
    return wp.array(np.ascontiguousarray(values, dtype=kind), dtype=dtype, device="cpu", copy=False)


@dataclass(frozen=True)
class Target:
    """Where a point of an item belongs, in the world. With no `yaw`, the item may face any way."""

    point: complex
    position: complex
    yaw: float | None
    position_tolerance: float
    yaw_tolerance: float = np.inf

    @classmethod
    def of(cls, goal: Goal, item: Item, table: Tabletop) -> "Target":
        position = complex(*table.place_of(goal)[:2])
        if (wanted := wanted_rotation(goal, table.scene, table.state)) is None:
            return cls(item.flat(goal.point), position, None, goal.tolerance.position)
        tolerance = goal.tolerance.orientation if goal.yaw is None else goal.tolerance.yaw
        yaw = float(twist_of(wanted @ item.attitude.T))
        return cls(item.flat(goal.point), position, yaw, goal.tolerance.position, tolerance)

    def error(self, pose: np.ndarray) -> float:
        """In tolerances: the goal holds below one."""
        distance = abs(to_world(pose, self.point) - self.position)
        turn = abs(math.remainder(pose[2] - (self.yaw or 0.0), math.tau))
        return max(distance / self.position_tolerance, turn / self.yaw_tolerance)

    def pose(self, yaw: float) -> np.ndarray:
        """The pose that meets it, with this yaw if it has none of its own."""
        yaw = yaw if self.yaw is None else self.yaw
        return np.array([*as_pairs(self.position - np.exp(1j * yaw) * self.point), yaw])


class Route:
    """The cost of the way to a target from every pose, with the other bodies where they now are.

    Call `survey` until it is `surveyed`. Each call is a piece of work that fits a cycle.

    Attributes:
        course: what the scoring kernels need. The search fills in its times.
        way: (N, 3), the poses on the cheapest way from where the object was.
        crowded: those of them at which it overlaps a loose body.
        walled_off: that way goes through a fixed body or a failure, so there is none.
    """

    def __init__(self, table: Tabletop, item: Item, target: Target, cost: CostModel) -> None:
        self._cost = cost
        self.table, self.item, self.target = table, item, target
        self.seen, self.lean = dict(table.poses), table.leans.get(item.index, 0.0)
        pose = table.poses[item.index]
        self._end = target.pose(pose[2])
        ends = [complex(*pose[:2]), complex(*self._end[:2])]
        padding = 2 * (item.reach + table.finger.radius + table.finger.standoff)
        low, high = table.area(ends, padding)
        low = np.minimum(low, as_pairs(np.array(ends)).min(axis=0))
        high = np.maximum(high, as_pairs(np.array(ends)).max(axis=0))
        cell = max(item.reach / 4, float(np.sqrt(np.prod(high - low + item.reach) / _MOST_CELLS)))
        self._grid = Grid(low - cell, high + cell, cell, ends[1])
        self._box = low - cell - item.reach, high + cell + item.reach
        self._yaws = self._end[2] + 2 * np.pi * np.arange(_YAWS) / _YAWS
        self.surveyed, self._pieces_done = False, 0

    def is_stale(self) -> bool:
        """Whether another body has moved since."""
        table = self.table
        return any(
            other.shift(self.seen[other.index], table.poses[other.index]) > 1.5 * table.finger.standoff
            for other in table.apart_from(self.item)
            if other.loose
        )

    def survey(self) -> None:
        pieces = [self._map_surroundings, self._measure_clearances, self._find_ways]
        at_once = 1 if self.table.obstacles_of(self.item) else len(pieces)
        for piece in pieces[self._pieces_done : self._pieces_done + at_once]:
            piece()
        self._pieces_done += at_once
        self.surveyed = self._pieces_done >= len(pieces)

    def _map_surroundings(self) -> None:
        table, item, finger = self.table, self.item, self.table.finger
        obstacles = table.obstacles_of(item)
        underside = item.push_height - finger.below
        solids = [x for x in table.solids if x in table.apart_from(item) and x.top > underside]
        reachable = DistanceField.of(finger.room, *self._box, self._grid.cell / 4)
        points, nothing = reachable.points, np.full(reachable.values.shape, FAR)
        distances = {other: table.distance([other], points) for other in {*obstacles, *solids}}

        def nearest(items: list[Item]) -> DistanceField:
            return replace(reachable, values=np.min([nothing, *(distances[x] for x in items)], axis=0))

        free = np.minimum(nearest(solids).values - finger.radius, reachable.values + finger.margin / 2)
        self.solids = replace(reachable, values=free)
        self._fixed = nearest([other for other in obstacles if not table.can_move(other)])
        self._loose = nearest([other for other in obstacles if table.can_move(other)])
        ends = [self.seen[item.index], self._end]
        priced = room_by_cost(self._cost, table, item, self._grid, self._yaws, ends)
        self._room = np.minimum(table.room(item, self._grid.points[..., None], self._yaws), priced)
        self.course = self._course(nearest(obstacles), self._room)

    def _measure_clearances(self) -> None:
        self._gaps = np.minimum(self._clearances(self._fixed), self._room), self._clearances(self._loose)

    def _course(self, obstacles: DistanceField, room: np.ndarray) -> Any:
        item, target, finger = self.item, self.target, self.table.finger
        at_end = float(obstacles(to_world(self._end, item.rim)).min())
        failures = self.table.scene.task.failures.values() if self.table.scene.task else ()
        tilts = [x.tilt_over / 2 for x in failures if x.body == item.name and x.tilt_over]
        return struct_of(
            scoring.Course,
            point=wp.vec2(*as_pairs(target.point)),
            target=wp.vec2(*as_pairs(target.position)),
            yaw=self._end[2],
            position_weight=1 / target.position_tolerance,
            yaw_weight=1 / target.yaw_tolerance,
            lever=0.7 * item.reach,
            low=wp.vec2(*self._grid.low),
            cell=self._grid.cell,
            room=on_cpu(room),
            fenced=int(room.min() < FAR),
            obstacles=_in_kernels(obstacles),
            rim=on_cpu(as_pairs(item.rim), wp.vec2),
            rim_spacing=float(np.abs(np.diff(item.rim)).max()),
            reach=item.reach,
            margin=float(np.clip(at_end, finger.standoff / 4, 1.5 * finger.standoff)),
            slack=finger.standoff / 4,
            most_tilt=min([min(0.3, item.tipping_angles[0] / 2) + self.lean, *tilts]),
            solids=_in_kernels(self.solids),
            entry_gap=finger.margin,
        )

    def _clearances(self, field: DistanceField) -> np.ndarray:
        clearances = np.full((*self._grid.points.shape, _YAWS), self._comfort, dtype=np.float32)
        if field.values.min() < FAR:
            inputs = [self.course, _in_kernels(field), self._comfort, on_cpu(clearances)]
            wp.launch(scoring.lattice_clearances, clearances.shape, inputs, device="cpu")
        return clearances

    @property
    def _comfort(self) -> float:
        return self.table.finger.standoff + self.item.reach / 4

    def _pushable(self) -> np.ndarray:
        """(x, y, yaws, steps): whether the finger has room behind the object for each step."""
        item, finger, solids = self.item, self.table.finger, self.solids
        outward = -np.exp(1j * np.arctan2(STEPS[:, 1], STEPS[:, 0]))
        radii = np.linspace(0, item.reach + finger.radius + finger.standoff, 24)
        rays = (outward * np.exp(-1j * self._yaws[:, None]))[..., None] * radii
        within = item.silhouette(rays) < finger.radius + finger.standoff
        behind = as_pairs(outward * (within * radii).max(axis=-1))
        x, y = self._grid.points.real[:, 0], self._grid.points.imag[0]
        i, j = (
            np.rint((line[:, None, None] + behind[..., k] - solids.low[k]) / solids.cell[k]).astype(int)
            for k, line in enumerate((x, y))
        )
        rows, columns = solids.values.shape
        return (solids.values > 0).ravel()[i.clip(0, rows - 1)[:, None] * columns + j.clip(0, columns - 1)]

    def _find_ways(self) -> None:
        grid, target, (fixed, loose) = self._grid, self.target, self._gaps
        ends = grid.nodes(target.position - np.exp(1j * self._yaws) * target.point)
        yaws = np.arange(_YAWS if target.yaw is None else 1)
        tolls = 1 + _BESIDE * (1 - np.minimum(fixed, loose).clip(0) / self._comfort)
        tolls = tolls + _THROUGH_LOOSE * (loose < 0) + _THROUGH_FIXED * (fixed < 0)
        tolls[*ends[yaws].T, yaws] = 1.0
        pushable = self._pushable()
        turn = self.course.lever * 2 * np.pi / _YAWS
        prices = np.empty((*tolls.shape, len(STEPS) + 2))
        prices[..., :-2] = (tolls[..., None] + _UNPUSHABLE * ~pushable) * (grid.cell * STEP_LENGTHS)
        prices[..., -2:] = turn * tolls[..., None]
        ways = Ways(prices, np.column_stack([ends[yaws], yaws]))

        # Less what the same lattice gives in the open, so that the estimate there is smooth and exact.
        across = np.abs(np.indices(tolls.shape)[:2] - ends[yaws].T[:, None, None])
        direct = grid.cell * (across.max(axis=0) + (np.sqrt(2) - 1) * across.min(axis=0))
        if target.yaw is not None:
            direct += turn * np.minimum(np.arange(_YAWS), _YAWS - np.arange(_YAWS))
        self.course.detours = on_cpu((ways.costs - direct).clip(0))

        self._ways, self._unpushable = ways, ~pushable
        i, j, k = self._nodes_from(self.seen[self.item.index])
        self.way = np.column_stack([as_pairs(grid.points[i, j]), self._yaws[k]])
        self.walled_off = bool((fixed[i, j, k][2:-1] < 0).any())
        self.crowded = self.way[loose[i, j, k] < 0]

    def _nodes_from(self, pose: np.ndarray) -> tuple[np.ndarray, ...]:
        yaw = round((pose[2] - self._end[2]) / (2 * np.pi) * _YAWS) % _YAWS
        return self._ways.from_node(np.array([*self._grid.nodes(complex(*pose[:2])), yaw]))

    def is_stranded(self, pose: np.ndarray) -> bool:
        """Whether even the best way from this pose has a step that the finger has no room to make."""
        i, j, k = self._nodes_from(pose)
        steps = (np.column_stack([np.diff(i), np.diff(j)])[:, None] == STEPS).all(axis=-1)
        return bool((self._unpushable[i[1:], j[1:], k[1:]] & steps).any())


def _in_kernels(field: DistanceField) -> Any:
    return struct_of(
        scoring.Field, low=wp.vec2(*field.low), cell=wp.vec2(*field.cell), values=on_cpu(field.values)
    )
