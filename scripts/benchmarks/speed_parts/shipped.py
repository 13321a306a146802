"""A whole `plan` call, in closed-loop runs of each shipped scene with its own settings."""

from collections.abc import Iterator

import numpy as np

from svdro_warp.experiment.trial import summarise_trial
from svdro_warp.scene import load_scene

from .measure import Effort, Table, milliseconds, percent
from .workloads import scene_names, stopping_at

_SEEDS = 3


def tables(effort: Effort) -> Iterator[Table]:
    table = Table(
        "shipped",
        ["Scene", "Method", "Plans", "Rollout steps in each", "Median", "99th percentile", "Of the window"],
    )
    for name in scene_names(effort):
        scene = stopping_at(load_scene(name), effort.trial)
        window = scene.controller.window * scene.dt
        trials = [summarise_trial(scene, seed=seed) for seed in range(min(_SEEDS, effort.repeats))]
        median = np.median([trial.plan_ms_median for trial in trials]) / 1e3
        slow = max(trial.plan_ms_p99 for trial in trials) / 1e3
        plans = round(sum(trial.duration for trial in trials) / window)
        counts = (str(plans), f"{trials[0].rollout_steps_per_plan:,}")
        timings = (milliseconds(median), milliseconds(slow), percent(slow / window))
        table.add(f"`{name}`", f"`{trials[0].method}`", *counts, *timings)
    yield table
