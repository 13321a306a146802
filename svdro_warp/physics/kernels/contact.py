"""The contact law: a softplus spring and damper along the normal, and smooth Coulomb friction across it."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.lanes import (
    Lane,
    load,
    load_symmetric,
    load_vec3,
    stage,
    store,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import (
    HALF,
    ONE,
    TINY,
    TWO,
    ZERO,
    across,
    choose3,
    inline,
    larger,
    magnitude,
    mat33,
    norm,
    real,
    smaller,
    softplus,
    tanh,
    vec3,
)
from svdro_warp.physics.kernels.tables import Pair
from svdro_warp.physics.layout import BODY, CONSTRAINED, CONTACT, FLOOR, PAIR_PARAMETER, QUERY, SLIDING

SOFTNESS = real(1e-4)  # m: the width of the softplus
DAMPING_REACH = real(5e-4)  # m: the gap at which half of the damping is left
MARGIN = 0.003  # m: a contact that will stay wider than this for the step is left out
CONE_BLEND = real(0.1)  # friction passes from sticking to sliding within this fraction of its limit
NO_IMPULSE = real(1e-10)  # N s


@wp.struct
class Touch:
    """A candidate of a pair. Its normal points to the probe's body, so `side` turns it to the first."""

    pair: Pair
    query: int  # row
    radius: real
    side: real


@wp.struct
class Sweep:
    """A pair in one pass of the solver."""

    pair: Pair
    friction_only: bool


@inline
def normal_impulse(depth: real, rate: real, gain: real, own: real, separating: real) -> real:
    """dt softplus(-k gap - d v) / (1 + dt d w): a spring and damper, stepped implicitly.

    v is the separating velocity, less the part that is the contact's `own` doing.
    """
    return gain * softplus((depth + rate * own) - rate * separating)


@inline
def coulomb_cap(impulse: vec3, limit: real) -> vec3:
    """Shorten an impulse to the friction cone, with a smooth maximum of its length and the limit."""
    length = wp.sqrt(wp.dot(impulse, impulse) + NO_IMPULSE * NO_IMPULSE)
    blend = CONE_BLEND * limit + NO_IMPULSE
    overlap = larger(blend - magnitude(length - limit), ZERO) * HALF
    return impulse * (limit * blend / (larger(limit, length) * blend + overlap * overlap))


@inline
def _point_velocity(lane: Lane, body: int, lever: vec3) -> vec3:
    return load_vec3(lane, body + BODY.linear) + wp.cross(load_vec3(lane, body + BODY.angular), lever)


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
def _sliding_mass(mobility: mat33, response: vec3, along_normal: real, level: bool) -> real:
    """One over the mobility in the easiest tangent direction, so that friction never overshoots."""
    trace = wp.trace(mobility)
    mean = HALF * (trace - along_normal)
    squares = wp.ddot(mobility, mobility) - TWO * wp.dot(response, response) + along_normal * along_normal
    uneven = mobility[0, 0] - mean
    spread = wp.where(level, uneven * uneven + mobility[0, 1] * mobility[0, 1], HALF * squares - mean * mean)
    return ONE / (mean + wp.sqrt(spread + real(1e-3) * trace * trace + TINY))


@inline
def _along(v: vec3, normal: vec3, level: bool) -> real:
    """On a `level` floor the normal is +z, and the compiler drops the general case of these three."""
    return wp.where(level, v[2], wp.dot(v, normal))


@inline
def _across(v: vec3, normal: vec3, level: bool) -> vec3:
    return choose3(level, vec3(v[0], v[1], ZERO), across(v, normal))


@inline
def _joined(along: real, tangent: vec3, normal: vec3, level: bool) -> vec3:
    return choose3(level, vec3(tangent[0], tangent[1], along), normal * along + tangent)


@inline
def _pushed(lane: Lane, body: int, impulse: vec3) -> vec3:
    change = wp.cw_mul(load_vec3(lane, body + BODY.inverse_mass), impulse)
    return load_vec3(lane, body + BODY.linear) + change


@inline
def _turned(lane: Lane, body: int, lever: vec3, impulse: vec3) -> vec3:
    change = load_symmetric(lane, body + BODY.inverse_inertia) * wp.cross(lever, impulse)
    return load_vec3(lane, body + BODY.angular) + change


def _contact_stages(second: int) -> tuple[Any, Any]:
    """Set-up and solver stages that spend nothing on motion that the second body does not have."""
    level = second == FLOOR

    def relative_velocity(lane: Lane, contact: int, pair: Pair) -> vec3:
        velocity = _point_velocity(lane, pair.first, load_vec3(lane, contact + CONTACT.first_lever))
        if wp.static(second == SLIDING):
            velocity -= load_vec3(lane, pair.second + BODY.linear)
        if wp.static(second == CONSTRAINED):
            velocity -= _point_velocity(lane, pair.second, load_vec3(lane, contact + CONTACT.second_lever))
        return velocity

    def set_up(lane: Lane, contact: int, item: Touch) -> real:
        pair = item.pair
        query = item.query
        gap, outward = load(lane, query + QUERY.gap), load_vec3(lane, query + QUERY.normal)
        point = load_vec3(lane, query + QUERY.point)
        point = _joined(-item.radius, vec3(), outward, level) + point
        normal = outward * item.side
        lever = point - load_vec3(lane, pair.first + BODY.centre)
        store_vec3(lane, contact + CONTACT.first_lever, lever)
        mobility = _point_mobility(lane, pair.first, lever)
        if wp.static(second == SLIDING):
            mobility += wp.diag(load_vec3(lane, pair.second + BODY.inverse_mass))
        if wp.static(second == CONSTRAINED):
            second_lever = point - load_vec3(lane, pair.second + BODY.centre)
            store_vec3(lane, contact + CONTACT.second_lever, second_lever)
            mobility += _point_mobility(lane, pair.second, second_lever)
        response = choose3(level, mobility[2], mobility * normal)
        along_normal = _along(response, normal, level)

        stiffness = load(lane, pair.parameters + PAIR_PARAMETER.stiffness)
        opening = larger(gap, ZERO) * (ONE / DAMPING_REACH)
        damping = load(lane, pair.parameters + PAIR_PARAMETER.damping) / (ONE + opening * opening)
        implicit = damping + pair.dt * stiffness
        separating = _along(velocity_at(lane, contact, pair), normal, level)
        engaged = wp.where(gap + pair.dt * smaller(separating, ZERO) < real(MARGIN), ONE, ZERO)
        gain = engaged * pair.dt * stiffness * SOFTNESS / (ONE + pair.dt * implicit * along_normal)

        store(lane, contact + CONTACT.normal_impulse, ZERO)
        store_vec3(lane, contact + CONTACT.friction_impulse, vec3())
        if wp.static(not level):
            store_vec3(lane, contact + CONTACT.normal, normal)
        store_vec3(lane, contact + CONTACT.response, response)
        store(lane, contact + CONTACT.depth, gap * (-ONE / SOFTNESS))
        store(lane, contact + CONTACT.rate, implicit / (stiffness * SOFTNESS))
        store(lane, contact + CONTACT.gain, gain)
        store(lane, contact + CONTACT.friction, load(lane, pair.parameters + PAIR_PARAMETER.friction))
        store(lane, contact + CONTACT.sliding_mass, _sliding_mass(mobility, response, along_normal, level))
        return engaged

    def solve(lane: Lane, contact: int, item: Sweep) -> None:
        pair = item.pair
        normal = load_vec3(lane, contact + CONTACT.normal)
        response = load_vec3(lane, contact + CONTACT.response)
        pressed = load(lane, contact + CONTACT.normal_impulse)
        rubbed = load_vec3(lane, contact + CONTACT.friction_impulse)
        velocity = velocity_at(lane, contact, pair)

        own, separating = pressed * _along(response, normal, level), _along(velocity, normal, level)
        depth, rate = load(lane, contact + CONTACT.depth), load(lane, contact + CONTACT.rate)
        press = normal_impulse(depth, rate, load(lane, contact + CONTACT.gain), own, separating)
        press = wp.where(item.friction_only, pressed, press)
        # The impulse that would stop the slip. The new push enters last, as all else waits for it.
        sliding_mass = load(lane, contact + CONTACT.sliding_mass)
        stick = rubbed - _across(velocity - response * pressed, normal, level) * sliding_mass
        stick = stick - _across(response * sliding_mass, normal, level) * press
        if wp.static(level):
            stick = _across(stick, normal, level)
        rub = coulomb_cap(stick, press * load(lane, contact + CONTACT.friction))

        store(lane, contact + CONTACT.normal_impulse, press)
        store_vec3(lane, contact + CONTACT.friction_impulse, rub)
        change = _joined(press - pressed, rub - rubbed, normal, level)
        lever = load_vec3(lane, contact + CONTACT.first_lever)
        store_vec3(lane, pair.first + BODY.linear, _pushed(lane, pair.first, change))
        store_vec3(lane, pair.first + BODY.angular, _turned(lane, pair.first, lever, change))
        if wp.static(second >= SLIDING):
            store_vec3(lane, pair.second + BODY.linear, _pushed(lane, pair.second, -change))
        if wp.static(second == CONSTRAINED):
            lever = load_vec3(lane, contact + CONTACT.second_lever)
            store_vec3(lane, pair.second + BODY.angular, _turned(lane, pair.second, lever, -change))

    for function in (relative_velocity, set_up, solve):
        function.__qualname__ = f"{function.__name__}_against_{second}"
    velocity_at = inline(relative_velocity)
    return stage(set_up, reduce="max"), stage(solve)


_set_up_floor, _solve_floor = _contact_stages(FLOOR)
_set_up_sliding, _solve_sliding = _contact_stages(SLIDING)
_set_up_rotating, _solve_rotating = _contact_stages(CONSTRAINED)


@stage
def let_creep(lane: Lane, contact: int, item: Pair) -> None:
    """Scale a contact's friction by tanh(slip / creep_speed)."""
    lever = load_vec3(lane, contact + CONTACT.first_lever)
    apart = load_vec3(lane, item.first + BODY.centre) - load_vec3(lane, item.second + BODY.centre)
    velocity = _point_velocity(lane, item.first, lever) - _point_velocity(lane, item.second, lever + apart)
    normal = load_vec3(lane, contact + CONTACT.normal)
    slip = norm(_across(velocity, normal, item.second_mobility == FLOOR))
    friction = load(lane, item.parameters + PAIR_PARAMETER.friction)
    store(lane, contact + CONTACT.friction, friction * tanh(slip / item.creep_speed))


@inline
def set_up_contact(block: Lane, contact: int, item: Touch) -> float:
    """Turn a located candidate into a contact; returns one if it may push in any lane."""
    if item.pair.second_mobility == FLOOR:
        return _set_up_floor(block, contact, item)
    if item.pair.second_mobility == SLIDING:
        return _set_up_sliding(block, contact, item)
    return _set_up_rotating(block, contact, item)


@inline
def solve_contact(block: Lane, contact: int, item: Sweep) -> float:
    """One Gauss-Seidel update of a contact's impulses, and of its bodies' velocities."""
    if item.pair.second_mobility == FLOOR:
        return _solve_floor(block, contact, item)
    if item.pair.second_mobility == SLIDING:
        return _solve_sliding(block, contact, item)
    return _solve_rotating(block, contact, item)
