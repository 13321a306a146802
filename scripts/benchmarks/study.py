"""What the closed-loop benchmarks share: cells of trials that are saved and run once, and their report."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from svdro_warp.experiment.files import ResultsError, write_text
from svdro_warp.experiment.record import Summary
from svdro_warp.experiment.startup import start_warp_quietly
from svdro_warp.experiment.sweep import Sweep, run_sweeps
from svdro_warp.experiment.sweep_store import load_sweep
from svdro_warp.experiment.workers import WorkerError
from svdro_warp.scene import Scene, SceneError, fingerprint, load_scene, suggest
from svdro_warp.scene.extras import MissingExtra

FIRST_SEED, TRIALS = 500, 32
QUICK_SECONDS = 0.25


@dataclass(frozen=True)
class Cell:
    """One method on one scene and plant. `change` is a dotted key and its value; `most` caps the trials."""

    scene: str
    method: str
    plant: str = "warp"
    change: tuple[str, Any] | None = None
    most: int | None = None

    @property
    def variant(self) -> str:
        if self.change is None:
            return "default"
        key, value = self.change
        return f"{key}={'_'.join(map(str, value)) or 'none' if isinstance(value, tuple) else value}".lower()

    def __str__(self) -> str:
        return f"{self.scene}, {self.method}, {self.plant}" + (f", {self.variant}" if self.change else "")


class Study:
    """A folder of trials. A quick study has few and short ones, on seeds that are not reported."""

    def __init__(self, options: argparse.Namespace, name: str, *, quick_trials: int) -> None:
        self.quick: bool = options.quick
        self.directory: Path = options.out or Path("runs", f"{name}-quick" if self.quick else name)
        first = options.first_seed if options.first_seed is not None else 0 if self.quick else FIRST_SEED
        self.seeds = range(first, first + (options.trials or (quick_trials if self.quick else TRIALS)))
        self._overrides = {"task.time_limit": QUICK_SECONDS} if self.quick else {}
        self._workers = {"workers": options.workers, "scheduler": options.scheduler}
        self._scenes: dict[tuple, Scene] = {}

    def scene(self, name: str, change: tuple[str, Any] | None = None) -> Scene:
        if (name, change) not in self._scenes:
            overrides = dict(self._overrides)
            if change is not None:
                overrides[change[0]] = list(change[1]) if isinstance(change[1], tuple) else change[1]
            self._scenes[name, change] = load_scene(name, overrides)
        return self._scenes[name, change]

    def changes_nothing(self, cell: Cell) -> bool:
        return fingerprint(self.scene(cell.scene, cell.change)) == fingerprint(self.scene(cell.scene))

    def run(self, cells: Iterable[Cell]) -> None:
        """Run what the cells lack, in their order, and print a line as each one fills."""
        by_trials = {(self._folder(cell), cell.method): cell for cell in cells}
        cells = list(by_trials.values())
        sweeps = [
            Sweep(self.scene(c.scene, c.change), [c.method], self.seeds[: c.most], self._folder(c), c.plant)
            for c in cells
        ]
        lacking = [len(self.trials(cell)) < len(self.seeds[: cell.most]) for cell in cells]
        ended, successes, started = Counter[int](), Counter[int](), time.monotonic()

        def report(index: int, summary: Summary) -> None:
            ended[index] += 1
            successes[index] += summary.success
            if lacking[index] and ended[index] == len(sweeps[index].seeds):
                progress = f"[{sum(lacking[: index + 1])}/{sum(lacking)}, {time.monotonic() - started:.0f} s]"
                print(f"{progress} {cells[index]}: {successes[index]}/{ended[index]}", file=sys.stderr)

        run_sweeps(sweeps, on_trial=report, **self._workers)

    def trials(self, cell: Cell) -> list[Summary]:
        """Those of the cell that have finished, by seed."""
        seeds = self.seeds[: cell.most]
        return [s for s in load_sweep(self._folder(cell)) if s.method == cell.method and s.seed in seeds]

    def publish(self, name: str, markdown: str) -> None:
        """Print a part's tables, and keep them in `name.md`."""
        write_text(self.directory / f"{name}.md", markdown + "\n")
        print(markdown + "\n", flush=True)

    @property
    def conditions(self) -> str:
        limit = self._overrides.get("task.time_limit")
        seeds = f"Seeds {self.seeds[0]} to {self.seeds[-1]}."
        return seeds + (
            f" Quick mode stops each trial at {limit:g} s: these are not results." if limit else ""
        )

    def _folder(self, cell: Cell) -> Path:
        """A change that changes nothing shares the trials of the unchanged scene."""
        variant = "default" if cell.change is None or self.changes_nothing(cell) else cell.variant
        return self.directory / "sweeps" / cell.scene / cell.plant / variant


def study_parser(description: str | None, parts: Iterable[str]) -> argparse.ArgumentParser:
    names = list(parts)

    def chosen(text: str) -> list[str]:
        wanted = [name.strip() for name in text.split(",")]
        for name in wanted:
            if name not in names:
                raise argparse.ArgumentTypeError(f"'{name}' is not a part. {suggest(name, names)}")
        return list(dict.fromkeys(wanted))

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--quick", action="store_true", help="a few short trials from seed 0, to check that it all runs")
    add("--out", type=Path, metavar="DIR", help="where results go; a rerun resumes (default: under runs/)")
    add("--only", type=chosen, default=names, metavar="PART,...", help=f"of {', '.join(names)}")
    add("--trials", type=at_least(1), metavar="N", help=f"in each cell (default: {TRIALS})")
    add("--first-seed", type=at_least(0), metavar="N", help=f"default: {FIRST_SEED}")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=at_least(1), metavar="N", help="local processes (default: one for each core)")
    where("--scheduler", metavar="ADDRESS", help="run the trials on this Dask cluster")
    return parser


def at_least(lowest: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < lowest:
            raise argparse.ArgumentTypeError(f"expected a whole number from {lowest}; got '{text}'")
        return int(text)

    return whole_number


def run_parts(study: Study, parts: Mapping[str, Callable[[], str]]) -> int:
    """Publish each part as it ends. Returns the exit status."""
    start_warp_quietly()
    print(study.conditions + "\n")
    try:
        for name, part in parts.items():
            study.publish(name, part())
    except (ResultsError, SceneError, WorkerError, MissingExtra, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. The finished trials are saved; the same command resumes.", file=sys.stderr)
        return 130
    print(f"Results are in {study.directory}.", file=sys.stderr)
    return 0


def section(title: str, *paragraphs: str) -> str:
    return "\n\n".join([f"## {title}", *paragraphs])
