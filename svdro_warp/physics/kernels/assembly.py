"""Adds the linearized contacts of a step to the linear system, and reverses that."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.lanes import both_ways, clear, gradients_of, is_extended, lane_of
from svdro_warp.physics.kernels.lone import linearize_lone, weigh_lone
from svdro_warp.physics.kernels.patches import linearize_patch
from svdro_warp.physics.kernels.points import linearize_point
from svdro_warp.physics.kernels.restitution import bounce, find_hit
from svdro_warp.physics.kernels.rolling import linearize_rolling
from svdro_warp.physics.kernels.scalars import inline
from svdro_warp.physics.kernels.sharing import Shares, share_with_angular, share_with_linear
from svdro_warp.physics.kernels.sides import Site
from svdro_warp.physics.kernels.system import link, unlink_all
from svdro_warp.physics.kernels.tables import Model
from svdro_warp.physics.kernels.work import Work, contact_row, is_lone, is_on, patch_row
from svdro_warp.physics.layout import MATRIX_ROWS, OWN_CELL_ROWS, PAIR_PARAMETER, PATCH, PATCH_SUM_ROWS


@inline
def _first_cells(model: wp.ref[Model], work: wp.ref[Work], nodes: wp.vec4i) -> wp.vec3i:
    return wp.vec3i(
        link(model, work, nodes[0], nodes[0]),
        link(model, work, nodes[1], nodes[0]),
        link(model, work, nodes[1], nodes[1]),
    )


@wp.func(inline=False)
def cells_of(model: wp.ref[Model], work: wp.ref[Work], nodes: wp.vec4i, row: int) -> wp.vec3i:
    """The cells that a patch adds to: its first body's, unless they have to be shared with the second."""
    if nodes[2] < 0:
        return _first_cells(model, work, nodes)
    return wp.vec3i(row, row + MATRIX_ROWS, row + 2 * MATRIX_ROWS)


@inline
def _site(model: wp.ref[Model], work: wp.ref[Work], patch: int) -> Site:
    pair = work.patch_ranges[patch][0]
    cells = cells_of(model, work, model.pairs[pair].nodes, patch_row(work, patch) + PATCH.cells)
    return Site(model.pairs[pair], patch_row(work, patch), cells, wp.vec2i())


@inline
def _bare_site(model: wp.ref[Model], work: wp.ref[Work], patch: int) -> Site:
    return Site(model.pairs[work.patch_ranges[patch][0]], patch_row(work, patch), wp.vec3i(), wp.vec2i())


@inline
def _shares(model: wp.ref[Model], work: wp.ref[Work], site: Site, angular: bool) -> Shares:
    """With the second body's linear node, or its angular one."""
    nodes, cells = site.pair.nodes, _first_cells(model, work, site.pair.nodes)
    node = wp.where(angular, nodes[3], nodes[2])
    links = wp.vec2i(link(model, work, node, nodes[0]), link(model, work, node, nodes[1]))
    second = wp.vec3i(link(model, work, node, node), links[0], links[1])
    return Shares(Site(site.pair, site.patch, cells, site.stirs), second, link(model, work, node, nodes[2]))


def _sharing(way: Any) -> Any:
    to_linear, to_angular = way(share_with_linear), way(share_with_angular)

    def share(model: wp.ref[Model], work: wp.ref[Work], site: Site) -> None:
        to_linear(work.block, site.cells[0], _shares(model, work, site, False))
        if site.pair.nodes[3] >= 0:
            to_angular(work.block, site.cells[0], _shares(model, work, site, True))

    return share


def _finding_hits(way: Any) -> Any:
    of_point = way(find_hit)

    def find_hits(model: wp.ref[Model], work: wp.ref[Work], patches: int) -> None:
        for patch in range(patches):
            span = work.patch_ranges[patch]
            if is_on(model, work, span[0], PAIR_PARAMETER.restitution):
                site = _bare_site(model, work, patch)
                for k in range(span[1], span[2]):
                    of_point(work.block, contact_row(work, k), site)

    return find_hits


share, reverse_share = both_ways(_sharing)
_find_hits, _reverse_find_hits = both_ways(_finding_hits)


@inline
def assemble(model: wp.ref[Model], work: wp.ref[Work], patches: int) -> None:
    """All the points come first, since a patch needs to know how unsettled its bodies are."""
    unlink_all(work)
    if is_extended():
        _find_hits(model, work, patches)
    block = lane_of(work.block, 0)
    for patch in range(patches):
        if is_lone(work, patch):
            weigh_lone(block, contact_row(work, work.patch_ranges[patch][1]), _bare_site(model, work, patch))
            continue
        site, pair = _site(model, work, patch), work.patch_ranges[patch][0]
        clear(block, site.patch + PATCH.load, PATCH_SUM_ROWS)
        if site.pair.nodes[2] >= 0:
            clear(block, site.cells[0], OWN_CELL_ROWS)
        for k in range(work.patch_ranges[patch][1], work.patch_ranges[patch][2]):
            if is_on(model, work, pair, PAIR_PARAMETER.restitution):
                bounce(block, contact_row(work, k), site)
            linearize_point(block, contact_row(work, k), site)
    for patch in range(patches):
        if is_lone(work, patch):
            row = contact_row(work, work.patch_ranges[patch][1])
            linearize_lone(block, row, _shares(model, work, _bare_site(model, work, patch), False))
            continue
        site, pair = _site(model, work, patch), work.patch_ranges[patch][0]
        linearize_patch(block, site.patch, site)
        if is_on(model, work, pair, PAIR_PARAMETER.rolling_friction):
            linearize_rolling(block, site.patch, site)
        if site.pair.nodes[2] >= 0:
            share(model, work, site)


@inline
def reverse_assemble(model: wp.ref[Model], work: wp.ref[Work], patches: int) -> None:
    block = lane_of(work.block, 0)
    for patch in range(patches):
        if is_lone(work, patch):
            row = contact_row(work, work.patch_ranges[patch][1])
            wp.grad(linearize_lone)(block, row, _shares(model, work, _bare_site(model, work, patch), False))
            continue
        site, pair = _site(model, work, patch), work.patch_ranges[patch][0]
        if site.pair.nodes[2] >= 0:
            reverse_share(model, work, site)
        if is_on(model, work, pair, PAIR_PARAMETER.rolling_friction):
            wp.grad(linearize_rolling)(block, site.patch, site)
        wp.grad(linearize_patch)(block, site.patch, site)
    for patch in range(patches):
        if is_lone(work, patch):
            row = contact_row(work, work.patch_ranges[patch][1])
            wp.grad(weigh_lone)(block, row, _bare_site(model, work, patch))
            continue
        site, pair = _site(model, work, patch), work.patch_ranges[patch][0]
        for k in range(work.patch_ranges[patch][1], work.patch_ranges[patch][2]):
            wp.grad(linearize_point)(block, contact_row(work, k), site)
            if is_on(model, work, pair, PAIR_PARAMETER.restitution):
                wp.grad(bounce)(block, contact_row(work, k), site)
        if site.pair.nodes[2] >= 0:
            clear(gradients_of(block), site.cells[0], OWN_CELL_ROWS)
        clear(gradients_of(block), site.patch + PATCH.load, PATCH_SUM_ROWS)
    _reverse_find_hits(model, work, patches)
