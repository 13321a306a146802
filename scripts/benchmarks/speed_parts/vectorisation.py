"""Whether the lane loops are vectorised: as LLVM reports it, and as each scene's speed shows it."""

import platform
import re
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import warp as wp

from svdro_warp.control.costs import CostModel
from svdro_warp.physics import Simulator
from svdro_warp.physics.threads import thread_count
from svdro_warp.physics.variant import Variant, compiled

from . import fresh
from .hardware import cpu_fact
from .measure import Effort, Table, nanoseconds, race, threads, times
from .workloads import SCALAR, problems_of, scene_with, shipped_run

# Warp hands these to Clang's front end, which has no `-march` but `native`.
X86_TARGETS = {"AVX-512": "-target-cpu x86-64-v4", "AVX2": "-target-cpu x86-64-v3"}
_REMARKS = "-Rpass=loop-vectorize -Rpass-missed=loop-vectorize"


def compile_with_remarks(name: str, direction: str, lanes: int, flags: str) -> list[int]:
    """Compiles a planner's kernel, to remarks on standard error; returns the lines of its lane loops."""
    function = getattr(CostModel(Simulator(scene_with(name))).fused, direction)
    kernel = compiled(function, Variant(lanes=lanes, stride=lanes, cpu_flags=f"{flags} {_REMARKS}"))
    with tempfile.TemporaryDirectory() as folder:
        wp.compile_aot_module(kernel.module, device="cpu", module_dir=Path(folder, "module"))
        (source,) = Path(folder).rglob("*.cpp")
        lines = source.read_text("utf-8").splitlines()
    return [number for number, line in enumerate(lines, start=1) if "VECTORISE for" in line]


def count_loops(remarks: str, lane_loops: list[int]) -> tuple[int, int]:
    """How many lane loops were vectorised, and how many refused. Those that no code calls get no remark."""

    def lines_with(remark: str) -> set[int]:
        return {int(line) for line in re.findall(rf"\.cpp:(\d+):\d+: remark: {remark}", remarks)} & {
            *lane_loops
        }

    refused = lines_with("loop not vectorized")
    return len(lines_with("vectorized loop") - refused), len(refused)


def _remarks_table(effort: Effort) -> Table:
    name = effort.scenes[0]
    kernels = {
        "forward": Variant().for_kernel(backward=False, with_cost=True).lanes,
        "gradient": Variant().for_kernel(backward=True, with_cost=True).lanes,
    }
    targets = (
        X86_TARGETS if platform.machine().lower() in ("x86_64", "amd64") else {"native": "-march=native"}
    )
    cases = [(kernel, target) for kernel in kernels for target in targets]

    def examine(case: tuple[str, str]) -> tuple[int, int]:
        loops, remarks = fresh.call(compile_with_remarks, name, case[0], kernels[case[0]], targets[case[1]])
        return count_loops(remarks, loops)

    table = Table("remarks", ["Kernel", "Lanes", "Instructions", "Lane loops vectorised", "Left scalar"])
    with ThreadPoolExecutor(thread_count()) as pool:
        for (kernel, target), counts in zip(cases, pool.map(examine, cases), strict=True):
            table.add(kernel, str(kernels[kernel]), target, *map(str, counts))
    return table


def _speed_table(effort: Effort) -> Table:
    variants = {"Native": Variant()}
    if "avx2" in cpu_fact("flags") and not effort.quick:
        variants["AVX2 alone"] = Variant(cpu_flags=X86_TARGETS["AVX2"])
    table = Table("lanes", ["Scene", "Scalar, a step", *variants])
    brief = replace(effort, repeats=min(effort.repeats, 3), burst=effort.burst / 3)
    for name in effort.scenes:
        (problem,) = problems_of(shipped_run(name, effort), 1)
        with threads(1):
            scalar, *lanes = race(brief, *(problem.batch(v).forward for v in (SCALAR, *variants.values())))
        steps = problem.size * problem.steps
        cells = [f"{nanoseconds(seconds / steps)}, {times(scalar / seconds)}" for seconds in lanes]
        table.add(f"`{name}`", nanoseconds(scalar / steps), *cells)
    return table


def tables(effort: Effort) -> Iterator[Table]:
    if not effort.quick:  # compiling is never quick
        yield _remarks_table(effort)
    yield _speed_table(effort)
