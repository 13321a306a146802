"""A disk that fills up leaves nothing half-written, and the message says where."""

import errno
import os
from pathlib import Path

import pytest
import trimesh

from svdro_warp.cli import main


@pytest.fixture
def svdro(tmp_path, monkeypatch, capsys):
    """Runs a command while files with that suffix do not fit below `full`, and returns its error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def run(full, suffix, *arguments):
        def fsync(_):
            if list((tmp_path / full).rglob(f".partial-*{suffix}")):
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        assert ended.value.code == 2
        return capsys.readouterr().err

    return run


def test_init_leaves_no_scene(svdro):
    trimesh.creation.box([0.1, 0.1, 0.05]).export("box.stl")
    assert "box.yaml: No space left" in svdro(".", ".yaml", "init", "box.stl")
    assert os.listdir() == ["box.stl"]


def test_a_run_goes_whole_to_another_disk_or_nowhere(svdro, puck_file):
    run = ("run", puck_file, "--set", "task.time_limit=0.1", "--out", "runs/a")
    said = svdro(".", ".usda", *run)
    assert f"{Path('runs/a/replay.usda')}: No space left on device. Nothing was saved. Out of time" in said
    assert [str(path) for path in Path().rglob("*")] == ["runs"]
    said = svdro("runs", ".usda", *run)
    (spare,) = Path().glob("svdro-*")
    assert spare.name in said and len(os.listdir(spare)) == 4 and not os.listdir("runs")
