"""A body stretched about its origin, along its own axes."""

from dataclasses import replace

import numpy as np

from svdro_warp.scene.geometry.rotations import quaternion_of, rotation_matrix
from svdro_warp.scene.geometry.shapes import tessellate
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.model import Body, Shape


def stretched(body: Body, factors: np.ndarray) -> Body:
    """Its mass, inertia and centre of mass stay as they are."""
    visuals = tuple(replace(visual, vertices=frozen(visual.vertices * factors)) for visual in body.visuals)
    return replace(body, shapes=tuple(_stretched(shape, factors) for shape in body.shapes), visuals=visuals)


def as_mesh(shape: Shape) -> Shape:
    vertices, triangles = tessellate(shape)
    return Shape("mesh", vertices=frozen(vertices), triangles=frozen(triangles))


def _stretched(shape: Shape, factors: np.ndarray) -> Shape:
    """A shape that is no longer of its kind becomes a mesh."""
    axes = factors[:, None] * rotation_matrix(shape.orientation)
    moved, (x, y, z) = replace(shape, position=frozen(factors * shape.position)), np.linalg.norm(axes, axis=0)
    if shape.kind == "plane":
        return replace(moved, orientation=frozen(quaternion_of(_upright(axes))))
    is_square = np.allclose(axes / [x, y, z], rotation_matrix(shape.orientation), rtol=0, atol=1e-9)
    if is_square and shape.kind == "box":
        return replace(moved, size=frozen(np.multiply(shape.size, [x, y, z])))
    if (
        is_square
        and shape.kind != "mesh"
        and np.ptp([x, y] if shape.kind == "cylinder" else [x, y, z]) < 1e-9
    ):
        return replace(moved, radius=float(shape.radius * x), height=float(shape.height * z))
    mesh = as_mesh(shape)
    return replace(mesh, vertices=frozen(mesh.vertices * factors))


def _upright(axes: np.ndarray) -> np.ndarray:
    """The rotation whose first two columns span those of a matrix, the same way round."""
    rotation, triangle = np.linalg.qr(axes)
    return rotation * np.sign(np.diag(triangle))
