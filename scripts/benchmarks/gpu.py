"""Check rollouts, gradients and closed loops on a GPU against the CPU, and time them on both.

Without a GPU, it compiles every kernel for CUDA and runs none. It needs the `mujoco` extra.
Exit status: 0 all agreed (or, without a GPU, compiled), 1 not, 2 bad input.
"""

import argparse
import sys
from pathlib import Path

import warp as wp
from gpu_parts import agreement, compiling, timing
from pages import Table, add_write_option, publish
from speed_parts.measure import QUICK, Effort, milliseconds, times

from svdro_warp.physics.device_scene import find_device
from svdro_warp.physics.startup import start_warp_quietly
from svdro_warp.physics.threads import thread_count

CLOSED_LOOPS = ("pusht", "tray_cup", "arm_tray")
SIZES = (300, 4096, 32768)  # the paper's cycle has 300 rollouts


def compile_only() -> int:
    if not compiling.can_compile():
        print("NOTHING WAS RUN OR COMPILED: there is no GPU, and this build of Warp has no CUDA compiler.")
        return 1
    print("There is no GPU. Compiling for one instead, which takes some minutes the first time.", flush=True)
    modules = {module: f"rollouts, {name}" for name, module in compiling.rollout_modules().items()}
    modules |= compiling.other_modules()
    for module, name in modules.items():
        print(f"  {name}: {compiling.cubin_of(module).stat().st_size:,} bytes", flush=True)
    print(
        f"{len(modules)} modules compile for sm_{compiling.ARCHITECTURE}. NOTHING WAS RUN, checked or timed."
    )
    return 0


def check_and_time(device: wp.Device, effort: Effort, destination: Path | None) -> int:
    checks = [check for name in effort.scenes for check in agreement.open_loop_checks(name, device.alias)]
    loops = [
        agreement.closed_loops(name, device.alias) for name in CLOSED_LOOPS[: 1 if effort.quick else None]
    ]
    checks += [agreement.closed_loop_check(*both) for both in loops]
    note = f"`{device.alias}` is {device.name}. The CPU has {thread_count()} threads."
    table = Table("gpu-checks", ["Against the CPU", "Found", "Limit", ""], note=note)
    for check in checks:
        table.add(
            check.name, f"{check.difference:.2g}", f"{check.limit:g}", "ok" if check.passed else "FAILED"
        )
    publish(table, destination)

    seconds = {
        f"`{name}`: {size:,} {work} of {timing.STEPS} steps": both
        for name in effort.scenes
        for size in SIZES[: 1 if effort.quick else None]
        for work, both in timing.batch_seconds(name, size, device.alias, effort).items()
    }
    for both in loops:
        seconds[f"`{both[0].scene}`: the median plan"] = [trial.plan_ms_median / 1e3 for trial in both]
    table = Table("gpu-times", ["Work", "CPU", f"`{device.alias}`", "Speed-up"], note=note)
    for work, (cpu, other) in seconds.items():
        table.add(work, milliseconds(cpu), milliseconds(other), times(cpu / other))
    publish(table, destination)

    failed = sum(not check.passed for check in checks)
    print(f"{failed} of {len(checks)} checks FAILED." if failed else f"All {len(checks)} checks passed.")
    if device.is_cpu:
        print("NOTHING WAS RUN ON A GPU: the CPU was compared with itself.")
    return int(failed > 0)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", help="by default the first GPU; cpu tries this script itself")
    parser.add_argument("--quick", action="store_true", help="one scene and one size, timed once")
    add_write_option(parser)
    options = parser.parse_args(arguments)
    start_warp_quietly()
    if options.device is None and not wp.is_cuda_available():
        return compile_only()
    try:
        device = find_device(options.device or "cuda:0")
    except ValueError as error:
        parser.error(f"--{error}")
    return check_and_time(device, QUICK if options.quick else Effort(), options.write)


if __name__ == "__main__":
    sys.exit(main())
