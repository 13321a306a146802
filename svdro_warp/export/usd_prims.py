"""Prims written straight into an Sdf layer, which is much quicker than going through a stage."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pxr import Gf, Sdf, Vt

from svdro_warp.export.meshes import Mesh, corner_normals
from svdro_warp.scene.model import Vec3

Type = Sdf.ValueTypeNames


def identifiers(names: list[str]) -> list[str]:
    """A distinct prim name for each of `names`. One that USD allows is kept as it is."""
    taken = {name for name in names if Sdf.Path.IsValidIdentifier(name)}
    chosen = []
    for name in names:
        if not Sdf.Path.IsValidIdentifier(name):
            name = "".join(letter if Sdf.Path.IsValidIdentifier("_" + letter) else "_" for letter in name)
            name = name if Sdf.Path.IsValidIdentifier(name) else "_" + name
            while name in taken:
                name += "_"
            taken.add(name)
        chosen.append(name)
    return chosen


def define(parent: Any, name: str, kind: str, *, label: str | None = None) -> Sdf.PrimSpec:
    """A prim of type `kind` under a prim or a layer. Viewers show `label` in place of its name."""
    prim = Sdf.PrimSpec(parent, name, Sdf.SpecifierDef, kind)
    if label is not None:
        prim.SetInfo("displayName", label)
    return prim


def put(prim: Sdf.PrimSpec, name: str, kind: Any, value: Any = None, **metadata: Any) -> Sdf.AttributeSpec:
    """An attribute that may vary in time, and its default value."""
    attribute = Sdf.AttributeSpec(prim, name, kind)
    if value is not None:
        attribute.default = value
    for key, entry in metadata.items():
        attribute.SetInfo(key, entry)
    return attribute


def put_uniform(prim: Sdf.PrimSpec, name: str, kind: Any, value: Any) -> None:
    Sdf.AttributeSpec(prim, name, kind, Sdf.VariabilityUniform).default = value


def animate(attribute: Sdf.AttributeSpec, codes: Iterable[float], values: Iterable[Any]) -> None:
    layer, path = attribute.layer, attribute.path
    for code, value in zip(codes, values, strict=True):
        layer.SetTimeSample(path, float(code), value)


def vectors(points: np.ndarray, decimals: int = 6) -> Vt.Vec3fArray:
    """Rounded, because the file is text and every digit is a byte."""
    return Vt.Vec3fArray.FromNumpy((points.reshape(-1, 3).round(decimals) + 0.0).astype(np.float32))


def put_poses(prim: Sdf.PrimSpec, codes: np.ndarray, poses: np.ndarray) -> None:
    """Move the prim through `poses` (T, 7). A part that never changes is written once."""
    rounded = poses.round(6) + 0.0
    for name, kind, rows, convert in (
        ("xformOp:translate", Type.Double3, rounded[:, :3], Gf.Vec3d),
        ("xformOp:orient", Type.Quatf, rounded[:, [6, 3, 4, 5]], Gf.Quatf),
    ):
        attribute = put(prim, name, kind, convert(*rows[0].tolist()))
        if (rows != rows[0]).any():
            animate(attribute, codes, (convert(*row) for row in rows.tolist()))
    put_uniform(prim, "xformOpOrder", Type.TokenArray, ["xformOp:translate", "xformOp:orient"])


def put_visibility(prim: Sdf.PrimSpec, codes: np.ndarray, visible: np.ndarray) -> None:
    changes = np.flatnonzero(np.append(True, visible[1:] != visible[:-1]))
    tokens = ["inherited" if shown else "invisible" for shown in visible[changes]]
    animate(put(prim, "visibility", Type.Token), codes[changes], tokens)


def put_extent(prim: Sdf.PrimSpec, points: np.ndarray, margin: float = 0.0) -> None:
    points = points.reshape(-1, 3)
    bounds = np.stack([points.min(axis=0) - margin, points.max(axis=0) + margin])
    put(prim, "extent", Type.Float3Array, vectors(bounds))


def define_mesh(parent: Sdf.PrimSpec, name: str, mesh: Mesh, **finish: float) -> Sdf.PrimSpec:
    """A mesh with its normals and a material of its own. `finish` is passed to `paint`."""
    prim = define(parent, name, "Mesh")
    put(prim, "points", Type.Point3fArray, vectors(mesh.vertices))
    put(prim, "faceVertexCounts", Type.IntArray, _integers(np.full(len(mesh.triangles), 3)))
    put(prim, "faceVertexIndices", Type.IntArray, _integers(mesh.triangles))
    put_uniform(prim, "subdivisionScheme", Type.Token, "none")
    put_extent(prim, mesh.vertices)
    per_corner = corner_normals(mesh).round(3) + 0.0
    normals, index = np.unique(per_corner, axis=0, return_inverse=True)
    put(prim, "primvars:normals", Type.Normal3fArray, vectors(normals), interpolation="faceVarying")
    put(prim, "primvars:normals:indices", Type.IntArray, _integers(index))
    paint(prim, mesh.color, opacity=mesh.opacity, **finish)
    return prim


def paint(
    prim: Sdf.PrimSpec, color: Vec3, *, opacity: float = 1.0, roughness: float = 0.45, glow: float = 0.0
) -> None:
    """Bind a UsdPreviewSurface, and repeat its colour and opacity for viewers that read no materials."""
    put(prim, "primvars:displayColor", Type.Color3fArray, [Gf.Vec3f(*color)])
    put(prim, "primvars:displayOpacity", Type.FloatArray, [opacity])
    material = define(prim.nameParent, f"{prim.name}_material", "Material")
    shader = define(material, "surface", "Shader")
    put_uniform(shader, "info:id", Type.Token, "UsdPreviewSurface")
    put(shader, "inputs:diffuseColor", Type.Color3f, Gf.Vec3f(*color))
    put(shader, "inputs:emissiveColor", Type.Color3f, Gf.Vec3f(*color) * glow)
    put(shader, "inputs:opacity", Type.Float, opacity)
    put(shader, "inputs:roughness", Type.Float, roughness)
    output = put(shader, "outputs:surface", Type.Token)
    put(material, "outputs:surface", Type.Token).connectionPathList.explicitItems = [output.path]
    prim.SetInfo("apiSchemas", Sdf.TokenListOp.Create(prependedItems=["MaterialBindingAPI"]))
    binding = Sdf.RelationshipSpec(prim, "material:binding", custom=False)
    binding.targetPathList.explicitItems = [material.path]


def _integers(values: np.ndarray) -> Vt.IntArray:
    return Vt.IntArray.FromNumpy(values.ravel().astype(np.int32))
