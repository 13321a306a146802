"""How near many paths come to a task's failures: `Limit.reached` as a kernel, at four times its speed."""

from collections.abc import Sequence

import numpy as np
import warp as wp

from svdro_warp.control.automatic_costs import walls_of
from svdro_warp.estimation.coordinates import pose_of
from svdro_warp.physics.launches import download, record
from svdro_warp.physics.structs import struct_array
from svdro_warp.scene import Scene
from svdro_warp.scene.goals import TILT

wp.set_module_options({"enable_backward": False})

LOST = 1e6  # the severity of a path that went non-finite


@wp.struct
class Wall:
    body: int
    frame: int  # -1 for the world
    point: wp.vec3
    axis: int
    centre: float
    onset: float
    bound: float


@wp.kernel
def _measure(
    walls: wp.array[Wall], paths: wp.array4d[float], errors: wp.array3d[float], severities: wp.array3d[float]
) -> None:
    w, p = wp.tid()
    wall, error = walls[w], wp.vec3()
    for k in range(3):
        error[k] = errors[p, wall.body, k]
        if wall.frame >= 0:
            error[k] -= errors[p, wall.frame, k]
    axis = wp.vec3(float(wall.axis == 0), float(wall.axis == 1), float(wall.axis >= 2))
    farthest, total = wp.vec2(), float(0.0)
    for t in range(paths.shape[1]):
        pose, frame = pose_of(paths[p, t, wall.body]), wp.transform_identity()
        if wall.frame >= 0:
            frame = pose_of(paths[p, t, wall.frame])
        along, point = wp.quat_rotate(frame.q, axis), wp.quat_rotate(pose.q, wall.point)
        offset = wp.dot(along, pose.p - frame.p + point) - wall.centre
        reached = wp.vec2(wp.abs(offset), wp.abs(offset + wp.dot(along, error)))
        if wall.axis == TILT:
            reached = wp.vec2(wp.length(wp.normalize(point) - along))  # a chord is precise at small angles
        farthest, total = wp.max(farthest, reached), total + offset
    for k in range(2):
        reach = wp.where(wall.axis == TILT, 2.0 * wp.asin(0.5 * farthest[k]), farthest[k])
        severities[k, w, p] = wp.where(
            wp.isfinite(total), (reach - wall.onset) / (wall.bound - wall.onset), LOST
        )


class Severities:
    """Each call reads (paths, frames, bodies, 13) states and (paths, bodies, 3) errors of position."""

    def __init__(self, scene: Scene, paths: wp.array, errors: wp.array, groups: Sequence[str]) -> None:
        index, walls, device = scene.body_names.index, walls_of(scene).values(), paths.device
        rows = [
            limit._asdict()
            | {"body": index(limit.body), "onset": onset}
            | {"frame": index(limit.frame) if limit.frame else -1}
            for limit, onset in walls
        ]
        owners = [groups.index(limit.body) if limit.body in groups else 0 for limit, _ in walls]
        self._owned = np.equal.outer(range(len(groups)), owners)[..., None]
        self._result = wp.zeros((2, len(rows), len(paths)), dtype=float, device=device)
        inputs = struct_array(Wall, rows, device), paths, errors, self._result
        self._measure = record(_measure, self._result.shape[1:], *inputs, device=device)

    def __call__(self) -> np.ndarray:
        """(2, groups, paths), without and with the errors: 0 where a wall begins, and 1 at its failure."""
        self._measure()
        return np.where(self._owned, download(self._result)[:, None], -LOST).max(axis=2).astype(float)
