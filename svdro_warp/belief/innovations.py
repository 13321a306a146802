"""The kernels of `Observers`: one Kalman filter for each axis of each body, shared by many copies of a scene.

A `wp.vec2` is a pose and a velocity, along or about one world axis.
"""

import warp as wp

from svdro_warp.belief.stein import Marginal, quantile

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

DRIFT = 0.005  # m/s^2 of unexplained acceleration at rest
LARGEST_MISS = 10.0  # m/s^2 of unexplained acceleration at worst
RELATIVE_ERROR = 0.05  # of a predicted change of velocity
TAIL = 4.0  # degrees of freedom of the Student's t that scores an innovation
LEASH = 4.0  # standard deviations that a filtered state may stay from a measurement
MEMORY = 0.7  # of the model's recent error, per measurement
ABSURD = 1e6  # a measurement this large is ignored, and a copy that is predicted to go this far is lost
LOST_PENALTY = 100.0  # below the lowest score


@wp.struct
class Axis:
    """The filter of one axis of one body."""

    free: int
    per_metre: float
    noise: wp.vec2  # the sensor's variances
    wobble: float  # the variance of the velocity, per squared change of the body's speed

    covariance: wp.mat22
    model_error: float  # a variance of the velocity
    agitation: float  # the body's largest recent squared change of speed

    # Of the last measurement:
    precision: wp.vec2  # 0 where nothing was seen
    consensus: wp.vec2  # the copies' weighted mean error
    expected: wp.vec2  # the variance of an error
    gain: wp.mat22


@wp.struct
class Copies:
    """What the kernels share. States are (count, bodies, 13)."""

    axes: wp.array2d[Axis]  # (bodies, 6)
    measurement: wp.array2d[float]  # (bodies, 13)
    start: wp.array3d[float]  # of the window
    states: wp.array3d[float]  # filtered, at its end
    errors: wp.array3d[wp.vec2]  # (count, bodies, 6): measurement minus prediction, NaN where not measured
    lost: wp.array[int]
    scores: wp.array[float]


@wp.func
def _reading(value: float) -> float:
    return wp.where(wp.abs(value) < ABSURD, value, wp.nan)


@wp.func
def _attitude(state: wp.array[float]) -> wp.quat:
    return wp.quat(state[3], state[4], state[5], state[6])


@wp.func
def _measured_attitude(measurement: wp.array[float]) -> wp.quat:
    """NaN unless it is anything like a rotation."""
    length = _reading(wp.length(_attitude(measurement)))
    return _attitude(measurement) * wp.where(length > 0.5, 1.0 / length, wp.nan)


@wp.func
def _subtract(measurement: wp.array[float], state: wp.array[float], errors_out: wp.array[wp.vec2]) -> None:
    turn = _measured_attitude(measurement) * wp.quat_inverse(_attitude(state))
    for k in range(3):
        errors_out[k] = wp.vec2(
            _reading(measurement[k]) - state[k], _reading(measurement[7 + k]) - state[7 + k]
        )
        errors_out[3 + k] = wp.vec2(
            2.0 * wp.sign(turn[3]) * turn[k], _reading(measurement[10 + k]) - state[10 + k]
        )


@wp.func
def _correct(
    state: wp.array[float],
    corrections: wp.array[wp.vec2],
    measurement: wp.array[float],
    nearby: wp.array[float],
    state_out: wp.array[float],
) -> None:
    """Turns are taken about the measured attitude, or else that of `nearby`, so a large one is exact."""
    target = _measured_attitude(measurement)
    if wp.isnan(target[3]):
        target = _attitude(nearby)
    turn = target * wp.quat_inverse(_attitude(state))
    change = wp.quat(corrections[3][0], corrections[4][0], corrections[5][0], 0.0)
    attitude = wp.quat_inverse(wp.normalize(turn - change * (0.5 * wp.sign(turn[3])))) * target
    for k in range(3):
        state_out[k] = state[k] + corrections[k][0]
    for k in range(4):
        state_out[3 + k] = attitude[k]
    for k in range(6):
        state_out[7 + k] = state[7 + k] + corrections[k][1]


@wp.func
def _precision(axis: Axis, error: wp.vec2) -> wp.vec2:
    seen = wp.vec2(wp.where(wp.isnan(error[0]), 0.0, 1.0), wp.where(wp.isnan(error[1]), 0.0, 1.0))
    return float(axis.free) * wp.cw_div(seen, axis.noise)


@wp.func
def _where_seen(precision: wp.vec2, values: wp.vec2) -> wp.vec2:
    return wp.vec2(wp.where(precision[0] > 0.0, values[0], 0.0), wp.where(precision[1] > 0.0, values[1], 0.0))


@wp.func
def _copy(source: wp.array2d[float], target: wp.array2d[float]) -> None:
    for b in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[b, k] = source[b, k]


@wp.kernel
def restart(copies: Copies, initial: wp.array2d[float]) -> None:
    """Where the scene's own state fits the measurement it is kept, for it rests in contact without noise."""
    b = wp.tid()
    errors = copies.errors[0, b]
    _subtract(copies.measurement[b], initial[b], errors)
    for k in range(6):
        axis = copies.axes[b, k]
        precision = _precision(axis, errors[k])
        error = _where_seen(precision, errors[k])
        variances = wp.vec2(axis.noise[0], axis.noise[1])
        for row in range(2):
            horizontal = row == 0 and k < 2
            if (
                precision[row] > 0.0
                and not horizontal
                and wp.abs(error[row]) <= LEASH * wp.sqrt(variances[row])
            ):
                error[row] = 0.0
                variances[row] = 0.01 * variances[row]
        errors[k] = error
        axis.covariance = wp.diag(variances)
        axis.model_error = 0.0
        axis.agitation = 0.0
        copies.axes[b, k] = axis
    for i in range(copies.states.shape[0]):
        _correct(initial[b], errors, copies.measurement[b], initial[b], copies.states[i, b])


@wp.kernel
def begin(
    copies: Copies,
    parents: wp.array[int],
    priors: wp.array[Marginal],
    points: wp.array2d[float],
    parameters_out: wp.array2d[float],
) -> None:
    """The inputs of each copy's rollout."""
    i = wp.tid()
    _copy(copies.states[parents[i]], copies.start[i])
    for d in range(points.shape[1]):
        parameters_out[i, d] = quantile(priors[d], points[i, d])[0]


@wp.kernel
def compare(copies: Copies, predicted: wp.array3d[float]) -> None:
    """Each copy's errors. One that is lost stays where it started."""
    i = wp.tid()
    lost = int(0)
    for b in range(predicted.shape[1]):
        for k in range(predicted.shape[2]):
            lost = wp.where(wp.abs(predicted[i, b, k]) < ABSURD, lost, 1)
    copies.lost[i] = lost
    if lost != 0:
        _copy(copies.start[i], predicted[i])
    for b in range(predicted.shape[1]):
        _subtract(copies.measurement[b], predicted[i, b], copies.errors[i, b])


@wp.func
def _acceleration_noise(velocity_variance: float, duration: float) -> wp.mat22:
    return velocity_variance * wp.mat22(duration * duration / 3.0, duration / 2.0, duration / 2.0, 1.0)


@wp.func
def _predict(before: Axis, change: float, shaking: float, duration: float) -> Axis:
    """Propagate the covariance under an unexplained acceleration, and say how large an error to expect."""
    axis = before
    unexplained = wp.length_sq(wp.vec2(DRIFT * axis.per_metre * duration, RELATIVE_ERROR * change))
    motion = wp.mat22(1.0, duration, 0.0, 1.0)
    carried = motion * axis.covariance * wp.transpose(motion)
    axis.covariance = carried + _acceleration_noise(unexplained + axis.model_error, duration)
    # How a shaken body rocks on its contacts differs between plants, and must not pass for its inertia.
    axis.agitation = wp.max(MEMORY * axis.agitation, shaking)
    rocking = _acceleration_noise(axis.agitation * axis.wobble, duration)
    axis.expected = axis.noise + wp.get_diag(axis.covariance + rocking)
    return axis


@wp.func
def _learn_model_error(before: Axis, duration: float) -> Axis:
    """Where the consensus missed by more than expected, trust the model less, now and for a while."""
    axis = before
    excess = wp.max(wp.cw_mul(axis.consensus, axis.consensus) - LEASH * LEASH * axis.expected, wp.vec2())
    missed = wp.where(axis.precision[1] > 0.0, excess[1], excess[0] / (duration * duration))
    # A larger miss is a body that was put somewhere else, which says nothing of its velocity.
    largest = LARGEST_MISS * axis.per_metre * duration
    missed = wp.min(missed, largest * largest)
    displaced = wp.mat22(excess[0], 0.0, 0.0, 0.0)
    axis.covariance = axis.covariance + _acceleration_noise(missed, duration) + displaced
    axis.model_error = MEMORY * axis.model_error + 0.1 * (1.0 - MEMORY) * missed
    return axis


@wp.func
def _kalman_update(before: Axis) -> Axis:
    """In float64, because the determinant after an absurd measurement is beyond float32."""
    axis = before
    covariance, precision = wp.mat22d(axis.covariance), wp.diag(axis.precision)
    shrink = wp.inverse(wp.identity(2, wp.float64) + covariance * wp.mat22d(precision))
    axis.covariance = wp.mat22(shrink * covariance)
    axis.gain = axis.covariance * precision
    return axis


@wp.kernel
def update_gains(
    copies: Copies, predicted: wp.array3d[float], weights: wp.array[float], duration: float
) -> None:
    """One body's filters, from the weighted means of the copies' changes of velocity and errors."""
    b = wp.tid()
    start, errors = copies.start, copies.errors
    changes = wp.spatial_vector()
    for k in range(6):
        change = float(0.0)
        for i in range(weights.shape[0]):
            change += weights[i] * (predicted[i, b, 7 + k] - start[i, b, 7 + k])
        changes[k] = change
    for k in range(6):
        mean_error = wp.vec2()
        for i in range(weights.shape[0]):
            mean_error += weights[i] * errors[i, b, k]
        axis = _predict(copies.axes[b, k], changes[k], wp.length_sq(wp.spatial_top(changes)), duration)
        axis.precision = _precision(axis, errors[0, b, k])
        axis.consensus = _where_seen(axis.precision, mean_error)
        copies.axes[b, k] = _kalman_update(_learn_model_error(axis, duration))


@wp.func
def _log_density(error: float, consensus: float, variance: float, resolution: float) -> float:
    """Of a Student's t, up to a constant."""
    dissent = error - consensus
    scored = wp.where(dissent * dissent > resolution * resolution * variance, error, consensus)
    return -0.5 * (TAIL + 1.0) * wp.log(1.0 + scored * scored / (TAIL * variance))


@wp.kernel
def score_and_correct(copies: Copies, predicted: wp.array3d[float], resolution: float) -> None:
    """Each error is replaced by its Kalman correction, and as much more as keeps the copy on its leash."""
    i = wp.tid()
    score = float(0.0)
    for b in range(predicted.shape[1]):
        errors = copies.errors[i, b]
        for k in range(6):
            axis = copies.axes[b, k]
            error = _where_seen(axis.precision, errors[k])
            correction = axis.gain * error
            for row in range(2):
                if axis.precision[row] > 0.0:
                    score += _log_density(error[row], axis.consensus[row], axis.expected[row], resolution)
                    leash = LEASH * wp.sqrt(axis.noise[row])
                    correction[row] = wp.clamp(correction[row], error[row] - leash, error[row] + leash)
            errors[k] = correction
        _correct(predicted[i, b], errors, copies.measurement[b], predicted[0, b], copies.states[i, b])
    copies.scores[i] = score


@wp.kernel
def summarise(copies: Copies, misfit_out: wp.array[float]) -> None:
    """Rank the lost copies last, and measure the consensus against the sensor's noise."""
    lowest = float(0.0)
    for i in range(copies.scores.shape[0]):
        lowest = wp.min(lowest, copies.scores[i])
    for i in range(copies.scores.shape[0]):
        if copies.lost[i] != 0:
            copies.scores[i] = lowest - LOST_PENALTY
    total, seen = float(0.0), float(0.0)
    for b in range(copies.axes.shape[0]):
        for k in range(6):
            axis = copies.axes[b, k]
            total += wp.dot(axis.precision, wp.cw_mul(axis.consensus, axis.consensus))
            seen += wp.dot(axis.precision, axis.noise)
    misfit_out[0] = wp.sqrt(total / wp.max(seen, 1.0))
