"""`svdro drive` on a stand-in robot: its set points, its timing and its arguments."""

import itertools
import shutil
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from robot.stand_ins import SCENE, WEAKEST_BOTTLE, InlinePlanner, once_moving, tool_path

from svdro_warp.cli.run import RUN_FILES
from svdro_warp.control import Controller
from svdro_warp.identification.log import read_log
from svdro_warp.robot.drivers.protocol import Reading
from svdro_warp.robot.safety import Limits
from svdro_warp.scene import load_scene


def test_the_log_is_one_that_identify_reads(fr3, rig, tmp_path):
    rig.drive("--yes", "--set", "task.time_limit=0.5", "--log", tmp_path / "log.csv")
    log = read_log(tmp_path / "log.csv", fr3.scene)
    assert np.nanmean(log.measurements[:, 1, :3], axis=0) == pytest.approx(rig.arm.cup[:3])
    assert np.nanmax(np.abs(log.controls)) > 0.15
    assert np.diff(log.times[np.isfinite(log.measurements[:, 0, 0])]) == pytest.approx(0.005, abs=1e-5)


def test_slow_plans_are_asked_for_earlier_and_never_delay_a_set_point(fr3, rig):
    waits = itertools.chain([3] * 5, itertools.repeat(24))
    rig.planner = InlinePlanner(rig.controller, partial(next, waits))
    result = rig.drive("--yes", "--set", "task.time_limit=3")
    timing = result.details["timing"]
    assert result.summary.outcome == "time_limit" and timing["period_ms"]["max"] == pytest.approx(5)
    assert 1 <= timing["late_motions"] <= 3 and timing["motions"] > 20
    assert len(result.trajectory.times) == 601


def test_what_is_fed_forward_is_the_derivative_of_the_joints_set_points(rig):
    rig.drive("--yes", "--set", "task.time_limit=1")
    times, joints, velocities, accelerations = map(np.array, zip(*rig.arm.commands, strict=True))
    rows = np.flatnonzero(times > 101.5)[:-5]
    assert np.abs(velocities[rows]).max() > 0.3 and np.abs(accelerations[rows]).max() > 3
    assert velocities[rows] == pytest.approx((joints[rows + 1] - joints[rows - 1]) / 0.01, abs=0.03)
    assert accelerations[rows] == pytest.approx(
        (velocities[rows + 3] - velocities[rows - 2]) / 0.025, abs=0.15
    )


def test_a_pause_of_the_loop_makes_no_jump(fr3, rig):
    once_moving(rig.arm, lambda: setattr(rig.arm, "time", rig.arm.time + 0.3))
    assert rig.drive("--yes", "--set", "task.time_limit=2").summary.outcome == "time_limit"
    assert np.linalg.norm(np.diff(tool_path(fr3, rig.arm)[1], axis=0), axis=1).max() < 0.012


def test_a_camera_that_never_shows_the_object_is_explained_and_saved_with_pictures(rig):
    rig.arm.cup = [0.6, 0, 0.385, 0, 0, 0]
    result = rig.drive("--yes")
    assert result.summary.outcome == "camera_quiet" and rig.controller.motions == [] and rig.arm.holding
    assert f"no pose of cup came from port {rig.arm.port}" in result.text and "unit quaternion" in result.text
    assert all((result.out / name).stat().st_size for name in RUN_FILES)


def test_joints_are_matched_by_name_and_a_force_is_optional(fr3, rig):
    order, read, follow, others = [6, 2, 1, 0, 3, 5, 4], rig.arm.read, rig.arm.follow, []
    names = ["gripper", *(f"fr3_joint{index + 1}" for index in order)]

    def read_by_name(after):
        reading = read(after)
        return Reading(reading.time, np.append(0.04, reading.joints[order]), None, names)

    def follow_by_name(*command):
        others.append([each[0] for each in command])
        follow(*(each[1:][np.argsort(order)] for each in command))

    rig.arm.read, rig.arm.follow = read_by_name, follow_by_name
    result = rig.drive("--yes", "--set", "task.time_limit=0.5")
    assert result.summary.outcome == "time_limit" and "No stop on too_much_force" in result.text
    assert np.abs(tool_path(fr3, rig.arm)[1][-100:, ::2] - [0.5, 0.25]).max() < 1e-4
    assert np.unique(others, axis=0).tolist() == [[0.04, 0, 0]]
    names[3] = "elbow"
    shutil.rmtree(result.out)
    assert "no joint 'fr3_joint2'" in rig.drive("--yes").text


def test_an_arm_that_does_not_stop_is_not_said_to_be_at_rest(rig):
    def drift():
        rig.arm.joints = rig.arm.joints + 0.01 * (rig.arm.holding and bool(rig.controller.motions))

    rig.arm.on_read = drift
    text = rig.drive("--yes", "--set", "task.time_limit=0.2").text
    assert "not seen to come to rest" in text and "is at rest" not in text


def test_set_points_keep_to_the_fr3s_speed_near_the_end_of_a_joint():
    pytest.importorskip("franky_sim")
    from svdro_warp.robot.coordinates import Joints
    from svdro_warp.robot.kinematics import Kinematics
    from svdro_warp.robot.mounted_arm import mounted_arms

    scene = load_scene("arm_pusht")
    kinematics = Kinematics(scene, mounted_arms(scene)[0])
    start = kinematics.solve(np.array([0.4, 0, 0.1, 0, 0, 0, 1]), np.array([0, -0.3, 0, -2.8, 0, 2.5, 0]))
    joints, velocity = Joints(kinematics, start), -0.5 * np.eye(6)[0]
    steps = [
        SimpleNamespace(
            pose=np.array([0.4 - 0.0025 * k, 0, 0.1, 0, 0, 0, 1]),
            velocity=velocity,
            acceleration=0 * velocity,
        )
        for k in range(1, 50)
    ]
    elbow, fed, _ = np.transpose([np.array(joints.command(step, 0.005))[:, 3] for step in steps])
    allowed = np.sqrt(2 * 4.0 * (elbow + 3.077)) - 0.3542  # as libfranka has it
    assert 0.85 < (-np.diff(elbow) / 0.005 / allowed[1:]).max() < 1 and (-fed < allowed).all()


def test_a_dry_run_plans_and_commands_nothing(rig):
    result = rig.drive("--dry-run")
    assert (result.status, result.summary.outcome) == (0, "dry_run") and len(rig.controller.motions) > 30
    assert rig.arm.commands == [] and "cup was last seen at (0.600, 0.000, 0.385)" in result.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([SCENE], "There is no default robot"),
        ([SCENE, "--simulate", "--robot", "127.0.0.1"], "either --simulate"),
        ([SCENE, "--robot", "127.0.0.1", "--speed", "0.5"], "--speed"),
        ([SCENE, "--ros", "--driver", "franka"], "Leave those out"),
        ([SCENE, "--ros", "--set", "ros.poses.cop=/cup"], "Did you mean 'cup'"),
        ([SCENE, "--ros", "--set", "ros={poses: {tray: /a}, set_points: {tray: a}}"], "its own"),
        ([SCENE, "--simulate", "--max-force", "nan"], "above zero"),
        ([SCENE, "--simulate", "--driver", "kuka"], "module:Class"),
        ([SCENE, "--simulate", "--method", "oracle"], "a robot has none"),
        ([SCENE, "--simulate", "--set", "arms=null"], "Add an arm for 'tray'"),
        (["pusht", "--simulate"], "which has a `drive`"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(svdro_drive, arguments, words):
    result = svdro_drive(*arguments)
    assert result.status == 2 and words in result.text and not result.out.exists()


@pytest.mark.parametrize(("yields", "force"), [(False, None), (True, 30)])
def test_a_planner_counts_on_the_tool_to_yield_only_if_the_robot_does(monkeypatch, yields, force):
    from svdro_warp.experiment.drive_setup import robot_controller

    monkeypatch.setenv("SVDRO_THREADS", "1")
    scene = load_scene("arm_pusht")
    (stated,), (planned,) = scene.driven, robot_controller(scene, 0, "cpu", yields).scene.driven
    assert (stated.drive.force, planned.drive.force, planned.mass) == (30, force, stated.mass)


@pytest.mark.parametrize(
    ("name", "written", "margin"), [("serve", None, 0.3), ("serve", 0.05, 0.05), ("arm_tray", None, 0)]
)
def test_a_robot_carries_with_a_wider_margin_unless_one_is_written(name, written, margin):
    from svdro_warp.control.automatic import with_automatic_settings
    from svdro_warp.experiment.drive_setup import with_robot_margin

    scene = load_scene(name, {"controller.margin": written} if written else {})
    assert with_automatic_settings(with_robot_margin(scene)).controller.margin == margin


@pytest.mark.parametrize("seed", range(2))
def test_plans_that_come_late_now_and_then_do_not_tip_the_weakest_bottle(seed):
    pytest.importorskip("franky_sim")
    from svdro_warp.experiment.drive import RobotTrial
    from svdro_warp.experiment.drive_rehearsal import Rehearsal
    from svdro_warp.experiment.drive_setup import with_robot_margin

    scene = with_robot_margin(load_scene("serve", WEAKEST_BOTTLE))
    waits = itertools.cycle(np.roll([*[3] * 11, 25], 3 * seed))  # a long one is forgotten before the next
    arm = Rehearsal(scene, seed, speed=np.inf, parked=False)
    trial = RobotTrial(
        scene, arm, InlinePlanner(Controller(scene, seed), partial(next, waits)), arm, limits=Limits()
    )
    arm.place_objects()
    trial.run()
    places = [trial.arm.coordinates.tool_pose(joints)[1] for joints in trial.arm.log()["joints"][::20]]
    assert 0.4 < np.abs(np.diff(places, 2)).max() / 0.1**2 < 0.57
    assert sum(late > 0.05 for late in trial.loop.lateness) >= 3
    assert (trial.stop, trial.referee.outcome[0], arm.truth()["outcome"]) == (None, "reached", "reached")
