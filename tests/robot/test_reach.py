"""What an arm can reach, and the posture that it starts in."""

from pathlib import Path

import numpy as np
import pytest

from svdro_warp.robot.kinematics import Kinematics
from svdro_warp.robot.mounted_arm import mounted_arms
from svdro_warp.robot.reach import nearest_start, start_posture, within_reach
from svdro_warp.scene import SceneError, load_scene

GANTRY = Path(__file__).with_name("gantry.yaml")
UR5 = "package://example-robot-data/robots/ur_description/urdf/ur5_robot.urdf"


@pytest.mark.parametrize("name", ["arm_tray", "arms/ur5_tray", "arm_wall"])
def test_a_shipped_arm_reaches_its_workspace(name):
    scene = load_scene(name)
    assert within_reach(scene) == (scene, ["arm reaches the whole workspace."])


@pytest.mark.parametrize(
    ("overrides", "problem"),
    [
        (
            {"bodies.finger.drive.workspace.x": [0.3, 0.9]},
            r"workspace: .* at 9 of 27 points tried, such as \(0.9, -0.3, 0.015\)",
        ),
        (
            {"bodies.finger.drive.workspace.x": None, "task.goals.1.position": [0.9, 0]},
            r"task.goals.1.position: \(0.9, 0, 0.02\) is out of the reach",
        ),
        (
            {"bodies.post": {"shape": {"sphere": {"radius": 0.05}}, "position": [0.7, 0.3, 0.3], "free": []}},
            "post",
        ),
    ],
)
def test_what_is_out_of_reach_is_refused(overrides, problem):
    with pytest.raises(SceneError, match=problem):
        within_reach(load_scene(GANTRY, overrides))


def test_slow_joints_are_remarked_on():
    _, remarks = within_reach(load_scene(GANTRY, {"bodies.finger.drive.speed": 0.625}))
    assert "at only 80% of its speed" in remarks[-1]


@pytest.mark.parametrize("written", [None, [0.3, 0.79]])
def test_a_workspace_that_is_missing_or_a_little_too_wide_ends_where_the_arm_does(written):
    scene, (remark,) = within_reach(load_scene(GANTRY, {"bodies.finger.drive.workspace.x": written}))
    workspace = scene.driven[0].drive.workspace
    assert 0.76 < workspace["x"][1] <= 0.78 and workspace["y"] == (-0.3, 0.3)  # its rail ends at 0.8
    assert "keeps within the reach" in remark


def test_an_arm_that_is_at_its_start_is_given_no_turn():
    scene = load_scene("arm_pusht", {"arms.arm.model": UR5})
    kinematics = Kinematics(scene, mounted_arms(scene)[0])
    present = start_posture(scene, kinematics)
    behind = np.array([-2.8177, -1.2448, -2.2603, -1.2073, 1.5708, -1.2469 + np.pi / 4])
    for joints in (present, kinematics.solve(kinematics.tool_pose(present), behind)):
        assert nearest_start(scene, kinematics, joints) == pytest.approx(joints, abs=1e-3)
