"""One time step of a block of rollouts, and its reverse: actuate, collide, solve, integrate."""

import warp as wp

from svdro_warp.physics.kernels.bodies import Command, actuate, begin_step, finish_step
from svdro_warp.physics.kernels.contact import MARGIN, Sweep, Touch, let_creep, set_up_contact, solve_contact
from svdro_warp.physics.kernels.lanes import Lane, copy_rows
from svdro_warp.physics.kernels.probes import locate, reverse_locate
from svdro_warp.physics.kernels.scalars import ONE, ZERO, inline, real
from svdro_warp.physics.kernels.tables import Candidate, Model, Pair
from svdro_warp.physics.layout import BODY, CONTACT, GUARD, IMPULSE_ROWS, TWIST_ROWS, UNDO

GUARD_REST = 0.02  # m of travel before shapes that were found near are tested as wholes again


@wp.struct
class Work:
    """One worker's memory.

    The broad phase is an odometer for each body, which bounds how far any point of it has moved in any
    lane. A candidate with a gap sleeps until its bodies' odometers have run that far.
    """

    block: Lane
    knots: int  # row; like the next two, the start of a region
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
def _command(model: Model, work: Work, step: int, control: int) -> tuple[int, Command]:
    """The row of the last knot, and the blend with the next. With a knot for each step, there is none."""
    intervals = wp.int64(wp.max(work.span - 1, 1))
    position = wp.int64(wp.min(step, work.span - 1)) * wp.int64(work.knot_count - 1)
    knot = int(position // intervals)
    controls = model.actuators.shape[0]
    command = Command()
    command.actuator = model.actuators[control]
    command.next_knot = work.knots + wp.min(knot + 1, work.knot_count - 1) * controls + control
    command.blend = real(position % intervals) / real(intervals)
    return work.knots + knot * controls + control, command


@inline
def _touch(pair: Pair, candidate: Candidate, query: int) -> Touch:
    return Touch(pair, query, candidate.probe.radius, wp.where(candidate.probe.body == pair.first, ONE, -ONE))


@inline
def _sweep(model: Model, pair: Pair, iteration: int) -> Sweep:
    """The last quarter settles friction: springs absorb what is left along normals, but slip adds up."""
    return Sweep(pair, iteration >= model.iterations - (model.iterations + 1) // 4)


@inline
def _put_to_sleep(work: Work, first: int, count: int, alarm: float) -> None:
    for c in range(first, first + count):
        if work.candidate_alarm[c] < alarm:
            work.candidate_alarm[c] = alarm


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
        if not reach < work.candidate_alarm[c]:
            candidate = model.candidates[c]
            row = work.contacts + count * CONTACT.rows
            # Only the backward pass reads a query again; sharing one keeps the block in the L1 cache.
            query = wp.where(reversibly, row, work.contacts) + CONTACT.queries
            done = wp.where(not reversibly and last_near == c - 1, candidate.probe.follows, 0)
            clearance = locate(work.block, query, model.candidates, c, model, near, done) - near
            work.candidate_alarm[c] = travel[0] + clearance
            if candidate.probe.kind == GUARD:
                if clearance > 0.0:
                    _put_to_sleep(work, c + 1, candidate.probe.guards, travel[0] + clearance)
                else:
                    work.candidate_alarm[c] = reach + GUARD_REST
            elif not clearance > 0.0:
                last_near = c
                if set_up_contact(work.block, row, _touch(pair, candidate, query)) > 0.0:
                    if pair.creep_speed > ZERO:
                        let_creep(work.block, row, pair)
                    work.touching[count] = wp.vec2i(index, c)
                    count += 1
        earliest = wp.where(earliest < work.candidate_alarm[c], earliest, work.candidate_alarm[c])
    work.pair_alarm[index] = earliest
    return count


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


@wp.func(inline=False)
def prepare(model: Model, work: Work, step: int, bodies: int) -> None:
    """Apply the step's controls, and derive the frames and contact-free velocities of the first bodies."""
    for control in range(model.actuators.shape[0]):
        knot, command = _command(model, work, step, control)
        actuate(work.block, knot, command)
    for body in range(bodies):
        moved = begin_step(work.block, body * BODY.rows, model.bodies[body])
        work.travel[body] = wp.vec2(work.travel[body][0] + moved, moved)


@wp.func(inline=False)
def resolve_contacts(model: Model, work: Work, reversibly: bool) -> int:
    """Find the contacts and apply their impulses; returns how many there are."""
    contacts = int(0)
    for pair in range(model.pairs.shape[0]):
        contacts = _collide_pair(model, work, pair, contacts, reversibly)
    for iteration in range(model.iterations):
        for k in range(contacts):
            row = work.contacts + k * CONTACT.rows
            touched = model.pairs[work.touching[k][0]]
            if reversibly:
                _remember(work, work.undo + (iteration * contacts + k) * UNDO.rows, row, touched)
            solve_contact(work.block, row, _sweep(model, touched, iteration))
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
    for update in range(model.iterations * contacts - 1, -1, -1):
        row = work.contacts + (update % contacts) * CONTACT.rows
        pair = model.pairs[work.touching[update % contacts][0]]
        _restore(work, work.undo + update * UNDO.rows, row, pair)
        wp.grad(solve_contact)(work.block, row, _sweep(model, pair, update // contacts))
    for k in range(contacts):
        row = work.contacts + k * CONTACT.rows
        pair = model.pairs[work.touching[k][0]]
        candidate = model.candidates[work.touching[k][1]]
        if pair.creep_speed > ZERO:
            wp.grad(let_creep)(work.block, row, pair)
        wp.grad(set_up_contact)(work.block, row, _touch(pair, candidate, row + CONTACT.queries))
        reverse_locate(work.block, row + CONTACT.queries, candidate, model)


@wp.func(inline=False)
def reverse_prepare(model: Model, work: Work, step: int) -> None:
    for body in range(model.bodies.shape[0] - 1):
        wp.grad(begin_step)(work.block, body * BODY.rows, model.bodies[body])
    for control in range(model.actuators.shape[0]):
        knot, command = _command(model, work, step, control)
        wp.grad(actuate)(work.block, knot, command)
