"""The linear system of the first guess: (M + J' G J) dv = J' p, over all the bodies that touch.

A *node* is a body's three linear or three angular velocities, and a *cell* is the 3 x 3 block of two nodes.
Only cells that a contact links are stored and visited. It is solved by a block LDL' factorisation, whose
backward pass is one more solve with the same factors.
"""

import warp as wp

from svdro_warp.physics.kernels.lanes import (
    Lane,
    add_mat33,
    add_symmetric,
    add_vec3,
    clear,
    gradients_of,
    load_mat33,
    load_symmetric,
    load_vec3,
    stage,
    store_mat33,
    store_symmetric,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import ONE, TINY, ZERO, inline, magnitude, mat33, real, vec3
from svdro_warp.physics.kernels.tables import Model, Node
from svdro_warp.physics.kernels.work import Work, has_room
from svdro_warp.physics.layout import BODY, CELL, MATRIX_ROWS

_LOCKED = real(1e14)  # the mass along a locked axis


@inline
def _entry(i: int, j: int) -> int:
    return (i * (i + 1) >> 1) + j


@inline
def _cell(work: wp.ref[Work], i: int, j: int) -> int:
    return work.linked[_entry(i, j)]


@inline
def _linked(work: wp.ref[Work], i: int, j: int) -> bool:
    return work.linked[_entry(i, j)] != 0


@inline
def unlink_all(work: wp.ref[Work]) -> None:
    for j in range(work.column_ends.shape[0]):
        for i in range(j, work.column_ends[j]):
            work.linked[_entry(i, j)] = 0
        work.column_ends[j] = 0
    work.free_cell = work.regions.cells + CELL.rows  # the first is a spare


@stage
def _start_cell(lane: Lane, cell: int, item: Node) -> None:
    x, y = wp.where(item.free[0] > ZERO, ZERO, _LOCKED), wp.where(item.free[1] > ZERO, ZERO, _LOCKED)
    locks = vec3(x, y, wp.where(item.free[2] > ZERO, ZERO, _LOCKED))
    store_symmetric(lane, cell, load_symmetric(lane, item.mass) + wp.diag(locks))
    store_vec3(lane, cell + CELL.vector, vec3())


@wp.func(inline=False)
def _open(model: wp.ref[Model], work: wp.ref[Work], i: int, j: int) -> None:
    fits = has_room(work, work.free_cell < work.regions.stirs)
    work.linked[_entry(i, j)] = wp.where(fits, work.free_cell, work.regions.cells)
    work.free_cell += CELL.rows
    work.column_ends[j] = wp.max(work.column_ends[j], i + 1)
    if i == j:
        _start_cell(work.block, _cell(work, i, j), model.nodes[i])
    else:
        clear(work.block, _cell(work, i, j), MATRIX_ROWS)


@inline
def link(model: wp.ref[Model], work: wp.ref[Work], i: int, j: int) -> int:
    """The row of the cell of two nodes, i >= j. With no such node, it is one that is never read."""
    if i < 0 or j < 0:
        return work.regions.cells
    if not _linked(work, i, j):
        _open(model, work, i, j)
    return _cell(work, i, j)


@inline
def touches(work: wp.ref[Work], node: int) -> bool:
    return _linked(work, node, node)


@inline
def _below(lane: Lane, cell: int) -> vec3:
    """A factorised cell holds L's entries 10, 20 and 21, and then the inverses of D's."""
    return load_vec3(lane, cell)


@inline
def _inverse_pivots(lane: Lane, cell: int) -> vec3:
    return load_vec3(lane, cell + 3)


@inline
def _eliminated(below: vec3, v: vec3) -> vec3:
    second = v[1] - below[0] * v[0]
    return vec3(v[0], second, v[2] - below[1] * v[0] - below[2] * second)


@inline
def _inverse(pivot: real) -> real:
    return ONE / (magnitude(pivot) + TINY * TINY)


@stage
def _factor(lane: Lane, cell: int, item: int) -> None:
    """Like the next, it also takes the system's vector through the step that it makes."""
    a = load_symmetric(lane, cell)
    first = _inverse(a[0, 0])
    l10, l20 = a[0, 1] * first, a[0, 2] * first
    second, rest = _inverse(a[1, 1] - l10 * a[0, 1]), a[1, 2] - l20 * a[0, 1]
    l21 = rest * second
    store_vec3(lane, cell, vec3(l10, l20, l21))
    store_vec3(lane, cell + 3, vec3(first, second, _inverse(a[2, 2] - l20 * a[0, 2] - l21 * rest)))
    store_vec3(
        lane, cell + CELL.vector, _eliminated(vec3(l10, l20, l21), load_vec3(lane, cell + CELL.vector))
    )


@stage
def _reduce_column(lane: Lane, cell: int, item: wp.vec2i) -> None:
    """Y = A inv(L'), and its row's diagonal loses Y inv(D) Y'. `item` is the pivot and that diagonal."""
    a, below, pivots = load_mat33(lane, cell), _below(lane, item[0]), _inverse_pivots(lane, item[0])
    y = wp.matrix_from_rows(_eliminated(below, a[0]), _eliminated(below, a[1]), _eliminated(below, a[2]))
    store_mat33(lane, cell, y)
    add_symmetric(lane, item[1], _product(y, -pivots, y))
    add_vec3(lane, item[1] + CELL.vector, y * wp.cw_mul(-pivots, load_vec3(lane, item[0] + CELL.vector)))


@inline
def _product(a: mat33, scales: vec3, b: mat33) -> mat33:
    """a diag(scales) b'."""
    return wp.matrix_from_rows(
        b * wp.cw_mul(a[0], scales), b * wp.cw_mul(a[1], scales), b * wp.cw_mul(a[2], scales)
    )


@stage
def _fill_in(lane: Lane, cell: int, item: wp.vec3i) -> None:
    pivots = _inverse_pivots(lane, item[0])
    add_mat33(lane, cell, _product(load_mat33(lane, item[1]), -pivots, load_mat33(lane, item[2])))


@stage
def _forward(lane: Lane, vector: int, item: int) -> None:
    store_vec3(lane, vector, _eliminated(_below(lane, item), load_vec3(lane, vector)))


@stage
def _pass_down(lane: Lane, vector: int, item: wp.vec3i) -> None:
    scaled = wp.cw_mul(_inverse_pivots(lane, item[0]), load_vec3(lane, item[2]))
    add_vec3(lane, vector, load_mat33(lane, item[1]) * -scaled)


@stage
def _pass_up(lane: Lane, vector: int, item: wp.vec2i) -> None:
    add_vec3(lane, vector, wp.transpose(load_mat33(lane, item[0])) * -load_vec3(lane, item[1]))


@stage
def _backward(lane: Lane, vector: int, item: int) -> None:
    v, below = wp.cw_mul(_inverse_pivots(lane, item), load_vec3(lane, vector)), _below(lane, item)
    second = v[1] - below[2] * v[2]
    store_vec3(lane, vector, vec3(v[0] - below[0] * second - below[1] * v[2], second, v[2]))


@stage
def _apply(lane: Lane, vector: int, item: Node) -> None:
    change = wp.cw_mul(item.free, load_vec3(lane, vector))
    add_vec3(lane, item.velocity, change)
    store_vec3(lane, item.velocity + (BODY.guess - BODY.linear), change)


@inline
def _factorise(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    for k in range(model.nodes.shape[0]):
        if _linked(work, k, k):
            pivot = _cell(work, k, k)
            _factor(work.block, pivot, 0)
            for i in range(k + 1, work.column_ends[k]):
                if _linked(work, i, k):
                    _reduce_column(work.block, _cell(work, i, k), wp.vec2i(pivot, _cell(work, i, i)))
                    for j in range(k + 1, i):
                        if _linked(work, j, k):
                            cells = wp.vec3i(pivot, _cell(work, i, k), _cell(work, j, k))
                            _fill_in(work.block, link(model, work, i, j), cells)


@inline
def _substitute_down(model: wp.ref[Model], work: wp.ref[Work], field: int) -> None:
    """With the next, it solves in place for the vector in this field of the diagonal cells."""
    for k in range(model.nodes.shape[0]):
        if _linked(work, k, k):
            pivot = _cell(work, k, k)
            _forward(work.block, pivot + field, pivot)
            for i in range(k + 1, work.column_ends[k]):
                if _linked(work, i, k):
                    _pass_down(
                        work.block,
                        _cell(work, i, i) + field,
                        wp.vec3i(pivot, _cell(work, i, k), pivot + field),
                    )


@inline
def _substitute_up(model: wp.ref[Model], work: wp.ref[Work], field: int) -> None:
    for k in range(model.nodes.shape[0] - 1, -1, -1):
        if _linked(work, k, k):
            pivot = _cell(work, k, k)
            for i in range(k + 1, work.column_ends[k]):
                if _linked(work, i, k):
                    _pass_up(
                        work.block, pivot + field, wp.vec2i(_cell(work, i, k), _cell(work, i, i) + field)
                    )
            _backward(work.block, pivot + field, pivot)


@wp.func(inline=False)
def solve_system(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    """Add the solution to the bodies' velocities."""
    _factorise(model, work)
    _substitute_up(model, work, CELL.vector)
    for k in range(model.nodes.shape[0]):
        if _linked(work, k, k):
            _apply(work.block, _cell(work, k, k) + CELL.vector, model.nodes[k])


@stage
def _take_gradient(lane: Lane, cell: int, item: Node) -> None:
    gradients, guess = gradients_of(lane), item.velocity + (BODY.guess - BODY.linear)
    gradient = load_vec3(gradients, item.velocity) + load_vec3(gradients, guess)
    store_vec3(lane, cell + CELL.adjoint, wp.cw_mul(item.free, gradient))
    store_vec3(gradients, guess, vec3())


@inline
def _cell_gradient(lane: Lane, one: int, other: int) -> mat33:
    """-(y x' + x y'), for the solution x and the adjoint's solution y."""
    forth = wp.outer(load_vec3(lane, one + CELL.adjoint), load_vec3(lane, other + CELL.vector))
    return -forth - wp.outer(load_vec3(lane, one + CELL.vector), load_vec3(lane, other + CELL.adjoint))


@stage
def _seed_link(lane: Lane, cell: int, item: wp.vec2i) -> None:
    store_mat33(gradients_of(lane), cell, _cell_gradient(lane, item[0], item[1]))


@stage
def _seed_diagonal(lane: Lane, cell: int, item: Node) -> None:
    twice, gradients = _cell_gradient(lane, cell, cell), gradients_of(lane)
    gradient = twice - wp.diag(wp.get_diag(twice) * real(0.5))
    store_symmetric(gradients, cell, gradient)
    add_symmetric(gradients, item.mass, gradient)
    store_vec3(gradients, cell + CELL.vector, load_vec3(lane, cell + CELL.adjoint))


@inline
def reverse_system(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    """Set the gradients of the cells, and add to the masses', from those of the velocities."""
    for k in range(model.nodes.shape[0]):
        if _linked(work, k, k):
            _take_gradient(work.block, _cell(work, k, k), model.nodes[k])
    _substitute_down(model, work, CELL.adjoint)
    _substitute_up(model, work, CELL.adjoint)
    for j in range(model.nodes.shape[0]):
        if _linked(work, j, j):
            _seed_diagonal(work.block, _cell(work, j, j), model.nodes[j])
            for i in range(j + 1, work.column_ends[j]):
                if _linked(work, i, j):
                    _seed_link(work.block, _cell(work, i, j), wp.vec2i(_cell(work, i, i), _cell(work, j, j)))
