"""Stein variational MPC: the plans of DuSt-MPC (Lambert et al. 2020; Barcelos et al. 2021)."""

from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control.optimizers.averaging import record_softmin_means
from svdro_warp.control.optimizers.protocols import Objective
from svdro_warp.control.optimizers.sampling import (
    Noise,
    PredictiveSampling,
    best_candidate,
    copy_plan,
    perturb,
)
from svdro_warp.control.spline import Spline
from svdro_warp.physics.launches import copy, run, upload

wp.set_module_options({"enable_backward": False})


@wp.kernel
def _sample(
    noise: Noise,
    plan: wp.array2d[float],
    plans: wp.array3d[float],
    groups: wp.array[int],
    candidates: wp.array3d[float],
) -> None:
    """The incumbent, each plan as it is, then samples: every other one about the incumbent, for its plan."""
    i = wp.tid()
    count = plans.shape[0]
    if i == 0:
        copy_plan(plan, candidates[i])
    elif i <= count:
        groups[i] = i - 1
        copy_plan(plans[i - 1], candidates[i])
    elif i % 2 == 0:
        groups[i] = groups[0]
        perturb(noise, i, plan, candidates[i])
    else:
        groups[i] = (i // 2) % count
        perturb(noise, i, plans[groups[i]], candidates[i])


@wp.kernel
def _pass_incumbent(values: wp.array[float], groups: wp.array[int]) -> None:
    """The next incumbent counts as a sample of the plan that found it."""
    groups[0] = groups[best_candidate(values)]


@wp.func
def _rbf(first: wp.array2d[float], second: wp.array2d[float], bandwidth: float) -> float:
    squares = float(0.0)
    for k in range(first.shape[0]):
        for u in range(first.shape[1]):
            difference = first[k, u] - second[k, u]
            squares += difference * difference
    return wp.exp(-squares / bandwidth)


@wp.kernel
def _stein_step(
    before: wp.array3d[float], means: wp.array3d[float], variance: float, plans: wp.array3d[float]
) -> None:
    """Eq. 17 with plans as the particles. A plan's score is (its cost-weighted mean - itself) / variance.

    The step is variance / mean(kernel), which takes a plan with no neighbours to its mean, as MPPI does.
    """
    i = wp.tid()
    bandwidth = variance * float(plans.shape[1] * plans.shape[2])
    total = float(0.0)
    for j in range(plans.shape[0]):
        total += _rbf(before[i], before[j], bandwidth)
    for j in range(plans.shape[0]):
        share = _rbf(before[i], before[j], bandwidth) / total
        for k in range(plans.shape[1]):
            for u in range(plans.shape[2]):
                attraction = means[j, k, u] - before[j, k, u]
                repulsion = 2.0 * variance / bandwidth * (before[i, k, u] - before[j, k, u])
                plans[i, k, u] = plans[i, k, u] + share * (attraction + repulsion)
    for k in range(plans.shape[1]):
        for u in range(plans.shape[2]):
            plans[i, k, u] = wp.clamp(plans[i, k, u], -1.0, 1.0)


class SteinPlans(PredictiveSampling):
    """Several `plans` (count, knots, U) move by SVGD under a flat prior; `plan` is the best candidate.

    Each is scored by its own samples, weighted as in `MPPI`. Plans repel within the typical noise, the
    geometric mean of its range, so they can hold different ways of doing a task. The other options are
    those of `PredictiveSampling`.
    """

    _KEEPS_ONLY_THE_BEST = False

    def __init__(
        self,
        objective: Objective,
        spline: Spline,
        *,
        plans: int = 3,
        temperature: float = 0.1,
        **options: Any,
    ) -> None:
        super().__init__(objective, spline, **options)
        self.plans, self._before, self._means = (self._zeros(plans, *self.plan.shape) for _ in range(3))
        self._groups = groups = self._zeros(self._samples, dtype=int)
        inputs = self._noise, self.plan, self.plans, groups, objective.candidates
        self._draw = self._record(_sample, self._samples, *inputs)
        self._average = record_softmin_means(objective, groups, temperature, self._means)
        variance = self._noise.smallest * self._noise.largest
        self._step = self._record(_stein_step, plans, self._before, self._means, variance, self.plans)
        self._pass_incumbent = self._record(_pass_incumbent, 1, objective.values, groups)
        self.reset()

    def reset(self, initial: np.ndarray | None = None) -> None:
        super().reset(initial)
        rng = np.random.default_rng(self._noise.seed)
        offsets = rng.normal(0.0, 0.5 * self._noise.largest, self.plans.shape)
        offsets[0] = 0.0
        upload(self.plans, np.clip(self.plan.numpy() + offsets, -1.0, 1.0))
        self._groups.zero_()

    def shift(self, steps: int) -> None:
        super().shift(steps)
        self._spline.shift(self.plans, steps)

    def _update(self) -> None:
        copy(self._before, self.plans)
        copy(self._means, self.plans)
        run([self._adopt_best, self._average, self._step, self._pass_incumbent])
