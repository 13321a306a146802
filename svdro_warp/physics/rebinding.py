"""A batch for callers that bring new arrays each time, as torch does."""

from collections.abc import Mapping
from typing import Any

import warp as wp

from svdro_warp.physics.batch import RolloutBatch
from svdro_warp.physics.structs import struct_of

Bindings = Mapping[str, wp.array | None]  # by the fields of `Batch` or `Gradients`
_BATCH, _GRADIENTS = 1, 3  # among a rollout kernel's arguments


def _bind(struct: Any, arrays: Bindings) -> None:
    # A recorded launch reads its structs anew each time.
    for name, array in arrays.items():
        setattr(struct, name, array)


class RebindableBatch(RolloutBatch):
    """A batch whose inputs and outputs are bound anew for each run. Setting one up costs far more."""

    def forward_on(self, batch: Bindings) -> None:
        _bind(self._forward.arguments[_BATCH], batch)
        self._forward.run()

    def backward_on(self, batch: Bindings, gradients: Bindings) -> None:
        if self._backward is None:
            inputs = struct_of(self._types.Batch, **self._inputs)
            arguments = [self._model, inputs, self.cost.argument, self._types.Gradients()]
            self._backward = self._launcher(arguments, backward=True)
        _bind(self._backward.arguments[_BATCH], batch)
        _bind(self._backward.arguments[_GRADIENTS], gradients)
        self._backward.run()

    def _empty(self, *shape: int) -> wp.array:
        return wp.empty((0, *shape), dtype=self.simulator.dtype, device=self.simulator.device)
