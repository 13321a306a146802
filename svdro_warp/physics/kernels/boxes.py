"""Box against box: the separating axis, then up to four corners of where two faces overlap.

The feature's box is the *reference*, in whose frame the work is done. The other is *incident*.
"""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.bodies import point_of
from svdro_warp.physics.kernels.lanes import (
    Lane,
    load,
    load_mat33,
    load_vec3,
    stage,
    store,
    store_mat33,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import (
    FAR,
    ONE,
    ZERO,
    choose3,
    choose4,
    inline,
    larger,
    magnitude,
    magnitudes,
    mat33,
    norm,
    real,
    signed_as,
    smaller,
    vec3,
    vec4,
)
from svdro_warp.physics.kernels.sizes import box_size
from svdro_warp.physics.kernels.tables import FeaturePair
from svdro_warp.physics.layout import BODY, BOXES, CORNERS, PAIR_CONSTANT, QUERY, SEAM

_CANDIDATES = 3 * CORNERS  # two ends of each incident edge, and each reference corner
# m. Boxes often start exactly in line. These keep rounding from choosing the axis and the corners.
_FACE_BIAS, _EDGE_BIAS, _SLACK = real(1e-5), real(1e-4), real(5e-5)
_LEAN = real(1e-3)  # of a level face, toward the corner that is taken first
_PARALLEL = real(2.5e-3)  # the squared sine under which two edges give no axis
_APART = real(1e-3)  # m: a corner must widen the contact by this much


@inline
def _better(best: vec4, axis: vec3, offset: vec3, reach: real, bias: real) -> vec4:
    """An axis from the reference to the incident box and their gap along it, if that beats the best."""
    along = wp.dot(axis, offset)
    outward, gap = axis * signed_as(ONE, along), magnitude(along) - reach
    return choose4(gap > best[3] + bias, vec4(outward[0], outward[1], outward[2], gap), best)


@stage
def separate_boxes(lane: Lane, row: int, item: FeaturePair) -> real:
    """A bound on their gap, by the faces' normals."""
    own, other = item.own, item.field
    frame = load_mat33(lane, own.body + BODY.rotation) * own.rotation
    origin = point_of(lane, own.body, own.position)
    axes = wp.transpose(load_mat33(lane, other.body + BODY.rotation) * other.rotation) * frame
    offset = wp.transpose(frame) * (point_of(lane, other.body, other.position) - origin)
    spans = wp.matrix_from_rows(magnitudes(axes[0]), magnitudes(axes[1]), magnitudes(axes[2]))
    size, other_size = (
        box_size(lane, own.body, own.rotation, own.size),
        box_size(lane, other.body, other.rotation, other.size),
    )
    gaps = magnitudes(offset) - size - wp.transpose(spans) * other_size
    widest = larger(larger(gaps[0], gaps[1]), gaps[2])
    x, y = signed_as(ONE, offset[0]), signed_as(ONE, offset[1])
    best = choose4(
        gaps[1] > gaps[2], vec4(ZERO, y, ZERO, widest), vec4(ZERO, ZERO, signed_as(ONE, offset[2]), widest)
    )
    best = choose4(gaps[0] > larger(gaps[1], gaps[2]), vec4(x, ZERO, ZERO, widest), best)
    for k in range(3):
        best = _better(best, axes[k], offset, other_size[k] + wp.dot(spans[k], size), _FACE_BIAS)
    store(lane, row + BOXES.gap, best[3])
    store_vec3(lane, row + BOXES.axis, vec3(best[0], best[1], best[2]))
    store_mat33(lane, row + BOXES.frame, frame)
    store_vec3(lane, row + BOXES.origin, origin)
    store_vec3(lane, row + BOXES.size, size)
    store_mat33(lane, row + BOXES.incident_axes, axes)
    store_vec3(lane, row + BOXES.incident_centre, offset)
    store_vec3(lane, row + BOXES.incident_size, other_size)
    return best[3]


@inline
def _crossing(best: vec4, cross: vec3, offset: vec3, reach: real) -> vec4:
    squared = wp.length_sq(cross)
    scale = ONE / wp.sqrt(larger(squared, _PARALLEL))
    return _better(best, cross * scale, offset, wp.where(squared > _PARALLEL, reach * scale, FAR), ZERO)


@stage
def _try_edges(lane: Lane, row: int, item: int) -> real:
    """Each axis across an edge of both boxes. The result replaces the faces' in `contact_axis`."""
    axes, offset = load_mat33(lane, row + BOXES.incident_axes), load_vec3(lane, row + BOXES.incident_centre)
    size, other = load_vec3(lane, row + BOXES.size), load_vec3(lane, row + BOXES.incident_size)
    face, gap = load_vec3(lane, row + BOXES.axis), load(lane, row + BOXES.gap)
    best = vec4(face[0], face[1], face[2], gap + _EDGE_BIAS)
    for k in range(3):
        edge, span = axes[k], magnitudes(axes[k])
        reach = (
            magnitudes(axes[(k + 2) % 3]) * other[(k + 1) % 3]
            + magnitudes(axes[(k + 1) % 3]) * other[(k + 2) % 3]
        )
        best = _crossing(
            best, vec3(ZERO, -edge[2], edge[1]), offset, reach[0] + size[1] * span[2] + size[2] * span[1]
        )
        best = _crossing(
            best, vec3(edge[2], ZERO, -edge[0]), offset, reach[1] + size[2] * span[0] + size[0] * span[2]
        )
        best = _crossing(
            best, vec3(-edge[1], edge[0], ZERO), offset, reach[2] + size[0] * span[1] + size[1] * span[0]
        )
    store_vec3(lane, row + BOXES.contact_axis, vec3(best[0], best[1], best[2]))
    return best[3] - _EDGE_BIAS


@inline
def _rotated(v: vec3, weights: vec3) -> vec3:
    """The components in turn, ending with the one of most weight."""
    rest = choose3(weights[1] > weights[2], vec3(v[2], v[0], v[1]), v)
    return choose3(weights[0] > larger(weights[1], weights[2]), vec3(v[1], v[2], v[0]), rest)


@inline
def _columns_rotated(m: mat33, weights: vec3) -> mat33:
    return wp.matrix_from_rows(_rotated(m[0], weights), _rotated(m[1], weights), _rotated(m[2], weights))


@stage
def _choose_faces(lane: Lane, row: int, item: int) -> None:
    """Of each box, the face that the axis leaves most squarely. Then z is above the reference face."""
    axis, axes = load_vec3(lane, row + BOXES.contact_axis), load_mat33(lane, row + BOXES.incident_axes)
    weights, facing = magnitudes(axis), axes * axis
    up, size = _rotated(axis, weights)[2], _rotated(load_vec3(lane, row + BOXES.size), weights)
    flip = wp.diag(vec3(ONE, ONE, signed_as(ONE, up)))
    frame = load_mat33(lane, row + BOXES.frame)
    to_world = _columns_rotated(frame, weights) * flip

    half_edges = wp.diag(load_vec3(lane, row + BOXES.incident_size)) * axes
    half_edges = wp.transpose(_columns_rotated(wp.transpose(half_edges), magnitudes(facing)))
    toward = signed_as(ONE, _rotated(facing, magnitudes(facing))[2])
    centre = load_vec3(lane, row + BOXES.incident_centre) - half_edges[2] * toward
    store_vec3(lane, row + BOXES.face_centre, flip * _rotated(centre, weights) - vec3(ZERO, ZERO, size[2]))
    store_vec3(lane, row + BOXES.face_edges, flip * _rotated(half_edges[0], weights))
    store_vec3(lane, row + BOXES.face_edges + 3, flip * _rotated(half_edges[1], weights))
    store_vec3(lane, row + BOXES.window, vec3(size[0] + _SLACK, size[1] + _SLACK, magnitude(up)))
    columns = wp.transpose(to_world)
    store_vec3(lane, row + BOXES.to_world, columns[0])
    store_vec3(lane, row + BOXES.to_world + 3, columns[1])
    store_vec3(lane, row + BOXES.to_world + 6, load_vec3(lane, row + BOXES.origin) + columns[2] * size[2])
    store_vec3(lane, row + BOXES.query + QUERY.normal, -(frame * axis))


@inline
def _candidate(point: vec3, inside: bool, cosine: real, limit: real) -> vec3:
    """Its x, y and gap along the axis."""
    gap = point[2] * cosine
    return vec3(point[0], point[1], wp.where(wp.where(inside, gap, FAR) < limit, gap, FAR))


@inline
def _inverse(x: real) -> real:
    return ONE / signed_as(larger(magnitude(x), real(1e-9)), x)


@stage
def _clip_side(lane: Lane, row: int, item: wp.vec2i) -> None:
    """Cut an incident edge to the reference face, and see whether a reference corner is under the other.

    `item` is the number of the side, and the row of the pair's constants.
    """
    sign, turn = wp.where(item[0] < 2, ONE, -ONE), item[0] % 2
    along = load_vec3(lane, row + BOXES.face_edges + 3 * turn)
    aside = load_vec3(lane, row + BOXES.face_edges + 3 - 3 * turn)
    centre, window = load_vec3(lane, row + BOXES.face_centre), load_vec3(lane, row + BOXES.window)
    limit = load(lane, item[1] + PAIR_CONSTANT.reach)
    limit = wp.where(load(lane, row + BOXES.gap) < limit, limit, -FAR)
    middle, first, last = centre + aside * sign, -ONE, ONE
    for k in range(2):
        inverse = _inverse(along[k])
        first = larger(first, -middle[k] * inverse - window[k] * magnitude(inverse))
        last = smaller(last, -middle[k] * inverse + window[k] * magnitude(inverse))
    out = row + BOXES.candidates + 9 * item[0]
    store_vec3(lane, out, _candidate(middle + along * smaller(first, ONE), first < last, window[2], limit))
    store_vec3(lane, out + 3, _candidate(middle + along * larger(last, -ONE), first < last, window[2], limit))

    x, y = sign * window[0], wp.where(turn == 0, window[1], -window[1])
    inverse = _inverse(along[0] * aside[1] - along[1] * aside[0])
    a = ((x - centre[0]) * aside[1] - (y - centre[1]) * aside[0]) * inverse
    b = ((y - centre[1]) * along[0] - (x - centre[0]) * along[1]) * inverse
    under = larger(larger(magnitude(a), magnitude(b)), magnitude(inverse) * real(2e-9)) < ONE
    corner = vec3(x, y, centre[2] + a * along[2] + b * aside[2])
    store_vec3(lane, out + 6, _candidate(corner, under, window[2], limit))


@inline
def _taken(lane: Lane, row: int, order: int) -> vec3:
    return load_vec3(lane, row + BOXES.taken + 3 * order)


@inline
def _left_of(start: vec3, end: vec3, point: vec3) -> real:
    x, y = end[0] - start[0], end[1] - start[1]
    return (y * start[0] - x * start[1]) + x * point[1] - y * point[0]


@inline
def _depth(point: vec3, first: vec3, second: vec3, third: vec3) -> real:
    return _LEAN * (point[0] + real(0.6) * point[1]) - point[2]


@inline
def _distance(point: vec3, first: vec3, second: vec3, third: vec3) -> real:
    return (point[0] - first[0]) * (point[0] - first[0]) + (point[1] - first[1]) * (point[1] - first[1])


@inline
def _area(point: vec3, first: vec3, second: vec3, third: vec3) -> real:
    """Twice the area that a point adds to a clockwise triangle."""
    return larger(
        larger(_left_of(first, second, point), _left_of(second, third, point)), _left_of(third, first, point)
    )


def _taking(merit: Any) -> Any:
    def take(lane: Lane, row: int, item: int) -> real:
        """Take the candidate of most merit as corner number `item`, and make a query of it."""
        order = item
        first, second, third, least = vec3(), vec3(), vec3(), -FAR
        if wp.static(merit is not _depth):
            first, least = _taken(lane, row, 0), _APART * _APART
        if wp.static(merit is _area):
            one, other = _taken(lane, row, 1), _taken(lane, row, order - 1)
            clockwise = _left_of(first, one, other) < ZERO
            second, third = choose3(clockwise, one, other), choose3(clockwise, other, one)
            least = wp.where(
                other[2] < FAR, _APART * norm(vec3(one[0] - first[0], one[1] - first[1], ZERO)), FAR
            )
        best = vec4(ZERO, ZERO, FAR, least)
        for k in range(_CANDIDATES):
            point = load_vec3(lane, row + BOXES.candidates + 3 * k)
            score = wp.where(point[2] < FAR, merit(point, first, second, third), -FAR)
            best = choose4(score > best[3], vec4(point[0], point[1], point[2], score), best)
        store_vec3(lane, row + BOXES.taken + 3 * order, vec3(best[0], best[1], best[2]))
        to_world = load_mat33(lane, row + BOXES.to_world)
        store_vec3(
            lane, row + BOXES.query + QUERY.point, to_world[2] + to_world[0] * best[0] + to_world[1] * best[1]
        )
        store(lane, row + BOXES.query + QUERY.gap, best[2] + real(SEAM))
        return best[2]

    return stage(take)


_take_deepest, _take_farthest, _take_widest = map(_taking, (_depth, _distance, _area))


@inline
def take_corner(block: Lane, row: int, order: int) -> float:
    """Leave the next corner in `BOXES.query`; returns its least gap, which is `FAR` if no lane has one."""
    if order == 0:
        return _take_deepest(block, row, order)
    if order == 1:
        return _take_farthest(block, row, order)
    return _take_widest(block, row, order)


@wp.func(inline=False)
def overlap_faces(block: Lane, row: int, constants: int, near: float) -> bool:
    """After `separate_boxes`, find the candidates for `take_corner`, unless edges keep the boxes apart."""
    if _try_edges(block, row, 0) > near:
        return False
    _choose_faces(block, row, 0)
    for number in range(CORNERS):
        _clip_side(block, row, wp.vec2i(number, constants))
    return True


@wp.func(inline=False)
def reverse_corner(block: Lane, row: int, item: FeaturePair, constants: int, order: int) -> None:
    wp.grad(take_corner)(block, row, order)
    for number in range(CORNERS):
        wp.grad(_clip_side)(block, row, wp.vec2i(number, constants))
    wp.grad(_choose_faces)(block, row, 0)
    wp.grad(_try_edges)(block, row, 0)
    wp.grad(separate_boxes)(block, row, item)
