"""Files before they are parsed: their formats, paths and encodings, and what is plainly wrong with one."""

import json
import os
from pathlib import Path

import numpy as np

from svdro_warp.scene.errors import SceneError, pasted_character, suggest
from svdro_warp.scene.format.schema import USD_SUFFIXES

MESH_SUFFIXES = (".obj", ".stl", ".ply", ".glb", ".gltf")
XML_SUFFIXES = (".urdf", ".xml", ".mjcf")
OBJECT_SUFFIXES = (*MESH_SUFFIXES, *XML_SUFFIXES, *USD_SUFFIXES)

Y_TO_Z_UP = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, -1.0], [0.0, 1.0, 0.0]])

_LFS_POINTER = b"version https://git-lfs"
_EXPORT = "Export the object as OBJ, STL, PLY, GLB or USD."
_OTHER_FORMATS = {
    ".step .stp .iges .igs .brep .sldprt .sldasm .f3d .fcstd .scad .ipt .dwg .dxf": ("a CAD model", _EXPORT),
    ".fbx .dae .3ds .3mf .amf .blend .off .x3d .wrl .vtk .msh .skp .max .abc": ("a 3D model", _EXPORT),
    ".pcd .xyz .las .laz .e57": ("a point cloud", "Make a surface of it, and export that as OBJ or PLY."),
    ".mtl": ("an OBJ file's materials", "Give the .obj file itself."),
    ".sdf .world": ("a Gazebo SDF model", "Give its mesh, or convert it to URDF."),
    ".xacro": ("a xacro template", "Expand it first, with `xacro FILE > model.urdf`."),
    ".mjb": ("a compiled MuJoCo model", "Give its MJCF file."),
    ".zip .gz .tgz .tar .7z .rar .bz2 .xz": ("an archive", "Unpack it first."),
    ".png .jpg .jpeg .gif .svg .pdf": ("a picture", "Give a scene or a model."),
    ".csv .tsv .xlsx": ("a table", "A log goes after the scene, in `svdro identify SCENE LOG.csv`."),
    ".npz .npy .pkl .pt .h5": ("stored arrays", "Give a scene or a model."),
    ".py .ipynb": ("a Python program", "Give a scene or a model."),
    ".toml .ini": ("a settings file", "A scene is YAML."),
}


def other_format(path: Path) -> str | None:
    """What a file is and what to do, if its name shows a format that is not read."""
    for suffixes, (what, cure) in _OTHER_FORMATS.items():
        if path.suffix.lower() in suffixes.split():
            return f"is {what} ({path.suffix[1:].upper()}), a format that is not read. {cure}"
    return None


def path_from(folder: Path, written: str) -> Path:
    """A path as it was written in a file in `folder`, on any system."""
    return folder / os.path.expanduser(written.replace("\\", "/").replace("\0", ""))


def decoded(raw: bytes, errors: str = "strict") -> str:
    """Text in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    return raw.decode(json.detect_encoding(raw), errors)


def first_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise SceneError(f"cannot be read: {error.strerror}.", path) from None


def check_file(path: Path, most_bytes: int) -> None:
    if not os.path.isfile(path):
        siblings = sorted(os.listdir(path.parent)) if os.path.isdir(path.parent) else []
        models = [name for name in siblings if name.lower().endswith(OBJECT_SUFFIXES)]
        cure = suggest(path.name, models) if models else "A path is relative to the file that gives it."
        raise SceneError(f"there is no such file. {pasted_character(path.name) or cure}", path)
    if path.stat().st_size > most_bytes:
        cure = "Export only the object, with fewer triangles."
        raise SceneError(f"is over {most_bytes // 2**20} MiB, the limit. {cure}", path)
    head = first_bytes(path, 512)
    if not head:
        raise SceneError("is empty. Download or export it again.", path)
    if head.startswith(_LFS_POINTER):
        raise SceneError("is a Git LFS pointer, not the file itself. Run `git lfs pull`.", path)
    if head.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        raise SceneError("is a web page, not a model. Download the raw file.", path)
