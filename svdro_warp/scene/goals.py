"""How far states are from a goal, and from a failure. The referee, the check and the costs all read these.

States are (..., bodies, 13), and `rotations` are their (..., bodies, 3, 3) matrices.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from svdro_warp.scene.format.sections import Failure, Goal
from svdro_warp.scene.geometry.equal_turns import equal_turns
from svdro_warp.scene.geometry.rotations import (
    angle_of,
    quaternion_of,
    rotation_matrix,
    tilt_of,
    twist_of,
    yaw_of,
)
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.model import AXES, Quat, Scene, Vec3

SAME_SIDE = 0.5  # rad by which a body may lean, and still stand on the side that a goal's `yaw` means
TILT = 3  # in place of an axis
_HEADROOM = 10.0  # m; `below` is the floor of a band twice this high
_LEVEL = (0.0, 0.0, 0.0, 1.0)


def goal_rotation(goal: Goal, scene: Scene) -> np.ndarray | None:
    """The body's rotation at its goal, in the goal's frame. None if it may lie any way."""
    if goal.orientation is not None:
        return rotation_matrix(goal.orientation)
    if goal.yaw is None:
        return None
    placed = {body.name: body.orientation for body in scene.bodies}
    if goal.tolerance.tilt is not None:  # which asks for the body's z axis to be up
        return _headed(goal.yaw, _LEVEL, _LEVEL)
    return _headed(goal.yaw, placed[goal.body], placed[goal.relative_to] if goal.relative_to else _LEVEL)


def wanted_place(goal: Goal, scene: Scene, state: np.ndarray) -> np.ndarray:
    """(3,): a goal's position in the world, in a (bodies, 13) state."""
    frame = state[scene.body_names.index(goal.relative_to)] if goal.relative_to else np.eye(13)[6]
    return frame[:3] + rotation_matrix(frame[3:7]) @ (*goal.position, 0.0)[:3]


def wanted_rotation(goal: Goal, scene: Scene, state: np.ndarray) -> np.ndarray | None:
    """`goal_rotation`, in the world."""
    if (wanted := goal_rotation(goal, scene)) is None or goal.relative_to is None:
        return wanted
    return rotation_matrix(state[scene.body_names.index(goal.relative_to), 3:7]) @ wanted


def wanted_up(goal: Goal, scene: Scene, state: np.ndarray) -> np.ndarray | None:
    """The direction in the body that is up at its goal. None if any may be."""
    if (wanted := wanted_rotation(goal, scene, state)) is None:
        return None if goal.tolerance.tilt is None else np.array([0.0, 0.0, 1.0])
    return wanted[2]


@lru_cache(maxsize=256)
def _headed(yaw: float, body: Quat, frame: Quat) -> np.ndarray:
    """The body, turned about the frame's z until its x axis heads that way. An upright x has no heading."""
    rotation = rotation_matrix(frame).T @ rotation_matrix(body)
    turn = yaw - (yaw_of(rotation) if abs(rotation[2, 0]) < 0.999 else 0.0)
    return rotation_matrix((0, 0, np.sin(turn / 2), np.cos(turn / 2))) @ rotation


def goal_errors(
    goal: Goal, scene: Scene, states: np.ndarray, rotations: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distance (m), the angle (rad), and whether the goal holds.

    The angle is the whole turn to an `orientation`, the heading's error from a `yaw`, or else the tilt.
    """
    names, tolerance = scene.body_names, goal.tolerance
    if goal.symmetric:
        states, rotations = _as_alike(goal, scene, states, rotations)
    point = _placed(goal.point, goal.body, goal.relative_to, names, states, rotations)
    distance = np.sqrt(((point[..., : len(goal.position)] - goal.position) ** 2).sum(axis=-1))
    rotation = rotations[..., names.index(goal.body), :, :]
    angle = tilt_of(rotation)
    holds = distance <= tolerance.position
    if tolerance.tilt is not None:
        holds &= angle <= tolerance.tilt
    if (wanted := goal_rotation(goal, scene)) is not None:
        if goal.relative_to is not None:
            rotation = rotations[..., names.index(goal.relative_to), :, :].swapaxes(-1, -2) @ rotation
        turn = rotation @ wanted.T
        if goal.yaw is None:
            angle = angle_of(turn)
            return distance, angle, holds & (angle <= tolerance.orientation)
        on_its_side = tilt_of(turn) <= SAME_SIDE
        angle = np.where(on_its_side, np.abs(twist_of(turn)), angle_of(turn))
        holds &= on_its_side & (angle <= tolerance.yaw)
    return distance, angle, holds


def goals_hold(goals: Iterable[Goal], scene: Scene, state: np.ndarray) -> bool:
    """In one (bodies, 13) state."""
    rotations = rotation_matrix(state[:, 3:7])
    return all(goal_errors(goal, scene, state, rotations)[2] for goal in goals)


def _nearest_turn(goal: Goal, scene: Scene, rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The body's equal turn that brings it nearest to its goal, the side first; and its centre."""
    index, wanted = scene.body_names.index(goal.body), goal_rotation(goal, scene)
    turns, centre = equal_turns(scene.bodies[index].shapes)
    if wanted is None:
        return np.eye(3), centre
    if goal.relative_to is not None:
        wanted = rotations[..., scene.body_names.index(goal.relative_to), :, :] @ wanted
    fits = rotations[..., index, :, :].swapaxes(-1, -2) @ (wanted * [[1], [1], [4]])
    return turns[np.einsum("...ij,nij->...n", fits, turns).argmax(axis=-1)], centre


def _as_alike(goal: Goal, scene: Scene, states: np.ndarray, rotations: np.ndarray) -> tuple[np.ndarray, ...]:
    (turn, centre), index = _nearest_turn(goal, scene, rotations), scene.body_names.index(goal.body)
    states, rotations, before = states.copy(), rotations.copy(), rotations[..., index, :, :]
    rotations[..., index, :, :] = after = before @ turn
    states[..., index, :3] += (before - after) @ centre
    return states, rotations


def nearest_alike(goal: Goal, scene: Scene, state: np.ndarray) -> Goal:
    """Of the poses that a symmetric goal allows, the nearest to a (bodies, 13) state."""
    if not goal.symmetric or (wanted := goal_rotation(goal, scene)) is None:
        return goal
    turn, centre = _nearest_turn(goal, scene, rotation_matrix(state[:, 3:7]))
    allowed = goal.tolerance.orientation if goal.orientation else goal.tolerance.yaw
    pose = {"orientation": frozen(quaternion_of(wanted @ turn.T)), "yaw": None, "symmetric": False}
    pose |= {"tolerance": goal.tolerance.model_copy(update={"orientation": allowed})}
    return goal.model_copy(update=pose | {"point": frozen(centre + turn @ (goal.point - centre))})


def tolerances_off(goal: Goal, scene: Scene, states: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """The larger of the distance and the turn, each as a multiple of its tolerance."""
    (distance, angle, _), tolerance = goal_errors(goal, scene, states, rotations), goal.tolerance
    allowed = tolerance.orientation if goal.orientation else np.inf if goal.yaw is None else tolerance.yaw
    return np.maximum(distance / tolerance.position, angle / allowed)


class Limit(NamedTuple):
    """One way to meet a failure: `point` strays over `bound` from `centre` along an axis, or tilts so far."""

    label: str
    body: str
    frame: str | None
    point: Vec3  # for a tilt, the body's axis that should be up
    axis: int
    centre: float
    bound: float

    def reached(self, names: list[str], states: np.ndarray, rotations: np.ndarray) -> np.ndarray:
        """How far it has strayed, in m or rad."""
        if self.axis != TILT:
            point = _placed(self.point, self.body, self.frame, names, states, rotations)
            return np.abs(point[..., self.axis] - self.centre)
        up = rotations[..., names.index(self.body), :, :] @ self.point / np.linalg.norm(self.point)
        vertical = rotations[..., names.index(self.frame), :, 2] if self.frame else (0.0, 0.0, 1.0)
        return np.arccos((up * vertical).sum(axis=-1).clip(-1, 1))


def limits_of(failure: Failure) -> list[Limit]:
    place = failure.body, failure.relative_to, failure.point
    limits = [Limit(AXES[k], *place, k, failure.centre[k], x) for k, x in enumerate(failure.beyond or ())]
    if failure.below is not None:
        limits.append(Limit("z", *place, 2, failure.below + _HEADROOM, _HEADROOM))
    if failure.tilt_over is not None:
        limits.append(
            Limit("tilt", failure.body, failure.tilt_from, failure.up, TILT, 0.0, failure.tilt_over)
        )
    return limits


def has_failed(failure: Failure, names: list[str], states: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    return np.any([x.reached(names, states, rotations) > x.bound for x in limits_of(failure)], axis=0)


def _placed(
    point: Vec3, body: str, frame: str | None, names: list[str], states: np.ndarray, rotations: np.ndarray
) -> np.ndarray:
    """A body's point in the world's frame, or in another body's."""
    index = names.index(body)
    placed = states[..., index, :3] + np.einsum("...ij,j", rotations[..., index, :, :], point)
    if frame is None:
        return placed
    index = names.index(frame)
    return np.einsum("...i,...ij->...j", placed - states[..., index, :3], rotations[..., index, :, :])
