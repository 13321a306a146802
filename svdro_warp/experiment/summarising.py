"""From a trial's referee and plans to its `Summary`, be the trial simulated or on a robot."""

from array import array
from collections import Counter
from collections.abc import Mapping

import numpy as np

from svdro_warp.experiment.referee import INTERRUPTED, Referee
from svdro_warp.experiment.results.record import Summary
from svdro_warp.scene import Scene


class PlanLog:
    """What each plan took, and the chance of failure that it was given: NaN if none was estimated."""

    def __init__(self) -> None:
        self.seconds, self.failure_chances = array("d"), array("d")  # all that grows with a trial
        self._steps = Counter[str]()

    def add(self, seconds: float, failure_chance: float | None, steps_by_use: Mapping[str, int]) -> None:
        self.seconds.append(seconds)
        self.failure_chances.append(np.nan if failure_chance is None else failure_chance)
        self._steps.update(steps_by_use)

    def mean_steps(self, *uses: str) -> int:
        return round(sum(self._steps[use] for use in uses) / max(len(self.seconds), 1))


def seconds_in(steps: int, scene: Scene) -> float:
    return round(int(steps) * scene.dt, 9)


def summarise(
    scene: Scene,
    referee: Referee,
    plans: PlanLog,
    *,
    plant: str,
    seed: int,
    stopped_by: str | None = None,
) -> Summary:
    """`stopped_by` overrules the referee."""
    success = bool(referee.succeeded[0]) and stopped_by is None
    median, p99 = 1e3 * np.percentile(plans.seconds or [0.0], [50, 99])
    return Summary(
        scene=scene.name,
        method=scene.controller.method,
        plant=plant,
        seed=int(seed),
        success=success,
        outcome=stopped_by or referee.outcome[0] or INTERRUPTED,
        time_to_goal=seconds_in(referee.arrival_step[0], scene) if success else None,
        duration=seconds_in(referee.step[0], scene),
        goals_reached=int(referee.reached[0]),
        goals_attempted=referee.attempted(0),
        position_error=float(referee.last_errors[0, 0]),
        angle_error=float(referee.last_errors[0, 1]),
        plan_ms_median=float(median),
        plan_ms_p99=float(p99),
        rollout_steps_per_plan=plans.mean_steps("plans", "checks"),
        failure_chance=max((x for x in plans.failure_chances if not np.isnan(x)), default=None),
        check_steps_per_plan=plans.mean_steps("checks"),
        filter_steps_per_plan=plans.mean_steps("filter"),
        hypothesis_steps_per_plan=plans.mean_steps("hypotheses"),
    )
