"""The Gauss-Seidel solver: one update of a contact's impulses, and of its bodies' velocities."""

from typing import Any, Literal

import warp as wp

from svdro_warp.physics.kernels.contact import (
    MARGIN,
    Place,
    Spring,
    along,
    closest_gap,
    coulomb_cap,
    joined,
    normal_impulse,
    place_of,
    relative_velocity,
    spring_of,
    tangent,
)
from svdro_warp.physics.kernels.fields import from_query, on_ground
from svdro_warp.physics.kernels.lanes import (
    Lane,
    calls_stages,
    load,
    load_symmetric,
    load_vec3,
    stage,
    store,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import ZERO, across, inline, norm, plus_product, real, tanh, vec3
from svdro_warp.physics.kernels.tables import Candidate, Pair
from svdro_warp.physics.layout import BODY, CONSTRAINED, CONTACT, FLOOR, PAIR_PARAMETER, SLIDING

Sweep = Literal["only", "first", "later"]


@wp.struct
class Update:
    """A contact in one sweep. Only the first sweep reads the candidate and its query."""

    pair: Pair
    candidate: Candidate
    query: int  # row
    friction: int  # row
    friction_only: bool


@inline
def _keep(lane: Lane, slot: int, place: Place, spring: Spring, second: int) -> None:
    store_vec3(lane, slot + CONTACT.first_lever, place.first_lever)
    if second >= SLIDING:
        store_vec3(lane, slot + CONTACT.normal, place.normal)
    if second == CONSTRAINED:
        store_vec3(lane, slot + CONTACT.second_lever, place.second_lever)
    store(lane, slot + CONTACT.yielding, spring.yielding)
    store_vec3(lane, slot + CONTACT.skid, spring.skid)
    store(lane, slot + CONTACT.depth, spring.depth)
    store(lane, slot + CONTACT.rate, spring.rate)
    store(lane, slot + CONTACT.gain, spring.gain)
    store(lane, slot + CONTACT.sliding_mass, spring.sliding_mass)


@inline
def _kept_place(lane: Lane, slot: int) -> Place:
    return Place(
        ZERO,
        load_vec3(lane, slot + CONTACT.normal),
        load_vec3(lane, slot + CONTACT.first_lever),
        load_vec3(lane, slot + CONTACT.second_lever),
    )


@inline
def _kept_spring(lane: Lane, slot: int) -> Spring:
    return Spring(
        load(lane, slot + CONTACT.yielding),
        load_vec3(lane, slot + CONTACT.skid),
        load(lane, slot + CONTACT.depth),
        load(lane, slot + CONTACT.rate),
        load(lane, slot + CONTACT.gain),
        load(lane, slot + CONTACT.sliding_mass),
    )


@inline
def _pushed(lane: Lane, body: int, impulse: vec3) -> vec3:
    change = wp.cw_mul(load_vec3(lane, body + BODY.inverse_mass), impulse)
    return load_vec3(lane, body + BODY.linear) + change


@inline
def _turned(lane: Lane, body: int, lever: vec3, impulse: vec3) -> vec3:
    inverse_inertia = load_symmetric(lane, body + BODY.inverse_inertia)
    return plus_product(load_vec3(lane, body + BODY.angular), inverse_inertia, wp.cross(lever, impulse))


def _update_stage(sweep: Sweep, second: int, find: Any = from_query) -> Any:
    """A first sweep also sets the contact up. An only one keeps none of that, as stores are costly."""
    first_sweep, keeps = sweep != "later", sweep != "only"

    def update(lane: Lane, contact: int, item: Update) -> real:
        pair = item.pair
        if wp.static(first_sweep):
            place = place_of(lane, pair, item.candidate, find(lane, item.query, item.candidate), second)
            closest = closest_gap(lane, pair, place, second)
            spring = spring_of(lane, pair, place, closest < real(MARGIN), second)
            if wp.static(keeps):
                _keep(lane, contact, place, spring, second)
            pressed, rubbed, own = ZERO, vec3(), ZERO
        else:
            place, spring = _kept_place(lane, contact), _kept_spring(lane, contact)
            pressed = load(lane, contact + CONTACT.normal_impulse)
            rubbed = load_vec3(lane, contact + CONTACT.friction_impulse)
            own, closest = spring.yielding * pressed, ZERO
        normal = place.normal
        velocity = relative_velocity(lane, pair, BODY.linear, place, second)
        press = normal_impulse(spring, along(velocity, normal, second) - own)
        if wp.static(not first_sweep):
            press = wp.where(item.friction_only, pressed, press)
        slip = tangent(velocity, normal, second) + spring.skid * (press - pressed)
        stick = rubbed - slip * spring.sliding_mass
        if wp.static(second == FLOOR):
            stick = tangent(stick, normal, second)
        rub = coulomb_cap(stick, press * load(lane, item.friction))

        store(lane, contact + CONTACT.normal_impulse, press)
        if wp.static(keeps):
            store_vec3(lane, contact + CONTACT.friction_impulse, rub)
        change = joined(press - pressed, rub - rubbed, normal, second)
        store_vec3(lane, pair.first + BODY.linear, _pushed(lane, pair.first, change))
        store_vec3(lane, pair.first + BODY.angular, _turned(lane, pair.first, place.first_lever, change))
        if wp.static(second >= SLIDING):
            store_vec3(lane, pair.second + BODY.linear, _pushed(lane, pair.second, -change))
        if wp.static(second == CONSTRAINED):
            turned = _turned(lane, pair.second, place.second_lever, -change)
            store_vec3(lane, pair.second + BODY.angular, turned)
        return closest

    update.__qualname__ = f"{sweep}_update_{find.key}_against_{second}"
    return stage(update)


def _for_any_pair(sweep: Sweep) -> Any:
    floor, sliding, rotating = (_update_stage(sweep, second) for second in (FLOOR, SLIDING, CONSTRAINED))

    def by_mobility(block: Lane, row: int, item: Update) -> float:
        if item.pair.second_mobility == FLOOR:
            return floor(block, row, item)
        if item.pair.second_mobility == SLIDING:
            return sliding(block, row, item)
        return rotating(block, row, item)

    return calls_stages(by_mobility, f"{sweep}_update_of_any_pair")


later_update, _first_from_query = _for_any_pair("later"), _for_any_pair("first")
_first_on_ground = _update_stage("first", FLOOR, on_ground)
# Each stage adds to the time to compile, so only a push along the ground has these.
_only_on_ground = _update_stage("only", FLOOR, on_ground)
_only_against_sliding = _update_stage("only", SLIDING)


@inline
def first_update(block: Lane, contact: int, item: Update) -> float:
    """Returns the closest gap of any lane. Beyond the margin, nothing has changed."""
    if item.candidate.on_ground:
        return _first_on_ground(block, contact, item)
    return _first_from_query(block, contact, item)


@inline
def quickest_first_update(block: Lane, contact: int, item: Update, sweeps: int) -> float:
    """The same, but it may keep nothing for later sweeps if there are none."""
    if sweeps == 1 and item.candidate.on_ground:
        return _only_on_ground(block, contact, item)
    if sweeps == 1 and item.pair.second_mobility == SLIDING:
        return _only_against_sliding(block, contact, item)
    return first_update(block, contact, item)


@stage
def let_creep(lane: Lane, contact: int, item: Update) -> None:
    """Scale a contact's friction by tanh(slip / creep_speed)."""
    pair, found = item.pair, from_query(lane, item.query, item.candidate)
    place = place_of(lane, pair, item.candidate, found, CONSTRAINED)
    slip = norm(across(relative_velocity(lane, pair, BODY.unhindered, place, CONSTRAINED), place.normal))
    friction = load(lane, pair.parameters + PAIR_PARAMETER.friction)
    store(lane, item.friction, friction * tanh(slip / pair.creep_speed))
