"""`svdro drive` on a stand-in robot: what it checks and asks on the way to the start."""

import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from robot.stand_ins import SCENE, tool_path

from svdro_warp.cli import main
from svdro_warp.robot import approach


@pytest.mark.parametrize("typed", ["", "n\n", "\n"])
def test_the_first_move_is_shown_and_needs_a_yes(rig, monkeypatch, typed):
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
    result = rig.drive()
    assert "to (0.500, 0.000, 0.250) m" in result.text and "Nothing has moved" in result.text
    assert result.status == 1 and rig.arm.commands == [] and not result.out.exists()


def test_the_approach_is_slow_and_the_task_needs_a_second_yes(fr3, rig, monkeypatch):
    rig.arm.joints = fr3.start + np.array([0.2, 0, 0, 0, 0, 0, 0.5])
    monkeypatch.setattr(sys, "stdin", io.StringIO("y\nn\n"))
    assert "Not begun" in rig.drive().text and rig.controller.motions == []
    assert rig.arm.joints == pytest.approx(fr3.start) and rig.arm.holding
    joints = np.array([command[1] for command in rig.arm.commands])
    assert np.abs(np.diff(joints, axis=0)).max() / 0.005 == pytest.approx(approach.JOINT_SPEED, rel=0.01)
    assert (
        np.linalg.norm(np.diff(tool_path(fr3, rig.arm)[1], axis=0), axis=1).max() / 0.005
        < approach.TOOL_SPEED
    )


def test_the_approach_stops_for_force(rig):
    rig.arm.on_read = lambda: setattr(rig.arm, "force", np.array([0, 40.0 * (rig.arm.time > 100.3), 0]))
    result = rig.drive("--yes")
    assert result.summary.outcome == "too_much_force" and rig.arm.holding and rig.arm.commands[-1][0] < 100.5


def test_an_arm_that_was_moved_during_the_question_is_not_pulled_back(rig, monkeypatch):
    def push_the_arm_and_agree():
        rig.arm.joints = rig.arm.joints + np.array([0, 0, 0.3, 0, 0, 0, 0])
        return "y"

    monkeypatch.setattr(sys, "stdin", SimpleNamespace(readline=push_the_arm_and_agree))
    assert "has been moved: fr3_joint3 is +0.300" in rig.drive().text and rig.arm.commands == []


def test_a_way_through_the_scene_is_refused(fr3, rig):
    rig.arm.joints = fr3.start - np.array([2.0, 0, 0, 0, 0, 0, 0])
    elbow = fr3.kinematics.poses((rig.arm.joints + fr3.start) / 2, ["arm.fr3_link4"])[0, :3]
    post = f"{{shape: {{sphere: {{radius: 0.03}}}}, free: [], position: {elbow.tolist()}}}"
    result = rig.drive("--yes", "--set", f"bodies.post={post}")
    assert result.status == 2 and "post" in result.text and "would hit" in result.text
    assert rig.arm.commands == []


def test_a_goal_out_of_reach_is_refused_by_check_and_before_anything_moves(rig, capsys):
    far = [
        "--set",
        "task.goals=[{body: tray, position: [0.9, 0.3]}]",
        "--set",
        "bodies.tray.drive.workspace=null",
    ]
    result = rig.drive("--yes", *far)
    assert result.status == 2 and "out of the reach" in result.text and rig.arm.commands == []
    with pytest.raises(SystemExit) as ended:
        main(["check", str(SCENE), *far])
    assert ended.value.code == 2 and "task.goals.0.position" in capsys.readouterr().err
