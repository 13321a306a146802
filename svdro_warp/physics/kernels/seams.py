"""Lets things slide over a *seam*: the line where two shapes meet within one flat surface.

Each shape has an edge there that the surface has not, and a contact with that edge would lean against the
motion. It is left out, or if no other shape holds its point, given the surface's own normal.
"""

import warp as wp

from svdro_warp.physics.kernels.fields import from_query
from svdro_warp.physics.kernels.lanes import (
    Lane,
    clear,
    greatest,
    load,
    load_vec3,
    load_vec4,
    stage,
    store,
    store_vec3,
    store_vec4,
)
from svdro_warp.physics.kernels.scalars import (
    FAR,
    HALF,
    ONE,
    ZERO,
    across,
    choose3,
    choose4,
    inline,
    larger,
    real,
    smaller,
    vec3,
    vec4,
    xyz,
)
from svdro_warp.physics.kernels.sizes import facing, farthest_along, in_body, plane_in_world, radius_along
from svdro_warp.physics.kernels.tables import FeaturePair, Model, Seam
from svdro_warp.physics.layout import BODY, FLUSH, QUERY, WHOLE_BOX

_NEAR = real(0.013)  # m: a normal is found at an anchor, which can be this far from its point
_END = real(0.003)  # m: where a seam ends, a real edge or a wall begins
_TOUCHING = real(5e-4)  # m: the plane of a contact with a seam passes this close to it
_BESIDE = real(1e-4)  # m: a point that is this much nearer the surface than the shape, is over another shape


@wp.struct
class Crossing:
    """A query, and what it may lie on."""

    feature_pair: FeaturePair
    seam: Seam
    query: int  # row


@inline
def _clearance(lane: Lane, seam: Seam) -> real:
    """The height of the other body's centre. From below a surface, nothing slides on it."""
    return wp.dot(
        seam.normal, in_body(lane, seam.body, load_vec3(lane, seam.other + BODY.centre)) - seam.start
    )


@greatest
def _other_is_over(lane: Lane, row: int, item: Seam) -> real:
    return _clearance(lane, item)


@greatest
def _try(lane: Lane, row: int, item: Crossing) -> real:
    """Note the seam's plane if the contact is with it. Returns one if it is."""
    seam, feature, found = (
        item.seam,
        item.feature_pair.feature,
        from_query(lane, item.query, item.feature_pair),
    )
    owner = wp.where(seam.body == feature.body, ONE, -ONE)
    on_feature = found.point - farthest_along(lane, feature.body, feature.radius, found.normal)
    offset = (
        in_body(lane, seam.body, on_feature - found.normal * (found.gap * HALF * (ONE - owner))) - seam.start
    )
    normal = facing(lane, seam.body, found.normal * -owner)
    along, slope = wp.dot(offset, seam.along), wp.dot(normal, seam.along)
    first = wp.dot(normal, offset) - slope * larger(along - _NEAR, _END)
    last = wp.dot(normal, offset) - slope * smaller(along + _NEAR, seam.length - _END)
    # Each of these is below zero for a contact with the seam.
    ends = _TOUCHING - smaller(along, seam.length - along)
    missed = larger(smaller(first, last), -larger(first, last)) - _TOUCHING
    apart = larger(wp.length_sq(across(offset, seam.along)) - _NEAR * _NEAR, missed)
    beneath = larger(-HALF - wp.dot(normal, seam.normal), -_clearance(lane, seam))
    is_on = larger(larger(ends, apart), beneath) < ZERO
    plane = vec4(seam.normal[0], seam.normal[1], seam.normal[2], wp.dot(seam.normal, seam.start))
    store_vec4(lane, row + FLUSH.plane, choose4(is_on, plane, load_vec4(lane, row + FLUSH.plane)))
    store(lane, row + FLUSH.owner, wp.where(is_on, owner, load(lane, row + FLUSH.owner)))
    return wp.where(is_on, ONE, ZERO)


@inline
def _over(lane: Lane, body: int, plane: vec4, point: vec3) -> vec4:
    normal = xyz(plane)
    return plane_in_world(lane, body, normal, wp.dot(normal, in_body(lane, body, point)) - plane[3])


@stage
def flatten(lane: Lane, row: int, item: Crossing) -> None:
    """Copy the query, with the plane that was noted in place of its own.

    A seam's own edges and corners find no point of the other shape, unless both are boxes.
    """
    feature, found = item.feature_pair.feature, from_query(lane, item.query, item.feature_pair)
    plane, owner = load_vec4(lane, row + FLUSH.plane), load(lane, row + FLUSH.owner)
    over_field = _over(lane, item.feature_pair.field.body, plane, found.point)
    up = xyz(over_field)
    on_field = found.point - found.normal * (found.gap + feature.radius)
    over_feature = _over(lane, feature.body, plane, on_field)
    down = -xyz(over_feature)
    over = over_field[3] - radius_along(lane, feature.body, feature.radius, up)
    gap = wp.where(owner < ZERO, over, wp.where(feature.kind == WHOLE_BOX, over_feature[3], FAR))
    gap = wp.where(found.gap < larger(gap, ZERO) + _BESIDE, gap, FAR)
    point = choose3(owner > ZERO, on_field + down * (over_feature[3] + feature.radius), found.point)
    store(lane, row + QUERY.gap, wp.where(owner == ZERO, found.gap, gap))
    store_vec3(lane, row + QUERY.point, point)
    store_vec3(lane, row + QUERY.normal, choose3(owner > ZERO, down, choose3(owner < ZERO, up, found.normal)))


@wp.func(inline=False)
def planes_under(model: wp.ref[Model], block: Lane, pair: int) -> int:
    """A bit for each of a pair's planes of seams that the other body is over, in any lane. They wrap."""
    k, plane, bits = int(model.pairs[pair].seams[0]), int(0), int(0)
    while k < model.pairs[pair].seams[1]:
        if _other_is_over(block, 0, model.seams[k]) > 0.0:
            bits = bits | (1 << (plane % 31))
        k, plane = k + model.seams[k].coplanar, plane + 1
    return bits


@wp.func(inline=False)
def over_seams(model: wp.ref[Model], block: Lane, pair: int, planes: int, index: int, query: int) -> int:
    """The row of a contact's query: its own, or a flattened copy if it is with a seam in any lane."""
    k, plane, found = int(model.pairs[pair].seams[0]), int(0), float(0.0)
    clear(block, model.flush + FLUSH.plane, FLUSH.rows - FLUSH.plane)
    while k < model.pairs[pair].seams[1]:
        last = k + model.seams[k].coplanar
        for j in range(k, wp.where(planes & (1 << (plane % 31)) != 0, last, k)):
            found += _try(block, model.flush, Crossing(model.feature_pairs[index], model.seams[j], query))
        k, plane = last, plane + 1
    if found == 0.0:
        return query
    flatten(block, model.flush, Crossing(model.feature_pairs[index], Seam(), query))
    return model.flush
