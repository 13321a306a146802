"""Makes the velocities of jointed bodies agree: Featherstone's articulated-body algorithm, for impulses.

A *pass* finds the motion that the joints allow which is nearest, by kinetic energy, to the bodies' own. Each
joint is in a *mode*: stuck (0), sliding against its friction (-1, 1), or held by a limit (-2, 2). A pass that
finds a joint in the wrong mode corrects it, and is run again. Each pass has rows of its own, `PASS`.
"""

import warp as wp

from svdro_warp.physics.kernels.bodies import constrained_inverse
from svdro_warp.physics.kernels.contact import viscosity
from svdro_warp.physics.kernels.joints import STILL, Twist, carried, load_twist, most_friction, power, rate_of
from svdro_warp.physics.kernels.lanes import (
    Lane,
    add,
    add_mat33,
    add_symmetric,
    add_vec3,
    greatest,
    load,
    load_mat33,
    load_symmetric,
    load_vec3,
    stage,
    store,
    store_mat33,
    store_symmetric,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import (
    ONE,
    TWO,
    ZERO,
    inline,
    larger,
    magnitude,
    mat33,
    plus_cross,
    real,
    signed_as,
    smaller,
    vec3,
)
from svdro_warp.physics.kernels.settling import stir
from svdro_warp.physics.kernels.sharing import crossed
from svdro_warp.physics.kernels.sides import Site, between_centres
from svdro_warp.physics.kernels.tables import Link
from svdro_warp.physics.layout import BODY, BODY_PARAMETER, CELL, FLOOR, JOINT, PASS, TOTALS

# In the contacts' first guess, a joint is this much stiffer than the mass along its axis. More would lose
# that mass to rounding in float32; what it still gives, the next pass takes back.
_RIGID = real(3e3)
_AT_LIMIT = real(0.1)  # m/s or rad/s: there, a limit is friction that takes this speed off in a step


@wp.struct
class Visit:
    """A link in one pass."""

    link: Link
    parent: int  # row of the parent's `PASS`
    parent_twist: int  # row
    shifted: real  # 1 / dt in the pass that finds how bounces shift the bodies, else zero
    site: Site


@inline
def _effort(lane: Lane, link: Link) -> real:
    return load(lane, link.pair.first + BODY.effort) * link.pair.dt


@stage
def take_motion(lane: Lane, row: int, item: Visit) -> None:
    body = item.link.pair.first
    for k in range(2):
        shift = load_vec3(lane, body + BODY.shift + 3 * k) * item.shifted
        store_vec3(lane, row + PASS.before + 3 * k, load_vec3(lane, body + BODY.linear + 3 * k) + shift)
    store(lane, row + PASS.impulse_before, load(lane, item.link.rows + JOINT.impulse))


@stage
def begin_link(lane: Lane, row: int, item: Visit) -> None:
    """Its own inertia and momentum, to which its children add."""
    body, before = item.link.pair.first, load_twist(lane, row + PASS.before)
    mass, inertia = load(lane, body + BODY.mass), load_symmetric(lane, body + BODY.inertia)
    store_symmetric(lane, row + PASS.linear, wp.diag(vec3(mass)))
    store_mat33(lane, row + PASS.coupling, mat33())
    store_symmetric(lane, row + PASS.angular, inertia)
    store_vec3(lane, row + PASS.momentum, before.linear * mass)
    store_vec3(lane, row + PASS.momentum + 3, inertia * before.angular)
    store(lane, row + PASS.mode, load(lane, item.link.rows + JOINT.mode))


@stage
def reduce_joint(lane: Lane, row: int, item: Visit) -> None:
    """The joint's rate will be `still_rate` - `give` x (`response` . the twist that its parent gives it)."""
    link, coupling = item.link, load_mat33(lane, row + PASS.coupling)
    axis, mode = load_twist(lane, link.rows + JOINT.axis), load(lane, row + PASS.mode)
    response = Twist(
        load_symmetric(lane, row + PASS.linear) * axis.linear + wp.transpose(coupling) * axis.angular,
        coupling * axis.linear + load_symmetric(lane, row + PASS.angular) * axis.angular,
    )
    damping = load(lane, link.parameters + BODY_PARAMETER.joint_damping) * link.pair.dt
    damping += load(lane, link.rows + JOINT.calming) * power(axis, response)
    inertia = power(axis, response) + damping
    drive = power(axis, load_twist(lane, row + PASS.momentum)) - load(lane, row + PASS.impulse_before)
    drive += _effort(lane, link)
    room = wp.where(mode > ZERO, load(lane, link.rows + JOINT.ahead), load(lane, link.rows + JOINT.behind))
    give = wp.where(magnitude(mode) == ONE, ONE / inertia, ZERO)
    held = wp.where(magnitude(mode) == TWO, signed_as(larger(room, ZERO), mode) / link.pair.dt, ZERO)
    store_vec3(lane, row + PASS.response, response.linear)
    store_vec3(lane, row + PASS.response + 3, response.angular)
    store(lane, row + PASS.inertia, inertia)
    store(lane, row + PASS.damping, damping)
    store(lane, row + PASS.drive, drive)
    store(lane, row + PASS.give, give)
    store(lane, row + PASS.still_rate, held + give * (drive - mode * most_friction(lane, link)))


@stage
def hand_to_parent(lane: Lane, row: int, item: Visit) -> None:
    """The inertia and the momentum that get through the joint, about the parent's centre."""
    response, give = load_twist(lane, row + PASS.response), load(lane, row + PASS.give)
    apart, rate = between_centres(lane, item.link.pair), load(lane, row + PASS.still_rate)
    linear = load_symmetric(lane, row + PASS.linear) - wp.outer(response.linear * give, response.linear)
    coupling = load_mat33(lane, row + PASS.coupling) - wp.outer(response.angular * give, response.linear)
    angular = load_symmetric(lane, row + PASS.angular) - wp.outer(response.angular * give, response.angular)
    moved = coupling + crossed(apart, linear)
    add_symmetric(lane, item.parent + PASS.linear, linear)
    add_mat33(lane, item.parent + PASS.coupling, moved)
    add_symmetric(
        lane,
        item.parent + PASS.angular,
        angular + crossed(apart, coupling) + wp.transpose(crossed(apart, moved)),
    )
    force = load_vec3(lane, row + PASS.momentum) - response.linear * rate
    moment = load_vec3(lane, row + PASS.momentum + 3) - response.angular * rate
    add_vec3(lane, item.parent + PASS.momentum, force)
    add_vec3(lane, item.parent + PASS.momentum + 3, plus_cross(moment, apart, force))


@stage
def solve_root(lane: Lane, row: int, item: Visit) -> None:
    """The twist of a tree's root, which has no joint, along the axes that are free."""
    coupling, momentum = load_mat33(lane, row + PASS.coupling), load_twist(lane, row + PASS.momentum)
    mobility = constrained_inverse(load_symmetric(lane, row + PASS.linear), item.link.free_linear)
    lever = coupling * mobility
    inertia = load_symmetric(lane, row + PASS.angular) - lever * wp.transpose(coupling)
    scale = ONE / (wp.trace(inertia) + real(1e-30))  # or a small body's determinant would underflow
    spin = constrained_inverse(inertia * scale, item.link.free_angular) * (
        momentum.angular - lever * momentum.linear
    )
    store_vec3(lane, row + PASS.twist, mobility * momentum.linear - wp.transpose(lever) * (spin * scale))
    store_vec3(lane, row + PASS.twist + 3, spin * scale)


@greatest
def solve_joint(lane: Lane, row: int, item: Visit) -> real:
    """Returns one if the joint's mode was wrong."""
    link, axis = item.link, load_twist(lane, item.link.rows + JOINT.axis)
    base = carried(lane, link, load_twist(lane, item.parent_twist))
    load_on_axis, inertia = power(load_twist(lane, row + PASS.response), base), load(lane, row + PASS.inertia)
    rate = load(lane, row + PASS.still_rate) - load(lane, row + PASS.give) * load_on_axis
    drive, friction = load(lane, row + PASS.drive) - load_on_axis, most_friction(lane, link)
    store_vec3(lane, row + PASS.twist, base.linear + axis.linear * rate)
    store_vec3(lane, row + PASS.twist + 3, base.angular + axis.angular * rate)
    store(lane, row + PASS.rate, rate)
    store(
        lane,
        row + PASS.impulse,
        _effort(lane, link) + (inertia - load(lane, row + PASS.damping)) * rate - drive,
    )

    excess = (magnitude(drive) - friction) * link.pair.dt
    room = wp.where(drive < ZERO, load(lane, link.rows + JOINT.behind), load(lane, link.rows + JOINT.ahead))
    sliding = wp.where(friction > ZERO, wp.where(excess > ZERO, signed_as(ONE, drive), ZERO), ONE)
    mode = wp.where(excess > inertia * larger(room, ZERO), signed_as(TWO, drive), sliding)
    store(lane, link.rows + JOINT.mode, mode)
    return wp.where(mode == load(lane, row + PASS.mode), ZERO, ONE)


@stage
def give_motion(lane: Lane, row: int, item: Visit) -> None:
    store_vec3(lane, item.link.pair.first + BODY.linear, load_vec3(lane, row + PASS.twist))
    store_vec3(lane, item.link.pair.first + BODY.angular, load_vec3(lane, row + PASS.twist + 3))
    store(lane, item.link.rows + JOINT.rate, load(lane, row + PASS.rate))
    store(lane, item.link.rows + JOINT.impulse, load(lane, row + PASS.impulse))


@stage
def give_shift(lane: Lane, row: int, item: Visit) -> None:
    body, rows = item.link.pair.first, item.link.rows
    for k in range(2):
        change = load_vec3(lane, row + PASS.twist + 3 * k) - load_vec3(lane, body + BODY.linear + 3 * k)
        store_vec3(lane, body + BODY.shift + 3 * k, change * item.link.pair.dt)
    store(lane, rows + JOINT.lead, load(lane, row + PASS.rate) - load(lane, rows + JOINT.rate))


@stage
def stir_link(lane: Lane, row: int, item: Visit) -> None:
    """What a pass changes, the next sweep has to look at again."""
    before, after = load_twist(lane, row + PASS.before), load_twist(lane, row + PASS.twist)
    turn = (after.angular - before.angular) * load(lane, item.link.pair.first + BODY.reach)
    stir(lane, item.site, wp.length_sq(after.linear - before.linear) + wp.length_sq(turn), FLOOR)


@stage
def keep_free_motion(lane: Lane, row: int, item: Visit) -> None:
    store_vec3(lane, item.link.pair.first + BODY.free_motion, load_vec3(lane, row + PASS.twist))
    store_vec3(lane, item.link.pair.first + BODY.free_motion + 3, load_vec3(lane, row + PASS.twist + 3))


@stage
def linearize_joint(lane: Lane, row: int, item: Visit) -> None:
    """Add to the contacts' first guess a stiff drag across the axis, and along it that of the last step.

    `row` is the pass that gave the free motion.
    """
    link, body, rows = item.link, item.link.pair.first, item.link.rows
    axis, inertia = load_twist(lane, rows + JOINT.axis), load(lane, row + PASS.inertia)
    room = smaller(load(lane, rows + JOINT.ahead), load(lane, rows + JOINT.behind))
    most = most_friction(lane, link) + wp.where(room < STILL * link.pair.dt, _AT_LIMIT * inertia, ZERO)
    last, stiff = load(lane, rows + JOINT.last_rate), _RIGID * inertia
    drag = load(lane, row + PASS.damping) + smaller(
        viscosity(most, last * last + load(lane, body + BODY.unsettled)), stiff
    )
    push = _effort(lane, link) - load(lane, row + PASS.impulse) - drag * load(lane, row + PASS.rate)
    store(lane, rows + JOINT.drag, drag)
    store(lane, rows + JOINT.free_push, push)

    arm, reach = wp.length_sq(axis.linear), load(lane, body + BODY.reach)
    along, about, identity = axis.linear * link.slides, axis.angular, wp.diag(vec3(ONE))
    shear = stiff / wp.where(link.slides > ZERO, ONE, arm + inertia / load(lane, body + BODY.mass))
    bend = stiff * wp.where(link.slides > ZERO, reach * reach, ONE)
    linear, coupling, angular = item.site.cells[0], item.site.cells[1], item.site.cells[2]
    add_symmetric(lane, linear, identity * shear + wp.outer(along * (drag - shear), along))
    add_mat33(lane, coupling, wp.outer(about * -shear, axis.linear))
    add_symmetric(lane, angular, identity * bend + wp.outer(about * (shear * arm + drag - bend), about))
    add_vec3(lane, linear + CELL.vector, along * push)
    add_vec3(lane, angular + CELL.vector, about * push)


@stage
def guess_joint(lane: Lane, row: int, item: Link) -> None:
    """Note the impulse along the axis that the first guess has applied."""
    change = rate_of(lane, item, BODY.guess, load_twist(lane, row + JOINT.axis))
    add(lane, row + JOINT.impulse, load(lane, row + JOINT.free_push) - load(lane, row + JOINT.drag) * change)


@stage
def scale_joint(lane: Lane, row: int, item: Visit) -> None:
    """As the safeguard scales the first guess. Here `parent` is the link's own pass of the free motion."""
    free, trust = load(lane, item.parent + PASS.impulse), load(lane, item.link.pair.totals + TOTALS.trust)
    store(lane, item.link.rows + JOINT.impulse, free + trust * (load(lane, row + PASS.impulse) - free))
