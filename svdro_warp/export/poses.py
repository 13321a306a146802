"""Poses over time, (T, 7): a position and a quaternion. Also those of a goal's ghost, and of a camera."""

import numpy as np
from numpy.typing import ArrayLike

from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.geometry.rotations import product, rotation_matrix, turned, yaw_of

CAMERA_AZIMUTH, SUN = -68.0, (-135.0, 56.0)  # in degrees; the sun has an elevation too
_MARGIN = 1.12
_IDENTITY = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])


def body_poses(scene: Scene, states: np.ndarray, name: str | None) -> np.ndarray:
    """A body's poses in (T, bodies, 13) states, or the world's own if `name` is None."""
    if name is None:
        return np.tile(_IDENTITY, (len(states), 1))
    return states[:, scene.body_names.index(name), :7].astype(float)


def to_world(poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(T, N, 3): `points`, (N, 3) or (T, N, 3) in the frame that moves through `poses`, in the world."""
    return poses[:, None, :3] + points @ rotation_matrix(poses[:, 3:]).swapaxes(1, 2)


def from_world(poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The inverse of `to_world`."""
    return (points - poses[:, None, :3]) @ rotation_matrix(poses[:, 3:])


def looking_from(azimuth: float, elevation: float) -> np.ndarray:
    """A USD camera's or light's (4, 4) transform, from degrees. Its rows are right, up, back and place."""
    around, above = np.radians([azimuth, elevation])
    transform = np.eye(4)
    transform[0, :3] = right = -np.sin(around), np.cos(around), 0.0
    transform[2, :3] = back = np.cos(above) * np.cos(around), np.cos(above) * np.sin(around), np.sin(above)
    transform[1, :3] = np.cross(back, right)
    return transform


def camera_on(points: np.ndarray, slopes: ArrayLike, azimuth: float, subject: np.ndarray) -> np.ndarray:
    """The nearest camera that sees all (N, 3) `points`, with the half angles whose tangents are `slopes`.

    If the points of its `subject` are flat, it looks from above, and if they are tall, from the side.
    """
    size, slopes = np.ptp(subject, axis=0), np.divide(slopes, _MARGIN)
    camera = looking_from(azimuth, float(np.interp(size[2] / size.max(), [0.1, 0.45], [44.0, 24.0])))
    seen = points @ camera[:3, :3].T
    # Push each side of the frustum in until it touches a point; opposite sides meet at the eye.
    upper = np.max(seen[:, :2] + slopes * seen[:, 2:], axis=0)
    lower = np.min(seen[:, :2] - slopes * seen[:, 2:], axis=0)
    camera[3, :3] = np.append((upper + lower) / 2, np.max((upper - lower) / (2 * slopes))) @ camera[:3, :3]
    return camera


def goal_poses_in(scene: Scene, states: np.ndarray, goal: Goal) -> np.ndarray:
    """World poses of the goal's body that meet the goal. What the goal leaves open is as the body has it."""
    frames, poses = body_poses(scene, states, goal.relative_to), body_poses(scene, states, goal.body)
    orientation = poses[:, 3:]
    if goal.tolerance.tilt is not None:
        orientation = turned(_IDENTITY[3:], np.outer(yaw_of(rotation_matrix(orientation)), [0, 0, 1]))
    if goal.orientation is not None:
        orientation = product(frames[:, 3:], goal.orientation)
    if goal.yaw is not None:
        axes = rotation_matrix(frames[:, 3:])
        yaw = yaw_of(axes.swapaxes(1, 2) @ rotation_matrix(orientation))
        orientation = turned(orientation, axes[:, :, 2] * (goal.yaw - yaw)[:, None])

    target = np.median(from_world(frames, to_world(poses, np.array([goal.point])))[:, 0], axis=0)
    target[: len(goal.position)] = goal.position
    position = to_world(frames, target[None])[:, 0] - rotation_matrix(orientation) @ goal.point
    body = scene.bodies[scene.body_names.index(goal.body)]
    if len(goal.position) < 3 and len(body.free) == 6 and not (goal.relative_to or body.joint):
        now, then = (bounds(body.shapes, x)[0, 2] for x in (poses[-1, 3:], orientation[-1]))
        position[:, 2] = poses[-1, 2] + now - then  # on whichever side, it rests on the same floor
    return np.hstack([position, orientation])
