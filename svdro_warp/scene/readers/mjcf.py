"""Reads a rigid object from MJCF, as MuJoCo compiles it, without needing MuJoCo."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError, suggest
from svdro_warp.scene.format.schema import AssetEntry
from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.geometry.hulls import hull_shape
from svdro_warp.scene.geometry.mass import Solid, combine
from svdro_warp.scene.geometry.meshes import Mesh
from svdro_warp.scene.geometry.vectors import frozen, unit
from svdro_warp.scene.model import Shape
from svdro_warp.scene.readers.asset import Asset
from svdro_warp.scene.readers.files import path_from
from svdro_warp.scene.readers.meshes import read_mesh
from svdro_warp.scene.readers.parts import Geometry, Parts, placed
from svdro_warp.scene.readers.xml import amount, lengths, mesh_scale, numbers, read_xml, transform

_ORIENTATIONS = ("quat", "axisangle", "euler", "xyaxes", "zaxis")
_UNREAD = ("replicate", "attach", "composite", "flexcomp")
_HIDDEN_GROUP = 3  # and above, in MuJoCo's viewer
_INCLUDES = 256


def mjcf_asset(root: Element, path: Path, entry: AssetEntry, scale: float) -> Asset:
    """The body and those welded below it. As in MuJoCo, a mesh collides as its hull."""
    model = _Model(root, path, scale)
    body, parts = model.body(entry.prim), Parts(path)
    turn = model.rotation(body) if entry.axes == "stage" else np.eye(3)
    bodies = [(body, transform(turn, np.zeros(3)), body.get("childclass", "main"))]
    inertials = []
    for member, pose, inherited in bodies:
        solids = []
        for child, child_pose, name in model.children(member, pose, inherited):
            if child.tag == "geom":
                solids.append(_add_geom(model, model.with_defaults(child, name), child_pose, parts))
            elif child.tag == "body" and body.tag == "body":
                bodies.append((child, child_pose @ model.pose(child), child.get("childclass", name)))
            else:
                _check_rigid(child, path, to_world=member is body)
        if (inertial := member.find("inertial")) is None or model.compiler.get("inertiafromgeom") == "true":
            parts.solids += solids
        elif amount(inertial, "mass"):
            inertials.append((inertial, pose @ model.pose(inertial), combine(solids)))
    parts.solids += [_inertial(*stated, scale, parts) for stated in inertials]
    asset, total = parts.asset(), numbers(model.compiler, "settotalmass", "-1")[0]
    return replace(asset, solid=replace(asset.solid, mass=float(total))) if total > 0 else asset


def _check_rigid(element: Element, path: Path, *, to_world: bool) -> None:
    if element.tag in _UNREAD:
        raise SceneError(f"has a <{element.tag}>, which is not read. Save the compiled model from MuJoCo.")
    if element.tag in ("joint", "freejoint") and not to_world:
        raise SceneError(
            "has a joint between its bodies, and an object is one rigid body. Remove it. "
            "A robot arm goes in the scene's `arms`."
        )
    if element.tag == "joint" and element.get("type") != "free":
        warnings.warn(f"{path}: joints to the world are not read. Give the body `free` axes.", stacklevel=2)


def _add_geom(model: "_Model", geom: Element, pose: np.ndarray, parts: Parts) -> Solid:
    """Adds what the geom does to `parts`, and returns its mass."""
    geometry = placed(model.geometry(geom), pose)
    if amount(geom, "contype", "1") or amount(geom, "conaffinity", "1"):
        solid = parts.collide(geometry, hull_will_do=True)
        parts.frictions += (
            list(numbers(geom, "friction")[:1].clip(min=0)) if "friction" in geom.attrib else []
        )
    else:
        solid = parts.convex(geometry, hull_will_do=True)[1]
    group, color = amount(geom, "group", "0"), model.color(geom)
    if group < _HIDDEN_GROUP and (color is None or color[3] > 0):
        parts.draw(geometry, color)
    first, last = numbers(model.compiler, "inertiagrouprange", "0 5")
    mass = amount(geom, "mass") if "mass" in geom.attrib else amount(geom, "density", "1000") * solid.mass
    return replace(solid, mass=mass if first <= group <= last else 0.0)


def _inertial(inertial: Element, frame: np.ndarray, uniform: Solid, scale: float, parts: Parts) -> Solid:
    if "fullinertia" in inertial.attrib:
        tensor = numbers(inertial, "fullinertia", count=6)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]],]
    else:
        tensor = np.diag(numbers(inertial, "diaginertia", "0 0 0"))
    inertia = scale**2 * frame[:3, :3] @ tensor @ frame[:3, :3].T
    return parts.stated_solid(amount(inertial, "mass"), frame[:3, 3], inertia, uniform)


class _Model:
    """A file with its includes in place, its compiler settings and its default classes."""

    def __init__(self, root: Element, path: Path, scale: float):
        self.root, self.folder, self.scale = root, path.parent, scale
        self._include()
        self.compiler = Element(
            "compiler", {k: v for each in root.findall("compiler") for k, v in each.items()}
        )
        self.classes: dict[str, dict[str, dict[str, str]]] = {"main": {}}
        defaults = [(default, "main") for default in root.findall("default")]
        for default, parent in defaults:
            name, inherited = default.get("class", "main"), self.classes[parent]
            own = {each.tag: _overlaid(inherited.get(each.tag, {}), each.attrib) for each in default}
            self.classes[name] = inherited | own
            defaults += [(child, name) for child in default.findall("default")]

    def _include(self) -> None:
        for _ in range(_INCLUDES):
            if (parent := self.root.find(".//include/..")) is None:
                return
            index = [child.tag for child in parent].index("include")
            parent[index : index + 1] = list(read_xml(path_from(self.folder, parent[index].get("file", ""))))
        raise SceneError(f"has over {_INCLUDES} includes, or includes itself. Remove some.")

    def body(self, name: str | None) -> Element:
        """The body of that name; else the only free one, the only one, or the world with its own geoms."""
        if name is not None:
            named = {body.get("name", ""): body for body in self.root.iter("body")}
            if name not in named:
                raise SceneError(f"has no body called '{name}'. {suggest(name, filter(None, named))}")
            return named[name]
        world = Element("worldbody")
        world.extend(self.root.findall("worldbody/*"))
        bodies = [child for child, _, _ in self.children(world, np.eye(4), "main") if child.tag == "body"]
        free = [body for body in bodies if body.findall("freejoint") or body.findall("joint[@type='free']")]
        if len(bodies := free or bodies) > 1:
            names = ", ".join(body.get("name", "(no name)") for body in bodies[:8])
            raise SceneError(
                f"has {len(bodies)} bodies: {names}. Select one with `asset: {{path: ..., prim: ...}}`."
            )
        return bodies[0] if bodies else world

    def children(
        self, body: Element, pose: np.ndarray, name: str
    ) -> Iterator[tuple[Element, np.ndarray, str]]:
        """Each child, also inside frames, with the pose that it is relative to and its default class."""
        frames = [(body, pose, name)]
        for frame, pose, name in frames:
            for child in frame:
                if child.tag == "frame":
                    frames.append((child, pose @ self.pose(child), child.get("childclass", name)))
                else:
                    yield child, pose, name

    def with_defaults(self, element: Element, inherited: str = "main") -> Element:
        if (name := element.get("class", inherited)) not in self.classes:
            raise SceneError(f"has no default class '{name}'. {suggest(name, self.classes)}")
        return Element(element.tag, _overlaid(self.classes[name].get(element.tag, {}), element.attrib))

    def pose(self, element: Element) -> np.ndarray:
        return transform(self.rotation(element), self.scale * numbers(element, "pos", "0 0 0"))

    def rotation(self, element: Element) -> np.ndarray:
        radians = 1.0 if self.compiler.get("angle") == "radian" else np.pi / 180
        if "euler" in element.attrib:
            rotation, sequence = np.eye(3), self.compiler.get("eulerseq", "xyz")
            if len(sequence) != 3 or set(sequence.lower()) - set("xyz"):
                raise SceneError(f'has eulerseq="{sequence}". Give three of the letters x, y and z.')
            for axis, angle in zip(sequence, radians * numbers(element, "euler", count=3), strict=True):
                turn = Rotation.from_euler(axis, angle).as_matrix()
                rotation = rotation @ turn if axis.islower() else turn @ rotation
            return rotation
        if "axisangle" in element.attrib:
            values = numbers(element, "axisangle", count=4)
            return Rotation.from_rotvec(radians * values[3] * _direction(element, values[:3])).as_matrix()
        if "xyaxes" in element.attrib:
            x, y = numbers(element, "xyaxes", count=6).reshape(2, 3)
            z = _direction(element, np.cross(x, y))
            return np.stack([unit(x), np.cross(z, unit(x)), z], axis=1)
        if "zaxis" in element.attrib:
            return _z_along(_direction(element, numbers(element, "zaxis", count=3)))
        return _quaternion(element, "quat")

    def geometry(self, geom: Element) -> Geometry:
        """A geom in its body's frame."""
        kind, pose = geom.get("type", "sphere"), self.pose(geom)
        if kind == "mesh":
            return placed(self._mesh(geom.get("mesh", "")), pose)
        sizes = {"sphere": 1, "capsule": 2, "cylinder": 2, "box": 3, "ellipsoid": 3}.get(kind)
        if sizes is None or "mesh" in geom.attrib:
            what = f"a {kind} that is fitted to a mesh" if sizes else f"a geom of type {kind}"
            raise SceneError(f'has {what}, which is not read. Use a primitive with a size, or type="mesh".')
        half = self.scale * np.append(numbers(geom, "size"), (0, 0))[:sizes]
        if "fromto" in geom.attrib:
            start, end = self.scale * numbers(geom, "fromto", count=6).reshape(2, 3)
            half = np.append(np.full(sizes - 1, half[0]), np.linalg.norm(end - start) / 2)
            pose = transform(_z_along(_direction(geom, start - end)), (start + end) / 2)
        lengths(geom, half)
        if kind == "ellipsoid":
            ball = Mesh(*tessellate(Shape("sphere", radius=1.0), segments=64))
            return placed(ball.mapped(np.diag(half), np.zeros(3)), pose)
        if kind == "box":
            return placed(Shape("box", size=frozen(2 * half)), pose)
        return placed(Shape(kind, radius=float(half[0]), height=float(2 * half[1:].sum())), pose)  # type: ignore[arg-type]

    def _mesh(self, name: str) -> Mesh:
        meshes = {
            each.get("name", path_from(Path(), each.get("file", "")).stem): each
            for each in self.root.findall("asset/mesh")
        }
        if name not in meshes:
            raise SceneError(f"has no mesh called '{name}'. {suggest(name, meshes)}")
        element = self.with_defaults(meshes[name])
        if "file" in element.attrib:
            folder = path_from(self.folder, self.compiler.get("meshdir", self.compiler.get("assetdir", "")))
            file = path_from(folder, element.attrib["file"])
            mesh = read_mesh(folder / file.name if self.compiler.get("strippath") == "true" else file)
        else:
            values = numbers(element, "vertex")
            points = numbers(element, "vertex", count=max(len(values) // 3, 4) * 3).reshape(-1, 3)
            mesh = Mesh(*tessellate(hull_shape(points, vertices=limits.HULL_VERTICES)))
        linear = self.scale * mesh_scale(element) @ _quaternion(element, "refquat").T
        return mesh.mapped(linear, -linear @ numbers(element, "refpos", "0 0 0"))

    def color(self, geom: Element) -> np.ndarray | None:
        materials = [
            each for each in self.root.findall("asset/material") if each.get("name") == geom.get("material")
        ]
        return next(
            (numbers(each, "rgba", count=4) for each in (geom, *materials) if "rgba" in each.attrib), None
        )


def _overlaid(defaults: dict[str, str], own: dict[str, str]) -> dict[str, str]:
    """A shorter `size` keeps the default's last numbers, and any orientation replaces the default's."""
    turned = any(key in own for key in _ORIENTATIONS)
    merged = {key: value for key, value in defaults.items() if not (turned and key in _ORIENTATIONS)} | own
    if "size" in own:
        merged["size"] = " ".join(
            [own["size"], *defaults.get("size", "").split()[len(own["size"].split()) :]]
        )
    return merged


def _direction(element: Element, vector: np.ndarray) -> np.ndarray:
    if not vector.any():
        raise SceneError(f"<{element.tag}> has an axis or a quaternion of no length. Correct it.")
    return unit(vector)


def _quaternion(element: Element, attribute: str) -> np.ndarray:
    return Rotation.from_quat(
        np.roll(_direction(element, numbers(element, attribute, "1 0 0 0")), -1)
    ).as_matrix()


def _z_along(direction: np.ndarray) -> np.ndarray:
    """The smallest rotation that takes z to a unit vector."""
    axis = np.cross((0, 0, 1), direction)
    angle = np.arctan2(np.linalg.norm(axis), direction[2])
    return Rotation.from_rotvec(angle * (unit(axis) if axis.any() else np.array([1, 0, 0]))).as_matrix()
