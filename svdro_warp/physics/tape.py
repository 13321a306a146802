"""Puts a rollout on Warp's tape, as one operation."""

from typing import Any

import warp as wp
from warp._src import context

from svdro_warp.physics.batch import RolloutBatch
from svdro_warp.physics.inputs import Inputs

wp.set_module_options({"enable_backward": False})


def active_tape() -> wp.Tape | None:
    return context.runtime.tape


@wp.kernel
def _gather(source: wp.array4d[Any], target: wp.array4d[Any]) -> None:
    """Add each rollout's gradient to its row of the input, or all of them to a shared input."""
    row, i, j, k = wp.tid()
    total = source.dtype(0.0)
    for rollout in range(row, source.shape[0], target.shape[0]):
        total += source[rollout, i, j, k]
    target[row, i, j, k] = target[row, i, j, k] + total


_GATHER = {real: wp.overload(_gather, [wp.array4d[real]] * 2) for real in (wp.float32, wp.float64)}


def view(array: wp.array, shape: tuple[int, ...], strides: tuple[int, ...]) -> wp.array:
    """The same memory in another shape, with no gradient."""
    viewed = wp.array(ptr=array.ptr, dtype=array.dtype, shape=shape, strides=strides, device=array.device)
    viewed._ref = array  # as Warp's own views keep their memory alive
    return viewed


def with_dimensions(array: wp.array, count: int) -> wp.array:
    """With its rows first, of which a lone (bodies, 13) state has one, and then axes of length one."""
    if array.ndim == count:
        return array
    lone = array.ndim == 2
    shape, strides = (1,) * lone + array.shape, (0,) * lone + array.strides
    return view(array, (*shape, 1, 1, 1)[:count], (*strides, *strides[-1:] * 3)[:count])


def record(tape: wp.Tape, batch: RolloutBatch, inputs: Inputs, outputs: list[wp.array]) -> None:
    """Make `tape.backward` carry the gradients of the states, and perhaps the contacts, to the inputs."""
    for output in outputs:
        output.requires_grad = True

    def backward() -> None:
        batch.backward(outputs[0].grad, None, *(contacts.grad for contacts in outputs[1:]))
        columns = [batch.parameter_gradient[:, k] for k in range(len(inputs.parameters))]
        gradients = [batch.start_gradient, batch.control_gradient, *columns, batch.wrench_gradient]
        for array, gradient in zip(inputs.arrays, gradients, strict=False):
            if array.grad is not None and array.size:
                pair = with_dimensions(gradient, 4), with_dimensions(array.grad, 4)
                wp.launch(_GATHER[array.dtype], pair[1].shape, pair, device=array.device, record_tape=False)
        for output in outputs:
            if not output.retain_grad:
                output.grad.zero_()  # as Warp does with the outputs of a kernel

    tape.record_func(backward, [*outputs, *(array for array in inputs.arrays if array.grad)])
