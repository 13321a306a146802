"""The planner's forward rollouts against `mujoco.rollout`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from svdro_warp.physics.threads import thread_count

from .measure import Effort, Table, figure, nanoseconds, percent, speed_ups, turns
from .mujoco_peer import Rollouts, error_of, tune
from .workloads import OpenLoop, forward_all, planning_problems


def tables(effort: Effort) -> Iterator[Table]:
    speed = Table(
        "rollouts",
        ["Scene", "Rollouts x steps", "Ours, a step", "`mujoco.rollout`", "Speed-up", "Middle half"],
    )
    fairness = Table(
        "mujoco-settings", ["Scene", "Median move", "Our error", "MuJoCo's error", "Settings tried", "Chosen"]
    )
    for name in effort.scenes:
        problems, tuning = planning_problems(name, effort), tune(name, effort)
        work = OpenLoop.of(problems)
        peer = Rollouts(work, tuning.settings, threads=thread_count())
        ours, theirs = turns(
            replace(effort, repeats=effort.headline_repeats),
            forward_all([problem.batch() for problem in problems]),
            peer.run,
        )
        speed.add(
            f"`{name}`",
            f"{problems[0].size} x {problems[0].steps}",
            nanoseconds(np.median(ours) / work.total_steps),
            nanoseconds(np.median(theirs) / work.total_steps),
            *speed_ups(ours, theirs),
        )
        fairness.add(
            f"`{name}`",
            f"{figure(1e3 * np.median(np.linalg.norm(tuning.reference, axis=1)))} mm",
            percent(error_of(tuning.work.moves(), tuning.reference)),
            percent(tuning.error),
            str(tuning.tried),
            str(tuning.settings),
        )
    yield speed
    yield fairness
