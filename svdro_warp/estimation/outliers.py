"""Tells a tracker's wild pose from a body that really was moved: only the second lasts.

Lengths are in metres; for a rotation they apply at the body's radius of gyration.
"""

import warp as wp

from svdro_warp.estimation.coordinates import Axis

FASTEST_ACCELERATION = wp.constant(10.0)  # m/s^2 that the model may fail to foresee
GATE = wp.constant(6.0)  # standard deviations
GATE_FLOOR = wp.constant(3e-3)  # m
LASTING = wp.constant(0.045)  # s for which wild poses must agree, to show that the body was moved
LONGEST_RUN = wp.constant(0.19)  # s, after which even wild poses that disagree are believed


@wp.struct
class WildRun:
    """A body's latest poses, as long as all of them were wild."""

    frames: int
    innovation: wp.spatial_vector  # of the last
    seconds: float  # since the first
    agreeing: float  # seconds since the first that was like the last


@wp.func
def _extended(before: WildRun, innovation: wp.spatial_vector, elapsed: float) -> WildRun:
    """The run after one more wild pose. It ends when they are to be believed."""
    run = WildRun()
    run.frames = before.frames + 1
    run.innovation = innovation
    if before.frames > 0:
        run.seconds = before.seconds + elapsed
        apart = wp.length(innovation - before.innovation)
        if apart < 0.5 * wp.max(wp.length(innovation), wp.length(before.innovation)):
            run.agreeing = before.agreeing + elapsed
    if run.agreeing >= LASTING or run.seconds >= LONGEST_RUN:
        run = WildRun()
    return run


@wp.func
def ignore_if_wild(
    axes: wp.array[Axis],
    entries: wp.array[int],
    expected: wp.array[float],
    age: wp.array[float],
    before: WildRun,
    innovations: wp.array[float],
) -> WildRun:
    """Make one body's innovations NaN if neither noise nor an unforeseen acceleration explains its pose.

    `expected` is the variance of each pose's innovation, and `age` the seconds since it was measured.
    """
    count = axes.shape[0]
    offset, elapsed, wild = wp.spatial_vector(), float(-1.0), int(0)
    for k in range(6):
        a = entries[k]
        if a >= 0 and not wp.isnan(innovations[a]) and wp.isfinite(age[a]):
            elapsed = age[a]
            offset[k] = innovations[a] / axes[a].per_metre
            unforeseen = (GATE_FLOOR + 0.5 * FASTEST_ACCELERATION * elapsed * elapsed) * axes[a].per_metre
            if not wp.isnan(innovations[count + a]):
                unforeseen += wp.abs(innovations[count + a]) * elapsed
            if wp.abs(innovations[a]) > GATE * wp.sqrt(expected[a]) + unforeseen:
                wild = 1
    if elapsed < 0.0:
        return before
    run = WildRun()
    if wild == 1:
        run = _extended(before, offset, elapsed)
    for k in range(6):
        a = entries[k]
        if a >= 0 and run.frames > 0:
            innovations[a] = wp.nan
            innovations[count + a] = wp.nan
            age[a] = 0.0
    return run
