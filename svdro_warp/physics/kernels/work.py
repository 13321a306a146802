"""What one worker keeps while it advances a block of rollouts."""

import warp as wp

from svdro_warp.physics.kernels.lanes import Lane, is_extended
from svdro_warp.physics.kernels.scalars import ZERO, inline
from svdro_warp.physics.kernels.tables import Model, Slot
from svdro_warp.physics.layout import BODY, CONTACT, PATCH


@wp.struct
class Regions:
    """The first row of each part of a rollout's memory, and the `rows` of them all."""

    knots: int
    searches: int
    contacts: int
    patches: int
    cells: int
    stirs: int
    passes: int
    undo: int
    history: int
    rows: int


@wp.struct
class Work:
    """One worker's memory.

    The broad phase is an odometer for each body, which bounds how far any point of it has moved in any
    lane. A feature pair with a gap sleeps until its bodies' odometers have run that far. Bodies that ride
    along together would soon wake, so a pair that is near is credited with the travel that they share.
    """

    block: Lane
    regions: Regions
    knot_count: int
    steps: int
    span: int  # the steps that the knots are spread over
    pushed: bool  # by outside wrenches
    travel: wp.array[wp.vec2]  # each odometer, and its last step
    sleep: wp.array[int]  # of each body, like the next
    stirred: wp.array[int]
    shared_travel: wp.array[float]  # of each pair, like the next
    pair_wake: wp.array[float]
    feature_wake: wp.array[float]
    feature_skip: wp.array[int]  # for a guard that sleeps: the feature pairs after it that sleep as long
    touching: wp.array[wp.vec4i]  # the pair, the feature pair, the corner and the patch of each contact
    patch_ranges: wp.array[wp.vec4i]  # each patch's pair, its range of the contacts, and if it is lone
    linked: wp.array[int]  # for each cell of the linear system, its row, or zero if it is not in use
    column_ends: wp.array[int]  # for each node, one more than the last that it is linked to
    queue: wp.array[int]  # shared by all workers: the next block, and one if memory ran out
    slots: wp.array[Slot]
    first: int  # the block's place in the batch
    free_cell: int  # row
    sweeps: int  # of this step
    on_link: bool  # whether a contact of this step is
    planes: int  # `planes_under` the pair in hand


@inline
def has_room(work: wp.ref[Work], fits: bool) -> bool:
    """If not, the launcher is told, and runs the batch again with more memory."""
    if not fits:
        work.queue[1] = 1
    return fits


@inline
def travel_of(model: wp.ref[Model], work: wp.ref[Work], pair: int) -> wp.vec2:
    bodies = model.pairs[pair].bodies
    return work.travel[bodies[0]] + work.travel[bodies[1]] - wp.vec2(work.shared_travel[pair], 0.0)


@inline
def may_touch(model: wp.ref[Model], work: wp.ref[Work], pair: int) -> bool:
    travel = travel_of(model, work, pair)
    return not travel[0] + travel[1] < work.pair_wake[pair]


@inline
def is_on(model: wp.ref[Model], work: wp.ref[Work], pair: int, parameter: int) -> bool:
    """Whether a parameter that is zero by default may be anything else in this batch."""
    if is_extended():  # under a `not`, the compiler would see too late that the callers' code is dead
        slot = work.slots[model.pairs[pair].parameters + parameter - model.bodies.shape[0] * BODY.rows]
        return slot.column >= 0 or slot.scale != ZERO
    return False


@inline
def is_lone(work: wp.ref[Work], patch: int) -> bool:
    return not is_extended() and work.patch_ranges[patch][3] != 0


@inline
def contact_row(work: wp.ref[Work], contact: int) -> int:
    return work.regions.contacts + contact * CONTACT.rows


@inline
def patch_row(work: wp.ref[Work], patch: int) -> int:
    return work.regions.patches + patch * PATCH.rows
