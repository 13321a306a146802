"""The Warp kernels of Stein variational gradient descent (Liu and Wang 2016).

Three sets of coordinates are used:

- physical: kg, m and so on;
- normalised: the probit of the prior's distribution function, in which every prior is N(0, 1). Its score
  is then -z and its support is the whole line, so nothing has to be clipped onto an edge;
- whitened: normalised = centre + spread @ whitened, in which the particles move. A Gaussian that stands
  for prior x likelihood is N(0, I) in them, however narrow and correlated it is.
"""

import warp as wp

from svdro_warp.belief.gaussian import Gaussian

wp.set_module_options({"enable_backward": False})

UNIFORM, LOG_UNIFORM, NORMAL = 0, 1, 2
RBF, IMQ, CONSTANT = 0, 1, 2

FARTHEST = 4.5  # standard deviations; beyond this, float32 cannot tell a quantile from the edge
LONGEST_MOVE = 0.5  # in one step, in whitened coordinates
SMALLEST_BANDWIDTH = 1e-6


@wp.struct
class Marginal:
    """One parameter's prior: a range [a, b], or a normal (a, b) with the fraction `kept` above its cut."""

    kind: int
    a: float
    b: float
    kept: float
    upper: float  # that a normal is clipped to
    per: int  # the parameter whose value multiplies this one's, or -1
    partner: int  # an earlier parameter, where the next is not zero
    correlation: float


@wp.func
def quantile(prior: Marginal, normalised: float) -> wp.vec2:
    """The physical value, and its derivative by the normalised one."""
    z = wp.clamp(normalised, -FARTHEST, FARTHEST)
    below = 0.5 * wp.erfc(-z * 0.70710678)
    density = 0.39894228 * wp.exp(-0.5 * z * z)
    if prior.kind == UNIFORM:
        return wp.vec2(prior.a + (prior.b - prior.a) * below, (prior.b - prior.a) * density)
    if prior.kind == LOG_UNIFORM:
        span = wp.log(prior.b / prior.a)
        value = prior.a * wp.exp(span * below)
        return wp.vec2(value, value * span * density)
    if prior.kept == 1.0:
        return wp.vec2(wp.min(prior.a + prior.b * z, prior.upper), prior.b)
    x = 1.41421356 * wp.erfcinv(prior.kept * wp.erfc(z * 0.70710678))
    slope = prior.b * prior.kept * wp.exp(0.5 * (x * x - z * z))
    return wp.vec2(wp.clamp(prior.a + prior.b * x, 1e-6 * prior.b, prior.upper), slope)


@wp.func
def similarity(kind: int, squared_distance: float, bandwidth: float) -> wp.vec3:
    """The kernel k, and its first and second derivatives by the squared distance."""
    if kind == RBF:
        k = wp.exp(-squared_distance / bandwidth)
        return wp.vec3(k, -k / bandwidth, k / (bandwidth * bandwidth))
    if kind == IMQ:
        base = bandwidth + squared_distance
        k = wp.sqrt(bandwidth / base)
        return wp.vec3(k, -0.5 * k / base, 0.75 * k / (base * base))
    return wp.vec3(1.0, 0.0, 0.0)


@wp.func
def _correlated(priors: wp.array[Marginal], normalised: wp.array[float], d: int) -> float:
    """Coordinate d, mixed with those of its chain of partners."""
    z, share, e = float(0.0), float(1.0), int(d)
    while share != 0.0:
        correlation = priors[e].correlation
        z += share * wp.sqrt(1.0 - correlation * correlation) * normalised[e]
        share *= correlation
        e = priors[e].partner
    return z


@wp.func
def _physical(priors: wp.array[Marginal], normalised: wp.array[float], d: int) -> wp.vec2:
    value, per = quantile(priors[d], _correlated(priors, normalised, d)), priors[d].per
    if per >= 0:
        value *= quantile(priors[per], _correlated(priors, normalised, per))[0]
    return value


@wp.kernel
def to_physical(
    priors: wp.array[Marginal], normalised: wp.array2d[float], physical_out: wp.array2d[float]
) -> None:
    i, d = wp.tid()
    physical_out[i, d] = _physical(priors, normalised[i], d)[0]


@wp.kernel
def accept(
    reference: Gaussian,
    moved: wp.array2d[float],
    whitened_out: wp.array2d[float],
    normalised_out: wp.array2d[float],
) -> None:
    i = wp.tid()
    for d in range(moved.shape[1]):
        normalised = float(reference.centre[d])
        for k in range(moved.shape[1]):
            normalised += reference.spread[d, k] * moved[i, k]
        whitened_out[i, d] = moved[i, d]
        normalised_out[i, d] = normalised


@wp.kernel
def publish(
    priors: wp.array[Marginal],
    normalised: wp.array2d[float],
    slopes_out: wp.array2d[float],
    parameters_out: wp.array2d[float],
) -> None:
    """Write the particles' physical values below their mean."""
    d = wp.tid()
    total = float(0.0)
    for i in range(normalised.shape[0]):
        value = _physical(priors, normalised[i], d)
        parameters_out[i + 1, d] = value[0]
        slopes_out[i, d] = value[1]
        total += value[0]
    parameters_out[0, d] = total / float(normalised.shape[0])


@wp.kernel
def optimality_gap_score(
    costs: wp.array[float], cost_gradients: wp.array2d[float], weight: float, pulls_out: wp.array2d[float]
) -> None:
    """The gradient of weight x (L(particle) - L(mean)) / L(mean), with the mean held fixed."""
    i, d = wp.tid()
    pulls_out[i, d] = weight * cost_gradients[i + 1, d] / wp.max(wp.abs(costs[0]), 1e-12)


@wp.kernel
def posterior_score(
    whitened: wp.array2d[float],
    reference: Gaussian,
    slopes: wp.array2d[float],
    pulls: wp.array2d[float],
    largest_pull: float,
    scores_out: wp.array2d[float],
    squared_distances_out: wp.array2d[float],
) -> None:
    """The score of N(0, I) x exp(f) in whitened coordinates, given f's physical gradient `pulls`."""
    i = wp.tid()
    size = whitened.shape[1]
    squared_length = float(0.0)
    for e in range(size):
        pull = float(0.0)
        for d in range(size):
            term = slopes[i, d] * pulls[i, d]
            if wp.isfinite(term):
                pull += reference.spread[d, e] * wp.clamp(term, -1e15, 1e15)
        scores_out[i, e] = pull
        squared_length += pull * pull
    shrink = largest_pull / wp.max(wp.sqrt(squared_length), largest_pull)
    for e in range(size):
        scores_out[i, e] = shrink * scores_out[i, e] - whitened[i, e]
    for j in range(whitened.shape[0]):
        total = float(0.0)
        for e in range(size):
            offset = whitened[i, e] - whitened[j, e]
            total += offset * offset
        squared_distances_out[i, j] = total


@wp.kernel
def median_bandwidth(squared_distances: wp.array2d[float], bandwidth_out: wp.array[float]) -> None:
    """The median squared distance between two particles, by bisection of its logarithm.

    The usual division by log(count) is left out: with a handful of particles it halves their variance.
    """
    count = squared_distances.shape[0]
    low = float(SMALLEST_BANDWIDTH)
    high = float(1e6)
    for _ in range(20):
        middle = wp.sqrt(low * high)
        nearer = int(0)
        for i in range(count):
            for j in range(i):
                nearer += wp.where(squared_distances[i, j] <= middle, 1, 0)
        if 4 * nearer >= count * (count - 1):
            high = middle
        else:
            low = middle
    bandwidth_out[0] = high


@wp.kernel
def stein_update(
    whitened: wp.array2d[float],
    scores: wp.array2d[float],
    squared_distances: wp.array2d[float],
    kind: int,
    bandwidth: wp.array[float],
    step: float,
    moved_out: wp.array2d[float],
) -> None:
    """Move along phi = sum_j k(j, i) score(j) + grad_j k(j, i).

    Dividing by sum_j k(j, i) in place of the count keeps the fixed points, and makes `step` the fraction of
    its score that a particle travels, whatever the kernel and the count.
    """
    i = wp.tid()
    size = whitened.shape[1]
    for d in range(size):
        moved_out[i, d] = 0.0
    total = float(0.0)
    for j in range(whitened.shape[0]):
        k = similarity(kind, squared_distances[i, j], bandwidth[0])
        total += k[0]
        for d in range(size):
            repulsion = 2.0 * k[1] * (whitened[j, d] - whitened[i, d])
            moved_out[i, d] = moved_out[i, d] + k[0] * scores[j, d] + repulsion
    squared_length = float(0.0)
    for d in range(size):
        squared_length += moved_out[i, d] * moved_out[i, d]
    scale = wp.min(step / total, LONGEST_MOVE / wp.max(wp.sqrt(squared_length), 1e-12))
    for d in range(size):
        moved_out[i, d] = wp.clamp(whitened[i, d] + scale * moved_out[i, d], -FARTHEST, FARTHEST)


@wp.kernel
def stein_kernel(
    whitened: wp.array2d[float],
    scores: wp.array2d[float],
    squared_distances: wp.array2d[float],
    terms_out: wp.array2d[float],
) -> None:
    """The terms whose mean is the squared kernel Stein discrepancy.

    It always uses IMQ with a bandwidth of 1, which detects non-convergence and makes runs comparable.
    """
    i, j = wp.tid()
    k = similarity(IMQ, squared_distances[i, j], 1.0)
    total = -4.0 * k[2] * squared_distances[i, j]
    for d in range(whitened.shape[1]):
        offset = whitened[i, d] - whitened[j, d]
        total += k[0] * scores[i, d] * scores[j, d]
        total += 2.0 * k[1] * ((scores[j, d] - scores[i, d]) * offset - 1.0)
    terms_out[i, j] = total
