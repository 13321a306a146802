"""Where the time of a planning cycle goes, on one thread."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from svdro_warp.control import Controller
from svdro_warp.physics.threads import set_threads, thread_count

from .measure import Effort, Table, milliseconds
from .workloads import Run, paper_run, plan_seconds, shipped_run

_REST = "The rest of `plan`"
# Each part's methods, from the controller. A part's time leaves out that of the parts which it calls.
_PARTS = {
    "Estimator": ("_estimator.update", "_estimator.predict"),
    "Likelihood of the measurements": ("belief.cloud.observe",),
    "Gradient of the gap": ("_planner.gap._differentiate",),
    "SVGD step": ("belief.update",),
    "Sampling and update": ("optimizer.shift", "optimizer.improve"),
    "Proposers": ("optimizer._propose",),
    "Rollouts with their cost": tuple(
        f"objective.{batch}.forward" for batch in ("_sampled", "_race._heat", "_race._final")
    ),
    "Race and risk": ("objective.evaluate", "objective.find_best"),
    "Forces of the chosen plan": ("_planner._execution.forward",),
    "Checks for failures": ("_guard.secure",),
    _REST: ("plan",),
}


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self._callers: list[str] = []

    def timed(self, part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            self._callers.append(part)
            started = time.perf_counter()
            result = function(*arguments)
            spent = time.perf_counter() - started
            self.seconds[self._callers.pop()] += spent
            if self._callers:
                self.seconds[self._callers[-1]] -= spent
            return result

        return call


def seconds_by_part(run: Run, repeats: int) -> dict[str, float]:
    """The mean over the run's cycles, in the repeat whose total is the median."""
    threads, watch = thread_count(), Stopwatch()
    set_threads(1)  # on more, the parts overlap
    try:
        controller = Controller(run.scene)
        plan_seconds(controller, run.measurements)
    finally:
        set_threads(threads)
    for part, paths in _PARTS.items():
        for *owners, method in (path.split(".") for path in paths):
            owner = controller
            for name in owners:
                owner = getattr(owner, name) if owner is not None else None
            if owner is not None and getattr(owner, method) is not None:
                setattr(owner, method, watch.timed(part, getattr(owner, method)))
    passes = []
    for _ in range(repeats):
        watch.seconds.clear()
        plan_seconds(controller, run.measurements)
        passes.append({part: watch.seconds[part] / len(run.measurements) for part in _PARTS})
    return sorted(passes, key=lambda seconds: sum(seconds.values()))[repeats // 2]


def tables(effort: Effort) -> Iterator[Table]:
    columns = {
        f"`{name}`, {budget}": seconds_by_part(run(name, effort), effort.repeats)
        for budget, run in (("the paper's budget", paper_run), ("as shipped", shipped_run))
        for name in effort.scenes
    }
    table, totals = Table("profile", ["Part", *columns]), [sum(c.values()) for c in columns.values()]
    for part in _PARTS:
        shares = [
            (column[part], column[part] / total)
            for column, total in zip(columns.values(), totals, strict=True)
        ]
        table.add(
            part, *(f"{milliseconds(seconds)}, {share:.0%}" if seconds else "" for seconds, share in shares)
        )
    table.add("Mean cycle", *map(milliseconds, totals))
    yield table
