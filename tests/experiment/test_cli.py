import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from svdro_warp.cli import main
from svdro_warp.cli.run import RUN_FILES
from svdro_warp.experiment import methods
from svdro_warp.experiment.results.storage import load_summary, load_trajectory

ROOT = Path(__file__).parents[2]
SHORT = ("--set", "task.time_limit=0.1")


@pytest.fixture
def svdro(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and returns its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capsys.readouterr()

    return call


def test_the_script_prints_one_line_and_writes_four_files_without_importing_an_extra(puck_file, tmp_path):
    command = [sys.executable, "-X", "importtime", ROOT / "scripts/run_scene.py", puck_file]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    assert done.stdout.startswith("Success") and done.stdout.count("\n") == 1
    assert all(line.startswith("import time") for line in done.stderr.splitlines())
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "warp" in imported and not imported & {"torch", "mujoco", "dask", "gymnasium", "coacd"}
    (directory,) = (tmp_path / "runs").iterdir()
    assert sorted(path.name for path in directory.iterdir()) == sorted(RUN_FILES)
    assert json.loads((directory / "summary.json").read_text())["success"] is True


def test_check_does_not_start_warp():
    command = [sys.executable, "-m", "svdro_warp", "check", "pusht"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "block.mass" in done.stdout and "Warp" not in done.stdout + done.stderr


@pytest.mark.parametrize("key", ["controller.method", "controller.risk", "task.costs.position.term"])
def test_check_refuses_the_names_that_run_would(svdro, key):
    status, _, error = svdro("check", "pusht", "--set", f"{key}=nonsense")
    assert status == 2 and key in error and "nonsense" in error


def test_an_earlier_run_is_replaced_only_on_request(svdro, puck_file):
    command = ("run", puck_file, *SHORT, "--out", "here")
    status, out, _ = svdro(*command)
    assert status == 1 and out.startswith("Out of time")
    status, _, error = svdro(*command, "--seed", 1)
    assert status == 2 and "--overwrite" in error and load_summary("here/summary.json").seed == 0
    svdro(*command, "--seed", 1, "--overwrite")
    assert load_summary("here/summary.json").seed == 1


def test_ctrl_c_keeps_the_replay_so_far(svdro, spies, puck_file, monkeypatch):
    plan = methods.Controller.plan

    def plan_until_ctrl_c(self, measurement):
        if len(self.measurements) == 2:
            signal.default_int_handler(signal.SIGINT, None)
        return plan(self, measurement)

    monkeypatch.setattr(methods.Controller, "plan", plan_until_ctrl_c)
    status, out, _ = svdro("run", puck_file, "--out", "cut")
    assert status == 130 and out.startswith("Interrupted after 0.10 s")
    assert len(load_trajectory("cut/trajectory.npz").controls) == 20 and Path("cut/replay.usda").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run push_t", "pusht"),
        ("run pusht --method svdr0", "Did you mean 'svdro'"),
        ("run pusht --plant bullet", "mujoco"),
        ("run pusht --seed -1", "--seed"),
        ("run pusht --device tpu", "This machine has: cpu"),
        ("run pusht --set controller.samples", "KEY=VALUE"),
        ("run pusht --set controller.sample=3", "samples"),
        ("run pusht --set bodies.left.mass=-1", "bodies.left.mass"),
        ("run pusht --set controller.risk=bravery", "bravery"),
        ("run pusht --set task=null", "task"),
        ("run pusht --out taken/below", "cannot write"),
        ("run pusht --log taken", "exists already"),
        ("run pusht --out a --log a/summary.json", "Choose another"),
        ("run pusht --plant mujoco --set contacts.floor.creep_speed=0.2", "creep_speed"),
        ("bench pusht --methods mpc,emp", "'emp' is not a method"),
        ("bench pusht --trials 0", "--trials"),
        ("bench pusht --trials 1 --set controller.risk=bravery", "bravery"),
        ("check missing.yaml", "missing.yaml"),
        ("identify pusht missing.csv", "missing.csv"),
        ("render .", "no such replay"),
        ("render taken", "taken"),
    ],
)
def test_bad_input_gives_status_2_and_its_cause_and_leaves_no_result(svdro, tmp_path, arguments, message):
    (tmp_path / "taken").write_text("mine")
    status, out, error = svdro(*arguments.split())
    assert (status, out) == (2, "") and message in error and "Traceback" not in error
    assert {path.name for path in tmp_path.rglob("*")} <= {"taken", "runs"}
    assert (tmp_path / "taken").read_text() == "mine"


def test_a_missing_extra_is_named(svdro, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, error = svdro("bench", "pusht", "--scheduler", "tcp://127.0.0.1:1")
    assert status == 2 and "pip install" in error and "[cluster]" in error


def test_bench_extends_its_table_and_refuses_other_settings(svdro, puck_file):
    command = ("bench", puck_file, *SHORT, "--trials", 2, "--first-seed", 7, "--workers", 1, "--out", "b")
    assert svdro(*command, "--methods", "mpc")[0] == 0
    status, out, _ = svdro(*command, "--methods", "oracle")
    assert status == 0 and "4 trials saved" in out
    with open("b/trials.csv", newline="") as file:
        rows = [(row["method"], row["seed"]) for row in csv.DictReader(file)]
    assert rows == [("mpc", "7"), ("mpc", "8"), ("oracle", "7"), ("oracle", "8")]
    table = Path("b/table.md").read_text(encoding="utf-8")
    status, _, error = svdro(*command, "--set", "controller.samples=8")
    assert status == 2 and "different scene" in error
    assert Path("b/table.md").read_text(encoding="utf-8") == table


def test_bench_takes_a_driven_scene_that_writes_no_costs(svdro):
    methods = ("--methods", "svdro_dual,oracle")
    status, out, _ = svdro("bench", "arm_tray", *methods, "--trials", 1, "--workers", 1, "--out", "b")
    assert status == 0 and "2 trials saved" in out
    with open("b/trials.csv", newline="", encoding="utf-8") as file:
        assert [row["outcome"] for row in csv.DictReader(file)] == ["reached", "reached"]
