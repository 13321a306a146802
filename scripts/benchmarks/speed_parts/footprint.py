"""Compile time, start-up and resident memory, each in a new process. Memory is read as Linux gives it."""

import os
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


def resident_over_trial(seconds: float) -> tuple[list[tuple[float, int, int]], int]:
    """Time, goals reached and resident bytes after each window; and the bytes of the trial's record."""
    samples = []

    def note(progress: Progress) -> None:
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        samples.append((progress.time, progress.goals_reached, pages * os.sysconf("SC_PAGE_SIZE")))

    record = run_trial(stopping_at(load_scene("tray_continual"), seconds), on_window=note)
    return samples, sum(array.nbytes for array in vars(record.trajectory).values())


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
    (samples, recorded), _ = fresh.call(resident_over_trial, effort.trial if effort.quick else np.inf)
    table = Table("memory", ["`tray_continual`, at", "Placements", "Resident memory", "Of which its record"])
    for share in (0.1, 0.25, 0.5, 0.75, 1.0):
        time, goals, resident = samples[round(share * (len(samples) - 1))]
        table.add(f"{time:.3g} s", str(goals), megabytes(resident), megabytes(share * recorded))
    return table


def tables(effort: Effort) -> Iterator[Table]:
    if not effort.quick:  # compiling is never quick
        yield _startup_table()
    yield _memory_table(effort)
