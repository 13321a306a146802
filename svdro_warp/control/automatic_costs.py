"""The cost terms that follow from a task: from its goals when it writes none, and always from its failures.

A metre from the goal costs `PER_METRE` each second, and every other weight is set against that.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Cost, Failure
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.model import AXES, Body

PER_METRE = 10.0
TERMINAL = 0.3  # s: the end of the horizon counts as much as this long a stretch of it
CARRYING_TERMINAL = 2.0  # s; with less, it pays to brake late and come back
DETOUR = 0.4  # s: carrying a metre costs as much as being a metre from the goal for this long
FAILURE_DISTANCE = 4.0  # m: being on the brink of a failure costs as much as being this far from the goal
EDGE_DISTANCE = 0.03  # m: likewise for a support at the edge of its workspace
TILT_ONSET = 0.2  # of a failure's tilt, where it starts to cost
WIDEST_BUFFER = 0.03  # m inside a failure's bounds, and at most half of them, where it starts to cost
TILT = 2  # in place of an axis


def _term(term: str, weight: float, end: float = TERMINAL, **keys: Any) -> Cost:
    return Cost(term=term, weight=_rounded(weight), terminal=_rounded(end * weight), **keys)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def radius_of(body: Body) -> float:
    """Half of its longer horizontal side."""
    return float(np.ptp(bounds(body.shapes, body.orientation), axis=0)[:2].max() / 2)


def loose_bodies(scene: Scene) -> list[Body]:
    return [body for body in scene.bodies if body.free and not body.controls]


def pushed_bodies(scene: Scene) -> list[Body]:
    """The bodies with goals that stand on the ground, which only a push can move."""
    assert scene.task is not None
    placed = {goal.body for goal in scene.task.goals}
    return [
        body
        for body in loose_bodies(scene)
        if scene.has_ground
        and body.name in placed
        and body.position[2] + bounds(body.shapes, body.orientation)[0, 2] < 0.005
    ]


def is_carry(scene: Scene) -> bool:
    """Whether a drive takes its loads along, so that none of them has to slide."""
    assert scene.task is not None
    in_the_world = all(goal.relative_to is None for goal in scene.task.goals)
    return bool(scene.driven) and in_the_world and not pushed_bodies(scene)


def goal_costs(scene: Scene) -> dict[str, Cost]:
    """Reach the goal, keep loads upright, and move no more than that takes."""
    assert scene.task is not None
    goals, pushed = scene.task.goals, pushed_bodies(scene)
    size = max(radius_of(scene.bodies[scene.body_names.index(goal.body)]) for goal in goals)
    terminal = CARRYING_TERMINAL if is_carry(scene) else TERMINAL
    costs = {
        "position": _term("goal_position", PER_METRE, terminal, norm="smooth_abs"),
        "heading": _term("goal_orientation", PER_METRE * size, norm="smooth_abs", smoothing=0.02),
    }
    for body in loose_bodies(scene):
        if body not in pushed and {"roll", "pitch"} & set(body.free):
            costs[f"{body.name}_upright"] = _term("tilt", 0.05 * PER_METRE, body=body.name, norm="smooth_abs")
    for tool in (body for body in scene.bodies if body.controls):
        costs |= {f"{tool.name}_{name}": cost for name, cost in _tool_costs(scene, tool, pushed).items()}
    return costs


def _tool_costs(scene: Scene, tool: Body, pushed: list[Body]) -> dict[str, Cost]:
    assert scene.task is not None
    if pushed:
        return {
            f"near_{body.name}": Cost(
                term="distance", body=tool.name, other=body.name, weight=0.01 * PER_METRE
            )
            for body in pushed
        }
    fullest = tool.mass * tool.drive.acceleration if tool.drive else max(dict(tool.force_limit).values())
    costs = {
        "calm": Cost(term="velocity", body=tool.name, weight=0.01 * PER_METRE, terminal=0.03 * PER_METRE),
        "effort": Cost(term="force", body=tool.name, weight=_rounded(0.01 * PER_METRE / fullest**2)),
    }
    if is_carry(scene):
        weight = DETOUR * PER_METRE
        costs["path"] = Cost(
            term="velocity", body=tool.name, weight=weight, norm="smooth_abs", smoothing=0.01
        )
    if all(goal.relative_to == tool.name for goal in scene.task.goals):
        # Nothing else holds it near the middle of its workspace, where it has room for the next stroke.
        low, high = tool.drive.bounds() if tool.drive else np.outer([-np.inf, np.inf], np.ones(3))
        bounded = np.isfinite(low)
        middle = np.array(tool.position)
        middle[bounded] = (low[bounded] + high[bounded]) / 2
        room = min(float(np.min(high - low)) / 2, 2 * radius_of(tool))
        weight = _rounded(PER_METRE * EDGE_DISTANCE / max(room, 0.01) ** 2)
        costs["centred"] = Cost(term="position", body=tool.name, target=tuple(middle.round(4)), weight=weight)
    return costs


class Wall(NamedTuple):
    """One way to meet a failure: by tilt, or along x or y. It costs from `onset` on, and fails at `limit`."""

    name: str
    failure: Failure
    axis: int
    onset: float
    limit: float


def walls_of(scene: Scene) -> list[Wall]:
    assert scene.task is not None
    walls = []
    for name, failure in scene.task.failures.items():
        if failure.tilt_over is not None:
            onset = TILT_ONSET * min(failure.tilt_over, math.pi / 2)
            walls.append(Wall(f"{name}.tilt", failure, TILT, onset, failure.tilt_over))
        for axis, limit in enumerate(failure.beyond or ()):
            walls.append(
                Wall(f"{name}.{AXES[axis]}", failure, axis, _onset(scene, failure, axis, limit), limit)
            )
    return walls


def failure_costs(scene: Scene, costs: dict[str, Cost]) -> dict[str, Cost]:
    """A wall of cost before each failure, on the scale of the goal terms among `costs`."""
    goal_terms = [cost for cost in costs.values() if cost.term == "goal_position"]
    per_metre = sum(cost.weight + cost.terminal for cost in goal_terms) / (1 + TERMINAL) or PER_METRE
    terms = {}
    for name, failure, axis, onset, limit in walls_of(scene):
        keys: dict[str, Any] = {"term": "tilt"}
        if axis == TILT:
            onset, limit = math.sin(onset), math.sin(min(limit, math.pi / 2))
        else:
            keys = {"term": "position", "other": failure.relative_to, "point": failure.point}
            keys |= {"target": (*failure.centre, 0.0), "axes": tuple(np.eye(3)[axis])}
        weight = FAILURE_DISTANCE * per_metre / (limit - onset) ** 2
        terms[name] = _term(weight=weight, body=failure.body, margin=onset, **keys)
    return terms


def _onset(scene: Scene, failure: Failure, axis: int, limit: float) -> float:
    """A wall starts beyond any goal that lies close to its failure."""
    assert scene.task is not None
    goals = [
        abs(goal.position[axis] - failure.centre[axis])
        for goal in scene.task.goals
        if (goal.body, goal.relative_to) == (failure.body, failure.relative_to)
    ]
    return min(max([limit - min(WIDEST_BUFFER, limit / 2), *goals]), 0.95 * limit)
