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
from svdro_warp.scene import load_scene
from svdro_warp.torch import DifferentiableEnv

ON_THE_CPU = ["--device", "cpu", "--quick"]


@pytest.fixture(autouse=True)
def without_the_peer(monkeypatch):
    monkeypatch.setattr(gpu, "find_spec", lambda name: None)  # it would compile for minutes


def test_the_cpu_agrees_with_itself_and_is_not_passed_off_as_a_gpu(capsys):
    assert gpu.main(ON_THE_CPU) == 0
    printed = capsys.readouterr().out
    assert printed.count("| ok |") == 11 and "NOTHING WAS RUN ON A GPU" in printed
    assert all(
        work in printed for work in ("300 rollouts", "300 gradients", "the median plan", "| not installed |")
    )


def test_a_device_with_other_physics_or_a_missed_goal_fails_every_check(capsys, monkeypatch):
    made = count()

    def simulator(scene, *arguments):
        return Simulator(replace(scene, dt=1.05 * scene.dt) if next(made) % 2 else scene, *arguments)

    def environment(name, *arguments, **options):
        scene = load_scene(name, {"physics.dt": 0.004} if next(made) % 2 else {})
        return DifferentiableEnv(scene, *arguments, **options)

    trials = [replace(make_summary(), success=success) for success in (True, False)]
    monkeypatch.setattr("svdro_warp.torch.DifferentiableEnv", environment)
    monkeypatch.setattr(gpu, "SECONDS_TO_START", 0)
    monkeypatch.setattr(agreement, "Simulator", simulator)
    monkeypatch.setattr(agreement, "closed_loops", lambda *_: trials)
    assert gpu.main(ON_THE_CPU) == 1
    printed = capsys.readouterr().out
    assert "11 of 11 checks FAILED" in printed and "out of time" in printed


def test_a_closed_loop_that_fails_on_both_devices_is_a_failure():
    failed = replace(make_summary(), success=False, goals_reached=0)
    assert not agreement.closed_loop_check(failed, failed).passed


def test_the_meshes_run_into_each_other():
    scene, inputs = agreement.strokes(agreement.MESHES, 20, 30)
    lone = inputs | {"state": inputs["state"].copy()}
    lone["state"][:, 2:, 0] += [1, 2, 3]
    ends = [agreement.roll(Simulator(scene), given).numpy()[:, -1, 1, :3] for given in (inputs, lone)]
    assert (np.linalg.norm(ends[0] - ends[1], axis=1) > 1e-3).mean() > 0.5


def test_nan_is_a_failure():
    assert not agreement.Check("states", np.nan, 1.0).passed


@pytest.mark.skipif(not compiling.can_compile(), reason="this build of Warp has no CUDA compiler")
def test_without_a_gpu_it_compiles_and_says_that_nothing_ran(capsys, monkeypatch):
    """test_cuda.py compiles all of the modules."""
    small = {module: home for module, home in compiling.other_modules().items() if home.endswith(".spline")}
    monkeypatch.setattr(wp, "is_cuda_available", lambda: False)
    monkeypatch.setattr(compiling, "rollout_modules", dict)
    monkeypatch.setattr(compiling, "other_modules", lambda: small)
    assert gpu.main([]) == 0
    printed = capsys.readouterr().out
    assert "control.spline" in printed and "NOTHING WAS RUN" in printed and " ms" not in printed


def test_a_device_that_is_not_there_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        gpu.main(["--device", "cuda:99"])
    assert "Expected one of: cpu" in capsys.readouterr().err
