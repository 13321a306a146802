"""Gives a rollout kernel its working memory, and launches it on every thread."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.physics.device_scene import DeviceScene
from svdro_warp.physics.launches import clear, record
from svdro_warp.physics.layout import (
    CELL,
    CONTACT,
    PACKING,
    PASS,
    PASSES,
    PATCH,
    SEARCH_ROWS,
    SLOTS,
    STIR,
    UNDO,
)
from svdro_warp.physics.structs import struct_of
from svdro_warp.physics.threads import run_together, thread_count
from svdro_warp.physics.variant import Variant, specialise
from svdro_warp.scene.model import STATE_SIZE

_ALIGNMENT = 64  # bytes: a row must not straddle cache lines
_STEPS_WORTH_A_THREAD = 60  # block steps; waking a thread takes about as long
_THREADS_A_MULTIPROCESSOR = 256  # as many as its 65,536 registers hold, at a rollout's 255
_SHARE_OF_A_GPU = 0.25  # of its free memory, for one batch


@dataclass(frozen=True)
class Workload:
    """The sizes that a batch's memory and threads follow from."""

    size: int  # rollouts
    steps: int
    knot_rows: int
    cost_slots: int
    backward: bool


def gpu_threads(device: wp.Device, variant: Variant, rows: int, *, backward: bool) -> int:
    """How many rollouts are under way at once. Each thread of a larger batch takes several in turn."""
    numbers = int(device.free_memory * _SHARE_OF_A_GPU) // (variant.bits // 8 * (1 + backward))
    fit = min(numbers, np.iinfo(np.int32).max - _ALIGNMENT) // rows  # an array's length is an int32
    return min(max(fit // variant.stride, 1) * variant.stride, device.sm_count * _THREADS_A_MULTIPROCESSOR)


class Launcher:
    """One kernel, the working memory that it needs, and a recorded launch for each thread.

    There is room for the contacts that the scene is likely to have. A batch that has more is run again with
    twice the room, which the scene's later batches then start with.
    """

    def __init__(
        self, sim: DeviceScene, kernel: wp.Kernel, variant: Variant, arguments: list[Any], load: Workload
    ) -> None:
        self.arguments = arguments
        self._sim, self._kernel, self._variant, self._load = sim, kernel, variant, load
        self._record()

    def run(self) -> None:
        clear(self._queue)
        run_together(self._launches)
        # Reading the flag waits for a GPU, so it is read only if it can be set.
        if not self._room.covers(self._sim.tables.most_room) and self._queue.numpy()[1]:
            self._sim.tables.room = max(self._sim.tables.room, self._room.doubled())
            self._record()
            self.run()

    def _regions(self) -> dict[str, int]:
        model, load, room = self.arguments[0], self._load, self._room
        bodies = model.bodies.shape[0]
        sizes = {
            "knots": load.knot_rows + PACKING.rows,
            "searches": (SLOTS + load.cost_slots) * SEARCH_ROWS,
            "contacts": (room.contacts + 1) * CONTACT.rows,  # the last is placed, and then finds no room
            "patches": room.patches * PATCH.rows,
            "cells": (room.cells + 1) * CELL.rows,
            "stirs": bodies * model.iterations * STIR.rows,
            "passes": (PASSES.rows + load.backward * model.iterations) * model.links.shape[0] * PASS.rows,
            "undo": load.backward * (model.iterations + 2) * (room.contacts + 2 * room.patches) * UNDO.rows,
            "history": load.backward * (load.steps + 1) * (bodies - 1) * STATE_SIZE,
        }
        starts = accumulate(sizes.values(), initial=self._sim.tables.rows)
        return dict(zip([*sizes, "rows"], starts, strict=True))

    def _workers(self, rows: int) -> int:
        load, variant = self._load, self._variant
        blocks = -(-load.size // variant.lanes)
        if self._sim.device.is_cuda:
            return min(blocks, gpu_threads(self._sim.device, variant, rows, backward=load.backward))
        effort = blocks * load.steps * (1 + 4 * load.backward)
        return max(min(thread_count(), blocks, effort // _STEPS_WORTH_A_THREAD), 1)

    def _record(self) -> None:
        device, self._room = self._sim.device, self._sim.tables.room
        regions = self._regions()
        workers = self._workers(regions["rows"])
        self._memory, self._values, self._gradients, self._queue = self._allocate(regions, workers)
        dim, starts = (workers, [0]) if device.is_cuda else (1, range(workers))
        self._launches = [
            record(self._kernel, dim, *self.arguments, self._memory, start, device=device) for start in starts
        ]

    def _allocate(self, regions: dict[str, int], workers: int) -> tuple[Any, wp.array, wp.array, wp.array]:
        model, variant, device, room = self.arguments[0], self._variant, self._sim.device, self._room
        bodies = model.bodies.shape[0]
        numbers = regions["rows"] * -(-workers * variant.lanes // variant.stride) * variant.stride
        values, gradients = self._zeros(numbers), self._zeros(self._load.backward * numbers)
        queue = wp.zeros(2, dtype=int, device=device)  # the next ticket, and whether room ran out

        def ledger(length: int, dtype: Any) -> wp.array:
            # Padded, so that two threads do not write to one cache line.
            shape = (workers, length + _ALIGNMENT // 4 * device.is_cpu)
            return wp.zeros(shape, dtype=dtype, device=device)[:, :length]

        memory = struct_of(
            specialise("svdro_warp.physics.kernels.rollout", variant.bits).Memory,
            values=-(-values.ptr // _ALIGNMENT) * _ALIGNMENT,
            gradients=-(-gradients.ptr // _ALIGNMENT) * _ALIGNMENT,
            regions=struct_of(specialise("svdro_warp.physics.kernels.work", variant.bits).Regions, **regions),
            travel=ledger(bodies, wp.vec2),
            sleep=ledger(bodies, int),
            stirred=ledger(bodies, int),
            shared_travel=ledger(model.pairs.shape[0] + 1, float),
            pair_wake=ledger(model.pairs.shape[0] + 1, float),
            feature_wake=ledger(model.feature_pairs.shape[0] + 1, float),
            feature_skip=ledger(model.feature_pairs.shape[0] + 1, int),
            touching=ledger(room.contacts, wp.vec4i),
            patch_ranges=ledger(room.patches, wp.vec4i),
            linked=ledger(self._sim.tables.most_room.cells + 1, int),
            column_ends=ledger(model.nodes.shape[0] + 1, int),
            queue=queue,
        )
        return memory, values, gradients, queue

    def _zeros(self, length: int) -> wp.array:
        sim = self._sim
        if sim.device.is_cuda:
            return wp.zeros(length + _ALIGNMENT, dtype=sim.dtype, device=sim.device)
        # NumPy's zeros cost nothing until touched, and most contact slots never are.
        zeros = np.zeros(length + _ALIGNMENT, dtype=wp.dtype_to_numpy(sim.dtype))
        return wp.array(zeros, dtype=sim.dtype, device=sim.device, copy=False)
