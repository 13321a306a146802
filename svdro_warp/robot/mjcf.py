"""Builds MuJoCo models. Their geoms collide only where they say so, or are listed as a pair."""

import importlib
from typing import Any

import numpy as np

from svdro_warp.scene.model import GROUND, Scene, Shape

mujoco: Any = importlib.import_module("mujoco")  # its names are not typed

TO_WXYZ, TO_XYZW = [3, 0, 1, 2], [1, 2, 3, 0]


def world_of(scene: Scene) -> Any:
    """A `mujoco.MjSpec` with the scene's ground and gravity."""
    spec = mujoco.MjSpec()
    spec.compiler.degree, spec.compiler.inertiafromgeom, spec.option.gravity = False, False, scene.gravity
    add_shapes(spec, spec.worldbody, GROUND, (Shape("plane"),) * scene.has_ground)
    return spec


def add_shapes(spec: Any, body: Any, name: str, shapes: tuple[Shape, ...], **attributes: Any) -> None:
    """As the geoms `name`/0, `name`/1 and so on. Those of an arm, with `contype=1`, can hit any other."""
    for number, shape in enumerate(shapes):
        sizes = {"sphere": (shape.radius, 0, 0), "box": np.divide(shape.size, 2), "plane": (0, 0, 1)}
        geom = body.add_geom(
            name=f"{name}/{number}",
            type=getattr(mujoco.mjtGeom, f"mjGEOM_{shape.kind.upper()}"),
            size=sizes.get(shape.kind, (shape.radius, shape.height / 2, 0)),
            **placed((*shape.position, *shape.orientation)) | {"contype": 0} | attributes,
        )
        if shape.kind == "mesh":
            geom.meshname, faces = geom.name, np.ravel(shape.triangles or []).tolist()
            spec.add_mesh(name=geom.name, uservert=np.ravel(shape.vertices).tolist(), userface=faces)


def owner_of(geom: Any) -> str:
    return geom.name.rpartition("/")[0]


def body_name(name: str) -> str:
    """In a model, of a scene's body, which may be called "world" as MuJoCo's own is."""
    return f"{name}."


def placed(pose: Any) -> dict[str, Any]:
    """The attributes for a position and a quaternion (x, y, z, w)."""
    return {"pos": np.array(pose[:3]), "quat": np.array(pose[3:7])[TO_WXYZ]}


def inertial(mass: float, com: Any, tensor: Any) -> dict[str, Any]:
    entries = np.array(tensor)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    return {"explicitinertial": True, "mass": mass, "ipos": com, "fullinertia": entries}
