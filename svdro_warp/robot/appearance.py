"""What an arm's links look like, in few enough triangles to be written into every replay."""

from functools import lru_cache
from typing import Any

import numpy as np

from svdro_warp.robot.arm_model import ArmModel, compile_model, geom_shape, is_visual
from svdro_warp.robot.mjcf import TO_XYZW, mujoco
from svdro_warp.scene import SceneError
from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.model import Vec3

Part = tuple[np.ndarray, np.ndarray, Vec3]  # vertices in the link's frame, triangles, and linear RGB

_CELL = 0.012  # m: vertices in one cell of this size become one
_FEW_TRIANGLES = 1500  # a mesh of no more is left as it is
_UNPAINTED = (0.5, 0.5, 0.5)  # in MuJoCo
_PLAIN = (0.62, 0.66, 0.72)


@lru_cache(maxsize=4)
def link_parts(arm: ArmModel) -> list[list[Part]]:
    """For each link, its visual meshes if MuJoCo can read them, and otherwise its colliders."""
    try:
        model = compile_model(arm.path, visuals=True)
    except SceneError:
        model = compile_model(arm.path)
    parts = []
    for link in arm.links:
        geoms = [model.geom(index) for index in np.flatnonzero(model.geom_bodyid == link.body_id)]
        drawn = (_part(model, geom) for geom in list(filter(is_visual, geoms)) or geoms)
        parts.append([part for part in drawn if len(part[1])])
    return parts


def _part(model: Any, geom: Any) -> Part:
    rgb = (model.mat_rgba[geom.matid[0]] if geom.matid[0] >= 0 else geom.rgba)[:3]
    color: Any = _PLAIN if tuple(rgb) == _UNPAINTED else tuple((0.85 * rgb.astype(float) ** 2.2).tolist())
    if geom.type[0] != mujoco.mjtGeom.mjGEOM_MESH:
        return *tessellate(geom_shape(model, geom)), color
    mesh = model.mesh(geom.dataid[0])
    vertices = model.mesh_vert[mesh.vertadr[0] :][: mesh.vertnum[0]].astype(float)
    triangles = model.mesh_face[mesh.faceadr[0] :][: mesh.facenum[0]]
    if len(triangles) > _FEW_TRIANGLES:
        vertices, triangles = _clustered(vertices, triangles)
    return vertices @ rotation_matrix(geom.quat[TO_XYZW]).T + geom.pos, triangles, color


def _clustered(vertices: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Vertex clustering, with each cell's vertex nearest to the planes of its faces (Lindstrom, 2000)."""
    cells = np.floor((vertices - vertices.min(axis=0)) / _CELL).astype(int)
    _, cluster = np.unique(np.ravel_multi_index(cells.T, cells.max(axis=0) + 1), return_inverse=True)
    means = _sums(cluster, vertices) / np.bincount(cluster)[:, None]

    corners, owners = vertices[triangles], cluster[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.sqrt(np.linalg.norm(normals, axis=1, keepdims=True)) + 1e-30  # squares weigh by area
    outer = np.repeat(normals[:, :, None] * normals[:, None], 3, axis=0)
    pulls = np.einsum("nij,nj->ni", outer, (corners - means[owners]).reshape(-1, 3))
    quadrics = _sums(owners.ravel(), outer.reshape(-1, 9), len(means)).reshape(-1, 3, 3)
    # Along a flat surface the planes say nothing, and the vertex stays at the mean.
    quadrics += (0.01 * np.trace(quadrics, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(3)
    merged = means + np.linalg.solve(quadrics, _sums(owners.ravel(), pulls, len(means))[..., None])[..., 0]

    kept = owners[(owners != np.roll(owners, 1, axis=1)).all(axis=1)]
    _, first = np.unique(np.sort(kept, axis=1), axis=0, return_index=True)
    used, renumbered = np.unique(kept[first], return_inverse=True)
    return merged[used], renumbered.reshape(-1, 3)


def _sums(groups: np.ndarray, rows: np.ndarray, count: int = 0) -> np.ndarray:
    return np.stack([np.bincount(groups, column, count) for column in rows.T], axis=1)
