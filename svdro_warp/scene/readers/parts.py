"""The primitives and meshes that a mesh, URDF or MJCF file lists, gathered into one `Asset`."""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.geometry.decomposition import convex_pieces, enclosed_solid, repaired
from svdro_warp.scene.geometry.mass import WATER_DENSITY, Solid, combine, mesh_solid, shape_solid
from svdro_warp.scene.geometry.meshes import Mesh, patched, welded, without_specks
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.model import Shape, Visual
from svdro_warp.scene.readers.asset import Asset, mean_of

LARGEST_HOLES = 1.0  # of a mesh's area: a scan often lacks the whole side that it stood on
SPECKS = 0.002  # of a mesh's area

Geometry = Shape | Mesh


@dataclass
class Parts:
    """What has been read of the file at `path` so far, in the body's frame."""

    path: Path
    colliders: str  # what a mesh becomes
    shapes: list[Shape] = field(default_factory=list)
    solids: list[Solid] = field(default_factory=list)
    visuals: list[Visual] = field(default_factory=list)
    frictions: list[float] = field(default_factory=list)
    restitutions: list[float] = field(default_factory=list)
    volume: float = 0.0
    triangles: int = 0

    def collide(self, geometry: Geometry) -> Solid:
        """Adds the colliders of the geometry, and returns it as a solid of unit density."""
        if isinstance(geometry, Shape):
            shapes, solid = [geometry], shape_solid(geometry)
        else:
            mesh = without_specks(welded(geometry), largest_share=SPECKS)
            mesh = repaired(mesh, largest_holes=LARGEST_HOLES)
            if mesh_solid(*patched(mesh, largest_share=np.inf)).mass < 1e-9 * mesh.size**3:
                raise SceneError(
                    "is an open mesh that encloses nothing. If it is cut short, export it again."
                )
            shapes = convex_pieces(mesh, str(self.path), self.colliders)
            solid = enclosed_solid(mesh, shapes)
        self.shapes += shapes
        self.volume += solid.mass
        if len(self.shapes) > limits.SHAPES:
            raise SceneError(f"has over {limits.SHAPES} colliders, the limit. Use fewer.")
        return solid

    def draw(self, geometry: Geometry, rgba: np.ndarray | None = None) -> None:
        mesh = welded(geometry) if isinstance(geometry, Mesh) else Mesh(*tessellate(geometry))
        self.triangles += len(mesh.triangles)
        if self.triangles > limits.MESH_TRIANGLES:
            raise SceneError(f"has over {limits.MESH_TRIANGLES:,} triangles, the limit. Decimate its meshes.")
        looks = () if rgba is None else (frozen(rgba[:3].clip(0, 1)), float(rgba[3].clip(0, 1)))
        self.visuals.append(Visual(frozen(mesh.vertices), frozen(mesh.triangles), *looks))

    def stated_solid(self, mass: float, com: np.ndarray, inertia: np.ndarray, uniform: Solid) -> Solid:
        """The mass properties that a file states. Inertia that is missing or impossible is `uniform`'s."""
        if inertia.any():
            stated = Solid.from_inertia(mass, com, inertia)
            spreads = np.linalg.eigvalsh(stated.covariance)
            corners = [tessellate(shape)[0] for shape in self.shapes]
            reach = max((np.square(points - com).sum(axis=1).max() for points in corners), default=np.inf)
            if spreads[0] >= -1e-3 * spreads[2] and spreads[1] > 0 and spreads.sum() <= reach:
                return stated
            message = f"{self.path} states an inertia that no body of this size and mass can have."
            warnings.warn(f"{message} That of uniform density is used.", stacklevel=2)
        return Solid(mass, com, uniform.covariance)

    def asset(self) -> Asset:
        if not self.shapes:
            raise SceneError("has no geometry that collides. Add some.")
        solid = combine(self.solids)
        return Asset(
            shapes=tuple(self.shapes),
            solid=solid if solid.mass > 0 else as_water(combine(map(shape_solid, self.shapes))),
            volume=self.volume,
            friction=mean_of(self.frictions),
            restitution=mean_of(self.restitutions),
            color=next((visual.color for visual in self.visuals if visual.color), None),
            visuals=tuple(self.visuals),
        )


def as_water(solid: Solid) -> Solid:
    return replace(solid, mass=WATER_DENSITY * solid.mass)
