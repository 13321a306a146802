"""The Gauss-Seidel solver: one update of a contact's impulses, and of its bodies' velocities."""

from collections.abc import Callable
from functools import partial
from typing import Any

import warp as wp

from svdro_warp.physics.kernels.contact import (
    Place,
    Spring,
    Touch,
    along,
    coulomb_cap,
    joined,
    normal_impulse,
    place_of,
    relative_velocity,
    spring_of,
    tangent,
)
from svdro_warp.physics.kernels.lanes import Lane, load, load_symmetric, load_vec3, stage, store, store_vec3
from svdro_warp.physics.kernels.scalars import ZERO, inline, norm, real, tanh, vec3
from svdro_warp.physics.kernels.tables import Pair
from svdro_warp.physics.layout import BODY, CONSTRAINED, CONTACT, FLOOR, PAIR_PARAMETER, SLIDING


@wp.struct
class Update:
    """A contact in one sweep. Only the first sweep reads `touch`."""

    pair: Pair
    touch: Touch
    memory: int  # the slot that holds its place and spring between sweeps
    friction: int  # row
    friction_only: bool


@inline
def _keep(lane: Lane, slot: int, place: Place, spring: Spring, second: int) -> None:
    store_vec3(lane, slot + CONTACT.first_lever, place.first_lever)
    if second >= SLIDING:
        store_vec3(lane, slot + CONTACT.normal, place.normal)
    if second == CONSTRAINED:
        store_vec3(lane, slot + CONTACT.second_lever, place.second_lever)
    store_vec3(lane, slot + CONTACT.response, spring.response)
    store(lane, slot + CONTACT.depth, spring.depth)
    store(lane, slot + CONTACT.rate, spring.rate)
    store(lane, slot + CONTACT.gain, spring.gain)
    store(lane, slot + CONTACT.sliding_mass, spring.sliding_mass)


@inline
def _kept_place(lane: Lane, slot: int) -> Place:
    return Place(
        load_vec3(lane, slot + CONTACT.normal),
        load_vec3(lane, slot + CONTACT.first_lever),
        load_vec3(lane, slot + CONTACT.second_lever),
    )


@inline
def _kept_spring(lane: Lane, slot: int) -> Spring:
    return Spring(
        load_vec3(lane, slot + CONTACT.response),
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
    change = load_symmetric(lane, body + BODY.inverse_inertia) * wp.cross(lever, impulse)
    return load_vec3(lane, body + BODY.angular) + change


def _update_stage(second: int, *, first_sweep: bool) -> Any:
    """The first sweep also sets the contact up, which fills the time spent waiting on the update before."""

    def update(lane: Lane, contact: int, item: Update) -> real:
        pair = item.pair
        if wp.static(first_sweep):
            place = place_of(lane, pair, item.touch, second)
            spring = spring_of(lane, pair, item.touch, place, second)
            _keep(lane, item.memory, place, spring, second)
            pressed, rubbed, own = ZERO, vec3(), vec3()
        else:
            place, spring = _kept_place(lane, item.memory), _kept_spring(lane, item.memory)
            pressed = load(lane, contact + CONTACT.normal_impulse)
            rubbed = load_vec3(lane, contact + CONTACT.friction_impulse)
            own = spring.response * pressed
        normal = place.normal
        velocity = relative_velocity(lane, pair, BODY.linear, place, second) - own
        press = normal_impulse(spring, along(velocity, normal, second))
        if wp.static(not first_sweep):
            press = wp.where(item.friction_only, pressed, press)
        # The impulse that would stop the slip.
        stick = rubbed - tangent(velocity + spring.response * press, normal, second) * spring.sliding_mass
        if wp.static(second == FLOOR):
            stick = tangent(stick, normal, second)
        rub = coulomb_cap(stick, press * load(lane, item.friction))

        store(lane, contact + CONTACT.normal_impulse, press)
        store_vec3(lane, item.memory + CONTACT.friction_impulse, rub)
        change = joined(press - pressed, rub - rubbed, normal, second)
        store_vec3(lane, pair.first + BODY.linear, _pushed(lane, pair.first, change))
        store_vec3(lane, pair.first + BODY.angular, _turned(lane, pair.first, place.first_lever, change))
        if wp.static(second >= SLIDING):
            store_vec3(lane, pair.second + BODY.linear, _pushed(lane, pair.second, -change))
        if wp.static(second == CONSTRAINED):
            turned = _turned(lane, pair.second, place.second_lever, -change)
            store_vec3(lane, pair.second + BODY.angular, turned)
        return spring.gain

    update.__qualname__ = f"{'first' if first_sweep else 'later'}_update_against_{second}"
    return stage(update, reduce="max")


def _creep_stage(second: int) -> Any:
    def let_creep(lane: Lane, contact: int, item: Update) -> None:
        """Scale a contact's friction by tanh(slip / creep_speed)."""
        pair = item.pair
        place = place_of(lane, pair, item.touch, second)
        velocity = relative_velocity(lane, pair, BODY.unhindered, place, second)
        slip = norm(tangent(velocity, place.normal, second))
        friction = load(lane, pair.parameters + PAIR_PARAMETER.friction)
        store(lane, item.friction, friction * tanh(slip / pair.creep_speed))

    let_creep.__qualname__ = f"creep_against_{second}"
    return stage(let_creep)


def _for_any_pair(name: str, stage_against: Callable[[int], Any]) -> Any:
    floor, sliding, rotating = map(stage_against, (FLOOR, SLIDING, CONSTRAINED))

    def by_mobility(block: Lane, contact: int, item: Update) -> float:
        if item.pair.second_mobility == FLOOR:
            return floor(block, contact, item)
        if item.pair.second_mobility == SLIDING:
            return sliding(block, contact, item)
        return rotating(block, contact, item)

    by_mobility.__qualname__ = name
    return inline(by_mobility)


# The first returns more than zero if the contact may push in any lane.
first_update = _for_any_pair("first_update", partial(_update_stage, first_sweep=True))
later_update = _for_any_pair("later_update", partial(_update_stage, first_sweep=False))
let_creep = _for_any_pair("let_creep", _creep_stage)
