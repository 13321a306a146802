"""What happens along the normal of one contact point: its spring, its part in the first guess, its sweeps."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.contact import STIFFEST, Spring, normal_impulse, spring_at
from svdro_warp.physics.kernels.fields import from_query, on_ground
from svdro_warp.physics.kernels.lanes import (
    Lane,
    add,
    add_mat33,
    add_symmetric,
    add_vec3,
    is_extended,
    load,
    load_mat33,
    load_symmetric,
    load_vec3,
    stage,
    store,
    store_vec3,
)
from svdro_warp.physics.kernels.safeguard import add_work
from svdro_warp.physics.kernels.scalars import (
    HALF,
    MARGIN,
    ONE,
    ZERO,
    choose3,
    inline,
    larger,
    plus_cross,
    real,
    smaller,
    softplus,
    softplus_slope,
    vec3,
)
from svdro_warp.physics.kernels.settling import share_to_apply, stir
from svdro_warp.physics.kernels.sides import Site, between_centres, by_mobility, speed_change, spin_change
from svdro_warp.physics.kernels.sizes import farthest_along, stretched
from svdro_warp.physics.kernels.tables import FeaturePair, Pair
from svdro_warp.physics.layout import BODY, CELL, CONSTRAINED, CONTACT, FLOOR, PAIR_CONSTANT, PATCH, SLIDING

LEFT_OUT = real(-1e6)  # the depth of a point in a lane where it is too far away to act
# Every point has a little weight in its patch, so that one with no load yet still has a place.
_LEAST_WEIGHT = real(1e-4)
HARDLY_SLIPS = real(3e-4)  # m/s
_BLUR = real(0.01)  # a point's squared size over its squared lever, so that a pivot still slips a little


@wp.struct
class Found:
    """A feature pair that may be a contact point."""

    pair: Pair
    feature_pair: FeaturePair
    query: int  # row


@wp.struct
class Jacobian:
    """A unit push at a point, and its moments about the centres of the two bodies."""

    normal: vec3
    first_arm: vec3
    second_arm: vec3


@inline
def jacobian_of(lane: Lane, contact: int, second: int) -> Jacobian:
    if second == FLOOR:
        lever = load_vec3(lane, contact + CONTACT.lever)
        return Jacobian(vec3(ZERO, ZERO, ONE), vec3(lever[1], -lever[0], ZERO), vec3())
    normal, arm = load_vec3(lane, contact + CONTACT.normal), load_vec3(lane, contact + CONTACT.first_arm)
    return Jacobian(normal, arm, load_vec3(lane, contact + CONTACT.second_arm))


@inline
def spring_of(lane: Lane, contact: int, pair: Pair) -> Spring:
    unit = load(lane, pair.constants + PAIR_CONSTANT.unit_impulse)
    return Spring(unit, load(lane, contact + CONTACT.depth), load(lane, contact + CONTACT.rate))


@inline
def separating(lane: Lane, pair: Pair, motion: int, point: Jacobian, second: int) -> real:
    """The speed at which a point opens."""
    velocity, spin = load_vec3(lane, pair.first + motion), load_vec3(lane, pair.first + motion + 3)
    if second == FLOOR:
        return velocity[2] + spin[0] * point.first_arm[0] + spin[1] * point.first_arm[1]
    relative = velocity - load_vec3(lane, pair.second + motion)
    speed = wp.dot(relative, point.normal) + wp.dot(spin, point.first_arm)
    if second == SLIDING:
        return speed
    return speed - wp.dot(load_vec3(lane, pair.second + motion + 3), point.second_arm)


def _place(second: int, find: Any) -> Any:
    def place(lane: Lane, contact: int, item: Found) -> real:
        """Set a point up from its query. Returns the gap that the free motion would leave it."""
        pair, found = item.pair, find(lane, item.query, item.feature_pair)
        feature = item.feature_pair.feature
        lever = found.point - load_vec3(lane, pair.first + BODY.centre)
        if wp.static(second == FLOOR):
            lever = lever - choose3(
                is_extended(),
                farthest_along(lane, feature.body, feature.radius, found.normal),
                vec3(ZERO, ZERO, feature.radius),
            )
            point = Jacobian(vec3(), vec3(lever[1], -lever[0], ZERO), vec3())
            inverse = load_symmetric(lane, pair.first + BODY.inverse_inertia)
            turn = inverse[0] * lever[1] - inverse[1] * lever[0]
            mobility = (
                load(lane, pair.first + BODY.inverse_mass + 2) + turn[0] * lever[1] - turn[1] * lever[0]
            )
            spread = load(lane, pair.constants + PAIR_CONSTANT.drawn_in)
            middle = load_mat33(lane, pair.first + BODY.rotation) * stretched(
                lane, pair.first, feature.middle
            )
            store(lane, contact + CONTACT.inner, middle[0] + spread * (lever[0] - middle[0]))
            store(lane, contact + CONTACT.inner + 1, middle[1] + spread * (lever[1] - middle[1]))
        else:
            lever = lever - farthest_along(lane, feature.body, feature.radius, found.normal)
            normal = found.normal * item.feature_pair.side
            point = Jacobian(normal, wp.cross(lever, normal), vec3())
            turn, second_turn = spin_change(lane, pair.first, point.first_arm), vec3()
            sliding = speed_change(lane, pair.first, normal) + speed_change(lane, pair.second, normal)
            mobility = wp.dot(sliding, normal) + wp.dot(turn, point.first_arm)
            if wp.static(second == CONSTRAINED):
                point = Jacobian(
                    normal, point.first_arm, wp.cross(lever + between_centres(lane, pair), normal)
                )
                second_turn = spin_change(lane, pair.second, point.second_arm)
                mobility += wp.dot(second_turn, point.second_arm)
                store_vec3(lane, contact + CONTACT.second_turn, second_turn)
            if second == CONSTRAINED or is_extended():
                store_vec3(lane, contact + CONTACT.second_arm, point.second_arm)
            store_vec3(lane, contact + CONTACT.normal, normal)
            store_vec3(lane, contact + CONTACT.first_arm, point.first_arm)
        closest = found.gap + pair.dt * smaller(separating(lane, pair, BODY.free_motion, point, second), ZERO)
        closest, spring = closest - pair.reach, spring_at(lane, pair, found.gap)
        store_vec3(lane, contact + CONTACT.lever, lever)
        if is_extended():
            store(lane, contact + CONTACT.gap, wp.where(closest < real(MARGIN), found.gap, ONE))
        store(lane, contact + CONTACT.depth, wp.where(closest < real(MARGIN), spring.depth, LEFT_OUT))
        store(lane, contact + CONTACT.rate, spring.rate)
        store(lane, contact + CONTACT.mobility, mobility)
        store_vec3(lane, contact + CONTACT.first_turn, turn)
        return closest

    return stage(place)


place_on_ground = _place(FLOOR, on_ground)
place_point = by_mobility(_place, from_query, item_type=Found)


@inline
def take_tangent(lane: Lane, contact: int, pair: Pair, second: int) -> tuple[real, real, real]:
    """The law near the last step's speed: its push in the free motion, its slope, and the point's weight."""
    point, spring = jacobian_of(lane, contact, second), spring_of(lane, contact, pair)
    came = separating(lane, pair, BODY.last_motion, point, second)
    # A hard impact will not last the step, so the tangent is not taken at its full force.
    full, most = spring.depth - spring.rate * came, larger(spring.depth, ZERO) + HALF
    squeeze = smaller(full, most)
    pressure, steepness = softplus(squeeze), softplus_slope(squeeze)
    firmness = spring.unit * spring.rate * load(lane, contact + CONTACT.mobility)
    unit = spring.unit / larger(steepness * (firmness * (ONE / STIFFEST)), ONE)
    free = separating(lane, pair, BODY.free_motion, point, second)
    push = unit * (pressure + steepness * (spring.depth - spring.rate * free - squeeze))
    slope = unit * (steepness * spring.rate)
    store(lane, contact + CONTACT.free_push, push)
    store(lane, contact + CONTACT.slope, slope)
    store(lane, contact + CONTACT.shortfall, larger(spring.depth, ZERO) / spring.rate - free)

    unsettled = smaller(steepness * firmness, ONE) * came * came
    add(lane, pair.first + BODY.unsettled, unsettled)
    # What the tangent left out of a landing still decides where friction acts. On a moving body, that
    # would turn a load's slight rocking into spin.
    impact = (full - squeeze) / (ONE + firmness)
    if second != FLOOR:
        add(lane, pair.second + BODY.unsettled, unsettled * pair.second_responds)
        impact = wp.where(pair.second_is_fixed, impact, ZERO)
    least = wp.where(spring.depth > LEFT_OUT, _LEAST_WEIGHT / (ONE + squeeze * squeeze), ZERO)
    return push, slope, pressure + impact + least


@inline
def _add_grip(lane: Lane, contact: int, item: Site, weight: real) -> None:
    """A point's friction is its load along its slip, which is a drag of that load over its speed."""
    lever, motion = load_vec3(lane, contact + CONTACT.lever), item.pair.first + BODY.last_motion
    x, y = load(lane, contact + CONTACT.inner), load(lane, contact + CONTACT.inner + 1)
    spin, square = load_vec3(lane, motion + 3), x * x + y * y
    slip = plus_cross(load_vec3(lane, motion), spin, vec3(x, y, lever[2]))
    squared = slip[0] * slip[0] + slip[1] * slip[1] + HARDLY_SLIPS * HARDLY_SLIPS
    squared += _BLUR * spin[2] * spin[2] * square
    grip = weight * (ONE / wp.sqrt(squared))
    add_vec3(lane, item.patch + PATCH.weighted_lever, (lever - vec3(x, y, ZERO)) * weight)
    add(lane, item.patch + PATCH.moments, grip)
    add_vec3(lane, item.patch + PATCH.moments + 1, vec3(x, y, square) * grip)
    add(lane, item.patch + PATCH.moments + 4, squared * grip)


def _linearize_point(second: int) -> Any:
    def linearize(lane: Lane, contact: int, item: Site) -> None:
        """Add the law's tangent to the system, and the point's load to its patch."""
        point = jacobian_of(lane, contact, second)
        push, slope, weight = take_tangent(lane, contact, item.pair, second)
        add(lane, item.patch + PATCH.weight, weight)
        linear, coupling, angular = item.cells[0], item.cells[1], item.cells[2]
        if wp.static(second == FLOOR):
            _add_grip(lane, contact, item, weight)
            about_x, about_y = point.first_arm[0], point.first_arm[1]
            add(lane, linear + 5, slope)
            add(lane, linear + CELL.vector + 2, push)
            add(lane, coupling + 2, slope * about_x)
            add(lane, coupling + 5, slope * about_y)
            add(lane, angular, slope * about_x * about_x)
            add(lane, angular + 1, slope * about_x * about_y)
            add(lane, angular + 3, slope * about_y * about_y)
            add(lane, angular + CELL.vector, push * about_x)
            add(lane, angular + CELL.vector + 1, push * about_y)
        else:
            lever = load_vec3(lane, contact + CONTACT.lever)
            add_vec3(lane, item.patch + PATCH.weighted_lever, lever * weight)
            add(lane, item.patch + PATCH.moments + 3, wp.length_sq(lever) * weight)
            add_vec3(lane, item.patch + PATCH.moments, point.normal * weight)
            add_symmetric(lane, linear, wp.outer(point.normal * slope, point.normal))
            add_mat33(lane, coupling, wp.outer(point.first_arm * slope, point.normal))
            add_symmetric(lane, angular, wp.outer(point.first_arm * slope, point.first_arm))
            add_vec3(lane, linear + CELL.vector, point.normal * push)
            add_vec3(lane, angular + CELL.vector, point.first_arm * push)

    return stage(linearize)


@inline
def guessed_push(lane: Lane, contact: int, gained: real) -> tuple[real, real]:
    """What the linear system pushed or pulled with, if the point gained this speed; and the law's squeeze."""
    push = load(lane, contact + CONTACT.free_push) - load(lane, contact + CONTACT.slope) * gained
    short = load(lane, contact + CONTACT.shortfall) - gained
    return push, smaller(load(lane, contact + CONTACT.depth), ZERO) + load(
        lane, contact + CONTACT.rate
    ) * short


@inline
def next_squeeze(spring: Spring, squeeze: real, speed: real, share: real) -> real:
    return squeeze + share * (spring.depth - spring.rate * speed - squeeze)


def _point_impulse(second: int, guess: bool) -> Any:
    def set_impulse(lane: Lane, contact: int, item: Site) -> None:
        """The guess takes back what the linear system pulled with. A sweep improves on the last impulse."""
        pair, point = item.pair, jacobian_of(lane, contact, second)
        if wp.static(guess):
            last, squeeze = guessed_push(lane, contact, separating(lane, pair, BODY.guess, point, second))
            push = larger(last, ZERO)
            add_work(lane, pair, push * load(lane, contact + CONTACT.shortfall))
            change = push - last
        else:
            last, squeeze = (
                load(lane, contact + CONTACT.normal_impulse),
                load(lane, contact + CONTACT.squeeze),
            )
            mobility, share = load(lane, contact + CONTACT.mobility), share_to_apply(lane, item, second)
            spring, speed = spring_of(lane, contact, pair), separating(lane, pair, BODY.linear, point, second)
            change = normal_impulse(spring, squeeze, speed, last, mobility) - last
            squeeze = next_squeeze(spring, squeeze, speed + mobility * change, share)
            change *= share
            push = last + change
            stir(lane, item, change * mobility * (change * mobility), second)
        store(lane, contact + CONTACT.squeeze, squeeze)
        store(lane, contact + CONTACT.normal_impulse, push)
        add(lane, item.patch + PATCH.load, push)
        add_vec3(lane, pair.first + BODY.angular, load_vec3(lane, contact + CONTACT.first_turn) * change)
        if wp.static(second == FLOOR):
            add(lane, pair.first + BODY.linear + 2, load(lane, pair.first + BODY.inverse_mass + 2) * change)
        else:
            add_vec3(lane, pair.first + BODY.linear, speed_change(lane, pair.first, point.normal * change))
            add_vec3(lane, pair.second + BODY.linear, speed_change(lane, pair.second, point.normal * -change))
        if wp.static(second == CONSTRAINED):
            add_vec3(
                lane, pair.second + BODY.angular, load_vec3(lane, contact + CONTACT.second_turn) * -change
            )

    return stage(set_impulse)


linearize_point = by_mobility(_linearize_point)
guess_point, update_point = (by_mobility(_point_impulse, guess) for guess in (True, False))
