"""The joints' part in a step, and its reverse: before the contacts, between their sweeps, and after them.

Links are listed parents first. A root that nothing can push, such as the world, is not among them.
"""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.articulation import (
    Visit,
    begin_link,
    give_motion,
    give_shift,
    guess_joint,
    hand_to_parent,
    keep_free_motion,
    linearize_joint,
    reduce_joint,
    scale_joint,
    solve_joint,
    solve_root,
    stir_link,
    take_motion,
)
from svdro_warp.physics.kernels.assembly import cells_of, reverse_share, share
from svdro_warp.physics.kernels.joints import Forecast, add_inertial_forces, open_joint, pose_on_parent
from svdro_warp.physics.kernels.lanes import both_ways, clear, gradients_of, is_extended, save_or_restore
from svdro_warp.physics.kernels.scalars import ONE, ZERO, inline
from svdro_warp.physics.kernels.settling import stir_row
from svdro_warp.physics.kernels.sides import Site
from svdro_warp.physics.kernels.system import touches
from svdro_warp.physics.kernels.tables import Model
from svdro_warp.physics.kernels.work import Work
from svdro_warp.physics.layout import BODY, JOINT, OWN_CELL_ROWS, PASS, PASSES, TWIST_ROWS

_SPARE_TRIES = 3  # of a pass, beyond one for each link


@inline
def has_joints(model: wp.ref[Model]) -> bool:
    return is_extended() and model.links.shape[0] > 0


@inline
def _row(model: wp.ref[Model], work: wp.ref[Work], number: int, link: int) -> int:
    return work.regions.passes + (number * model.links.shape[0] + link) * PASS.rows


@inline
def _visit(model: wp.ref[Model], work: wp.ref[Work], number: int, k: int) -> Visit:
    link = model.links[k]
    parent = _row(model, work, number, link.parent)
    twist = wp.where(link.parent < 0, link.pair.second + BODY.linear, parent + PASS.twist)
    return Visit(link, parent, twist, wp.where(number == PASSES.shift, ONE / link.pair.dt, ZERO), Site())


@inline
def _stirring(model: wp.ref[Model], work: wp.ref[Work], k: int, sweep: int) -> Visit:
    link = model.links[k]
    stirs = wp.vec2i(stir_row(model, work, link.pair.bodies[0], sweep), 0)
    return Visit(link, 0, 0, ZERO, Site(link.pair, 0, wp.vec3i(), stirs))


@wp.func(inline=False)
def run_pass(model: wp.ref[Model], work: wp.ref[Work], number: int, sweep: int) -> None:
    """`sweep` is the one that it follows, or -1."""
    block, count = work.block, model.links.shape[0]
    for k in range(count):
        take_motion(block, _row(model, work, number, k), _visit(model, work, number, k))
    for _try in range(count + _SPARE_TRIES):
        for k in range(count):
            begin_link(block, _row(model, work, number, k), _visit(model, work, number, k))
        for k in range(count - 1, -1, -1):
            if not model.links[k].is_root:
                reduce_joint(block, _row(model, work, number, k), _visit(model, work, number, k))
            if model.links[k].parent >= 0:
                hand_to_parent(block, _row(model, work, number, k), _visit(model, work, number, k))
        wrong = float(0.0)
        for k in range(count):
            if model.links[k].is_root:
                solve_root(block, _row(model, work, number, k), _visit(model, work, number, k))
            else:
                wrong += solve_joint(block, _row(model, work, number, k), _visit(model, work, number, k))
        if wrong == 0.0:
            break
    for k in range(count):
        if number == PASSES.shift:
            give_shift(block, _row(model, work, number, k), _visit(model, work, number, k))
        else:
            give_motion(block, _row(model, work, number, k), _visit(model, work, number, k))
        if sweep >= 0:
            stir_link(block, _row(model, work, number, k), _stirring(model, work, k, sweep))


@wp.func(inline=False)
def reverse_pass(model: wp.ref[Model], work: wp.ref[Work], number: int, sweep: int) -> None:
    """Only its last try counts, since the others only chose the modes."""
    block, count = work.block, model.links.shape[0]
    for k in range(count - 1, -1, -1):
        row, visit = _row(model, work, number, k), _visit(model, work, number, k)
        if sweep >= 0:
            wp.grad(stir_link)(block, row, _stirring(model, work, k, sweep))
        if number == PASSES.shift:
            wp.grad(give_shift)(block, row, visit)
        else:
            wp.grad(give_motion)(block, row, visit)
        if model.links[k].is_root:
            wp.grad(solve_root)(block, row, visit)
        else:
            wp.grad(solve_joint)(block, row, visit)
    for k in range(count):
        row, visit = _row(model, work, number, k), _visit(model, work, number, k)
        if model.links[k].parent >= 0:
            wp.grad(hand_to_parent)(block, row, visit)
        if not model.links[k].is_root:
            wp.grad(reduce_joint)(block, row, visit)
    for k in range(count):
        wp.grad(begin_link)(block, _row(model, work, number, k), _visit(model, work, number, k))
        wp.grad(take_motion)(block, _row(model, work, number, k), _visit(model, work, number, k))


@inline
def _forecast(model: wp.ref[Model], work: wp.ref[Work], number: int, k: int) -> Forecast:
    """The first pass expects no change, and each later one what the last found."""
    link, last = model.links[k], _visit(model, work, number - 1, k)
    no_bias = (model.bodies.shape[0] - 1) * BODY.rows + BODY.free_motion  # the world's, which is zero
    bias = wp.where(link.parent < 0, no_bias, _row(model, work, number, link.parent) + PASS.bias)
    if number == 0:
        spins = wp.vec2i(link.pair.first, link.pair.second) + wp.vec2i(BODY.last_motion + 3)
        return Forecast(link, spins[0], spins[1], link.rows + JOINT.last_rate, bias)
    row = _row(model, work, number - 1, k)
    return Forecast(link, row + PASS.twist + 3, last.parent_twist + 3, row + PASS.rate, bias)


@wp.func(inline=False)
def move_freely(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    """Turn the free motion of separate bodies into that of jointed ones."""
    for k in range(model.links.shape[0]):
        if not model.links[k].is_root:
            open_joint(work.block, model.links[k].rows, model.links[k])
    for number in range(model.free_passes):
        for k in range(model.links.shape[0]):
            add_inertial_forces(work.block, _row(model, work, number, k), _forecast(model, work, number, k))
        run_pass(model, work, number, -1)
    for k in range(model.links.shape[0]):
        keep_free_motion(work.block, _row(model, work, model.free_passes - 1, k), _visit(model, work, 0, k))


@wp.func(inline=False)
def reverse_move_freely(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    for k in range(model.links.shape[0]):
        row = _row(model, work, model.free_passes - 1, k)
        wp.grad(keep_free_motion)(work.block, row, _visit(model, work, 0, k))
    for number in range(model.free_passes - 1, -1, -1):
        reverse_pass(model, work, number, -1)
        for k in range(model.links.shape[0] - 1, -1, -1):
            wp.grad(add_inertial_forces)(
                work.block, _row(model, work, number, k), _forecast(model, work, number, k)
            )
    for k in range(model.links.shape[0]):
        if not model.links[k].is_root:
            wp.grad(open_joint)(work.block, model.links[k].rows, model.links[k])


@inline
def _in_guess(model: wp.ref[Model], work: wp.ref[Work], k: int) -> Visit:
    """A joint adds to the linear system as a patch does, and has the cells of one."""
    link = model.links[k]
    site = Site(link.pair, 0, cells_of(model, work, link.pair.nodes, link.rows + JOINT.cells), wp.vec2i())
    return Visit(link, _row(model, work, model.free_passes - 1, k), 0, ZERO, site)


@wp.func(inline=False)
def assemble_joints(model: wp.ref[Model], work: wp.ref[Work]) -> bool:
    """Add the joints to the linear system, if any contact is on a link. Returns whether one is."""
    touched = bool(False)
    for k in range(model.links.shape[0]):
        touched = touched or touches(work, model.links[k].pair.nodes[0])
    for k in range(wp.where(touched, model.links.shape[0], 0)):
        if not model.links[k].is_root:
            visit = _in_guess(model, work, k)
            if model.links[k].parent >= 0:
                clear(work.block, visit.site.cells[0], OWN_CELL_ROWS)
            linearize_joint(work.block, visit.parent, visit)
            if model.links[k].parent >= 0:
                share(model, work, visit.site)
    return touched


@wp.func(inline=False)
def reverse_assemble_joints(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    for k in range(model.links.shape[0]):
        if not model.links[k].is_root:
            visit = _in_guess(model, work, k)
            if model.links[k].parent >= 0:
                reverse_share(model, work, visit.site)
            wp.grad(linearize_joint)(work.block, visit.parent, visit)
            if model.links[k].parent >= 0:
                clear(gradients_of(work.block), visit.site.cells[0], OWN_CELL_ROWS)


@inline
def guess_joints(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    for k in range(model.links.shape[0]):
        if not model.links[k].is_root:
            guess_joint(work.block, model.links[k].rows, model.links[k])
    run_pass(model, work, PASSES.guess, -1)


@inline
def reverse_guess_joints(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    reverse_pass(model, work, PASSES.guess, -1)
    for k in range(model.links.shape[0]):
        if not model.links[k].is_root:
            wp.grad(guess_joint)(work.block, model.links[k].rows, model.links[k])


def _scaling_joints(way: Any) -> Any:
    of_joint, backward = way(scale_joint), way is wp.grad

    def scale_joints(model: wp.ref[Model], work: wp.ref[Work]) -> None:
        """The backward pass also puts back the velocities that the safeguard saw."""
        for k in range(model.links.shape[0]):
            link, row = model.links[k], _row(model, work, PASSES.guess, k)
            of_joint(
                work.block, row, Visit(link, _row(model, work, model.free_passes - 1, k), 0, ZERO, Site())
            )
            if wp.static(backward):
                save_or_restore(
                    work.block, link.pair.first + BODY.linear, row + PASS.twist, TWIST_ROWS, False
                )

    return scale_joints


scale_joints, reverse_scale_joints = both_ways(_scaling_joints)


@wp.func(inline=False)
def pose_links(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    for k in range(model.links.shape[0]):
        if not model.links[k].is_root:
            pose_on_parent(work.block, model.links[k].rows, model.links[k])


@wp.func(inline=False)
def reverse_pose_links(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    """The bodies must hold their new states."""
    for k in range(model.links.shape[0] - 1, -1, -1):
        if not model.links[k].is_root:
            wp.grad(pose_on_parent)(work.block, model.links[k].rows, model.links[k])
