"""Puts a rollout on Warp's tape, as one operation."""

import warp as wp
from warp._src import context

from svdro_warp.physics.batch import RolloutBatch
from svdro_warp.physics.inputs import Inputs

wp.set_module_options({"enable_backward": False})


def active_tape() -> wp.Tape | None:
    return context.runtime.tape


def _gather_kernel(real: type) -> wp.Kernel:
    def gather(source: wp.array3d[real], target: wp.array3d[real]) -> None:
        """Add each rollout's gradient to its row of the input, or all of them to a shared input."""
        row, i, j = wp.tid()
        total = real(0.0)
        for rollout in range(row, source.shape[0], target.shape[0]):
            total += source[rollout, i, j]
        target[row, i, j] = target[row, i, j] + total

    return wp.kernel(gather)


_GATHER = {real: _gather_kernel(real) for real in (wp.float32, wp.float64)}


def view(array: wp.array, shape: tuple[int, ...], strides: tuple[int, ...]) -> wp.array:
    """The same memory in another shape, with no gradient. It does not keep `array` alive."""
    return wp.array(ptr=array.ptr, dtype=array.dtype, shape=shape, strides=strides, device=array.device)


def as_3d(array: wp.array) -> wp.array:
    """A state as (rows, bodies, 13), and a parameter as (rows, 1, 1)."""
    if array.ndim == 1:
        return view(array, (*array.shape, 1, 1), array.strides * 3)
    return array if array.ndim == 3 else view(array, (1, *array.shape), (0, *array.strides))


def record(tape: wp.Tape, batch: RolloutBatch, inputs: Inputs) -> None:
    """Make `tape.backward` carry the gradient of `batch.states` to the inputs that require one."""
    states = batch.states
    states.requires_grad = True

    def backward() -> None:
        batch.backward(states.grad)
        columns = [batch.parameter_gradient[:, k] for k in range(len(inputs.parameters))]
        gradients = [batch.start_gradient, batch.control_gradient, *columns]
        for array, gradient in zip(inputs.arrays, gradients, strict=True):
            if array.grad is not None and array.size:
                source, target = as_3d(gradient), as_3d(array.grad)
                wp.launch(
                    _GATHER[array.dtype],
                    target.shape,
                    [source, target],
                    device=array.device,
                    record_tape=False,
                )
        if not states.retain_grad:
            states.grad.zero_()  # as Warp does with the outputs of a kernel

    tape.record_func(backward, [states, *(array for array in inputs.arrays if array.grad)])
