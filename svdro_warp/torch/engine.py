"""Runs rollouts on the memory of tensors, reusing each shape's recorded launches."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from svdro_warp.physics import Simulator
from svdro_warp.physics.batch import FusedCost
from svdro_warp.physics.inputs import Shape, check_shapes, check_values
from svdro_warp.physics.threads import thread_count
from svdro_warp.torch.interop import DTYPES, borrowed, current_stream, free_after, on_stream
from svdro_warp.torch.rebinding import RebindableBatch

_SHAPES_KEPT = 8


class Engine:
    """A simulator's scene in both precisions, with or without a cost.

    Every tensor has a row for each rollout. The columns of `table` are the parameters in `names`, one a line.
    """

    def __init__(self, sim: Simulator, cost: Callable[[Simulator], FusedCost] | None = None) -> None:
        # It does not hold `sim`, so that it can be dropped with it.
        self._scene, self._device, self._variant, self._cost = sim.scene, sim.device, sim.variant, cost
        self._precisions: dict[torch.dtype, tuple[Simulator, FusedCost | None]] = {}
        self._batches: dict[tuple[Any, ...], RebindableBatch] = {}
        # What last passed the checks. A loop of steps brings the same shapes and parameters each time.
        self._good_shapes: tuple[Any, ...] = ()
        self._good_table: tuple[Any, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """The batches point into the tensors of earlier calls, so a copy records its own."""
        return vars(self) | {"_batches": {}, "_good_shapes": ()}

    def in_precision(self, dtype: torch.dtype) -> tuple[Simulator, FusedCost | None]:
        if dtype not in self._precisions:
            variant = replace(self._variant, bits=torch.finfo(dtype).bits)
            sim = Simulator(self._scene, self._device, DTYPES[dtype], variant=variant)
            self._precisions[dtype] = sim, None if self._cost is None else self._cost(sim)
        return self._precisions[dtype]

    def check_shapes(
        self, device: torch.device, state: Shape, controls: Shape, params: dict[str, Shape]
    ) -> None:
        if (device, state, controls, params) == self._good_shapes:
            return
        if str(device) != str(self._device):
            raise ValueError(
                f"controls: expected a tensor on {self._device}, as the Simulator is; got {device}."
            )
        shapes = {name: tuple(shape) for name, shape in params.items()}
        check_shapes(self._scene, tuple(state), tuple(controls), shapes)
        if not torch.compiler.is_compiling():  # whose sizes may be symbols
            self._good_shapes = device, state, controls, params

    def forward(self, names: str, state: Tensor, controls: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        """The states and the costs, which are zero without a cost."""
        if controls.is_cpu:
            self._check_values(names, state.numpy(), controls.numpy(), table.numpy())
        states, costs = forward_outputs(state, controls)
        self._run(names, (state, controls, table), (states, costs), backward=False)
        return states, costs

    def backward(
        self, names: str, state: Tensor, controls: Tensor, table: Tensor, *seeds: Tensor | None
    ) -> tuple[Tensor, ...]:
        """The gradients by the three inputs, from those of the states and of the costs."""
        outputs = torch.empty_like(state), torch.empty_like(controls), torch.empty_like(table)
        self._run(names, (state, controls, table), outputs + seeds, backward=True)
        return outputs

    def _check_values(self, names: str, state: np.ndarray, controls: np.ndarray, table: np.ndarray) -> None:
        check_values("controls", controls)
        check_values("state", state, "state")
        if (given := (names, table.tobytes())) != self._good_table:
            for name, column in zip(names.splitlines(), table.T, strict=True):
                check_values(f"params[{name!r}]", column, name.rpartition(".")[2])
            self._good_table = given

    def _run(
        self, names: str, inputs: tuple[Tensor, ...], others: tuple[Any, ...], *, backward: bool
    ) -> None:
        controls = inputs[1]
        size, steps, _ = controls.shape
        room, stream = 1 << (size - 1).bit_length(), current_stream(controls)
        # Working memory cannot be shared by two threads or two streams.
        key = (room, steps, controls.dtype, names, threading.get_ident(), stream, thread_count())
        with on_stream(stream):
            batch = self._batches.pop(key, None)
            if batch is None:
                sim, cost = self.in_precision(controls.dtype)
                start, pushes, values = (borrowed(tensor, self._device) for tensor in inputs)
                rows = np.arange(room)[:, None] * [1, 1, 1]
                batch = RebindableBatch(sim, start, pushes, values, names.splitlines(), rows, cost=cost)
                free_after(stream, batch)
                for stale in list(self._batches)[: 1 - _SHAPES_KEPT]:
                    self._batches.pop(stale, None)
            self._batches[key] = batch  # the most recently used is last
            batch.run_on(size, inputs + others, backward=backward)


def forward_outputs(state: Tensor, controls: Tensor) -> tuple[Tensor, Tensor]:
    size, bodies, numbers = state.shape
    return controls.new_empty(size, controls.shape[1] + 1, bodies, numbers), controls.new_empty(size)
