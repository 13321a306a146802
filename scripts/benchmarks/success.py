"""How often, and how quickly, each method reaches the goals of the shipped scenes.

default:    svdro_dual on every force-driven scene, on both plants
arms:       the tray scenes on an FR3 and a UR5 in MuJoCo, and Push-T with a late camera
continual:  placements in runs of 210 s, in MuJoCo
svdro:      the paper's method on the three main scenes, and placements in tray_continual
ablations:  svdro_dual with the gap term, and without its likelihood, probing or manoeuvres
methods:    every method, as published and tuned, and the oracle, on one plant
tuning:     each baseline at three values of its setting, on the tuning seeds 0 to 3

Each trial is saved as it ends and serves every table that needs it.
"""

import sys
from collections.abc import Callable, Mapping
from statistics import fmean, median

from contenders import CONTENDERS, TUNINGS, shown, tuned
from pages import Table
from study import (
    DUAL,
    NOT_RUN,
    PLANNING_NOTE,
    Cell,
    Study,
    at_least,
    planning,
    run_parts,
    study_parser,
    successes,
    times_to_goal,
)

from svdro_warp.experiment.plants.protocol import PLANTS
from svdro_warp.experiment.referee import REACHED, TIME_LIMIT
from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.sweeps.tables import STEP_USES, failure_counts, step_counts

MAIN_SCENES = ("pusht", "tray_cup", "wine_glass")
VARIANTS = ("pusht_wide", "tray_wide", "pusht_anywhere", "pusht_camera", "tray_camera")
ABLATED_SCENES = ("pusht_wide", "tray_wide", "pusht_anywhere", "tray_cup")
ABLATIONS = {
    "with the gap term": ("controller.stein.gap_weight", 1),
    "no likelihood": ("controller.stein.likelihood", False),
    "no probing": ("controller.stein.probe", False),
    "no manoeuvres": ("controller.servo.manoeuvres", ()),
}
TUNING_SCENES = ("pusht_wide", "tray_cup", "tray_wide", "paper/pusht", "paper/tray")
TUNING_SEEDS, TUNING_LIMIT = range(4), 12  # s
OUTCOME_NOTE = "A cell is successes / trials, the mean time to goal of the successes, and any failures."
PLACEMENT_NOTE = "Placements are goals reached / attempted. A failure, such as a fallen cup, ends its run."

Describe = Callable[[list[Summary]], str]
Entry = tuple[Describe, Cell] | None  # what to say of which trials; None: not applicable


def outcome(trials: list[Summary]) -> str:
    times = times_to_goal(trials)
    text = successes(trials) + (f", {fmean(times):.1f} s" if times else "")
    return text if len(times) == len(trials) else f"{text}; **{failure_counts(trials)}**"


def median_time(trials: list[Summary]) -> str:
    return f"{median(times):.2f} s" if (times := times_to_goal(trials)) else "-"


def placements(trials: list[Summary]) -> str:
    reached, attempted = sum(t.goals_reached for t in trials), sum(t.goals_attempted for t in trials)
    return f"{reached}/{attempted}" + (f" ({reached / attempted:.2%})" if attempted else "")


def placement_time(trials: list[Summary]) -> str:
    reached = sum(trial.goals_reached for trial in trials)
    return f"{sum(trial.duration for trial in trials) / reached:.1f} s" if reached else "-"


def full_runs(trials: list[Summary]) -> str:
    cut_short = [trial for trial in trials if trial.outcome not in (REACHED, TIME_LIMIT)]
    count = f"{len(trials) - len(cut_short)}/{len(trials)}"
    return f"{count}; **{failure_counts(cut_short)}**" if cut_short else count


REPEATED = {"Placements": placements, "Time per placement": placement_time, "Runs with no failure": full_runs}


def tabulate(
    study: Study, name: str, corner: str, entries: Mapping[str, Mapping[str, Entry]], note: str
) -> Table:
    """Entries by row and column say what to run and what to print. An empty row or column is left out."""
    cells = list(dict.fromkeys(entry[1] for row in entries.values() for entry in row.values() if entry))
    study.run(cells)
    trials = {cell: study.trials(cell) for cell in cells}

    def has_trials(entry: Entry) -> bool:
        return entry is not None and bool(trials[entry[1]])

    def text(entry: Entry) -> str:
        return "n/a" if entry is None else entry[0](trials[entry[1]]) if has_trials(entry) else NOT_RUN

    measured = {heading for row in entries.values() for heading, entry in row.items() if has_trials(entry)}
    rows = [
        {corner: shown(label), **{heading: text(e) for heading, e in row.items() if heading in measured}}
        for label, row in entries.items()
        if any(map(has_trials, row.values()))
    ]
    return study.table(name, rows, trials.values(), note)


def row(cell: Cell, columns: Mapping[str, Describe]) -> dict[str, Entry]:
    return {heading: (describe, cell) for heading, describe in columns.items()}


def default_tables(study: Study) -> list[Table]:
    rows: dict[str, dict[str, Entry]] = {
        scene: {f"`{plant}` plant": (outcome, Cell(scene, DUAL, plant)) for plant in PLANTS}
        for scene in (*MAIN_SCENES, *VARIANTS, "scoop")
    }
    return [tabulate(study, "force-driven", "Scene", rows, OUTCOME_NOTE)]


def arm_tables(study: Study) -> list[Table]:
    columns = {"Successes": outcome, "Median time": median_time, "Plan p99": planning}
    scenes = ("arm_tray", "arm_wine_glass", "arms/ur5_tray", "pusht_late")
    rows = {scene: row(Cell(scene, DUAL, "mujoco"), columns) for scene in scenes}
    return [tabulate(study, "arms", "Scene", rows, f"{OUTCOME_NOTE} {PLANNING_NOTE}")]


def continual_tables(study: Study) -> list[Table]:
    scenes, most = ("arm_continual", "tray_continual"), study.options.continual
    rows = {scene: row(Cell(scene, DUAL, "mujoco", most=most), REPEATED) for scene in scenes}
    return [tabulate(study, "continual", "Scene", rows, PLACEMENT_NOTE)]


def svdro_tables(study: Study) -> list[Table]:
    scenes = {s: row(Cell(s, "svdro"), {"Successes": outcome, "Plan p99": planning}) for s in MAIN_SCENES}
    most = study.options.continual
    methods = {m: row(Cell("tray_continual", m, most=most), REPEATED) for m in ("svdro", DUAL)}
    return [
        tabulate(study, "svdro", "Scene", scenes, f"{OUTCOME_NOTE} {PLANNING_NOTE}"),
        tabulate(study, "svdro-continual", "Method", methods, PLACEMENT_NOTE),
    ]


def ablation_tables(study: Study) -> list[Table]:
    def ablated(cell: Cell) -> Entry:
        return None if study.changes_nothing(cell) else (outcome, cell)

    rows: dict[str, dict[str, Entry]] = {
        scene: {
            f"`{DUAL}`": (outcome, Cell(scene, DUAL)),
            **{name: ablated(Cell(scene, DUAL, change=change)) for name, change in ABLATIONS.items()},
        }
        for scene in ABLATED_SCENES
    }
    return [tabulate(study, "ablations", "Scene", rows, OUTCOME_NOTE)]


def method_tables(study: Study) -> list[Table]:
    plant = study.options.plant
    outcomes: dict[str, dict[str, Entry]] = {
        label: {f"`{scene}`": (outcome, each.cell(scene, plant)) for scene in (*MAIN_SCENES, *VARIANTS)}
        for label, each in CONTENDERS.items()
    }
    costs = {
        label: row(
            each.cell("tray_cup", plant), {f"Steps per plan: {STEP_USES}": step_counts, "Plan p99": planning}
        )
        for label, each in CONTENDERS.items()
    }
    return [
        tabulate(study, f"methods-{plant}", "Method", outcomes, OUTCOME_NOTE),
        tabulate(study, f"budgets-{plant}", "Method, on `tray_cup`", costs, PLANNING_NOTE),
    ]


def tuning_tables(study: Study) -> list[Table]:
    study = study.on_seeds(TUNING_SEEDS[: len(study.seeds)])
    cells = {
        (method, value): [
            tuned(method, value).cell(scene, more=("task.time_limit", TUNING_LIMIT))
            for scene in TUNING_SCENES
        ]
        for method, tuning in TUNINGS.items()
        for value in tuning.values
    }
    study.run(cell for group in cells.values() for cell in group)
    results = {key: [study.trials(cell) for cell in group] for key, group in cells.items()}
    rows = [
        {
            "Method": f"`{method}`",
            "Setting": f"`{TUNINGS[method].key.removeprefix('controller.')}` {value:g}",
            **{f"`{s}`": successes(trials) for s, trials in zip(TUNING_SCENES, groups, strict=True)},
            "All": outcome([trial for trials in groups for trial in trials]),
        }
        for (method, value), groups in results.items()
    ]
    note = (
        f"Trials stop at {TUNING_LIMIT} s. The best setting has the most successes, and then the least time."
    )
    return [study.table("tuning", rows, (trials for groups in results.values() for trials in groups), note)]


PARTS = {
    "default": default_tables,
    "arms": arm_tables,
    "continual": continual_tables,
    "svdro": svdro_tables,
    "ablations": ablation_tables,
    "methods": method_tables,
    "tuning": tuning_tables,
}


def main() -> int:
    parser = study_parser(__doc__, PARTS)
    add = parser.add_argument
    add("--plant", choices=PLANTS, default="warp", help="of the methods part (default: warp)")
    add("--continual", type=at_least(0), metavar="N", help="at most this many 210 s trials in a cell")
    options = parser.parse_args()
    files = {name: name if name != "methods" else f"methods-{options.plant}" for name in PARTS}
    return run_parts(Study(options), {files[name]: PARTS[name] for name in options.only})


if __name__ == "__main__":
    sys.exit(main())
