"""Ends a body's sweeps once they no longer change it.

Each sweep adds up a body's *stir*: the size of its contacts' corrections, in tolerances. The next sweep
applies 1 - 1 / stir of its own. That soft threshold never magnifies a difference between two rollouts, where
a steeper one makes a sliding body rattle and its gradients explode. Each lane fades out for itself, and a
block skips a patch that is stirred in none.
"""

import warp as wp

from svdro_warp.physics.kernels.lanes import Lane, add, greatest, load, stage, store
from svdro_warp.physics.kernels.scalars import ONE, ZERO, inline, larger, real
from svdro_warp.physics.kernels.sides import Site
from svdro_warp.physics.kernels.tables import Model
from svdro_warp.physics.kernels.work import Work
from svdro_warp.physics.layout import FLOOR, STIR


@inline
def stir_row(model: wp.ref[Model], work: wp.ref[Work], body: int, sweep: int) -> int:
    return work.regions.stirs + (sweep * model.bodies.shape[0] + body) * STIR.rows


@inline
def share_to_apply(lane: Lane, site: Site, second: int) -> real:
    share = load(lane, site.stirs[0] + STIR.share)
    if second == FLOOR:
        return share
    return larger(share, load(lane, site.stirs[1] + STIR.share))


@inline
def stir(lane: Lane, site: Site, squared_change: real, second: int) -> None:
    add(lane, site.stirs[0] + STIR.squared, squared_change)
    if second != FLOOR:
        add(lane, site.stirs[1] + STIR.squared, squared_change)


@wp.struct
class Settling:
    last: int  # row of the sweep before
    sensitivity: real  # one over the squared tolerance; zero for a body that does not respond


@stage
def stir_fully(lane: Lane, row: int, item: int) -> None:
    store(lane, row + STIR.share, ONE)
    store(lane, row + STIR.squared, ZERO)


@greatest
def pass_on(lane: Lane, row: int, item: Settling) -> real:
    squared = load(lane, item.last + STIR.squared) * item.sensitivity
    store(lane, row + STIR.share, wp.where(squared > ONE, ONE - ONE / wp.sqrt(larger(squared, ONE)), ZERO))
    store(lane, row + STIR.squared, ZERO)
    return squared
