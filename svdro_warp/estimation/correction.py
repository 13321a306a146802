"""The state filter's measurement update, with a process noise that adapts to how wrong the model is."""

import warp as wp

from svdro_warp.estimation.coordinates import displace, impose, subtract
from svdro_warp.estimation.kalman import add_impulse_noise, add_variance, condition
from svdro_warp.estimation.outliers import FASTEST_ACCELERATION, ignore_if_wild
from svdro_warp.estimation.sigma_points import TIMING_ERROR, Memory

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

# Innovations, in standard deviations.
SURPRISE = wp.constant(4.5)
TREND_RATE = wp.constant(0.2)  # a running mean at this rate has a deviation of 1/3
TREND_SURPRISE = wp.constant(1.25)
DISTRUST_RATE = wp.constant(0.25)
DISTRUST_RANGE = wp.constant(wp.vec2(0.15, 10.0))


@wp.func
def _learn_distrust(memory: Memory, a: int, score: float, share: float) -> None:
    """Steer normalised innovations toward unit variance, as far as the model's `share` of it allows."""
    excess = wp.min(score * score, SURPRISE * SURPRISE) - 1.0
    distrust = memory.distrust[a] * (1.0 + DISTRUST_RATE * wp.min(share, 1.0) * excess)
    memory.distrust[a] = wp.clamp(distrust, DISTRUST_RANGE[0], DISTRUST_RANGE[1])


@wp.func
def _unexplained_variance(memory: Memory, i: int, score: float, expected: float) -> float:
    """The variance that entry i lacks, judging by one large innovation or a run of them on one side."""
    if wp.abs(score) > SURPRISE:
        memory.trend[i] = 0.0
        return (score * score - SURPRISE * SURPRISE) * expected
    trend = wp.lerp(memory.trend[i], score, TREND_RATE)
    memory.trend[i] = trend
    return wp.max(trend * trend - TREND_SURPRISE * TREND_SURPRISE, 0.0) * expected


@wp.func
def _widen(memory: Memory, i: int, innovation: float, noise: float, rate_is_measured: bool) -> None:
    """Add the variance that a measurement shows to be missing, as an impulse or as a displacement."""
    count = memory.axes.shape[0]
    axis, age = memory.axes[i % count], memory.age[i]
    expected = wp.max(memory.covariance[i, i], 0.0) + noise * noise
    score = innovation / wp.sqrt(expected)
    variance = _unexplained_variance(memory, i, score, expected)
    if not wp.isfinite(age):
        # The scene says how a body stands on its support, but not where it has been put.
        unknown = variance > 0.0 or (i < count and axis.upright == 0)
        add_variance(memory.covariance, i, wp.where(unknown, 1.0e4 * (noise * noise + variance), 0.0))
    elif i >= count:
        _learn_distrust(memory, i - count, score, memory.model_variance[i - count] / expected)
        add_impulse_noise(memory.covariance, i - count, variance, age, TIMING_ERROR)
    elif not rate_is_measured and wp.abs(innovation) < FASTEST_ACCELERATION * axis.per_metre * age * age:
        _learn_distrust(memory, i, score, memory.model_variance[i] * age * age / expected)
        add_impulse_noise(memory.covariance, i, variance / (age * age), age, TIMING_ERROR)
        add_variance(memory.covariance, i, 0.75 * variance)
    else:
        add_variance(memory.covariance, i, variance)


@wp.kernel
def fuse(
    memory: Memory,
    measurement: wp.array2d[float],
    innovations: wp.array[float],
    expected: wp.array[float],
    correction: wp.array[float],
    frozen: wp.array3d[float],
) -> None:
    """Correct the estimate, and leave its poses from before and after in `frozen`, whose rates stay zero."""
    count = memory.axes.shape[0]
    for b in range(measurement.shape[0]):
        subtract(measurement[b], memory.estimate[b], memory.entries[b], innovations)
    for i in range(2 * count):
        correction[i] = 0.0
        axis = memory.axes[i % count]
        if not wp.isfinite(innovations[i] * innovations[i]) or (i >= count and wp.isinf(axis.rate_noise)):
            innovations[i] = wp.nan
    for a in range(count):
        noise = memory.axes[a].pose_noise
        expected[a] = wp.max(memory.covariance[a, a], 0.0) + noise * noise
    for b in range(measurement.shape[0]):
        memory.wild_runs[b] = ignore_if_wild(
            memory.axes, memory.entries[b], expected, memory.age, memory.wild_runs[b], innovations
        )
    # Rates first: what is then left of a pose's innovation is not explained by motion.
    for i in range(2 * count - 1, -1, -1):
        if not wp.isnan(innovations[i]):
            axis = memory.axes[i % count]
            noise = wp.where(i < count, axis.pose_noise, axis.rate_noise)
            innovation = innovations[i] - correction[i]
            _widen(memory, i, innovation, noise, not wp.isnan(innovations[count + i % count]))
            condition(memory.covariance, i, innovation, noise * noise, correction)
            memory.age[i] = 0.0
    for b in range(measurement.shape[0]):
        for k in range(7):
            frozen[0, b, k] = memory.estimate[b, k]
        displace(memory.estimate[b], memory.entries[b], correction, 1.0, memory.estimate[b])
        impose(measurement[b], memory.estimate[b], memory.driven[b])
        for k in range(7):
            frozen[1, b, k] = memory.estimate[b, k]


@wp.kernel
def remove_new_overlap(
    memory: Memory,
    frozen: wp.array3d[float],
    separated: wp.array3d[float],
    moves: wp.array2d[float],
    state: wp.array2d[float],
) -> None:
    """Move a body as far as separating the corrected poses moved it, less that for the predicted ones.

    The overlap that carries a load stays. No pose moves by more than its sensor could be wrong.
    """
    b = wp.tid()
    count = memory.axes.shape[0]
    for s in range(moves.shape[0]):
        subtract(separated[s, b], frozen[s, b], memory.entries[b], moves[s])
    for i in range(memory.entries.shape[1]):
        a = memory.entries[b, i]
        if a >= 0:
            move, limit = moves[1, a] - moves[0, a], SURPRISE * memory.axes[a].pose_noise
            moves[1, a] = wp.where(wp.isfinite(move), wp.clamp(move, -limit, limit), 0.0)
            moves[1, count + a] = 0.0
    displace(memory.estimate[b], memory.entries[b], moves[1], 1.0, memory.estimate[b])
    for k in range(state.shape[1]):
        state[b, k] = memory.estimate[b, k]
