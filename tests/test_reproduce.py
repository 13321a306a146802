"""The paper and success scripts in quick mode, and the map of the paper's equations."""

import ast
import json
import os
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
from svdro_warp.experiment.sweeps.run import run_sweeps
from svdro_warp.experiment.sweeps.store import Sweep, load_sweep
from svdro_warp.experiment.sweeps.tables import steps_by_use
from svdro_warp.experiment.trial import summarise_trial
from svdro_warp.experiment.truth import draw_truth

ROOT = Path(__file__).parents[1]
PAPER, SUCCESS = "reproduce_paper.py", "benchmarks/success.py"
METHOD_PAGE = (ROOT / "docs/method.md").read_text(encoding="utf-8")


def run(script, out, *options, status=0):
    command = [sys.executable, ROOT / "scripts" / script, "--quick", "--out", out, *options]
    as_on_windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    result = subprocess.run(command, capture_output=True, encoding="cp1252", env=as_on_windows)
    assert result.returncode == status and "Traceback" not in result.stderr, result.stderr
    return result


def tables(markdown):
    """Each table, as {first cell: {heading: cell}}."""
    found = []
    for block in re.findall(r"(?:^\|.*\n)+", markdown, re.MULTILINE):
        headings, _, *rows = (
            [c.strip().replace("`", "") for c in line[1:-1].split("|")] for line in block.splitlines()
        )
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
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | reached), "utf-8")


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
    # Eleven rows on two scenes, two more kernels, and four methods under one more prior; two seeds of each.
    assert len(saved(paper)) == 2 * (22 + 2 + 4)
    assert list(part(paper, "kernels")[0]) == ["rbf", "constant", "imq"]


def test_the_frozen_row_is_svdro_with_frozen_particles(paper):
    scene = load_scene("paper/tray", {"task.time_limit": 0.25, "controller.belief": "frozen"})
    stored = load_sweep(paper / "sweeps/paper/tray/warp/belief=frozen")[1]
    assert untimed(stored) == untimed(summarise_trial(scene, method="svdro", seed=1))
    column = "Steps on the tray: plans + checks + filter + hypotheses"
    steps = {
        name: [int(count.replace(",", "")) for count in row[column].split(" + ")]
        for name, row in part(paper, "cycle_time")[0].items()
    }
    assert all(plans > 0 and in_filter > 0 for plans, _, in_filter, _ in steps.values())
    assert [name for name, counts in steps.items() if counts[1]] == ["svdro_dual"]
    measuring = ["dust", "dust, tuned", "emppi, tuned", "dro, tuned", "svdro_dual"]
    assert [name for name, counts in steps.items() if counts[3]] == measuring


def test_watching_the_particles_does_not_change_the_trial(paper):
    folders = [
        paper / "sweeps/paper/tray/warp" / name
        for name in ("default", "temperature=0.3", "race=false,epsilon=0.5")
    ]
    trials = {s.method: s for folder in folders for s in load_sweep(folder) if s.seed == 0}
    for method, row in part(paper, "particles")[0].items():
        assert row["Final distance (cm)"] == f"{100 * trials[method].position_error:.2f}"
        assert 0 < number(row["KSD, first"]) < 10


def test_the_oracle_descends_on_the_true_cost(paper):
    rows = part(paper, "convergence")[0]
    assert rows["oracle"]["After 10"] == rows["oracle"]["True cost at last"]
    assert number(rows["oracle"]["After 10"]) < number(rows["oracle"]["Objective at first"])


def test_the_prior_error_is_that_of_its_mean(paper):
    errors = [row["Error of its mean"] for row in part(paper, "prior_error")[0].values()]
    assert errors == ["0.00", "0.78"]  # U(0.001, 0.45) and U(0.001, 2), about a truth of U(0.15, 0.3)


def test_a_rerun_tabulates_the_saved_trials_beside_the_papers(paper, tmp_path):
    shutil.copytree(paper, tmp_path, dirs_exist_ok=True)
    for variant, times in {"default": (10, 12), "belief=frozen": (11, 15)}.items():
        for seed, seconds in enumerate(times):
            set_time_to_goal(tmp_path / "sweeps/paper/tray/warp" / variant, f"svdro-{seed}", seconds)
    before = saved(tmp_path)
    shutil.copy(ROOT / "docs/results.md", tmp_path)
    printed = run(PAPER, tmp_path, "--only", "main", "--write", tmp_path / "results.md").stdout
    assert saved(tmp_path) == before
    pusht, tray, departures = tables(printed)
    assert (pusht["svdro"]["Success"], pusht["svdro"]["Paper"]) == ("0/2", "84%, 93%")
    assert tray["svdro"]["Within 1, 10 cm"] == "100%, 100%"
    assert tray["svdro"]["Time to goal (s)"] == "11.00 ± 1.41"
    assert "No true parameters" in str(departures)
    assert "by +2.00 s, with a standard error of 1.00 s" in printed
    assert (
        coloured_share(tmp_path / "images/paper_main.png") > 0.01 > coloured_share(paper / "main.png")
    )  # bars


def test_each_seed_of_the_papers_tasks_has_its_own_truth():
    for scene in map(load_scene, ("paper/pusht", "paper/tray")):
        first, second = (draw_truth(scene, seed).scene.parameters for seed in (0, 1))
        assert all(first[name] != second[name] for name in scene.uncertain)


def test_success_runs_reports_and_refuses_to_mix(tmp_path):
    run(SUCCESS, tmp_path, "--only", "scenes", "--scenes", "pusht", "tray_cup")
    folder = tmp_path / "sweeps/tray_cup/mujoco/default"
    set_time_to_goal(folder, "svdro_dual-0", 2.5)
    page = Path(shutil.copy(ROOT / "docs/results.md", tmp_path))
    (rows,) = tables(run(SUCCESS, tmp_path, "--only", "scenes", "--report", "--write", page).stdout)
    assert len(saved(tmp_path)) == 2 and rows in tables(page.read_text("utf-8"))
    assert list(rows["tray_cup"].values()) == ["tray_cup", "1/1", "2.5 s", "none"]
    assert list(rows["pusht"].values()) == ["pusht", "0/1", "-", "1 time_limit"]

    shutil.copytree(folder, tmp_path / "sweeps/pusht/mujoco/default", dirs_exist_ok=True)
    assert "different scene" in run(SUCCESS, tmp_path, status=2).stderr
    (tmp_path / "code.txt").write_text("another engine", "utf-8")
    assert "other source code" in run(SUCCESS, tmp_path, status=2).stderr


def test_a_table_stops_at_the_first_seed_that_has_not_finished(paper, tmp_path):
    shutil.copytree(paper, tmp_path, dirs_exist_ok=True)
    (tmp_path / "sweeps/paper/tray/warp/stein.kernel=imq/trials/svdro-0.json").unlink()
    (tmp_path / "sweeps/paper/tray/warp/stein.kernel=constant/trials/svdro-1.json").unlink()
    printed = run(PAPER, tmp_path, "--only", "kernels", "--minutes", "1e-9").stdout
    counts = {kernel: row["Within 1 cm"].split()[0] for kernel, row in tables(printed)[0].items()}
    assert counts == {"rbf": "0/2", "constant": "0/1"}
    assert "Trials to a cell: 1 to 2, on consecutive seeds from 0." in printed


def test_an_unknown_part_is_refused(tmp_path):
    assert "'scenes'" in run(SUCCESS, tmp_path, "--only", "scnes", status=2).stderr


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


def test_the_tradeoff_gives_a_method_the_steps_of_the_default(tmp_path):
    options = ("--only", "tradeoff", "--scenes", "serve", "--methods", "svdro_dual")
    run("benchmarks/safety.py", tmp_path, *options)
    folder = tmp_path / "sweeps/serve/mujoco"
    budget = steps_by_use(load_sweep(folder / "default")).sum()
    (unchecked,) = folder.glob("hypotheses=0,*")
    plans, checks, *others = steps_by_use(load_sweep(unchecked))
    assert checks == 0 and plans + sum(others) == pytest.approx(budget, rel=0.15)
