"""The paper and success scripts in quick mode, and the map of the paper's equations."""

import ast
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from svdro_warp import load_scene
from svdro_warp.control import METHODS
from svdro_warp.experiment.sweep import Sweep, run_sweeps
from svdro_warp.experiment.sweep_store import load_sweep
from svdro_warp.experiment.trial import summarise_trial

ROOT = Path(__file__).parents[1]
PAPER, SUCCESS = "reproduce_paper.py", "benchmarks/success.py"
METHOD_PAGE = (ROOT / "docs/method.md").read_text(encoding="utf-8")


def run(script, out, *options, status=0):
    command = [sys.executable, ROOT / "scripts" / script, "--quick", "--out", out, *options]
    result = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert result.returncode == status and "Traceback" not in result.stderr, result.stderr
    return result


def tables(markdown):
    """Each table, as {first cell: {heading: cell}}."""
    found = []
    for block in re.findall(r"(?:^\|.*\n)+", markdown, re.MULTILINE):
        headings, _, *rows = ([c.strip(" `") for c in line[1:-1].split("|")] for line in block.splitlines())
        found.append({row[0]: dict(zip(headings, row, strict=True)) for row in rows})
    return found


def part(directory, name):
    return tables((directory / f"{name}.md").read_text(encoding="utf-8"))


def number(cell):
    return float(cell.split()[0])


def coloured_share(path):
    return (np.ptp(imread(path)[..., :3], axis=-1) > 0.2).mean()


def saved(directory):
    return {path: path.read_bytes() for path in directory.rglob("trials/*.json")}


def untimed(summary):
    return replace(summary, plan_ms_median=0, plan_ms_p99=0)


def set_time_to_goal(folder, trial, seconds):
    path = folder / "trials" / f"{trial}.json"
    reached = {"success": True, "outcome": "reached", "position_error": 0.005, "time_to_goal": seconds}
    path.write_text(json.dumps(json.loads(path.read_text()) | reached))


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    directory = tmp_path_factory.mktemp("paper")
    run(PAPER, directory)
    return directory


def test_every_figure_is_drawn(paper):
    for name in ("convergence", "prior_error", "scaling", "particles"):
        assert f"![]({name}.png)" in (paper / f"{name}.md").read_text(encoding="utf-8")
        assert coloured_share(paper / f"{name}.png") > 1e-3


def test_parts_share_their_trials(paper):
    # Eight rows on two scenes, two more kernels, and four methods under one more prior; two seeds of each.
    assert len(saved(paper)) == 2 * (16 + 2 + 4)
    assert list(part(paper, "kernels")[0]) == ["rbf", "constant", "imq"]


def test_the_frozen_row_is_svdro_with_frozen_particles(paper):
    scene = load_scene("paper/tray", {"task.time_limit": 0.25, "controller.belief": "frozen"})
    stored = load_sweep(paper / "sweeps/paper/tray/warp/controller.belief=frozen")[1]
    assert untimed(stored) == untimed(summarise_trial(scene, method="svdro", seed=1))
    steps = {name: int(row["Rollout steps, tray"]) for name, row in part(paper, "cycle_time")[0].items()}
    assert steps["oracle"] == steps["mpc"] == steps["svdro, frozen"] == steps["dro"] < steps["svdro"]


def test_watching_the_particles_does_not_change_the_trial(paper):
    trials = {s.method: s for s in load_sweep(paper / "sweeps/paper/tray/warp/default") if s.seed == 0}
    for method, row in part(paper, "particles")[0].items():
        assert row["Final distance (cm)"] == f"{100 * trials[method].position_error:.2f}"
        assert 0 < number(row["KSD, first"]) < 10


def test_the_oracle_descends_on_the_true_cost(paper):
    rows = part(paper, "convergence")[0]
    assert rows["oracle"]["After 10"] == rows["oracle"]["True cost at last"]
    assert number(rows["oracle"]["After 10"]) < number(rows["oracle"]["Objective at first"])


def test_the_prior_error_is_that_of_its_mean(paper):
    errors = [row["Error of its mean"] for row in part(paper, "prior_error")[0].values()]
    assert errors == ["0.00", "0.70"]  # U(0.001, 0.6) and U(0.001, 2), about a true friction of 0.3


def test_a_rerun_tabulates_the_saved_trials_beside_the_papers(paper, tmp_path):
    shutil.copytree(paper, tmp_path, dirs_exist_ok=True)
    for variant, times in {"default": (10, 12), "controller.belief=frozen": (11, 15)}.items():
        for seed, seconds in enumerate(times):
            set_time_to_goal(tmp_path / "sweeps/paper/tray/warp" / variant, f"svdro-{seed}", seconds)
    before = saved(tmp_path)
    printed = run(PAPER, tmp_path, "--only", "main").stdout
    assert saved(tmp_path) == before
    pusht, tray = tables(printed)
    assert (pusht["svdro"]["Success"], pusht["svdro"]["Paper, 1 cm"]) == ("0/2", "84%")
    assert (tray["svdro"]["Within 1 cm"], tray["svdro"]["Time to goal (s)"]) == (
        "2/2 [34-100%]",
        "11.00 ± 1.41",
    )
    assert "by +2.00 s, with a standard error of 1.00 s" in printed
    assert coloured_share(tmp_path / "main.png") > 0.01 > coloured_share(paper / "main.png")  # bars appear


def test_success_runs_reports_and_refuses_to_mix(tmp_path):
    run(SUCCESS, tmp_path, "--only", "svdro", "--continual", "0")
    assert len(saved(tmp_path)) == 3
    folder = tmp_path / "sweeps/tray_cup/warp/default"
    set_time_to_goal(folder, "svdro-0", 2.5)
    default, svdro, continual, ablations, methods, _ = tables(run(SUCCESS, tmp_path, "--report").stdout)
    assert len(saved(tmp_path)) == 3
    assert svdro["tray_cup"]["warp"] == methods["tray_cup"]["svdro"] == "1/1, 2.5 s"
    assert (svdro["pusht"]["warp"], svdro["pusht"]["Failures"]) == ("0/1", "1 time_limit")
    assert default["scoop"]["mujoco"] == continual["svdro"]["Placements"] == "not run"
    assert ablations["pusht_wide"]["no manoeuvres"] == ablations["tray_cup"]["no probing"] == "not run"
    assert ablations["tray_cup"]["no manoeuvres"] == "n/a"

    shutil.copytree(folder, tmp_path / "sweeps/pusht/warp/default", dirs_exist_ok=True)
    assert "different scene" in run(SUCCESS, tmp_path, "--only", "svdro", status=2).stderr


def test_an_unknown_part_is_refused(tmp_path):
    assert "'default'" in run(SUCCESS, tmp_path, "--only", "defualt", status=2).stderr


def test_sweeps_that_share_workers_keep_their_own_trials(tmp_path):
    scenes = [load_scene("paper/tray", {"task.time_limit": seconds}) for seconds in (0.05, 0.1)]
    sweeps = [Sweep(scene, ["mpc"], range(2), tmp_path / str(i)) for i, scene in enumerate(scenes)]
    heard = []
    results = run_sweeps(sweeps, workers=1, on_trial=lambda index, s: heard.append((index, s.duration)))
    assert sorted(heard) == [(0, 0.05), (0, 0.05), (1, 0.1), (1, 0.1)]
    assert results == [load_sweep(sweep.directory) for sweep in sweeps]
    assert untimed(results[1][1]) == untimed(summarise_trial(scenes[1], method="mpc", seed=1))


def test_the_functions_that_the_method_page_names_exist():
    links = re.findall(r"\[`([\w.]+)`\]\(\.\./([\w/]+\.py)\)", METHOD_PAGE)
    assert len(links) == METHOD_PAGE.count(".py)") > 30
    for name, path in links:
        scope = ast.parse((ROOT / path).read_text(encoding="utf-8"))
        for piece in name.split("."):
            defined = {n.name: n for n in scope.body if isinstance(n, ast.FunctionDef | ast.ClassDef)}
            assert piece in defined, f"{path} has no {name}"
            scope = defined[piece]


def test_the_method_page_lists_the_presets():
    rows = next(table for table in tables(METHOD_PAGE) if "svdro_dual" in table)
    for name, method in METHODS.items():
        assert (rows[name]["Belief"], rows[name]["Risk"], rows[name]["Optimizer"]) == method
