"""The posture that an arm starts in, and whether it can take its tool through the workspace from there."""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from svdro_warp.robot.kinematics import Kinematics
from svdro_warp.robot.mounted_arm import mounted_arms
from svdro_warp.scene import Scene
from svdro_warp.scene.model import Body

_GUESSES = 24
_SAME_POSTURE = 0.3  # rad
_STRIDE = 0.06  # m between two solutions on the way to a point
_AMPLE_MARGIN = 0.1  # rad from a joint's limit
_ELBOW_UP = 5.0  # rad from the middle of their ranges that joints may be, to keep the links 1 m higher
_postures: dict[tuple, np.ndarray] = {}  # a search takes up to a second, and every trial asks


@dataclass(frozen=True)
class _Survey:
    """What an arm meets on straight lines from its start to points of the workspace."""

    missed: list[tuple[np.ndarray, str]]  # a point, and why
    pace: float  # the least share of the drive's speed that the joints allow, at most 1
    margin: float  # the least distance of a joint from a limit


def start_posture(scene: Scene, kinematics: Kinematics, pose: np.ndarray | None = None) -> np.ndarray:
    """Joint positions that put the tool at its place in the scene, or else at `pose`.

    Raises `SceneError` if there are none.
    """
    arm = kinematics.arm
    shaping = [body for body in scene.bodies if not body.free or body.name == arm.tool.name]
    places = tuple((body.shapes, body.position, body.orientation, repr(body.drive)) for body in shaping)
    key = (arm.model, arm.settings, scene.has_ground, places, _destinations(scene, arm.tool).tobytes())
    if key not in _postures:
        _postures[key] = _best_posture(scene, kinematics)
    if pose is None:
        return _postures[key].copy()
    if (joints := kinematics.solve(pose, _postures[key])) is None:
        message = f"cannot reach {_written(pose[:3])}, where '{arm.tool.name}' is put. Move its base."
        raise scene.error(f"arms.{arm.name}", message)
    return joints


def reach_problems(scene: Scene) -> list[str]:
    """A sentence for each way in which an arm cannot do what its tool's `drive` allows.

    Raises `SceneError` if a model cannot be read, or an arm cannot even hold its tool at the start.
    """
    problems = []
    for arm in mounted_arms(scene):
        kinematics, tool = Kinematics(scene, arm), arm.tool
        assert tool.drive is not None
        points = _destinations(scene, tool)
        survey = _survey(kinematics, start_posture(scene, kinematics), points)
        start = f"The workspace of '{tool.name}' is out of the reach of '{arm.name}'"
        unbounded = [axis for axis in tool.free if axis not in tool.drive.workspace]
        if unbounded and not _goal_places(scene, tool):
            problems.append(f"{start}: it has no bound along {', '.join(unbounded)}. Add one to its `drive`.")
        if survey.missed:
            point, why = survey.missed[0]
            problems.append(
                f"{start} at {len(survey.missed)} of {len(points)} points tried, such as {_written(point)}, "
                f"where {why}. Narrow the workspace, or change the arm's `position` or `mount`."
            )
        elif survey.pace < 1:
            problems.append(
                f"In part of the workspace, the joints of '{arm.name}' can move '{tool.name}' at only "
                f"{survey.pace:.0%} of its speed. Lower that, or move the arm."
            )
    return problems


def _best_posture(scene: Scene, kinematics: Kinematics) -> np.ndarray:
    arm = kinematics.arm
    solutions = _solutions(kinematics)
    clear = [joints for joints in solutions if kinematics.collision(joints) is None]
    if not clear:
        why = _why_not(kinematics, solutions[0] if solutions else None)
        cure = "Change its `posture`" if arm.settings.posture else "Move its base"
        raise scene.error(
            f"arms.{arm.name}",
            f"cannot hold '{arm.tool.name}' at its start, {_written(arm.tool.position)}: {why}. "
            f"{cure}, or change the `mount`.",
        )
    points, tried = _destinations(scene, arm.tool), []
    for joints in sorted(clear, key=partial(_awkwardness, kinematics)):
        survey = _survey(kinematics, joints, points)
        tried.append(((len(survey.missed), -round(survey.pace, 2), -round(survey.margin, 2)), joints))
        if not survey.missed and survey.pace == 1 and survey.margin >= _AMPLE_MARGIN:
            break
    return min(tried, key=lambda entry: entry[0])[1]


def _awkwardness(kinematics: Kinematics, joints: np.ndarray) -> float:
    height = kinematics.poses(joints, kinematics.arm.link_names)[:, 2].mean()
    return float(np.abs(joints - _middle(kinematics)).mean() - _ELBOW_UP * height)


def _solutions(kinematics: Kinematics) -> list[np.ndarray]:
    """Distinct joint positions for the tool's start: from the given posture, or from random ones."""
    arm, middle = kinematics.arm, _middle(kinematics)
    pose = np.array(arm.tool.position + arm.tool.orientation)
    if arm.settings.posture is not None:
        joints = kinematics.solve(pose, np.array(arm.settings.posture))
        return [] if joints is None else [joints]
    half_range = np.minimum(np.ptp(kinematics.limits, axis=0) / 2, np.pi)
    found: list[np.ndarray] = []
    offsets = np.random.default_rng(0).uniform(-1, 1, (_GUESSES, len(middle)))
    for offset in offsets * np.linspace(0, 1, _GUESSES)[:, None]:
        joints = kinematics.solve(pose, middle + offset * half_range, middle)
        if joints is not None and all(np.abs(joints - other).max() > _SAME_POSTURE for other in found):
            found.append(joints)
    return found


def _middle(kinematics: Kinematics) -> np.ndarray:
    return np.where(np.isfinite(kinematics.limits), kinematics.limits, 0.0).mean(axis=0)


def _destinations(scene: Scene, tool: Body) -> np.ndarray:
    """(N, 3): the workspace's corners and the points halfway between them, and the tool's own goals."""
    assert tool.drive is not None
    bounds = tool.drive.bounds()
    ranges = np.where(np.isfinite(bounds), bounds, tool.position).T
    grid = itertools.product(*(np.unique(np.linspace(low, high, 3)) for low, high in ranges))
    return np.array([*grid, *_goal_places(scene, tool)])


def _goal_places(scene: Scene, tool: Body) -> list[tuple]:
    goals = scene.task.goals if scene.task else ()
    own = [goal.position for goal in goals if goal.body == tool.name and goal.relative_to is None]
    return [(*place, *tool.position[len(place) :]) for place in own]


def _survey(kinematics: Kinematics, start: np.ndarray, points: np.ndarray) -> _Survey:
    tool = kinematics.arm.tool
    assert tool.drive is not None
    missed, visited, pace = [], [start], 1.0
    for point in points:
        joints, length = start, float(np.linalg.norm(point - tool.position))
        for share in np.linspace(0, 1, math.ceil(length / _STRIDE) + 1)[1:]:
            way = point - tool.position
            pose = np.append(tool.position + share * way, tool.orientation)
            if (solved := kinematics.solve(pose, joints)) is None or kinematics.collision(solved):
                missed.append((point, _why_not(kinematics, solved)))
                break
            stride = length / math.ceil(length / _STRIDE)
            # It speeds up from the start, and slows down to the point.
            room = min(share * length, (1 - share) * length + stride) - stride / 2
            speed = min(tool.drive.speed, math.sqrt(2 * tool.drive.acceleration * room))
            seconds = np.max(np.abs(solved - joints) / kinematics.arm.joint_speeds)
            pace = min(pace, stride / speed / max(seconds, 1e-9))
            visited.append(joints := solved)
    return _Survey(missed, pace, min(np.abs(joints - kinematics.limits).min() for joints in visited))


def _why_not(kinematics: Kinematics, joints: np.ndarray | None) -> str:
    if joints is None:
        return "no joint positions within the limits were found"
    return "{} hits {}".format(*kinematics.collision(joints) or ())


def _written(point: tuple | np.ndarray) -> str:
    return "({:.3g}, {:.3g}, {:.3g})".format(*np.round(point, 6))
