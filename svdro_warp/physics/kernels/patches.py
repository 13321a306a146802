"""Friction on a patch: the points where two shapes touch share one force and one torque about the normal.

They act at the centre of pressure, and together stay within an ellipsoid. With the torque divided by the
patch's radius, and the spin multiplied by it, that is a ball, as the friction cone of a point is.
"""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.contact import STIFFEST, coulomb_cap, viscosity
from svdro_warp.physics.kernels.lanes import (
    Lane,
    add,
    add_mat33,
    add_symmetric,
    add_vec3,
    is_extended,
    load,
    load_symmetric,
    load_vec3,
    load_vec4,
    stage,
    store,
    store_vec3,
    store_vec4,
)
from svdro_warp.physics.kernels.points import HARDLY_SLIPS
from svdro_warp.physics.kernels.safeguard import add_work
from svdro_warp.physics.kernels.scalars import (
    HALF,
    ONE,
    TINY,
    ZERO,
    across,
    inline,
    larger,
    mat33,
    norm,
    plus_cross,
    real,
    smaller,
    tanh,
    vec3,
    vec4,
    xyz,
)
from svdro_warp.physics.kernels.settling import share_to_apply, stir
from svdro_warp.physics.kernels.sides import (
    Site,
    between_centres,
    by_mobility,
    relative_spin,
    speed_change,
    spin_change,
)
from svdro_warp.physics.kernels.tables import Pair
from svdro_warp.physics.layout import BODY, CELL, CONSTRAINED, FLOOR, PAIR_CONSTANT, PAIR_PARAMETER, PATCH

_NO_WEIGHT = real(1e-12)
_SMALLEST_RADIUS = real(3e-4)  # m: below it, a patch's radius is lost in rounding, and fades out


@wp.struct
class Shape:
    lever: vec3  # from the first body's centre to the centre of pressure
    normal: vec3
    radius: real


@inline
def _shape_of(lane: Lane, patch: int) -> Shape:
    lever, normal = load_vec3(lane, patch + PATCH.lever), load_vec3(lane, patch + PATCH.normal)
    return Shape(lever, normal, load(lane, patch + PATCH.radius))


@inline
def _slip(lane: Lane, pair: Pair, motion: int, shape: Shape, second: int) -> vec4:
    """A velocity across the normal, and a spin about it x the radius. Friction's impulses have this form."""
    own, other = pair.first + motion, pair.second + motion
    velocity = plus_cross(load_vec3(lane, own), load_vec3(lane, own + 3), shape.lever)
    spin = relative_spin(lane, pair, motion, second)
    if second == FLOOR:
        return vec4(velocity[0], velocity[1], ZERO, spin[2] * shape.radius)
    velocity -= load_vec3(lane, other)
    if second == CONSTRAINED:
        velocity = plus_cross(velocity, shape.lever + between_centres(lane, pair), load_vec3(lane, other + 3))
    sliding = across(velocity, shape.normal)
    return vec4(sliding[0], sliding[1], sliding[2], wp.dot(spin, shape.normal) * shape.radius)


@inline
def _moment(lever: vec3, shape: Shape, impulse: vec4, second: int) -> vec3:
    x, y, torque = impulse[0], impulse[1], impulse[3] * shape.radius
    if second == FLOOR:
        return vec3(-lever[2] * y, lever[2] * x, lever[0] * y - lever[1] * x + torque)
    return plus_cross(shape.normal * torque, lever, xyz(impulse))


@inline
def point_mobility(lane: Lane, body: int, lever: vec3) -> mat33:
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
def _larger_of_two(mean: real, uneven: real, trace: real) -> real:
    return mean + wp.sqrt(uneven + real(1e-3) * trace * trace + TINY)


@inline
def easiest_slide(mobility: mat33, normal: vec3) -> real:
    """A point's greatest mobility across the normal."""
    response = mobility * normal
    along = wp.dot(response, normal)
    mean = HALF * (wp.trace(mobility) - along)
    diagonal, off = wp.get_diag(mobility), vec3(mobility[0, 1], mobility[0, 2], mobility[1, 2])
    squares = HALF * (wp.length_sq(diagonal) + along * along) + wp.length_sq(off)
    uneven = larger(squares - wp.length_sq(response) - mean * mean, ZERO)
    return _larger_of_two(mean, uneven, wp.trace(mobility))


@inline
def _easiest_mobility(lane: Lane, pair: Pair, shape: Shape, second: int) -> real:
    """Of any way to slide or spin. A sweep steps by its inverse, so that friction never overshoots."""
    mobility, squared_radius = point_mobility(lane, pair.first, shape.lever), shape.radius * shape.radius
    if second == FLOOR:
        mean = HALF * (mobility[0, 0] + mobility[1, 1])
        uneven = (mobility[0, 0] - mean) * (mobility[0, 0] - mean) + mobility[0, 1] * mobility[0, 1]
        turning = load(lane, pair.first + BODY.inverse_inertia + 5) * squared_radius
        return larger(turning, _larger_of_two(mean, uneven, wp.trace(mobility)))
    spin = spin_change(lane, pair.first, shape.normal)
    if second == CONSTRAINED:
        mobility += point_mobility(lane, pair.second, shape.lever + between_centres(lane, pair))
        spin += spin_change(lane, pair.second, shape.normal)
    else:
        mobility += wp.diag(load_vec3(lane, pair.second + BODY.inverse_mass))
    return larger(wp.dot(spin, shape.normal) * squared_radius, easiest_slide(mobility, shape.normal))


@inline
def _shape_from_sums(lane: Lane, patch: int, pair: Pair, second: int) -> Shape:
    """The centre of friction, and the root-mean-square distance from it of the points, once drawn in.

    On a floor each point counts by its grip, so that at the last slip the patch rubs as its points would.
    Elsewhere it counts by its load, and the foot is taken to be round: a slight turn swings the friction
    of the points ahead and behind but not of those beside, so a slide halves the squared radius.
    """
    share = ONE / (load(lane, patch + PATCH.weight) + _NO_WEIGHT)
    lever, normal = load_vec3(lane, patch + PATCH.weighted_lever) * share, vec3(ZERO, ZERO, ONE)
    variance = real(0.0)
    if second == FLOOR:
        grip = load(lane, patch + PATCH.moments) + _NO_WEIGHT
        inner = load_vec3(lane, patch + PATCH.moments + 1) * (ONE / grip)
        lever += vec3(inner[0], inner[1], ZERO)
        variance = inner[2] - inner[0] * inner[0] - inner[1] * inner[1]
    else:
        mean = load_vec3(lane, patch + PATCH.moments) * share
        normal = mean * (ONE / norm(mean))
        last = _slip(lane, pair, BODY.last_motion, Shape(lever, normal, ONE), second)
        spread = load(lane, pair.constants + PAIR_CONSTANT.drawn_in)
        whole = spread * spread * (load(lane, patch + PATCH.moments + 3) * share - wp.length_sq(lever))
        sliding = wp.length_sq(xyz(last))
        turning = larger(whole, ZERO) * last[3] * last[3] + HARDLY_SLIPS * HARDLY_SLIPS
        variance = whole * (HALF * sliding + turning) / (sliding + turning)
    variance = larger(variance, ZERO)
    radius = variance / wp.sqrt(variance + _SMALLEST_RADIUS * _SMALLEST_RADIUS)
    return Shape(lever, normal, radius + load(lane, pair.constants + PAIR_CONSTANT.torsion_radius))


@inline
def last_load(lane: Lane, patch: int, pair: Pair) -> real:
    """The normal impulse that the law gives at the last step's velocities."""
    return load(lane, patch + PATCH.weight) * load(lane, pair.constants + PAIR_CONSTANT.unit_impulse)


@inline
def disturb(lane: Lane, pair: Pair, weight: real) -> None:
    met = wp.where(wp.where(pair.second_is_fixed, ZERO, weight) > ZERO, ONE, ZERO)
    add(lane, pair.first + BODY.disturbed, met)
    add(lane, pair.second + BODY.disturbed, met)


@inline
def drag_cells(lever: vec3, normal: vec3, drag: real, slope: real) -> tuple[mat33, mat33, mat33]:
    """The linear, coupling and angular cells of a point with a drag across its normal, and a slope along."""
    arm, pull, excess = wp.cross(lever, normal), lever * drag, slope - drag
    linear = wp.diag(vec3(drag)) + wp.outer(normal * excess, normal)
    angular = wp.diag(vec3(wp.dot(pull, lever))) - wp.outer(pull, lever) + wp.outer(arm * excess, arm)
    return linear, wp.skew(pull) + wp.outer(arm * excess, normal), angular


def _linearize_patch(second: int) -> Any:
    def linearize(lane: Lane, patch: int, item: Site) -> None:
        """Shape the patch, and add to the system the drag that equals Coulomb friction at the last slip.

        A body whose contacts are closing is about to be knocked, so it is not expected to stick.
        """
        pair, shape = item.pair, _shape_from_sums(lane, patch, item.pair, second)
        free = _slip(lane, pair, BODY.free_motion, shape, second)
        mass = ONE / _easiest_mobility(lane, pair, shape, second)
        friction = load(lane, pair.parameters + PAIR_PARAMETER.friction)
        if wp.static(second == FLOOR):
            # The ellipsoid is widened until it takes as much power at the last slip as the points do.
            powers = load(lane, patch + PATCH.moments) * load(lane, patch + PATCH.moments + 4)
            weight = load(lane, patch + PATCH.weight)
            friction *= wp.sqrt(powers + _NO_WEIGHT * _NO_WEIGHT) / (weight + _NO_WEIGHT)
        if is_extended():
            creeping = tanh(wp.sqrt(wp.length_sq(free) + TINY) / larger(pair.creep_speed, real(1e-9)))
            friction *= wp.where(pair.creep_speed > ZERO, creeping, ONE)
        unsettled = load(lane, pair.first + BODY.unsettled)
        if wp.static(second != FLOOR):
            unsettled += load(lane, pair.second + BODY.unsettled)
            disturb(lane, pair, load(lane, patch + PATCH.weight))
        expected = wp.length_sq(_slip(lane, pair, BODY.last_motion, shape, second)) + unsettled
        drag = smaller(viscosity(friction * last_load(lane, patch, pair), expected), mass * STIFFEST)
        store_vec3(lane, patch + PATCH.lever, shape.lever)
        if second != FLOOR or is_extended():
            store_vec3(lane, patch + PATCH.normal, shape.normal)
        store(lane, patch + PATCH.radius, shape.radius)
        store(lane, patch + PATCH.mass, mass)
        store(lane, patch + PATCH.friction, friction)
        store(lane, patch + PATCH.drag, drag)

        impulse = free * -drag
        linear, coupling, angular = item.cells[0], item.cells[1], item.cells[2]
        add_vec3(lane, linear + CELL.vector, xyz(impulse))
        add_vec3(lane, angular + CELL.vector, _moment(shape.lever, shape, impulse, second))
        r, n, twisting = shape.lever, shape.normal, shape.radius * shape.radius
        if wp.static(second == FLOOR):
            pull = r * drag
            add(lane, linear, drag)
            add(lane, linear + 3, drag)
            add(lane, coupling + 1, -pull[2])
            add(lane, coupling + 3, pull[2])
            add(lane, coupling + 6, -pull[1])
            add(lane, coupling + 7, pull[0])
            add(lane, angular, pull[2] * r[2])
            add(lane, angular + 2, -pull[2] * r[0])
            add(lane, angular + 3, pull[2] * r[2])
            add(lane, angular + 4, -pull[2] * r[1])
            add(lane, angular + 5, pull[0] * r[0] + pull[1] * r[1] + drag * twisting)
        else:
            of_slide, of_both, of_turn = drag_cells(r, n, drag, ZERO)
            add_symmetric(lane, linear, of_slide)
            add_mat33(lane, coupling, of_both)
            add_symmetric(lane, angular, of_turn + wp.outer(n * (twisting * drag), n))

    return stage(linearize)


def _patch_impulse(second: int, guess: bool) -> Any:
    def set_impulse(lane: Lane, patch: int, item: Site) -> None:
        """The impulse that would stop the slip, within its limit. The guess starts from the system's."""
        pair, shape = item.pair, _shape_of(lane, patch)
        if wp.static(guess):
            free = _slip(lane, pair, BODY.free_motion, shape, second)
            slip = free + _slip(lane, pair, BODY.guess, shape, second)
            last = slip * -load(lane, patch + PATCH.drag)
        else:
            slip = _slip(lane, pair, BODY.linear, shape, second)
            last = load_vec4(lane, patch + PATCH.sliding_impulse)
        mass = load(lane, patch + PATCH.mass)
        stick, limit = last - slip * mass, load(lane, patch + PATCH.friction) * load(lane, patch + PATCH.load)
        impulse = stick * coulomb_cap(wp.length_sq(stick), limit)
        change = impulse - last
        if wp.static(guess):
            add_work(lane, pair, -wp.dot(impulse, free))
        else:
            change *= share_to_apply(lane, item, second)
            impulse = last + change
            stir(lane, item, wp.length_sq(change) / (mass * mass), second)
        store(lane, patch + PATCH.load, ZERO)
        store_vec4(lane, patch + PATCH.sliding_impulse, impulse)
        moment = _moment(shape.lever, shape, change, second)
        add_vec3(lane, pair.first + BODY.linear, speed_change(lane, pair.first, xyz(change)))
        add_vec3(lane, pair.first + BODY.angular, spin_change(lane, pair.first, moment))
        if wp.static(second != FLOOR):
            add_vec3(lane, pair.second + BODY.linear, speed_change(lane, pair.second, -xyz(change)))
        if wp.static(second == CONSTRAINED):
            moment = _moment(shape.lever + between_centres(lane, pair), shape, change, second)
            add_vec3(lane, pair.second + BODY.angular, spin_change(lane, pair.second, -moment))

    return stage(set_impulse)


linearize_patch = by_mobility(_linearize_patch)
guess_patch, update_patch = (by_mobility(_patch_impulse, guess) for guess in (True, False))
