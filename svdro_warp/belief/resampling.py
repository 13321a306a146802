"""The kernels of `HypothesisCloud`: reweighting, resampling and jump proposals. Each runs in one thread."""

import warp as wp

from svdro_warp.belief.draws import Stream, next_state
from svdro_warp.belief.gaussian import Gaussian, fit_gaussian, rebuild_spread
from svdro_warp.belief.weighting import effective_count, normalise, resample

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

JUMPS = 32
FRESH_JUMPS = JUMPS // 2  # in each window
TRUST = 0.8  # the power of a window's likelihood: the model's errors are not independent between windows
JITTER = 0.5  # of the cloud's standard deviation
REACH = 1.8  # of a jump, in standard deviations of the prior: a wide prior hides the truth in its tail


@wp.struct
class Cloud:
    """The core's hypotheses come first, then the jumps. Between windows, both forms of weight sum to 1."""

    core: int
    retention: float  # the power that the likelihood so far is raised to at each resampling
    fewest: float  # of the effective hypotheses survive any one measurement
    hazard: float  # the chance, at each measurement, that the object has changed
    points: wp.array2d[float]
    log_weights: wp.array[float]
    weights: wp.array[float]
    parents: wp.array[int]  # whose filtered state each hypothesis goes on from
    information: wp.array[float]  # (1,)
    gaussian: Gaussian
    stream: Stream


@wp.struct
class Scratch:
    """Working memory, of which nothing outlasts a window."""

    tempered: wp.array[float]  # (hypotheses,)
    offspring: wp.array2d[float]  # (core, uncertain)
    drawn: Gaussian  # of the offspring
    vector: wp.array[float]  # (uncertain,)
    jump_parents: wp.array[int]  # (FRESH_JUMPS,)
    jump_slots: wp.array[int]


@wp.func
def _dot(first: wp.array[float], second: wp.array[float]) -> float:
    total = float(0.0)
    for d in range(first.shape[0]):
        total += first[d] * second[d]
    return total


@wp.func
def temper(cloud: Cloud, scores: wp.array[float], tempered: wp.array[float]) -> None:
    """Weigh by exp(scores), to a power of up to TRUST that leaves `fewest` of the effective hypotheses."""
    fewest = cloud.fewest * effective_count(cloud.weights)
    power = float(TRUST)
    while True:
        for i in range(scores.shape[0]):
            tempered[i] = cloud.log_weights[i] + power * scores[i]
        normalise(tempered, cloud.weights)
        if power <= 1e-9 or effective_count(cloud.weights) >= fewest:
            break
        power *= 0.7
    taught = float(0.0)
    for i in range(scores.shape[0]):
        taught += cloud.weights[i] * (tempered[i] - cloud.log_weights[i])
        cloud.log_weights[i] = tempered[i]
    cloud.information[0] = wp.lerp(cloud.information[0], taught, 0.3)


@wp.func
def _fade(gaussian: Gaussian, retention: float, along_axes: wp.array[float]) -> None:
    """Make it posterior^retention x prior^(1 - retention).

    Forgetting goes by resamplings and not by the clock, so an object at rest stays known.
    """
    size = along_axes.shape[0]
    for k in range(size):
        deviation = gaussian.deviations[k]
        growth = 1.0 / (retention + (1.0 - retention) * deviation * deviation)
        gaussian.deviations[k] = deviation * wp.sqrt(growth)
        along_axes[k] = retention * growth * _dot(gaussian.axes[k], gaussian.centre)
    for d in range(size):
        gaussian.centre[d] = _dot(gaussian.axes[:, d], along_axes)
    rebuild_spread(gaussian)


@wp.func
def _draw_offspring(cloud: Cloud, scratch: Scratch) -> None:
    """Resample, shrink and jitter (Liu and West 2001). The offspring are offsets from the cloud's mean."""
    rng = next_state(cloud.stream)
    gaussian, noise = cloud.gaussian, scratch.vector
    resample(cloud.weights, wp.randf(rng), cloud.parents[: cloud.core])
    for i in range(cloud.core):
        for d in range(noise.shape[0]):
            noise[d] = wp.randn(rng)
        for d in range(noise.shape[0]):
            inherited = cloud.points[cloud.parents[i], d] - gaussian.centre[d]
            jitter = JITTER * _dot(gaussian.spread[d], noise)
            scratch.offspring[i, d] = wp.sqrt(1.0 - JITTER * JITTER) * inherited + jitter


@wp.func
def _resample_core(cloud: Cloud, scratch: Scratch) -> None:
    gaussian, drawn, whitened = cloud.gaussian, scratch.drawn, scratch.vector
    fit_gaussian(cloud.points, cloud.weights, gaussian)
    _draw_offspring(cloud, scratch)
    equal = -wp.log(float(cloud.core))
    for i in range(cloud.core + JUMPS):
        cloud.log_weights[i] = wp.where(i < cloud.core, equal, wp.min(cloud.log_weights[i], equal))
        cloud.weights[i] = wp.exp(cloud.log_weights[i])
    # Restoring the moments keeps the luck of the draw from adding up in what is never measured.
    fit_gaussian(scratch.offspring, cloud.weights, drawn)
    _fade(gaussian, cloud.retention, scratch.vector)
    size = whitened.shape[0]
    for k in range(size):
        drawn.deviations[k] = 1.0 / drawn.deviations[k]
    rebuild_spread(drawn)
    for i in range(cloud.core):
        offset = scratch.offspring[i]
        for d in range(size):
            offset[d] = offset[d] - drawn.centre[d]
        for d in range(size):
            whitened[d] = _dot(drawn.spread[d], offset)
        for d in range(size):
            cloud.points[i, d] = gaussian.centre[d] + _dot(gaussian.spread[d], whitened)


@wp.func
def _find_worst_jumps(cloud: Cloud, slots_out: wp.array[int]) -> None:
    log_weights = cloud.log_weights
    for i in range(cloud.core, cloud.core + JUMPS):
        rank = int(0)
        for j in range(cloud.core, cloud.core + JUMPS):
            if log_weights[j] < log_weights[i] or (log_weights[j] == log_weights[i] and j < i):
                rank += 1
        if rank < slots_out.shape[0]:
            slots_out[rank] = i


@wp.func
def _propose_jumps(cloud: Cloud, scratch: Scratch) -> None:
    """Replace the worse half. They range from a nudge to a fresh draw."""
    rng = next_state(cloud.stream)
    parents, size = scratch.jump_parents, cloud.points.shape[1]
    _find_worst_jumps(cloud, scratch.jump_slots)
    resample(cloud.weights, wp.randf(rng), parents)
    for k in range(FRESH_JUMPS):
        length = wp.randf(rng)
        for d in range(size):
            jump = wp.where(wp.randf(rng) < 0.6, length, 0.0)
            kept = wp.sqrt(1.0 - jump * jump) * cloud.points[parents[k], d]
            scratch.offspring[k, d] = kept + jump * REACH * wp.randn(rng)
        parents[k] = cloud.parents[parents[k]]
    # Only now, because a jump that is replaced may be a parent too.
    for k in range(FRESH_JUMPS):
        slot = scratch.jump_slots[k]
        for d in range(size):
            cloud.points[slot, d] = scratch.offspring[k, d]
        cloud.parents[slot] = parents[k]
        cloud.log_weights[slot] = wp.log(cloud.hazard / float(FRESH_JUMPS))


@wp.kernel
def take_in(cloud: Cloud, scores: wp.array[float], scratch: Scratch) -> None:
    """One window of the particle filter, given each hypothesis' log likelihood."""
    for i in range(cloud.core + JUMPS):
        cloud.parents[i] = i
    temper(cloud, scores, scratch.tempered)
    if effective_count(cloud.weights) < 0.5 * float(cloud.core):
        _resample_core(cloud, scratch)
    _propose_jumps(cloud, scratch)
    normalise(cloud.log_weights, cloud.weights)


@wp.kernel
def fit(cloud: Cloud) -> None:
    fit_gaussian(cloud.points, cloud.weights, cloud.gaussian)


@wp.kernel
def sample(cloud: Cloud, indices: wp.array[int], points_out: wp.array2d[float]) -> None:
    rng = next_state(cloud.stream)
    resample(cloud.weights, wp.randf(rng), indices)
    for i in range(points_out.shape[0]):
        for d in range(points_out.shape[1]):
            points_out[i, d] = cloud.points[indices[i], d]
