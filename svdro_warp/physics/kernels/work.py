"""What one worker keeps while it advances a block of rollouts."""

import warp as wp

from svdro_warp.physics.kernels.lanes import Lane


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
