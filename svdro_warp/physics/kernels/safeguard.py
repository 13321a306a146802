"""Scales a bad first guess back toward no impulses at all, from where the sweeps gain no energy.

A light body that is wedged in can be given great impulses from both sides, and is shot away once one of them
is shortened to its limit. The right impulses do at least as much *work* against the free motion as the
*effort* dv' M dv of the change that they cause. A guess that does far less is scaled until it does.
A body at rest by itself takes no part, so that it may as well sleep.
"""

import warp as wp

from svdro_warp.physics.kernels.lanes import (
    Lane,
    add,
    load,
    load_symmetric,
    load_vec3,
    stage,
    store,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import ONE, ZERO, choose3, inline, larger, real, vec3
from svdro_warp.physics.kernels.tables import Node, Pair
from svdro_warp.physics.layout import BODY, TOTALS

_LENIENCE = real(1.7)  # at two, a guess that is kept could neither gain energy nor lose any


@inline
def _change(lane: Lane, node: Node) -> vec3:
    return load_vec3(lane, node.velocity) - load_vec3(lane, node.velocity + (BODY.free_motion - BODY.linear))


@inline
def _if_disturbed(lane: Lane, body: int, value: real, otherwise: real) -> real:
    return wp.where(load(lane, body + BODY.disturbed) > ZERO, value, otherwise)


@inline
def add_work(lane: Lane, pair: Pair, work: real) -> None:
    add(lane, pair.totals + TOTALS.work, _if_disturbed(lane, pair.first, work, ZERO))


@stage
def add_effort(lane: Lane, totals: int, item: Node) -> None:
    change = _change(lane, item)
    effort = wp.dot(change, load_symmetric(lane, item.mass) * change)
    add(lane, totals + TOTALS.effort, _if_disturbed(lane, item.body, effort, ZERO))


@stage
def find_trust(lane: Lane, totals: int, item: int) -> real:
    """The share of the guess that is kept."""
    work, effort = (
        larger(load(lane, totals + TOTALS.work), ZERO) * _LENIENCE,
        load(lane, totals + TOTALS.effort),
    )
    trust = wp.where(work < effort, work / larger(effort, real(1e-16)), ONE)
    store(lane, totals + TOTALS.trust, trust)
    return trust


@stage
def scale_impulse(lane: Lane, row: int, item: Pair) -> None:
    store(
        lane,
        row,
        load(lane, row) * _if_disturbed(lane, item.first, load(lane, item.totals + TOTALS.trust), ONE),
    )


@stage
def scale_change(lane: Lane, totals: int, item: Node) -> None:
    velocity = load_vec3(lane, item.velocity)
    trust = _if_disturbed(lane, item.body, load(lane, totals + TOTALS.trust), ONE)
    store_vec3(
        lane, item.velocity, choose3(trust < ONE, velocity - _change(lane, item) * (ONE - trust), velocity)
    )
