"""Mesh colliders: convex, concave and flawed."""

import numpy as np
import pytest
from scene.samples import L_OUTLINE, mesh, prim, prism, stage

from svdro_warp.scene import load_scene
from svdro_warp.scene.geometry import bounds, lathe, signed_distance
from svdro_warp.scene.geometry.decomposition import is_convex
from svdro_warp.scene.geometry.meshes import Mesh, triangulate

WEDGE = prism([(0, 0), (0.3, 0), (0, 0.3)], 0.1)
NOTCH = [0.2, 0.17, 0.04]  # inside the L's hull, 5 cm from the L


@pytest.fixture
def model(write):
    return lambda *prims, **units: load_scene(write(stage("".join(prims), **units), "model.usda")).bodies[0]


@pytest.mark.parametrize("start", range(8))
def test_concave_faces_are_cut_into_triangles_inside_them(start):
    t = [
        (-0.1, -0.5),
        (0.1, -0.5),
        (0.1, -0.1),
        (0.3, -0.1),
        (0.3, 0.1),
        (-0.3, 0.1),
        (-0.3, -0.1),
        (-0.1, -0.1),
    ]
    points = prism(t, 1)[0]
    areas = Mesh(points, triangulate(points, np.array([8]), np.roll(np.arange(8), start))).area_vectors[:, 2]
    assert areas.min() > 1e-3 and areas.sum() == pytest.approx(0.2)


def test_a_face_that_reaches_round_a_hole_leaves_it_open():
    points = prism([(0, 0), (3, 0), (3, 3), (0, 3), (1, 1), (1, 2), (2, 2), (2, 1)], 1)[0]
    triangles = triangulate(points, np.array([10]), np.array([0, 1, 2, 3, 0, 4, 5, 6, 7, 4]))
    assert Mesh(points, triangles).areas.sum() == pytest.approx(8)


def unwelded(points, faces):
    corners = iter(range(100))
    return points[np.concatenate(faces)], [[next(corners) for _ in face] for face in faces]


@pytest.mark.parametrize(
    "wedge",
    [
        mesh("M", *WEDGE),
        mesh("M", *unwelded(*WEDGE)),
        mesh("M", WEDGE[0], [face[::-1] for face in WEDGE[1]], 'token orientation = "leftHanded"'),
        mesh("M", WEDGE[0], [face[::-1] for face in WEDGE[1]]),
        mesh("M", WEDGE[0], [WEDGE[1][0][::-1], *WEDGE[1][1:]]),
        mesh("M", WEDGE[0] * (-1, 1, 1), WEDGE[1], scale=(-1, 1, 1)),
    ],
    ids=["plain", "split vertices", "left-handed", "inside out", "one face reversed", "mirrored"],
)
def test_a_convex_mesh_is_one_hull(model, wedge):
    body = model(wedge)
    assert [len(shape.vertices) for shape in body.shapes] == [6]
    assert body.mass == pytest.approx(4.5) and body.com == pytest.approx((0.1, 0.1, 0.05))
    assert body.inertia[2][2] == pytest.approx(4.5 * 0.09 / 9)


def test_a_dense_mesh_with_a_small_hole_is_closed_and_simplified(model):
    arc = np.linspace(0, np.pi, 33)
    points, triangles = lathe(list(zip(np.sin(arc), -np.cos(arc), strict=True)), 64)
    ball = model(mesh("M", points, triangles[5:]))
    assert [len(shape.vertices) for shape in ball.shapes] == [64]
    assert signed_distance(ball.shapes, points).max() < 0.1
    assert ball.mass == pytest.approx(4000 * np.pi / 3, rel=0.005)


def test_a_narrow_pit_in_a_dense_mesh_is_noticed():
    arc = np.linspace(0, np.pi - 0.05, 60)
    profile = list(zip(np.sin(arc), -np.cos(arc), strict=True))
    assert is_convex(Mesh(*lathe([*profile, (0, 1)], 64)))
    assert not is_convex(Mesh(*lathe([*profile, (0, 0.8)], 64)))


def test_separate_convex_shells_are_separate_colliders(model):
    points, faces = prism([(0, 0), (1, 0), (1, 1), (0, 1)], 1)
    body = model(mesh("M", np.concatenate([points, points + 3]), [*faces, *(np.array(faces) + 8)]))
    assert [shape.kind for shape in body.shapes] == ["box", "box"] and body.mass == pytest.approx(2000)


def test_a_sheet_is_solid_behind_its_face(model):
    floor = model(mesh("M", [(0, 0, 0), (3, 0, 0), (3, 4, 0), (0, 4, 0)], [[0, 1, 2, 3]], api="Collision"))
    assert bounds(floor.shapes) == pytest.approx(np.array([[0, 0, -0.05], [3, 4, 0]]))


def test_a_concave_mesh_is_never_silently_its_hull(model):
    assert signed_distance(model(mesh("L", *prism(L_OUTLINE, 0.08))).shapes, NOTCH) == pytest.approx(0.05)
    asked = model(mesh("L", *prism(L_OUTLINE, 0.08), 'token physics:approximation = "convexHull"'))
    assert signed_distance(asked.shapes, NOTCH) < 0 and asked.mass == pytest.approx(5.568)


def test_an_open_container_is_not_filled_in(model):
    points, faces = WEDGE
    with pytest.warns(UserWarning, match="/Bin is an open surface"):
        bin = model(mesh("Bin", points, faces[1:]))
    assert signed_distance(bin.shapes, (0.09, 0.09, 0.04)) > 0.02


def test_a_blender_model_in_centimetres_and_y_up_is_cut_into_boxes(model):
    points, faces = prism(L_OUTLINE, 0.08)
    usd = prim("Xform", "root", prim("Xform", "L", mesh("Mesh", 100 * points, faces)), rotateX=-90)
    scenery = prim("Camera", "Camera") + prim("SphereLight", "Light")
    body = model(usd, scenery, metres=0.01, up="Y", default="root")
    assert [shape.kind for shape in body.shapes] == ["box", "box"] and len(body.visuals) == 1
    assert bounds(body.shapes) == pytest.approx(np.array([[0, 0, 0], [0.4, 0.3, 0.08]]), abs=1e-6)
    assert signed_distance(body.shapes, NOTCH) == pytest.approx(0.05, abs=2e-3)
    long, short = 0.4 * 0.12, 0.12 * 0.18
    com = (long * np.array([0.2, 0.06, 0.04]) + short * np.array([0.06, 0.21, 0.04])) / (long + short)
    assert body.mass == pytest.approx(80 * (long + short)) and body.com == pytest.approx(com)
