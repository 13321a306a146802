"""A body's mass properties according to UsdPhysics itself, given textbook formulas for each collider."""

import numpy as np
from pxr import Gf, Usd, UsdGeom, UsdPhysics
from scipy.spatial.transform import Rotation

parse = getattr(UsdPhysics, "UsdPhysicsLoadStageFromPrimRange", None) or UsdPhysics.LoadUsdPhysicsFromRange


def _cube(shape):
    squares = np.square(2 * np.array(shape.halfExtents))
    return 8 * np.prod(shape.halfExtents), (squares.sum() - squares) / 12


def _sphere(shape):
    return 4 / 3 * np.pi * shape.radius**3, np.full(3, 0.4 * shape.radius**2)


def _cylinder(shape):
    r, h = shape.radius, 2 * shape.halfHeight
    moments = np.full(3, (3 * r**2 + h**2) / 12)
    moments[int(shape.axis)] = r**2 / 2
    return np.pi * r**2 * h, moments


FORMULAS = {
    UsdPhysics.ObjectType.CubeShape: _cube,
    UsdPhysics.ObjectType.SphereShape: _sphere,
    UsdPhysics.ObjectType.CylinderShape: _cylinder,
}


def usd_mass_properties(path, prim_path):
    """Mass, centre of mass and inertia tensor in SI units, in the prim's axes."""
    stage = Usd.Stage.Open(str(path))
    parsed = parse(stage, ["/"])
    shapes = {p: (kind, s) for kind in FORMULAS for p, s in zip(*parsed.get(kind, ([], [])), strict=True)}

    def information(prim):
        kind, shape = shapes[prim.GetPath()]
        volume, moments = FORMULAS[kind](shape)
        info = UsdPhysics.RigidBodyAPI.MassInformation()
        info.volume, info.inertia = float(volume), Gf.Matrix3f(Gf.Vec3f(*map(float, volume * moments)))
        info.centerOfMass, info.localPos, info.localRot = Gf.Vec3f(0), shape.localPos, shape.localRot
        return info

    body = UsdPhysics.RigidBodyAPI(stage.GetPrimAtPath(prim_path))
    mass, moments, com, axes = body.ComputeMassProperties(information)
    turn = Rotation.from_quat([*axes.imaginary, axes.real] if axes.GetLength() else [0, 0, 0, 1]).as_matrix()
    metres, kilograms = UsdGeom.GetStageMetersPerUnit(stage), UsdPhysics.GetStageKilogramsPerUnit(stage)
    return mass * kilograms, np.array(com) * metres, turn @ np.diag(moments) @ turn.T * kilograms * metres**2
