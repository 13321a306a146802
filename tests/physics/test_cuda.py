"""Every kernel compiles for a GPU, which needs no GPU; where there is one, it agrees with the CPU."""

from types import SimpleNamespace

import numpy as np
import pytest
import warp as wp
from gpu_parts import agreement, compiling

import svdro_warp
from svdro_warp.control import Controller
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.batch import no_cost
from svdro_warp.physics.launcher import gpu_threads
from svdro_warp.physics.launches import record, upload
from svdro_warp.physics.variant import Variant, compiled

CARD = SimpleNamespace(is_cuda=True, sm_count=132)
needs_gpu = pytest.mark.skipif(not wp.is_cuda_available(), reason="no CUDA device")
needs_nvrtc = pytest.mark.skipif(
    not compiling.can_compile(), reason="this build of Warp has no CUDA compiler"
)


def assert_compiles(module):
    assert compiling.cubin_of(module).read_bytes().startswith(b"\x7fELF")


@needs_nvrtc
@pytest.mark.parametrize("kernel", ["forward", "gradient", "gradient of a cost"])
@pytest.mark.parametrize("bits", [32, 64])
def test_the_rollout_kernels_compile(bits, kernel):
    assert_compiles(compiling.rollout_modules()[f"float{bits} {kernel}"])


@needs_nvrtc
def test_every_other_kernel_compiles():
    ours = compiling.other_modules()
    assert {"belief", "control", "export", "physics"} <= {home.split(".")[1] for home in ours.values()}
    assert {"svdro_warp.belief.stein", "svdro_warp.estimation.innovations"} <= set(ours.values())
    for module in ours:
        assert_compiles(module)


def test_a_rollout_is_launched_in_blocks_of_one_warp_as_it_was_compiled(monkeypatch):
    kernel = compiled(no_cost(32).forward, Variant.for_device(CARD, wp.float32))
    monkeypatch.setattr(wp, "get_device", lambda device: device)
    monkeypatch.setattr(wp, "launch", lambda *_, block_dim, **__: block_dim)
    assert record(kernel, 300, device=CARD)._launch == kernel.module.options["block_dim"] == 32


@pytest.mark.parametrize(
    ("gigabytes", "rows", "threads"),
    [(80, 1000, 132 * 256), (8, 200_000, 1248), (80, 200_000, 10_720), (0.1, 200_000, 32)],
    ids=["multiprocessors", "memory", "length of an array", "one warp"],
)
def test_the_threads_of_a_gradient_follow_from_the_card(gigabytes, rows, threads):
    card = SimpleNamespace(**vars(CARD), free_memory=int(gigabytes * 1e9))
    assert gpu_threads(card, Variant.for_device(card, wp.float32), rows, backward=True) == threads


@pytest.mark.parametrize(("dtype", "shape"), [(float, (2, 4)), (wp.vec3, (2, 4, 3)), (wp.vec3d, (2, 4, 3))])
def test_an_upload_to_a_card_takes_vectors_too(dtype, shape):
    held, values = wp.zeros((2, 4), dtype=dtype, device="cpu"), np.arange(shape[-1]) / 2
    card = SimpleNamespace(is_cpu=False)
    upload(SimpleNamespace(device=card, size=8, shape=(2, 4), dtype=held.dtype, assign=held.assign), values)
    np.testing.assert_array_equal(held.numpy(), np.broadcast_to(values, shape))


def test_a_batch_refuses_an_array_on_another_device():
    sim, controls = Simulator(svdro_warp.load_scene("pusht")), wp.zeros((1, 1, 4), device="cpu")
    start = wp.zeros((1, 3, 13), device="cpu")
    with pytest.raises(ValueError, match="parameters: expected an array on cpu; got cuda:0"):
        RolloutBatch(sim, start, controls, SimpleNamespace(device="cuda:0"), [], np.zeros((1, 3)))


@needs_gpu
@pytest.mark.parametrize("name", ["pusht", "tray_cup", agreement.MESHES, agreement.JOINTS])
def test_states_and_gradients_on_the_gpu_are_those_on_the_cpu(name):
    assert [check for check in agreement.open_loop_checks(name, "cuda:0") if not check.passed] == []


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
