"""What a body is made of, before the scene places it."""

from dataclasses import dataclass

from svdro_warp.scene.mass import Solid
from svdro_warp.scene.model import Shape, Vec3, Visual


@dataclass(frozen=True)
class Asset:
    """Colliders, mass and looks, in the body's frame and in SI units."""

    shapes: tuple[Shape, ...]
    solid: Solid
    volume: float
    friction: float | None = None
    color: Vec3 | None = None
    visuals: tuple[Visual, ...] = ()
