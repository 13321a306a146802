"""Builds the one physics source for each precision and memory layout, as a C++ template would be."""

import builtins
import importlib.util
import platform
import re
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import warp as wp

from svdro_warp.physics.origins import generates_kernels
from svdro_warp.physics.startup import collector_paused

_CUDA_WARP = 32
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
# Warp writes one operation to a statement, so they must fuse and regroup across statements. Without signed
# zeros, the `0 + x` that starts every adjoint folds away. NaN and infinity keep their meaning.
_ARITHMETIC = "-ffp-contract=fast -mreassociate -freciprocal-math -fno-signed-zeros"
# Warp declares thousands of variables to a function; without these, compiling takes 40 MB more.
_LEAN = "-disable-lifetime-markers -discard-value-names -clear-ast-before-backend -disable-llvm-verifier"
# Warp's own indexing and ranges take several times the instructions. Here no index is negative, an array of
# anything but real numbers is contiguous, and no range has a step of zero.
_PLAIN_LOOPS = """
namespace wp {
template <typename T> CUDA_CALLABLE inline T* address(const array_t<T>& a, int i) { return a.data + i; }
#define STRIDED(T) CUDA_CALLABLE inline T* address(const array_t<T>& a, int i) \\
    { return (T*)((char*)a.data + (long long)i * a.strides[0]); }
STRIDED(float) STRIDED(double)
template <typename T> CUDA_CALLABLE inline void array_store(const array_t<T>& a, int i, T x)
    { *address(a, i) = x; }
struct count_t { long long start, i, end, step; };
CUDA_CALLABLE inline count_t count(int start, int end, int step = 1) { return {start, start, end, step}; }
CUDA_CALLABLE inline count_t count(int end) { return count(0, end); }
CUDA_CALLABLE inline int iter_next(count_t& r) { r.i += r.step; return r.i - r.step; }
CUDA_CALLABLE inline bool iter_cmp(const count_t& r) { return r.step > 0 ? r.i < r.end : r.i > r.end; }
CUDA_CALLABLE inline count_t iter_reverse(const count_t& r)
    { range_t back = iter_reverse(range(r.start, r.end, r.step)); return count(back.i, back.end, back.step); }
}
#define range_t count_t
#define range count
"""
_loading = threading.RLock()


@dataclass(frozen=True)
class Variant:
    """How rollouts are laid on the hardware. With `lanes` at zero, each kernel has its best."""

    bits: int = 32  # of a floating-point number
    lanes: int = 0  # rollouts that one worker advances together
    stride: int = 0  # rollouts whose copies of one number are adjacent in memory
    cpu_flags: str = "-march=native"
    extended: bool = False  # with the code for joints, sizes, bounces, rolling and wrenches

    @classmethod
    def for_device(cls, device: wp.Device, dtype: type) -> "Variant":
        bits = 64 if dtype is wp.float64 else 32
        return cls(bits, lanes=1, stride=_CUDA_WARP) if device.is_cuda else cls(bits)

    def for_kernel(self, *, backward: bool, with_cost: bool) -> "Variant":
        """A planner's gradients are few, so their blocks are small.

        The size of a batch plays no part, so that changing it compiles nothing.
        """
        if self.lanes:
            return self
        lanes = (8 if with_cost else 16) if backward else 1024 // self.bits
        return replace(self, lanes=lanes, stride=lanes)


@generates_kernels
def compiled(kernel: Callable[..., None], variant: Variant) -> wp.Kernel:
    """A rollout function as a kernel with this layout. Warp compiles it when it is first launched."""
    # Left to itself, LLVM would unroll a short lane loop into scalar code before it could be vectorised.
    hint = '#define VECTORISE _Pragma("clang loop vectorize(assume_safety) unroll(disable) {}")\n'
    shape = "vectorize_width({}) interleave_count({})"
    # Two registers of AVX-512 hold a whole block. As one vector, their masks would be joined and split again.
    wide = hint.format(shape.format(min(variant.lanes, 16), max(variant.lanes // 16, 1)))
    # Elsewhere a pass takes one register of AVX2, or two of NEON. Wider ones spill.
    narrow = hint.format(shape.format(min(variant.lanes, 256 // variant.bits), 1))
    macros = (
        f"#ifdef __AVX512F__\n{wide}#else\n{narrow}#endif\n" if variant.lanes > 1 else "#define VECTORISE\n"
    )
    macros += f"#define LANES {variant.lanes}\n#define STRIDE {variant.stride}\n"
    macros += f"#define EXTENDED {int(variant.extended)}\n{_PLAIN_LOOPS}"
    # LLVM warns of a failed pragma on some loops that it did vectorise; the benchmark reads its remarks.
    flags = f"{variant.cpu_flags} {_ARITHMETIC} {_LEAN} -fno-vectorize -fno-slp-vectorize -Wno-pass-failed"
    # Two modules compile side by side only if their LLVM options are the same.
    flags += "".join(f" {flag}" for flag in re.findall(r"-mllvm[= ]\S+", wp.config.cpu_compiler_flags or ""))
    if _IS_X86:
        flags += " -mprefer-vector-width=512 -mframe-pointer=all"  # or its spills would straddle cache lines
    preambles = wp.ModuleBuildOptions(extra_cpu_preamble=macros, extra_cuda_preamble=macros)
    options = {"enable_backward": False, "cpu_compiler_flags": flags, "extra_build_options": preambles}
    # That of a CPU launch, or Warp would hash the kernel a second time. On a GPU a block stays on one
    # multiprocessor, so the smallest spreads a planner's few hundred rollouts furthest.
    options["block_dim"] = 1 if variant.lanes > 1 else _CUDA_WARP
    with (
        _loading,
        collector_paused(),
    ):  # Warp parses the source here, and two threads cannot be in Python's parser at once
        made = wp.kernel(kernel, module="unique", module_options=options)
    if variant.lanes > 1:
        # No other module has these flags, and precompiling Warp's headers takes longer than reading them.
        made.module.resolved_options[1]["use_precompiled_headers"] = False
    return made


def specialise(name: str, bits: int) -> ModuleType:
    """Import a module of a `kernels` folder, and those that it imports, with `BITS` set."""

    def import_same_precision(target: str, *arguments: Any) -> ModuleType:
        return specialise(target, bits) if ".kernels." in target else __import__(target, *arguments)

    alias = f"{name}_f{bits}"
    with _loading, collector_paused():
        if alias not in sys.modules:
            source = importlib.util.find_spec(name)
            assert source is not None
            spec = importlib.util.spec_from_file_location(alias, source.origin)
            assert spec is not None and spec.loader is not None
            module = sys.modules[alias] = importlib.util.module_from_spec(spec)
            vars(module).update(
                BITS=bits, __builtins__={**vars(builtins), "__import__": import_same_precision}
            )
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[alias]
                raise
        return sys.modules[alias]
