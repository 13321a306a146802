"""What a prim's materials and MassAPI say: mass, friction, restitution and colour."""

from dataclasses import replace
from typing import Any

import numpy as np
from pxr import UsdGeom, UsdPhysics, UsdShade

from svdro_warp.scene.geometry.mass import WATER_DENSITY, Solid
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.model import Vec3
from svdro_warp.scene.readers.usd.stage import TIME, Stage, prim_error, value_of


def density_of(stage: Stage, *prims: Any) -> float:
    """In kg/m^3: that of the first of the prims to state one, or else that of water."""
    for prim in prims:
        density = _amount(prim, "physics:density") if prim else 0
        if density and prim.GetAttribute("physics:density").GetPropertyStack(TIME)[0].typeName != "double":
            return float(density * stage.kilograms / stage.metres**3)
    return WATER_DENSITY


def with_mass_api(stage: Stage, prim: Any, solid: Solid, linear: np.ndarray, offset: np.ndarray) -> Solid:
    """`solid`, with whatever the prim's MassAPI sets. `linear x + offset` takes the prim to the body's frame.

    The schema marks what is unset by a mass of 0, a centre at -inf, and moments or a quaternion of all 0.
    """
    if not prim.HasAPI(UsdPhysics.MassAPI):
        return solid
    if mass := _amount(prim, "physics:mass"):
        solid = replace(solid, mass=float(mass * stage.kilograms))
    centre = np.array(value_of(prim, "physics:centerOfMass", (-np.inf,) * 3), dtype=float)
    if np.isfinite(centre).all():
        solid = replace(solid, com=linear @ centre + offset)
    moments = _amount(prim, "physics:diagonalInertia") * stage.kilograms * stage.metres**2
    if not moments.any() or solid.mass == 0:
        return solid
    if moments.min() == 0 or 2 * moments.max() > 1.001 * moments.sum():
        cure = "Each moment is above 0 and at most the other two."
        raise prim_error(prim, f"has a diagonalInertia that no body can have. {cure}")
    left, _, right = np.linalg.svd(linear)
    axes = left @ right @ _principal_axes(prim)
    return Solid.from_inertia(solid.mass, solid.com, axes @ np.diag(moments) @ axes.T)


def _principal_axes(prim: Any) -> np.ndarray:
    quaternion = value_of(prim, "physics:principalAxes")
    if quaternion is None or not 1e-6 < quaternion.GetLength() < np.inf:
        return np.eye(3)
    return rotation_matrix([*quaternion.GetImaginary(), quaternion.GetReal()])


def _amount(prim: Any, attribute: str) -> np.ndarray:
    value = np.array(value_of(prim, attribute, 0.0), dtype=float)
    if not ((value >= 0) & (value < np.inf)).all():
        raise prim_error(prim, f"has a {attribute} of {value}. Make it positive, or 0 to leave it unset.")
    return value


def friction_of(material: Any) -> float | None:
    """The dynamic friction, or the static one if only that is written; None if neither is."""
    for name in ("physics:dynamicFriction", "physics:staticFriction"):
        if material.GetAttribute(name).HasAuthoredValue():
            return float(_amount(material, name))
    return None


def restitution_of(material: Any) -> float | None:
    if (restitution := float(_amount(material, "physics:restitution"))) > 1:
        raise prim_error(material, f"has a physics:restitution of {restitution:g}. Make it at most 1.")
    return restitution if material.GetAttribute("physics:restitution").HasAuthoredValue() else None


def bound_material(prim: Any, purpose: str) -> Any:
    return UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial(purpose)[0]


def looks_of(prim: Any) -> tuple[Vec3 | None, float]:
    """Colour and opacity: from a bound UsdPreviewSurface, or else the display primvars."""
    material = bound_material(prim, UsdShade.Tokens.preview)
    shader = material.ComputeSurfaceSource()[0] if material else None

    def mean(shader_input: str, primvar: str, width: int) -> np.ndarray | None:
        found = shader.GetInput(shader_input) if shader else None
        sources = found.GetValueProducingAttributes() if found else []
        inherited = UsdGeom.PrimvarsAPI(prim).FindPrimvarWithInheritance(primvar)
        for value in (source.Get(TIME) for source in (*sources, inherited) if source):
            if value is not None and np.size(value) and np.size(value) % width == 0:
                return np.nan_to_num(np.array(value, dtype=float).reshape(-1, width).mean(axis=0)).clip(0, 1)
        return None

    color, opacity = mean("diffuseColor", "displayColor", 3), mean("opacity", "displayOpacity", 1)
    return None if color is None else frozen(color), 1.0 if opacity is None else float(opacity[0])
