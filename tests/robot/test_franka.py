"""The Franka driver, through the robot's own protocol to franky-sim on 127.0.0.1."""

import os
import signal
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from robot.stand_ins import DT, SCENE, SERVE, WEAKEST_BOTTLE, InlinePlanner, Swaying, motion_of

from svdro_warp.cli.run import RUN_FILES
from svdro_warp.robot.pose_socket import PoseSocket
from svdro_warp.robot.safety import Limits
from svdro_warp.scene import load_scene

pytest.importorskip("franky")
pytest.importorskip("franky_sim")
fcntl = pytest.importorskip("fcntl")


@pytest.fixture(autouse=True)
def the_only_franka():
    """The protocol fixes the port."""
    with (Path(tempfile.gettempdir()) / f"svdro-franka-{os.getuid()}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@pytest.fixture
def franka():
    """Makes a scene's simulated Franka, with its objects placed: the rehearsal, its driver and its camera."""
    from svdro_warp.experiment.drive_franka_sim import FrankaRehearsal
    from svdro_warp.robot.drivers.franka import FrankaDriver

    def connect(scene, speed):
        poses = stack.enter_context(closing(PoseSocket(scene.tracked, 0)))
        world = stack.enter_context(closing(FrankaRehearsal(scene, 0, poses.port, speed, parked=False)))
        driver = FrankaDriver(world.ready(), 30.0)
        world.place_objects()
        return world, driver, poses

    with ExitStack() as stack:
        yield connect


def test_the_cup_is_centred_through_the_protocol(svdro_drive):
    lenient = ["--speed", 0.3, "--timeout", 3, "--max-error", 0.05]  # a busy machine may pause any process
    result = svdro_drive("arm_tray", "--simulate", "--driver=franka", "--yes", *lenient)
    truth = result.details["truth"]
    assert (result.status, result.summary.outcome, truth["outcome"]) == (0, "reached", "reached"), result.text
    assert truth["joint_speed"] < 0.02 and result.details["timing"]["tracking_error_mm"]["median"] < 2
    assert all((result.out / name).stat().st_size for name in RUN_FILES)


def test_a_rehearsal_fires_the_scenes_events_and_its_camera_sees_them(franka):
    event = {
        "at_time": 0.2,
        "set": {"cup.mass": 0.9},
        "displace": {"cup": {"around": "tray", "distance": [0, 0]}},
    }
    scene = load_scene(SCENE, {"truth.parameters.cup.mass": 0.3, "events": [event]})
    _, driver, poses = franka(scene, 0.5)
    reading = driver.read(0.0)
    poses.clear()
    end, sightings = reading.time + 0.5, []
    while reading.time < end:
        reading = driver.read(reading.time + 0.01)
        sightings += poses.receive(reading.time)
    assert reading.force[2] == pytest.approx(-0.9 * 9.81, rel=0.05)
    assert sightings[-1].pose[:2] == pytest.approx([0.5, 0], abs=0.01)


def test_the_arm_rests_after_each_stop_until_the_connection_is_lost(franka):
    from svdro_warp.experiment.drive import RobotTrial

    scene = load_scene(SCENE, {"truth.parameters.cup.mass": 1.0})
    world, driver, poses = franka(scene, 0.5)

    def run(on_answer):
        limits = Limits(tracking_error=0.05, silence=3.0)
        trial = RobotTrial(scene, driver, InlinePlanner(Swaying(scene)), poses, limits=limits)
        if np.abs(trial.arm.joints - first).max() > 0.005:
            trial.approach()
        trial.run(lambda trial: len(trial.loop.lateness) == 3 and on_answer(trial))
        assert trial.record().summary.outcome == trial.stop.cause
        return trial.stop.cause

    def assert_at_rest():
        before = driver.read(0.0)
        assert np.abs(driver.read(before.time + 0.2).joints - before.joints).max() < 0.003
        truth = world.truth()
        assert truth["joint_speed"] < 0.02 and truth["outcome"] is None

    first = driver.read(0.0).joints
    assert run(lambda _: signal.raise_signal(signal.SIGINT)) == "interrupted"
    assert_at_rest()
    # Swaying a cup of 1 kg takes a newton or two.
    assert run(lambda trial: setattr(trial.arm, "limits", Limits(0.3, 0.05))) == "too_much_force"
    assert_at_rest()
    assert run(lambda _: world.close()) == "connection_lost"


@pytest.mark.parametrize("way", ["set points cease", "stop"])
def test_a_franka_at_speed_brakes_without_tipping_its_bottle_and_within_its_torque_rate(
    franka, way, monkeypatch
):
    import franky

    from svdro_warp.robot.coordinates import Joints
    from svdro_warp.robot.drivers.protocol import RobotError
    from svdro_warp.robot.kinematics import Kinematics
    from svdro_warp.robot.mounted_arm import mounted_arms

    steps, halt = [], franky.TorqueStopMotion

    def watched_halt(**settings):
        motion = halt(**settings)
        motion.register_callback(
            lambda state, *rest: steps.append(np.abs(rest[-1].tau_J - state.tau_J_d).max())
        )
        return motion

    monkeypatch.setattr(franky, "TorqueStopMotion", watched_halt)
    on_the_fr3 = {"arms.arm.model": "package://franky_sim/assets/fr3.xml", "arms.arm.posture": None}
    scene = load_scene(
        SERVE, on_the_fr3 | {"truth.parameters.bottle.mass": 1.5, "truth.parameters.bottle.com_z": 0}
    )
    kinematics = Kinematics(scene, mounted_arms(scene)[0])
    world, driver, _ = franka(scene, 0.3)
    first = reading = driver.read(0.0)
    joints, along = Joints(kinematics, first.joints), np.eye(6)[1]
    for tick in range(-160, 101):  # at rest, and then at 1.2 m/s^2 to 0.6 m/s
        seconds, rate = max(tick, 0) * 0.005, 1.2 * along * (tick > 0)
        pose = np.array([0.5, -0.3 + 0.6 * seconds**2, 0.25, 0, 0, 0, 1])
        point = SimpleNamespace(pose=pose, velocity=rate * seconds, acceleration=rate)
        driver.follow(*joints.command(point, 0.005))
        reading = driver.read(reading.time + 0.005)
    if way == "stop":
        driver.stop()
    else:
        driver.read(reading.time + 2.4)
        with pytest.raises(RobotError, match="no set point"):
            driver.follow(first.joints, 0 * first.joints, 0 * first.joints)
    truth, end = world.truth(), kinematics.tool_pose(driver.read(0.0).joints)[:3]
    assert not driver._robot.is_in_control
    assert truth["outcome"] is None and truth["joint_speed"] < 0.02 and 0 < max(steps) < 0.96
    assert end - pose[:3] == pytest.approx(0.6**2 / 2 / driver.braking * along[:3], abs=0.025)


def test_a_franka_carries_the_weakest_bottle_at_seven_eighths_of_what_it_bears(franka):
    from svdro_warp.robot.coordinates import Joints
    from svdro_warp.robot.kinematics import Kinematics
    from svdro_warp.robot.mounted_arm import mounted_arms
    from svdro_warp.robot.set_point import SetPoint

    scene, speeds = load_scene("serve", WEAKEST_BOTTLE), 0.5 * DT * (219 - np.abs(np.arange(-219, 220)))
    set_point = SetPoint(scene, 0.0)
    set_point.add(motion_of(0.7, set_point.pose[:3], np.outer(speeds, [0, 1, 0])))
    world, driver, _ = franka(scene, 0.4)
    first = reading = driver.read(0.0)
    joints = Joints(Kinematics(scene, mounted_arms(scene)[0]), first.joints)
    while set_point.time < 3.4:
        before = set_point.time
        while first.time + set_point.time < reading.time + DT / 2:  # a busy machine may skip a period
            set_point.advance()
        driver.follow(*joints.command(set_point, set_point.time - before))
        reading = driver.read(first.time + set_point.time)
    driver.stop()
    assert world.truth()["outcome"] == "reached"


def test_a_franka_yields_at_the_drives_force(franka):
    from svdro_warp.experiment.drive_setup import coordinates_of
    from svdro_warp.robot.watched_arm import WatchedArm

    scene = load_scene("arm_pusht", {"truth.start": None, "bodies.finger.position": [0.5, -0.12, 0.055]})
    _, driver, _ = franka(scene, 0.4)
    arm = WatchedArm(driver, coordinates_of(scene, driver), Limits(force=55))
    arm.take_up(arm.coordinates.start)
    for tick in range(200):  # 5 mm down to the block's top, and 25 mm into it
        speed = -0.06 * np.eye(6)[2] * (tick < 100)
        pose = np.array([0.5, -0.12, 0.055 - 0.06 * DT * min(tick, 100), 0, 0, 0, 1])
        arm.check(pose[:3])
        arm.follow(
            *arm.coordinates.command(SimpleNamespace(pose=pose, velocity=speed, acceleration=0 * speed), DT)
        )
        arm.read(arm.time + DT)
    assert arm.log()["force"][-1] == pytest.approx(30, abs=10)
    driver.stop()
