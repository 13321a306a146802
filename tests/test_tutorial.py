"""The guides' commands run as written, and they quote what those print and write."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import svdro_warp as sv
from svdro_warp.cli import main
from svdro_warp.scene.geometry import bounds

DOCS = Path(__file__).parents[1] / "docs"
BRIEFLY = ["--set", "task.time_limit=0.1"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def svdro(arguments):
    with pytest.raises(SystemExit) as ended:
        main(arguments)
    return ended.value.code


def run_briefly(commands):
    for command in commands.splitlines():
        _, subcommand, *arguments = shlex.split(command)
        fewer = ["--trials", "1", "--workers", "1"] if subcommand == "bench" else []
        timed_out = subcommand == "run"
        assert svdro([subcommand, *arguments, *BRIEFLY, *fewer]) == timed_out, command


@pytest.fixture(autouse=True)
def as_at_the_root_of_a_clone(tmp_path, monkeypatch):
    shutil.copytree(DOCS / "tutorial", tmp_path / "docs" / "tutorial")
    monkeypatch.chdir(tmp_path)


def test_three_commands_go_from_the_mesh_to_a_replay_with_an_arm(capsys):
    pytest.importorskip("franky_sim")
    first, *further = blocks("tutorial.md", "sh")
    assert [svdro(shlex.split(command)[1:]) for command in first.splitlines()] == [0, 0, 0]
    assert blocks("tutorial.md", "text")[0].rstrip() in capsys.readouterr().out
    assert all(block in Path("bracket.yaml").read_text("utf-8") for block in blocks("tutorial.md", "yaml"))
    promised = re.findall(r"^\| `(\w+\.\w+)` \|", (DOCS / "tutorial.md").read_text("utf-8"), re.MULTILINE)
    assert len(promised) == 3 and set(promised) <= set(os.listdir("runs/bracket"))
    run_briefly("".join(further))


def test_a_mesh_is_carried_on_an_arms_tray():
    pytest.importorskip("franky_sim")
    Path("carry.yaml").write_text(*blocks("carry.md", "yaml"), encoding="utf-8")
    first, comparison = blocks("carry.md", "sh")
    assert [svdro(shlex.split(command)[1:]) for command in first.splitlines()] == [0, 0, 0]
    assert {"report.png", "replay.gif"} <= set(os.listdir("runs/carry"))
    run_briefly(comparison)


def test_the_guide_to_the_paper_runs_its_trial_and_names_every_part():
    run_briefly(*blocks("paper.md", "sh"))
    script = DOCS.parent / "scripts" / "reproduce_paper.py"
    described = subprocess.check_output([sys.executable, script, "--help"], encoding="utf-8")
    named = re.findall(r"^\| `(\w+)` \|", (DOCS / "paper.md").read_text("utf-8"), re.MULTILINE)
    assert set(named) == set(re.findall(r"^(\w+):  ", described, re.MULTILINE))


def test_the_page_on_objects_exports_a_mesh_that_rests_as_it_is():
    shutil.copy("docs/tutorial/bracket.obj", ".")
    Path("scene.yaml").write_text(blocks("objects.md", "yaml")[0], encoding="utf-8")
    exec(*blocks("objects.md", "python"), {})
    (body,) = sv.load_scene("resting.obj").bodies
    assert np.ptp(bounds(body.shapes), axis=0) == pytest.approx([0.148, 0.09, 0.03], abs=1e-3)
    assert body.com == pytest.approx((0, 0, 0.015), abs=1e-6)
