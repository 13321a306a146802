"""Hands a patch between two moving bodies to both of them.

Its own linear, coupling and angular cells hold its terms, for the first body's motion relative to the second.
"""

import warp as wp

from svdro_warp.physics.kernels.lanes import (
    Lane,
    add_mat33,
    add_symmetric,
    add_vec3,
    load_mat33,
    load_symmetric,
    load_vec3,
    stage,
)
from svdro_warp.physics.kernels.scalars import inline, mat33, vec3
from svdro_warp.physics.kernels.sides import Site, between_centres
from svdro_warp.physics.layout import CELL, MATRIX_ROWS


@wp.struct
class Shares:
    """The rows of the cells that the first body has, and one node of the second."""

    site: Site  # with the first's cells
    second: wp.vec3i  # the node's own, and those with the first's linear and angular node
    with_linear: int  # for an angular node, with its body's linear one


@stage
def share_with_linear(lane: Lane, cells: int, item: Shares) -> None:
    """With the first body, and the second's linear node."""
    linear, coupling = load_symmetric(lane, cells), load_mat33(lane, cells + MATRIX_ROWS)
    force = load_vec3(lane, cells + CELL.vector)
    add_symmetric(lane, item.site.cells[0], linear)
    add_vec3(lane, item.site.cells[0] + CELL.vector, force)
    add_mat33(lane, item.site.cells[1], coupling)
    add_mat33(lane, item.site.cells[2], load_mat33(lane, cells + 2 * MATRIX_ROWS))
    add_symmetric(lane, item.second[0], linear)
    add_vec3(lane, item.second[0] + CELL.vector, -force)
    add_mat33(lane, item.second[1], -linear)
    add_mat33(lane, item.second[2], -wp.transpose(coupling))


@inline
def crossed(v: vec3, columns: mat33) -> mat33:
    """The matrix of v x each of these columns, which are given as rows."""
    return wp.matrix_from_cols(wp.cross(v, columns[0]), wp.cross(v, columns[1]), wp.cross(v, columns[2]))


@stage
def share_with_angular(lane: Lane, cells: int, item: Shares) -> None:
    apart, coupling = between_centres(lane, item.site.pair), load_mat33(lane, cells + MATRIX_ROWS)
    by_velocity = coupling + crossed(apart, load_symmetric(lane, cells))
    by_spin = load_symmetric(lane, cells + 2 * MATRIX_ROWS) + crossed(apart, coupling)
    force = load_vec3(lane, cells + CELL.vector)
    moment = load_vec3(lane, cells + 2 * MATRIX_ROWS + CELL.vector) + wp.cross(apart, force)
    add_symmetric(lane, item.second[0], by_spin + wp.transpose(crossed(apart, by_velocity)))
    add_vec3(lane, item.second[0] + CELL.vector, -moment)
    add_mat33(lane, item.with_linear, by_velocity)
    add_mat33(lane, item.second[1], -by_velocity)
    add_mat33(lane, item.second[2], -by_spin)
