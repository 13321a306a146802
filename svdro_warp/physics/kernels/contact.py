"""The contact law: a softplus spring and damper along the normal, and smooth Coulomb friction across it.

Each function takes `second`, the mobility of the pair's second body. It is a constant wherever they are
inlined, so the compiler drops the motion that this body lacks, and takes the normal of a floor to be +z.
"""

import warp as wp

from svdro_warp.physics.kernels.fields import Measured
from svdro_warp.physics.kernels.lanes import Lane, load, load_symmetric, load_vec3, stage, store
from svdro_warp.physics.kernels.scalars import (
    HALF,
    ONE,
    TINY,
    ZERO,
    across,
    inline,
    larger,
    magnitude,
    mat33,
    plus_cross,
    real,
    smaller,
    softplus,
    vec3,
)
from svdro_warp.physics.kernels.tables import Candidate, Pair
from svdro_warp.physics.layout import BODY, CONSTRAINED, FLOOR, PAIR_CONSTANT, PAIR_PARAMETER, SLIDING

SOFTNESS = real(1e-4)  # m: the width of the softplus
DAMPING_REACH = real(5e-4)  # m: the gap at which half of the damping is left
MARGIN = 0.003  # m: a contact that will stay wider than this for the step is left out
CONE_BLEND = real(0.1)  # friction passes from sticking to sliding within this fraction of its limit
NO_IMPULSE = real(1e-10)  # N s


@wp.struct
class Place:
    """Where a contact acts. Its levers are from the centres of the two bodies."""

    gap: real
    normal: vec3
    first_lever: vec3
    second_lever: vec3


@wp.struct
class Spring:
    """What the sweeps of a step need to know of a contact."""

    yielding: real  # the speed of separation that a unit push causes
    skid: vec3  # the slip that it causes
    depth: real
    rate: real
    gain: real
    sliding_mass: real


@stage
def derive_spring_constants(lane: Lane, row: int, item: Pair) -> None:
    stiffness = load(lane, item.parameters + PAIR_PARAMETER.stiffness) * SOFTNESS
    damping = load(lane, item.parameters + PAIR_PARAMETER.damping) * (DAMPING_REACH * DAMPING_REACH)
    store(lane, row + PAIR_CONSTANT.lag, damping / stiffness)
    store(lane, row + PAIR_CONSTANT.compliance, ONE / (item.dt * stiffness))


@inline
def normal_impulse(spring: Spring, separating: real) -> real:
    """dt softplus(-k gap - d v) / (1 + dt d w): a spring and damper, stepped implicitly.

    v is the separating velocity, less the part that is the contact's own doing.
    """
    return spring.gain * softplus(spring.depth - spring.rate * separating)


@inline
def coulomb_cap(impulse: vec3, limit: real) -> vec3:
    """Shorten an impulse to the friction cone, by a smooth minimum of one and the fraction that fits."""
    length = wp.sqrt(wp.dot(impulse, impulse) + NO_IMPULSE * NO_IMPULSE)
    fits = limit / length
    overlap = larger(CONE_BLEND - magnitude(fits - ONE), ZERO)
    return impulse * (smaller(fits, ONE) - overlap * overlap * (real(0.25) / CONE_BLEND))


@inline
def along(v: vec3, normal: vec3, second: int) -> real:
    if second == FLOOR:
        return v[2]
    return wp.dot(v, normal)


@inline
def tangent(v: vec3, normal: vec3, second: int) -> vec3:
    if second == FLOOR:
        return vec3(v[0], v[1], ZERO)
    return across(v, normal)


@inline
def joined(push: real, rub: vec3, normal: vec3, second: int) -> vec3:
    if second == FLOOR:
        return vec3(rub[0], rub[1], push)
    return normal * push + rub


@inline
def place_of(lane: Lane, pair: Pair, candidate: Candidate, found: Measured, second: int) -> Place:
    point = found.point + joined(-candidate.probe.radius, vec3(), found.normal, second)
    first_lever = point - load_vec3(lane, pair.first + BODY.centre)
    second_lever = point - load_vec3(lane, pair.second + BODY.centre)
    return Place(found.gap, found.normal * candidate.side, first_lever, second_lever)


@inline
def relative_velocity(lane: Lane, pair: Pair, twist: int, place: Place, second: int) -> vec3:
    """Of the first body's point against the second's. `twist` is `BODY.linear` or `BODY.unhindered`."""
    own, other = pair.first + twist, pair.second + twist
    velocity = plus_cross(load_vec3(lane, own), load_vec3(lane, own + 3), place.first_lever)
    if second == FLOOR:
        return velocity
    if second == SLIDING:
        return velocity - load_vec3(lane, other)
    return velocity - plus_cross(load_vec3(lane, other), load_vec3(lane, other + 3), place.second_lever)


@inline
def _point_mobility(lane: Lane, body: int, lever: vec3) -> mat33:
    """The change of a point's velocity for each unit of impulse on it."""
    w = load_symmetric(lane, body + BODY.inverse_inertia)
    m = wp.matrix_from_cols(wp.cross(w[0], lever), wp.cross(w[1], lever), wp.cross(w[2], lever))
    x, y, z = wp.cross(m[0], lever), wp.cross(m[1], lever), wp.cross(m[2], lever)
    inverse_mass = load_vec3(lane, body + BODY.inverse_mass)
    return mat33(
        x[0] + inverse_mass[0], x[1], x[2],
        x[1], y[1] + inverse_mass[1], y[2],
        x[2], y[2], z[2] + inverse_mass[2],
    )  # fmt: skip


@inline
def _response(mobility: mat33, normal: vec3, second: int) -> vec3:
    if second == FLOOR:
        return mobility[2]
    return mobility * normal


@inline
def _unevenness(mobility: mat33, response: vec3, along_normal: real, mean: real, second: int) -> real:
    """The square of how far the two tangent mobilities lie from their `mean`."""
    if second == FLOOR:
        uneven = mobility[0, 0] - mean
        return uneven * uneven + mobility[0, 1] * mobility[0, 1]
    diagonal = wp.get_diag(mobility)
    off = vec3(mobility[0, 1], mobility[0, 2], mobility[1, 2])
    squares = HALF * (wp.dot(diagonal, diagonal) + along_normal * along_normal) + wp.dot(off, off)
    return squares - wp.dot(response, response) - mean * mean


@inline
def _sliding_mass(mobility: mat33, response: vec3, along_normal: real, second: int) -> real:
    """One over the mobility in the easiest tangent direction, so that friction never overshoots."""
    trace = wp.trace(mobility)
    mean = HALF * (trace - along_normal)
    spread = _unevenness(mobility, response, along_normal, mean, second)
    return ONE / (mean + wp.sqrt(spread + real(1e-3) * trace * trace + TINY))


@inline
def closest_gap(lane: Lane, pair: Pair, place: Place, second: int) -> real:
    """How near the contact would come in this step, if nothing were in the way."""
    separating = along(relative_velocity(lane, pair, BODY.unhindered, place, second), place.normal, second)
    return place.gap + pair.dt * smaller(separating, ZERO)


@inline
def spring_of(lane: Lane, pair: Pair, place: Place, engaged: bool, second: int) -> Spring:
    mobility = _point_mobility(lane, pair.first, place.first_lever)
    if second == SLIDING:
        mobility += wp.diag(load_vec3(lane, pair.second + BODY.inverse_mass))
    if second == CONSTRAINED:
        mobility += _point_mobility(lane, pair.second, place.second_lever)
    response = _response(mobility, place.normal, second)
    along_normal = along(response, place.normal, second)

    opening = larger(place.gap, ZERO)
    fading = opening * opening + DAMPING_REACH * DAMPING_REACH
    rate = load(lane, pair.constants + PAIR_CONSTANT.lag) / fading + pair.dt * (ONE / SOFTNESS)
    compliance = load(lane, pair.constants + PAIR_CONSTANT.compliance)
    gain = wp.where(engaged, ONE / (compliance + rate * along_normal), ZERO)
    sliding_mass = _sliding_mass(mobility, response, along_normal, second)
    skid = tangent(response, place.normal, second)
    return Spring(along_normal, skid, place.gap * (-ONE / SOFTNESS), rate, gain, sliding_mass)
