"""Reads the triangles of OBJ, STL, PLY and glTF files through trimesh, and says why when it cannot."""

import io
import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.geometry.meshes import Mesh, unfolded
from svdro_warp.scene.readers.files import MESH_SUFFIXES, Y_TO_Z_UP, check_file, decoded

_STL_HEADER, _STL_TRIANGLE = 84, 50  # bytes
_GLB_HEADER = 20
_PLY_BYTES = {b"char": 1, b"short": 2, b"int": 4, b"float": 4, b"double": 8}
_PLY_BYTES |= {b"int8": 1, b"int16": 2, b"int32": 4, b"float32": 4, b"float64": 8}
_CUT_SHORT = "is cut short: it holds less than its header says. Download or export it again."
_COMPRESSIONS = {"KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_mesh_quantization"}


def read_mesh(path: Path) -> Mesh:
    """All the triangles in a file, with z up."""
    kind = path.suffix.lower()[1:]
    if f".{kind}" not in MESH_SUFFIXES:
        raise SceneError(
            f"is not a mesh that can be read. Export it as one of {', '.join(MESH_SUFFIXES)}.", path
        )
    check_file(path, limits.MESH_BYTES)
    try:
        mesh = _loaded(_PREPARED[kind](path.read_bytes()), kind, path.parent)
    except SceneError as error:
        raise SceneError(error.message, path, error.line) from None
    except Exception as error:  # trimesh raises whatever its parser runs into.
        detail = f"{type(error).__name__}: {error}"[:120]
        raise SceneError(f"is not a valid {kind.upper()} file ({detail}). Export it again.", path) from None
    return mesh.mapped(Y_TO_Z_UP, np.zeros(3)) if kind in ("glb", "gltf") else mesh


def _loaded(content: bytes, kind: str, folder: Path) -> Mesh:
    import trimesh  # Slow to import, and not every scene needs it.

    resolver = trimesh.resolvers.FilePathResolver(str(folder))
    with warnings.catch_warnings(action="ignore"):
        scene: Any = trimesh.load(
            io.BytesIO(content), kind, resolver, force="scene", process=False, skip_materials=True
        )
    placed = [
        (scene.graph[node][0], scene.geometry[scene.graph[node][1]]) for node in scene.graph.nodes_geometry
    ]
    placed = [(transform, part) for transform, part in placed if len(getattr(part, "faces", ()))]
    if not placed:
        raise SceneError("has no faces. If it is a point cloud, make a surface of it first.")
    _check_count(sum(len(part.faces) for _, part in placed))
    meshes = []
    for transform, part in placed:
        mesh = Mesh(np.array(part.vertices, dtype=float), np.array(part.faces, dtype=int))
        if mesh.triangles.min() < 0 or mesh.triangles.max() >= len(mesh.vertices):
            raise SceneError("has a face whose vertex is missing. Export it again.")
        meshes.append(mesh.mapped(transform[:3, :3], transform[:3, 3]))
    mesh = Mesh(*trimesh.util.append_faces(*zip(*meshes, strict=True)))
    if not (np.abs(mesh.vertices[np.unique(mesh.triangles)]) < limits.MAGNITUDE).all():
        raise SceneError("has a vertex that is not finite. Repair the mesh.")
    return unfolded(mesh)


def _check_count(triangles: int) -> None:
    if triangles > limits.MESH_TRIANGLES:
        raise SceneError(f"has {triangles:,} faces, and the limit is {limits.MESH_TRIANGLES:,}. Decimate it.")


def _plain_text(content: bytes) -> bytes:
    """ASCII with Unix line ends. Only names and comments have other characters, and neither is read."""
    content = decoded(content, "replace").replace("\xa0", " ").encode("ascii", "replace").rstrip(b"\x1a\0")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").replace(b"\t", b" ")


def _obj(content: bytes) -> bytes:
    """Only the positions and the faces, so that no material or texture is looked for."""
    text = b"\n" + _plain_text(content)
    _check_count(text.count(b"\nf "))
    _check_count(text.count(b"\nv ") // 3)
    vertices: list[bytes] = []
    faces: list[bytes] = []
    for number, line in enumerate(re.sub(rb"/\S*", b"", text.replace(b"\\\n", b" ")).split(b"\n")):
        keyword, *words = line.partition(b"#")[0].split() or [b""]
        try:
            if keyword == b"v":
                vertices.append(b"v %r %r %r" % tuple(map(float, words[:3])))
            elif keyword == b"f":
                # trimesh counts a negative index from the file's last vertex, and not from the latest.
                corners = [index + (index < 0) * (len(vertices) + 1) for index in map(int, words)]
                if len(corners) < 3 or min(corners) < 1:
                    raise ValueError
                faces.append(b"f" + b" %d" * len(corners) % tuple(corners))
        except (TypeError, ValueError):
            needs = (
                "three numbers, with decimal points" if keyword == b"v" else "three or more indices, from 1"
            )
            raise SceneError(f"`{line[:60].decode()}` needs {needs}. Export it again.", line=number) from None
    if not vertices:
        raise SceneError("is not a Wavefront OBJ file: it has no `v` lines. Export it again.")
    if any(max(map(int, face.split()[1:])) > len(vertices) for face in faces):
        raise SceneError("has a face whose vertex is missing. Export it again.")
    return b"\n".join([*vertices, *faces, b""])


def _stl(content: bytes) -> bytes:
    count = int.from_bytes(content[_STL_HEADER - 4 : _STL_HEADER], "little")
    size = _STL_HEADER + _STL_TRIANGLE * count
    if len(content) != size and b"endloop" in _plain_text(content[:8192]).lower():
        text = _plain_text(content).lower()
        _check_count(text.count(b"endfacet"))
        if b"endsolid" not in text[text.rfind(b"facet") :]:
            raise SceneError("is cut short: it has no `endsolid`. Download or export it again.")
        # A solid's name may hold any word, and the normal of a face with no area anything at all.
        return re.sub(rb"normal .*", b"normal 0 0 0", re.sub(rb"solid .*", b"solid", text))
    if len(content) < size:
        message = f"is cut short, or is not STL: it has {len(content):,} bytes, and its header says {size:,}."
        raise SceneError(f"{message} Download or export it again.")
    _check_count(count)
    return bytes(_STL_HEADER - 4) + content[_STL_HEADER - 4 : size]


def _ply(content: bytes) -> bytes:
    header = _plain_text(content[:65536]).partition(b"end_header")[0]
    counts = {name: int(count) for name, count in re.findall(rb"element +(\w+) +(\d+)", header)}
    _check_count(max(counts.get(b"face", 0), counts.get(b"vertex", 0) // 3))
    if b"format ascii" not in header:
        return _triangles_only(content, header, counts.get(b"face", 0))
    lines = [line.strip() for line in _plain_text(content).split(b"\n") if line.strip()]
    if len(lines) - lines.index(b"end_header") <= sum(counts.values()):
        raise SceneError(_CUT_SHORT)
    return b"\n".join([*lines, b""])


def _triangles_only(content: bytes, header: bytes, faces: int) -> bytes:
    """A binary PLY file with its polygons cut into fans, since trimesh needs faces all of one length."""
    plain_faces = rb"element face \d+\nproperty list u(?:char|int8) u?int(?:32)? \w+\n$"
    layout = re.search(rb"element vertex (\d+)\n(.*)" + plain_faces, header, re.S)
    if not layout or b"element" in layout[2] or b"list" in layout[2]:
        return content
    start = content.index(b"\n", content.index(b"end_header")) + 1
    width = sum(_PLY_BYTES[kind.removeprefix(b"u")] for kind in re.findall(rb"property (\w+)", layout[2]))
    at = start + int(layout[1]) * width
    if len(content) - at == 13 * faces:
        return content
    vertices, triangles = content[start:at], []
    for _ in range(faces):
        if at >= len(content) or at + 1 + 4 * content[at] > len(content):
            raise SceneError(_CUT_SHORT)
        corners = content[at + 1 : at + 1 + 4 * content[at]]
        triangles += [b"\3" + corners[:4] + corners[k : k + 8] for k in range(4, len(corners) - 4, 4)]
        at += 1 + len(corners)
    header = re.sub(rb"element face \d+", b"element face %d" % len(triangles), header)
    return b"".join([header, b"end_header\n", vertices, *triangles])


def _gltf(content: bytes) -> bytes:
    binary = content.startswith(b"glTF")
    if binary and len(content) < int.from_bytes(content[8:12], "little"):
        raise SceneError(_CUT_SHORT)
    length = int.from_bytes(content[12:16], "little")
    tree = json.loads(content[_GLB_HEADER : _GLB_HEADER + length] if binary else content)
    for extension in _COMPRESSIONS.intersection(tree.get("extensionsRequired", ())):
        raise SceneError(f"is compressed with {extension}. Export it without compression.")
    _check_count(max((accessor["count"] for accessor in tree.get("accessors", ())), default=0) // 3)
    return content


_PREPARED = {"obj": _obj, "stl": _stl, "ply": _ply, "glb": _gltf, "gltf": _gltf}
