"""What each loose body stands on at the start, and the failures that go without saying."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from svdro_warp.scene.format.sections import Failure, Goal
from svdro_warp.scene.geometry import bounds, tessellate
from svdro_warp.scene.geometry.resting import Sides, rolls, tipping_angles
from svdro_warp.scene.geometry.rotations import quaternion_of, rotation_matrix, tilt_of
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.goals import SAME_SIDE, goal_rotation, wanted_place
from svdro_warp.scene.joints import ancestors
from svdro_warp.scene.model import GROUND, Body, Scene

RESTING = 0.005  # m: a body rests on what is no higher than this above its underside
_STEP_DOWN = 0.05  # m: a surface this near below a tray may take its load over
_TIPPING = (0.15, 0.8)  # rad, the least and the most that a load may tilt unless the scene says otherwise


class Support(NamedTuple):
    name: str | None  # a body, the ground, or nothing
    height: float  # of its surface
    carrier: str | None = None  # the actuated body at the bottom of the pile, if there is one


def pieces_of(body: Body) -> list[np.ndarray]:
    """The (N, 3) corners of each of its shapes, where the scene places it."""
    rotation = rotation_matrix(body.orientation)
    return [tessellate(shape)[0] @ rotation.T + body.position for shape in body.shapes]


def _centre(body: Body) -> np.ndarray:
    return body.position + rotation_matrix(body.orientation) @ body.com


class _Surfaces:
    """The box round each shape of a scene."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._pairs = scene, {frozenset(contact.between) for contact in scene.contacts}
        boxes = [(b.name, p.min(axis=0), p.max(axis=0)) for b in scene.bodies for p in pieces_of(b)]
        self._owners, self._low, self._high = map(np.array, zip(*boxes, strict=True))

    def under(self, body: Body, place: np.ndarray) -> Support:
        """The highest surface that is no higher than the body's underside, at an (x, y)."""
        bottom, tops = self._low[self._owners == body.name, 2].min(), self._high[:, 2]
        below = ((self._low[:, :2] < place) & (place < self._high[:, :2])).all(axis=1)
        below &= tops <= bottom + RESTING
        found = [(0.0, GROUND)] if self._scene.has_ground else []
        for top, owner in zip(tops[below], self._owners[below].tolist(), strict=True):
            if frozenset((owner, body.name)) in self._pairs:
                found.append((top, owner))
        height, name = max(found, default=(bottom, None))
        return Support(name, float(height))


def supports_of(scene: Scene) -> dict[str, Support]:
    """For each body that can move, and has neither an actuator nor a joint, in order of height."""
    surfaces, tools = _Surfaces(scene), {body.name for body in scene.bodies if body.controls}
    loose = (body for body in scene.bodies if body.free and not body.controls and not body.joint)
    found = {body.name: surfaces.under(body, _centre(body)[:2]) for body in loose}
    supports: dict[str, Support] = {}
    for name, support in sorted(found.items(), key=lambda item: item[1].height):
        carrier = supports[support.name].carrier if support.name in supports else None
        supports[name] = support._replace(carrier=support.name if support.name in tools else carrier)
    return supports


def carried_bodies(scene: Scene) -> dict[str, Body]:
    supports = supports_of(scene)
    return {b.name: b for b in scene.bodies if b.name in supports and supports[b.name].carrier}


def pushed_bodies(scene: Scene) -> list[Body]:
    """The bodies with goals that no tool carries, so that only a push can move them."""
    pushable = {name for name, support in supports_of(scene).items() if not support.carrier}
    for index, body in enumerate(scene.bodies if fingers_of(scene) else ()):
        if body.joint and not any(scene.bodies[k].controls for k in (index, *ancestors(scene.bodies, index))):
            pushable.add(body.name)
    placed = {goal.body for goal in scene.task.goals} if scene.task else set()
    return [body for body in scene.bodies if body.name in placed & pushable]


def fingers_of(scene: Scene) -> list[Body]:
    """The driven bodies that move in the plane and carry nothing. Only the first may have its own goal."""
    carriers = {support.carrier for support in supports_of(scene).values()}
    found = [b for b in scene.driven if {"x", "y"} <= set(b.free) and b.name not in carriers]
    placed = {goal.body for goal in scene.task.goals} if scene.task else set()
    return found[:1] + [body for body in found[1:] if body.name not in placed]


def can_be_turned_over(scene: Scene, goal: Goal) -> bool:
    """Whether a finger may put a goal's body on another side."""
    failures = scene.task.failures.values() if scene.task else ()
    upright = goal.tolerance.tilt or any(x.body == goal.body and x.tilt_over for x in failures)
    bodies = pushed_bodies(scene) if fingers_of(scene) and not (upright or goal.relative_to) else ()
    return any(x.name == goal.body and len(x.free) == 6 and not x.joint for x in bodies)


def on_nearest_side(goal: Goal, scene: Scene, orientation: np.ndarray) -> Goal:
    """The goal with its body at rest, as near to an orientation as it can be."""
    body = scene.bodies[scene.body_names.index(goal.body)]
    sides, before = Sides(body.shapes, np.array(body.com)), goal_rotation(goal, scene)
    before = rotation_matrix(body.orientation) if before is None else before
    after, corners = sides.laid(rotation_matrix(orientation)), sides.corners + body.com - goal.point
    rise = float((corners @ before[2]).min() - (corners @ after[2]).min())
    position = (*goal.position[:2], *(z + rise for z in goal.position[2:]))
    pose = {"position": position, "yaw": None, "orientation": frozen(quaternion_of(after))}
    return goal.model_copy(update=pose)


def with_evident_failures(scene: Scene) -> Scene:
    """The scene in which a carried load must not tip, and no body may fall off what it stands on.

    A failure that the scene writes for the same thing takes the place of these, as does a goal that needs it.
    """
    if scene.task is None:
        return scene
    bodies, failures = {body.name: body for body in scene.bodies}, dict(scene.task.failures)
    for name, support in supports_of(scene).items():
        if support.name is None or support.name == GROUND:
            continue
        body, under = bodies[name], bodies[support.name]
        written = [failure for failure in scene.task.failures.values() if failure.body == name]
        goals = [goal for goal in scene.task.goals if goal.body == name]
        rotation, level = rotation_matrix(body.orientation), tilt_of(rotation_matrix(under.orientation)) < 0.1
        turned = any(
            rotation_matrix(goal.orientation)[2] @ rotation[2] < np.cos(SAME_SIDE)
            for goal in goals
            if goal.orientation
        )
        may_tip = support.carrier and {"roll", "pitch"} & set(body.free) and not turned
        if may_tip and not any(each.tilt_over for each in written) and (angle := tipping_angle(body)):
            frame = under.name if level and {"roll", "pitch"} & set(under.free) else None
            tipped = Failure(body=name, tilt_over=angle, up=frozen(rotation[2]), tilt_from=frame)
            failures.setdefault(f"{name}_tipped", tipped)
        kept = any(x.below is not None or (x.beyond and x.relative_to == under.name) for x in written)
        if "z" in body.free and not kept and not any(_leaves(scene, body, support, goal) for goal in goals):
            frame = under.name if level and under.free else None
            below = support.height - (under.position[2] if frame else 0.0)
            rim = _rim(scene, body, under) if frame and support.carrier == frame else {}
            fell = Failure(body=name, point=body.com, relative_to=frame, below=below, **rim)
            failures.setdefault(f"{name}_fell", fell)
    return replace(scene, task=scene.task.model_copy(update={"failures": failures}))


def _rim(scene: Scene, load: Body, under: Body) -> dict[str, Any]:
    """A load is lost at the rim of what carries it, unless it is to be handed on or another tool can help."""
    assert scene.task is not None
    surfaces, tools = _Surfaces(scene), [body for body in scene.bodies if body.controls]
    for goal in (goal for goal in scene.task.goals if goal.body == load.name):
        next_one = surfaces.under(load, wanted_place(goal, scene, scene.initial_state())[:2])
        if next_one.name not in (None, under.name) and next_one.height > under.position[2] - _STEP_DOWN:
            return {}
    low, high = bounds(under.shapes)[:, :2]
    return {"centre": frozen((low + high) / 2), "beyond": frozen((high - low) / 2)} if len(tools) == 1 else {}


def tipping_angle(body: Body) -> float | None:
    """The tilt that takes its centre of mass beyond its base. None for a body that rolls."""
    corners = np.concatenate(pieces_of(body)) - _centre(body)
    return None if rolls(corners) else round(float(tipping_angles(corners).clip(*_TIPPING)), 3)


def _leaves(scene: Scene, body: Body, support: Support, goal: Goal) -> bool:
    """Whether a goal lies below the surface that the body starts on, or over a lower one."""
    if support.carrier is not None:
        return False
    place = wanted_place(goal, scene, scene.initial_state())
    height = place[2] if len(goal.position) == 3 else _Surfaces(scene).under(body, place[:2]).height
    return height < support.height - RESTING
