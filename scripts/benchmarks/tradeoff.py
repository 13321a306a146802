"""Failures against time to goal, for every method as its own caution varies, at an equal budget."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from contenders import CONTENDERS, RADIUS, Contender, shown, tuned
from pages import Table
from study import DUAL, NOT_RUN, Cell, Study, successes, times_to_goal

from svdro_warp.control.automatic import with_automatic_settings
from svdro_warp.experiment.methods import ORACLE
from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.sweeps.tables import steps_by_use, wilson_interval
from svdro_warp.export import style

SCENES, PLANT = ("serve", "serve_three"), "mujoco"
RISK, PARTICLES, SAMPLES = "controller.accepted_risk", "controller.particles", "controller.samples"
FEWEST_SAMPLES = 9  # that `dust` can plan with
BUDGET_SEEDS = range(2)
FIRST_GUESS, PROBES, PROBE_SECONDS, CLOSE_ENOUGH = 32, 3, 0.6, 0.05


class Curve(NamedTuple):
    contender: Contender
    caution: str | None
    values: tuple[Any, ...]  # from bold to careful


_FROZEN = ("controller.belief", "frozen", "controller.risk", "worst_case", "controller.hypotheses", 0)
CURVES = {
    DUAL: Curve(Contender(DUAL), RISK, (0.3, 0.1, 0.001)),
    f"{DUAL}, with the gap term": Curve(
        Contender(DUAL, ("controller.stein.gap_weight", 1)), RISK, (0.1, 0.001)
    ),
    f"{DUAL}, no check": Curve(Contender(DUAL, ("controller.hypotheses", 0)), None, (None,)),
    f"{DUAL}, frozen particles": Curve(Contender(DUAL, _FROZEN), PARTICLES, (15, 47)),
    "svdro": Curve(tuned("svdro"), PARTICLES, (5, 31)),
    "dro": Curve(Contender("dro", (*tuned("dro").change, PARTICLES, 31)), RADIUS, (0.02, 3)),
    "emppi": Curve(tuned("emppi"), PARTICLES, (5, 31)),
    "dust": Curve(tuned("dust"), PARTICLES, (5, 31)),
    "mpc": Curve(Contender("mpc"), "bodies.tray.drive.acceleration", (6, 1.2, 0.8)),
    ORACLE: Curve(Contender(ORACLE), None, (None,)),
}
Point = tuple[str, str, Any]  # scene, curve, value
NOTE = (
    "A cell is successes / trials, the mean time to goal of the successes, and the mean physics steps of a "
    "plan, of every kind."
)


def cell_at_risk(study: Study, scene: str, risk: float, contender: Contender = CONTENDERS[DUAL]) -> Cell:
    """The default risk is left unwritten, so that its trials are those of the default settings."""
    is_default = risk == with_automatic_settings(study.scene(scene)).controller.accepted_risk
    return contender.cell(scene, PLANT, () if is_default else (RISK, risk))


def report(study: Study) -> list[Table]:
    cells = _cells(study)
    study.run(cells.values())
    results = {point: trials for point, cell in cells.items() if (trials := study.trials(cell))}
    rows = [
        {
            "Method": shown(label),
            "Caution": f"`{curve.caution.rpartition('.')[2]}` {value}" if curve.caution else "none",
            **{f"`{scene}`": _outcome(results.get((scene, label, value))) for scene in SCENES},
        }
        for label, curve in CURVES.items()
        for value in curve.values
    ]
    figure = study.directory / "tradeoff.png"
    _draw(results, figure)
    return [study.table("tradeoff", rows, results.values(), NOTE, figure)]


def _cells(study: Study) -> dict[Point, Cell]:
    checked, unchecked = {}, {}
    for scene in SCENES:
        for label, (contender, caution, values) in CURVES.items():
            for value in values:
                if caution == RISK:
                    checked[scene, label, value] = cell_at_risk(study, scene, value, contender)
                else:
                    unchecked[scene, label, value] = contender.cell(
                        scene, PLANT, (caution, value) if caution else ()
                    )
    return checked | _at_equal_budgets(study, unchecked)


def _at_equal_budgets(study: Study, cells: Mapping[Point, Cell]) -> dict[Point, Cell]:
    """The cells with as many candidates as bring their steps nearest to those of the default settings.

    Steps are not in proportion to candidates that race, so short trials on a tuning seed find the number.
    """
    tuning, defaults = study.on_seeds(BUDGET_SEEDS), {scene: Cell(scene, DUAL, PLANT) for scene in SCENES}
    tuning.run(defaults.values())
    budgets = {
        scene: steps_by_use(trials[: len(BUDGET_SEEDS)]).sum()
        for scene, cell in defaults.items()
        if len(trials := tuning.trials(cell)) >= len(BUDGET_SEEDS)
    }

    def probe(point: Point, samples: int) -> Cell:
        change = (*cells[point].change, SAMPLES, samples, "task.time_limit", PROBE_SECONDS)
        return replace(cells[point], plant="warp", change=change, most=1)

    guesses = {point: FIRST_GUESS for point, cell in cells.items() if cell.scene in budgets}
    misses: dict[Point, dict[int, float]] = {point: {} for point in guesses}
    for _ in range(PROBES):
        tuning.run(probe(point, samples) for point, samples in guesses.items())
        for point, samples in list(guesses.items()):
            if not (trials := tuning.trials(probe(point, samples))):
                del misses[point], guesses[point]
                continue
            steps, budget = steps_by_use(trials), budgets[cells[point].scene]
            misses[point][samples] = abs(steps.sum() / budget - 1)
            if misses[point][samples] > CLOSE_ENOUGH:
                guesses[point] = max(round(samples * (budget - steps[1:].sum()) / steps[0]), FEWEST_SAMPLES)
    return {
        point: replace(
            cells[point], change=(*cells[point].change, SAMPLES, min(tried, key=tried.__getitem__))
        )
        for point, tried in misses.items()
    }


def _outcome(trials: Sequence[Summary] | None) -> str:
    if not trials:
        return NOT_RUN
    time = f"{fmean(times):.2f} s, " if (times := times_to_goal(trials)) else ""
    return f"{successes(trials)}, {time}{steps_by_use(trials).sum() / 1000:.0f}k"


def _draw(results: Mapping[Point, Sequence[Summary]], path: Path) -> None:
    """A point with no success has no time, and stands in the table alone."""
    looks = list(zip(CURVES, (*style.SERIES, style.INK), "osD^vP<>X*", strict=True))
    with style.figure(path, size=(11.5, 4.4)) as figure:
        for axes, scene in zip(figure.subplots(1, len(SCENES), sharey=True), SCENES, strict=True):
            for label, color, marker in looks:
                points = [results.get((scene, label, value), ()) for value in CURVES[label].values]
                points = [trials for trials in points if times_to_goal(trials)]
                times = [fmean(times_to_goal(trials)) for trials in points]
                failed = [(sum(not trial.success for trial in trials), len(trials)) for trials in points]
                look = {"linewidth": 2.4, "zorder": 3} if label == DUAL else {"linewidth": 1.1}
                rates = [100 * count / total for count, total in failed]
                axes.plot(times, rates, color=color, label=label, marker=marker, markersize=5.5, **look)
                intervals = 100 * np.reshape([wilson_interval(*each) for each in failed], (-1, 2))
                axes.vlines(times, *intervals.T, color=color, alpha=0.22, linewidth=1)
            axes.set(title=scene, xlabel="mean time to goal of the successes (s)", ylim=(-3, 103))
            axes.set_ylabel("trials that fail (%), with 95% intervals")
            axes.label_outer()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
