"""This suite's own configuration, on a small suite that notes when and where each test ran."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ORDINARY = ("test_a.py", "scene/test_b.py", "robot/test_arms.py", "zoo/test_c.py")
REAL_TIME = ("robot/test_drive.py", "viewer/test_page.py")
NOTING = """
import json, os, time, pytest

@pytest.mark.parametrize("index", range(3))
def test_it(index):
    start = time.time()
    time.sleep({seconds})
    with open(f"{{__file__}}.{{index}}.json", "w") as file:
        json.dump([start, time.time(), os.environ.get("PYTEST_XDIST_WORKER")], file)
"""


@pytest.fixture
def suite(tmp_path):
    """Runs pytest with some arguments, and returns a function from files to their tests' notes."""
    for name in ORDINARY + REAL_TIME:
        (tmp_path / "tests" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "tests" / name).write_text(NOTING.format(seconds=0.4 * ("scene" in name)), "utf-8")
    for name in ("pyproject.toml", "tests/conftest.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST_")}

    def run(*arguments):
        command = [sys.executable, "-m", "pytest", *arguments]
        options = {"cwd": tmp_path, "env": environment | {"PYTEST_XDIST_AUTO_NUM_WORKERS": "2"}}
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
        assert done.returncode == 0, done.stdout
        return lambda names: [
            json.loads((tmp_path / f"tests/{name}.{index}.json").read_text("utf-8"))
            for name in names
            for index in range(3)
        ]

    return run


def test_real_time_tests_run_on_one_worker_once_all_others_have_ended(suite):
    notes = suite()
    _, ends, workers = zip(*notes(ORDINARY), strict=True)
    starts, _, last_workers = zip(*notes(REAL_TIME), strict=True)
    assert len(set(workers)) == 2 and len(set(last_workers)) == 1
    assert min(starts) >= max(ends)


def test_a_named_file_runs_without_workers(suite):
    assert {worker for *_, worker in suite("tests/viewer/test_page.py")(["viewer/test_page.py"])} == {None}
