"""Copies of a scene with other parameter values."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from svdro_warp.scene.errors import suggest
from svdro_warp.scene.format.sections import AddedMass
from svdro_warp.scene.geometry.mass import Solid, combine
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.model import BODY_PARAMETERS, CONTACT_PARAMETERS, Body, Scene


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
    if parameter_name.rpartition(".")[2] in ("mass", "inertia", "stiffness") and value <= 0:
        return "must be above 0"
    if value > upper_bound(parameter_name):
        return "cannot be above 1"
    return "cannot be negative" if value < lower_bound(parameter_name) else None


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
        bodies=tuple(body_with(body, given(body.name, BODY_PARAMETERS)) for body in scene.bodies),
        contacts=tuple(replace(pair, **given(pair.name, CONTACT_PARAMETERS)) for pair in scene.contacts),
    )


def body_with(body: Body, values: Mapping[str, float]) -> Body:
    """The body with some of `mass`, `inertia`, `com_x`, `com_y` and `com_z` replaced."""
    mass = values.get("mass", body.mass)
    scale = values["inertia"] / body.largest_moment if "inertia" in values else mass / body.mass
    com = [values.get(f"com_{axis}", x) for axis, x in zip("xyz", body.com, strict=True)]
    return replace(body, mass=mass, com=frozen(com), inertia=frozen(scale * np.array(body.inertia)))


def with_added_mass(scene: Scene, added: AddedMass) -> Scene:
    """The scene after a point mass has joined a body, which moves its centre of mass and adds inertia."""
    if added.body not in scene.body_names:
        raise ValueError(
            f"'{added.body}' is not a body of {scene.name}. {suggest(added.body, scene.body_names)}"
        )
    old = scene.bodies[scene.body_names.index(added.body)]
    point = Solid(added.mass, np.array(added.position), np.zeros((3, 3)))
    total = combine([Solid.from_inertia(old.mass, old.com, old.inertia), point])
    new = replace(old, mass=total.mass, com=frozen(total.com), inertia=frozen(total.inertia))
    return replace(scene, bodies=tuple(new if body is old else body for body in scene.bodies))
