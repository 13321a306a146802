"""Failures against time to goal, for every method as its own caution varies, at an equal budget."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from contenders import Contender, shown, tuned
from pages import Table
from study import DUAL, NOT_RUN, Cell, Study, successes, times_to_goal

from svdro_warp.control.automatic import with_automatic_settings
from svdro_warp.experiment.methods import ORACLE
from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.sweeps.tables import steps_by_use

SCENE, PLANT = "serve", "mujoco"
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
    DUAL: Curve(Contender(DUAL), RISK, (0.1, 0.001)),
    f"{DUAL}, no check": Curve(Contender(DUAL, ("controller.hypotheses", 0)), None, (None,)),
    f"{DUAL}, frozen particles": Curve(Contender(DUAL, _FROZEN), PARTICLES, (47,)),
    "svdro": Curve(tuned("svdro"), PARTICLES, (5, 31)),
    "dro": Curve(tuned("dro"), PARTICLES, (31,)),
    "emppi": Curve(tuned("emppi"), PARTICLES, (31,)),
    "dust": Curve(tuned("dust"), PARTICLES, (31,)),
    "mpc": Curve(Contender("mpc"), "bodies.tray.drive.acceleration", (6, 0.8)),
    ORACLE: Curve(Contender(ORACLE), None, (None,)),
}
NOTE = (
    "A cell is successes / trials, the mean time to goal of the successes, and the mean physics steps of a "
    "plan, of every kind."
)


def cell_at_risk(study: Study, risk: float) -> Cell:
    """The default risk is left unwritten, so that its trials are those of the default settings."""
    is_default = risk == with_automatic_settings(study.scene(SCENE)).controller.accepted_risk
    return Cell(SCENE, DUAL, PLANT, () if is_default else (RISK, risk))


def report(study: Study) -> list[Table]:
    cells = {
        (label, value): cell_at_risk(study, value)
        if caution == RISK
        else _at_equal_budget(study, contender.cell(SCENE, PLANT, (caution, value) if caution else ()))
        for label, (contender, caution, values) in CURVES.items()
        for value in values
    }
    study.run(cells.values())
    results = {point: study.trials(cell) for point, cell in cells.items()}
    rows = [
        {
            "Method": shown(label),
            "Caution": f"`{curve.caution.rpartition('.')[2]}` {value}" if curve.caution else "none",
            f"`{SCENE}`": _outcome(results[label, value]),
        }
        for label, curve in CURVES.items()
        for value in curve.values
    ]
    return [study.table("tradeoff", rows, results.values(), NOTE)]


def _at_equal_budget(study: Study, cell: Cell) -> Cell:
    """The cell with as many candidates as bring its steps nearest to those of the default settings.

    Steps are not in proportion to candidates that race, so short trials on a tuning seed find the number.
    """
    tuning, default = study.on_seeds(BUDGET_SEEDS), Cell(SCENE, DUAL, PLANT)
    tuning.run([default])
    samples, misses = FIRST_GUESS, {FIRST_GUESS: np.inf}
    for _ in range(PROBES):
        change = (*cell.change, SAMPLES, samples, "task.time_limit", PROBE_SECONDS)
        tuning.run([probe := replace(cell, plant="warp", change=change, most=1)])
        if not ((probed := tuning.trials(probe)) and (usual := tuning.trials(default))):
            break
        steps, budget = steps_by_use(probed), steps_by_use(usual).sum()
        misses[samples] = abs(steps.sum() / budget - 1)
        if misses[samples] > CLOSE_ENOUGH:
            samples = max(round(samples * (budget - steps[1:].sum()) / steps[0]), FEWEST_SAMPLES)
    return replace(cell, change=(*cell.change, SAMPLES, min(misses, key=misses.__getitem__)))


def _outcome(trials: Sequence[Summary] | None) -> str:
    if not trials:
        return NOT_RUN
    time = f"{fmean(times):.2f} s, " if (times := times_to_goal(trials)) else ""
    return f"{successes(trials)}, {time}{steps_by_use(trials).sum() / 1000:.0f}k"
