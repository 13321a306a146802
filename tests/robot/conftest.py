import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from robot.stand_ins import ON_ROS, SERVE

from svdro_warp.cli import main
from svdro_warp.experiment.results.storage import load_summary, load_trajectory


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
