"""A batch that runs on new tensors each time. Setting one up costs far more than binding them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import warp as wp
from torch import Tensor

from svdro_warp.physics.batch import RolloutBatch
from svdro_warp.physics.launcher import Launcher
from svdro_warp.physics.structs import struct_of

_INPUTS = ("start", "controls", "parameters")
_OUTPUTS = ("states", "costs")
_BATCH = 1  # among a rollout kernel's arguments


class _Field:
    """An array in a struct, which a recorded launch reads anew. A `wp.array` takes too long to make."""

    def __init__(self, struct: Any, name: str) -> None:
        self.descriptor = getattr(struct.__ctype__(), name)
        self._layout: tuple[Any, ...] = ()

    def point_at(self, tensor: Tensor | None) -> None:
        array, layout = self.descriptor, ((0,), (0,)) if tensor is None else (tensor.shape, tensor.stride())
        if layout != self._layout:
            shape, steps = self._layout = layout
            array.ndim = count = len(shape)
            item_size = 0 if tensor is None else tensor.element_size()
            array.shape[:count], array.strides[:count] = shape, [item_size * step for step in steps]
        array.data = 0 if tensor is None else tensor.data_ptr()


class RebindableBatch(RolloutBatch):
    """It takes any number of rollouts up to its `size`."""

    def run_on(self, size: int, tensors: Sequence[Tensor | None], *, backward: bool) -> None:
        """The three inputs, then the states and costs or, `backward`, the gradients by all five."""
        launcher, rows, fields = self._bound_backward if backward else self._bound_forward
        rows.descriptor.shape[0] = size
        for field, tensor in zip(fields, tensors, strict=True):
            field.point_at(tensor)
        launcher.run()

    @cached_property
    def _bound_forward(self) -> tuple[Launcher, _Field, list[_Field]]:
        batch = self._forward.arguments[_BATCH]
        return self._forward, _Field(batch, "rows"), [_Field(batch, name) for name in _INPUTS + _OUTPUTS]

    @cached_property
    def _bound_backward(self) -> tuple[Launcher, _Field, list[_Field]]:
        batch = struct_of(self._types.Batch, **self._inputs | {"costs": None})
        gradients = self._types.Gradients()
        launcher = self._launcher([self._model, batch, self.cost.argument, gradients], backward=True)
        fields = [_Field(batch, name) for name in _INPUTS]
        return (
            launcher,
            _Field(batch, "rows"),
            fields + [_Field(gradients, name) for name in _INPUTS + _OUTPUTS],
        )

    def _empty(self, *shape: int) -> wp.array:
        return wp.empty((0, *shape), dtype=self.simulator.dtype, device=self.simulator.device)
