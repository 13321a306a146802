"""Seeded random numbers on the device."""

from typing import Any

import numpy as np
import warp as wp

from svdro_warp.physics.structs import struct_of

wp.set_module_options({"enable_backward": False})


@wp.struct
class Stream:
    """A seed, and (1,) how many random states one thread has taken from it. Zero `taken` to start again."""

    seed: int
    taken: wp.array[int]


def mixed_seed(seed: int, purpose: bytes) -> int:
    """For a kernel: any seed fits, and no other user of the same seed gets the same numbers."""
    return int(np.random.SeedSequence([seed, *purpose]).generate_state(1)[0] >> 1)


def new_stream(seed: int, purpose: bytes, device: Any) -> Stream:
    return struct_of(Stream, seed=mixed_seed(seed, purpose), taken=wp.zeros(1, dtype=int, device=device))


@wp.func
def next_state(stream: Stream) -> wp.uint32:
    stream.taken[0] = stream.taken[0] + 1
    return wp.rand_init(stream.seed, stream.taken[0])


@wp.kernel
def stratified_draws(stream: Stream, draws_out: wp.array2d[float]) -> None:
    """Draws of N(0, 1), one in each of as many equally likely slices as there are rows, in every column."""
    rng = next_state(stream)
    count = draws_out.shape[0]
    for d in range(draws_out.shape[1]):
        for i in range(count):
            below = wp.clamp((float(i) + wp.randf(rng)) / float(count), 1e-5, 1.0 - 1e-5)
            place = wp.randi(rng, 0, i + 1)  # shuffled as they come (Fisher and Yates)
            draws_out[i, d] = draws_out[place, d]
            draws_out[place, d] = -1.41421356 * wp.erfcinv(2.0 * below)
