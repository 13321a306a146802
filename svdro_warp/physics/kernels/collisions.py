"""The contacts of one step, and their reverse: the broad phase, and the list of points and patches."""

import warp as wp

from svdro_warp.physics.kernels.bodies import measure_passing
from svdro_warp.physics.kernels.boxes import overlap_faces, reverse_corner, separate_boxes, take_corner
from svdro_warp.physics.kernels.crossings import find_crossing, lies_flat
from svdro_warp.physics.kernels.features import locate, reverse_locate
from svdro_warp.physics.kernels.fields import measure_on_ground
from svdro_warp.physics.kernels.packing import Newcomer, pack
from svdro_warp.physics.kernels.points import Found, place_on_ground, place_point
from svdro_warp.physics.kernels.scalars import FAR, MARGIN, inline
from svdro_warp.physics.kernels.seams import Crossing, flatten, over_seams, planes_under
from svdro_warp.physics.kernels.solver import reverse_solve, solve_contacts
from svdro_warp.physics.kernels.tables import Model, Seam
from svdro_warp.physics.kernels.work import Work, contact_row, has_room, may_touch, travel_of
from svdro_warp.physics.layout import (
    ASLEEP,
    BOXES,
    CORNERS,
    CROSSING,
    QUERY,
    SEARCH_ROWS,
    SLIDING,
    SLOTS,
    WHOLE_BOX,
)

GUARD_REST = 0.02  # m of travel before shapes that were found near are tested as wholes again
_WILD_STEP = 1.0  # m: a lane has diverged, and a credit would round the others' travel away
_UNKNOWN = -1  # a pair's planes of seams, until it has a contact
_STILL_NEAR = -1e30  # the wake of a point on the ground that is placed at once, which measures it


@inline
def _append(
    model: wp.ref[Model], work: wp.ref[Work], contact: int, found: wp.vec3i, starts_patch: bool
) -> int:
    """`found` is a pair, a feature pair and a corner. Returns the new count of contacts."""
    patch, first = int(0), int(contact)
    if contact > 0:
        last = work.touching[contact - 1]
        patch = last[3] + 1
        if not starts_patch and model.feature_pairs[last[1]].patch == model.feature_pairs[found[1]].patch:
            patch, first = last[3], work.patch_ranges[last[3]][1]
    if not has_room(work, contact < work.touching.shape[0] and patch < work.patch_ranges.shape[0]):
        return contact
    work.touching[contact] = wp.vec4i(found[0], found[1], found[2], patch)
    lone = model.feature_pairs[found[1]].is_lone and model.pairs[found[0]].second_mobility == SLIDING
    work.patch_ranges[patch] = wp.vec4i(found[0], first, contact + 1, int(lone))
    return contact + 1


@inline
def _relative_travel(model: wp.ref[Model], work: wp.ref[Work], pair: int) -> wp.vec2:
    """The pair's odometer and its last step, once it has been credited with what its bodies shared."""
    travel, span = travel_of(model, work, pair), model.pairs[pair].feature_pairs
    if span[1] == span[2]:  # it has only points on the ground
        return travel
    moved = measure_passing(work.block, model.pairs[pair].constants, model.pairs[pair])
    if moved < travel[1] and travel[1] < _WILD_STEP:
        work.shared_travel[pair] = work.shared_travel[pair] + (travel[1] - moved)
        return wp.vec2(travel[0] - (travel[1] - moved), moved)
    return travel


@inline
def _near(model: wp.ref[Model], pair: int, travel: wp.vec2) -> float:
    """No wider gap can act in this step, in any lane."""
    return MARGIN + float(model.pairs[pair].reach) + travel[1]


@inline
def _query_row(model: wp.ref[Model], work: wp.ref[Work], pair: int, index: int, query: int) -> int:
    if work.planes == _UNKNOWN:
        work.planes = planes_under(model, work.block, pair)
    if work.planes == 0:
        return query
    return over_seams(model, work.block, pair, work.planes, index, query)


@wp.func(inline=False)
def _place_searches(
    model: wp.ref[Model], work: wp.ref[Work], pair: int, index: int, slots: int, contacts: int, near: float
) -> int:
    """Append the contacts in the first `slots` searches, all of feature pairs like this one."""
    count, boxes = int(contacts), model.feature_pairs[index].feature.kind == WHOLE_BOX
    for slot in range(slots):
        search, before, points = work.regions.searches + slot * SEARCH_ROWS, int(count), int(1)
        if boxes:
            overlaps = overlap_faces(work.block, search, model.pairs[pair].constants, near)
            points = wp.where(overlaps, CORNERS, 0)
        for order in range(points):
            if boxes and not take_corner(work.block, search, order) < float(FAR):
                break
            query = _query_row(model, work, pair, index, search + wp.where(boxes, BOXES.query, 0))
            found = Found(model.pairs[pair], model.feature_pairs[index], query)
            if place_point(work.block, contact_row(work, count), found) <= MARGIN:
                starts_patch = model.feature_pairs[index].is_whole_patch and count == before
                count = _append(model, work, count, wp.vec3i(pair, index, order), starts_patch)
    return count


@inline
def _measure(
    model: wp.ref[Model], work: wp.ref[Work], search: int, index: int, near: float, done: int
) -> float:
    if model.feature_pairs[index].feature.kind == WHOLE_BOX:
        return separate_boxes(work.block, search, model.feature_pairs[index])
    if model.feature_pairs[index].feature.kind == CROSSING:
        return find_crossing(work.block, search, model.feature_pairs[index], model.meshes, near)
    return locate(work.block, search, model.feature_pairs[index], model.meshes, near, done)


@wp.func(inline=False)
def _collide_ground(model: wp.ref[Model], work: wp.ref[Work], pair: int, contacts: int) -> int:
    """Append a body's corners and balls that are on the ground. They need no search."""
    span, travel, count = model.pairs[pair].feature_pairs, travel_of(model, work, pair), int(contacts)
    reach, near, earliest = travel[0] + travel[1], _near(model, pair, travel), float(1e30)
    for c in range(span[0], span[1]):
        if not reach < work.feature_wake[c]:
            closest = float(0.0)
            if work.feature_wake[c] != _STILL_NEAR:
                closest = measure_on_ground(work.block, work.regions.searches, model.feature_pairs[c])
            work.feature_wake[c] = travel[0] + closest - near
            if closest <= near:
                found = Found(model.pairs[pair], model.feature_pairs[c], work.regions.searches)
                closest = place_on_ground(work.block, contact_row(work, count), found)
                if closest <= MARGIN:
                    count = _append(model, work, count, wp.vec3i(pair, c, 0), False)
                work.feature_wake[c] = wp.where(closest <= near, _STILL_NEAR, 0.0)
        earliest = wp.where(earliest < work.feature_wake[c], earliest, work.feature_wake[c])
    work.pair_wake[pair] = earliest
    return count


@wp.func(inline=False)
def _collide_pair(model: wp.ref[Model], work: wp.ref[Work], pair: int, contacts: int, packs: bool) -> int:
    """Append the pair's contacts to the first `contacts`; returns the new count."""
    span, travel = model.pairs[pair].feature_pairs, _relative_travel(model, work, pair)
    reach, near = travel[0] + travel[1], _near(model, pair, travel)
    count, earliest, last_near, waiting, c = int(contacts), float(1e30), int(-2), int(0), int(span[1])
    if span[1] > span[0]:
        count = _collide_ground(model, work, pair, count)
        earliest = work.pair_wake[pair]
    work.planes = _UNKNOWN
    while c < span[2]:
        wake = float(work.feature_wake[c])
        if reach < wake and work.feature_skip[c] == 0:  # so that the next need not wait for this one's skip
            earliest, c = wp.where(earliest < wake, earliest, wake), c + 1
            continue
        if not reach < wake:
            kind, group = model.feature_pairs[c].feature.kind, model.feature_pairs[c].group
            if waiting > 0 and (waiting == SLOTS or group != model.feature_pairs[last_near].group):
                count, waiting = _place_searches(model, work, pair, last_near, waiting, count, near), 0
            search = work.regions.searches + waiting * SEARCH_ROWS
            done = wp.where(last_near == c - 1, model.feature_pairs[c].feature.follows, 0)
            clearance = _measure(model, work, search, c, near, done) - near
            wake = travel[0] + clearance
            guards = model.feature_pairs[c].feature.guards
            if kind == CROSSING and guards > 0:
                twice = (
                    clearance <= 0.0 and lies_flat(work.block, search, model.feature_pairs[c].feature) > 0.0
                )
                work.feature_skip[c] = wp.where(twice, 0, 1)
            if kind != CROSSING and guards > 0:
                wake = wp.where(clearance > 0.0, wake, reach + GUARD_REST)
                work.feature_skip[c] = wp.where(clearance > 0.0, guards, 0)
            elif clearance > 0.0:
                pass
            elif packs and group >= 0:
                newcomer = Newcomer(model.pairs[pair], search, waiting)
                rows = wp.where(kind == WHOLE_BOX, BOXES.contact_axis, QUERY.anchor)
                last_near, waiting = c, pack(work.block, work.regions.searches, newcomer, rows)
            else:
                last_near, count = c, _place_searches(model, work, pair, c, 1, count, near)
            work.feature_wake[c] = wake
        earliest = wp.where(earliest < wake, earliest, wake)
        c += 1 + work.feature_skip[c]
    work.pair_wake[pair] = earliest
    if waiting > 0:
        return _place_searches(model, work, pair, last_near, waiting, count, near)
    return count


@wp.func(inline=False)
def resolve_contacts(model: wp.ref[Model], work: wp.ref[Work], reversibly: bool) -> int:
    """Find the contacts and apply their impulses; returns how many there are."""
    contacts = int(0)
    for pair in range(model.pairs.shape[0]):
        if may_touch(model, work, pair) and work.sleep[model.pairs[pair].bodies[0]] != ASLEEP:
            contacts = _collide_pair(model, work, pair, contacts, not reversibly)
    if contacts > 0:
        solve_contacts(model, work, work.touching[contacts - 1][3] + 1, reversibly)
    return contacts


@wp.func(inline=False)
def reverse_contacts(model: wp.ref[Model], work: wp.ref[Work], contacts: int) -> None:
    """Searches are not kept, so each is made again before it is reversed."""
    if contacts > 0:
        reverse_solve(model, work, work.touching[contacts - 1][3] + 1)
    for k in range(contacts):
        pair, index, order = work.touching[k][0], work.touching[k][1], work.touching[k][2]
        boxes = model.feature_pairs[index].feature.kind == WHOLE_BOX
        query = work.regions.searches + wp.where(boxes, BOXES.query, 0)
        found = Found(model.pairs[pair], model.feature_pairs[index], query)
        if index < model.pairs[pair].feature_pairs[1]:
            wp.grad(place_on_ground)(work.block, contact_row(work, k), found)
            continue
        _measure(model, work, work.regions.searches, index, wp.inf, 0)
        if boxes:
            overlap_faces(work.block, work.regions.searches, found.pair.constants, wp.inf)
            for earlier in range(order + 1):
                take_corner(work.block, work.regions.searches, earlier)
        work.planes = _UNKNOWN
        placed = _query_row(model, work, pair, index, query)
        wp.grad(place_point)(work.block, contact_row(work, k), Found(found.pair, found.feature_pair, placed))
        if placed != query:
            wp.grad(flatten)(work.block, placed, Crossing(found.feature_pair, Seam(), query))
        if boxes:
            reverse_corner(work.block, work.regions.searches, found.feature_pair, found.pair.constants, order)
        else:
            reverse_locate(work.block, work.regions.searches, model.feature_pairs[index])
