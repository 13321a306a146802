"""Writes MJCF, MuJoCo's model format."""

from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from svdro_warp.scene.extras import require
from svdro_warp.scene.model import Shape

mujoco: Any = require("mujoco", extra="mujoco")

TO_WXYZ, TO_XYZW = [3, 0, 1, 2], [1, 2, 3, 0]


class Document:
    """A model in the making. Its geoms collide only where they say so, or are listed as a pair."""

    def __init__(self) -> None:
        self.root = Element("mujoco")
        add(self.root, "compiler", inertiafromgeom="false", angle="radian")
        add(add(self.root, "default"), "geom", contype=0, conaffinity=0)
        self.assets, self.world, self.contacts, self.actuators = (
            add(self.root, tag) for tag in ("asset", "worldbody", "contact", "actuator")
        )

    def add_shapes(self, body: Element, name: str, shapes: tuple[Shape, ...], **attributes: Any) -> None:
        """As the geoms `name`/0, `name`/1 and so on."""
        for number, shape in enumerate(shapes):
            geom = f"{name}/{number}"
            geometry: dict[str, Any]
            if shape.kind == "mesh":
                faces = {"face": shape.triangles} if shape.triangles else {}
                add(self.assets, "mesh", name=geom, vertex=shape.vertices, **faces)
                geometry = {"mesh": geom}
            else:
                sizes = {"sphere": shape.radius, "box": np.array(shape.size) / 2, "plane": (0, 0, 1)}
                geometry = {"size": sizes.get(shape.kind, (shape.radius, shape.height / 2))}
            place = placed((*shape.position, *shape.orientation))
            add(body, "geom", name=geom, type=shape.kind, **place, **geometry, **attributes)

    def compile(self) -> Any:
        return mujoco.MjModel.from_xml_string(ElementTree.tostring(self.root, encoding="unicode"))


def add(parent: Element, tag: str, **attributes: Any) -> Element:
    text = {
        k: v if isinstance(v, str) else " ".join(map(repr, np.ravel(v).tolist()))
        for k, v in attributes.items()
    }
    return ElementTree.SubElement(parent, tag, text)


def body_name(name: str) -> str:
    """In a model, of a scene's body, which may be called "world" as MuJoCo's own is."""
    return f"{name}."


def placed(pose: Any) -> dict[str, np.ndarray]:
    """The attributes for a position and a quaternion (x, y, z, w)."""
    return {"pos": np.array(pose[:3]), "quat": np.array(pose[3:7])[TO_WXYZ]}


def full_inertia(tensor: Any) -> np.ndarray:
    return np.array(tensor)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
