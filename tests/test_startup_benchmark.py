"""The start-up benchmark runs each checkout's own package, on a kernel cache of its own."""

import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts" / "benchmarks"))

from speed_parts import footprint

pytestmark = pytest.mark.skipif(
    sys.platform == "win32", reason="the benchmark reads memory as Linux gives it"
)

NOTE_THE_CACHE = """
import os, pathlib
cache = pathlib.Path(os.environ["WARP_CACHE_PATH"])
with open(pathlib.Path(__file__).with_name("runs"), "a") as file:
    print("warm" if cache.exists() else "cold", file=file)
cache.mkdir(exist_ok=True)
"""


def checkout(folder, package=NOTE_THE_CACHE):
    files = {
        "svdro_warp/__init__.py": package,
        "scripts/run_scene.py": "import svdro_warp",
        "scenes/pusht.yaml": "",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_text(text, "utf-8")
    return folder


def test_each_checkout_starts_cold_once_and_then_warm(tmp_path):
    sides = [checkout(tmp_path / name) for name in ("ours", "release")]
    assert [len(row) for row in footprint.readme_rows(sides, 2)] == [6, 6]
    for side in sides:
        assert (side / "svdro_warp/runs").read_text("utf-8").split() == ["cold", "warm", "warm"]


def test_the_ratio_is_our_median_time_over_the_releases(monkeypatch):
    seconds = iter([10, 40, 1, 4, 9, 5, 2, 3])
    monkeypatch.setattr(footprint, "readme_run", lambda *_: (next(seconds), 0))
    assert [row[-1] for row in footprint.readme_rows([Path(), Path()], 3)] == ["0.25", "0.50"]


def test_a_run_that_fails_gives_no_time(tmp_path):
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        footprint.readme_run(checkout(tmp_path, "1 / 0"), str(tmp_path))


def test_a_folder_that_is_no_checkout_is_refused_with_the_cure(tmp_path, monkeypatch):
    monkeypatch.setenv("SVDRO_RELEASE", str(tmp_path))
    with pytest.raises(SystemExit, match="git worktree add"):
        footprint.checkouts()
    checkout(tmp_path)
    assert footprint.checkouts() == [footprint.ROOT, tmp_path.resolve()]
