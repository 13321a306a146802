"""Check rollouts, gradients, torch and closed loops on a GPU against the CPU, and time them on both.

Without a GPU, it compiles every kernel for CUDA and runs none. It needs no extra: torch is checked, and
MuJoCo Warp is timed, where they are installed. Timings that would start after 7 minutes are left out.
Exit status: 0 all agreed (or, without a GPU, compiled), 1 not, 2 bad input.
"""

import argparse
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import warp as wp
from gpu_parts import agreement, compiling, timing
from pages import Table, add_write_option, publish
from speed_parts.measure import QUICK, Effort, excuse, milliseconds, times

from svdro_warp.physics.device_scene import find_device
from svdro_warp.physics.startup import start_warp_quietly
from svdro_warp.physics.threads import thread_count

CLOSED_LOOPS = ("pusht", "arm_pusht", "arm_tray")  # forces, pushing strokes, and a driven carry
SIZES = (300, 4096, 32768)  # the paper's cycle has 300 rollouts
PEER_SIZE = 4096
SECONDS_TO_START = 7 * 60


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


def times_table(device: str, effort: Effort, deadline: float, loops: list, note: str) -> Table:
    head = ["Work", "CPU", f"`{device}`", "Speed-up", "MuJoCo Warp on it", "Ours over it"]
    table = Table("gpu-times", head, note=note)

    def add(work: str, cpu: float, ours: float, *peer: str) -> None:
        table.add(work, milliseconds(cpu), milliseconds(ours), times(cpu / ours), *peer)

    def beside_the_peer(name: str, size: int, ours: float) -> tuple[str, ...]:
        if not find_spec("mujoco_warp"):
            return ("not installed",)
        try:
            theirs = timing.peer_seconds(name, size, device, effort)
        except Exception as error:
            return (excuse(error, "mujoco-warp"),)
        return milliseconds(theirs), times(theirs / ours)

    for both in loops:
        add(f"`{both[0].scene}`: the median plan", *(trial.plan_ms_median / 1e3 for trial in both))
    for size in SIZES[: 1 if effort.quick else None]:
        for name in effort.scenes:
            if time.monotonic() > deadline:
                table.add(
                    f"`{name}`: {size:,} rollouts", "out of time; run it again, with the kernels cached"
                )
                continue
            for work, (cpu, ours) in timing.batch_seconds(name, size, device, effort).items():
                compared = work == "rollouts" and name == "pusht" and (effort.quick or size == PEER_SIZE)
                peer = beside_the_peer(name, size, ours) if compared else ()
                add(f"`{name}`: {size:,} {work} of {timing.STEPS} steps", cpu, ours, *peer)
    return table


def check_and_time(device: wp.Device, effort: Effort, destination: Path | None) -> int:
    deadline = time.monotonic() + SECONDS_TO_START
    if device.is_cuda:
        print("Compiling, which takes some minutes the first time.", flush=True)
        wp.force_load(device, list(compiling.rollout_modules().values()), max_workers=thread_count())
    scenes = (*effort.scenes, agreement.MESHES, agreement.JOINTS)
    checks = [check for name in scenes for check in agreement.open_loop_checks(name, device.alias)]
    checks += agreement.torch_checks(device.alias)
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
    publish(times_table(device.alias, effort, deadline, loops, note), destination)

    failed = sum(not check.passed for check in checks)
    print(f"{failed} of {len(checks)} checks FAILED." if failed else f"All {len(checks)} checks passed.")
    if device.is_cpu:
        print("NOTHING WAS RUN ON A GPU: the CPU was compared with itself.")
    return int(failed > 0)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", help="by default the first GPU; cpu tries this script itself")
    parser.add_argument("--quick", action="store_true", help="fewer scenes and one size, timed once")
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
