"""The push planner's stations and shortest ways round one body, tabulated for a kernel to read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from svdro_warp.control.pushing.footprints import DistanceField, as_pairs, sight_lines
from svdro_warp.scene.geometry import bounds, signed_distance
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.model import Quat, Shape

_CELLS = 96
_CLEARANCE = 0.8  # of the pusher's radius


class Stations(NamedTuple):
    """Places where a pusher's centre can be, in the body's frame."""

    touching: np.ndarray  # (STATIONS, 3): against the body
    normals: np.ndarray  # (STATIONS, 3): outward
    clear: np.ndarray  # (STATIONS, 3): standing off from each of those
    next_hop: np.ndarray  # (from, to): the next clear place on the shortest way


@lru_cache(maxsize=32)
def stations_of(
    shapes: tuple[Shape, ...], orientation: Quat, height: float, radius: float
) -> Stations | None:
    """For a pusher `height` above the body's origin, or None if it cannot touch the body."""
    rotation = rotation_matrix(orientation)

    def in_body(points: np.ndarray, z: float = height) -> np.ndarray:
        return np.column_stack([as_pairs(points.ravel()), np.full(points.size, z)]) @ rotation

    def distance(points: np.ndarray) -> np.ndarray:
        return signed_distance(shapes, in_body(points)).reshape(points.shape)

    low, high = bounds(shapes, orientation)[:, :2] + [[-2.5 * radius], [2.5 * radius]]
    field = DistanceField.of(distance, low, high, (high - low).max() / _CELLS)
    if field.values.min() >= radius:
        return None
    touching, normals = field.stations(radius)
    clear, clearance = touching, _CLEARANCE * radius
    for _ in range(8):
        clear = clear + field.normals(clear) * (radius + clearance - field(clear))
    gaps = field(sight_lines(clear[:, None], clear))[..., 2:-2].min(axis=-1) - radius
    lengths = np.where(gaps > 0.7 * clearance, np.abs(clear[:, None] - clear), np.inf)
    return Stations(in_body(touching), in_body(normals, 0.0), in_body(clear), next_hops(lengths))


def next_hops(lengths: np.ndarray) -> np.ndarray:
    """(from, to): the next place on the shortest way, given the lengths of all direct hops (Floyd-Warshall).

    Where there is no way, the hop goes straight to the target.
    """
    shortest, hops = lengths + 1e-9, np.indices(lengths.shape)[1]
    np.fill_diagonal(shortest, 0.0)
    for via in range(len(lengths)):
        through = shortest[:, via, None] + shortest[via]
        hops = np.where(through < shortest, hops[:, via, None], hops)
        shortest = np.minimum(through, shortest)
    return hops
