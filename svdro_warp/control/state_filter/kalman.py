"""The kernels of a sigma-point Kalman filter whose process noise adapts to how wrong the model is.

Lengths below are in metres; for a rotation they apply at the body's radius of gyration.
"""

import warp as wp

from svdro_warp.control.state_filter.coordinates import Axis, displace, subtract

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

SIGMA_REACH = wp.constant(1.5)  # standard deviations from the estimate to a sigma point

# Process noise, as standard deviations.
POSE_DRIFT = wp.constant(2e-4)  # m per root second, added before the rollout so that contacts can absorb it
RATE_DRIFT = wp.constant(4e-3)  # m/s per root second
CONTACT_ERROR = wp.constant(0.3)  # of the change in velocity that the body's own actuator does not explain
SPEED_ERROR = wp.constant(1.0)  # of the velocity, per second
TIMING_ERROR = wp.constant(0.15)  # of the interval: when within it an unmodelled impulse came
UNSHARED_DISAGREEMENT = wp.constant(0.3)  # of the particles' spread: a few cannot span every direction

# Innovations, in standard deviations.
SURPRISE = wp.constant(4.5)
TREND_RATE = wp.constant(0.2)  # a running mean at this rate has a deviation of 1/3
TREND_SURPRISE = wp.constant(1.25)
DISTRUST_RATE = wp.constant(0.25)
DISTRUST_RANGE = wp.constant(wp.vec2(0.15, 10.0))
FASTEST_ACCELERATION = wp.constant(10.0)  # m/s^2; a pose that needs more was displaced, not accelerated


@wp.struct
class Memory:
    """What the filter keeps between measurements. Vectors are laid out as in `coordinates`."""

    axes: wp.array[Axis]
    entries: wp.array2d[int]
    estimate: wp.array2d[float]  # (bodies, 13)
    covariance: wp.array2d[float]
    trend: wp.array[float]  # the running mean of each entry's normalised innovation
    age: wp.array[float]  # seconds since each entry was measured; infinite before the first time
    model_variance: wp.array[float]  # the last interval's allowance for error in each axis's rate
    distrust: wp.array[float]  # multiplies that allowance; learnt from the innovations
    updates: wp.array[int]  # (1,)


@wp.func
def _add_variance(covariance: wp.array2d[float], i: int, variance: float) -> None:
    covariance[i, i] = covariance[i, i] + variance


@wp.func
def _add_impulse_noise(covariance: wp.array2d[float], a: int, variance: float, duration: float) -> None:
    """An unknown change of axis a's rate, at about the middle of the interval, and the distance it adds."""
    rate = a + covariance.shape[0] // 2
    _add_variance(covariance, rate, variance)
    _add_variance(covariance, a, variance * duration * duration * (0.25 + TIMING_ERROR * TIMING_ERROR))
    covariance[a, rate] = covariance[a, rate] + 0.5 * duration * variance
    covariance[rate, a] = covariance[a, rate]


@wp.kernel
def factorise(memory: Memory, duration: float, factor: wp.array2d[float]) -> None:
    """The rows of `factor` are the Cholesky vectors of the covariance, which is used up."""
    covariance = memory.covariance
    size = covariance.shape[0]
    memory.updates[0] = memory.updates[0] + 1
    for a in range(size // 2):
        drift = POSE_DRIFT * memory.axes[a].per_metre
        _add_variance(covariance, a, drift * drift * duration)
    for j in range(size):
        pivot = covariance[j, j]
        scale = wp.where(pivot > 1e-18, 1.0 / wp.sqrt(pivot), 0.0)
        for i in range(j, size):
            factor[j, i] = covariance[j, i] * scale
        for i in range(j + 1, size):
            share = covariance[j, i] * scale * scale
            for k in range(i, size):
                covariance[i, k] = covariance[i, k] - share * covariance[j, k]


@wp.kernel
def place_sigma_points(memory: Memory, factor: wp.array2d[float], starts: wp.array3d[float]) -> None:
    """Start 0 is the estimate, and start s lies along row s - 1 of `factor`.

    One point to a row halves the rollouts. Contact is one-sided, so the side changes with every update.
    """
    s, b = wp.tid()
    reach = wp.where(s == 0, 0.0, wp.where((s + memory.updates[0]) % 2 == 0, SIGMA_REACH, -SIGMA_REACH))
    displace(memory.estimate[b], memory.entries[b], factor[wp.max(s - 1, 0)], reach, starts[s, b])


@wp.kernel
def measure_deviations(memory: Memory, ends: wp.array3d[float], deviations: wp.array2d[float]) -> None:
    """Each rollout's end less that of rollout 0, as a column. One that went non-finite counts for nothing."""
    r = wp.tid()
    column = deviations[:, r]
    for b in range(ends.shape[1]):
        subtract(ends[r, b], ends[0, b], memory.entries[b], column)
    for i in range(column.shape[0]):
        column[i] = wp.where(wp.abs(column[i]) < 1.0e6, column[i], 0.0)


@wp.kernel
def gather_covariance(memory: Memory, deviations: wp.array2d[float]) -> None:
    """The spread of the sigma points, which follow rollout 0, plus that of the particles, which come last."""
    i = wp.tid()
    covariance = memory.covariance
    first_particle = 1 + deviations.shape[0]
    particles = wp.max(deviations.shape[1] - first_particle, 1)
    for j in range(i + 1):
        points, disagreement = float(0.0), float(0.0)
        for r in range(1, first_particle):
            points += deviations[i, r] * deviations[j, r]
        for r in range(first_particle, deviations.shape[1]):
            disagreement += deviations[i, r] * deviations[j, r]
        if i == j:
            disagreement *= 1.0 + UNSHARED_DISAGREEMENT * UNSHARED_DISAGREEMENT
        covariance[i, j] = points / (SIGMA_REACH * SIGMA_REACH) + disagreement / float(particles)
        covariance[j, i] = covariance[i, j]


@wp.func
def _rate_error_variance(
    axis: Axis, before: float, after: float, controls: wp.array2d[float], dt: float
) -> float:
    """How wrong a predicted rate may be even where the particles agree: most in contact, least at rest."""
    duration = dt * float(controls.shape[0])
    from_contact = after - before
    if axis.control >= 0:
        for t in range(controls.shape[0]):
            force = wp.clamp(controls[t, axis.control], -axis.control_limit, axis.control_limit)
            from_contact -= force * axis.inverse_mass * dt
    return wp.length_sq(wp.vec2(CONTACT_ERROR * from_contact, SPEED_ERROR * duration * after))


@wp.func
def _is_finite(state: wp.array2d[float]) -> bool:
    total = float(0.0)
    for b in range(state.shape[0]):
        for k in range(state.shape[1]):
            total += state[b, k]
    return wp.isfinite(total)


@wp.kernel
def adopt_state(source: wp.array2d[float], fallback: wp.array2d[float], target: wp.array2d[float]) -> None:
    """Copy `source`, or `fallback` if it is not finite."""
    finite = _is_finite(source)
    for b in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[b, k] = wp.where(finite, source[b, k], fallback[b, k])


@wp.kernel
def add_process_noise(
    memory: Memory, start: wp.array2d[float], controls: wp.array2d[float], dt: float
) -> None:
    a = wp.tid()
    axis = memory.axes[a]
    duration = dt * float(controls.shape[0])
    before, after = start[axis.body, 7 + axis.index], memory.estimate[axis.body, 7 + axis.index]
    memory.model_variance[a] = memory.distrust[a] * _rate_error_variance(axis, before, after, controls, dt)
    drift = RATE_DRIFT * axis.per_metre
    _add_impulse_noise(memory.covariance, a, memory.model_variance[a] + drift * drift * duration, duration)
    for i in range(a, memory.age.shape[0], memory.axes.shape[0]):
        memory.age[i] = memory.age[i] + duration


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
        _add_variance(memory.covariance, i, wp.where(unknown, 1.0e4 * (noise * noise + variance), 0.0))
    elif i >= count:
        _learn_distrust(memory, i - count, score, memory.model_variance[i - count] / expected)
        _add_impulse_noise(memory.covariance, i - count, variance, age)
    elif not rate_is_measured and wp.abs(innovation) < FASTEST_ACCELERATION * axis.per_metre * age * age:
        _learn_distrust(memory, i, score, memory.model_variance[i] * age * age / expected)
        _add_impulse_noise(memory.covariance, i, variance / (age * age), age)
        _add_variance(memory.covariance, i, 0.75 * variance)
    else:
        _add_variance(memory.covariance, i, variance)


@wp.func
def _condition(
    covariance: wp.array2d[float], i: int, innovation: float, noise: float, correction: wp.array[float]
) -> None:
    """The Kalman update for a measurement of entry i alone."""
    size = covariance.shape[0]
    variance = noise * noise
    total = wp.max(covariance[i, i], 0.0) + variance
    for j in range(size):
        gain = covariance[i, j] / total
        correction[j] = correction[j] + gain * innovation
        if j != i:
            for k in range(size):
                covariance[j, k] = covariance[j, k] - gain * covariance[i, k]
    for j in range(size):
        covariance[i, j] = covariance[i, j] * (variance / total)
        covariance[j, i] = covariance[i, j]


@wp.kernel
def fuse(
    memory: Memory,
    measurement: wp.array2d[float],
    innovations: wp.array[float],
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
    # Rates first: what is then left of a pose's innovation is not explained by motion.
    for i in range(2 * count - 1, -1, -1):
        if not wp.isnan(innovations[i]):
            axis = memory.axes[i % count]
            noise = wp.where(i < count, axis.pose_noise, axis.rate_noise)
            innovation = innovations[i] - correction[i]
            _widen(memory, i, innovation, noise, not wp.isnan(innovations[count + i % count]))
            _condition(memory.covariance, i, innovation, noise, correction)
            memory.age[i] = 0.0
    for b in range(measurement.shape[0]):
        for k in range(7):
            frozen[0, b, k] = memory.estimate[b, k]
        displace(memory.estimate[b], memory.entries[b], correction, 1.0, memory.estimate[b])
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
