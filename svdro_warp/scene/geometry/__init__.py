"""Shapes, hulls, convex decomposition, mass properties and rotations, in NumPy."""

from svdro_warp.scene.geometry.shapes import (
    PLANE_HALF_WIDTH,
    bounds,
    lathe,
    overlap,
    overlaps,
    signed_distance,
    tessellate,
)

__all__ = ["PLANE_HALF_WIDTH", "bounds", "lathe", "overlap", "overlaps", "signed_distance", "tessellate"]
