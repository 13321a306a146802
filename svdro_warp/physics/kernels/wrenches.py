"""An outside wrench on each body, and the net wrench of its contacts. Both are about its centre of mass."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.lanes import (
    Lane,
    add,
    add_vec3,
    both_ways,
    greatest,
    load,
    load_mat33,
    load_vec3,
    stage,
)
from svdro_warp.physics.kernels.scalars import ONE, ZERO, choose3, inline, norm, plus_cross, real, vec3
from svdro_warp.physics.kernels.sides import speed_change, spin_change
from svdro_warp.physics.kernels.tables import Body, Model, Pair
from svdro_warp.physics.kernels.work import Work, contact_row, is_on, patch_row
from svdro_warp.physics.layout import BODY, BODY_PARAMETER, CONTACT, FLOOR, PAIR_PARAMETER, PATCH


@wp.struct
class Touch:
    pair: Pair
    parameters: wp.vec2i  # rows: of its two bodies
    rolls: bool


@inline
def _centre_of_mass(lane: Lane, body: int, parameters: int) -> vec3:
    """Along a locked axis, it is not the `centre` that the solver moves."""
    offset = load_mat33(lane, body + BODY.rotation) * load_vec3(lane, parameters + BODY_PARAMETER.com_x)
    return load_vec3(lane, body + BODY.position) + offset


@greatest
def push_body(lane: Lane, body: int, item: Body) -> real:
    """Add the outside wrench to the free motion; returns a bound on the speed that it adds."""
    force, torque = load_vec3(lane, body + BODY.wrench), load_vec3(lane, body + BODY.wrench + 3)
    arm = _centre_of_mass(lane, body, item.parameters) - load_vec3(lane, body + BODY.centre)
    linear = speed_change(lane, body, force * item.dt)
    angular = spin_change(lane, body, plus_cross(torque, arm, force) * item.dt)
    add_vec3(lane, body + BODY.linear, linear)
    add_vec3(lane, body + BODY.angular, angular)
    add_vec3(lane, body + BODY.free_motion, linear)
    add_vec3(lane, body + BODY.free_motion + 3, angular)
    add(lane, body + BODY.disturbed, wp.where(wp.length_sq(force) + wp.length_sq(torque) > ZERO, ONE, ZERO))
    return norm(linear) + norm(angular) * load(lane, body + BODY.reach)


@inline
def _tally(lane: Lane, item: Touch, lever: vec3, impulse: vec3, twist: vec3) -> None:
    pair = item.pair
    point = load_vec3(lane, pair.first + BODY.centre) + lever
    for side in range(2):
        body, scale = wp.where(side == 0, pair.first, pair.second), wp.where(side == 0, ONE, -ONE) / pair.dt
        arm = point - _centre_of_mass(lane, body, item.parameters[side])
        add_vec3(lane, body + BODY.wrench, impulse * scale)
        add_vec3(lane, body + BODY.wrench + 3, plus_cross(twist, arm, impulse) * scale)


@stage
def _tally_point(lane: Lane, contact: int, item: Touch) -> None:
    on_floor = item.pair.second_mobility == FLOOR
    normal = choose3(on_floor, vec3(ZERO, ZERO, ONE), load_vec3(lane, contact + CONTACT.normal))
    impulse = normal * load(lane, contact + CONTACT.normal_impulse)
    _tally(lane, item, load_vec3(lane, contact + CONTACT.lever), impulse, vec3())


@stage
def _tally_patch(lane: Lane, patch: int, item: Touch) -> None:
    spinning = load(lane, patch + PATCH.spinning_impulse) * load(lane, patch + PATCH.radius)
    rolling = choose3(item.rolls, load_vec3(lane, patch + PATCH.rolling_impulse), vec3())
    twist = load_vec3(lane, patch + PATCH.normal) * spinning + rolling
    sliding = load_vec3(lane, patch + PATCH.sliding_impulse)
    _tally(lane, item, load_vec3(lane, patch + PATCH.lever), sliding, twist)


def _tallying(way: Any) -> Any:
    of_point, of_patch = way(_tally_point), way(_tally_patch)

    def tally(model: wp.ref[Model], work: wp.ref[Work], contacts: int) -> None:
        """Add the step's impulses, as mean forces, to the `wrench` of both their bodies."""
        for k in range(contacts):
            index, patch = work.touching[k][0], work.touching[k][3]
            bodies = model.pairs[index].bodies
            parameters = wp.vec2i(model.bodies[bodies[0]].parameters, model.bodies[bodies[1]].parameters)
            rolls = is_on(model, work, index, PAIR_PARAMETER.rolling_friction)
            of_point(work.block, contact_row(work, k), Touch(model.pairs[index], parameters, rolls))
            if k == work.patch_ranges[patch][2] - 1:
                of_patch(work.block, patch_row(work, patch), Touch(model.pairs[index], parameters, rolls))

    return tally


tally_contacts, reverse_tally_contacts = both_ways(_tallying)
