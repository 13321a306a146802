"""Arms from their files to a trial's plant: against closed forms, and the makers' published dimensions."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import mujoco
import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from svdro_warp.control.motion_generator import MotionGenerator
from svdro_warp.experiment.drive_rehearsal import Rehearsal
from svdro_warp.experiment.plants.protocol import make_plant
from svdro_warp.robot.arm_model import compile_model, read_arm_model
from svdro_warp.robot.coordinates import Joints
from svdro_warp.robot.kinematics import Kinematics
from svdro_warp.robot.model_files import find_file
from svdro_warp.robot.mounted_arm import mounted_arms
from svdro_warp.robot.set_point import SetPoint
from svdro_warp.scene import SceneError, load_scene
from svdro_warp.scene.edit import with_parameters
from svdro_warp.scene.geometry import bounds

GANTRY = Path(__file__).with_name("gantry.yaml")
FR3 = "package://franky_sim/assets/fr3.xml"
UR5 = "package://example-robot-data/robots/ur_description/urdf/ur5_robot.urdf"
SO101 = "package://example-robot-data/robots/so_arm_description/urdf/so101.urdf"
AWAY = {"bodies.crate.position": [2, 0, 0.02]}


def started(scene):
    plant = make_plant("mujoco")
    plant.reset(scene, scene.initial_state())
    return plant


def along_x(scene, speed, seconds):
    steps = np.arange(1, round(seconds / scene.dt) + 1)
    return np.minimum(2.5 * scene.dt * steps, speed)[:, None] * [1, 0, 0]


def kinematics_of(model):
    scene = load_scene(GANTRY, {"arms.arm.model": model})
    return Kinematics(scene, mounted_arms(scene)[0])


@pytest.mark.parametrize(
    ("model", "flange", "speeds", "torques"),
    [
        (
            FR3,
            [0.088, 0, 0.333 + 0.316 + 0.384 - 0.107],
            [2.62] * 4 + [5.26, 4.18, 5.26],
            [87] * 4 + [12] * 3,
        ),
        (
            UR5,
            [0.425 + 0.39225, 0.10915 + 0.0823, 0.089159 - 0.09465],
            [3.15] * 3 + [3.2] * 3,
            [150] * 3 + [28] * 3,
        ),
    ],
)
def test_a_model_has_its_flange_and_its_limits(model, flange, speeds, torques):
    kinematics = kinematics_of(model)
    arm = kinematics.arm
    assert kinematics.poses(np.zeros(len(speeds)), [arm.mount_name])[0, :3] == pytest.approx(flange, abs=1e-6)
    assert arm.joint_speeds.tolist() == speeds
    assert [joint.torque for joint in arm.model.joints] == torques


@pytest.mark.parametrize("model", [FR3, UR5])
def test_inverse_kinematics_undoes_forward_kinematics(model):
    kinematics, rng = kinematics_of(model), np.random.default_rng(0)
    for joints in rng.uniform(
        *(0.8 * kinematics.limits + 0.2 * kinematics.limits[::-1]), (5, kinematics.model.nq)
    ):
        pose = kinematics.tool_pose(joints)
        found = kinematics.tool_pose(kinematics.solve(pose, joints + rng.normal(0, 0.1, len(joints))))
        assert found[:3] == pytest.approx(pose[:3], abs=1e-5)
        assert abs(found[3:] @ pose[3:]) == pytest.approx(1)
    assert kinematics.solve(np.array([2.0, 0, 0, 0, 0, 0, 1]), joints) is None


def test_the_base_pose_and_the_mount_place_the_tool():
    turned = {"position": [0.45, -0.3, 0], "orientation": [0, 0, 1, 1], "mount.position": [0.02, 0, 0.2]}
    settings = {f"arms.arm.{key}": value for key, value in turned.items()}
    scene = load_scene(GANTRY, settings | {"bodies.finger.orientation": [0, 0, 1, 1]})
    assert started(scene).joint_positions[0] == pytest.approx([0.28, 0.1, 0.22], abs=1e-5)


@pytest.mark.parametrize("name", ["arm_tray", "arms/ur5_tray"])
def test_an_arm_keeps_a_loaded_tray_level_and_on_its_set_point(name):
    scene = with_parameters(load_scene(name), {"cup.mass": 1.0})
    times = scene.dt * np.arange(1, 201)
    plant = started(scene)
    # A circle at the full speed and acceleration is approached along a spiral.
    speed = 0.5 * np.minimum(times / 0.6, 1)[:, None]
    velocities = speed * np.c_[np.cos(11 * times), np.sin(11 * times)]
    tray = plant.advance(velocities)[:, 0]
    set_points = [0.5, 0] + scene.dt * (np.cumsum(velocities, axis=0) - velocities / 2)
    assert plant.fault is None
    assert np.linalg.norm(tray[:, :2] - set_points, axis=1).max() < 1e-3
    assert np.abs(tray[:, 2] - 0.25).max() < 1e-3
    assert Rotation.from_quat(tray[:, 3:7]).magnitude().max() < 3e-3
    kinematics = Kinematics(scene, mounted_arms(scene)[0])
    assert kinematics.tool_pose(plant.joint_positions[-1]) == pytest.approx(tray[-1, :7], abs=1e-9)


@pytest.mark.parametrize("way", ["plant", "rehearsal"])
def test_an_arm_tilts_its_tray_as_the_motion_says(way):
    drive = {"angular_speed": 1.0, "angular_acceleration": 8, "tilt": 0.3}
    scene = load_scene(
        "arm_tray", {"bodies.tray.free": ["x", "y", "roll", "pitch"], "bodies.tray.drive": drive}
    )
    commands = np.outer(np.sin(np.linspace(0, np.pi, 100)), [0.2, 0, 0.4, -0.5])
    motion = MotionGenerator(scene)(0.0, scene.initial_state()[:1], commands)
    kinematics = Kinematics(scene, mounted_arms(scene)[0])
    if way == "plant":
        poses = started(scene).advance(motion.controls(0.0, 120))[:, 0, :7]
    else:
        arm, set_point, poses = Rehearsal(scene, 0, np.inf, parked=False), SetPoint(scene, 0.0), []
        joints = Joints(kinematics, arm.read(0.0).joints)
        set_point.add(motion)
        for _ in range(120):
            set_point.advance()
            arm.follow(*joints.command(set_point, 0.005))
            poses.append(kinematics.tool_pose(arm.read(set_point.time).joints))
    poses, wanted = np.array(poses), np.array([motion.at(0.005 * k)["tray"][:7] for k in range(1, 121)])
    turns = Rotation.from_quat(wanted[:, 3:])
    assert turns[-1].magnitude() > 0.19 and np.abs(poses[:, :3] - wanted[:, :3]).max() < 1e-3
    assert (Rotation.from_quat(poses[:, 3:]) * turns.inv()).magnitude().max() < 3e-3


def test_a_joint_keeps_to_its_speed():
    scene = load_scene(GANTRY, AWAY | {"arms.arm.joint_speeds": [0.1, 0.5, 0.5]})
    assert started(scene).advance(along_x(scene, 0.25, 0.5))[-1, 0, 7] == pytest.approx(0.1, rel=0.01)


def test_a_joint_keeps_to_its_torque_and_its_range(tmp_path):
    weak = (
        GANTRY.with_suffix(".urdf").read_text().replace('upper="0.8" effort="200"', 'upper="0.5" effort="8"')
    )
    (tmp_path / "weak.urdf").write_text(weak)
    scene = load_scene(
        GANTRY, AWAY | {"arms.arm.model": tmp_path / "weak.urdf", "bodies.finger.drive.force": None}
    )
    finger = started(scene).advance(along_x(scene, 0.2, 1.5))[:, 0]
    assert finger[19, 7] - finger[9, 7] == pytest.approx(8 / 8.0 * 10 * scene.dt, rel=0.01)  # 8 N on 8 kg
    assert 0.47 < finger[:, 0].max() < 0.505


@pytest.mark.parametrize("model", ["gantry.urdf", FR3])
@pytest.mark.parametrize(("mass", "moves"), [(5.0, True), (7.5, False)])
def test_an_arm_presses_with_no_more_than_its_force(model, mass, moves):
    path = model if model == FR3 else GANTRY.with_name(model)
    scene = load_scene(GANTRY, {"arms.arm.model": path, "bodies.crate.mass": mass})  # 25 N and 37 N hold it
    plant = started(scene)
    states = plant.advance(along_x(scene, 0.05, 1.2))
    assert (states[-1, 1, 0] > 0.44) == moves and plant.fault is None
    assert np.abs(states[:, 0, 1:3] - [0, 0.02]).max() < 3e-3


@pytest.mark.parametrize(
    ("height", "free", "fault"),
    [(0.25, [], "arm_collision"), (0.25, None, "arm_collision"), (0.1, None, None)],
)
def test_a_link_may_touch_nothing_and_the_rod_only_objects(height, free, fault):
    beam = {"shape": {"box": {"size": [0.02, 0.3, 0.02]}}, "position": [0.43, 0, height], "mass": 0.1}
    beam |= {"gravity_compensated": True, "free": free}
    scene = load_scene(GANTRY, AWAY | {"bodies.beam": beam})
    plant = started(scene)
    states = plant.advance(along_x(scene, 0.2, 0.5))
    assert plant.fault == fault
    assert (states[-1, 2, 0] > 0.431) == (free is None)


def test_two_arms_follow_their_own_set_points_until_they_meet():
    drive = {"speed": 0.25, "acceleration": 2.5}
    other = {"shape": {"sphere": {"radius": 0.01}}, "position": [0.6, 0, 0.02], "drive": drive}
    arm = {"model": GANTRY.with_suffix(".urdf"), "carries": "other", "mount": {"position": [0, 0, 0.15]}}
    scene = load_scene(GANTRY, AWAY | {"bodies.other": other, "arms.second": arm})
    plant, controls = started(scene), along_x(scene, 0.2, 0.7)
    first, then = np.split(np.hstack([controls, -controls / 2]), [80])
    plant.advance(first)
    assert plant.fault is None
    assert plant.joint_positions[-1] == pytest.approx([0.422, 0, 0.17, 0.564, 0, 0.17], abs=1e-4)
    plant.advance(then)
    assert plant.fault == "arm_collision"


@pytest.mark.parametrize("cause", ["control", "state"])
def test_an_arm_that_goes_unstable_reports_it(cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes its log there
    scene = load_scene(GANTRY, {"arms.arm.model": FR3})
    plant, state = make_plant("mujoco"), scene.initial_state()
    state[1, 7] = -1e11 if cause == "state" else 0
    plant.reset(scene, state)
    plant.advance(np.full((10, 3), np.nan if cause == "control" else 0.0))
    assert plant.fault in ("diverged", "drive_limit")


def test_a_mesh_is_found_in_a_ros_package_whose_folder_was_renamed(tmp_path):
    for folder in ("urdf", "meshes/visual", "meshes/collision"):
        (tmp_path / folder).mkdir(parents=True)
    for folder, size in (("visual", 0.3), ("collision", 0.1)):
        trimesh.creation.box([size] * 3).export(tmp_path / "meshes" / folder / "ram.stl")
    mesh = '<mesh filename="package://gantry_description/meshes/collision/ram.stl"/>'
    text = GANTRY.with_suffix(".urdf").read_text().replace('<box size="0.1 0.1 0.1"/>', mesh)
    (tmp_path / "urdf" / "arm.urdf").write_text(text)
    ram = kinematics_of(tmp_path / "urdf" / "arm.urdf").arm.model.links[-1]
    np.testing.assert_allclose(bounds(ram.shapes), [[-0.05, -0.05, 0], [0.05, 0.05, 0.1]], atol=1e-6)


def test_an_event_leaves_the_arm_moving_as_it_was():
    scene = load_scene(GANTRY, AWAY | {"arms.arm.model": FR3})
    controls = along_x(scene, 0.2, 0.4)
    plant = started(scene)
    plant.reset(scene, plant.advance(controls[:40])[-1])
    assert plant.joint_positions.shape == (40, 7)  # still to be recorded
    interrupted = plant.advance(controls[40:])
    assert interrupted[:, 0] == pytest.approx(started(scene).advance(controls)[40:, 0], abs=1e-6)
    plant.reset(scene, scene.initial_state())
    assert plant.joint_positions == pytest.approx(started(scene).joint_positions)


def test_the_fr3s_flange_is_frankas_and_a_shipped_tool_sits_as_on_its_hand():
    joints = np.array([0.3, -0.5, 0.2, -2, 0.4, 1.5, 0.7])
    makers = kinematics_of(FR3.replace(".xml", ".urdf")).tool_pose(joints)
    assert kinematics_of(FR3).tool_pose(joints) == pytest.approx(makers, abs=1e-6)
    for name, orientation in (("serve", [0, 0, 0, 1]), ("arm_pusht", [1, 0, 0, 0])):
        on_the_hand = {"arms.arm.flange": "hand", "arms.arm.mount.orientation": orientation}
        scenes = load_scene(name), load_scene(name, on_the_hand)
        first, second = (Kinematics(s, mounted_arms(s)[0]).tool_pose(joints) for s in scenes)
        assert first == pytest.approx(second, abs=1e-6)


def chain(tmp_path, geoms=None, more=""):
    """Seven joints with no limit on torque, whose axes come into line at full stretch."""
    offsets, masses, text = [0.15, 0.15, 0.2, 0.2, 0.2, 0.2, 0.08], [5, 5, 3, 3, 2.5, 1.5, 1], ""
    for i, (offset, m, n) in enumerate(zip(offsets, masses, [*offsets[1:], 0.04], strict=True)):
        across, along = m * (0.05**2 / 4 + n**2 / 12), m * 0.05**2 / 2
        joint = 'axis="0 1 0" range="-2.4 2.4"' if i % 2 else 'axis="0 0 1" range="-3 3"'
        text += f'<body name="l{i}" pos="0 0 {offset}"><joint name="j{i}" {joint}/>{(geoms or {}).get(i, "")}'
        text += f'<inertial pos="0 0 {n / 2}" mass="{m}" diaginertia="{across} {across} {along}"/>'
    text = f'<body name="base">{text}<site name="attachment_site" pos="0 0 .04"/>{"</body>" * 8}'
    model = tmp_path / "arm.xml"
    model.write_text(f'<mujoco><compiler angle="radian"/><worldbody>{text}</worldbody>{more}</mujoco>')
    line = {"x": [0.346, 0.794], "y": [-0.004, 0.004], "z": [0.045, 0.055]}
    finger = {"position": [0.35, 0, 0.05], "drive.workspace": line, "drive.force": None}
    keys = {"arms.arm.model": model, "arms.arm.mount.position": [0, 0, 0.17], "task": None}
    return load_scene(GANTRY, AWAY | keys | {f"bodies.finger.{k}": v for k, v in finger.items()})


def test_an_arm_follows_near_full_stretch(tmp_path):
    plant = started(chain(tmp_path))
    speeds = 0.22 * np.sin(np.linspace(0, np.pi, 801)[1:]) ** 2
    path = plant.advance(np.outer(np.append(speeds, np.zeros(100)), [1, 0, 0]))[-100:, 0, :3]
    assert plant.fault is None and np.abs(path - [0.79, 0, 0.05]).max() < 1e-4


@pytest.mark.parametrize("way", ["exclude", "masks", None])
def test_links_that_a_model_keeps_apart_may_overlap(tmp_path, way):
    masks = 'contype="2" conaffinity="2"' * (way == "masks")
    geoms = {4: '<geom size=".055" pos="0 0 .2"/>', 6: f'<geom size=".035" {masks}/>'}
    scene = chain(tmp_path, geoms, '<contact><exclude body1="l6" body2="l4"/></contact>' * (way == "exclude"))
    hit = Kinematics(scene, mounted_arms(scene)[0]).collision(np.zeros(7))
    assert hit == (None if way else ("arm.l4", "arm.l6"))


def test_a_locked_joint_stays_where_it_is_locked_and_a_tied_one_is_refused(tmp_path):
    urdf = mounted_arms(load_scene(GANTRY, {"arms.arm.model": FR3.replace(".xml", "_clean.urdf")}))[
        0
    ].model.path
    tree, joints = ElementTree.parse(urdf), np.array([0.3, -0.5, 0.6, -2, 0.4, 1.5, 0.7])
    third = tree.findall("joint[@type='revolute']")[2]
    third.find("limit").attrib.update(lower="0.6", upper="0.6")
    tree.write(tmp_path / "locked.urdf")
    locked = kinematics_of(tmp_path / "locked.urdf").tool_pose(np.delete(joints, 2))
    assert locked == pytest.approx(kinematics_of(urdf).tool_pose(joints), abs=1e-9)
    third.find("limit").set("lower", "-0.6")
    ElementTree.SubElement(third, "mimic", joint=tree.find("joint[@type='revolute']").get("name"))
    tree.write(tmp_path / "tied.urdf")
    with pytest.raises(SceneError, match="joint3' is tied to another"):
        kinematics_of(tmp_path / "tied.urdf")


def test_a_gripper_that_is_kept_is_closed():
    path = find_file(SO101, Path())
    model = compile_model(path)
    data = mujoco.MjData(model)
    data.joint("gripper").qpos = model.joint("gripper").range[0]
    mujoco.mj_kinematics(model, data)
    palm, jaw = (Rotation.from_matrix(data.xmat[k].reshape(3, 3)) for k in model.jnt_bodyid[-2:])
    kept = read_arm_model(path, "gripper_frame_link").links[-1]
    assert (Rotation.from_quat(kept.pose[3:]).inv() * palm.inv() * jaw).magnitude() < 1e-9


def test_an_arm_of_five_joints_leans_a_ball_to_reach_further():
    arm = {"model": SO101, "carries": "finger", "flange": "gripper_frame_link"}
    arm["mount"] = {"position": [0, 0, 0.02], "orientation": [0, 1, 0, 0], "mass": 0.01}
    drive = {"speed": 0.25, "acceleration": 2.5, "force": 5, "workspace": None}
    finger = {"shape": {"sphere": {"radius": 0.01}}, "position": [0.22, 0, 0.045], "drive": drive}
    scene = load_scene(
        GANTRY, AWAY | {"arms.arm": None, "arms.small": arm, "bodies.finger": finger, "task": None}
    )
    plant = started(scene)
    speeds = 0.12 * np.sin(np.linspace(0, np.pi, 401)[1:]) ** 2
    last = plant.advance(np.outer(np.append(speeds, np.zeros(40)), [1, 0, 0]))[-1, 0]
    assert plant.fault is None and last[:3] == pytest.approx([0.34, 0, 0.045], abs=1e-3)
    assert Rotation.from_quat(last[3:7]).magnitude() > 0.1


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("carries", "crate", "arms.arm.carries: 'crate' is not a driven body. Give it a `drive`"),
        ("model", "nowhere.urdf", "arms.arm.model: there is no file"),
        ("model", "package://no_such_arm/arm.xml", "pip install no-such-arm"),
        ("model", "package://franky_sim/arm.xml", "arms.arm.model: there is no file"),
        ("model", GANTRY, "is not valid XML"),
        ("flange", "tol0", "arms.arm.flange: .* Did you mean 'tool0'"),
        ("flange", "frame", "has no joint between its base and 'frame'"),
        ("posture", [0, 0], "arms.arm.posture: has 2 numbers. Give one for each joint: x, y, z"),
        ("position", [2, 0, 0], "arms.arm: cannot hold 'finger' at its start"),
    ],
)
def test_a_bad_arm_is_refused_with_its_key(key, value, message):
    with pytest.raises(SceneError, match=f"gantry.yaml.*{message}"):
        started(load_scene(GANTRY, {f"arms.arm.{key}": value}))


def test_an_arm_that_would_start_in_the_ground_is_refused():
    sunk = {"arms.arm.position": [0, 0, -0.2], "arms.arm.mount.position": [0.08, 0, -0.03]}
    with pytest.raises(SceneError, match=r"cannot hold 'finger' .* ground hits arm\.ram"):
        started(load_scene(GANTRY, sunk))


def test_the_warp_plant_needs_neither_the_model_nor_an_extra():
    code = (
        "import sys; sys.modules.update(mujoco=None, mink=None)\n"
        "import numpy, svdro_warp\n"
        "from svdro_warp.experiment.plants.protocol import make_plant\n"
        f"scene = svdro_warp.load_scene({str(GANTRY)!r}, {{'arms.arm.model': 'package://absent/arm.xml'}})\n"
        "plant = make_plant('warp'); plant.reset(scene, scene.initial_state())\n"
        "assert plant.advance(numpy.zeros((2, 3))).shape == (2, 2, 13)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
