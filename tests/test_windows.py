"""What differs on Windows, imitated."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from svdro_warp.experiment.sweeps import workers


def test_a_pool_gets_no_more_workers_than_windows_can_wait_for(monkeypatch):
    def pool(count, *arguments):
        raise OverflowError(count)

    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(workers, "available_cores", lambda: 128)
    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    for asked, expected in ((None, 61), (100, 61), (8, 8)):
        with pytest.raises(OverflowError, match=f"^{expected}$"):
            next(workers.run_locally([(SimpleNamespace(device="cpu"), "mpc", 0)] * 200, asked))


def test_a_name_outside_the_code_page_does_not_crash_the_output(tmp_path):
    scene = tmp_path / "scene.yaml"
    scene.write_text("format: 1\nbodies:\n  球: {shape: {sphere: {radius: 0.1}}, mass: 1}\n", "utf-8")
    command = [sys.executable, "-m", "svdro_warp", "check", scene]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert done.returncode == 0 and rb"\u7403" in done.stdout
