"""Shapes, mass properties and edits, against closed forms and MuJoCo."""

from dataclasses import replace

import numpy as np
import pytest
from scene.samples import SCENE
from scipy.spatial.transform import Rotation

from svdro_warp.scene import load_scene
from svdro_warp.scene.edit import lower_bound, with_added_mass, with_parameters
from svdro_warp.scene.extras import MissingExtra, require
from svdro_warp.scene.format.sections import AddedMass, Distribution
from svdro_warp.scene.geometry import overlap, signed_distance, tessellate
from svdro_warp.scene.geometry.hulls import hull_shape
from svdro_warp.scene.geometry.mass import mesh_solid, shape_solid
from svdro_warp.scene.model import Contact, Shape

POSE = {"position": (0.1, -0.2, 0.3), "orientation": tuple(Rotation.from_rotvec([0.3, 0.5, -0.8]).as_quat())}
SHAPES = {
    "sphere": Shape("sphere", radius=0.2),
    "box": Shape("box", size=(0.2, 0.4, 0.6)),
    "cylinder": Shape("cylinder", radius=0.15, height=0.4),
    "capsule": Shape("capsule", radius=0.1, height=0.3),
}
GEOMS = {"sphere": "0.2", "box": "0.1 0.2 0.3", "cylinder": "0.15 0.2", "capsule": "0.1 0.15"}


@pytest.mark.parametrize("kind", SHAPES)
def test_closed_forms_agree_with_the_tessellated_surface(kind):
    shape = replace(SHAPES[kind], **POSE)
    vertices, triangles = tessellate(shape, segments=128)
    exact, summed = shape_solid(shape), mesh_solid(vertices, triangles)
    assert np.linalg.det(vertices[triangles]).sum() / 6 == pytest.approx(exact.mass, rel=2e-3)
    assert summed.com == pytest.approx(exact.com)
    assert summed.inertia == pytest.approx(exact.inertia, rel=5e-3, abs=1e-7)
    assert signed_distance([shape], vertices) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("kind", SHAPES)
def test_distances_agree_with_those_to_the_hull(kind):
    points = np.random.default_rng(0).uniform(-0.4, 0.4, (100, 3)) + POSE["position"]
    hull = hull_shape(tessellate(SHAPES[kind], segments=20)[0])
    exact, faceted = (signed_distance([replace(shape, **POSE)], points) for shape in (SHAPES[kind], hull))
    assert exact.min() < 0 < exact.max()
    assert faceted == pytest.approx(exact, abs=1e-12 if kind == "box" else 6e-3)


def test_a_hull_drops_points_on_its_faces_and_edges():
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 3), axis=-1).reshape(-1, 3)
    noisy = Rotation.from_rotvec([0.3, 0.2, 0.1]).apply(grid).astype(np.float32).astype(float)
    hull = hull_shape(noisy)
    assert (len(hull.vertices), len(hull.triangles)) == (8, 12)
    assert np.linalg.det(np.array(hull.vertices)[np.array(hull.triangles)]).sum() / 6 == pytest.approx(1)


@pytest.mark.parametrize("first", SHAPES)
@pytest.mark.parametrize("second", ["box", "cylinder", "capsule"])
def test_overlap_agrees_with_mujoco(write, first, second):
    mujoco = pytest.importorskip("mujoco")
    geoms = "".join(f'<body><freejoint/><geom type="{k}" size="{GEOMS[k]}"/></body>' for k in (first, second))
    model = mujoco.MjModel.from_xml_string(f"<mujoco><worldbody>{geoms}</worldbody></mujoco>")
    data = mujoco.MjData(model)
    scene = load_scene(write(SCENE))
    bodies = tuple(
        replace(b, shapes=(SHAPES[k],)) for b, k in zip(scene.bodies, (first, second), strict=False)
    )
    scene = replace(scene, bodies=bodies, contacts=(Contact("pair", ("block", "left"), 0.5),))
    rng = np.random.default_rng(0)
    state, ours, theirs = np.zeros((2, 13)), [], []
    for _ in range(20):
        state[1, :3] = Rotation.random(random_state=rng).apply([0.36, 0, 0])
        state[:, 3:7] = Rotation.random(2, random_state=rng).as_quat()
        data.qpos = state[:, [0, 1, 2, 6, 3, 4, 5]].ravel()
        mujoco.mj_kinematics(model, data)
        theirs.append(max(-mujoco.mj_geomDistance(model, data, 0, 1, 1.0, None), 0))
        ours.append(overlap(scene, state)[0])
    assert max(theirs) > 0.01 and ours == pytest.approx(theirs, abs=1e-3)


def test_parameters_are_replaced_and_inertia_follows_mass(write):
    scene = load_scene(write(SCENE))
    changes = {"block.mass": 1.5, "block.com_y": -0.01, "left.mass": 1, "left.inertia": 2, "floor.damping": 7}
    expected = scene.parameters | changes | {"block.inertia": 3 * scene.parameters["block.inertia"]}
    assert with_parameters(scene, changes).parameters == pytest.approx(expected)
    assert (lower_bound("block.com_y"), lower_bound("com_y.mass")) == (-np.inf, 0)
    with pytest.raises(ValueError, match=r"Did you mean 'block\.mass'"):
        with_parameters(scene, {"block.mas": 1})
    with pytest.raises(ValueError, match="above 0"):
        with_parameters(scene, {"block.mass": 0})


def test_added_mass_obeys_the_parallel_axis_theorem(write):
    scene = load_scene(write(SCENE))
    block = with_added_mass(scene, AddedMass(body="block", mass=0.25, position=(0, 0, 0.3))).bodies[0]
    gained = 0.5 * 0.1**2 + 0.25 * 0.2**2
    assert block.mass == 0.75 and block.com == pytest.approx((0, 0, 0.1))
    assert np.subtract(block.inertia, scene.bodies[0].inertia) == pytest.approx(np.diag([gained, gained, 0]))


def test_distributions_have_the_right_means():
    rng = np.random.default_rng(0)
    assert Distribution(uniform=(1, 3)).sample(rng, 20_000).mean() == pytest.approx(2, rel=0.02)
    draws = Distribution(log_uniform=(1, 10)).sample(rng, 20_000)
    assert draws.mean() == pytest.approx(9 / np.log(10), rel=0.02)
    draws = Distribution(normal=(0, 1)).sample(rng, (100, 200), lower=0)
    assert draws.min() > 0 and draws.mean() == pytest.approx(np.sqrt(2 / np.pi), rel=0.02)


def test_a_missing_extra_is_named_with_its_install_command():
    with pytest.raises(MissingExtra, match=r'pip install -e ".*\[mesh\]"'):
        require("no_such_module", extra="mesh")
