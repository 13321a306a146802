import json
from types import SimpleNamespace

import pytest

from svdro_warp.cli import main
from svdro_warp.experiment.results.storage import load_summary, load_trajectory


@pytest.fixture
def svdro_drive(tmp_path, capsys):
    """Runs the command, and returns its status, what it printed and what it saved."""

    def run(*arguments):
        out = tmp_path / "run"
        with pytest.raises(SystemExit) as ended:
            main(["drive", *map(str, arguments), "--out", str(out)])
        result = SimpleNamespace(status=ended.value.code, text="".join(capsys.readouterr()), out=out)
        if out.exists():
            result.summary = load_summary(out / "summary.json")
            result.trajectory = load_trajectory(out / "trajectory.npz")
            result.details = json.loads((out / "drive.json").read_text())
        return result

    return run
