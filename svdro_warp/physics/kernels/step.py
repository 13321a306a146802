"""What comes before and after the contacts of a step, and its reverse: actuate, and integrate."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.bodies import Command, actuate, begin_step, derive_constants, finish_step
from svdro_warp.physics.kernels.contact import derive_pair_constants
from svdro_warp.physics.kernels.drives import DriveCommand, drive_body, turn_body
from svdro_warp.physics.kernels.lanes import both_ways, is_extended
from svdro_warp.physics.kernels.scalars import inline, real
from svdro_warp.physics.kernels.tables import Model
from svdro_warp.physics.kernels.trees import has_joints, move_freely, pose_links, reverse_move_freely
from svdro_warp.physics.kernels.work import Work, may_touch
from svdro_warp.physics.kernels.wrenches import push_body
from svdro_warp.physics.layout import ASLEEP, AWAKE, BODY


def _controlling(way: Any) -> Any:
    by_force, by_velocity, by_spin = way(actuate), way(drive_body), way(turn_body)

    def control(model: wp.ref[Model], work: wp.ref[Work], step: int) -> None:
        """Blend the last knot with the next. With a knot for each step, the next has no share."""
        intervals = wp.int64(wp.max(work.span - 1, 1))
        position = wp.int64(wp.min(step, work.span - 1)) * wp.int64(work.knot_count - 1)
        knot, blend = int(position // intervals), real(position % intervals) / real(intervals)
        row = work.regions.knots + knot * model.controls
        next_row = work.regions.knots + wp.min(knot + 1, work.knot_count - 1) * model.controls
        for k in range(model.actuators.shape[0]):
            motor = model.actuators[k]
            by_force(work.block, row + motor.control, Command(motor, next_row + motor.control, blend))
        for k in range(model.drives.shape[0]):
            by_velocity(work.block, row, DriveCommand(model.drives[k], next_row, blend))
            if model.drives[k].turns:
                by_spin(work.block, row, DriveCommand(model.drives[k], next_row, blend))

    return control


_control, _reverse_control = both_ways(_controlling)


@wp.func(inline=False)
def begin_rollout(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    for body in range(model.bodies.shape[0]):
        derive_constants(work.block, body * BODY.rows, model.bodies[body])
    for pair in range(model.pairs.shape[0]):
        derive_pair_constants(work.block, model.pairs[pair].constants, model.pairs[pair])


@wp.func(inline=False)
def _begin(model: wp.ref[Model], work: wp.ref[Work], body: int) -> float:
    speed = begin_step(work.block, body * BODY.rows, model.bodies[body])
    if is_extended() and work.pushed:
        return speed + push_body(work.block, body * BODY.rows, model.bodies[body])
    return speed


@inline
def _wake_neighbours(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    """A body sleeps only as long as the broad phase shows that nothing which can move is near it."""
    for pair in range(model.pairs.shape[0]):
        if may_touch(model, work, pair) and not model.pairs[pair].second_is_fixed:
            for side in range(2):
                body = int(model.pairs[pair].bodies[side])
                if work.sleep[body] == ASLEEP:
                    work.sleep[body] = AWAKE
                    _begin(model, work, body)


@wp.func(inline=False)
def prepare(model: wp.ref[Model], work: wp.ref[Work], step: int) -> None:
    """Apply the step's controls, and derive the bodies' frames and contact-free velocities."""
    _control(model, work, step)
    any_asleep = bool(False)
    for body in range(model.bodies.shape[0] - 1):
        if work.sleep[body] != ASLEEP:
            moved = _begin(model, work, body) * float(model.bodies[body].dt)
            work.travel[body] = wp.vec2(work.travel[body][0] + moved, moved)
        else:
            any_asleep = True
    if has_joints(model):
        move_freely(model, work)
    if any_asleep:
        _wake_neighbours(model, work)


@inline
def integrate(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    """A body that this step has left exactly as it was would fare no differently in the next, and sleeps."""
    for body in range(model.bodies.shape[0] - 1):
        if work.sleep[body] != ASLEEP and not model.bodies[body].has_joint:
            restless = finish_step(work.block, body * BODY.rows, model.bodies[body])
            if restless == 0.0 and work.sleep[body] == AWAKE:
                work.sleep[body] = ASLEEP
    if has_joints(model):
        pose_links(model, work)


@inline
def reverse_integrate(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    for body in range(model.bodies.shape[0] - 1):
        if not model.bodies[body].has_joint:
            wp.grad(finish_step)(work.block, body * BODY.rows, model.bodies[body])


@wp.func(inline=False)
def reverse_prepare(model: wp.ref[Model], work: wp.ref[Work], step: int) -> None:
    if has_joints(model):
        reverse_move_freely(model, work)
    for body in range(model.bodies.shape[0] - 1):
        if is_extended() and work.pushed:
            wp.grad(push_body)(work.block, body * BODY.rows, model.bodies[body])
        wp.grad(begin_step)(work.block, body * BODY.rows, model.bodies[body])
    _reverse_control(model, work, step)


@wp.func(inline=False)
def reverse_begin_rollout(model: wp.ref[Model], work: wp.ref[Work]) -> None:
    for pair in range(model.pairs.shape[0]):
        wp.grad(derive_pair_constants)(work.block, model.pairs[pair].constants, model.pairs[pair])
    for body in range(model.bodies.shape[0] - 1):
        wp.grad(derive_constants)(work.block, body * BODY.rows, model.bodies[body])
