"""A whole `plan` call, in a closed-loop run of each shipped scene with its own settings."""

from collections.abc import Iterator

from .measure import Effort, Table, milliseconds, percent
from .workloads import scene_names, shipped_run


def tables(effort: Effort) -> Iterator[Table]:
    head = ["Scene", "Method", "Plans", "Rollout steps in each", "Median", "99th percentile", "Of the window"]
    table = Table("shipped", head)
    for name in scene_names(effort):
        run = shipped_run(name, effort)
        summary, window = run.summary, run.scene.controller.window * run.scene.dt
        median, slow = summary.plan_ms_median / 1e3, summary.plan_ms_p99 / 1e3
        counts = (str(len(run.measurements)), f"{summary.rollout_steps_per_plan:,}")
        timings = (milliseconds(median), milliseconds(slow), percent(slow / window))
        table.add(f"`{name}`", f"`{summary.method}`", *counts, *timings)
    yield table
