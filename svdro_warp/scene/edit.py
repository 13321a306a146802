"""Copies of a scene with other parameter values."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from svdro_warp.scene.errors import suggest
from svdro_warp.scene.format.sections import AddedMass
from svdro_warp.scene.geometry.mass import Solid, combine
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.stretching import stretched
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.model import AXES, CONTACT_PARAMETERS, POSITIVE_PARAMETERS, SIZE_PARAMETERS, Body, Scene


def lower_bound(parameter_name: str) -> float:
    """Minus infinity for a coordinate of a centre of mass, and zero for every other parameter."""
    return -math.inf if parameter_name.rpartition(".")[2].startswith("com_") else 0.0


def upper_bound(parameter_name: str) -> float:
    """One for a restitution or a pressure's spread, and infinity for every other parameter."""
    return 1.0 if parameter_name.rpartition(".")[2] in ("restitution", "pressure_spread") else math.inf


def range_violation(parameter_name: str, value: float) -> str | None:
    """The rule that `value` breaks, such as "must be above 0", or None if it is allowed."""
    if not math.isfinite(value):
        return "must be finite"
    if parameter_name.rpartition(".")[2] in POSITIVE_PARAMETERS and value <= 0:
        return "must be above 0"
    if value > upper_bound(parameter_name):
        return "cannot be above 1"
    return "cannot be negative" if value < lower_bound(parameter_name) else None


def is_size(parameter_name: str) -> bool:
    return parameter_name.rpartition(".")[2] in SIZE_PARAMETERS


def centred_axes(body: Body) -> list[int]:
    """The body's own axes along which its centre of mass has to be on its origin.

    Locked axes hold a centre of mass that moves freely, or turns in a plane that is all free or all locked.
    """
    linear, turning = ([axis in body.free for axis in axes] for axes in (AXES[:3], AXES[3:]))
    if all(linear) or not any(turning) or body.drive:
        return []
    if sum(turning) > 1:
        return [0, 1, 2]
    about = turning.index(True)
    if linear[about - 1] == linear[about - 2]:
        return []
    return [k for k in range(3) if abs(rotation_matrix(body.orientation)[about, k]) < 1 - 1e-12]


def changeable(scene: Scene) -> dict[str, float]:
    """The parameters that a rollout can be given at no cost, with those that the scene itself varies."""
    fixed = {f"{body.name}.com_{AXES[k]}" for body in scene.bodies for k in centred_axes(body)}
    fixed |= {f"{body.name}.{key}" for body in scene.bodies for key in SIZE_PARAMETERS}
    optional = (".restitution", ".rolling_friction", ".torsional_friction")
    fixed |= {name for name, value in scene.parameters.items() if name.endswith(optional) and not value}
    fixed -= {*scene.uncertain, *scene.truth.parameters}
    return {name: value for name, value in scene.parameters.items() if name not in fixed}


def with_parameters(scene: Scene, values: Mapping[str, float]) -> Scene:
    """The scene with these named parameters. A body's inertia scales with its mass unless it is given too."""
    known = scene.parameters
    for name, value in values.items():
        if name not in known:
            raise ValueError(f"'{name}' is not a parameter of {scene.name}. {suggest(name, known)}")
        if rule := range_violation(name, value):
            raise ValueError(f"{name} {rule}, but is {value}.")

    def given(owner: str, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: float(values[f"{owner}.{key}"]) for key in keys if f"{owner}.{key}" in values}

    return replace(
        scene,
        bodies=tuple(body_with(body, given(body.name, tuple(body.parameters))) for body in scene.bodies),
        contacts=tuple(replace(pair, **given(pair.name, CONTACT_PARAMETERS)) for pair in scene.contacts),
    )


def body_with(body: Body, values: Mapping[str, float]) -> Body:
    """The body with some of its `parameters` replaced."""
    size = tuple(values.get(key, x) for key, x in zip(SIZE_PARAMETERS, body.size, strict=True))
    if size != body.size:
        body = replace(stretched(body, np.divide(size, body.size)), size=frozen(size))
    if body.joint:
        keys: Any = {key.removeprefix("joint_"): x for key, x in values.items() if key.startswith("joint_")}
        body = replace(body, joint=replace(body.joint, **keys))
    mass = values.get("mass", body.mass)
    scale = values["inertia"] / body.largest_moment if "inertia" in values else mass / body.mass
    com = [values.get(f"com_{axis}", x) for axis, x in zip("xyz", body.com, strict=True)]
    return replace(body, mass=mass, com=frozen(com), inertia=frozen(scale * np.array(body.inertia)))


def with_added_mass(scene: Scene, added: AddedMass) -> Scene:
    """The scene after a point mass has joined a body, which moves its centre of mass and adds inertia."""
    old = scene.bodies[scene.body_names.index(added.body)]
    point = Solid(added.mass, np.array(added.position), np.zeros((3, 3)))
    total = combine([Solid.from_inertia(old.mass, old.com, old.inertia), point])
    new = replace(old, mass=total.mass, com=frozen(total.com), inertia=frozen(total.inertia))
    return replace(scene, bodies=tuple(new if body is old else body for body in scene.bodies))
