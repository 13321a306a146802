"""Compiles the package's kernels for CUDA, which needs no GPU."""

import importlib
from pathlib import Path

import warp as wp
from warp._src import context

import svdro_warp
from svdro_warp.control import risks
from svdro_warp.physics.batch import cost_kernels, no_cost
from svdro_warp.physics.variant import Variant, compiled, specialise

ARCHITECTURE = 86
_PACKAGE = Path(svdro_warp.__file__).parent


def can_compile() -> bool:
    return ARCHITECTURE in wp.get_cuda_supported_archs()


def cubin_of(module: wp.Module) -> Path:
    """Warp's cache keeps the result under the module's hash, so an unchanged module is compiled once."""
    cache = f"{wp.config.kernel_cache_dir}/sm_{ARCHITECTURE}/{module.get_module_identifier()}"
    (binary,) = wp.compile_aot_module(module, arch=ARCHITECTURE, module_dir=cache, use_ptx=False)
    return binary


def rollout_modules() -> dict[str, wp.Module]:
    modules = {}
    for bits in (32, 64):
        forward, gradient = cost_kernels(bits, ())
        kernels = {"forward": forward, "gradient": no_cost(bits).gradient, "gradient of a cost": gradient}
        layout = Variant(bits, lanes=1, stride=32, extended=bits == 64)  # so that each part is compiled once
        modules |= {
            f"float{bits} {name}": compiled(kernel, layout).module for name, kernel in kernels.items()
        }
    return modules


def other_modules() -> dict[wp.Module, str]:
    """Every other module of kernels, with the Python module that defines it."""
    for file in sorted(_PACKAGE.rglob("*.py")):
        if "kernels" not in file.parent.name and "wp.kernel" in file.read_text("utf-8"):
            importlib.import_module(".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts))
    specialise("svdro_warp.physics.kernels.set_points", 64)
    for measure in vars(risks).values():  # a measure's kernel is made when it is first used
        if isinstance(measure, wp.Function) and "at_mean" in measure.input_types:
            risks.RiskMeasure(measure)
    kernels = [kernel for module in context.user_modules.values() for kernel in module.kernels.values()]
    homes = {kernel.module: kernel.func.__module__ for kernel in kernels}
    return {
        m: home for m, home in homes.items() if home.startswith("svdro_warp.") and ".rollout_f" not in home
    }
