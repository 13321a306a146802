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
from svdro_warp.physics.kernels.work import Regions, Work
from svdro_warp.physics.layout import BODY, NEVER_ASLEEP
from svdro_warp.scene.model import STATE_SIZE

_BYTES = BITS // 8


@wp.struct
class Memory:
    """The working memory of all workers; the first index of an array is the worker."""

    values: wp.uint64
    gradients: wp.uint64
    regions: Regions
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
    sheet = wp.uint64(column // row_stride()) * wp.uint64(memory.regions.rows * row_stride())
    offset = (sheet + wp.uint64(column % row_stride())) * wp.uint64(_BYTES)
    work = Work()
    work.block = Lane(memory.values + offset, memory.gradients + offset, wp.int64(0))
    work.regions = memory.regions
    work.knot_count = batch.controls.shape[1]
    work.steps = batch.steps
    work.span = batch.span
    work.pushed = batch.wrenches.shape[0] > 0
    work.travel = memory.travel[worker]
    work.sleep = memory.sleep[worker]
    work.stirred = memory.stirred[worker]
    work.shared_travel = memory.shared_travel[worker]
    work.pair_wake = memory.pair_wake[worker]
    work.feature_wake = memory.feature_wake[worker]
    work.feature_skip = memory.feature_skip[worker]
    work.touching = memory.touching[worker]
    work.patch_ranges = memory.patch_ranges[worker]
    work.linked = memory.linked[worker]
    work.column_ends = memory.column_ends[worker]
    work.queue = memory.queue
    work.slots = batch.slots
    return work


@inline
def _take_block(batch: wp.ref[Batch], work: wp.ref[Work]) -> bool:
    work.first = _take_ticket(work.queue) * lane_count()
    return work.first < batch.rows.shape[0]


@inline
def _copy_states(work: wp.ref[Work], bodies: int, step: int, save: bool) -> None:
    for body in range(bodies):
        live, saved = body * BODY.rows, work.regions.history + (step * bodies + body) * STATE_SIZE
        save_or_restore(work.block, live, saved, STATE_SIZE, save)


def _roll(cost_type: Any, add_cost: Any) -> Any:
    def roll(
        model: wp.ref[Model],
        batch: wp.ref[Batch],
        cost: wp.ref[cost_type],
        work: wp.ref[Work],
        keeps_history: bool,
    ) -> None:
        bodies = batch.start.shape[1]
        load_inputs(model, batch, work)
        begin_rollout(model, work)
        for step in range(work.steps + 1):
            if keeps_history:
                _copy_states(work, bodies, step, True)
            if batch.keep_every > 0 and step % batch.keep_every == 0:
                keep_states(batch, work, step // batch.keep_every)
            load_wrenches(batch, work, step)
            prepare(model, work, step)
            if step < batch.forces.shape[1]:
                keep_forces(model, batch, work, step)
            contacts = int(0)
            if step < work.steps:
                contacts = resolve_contacts(model, work, False)
                keep_contacts(model, batch, work, step, contacts)
            add_cost(model, work, cost, cost_row(model, batch), step, contacts)
            if step < work.steps:
                integrate(model, work)
        if batch.costs.shape[0] > 0:
            for i in range(lanes_in_use(batch, work)):
                batch.costs[work.first + i] = load(lane_of(work.block, i), cost_row(model, batch))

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
        while _take_block(batch, work):
            roll(model, batch, cost, work, False)

    def gradient(
        model: Model, batch: Batch, cost: cost_type, gradients: Gradients, memory: Memory, worker: int
    ) -> None:
        work = _work_of(memory, batch, worker + wp.tid())
        bodies = batch.start.shape[1]
        total = cost_row(model, batch)
        while _take_block(batch, work):
            roll(model, batch, cost, work, True)
            for body in range(bodies):
                work.sleep[body] = NEVER_ASLEEP
            seed_gradients(model, batch, gradients, work)
            for step in range(work.steps, -1, -1):
                # Only states are saved: the rest of each step is computed again, then reversed.
                _copy_states(work, bodies, step, False)
                load_wrenches(batch, work, step)
                prepare(model, work, step)
                contacts = int(0)
                if step < work.steps:
                    contacts = resolve_contacts(model, work, True)
                    if has_joints(model):
                        integrate(model, work)
                        reverse_pose_links(model, work)
                        _copy_states(work, bodies, step, False)
                    reverse_integrate(model, work)
                    add_contact_gradients(model, batch, gradients, work, step, contacts)
                reverse_cost(model, work, cost, total, step, contacts)
                reverse_contacts(model, work, contacts)
                reverse_prepare(model, work, step)
                keep_wrench_gradients(model, batch, gradients, work, step)
                if gradients.states.shape[0] > 0:
                    add_state_gradients(batch, gradients, work, step)
            reverse_begin_rollout(model, work)
            keep_gradients(model, batch, gradients, work)

    return forward, gradient
