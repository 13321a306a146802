"""Ends a body's sweeps once they no longer change it.

Each sweep adds up a body's *stir*: the size of its contacts' corrections, in tolerances. The next sweep
applies 1 - 1 / stir of its own. That soft threshold never magnifies a difference between two rollouts, where
a steeper one makes a sliding body rattle and its gradients explode. Each lane fades out for itself, and a
block skips a patch that is stirred in none.
"""

import warp as wp

from svdro_warp.physics.kernels.lanes import Lane, add, load, stage, store
from svdro_warp.physics.kernels.scalars import ONE, ZERO, inline, larger, real
from svdro_warp.physics.kernels.sides import Site
from svdro_warp.physics.kernels.tables import Model
from svdro_warp.physics.kernels.work import Work
from svdro_warp.physics.layout import FLOOR

# m/s^2, as the change of a contact's speed over the step. Only an impact is worth many sweeps, so the
# tolerance grows with each.
_FIRST_TOLERANCE = 0.05
_USUAL_ITERATIONS = 16
_FULL_STIR = real(1e16)


@inline
def tolerance_of(sweep: int, iterations: int) -> real:
    """Whoever asks for more than the usual iterations gets a finer tolerance too."""
    fineness = float(_USUAL_ITERATIONS) / float(wp.max(iterations, _USUAL_ITERATIONS))
    return real(_FIRST_TOLERANCE * float(1 + sweep * sweep) * fineness * fineness)


@inline
def stir_row(model: Model, work: Work, body: int, sweep: int) -> int:
    return work.stirs + body * (model.iterations + 1) + sweep


@inline
def share_to_apply(lane: Lane, site: Site, second: int) -> real:
    squared = load(lane, site.stirs[0])
    if second != FLOOR:
        first = wp.where(site.pair.nodes[0] < 0, ZERO, squared)
        squared = larger(first, load(lane, site.stirs[1]) * site.pair.second_responds)
    return wp.where(squared > ONE, ONE - ONE / wp.sqrt(larger(squared, ONE)), ZERO)


@inline
def stir(lane: Lane, site: Site, squared_change: real, second: int) -> None:
    """A body's squared stir for the next sweep is in the row after that for this one."""
    tolerance = site.tolerance * site.pair.dt
    squared = squared_change * (ONE / (tolerance * tolerance))
    add(lane, site.stirs[0] + 1, squared)
    if second != FLOOR:
        add(lane, site.stirs[1] + 1, squared)


@stage
def stir_fully(lane: Lane, row: int, item: int) -> None:
    store(lane, row, _FULL_STIR)
    store(lane, row + 1, ZERO)


def _pass_on(lane: Lane, row: int, item: int) -> real:
    store(lane, row + 1, ZERO)
    return load(lane, row)


pass_on = stage(_pass_on, reduce="max")
