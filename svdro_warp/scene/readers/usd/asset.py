"""Reads one body from a USD file, with those that are jointed to it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pxr import Sdf, UsdGeom, UsdPhysics

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError, suggest, within
from svdro_warp.scene.format.schema import AssetEntry
from svdro_warp.scene.geometry.mass import combine
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.model import Visual
from svdro_warp.scene.readers.asset import SELECT_ONE, Asset, Link, mean_of, moved_joint
from svdro_warp.scene.readers.usd import materials
from svdro_warp.scene.readers.usd.joints import joints_of
from svdro_warp.scene.readers.usd.misdeclared import warn_of_misdeclared
from svdro_warp.scene.readers.usd.shapes import Part, is_geometry, read_part, triangle_count
from svdro_warp.scene.readers.usd.stage import (
    TIME,
    Stage,
    is_collider,
    is_rigid_body,
    open_stage,
    own_prims,
    prim_error,
    refuse_unmodelled,
)


def read_asset(path: Path, entry: AssetEntry, scale: float) -> Asset:
    """The body that `entry` selects in the file."""
    with open_stage(path, scale=scale) as stage:
        refuse_unmodelled(stage, _find(stage, entry.prim) if entry.prim else stage.usd.GetPseudoRoot())
        joints = joints_of(stage) if entry.links else {}
        children = {body for body, joint in joints.items() if joint.parent}
        root = _find(stage, entry.prim) if entry.prim else _only_body(stage, children)
        rotation, origin = stage.pose(root)
        to_body = rotation.T if entry.axes == "prim" else np.eye(3)
        tree: dict[Any, str | None] = {root: None}
        links = []
        for parent in (queue := [root]):
            for joint in (j for j in joints.values() if j.parent == parent and j.body not in tree):
                name = tree[joint.body] = joint.body.GetName()
                place = stage.pose(joint.body)[1]
                own = moved_joint(joint.entry.model_copy(update={"to": tree[parent]}), np.eye(3), -place)
                asset = replace(body_asset(stage, joint.body, own_axes=False, cut=entry.colliders), joint=own)
                links.append(Link(name, to_body @ (place - origin), asset.moved(to_body, np.zeros(3))))
                queue.append(joint.body)
        asset = body_asset(stage, root, own_axes=entry.axes == "prim", cut=entry.colliders)
        if (held := joints.get(root)) and not (held.parent or held.is_fixed):
            asset = replace(asset, joint=moved_joint(held.entry, to_body, -to_body @ origin))
        return replace(asset, links=tuple(links))


def body_asset(stage: Stage, root: Any, *, own_axes: bool, cut: str = "auto") -> Asset:
    """The prim and what is below it, about the prim's origin, in its own axes or the stage's."""
    rotation, origin = stage.pose(root)
    to_body = rotation.T if own_axes else np.eye(3)

    def placed(prim: Any) -> tuple[np.ndarray, np.ndarray]:
        linear, offset = stage.transform(prim)
        return to_body @ linear, to_body @ (offset - origin)

    colliding, visible = _geometry(root)
    bound = {prim: x.GetPrim() for prim in colliding if (x := materials.bound_material(prim, "physics"))}
    for prim in dict.fromkeys([*own_prims(root), *bound.values()]):
        warn_of_misdeclared(prim, has_density=prim == root or prim in colliding)
    bound = {prim: material for prim, material in bound.items() if material.HasAPI(UsdPhysics.MaterialAPI)}
    parts, colliders, solids, volume = {}, [], [], 0.0
    for prim in dict.fromkeys(colliding + visible):
        with within(key=str(prim.GetPath())):
            parts[prim] = read_part(prim, *placed(prim))
            if prim not in colliding:
                continue
            pieces, solid = parts[prim].colliders(cut)
        colliders += pieces
        volume += solid.mass
        solid = replace(solid, mass=solid.mass * materials.density_of(stage, prim, root, bound.get(prim)))
        solids.append(materials.with_mass_api(stage, prim, solid, *placed(prim)))
    drawn_as_shapes = cut != "hull" and colliding == visible and all(part.shape for part in parts.values())
    return Asset(
        shapes=tuple(colliders),
        solid=materials.with_mass_api(stage, root, combine(solids), *placed(root)),
        volume=volume,
        friction=mean_of(map(materials.friction_of, bound.values())),
        restitution=mean_of(map(materials.restitution_of, bound.values())),
        color=next(filter(None, (materials.looks_of(prim)[0] for prim in visible + colliding)), None),
        visuals=() if drawn_as_shapes else tuple(_visual(parts[prim]) for prim in visible),
    )


def _find(stage: Stage, name: str) -> Any:
    """The prim with this path, or the only one with this name."""
    if name.startswith("/") and Sdf.Path.IsValidPathString(name) and (prim := stage.usd.GetPrimAtPath(name)):
        return prim
    matches = [prim for prim in stage.prims if prim.GetName() == name]
    if len(matches) == 1:
        return matches[0]
    paths = [str(prim.GetPath()) for prim in matches or stage.prims if prim.IsA(UsdGeom.Imageable)]
    raise SceneError(f"has {len(matches) or 'no'} prims called '{name}'. {suggest(name, paths[:1000])}")


def _only_body(stage: Stage, children: set[Any]) -> Any:
    bodies = [prim for prim in stage.prims if is_rigid_body(prim) and prim not in children]
    if len(bodies) > 1:
        paths = ", ".join(str(prim.GetPath()) for prim in bodies[:8])
        raise SceneError(f"has {len(bodies)} rigid bodies: {paths}. {SELECT_ONE}")
    return bodies[0] if bodies else stage.usd.GetDefaultPrim() or stage.usd.GetPseudoRoot()


def _geometry(root: Any) -> tuple[list[Any], list[Any]]:
    """The body's colliders and its visible prims. With no CollisionAPI anywhere, what is seen collides."""
    prims = list(own_prims(root))
    for prim in prims:
        if is_collider(prim) and prim.IsA(UsdGeom.Gprim) and not is_geometry(prim):
            raise prim_error(prim, f"is a {prim.GetTypeName()}, which cannot collide. Convert it to a mesh.")
    prims = [p for p in prims if is_geometry(p) and (p.GetTypeName() != "Mesh" or triangle_count(p))]
    if sum(map(triangle_count, prims)) > limits.MESH_TRIANGLES:
        raise prim_error(root, f"has over {limits.MESH_TRIANGLES:,} triangles, the limit. Decimate it.")
    visible = [prim for prim in prims if _is_visible(prim)]
    marked = any(prim.HasAPI(UsdPhysics.CollisionAPI) for prim in prims)
    colliding = [prim for prim in prims if is_collider(prim)] if marked else visible
    if not colliding:
        raise prim_error(root, "has no enabled collider, nor a visible mesh. Add one, or select a `prim`.")
    if len(colliding) > limits.SHAPES:
        raise prim_error(root, f"has over {limits.SHAPES} colliders, the limit. Use fewer.")
    return colliding, visible


def _is_visible(prim: Any) -> bool:
    imageable, drawn = UsdGeom.Imageable(prim), ("default", "render")
    return imageable.ComputeVisibility(TIME) != "invisible" and imageable.ComputePurpose() in drawn


def _visual(part: Part) -> Visual:
    return Visual(frozen(part.mesh.vertices), frozen(part.mesh.triangles), *materials.looks_of(part.prim))
