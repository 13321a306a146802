"""`svdro drive --ros` against rclpy and MuJoCo in a second process, where there is no network to reach."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from robot.stand_ins import ON_ROS, SERVE, InlinePlanner

from svdro_warp.robot import planner_process

ISOLATED = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
TURNED = "orientation: [0.5, -0.5, 0.5, 0.5]"

if not ON_ROS:

    def test_all_of_ros_in_a_network_namespace():
        if not importlib.util.find_spec("rclpy"):
            pytest.skip("rclpy is not installed")
        if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], check=False).returncode:
            pytest.skip("a network namespace cannot be made here, and ROS must not reach the network")
        files = [__file__, Path(__file__).with_name("test_stops.py")]
        environment = {
            key: value for key, value in os.environ.items() if not key.startswith(("ROS_", "PYTEST_"))
        }
        environment |= {"SVDRO_ROS_ISOLATED": "1", "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
        command = [
            *ISOLATED,
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "-n0",
            "--tb=short",
            "-p",
            "no:cacheprovider",
            *files,
        ]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout + done.stderr

    def test_without_ros_the_error_says_what_to_source(svdro_drive, monkeypatch):
        monkeypatch.setitem(sys.modules, "rclpy", None)
        result = svdro_drive(SERVE, "--ros", "--set", "arms=null")
        assert result.status == 2 and "setup.bash" in result.text

else:

    @pytest.fixture(autouse=True)
    def planner_in_step(monkeypatch, no_pictures):
        monkeypatch.setattr(planner_process, "PlannerProcess", lambda make: InlinePlanner(make()))

    def test_the_bottle_is_served_with_no_model_from_other_frames_and_markers(over_ros):
        frames = (
            f"ros.frames={{base: {{position: [0.18, 0, -0.62]}}, camera: {{position: [1, 2, 3], {TURNED}}}}}"
        )
        offsets = (
            f"ros.offsets={{tray: {{position: [0, 0, 0.04], {TURNED}}}, bottle: {{position: [0.03, 0, 0]}}}}"
        )
        shared = ["--set", frames, "--set", offsets, "--set", "ros.forces=null"]
        result, truth = over_ros("reliable", *shared, "--set", "arms=null", robot=shared)
        assert (result.status, result.summary.plant, truth["outcome"]) == (0, "ros", "reached"), result.text
        assert result.trajectory.joint_positions.size == 0
        for words in (
            "No stop on too_much_force",
            "No stop on robot_error",
            "Nothing keeps 'tray' within reach",
        ):
            assert words in result.text

    def test_a_ball_is_taken_to_its_start_and_keeps_the_orientation_that_it_has(over_ros):
        ball = ["--set", "bodies.tray.asset=null", "--set", "bodies.tray.shape={sphere: {radius: 0.01}}"]
        ball += [
            "--set",
            "bodies.bottle.gravity_compensated=true",
            "--set",
            "bodies.bottle.position=[0.9, 0.5, 0.1]",
            "--set",
            "task.failures=null",
        ]
        robot = [
            *ball,
            "--set",
            "bodies.tray.position=[0.5, -0.27, 0.25]",
            "--set",
            f"ros.offsets.tray={{{TURNED}}}",
        ]
        result, _ = over_ros("", *ball, "--set", "task.time_limit=0.05", robot=robot)
        assert "from (0.500, -0.270, 0.250) to (0.500, -0.300, 0.250)" in result.text
        assert "turns by 0 degrees" in result.text and result.summary.outcome == "time_limit"
        np.testing.assert_allclose(
            result.trajectory.states[0, 0, :7], [0.5, -0.3, 0.25, 0, 0, 0, 1], atol=1e-3
        )

    @pytest.mark.parametrize(
        ("robot", "ours", "words"),
        [
            (
                "ros.frames={base: {}, camera: {}}",
                "",
                "'bottle' are in the frame 'camera', and not in 'base'",
            ),
            (f"ros.offsets.tray={{{TURNED}}}", "", "by 120 degrees"),
            ("", "ros.set_points.tray=/other", "no controller listens for a PoseStamped on /other"),
            ("", "ros.sim_time=false", "for a simulator's set `ros.sim_time`. Published here: /bottle/pose"),
        ],
    )
    def test_a_wrong_set_up_is_refused_before_anything_moves(over_ros, monkeypatch, robot, ours, words):
        monkeypatch.setattr("svdro_warp.robot.drivers.ros.FIRST_LOOK", 30)
        monkeypatch.setattr("svdro_warp.robot.drivers.ros.PATIENCE", 5 if ours else 30)
        result, truth = over_ros("", *["--set", ours] * bool(ours), robot=["--set", robot] * bool(robot))
        assert result.status == 2 and words in result.text and not result.out.exists()
        assert truth["position_error"] == pytest.approx(0.6, abs=1e-3)
