"""URDF and MJCF objects, against MuJoCo's own compiler."""

import numpy as np
import pytest
from scene.samples import obj, prism

from svdro_warp.scene import fingerprint, load_scene
from svdro_warp.scene.geometry import bounds, signed_distance
from svdro_warp.scene.geometry.rotations import rotation_matrix

WEDGE = obj(*prism([(0, 0), (30, 0), (0, 20)], 10))
BOX = '<collision><geometry><box size="0.1 0.05 0.02"/></geometry></collision>'
URDF = """
    <?xml version="1.0"?>
    <robot name="mallet">
      <material name="red"><color rgba="1 0 0 1"/></material>
      <link name="handle">
        <contact><lateral_friction value="0.7"/><restitution value="0.2"/></contact>
        <inertial>
          <origin xyz="0.01 0 0.02" rpy="0.3 0.2 0.1"/><mass value="0.2"/>
          <inertia ixx="6e-4" ixy="1e-5" ixz="0" iyy="7e-4" iyz="2e-5" izz="2e-4"/>
        </inertial>
        <collision><geometry><cylinder radius="0.01" length="0.2"/></geometry></collision>
        <visual><geometry><sphere radius="0.01"/></geometry><material name="red"/></visual>
      </link>
      <link name="head">
        <inertial>
          <mass value="0.5"/><inertia ixx="1e-4" ixy="0" ixz="0" iyy="4e-4" iyz="0" izz="4e-4"/>
        </inertial>
        <collision><origin rpy="0.5 0 0.4"/><geometry><box size="0.1 0.04 0.03"/></geometry></collision>
        <collision>
          <origin xyz="0.05 0 0" rpy="0 1 0.3"/>
          <geometry><mesh filename="meshes/wedge.obj" scale="0.001 0.002 0.001"/></geometry>
        </collision>
      </link>
      <joint name="neck" type="fixed">
        <parent link="handle"/><child link="head"/><origin xyz="0 0.01 0.1" rpy="0.1 0.2 0.9"/>
      </joint>
    </robot>
"""
MJCF = """
    <mujoco>
      <compiler meshdir="meshes" {compiler}/>
      <include file="defaults.xml"/>
      <asset><mesh file="wedge.obj" refpos="3 0 1" refquat="1 0.2 0 0.3"/></asset>
      <worldbody>
        <body name="thing" childclass="light">
          <freejoint/>
          <geom size="0.05 0.02" euler="20 30 40"/>
          <geom class="main" type="capsule" size="0.01" fromto="0 0 0 0.1 0.05 -0.02" mass="0.3"/>
          <geom type="cylinder" size="0.02 0.05" pos="0 0.1 0" zaxis="1 2 3"/>
          <geom type="sphere" size="0.02" pos="0 0 0.3" contype="0" conaffinity="0"/>
          <frame pos="-0.1 0 0" axisangle="0 1 1 1.2"><geom type="mesh" mesh="wedge" pos="-0.03 0 0"/></frame>
          <body pos="0 -0.1 0" xyaxes="1 1 0 0 1 1">
            <inertial pos="0.01 0 0" mass="0.1" fullinertia="3e-5 4e-5 5e-5 1e-6 2e-6 3e-6"/>
            <geom size="0.03 0.02 0.04" quat="1 2 3 4"/>
          </body>
        </body>
      </worldbody>
    </mujoco>
"""
DEFAULTS = """
    <mujoco><default>
      <mesh scale="0.001 0.002 0.001"/><geom friction="0.3 0.005 0.0001"/>
      <default class="light"><geom type="box" size="0.01 0.01 0.015" density="400"/></default>
    </default></mujoco>
"""


def robot(*links):
    return f'<robot name="r">{"".join(links)}</robot>'


def world(*bodies):
    return f"<mujoco><worldbody>{''.join(bodies)}</worldbody></mujoco>"


def assert_same_as_mujoco(body, spec):
    """The same mass, centre and inertia, and the same colliders."""
    mujoco = pytest.importorskip("mujoco")
    spec.compiler.fusestatic = False
    model = spec.compile()
    data = mujoco.MjData(model)
    mujoco.mj_forward(model, data)
    masses, axes = model.body_mass, data.ximat.reshape(-1, 3, 3)
    com = masses @ data.xipos / masses.sum()
    inertia = np.einsum("bij,bj,bkj->ik", axes, model.body_inertia, axes) + sum(
        mass * (arm @ arm * np.eye(3) - np.outer(arm, arm))
        for mass, arm in zip(masses, data.xipos - com, strict=True)
    )
    assert body.mass == pytest.approx(masses.sum()) and body.com == pytest.approx(com, abs=1e-7)
    assert np.array(body.inertia) == pytest.approx(inertia, abs=1e-8)
    colliding = np.flatnonzero(model.geom_contype)
    for geom, shape in zip(colliding, body.shapes, strict=True):
        turn = data.geom_xmat[geom].reshape(3, 3)
        if shape.kind == "mesh":
            corners = model.mesh_vert @ turn.T + data.geom_xpos[geom]
            assert signed_distance([shape], corners) == pytest.approx(0, abs=1e-7)
            continue
        sizes = np.array(shape.size) / 2 if shape.kind == "box" else [shape.radius, shape.height / 2, 0]
        assert model.geom_size[geom][:2] == pytest.approx(sizes[:2])
        assert shape.position == pytest.approx(data.geom_xpos[geom])
        assert rotation_matrix(shape.orientation) == pytest.approx(turn, abs=1e-7)


@pytest.fixture(autouse=True)
def wedge(write):
    write(WEDGE, "meshes/wedge.obj")


def test_a_urdf_object_is_what_mujoco_makes_of_it(write):
    path = write(URDF, "mallet.urdf")
    body = load_scene(path).bodies[0]
    write(WEDGE, "wedge.obj")  # Some versions of MuJoCo drop the folder.
    spec = pytest.importorskip("mujoco").MjSpec.from_file(str(path))
    assert_same_as_mujoco(body, spec)
    assert body.color == (1, 0, 0) and body.restitution == 0.2


@pytest.mark.parametrize("compiler", ["", 'angle="radian" eulerseq="ZYx"', 'inertiafromgeom="true"'])
def test_an_mjcf_object_is_what_mujoco_makes_of_it(write, compiler):
    write(DEFAULTS, "defaults.xml")
    path = write(MJCF.format(compiler=compiler), "thing.xml")
    body = load_scene(path).bodies[0]
    assert_same_as_mujoco(body, pytest.importorskip("mujoco").MjSpec.from_file(str(path)))


def test_scale_keeps_a_stated_mass_and_friction_is_read(write):
    plain = load_scene(write(URDF, "mallet.urdf")).bodies[0]
    entry = "{asset: mallet.urdf, scale: 2, position: [0, 0, 1]}"
    scene = load_scene(write(f"format: 1\nground: {{friction: 0.1}}\nbodies: {{it: {entry}}}"))
    assert scene.bodies[0].mass == 0.7 and scene.contacts[0].friction == pytest.approx(0.4)
    assert bounds(scene.bodies[0].shapes) == pytest.approx(2 * bounds(plain.shapes))
    assert scene.bodies[0].largest_moment == pytest.approx(4 * plain.largest_moment)


def test_a_mesh_is_found_in_its_ros_package(write):
    mesh = '<mesh filename="package://parts/meshes/wedge.obj" scale="0.001 0.001 0.001"/>'
    path = write(robot(f'<link name="a"><visual><geometry>{mesh}</geometry></visual></link>'), "urdf/a.urdf")
    assert load_scene(path).bodies[0].mass == pytest.approx(0.003)


@pytest.mark.parametrize("moments", [(1, 1, 1), (1e-5, 1e-5, 1e-4)], ids=["too large", "no triangle"])
def test_an_impossible_inertia_gives_way_to_that_of_the_shape(write, moments):
    inertia = '<inertia ixx="{}" iyy="{}" izz="{}"/>'.format(*moments)
    link = f'<link name="a"><inertial><mass value="0.3"/>{inertia}</inertial>{BOX}</link>'
    with pytest.warns(UserWarning, match="uniform density"):
        body = load_scene(write(robot(link), "a.urdf")).bodies[0]
    assert body.largest_moment == pytest.approx(0.3 * (0.1**2 + 0.05**2) / 12)


def test_a_visual_that_cannot_be_read_does_not_stop_the_object(write):
    visual = '<visual><geometry><mesh filename="looks.dae"/></geometry></visual>'
    with pytest.warns(UserWarning, match=r"drawn as its colliders.*looks\.dae"):
        body = load_scene(write(robot(f'<link name="a">{visual}{BOX}</link>'), "a.urdf")).bodies[0]
    assert body.visuals == () and body.mass == pytest.approx(0.1)


def test_the_free_body_of_an_mjcf_scene_is_taken_or_another_by_name(write):
    table = '<geom type="plane" size="1 1 1"/><body name="table"><geom size="0.5"/></body>'
    path = write(world(table, '<body pos="0 0 1"><freejoint/><geom size="0.1"/></body>'), "a.xml")
    assert load_scene(path).bodies[0].shapes[0].radius == 0.1
    assert load_scene(path, {"bodies.model.asset.prim": "table"}).bodies[0].shapes[0].radius == 0.5


JOINT = '<joint name="j" type="{}"><parent link="a"/><child link="{}"/></joint>'
A, B = (f'<link name="{name}">{BOX}</link>' for name in "ab")
BALL = '<body name="b"><geom size="0.1"/></body>'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (robot(A, B, JOINT.format("revolute", "b")), "revolute joint 'j'"),
        (robot(A, B), "2 root links"),
        (robot(A, JOINT.format("fixed", "c")), "joint to 'c'"),
        (robot('<link name="a"/>'), "no geometry"),
        (robot(A.replace("0.05", "0,05")), "decimal points"),
        (robot(A.replace("0.05", "-1")), "not above 0"),
        (robot(A.replace("0.1 0.05 0.02", "100 50 20")), "millimetres"),
        (robot(A.replace("box size=", "mesh filename='gone.stl' x=")), "gone.stl: there is no such file"),
        (robot(A.replace("0.05", "${width}")), "xacro"),
        (robot("\n<link>"), "a.xml:2: is not valid XML: mismatched tag"),
        ('<!DOCTYPE r [<!ENTITY a "b">]>' + robot(A), "entities"),
        (world(BALL, BALL), "2 bodies"),
        (world('<body><geom size="1"/><body><joint/><geom size="1"/></body></body>'), "`arms`"),
        (world('<body><geom type="hfield"/></body>'), "hfield"),
        (world('<body><geom type="mesh" mesh="m"/></body>'), "no mesh called 'm'"),
        (world('<include file="a.xml"/>'), "includes itself"),
    ],
    ids=lambda value: "" if "<" in value else value,
)
def test_a_bad_model_is_refused_by_cause(write, refusal, text, cause):
    write(text, "a.xml")
    error = refusal(write("format: 1\nbodies:\n  it: {asset: a.xml}"))
    assert error.key == "bodies.it.asset" and cause in error.message


def test_the_fingerprint_follows_an_arms_model_and_not_its_place(write):
    def of(folder, model=URDF, mesh=WEDGE):
        write(mesh, f"{folder}/meshes/wedge.obj")
        write(model, f"{folder}/arm.urdf")
        finger = "{shape: {sphere: {radius: 0.01}}, drive: {speed: 1, acceleration: 1}}"
        arm = f"{{model: {folder}/arm.urdf, carries: finger}}"
        return fingerprint(load_scene(write(f"format: 1\nbodies: {{finger: {finger}}}\narms: {{a: {arm}}}")))

    assert of("here") == of("there", URDF + "<!-- A copy. -->")
    assert len({of("here"), of("here", URDF.replace("0.5", "0.6")), of("here", mesh=WEDGE + "v 0 0 0")}) == 3


def test_the_fingerprint_tells_a_written_default_from_an_automatic_setting():
    scene = load_scene("arm_tray")
    written = load_scene("arm_tray", {"controller.samples": scene.controller.samples})
    assert fingerprint(written) != fingerprint(scene)
