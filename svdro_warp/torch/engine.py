"""Runs rollouts on the memory of tensors, reusing each shape's recorded launches."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
import warp as wp
from torch import Tensor

from svdro_warp.physics import Simulator
from svdro_warp.physics.batch import FusedCost
from svdro_warp.physics.inputs import check_inputs
from svdro_warp.physics.rebinding import RebindableBatch
from svdro_warp.physics.threads import thread_count
from svdro_warp.torch.interop import DTYPES, borrowed, current_stream, free_after, on_torch_stream

_SHAPES_KEPT = 8


class Engine:
    """A simulator's scene in both precisions, with or without a cost."""

    def __init__(self, sim: Simulator, cost: Callable[[Simulator], FusedCost] | None = None) -> None:
        # It does not hold `sim`, so that it can be dropped with it.
        self._scene, self._device, self._variant, self._cost = sim.scene, sim.device, sim.variant, cost
        self._precisions: dict[torch.dtype, tuple[Simulator, FusedCost | None]] = {}
        self._batches: dict[tuple[Any, ...], RebindableBatch] = {}

    def __getstate__(self) -> dict[str, Any]:
        """The batches point into the tensors of earlier calls, so a copy records its own."""
        return vars(self) | {"_batches": {}}

    def in_precision(self, dtype: torch.dtype) -> tuple[Simulator, FusedCost | None]:
        if dtype not in self._precisions:
            variant = replace(self._variant, bits=torch.finfo(dtype).bits)
            sim = Simulator(self._scene, self._device, DTYPES[dtype], variant=variant)
            self._precisions[dtype] = sim, None if self._cost is None else self._cost(sim)
        return self._precisions[dtype]

    def forward(self, state: Tensor, controls: Tensor, params: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The states and the costs, which are zero without a cost."""
        self._check(state, controls, params)
        size, steps = controls.shape[:2]
        states, costs = controls.new_empty(size, steps + 1, *state.shape[-2:]), controls.new_empty(size)
        with on_torch_stream(controls.device):
            inputs = _batch_inputs(state, controls, params)
            self._batch(inputs, tuple(params)).forward_on(
                self._bound(inputs | {"states": states, "costs": costs})
            )
        return states, costs

    def backward(
        self, state: Tensor, controls: Tensor, params: dict[str, Tensor], seeds: dict[str, Tensor | None]
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Each rollout's gradients by start, controls and parameters, from those of `states` and `costs`."""
        size = len(controls)
        start = controls.new_empty(size, *state.shape[-2:])
        pushes, parameters = controls.new_empty(controls.shape), controls.new_empty(size, len(params))
        with on_torch_stream(controls.device):
            inputs = _batch_inputs(state, controls, params)
            outputs = {"start": start, "controls": pushes, "parameters": parameters}
            self._batch(inputs, tuple(params)).backward_on(self._bound(inputs), self._bound(seeds | outputs))
        return start, pushes, parameters

    def _bound(self, tensors: Mapping[str, Tensor | None]) -> dict[str, wp.array | None]:
        return {name: None if t is None else borrowed(t, self._device) for name, t in tensors.items()}

    def _check(self, state: Tensor, controls: Tensor, params: dict[str, Tensor]) -> None:
        device = self._device
        if str(controls.device) != str(device):
            raise ValueError(
                f"controls: expected a tensor on {device}, as the Simulator is; got {controls.device}."
            )
        arrays = {name: borrowed(value, device) for name, value in params.items()}
        dtype = DTYPES[controls.dtype]
        check_inputs(self._scene, borrowed(state, device), borrowed(controls, device), arrays, dtype, device)

    def _batch(self, inputs: dict[str, Tensor], names: tuple[str, ...]) -> RebindableBatch:
        controls = inputs["controls"]
        # Working memory cannot be shared by two threads or two streams.
        stream = current_stream(controls.device)
        key = (controls.shape, controls.dtype, names, threading.get_ident(), stream, thread_count())
        batch = self._batches.pop(key, None)
        if batch is None:
            sim, cost = self.in_precision(controls.dtype)
            arrays = [borrowed(tensor, self._device) for tensor in inputs.values()]
            rows = np.arange(len(controls))[:, None] * [1, 1, 1]
            batch = RebindableBatch(sim, arrays[0], arrays[1], arrays[2], names, rows, cost=cost)
            free_after(stream, batch)
        self._batches[key] = batch  # the most recently used is last
        for stale in list(self._batches)[:-_SHAPES_KEPT]:
            self._batches.pop(stale, None)
        return batch


def _batch_inputs(state: Tensor, controls: Tensor, params: dict[str, Tensor]) -> dict[str, Tensor]:
    """A row of each input for each rollout. Only the parameters are copied, into one table."""
    size = len(controls)
    columns = [value.expand(size) for value in params.values()]
    parameters = torch.stack(columns, dim=1) if columns else controls.new_empty(size, 0)
    return {"start": state.expand(size, -1, -1), "controls": controls, "parameters": parameters}
