"""A patch that can only have one point, as a ball's has, against a body that does not turn.

It has no radius to find and no spin to resist, so its normal and its friction take one stage together, in
well under half the time. The law is the same. The extended kernels treat it as any other patch.
"""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.contact import STIFFEST, coulomb_cap, normal_impulse, viscosity
from svdro_warp.physics.kernels.lanes import (
    Lane,
    add_mat33,
    add_symmetric,
    add_vec3,
    load,
    load_vec3,
    stage,
    store,
    store_vec3,
)
from svdro_warp.physics.kernels.patches import disturb, drag_cells, easiest_slide, last_load, point_mobility
from svdro_warp.physics.kernels.points import guessed_push, next_squeeze, spring_of, take_tangent
from svdro_warp.physics.kernels.safeguard import add_work
from svdro_warp.physics.kernels.scalars import ONE, ZERO, across, inline, larger, plus_cross, smaller, vec3
from svdro_warp.physics.kernels.settling import share_to_apply, stir
from svdro_warp.physics.kernels.sharing import Shares
from svdro_warp.physics.kernels.sides import Site, speed_change, spin_change
from svdro_warp.physics.kernels.tables import Pair
from svdro_warp.physics.layout import BODY, CELL, CONTACT, PAIR_PARAMETER, PATCH, SLIDING


@inline
def _velocity(lane: Lane, contact: int, pair: Pair, motion: int) -> vec3:
    relative = load_vec3(lane, pair.first + motion) - load_vec3(lane, pair.second + motion)
    return plus_cross(
        relative, load_vec3(lane, pair.first + motion + 3), load_vec3(lane, contact + CONTACT.lever)
    )


@stage
def weigh_lone(lane: Lane, contact: int, item: Site) -> None:
    _push, _slope, weight = take_tangent(lane, contact, item.pair, SLIDING)
    store(lane, item.patch + PATCH.weight, weight)
    disturb(lane, item.pair, weight)


@stage
def linearize_lone(lane: Lane, contact: int, item: Shares) -> None:
    pair, patch, first = item.site.pair, item.site.patch, item.site.cells
    lever, normal = load_vec3(lane, contact + CONTACT.lever), load_vec3(lane, contact + CONTACT.normal)
    mobility = point_mobility(lane, pair.first, lever)
    mobility += wp.diag(load_vec3(lane, pair.second + BODY.inverse_mass))
    mass = ONE / easiest_slide(mobility, normal)
    expected = wp.length_sq(across(_velocity(lane, contact, pair, BODY.last_motion), normal))
    expected += load(lane, pair.first + BODY.unsettled) + load(lane, pair.second + BODY.unsettled)
    limit = load(lane, pair.parameters + PAIR_PARAMETER.friction) * last_load(lane, patch, pair)
    drag = smaller(viscosity(limit, expected), mass * STIFFEST)
    free = across(_velocity(lane, contact, pair, BODY.free_motion), normal)
    force = normal * load(lane, contact + CONTACT.free_push) - free * drag
    linear, coupling, angular = drag_cells(lever, normal, drag, load(lane, contact + CONTACT.slope))
    store(lane, patch + PATCH.mass, mass)
    store(lane, patch + PATCH.drag, drag)
    store_vec3(lane, patch + PATCH.free_slip, free)
    store_vec3(lane, patch + PATCH.slip_of_push, across(mobility * normal, normal))
    add_symmetric(lane, first[0], linear)
    add_vec3(lane, first[0] + CELL.vector, force)
    add_mat33(lane, first[1], coupling)
    add_symmetric(lane, first[2], angular)
    add_vec3(lane, first[2] + CELL.vector, wp.cross(lever, force))
    add_symmetric(lane, item.second[0], linear)
    add_vec3(lane, item.second[0] + CELL.vector, -force)
    add_mat33(lane, item.second[1], -linear)
    add_mat33(lane, item.second[2], -wp.transpose(coupling))


def _lone_impulse(guess: bool) -> Any:
    def set_impulse(lane: Lane, contact: int, item: Site) -> None:
        pair, patch, normal = item.pair, item.patch, load_vec3(lane, contact + CONTACT.normal)
        velocity = _velocity(lane, contact, pair, wp.static(BODY.guess if guess else BODY.linear))
        speed, slip = wp.dot(velocity, normal), across(velocity, normal)
        mass = load(lane, patch + PATCH.mass)
        if wp.static(guess):
            last_push, squeeze = guessed_push(lane, contact, speed)
            pushed = larger(last_push, ZERO) - last_push
            slip += load_vec3(lane, patch + PATCH.free_slip)
            last = slip * -load(lane, patch + PATCH.drag)
        else:
            spring, share = spring_of(lane, contact, pair), share_to_apply(lane, item, SLIDING)
            last_push, mobility = (
                load(lane, contact + CONTACT.normal_impulse),
                load(lane, contact + CONTACT.mobility),
            )
            squeeze = load(lane, contact + CONTACT.squeeze)
            pushed = normal_impulse(spring, squeeze, speed, last_push, mobility) - last_push
            squeeze = next_squeeze(spring, squeeze, speed + mobility * pushed, share)
            pushed *= share
            slip += load_vec3(lane, patch + PATCH.slip_of_push) * pushed
            last = load_vec3(lane, patch + PATCH.sliding_impulse)
        push, stick = last_push + pushed, last - slip * mass
        limit = load(lane, pair.parameters + PAIR_PARAMETER.friction) * push
        impulse = stick * coulomb_cap(wp.length_sq(stick), limit)
        change = impulse - last
        if wp.static(guess):
            work = push * load(lane, contact + CONTACT.shortfall)
            add_work(lane, pair, work - wp.dot(impulse, load_vec3(lane, patch + PATCH.free_slip)))
            store(lane, patch + PATCH.spinning_impulse, ZERO)
        else:
            change *= share
            impulse = last + change
            closed = pushed * mobility
            stir(lane, item, closed * closed + wp.length_sq(change) / (mass * mass), SLIDING)
        store(lane, contact + CONTACT.normal_impulse, push)
        store(lane, contact + CONTACT.squeeze, squeeze)
        store_vec3(lane, patch + PATCH.sliding_impulse, impulse)
        change += normal * pushed
        moment = wp.cross(load_vec3(lane, contact + CONTACT.lever), change)
        add_vec3(lane, pair.first + BODY.angular, spin_change(lane, pair.first, moment))
        add_vec3(lane, pair.first + BODY.linear, speed_change(lane, pair.first, change))
        add_vec3(lane, pair.second + BODY.linear, speed_change(lane, pair.second, -change))

    return stage(set_impulse)


guess_lone, update_lone = map(_lone_impulse, (True, False))
