"""The state filter's time update: sigma points, rolled out through the contacts.

Lengths below are in metres; for a rotation they apply at the body's radius of gyration.
"""

import warp as wp

from svdro_warp.estimation.coordinates import Axis, displace, impose, orientation_of, subtract
from svdro_warp.estimation.kalman import add_impulse_noise, add_variance
from svdro_warp.estimation.outliers import WildRun

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

SIGMA_REACH = wp.constant(1.5)  # standard deviations from the estimate to a sigma point

# Process noise, as standard deviations.
POSE_DRIFT = wp.constant(2e-4)  # m per root second, added before the rollout so that contacts can absorb it
RATE_DRIFT = wp.constant(4e-3)  # m/s per root second
CONTACT_ERROR = wp.constant(0.3)  # of the change in velocity that the body's own actuator does not explain
SPEED_ERROR = wp.constant(1.0)  # of the velocity, per second
TIMING_ERROR = wp.constant(0.15)  # of the interval: when within it an unmodelled impulse came
UNSHARED_DISAGREEMENT = wp.constant(0.3)  # of the particles' spread: a few cannot span every direction


@wp.struct
class Memory:
    """What the filter keeps of a group of bodies. Vectors are laid out as in `coordinates`."""

    axes: wp.array[Axis]
    entries: wp.array2d[int]
    estimate: wp.array2d[float]  # (bodies, 13)
    covariance: wp.array2d[float]
    trend: wp.array[float]  # the running mean of each entry's normalised innovation
    age: wp.array[float]  # seconds since each entry was measured; infinite before the first time
    model_variance: wp.array[float]  # the last interval's allowance for error in each axis's rate
    distrust: wp.array[float]  # multiplies that allowance; learnt from the innovations
    updates: wp.array[int]  # (1,)
    driven: wp.array[int]  # (bodies,): 1 where the measurement is taken as it is
    wild_runs: wp.array[WildRun]  # (bodies,)


@wp.kernel
def factorise(memory: Memory, duration: float, factor: wp.array2d[float]) -> None:
    """The rows of `factor` are the Cholesky vectors of the covariance, which is used up."""
    covariance = memory.covariance
    size = covariance.shape[0]
    memory.updates[0] = memory.updates[0] + 1
    for a in range(size // 2):
        drift = POSE_DRIFT * memory.axes[a].per_metre
        add_variance(covariance, a, drift * drift * duration)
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
def gather_covariance(memory: Memory, deviations: wp.array2d[float], first_particle: int) -> None:
    """The spread of the sigma points, which follow rollout 0, plus that of the particles, which come last."""
    i = wp.tid()
    covariance = memory.covariance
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
    add_impulse_noise(
        memory.covariance, a, memory.model_variance[a] + drift * drift * duration, duration, TIMING_ERROR
    )
    for i in range(a, memory.age.shape[0], memory.axes.shape[0]):
        memory.age[i] = memory.age[i] + duration


@wp.kernel
def coast(
    driven: wp.array[int], seconds: wp.array[float], measurement: wp.array2d[float], state: wp.array2d[float]
) -> None:
    """Move on at constant velocity, by less than a step."""
    b = wp.tid()
    spin = wp.quat(state[b, 10], state[b, 11], state[b, 12], 0.0) * (0.5 * seconds[0])
    orientation = orientation_of(state[b])
    orientation = wp.normalize(orientation + spin * orientation)
    for k in range(3):
        state[b, k] = state[b, k] + seconds[0] * state[b, 7 + k]
    for k in range(4):
        state[b, 3 + k] = orientation[k]
    impose(measurement[b], state[b], driven[b])
