"""What surrounds the bodies in a replay: a floor, lights, and a camera that holds all of the action."""

import numpy as np
from pxr import Gf, Sdf

from svdro_warp.export.meshes import SQUARE, floor_under, quads
from svdro_warp.export.poses import CAMERA_AZIMUTH, SUN, camera_on, looking_from
from svdro_warp.export.usd_prims import Type, define, define_mesh, put, put_uniform

# USD measures a lens in tenths of the stage's unit, so these are 60 mm, and a 16:9 film of 36 mm.
_FOCAL_LENGTH, _APERTURE = 0.6, np.array([0.36, 0.2025])
_ARM_AZIMUTH = -35.0  # from straight ahead of it, so that it is seen across its work
# Azimuth, elevation and apparent size in degrees, and intensity. Some viewers skip the sky, hence the fill.
_LIGHTS = {"Sun": (*SUN, 4.0, 0.7), "Fill": (-20.0, 40.0, 40.0, 0.15)}
_GRID_CELLS, _GRID_COLOR = 30, (0.56, 0.58, 0.63)  # on each side of the centre


def define_backdrop(
    parent: Sdf.PrimSpec, bodies: np.ndarray, arms: np.ndarray, bases: np.ndarray, *, has_ground: bool
) -> None:
    """Around the (N, 3) points of `bodies` and `arms` that must stay in view. Arms stand at `bases`."""
    action, azimuth = np.concatenate([bodies, arms]), CAMERA_AZIMUTH
    span = float(np.ptp(action, axis=0).max())
    if len(bases) == 1:
        x, y, _ = (bodies.min(axis=0) + bodies.max(axis=0)) / 2 - bases[0]
        azimuth = np.degrees(np.arctan2(y, x)) + _ARM_AZIMUTH
    view = camera_on(action, _APERTURE / (2 * _FOCAL_LENGTH), azimuth, subject=bodies)
    camera = _define_placed(parent, "Camera", "Camera", view)
    put(camera, "focalLength", Type.Float, _FOCAL_LENGTH)
    put(camera, "horizontalAperture", Type.Float, _APERTURE[0])
    put(camera, "verticalAperture", Type.Float, _APERTURE[1])
    put(camera, "clippingRange", Type.Float2, Gf.Vec2f(0.02 * span, 200.0 * span))
    _define_lights(parent)
    height = 0.0 if has_ground else bases[:, 2].min(initial=action[:, 2].min() - 0.08 * span)
    define_mesh(parent, "Floor", floor := floor_under(action, height), roughness=0.9)
    _define_grid(parent, floor.vertices.mean(axis=0), span)


def _define_placed(parent: Sdf.PrimSpec, name: str, kind: str, transform: np.ndarray) -> Sdf.PrimSpec:
    prim = define(parent, name, kind)
    put(prim, "xformOp:transform", Type.Matrix4d, Gf.Matrix4d(transform.tolist()))
    put_uniform(prim, "xformOpOrder", Type.TokenArray, ["xformOp:transform"])
    return prim


def _define_lights(parent: Sdf.PrimSpec) -> None:
    for name, (azimuth, elevation, angle, intensity) in _LIGHTS.items():
        light = _define_placed(parent, name, "DistantLight", looking_from(azimuth, elevation))
        put(light, "inputs:angle", Type.Float, angle)
        put(light, "inputs:normalize", Type.Bool, True)
        put(light, "inputs:intensity", Type.Float, intensity)
    sky = define(parent, "Sky", "DomeLight")
    put(sky, "inputs:color", Type.Color3f, Gf.Vec3f(0.95, 0.97, 1.0))
    put(sky, "inputs:intensity", Type.Float, 0.35)


def _define_grid(parent: Sdf.PrimSpec, centre: np.ndarray, span: float) -> None:
    """Lines at a round pitch, so that they give the scale."""
    decade = 10.0 ** np.floor(np.log10(span / 5))
    pitch = decade * (5 if span / 5 >= 5 * decade else 1)
    for axis, name in enumerate(("GridX", "GridY")):
        across, height = np.eye(3)[axis], centre[2] + 2e-4 * (1 + axis) * span
        line = np.append(np.round(centre[:2] / pitch) * pitch, height)
        line = line + SQUARE * np.where(across, span / 800, _GRID_CELLS * pitch)
        offsets = np.arange(-_GRID_CELLS, _GRID_CELLS + 1)[:, None, None] * pitch * across
        define_mesh(parent, name, quads(line + offsets, _GRID_COLOR), roughness=0.9)
