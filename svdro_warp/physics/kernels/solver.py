"""The impulses of one step, and their reverse: a first guess by one linear solve, then Gauss-Seidel sweeps.

The guess linearizes the contact law at the last step's velocities. For bodies at rest or in steady motion
it is the solution, however many lean on each other. The sweeps put right what has just changed.
"""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.assembly import assemble, reverse_assemble
from svdro_warp.physics.kernels.lanes import (
    both_ways,
    clear,
    gradients_of,
    is_extended,
    lane_of,
    save_or_restore,
)
from svdro_warp.physics.kernels.lone import guess_lone, update_lone
from svdro_warp.physics.kernels.patches import guess_patch, update_patch
from svdro_warp.physics.kernels.points import guess_point, update_point
from svdro_warp.physics.kernels.restitution import delay_bounce
from svdro_warp.physics.kernels.rolling import guess_rolling, update_rolling
from svdro_warp.physics.kernels.safeguard import add_effort, find_trust, scale_change, scale_impulse
from svdro_warp.physics.kernels.scalars import ONE, ZERO, inline, real
from svdro_warp.physics.kernels.settling import Settling, pass_on, stir_fully, stir_row
from svdro_warp.physics.kernels.sides import Site
from svdro_warp.physics.kernels.system import reverse_system, solve_system, touches
from svdro_warp.physics.kernels.tables import Model
from svdro_warp.physics.kernels.trees import (
    assemble_joints,
    guess_joints,
    has_joints,
    reverse_assemble_joints,
    reverse_guess_joints,
    reverse_pass,
    reverse_scale_joints,
    run_pass,
    scale_joints,
)
from svdro_warp.physics.kernels.work import Work, contact_row, is_lone, is_on, patch_row
from svdro_warp.physics.layout import (
    BODY,
    CONTACT_IMPULSE_ROWS,
    FLOOR,
    PAIR_PARAMETER,
    PASSES,
    PATCH,
    PATCH_IMPULSE_ROWS,
    TOTALS,
    TWIST_ROWS,
    UNDO,
)


@wp.func(inline=False)
def _log(model: wp.ref[Model], work: wp.ref[Work], patch: int, entry: int, k: int, save: bool) -> None:
    """Save the velocities and the impulses that an update will overwrite, or put them back.

    `k` is one of the patch's contacts; the two numbers after its last are its rolling and its friction.
    """
    span, undo = work.patch_ranges[patch], work.regions.undo + (entry + 2 * patch + k) * UNDO.rows
    pair = model.pairs[span[0]]
    if k < span[2]:
        save_or_restore(work.block, contact_row(work, k), undo + UNDO.impulses, CONTACT_IMPULSE_ROWS, save)
    else:
        save_or_restore(work.block, patch_row(work, patch), undo + UNDO.impulses, PATCH_IMPULSE_ROWS, save)
    save_or_restore(work.block, pair.first + BODY.linear, undo + UNDO.first, TWIST_ROWS, save)
    if pair.second_mobility != FLOOR:
        save_or_restore(work.block, pair.second + BODY.linear, undo + UNDO.second, TWIST_ROWS, save)


@inline
def _entries(work: wp.ref[Work], patches: int) -> int:
    """Of the undo log in one pass: one for each point, and two for each patch."""
    return work.patch_ranges[patches - 1][2] + 2 * patches


@inline
def _site(model: wp.ref[Model], work: wp.ref[Work], patch: int, sweep: int) -> Site:
    pair = model.pairs[work.patch_ranges[patch][0]]
    stirs = wp.vec2i(
        stir_row(model, work, pair.bodies[0], sweep), stir_row(model, work, pair.bodies[1], sweep)
    )
    return Site(pair, patch_row(work, patch), wp.vec3i(), stirs)


def _passes(name: str, of_point: Any, of_rolling: Any, of_patch: Any, of_lone: Any) -> tuple[Any, Any]:
    """A pass over each patch's points and then its friction, logged from `entry` on; and its reverse."""

    def forward(
        model: wp.ref[Model], work: wp.ref[Work], patches: int, sweep: int, entry: int, reversibly: bool
    ) -> None:
        block = lane_of(work.block, 0)
        for patch in range(patches):
            site, span = _site(model, work, patch, sweep), work.patch_ranges[patch]
            stirred = work.stirred[site.pair.bodies[0]] + work.stirred[site.pair.bodies[1]]
            if sweep > 0 and stirred == 0 and not reversibly:
                continue
            if is_lone(work, patch):
                if reversibly:
                    _log(model, work, patch, entry, span[1], True)
                    _log(model, work, patch, entry, span[2], True)
                of_lone(block, contact_row(work, span[1]), site)
                continue
            for k in range(span[1], span[2]):
                if reversibly:
                    _log(model, work, patch, entry, k, True)
                of_point(block, contact_row(work, k), site)
            if is_on(model, work, span[0], PAIR_PARAMETER.rolling_friction):
                if reversibly:
                    _log(model, work, patch, entry, span[2], True)
                of_rolling(block, site.patch, site)
            if reversibly:
                _log(model, work, patch, entry, span[2] + 1, True)
            of_patch(block, site.patch, site)

    def reverse(model: wp.ref[Model], work: wp.ref[Work], patches: int, sweep: int, entry: int) -> None:
        block = lane_of(work.block, 0)
        for patch in range(patches - 1, -1, -1):
            site, span = _site(model, work, patch, sweep), work.patch_ranges[patch]
            if is_lone(work, patch):
                _log(model, work, patch, entry, span[1], False)
                _log(model, work, patch, entry, span[2], False)
                wp.grad(of_lone)(block, contact_row(work, span[1]), site)
                continue
            _log(model, work, patch, entry, span[2] + 1, False)
            wp.grad(of_patch)(block, site.patch, site)
            if is_on(model, work, span[0], PAIR_PARAMETER.rolling_friction):
                _log(model, work, patch, entry, span[2], False)
                wp.grad(of_rolling)(block, site.patch, site)
            for k in range(span[2] - 1, span[1] - 1, -1):
                _log(model, work, patch, entry, k, False)
                wp.grad(of_point)(block, contact_row(work, k), site)

    forward.__qualname__, reverse.__qualname__ = name, f"reverse_{name}"
    return wp.func(forward, inline=False), wp.func(reverse, inline=False)


_guess, _reverse_guess = _passes("guess", guess_point, guess_rolling, guess_patch, guess_lone)
_sweep, _reverse_sweep = _passes("sweep", update_point, update_rolling, update_patch, update_lone)


def _scaling(way: Any) -> Any:
    of_impulse, of_change, saves = way(scale_impulse), way(scale_change), way is not wp.grad

    def scale_guess(model: wp.ref[Model], work: wp.ref[Work], patches: int, entry: int, logs: bool) -> None:
        """No change here depends on another, so the log is kept or restored as a whole."""
        for patch in range(wp.where(logs, patches, 0)):
            for k in range(work.patch_ranges[patch][1], work.patch_ranges[patch][2] + 1):
                _log(model, work, patch, entry, k, saves)
        for patch in range(patches):
            pair, row = work.patch_ranges[patch][0], patch_row(work, patch)
            for k in range(work.patch_ranges[patch][1], work.patch_ranges[patch][2]):
                of_impulse(work.block, contact_row(work, k), model.pairs[pair])
            rolls = is_on(model, work, pair, PAIR_PARAMETER.rolling_friction)
            for k in range(wp.where(rolls, PATCH.load, PATCH.rolling_impulse)):
                of_impulse(work.block, row + k, model.pairs[pair])
        for k in range(model.nodes.shape[0]):
            if touches(work, k):
                of_change(work.block, model.totals, model.nodes[k])

    return scale_guess


_scale_guess, _reverse_scale_guess = both_ways(_scaling)


@inline
def _settling(model: wp.ref[Model], work: wp.ref[Work], body: int, sweep: int) -> Settling:
    """Only an impact is worth many sweeps, so the tolerance grows with each."""
    tolerance = model.tolerance * real(1 + (sweep - 1) * (sweep - 1))
    sensitivity = wp.where(model.bodies[body].responds, ONE / (tolerance * tolerance), ZERO)
    return Settling(stir_row(model, work, body, sweep - 1), sensitivity)


@inline
def _begin_sweep(model: wp.ref[Model], work: wp.ref[Work], sweep: int) -> bool:
    """Whether any body is still stirred."""
    stirred = int(0)
    for body in range(model.bodies.shape[0]):
        row = stir_row(model, work, body, sweep)
        work.stirred[body] = int(0)
        if sweep == 0:
            stir_fully(work.block, row, 0)
        elif pass_on(work.block, row, _settling(model, work, body, sweep)) > 1.0:
            work.stirred[body] = 1
            stirred += 1
    return sweep == 0 or stirred > 0


@inline
def _jointed(work: wp.ref[Work]) -> bool:
    """Whether a contact of this step is on a link."""
    return is_extended() and work.on_link


@inline
def _any_bounces(model: wp.ref[Model], work: wp.ref[Work], patches: int) -> bool:
    found = bool(False)
    for patch in range(patches):
        found = found or is_on(model, work, work.patch_ranges[patch][0], PAIR_PARAMETER.restitution)
    return found


@inline
def solve_contacts(model: wp.ref[Model], work: wp.ref[Work], patches: int, reversibly: bool) -> None:
    """Apply the impulses of the contacts that were found to the bodies' velocities."""
    entries = _entries(work, patches)
    assemble(model, work, patches)
    if has_joints(model):
        work.on_link = assemble_joints(model, work)
    solve_system(model, work)
    clear(work.block, model.totals, TOTALS.trust)
    _guess(model, work, patches, 0, 0, reversibly)
    if _jointed(work):
        guess_joints(model, work)
    for k in range(model.nodes.shape[0]):
        if touches(work, k):
            add_effort(work.block, model.totals, model.nodes[k])
    if find_trust(work.block, model.totals, 0) < 1.0 or reversibly:
        _scale_guess(model, work, patches, entries, reversibly)
        if _jointed(work):
            scale_joints(model, work)
    for sweep in range(model.iterations):
        if not _begin_sweep(model, work, sweep):
            break
        _sweep(model, work, patches, sweep, (sweep + 2) * entries, reversibly)
        if _jointed(work):
            run_pass(model, work, PASSES.sweeps + wp.where(reversibly, sweep, 0), sweep)
        work.sweeps = sweep + 1
    for patch in range(patches):
        span = work.patch_ranges[patch]
        if is_on(model, work, span[0], PAIR_PARAMETER.restitution):
            for k in range(span[1], span[2]):
                delay_bounce(work.block, contact_row(work, k), _site(model, work, patch, 0))
    if _jointed(work) and _any_bounces(model, work, patches):
        run_pass(model, work, PASSES.shift, -1)


@inline
def reverse_solve(model: wp.ref[Model], work: wp.ref[Work], patches: int) -> None:
    entries = _entries(work, patches)
    if _jointed(work) and _any_bounces(model, work, patches):
        reverse_pass(model, work, PASSES.shift, -1)
    for patch in range(patches):
        span = work.patch_ranges[patch]
        if is_on(model, work, span[0], PAIR_PARAMETER.restitution):
            for k in range(span[1], span[2]):
                wp.grad(delay_bounce)(work.block, contact_row(work, k), _site(model, work, patch, 0))
    for sweep in range(work.sweeps - 1, -1, -1):
        if _jointed(work):
            reverse_pass(model, work, PASSES.sweeps + sweep, sweep)
        _reverse_sweep(model, work, patches, sweep, (sweep + 2) * entries)
        for body in range(model.bodies.shape[0]):
            if sweep == 0:
                wp.grad(stir_fully)(work.block, stir_row(model, work, body, 0), 0)
            else:
                wp.grad(pass_on)(
                    work.block, stir_row(model, work, body, sweep), _settling(model, work, body, sweep)
                )
    if _jointed(work):
        reverse_scale_joints(model, work)
    _reverse_scale_guess(model, work, patches, entries, True)
    wp.grad(find_trust)(work.block, model.totals, 0)
    for k in range(model.nodes.shape[0]):
        if touches(work, k):
            wp.grad(add_effort)(work.block, model.totals, model.nodes[k])
    if _jointed(work):
        reverse_guess_joints(model, work)
    _reverse_guess(model, work, patches, 0, 0)
    clear(gradients_of(work.block), model.totals, TOTALS.trust)
    reverse_system(model, work)
    if _jointed(work):
        reverse_assemble_joints(model, work)
    reverse_assemble(model, work, patches)
