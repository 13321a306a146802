"""The two bodies of a contact: how they move against each other, and how an impulse changes that.

Functions take `second`, the mobility of the pair's second body. It is a constant wherever they are
inlined, so the compiler drops the motion that this body lacks, and takes the normal of a floor to be +z.
A `motion` is the field of `BODY` where a velocity and an angular velocity start.
"""

from collections.abc import Callable
from typing import Any

import warp as wp

from svdro_warp.physics.kernels.lanes import Lane, calls_stages, load_symmetric, load_vec3
from svdro_warp.physics.kernels.scalars import inline, vec3
from svdro_warp.physics.kernels.tables import Pair
from svdro_warp.physics.layout import BODY, CONSTRAINED, FLOOR, SLIDING


@wp.struct
class Site:
    """What the stages of a contact point or a patch need besides its own rows."""

    pair: Pair
    patch: int  # row
    cells: wp.vec3i  # rows: the linear, coupling and angular cells of the linear system that it adds to
    stirs: wp.vec2i  # rows: of its two bodies, in this sweep


@inline
def between_centres(lane: Lane, pair: Pair) -> vec3:
    """Added to a lever from the first body's centre, it gives the lever from the second's."""
    return load_vec3(lane, pair.first + BODY.centre) - load_vec3(lane, pair.second + BODY.centre)


@inline
def relative_spin(lane: Lane, pair: Pair, motion: int, second: int) -> vec3:
    spin = load_vec3(lane, pair.first + motion + 3)
    if second == CONSTRAINED:
        return spin - load_vec3(lane, pair.second + motion + 3)
    return spin


@inline
def speed_change(lane: Lane, body: int, impulse: vec3) -> vec3:
    return wp.cw_mul(load_vec3(lane, body + BODY.inverse_mass), impulse)


@inline
def spin_change(lane: Lane, body: int, moment: vec3) -> vec3:
    return load_symmetric(lane, body + BODY.inverse_inertia) * moment


def by_mobility(
    build: Callable[..., Any], *settings: Any, sliding: bool = True, item_type: Any = Site
) -> Any:
    """`build(second, *settings)` for a floor, any body, and perhaps a sliding one, as one stage."""
    floor, rotating = build(FLOOR, *settings), build(CONSTRAINED, *settings)
    slider = build(SLIDING, *settings) if sliding else rotating

    def choose(block: Lane, row: int, item: item_type) -> float:
        if item.pair.second_mobility == FLOOR:
            return floor(block, row, item)
        if wp.static(sliding):  # noqa: SIM102 - Warp drops a branch only if its whole test is static
            if item.pair.second_mobility == SLIDING:
                return slider(block, row, item)
        return rotating(block, row, item)

    return calls_stages(choose, f"{floor.key}_for_any_pair")
