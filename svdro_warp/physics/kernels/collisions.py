"""The contacts of one step, and their reverse: the broad phase, and the order of the solver's updates."""

import warp as wp

from svdro_warp.physics.kernels.contact import MARGIN
from svdro_warp.physics.kernels.lanes import save_or_restore
from svdro_warp.physics.kernels.probes import locate, reverse_locate
from svdro_warp.physics.kernels.scalars import ZERO, inline
from svdro_warp.physics.kernels.solver import (
    Update,
    first_update,
    later_update,
    let_creep,
    quickest_first_update,
)
from svdro_warp.physics.kernels.tables import Model
from svdro_warp.physics.kernels.work import Work
from svdro_warp.physics.layout import (
    BODY,
    CONTACT,
    FLOOR,
    GUARD,
    IMPULSE_ROWS,
    PAIR_PARAMETER,
    SEARCH_ROWS,
    TWIST_ROWS,
    UNDO,
)

GUARD_REST = 0.02  # m of travel before shapes that were found near are tested as wholes again
_STILL_NEAR = -1e30  # the alarm of a candidate that goes straight to its first sweep, which measures it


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
def _undo_log(model: Model, work: Work, pair: int, contact: int, sweep: int, save: bool) -> None:
    """Save what an update will overwrite, or put it back."""
    undo = work.undo + (contact * model.iterations + sweep) * UNDO.rows
    touched = model.pairs[pair]
    save_or_restore(work.block, touched.first + BODY.linear, undo + UNDO.first, TWIST_ROWS, save)
    if touched.second_mobility != FLOOR:
        save_or_restore(work.block, touched.second + BODY.linear, undo + UNDO.second, TWIST_ROWS, save)
    if sweep > 0:
        impulses = work.contacts + contact * CONTACT.rows + CONTACT.normal_impulse
        save_or_restore(work.block, impulses, undo + UNDO.impulse, IMPULSE_ROWS, save)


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
        _undo_log(model, work, touching[0], contact, 0, True)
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
                _undo_log(model, work, touching[0], k, sweep, True)
            later_update(work.block, slot, _update(model, touching, slot, 0, sweep))
    return contacts


@wp.func(inline=False)
def reverse_contacts(model: wp.ref[Model], work: wp.ref[Work], contacts: int) -> None:
    for sweep in range(model.iterations - 1, -1, -1):
        for k in range(contacts - 1, -1, -1):
            slot, query = work.contacts + k * CONTACT.rows, _query_row(work, k, True)
            touching = work.touching[k]
            _undo_log(model, work, touching[0], k, sweep, False)
            if sweep > 0:
                wp.grad(later_update)(work.block, slot, _update(model, touching, slot, query, sweep))
            else:
                wp.grad(first_update)(work.block, slot, _update(model, touching, slot, query, 0))
                if model.pairs[touching[0]].creep_speed > ZERO:
                    wp.grad(let_creep)(work.block, slot, _update(model, touching, slot, query, 0))
                if not model.candidates[touching[1]].on_ground:
                    reverse_locate(work.block, query, model.candidates, touching[1], model.meshes)
