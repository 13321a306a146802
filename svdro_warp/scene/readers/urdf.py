"""Reads a rigid object from URDF: one link, or several that fixed joints hold together."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.geometry.mass import Solid, combine
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.model import Shape
from svdro_warp.scene.readers.asset import Asset
from svdro_warp.scene.readers.meshes import read_mesh
from svdro_warp.scene.readers.parts import Geometry, Parts, as_water, placed
from svdro_warp.scene.readers.xml import amount, lengths, mesh_file, mesh_scale, numbers, transform

_MOMENTS = (("ixx", "ixy", "ixz"), ("ixy", "iyy", "iyz"), ("ixz", "iyz", "izz"))


def urdf_asset(robot: Element, path: Path, scale: float, *, hull_will_do: bool) -> Asset:
    """The object in the frame of its root link. With no <collision> anywhere, what is seen collides."""
    parts = Parts(path)
    colliding = "collision" if robot.find("link/collision") is not None else "visual"

    def geometry(element: Element, pose: np.ndarray) -> Geometry:
        return placed(_geometry(element, path, scale), pose @ _origin(element, scale))

    links = list(_links(robot, scale))
    solids = [
        combine(
            parts.collide(geometry(each, pose), hull_will_do=hull_will_do) for each in link.findall(colliding)
        )
        for link, pose in links
    ]
    weighed = any(amount(mass, "value") for mass in robot.findall("link/inertial/mass"))
    for (link, pose), solid in zip(links, solids, strict=True):
        if (mass := link.find("inertial/mass")) is not None and amount(mass, "value"):
            parts.solids.append(_inertial(link, pose, scale, solid if solid.mass else combine(solids), parts))
        elif not weighed:
            parts.solids.append(as_water(solid))
        parts.frictions += [amount(each, "value") for each in link.findall("contact/lateral_friction")]
        parts.restitutions += [
            min(amount(each, "value"), 1.0) for each in link.findall("contact/restitution")
        ]
    try:
        for link, pose in links:
            for visual in link.findall("visual"):
                parts.draw(geometry(visual, pose), _color(visual, robot))
    except SceneError as error:
        warnings.warn(
            f"{path} is drawn as its colliders, since a <visual> is unusable. {error}", stacklevel=2
        )
        parts.visuals.clear()
    return parts.asset()


def _links(robot: Element, scale: float) -> Iterator[tuple[Element, np.ndarray]]:
    """Each link and its (4, 4) pose. An empty root, such as "world", is passed over."""
    links = {link.get("name"): link for link in robot.findall("link")}
    joints = [(_end(joint, "parent"), _end(joint, "child"), joint) for joint in robot.findall("joint")]
    roots = [name for name in links if all(name != child for _, child, _ in joints)]
    if len(roots) != 1:
        raise SceneError(
            f"has {len(roots)} root links, and an object has one. Join its links, or split the file."
        )
    held = [(child, joint) for parent, child, joint in joints if parent == roots[0]]
    if (
        len(held) == 1
        and not len(links[roots[0]])
        and (roots == ["world"] or held[0][1].get("type") == "floating")
    ):
        roots = [held[0][0]]
    waiting = [(roots[0], np.eye(4))]
    for name, pose in waiting:
        if name not in links:
            raise SceneError(f"has a joint to '{name}', which is no link or has two parents. Correct it.")
        yield links.pop(name), pose
        for parent, child, joint in joints:
            if parent == name and joint.get("type") != "fixed":
                raise SceneError(
                    f"has the {joint.get('type')} joint '{joint.get('name')}', and an object is one rigid "
                    "body. Make its joints fixed. A robot arm goes in the scene's `arms`."
                )
            if parent == name:
                waiting.append((child, pose @ _origin(joint, scale)))


def _end(joint: Element, tag: str) -> str | None:
    return next((end.get("link") for end in joint.findall(tag)), None)


def _origin(element: Element, scale: float) -> np.ndarray:
    origin = next(element.iterfind("origin"), Element("origin"))
    rotation = Rotation.from_euler("xyz", numbers(origin, "rpy", "0 0 0")).as_matrix()
    return transform(rotation, scale * numbers(origin, "xyz", "0 0 0"))


def _geometry(element: Element, path: Path, scale: float) -> Geometry:
    shape = next(element.iterfind("geometry/*"), Element("nothing"))

    def length(attribute: str) -> float:
        return scale * float(lengths(shape, numbers(shape, attribute, count=1))[0])

    match shape.tag:
        case "box":
            return Shape("box", size=frozen(scale * lengths(shape, numbers(shape, "size", count=3))))
        case "sphere":
            return Shape("sphere", radius=length("radius"))
        case "cylinder":
            return Shape("cylinder", radius=length("radius"), height=length("length"))
        case "capsule" | "drake_capsule":
            return Shape("capsule", radius=length("radius"), height=length("length"))
        case "mesh":
            mesh = read_mesh(mesh_file(shape.get("filename", ""), path.parent))
            return mesh.mapped(scale * mesh_scale(shape), np.zeros(3))
    raise SceneError(f"has a <{element.tag}> of {shape.tag}. Use a box, sphere, cylinder, capsule or mesh.")


def _inertial(link: Element, pose: np.ndarray, scale: float, uniform: Solid, parts: Parts) -> Solid:
    inertial = link.findall("inertial")[0]
    frame, inertia = pose @ _origin(inertial, scale), None
    if (moments := inertial.find("inertia")) is not None:
        tensor = np.array([[numbers(moments, name, "0")[0] for name in row] for row in _MOMENTS])
        inertia = scale**2 * frame[:3, :3] @ tensor @ frame[:3, :3].T
    # A mass alone says nothing of where it is.
    com = uniform.com if len(inertial) == 1 else frame[:3, 3]
    return parts.stated_solid(amount(inertial.findall("mass")[0], "value"), com, inertia, uniform)


def _color(visual: Element, robot: Element) -> np.ndarray | None:
    for own in visual.iterfind("material"):
        namesakes = (other for other in robot.iter("material") if other.get("name") == own.get("name"))
        for color in (color for material in (own, *namesakes) for color in material.iterfind("color")):
            return numbers(color, "rgba", count=4)
    return None
