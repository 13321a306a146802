"""Builds the one physics source for each precision and memory layout, as a C++ template would be."""

import builtins
import importlib.util
import platform
import sys
import threading
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import warp as wp

SIMD_LANES = 16
_CUDA_WARP = 32
_loading = threading.RLock()


@dataclass(frozen=True)
class Variant:
    """How rollouts are laid on the hardware."""

    bits: int = 32  # of a floating-point number
    lanes: int = SIMD_LANES  # rollouts that one worker advances together
    stride: int = SIMD_LANES  # rollouts whose copies of one number are adjacent in memory
    cpu_target: str = "-march=native"

    @classmethod
    def for_device(cls, device: wp.Device, dtype: type) -> "Variant":
        bits = 64 if dtype is wp.float64 else 32
        return cls(bits, lanes=1, stride=_CUDA_WARP) if device.is_cuda else cls(bits)

    @property
    def tag(self) -> str:
        target = "".join(filter(str.isalnum, self.cpu_target))
        return f"f{self.bits}_{self.lanes}of{self.stride}_{target}"

    @property
    def compiler_flags(self) -> str:
        # Without signed zeros, the `0 + x` that starts every adjoint folds away.
        wide = " -mprefer-vector-width=512" if platform.machine().lower() in ("x86_64", "amd64") else ""
        return f"{self.cpu_target} -fno-signed-zeros -fno-slp-vectorize -Wno-pass-failed{wide}"


def specialise(name: str, variant: Variant) -> ModuleType:
    """Import a module of a `kernels` folder, and those that it imports, with `VARIANT` set."""

    def import_same_variant(target: str, *arguments: Any) -> ModuleType:
        return specialise(target, variant) if ".kernels." in target else __import__(target, *arguments)

    alias = f"{name}_{variant.tag}"
    with _loading:
        if alias not in sys.modules:
            source = importlib.util.find_spec(name)
            assert source is not None
            spec = importlib.util.spec_from_file_location(alias, source.origin)
            assert spec is not None and spec.loader is not None
            module = sys.modules[alias] = importlib.util.module_from_spec(spec)
            vars(module).update(
                VARIANT=variant, __builtins__={**vars(builtins), "__import__": import_same_variant}
            )
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[alias]
                raise
        return sys.modules[alias]
