"""OBJ, STL, PLY and GLB files as assets."""

import json
import struct
from itertools import pairwise

import numpy as np
import pytest
import trimesh
from scene.samples import L_OUTLINE, obj, prism

from svdro_warp.scene import fingerprint, limits, load_scene
from svdro_warp.scene.geometry import bounds, lathe, signed_distance
from svdro_warp.scene.geometry.meshes import triangulate

# Starting at this corner, a fan of triangles leaves the L.
POINTS, FACES = prism(L_OUTLINE[1:] + L_OUTLINE[:1], 0.08)
TRIANGLES = triangulate(POINTS, np.array([len(face) for face in FACES]), np.concatenate(FACES))
L = trimesh.Trimesh(POINTS, TRIANGLES)
OBJ, STL, PLY = obj(POINTS, FACES), L.export(file_type="stl"), L.export(file_type="ply")
ASCII_STL, ASCII_PLY = L.export(file_type="stl_ascii"), L.export(file_type="ply", encoding="ascii")


def boxes(*corners):
    return trimesh.util.concatenate([trimesh.creation.box(bounds=each) for each in corners])


def glb():
    """Y up, in centimetres under a node that scales it."""
    scene = trimesh.Scene()
    scene.add_geometry(
        trimesh.Trimesh(100 * POINTS[:, [0, 2, 1]] * (1, 1, -1), TRIANGLES),
        transform=np.diag([0.01, 0.01, 0.01, 1]),
    )
    return scene.export(file_type="glb")


def ply(encoding):
    """Polygons of several lengths, each with a colour and texture coordinates, between other elements."""
    header = f"""ply\r
        format {encoding} 1.0\ncomment pi\xe8ce, element face 1, end_header
        element camera 1\nproperty short focus
        element vertex 12\nproperty uchar red\nproperty double x\nproperty float64 y\nproperty double z
        element face 8\nproperty uchar red
        property list uint8 int32 vertex_index\nproperty list uchar float texcoord
        element edge 1\nproperty int vertex1\nproperty int vertex2\nend_header\n"""
    rows = [("h", 5), *(("B3d", 9, *point) for point in POINTS)]
    rows += [(f"BB{len(f)}iB{len(f)}f", 9, len(f), *f, len(f), *f) for f in FACES] + [("ii", 0, 1)]
    if encoding == "ascii":
        return (header + "\n".join(" ".join(map(str, row[1:])) for row in rows)).encode("latin-1")
    order = ">" if "big" in encoding else "<"
    return header.encode("latin-1") + b"".join(struct.pack(order + row[0], *row[1:]) for row in rows)


@pytest.fixture
def scene_of(tmp_path, write):
    def with_part(name, content, keys=""):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return write(f"format: 1\nbodies:\n  part: {{asset: {name}, {keys}}}")

    return with_part


FILES = {
    "polygons.obj": OBJ,
    "windows.OBJ": ("# pi\u00e8ce\nmtllib gone.mtl\nusemtl gone\n" + OBJ)
    .replace("\n", "\r\n")
    .encode("cp1252"),
    "utf16.obj": OBJ.replace(" ", "\t").encode("utf-16"),
    "relative.obj": obj(POINTS, [np.array(face) - 13 for face in FACES]) + "v 9 9 9\n",
    "binary.stl": STL,
    "called_solid.stl": b"solid facet" + STL[11:] + b"\n",
    "ascii.stl": ASCII_STL,
    "binary.ply": PLY,
    "polygons.ply": PLY[: -13 * 20].replace(b"face 20", b"face 8")
    + b"".join(struct.pack(f"<B{len(face)}i", len(face), *face) for face in FACES),
    "two_sided.obj": obj(POINTS, [*TRIANGLES, *TRIANGLES[:, ::-1], *TRIANGLES[:3]]),
    "ascii.ply": ASCII_PLY,
    "nodes.glb": glb(),
    **{f"{kind}_extras.ply": ply(kind) for kind in ("ascii", "binary_little_endian", "binary_big_endian")},
    "backslashes.obj": "# C:\\parts\\\n" + OBJ.replace("\nf ", "\ng a\\\nf \\\n "),
    "shift_jis.obj": ("o \u90e8\u54c1\u8868\n" + OBJ).encode("shift_jis"),
    "overlapping.stl": boxes(([0, 0, 0], [0.4, 0.12, 0.08]), ([0, 0, 0], [0.12, 0.3, 0.08])).export(
        None, "stl"
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_body(scene_of, name):
    body = load_scene(scene_of(name, FILES[name])).bodies[0]
    long, short = 0.4 * 0.12, 0.12 * 0.18
    com = (long * np.array([0.2, 0.06, 0.04]) + short * np.array([0.06, 0.21, 0.04])) / (long + short)
    assert [shape.kind for shape in body.shapes] == ["box", "box"]
    assert bounds(body.shapes) == pytest.approx(np.array([[0, 0, 0], [0.4, 0.3, 0.08]]), abs=1e-6)
    assert body.mass == pytest.approx(80 * (long + short)) and body.com == pytest.approx(com)
    if name.startswith("overlapping"):
        return
    drawn = trimesh.Trimesh(body.visuals[0].vertices, body.visuals[0].triangles)
    assert drawn.area_faces[drawn.unique_faces()].sum() == pytest.approx(L.area)


def test_a_gltf_buffer_may_be_percent_encoded_and_its_points_sparse(scene_of, tmp_path):
    box = trimesh.creation.box([0.1, 0.2, 0.3])
    arrays = [
        box.vertices.astype("<f4"),
        box.faces.astype("<u4"),
        np.array([0], "<u4"),
        np.full(3, -0.5, "<f4"),
    ]
    (tmp_path / "my part.bin").write_bytes(b"".join(map(bytes, arrays)))
    starts = np.cumsum([0] + [array.nbytes for array in arrays]).tolist()
    sparse = {"count": 1, "indices": {"bufferView": 2, "componentType": 5125}, "values": {"bufferView": 3}}
    tree = {
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "indices": 1}]}],
        "buffers": [{"byteLength": starts[-1], "uri": "my%20part.bin"}],
        "bufferViews": [{"buffer": 0, "byteOffset": a, "byteLength": b - a} for a, b in pairwise(starts)],
        "accessors": [
            {"bufferView": 0, "componentType": 5126, "count": 8, "type": "VEC3", "sparse": sparse},
            {"bufferView": 1, "componentType": 5125, "count": 36, "type": "SCALAR"},
        ],
    }
    body = load_scene(scene_of("a.gltf", json.dumps(tree)), {"bodies.part.asset.colliders": "hull"}).bodies[0]
    assert np.ptp(bounds(body.shapes), axis=0) == pytest.approx([0.55, 0.65, 0.6])


def test_a_cavity_is_empty_but_a_reversed_part_beside_it_is_solid(scene_of):
    reversed_ones = boxes(([-0.05] * 3, [0.05] * 3), ([0.1, 0, 0], [0.12, 0.05, 0.05]))
    reversed_ones.invert()
    mesh = boxes(([-0.06] * 3, [0.06] * 3), ([0.02] * 3, [0.04] * 3)) + reversed_ones
    body = load_scene(scene_of("a.obj", obj(mesh.vertices, mesh.faces))).bodies[0]
    assert body.mass == pytest.approx(1.728 - 1 + 0.008 + 0.05)
    depths = signed_distance(
        body.shapes, [(0, 0, -0.04), (-0.03, 0, 0), (0.03, 0.03, 0.03), (0.11, 0.02, 0.02)]
    )
    assert depths == pytest.approx([0.01, 0.02, -0.01, -0.01], abs=5e-4)


def test_millimetres_are_named_and_scale_cures_them(scene_of, refusal, tmp_path):
    large = obj(1000 * POINTS, FACES)
    error = refusal(scene_of("part.obj", large))
    assert error.key == "bodies.part.asset" and "millimetres" in error.message
    assert "`scale: 0.001`" in error.message
    scaled = load_scene(scene_of("part.obj", large, "scale: 0.001, mass: 0.3")).bodies[0]
    assert scaled.mass == 0.3 and bounds(scaled.shapes)[1] == pytest.approx([0.4, 0.3, 0.08])
    assert bounds(load_scene(scene_of("part.obj", large, "scale: 1")).bodies[0].shapes)[1, 0] == 400
    with pytest.warns(UserWarning, match="millimetres"):
        load_scene(tmp_path / "part.obj")
    with pytest.warns(UserWarning, match="remove `scale`"):
        load_scene(scene_of("part.obj", OBJ, "scale: 0.001"))


def test_a_scan_with_no_underside_a_speck_and_a_far_origin(scene_of):
    points, triangles = lathe([(0, 0), (0.05, 0), (0.05, 0.02), (0.03, 0.04), (0, 0.04)], 48)
    whole = trimesh.Trimesh(points, triangles)
    points = np.concatenate([points, 0.3 + 0.001 * np.eye(3)]) + np.array([400, -30, 7])
    scan = obj(points, [*triangles[points[triangles][..., 2].max(axis=1) > 7], len(points) - np.arange(1, 4)])
    with pytest.warns(UserWarning, match="401 m from its origin.*frame: resting"):
        body = load_scene(scene_of("scan.obj", scan)).bodies[0]
    assert body.mass == pytest.approx(1000 * whole.volume, rel=1e-3)
    assert body.com == pytest.approx(whole.center_mass + np.array([400, -30, 7]), abs=1e-5)
    rested = load_scene(scene_of("scan.obj", scan), {"bodies.part.asset.frame": "resting"}).bodies[0]
    assert bounds(rested.shapes) == pytest.approx(np.array([[-0.05, -0.05, 0], [0.05, 0.05, 0.04]]), abs=1e-3)


def test_a_shape_replaces_the_colliders_only(scene_of):
    body = load_scene(scene_of("part.obj", OBJ, "shape: {sphere: {radius: 0.1}}")).bodies[0]
    assert signed_distance(body.shapes, (0.3, 0, 0)) == pytest.approx(0.2)
    assert body.mass == pytest.approx(5.568) and len(body.visuals) == 1


BROKEN = {
    "empty.obj": ("", "is empty"),
    "pointer.stl": ("version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
    "page.obj": ("<!DOCTYPE html><html>", "web page"),
    "compiled.obj": (b"\x64\x86\x07\x00" * 20, "not a Wavefront OBJ"),
    "commas.obj": (OBJ.replace("0.4", "0,4"), "commas.obj:1: `v 0,4"),
    "cloud.obj": (obj(POINTS, []), "point cloud"),
    "missing.obj": (OBJ + "f 1 2 99\n", "vertex is missing"),
    "zero.obj": (OBJ + "f 0 1 2\n", "indices, from 1"),
    "nan.obj": (OBJ.replace("0.4", "nan"), "not finite"),
    "line.obj": (obj([(0, 0, 0), (1, 0, 0), (2, 0, 0)], [[0, 1, 2]]), "no area"),
    "short.obj": (obj(POINTS, FACES[:2]), "open mesh that encloses nothing"),
    "short.stl": (STL[:-60], "cut short"),
    "short_ascii.stl": (ASCII_STL[:900], "cut short"),
    "short.ply": (PLY[:-20], "cut short"),
    "short_ascii.ply": (ASCII_PLY[:-30], "cut short"),
    "huge.ply": (PLY.replace(b"face 20", b"face 4000000000"), "4,000,000,000 faces"),
    "short.glb": (glb()[:-40], "cut short"),
    "text.glb": ("hello", "not a valid GLB"),
    "draco.gltf": ('{"extensionsRequired": ["KHR_draco_mesh_compression"]}', "without compression"),
    "part.step": ("ISO-10303-21;", "CAD model (STEP)"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_file_is_refused_by_cause(scene_of, refusal, name):
    error = refusal(scene_of(name, BROKEN[name][0]))
    assert (error.line, error.key) == (3, "bodies.part.asset")
    assert name in error.message and BROKEN[name][1] in error.message


def test_an_oversized_file_is_refused_before_it_is_parsed(scene_of, refusal, monkeypatch):
    monkeypatch.setattr(trimesh, "load", None)
    monkeypatch.setattr(limits, "MESH_TRIANGLES", 7)
    for name in ("polygons.obj", "binary.stl", "ascii.stl", "binary.ply", "nodes.glb"):
        assert "the limit is 7" in refusal(scene_of(name, FILES[name])).message
    monkeypatch.setattr(limits, "MESH_BYTES", 2**20)
    assert "over 1 MiB" in refusal(scene_of("big.stl", struct.pack("2000000x"))).message


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("model.sdf", "<sdf/>", "Gazebo SDF"),
        ("model.xml", "<sdf/>", "<sdf> XML"),
        ("model.fbx", "Kaydara", "FBX"),
        ("log.csv", "time,x", "svdro identify"),
        ("model.txt", OBJ, "its format's suffix"),
        ("scene.yaml", "#usda 1.0\n", "is not a scene"),
    ],
)
def test_another_format_given_as_the_scene_is_named(write, refusal, name, content, named):
    assert named in refusal(write(content, name)).message


def test_the_fingerprint_follows_an_asset_and_not_its_file(scene_of):
    original = fingerprint(load_scene(scene_of("a.obj", OBJ)))
    assert fingerprint(load_scene(scene_of("b.obj", f"# A copy.\n{OBJ}"))) == original
    assert fingerprint(load_scene(scene_of("a.obj", OBJ.replace("0.08", "0.09")))) != original
