"""A batch that runs on new tensors each time. Setting one up costs far more than binding them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import warp as wp
from torch import Tensor

from svdro_warp.physics.batch import RolloutBatch
from svdro_warp.physics.launcher import Launcher
from svdro_warp.physics.structs import struct_of

_INPUTS = ("start", "controls", "parameters", "wrenches")
_OUTPUTS = ("states", "costs", "contacts")
_BATCH = 1  # among a rollout kernel's arguments


class _Field:
    """An array in a struct, which a recorded launch reads anew. A `wp.array` takes too long to make."""

    def __init__(self, struct: Any, name: str) -> None:
        self.descriptor = getattr(struct.__ctype__(), name)
        self._layout: tuple[Any, ...] | None = ()

    def point_at(self, tensor: Tensor | None) -> None:
        array = self.descriptor
        if tensor is None:
            if self._layout is not None:
                self._layout, array.shape[0], array.data = None, 0, 0
            return
        if (layout := (tensor.shape, tensor.stride())) != self._layout:
            shape, steps = self._layout = layout
            array.ndim = count = len(shape)
            array.shape[:count], array.strides[:count] = shape, [tensor.element_size() * x for x in steps]
        array.data = tensor.data_ptr()


class RebindableBatch(RolloutBatch):
    """It takes any number of rollouts up to its `size`."""

    def run_on(self, size: int, tensors: Sequence[Tensor | None], *, backward: bool) -> None:
        """The inputs, then the outputs or, `backward`, the gradients by both. None is for one not used."""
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
        fields += [_Field(gradients, name) for name in _INPUTS + _OUTPUTS]
        return launcher, _Field(batch, "rows"), fields

    def _empty(self, *shape: int) -> wp.array:
        return wp.empty((0, *shape), dtype=self.simulator.dtype, device=self.simulator.device)
