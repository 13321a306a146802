"""Rolling resistance: a torque on a patch, across its normal, of up to `rolling_friction` x its load."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.contact import STIFFEST, coulomb_cap, viscosity
from svdro_warp.physics.kernels.lanes import (
    Lane,
    add_symmetric,
    add_vec3,
    load,
    load_symmetric,
    load_vec3,
    stage,
    store,
    store_vec3,
)
from svdro_warp.physics.kernels.patches import last_load
from svdro_warp.physics.kernels.safeguard import add_work
from svdro_warp.physics.kernels.scalars import ONE, across, inline, real, smaller, vec3
from svdro_warp.physics.kernels.settling import share_to_apply, stir
from svdro_warp.physics.kernels.sides import Site, relative_spin, spin_change
from svdro_warp.physics.kernels.tables import Pair
from svdro_warp.physics.layout import BODY, CELL, CONSTRAINED, PAIR_PARAMETER, PATCH

_ARM = real(0.05)  # m: it makes a spin comparable with a slip


@inline
def _rolling(lane: Lane, patch: int, pair: Pair, motion: int) -> vec3:
    return across(relative_spin(lane, pair, motion, CONSTRAINED), load_vec3(lane, patch + PATCH.normal))


@inline
def _least_inertia(lane: Lane, pair: Pair) -> real:
    first, second = pair.first + BODY.inverse_inertia, pair.second + BODY.inverse_inertia
    return ONE / (wp.trace(load_symmetric(lane, first)) + wp.trace(load_symmetric(lane, second)) + real(1e-9))


@stage
def linearize_rolling(lane: Lane, patch: int, item: Site) -> None:
    pair, normal = item.pair, load_vec3(lane, patch + PATCH.normal)
    limit = load(lane, pair.parameters + PAIR_PARAMETER.rolling_friction) * last_load(lane, patch, pair)
    expected = wp.length_sq(_rolling(lane, patch, pair, BODY.last_motion) * _ARM)
    expected += load(lane, pair.first + BODY.unsettled) + load(lane, pair.second + BODY.unsettled)
    drag = smaller(viscosity(limit, expected) * _ARM, _least_inertia(lane, pair) * STIFFEST)
    store(lane, patch + PATCH.rolling_drag, drag)
    add_symmetric(lane, item.cells[2], (wp.diag(vec3(ONE)) - wp.outer(normal, normal)) * drag)
    add_vec3(lane, item.cells[2] + CELL.vector, _rolling(lane, patch, pair, BODY.free_motion) * -drag)


def _rolling_impulse(guess: bool) -> Any:
    def set_impulse(lane: Lane, patch: int, item: Site) -> None:
        pair = item.pair
        if wp.static(guess):
            free = _rolling(lane, patch, pair, BODY.free_motion)
            last = (free + _rolling(lane, patch, pair, BODY.guess)) * -load(lane, patch + PATCH.rolling_drag)
            stick = last
        else:
            last = load_vec3(lane, patch + PATCH.rolling_impulse)
            stick = last - _rolling(lane, patch, pair, BODY.linear) * _least_inertia(lane, pair)
        limit = load(lane, pair.parameters + PAIR_PARAMETER.rolling_friction) * load(lane, patch + PATCH.load)
        impulse = stick * coulomb_cap(wp.length_sq(stick), limit)
        change = impulse - last
        if wp.static(guess):
            add_work(lane, pair, -wp.dot(impulse, free))
        else:
            change = change * share_to_apply(lane, item, CONSTRAINED)
            impulse = last + change
            stir(lane, item, wp.length_sq(change * (_ARM / _least_inertia(lane, pair))), CONSTRAINED)
        store_vec3(lane, patch + PATCH.rolling_impulse, impulse)
        add_vec3(lane, pair.first + BODY.angular, spin_change(lane, pair.first, change))
        add_vec3(lane, pair.second + BODY.angular, spin_change(lane, pair.second, -change))

    return stage(set_impulse)


guess_rolling, update_rolling = map(_rolling_impulse, (True, False))
