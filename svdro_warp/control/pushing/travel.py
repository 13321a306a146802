"""The finger's way to a stroke: over what it can clear, and round what it cannot."""

import math
from typing import NamedTuple

import numpy as np

from svdro_warp.control.pushing.finger import Finger
from svdro_warp.control.pushing.footprints import sight_lines, to_body
from svdro_warp.control.pushing.tabletop import Tabletop
from svdro_warp.control.pushing.ways import STEP_LENGTHS, Grid, Ways
from svdro_warp.scene.geometry.vectors import unit

_MOST_CELLS = 6000
_THROUGH = 1e4  # what a metre inside a body counts for
_BRAKING = 0.65  # of the drive's acceleration; the rest is for turning


def stopping_speed(distance: float, braking: float, dt: float) -> float:
    """The speed from which braking ends just at `distance`, and which never oversteps it."""
    lag = 2 * braking * dt
    return math.sqrt(lag * lag + 2 * braking * max(distance, 0.0)) - lag


class _Leg(NamedTuple):
    """A straight line from the finger."""

    corner: complex
    beyond: float  # m past the corner, within which the finger must be able to stop
    along: np.ndarray  # distances from the finger, and the least height at each
    heights: np.ndarray


class Passage:
    """The ways from where the finger is, to places at the height `level`."""

    def __init__(self, table: Tabletop, position: np.ndarray, level: float) -> None:
        self._table, self._level, self._from = table, level, position.copy()
        finger, here = table.finger, complex(*position[:2])
        solids = [item for item in table.solids if item.top > level - finger.below]
        self._tall = [item for item in solids if finger.height_over(item.top) > finger.high[2]]
        self._low = [item for item in solids if item not in self._tall]
        self._lines: dict[tuple[int, ...], np.ndarray] = {}
        if self._tall:
            low, high = table.area([here], 3 * (finger.radius + finger.standoff))
            cell = max(finger.standoff * 0.8, float(np.sqrt(np.prod(high - low) / _MOST_CELLS)))
            self._grid = grid = Grid(low, high, cell, here)
            gaps = table.distance(self._tall, grid.points) - finger.radius
            tolls = 1 + 2 * (1 - gaps / (1.3 * finger.standoff)).clip(0)
            blocked = (gaps < 0) & (np.abs(grid.points - here) > finger.radius + finger.standoff)
            tolls += _THROUGH * (blocked | (finger.room(grid.points) < -cell / 2))
            self._ways = Ways(tolls[..., None] * (cell * STEP_LENGTHS), grid.nodes(here)[None])

    def times(self, places: np.ndarray) -> np.ndarray:
        """About how long the finger takes to each place; infinite if there is no way."""
        table, finger, here = self._table, self._table.finger, complex(*self._from[:2])
        lengths = np.abs(places - here)
        if self._tall:
            costs = self._ways.costs[*self._grid.nodes(places).T]
            lengths = np.where(costs < _THROUGH * self._grid.cell, costs, np.inf)
        lines = sight_lines(here, places)[:, 3::2]
        heights = np.full(len(places), max(self._from[2], self._level))
        for item in self._low:
            crosses = (table.distance([item], lines) < finger.radius + finger.margin / 2).any(axis=1)
            heights[crosses] = np.maximum(heights[crosses], finger.height_over(item.top))
        climbs = 2 * heights - self._from[2] - self._level
        starting = finger.speed / finger.acceleration
        return (lengths + climbs) / finger.speed + starting * (1 + 2 * np.tanh(climbs / (4 * finger.radius)))

    def commands(self, set_point: np.ndarray, place: complex, steps: int, dt: float) -> np.ndarray:
        """(steps, 3): velocities toward a place, from the set point (13,) on."""
        finger, here = self._table.finger, complex(*set_point[:2])
        corner, beyond = self._next_corner(here, place)
        length = abs(corner - here)
        along = np.linspace(0, length, int(np.clip(3 * length / finger.radius, 2, 150)))
        heights = self._heights(here + (corner - here) * along / max(length, 1e-9), along, set_point[2])
        if beyond and self._low and set_point[2] > self._level + finger.margin:
            heights = np.maximum(heights, min(set_point[2], finger.high[2]))  # stay up until the last leg
        shift = _escape(self._table, set_point, 0.8 * finger.margin)
        return _follow(finger, set_point, _Leg(corner, beyond, along, heights), shift, steps, dt)

    def _next_corner(self, here: complex, place: complex) -> tuple[complex, float]:
        """The farthest point of the way that is in sight, and how far past it the finger may brake."""
        if not self._tall:
            return place, 0.0
        finger, node = self._table.finger, self._grid.nodes(place)
        if tuple(node) not in self._lines:
            self._lines[tuple(node)] = self._grid.points[self._ways.from_node(node)][::-1]
        line = np.append(self._lines[tuple(node)][:-1], place)
        line = line[min(np.abs(line - here).argmin() + 1, len(line) - 1) :]
        gaps = self._table.distance(self._tall, sight_lines(here, line)) - finger.radius
        needed = np.minimum(finger.margin, np.minimum(gaps[:, :1], gaps[:, -1:]) - 0.05 * finger.margin)
        visible = np.flatnonzero((gaps >= needed).all(axis=1))
        last = visible[-1] if len(visible) else 0
        rest = float(np.abs(np.diff(line[last:])).sum())
        return line[last], min(rest, 0.4 * (finger.radius + finger.standoff))

    def _heights(self, points: np.ndarray, along: np.ndarray, height: float) -> np.ndarray:
        """The least height at each point. At either end, the finger may be nearer to a body."""
        finger = self._table.finger
        heights = np.full(len(points), self._level)
        for item in self._low:
            gaps, over = self._table.distance([item], points) - finger.radius, finger.height_over(item.top)
            needed = np.minimum(finger.margin, max(gaps[-1], 0) - 0.1 * finger.margin + 0.3 * along[::-1])
            if height < over - finger.margin:
                leaving = max(gaps[0], -finger.margin) - 0.1 * finger.margin + 0.3 * along
                needed = np.minimum(needed, leaving)
            heights[gaps < needed] = np.maximum(heights[gaps < needed], over)
        return heights


def _escape(table: Tabletop, set_point: np.ndarray, gap: float) -> complex:
    """The shift that takes the finger to `gap` from whatever is beside it."""
    finger, here, shift = table.finger, complex(*set_point[:2]), 0j
    for item in table.solids:
        pose = table.poses[item.index]
        local = to_body(pose, here)
        if set_point[2] - finger.below < item.top and abs(local) < item.reach + finger.radius + gap:
            short = gap + finger.radius - float(item.silhouette(local))
            if short > 0:
                outward = complex(item.silhouette.normals(local, finger.radius / 3))
                shift += short * outward * np.exp(1j * pose[2])
    # With no room to step aside, it can only rise.
    return shift if finger.room(here + shift / 2) >= min(finger.room(here), 0) else 0j


def _follow(
    finger: Finger, set_point: np.ndarray, leg: _Leg, shift: complex, steps: int, dt: float
) -> np.ndarray:
    """Climb in time for what lies ahead, and come down as soon as nothing does. First make the `shift`."""
    corner, beyond, along, heights = leg
    start, z = complex(*set_point[:2]), float(set_point[2])
    here, flat, rising = start, complex(*set_point[7:9]), float(set_point[9])
    braking, length = _BRAKING * finger.acceleration, along[-1]
    ahead = np.maximum.accumulate(heights[::-1])[::-1]
    away = shift / abs(shift) if shift else 0j
    commands = np.empty((steps, 3))
    for step in range(steps):
        distance = abs(corner - here)
        index = min(int(np.searchsorted(along, length - distance)), len(along) - 1)
        climb = ahead[index] - z
        speed = min(stopping_speed(distance + beyond, braking, dt), finger.speed)
        higher = np.flatnonzero(heights[index:] > z + finger.margin / 2)
        if len(higher):
            room = max(along[max(index + higher[0] - 1, 0)] - (length - distance), 0.0)
            rise = heights[index + higher[0]] - z
            wait = rise / (0.8 * finger.speed) + (0.8 * finger.speed - rising) / (2 * braking)
            speed = min(speed, room / max(wait, dt))
        wanted = speed * (corner - here) / max(distance, 1e-9)
        short = abs(shift) - ((here - start) * away.conjugate()).real
        outward = (wanted * away.conjugate()).real
        if short > 0:
            wanted += away * max(stopping_speed(short, braking, dt) - outward, 0.0)
        vertical = math.copysign(min(stopping_speed(abs(climb), braking, dt), finger.speed), climb)
        if short > finger.margin / 2:
            vertical = min(vertical, 0.0)  # rising now would lift the body, by friction or by an overhang
        scale = finger.speed / max(math.hypot(abs(wanted), vertical), finger.speed)
        change, lift = wanted * scale - flat, vertical * scale - rising
        share = min(finger.acceleration * dt / max(math.hypot(abs(change), lift), 1e-12), 1.0)
        here, z = here + (flat + share * change / 2) * dt, z + (rising + share * lift / 2) * dt
        flat, rising = flat + share * change, rising + share * lift
        commands[step] = flat.real, flat.imag, rising
    return commands


def back_off(table: Tabletop, steps: int) -> np.ndarray:
    """(steps, 3): come to rest, clear of everything."""
    shift = _escape(table, table.state[table.finger.index], table.finger.margin)
    return straight_to(table.finger, np.array([shift.real, shift.imag, 0.0]), steps, table.scene.dt)


def straight_to(finger: Finger, way: np.ndarray, steps: int, dt: float) -> np.ndarray:
    """(steps, 3): velocities that cover a (3,) way, and end at rest."""
    left, speeds = float(np.linalg.norm(way)), np.zeros(steps)
    for step in range(steps if left else 0):
        speeds[step] = speed = min(stopping_speed(left, _BRAKING * finger.acceleration, dt), finger.speed)
        left -= speed * dt
    return np.outer(speeds, unit(way))


def resampled(velocities: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(fingers, N, 3) -> (fingers, places, 3), at places between their indices."""
    return np.apply_along_axis(lambda line: np.interp(places, np.arange(len(line)), line), 1, velocities)


def keep_apart(table: Tabletop, commands: np.ndarray) -> None:
    """Stop a finger whose (fingers, steps, 3) commands would bring it near another. The last yields first."""
    fingers, dt = table.fingers, table.scene.dt
    for k in [*reversed(range(len(fingers)))] * 2 * (len(fingers) > 1):
        places = []
        for finger, wanted in zip(fingers, commands[..., :2] @ [1, 1j], strict=True):
            place, velocity = (complex(*table.state[finger.index, j : j + 2]) for j in (0, 7))
            # Until its velocity is the wanted one, it drifts.
            drift = (velocity - wanted[0]) * abs(velocity - wanted[0]) / (2 * finger.acceleration)
            places.append(place + dt * np.cumsum(wanted) + drift * np.linspace(0, 3, len(wanted)).clip(max=1))
        for other, way in zip(fingers, places, strict=True):
            gaps = np.abs(places[k] - way) - fingers[k].radius - other.radius
            alone = np.abs(places[k][0] - way) - fingers[k].radius - other.radius
            if other is not fingers[k] and gaps.min() < min(other.margin, alone.min() - 1e-4):
                commands[k, :, :2] = 0.0
