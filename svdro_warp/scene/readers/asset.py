"""What a body is made of, before the scene places it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from svdro_warp.scene.geometry.mass import Solid
from svdro_warp.scene.geometry.rotations import quaternion_of, rotation_matrix
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.model import Shape, Vec3, Visual


@dataclass(frozen=True)
class Asset:
    """Colliders, mass and looks, in the body's frame and in SI units."""

    shapes: tuple[Shape, ...]
    solid: Solid
    volume: float
    friction: float | None = None
    restitution: float | None = None
    color: Vec3 | None = None
    visuals: tuple[Visual, ...] = ()

    def moved(self, rotation: np.ndarray, offset: np.ndarray) -> "Asset":
        """The same object, with each point x at `rotation @ x + offset`."""
        visuals = (
            replace(visual, vertices=frozen(np.array(visual.vertices) @ rotation.T + offset))
            for visual in self.visuals
        )
        return replace(
            self,
            shapes=tuple(moved_shape(shape, rotation, offset) for shape in self.shapes),
            solid=self.solid.mapped(rotation, offset),
            visuals=tuple(visuals),
        )


def mean_of(values: Iterable[float | None]) -> float | None:
    """A body has one friction and one restitution: the mean of those that its colliders state."""
    stated = [value for value in values if value is not None]
    return float(np.mean(stated)) if stated else None


def moved_shape(shape: Shape, rotation: np.ndarray, offset: np.ndarray) -> Shape:
    turn, position = rotation @ rotation_matrix(shape.orientation), rotation @ shape.position + offset
    if shape.kind == "mesh":
        vertices = frozen(np.array(shape.vertices) @ turn.T + position)
        return Shape("mesh", vertices=vertices, triangles=shape.triangles)
    if shape.kind == "box" and np.allclose(np.abs(turn).max(axis=0), 1, rtol=0, atol=1e-12):
        # The engine is quicker with a box that is not turned.
        return Shape("box", frozen(position), size=frozen(np.abs(turn).round() @ shape.size))
    return replace(shape, position=frozen(position), orientation=frozen(quaternion_of(turn)))
