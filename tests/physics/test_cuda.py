"""Every kernel compiles for a GPU, which needs no GPU; where there is one, it agrees with the CPU."""

import importlib
import pkgutil

import numpy as np
import pytest
import warp as wp
from validation import strokes
from validation.gradients import taped_gradients, with_all_parameters
from warp._src import context

import svdro_warp
from svdro_warp.control import Controller, risks
from svdro_warp.control.costs import CostModel
from svdro_warp.physics import Simulator
from svdro_warp.physics.batch import no_cost
from svdro_warp.physics.variant import Variant, compiled

ARCHITECTURE = 86
CUDA_LAYOUT = Variant(32, lanes=1, stride=32)

needs_gpu = pytest.mark.skipif(not wp.is_cuda_available(), reason="no CUDA device")
needs_nvrtc = pytest.mark.skipif(
    ARCHITECTURE not in wp.get_cuda_supported_archs(), reason="this build of Warp has no CUDA compiler"
)


def assert_compiles(module):
    """Warp's cache keeps the result under the module's hash, so an unchanged module is compiled once."""
    cache = f"{wp.config.kernel_cache_dir}/sm_{ARCHITECTURE}/{module.get_module_identifier()}"
    (binary,) = wp.compile_aot_module(module, arch=ARCHITECTURE, module_dir=cache, use_ptx=False)
    assert binary.read_bytes().startswith(b"\x7fELF")


@needs_nvrtc
@pytest.mark.parametrize("direction", ["forward", "gradient"])
@pytest.mark.parametrize("with_cost", [False, True])
def test_the_rollout_kernels_compile(with_cost, direction):
    cost = CostModel(Simulator(svdro_warp.load_scene("pusht"))).fused if with_cost else no_cost(32)
    assert_compiles(compiled(getattr(cost, direction), CUDA_LAYOUT).module)


@needs_nvrtc
def test_every_other_kernel_compiles():
    for found in pkgutil.walk_packages(svdro_warp.__path__, "svdro_warp."):
        if not found.name.endswith("__main__") and ".kernels." not in found.name:
            importlib.import_module(found.name)
    for measure in vars(risks).values():  # a measure's kernel is made when it is first used
        if isinstance(measure, wp.Function) and "at_mean" in measure.input_types:
            risks.RiskMeasure(measure)
    kernels = [kernel for module in context.user_modules.values() for kernel in module.kernels.values()]
    homes = {kernel.module: kernel.func.__module__ for kernel in kernels}
    ours = {
        m: home for m, home in homes.items() if home.startswith("svdro_warp.") and ".rollout_f" not in home
    }
    assert {"belief", "control", "physics"} <= {home.split(".")[1] for home in ours.values()}
    beliefs = {f"belief.{name}" for name in ("draws", "innovations", "renewal", "stein", "weighting")}
    assert {f"svdro_warp.{name}" for name in (*beliefs, "control.stall")} <= set(ours.values())
    for module in ours:
        assert_compiles(module)


@needs_gpu
@pytest.mark.parametrize("name", ["pusht", "tray_cup"])
def test_states_and_gradients_on_the_gpu_are_those_on_the_cpu(name):
    scene, state, controls = strokes.random_strokes(name, 70)
    inputs = with_all_parameters(scene, state, controls[:, :30])
    cpu, gpu = (taped_gradients(Simulator(scene, device, wp.float64), inputs) for device in ("cpu", "cuda:0"))
    np.testing.assert_allclose(gpu[0], cpu[0], atol=1e-7)
    for key in inputs:
        np.testing.assert_allclose(gpu[1][key], cpu[1][key], rtol=1e-3, atol=1e-5)


@needs_gpu
def test_the_controller_plans_on_the_gpu():
    scene = svdro_warp.load_scene("pusht")
    controls = Controller(scene, device="cuda:0").plan(scene.initial_state())
    assert controls.any()
    assert (np.abs(controls) <= scene.control_limits).all()


@needs_gpu
def test_an_array_on_another_device_is_refused():
    sim = Simulator(svdro_warp.load_scene("pusht"), "cuda:0")
    with pytest.raises(ValueError, match="expected an array on cuda:0"):
        sim.rollout(sim.initial_state(), wp.zeros((1, 1, 4), device="cpu"))
