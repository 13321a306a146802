"""Compile time, start-up and resident memory, each in a new process. Memory is read as Linux gives it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from svdro_warp.experiment.trial import Progress, run_trial
from svdro_warp.scene import load_scene

from . import fresh
from .measure import Effort, Table, figure, megabytes, seconds_of
from .scaling import boxes, coasting
from .workloads import stopping_at

ROOT = Path(__file__).parents[3]
# A child's peak memory starts from its parent's size, so a small parent stands in between.
_TIME_COMMAND = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.run([sys.executable, *sys.argv[1:]], stdout=sys.stderr).returncode
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
print(json.dumps([time.perf_counter() - started, peak, status]))
"""


def first_calls() -> list[float]:
    """The seconds of the first rollout of ten free boxes, and of its first gradient."""
    batch = coasting(boxes(10), 16).batch(keep_every=1)
    return [seconds_of(batch.forward), seconds_of(lambda: batch.backward(batch.states))]


def _resident_and_peak() -> list[int]:
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return [1024 * int(status[key].split()[0]) for key in ("VmRSS", "VmHWM")]


def resident_over_trial(seconds: float) -> list[tuple[str, int, int, int]]:
    """The moment, the goals reached, and the resident and peak bytes: during a trial, and after it."""
    samples, shares = [], [0.1, 0.25, 0.5, 0.75, 1.0]

    def note(progress: Progress) -> None:
        while shares and progress.time >= shares[0] * progress.time_limit - 1e-9:
            del shares[0]
            samples.append((f"{progress.time:.3g} s", progress.goals_reached, *_resident_and_peak()))

    record = run_trial(stopping_at(load_scene("tray_continual"), seconds), on_window=note)
    size = megabytes(sum(array.nbytes for array in vars(record.trajectory).values()))
    end = f"The end, with its record of {size} read back"
    return [*samples, (end, record.summary.goals_reached, *_resident_and_peak())]


def _run_scene(cache: str) -> list[str]:
    with tempfile.TemporaryDirectory() as out:
        command = (str(ROOT / "scripts/run_scene.py"), str(ROOT / "scenes/pusht.yaml"), "--out", out)
        (seconds, peak, status), _ = fresh.python(_TIME_COMMAND, *command, cache=cache)
    return [f"{figure(seconds)} s" + f" (exit status {status})" * (status != 0), megabytes(peak)]


def _startup_table() -> Table:
    table = Table("startup", ["In a new process", "Wall time", "Peak memory"])
    with tempfile.TemporaryDirectory() as cache:
        table.add("`run_scene.py scenes/pusht.yaml`, cold kernel cache", *_run_scene(cache))
        table.add("The same, warm", *_run_scene(cache))
    with tempfile.TemporaryDirectory() as cache:
        (forward, backward), _ = fresh.call(first_calls, cache=cache)
    table.add("First rollout of 10 free bodies, cold", f"{figure(forward)} s")
    table.add("Its first gradient, cold", f"{figure(backward)} s")
    return table


def _memory_table(effort: Effort) -> Table:
    samples, _ = fresh.call(resident_over_trial, effort.trial if effort.quick else np.inf)
    table = Table("memory", ["`tray_continual`, at", "Placements", "Resident memory", "Peak so far"])
    for moment, goals, resident, peak in samples:
        table.add(moment, str(goals), megabytes(resident), megabytes(peak))
    return table


def tables(effort: Effort) -> Iterator[Table]:
    if not effort.quick:  # compiling is never quick
        yield _startup_table()
    yield _memory_table(effort)
