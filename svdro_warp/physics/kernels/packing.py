"""Packs the contacts of different lanes into the same slots.

A block solves a contact that any of its lanes has. When a finger meets one piece of a body here and another
there, each lane moves its own to its first free slot, and the block solves only as many as its busiest lane.
A lane's contacts keep their order, so its result does not change, and the backward pass need not pack.
"""

import warp as wp

from svdro_warp.physics.kernels.lanes import Lane, copy_where, greatest, load, stage, store
from svdro_warp.physics.kernels.scalars import FAR, ONE, ZERO, inline, real
from svdro_warp.physics.kernels.tables import Pair
from svdro_warp.physics.layout import PACKING, PAIR_CONSTANT, QUERY, SEARCH_ROWS


@wp.struct
class Newcomer:
    """A search whose first rows have just been filled, in the slot after those in use."""

    pair: Pair
    row: int
    slot: int


@greatest
def _claim_slots(lane: Lane, ledger: int, item: Newcomer) -> real:
    used = wp.where(item.slot > 0, load(lane, ledger + PACKING.used), ZERO)
    near = load(lane, item.row + QUERY.gap) < load(lane, item.pair.constants + PAIR_CONSTANT.reach)
    store(lane, ledger + PACKING.target, wp.where(near, used, -ONE))
    used += wp.where(near, ONE, ZERO)
    store(lane, ledger + PACKING.used, used)
    return used


@stage
def _vacate(lane: Lane, ledger: int, item: Newcomer) -> None:
    stays = load(lane, ledger + PACKING.target) == real(item.slot)
    store(lane, item.row + QUERY.gap, wp.where(stays, load(lane, item.row + QUERY.gap), FAR))


@inline
def pack(block: Lane, searches: int, item: Newcomer, rows: int) -> int:
    """Move the newcomer's first `rows` to each lane's first free slot; returns how many are now in use."""
    ledger = searches - PACKING.rows
    used = int(_claim_slots(block, ledger, item))
    for slot in range(item.slot):
        copy_where(block, searches + slot * SEARCH_ROWS, item.row, rows, ledger + PACKING.target, slot)
    if used > item.slot and item.slot > 0:
        _vacate(block, ledger, item)
    return used
