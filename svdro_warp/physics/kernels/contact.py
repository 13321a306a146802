"""The contact law: a softplus spring and damper at each point, and Coulomb friction on each patch.

The solver knows the law only through `spring_at`, `normal_impulse`, `viscosity` and `coulomb_cap`.
"""

import warp as wp

from svdro_warp.physics.kernels.lanes import Lane, load, load_vec3, stage, store
from svdro_warp.physics.kernels.scalars import (
    HALF,
    ONE,
    ZERO,
    clamped,
    inline,
    larger,
    magnitude,
    real,
    smaller,
    softplus,
    softplus_slope,
)
from svdro_warp.physics.kernels.tables import Pair
from svdro_warp.physics.layout import BODY, PAIR_CONSTANT, PAIR_PARAMETER

SOFT_FORCE = real(2.0)  # N: stiffness x the width of the softplus
WIDTH_OF_REACH = real(0.2)  # so that under 1% of that force is left where a pair's reach ends
DAMPING_REACH = real(5e-4)  # m: the gap at which half of the damping is left
DEEP_OVERLAP = real(2e-3)  # m: where the damping has doubled
CONE_BLEND = real(0.03)  # friction passes from sticking to sliding within this fraction of its limit
NO_IMPULSE = real(1e-10)  # N s
STICKING_SPEED = real(1e-5)  # m/s: the slip at which the first guess has friction near its limit
STIFFEST = real(1e5)  # of a contact in the first guess, over the mass behind it; float32 holds no more


@wp.struct
class Spring:
    """A point's impulse is unit x softplus(depth - rate x its speed of separation after the step)."""

    unit: real
    depth: real
    rate: real


@inline
def _inverse_mass(lane: Lane, body: int) -> real:
    along_axes = load_vec3(lane, body + BODY.inverse_mass)
    return larger(larger(along_axes[0], along_axes[1]), along_axes[2])


@stage
def derive_pair_constants(lane: Lane, row: int, item: Pair) -> None:
    stiffness = load(lane, item.parameters + PAIR_PARAMETER.stiffness)
    inverse_mass = larger(_inverse_mass(lane, item.first), _inverse_mass(lane, item.second))
    # A light body would float on the tail of a wide softplus.
    widest = smaller(real(2.5e-5) + real(4e-4) / (inverse_mass + real(1e-6)), real(1.25e-4))
    width = clamped(SOFT_FORCE / stiffness, real(5e-6), widest)
    force = stiffness * width
    damping = load(lane, item.parameters + PAIR_PARAMETER.damping) * (DAMPING_REACH * DAMPING_REACH)
    friction = load(lane, item.parameters + PAIR_PARAMETER.friction)
    torsion = load(lane, item.parameters + PAIR_PARAMETER.torsional_friction)
    store(lane, row + PAIR_CONSTANT.sharpness, ONE / (width + item.reach * WIDTH_OF_REACH))
    store(lane, row + PAIR_CONSTANT.lag, damping / force)
    store(lane, row + PAIR_CONSTANT.unit_impulse, item.dt * force)
    store(lane, row + PAIR_CONSTANT.torsion_radius, torsion / (friction + real(1e-6)))
    spread = load(lane, item.parameters + PAIR_PARAMETER.pressure_spread)
    # The default's 0.55 becomes 0.67, which is the best fit to real pushes.
    store(lane, row + PAIR_CONSTANT.drawn_in, spread * (real(1.5) - HALF * spread))


@inline
def spring_at(lane: Lane, pair: Pair, gap: real) -> Spring:
    """The spring and damper, stepped implicitly. Damping fades as the gap opens.

    It grows with a deep overlap, so that bodies which a step has left inside each other part gently.
    """
    opening, overlap = larger(gap, ZERO), smaller(gap, ZERO) * (ONE / DEEP_OVERLAP)
    lag = load(lane, pair.constants + PAIR_CONSTANT.lag) / (opening * opening + DAMPING_REACH * DAMPING_REACH)
    lag = lag * (ONE + overlap * overlap)
    unit = load(lane, pair.constants + PAIR_CONSTANT.unit_impulse)
    sharpness = load(lane, pair.constants + PAIR_CONSTANT.sharpness)
    return Spring(unit, -gap * sharpness, lag + pair.dt * sharpness)


@inline
def normal_impulse(spring: Spring, squeeze: real, separating: real, impulse: real, mobility: real) -> real:
    """A better `impulse` for a point that, with it, separates at this speed. The right one is left as it is.

    Softplus is convex, so each of its tangents gives a lower bound. This is the best of three: the tangent
    at `squeeze`, which is Newton's step, and the two asymptotes. Each point of a sweep waits for the speed
    that the last one leaves, so all that is slow to compute is done without it.
    """
    steepness, firmness = softplus_slope(squeeze), spring.unit * spring.rate
    tangent = firmness * steepness
    newton = spring.unit * (softplus(squeeze) + steepness * (spring.depth - squeeze))
    alone = separating - mobility * impulse
    newton = (newton - tangent * alone) * (ONE / (ONE + tangent * mobility))
    rigid = (spring.unit * spring.depth - firmness * alone) * (ONE / (ONE + firmness * mobility))
    return larger(larger(newton, rigid), ZERO)


@inline
def viscosity(limit: real, squared_slip: real) -> real:
    """The impulse for each unit of slip that reaches friction's limit at this slip."""
    return limit / wp.sqrt(squared_slip + STICKING_SPEED * STICKING_SPEED)


@inline
def coulomb_cap(squared_impulse: real, limit: real) -> real:
    """The factor that shortens an impulse to its limit: a smooth minimum of one and the share that fits."""
    fits = limit / wp.sqrt(squared_impulse + NO_IMPULSE * NO_IMPULSE)
    overlap = larger(CONE_BLEND - magnitude(fits - ONE), ZERO)
    return smaller(fits, ONE) - overlap * overlap * (real(0.25) / CONE_BLEND)
