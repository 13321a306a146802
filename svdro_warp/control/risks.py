"""Risk measures: from a candidate's cost under each particle to the one number that is minimised.

A new measure is one function, given to `RiskMeasure`:

    @wp.func
    def midrange(at_mean: float, costs: wp.array[float], setting: float, weights: wp.array[float]) -> float:
        ...

`at_mean` is the cost under the particles' mean and `costs` those under the particles, all finite. The
function returns the risk, and writes d risk / d costs into `weights`, which start at zero. A constant added
to every cost must be added to the risk, so the derivative by `at_mean` is what the weights leave of 1.
"""

import math
from functools import lru_cache
from typing import Protocol

import warp as wp

from svdro_warp.physics.copying import Copyable
from svdro_warp.physics.launches import Step, record
from svdro_warp.physics.origins import generates_kernels


class Risk(Protocol):
    """Any callable of this form is a risk."""

    def __call__(self, costs: wp.array2d[float], values: wp.array[float], weights: wp.array2d[float]) -> None:
        """Write each candidate's risk into `values`, and d risk / d cost into `weights`.

        `costs` and `weights` are (candidates, rows). Column 0 is the particles' mean and the others are the
        particles; a single column is both. A candidate with a non-finite cost gets +inf and zero weights.
        """


@wp.func
def mean(at_mean: float, costs: wp.array[float], unused: float, weights: wp.array[float]) -> float:
    """The expected cost (Eq. 19, left)."""
    share = 1.0 / float(costs.shape[0])
    total = float(0.0)
    for i in range(costs.shape[0]):
        weights[i] = share
        total += share * costs[i]
    return total


@wp.func
def gap_objective(at_mean: float, costs: wp.array[float], gamma: float, weights: wp.array[float]) -> float:
    """L(mean) + gamma * mean(L_i - L(mean)) (Eq. 19, right)."""
    share = gamma / float(costs.shape[0])
    gap = float(0.0)
    for i in range(costs.shape[0]):
        weights[i] = share
        gap += share * (costs[i] - at_mean)
    return at_mean + gap


@wp.func
def mean_variance(at_mean: float, costs: wp.array[float], beta: float, weights: wp.array[float]) -> float:
    """E[L] + V[L] / (2 beta), the expansion of the KL dual for a large beta (Eq. 6)."""
    count = float(costs.shape[0])
    expected = mean(at_mean, costs, 0.0, weights)
    variance = float(0.0)
    for i in range(costs.shape[0]):
        deviation = costs[i] - expected
        weights[i] = (1.0 + deviation / beta) / count
        variance += deviation * deviation / count
    return expected + variance / (2.0 * beta)


@wp.func
def worst_case(at_mean: float, costs: wp.array[float], unused: float, weights: wp.array[float]) -> float:
    """The largest cost: Eq. 3 with no bound on the ambiguity set."""
    worst = int(0)
    for i in range(costs.shape[0]):
        if costs[i] > costs[worst]:
            worst = i
    weights[worst] = 1.0
    return costs[worst]


@wp.func
def tail_mean(at_mean: float, costs: wp.array[float], alpha: float, weights: wp.array[float]) -> float:
    """The mean of the worst 1 - alpha of the costs, with a part share for the one on the boundary."""
    tail = wp.max((1.0 - alpha) * float(costs.shape[0]), 1.0)
    total = float(0.0)
    for i in range(costs.shape[0]):
        worse = float(0.0)
        for j in range(costs.shape[0]):
            if costs[j] > costs[i] or (costs[j] == costs[i] and j < i):
                worse += 1.0
        weights[i] = wp.clamp(tail - worse, 0.0, 1.0) / tail
        total += weights[i] * costs[i]
    return total


@wp.func
def _tilt(costs: wp.array[float], worst: float, beta: float, weights: wp.array[float]) -> wp.vec3:
    """Weights in proportion to exp(L / beta). With z = (L - worst) / beta: log mean exp z, E[z] and V[z]."""
    sums = wp.vec3()
    for i in range(costs.shape[0]):
        z = wp.max((costs[i] - worst) / beta, -80.0)
        weights[i] = wp.exp(z)
        sums += weights[i] * wp.vec3(1.0, z, z * z)
    for i in range(costs.shape[0]):
        weights[i] = weights[i] / sums[0]
    expected = sums[1] / sums[0]
    return wp.vec3(wp.log(sums[0] / float(costs.shape[0])), expected, sums[2] / sums[0] - expected * expected)


@wp.func
def kl_dual(at_mean: float, costs: wp.array[float], epsilon: float, weights: wp.array[float]) -> float:
    """The minimum over beta of beta * epsilon + beta * log mean exp(L / beta) (Eq. 5).

    Its slope is epsilon - KL(weights || uniform). Newton's method, kept in a bracket, finds the log of
    beta at which that vanishes. Where the ball holds the worst particle alone, beta goes to zero.
    """
    worst = worst_case(at_mean, costs, 0.0, weights)
    spread = worst - mean(at_mean, costs, 0.0, weights)
    if spread < 1.0e-25:
        return worst
    low, high = float(-18.0), float(12.0)
    log_beta = float(-0.5 * wp.log(2.0 * epsilon))
    risk = float(worst)
    for _ in range(32):
        beta = spread * wp.exp(log_beta)
        tilted = _tilt(costs, worst, beta, weights)
        risk = worst + beta * (epsilon + tilted[0])
        slope = epsilon - (tilted[1] - tilted[0])
        if wp.abs(slope) < 1.0e-4 * epsilon or high - low < 1.0e-3:
            break
        if slope > 0.0:
            high = log_beta
        else:
            low = log_beta
        log_beta -= slope / wp.max(tilted[2], 1.0e-12)
        if log_beta <= low or log_beta >= high:
            log_beta = 0.5 * (low + high)
    return wp.min(risk, worst)


@generates_kernels
def _kernel_of(measure: wp.Function) -> wp.Kernel:
    """Each measure has a module of its own, so only those in use are compiled."""

    @wp.kernel(module="unique", enable_backward=False)
    def apply_risk(
        costs: wp.array2d[float], setting: float, values: wp.array[float], weights: wp.array2d[float]
    ) -> None:
        c = wp.tid()
        rows = costs.shape[1]
        first = wp.min(1, rows - 1)
        finite = bool(True)
        for i in range(rows):
            weights[c, i] = 0.0
            finite = finite and wp.isfinite(costs[c, i])
        risk = float(wp.inf)
        if finite:
            risk = measure(costs[c, 0], costs[c, first:rows], setting, weights[c, first:rows])
        rest = float(1.0)
        for i in range(1, rows):
            rest -= weights[c, i]
        weights[c, 0] = rest
        if not wp.isfinite(risk):
            risk = wp.inf
            for i in range(rows):
                weights[c, i] = 0.0
        values[c] = risk

    return apply_risk


class RiskMeasure(Copyable):
    """The `Risk` of a Warp function of the form at the top of this module, given one `setting`."""

    def __init__(self, measure: wp.Function, setting: float = 0.0) -> None:
        self._kernel = _kernel_of(measure)
        self._setting = setting
        self._launch = lru_cache(maxsize=4)(self._record)

    def __call__(self, costs: wp.array2d[float], values: wp.array[float], weights: wp.array2d[float]) -> None:
        self._launch(costs, values, weights)()

    def _record(self, costs: wp.array, values: wp.array, weights: wp.array) -> Step:
        if (
            costs.ndim != 2
            or not costs.size
            or weights.shape != costs.shape
            or values.shape != costs.shape[:1]
        ):
            raise ValueError(
                "Expected costs and weights of shape (candidates, rows) and values of shape (candidates,); "
                f"got {costs.shape}, {weights.shape} and {values.shape}."
            )
        return record(self._kernel, len(costs), costs, self._setting, values, weights, device=costs.device)


class Gap(RiskMeasure):
    """SV-DRO's objective. A `gamma` of 0 plans for the particles' mean, and 1 for their mean cost."""

    def __init__(self, gamma: float) -> None:
        if not 0 <= gamma < math.inf:
            raise ValueError(f"gamma must be zero or more; got {gamma}.")
        super().__init__(gap_objective, gamma)


class Mean(RiskMeasure):
    """The mean cost over the particles."""

    def __init__(self) -> None:
        super().__init__(mean)


class KLDual(RiskMeasure):
    """The worst mean cost over all reweightings of the particles within `epsilon` nats."""

    def __init__(self, epsilon: float) -> None:
        if not 0 < epsilon < math.inf:
            raise ValueError(f"epsilon must be above zero; got {epsilon}.")
        super().__init__(kl_dual, epsilon)


class MeanVariance(RiskMeasure):
    """The mean cost plus its variance over 2 `beta`, which is in units of cost."""

    def __init__(self, beta: float) -> None:
        if not beta > 0:
            raise ValueError(f"beta must be above zero; got {beta}.")
        super().__init__(mean_variance, beta)


class CVaR(RiskMeasure):
    """Conditional value at risk at the level `alpha`: 0 is the mean, and 1 the worst case."""

    def __init__(self, alpha: float) -> None:
        if not 0 <= alpha <= 1:
            raise ValueError(f"alpha must be from 0 to 1; got {alpha}.")
        super().__init__(tail_mean, alpha)


class WorstCase(RiskMeasure):
    """The largest cost over the particles."""

    def __init__(self) -> None:
        super().__init__(worst_case)
