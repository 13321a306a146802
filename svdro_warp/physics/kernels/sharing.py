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
from svdro_warp.physics.kernels.sides import between_centres
from svdro_warp.physics.kernels.tables import Pair
from svdro_warp.physics.layout import CELL, MATRIX_ROWS


@wp.struct
class Shares:
    """The rows of the cells that the first body has, and one node of the second."""

    pair: Pair
    first: wp.vec3i
    own: int
    with_first: wp.vec2i  # its linear and its angular node
    with_linear: int  # for an angular node, with its body's linear one


@stage
def share_with_linear(lane: Lane, cells: int, item: Shares) -> None:
    """With the first body, and the second's linear node."""
    linear, coupling = load_symmetric(lane, cells), load_mat33(lane, cells + MATRIX_ROWS)
    force = load_vec3(lane, cells + CELL.vector)
    add_symmetric(lane, item.first[0], linear)
    add_vec3(lane, item.first[0] + CELL.vector, force)
    add_mat33(lane, item.first[1], coupling)
    add_mat33(lane, item.first[2], load_mat33(lane, cells + 2 * MATRIX_ROWS))
    add_symmetric(lane, item.own, linear)
    add_vec3(lane, item.own + CELL.vector, -force)
    add_mat33(lane, item.with_first[0], -linear)
    add_mat33(lane, item.with_first[1], -wp.transpose(coupling))


@inline
def crossed(v: vec3, columns: mat33) -> mat33:
    """The matrix of v x each of these columns, which are given as rows."""
    return wp.matrix_from_cols(wp.cross(v, columns[0]), wp.cross(v, columns[1]), wp.cross(v, columns[2]))


@stage
def share_with_angular(lane: Lane, cells: int, item: Shares) -> None:
    apart, coupling = between_centres(lane, item.pair), load_mat33(lane, cells + MATRIX_ROWS)
    by_velocity = coupling + crossed(apart, load_symmetric(lane, cells))
    by_spin = load_symmetric(lane, cells + 2 * MATRIX_ROWS) + crossed(apart, coupling)
    force = load_vec3(lane, cells + CELL.vector)
    moment = load_vec3(lane, cells + 2 * MATRIX_ROWS + CELL.vector) + wp.cross(apart, force)
    add_symmetric(lane, item.own, by_spin + wp.transpose(crossed(apart, by_velocity)))
    add_vec3(lane, item.own + CELL.vector, -moment)
    add_mat33(lane, item.with_linear, by_velocity)
    add_mat33(lane, item.with_first[0], -by_velocity)
    add_mat33(lane, item.with_first[1], -by_spin)
