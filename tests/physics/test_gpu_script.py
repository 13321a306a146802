"""`scripts/benchmarks/gpu.py`, with the CPU as its device. No timing is judged."""

from dataclasses import replace
from itertools import count

import gpu
import numpy as np
import pytest
import warp as wp
from export.records import make_summary
from gpu_parts import agreement, compiling

from svdro_warp.physics import Simulator

ON_THE_CPU = ["--device", "cpu", "--quick"]


def test_the_cpu_agrees_with_itself_and_is_not_passed_off_as_a_gpu(capsys):
    assert gpu.main(ON_THE_CPU) == 0
    printed = capsys.readouterr().out
    assert printed.count("| ok |") == 4 and "NOTHING WAS RUN ON A GPU" in printed
    assert all(work in printed for work in ("300 rollouts", "300 gradients", "the median plan"))


def test_a_device_with_other_physics_or_a_missed_goal_fails_every_check(capsys, monkeypatch):
    made = count()

    def simulator(scene, *arguments):
        return Simulator(replace(scene, dt=1.05 * scene.dt) if next(made) % 2 else scene, *arguments)

    trials = [replace(make_summary(), goals_reached=reached) for reached in (1, 0)]
    monkeypatch.setattr(agreement, "Simulator", simulator)
    monkeypatch.setattr(agreement, "closed_loops", lambda *_: trials)
    assert gpu.main(ON_THE_CPU) == 1
    assert "4 of 4 checks FAILED" in capsys.readouterr().out


def test_nan_is_a_failure():
    assert not agreement.Check("states", np.nan, 1.0).passed


@pytest.mark.skipif(not compiling.can_compile(), reason="this build of Warp has no CUDA compiler")
def test_without_a_gpu_it_compiles_and_says_that_nothing_ran(capsys, monkeypatch):
    """test_cuda.py compiles all of the modules."""
    small = {module: home for module, home in compiling.other_modules().items() if home.endswith(".stall")}
    monkeypatch.setattr(wp, "is_cuda_available", lambda: False)
    monkeypatch.setattr(compiling, "rollout_modules", dict)
    monkeypatch.setattr(compiling, "other_modules", lambda: small)
    assert gpu.main([]) == 0
    printed = capsys.readouterr().out
    assert "control.stall" in printed and "NOTHING WAS RUN" in printed and " ms" not in printed


def test_a_device_that_is_not_there_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        gpu.main(["--device", "cuda:99"])
    assert "Expected one of: cpu" in capsys.readouterr().err
