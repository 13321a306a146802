"""A batch for callers that bring new arrays each time, as torch does."""

from collections.abc import Mapping
from typing import Any

import warp as wp

from svdro_warp.physics.batch import RolloutBatch, _Launcher
from svdro_warp.physics.tables import struct_of

Lent = Mapping[str, wp.array | None]  # by the fields of `Batch` or `Gradients`
_BATCH, _GRADIENTS = 1, 3  # among a rollout kernel's arguments


def _lend(struct: Any, arrays: Lent) -> None:
    # A recorded launch reads its structs anew each time.
    for name, array in arrays.items():
        setattr(struct, name, array)


class BorrowingBatch(RolloutBatch):
    """A batch whose inputs and outputs are lent to it for each run. Setting one up costs far more."""

    def forward_on(self, batch: Lent) -> None:
        _lend(self._forward.arguments[_BATCH], batch)
        self._forward.run()

    def backward_on(self, batch: Lent, gradients: Lent) -> None:
        if self._backward is None:
            inputs = struct_of(self._types.Batch, **self._inputs)
            arguments = [self._model, inputs, self.cost.argument, self._types.Gradients()]
            self._backward = _Launcher(self, arguments, backward=True)
        _lend(self._backward.arguments[_BATCH], batch)
        _lend(self._backward.arguments[_GRADIENTS], gradients)
        self._backward.run()

    def _empty(self, *shape: int) -> wp.array:
        return wp.empty((0, *shape), dtype=self.simulator.dtype, device=self.simulator.device)
