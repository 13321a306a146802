"""A goal for a joint is the pose that its body then has on its parent, so every use of goals serves it."""

import numpy as np

from svdro_warp.scene.errors import SceneError, within
from svdro_warp.scene.format.sections import Goal, Task
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.joints import WORLD, posed
from svdro_warp.scene.model import Body

_TOLERANCE = {"hinge": 0.05, "slide": 0.01}
_PLAY = 1e-3  # m; the angle decides a hinge's goal, and its point must not


def with_joint_goals(task: Task | None, bodies: tuple[Body, ...]) -> Task | None:
    if task is None:
        return None
    goals = []
    for index, goal in enumerate(task.goals):
        with within(key=f"task.goals.{index}.joint"):
            goals.append(as_pose(goal, bodies))
    return task.model_copy(update={"goals": tuple(goals)})


def as_pose(goal: Goal, bodies: tuple[Body, ...]) -> Goal:
    """The goal with the place, orientation, frame and tolerances that its `joint` implies, if it has one."""
    body = next((body for body in bodies if body.name == goal.body), None)
    if goal.joint is None or body is None:
        return goal
    if (joint := body.joint) is None:
        raise SceneError(f"'{body.name}' has no joint. Give the goal a `position`, or the body a `joint`.")
    allowed = goal.tolerance.joint or _TOLERANCE[joint.kind]
    if joint.limits and not joint.limits[0] - allowed < goal.joint < joint.limits[1] + allowed:
        raise SceneError(f"{goal.joint:g} is beyond the joint's limits, {list(joint.limits)}. Change either.")
    if joint.kind == "hinge" and abs(goal.joint - joint.middle) > 2 * np.pi:
        raise SceneError(f"{goal.joint:g} is over a turn, which a state does not count. Give it in radians.")
    point, state = bounds(body.shapes).mean(axis=0), posed(joint, WORLD, goal.joint, 0.0)
    keys = {"point": frozen(point), "position": frozen(state[:3] + rotation_matrix(state[3:7]) @ point)}
    tolerance = {"joint": allowed, "position": allowed}
    if joint.kind == "hinge":
        radius = float(np.linalg.norm(np.cross(point - joint.at, joint.axis)))
        keys["orientation"] = frozen(state[3:7])
        tolerance |= {"position": radius * allowed + _PLAY, "orientation": allowed}
    others = {"relative_to": joint.parent, "tolerance": goal.tolerance.model_copy(update=tolerance)}
    return goal.model_copy(update=keys | others)


def nearest_joint_goal(goal: Goal, bodies: tuple[Body, ...]) -> Goal:
    """For a joint's goal whose `position` has been moved: the one that comes nearest to it."""
    joint = next(body.joint for body in bodies if body.name == goal.body)
    if joint is None or goal.joint is None:
        return goal
    places = np.linspace(*joint.limits or (goal.joint - np.pi, goal.joint + np.pi), 2001)
    states = posed(joint, np.tile(WORLD, (len(places), 1)), places, 0 * places)
    misses = states[:, :3] + rotation_matrix(states[:, 3:7]) @ goal.point - goal.position
    nearest = float(places[np.linalg.norm(misses, axis=1).argmin()])
    if joint.kind == "hinge" and not joint.limits:
        nearest = (nearest + np.pi) % (2 * np.pi) - np.pi
    return as_pose(goal.model_copy(update={"joint": nearest}), bodies)
