"""The cost terms that follow from a task: from its goals, and from its failures.

A metre from the goal costs `PER_METRE` each second, and every other weight is set against that.
"""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Cost
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.geometry.rotations import rotation_matrix, tilt_of
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.goals import TILT, Limit, limits_of
from svdro_warp.scene.joints import WORLD, ancestors, posed
from svdro_warp.scene.model import Body
from svdro_warp.scene.supports import carried_bodies, pushed_bodies, supports_of, tipping_angle

PER_METRE = 10.0
TERMINAL = 0.3  # s: the end of the horizon counts as much as this long a stretch of it
CARRYING_TERMINAL = 2.0  # s; with less, it pays to brake late and come back
DETOUR = 0.4  # s: carrying a metre costs as much as being a metre from the goal for this long
FAILURE_DISTANCE = 4.0  # m: being on the brink of a failure costs as much as being this far from the goal
EDGE_DISTANCE = 0.03  # m: likewise for a support at the edge of its workspace
TILT_ONSET = 0.2  # of a failure's tilt, where it starts to cost
CARRIED_ONSET = 0.02  # the same for a load that need not slide, and so need not rock at all
LEAN = "(lean)"  # the term of a wall against tilt: the part of a turn that takes the axis `point` off z
TOOL_GAP = 0.01  # m between two tools, below which it costs
SHORTEST_SWING = 0.1  # m
CALM = 0.04  # of the cost of a pendulum's radius, for turning a radian in its time scale
WIDEST_BUFFER = 0.03  # m inside a failure's bounds, and at most half of them, where it starts to cost


def _term(term: str, weight: float, end: float = TERMINAL, **keys: Any) -> Cost:
    return Cost(term=term, weight=_rounded(weight), terminal=_rounded(end * weight), **keys)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def radius_of(body: Body) -> float:
    """Half of its longer horizontal side."""
    return float(np.ptp(bounds(body.shapes, body.orientation), axis=0)[:2].max() / 2)


def is_carry(scene: Scene) -> bool:
    """Whether a drive takes its loads along, so that none of them has to slide."""
    assert scene.task is not None
    in_the_world = all(goal.relative_to is None for goal in scene.task.goals)
    return bool(scene.driven) and in_the_world and not pushed_bodies(scene)


def is_slide(scene: Scene) -> bool:
    """Whether a drive that stays level has to slide loads that do not roll, to places on it."""
    assert scene.task is not None
    if not scene.driven or any(tool.turns for tool in scene.driven) or is_carry(scene):
        return False
    loads = carried_bodies(scene).values()
    return bool(loads) and all(map(tipping_angle, loads))


def tilting_tray(scene: Scene) -> Body | None:
    """The one driven body, if it takes loads along and can lean into its acceleration."""
    tool = scene.driven[0] if is_carry(scene) and len(scene.driven) == 1 and carried_bodies(scene) else None
    return tool if tool and {"roll", "pitch"} & set(tool.free) else None


def has_motors(scene: Scene) -> bool:
    """Whether every actuator is a joint's, and every goal is on a body that has a joint."""
    assert scene.task is not None
    placed = {goal.body for goal in scene.task.goals}
    return all(body.joint for body in scene.bodies if body.controls or body.name in placed)


def swing_of(scene: Scene) -> tuple[float, float]:
    """The farthest that a goal's point is from a hinge that turns it, and that pendulum's time scale."""
    assert scene.task is not None
    state, radius = scene.initial_state(), SHORTEST_SWING
    rotations = rotation_matrix(state[:, 3:7])
    for goal in scene.task.goals:
        index = scene.body_names.index(goal.body)
        point = state[index, :3] + rotations[index] @ goal.point
        for k in (index, *ancestors(scene.bodies, index)):
            if (joint := scene.bodies[k].joint) and joint.kind == "hinge":
                arm = (point - state[k, :3]) @ rotations[k] - joint.at
                radius = max(radius, float(np.linalg.norm(np.cross(arm, joint.axis))))
    return radius, math.sqrt(2 * radius / 9.81)


def _motor_costs(scene: Scene) -> dict[str, Cost]:
    """Reach the goal with every joint at rest, and keep each slide that has no goal off its ends."""
    assert scene.task is not None
    radius, time = swing_of(scene)
    placed = {goal.body for goal in scene.task.goals}
    costs = {
        "position": _term("goal_position", PER_METRE, norm="smooth_abs"),
        "heading": _term("goal_orientation", 0.1 * PER_METRE * radius, norm="smooth_abs", smoothing=0.02),
    }
    for body in scene.bodies:
        if (joint := body.joint) is None:
            continue
        keys: dict[str, Any] = {"body": body.name, "other": joint.parent}
        if joint.kind == "hinge":
            costs[f"{body.name}_calm"] = _term(
                "angular_velocity", CALM * PER_METRE * radius * time**2, 1.0, **keys
            )
            continue
        costs[f"{body.name}_calm"] = _term("velocity", CALM * PER_METRE * time**2 / (2 * radius), 3.0, **keys)
        if joint.limits and body.name not in placed:
            middle = frozen(posed(joint, WORLD, joint.middle, 0.0)[:3].round(4))
            room = max(np.ptp(joint.limits) / 2, 0.01)
            weight, keys["target"] = PER_METRE / room**2, middle
            costs[f"{body.name}_centred"] = _term("position", 0.1 * weight, 1.0, **keys)
            costs[f"{body.name}_ends"] = _term("position", 30 * weight, margin=_rounded(0.7 * room), **keys)
    return costs


def goal_costs(scene: Scene) -> dict[str, Cost]:
    """Reach the goal, keep loads upright, and move no more than that takes."""
    assert scene.task is not None
    if has_motors(scene):
        return _motor_costs(scene)
    goals, pushed = scene.task.goals, pushed_bodies(scene)
    turned, terminal = [scene.bodies[scene.body_names.index(goal.body)] for goal in goals], TERMINAL
    if is_carry(scene):  # to turn a load, its whole tray goes round it
        turned, terminal = [*turned, *scene.driven], CARRYING_TERMINAL
    per_radian = PER_METRE * max(map(radius_of, turned))
    costs = {
        "position": _term("goal_position", PER_METRE, terminal, norm="smooth_abs"),
        "heading": _term("goal_orientation", per_radian, terminal, norm="smooth_abs", smoothing=0.02),
    }
    costs |= _load_costs(scene)
    for tool in (body for body in scene.bodies if body.controls):
        costs |= {f"{tool.name}_{name}": cost for name, cost in _tool_costs(scene, tool, pushed).items()}
    for one, other in combinations(scene.driven, 2):
        if any(set(contact.between) == {one.name, other.name} for contact in scene.contacts):
            keys: dict[str, Any] = {
                "body": one.name,
                "other": other.name,
                "target": (TOOL_GAP, 0, 0),
                "norm": "smooth_abs",
            }
            costs[f"{one.name}_clear_of_{other.name}"] = _term("clearance", PER_METRE / TOOL_GAP, **keys)
    return costs


def _load_costs(scene: Scene) -> dict[str, Cost]:
    """Loads stay upright. One that rolls would go on beyond the horizon, so it ends at rest, on the level."""
    tray, supports, costs = tilting_tray(scene), supports_of(scene), {}
    to_level = {tray.name: PER_METRE} if tray else {}
    for name, body in carried_bodies(scene).items():
        keys: dict[str, Any] = {"body": name, "norm": "smooth_abs"}
        if {"roll", "pitch"} & set(body.free) and tipping_angle(body) is None:
            keys |= {"other": supports[name].name, "weight": 0, "terminal": 0.1 * PER_METRE}
            costs[f"{name}_at_rest"] = Cost(term="velocity", **keys)
            to_level.setdefault(keys["other"], TERMINAL * PER_METRE)
        elif _can_lean(body):
            costs[f"{name}_upright"] = _term("tilt", 0.05 * PER_METRE, other=tray and tray.name, **keys)
    for tool in (tool for tool in scene.driven if tool.name in to_level and _can_lean(tool)):
        keys = {"body": tool.name, "weight": 0, "terminal": to_level[tool.name], "norm": "smooth_abs"}
        costs[f"{tool.name}_level"] = Cost(term="tilt", **keys)
    return costs


def _can_lean(body: Body) -> bool:
    """Whether it starts upright, and is free not to stay so."""
    return bool({"roll", "pitch"} & set(body.free) and tilt_of(rotation_matrix(body.orientation)) < 0.1)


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
    effort = 0.003 if is_slide(scene) else 0.01
    costs = {
        "calm": Cost(term="velocity", body=tool.name, weight=0.01 * PER_METRE, terminal=0.03 * PER_METRE),
        "effort": Cost(term="force", body=tool.name, weight=_rounded(effort * PER_METRE / fullest**2)),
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
    """A failure's limit, which costs from `onset` on."""

    limit: Limit
    onset: float


def walls_of(scene: Scene) -> dict[str, Wall]:
    assert scene.task is not None
    failures = scene.task.failures.items()
    return {
        f"{name}.{x.label}": Wall(x, _onset(scene, x)) for name, each in failures for x in limits_of(each)
    }


def failure_costs(scene: Scene, costs: dict[str, Cost]) -> dict[str, Cost]:
    """A wall of cost before each failure, on the scale of the goal terms among `costs`."""
    goal_terms = [cost for cost in costs.values() if cost.term == "goal_position"]
    per_metre = sum(cost.weight + cost.terminal for cost in goal_terms) / (1 + TERMINAL) or PER_METRE
    terms = {}
    for name, (limit, onset) in walls_of(scene).items():
        along, bound = np.eye(4)[limit.axis, :3], limit.bound
        keys: dict[str, Any] = {
            "term": "position",
            "target": tuple(limit.centre * along),
            "axes": tuple(along),
        }
        if limit.axis == TILT:
            keys = {"term": LEAN}
            onset, bound = (2 * math.sin(min(angle, math.pi) / 2) for angle in (onset, bound))
        weight = FAILURE_DISTANCE * per_metre / (bound - onset) ** 2
        terms[name] = _term(
            weight=weight, body=limit.body, other=limit.frame, point=limit.point, margin=onset, **keys
        )
        if limit.axis == TILT and is_slide(scene) and (load := carried_bodies(scene).get(limit.body)):
            # Reversing from this speed topples no block of its size, even one that grips (Housner 1963).
            size = np.ptp(bounds(load.shapes, load.orientation), axis=0)
            speed = _rounded(size[:2].min() * math.sqrt(9.81 / (8 * size[2])))
            carrier = supports_of(scene)[load.name].carrier
            terms[f"{name}.stroke"] = _term("velocity", 10 * per_metre, 0.0, body=carrier, margin=speed)
    return terms


def _onset(scene: Scene, limit: Limit) -> float:
    """A wall starts beyond any goal that lies close to its failure, and below where the body stands."""
    assert scene.task is not None
    if limit.axis == TILT:
        slides = any(x.body == limit.body and x.relative_to for x in scene.task.goals) or not scene.driven
        carried = limit.body in carried_bodies(scene)
        return (CARRIED_ONSET if carried and not slides else TILT_ONSET) * min(limit.bound, math.pi / 2)
    allowed = [
        abs(goal.position[limit.axis] - limit.centre)
        for goal in scene.task.goals
        if (goal.body, goal.relative_to) == (limit.body, limit.frame) and limit.axis < len(goal.position)
    ]
    buffer = min(WIDEST_BUFFER, limit.bound / 2)
    if limit.axis == 2:
        state = scene.initial_state()
        clear = limit.bound - float(limit.reached(scene.body_names, state, rotation_matrix(state[:, 3:7])))
        buffer = min(buffer, max(clear / 2, 1e-3))
    return min(max([limit.bound - buffer, *allowed]), limit.bound - min(0.05 * limit.bound, buffer))
