import json
import os
import socket
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import pytest
from robot import stand_ins
from robot.stand_ins import ON_ROS, SCENE, SERVE, InlinePlanner, PerfectArm, Swaying

from svdro_warp.cli import main
from svdro_warp.experiment.results.storage import load_summary, load_trajectory
from svdro_warp.robot import planner_process
from svdro_warp.scene import load_scene


@pytest.fixture
def svdro_drive(tmp_path, capsys):
    """Runs the command, and returns its status, what it printed and what it saved."""

    def run(*arguments):
        out = tmp_path / "run"
        with pytest.raises(SystemExit) as ended:
            main(["drive", *map(str, arguments), "--out", str(out)])
        result = SimpleNamespace(status=ended.value.code, text="".join(capsys.readouterr()), out=out)
        if out.exists():
            result.summary = load_summary(out / "summary.json")
            result.trajectory = load_trajectory(out / "trajectory.npz")
            result.details = json.loads((out / "drive.json").read_text())
        return result

    return run


@pytest.fixture
def no_pictures(monkeypatch):
    """They take seconds."""
    monkeypatch.setattr("svdro_warp.export.report.write_report", lambda _, path: path.touch())
    monkeypatch.setattr("svdro_warp.export.replay.write_replay", lambda _, path: path.touch())


@pytest.fixture
def over_ros(svdro_drive):
    """Drives the arm of faults.py, which takes the `robot` arguments. Returns the result, and the truth."""
    assert ON_ROS

    def run(fault, *arguments, robot=()):
        command = [sys.executable, SERVE.with_name("faults.py"), SERVE, "--speed=2", *robot]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=os.environ | {"FAULT": fault}, **pipes) as arm:
            assert arm.stdout.readline() == "Ready.\n"
            result = svdro_drive(SERVE, "--ros", "--yes", *arguments)
            return result, json.loads(arm.communicate()[0])

    return run


@pytest.fixture(scope="session")
def fr3():
    pytest.importorskip("franky_sim")  # for the arm's model
    from svdro_warp.robot.kinematics import Kinematics
    from svdro_warp.robot.mounted_arm import mounted_arms
    from svdro_warp.robot.reach import start_posture

    scene = load_scene(SCENE)
    kinematics = Kinematics(scene, mounted_arms(scene)[0])
    return SimpleNamespace(scene=scene, kinematics=kinematics, start=start_posture(scene, kinematics))


@pytest.fixture
def rig(fr3, svdro_drive, monkeypatch, request):
    """The arm is near its start. Pictures take seconds, so only a test that asks gets them."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    rig = SimpleNamespace(arm=PerfectArm(fr3.start + 0.02, port), controller=Swaying(fr3.scene))
    rig.planner = InlinePlanner(rig.controller)
    monkeypatch.setattr(stand_ins, "connect", lambda address, force_limit: rig.arm, raising=False)
    monkeypatch.setattr(planner_process, "PlannerProcess", lambda _: rig.planner)
    if "pictures" not in request.node.name:
        request.getfixturevalue("no_pictures")
    rig.drive = partial(
        svdro_drive, SCENE, "--robot=here", "--driver=robot.stand_ins:connect", "--pose-port", port
    )
    return rig
