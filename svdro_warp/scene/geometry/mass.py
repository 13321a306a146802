"""Mass, centre of mass and inertia of shapes, meshes and their compounds."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.model import Shape

WATER_DENSITY = 1000.0  # kg/m^3; what UsdPhysics assumes when nothing is said


@dataclass(frozen=True)
class Solid:
    """A distribution of mass. At unit density, `mass` is the volume."""

    mass: float
    com: np.ndarray
    covariance: np.ndarray  # of position, weighted by mass; unlike inertia, it follows any linear map

    @classmethod
    def from_inertia(cls, mass: float, com: ArrayLike, inertia: ArrayLike) -> "Solid":
        tensor = np.asarray(inertia, dtype=float)
        return cls(mass, np.asarray(com, dtype=float), (np.trace(tensor) / 2 * np.eye(3) - tensor) / mass)

    @property
    def inertia(self) -> np.ndarray:
        """(3, 3), about the centre of mass."""
        return self.mass * (np.trace(self.covariance) * np.eye(3) - self.covariance)

    def mapped(self, linear: np.ndarray, offset: ArrayLike) -> "Solid":
        """The image under x -> linear x + offset, at the same density."""
        mass = self.mass * abs(float(np.linalg.det(linear)))
        return Solid(mass, linear @ self.com + np.asarray(offset), linear @ self.covariance @ linear.T)


def combine(solids: Iterable[Solid]) -> Solid:
    """The parts as one rigid body. Where parts overlap, both count."""
    parts = list(solids)
    mass = sum(part.mass for part in parts)
    if mass <= 0:
        return Solid(0.0, np.zeros(3), np.zeros((3, 3)))
    com = np.sum([part.mass / mass * part.com for part in parts], axis=0)
    spreads = [
        part.mass / mass * (part.covariance + np.outer(part.com - com, part.com - com)) for part in parts
    ]
    return Solid(mass, com, np.sum(spreads, axis=0))


def mesh_solid(vertices: np.ndarray, triangles: np.ndarray) -> Solid:
    """What a closed, consistently wound mesh encloses, as a sum of signed tetrahedra, at unit density."""
    apex = vertices.mean(axis=0)
    corners = (vertices - apex)[triangles]
    volumes = np.linalg.det(corners) / 6
    volume = float(volumes.sum())
    if volume == 0:
        return combine([])
    sums, shares = corners.sum(axis=1), volumes / volume
    com = shares @ sums / 4
    moment = np.einsum("t,tki,tkj->ij", shares, corners, corners) + np.einsum(
        "t,ti,tj->ij", shares, sums, sums
    )
    return Solid(abs(volume), apex + com, moment / 20 - np.outer(com, com))


def shape_solid(shape: Shape) -> Solid:
    """A shape at unit density, in its body's frame. A plane has no volume."""
    return _centred_solid(shape).mapped(rotation_matrix(shape.orientation), shape.position)


def _centred_solid(shape: Shape) -> Solid:
    r, h = shape.radius, shape.height
    match shape.kind:
        case "box":
            return Solid(float(np.prod(shape.size)), np.zeros(3), np.diag(np.square(shape.size) / 12))
        case "cylinder":
            return Solid(np.pi * r**2 * h, np.zeros(3), np.diag([r**2 / 4, r**2 / 4, h**2 / 12]))
        case "sphere" | "capsule":
            shaft, caps = np.pi * r**2 * h, 4 / 3 * np.pi * r**3
            radial = shaft * r**2 / 4 + caps * r**2 / 5
            axial = shaft * h**2 / 12 + caps * (r**2 / 5 + 3 * h * r / 8 + h**2 / 4)
            return Solid(shaft + caps, np.zeros(3), np.diag([radial, radial, axial]) / (shaft + caps))
        case "mesh":
            return mesh_solid(np.array(shape.vertices), np.array(shape.triangles))
    return combine([])
