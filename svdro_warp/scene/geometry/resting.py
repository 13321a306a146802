"""How an object lies when it is put down on its broadest side."""

from collections.abc import Sequence

import numpy as np

from svdro_warp.scene.geometry.hulls import convex_hull
from svdro_warp.scene.geometry.meshes import Mesh
from svdro_warp.scene.geometry.rotations import quaternion_of
from svdro_warp.scene.geometry.shapes import bounds, tessellate
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.model import Shape

_AS_LOW = 1.02
_NEARLY_AS_LOW = 1.5
_AS_BROAD = 0.95
_ROLL = np.cos(np.radians([35, 12]))  # An object rolls if another side, so far round, is as low.
_NUDGE = np.radians(10)  # It is top-heavy if it falls from this tilt.


def resting_frame(shapes: Sequence[Shape], com: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(rotation, origin): a point x of the object lies at `rotation @ (x - origin)` once it rests.

    Sides on which it would roll, topple or hold its centre of mass high are passed over. The origin is on the
    chosen side, under the centre of mass. Seen from above, the x axis keeps its direction, unless it points
    up or down; then the y axis does.
    """
    points = np.concatenate([tessellate(shape)[0] for shape in shapes]) - com
    hull = convex_hull(points)
    # A file may state a centre of mass that is outside the object.
    middle = np.zeros(3) if hull.equations[:, 3].max() < 0 else points[hull.vertices].mean(axis=0)
    downs, corners = hull.equations[:, :3], points[hull.vertices] - middle
    heights = -hull.equations[:, 3] - downs @ middle
    faces = [face for face in range(len(downs)) if _is_firm(corners, downs, heights, face)]
    faces = faces or [int(np.argmin(heights))]
    faces = [face for face in faces if heights[face] <= _NEARLY_AS_LOW * heights[faces].min()]
    areas = np.linalg.norm(Mesh(points, hull.simplices).area_vectors, axis=1)
    breadths = (downs[faces] @ downs.T > _ROLL[1]) @ areas
    # Of equal sides, the file's own underside is kept, so that a letter is not turned over.
    broadest = downs[faces][breadths >= _AS_BROAD * breadths.max()]
    z = -min(broadest, key=lambda down: tuple(np.round(down[::-1], 1)))
    if abs(z[0]) < 0.8:
        y = unit(np.cross(z, (1, 0, 0)))
        x = np.cross(y, z)
    else:
        x = unit(np.cross((0, 1, 0), z))
        y = np.cross(z, x)
    rotation = np.stack([x, y, z])
    return rotation, com + z * (bounds(shapes, quaternion_of(rotation))[0, 2] - z @ com)


def _is_firm(points: np.ndarray, downs: np.ndarray, heights: np.ndarray, face: int) -> bool:
    down, height = downs[face], heights[face]
    cosines = downs @ down
    if (heights[cosines > _ROLL[1]] < height * (1 - 1e-6)).any():
        return False  # It would rock onto a neighbouring face.
    if (heights[(cosines > _ROLL[0]) & (cosines <= _ROLL[1])] < _AS_LOW * height).any():
        return False
    u = unit(np.cross(down, np.eye(3)[np.argmin(np.abs(down))]))
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)[:, None]
    tilted = down * np.cos(_NUDGE) + (u * np.cos(angles) + np.cross(down, u) * np.sin(angles)) * np.sin(
        _NUDGE
    )
    return bool((points @ tilted.T).max(axis=0).min() > height)
