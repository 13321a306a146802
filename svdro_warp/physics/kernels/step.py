"""What comes before and after the contacts of a step, and its reverse: actuate, and integrate."""

import warp as wp

from svdro_warp.physics.kernels.bodies import Command, actuate, begin_step, derive_constants, finish_step
from svdro_warp.physics.kernels.contact import derive_spring_constants
from svdro_warp.physics.kernels.scalars import inline, real
from svdro_warp.physics.kernels.tables import Model
from svdro_warp.physics.kernels.work import Work
from svdro_warp.physics.layout import BODY


@inline
def _moment(work: Work, step: int) -> tuple[int, real]:
    """The last knot, and the blend with the next. With a knot for each step, there is none."""
    intervals = wp.int64(wp.max(work.span - 1, 1))
    position = wp.int64(wp.min(step, work.span - 1)) * wp.int64(work.knot_count - 1)
    return int(position // intervals), real(position % intervals) / real(intervals)


@inline
def _command(model: Model, work: Work, knot: int, blend: real, control: int) -> tuple[int, Command]:
    controls = model.actuators.shape[0]
    next_knot = work.knots + wp.min(knot + 1, work.knot_count - 1) * controls + control
    return work.knots + knot * controls + control, Command(model.actuators[control], next_knot, blend)


@wp.func(inline=False)
def begin_rollout(model: Model, work: Work) -> None:
    for body in range(model.bodies.shape[0]):
        derive_constants(work.block, body * BODY.rows, model.bodies[body])
    for pair in range(model.pairs.shape[0]):
        derive_spring_constants(work.block, model.pairs[pair].constants, model.pairs[pair])


@wp.func
def prepare(model: Model, work: Work, step: int) -> None:
    """Apply the step's controls, and derive the bodies' frames and contact-free velocities."""
    knot, blend = _moment(work, step)
    for control in range(model.actuators.shape[0]):
        row, command = _command(model, work, knot, blend, control)
        actuate(work.block, row, command)
    for body in range(model.bodies.shape[0] - 1):
        moved = begin_step(work.block, body * BODY.rows, model.bodies[body]) * float(model.bodies[body].dt)
        work.travel[body] = wp.vec2(work.travel[body][0] + moved, moved)


@inline
def integrate(model: Model, work: Work) -> None:
    for body in range(model.bodies.shape[0] - 1):
        finish_step(work.block, body * BODY.rows, model.bodies[body])


@inline
def reverse_integrate(model: Model, work: Work) -> None:
    for body in range(model.bodies.shape[0] - 1):
        wp.grad(finish_step)(work.block, body * BODY.rows, model.bodies[body])


@wp.func(inline=False)
def reverse_prepare(model: wp.ref[Model], work: wp.ref[Work], step: int) -> None:
    for body in range(model.bodies.shape[0] - 1):
        wp.grad(begin_step)(work.block, body * BODY.rows, model.bodies[body])
    knot, blend = _moment(work, step)
    for control in range(model.actuators.shape[0]):
        row, command = _command(model, work, knot, blend, control)
        wp.grad(actuate)(work.block, row, command)


@wp.func(inline=False)
def reverse_begin_rollout(model: Model, work: Work) -> None:
    for body in range(model.bodies.shape[0] - 1):
        wp.grad(derive_constants)(work.block, body * BODY.rows, model.bodies[body])
    for pair in range(model.pairs.shape[0]):
        wp.grad(derive_spring_constants)(work.block, model.pairs[pair].constants, model.pairs[pair])
