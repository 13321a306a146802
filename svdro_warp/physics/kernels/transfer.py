"""Moves a batch's inputs into the lanes, and its results and gradients out of them."""

import warp as wp

from svdro_warp.physics.kernels.lanes import (
    Lane,
    clear,
    gradients_of,
    is_extended,
    lane_count,
    lane_of,
    load,
    load_state,
    load_table,
    stage,
    store,
    store_table,
)
from svdro_warp.physics.kernels.scalars import ONE, ZERO, inline, real
from svdro_warp.physics.kernels.tables import Model, Slot
from svdro_warp.physics.kernels.work import Work
from svdro_warp.physics.kernels.wrenches import reverse_tally_contacts, tally_contacts
from svdro_warp.physics.layout import AWAKE, BODY, NEVER_ASLEEP, TWIST_ROWS
from svdro_warp.scene.model import STATE_SIZE


@wp.struct
class Batch:
    """The arrays of a batch of rollouts. An output that is empty is not computed."""

    start: wp.array3d[real]
    controls: wp.array3d[real]
    parameters: wp.array2d[real]
    rows: wp.array[wp.vec3i]  # each rollout's row of those three
    order: wp.array[int]  # of the rollouts in the lanes, if only states and contacts are kept; or empty
    steps: int
    span: int  # the steps that the knots are spread over
    wrenches: wp.array4d[real]  # with the rows of `controls`; empty for none
    slots: wp.array[Slot]
    keep_every: int
    states: wp.array4d[real]
    forces: wp.array3d[real]
    contacts: wp.array4d[real]
    costs: wp.array[real]


@wp.struct
class Gradients:
    """Gradients of the outputs, which are read, and of each rollout's inputs, which are written."""

    states: wp.array4d[real]
    costs: wp.array[real]
    contacts: wp.array4d[real]
    start: wp.array3d[real]
    controls: wp.array3d[real]
    parameters: wp.array2d[real]
    wrenches: wp.array4d[real]


@inline
def lanes_in_use(batch: wp.ref[Batch], work: wp.ref[Work]) -> int:
    return wp.min(lane_count(), batch.rows.shape[0] - work.first)


@inline
def rollout_at(batch: wp.ref[Batch], place: int) -> int:
    """Spare lanes repeat the last."""
    if batch.order.shape[0] > 0:
        return batch.order[wp.min(place, batch.rows.shape[0] - 1)]
    return wp.min(place, batch.rows.shape[0] - 1)


@inline
def cost_row(model: wp.ref[Model], batch: wp.ref[Batch]) -> int:
    return model.bodies.shape[0] * BODY.rows + batch.slots.shape[0]


@stage
def _fill(lane: Lane, row: int, item: real) -> None:
    store(lane, row, item)


@wp.func(inline=False)
def load_inputs(model: wp.ref[Model], batch: wp.ref[Batch], work: wp.ref[Work]) -> None:
    world = batch.start.shape[1]
    controls = batch.controls.shape[2]
    for i in range(lane_count()):
        row = batch.rows[rollout_at(batch, work.first + i)]
        store_table(lane_of(work.block, i), 0, BODY.rows, batch.start[row[0]])
        store_table(lane_of(work.block, i), work.regions.knots, controls, batch.controls[row[1]])
    for k in range(batch.slots.shape[0]):
        slot, target = batch.slots[k], (world + 1) * BODY.rows + k
        _fill(work.block, target, slot.scale)
        if slot.column >= 0:
            for i in range(lane_count()):
                value = batch.parameters[batch.rows[rollout_at(batch, work.first + i)][2], slot.column]
                store(lane_of(work.block, i), target, slot.scale * value)
    _fill(work.block, world * BODY.rows + BODY.orientation + 3, ONE)
    _fill(work.block, cost_row(model, batch), ZERO)
    for k in range(work.travel.shape[0]):
        work.travel[k] = wp.vec2()
    for k in range(work.sleep.shape[0]):
        work.sleep[k] = wp.where(work.pushed or batch.contacts.shape[0] > 0, NEVER_ASLEEP, AWAKE)
    for k in range(work.pair_wake.shape[0]):
        work.pair_wake[k] = 0.0
        work.shared_travel[k] = 0.0
    for k in range(work.feature_wake.shape[0]):
        work.feature_wake[k] = 0.0


@inline
def keep_states(batch: wp.ref[Batch], work: wp.ref[Work], frame: int) -> None:
    for i in range(lanes_in_use(batch, work)):
        load_state(lane_of(work.block, i), BODY.rows, batch.states, rollout_at(batch, work.first + i), frame)


@wp.func(inline=False)
def keep_forces(model: wp.ref[Model], batch: wp.ref[Batch], work: wp.ref[Work], step: int) -> None:
    for i in range(lanes_in_use(batch, work)):
        for k in range(model.actuators.shape[0]):
            row = model.actuators[k].body + BODY.force + model.actuators[k].axis
            batch.forces[work.first + i, step, model.actuators[k].control] = load(lane_of(work.block, i), row)


@inline
def load_wrenches(batch: wp.ref[Batch], work: wp.ref[Work], step: int) -> None:
    for i in range(wp.where(is_extended() and work.pushed and step < work.steps, lane_count(), 0)):
        row = batch.rows[rollout_at(batch, work.first + i)][1]
        store_table(lane_of(work.block, i), BODY.wrench, BODY.rows, batch.wrenches[row, step])


@inline
def _clear_wrenches(model: wp.ref[Model], block: Lane) -> None:
    for body in range(model.bodies.shape[0]):
        clear(block, body * BODY.rows + BODY.wrench, TWIST_ROWS)


@inline
def keep_contacts(
    model: wp.ref[Model], batch: wp.ref[Batch], work: wp.ref[Work], step: int, contacts: int
) -> None:
    if is_extended() and batch.contacts.shape[0] > 0:
        _clear_wrenches(model, work.block)
        tally_contacts(model, work, contacts)
        for i in range(lanes_in_use(batch, work)):
            wrenches = batch.contacts[rollout_at(batch, work.first + i), step]
            load_table(lane_of(work.block, i), BODY.wrench, BODY.rows, wrenches)


@inline
def add_contact_gradients(
    model: wp.ref[Model],
    batch: wp.ref[Batch],
    gradients: wp.ref[Gradients],
    work: wp.ref[Work],
    step: int,
    contacts: int,
) -> None:
    if is_extended() and gradients.contacts.shape[0] > 0:
        for i in range(lanes_in_use(batch, work)):
            seeds = gradients.contacts[work.first + i, step]
            store_table(gradients_of(lane_of(work.block, i)), BODY.wrench, BODY.rows, seeds)
        reverse_tally_contacts(model, work, contacts)
        # Not `_clear_wrenches`: Warp defines a function after those that use `wp.grad` only if it does too.
        for k in range(model.bodies.shape[0] * TWIST_ROWS):
            wp.grad(_fill)(work.block, k // TWIST_ROWS * BODY.rows + BODY.wrench + k % TWIST_ROWS, ZERO)


@inline
def keep_wrench_gradients(
    model: wp.ref[Model], batch: wp.ref[Batch], gradients: wp.ref[Gradients], work: wp.ref[Work], step: int
) -> None:
    if is_extended() and work.pushed:
        for i in range(wp.where(step < work.steps, lanes_in_use(batch, work), 0)):
            slopes = gradients.wrenches[work.first + i, step]
            load_table(gradients_of(lane_of(work.block, i)), BODY.wrench, BODY.rows, slopes)
        _clear_wrenches(model, gradients_of(work.block))


@wp.func(inline=False)
def seed_gradients(
    model: wp.ref[Model], batch: wp.ref[Batch], gradients: wp.ref[Gradients], work: wp.ref[Work]
) -> None:
    clear(gradients_of(work.block), 0, work.regions.searches)
    for i in range(wp.min(lane_count(), gradients.costs.shape[0] - work.first)):
        store(gradients_of(lane_of(work.block, i)), cost_row(model, batch), gradients.costs[work.first + i])


@wp.func(inline=False)
def add_state_gradients(
    batch: wp.ref[Batch], gradients: wp.ref[Gradients], work: wp.ref[Work], frame: int
) -> None:
    for i in range(lanes_in_use(batch, work)):
        lane = gradients_of(lane_of(work.block, i))
        for body in range(gradients.states.shape[2]):
            for k in range(STATE_SIZE):
                row = body * BODY.rows + k
                store(lane, row, load(lane, row) + gradients.states[work.first + i, frame, body, k])


@wp.func(inline=False)
def keep_gradients(
    model: wp.ref[Model], batch: wp.ref[Batch], gradients: wp.ref[Gradients], work: wp.ref[Work]
) -> None:
    controls = batch.controls.shape[2]
    for i in range(lanes_in_use(batch, work)):
        lane, rollout = gradients_of(lane_of(work.block, i)), work.first + i
        load_table(lane, 0, BODY.rows, gradients.start[rollout])
        load_table(lane, work.regions.knots, controls, gradients.controls[rollout])
        for k in range(batch.parameters.shape[1]):
            gradients.parameters[rollout, k] = ZERO
        for k in range(batch.slots.shape[0]):
            slot = batch.slots[k]
            if slot.column >= 0:
                share = slot.scale * load(lane, model.bodies.shape[0] * BODY.rows + k)
                gradients.parameters[rollout, slot.column] = (
                    gradients.parameters[rollout, slot.column] + share
                )
