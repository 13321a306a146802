"""The kernels of `FilterBank`: one Kalman gain for each free axis, shared by many copies of a scene.

A `wp.vec2` is a pose and its rate, along or about one world axis. Vectors are laid out as in `coordinates`.
"""

import warp as wp

from svdro_warp.estimation.coordinates import Axis, copy_state, displace, impose, subtract
from svdro_warp.estimation.kalman import add_impulse_noise, add_variance, condition
from svdro_warp.estimation.outliers import FASTEST_ACCELERATION, WildRun, ignore_if_wild

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

DRIFT = 0.005  # m/s^2 of unexplained acceleration at rest
RELATIVE_ERROR = 0.05  # of a predicted change of velocity
ANY_TIME = 12**-0.5  # the timing of an impulse that is as likely at any moment of an interval
TAIL = 4.0  # degrees of freedom of the Student's t that scores an innovation
LARGEST_RESIDUAL = 4.0  # standard deviations that a filtered state may stay from a measurement
STANDING = 0.02  # m/s of rising or tilting, below which a body is taken to stand on a support
MEMORY = 0.7  # of the model's recent error, per measurement
ABSURD = 1e6  # an innovation this large is ignored, and a copy that is predicted to go this far is lost
LOST_PENALTY = 100.0  # below the lowest score


@wp.struct
class AxisFilter:
    """What the copies share of one axis, beside its covariance."""

    per_metre: float
    noise: wp.vec2  # the sensor's variances
    rocking: float  # the variance of the rate, per squared change of the body's speed
    braking: float  # 1/s, at which friction is taken to remove an error of the rate
    model_error: float  # a variance of the rate
    shaking: float  # the body's largest recent squared change of speed
    gain: wp.mat22


@wp.struct
class Bank:
    """What the kernels share. States are (count, bodies, 13)."""

    axes: wp.array[Axis]
    entries: wp.array2d[int]
    driven: wp.array[int]  # (bodies,)
    filters: wp.array[AxisFilter]
    covariances: wp.array3d[float]  # (axes, 2, 2)
    age: wp.array[float]  # (axes,): seconds since the pose was measured
    wild_runs: wp.array[WildRun]  # (bodies,)
    measurement: wp.array2d[float]  # (bodies, 13)
    cameras: wp.array2d[wp.vec3]  # (count, bodies): a copy's offsets along x and y, and how late stamps are
    start: wp.array3d[float]  # of the stretch
    states: wp.array3d[float]  # filtered, at its end
    innovations: wp.array2d[float]  # (count, entries): measurement minus prediction
    consensus: wp.array[float]  # (entries,): their weighted mean, NaN where nothing counts
    expected: wp.array[float]  # (entries,): an innovation's variance
    unused: wp.array2d[float]  # (axes, 2): copies are corrected by the gain instead
    lost: wp.array[int]
    scores: wp.array[float]


@wp.func
def _correct(bank: Bank, predicted: wp.array2d[float], correction: wp.array[float], i: int) -> None:
    for b in range(predicted.shape[0]):
        displace(predicted[b], bank.entries[b], correction, 1.0, bank.states[i, b])
        impose(bank.measurement[b], bank.states[i, b], bank.driven[b])


@wp.func
def _camera_error(bank: Bank, states: wp.array3d[float], i: int, b: int, k: int) -> float:
    """What copy i takes the camera to add to a body's pose, along or about axis k."""
    camera = bank.cameras[i, b]
    return wp.where(k < 2, camera[k % 2], 0.0) - camera[2] * states[i, b, 7 + k]


@wp.kernel
def restart(bank: Bank, initial: wp.array2d[float]) -> None:
    """Where the scene's stance fits the measurement it is kept, for it rests in contact without noise."""
    count, errors = bank.axes.shape[0], bank.consensus
    for b in range(initial.shape[0]):
        subtract(bank.measurement[b], initial[b], bank.entries[b], errors)
        bank.wild_runs[b] = WildRun()
    for a in range(count):
        shared = bank.filters[a]
        bank.age[a] = wp.where(wp.abs(errors[a]) < ABSURD, 0.0, wp.inf)
        for row in range(2):
            entry, variance = a + row * count, shared.noise[row]
            told = row == 1 or bank.axes[a].upright == 1
            if not wp.abs(errors[entry]) < ABSURD:
                errors[entry] = 0.0
            elif told and wp.abs(errors[entry]) <= LARGEST_RESIDUAL * wp.sqrt(variance):
                errors[entry] = 0.0
                variance = 0.01 * variance
            bank.covariances[a, row, row] = variance
            bank.covariances[a, row, 1 - row] = 0.0
        shared.model_error = 0.0
        shared.shaking = 0.0
        bank.filters[a] = shared
    for i in range(bank.states.shape[0]):
        _correct(bank, initial, errors, i)
        for b in range(initial.shape[0]):
            for k in range(2):
                if bank.entries[b, k] >= 0:
                    bank.states[i, b, k] = bank.states[i, b, k] - _camera_error(bank, bank.states, i, b, k)


@wp.kernel
def begin(bank: Bank, parents: wp.array[int]) -> None:
    i = wp.tid()
    copy_state(bank.states[parents[i]], bank.start[i])


@wp.kernel
def compare(bank: Bank, predicted: wp.array3d[float]) -> None:
    """Each copy's innovations. One that is lost stays where it started."""
    i = wp.tid()
    lost = int(0)
    for b in range(predicted.shape[1]):
        for k in range(predicted.shape[2]):
            lost = wp.where(wp.abs(predicted[i, b, k]) < ABSURD, lost, 1)
    bank.lost[i] = lost
    if lost != 0:
        copy_state(bank.start[i], predicted[i])
    for b in range(predicted.shape[1]):
        subtract(bank.measurement[b], predicted[i, b], bank.entries[b], bank.innovations[i])
        for k in range(6):
            a = bank.entries[b, k]
            if a >= 0:
                bank.innovations[i, a] = bank.innovations[i, a] - _camera_error(bank, predicted, i, b, k)


@wp.func
def _weighted_mean(values: wp.array[float], weights: wp.array[float]) -> float:
    total = float(0.0)
    for i in range(weights.shape[0]):
        total += weights[i] * values[i]
    return total


@wp.func
def _propagate(bank: Bank, a: int, change: float, shaking: float, duration: float) -> None:
    """Carry a covariance on under an unexplained acceleration, and say how large an innovation to expect."""
    shared, covariance = bank.filters[a], bank.covariances[a]
    add_variance(covariance, 0, duration * (2.0 * covariance[0, 1] + duration * covariance[1, 1]))
    kept = wp.exp(-duration * shared.braking)
    covariance[0, 1] = kept * (covariance[0, 1] + duration * covariance[1, 1])
    covariance[1, 1] = kept * kept * covariance[1, 1]
    unexplained = wp.length_sq(wp.vec2(DRIFT * shared.per_metre * duration, RELATIVE_ERROR * change))
    add_impulse_noise(covariance, 0, unexplained + shared.model_error, duration, ANY_TIME)
    # How a shaken body rocks on its contacts differs between plants, and must not pass for its inertia.
    shared.shaking = wp.max(MEMORY * shared.shaking, shaking)
    rocking = shared.shaking * shared.rocking
    bank.expected[a] = shared.noise[0] + covariance[0, 0] + rocking * duration * duration / 3.0
    bank.expected[a + bank.axes.shape[0]] = shared.noise[1] + covariance[1, 1] + rocking
    bank.age[a] = bank.age[a] + duration
    bank.filters[a] = shared


@wp.func
def _excess(bank: Bank, entry: int) -> float:
    """The variance that the consensus shows to be missing."""
    miss = bank.consensus[entry]
    excess = miss * miss - LARGEST_RESIDUAL * LARGEST_RESIDUAL * bank.expected[entry]
    return wp.where(excess > 0.0, excess, 0.0)


@wp.func
def _update_gain(bank: Bank, a: int, duration: float, supported: bool) -> None:
    """Where the consensus missed by more than expected, trust the model less, now and for a while.

    A `supported` axis gets no gain: noise would press the body into its contacts, and make it chatter.
    """
    shared, covariance, count = bank.filters[a], bank.covariances[a], bank.axes.shape[0]
    elapsed = wp.where(wp.isfinite(bank.age[a]), bank.age[a], duration)
    displaced, missed = _excess(bank, a), _excess(bank, count + a)
    if wp.isnan(bank.consensus[count + a]):
        missed = displaced / (elapsed * elapsed)
    # A larger miss is a body that was put somewhere else, which says nothing of its velocity.
    largest = FASTEST_ACCELERATION * shared.per_metre * elapsed
    missed = wp.min(missed, largest * largest)
    add_impulse_noise(covariance, 0, missed, elapsed, ANY_TIME)
    add_variance(covariance, 0, displaced)
    shared.model_error = MEMORY * shared.model_error + 0.1 * (1.0 - MEMORY) * missed
    precision = wp.vec2()
    for row in range(2):
        if not wp.isnan(bank.consensus[a + row * count]):
            condition(covariance, row, 0.0, shared.noise[row], bank.unused[a])
            precision[row] = 1.0 / shared.noise[row]
    if precision[0] > 0.0:
        bank.age[a] = 0.0
    after = wp.mat22(covariance[0, 0], covariance[0, 1], covariance[1, 0], covariance[1, 1])
    shared.gain = after * wp.diag(precision) * wp.where(supported, 0.0, 1.0)
    bank.filters[a] = shared


@wp.func
def _is_standing(bank: Bank, b: int, predicted: wp.array3d[float], weights: wp.array[float]) -> bool:
    """Whether the copies and the measurement agree that a body neither rises nor tilts."""
    count, objections = bank.axes.shape[0], int(0)
    for k in range(6):
        a = bank.entries[b, k]
        if a >= 0 and bank.axes[a].upright == 1:
            rate = _weighted_mean(predicted[:, b, 7 + k], weights) / bank.axes[a].per_metre
            if wp.abs(rate) > STANDING or _excess(bank, a) + _excess(bank, count + a) > 0.0:
                objections += 1
    return objections == 0


@wp.kernel
def update_gains(bank: Bank, predicted: wp.array3d[float], weights: wp.array[float], duration: float) -> None:
    """One body's filters, from the weighted means of the copies' changes of velocity and innovations."""
    b = wp.tid()
    count, changes = bank.axes.shape[0], wp.spatial_vector()
    for k in range(6):
        after = _weighted_mean(predicted[:, b, 7 + k], weights)
        changes[k] = after - _weighted_mean(bank.start[:, b, 7 + k], weights)
    for k in range(6):
        a = bank.entries[b, k]
        if a >= 0:
            _propagate(bank, a, changes[k], wp.length_sq(wp.spatial_top(changes)), duration)
            for entry in range(a, 2 * count, count):
                mean = _weighted_mean(bank.innovations[:, entry], weights)
                bank.consensus[entry] = wp.where(wp.abs(mean) < ABSURD and bank.driven[b] == 0, mean, wp.nan)
    bank.wild_runs[b] = ignore_if_wild(
        bank.axes, bank.entries[b], bank.expected, bank.age, bank.wild_runs[b], bank.consensus
    )
    standing = _is_standing(bank, b, predicted, weights)
    for k in range(6):
        a = bank.entries[b, k]
        if a >= 0:
            _update_gain(bank, a, duration, standing and bank.axes[a].upright == 1)


@wp.func
def _log_density(innovation: float, consensus: float, variance: float, resolution: float) -> float:
    """Of a Student's t, up to a constant."""
    apart = innovation - consensus
    scored = wp.where(apart * apart > resolution * resolution * variance, innovation, consensus)
    return -0.5 * (TAIL + 1.0) * wp.log(1.0 + scored * scored / (TAIL * variance))


@wp.kernel
def score_and_correct(bank: Bank, predicted: wp.array3d[float], resolution: float) -> None:
    """Each innovation is replaced by its Kalman correction, or by more if too much of it would remain."""
    i = wp.tid()
    count, innovations, score = bank.axes.shape[0], bank.innovations[i], float(0.0)
    for a in range(count):
        shared, seen = bank.filters[a], wp.vec2()
        for row in range(2):
            seen[row] = wp.where(wp.isnan(bank.consensus[a + row * count]), 0.0, innovations[a + row * count])
        correction = shared.gain * seen
        for row in range(2):
            entry = a + row * count
            if not wp.isnan(bank.consensus[entry]):
                score += _log_density(seen[row], bank.consensus[entry], bank.expected[entry], resolution)
                residual = LARGEST_RESIDUAL * wp.sqrt(shared.noise[row])
                correction[row] = wp.clamp(correction[row], seen[row] - residual, seen[row] + residual)
            innovations[entry] = correction[row]
    _correct(bank, predicted[i], innovations, i)
    bank.scores[i] = score


@wp.kernel
def summarise(bank: Bank, misfit_out: wp.array[float]) -> None:
    """Rank the lost copies last, and measure the consensus against the sensor's noise."""
    lowest = float(0.0)
    for i in range(bank.scores.shape[0]):
        lowest = wp.min(lowest, bank.scores[i])
    for i in range(bank.scores.shape[0]):
        if bank.lost[i] != 0:
            bank.scores[i] = lowest - LOST_PENALTY
    count, total, seen = bank.axes.shape[0], float(0.0), float(0.0)
    for entry in range(2 * count):
        miss = bank.consensus[entry]
        if not wp.isnan(miss):
            total += miss * miss / bank.filters[entry % count].noise[entry // count]
            seen += 1.0
    misfit_out[0] = wp.sqrt(total / wp.max(seen, 1.0))
