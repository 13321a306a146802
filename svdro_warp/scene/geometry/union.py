"""The solid that several closed shells enclose together: an overlap counts once, and a cavity is empty."""

from typing import Any

import numpy as np
from manifold3d import Manifold, Mesh64, OpType

from svdro_warp.scene.geometry.mass import mesh_solid
from svdro_warp.scene.geometry.meshes import Mesh, open_edges


def union(shells: list[Mesh]) -> Mesh | None:
    """The solid's surface, or None if the shells are not several sound ones."""
    solids = _solids(shells, cut=False)
    return _surface(_fused(solids)) if solids else None


def opened(shells: list[Mesh]) -> list[Mesh]:
    """Shells that fill the same solid, each cut through its cavities so that it shuts none in."""
    if len({shell.volume < 0 for shell in shells}) == 1:
        return shells
    return [_surface(solid) for solid in _solids(shells, cut=True) if not solid.is_empty()] or shells


def _solids(shells: list[Mesh], *, cut: bool) -> list[Any]:
    """A cavity is a shell within the others, whose faces point the other way than the largest shell's."""
    if len(shells) < 2 or any(len(open_edges(shell)) for shell in shells):
        return []
    ranked = sorted(((shell.volume, shell) for shell in shells), key=lambda item: -abs(item[0]))
    solids: list[Any] = []
    for volume, shell in ranked:
        outward = np.ascontiguousarray(shell.triangles[:, :: -1 if volume < 0 else 1], dtype=np.uint64)
        if (inside := Manifold(Mesh64(np.ascontiguousarray(shell.vertices), outward))).is_empty():
            return []
        if volume * ranked[0][0] >= 0 or (inside - _fused(solids)).volume() > 1e-6 * abs(volume):
            solids.append(inside)
            continue
        axis = np.eye(3)[np.argmax(np.ptp(shell.vertices, axis=0))]
        middle = axis @ mesh_solid(*shell).com
        hollowed: list[Any] = []
        for solid in solids:
            has_it = (rest := solid - inside).volume() < solid.volume()
            hollowed += rest.split_by_plane(axis, middle) if cut and has_it else [rest]
        solids = hollowed
    return solids


def _fused(solids: list[Any]) -> Any:
    return Manifold.batch_boolean(solids, OpType.Add)


def _surface(solid: Any) -> Mesh:
    mesh = solid.to_mesh64()
    return Mesh(np.array(mesh.vert_properties[:, :3]), np.array(mesh.tri_verts, dtype=int))
