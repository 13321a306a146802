"""The kernels: whole rollouts forward, and forward then backward, with a cost fused in."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.collisions import resolve_contacts, reverse_contacts
from svdro_warp.physics.kernels.lanes import Lane, lane_count, lane_of, load, row_stride, save_or_restore
from svdro_warp.physics.kernels.scalars import BITS, inline
from svdro_warp.physics.kernels.step import (
    begin_rollout,
    integrate,
    prepare,
    reverse_begin_rollout,
    reverse_integrate,
    reverse_prepare,
)
from svdro_warp.physics.kernels.tables import Model
from svdro_warp.physics.kernels.transfer import (
    Batch,
    Gradients,
    add_contact_gradients,
    add_state_gradients,
    cost_row,
    keep_contacts,
    keep_forces,
    keep_gradients,
    keep_states,
    keep_wrench_gradients,
    lanes_in_use,
    load_inputs,
    load_wrenches,
    seed_gradients,
)
from svdro_warp.physics.kernels.trees import has_joints, reverse_pose_links
from svdro_warp.physics.kernels.work import Work
from svdro_warp.physics.layout import BODY, NEVER_ASLEEP
from svdro_warp.scene.model import STATE_SIZE

_BYTES = BITS // 8


@wp.struct
class Memory:
    """The working memory of all workers; the first index of an array is the worker."""

    values: wp.uint64
    gradients: wp.uint64
    rows: int
    knots: int  # row; like the next eight, the start of a region
    searches: int
    contacts: int
    patches: int
    cells: int
    stirs: int
    passes: int
    undo: int
    history: int
    travel: wp.array2d[wp.vec2]
    sleep: wp.array2d[int]
    stirred: wp.array2d[int]
    shared_travel: wp.array2d[float]
    pair_wake: wp.array2d[float]
    feature_wake: wp.array2d[float]
    feature_skip: wp.array2d[int]
    touching: wp.array2d[wp.vec4i]
    patch_ranges: wp.array2d[wp.vec4i]
    linked: wp.array2d[int]
    column_ends: wp.array2d[int]
    tally: wp.array2d[int]
    queue: wp.array[int]


@wp.func_native("""
#ifdef __CUDA_ARCH__
return atomicAdd(counter.data, 1);
#else
return __atomic_fetch_add(counter.data, 1, __ATOMIC_RELAXED);
#endif
""")
def _take_ticket(counter: wp.array[int]) -> int:
    """`wp.atomic_add` is not atomic between CPU threads."""


@inline
def _work_of(memory: wp.ref[Memory], batch: wp.ref[Batch], worker: int) -> Work:
    column = worker * lane_count()
    cell = wp.uint64(column // row_stride()) * wp.uint64(memory.rows * row_stride()) + wp.uint64(
        column % row_stride()
    )
    offset = cell * wp.uint64(_BYTES)
    return Work(
        Lane(memory.values + offset, memory.gradients + offset, wp.int64(0)),
        memory.knots,
        memory.searches,
        memory.contacts,
        memory.patches,
        memory.cells,
        memory.stirs,
        memory.passes,
        memory.undo,
        batch.controls.shape[1],
        batch.steps,
        batch.span,
        batch.wrenches.shape[0] > 0,
        memory.travel[worker],
        memory.sleep[worker],
        memory.stirred[worker],
        memory.shared_travel[worker],
        memory.pair_wake[worker],
        memory.feature_wake[worker],
        memory.feature_skip[worker],
        memory.touching[worker],
        memory.patch_ranges[worker],
        memory.linked[worker],
        memory.column_ends[worker],
        memory.tally[worker],
        memory.queue,
        batch.slots,
    )


@inline
def _copy_states(work: wp.ref[Work], bodies: int, history: int, step: int, save: bool) -> None:
    for body in range(bodies):
        live, saved = body * BODY.rows, history + (step * bodies + body) * STATE_SIZE
        save_or_restore(work.block, live, saved, STATE_SIZE, save)


def _roll(cost_type: Any, add_cost: Any) -> Any:
    def roll(
        model: wp.ref[Model],
        batch: wp.ref[Batch],
        cost: wp.ref[cost_type],
        work: wp.ref[Work],
        first: int,
        history: int,
    ) -> None:
        bodies = batch.start.shape[1]
        load_inputs(model, batch, work, first)
        begin_rollout(model, work)
        for step in range(work.steps + 1):
            if history > 0:
                _copy_states(work, bodies, history, step, True)
            if batch.keep_every > 0 and step % batch.keep_every == 0:
                keep_states(batch, work, first, step // batch.keep_every)
            load_wrenches(batch, work, first, step)
            prepare(model, work, step)
            if step < batch.forces.shape[1]:
                keep_forces(model, batch, work, first, step)
            contacts = int(0)
            if step < work.steps:
                contacts = resolve_contacts(model, work, False)
                keep_contacts(model, batch, work, first, step, contacts)
            add_cost(model, work, cost, cost_row(model, batch), step, contacts)
            if step < work.steps:
                integrate(model, work)
        if batch.costs.shape[0] > 0:
            for i in range(lanes_in_use(batch, first)):
                batch.costs[first + i] = load(lane_of(work.block, i), cost_row(model, batch))

    roll.__qualname__ = f"roll_{add_cost.key}"
    return wp.func(roll, inline=False)


def rollout_kernels(cost_type: Any, add_cost: Any, reverse_cost: Any) -> tuple[Any, Any]:
    """The forward and the gradient kernel for a cost, for `variant.compiled` to give a layout.

    `add_cost(model, work, cost, row, step, contacts)` adds to `row` once the contacts of a step are
    resolved, and once more for the final state; `reverse_cost` is its backward pass.
    """

    roll = _roll(cost_type, add_cost)

    def forward(model: Model, batch: Batch, cost: cost_type, memory: Memory, worker: int) -> None:
        work = _work_of(memory, batch, worker + wp.tid())
        first = _take_ticket(memory.queue) * lane_count()
        while first < batch.rows.shape[0]:
            roll(model, batch, cost, work, first, 0)
            first = _take_ticket(memory.queue) * lane_count()

    def gradient(
        model: Model, batch: Batch, cost: cost_type, gradients: Gradients, memory: Memory, worker: int
    ) -> None:
        work = _work_of(memory, batch, worker + wp.tid())
        bodies = batch.start.shape[1]
        total = cost_row(model, batch)
        first = _take_ticket(memory.queue) * lane_count()
        while first < batch.rows.shape[0]:
            roll(model, batch, cost, work, first, memory.history)
            for body in range(bodies):
                work.sleep[body] = NEVER_ASLEEP
            seed_gradients(model, batch, gradients, work, first)
            for step in range(work.steps, -1, -1):
                # Only states are saved: the rest of each step is computed again, then reversed.
                _copy_states(work, bodies, memory.history, step, False)
                load_wrenches(batch, work, first, step)
                prepare(model, work, step)
                contacts = int(0)
                if step < work.steps:
                    contacts = resolve_contacts(model, work, True)
                    if has_joints(model):
                        integrate(model, work)
                        reverse_pose_links(model, work)
                        _copy_states(work, bodies, memory.history, step, False)
                    reverse_integrate(model, work)
                    add_contact_gradients(model, batch, gradients, work, first, step, contacts)
                reverse_cost(model, work, cost, total, step, contacts)
                reverse_contacts(model, work, contacts)
                reverse_prepare(model, work, step)
                keep_wrench_gradients(model, batch, gradients, work, first, step)
                if gradients.states.shape[0] > 0:
                    add_state_gradients(batch, gradients, work, first, step)
            reverse_begin_rollout(model, work)
            keep_gradients(model, batch, gradients, work, first)
            first = _take_ticket(memory.queue) * lane_count()

    return forward, gradient
