"""The Kalman filter's algebra, shared by the state filter and by the bank of filters that scores parameters.

A covariance has the poses of m axes first and then their rates, as in `coordinates`. The state filter has
one for all axes, and the bank has one for each, with m = 1.
"""

import warp as wp


@wp.func
def add_variance(covariance: wp.array2d[float], i: int, variance: float) -> None:
    covariance[i, i] = covariance[i, i] + variance


@wp.func
def add_impulse_noise(
    covariance: wp.array2d[float], a: int, variance: float, duration: float, timing: float
) -> None:
    """An unknown change of axis a's rate, and the distance that it adds.

    It comes at the middle of the interval, give or take the fraction `timing`.
    """
    rate = a + covariance.shape[0] // 2
    add_variance(covariance, rate, variance)
    add_variance(covariance, a, variance * duration * duration * (0.25 + timing * timing))
    covariance[a, rate] = covariance[a, rate] + 0.5 * duration * variance
    covariance[rate, a] = covariance[a, rate]


@wp.func
def condition(
    covariance: wp.array2d[float], i: int, innovation: float, variance: float, correction: wp.array[float]
) -> None:
    """The Kalman update for a measurement of entry i alone. It adds to `correction`."""
    size = covariance.shape[0]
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
