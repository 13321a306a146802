"""Poses over time, (T, 7): a position and a quaternion. Among them, the pose that a goal asks for."""

import numpy as np

from svdro_warp.experiment.record import Record
from svdro_warp.scene.rotations import rotation_matrix, turned, yaw_of
from svdro_warp.scene.sections import Goal

_IDENTITY = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])


def body_poses(record: Record, name: str | None) -> np.ndarray:
    """A body's poses in the world, or the world's own if `name` is None."""
    states = record.trajectory.states
    if name is None:
        return np.tile(_IDENTITY, (len(states), 1))
    return states[:, record.scene.body_names.index(name), :7].astype(float)


def to_world(poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(T, N, 3): `points`, (N, 3) or (T, N, 3) in the frame that moves through `poses`, in the world."""
    return poses[:, None, :3] + points @ rotation_matrix(poses[:, 3:]).swapaxes(1, 2)


def from_world(poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The inverse of `to_world`."""
    return (points - poses[:, None, :3]) @ rotation_matrix(poses[:, 3:])


def point_path(record: Record, body: str, point: tuple, frame: str | None) -> np.ndarray:
    """(T, 3): where a point of `body` is, as seen from the body `frame` or from the world."""
    in_world = to_world(body_poses(record, body), np.array([point]))
    return from_world(body_poses(record, frame), in_world)[:, 0]


def goal_poses(record: Record, goal: Goal) -> np.ndarray:
    """World poses of the goal's body that meet the goal. What the goal leaves open is as the body has it."""
    frames = body_poses(record, goal.relative_to)
    orientation = body_poses(record, goal.body)[:, 3:]
    if goal.tolerance.tilt is not None:
        orientation = turned(_IDENTITY[3:], np.outer(yaw_of(rotation_matrix(orientation)), [0, 0, 1]))
    if goal.yaw is not None:
        axes = rotation_matrix(frames[:, 3:])
        yaw = yaw_of(axes.swapaxes(1, 2) @ rotation_matrix(orientation))
        orientation = turned(orientation, axes[:, :, 2] * (goal.yaw - yaw)[:, None])

    target = np.median(point_path(record, goal.body, goal.point, goal.relative_to), axis=0)
    target[: len(goal.position)] = goal.position
    position = to_world(frames, target[None])[:, 0] - rotation_matrix(orientation) @ goal.point
    return np.hstack([position, orientation])
