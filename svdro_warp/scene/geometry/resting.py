"""How an object lies when it is put down, and how firmly."""

from collections.abc import Sequence

import numpy as np

from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.geometry.hulls import convex_hull
from svdro_warp.scene.geometry.meshes import Mesh
from svdro_warp.scene.geometry.rotations import quaternion_of, rotation_matrix
from svdro_warp.scene.geometry.shapes import bounds, tessellate
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.model import Shape

UPS = {
    "-" * (sign < 0) + name: sign * axis
    for name, axis in zip("xyz", np.eye(3), strict=True)
    for sign in (1, -1)
}

DOWN, _ORIGIN = np.array([0.0, 0.0, -1.0]), np.zeros(3)
_AS_LOW = 1.02
_NEARLY_AS_LOW = 1.5
_AS_BROAD = 0.95
_ROLL = np.cos(np.radians([35, 12]))  # An object rolls if another side, so far round, is as low.
_ROUND = np.linspace(0, 2 * np.pi, 72, endpoint=False)[:, None]
_LEVEL_ROLL = 0.25  # of its height; scans of round things are lumpy
_ROUND_FOOT = 0.3  # of its height: a bar with twelve sides rolls, and one with ten does not
_NUDGE = np.radians(10)  # It is top-heavy if this tilt lowers its centre of mass.
_TREMOR = np.radians(0.5)  # It cannot be put on a side that it falls off from this tilt.
_ABOUT_UP = np.cos(np.radians(25))


def _sideways(down: np.ndarray) -> np.ndarray:
    u = unit(np.cross(down, np.eye(3)[np.argmin(np.abs(down))]))
    return u * np.cos(_ROUND) + np.cross(down, u) * np.sin(_ROUND)


def _tilted_heights(corners: np.ndarray, down: np.ndarray, tilt: float) -> np.ndarray:
    """Of the corners' origin, once they are tilted so far from `down`, in each direction."""
    return (corners @ (down * np.cos(tilt) + _sideways(down) * np.sin(tilt)).T).max(axis=0)


def footings(
    corners: np.ndarray, down: np.ndarray = DOWN, centres: np.ndarray = _ORIGIN, tilt: float = _NUDGE / 2
) -> np.ndarray:
    """How far the nearest edge of the underside, which is all that touches at `tilt`, is from each centre."""
    edges = (_tilted_heights(corners, down, tilt) - (corners @ down).max() * np.cos(tilt)) / np.sin(tilt)
    return (edges - centres @ _sideways(down).T).min(axis=-1)


def tipping_angles(
    corners: np.ndarray, centres: np.ndarray = _ORIGIN, tilt: float = _NUDGE / 2
) -> np.ndarray:
    """The tilt that takes each centre of mass beyond the base, if the corners stand as they are."""
    return np.arctan2(footings(corners, DOWN, centres, tilt), centres[..., 2] - corners[:, 2].min())


def rolls(corners: np.ndarray, down: np.ndarray = DOWN) -> bool:
    """Whether corners round a centre of mass leave a side easily, and make a quarter turn about level."""
    if footings(corners, down) >= _ROUND_FOOT * (height := (corners @ down).max()):
        return False
    heights = [_tilted_heights(corners, down, tilt) for tilt in np.radians(np.arange(0, 91, 5))]
    return bool(np.ptp(heights, axis=0).min() < _LEVEL_ROLL * height)


class Sides:
    """The faces of an object's hull, as sides to put it on. Heights are those of its centre of mass."""

    def __init__(self, shapes: Sequence[Shape], com: np.ndarray):
        points = np.concatenate([tessellate(shape)[0] for shape in shapes]) - com
        hull = convex_hull(points)
        self.corners, self.downs = points[hull.vertices], hull.equations[:, :3]
        self.areas = Mesh(points, hull.simplices).areas
        self.heights = -hull.equations[:, 3].clip(max=0)  # A file may state a centre outside the object.

    def recovers(self, down: np.ndarray, tilt: float = _NUDGE) -> bool:
        """Whether that tilt, in any direction, leaves its centre of mass higher."""
        return bool(_tilted_heights(self.corners, down, tilt).min() > (self.corners @ down).max())

    def _is_firm(self, face: int) -> bool:
        cosines, height = self.downs @ self.downs[face], self.heights[face]
        rocks = (self.heights[cosines > _ROLL[1]] < height * (1 - 1e-6)).any()
        rolls = (self.heights[(cosines > _ROLL[0]) & (cosines <= _ROLL[1])] < _AS_LOW * height).any()
        return not rocks and not rolls and self.recovers(self.downs[face])

    def broadest(self) -> np.ndarray:
        """Sides on which it would rock, roll, topple or hold its centre of mass high are passed over."""
        downs, heights = self.downs, self.heights
        faces = list(filter(self._is_firm, range(len(downs)))) or [int(np.argmin(heights))]
        faces = [face for face in faces if heights[face] <= _NEARLY_AS_LOW * heights[faces].min()]
        breadths = (downs[faces] @ downs.T > _ROLL[1]) @ self.areas
        # Of equal sides, the file's own underside is kept, so that a letter is not turned over.
        broadest = downs[faces][breadths >= _AS_BROAD * breadths.max()]
        return min(broadest, key=lambda down: tuple(np.round(down[::-1], 1)))

    def under(self, up: str) -> np.ndarray | None:
        """The side that it settles on when it is put down with that axis up, unless it falls over."""
        cosines = -self.downs @ UPS[up]
        near = np.flatnonzero(cosines > _ABOUT_UP)
        near = near[np.lexsort([-cosines[near], self.heights[near].round(9)])]
        return next((down for down in self.downs[near] if self.recovers(down, _TREMOR)), None)

    def laid(self, rotation: np.ndarray) -> np.ndarray:
        """The nearest rotation in which it rests."""
        downs = self.downs[np.argsort(self.downs @ rotation[2])]
        down = next((down for down in downs if self.recovers(down, _TREMOR)), downs[0])
        x, y, z = rotation @ down
        return rotation_matrix((-y, x, 0, 1 - z + 1e-12)) @ rotation


def resting_frame(
    shapes: Sequence[Shape], com: np.ndarray, up: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """(rotation, origin): a point x of the object lies at `rotation @ (x - origin)` once it rests.

    The origin is on the underside, below the centre of mass. Seen from above, the x axis keeps its direction,
    unless it points up or down; then the y axis does.
    """
    sides = Sides(shapes, com)
    if (down := sides.under(up) if up else sides.broadest()) is None:
        others = ", ".join(other for other in UPS if sides.under(other) is not None)
        cure = f"It stays with one of these up: {others}." if others else "Let it lie on its broadest side."
        raise SceneError(f"falls over with {up} up. {cure}")
    z = -down
    if abs(z[0]) < 0.8:
        y = unit(np.cross(z, (1, 0, 0)))
        x = np.cross(y, z)
    else:
        x = unit(np.cross((0, 1, 0), z))
        y = np.cross(z, x)
    rotation = np.stack([x, y, z])
    return rotation, com + z * (bounds(shapes, quaternion_of(rotation))[0, 2] - z @ com)
