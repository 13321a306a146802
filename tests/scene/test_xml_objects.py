"""URDF and MJCF objects, against MuJoCo's own compiler."""

import mujoco
import numpy as np
import pytest
import trimesh
from scene.samples import obj, prism

from svdro_warp.scene import fingerprint, load_scene
from svdro_warp.scene.geometry import bounds, signed_distance
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.model import DEFAULT_FRICTION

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
        count = 1 if shape.kind == "sphere" else 2
        assert model.geom_size[geom][:count] == pytest.approx(sizes[:count])
        assert shape.position == pytest.approx(data.geom_xpos[geom])
        assert rotation_matrix(shape.orientation) == pytest.approx(turn, abs=1e-7)


@pytest.fixture(autouse=True)
def wedge(write):
    write(WEDGE, "meshes/wedge.obj")


def test_a_urdf_object_is_what_mujoco_makes_of_it(write):
    path = write(URDF, "mallet.urdf")
    body = load_scene(path).bodies[0]
    write(WEDGE, "wedge.obj")  # Some versions of MuJoCo drop the folder.
    spec = mujoco.MjSpec.from_file(str(path))
    assert_same_as_mujoco(body, spec)
    assert body.color == (1, 0, 0) and body.restitution == 0.2


@pytest.mark.parametrize("compiler", ["", 'angle="radian" eulerseq="ZYx"', 'inertiafromgeom="true"'])
def test_an_mjcf_object_is_what_mujoco_makes_of_it(write, compiler):
    write(DEFAULTS, "defaults.xml")
    path = write(MJCF.format(compiler=compiler), "thing.xml")
    body = load_scene(path).bodies[0]
    assert_same_as_mujoco(body, mujoco.MjSpec.from_file(str(path)))


def random_mjcf(rng):
    def some(count, low=-0.1, high=0.1):
        return " ".join(f"{value:.4f}" for value in rng.uniform(low, high, count))

    def pose():
        name, count = [("quat", 4), ("euler", 3), ("axisangle", 4), ("xyaxes", 6), ("zaxis", 3)][
            rng.integers(5)
        ]
        return f'pos="{some(3)}" {name}="{some(count, -60, 60)}"'

    def geom():
        size = f'size="{some(3, 0.01, 0.05)}"'
        shape = rng.choice([f'type="{kind}" {size}' for kind in ("box", "sphere", "capsule", "cylinder")])
        shape = rng.choice([shape, f'{shape} shellinertia="true"', 'type="mesh" mesh="wedge"'])
        weight = rng.choice(["", f'mass="{some(1, 0.1, 1)}"', f'density="{some(1, 9, 90)}"', 'class="light"'])
        return f'<geom {shape} {pose()} {weight} group="{rng.integers(3)}"/>'

    def content(depth):
        inertial = f'<inertial {pose()} mass="0.3" diaginertia="{some(3, 0.01, 0.019)}"/>'
        inner = [
            f'<{tag} {pose()} childclass="{rng.choice(["main", "light"])}">{content(depth - 1)}</{tag}>'
            for tag in rng.choice(["body", "frame"], rng.integers(3) if depth else 0)
        ]
        copies = f'<replicate count="2" offset="{some(3)}">{geom()}</replicate>'
        return "".join([geom(), *inner, rng.choice(["", copies, f"<body>{inertial}</body>"])])

    settings = [
        'angle="radian"',
        'eulerseq="YzX"',
        'boundmass="0.2"',
        'boundinertia="1e-4"',
        'inertiafromgeom="true"',
    ]
    return f"""<mujoco>
        <compiler meshdir="meshes" {" ".join(rng.choice(settings, 2, replace=False))}/>
        <include file="defaults.xml"/>
        <asset><mesh file="wedge.obj" refpos="{some(3, -9, 9)}" refquat="{some(4)}"/></asset>
        <worldbody><frame euler="{some(3, -9, 9)}"><body><freejoint/>{content(2)}</body></frame></worldbody>
    </mujoco>"""


@pytest.mark.filterwarnings("ignore:.*from its origin")
@pytest.mark.parametrize("seed", range(30))
def test_a_random_mjcf_object_is_what_mujoco_makes_of_it(write, seed):
    write(DEFAULTS, "defaults.xml")
    path = write(random_mjcf(np.random.default_rng(seed)), "thing.xml")
    assert_same_as_mujoco(load_scene(path).bodies[0], mujoco.MjSpec.from_file(str(path)))


def test_an_mjcf_object_needs_only_its_own_meshes_in_any_format(write, tmp_path):
    trimesh.creation.box([0.1, 0.2, 0.05]).export(tmp_path / "meshes/box.ply")
    text = """<mujoco><compiler meshdir="meshes"/>
        <asset>
          <mesh file="box.ply"/><mesh file="gone.stl"/>
          <texture name="t" type="2d" file="gone.png"/><material name="m" texture="t" rgba="0 0 1 1"/>
        </asset>
        <worldbody>
          <body><geom type="mesh" mesh="gone"/></body>
          <body><freejoint align="true"/><geom type="mesh" mesh="box" material="m" pos="0.1 0 0"/></body>
        </worldbody></mujoco>"""
    (tmp_path / "a.mjcf").write_bytes(text.encode("utf-16"))
    body = load_scene(tmp_path / "a.mjcf", {"bodies.model.scale": 2}).bodies[0]
    assert (body.mass, *body.com) == pytest.approx((8, 0.2, 0, 0), abs=1e-6) and body.color == (0, 0, 1)
    assert body.shapes[0].size == pytest.approx((0.2, 0.4, 0.1))


@pytest.mark.parametrize(("stated", "friction"), [("", DEFAULT_FRICTION), ('friction="1 0 0"', 1)])
def test_a_world_with_no_body_is_the_object(write, stated, friction):
    write(world(f'<geom size="0.1" pos="0 0 0.1" mass="2" {stated}/>'), "a.xml")
    scene = load_scene(
        write(f"format: 1\nground: {{friction: {friction}}}\nbodies: {{it: {{asset: a.xml}}}}")
    )
    assert (scene.bodies[0].mass, scene.contacts[0].friction) == (2, pytest.approx(friction))


def test_a_urdf_may_be_as_loose_as_other_simulators_allow(write):
    text = """<!-- from -- somewhere ---><?xml version="1.0"?>
        <robot xmlns="http://www.ros.org"><link name="world"/>
          <link name="a">
            <inertial><mass value="0.35"/></inertial><self_collision_checking/>
            <collision name="c"><origin xyz="0.1 0 0"/>
              <geometry><drake:capsule radius="0.01" length="0.1"/></geometry><drake:proximity_properties/>
            </collision>
            <visual name="c">
              <geometry><mesh filename="meshes\\wedge.obj" scale="0.001"/></geometry>
              <material><color rgba="0 1 0 1"/></material>
            </visual>
          </link>
          <joint type="fixed"><parent link="world"/><child link="a"/><origin xyz="1 2 3" rpy="1 0 0"/></joint>
        </robot>"""
    body = load_scene(write(text, "a.urdf")).bodies[0]
    assert (body.mass, *body.com) == pytest.approx((0.35, 0.1, 0, 0)) and body.color == (0, 1, 0)
    assert bounds(body.shapes)[1] == pytest.approx([0.11, 0.01, 0.06])
    assert np.max(body.visuals[0].vertices, axis=0) == pytest.approx([0.03, 0.02, 0.01])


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
        (robot(A, B, JOINT.format("planar", "b")), "more than one joint"),
        (robot(A, B), "2 root links"),
        (robot(A, JOINT.format("fixed", "c")), "joint to 'c'"),
        (robot('<link name="a"/>'), "no geometry"),
        (robot(A.replace("0.05", "0,05")), "decimal points"),
        (robot(A.replace("0.05", "-1")), "must be positive"),
        (robot(A.replace("0.1 0.05 0.02", "100 50 20")), "millimetres"),
        (robot(A.replace("box size=", "mesh filename='gone.stl' x=")), "gone.stl: there is no such file"),
        (robot(A.replace("0.05", "${width}")), "xacro"),
        (robot("\n<link>"), "a.xml:2: is not valid XML: mismatched tag"),
        ('<!DOCTYPE r [<!ENTITY a "b">]>' + robot(A), "entities"),
        (world(BALL, BALL.replace('"b"', '"c"')), "2 bodies"),
        (world('<body><geom size="1"/><body><joint type="ball"/><geom size="1"/></body></body>'), "`arms`"),
        (world('<body><geom type="hfield"/></body>'), "hfield"),
        (world('<body><geom type="mesh" mesh="m"/></body>'), "mesh 'm' not found"),
        (world('<include file="a.xml"/>'), "already included"),
        (world('<body><geom size="0.1" mas="2"/></body>'), "attribute: 'mas', at 'geom', line 1"),
        (world(f'<replicate count="999"><replicate count="999">{BALL}</replicate></replicate>'), "limit"),
        (robot(A.replace("<coll", "<Inertial/><coll", 1)), "'Inertial' in a <link>"),
        (robot(A.replace("<geom", '<origin XYZ="1 0 0"/><geom')), "Write 'xyz'"),
        (robot(A.replace("<coll", '<contact><restitution value="0,5"/></contact><coll', 1)), "decimal"),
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
