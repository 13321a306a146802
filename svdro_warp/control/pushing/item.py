"""A body as the push planner sees it: its footprints in one attitude."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from svdro_warp.control.pushing.finger import Finger
from svdro_warp.control.pushing.footprints import FAR, DistanceField, corners_of, footprint, shadows, to_body
from svdro_warp.scene import Scene
from svdro_warp.scene.geometry.resting import tipping_angles
from svdro_warp.scene.geometry.rotations import quaternion_of, rotation_matrix, turned
from svdro_warp.scene.supports import Support

if TYPE_CHECKING:
    from svdro_warp.control.pushing.tabletop import Tabletop

_RIM_POINTS = 64
_CLEAR_SHARE = 0.8  # of the outline; on half of it, a lying bottle could be pushed only at its ends
_ROCKING = 0.3  # rad: what touches the floor at this tilt is its base
_COMPASS = np.exp(2j * np.pi * np.arange(16) / 16)[:, None]


class Item:
    """A body in one resting attitude. Its planar frame is at its centre of mass, with the world's axes then.

    Attributes:
        silhouette: the distance to all of it that is in the way.
        waist: the distance to its part at the finger's height, or None if the finger cannot push it.
        overhang: the distance to its part above the finger, if the finger's rod could meet that.
        rim: points round the silhouette, and `reach` the farthest of them from the centre.
        lift: the height of its centre.
        footing: how far its centre must stay from the edge of what it stands on.
    """

    def __init__(self, table: "Tabletop", index: int, slab: tuple) -> None:
        scene, finger, state, body = table.scene, table.finger, table.state[index], table.scene.bodies[index]
        self.index, self.name, self.loose = index, body.name, body.name in table.supports
        self.attitude, self.com = rotation_matrix(state[3:7]), np.array(body.com)
        self.solid = table.can_touch(body.name, scene.bodies[finger.index].name)
        pieces = [corners_of(shape, self.attitude) - self.attitude @ self.com for shape in body.shapes]
        self.corners = np.concatenate(pieces)  # from its centre
        self.com_height = -self.corners[:, 2].min()
        self.support, self.floor, _ = table.supports.get(body.name, Support(None, slab[0]))
        rests = "z" in body.free and self.loose
        self.lift = self.floor + self.com_height if rests else state[2] + self.attitude[2] @ self.com
        self.pieces = [piece + np.array([0, 0, self.lift]) for piece in pieces]
        self.top = self.lift + self.corners[:, 2].max()
        self.is_finger = any(index == other.index for other in table.fingers)
        self.polygons = shadows(self.pieces, *((-FAR, FAR) if self.loose or self.is_finger else slab))
        if self.is_finger:  # something holds it from above
            self.top, self.solid = FAR, True
        middle = max((self.floor + self.top) / 2, self.floor + 1.1 * finger.below)
        height = min(finger.height_over(self.floor), middle)
        self.push_height = float(np.clip(height, finger.low[2], finger.high[2]))
        self.waist: DistanceField | None = None
        self.overhang: DistanceField | None = None
        if not self.polygons:
            return
        self.reach = float(np.abs(np.concatenate(self.polygons)).max())
        margin = finger.radius + 3 * finger.standoff + 0.5 * min(self.reach, 10 * finger.radius)
        cell = min(finger.radius / 4, self.reach / 30)
        self.silhouette = footprint(self.polygons, margin, cell)
        if self.loose:
            self.rim = self.silhouette.outline(0.3 * self.silhouette.cell.max(), _RIM_POINTS, holes=False)
            self.tipping_angles = self._tipping_angles(scene)
            if finger.rod:
                self._mind_rod(finger, margin, cell)
            level = shadows(self.pieces, self.push_height - finger.below, self.push_height + finger.above)
            self.waist = footprint(level, margin, cell) if level and self.solid else None

    def _mind_rod(self, finger: Finger, margin: float, cell: float) -> None:
        """Push no lower than leaves the rod clear on most of the outline."""

        def widths(bottom: float, top: float) -> np.ndarray:
            corners = np.concatenate([[0j], *shadows(self.pieces, bottom, top)])
            return (corners * _COMPASS).real.max(axis=1)

        highest = min(max(self.push_height, self.top - finger.above), finger.high[2])
        for height in np.linspace(self.push_height, highest, 8):
            jutting = widths(height, FAR) - widths(height - finger.below / 2, height + finger.above / 2)
            if np.quantile(jutting, _CLEAR_SHARE) < 0.7 * finger.radius - finger.rod:
                self.push_height = float(height)
                break
        above = shadows(self.pieces, self.push_height + finger.above, FAR)
        self.overhang = footprint(above, margin, cell) if above else None

    def _tipping_angles(self, scene: Scene) -> tuple[float, float]:
        """The tilt that takes its centre of mass beyond its base: typically, and at the prior's worst."""
        offsets = np.zeros((64, 3))
        for k, axis in enumerate("xyz"):
            if prior := scene.uncertain.get(f"{self.name}.com_{axis}"):
                offsets[:, k] = prior.sample(np.random.default_rng(k), len(offsets)) - self.com[k]
        centres = offsets @ self.attitude.T
        self.footing = float(np.hypot(*centres.T[:2]).max() + np.abs(self.rim).min() / 2)
        angles = tipping_angles(self.corners, centres, _ROCKING).clip(0.15)
        return float(np.median(angles)), float(angles.min())

    def poses(self, states: np.ndarray) -> np.ndarray:
        """(..., 13) -> (..., 4): x, y and yaw, and the tilt away from its resting attitude."""
        rotation = rotation_matrix(states[..., 3:7])
        centre = states[..., :3] + rotation @ self.com
        first, second, up = (rotation @ axis for axis in self.attitude)
        yaw = np.arctan2(first[..., 1] - second[..., 0], first[..., 0] + second[..., 1])
        return np.stack([centre[..., 0], centre[..., 1], yaw, np.arccos(up[..., 2].clip(-1, 1))], axis=-1)

    def placed(self, poses: np.ndarray) -> np.ndarray:
        """(N, 3) planar poses -> (N, 7) positions and quaternions."""
        orientations = turned(quaternion_of(self.attitude), np.outer(poses[:, 2], [0, 0, 1]))
        centres = np.column_stack([poses[:, :2], np.full(len(poses), self.lift)])
        return np.hstack([centres - rotation_matrix(orientations) @ self.com, orientations])

    def flat(self, point: Iterable[float]) -> complex:
        """A point of the body, in the planar frame."""
        return complex(*(self.attitude @ (np.array(point) - self.com))[:2])

    def distance(self, pose: np.ndarray, points: Any) -> np.ndarray:
        return self.silhouette(to_body(pose, points))

    def shift(self, one: np.ndarray, other: np.ndarray) -> float:
        """The most that any of its points differs between two poses."""
        return float(
            np.hypot(*(one - other)[:2]) + self.reach * abs(math.remainder(one[2] - other[2], math.tau))
        )
