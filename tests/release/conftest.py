import shutil
from pathlib import Path

import pytest


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    """A copy of a release's files, by default the last one's, as the working directory."""
    version = getattr(request, "param", "0.2.0")
    copy = shutil.copytree(Path(__file__).with_name(f"v{version}"), tmp_path / f"v{version}")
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
