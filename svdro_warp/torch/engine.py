"""Runs rollouts on the memory of tensors, reusing each shape's recorded launches."""

import threading
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor

from svdro_warp.physics import Simulator
from svdro_warp.physics.batch import FusedCost
from svdro_warp.physics.inputs import check_shapes, check_values, check_wrench_shape
from svdro_warp.physics.threads import thread_count
from svdro_warp.torch.interop import DTYPES, borrowed, current_stream, free_after, on_stream
from svdro_warp.torch.rebinding import RebindableBatch

_SHAPES_KEPT = 8

Inputs = tuple[Tensor, Tensor, Tensor, Tensor | None]  # state, controls, table and wrenches


class Engine:
    """A simulator's scene in both precisions, with or without a cost.

    Every tensor has a row for each rollout. The columns of `table` are the parameters in `names`, one a line.
    An input or output that is not used is None.
    """

    def __init__(self, sim: Simulator, cost: Callable[[Simulator], FusedCost] | None = None) -> None:
        # It does not hold `sim`, so that it can be dropped with it.
        self._scene, self._device, self._variant, self._cost = sim.scene, sim.device, sim.variant, cost
        self.surrogate: Engine | None = None  # whose gradients stand in for this one's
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

    def check_shapes(self, *shapes: Any) -> None:
        """The device, and the shapes of the state, the controls, the wrenches and each parameter."""
        if shapes == self._good_shapes:
            return
        device, state, controls, wrenches, params = shapes
        if str(device) != str(self._device):
            raise ValueError(
                f"controls: expected a tensor on {self._device}, as the Simulator is; got {device}."
            )
        check_shapes(self._scene, tuple(state), tuple(controls), {k: tuple(x) for k, x in params.items()})
        if wrenches is not None:
            check_wrench_shape(self._scene, tuple(controls), tuple(wrenches))
        if all(isinstance(size, int) for size in chain(state, controls, wrenches or (), *params.values())):
            self._good_shapes = shapes  # unless they are a compiler's symbols

    def outputs_for(self, contacts: bool, inputs: Inputs) -> tuple[Tensor | None, ...]:
        (size, bodies, numbers), steps, empty = inputs[0].shape, inputs[1].shape[1], inputs[1].new_empty
        return (
            empty(size, steps + 1, bodies, numbers),
            None if self._cost is None else empty(size),
            empty(size, steps, bodies, 6) if contacts else None,
        )

    def forward(self, names: str, contacts: bool, inputs: Inputs) -> tuple[Tensor | None, ...]:
        """The states, the costs and the contacts' wrenches."""
        if inputs[1].is_cpu:
            self._check_values(names, *inputs)
        outputs = self.outputs_for(contacts, inputs)
        self._run(names, contacts, inputs, outputs, backward=False)
        return outputs

    def backward(
        self, names: str, contacts: bool, inputs: Inputs, seeds: tuple[Tensor | None, ...]
    ) -> tuple[Tensor | None, ...]:
        """The gradients by the inputs, from those by the outputs."""
        gradients = like_each(inputs)
        (self.surrogate or self)._run(names, contacts, inputs, gradients + seeds, backward=True)
        return gradients

    def _check_values(
        self, names: str, state: Tensor, controls: Tensor, table: Tensor, wrenches: Tensor | None
    ) -> None:
        check_values("controls", controls.numpy())
        check_values("state", state.numpy(), "state")
        if wrenches is not None:
            check_values("wrenches", wrenches.numpy())
        if (given := (names, table.numpy().tobytes())) != self._good_table:
            for name, column in zip(names.splitlines(), table.numpy().T, strict=True):
                check_values(f"params[{name!r}]", column, name.rpartition(".")[2])
            self._good_table = given

    def _run(
        self, names: str, contacts: bool, inputs: Inputs, others: tuple[Any, ...], *, backward: bool
    ) -> None:
        controls, is_extended = inputs[1], contacts or inputs[3] is not None
        size, steps, _ = controls.shape
        room, stream = 1 << (size - 1).bit_length(), current_stream(controls)
        # Working memory cannot be shared by two threads or two streams.
        key = (room, steps, controls.dtype, names, is_extended, threading.get_ident(), stream, thread_count())
        with on_stream(stream):
            batch = self._batches.pop(key, None)
            if batch is None:
                sim, cost = self.in_precision(controls.dtype)
                start, pushes, values = (borrowed(tensor, self._device) for tensor in inputs[:3])
                rows = np.arange(room)[:, None] * [1, 1, 1]
                batch = RebindableBatch(
                    sim, start, pushes, values, names.splitlines(), rows, cost=cost, keep_contacts=is_extended
                )
                free_after(stream, batch)
                for stale in list(self._batches)[: 1 - _SHAPES_KEPT]:
                    self._batches.pop(stale, None)
            self._batches[key] = batch  # the most recently used is last
            batch.run_on(size, inputs + others, backward=backward)


def like_each(inputs: tuple[Tensor | None, ...]) -> tuple[Tensor | None, ...]:
    return tuple([None if tensor is None else torch.empty_like(tensor) for tensor in inputs])
