"""One time step of a block of rollouts, and its reverse: actuate, collide, solve, integrate."""

import warp as wp

from svdro_warp.physics.kernels.bodies import Command, actuate, begin_step, derive_constants, finish_step
from svdro_warp.physics.kernels.contact import MARGIN, derive_spring_constants
from svdro_warp.physics.kernels.lanes import Lane, copy_rows
from svdro_warp.physics.kernels.probes import locate, reverse_locate
from svdro_warp.physics.kernels.scalars import ZERO, inline, real
from svdro_warp.physics.kernels.solver import (
    Update,
    first_update,
    later_update,
    let_creep,
    quickest_first_update,
)
from svdro_warp.physics.kernels.tables import Model, Pair
from svdro_warp.physics.layout import (
    BODY,
    CONTACT,
    GUARD,
    IMPULSE_ROWS,
    PAIR_PARAMETER,
    SEARCH_ROWS,
    TWIST_ROWS,
    UNDO,
)

GUARD_REST = 0.02  # m of travel before shapes that were found near are tested as wholes again
_STILL_NEAR = -1e30  # the alarm of a candidate that goes straight to its first sweep, which measures it


@wp.struct
class Work:
    """One worker's memory.

    The broad phase is an odometer for each body, which bounds how far any point of it has moved in any
    lane. A candidate with a gap sleeps until its bodies' odometers have run that far.
    """

    block: Lane
    knots: int  # row; like the next three, the start of a region
    searches: int
    contacts: int
    undo: int
    knot_count: int
    steps: int
    span: int  # the steps that the knots are spread over
    travel: wp.array[wp.vec2]  # of each body: its odometer, and its last step
    pair_alarm: wp.array[float]
    candidate_alarm: wp.array[float]
    touching: wp.array[wp.vec2i]  # the pair and the candidate of each contact


@inline
def _moment(work: Work, step: int) -> tuple[int, real]:
    """The last knot, and the blend with the next. With a knot for each step, there is none."""
    intervals = wp.int64(wp.max(work.span - 1, 1))
    position = wp.int64(wp.min(step, work.span - 1)) * wp.int64(work.knot_count - 1)
    return int(position // intervals), real(position % intervals) / real(intervals)


@inline
def _command(model: Model, work: Work, knot: int, blend: real, control: int) -> tuple[int, Command]:
    controls = model.actuators.shape[0]
    next_knot = work.knots + wp.min(knot + 1, work.knot_count - 1) * controls + control
    return work.knots + knot * controls + control, Command(model.actuators[control], next_knot, blend)


@inline
def _update(model: Model, touching: wp.vec2i, slot: int, query: int, sweep: int) -> Update:
    pair = model.pairs[touching[0]]
    nominal = pair.parameters + PAIR_PARAMETER.friction
    friction = wp.where(pair.creep_speed > ZERO, slot + CONTACT.friction, nominal)
    # The last quarter settles friction: springs absorb what is left along normals, but slip adds up.
    friction_only = sweep >= model.iterations - (model.iterations + 1) // 4
    return Update(pair, model.candidates[touching[1]], query, friction, friction_only)


@inline
def _query_row(work: Work, contact: int, reversibly: bool) -> int:
    """Only the backward pass reads a search again; sharing one keeps the block in the L1 cache."""
    return work.searches + wp.where(reversibly, contact, 0) * SEARCH_ROWS


@inline
def _undo_row(model: Model, work: Work, contact: int, sweep: int) -> int:
    return work.undo + (contact * model.iterations + sweep) * UNDO.rows


@inline
def _remember(work: Work, undo: int, contact: int, pair: Pair) -> None:
    copy_rows(work.block, undo + UNDO.impulse, contact + CONTACT.normal_impulse, IMPULSE_ROWS)
    copy_rows(work.block, undo + UNDO.first, pair.first + BODY.linear, TWIST_ROWS)
    copy_rows(work.block, undo + UNDO.second, pair.second + BODY.linear, TWIST_ROWS)


@inline
def _restore(work: Work, undo: int, contact: int, pair: Pair) -> None:
    copy_rows(work.block, contact + CONTACT.normal_impulse, undo + UNDO.impulse, IMPULSE_ROWS)
    copy_rows(work.block, pair.first + BODY.linear, undo + UNDO.first, TWIST_ROWS)
    copy_rows(work.block, pair.second + BODY.linear, undo + UNDO.second, TWIST_ROWS)


@inline
def _put_to_sleep(work: Work, first: int, count: int, alarm: float) -> None:
    for c in range(first, first + count):
        if work.candidate_alarm[c] < alarm:
            work.candidate_alarm[c] = alarm


@inline
def _engage(model: Model, work: Work, touching: wp.vec2i, contact: int, reversibly: bool) -> float:
    """Give a candidate its first sweep, in the slot of the next contact; returns how close it comes."""
    slot, query = work.contacts + contact * CONTACT.rows, _query_row(work, contact, reversibly)
    if reversibly:
        _remember(work, _undo_row(model, work, contact, 0), slot, model.pairs[touching[0]])
    if model.pairs[touching[0]].creep_speed > ZERO:
        let_creep(work.block, slot, _update(model, touching, slot, query, 0))
    return quickest_first_update(work.block, slot, _update(model, touching, slot, query, 0), model.iterations)


@inline
def _collide_pair(model: Model, work: Work, index: int, contacts: int, reversibly: bool) -> int:
    """Append the pair's contacts to the first `contacts`; returns the new count."""
    pair = model.pairs[index]
    travel = work.travel[pair.bodies[0]] + work.travel[pair.bodies[1]]
    reach = travel[0] + travel[1]
    if reach < work.pair_alarm[index]:
        return contacts
    near = MARGIN + travel[1]
    count = int(contacts)
    earliest = float(1e30)
    last_near = int(-2)
    for c in range(pair.candidates[0], pair.candidates[1]):
        alarm = float(work.candidate_alarm[c])
        if not reach < alarm:
            probe = model.candidates[c].probe
            clearance = float(0.0)
            if alarm != _STILL_NEAR:
                query = _query_row(work, count, reversibly)
                done = wp.where(not reversibly and last_near == c - 1, probe.follows, 0)
                clearance = locate(work.block, query, model.candidates, c, model.meshes, near, done) - near
            alarm = travel[0] + clearance
            if probe.kind == GUARD:
                if clearance > 0.0:
                    _put_to_sleep(work, c + 1, probe.guards, alarm)
                else:
                    alarm = reach + GUARD_REST
            elif not clearance > 0.0:
                last_near = c
                closest = _engage(model, work, wp.vec2i(index, c), count, reversibly)
                if closest <= MARGIN:
                    work.touching[count] = wp.vec2i(index, c)
                    count += 1
                if closest <= near and model.candidates[c].on_ground:
                    alarm = _STILL_NEAR
            work.candidate_alarm[c] = alarm
        earliest = wp.where(earliest < alarm, earliest, alarm)
    work.pair_alarm[index] = earliest
    return count


@wp.func(inline=False)
def begin_rollout(model: Model, work: Work) -> None:
    for body in range(model.bodies.shape[0]):
        derive_constants(work.block, body * BODY.rows, model.bodies[body])
    for pair in range(model.pairs.shape[0]):
        derive_spring_constants(work.block, model.pairs[pair].constants, model.pairs[pair])


@wp.func
def prepare(model: Model, work: Work, step: int) -> None:
    """Apply the step's controls, and derive the bodies' frames and contact-free velocities."""
    knot, blend = _moment(work, step)
    for control in range(model.actuators.shape[0]):
        row, command = _command(model, work, knot, blend, control)
        actuate(work.block, row, command)
    for body in range(model.bodies.shape[0] - 1):
        moved = begin_step(work.block, body * BODY.rows, model.bodies[body]) * float(model.bodies[body].dt)
        work.travel[body] = wp.vec2(work.travel[body][0] + moved, moved)


@inline
def resolve_contacts(model: Model, work: Work, reversibly: bool) -> int:
    """Find the contacts and apply their impulses; returns how many there are."""
    contacts = int(0)
    for pair in range(model.pairs.shape[0]):
        contacts = _collide_pair(model, work, pair, contacts, reversibly)
    for sweep in range(1, model.iterations):
        for k in range(contacts):
            slot, touching = work.contacts + k * CONTACT.rows, work.touching[k]
            if reversibly:
                _remember(work, _undo_row(model, work, k, sweep), slot, model.pairs[touching[0]])
            later_update(work.block, slot, _update(model, touching, slot, 0, sweep))
    return contacts


@inline
def integrate(model: Model, work: Work) -> None:
    for body in range(model.bodies.shape[0] - 1):
        finish_step(work.block, body * BODY.rows, model.bodies[body])


@inline
def reverse_integrate(model: Model, work: Work) -> None:
    for body in range(model.bodies.shape[0] - 1):
        wp.grad(finish_step)(work.block, body * BODY.rows, model.bodies[body])


@wp.func(inline=False)
def reverse_contacts(model: Model, work: Work, contacts: int) -> None:
    for sweep in range(model.iterations - 1, -1, -1):
        for k in range(contacts - 1, -1, -1):
            slot, query = work.contacts + k * CONTACT.rows, _query_row(work, k, True)
            touching = work.touching[k]
            _restore(work, _undo_row(model, work, k, sweep), slot, model.pairs[touching[0]])
            if sweep > 0:
                wp.grad(later_update)(work.block, slot, _update(model, touching, slot, query, sweep))
            else:
                wp.grad(first_update)(work.block, slot, _update(model, touching, slot, query, 0))
                if model.pairs[touching[0]].creep_speed > ZERO:
                    wp.grad(let_creep)(work.block, slot, _update(model, touching, slot, query, 0))
                if not model.candidates[touching[1]].on_ground:
                    reverse_locate(work.block, query, model.candidates, touching[1], model.meshes)


@wp.func(inline=False)
def reverse_prepare(model: Model, work: Work, step: int) -> None:
    for body in range(model.bodies.shape[0] - 1):
        wp.grad(begin_step)(work.block, body * BODY.rows, model.bodies[body])
    knot, blend = _moment(work, step)
    for control in range(model.actuators.shape[0]):
        row, command = _command(model, work, knot, blend, control)
        wp.grad(actuate)(work.block, row, command)


@wp.func(inline=False)
def reverse_begin_rollout(model: Model, work: Work) -> None:
    for body in range(model.bodies.shape[0] - 1):
        wp.grad(derive_constants)(work.block, body * BODY.rows, model.bodies[body])
    for pair in range(model.pairs.shape[0]):
        wp.grad(derive_spring_constants)(work.block, model.pairs[pair].constants, model.pairs[pair])
