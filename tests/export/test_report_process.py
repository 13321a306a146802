"""A report that is drawn in another process, and what happens when that process fails."""

import subprocess
import sys

import pytest
from export.records import make_record, make_scene

from svdro_warp.export import report
from svdro_warp.export.report_process import report_process


@pytest.fixture
def record(tmp_path):
    return make_record(make_scene(tmp_path, uncertain={}), 20)


@pytest.fixture
def started(monkeypatch):
    processes, popen = [], subprocess.Popen

    def noted(*arguments, **options):
        processes.append(popen(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(subprocess, "Popen", noted)
    return processes


def test_it_is_the_picture_that_this_process_would_draw(record, tmp_path, monkeypatch):
    report.write_report(record, tmp_path / "here.png")
    monkeypatch.delattr(report, "write_report")
    with report_process() as write:
        write(record, tmp_path / "there.png")
    assert (tmp_path / "there.png").read_bytes() == (tmp_path / "here.png").read_bytes()


def test_it_is_drawn_here_if_the_process_has_died(record, started, tmp_path):
    with report_process() as write:
        started[0].kill()
        write(record, tmp_path / "report.png")
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")


def test_it_is_drawn_here_if_no_process_can_start(record, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no_python"))
    with report_process() as write:
        write(record, tmp_path / "report.png")
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_that_cannot_be_written_raises_here(record, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="file"), report_process() as write:
        write(record, tmp_path / "file" / "report.png")


def test_a_run_that_fails_leaves_no_process(started):
    with pytest.raises(ZeroDivisionError), report_process():
        raise ZeroDivisionError
    assert started[0].returncode is not None
