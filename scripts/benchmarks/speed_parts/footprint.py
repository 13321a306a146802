"""Compile time, start-up and resident memory, each in a new process. Memory is read as Linux gives it.

With `SVDRO_RELEASE` set to a checkout of another version, its README run is timed beside ours.
"""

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
_README_RUN = ("scripts/run_scene.py", "scenes/pusht.yaml")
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
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text("utf-8").splitlines())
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


def checkouts() -> list[Path]:
    """This one, and the one that `SVDRO_RELEASE` names."""
    if not (named := os.environ.get("SVDRO_RELEASE")):
        return [ROOT]
    for file in (*_README_RUN, "svdro_warp/__init__.py"):
        if not Path(named, file).is_file():
            raise SystemExit(
                f"SVDRO_RELEASE: {named} has no {file}. Make one: `git worktree add FOLDER 0403b09`."
            )
    return [ROOT, Path(named).resolve()]


def readme_run(checkout: Path, cache: str) -> tuple[float, int]:
    """The seconds and peak bytes of a checkout's own script, package and scene, with bytecode cached."""
    with tempfile.TemporaryDirectory() as out:
        command = (*(str(checkout / file) for file in _README_RUN), "--out", out)
        settings = {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
        (seconds, peak, status), said = fresh.python(_TIME_COMMAND, *command, cache=cache, settings=settings)
    if status:
        raise RuntimeError(f"The README's run in {checkout} ended with status {status}:\n{said[-2000:]}")
    return seconds, peak


def readme_rows(sides: list[Path], repeats: int) -> Iterator[list[str]]:
    """The checkouts take turns, each with a kernel cache of its own. Warm figures are medians."""
    with tempfile.TemporaryDirectory() as caches:
        cold, *warm = (
            [readme_run(checkout, f"{caches}/{index}") for index, checkout in enumerate(sides)]
            for _ in range(1 + repeats)
        )
    labels = ("`run_scene.py scenes/pusht.yaml`, cold kernel cache", "The same, warm")
    for label, runs in zip(labels, (cold, np.median(warm, axis=0)), strict=True):
        cells = [cell for seconds, peak in runs for cell in (f"{figure(seconds)} s", megabytes(peak))]
        yield [label, *cells, *(f"{runs[0][0] / seconds:.2f}" for seconds, _ in runs[1:])]


def _startup_table(effort: Effort) -> Table:
    sides = checkouts()
    beside = ["The release's time", "Its memory", "Our time over its"] * (len(sides) - 1)
    table = Table("startup", ["In a new process", "Wall time", "Peak memory", *beside])
    table.note = f"Warm is the median of {effort.repeats} runs. Memory is that of the largest process."
    for row in readme_rows(sides, effort.repeats):
        table.add(*row)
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
        yield _startup_table(effort)
    yield _memory_table(effort)
