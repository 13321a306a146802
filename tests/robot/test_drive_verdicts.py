"""`svdro drive` on a stand-in robot: when a run is a success."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from robot.stand_ins import tool_path

from svdro_warp.experiment.drive_setup import tightened
from svdro_warp.scene import load_scene

IN_THE_MIDDLE, FALLEN = [0, 0, 0.135, 0, 0, 0, 1], [0.1, 0, 0.04, 0.5**0.5, 0, 0, 0.5**0.5]  # from the tray


def test_a_goal_that_holds_on_the_estimates_ends_the_run(fr3, rig):
    def carry_the_cup_in_the_middle():
        rig.arm.cup = fr3.kinematics.tool_pose(rig.arm.joints) + np.array([0, 0, 0.135, 0, 0, 0, 0])

    rig.arm.on_read = carry_the_cup_in_the_middle
    second = "{body: tray, position: [0.5, 0.04], tolerance: {position: 0.2}}"
    first = "{body: cup, relative_to: tray, position: [0, 0]}"
    result = rig.drive("--yes", "--set", f"task.goals=[{first}, {second}]")
    assert (result.status, result.summary.outcome, result.summary.goals_reached) == (0, "reached", 2)
    assert [goal.body for goal in rig.controller.goals] == ["tray"] and rig.arm.holding
    # What is recorded for a time is what the robot did at that time.
    trajectory, began = result.trajectory, rig.controller.motions[0].start
    recorded = fr3.kinematics.tool_pose(trajectory.joint_positions[105])
    assert recorded[:3] == pytest.approx(rig.controller.motions[10].at(began + 0.525)["tray"][:3], abs=1e-4)


def drive_with_the_cup(fr3, rig, place, *arguments):
    """The cup rides in the tray's middle until planning ends. From then on it is seen at `place(frame)`."""
    frames, planned = itertools.count(), SimpleNamespace(motions=0, at=np.inf)

    def show_the_cup():
        if len(rig.controller.motions) > planned.motions:
            planned.motions, planned.at = len(rig.controller.motions), rig.arm.time
        offset = place(next(frames) // 7) if rig.arm.time > planned.at + 0.2 else IN_THE_MIDDLE
        tray = fr3.kinematics.tool_pose(rig.arm.joints)[:3]
        rig.arm.cup = None if offset is None else np.array([*(tray + offset[:3]), *offset[3:]])

    rig.arm.on_read = show_the_cup
    result = rig.drive("--yes", "--set", "task.goals.0.tolerance.position=0.02", *arguments)
    return result, rig.arm.time - planned.at


@pytest.mark.parametrize(
    ("pose", "outcome", "words"),
    [
        (FALLEN, "tipped", "the failure condition 'tipped'"),
        (None, "camera_quiet", "the camera is quiet"),
    ],
)
def test_a_success_is_taken_back_for_what_happens_while_the_arm_brakes(fr3, rig, pose, outcome, words):
    result, _ = drive_with_the_cup(fr3, rig, lambda _: pose)
    assert (result.status, result.summary.outcome, result.summary.success) == (1, outcome, False)
    assert words in result.text and result.summary.time_to_goal is None and rig.arm.holding
    assert pose is None or result.summary.goals_reached == 0


@pytest.mark.parametrize(("limit", "outcome"), [(12, "reached"), (1.5, "time_limit")])
def test_a_goal_that_is_lost_while_the_arm_brakes_is_tried_again(fr3, rig, limit, outcome):
    place, arguments = lambda frame: [0.03 * (frame < 80), 0, 0.135, 0, 0, 0, 1], f"task.time_limit={limit}"
    summary = drive_with_the_cup(fr3, rig, place, "--set", arguments)[0].summary
    assert (summary.outcome, summary.goals_reached) == (outcome, outcome == "reached")
    assert summary.duration >= 1.5 and rig.arm.holding


@pytest.mark.parametrize(("offset", "seconds"), [(0.004, 0.5), (0.008, 2.5)])
def test_a_goal_that_barely_holds_is_pursued_for_two_seconds_more(fr3, rig, offset, seconds):
    def carry_the_cup():
        rig.arm.cup = fr3.kinematics.tool_pose(rig.arm.joints) + np.array([offset, 0, 0.135, 0, 0, 0, 0])

    rig.arm.on_read = carry_the_cup
    rig.controller.observe = lambda *_: None
    rig.controller.state[1, :3] = rig.controller.state[0, :3] + [offset, 0, 0.135]
    summary = rig.drive("--yes").summary
    assert summary.success and summary.duration == pytest.approx(seconds, abs=0.1)


@pytest.mark.parametrize(("tilt", "outcome"), [(0.06, "reached"), (0.13, "time_limit")])
def test_a_cameras_own_tilt_takes_no_success_back(fr3, rig, tilt, outcome):
    pose, tolerance = (
        [0, 0, 0.135, np.sin(tilt / 2), 0, 0, np.cos(tilt / 2)],
        "task.goals.0.tolerance.tilt=0.05",
    )
    result, _ = drive_with_the_cup(fr3, rig, lambda _: pose, "--set", tolerance, "--set", "task.time_limit=2")
    assert result.summary.outcome == outcome


def test_a_goal_that_barely_holds_at_rest_is_tried_again_for_a_while(fr3, rig):
    summary = drive_with_the_cup(fr3, rig, lambda _: [0.018, 0, 0.135, 0, 0, 0, 1])[0].summary
    assert summary.success and 3 < summary.duration < 9


def test_a_tilted_camera_moves_the_cups_middle_but_not_its_foot(fr3, rig):
    pose = [0.125 * np.sin(0.08), 0, 0.135, 0, np.sin(0.04), 0, np.cos(0.04)]
    assert drive_with_the_cup(fr3, rig, lambda _: pose)[0].summary.position_error < 0.001


def test_a_repeating_task_is_no_success_if_its_last_stop_drops_the_cup(fr3, rig):
    repeat = ["--set", "task.repeat=true", "--set", "task.time_limit=1"]
    summary = drive_with_the_cup(fr3, rig, lambda _: FALLEN, *repeat)[0].summary
    assert (summary.outcome, summary.goals_reached, summary.goals_attempted) == ("tipped", 1, 2)


def test_a_success_is_watched_at_rest_for_the_hold_and_survives_wild_poses(fr3, rig):
    def place(frame):
        return FALLEN if frame % 4 == 0 else [0.004, 0, 0.135, 0, 0, 0, (-1) ** frame]

    result, watched = drive_with_the_cup(fr3, rig, place, "--set", "task.hold=1.5")
    assert result.summary.success and result.summary.position_error == pytest.approx(0.004, abs=1e-4)
    times, path = tool_path(fr3, rig.arm)
    assert watched > 1.5 and np.ptp(path[times > times[-1] - 1.5], axis=0).max() < 1e-4


@pytest.mark.parametrize("flip", [0, np.pi])
def test_a_success_survives_a_tags_mirror_pose_in_most_frames_at_rest(fr3, rig, flip):
    def place(frame):
        half_turn = (flip + 0.4 * bool(frame % 3)) / 2
        return [0, 0, 0.135, np.sin(half_turn), 0, 0, np.cos(half_turn)]

    assert drive_with_the_cup(fr3, rig, place)[0].summary.outcome == "reached"


def test_only_what_a_camera_sees_is_aimed_inside_its_tolerance():
    pushing, serving = load_scene("arm_pusht"), load_scene("serve")
    aimed = tightened(pushing.task.goals[0], pushing).tolerance
    assert (aimed.position, aimed.yaw) == pytest.approx((0.005, 0.03))
    assert aimed.orientation < pushing.task.goals[0].tolerance.orientation
    assert tightened(serving.task.goals[0], serving) == serving.task.goals[0]
