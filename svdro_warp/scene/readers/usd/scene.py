"""A whole UsdPhysics stage as the content of a scene file, so that it can be overridden and extended."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from pxr import UsdPhysics

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.format.schema import FORMAT
from svdro_warp.scene.geometry.rotations import quaternion_of
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.model import GROUND
from svdro_warp.scene.readers.asset import moved_joint
from svdro_warp.scene.readers.usd.asset import body_asset
from svdro_warp.scene.readers.usd.filtering import filtered_bodies
from svdro_warp.scene.readers.usd.joints import joints_of
from svdro_warp.scene.readers.usd.misdeclared import warn_of_misdeclared
from svdro_warp.scene.readers.usd.shapes import is_geometry
from svdro_warp.scene.readers.usd.stage import (
    Stage,
    is_collider,
    is_rigid_body,
    open_stage,
    own_prims,
    prim_error,
    refuse_unmodelled,
    value_of,
)

_EARTH_GRAVITY = 9.81


def stage_as_scene(path: Path) -> dict[str, Any]:
    """Each rigid body and each static collider becomes a body. A model with neither is one free body."""
    with open_stage(path) as stage:
        refuse_unmodelled(stage, stage.usd.GetPseudoRoot())
        roots = _named(_body_prims(stage))
        bodies = {name: _body_entry(stage, prim) for name, prim in roots.items()}
        names = {prim: name for name, prim in roots.items()}
        apart = list(filtered_bodies(stage, roots))
        for prim, joint in joints_of(stage).items():
            apart += [(names[prim], name) for name, other in roots.items() if joint.parts_from(other)]
            entry, (rotation, origin) = bodies[names[prim]], stage.pose(prim)
            if joint.is_fixed and not joint.parent:
                entry.update(free=[], velocity=[0, 0, 0], angular_velocity=[0, 0, 0])
            elif "free" not in entry:
                own = moved_joint(joint.entry, rotation.T, -rotation.T @ origin)
                parent = names.get(joint.parent, GROUND)
                entry["joint"] = own.model_dump(mode="json", exclude_none=True) | {"to": parent}
        return {
            "format": FORMAT,
            "physics": {"gravity": _gravity(stage)},
            "bodies": bodies or {"model": {"asset": str(path.resolve())}},
            "contacts": {
                f"{a}-{b}": {"between": [a, b], "enabled": False}
                for a, b in sorted({tuple(sorted(pair)) for pair in apart})
            },
        }


def _body_prims(stage: Stage) -> list[Any]:
    roots: list[Any] = []
    for prim in stage.prims:
        static = is_collider(prim) and not any(prim.GetPath().HasPrefix(root.GetPath()) for root in roots)
        if is_rigid_body(prim) or (static and any(map(is_geometry, own_prims(prim)))):
            roots.append(prim)
        if len(roots) > limits.BODIES:
            raise SceneError(
                f"has over {limits.BODIES} bodies and static colliders, the limit. Remove some, or pick "
                "those you need with `asset: {path: ..., prim: ...}` in a scene file."
            )
    return roots


def _named(prims: list[Any]) -> dict[str, Any]:
    """Each prim by its name, or by its path where the name is taken."""
    uses = Counter([GROUND, *(prim.GetName() for prim in prims)])
    named = {}
    for prim in prims:
        name = prim.GetName() if uses[prim.GetName()] == 1 else str(prim.GetPath())[1:].replace("/", "_")
        name = name[-(limits.NAME_LENGTH // 2) :]
        while name in named or name == GROUND:
            name += "_"
        named[name] = prim
    return named


def _body_entry(stage: Stage, prim: Any) -> dict[str, Any]:
    rotation, position = stage.pose(prim)
    asset = {"path": str(stage.path.resolve()), "prim": str(prim.GetPath()), "axes": "prim", "links": False}
    entry = {"asset": asset, "position": position.tolist(), "orientation": quaternion_of(rotation).tolist()}
    enabled = is_rigid_body(prim) and value_of(prim, "physics:rigidBodyEnabled", True)
    if not enabled or value_of(prim, "physics:kinematicEnabled"):
        return entry | {"free": []}
    # USD gives velocities in the axes that the prim is placed in, for the centre of mass, and in degrees.
    axes = stage.pose(prim.GetParent())[0] @ stage.upright
    velocity = stage.metres * axes @ _vector(prim, "physics:velocity")
    spin = axes @ np.radians(_vector(prim, "physics:angularVelocity"))
    if spin.any():
        velocity -= np.cross(spin, rotation @ body_asset(stage, prim, own_axes=True).solid.com)
    return entry | {"velocity": velocity.tolist(), "angular_velocity": spin.tolist()}


def _vector(prim: Any, attribute: str) -> np.ndarray:
    vector = np.array(value_of(prim, attribute, (0, 0, 0)), dtype=float)
    if not np.isfinite(vector).all():
        raise prim_error(prim, f"has a {attribute} that is not finite. Correct it.")
    return vector


def _gravity(stage: Stage) -> list[float]:
    """The schema's defaults, a zero direction and a negative magnitude, mean down and Earth's."""
    direction, magnitude = np.zeros(3), -1.0
    if scene := next((prim for prim in stage.prims if prim.IsA(UsdPhysics.Scene)), None):
        warn_of_misdeclared(scene)
        direction = stage.upright @ _vector(scene, "physics:gravityDirection")
        magnitude = stage.metres * value_of(scene, "physics:gravityMagnitude", -1.0)
    down = unit(direction if direction.any() else (0, 0, -1)).tolist()
    return [x * (_EARTH_GRAVITY if magnitude < 0 else magnitude) for x in down]
