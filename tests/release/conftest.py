import shutil
from pathlib import Path

import pytest


@pytest.fixture
def release(tmp_path, monkeypatch):
    """A copy of the release's files, as the working directory."""
    copy = shutil.copytree(Path(__file__).with_name("v0.1.0"), tmp_path / "release")
    monkeypatch.chdir(copy)
    return copy


@pytest.fixture
def svdro():
    """Runs a command line, and returns its exit status."""
    from svdro_warp.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code

    return run
