"""A run, a sweep and an `identify` result that each release stored open whole."""

import csv
import gzip
import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import svdro_warp as sv
from svdro_warp.experiment.results.files import read_json
from svdro_warp.experiment.results.record import Record
from svdro_warp.experiment.results.storage import load_summary, load_trajectory
from svdro_warp.experiment.sweeps.store import load_sweep
from svdro_warp.experiment.sweeps.tables import write_table
from svdro_warp.export.replay import write_replay
from svdro_warp.export.report import write_report
from svdro_warp.identification.log import read_log

RUN, SWEEP, IDENTIFIED = (Path("stored", name) for name in ("run", "sweep", "identified"))
POUR = {"at_time": 0.1, "add_mass": {"body": "glass", "mass": 0.15, "position": [0, 0, 0.14]}}

pytestmark = [
    pytest.mark.usefixtures("release"),
    pytest.mark.parametrize("release", ["0.1.0", "0.2.0"], indirect=True),
]


def values_in(path):
    values = json.loads(path.read_text("utf-8"))
    return {key: value for key, value in values.items() if key not in ("format", "settings")}


def test_a_run_keeps_every_value():
    assert asdict(load_summary(RUN / "summary.json")).items() >= values_in(RUN / "summary.json").items()
    trajectory = load_trajectory(RUN / "trajectory.npz")
    with np.load(RUN / "trajectory.npz") as stored:
        names = [name for name in stored if name != "format" and not name.endswith("_names")]
        assert len(names) >= 13 and stored["event_times"].size
        for name in names:
            np.testing.assert_array_equal(getattr(trajectory, name), stored[name], strict=True)


def test_a_run_can_be_drawn_again():
    scene = sv.load_scene("scenes/wine_glass.yaml", {"events": [POUR]})
    record = Record(scene, load_summary(RUN / "summary.json"), load_trajectory(RUN / "trajectory.npz"))
    write_report(record, "report.png")
    write_replay(record, "replay.usda")
    assert np.std(Image.open("report.png")) > 10 and "liquid_0" in Path("replay.usda").read_text("utf-8")


def test_a_replay_renders(svdro):
    (RUN / "replay.usda").write_bytes(gzip.decompress((RUN / "replay.usda.gz").read_bytes()))
    assert svdro("render", RUN) == 0
    assert Image.open(RUN / "replay.gif").n_frames > 5


def test_a_log_is_read():
    log = read_log(RUN / "log.csv", sv.load_scene("scenes/wine_glass.yaml"))
    with np.load(RUN / "trajectory.npz") as stored:
        assert not log.ignored
        assert np.abs(log.controls).max() == pytest.approx(np.abs(stored["controls"]).max(), rel=1e-4)


def test_a_sweep_keeps_every_trial():
    summaries = load_sweep(SWEEP)
    with (SWEEP / "trials.csv").open(encoding="utf-8") as table:
        rows = sorted((row["method"], int(row["seed"])) for row in csv.DictReader(table))
    assert [(summary.method, summary.seed) for summary in summaries] == rows and len(rows) == 4
    for summary in summaries:
        stored = values_in(SWEEP / "trials" / f"{summary.method}-{summary.seed}.json")
        assert asdict(summary).items() >= stored.items()
    write_table(summaries, Path("table.md"))
    assert Path("table.md").read_text("utf-8").count("| 2 time_limit |") == 2


def test_a_later_engine_refuses_to_extend_a_sweep_and_leaves_it_as_it_was(release, svdro, capsys):
    def contents():
        return {path: path.read_bytes() for path in SWEEP.rglob("*.*")}

    before, same = contents(), ["--methods", "svdro,mpc", "--set", "task.time_limit=0.2", "--out", SWEEP]
    assert svdro("bench", "scenes/pusht.yaml", "--trials", 3, *same) == 2
    message = capsys.readouterr().err
    assert all(words in message for words in (str(SWEEP), release.name[1:], sv.__version__, "another folder"))
    assert contents() == before


def test_an_identified_prior_makes_a_controller():
    posterior = read_json(IDENTIFIED / "posterior.json")
    assert posterior == values_in(IDENTIFIED / "posterior.json")
    scene = sv.load_scene(IDENTIFIED / "prior.yaml")
    low, high = posterior["parameters"]["block.mass"]["interval_90"]
    assert low < sv.Controller(scene).particles[:, 0].mean() < high


def test_every_scene_file_has_the_bodies_controls_and_unknowns_of_its_shipped_name():
    for file in Path("scenes").rglob("*.yaml"):
        old, new = sv.load_scene(file), sv.load_scene(file.relative_to("scenes").with_suffix("").as_posix())
        assert (old.body_names, old.control_names) == (new.body_names, new.control_names)
        assert old.uncertain == new.uncertain
