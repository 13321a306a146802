"""How often, and how quickly, each method reaches the goals of the shipped scenes.

default:    svdro_dual on every scene, on both plants
svdro:      the paper's method on the three main scenes, and placements in tray_continual
ablations:  svdro_dual without its likelihood, gap term, probing or manoeuvres
methods:    every method and the oracle, on one plant

Each trial is saved as it ends and serves every part that needs it.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import fmean, median

from study import Cell, Study, at_least, run_parts, section, study_parser

from svdro_warp.control import METHODS
from svdro_warp.experiment.methods import ORACLE
from svdro_warp.experiment.plant import PLANTS
from svdro_warp.experiment.record import Summary
from svdro_warp.experiment.referee import REACHED, TIME_LIMIT
from svdro_warp.experiment.tables import failure_counts, markdown_table

DUAL = "svdro_dual"
MAIN_SCENES = ("pusht", "tray_cup", "wine_glass")
VARIANTS = ("pusht_wide", "tray_wide", "pusht_anywhere", "pusht_camera", "tray_camera")
ABLATED_SCENES = ("pusht_wide", "tray_wide", "pusht_anywhere", "tray_cup")
ABLATIONS = {
    "no likelihood": ("controller.stein.likelihood", False),
    "no gap term": ("controller.stein.gap_weight", 0),
    "no probing": ("controller.stein.probe", False),
    "no manoeuvres": ("controller.servo.manoeuvres", ()),
}
OUTCOME_NOTE = "A cell is successes / trials, and the mean time to goal of the successes."
PLANNING_NOTE = "Plan p99 is on one thread: the median over trials of each trial's 99th percentile."


def outcome(trials: list[Summary]) -> str:
    times = [trial.time_to_goal for trial in trials if trial.time_to_goal is not None]
    return f"{len(times)}/{len(trials)}" + (f", {fmean(times):.1f} s" if times else "")


def planning(trials: list[Summary]) -> str:
    return f"{median(trial.plan_ms_p99 for trial in trials):.1f} ms"


def placements(trials: list[Summary]) -> str:
    reached, attempted = sum(t.goals_reached for t in trials), sum(t.goals_attempted for t in trials)
    return f"{reached}/{attempted}" + (f" ({100 * reached / attempted:.1f}%)" if attempted else "")


def placement_time(trials: list[Summary]) -> str:
    reached = sum(trial.goals_reached for trial in trials)
    return f"{sum(trial.duration for trial in trials) / reached:.1f} s" if reached else "-"


def full_runs(trials: list[Summary]) -> str:
    return f"{sum(trial.outcome in (REACHED, TIME_LIMIT) for trial in trials)}/{len(trials)}"


Entry = (
    tuple[Callable[[list[Summary]], str], Cell] | None
)  # what to say of which trials; None: not applicable


@dataclass(frozen=True)
class Table:
    """Entries by row label and column heading, which say both what to run and what to print."""

    title: str
    corner: str
    rows: dict[str, dict[str, Entry]]
    note: str

    @property
    def cells(self) -> list[Cell]:
        return [entry[1] for row in self.rows.values() for entry in row.values() if entry]

    def markdown(self, study: Study) -> str:
        def text(entry: Entry) -> str:
            if entry is None:
                return "n/a"
            trials = study.trials(entry[1])
            return entry[0](trials) if trials else "not run"

        rows = [
            {self.corner: f"`{label}`", **{heading: text(entry) for heading, entry in row.items()}}
            for label, row in self.rows.items()
        ]
        return section(self.title, markdown_table(rows), self.note)


def default_tables(study: Study, options: argparse.Namespace) -> list[Table]:
    rows: dict[str, dict[str, Entry]] = {
        scene: {
            **{plant: (outcome, Cell(scene, DUAL, plant)) for plant in PLANTS},
            "Plan p99": (planning, Cell(scene, DUAL)),
            **{f"Failures, {plant}": (failure_counts, Cell(scene, DUAL, plant)) for plant in PLANTS},
        }
        for scene in (*MAIN_SCENES, *VARIANTS, "scoop")
    }
    return [Table("svdro_dual on both plants", "Scene", rows, f"{OUTCOME_NOTE} {PLANNING_NOTE}")]


def svdro_tables(study: Study, options: argparse.Namespace) -> list[Table]:
    def row(cell: Cell, columns: dict[str, Callable[[list[Summary]], str]]) -> dict[str, Entry]:
        return {heading: (describe, cell) for heading, describe in columns.items()}

    single = {"warp": outcome, "Plan p99": planning, "Failures": failure_counts}
    repeated = {
        "Placements": placements,
        "Time per placement": placement_time,
        "Runs with no failure": full_runs,
        "Plan p99": planning,
    }
    scenes = {scene: row(Cell(scene, "svdro"), single) for scene in MAIN_SCENES}
    methods = {m: row(Cell("tray_continual", m, most=options.continual), repeated) for m in ("svdro", DUAL)}
    note = "Placements are goals reached / attempted. A failure, such as a fallen cup, ends its run."
    return [
        Table("svdro", "Scene", scenes, f"{OUTCOME_NOTE} {PLANNING_NOTE}"),
        Table("tray_continual", "Method", methods, note),
    ]


def ablation_tables(study: Study, options: argparse.Namespace) -> list[Table]:
    def ablated(cell: Cell) -> Entry:
        return None if study.changes_nothing(cell) else (outcome, cell)

    rows: dict[str, dict[str, Entry]] = {
        scene: {
            DUAL: (outcome, Cell(scene, DUAL)),
            **{name: ablated(Cell(scene, DUAL, change=change)) for name, change in ABLATIONS.items()},
        }
        for scene in ABLATED_SCENES
    }
    return [Table("Ablations of svdro_dual, on the warp plant", "Scene", rows, OUTCOME_NOTE)]


def method_tables(study: Study, options: argparse.Namespace) -> list[Table]:
    def rows(describe: Callable[[list[Summary]], str]) -> dict[str, dict[str, Entry]]:
        return {
            scene: {method: (describe, Cell(scene, method, options.plant)) for method in (*METHODS, ORACLE)}
            for scene in (*MAIN_SCENES, *VARIANTS)
        }

    return [
        Table(f"Every method, on the {options.plant} plant", "Scene", rows(outcome), OUTCOME_NOTE),
        Table("Plan p99 of every method", "Scene", rows(planning), PLANNING_NOTE),
    ]


PARTS = {
    "default": default_tables,
    "svdro": svdro_tables,
    "ablations": ablation_tables,
    "methods": method_tables,
}


def main() -> int:
    parser = study_parser(__doc__, PARTS)
    add = parser.add_argument
    add("--plant", choices=PLANTS, default="warp", help="of the methods part (default: warp)")
    add("--continual", type=at_least(0), metavar="N", help="at most this many 210 s trials for each method")
    add("--report", action="store_true", help="run nothing; print the tables of what has finished")
    options = parser.parse_args()
    study = Study(options, "success", quick_trials=1)

    def part(name: str) -> str:
        tables = PARTS[name](study, options)
        if not options.report:
            study.run(cell for table in tables for cell in table.cells)
        return "\n\n".join(table.markdown(study) for table in tables)

    files = {name: name if name != "methods" else f"methods-{options.plant}" for name in PARTS}
    parts = {files[name]: partial(part, name) for name in options.only}
    return run_parts(study, parts)


if __name__ == "__main__":
    sys.exit(main())
