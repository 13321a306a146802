"""Finds an arm's model and its meshes, and opens the model with MuJoCo's parser."""

import importlib.metadata
import importlib.util
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from svdro_warp.robot.mjcf import mujoco
from svdro_warp.scene import SceneError
from svdro_warp.scene.readers import xml
from svdro_warp.scene.readers.files import path_from

PACKAGE = "package://"


class MissingPackage(SceneError):
    """A model is in a Python package that is not installed."""


def find_file(written: str, folder: Path) -> Path:
    """The file that a scene or a model in `folder` names. No package is imported to find it."""
    if not written.startswith(PACKAGE):
        path = path_from(folder, written.removeprefix("file://"))
    else:
        package, _, inside = written.removeprefix(PACKAGE).partition("/")
        path = _package_folder(package, inside, folder) / inside
    if not path.is_file():
        raise SceneError(f"there is no file '{path}'. Correct the path.")
    return path.resolve()


def _package_folder(package: str, inside: str, folder: Path) -> Path:
    """A ROS package that holds `folder`, or a Python package by its import name or its name on PyPI."""
    folders = [above for above in (folder, *folder.parents) if above.name == package]
    module = package.replace("-", "_")
    if module.isidentifier() and (found := importlib.util.find_spec(module)):
        folders += map(Path, found.submodule_search_locations or ())
    if not any((place / inside).is_file() for place in folders):
        folders = _data_folders(package) + folders
    if not folders:
        name = package.replace("_", "-")
        raise MissingPackage(
            f"the package '{package}' is not installed. If it is on PyPI, run: pip install {name}"
        )
    return next((place for place in folders if (place / inside).is_file()), folders[0])


def _data_folders(package: str) -> list[Path]:
    """Where a distribution keeps files outside its modules, as ROS does: in share/<package>."""
    try:
        distribution = importlib.metadata.distribution(package)
    except (importlib.metadata.PackageNotFoundError, ValueError):
        return []
    for file in distribution.files or ():
        for above in file.parents:
            if above.parent.name == "share" and above.name.replace("_", "-") == package.replace("_", "-"):
                return [Path(str(distribution.locate_file(above)))]
    return []


def open_model(path: Path) -> Any:
    """The `mujoco.MjSpec` of a URDF or MJCF file. Its meshes are not read until it is compiled."""
    root = _root_of(path)
    if root.tag not in ("robot", "mujoco"):
        raise SceneError(f"'{path}' is neither URDF nor MJCF: it starts with <{root.tag}>.")
    try:
        if root.tag == "mujoco":
            spec = mujoco.MjSpec.from_file(str(path))
        else:
            for extension in root.findall("mujoco"):
                root.remove(extension)
            for limit in root.iterfind("joint/limit[@lower][@upper]"):
                if float(limit.attrib["lower"]) == float(limit.attrib["upper"]):  # MuJoCo would warn of it
                    del limit.attrib["lower"], limit.attrib["upper"]
            options = {"fusestatic": "false", "discardvisual": "false", "strippath": "false"}
            ElementTree.SubElement(ElementTree.SubElement(root, "mujoco"), "compiler", options)
            spec = mujoco.MjSpec.from_string(ElementTree.tostring(root, encoding="unicode"))
    except ValueError as error:
        raise SceneError(f"MuJoCo cannot read '{path}': {error}") from None
    spec.compiler.fusestatic, spec.compiler.balanceinertia = False, True
    return spec


def mesh_file(spec: Any, written: str, model: Path) -> Path:
    """Models are often moved without the folders that they name, so it may be anywhere below the model."""
    try:
        return find_file(written, model.parent / spec.meshdir)
    except SceneError:
        if (beside := xml.mesh_file(written, model.parent)).is_file():
            return beside
        name = Path(written).name
        for folder in (model.parent, model.parent.parent / "meshes"):
            if len(found := list(folder.rglob(name))) == 1:
                return found[0]
        raise SceneError(
            f"'{model}' needs the mesh '{written}', which is not there. Correct its path."
        ) from None


def urdf_joints(model: Path) -> dict[str, ElementTree.Element]:
    """By name. MJCF cannot state speeds, so its joints are those of a URDF of the same name beside it."""
    root = _root_of(model)
    if root.tag != "robot" and model.with_suffix(".urdf").is_file():
        root = _root_of(model.with_suffix(".urdf"))
    return {joint.get("name", ""): joint for joint in root.findall("joint")}


def _root_of(path: Path) -> ElementTree.Element:
    try:
        return xml.read_xml(path)
    except SceneError as error:  # it will be placed at the scene's key
        raise SceneError(str(error)) from None
