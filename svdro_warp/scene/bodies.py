"""Builds each body from its entry in the scene file and its asset."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from svdro_warp.scene import limits
from svdro_warp.scene.drives import as_driven
from svdro_warp.scene.edit import body_with
from svdro_warp.scene.errors import SceneError, Sources, suggest
from svdro_warp.scene.format.schema import AssetEntry, BodyEntry, JointEntry, JointSettings, ShapeEntry
from svdro_warp.scene.geometry.hulls import hull_shape
from svdro_warp.scene.geometry.mass import WATER_DENSITY, Solid, combine, shape_solid
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.joints import with_joints
from svdro_warp.scene.model import AXES, DEFAULT_FRICTION, GROUND, Body, Shape
from svdro_warp.scene.readers.asset import Asset
from svdro_warp.scene.readers.files import path_from
from svdro_warp.scene.readers.objects import read_object

_SHARED_WITH_LINKS = ("orientation", "density", "friction", "restitution", "gravity_compensated", "color")


def build_bodies(
    entries: dict[str, BodyEntry], sources: Sources
) -> tuple[tuple[Body, ...], dict[str, float]]:
    """The bodies in the file's order, and the friction of each."""
    bodies: list[Body] = []
    frictions, written = {}, {}
    for name, entry in entries.items():
        key = f"bodies.{name}"
        check_name(name, key, sources)
        if name == GROUND:
            raise sources.error(
                key, "'ground' is the name of the plane that `ground:` makes. Choose another."
            )
        whole = _asset(entry, key, sources)
        entry = as_driven(entry, key, sources) if entry.drive else entry
        _check_motion(entry, whole, key, sources)
        for part, own, asset in _parts(name, entry, whole, sources):
            if part in written or (part != name and part in entries):
                raise sources.error(
                    key, f"has a link that would be the body '{part}', which exists. Rename one."
                )
            written[part] = own
            bodies.append(replace(_body(part, own, asset), link_of=None if part == name else name))
            frictions[part] = next(
                x for x in (own.friction, asset.friction, DEFAULT_FRICTION) if x is not None
            )
        if len(bodies) > limits.BODIES:
            raise sources.error(
                key, f"brings the scene to over {limits.BODIES} bodies, the limit. Use fewer."
            )
        if sum(len(body.shapes) for body in bodies) > limits.SHAPES:
            raise sources.error(
                key, f"brings the scene to over {limits.SHAPES} shapes, the limit. Use fewer."
            )
    return with_joints(tuple(bodies), written, sources), frictions


def _parts(
    name: str, entry: BodyEntry, asset: Asset, sources: Sources
) -> Iterator[tuple[str, BodyEntry, Asset]]:
    """The body, and one named `<body>_<link>` for each link of its asset. A `mass` is that of them all."""
    names = {link.name: f"{name}_{link.name.replace('.', '_')}" for link in asset.links}
    for unknown in entry.joints.keys() - names.keys():
        message = f"is not a link of its asset. {suggest(unknown, names)}"
        raise sources.error(f"bodies.{name}.joints.{unknown}", message)
    total = sum(part.solid.mass for part in (asset, *(link.asset for link in asset.links)))

    def share(part: Asset) -> dict[str, Any]:
        return {"mass": entry.mass * (part.solid.mass / total)} if entry.mass and asset.links else {}

    is_placed = entry.model_fields_set & {"joint", "free", "drive", "force_limit"}
    yield name, entry.model_copy(update=share(asset) | ({} if is_placed else {"joint": asset.joint})), asset
    shared = {key: getattr(entry, key) for key in _SHARED_WITH_LINKS}
    for link in asset.links:
        assert link.asset.joint is not None
        changes = entry.joints.get(link.name, JointSettings()).model_dump(exclude_unset=True)
        try:
            parent = names.get(link.asset.joint.to or "", name)
            joint = JointEntry.model_validate(dict(link.asset.joint) | changes | {"to": parent})
        except ValidationError as error:
            message = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise sources.error(f"bodies.{name}.joints.{link.name}", message) from None
        position = frozen(entry.position + rotation_matrix(entry.orientation) @ link.position)
        own = BodyEntry.model_construct(**shared, **share(link.asset), position=position, joint=joint)
        yield names[link.name], own, link.asset


def check_name(name: str, key: str, sources: Sources) -> None:
    if not name.strip() or "." in name or len(name) > limits.NAME_LENGTH:
        message = f"a name must have 1 to {limits.NAME_LENGTH} characters, and no dot. Rename it."
        raise sources.error(key, message)


def _asset(entry: BodyEntry, key: str, sources: Sources) -> Asset:
    """What the body is made of: its `shape`, its file, or its file with `shape` for the colliders."""
    shapes = _shapes(entry, f"{key}.shape", sources)
    if entry.asset is None:
        if entry.scale != 1:
            raise sources.error(
                f"{key}.scale", "scales an `asset`, and there is none. Give the shape's own size."
            )
        solid = combine(map(shape_solid, shapes))
        return Asset(shapes, replace(solid, mass=WATER_DENSITY * solid.mass), volume=solid.mass)

    given = AssetEntry(path=entry.asset) if isinstance(entry.asset, str) else entry.asset
    written_in, line = sources.place(f"{key}.asset" if isinstance(entry.asset, str) else f"{key}.asset.path")
    path = path_from(written_in.resolve().parent if written_in else Path(), given.path)
    scaled = "scale" in entry.model_fields_set | given.model_fields_set
    scale = entry.scale * given.scale if scaled else None
    is_the_scene = written_in is not None and line is None and written_in.resolve() == path
    try:
        return read_object(
            path, given, scale=scale, shapes=shapes, strict=bool(entry.free) and not is_the_scene
        )
    except SceneError as error:
        raise (error if is_the_scene else sources.error(f"{key}.asset", str(error))) from None


def _shapes(entry: BodyEntry, key: str, sources: Sources) -> tuple[Shape, ...]:
    if isinstance(entry.shape, ShapeEntry):
        return (_shape(entry.shape, key, sources),)
    return tuple(_shape(part, f"{key}.{index}", sources) for index, part in enumerate(entry.shape or ()))


def _shape(entry: ShapeEntry, key: str, sources: Sources) -> Shape:
    if entry.mesh is None:
        shape = Shape(entry.kind, **dict(getattr(entry, entry.kind)))  # type: ignore[arg-type]
    else:
        try:
            shape = hull_shape(np.array(entry.mesh.vertices))
        except SceneError as error:
            raise sources.error(f"{key}.mesh.vertices", error.message) from None
    return replace(shape, position=entry.position, orientation=entry.orientation)


def _check_motion(entry: BodyEntry, asset: Asset, key: str, sources: Sources) -> None:
    if entry.free and any(shape.kind == "plane" for shape in asset.shapes):
        raise sources.error(key, "has a plane, which cannot move. Add `free: []`, or use a box.")
    for axis in entry.force_limit:
        if axis not in entry.free:
            raise sources.error(
                f"{key}.force_limit.{axis}", f"{axis} is locked. Add it to `free`, or drop it here."
            )
    for motion, speed in zip(AXES, entry.velocity + entry.angular_velocity, strict=True):
        if speed and motion not in entry.free:
            which = "velocity" if motion in AXES[:3] else "angular_velocity"
            raise sources.error(
                f"{key}.{which}", f"moves in {motion}, which is locked. Free it, or make this 0."
            )


def _body(name: str, entry: BodyEntry, asset: Asset) -> Body:
    # A plane has no volume. Its body is fixed, so any mass will do.
    solid = asset.solid if asset.solid.mass > 0 else Solid.from_inertia(1.0, np.zeros(3), np.eye(3))
    body = Body(
        name=name,
        shapes=asset.shapes,
        mass=float(solid.mass),
        com=entry.com or frozen(solid.com),
        inertia=frozen(solid.inertia),
        position=entry.position,
        orientation=entry.orientation,
        velocity=entry.velocity,
        angular_velocity=entry.angular_velocity,
        free=tuple(axis for axis in AXES if axis in entry.free),
        force_limit=tuple(sorted(entry.force_limit.items(), key=lambda item: AXES.index(item[0]))),
        gravity_compensated=entry.gravity_compensated,
        feels_contact=entry.feels_contact,
        drive=entry.drive,
        restitution=asset.restitution if entry.restitution is None else entry.restitution,
        color=entry.color or asset.color,
        visuals=tuple(replace(visual, color=entry.color or visual.color) for visual in asset.visuals),
    )
    given = {"mass": entry.mass or (entry.density or 0.0) * asset.volume, "inertia": entry.inertia}
    return body_with(body, {parameter: float(value) for parameter, value in given.items() if value})
