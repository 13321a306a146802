"""Where each row of parameters comes from: a constant, or a multiple of a column that a rollout is given."""

from collections.abc import Mapping, Sequence

import numpy as np

from svdro_warp.physics.features import Row
from svdro_warp.scene.edit import centred_axes, changeable, is_size
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.stretching import as_mesh
from svdro_warp.scene.model import AXES, Body, Scene, Shape

# A driven body turns about its origin, and no contact can turn it.
_TOOL = {"inertia": 1e3, "com_x": 0.0, "com_y": 0.0, "com_z": 0.0}


def stretchable_shapes(scene: Scene, bodies: Sequence[Body]) -> list[list[Shape]]:
    """Each body's, with a mesh for each box that a size which the scene varies would shear."""
    sized = {name.rpartition(".")[0] for name in changeable(scene) if is_size(name)}
    return [[as_mesh(s) if b.name in sized and _is_oblique(s) else s for s in b.shapes] for b in bodies]


def _is_oblique(shape: Shape) -> bool:
    return shape.kind == "box" and np.abs(rotation_matrix(shape.orientation)).max(axis=0).min() < 1 - 1e-9


def slots_of(scene: Scene, nominal: Mapping[str, float], names: Sequence[str]) -> list[Row]:
    """One for each of `nominal`. The tables hold shapes at their nominal size, which so counts as one."""
    slots = {name: {"column": -1, "scale": 1.0 if is_size(name) else x} for name, x in nominal.items()}
    for column, name in enumerate(names):
        slots[name] = {"column": column, "scale": 1 / nominal[name] if is_size(name) else 1.0}
        inertia = name.removesuffix(".mass") + ".inertia"
        if name.endswith(".mass") and inertia not in names:
            slots[inertia] = {"column": column, "scale": nominal[inertia] / nominal[name]}
    for body in scene.driven:
        slots |= {f"{body.name}.{key}": {"column": -1, "scale": x} for key, x in _TOOL.items()}
    return list(slots.values())


def check_changeable(body: Body, shapes: Sequence[Shape], names: Sequence[str]) -> None:
    """Refuses a parameter that the body, with these shapes in the tables, would follow wrongly."""
    for name in (name for name in names if name.startswith(f"{body.name}.")):
        if ".com_" in name and AXES.index(name[-1]) in centred_axes(body):
            raise ValueError(
                f"params[{name!r}]: the axes that '{body.name}' is free in cannot hold a centre of mass "
                "that is off its origin. Give it joints instead."
            )
        if is_size(name) and any(map(_is_oblique, shapes)):
            raise ValueError(
                f"params[{name!r}]: this would shear a box that is turned within '{body.name}'. "
                "List the parameter under `uncertain`, and the box is simulated as a mesh."
            )
