"""What the closed-loop benchmarks share: cells of trials that are saved and run once, and their report."""

import argparse
import copy
import hashlib
import itertools
import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, Self

from pages import Table, add_write_option, publish, seed_range

import svdro_warp
from svdro_warp.control import METHODS
from svdro_warp.experiment.methods import ORACLE
from svdro_warp.experiment.results.files import ResultsError, write_text
from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.sweeps.run import run_sweeps
from svdro_warp.experiment.sweeps.store import Sweep
from svdro_warp.experiment.sweeps.workers import WorkerError
from svdro_warp.physics.startup import start_warp_quietly
from svdro_warp.scene import Scene, SceneError, fingerprint, load_scene, shipped_scenes, suggest
from svdro_warp.scene.extras import MissingExtra

FIRST_SEED, TRIALS = 3000, 64
QUICK_SECONDS = 0.25
DUAL = "svdro_dual"
NOT_RUN = "not run"
DECISIVE_CODE = ("scene", "physics", "estimation", "belief", "control", "robot", "experiment")


@dataclass(frozen=True)
class Cell:
    """One method on one scene and plant. `most` caps the trials that are run, and `seed` makes it one.

    `change` is a dotted key and its value, or several such pairs one after another.
    """

    scene: str
    method: str
    plant: str = "warp"
    change: tuple[Any, ...] = ()
    most: int | None = None
    seed: int | None = None

    @property
    def variant(self) -> str:
        return ",".join(
            f"{key}={'_'.join(map(str, value)) or 'none' if isinstance(value, list) else value}".lower()
            for key, value in overrides_of(self.change).items()
        ).replace("controller.", "")

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.scene, self.method, self.plant, self.variant)))


def overrides_of(change: tuple[Any, ...]) -> dict[str, Any]:
    pairs = zip(change[::2], change[1::2], strict=True)
    return {key: list(value) if isinstance(value, tuple) else value for key, value in pairs}


def code_digest() -> str:
    """Of the source that decides a trial. The version alone does not change from commit to commit."""
    digest, package = hashlib.sha256(), Path(svdro_warp.__file__).parent
    for path in sorted(path for folder in DECISIVE_CODE for path in (package / folder).rglob("*.*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


class _OutOfTime(Exception):
    pass


class Study:
    """A folder of trials, which all the scripts share. A quick study has few and short ones, from seed 0."""

    def __init__(self, options: argparse.Namespace, *, quick_trials: int = 1) -> None:
        self.options, self.quick, self._code = options, options.quick, code_digest()
        default = Path("runs", f"benchmarks-{self._code}{'-quick' if self.quick else ''}")
        self.directory: Path = options.out or default
        first = options.first_seed if options.first_seed is not None else 0 if self.quick else FIRST_SEED
        self.seeds = range(first, first + (options.trials or (quick_trials if self.quick else TRIALS)))
        self.overrides = {"task.time_limit": QUICK_SECONDS} if self.quick else {}
        self._deadline = time.monotonic() + 60 * (options.minutes or math.inf)
        self._scenes: dict[tuple, Scene] = {}

    def claim_directory(self) -> None:
        path = self.directory / "code.txt"
        if path.exists() and path.read_text(encoding="utf-8").strip() != self._code:
            raise ResultsError(
                f"{self.directory}: holds trials of other source code, and the results of two engines are "
                "never mixed. Choose another --out, or leave it out."
            )
        write_text(path, self._code + "\n")

    def on_seeds(self, seeds: range) -> Self:
        """The same study on other seeds, such as those for tuning."""
        other = copy.copy(self)
        other.seeds = seeds
        return other

    def scene(self, name: str, change: tuple[Any, ...] = ()) -> Scene:
        if (name, change) not in self._scenes:
            self._scenes[name, change] = load_scene(name, overrides_of(change) | self.overrides)
        return self._scenes[name, change]

    def add_scene(self, name: str, scene: Scene) -> None:
        """For cells whose scene has no file."""
        self._scenes[name, ()] = scene

    def changes_nothing(self, cell: Cell) -> bool:
        return fingerprint(self.scene(cell.scene, cell.change)) == fingerprint(self.scene(cell.scene))

    @property
    def may_run(self) -> bool:
        return not self.options.report and time.monotonic() < self._deadline

    def run(self, cells: Iterable[Cell]) -> None:
        """Run what the chosen cells lack, seed by seed, and print a line as each one fills."""
        scenes, methods = self.options.scenes, self.options.methods
        chosen = [
            c for c in cells if c.scene in (scenes or [c.scene]) and c.method in (methods or [c.method])
        ]
        by_trials = {(self._folder(cell), cell.method): cell for cell in chosen}
        cells = [c for c in by_trials.values() if len(self.trials(c)) < len(self._seeds_of(c))]
        if not (cells and self.may_run):
            return
        sweeps = list(map(self._sweep, cells))
        ended, successes, started = Counter[int](), Counter[int](), time.monotonic()

        def report(index: int, summary: Summary) -> None:
            ended[index] += 1
            successes[index] += summary.success
            if ended[index] == len(sweeps[index].seeds):
                seconds = time.monotonic() - started
                print(f"[{seconds:.0f} s] {cells[index]}: {successes[index]}/{ended[index]}", file=sys.stderr)
            if not self.may_run:
                raise _OutOfTime

        with suppress(_OutOfTime):
            run_sweeps(sweeps, report, workers=self.options.workers, scheduler=self.options.scheduler)

    def trials(self, cell: Cell) -> list[Summary]:
        """All that are saved, from the first seed up to the first gap: none is passed over or chosen."""
        by_seed = {each.seed: each for each in self._sweep(cell).saved() if each.method == cell.method}
        seeds = itertools.count(self._seeds_of(cell).start)
        return [by_seed[seed] for seed in itertools.takewhile(by_seed.__contains__, seeds)]

    def _sweep(self, cell: Cell) -> Sweep:
        scene = self.scene(cell.scene, cell.change)
        return Sweep(scene, [cell.method], self._seeds_of(cell), self._folder(cell), cell.plant)

    def _seeds_of(self, cell: Cell) -> range:
        return self.seeds[: cell.most] if cell.seed is None else range(cell.seed, cell.seed + 1)

    def table(
        self,
        name: str,
        rows: Sequence[Mapping[str, str]],
        samples: Iterable[Sequence[object]],
        note: str = "",
        figure: Path | None = None,
    ) -> Table:
        """`samples` has the trials of each of its cells, whose seeds and number it then states."""
        counts, first = sorted({len(trials) for trials in samples} - {0}), self.seeds[0]
        if not counts:
            return Table.of(name, [], "Not run.")
        if len(counts) == 1:
            stated = f"Trials to a cell: {counts[0]}, on {seed_range(range(first, first + counts[0]))}."
        else:
            stated = f"Trials to a cell: {counts[0]} to {counts[-1]}, on consecutive seeds from {first}."
        warning = f"Quick mode stops each trial at {QUICK_SECONDS:g} s: these are not results."
        return Table.of(name, rows, " ".join(filter(None, [stated, note, self.quick and warning])), figure)

    def _folder(self, cell: Cell) -> Path:
        """A change that changes nothing shares the trials of the unchanged scene."""
        variant = "default" if not cell.change or self.changes_nothing(cell) else cell.variant
        return self.directory / "sweeps" / cell.scene / cell.plant / variant


def times_to_goal(trials: Iterable[Summary]) -> list[float]:
    return [trial.time_to_goal for trial in trials if trial.time_to_goal is not None]


def successes(trials: Sequence[Summary]) -> str:
    return f"{sum(trial.success for trial in trials)}/{len(trials)}"


PLANNING_NOTE = "Plan p99 is on one thread: the median over trials of each trial's 99th percentile."


def planning(trials: Sequence[Summary]) -> str:
    return f"{median(trial.plan_ms_p99 for trial in trials):.1f} ms"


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
    add(
        "--scenes", nargs="+", choices=shipped_scenes(), metavar="SCENE", help="run the trials of these alone"
    )
    add("--methods", nargs="+", choices=[*METHODS, ORACLE], metavar="METHOD", help="and of these alone")
    add("--minutes", type=_above_zero, metavar="T", help="then stop, and tabulate what has finished")
    add("--report", action="store_true", help="run no trial; tabulate what has finished")
    add_write_option(parser)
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


def _above_zero(text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number above 0; got '{text}'")


def run_parts(study: Study, parts: Mapping[str, Callable[[Study], list[Table]]], prefix: str = "") -> int:
    """Publish each part's tables as it ends, and keep them in `prefix + part.md`. Returns the exit status."""
    start_warp_quietly()
    try:
        study.claim_directory()
        for name, part in parts.items():
            sections = []
            for table in part(study):
                publish(table, study.options.write)
                picture = f"\n![]({table.figure.name})\n" if table.figure else ""
                sections.append(f"## {table.name}\n\n{table.markdown()}\n{picture}")
            write_text(study.directory / f"{prefix}{name}.md", "\n".join(sections))
    except (ResultsError, SceneError, WorkerError, MissingExtra, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. The finished trials are saved; the same command resumes.", file=sys.stderr)
        return 130
    print(f"Results are in {study.directory}.", file=sys.stderr)
    return 0
