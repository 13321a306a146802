"""Runs the code of docs/hardware.md, docs/gymnasium.md and docs/command-line.md."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from svdro_warp.cli import main
from svdro_warp.experiment.plants.protocol import make_plant
from svdro_warp.scene import load_scene
from svdro_warp.scene.edit import with_parameters
from svdro_warp.scene.readers.yaml import parse_yaml

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def executed(page):
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    return names


class MujocoRobot:
    """A driver that reports poses only, loses every fourth frame, and applies controls on schedule."""

    def __init__(self, scene):
        self.scene, self.plant = with_parameters(scene, {"puck.mass": 0.7}), make_plant("mujoco")
        self.schedule, self.step, self.stopped = np.zeros((1000, 2)), 0, False

    def start(self):
        self.state = self.plant.reset(self.scene, self.scene.initial_state())

    def read(self, at):
        until = round(at / self.scene.dt)
        if until > self.step:
            self.state, self.step = self.plant.advance(self.schedule[self.step : until])[-1], until
        return {} if until % 40 == 30 else {"puck": self.state[0, :7]}

    def queue(self, controls, at, dt):
        first = round(at / dt)
        assert first > self.step
        self.schedule[first : first + len(controls)] = controls

    def stop(self):
        self.stopped = True


def test_the_hardware_loop_drives_a_robot_with_a_camera_and_a_delay(puck, puck_file):
    assert len(blocks("hardware.md", "python")[0].splitlines()) <= 20
    robot = MujocoRobot(puck())
    executed("hardware.md")["control"](robot, puck_file, 2.0)
    assert robot.stopped and np.linalg.norm(robot.state[0, :2] - [0.1, 0]) < 0.03


def test_a_plant_of_ones_own_runs_a_trial(puck_file):
    summary = executed("hardware.md")["trial_on_point_mass"](puck_file).summary
    assert (summary.plant, summary.success) == ("point mass", True)


def test_the_ros_sections_load():
    for text in (*blocks("hardware.md", "yaml"), blocks("arms.md", "yaml")[-1]):
        ros = load_scene("arm_pusht", parse_yaml(text.replace("part:", "block:"))[0]).ros
        assert "finger" in ros.poses | ros.offsets


def test_the_gymnasium_example_runs():
    assert executed("gymnasium.md")["observations"].shape == (64, 2 * 13 + 2 + 1)


def test_the_commands_run_one_after_another_and_write_what_the_page_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    short = ["--set", "task.time_limit=0.3"]
    smaller = {"run": short, "bench": [*short, "--trials", "1", "--workers", "1"]}
    for block in blocks("command-line.md", "sh"):
        _, *arguments = shlex.split(block)
        with pytest.raises(SystemExit) as ended:
            main([*arguments, *smaller.get(arguments[0], [])])
        assert ended.value.code == (1 if arguments[0] == "run" else 0), capsys.readouterr().err
    overview = (DOCS / "command-line.md").read_text(encoding="utf-8").split("\n\n")[1]
    promised = set(re.findall(r"`(\w+\.\w+)`", overview))
    assert len(promised) == 10 and promised <= {path.name for path in tmp_path.glob("runs/*/*")}
