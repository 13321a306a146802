"""A batch of rollouts with its memory allocated and its launches recorded, to be run again and again."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import warp as wp

from svdro_warp.physics.layout import CONTACT, SEARCH_ROWS, UNDO
from svdro_warp.physics.tables import struct_array, struct_of
from svdro_warp.physics.threads import launch_together, loading_aside, thread_count
from svdro_warp.physics.variant import Variant, compiled, specialise
from svdro_warp.scene.model import STATE_SIZE

if TYPE_CHECKING:
    from svdro_warp.physics.simulator import Simulator

_ALIGNMENT = 64  # bytes: a row must not straddle cache lines
_STEPS_WORTH_A_THREAD = 60  # block steps; waking a thread takes about as long
_CUDA_MEMORY = 1 << 30  # bytes of working memory; beyond it, threads take several rollouts in turn


@dataclass(frozen=True)
class FusedCost:
    """Kernels from `rollout_kernels`, the argument of their cost, and the contact slots it borrows."""

    forward: Callable[..., None]
    gradient: Callable[..., None]
    argument: Any
    slots: int = 0


@cache
def no_cost(bits: int) -> FusedCost:
    forward, gradient = specialise("svdro_warp.physics.kernels.rollout", bits).plain_kernels()
    return FusedCost(forward, gradient, 0.0)


def _kernel(variant: Variant, cost: FusedCost, *, backward: bool) -> tuple[wp.Kernel, Variant]:
    variant = variant.for_kernel(backward=backward, with_cost=cost is not no_cost(variant.bits))
    return compiled(cost.gradient if backward else cost.forward, variant), variant


@contextmanager
def compiling(simulator: "Simulator", cost: FusedCost, *, gradient: bool) -> Iterator[None]:
    """Load the forward kernels with and without a cost, and perhaps its gradient, sharing out the cores."""
    wanted = [(cost, True)] * gradient + [(cost, False), (no_cost(simulator.variant.bits), False)]
    largest, *others = (_kernel(simulator.variant, fused, backward=way)[0].module for fused, way in wanted)
    with loading_aside(largest, simulator.device):
        yield
        wp.force_load(simulator.device, others, max_workers=0)


class _Launcher:
    """One kernel, the working memory that it needs, and a recorded launch for each thread."""

    def __init__(self, batch: "RolloutBatch", arguments: list[Any], *, backward: bool) -> None:
        sim, model = batch.simulator, arguments[0]
        kernel, variant = _kernel(sim.variant, batch.cost, backward=backward)
        device = sim.device
        candidates, bodies = model.candidates.shape[0], model.bodies.shape[0]
        knots = sim.tables.rows
        searches = knots + batch.controls.shape[1] * batch.controls.shape[2]
        contacts = searches + ((candidates if backward else 1) + batch.cost.slots) * SEARCH_ROWS
        undo = contacts + candidates * CONTACT.rows
        history = undo + backward * model.iterations * candidates * UNDO.rows
        rows = history + backward * (batch.steps + 1) * (bodies - 1) * STATE_SIZE

        blocks = -(-batch.size // variant.lanes)
        if device.is_cuda:
            workers = min(blocks, max(_CUDA_MEMORY // (rows * variant.bits // 4), 1))
        else:
            effort = blocks * batch.steps * (1 + 4 * backward)
            workers = max(min(thread_count(), blocks, effort // _STEPS_WORTH_A_THREAD), 1)
        columns = -(-workers * variant.lanes // variant.stride) * variant.stride
        self._values = self._zeros(rows * columns, sim)
        self._gradients = self._zeros(backward * rows * columns, sim)
        self._next_block = wp.zeros(1, dtype=int, device=device)

        def ledger(length: int, dtype: Any) -> wp.array:
            # Padded, so that two threads do not write to one cache line.
            shape = (workers, length + _ALIGNMENT // 4 * device.is_cpu)
            return wp.empty(shape, dtype=dtype, device=device)[:, : max(length, 1)]

        memory = struct_of(
            specialise("svdro_warp.physics.kernels.rollout", variant.bits).Memory,
            values=-(-self._values.ptr // _ALIGNMENT) * _ALIGNMENT,
            gradients=-(-self._gradients.ptr // _ALIGNMENT) * _ALIGNMENT,
            rows=rows,
            knots=knots,
            searches=searches,
            contacts=contacts,
            undo=undo,
            history=history,
            steps=batch.steps,
            span=batch.span,
            travel=ledger(bodies, wp.vec2),
            pair_alarm=ledger(model.pairs.shape[0] + 1, float),
            candidate_alarm=ledger(candidates + 1, float),
            touching=ledger(candidates + 1, wp.vec2i),
            next_block=self._next_block,
        )
        self.arguments = [*arguments, memory]  # a recorded launch does not keep its arrays alive
        dim, starts = (workers, [0]) if device.is_cuda else (1, range(workers))
        self._launches = [
            wp.launch(
                kernel, dim, [*self.arguments, start], device=device, record_cmd=True, record_tape=False
            )
            for start in starts
        ]

    @staticmethod
    def _zeros(length: int, sim: "Simulator") -> wp.array:
        if sim.device.is_cuda:
            return wp.zeros(length + _ALIGNMENT, dtype=sim.dtype, device=sim.device)
        # NumPy's zeros cost nothing until touched, and most contact slots never are.
        zeros = np.zeros(length + _ALIGNMENT, dtype=wp.dtype_to_numpy(sim.dtype))
        return wp.array(zeros, dtype=sim.dtype, device=sim.device, copy=False)

    def run(self) -> None:
        self._next_block.zero_()
        launch_together(self._launches)


class RolloutBatch:
    """Rollouts that read their inputs anew at every `forward`, with no checks and no allocation.

    Args:
        start: (S, bodies, 13).
        controls: (C, T, controls).
        parameters: (N, len(names)).
        rows: (B, 3) integers: each rollout's row of `start`, `controls` and `parameters`.
        keep_every: `states` holds every so many steps, from the first; 0 keeps none.
        span: makes the T controls the knots of a piecewise-linear spline over this many steps.
        steps: stops after this many.
        keep_forces: `forces` holds what the actuators applied in this many first steps.
        model: replaces the simulator's, for other actuators.
    """

    def __init__(
        self,
        simulator: "Simulator",
        start: wp.array,
        controls: wp.array,
        parameters: wp.array,
        names: Sequence[str],
        rows: np.ndarray,
        keep_every: int = 1,
        *,
        span: int | None = None,
        steps: int | None = None,
        keep_forces: int = 0,
        cost: FusedCost | None = None,
        model: Any = None,
    ) -> None:
        self.simulator, self.start, self.controls, self.parameters = simulator, start, controls, parameters
        self.size = len(rows)
        self.span = span or controls.shape[1]
        self.steps = steps or self.span
        self.cost = cost or no_cost(simulator.variant.bits)
        self.states = self._empty(self.steps // keep_every + 1 if keep_every else 0, *start.shape[1:])
        self.forces = self._empty(keep_forces, controls.shape[2])
        self.costs = wp.zeros(self.size if cost else 0, dtype=simulator.dtype, device=simulator.device)
        self._model = simulator.tables.model if model is None else model
        self._types = specialise("svdro_warp.physics.kernels.transfer", simulator.variant.bits)
        self._inputs = {
            "start": start,
            "controls": controls,
            "parameters": parameters,
            "rows": wp.array(np.asarray(rows, dtype=np.int32), dtype=wp.vec3i, device=simulator.device),
            "slots": struct_array(
                self._types.Slot, simulator.tables.parameter_slots(names), simulator.device
            ),
            "forces": self.forces,
            "costs": self.costs,
        }
        self._keep_every = keep_every
        self._backward: _Launcher | None = None
        self._seeds: tuple[wp.array | None, wp.array | None] = (None, None)

    def forward(self) -> None:
        """Fill `states`, `forces` and `costs`."""
        self._forward.run()

    def backward(self, state_gradient: wp.array | None = None, cost_gradient: wp.array | None = None) -> None:
        """Fill `costs` and each rollout's three gradients, from those of every state or of the costs.

        The rollouts are computed again from the inputs, so `forward` need not have run.
        """
        if (
            self._backward is None
            or state_gradient is not self._seeds[0]
            or cost_gradient is not self._seeds[1]
        ):
            self._seeds = (state_gradient, cost_gradient)
            gradients = struct_of(
                self._types.Gradients,
                states=state_gradient,
                costs=cost_gradient,
                start=self.start_gradient,
                controls=self.control_gradient,
                parameters=self.parameter_gradient,
            )
            arguments = [
                self._model,
                struct_of(self._types.Batch, **self._inputs),
                self.cost.argument,
                gradients,
            ]
            self._backward = _Launcher(self, arguments, backward=True)
        self._backward.run()

    @cached_property
    def start_gradient(self) -> wp.array:
        return self._empty(*self.start.shape[1:])

    @cached_property
    def control_gradient(self) -> wp.array:
        return self._empty(*self.controls.shape[1:])

    @cached_property
    def parameter_gradient(self) -> wp.array:
        return self._empty(self.parameters.shape[1])

    @cached_property
    def _forward(self) -> _Launcher:
        batch = struct_of(self._types.Batch, states=self.states, keep_every=self._keep_every, **self._inputs)
        return _Launcher(self, [self._model, batch, self.cost.argument], backward=False)

    def _empty(self, *shape: int) -> wp.array:
        return wp.empty((self.size, *shape), dtype=self.simulator.dtype, device=self.simulator.device)
