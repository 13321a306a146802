"""How far states are from a goal, and whether they meet a failure condition.

States are (..., bodies, 13), and `rotations` are their (..., bodies, 3, 3) matrices.
"""

import numpy as np

from svdro_warp.scene.format.sections import Failure, Goal
from svdro_warp.scene.geometry.rotations import tilt_of, yaw_of


def goal_errors(
    goal: Goal, names: list[str], states: np.ndarray, rotations: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distance (m), the angle (rad; yaw if the goal has one, else tilt), and whether the goal holds."""
    offset = _point(goal, names, states, rotations)[..., : len(goal.position)] - goal.position
    distance = np.sqrt((offset**2).sum(axis=-1))
    rotation = rotations[..., names.index(goal.body), :, :]
    angle = tilt_of(rotation)
    holds = distance <= goal.tolerance.position
    if goal.tolerance.tilt is not None:
        holds &= angle <= goal.tolerance.tilt
    if goal.yaw is not None:
        if goal.relative_to is not None:
            rotation = rotations[..., names.index(goal.relative_to), :, :].swapaxes(-1, -2) @ rotation
        angle = np.abs((yaw_of(rotation) - goal.yaw + np.pi) % (2 * np.pi) - np.pi)
        holds &= angle <= goal.tolerance.yaw
    return distance, angle, holds


def has_failed(failure: Failure, names: list[str], states: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    failed = np.zeros(states.shape[:-2], dtype=bool)
    if failure.tilt_over is not None:
        failed |= tilt_of(rotations[..., names.index(failure.body), :, :]) > failure.tilt_over
    if failure.beyond is not None:
        offset = _point(failure, names, states, rotations)[..., :2] - failure.centre
        failed |= (np.abs(offset) > failure.beyond).any(axis=-1)
    return failed


def _point(of: Goal | Failure, names: list[str], states: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """The body's point in the world's frame, or in that of `relative_to`."""
    body = names.index(of.body)
    point = states[..., body, :3] + rotations[..., body, :, :] @ of.point
    if of.relative_to is None:
        return point
    frame = names.index(of.relative_to)
    return ((point - states[..., frame, :3])[..., None, :] @ rotations[..., frame, :, :])[..., 0, :]
