"""A road map round a body, for a pusher that moves in a horizontal plane."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from svdro_warp.scene.geometry import bounds, signed_distance
from svdro_warp.scene.model import Quat, Shape
from svdro_warp.scene.rotations import rotation_matrix
from svdro_warp.scene.vectors import unit

STATIONS = 64
_GRID = 96
_CLEARANCE = 0.8  # of the pusher's radius


@dataclass(frozen=True)
class Outline:
    """Places where a pusher's centre can be, in the body's frame."""

    touching: np.ndarray  # (STATIONS, 3): against the body
    normals: np.ndarray  # (STATIONS, 3): outward
    clear: np.ndarray  # (STATIONS, 3): standing off from each of those
    next_hop: np.ndarray  # (from, to): the next clear place on the shortest way


def _farthest_points(points: np.ndarray, count: int) -> np.ndarray:
    chosen, gaps = [], np.full(len(points), np.inf)
    for _ in range(count):
        chosen.append(points[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(points - chosen[-1], axis=1))
    return np.array(chosen)


def _shortest_hops(lengths: np.ndarray) -> np.ndarray:
    """Floyd-Warshall. Where there is no way, the hop goes straight to the target."""
    hops = np.tile(np.arange(len(lengths)), (len(lengths), 1))
    for via in range(len(lengths)):
        through = lengths[:, via, None] + lengths[via]
        shorter = through < lengths - 1e-9
        lengths, hops = np.where(shorter, through, lengths), np.where(shorter, hops[:, via, None], hops)
    return hops


@lru_cache(maxsize=32)
def outline_of(shapes: tuple[Shape, ...], orientation: Quat, height: float, radius: float) -> Outline | None:
    """The outline for a pusher `height` above the body's origin, or None if it cannot touch the body."""
    rotation = rotation_matrix(orientation)

    def in_body(points: np.ndarray, z: float = height) -> np.ndarray:
        return np.column_stack([points, np.full(len(points), z)]) @ rotation

    def gap(points: np.ndarray) -> np.ndarray:
        return signed_distance(shapes, in_body(points)) - radius

    def slope(points: np.ndarray) -> np.ndarray:
        return np.column_stack([gap(points + h) - gap(points - h) for h in 1e-4 * np.eye(2)]) / 2e-4

    def settle(points: np.ndarray, level: float) -> np.ndarray:
        for _ in range(8):
            points = points - slope(points) * (gap(points) - level)[:, None]
        return points

    low, high = bounds(shapes, orientation)[:, :2] + [[-2 * radius], [2 * radius]]
    grid = np.stack(np.meshgrid(*np.linspace(low, high, _GRID).T), axis=-1).reshape(-1, 2)
    near = settle(grid[np.abs(gap(grid)) < (high - low).max() / _GRID], 0.0)
    near = near[np.abs(gap(near)) < 0.05 * radius]
    if not len(near):
        return None
    touching = _farthest_points(near, STATIONS)
    clearance = _CLEARANCE * radius
    clear = settle(touching, clearance)

    fractions = np.linspace(0.1, 0.9, 7)[:, None, None, None]
    between = clear[:, None] * fractions + clear[None] * (1 - fractions)
    visible = gap(between.reshape(-1, 2)).reshape(between.shape[:3]).min(axis=0) > 0.7 * clearance
    lengths = np.where(visible, np.linalg.norm(clear[:, None] - clear, axis=-1), np.inf)
    return Outline(
        in_body(touching), in_body(unit(slope(touching)), 0.0), in_body(clear), _shortest_hops(lengths)
    )
