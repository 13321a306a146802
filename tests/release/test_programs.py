"""The programs in the release's docs and examples run as they were written, on brief trials."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import svdro_warp as sv

PUCK = """
format: 1
physics: {gravity: [0, 0, 0]}
bodies:
  puck: {shape: {sphere: {radius: 0.05}}, mass: 0.5, free: [x, y], force_limit: {x: 2, y: 2}}
uncertain:
  puck.mass: {uniform: [0.3, 0.8]}
task:
  time_limit: 3
  hold: 0.1
  goals:
    - {body: puck, position: [0.1, 0], tolerance: {position: 0.03}}
  costs:
    position: {term: goal_position, norm: smooth_abs, weight: 10, terminal: 3}
controller: {method: mpc, samples: 16, particles: 3}
"""

pytestmark = pytest.mark.usefixtures("release")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", Path("docs", page).read_text("utf-8"), re.DOTALL)


def executed(page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    return names


def written(name, text):
    Path(name).write_text(text, "utf-8")
    return name


@pytest.fixture
def brief(monkeypatch):
    """Every trial lasts two windows."""
    load = sv.load_scene
    monkeypatch.setattr(
        sv, "load_scene", lambda name, overrides: load(name, overrides | {"task.time_limit": 0.1})
    )


@pytest.fixture
def example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(Path("examples", f"{name}.py").resolve()), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_readme():
    assert abs(executed("README.md")["state"][0, :2] - 0.2).max() < 0.1


def test_the_python_api():
    names = executed("python-api.md")
    controller, record = names["controller"], names["record"]
    assert (names["slopes"] < 0).all() and names["controls"].shape == (10, 4)
    assert record.summary.duration == 0.5 and record.trajectory.states.shape == (101, 3, 13)
    assert controller.state.shape == (3, 13) and controller.rollout_steps_per_plan > 0
    assert controller.particles.shape == (names["scene"].controller.particles, 3)
    assert controller.predicted_paths.shape[2:] == (3, 3) and not controller.scene.truth.parameters


def test_the_torch_page(svdro):
    assert svdro("init", "docs/tutorial/bracket.obj", "--arm") == 0
    names = executed("torch.md")
    assert names["miss"] < 0.005
    assert names["mass"].grad.all() and names["policy"].weight.grad.any()


def test_the_gymnasium_page():
    names = executed("gymnasium.md")
    assert names["observation"].shape == (3 * 13 + 3 + 1,) and names["observations"].shape == (64, 29)


def test_the_replay_page(brief):
    executed("replay.md")
    assert Image.open("replay.gif").n_frames > 1 and Image.open("report.png").width > 500


def test_the_hardware_page():
    class Robot:
        """A point mass that is seen exactly, by its pose alone, and runs each control on schedule."""

        def start(self):
            self.forces, self.step, self.position, self.velocity = np.zeros((500, 2)), 0, *np.zeros((2, 2))

        def read(self, at):
            while self.step < round(at / 0.005):
                self.velocity += 0.005 * self.forces[self.step] / 0.6
                self.position += 0.005 * self.velocity
                self.step += 1
            return {"puck": [*self.position, 0, 0, 0, 0, 1]}

        def queue(self, controls, at, dt):
            self.forces[round(at / dt) :][: len(controls)] = controls

        def stop(self):
            self.stopped = True

    names, robot, puck = executed("hardware.md"), Robot(), written("puck.yaml", PUCK)
    names["control"](robot, puck, 1.5)
    assert robot.stopped and np.linalg.norm(robot.position - [0.1, 0]) < 0.03
    assert names["trial_on_point_mass"](puck).summary.success


def test_the_scenes_in_the_pages():
    scenes = [sv.load_scene(written("scene.yaml", text)) for text in blocks("scene-file.md", "yaml")]
    assert [scene.body_names[0] for scene in scenes] == ["crate", "slope", "block"]
    assert executed("scene-file.md")["scene"].controller.samples == 96
    written("bracket.usda", *blocks("usd.md", "usda"))
    assert sv.load_scene(written("scene.yaml", *blocks("usd.md", "yaml"))).parameters["bracket.mass"] == 0.6
    shutil.copy("docs/tutorial/bracket.obj", ".")
    written("scene.yaml", *blocks("objects.md", "yaml"))
    executed("objects.md")
    assert sv.load_scene("resting.obj").bodies[0].com == pytest.approx((0, 0, 0.015), abs=1e-6)
    camera = [text.replace("part:", "block:") for text in blocks("hardware.md", "yaml")]
    for fragment in blocks("controller.md", "yaml") + camera:
        scene = sv.load_scene(written("scene.yaml", f"extends: scenes/pusht.yaml\n{fragment}"))
        assert sv.Controller(scene).plan(scene.initial_state()).shape == (10, 4)


@pytest.mark.parametrize("part", ["cost", "belief", "risk", "optimizer"])
def test_a_custom_part(part, brief, example):
    assert "time_limit" in example(f"custom_{part}")


def test_the_launcher(monkeypatch):
    monkeypatch.syspath_prepend("examples")
    command = "launcher.py run pusht --out run --set controller.risk=semideviation --set task.time_limit=0.1"
    monkeypatch.setattr(sys, "argv", command.split())
    with pytest.raises(SystemExit) as ended:
        runpy.run_path(written("launcher.py", blocks("extending.md", "python")[-1]), run_name="__main__")
    assert ended.value.code == 1 and Path("run/summary.json").exists()


@pytest.mark.parametrize(
    ("name", "flags", "printed"),
    [
        ("optimise_push", "--iterations 2", "from its goal"),
        ("recover_parameters", "--mass 0.6 --friction 0.4 --iterations 2", "floor.friction: 0.400"),
        ("train_policy", "--iterations 1 --seeds 1 --first-seed 0", "worst tenth"),
    ],
)
def test_a_torch_example(name, flags, printed, example):
    assert printed in example(name, *flags.split(), "--plot", "plot.png") and Path("plot.png").exists()


def test_recording_demonstrations(example):
    output = example("record_demonstrations", written("puck.yaml", PUCK), "--episodes", 1, "--out", "shown")
    assert "1 of 1 episodes succeeded" in output
    with np.load("shown/demonstrations.npz") as arrays:
        assert arrays["actions"].shape[1:] == (10, 2)


def test_the_gym_pusht_policy(example):
    pytest.importorskip("gym_pusht", exc_type=ImportError)
    assert "Solved 1 of 1" in example("push_gym_t", "--episodes", 1)


@pytest.mark.parametrize("page", ["command-line", "tutorial", "carry", "identify", "paper", "pushing"])
def test_the_commands(page, svdro, capsys):
    written("carry.yaml", *blocks("carry.md", "yaml"))
    commands = [shlex.split(line, comments=True) for line in "".join(blocks(f"{page}.md", "sh")).splitlines()]
    short = ["--set", "task.time_limit=0.2"]
    smaller = {"run": short, "bench": [*short, "--trials", "1", "--workers", "1"]}
    ours = [command[1:] for command in commands if command[0] == "svdro"]
    for name, *arguments in ours:
        status = svdro(name, *arguments, *smaller.get(name, []))
        assert status == (1 if name == "run" else 0), capsys.readouterr().err
    assert ours and list(Path().glob("runs/*/summary.json"))
