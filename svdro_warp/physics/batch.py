"""A batch of rollouts with its memory allocated and its launches recorded, to be run again and again."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from operator import is_not
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.physics.device_scene import DeviceScene
from svdro_warp.physics.launcher import Launcher, Workload
from svdro_warp.physics.origins import generates_kernels
from svdro_warp.physics.regrouping import alike_together, from_step, leg_length
from svdro_warp.physics.structs import struct_array, struct_of
from svdro_warp.physics.threads import load_module, loading_aside
from svdro_warp.physics.variant import Variant, compiled, specialise

_TERMS = "svdro_warp.physics.kernels.terms"


@dataclass(frozen=True)
class FusedCost:
    """Kernels from `rollout_kernels`, the argument of their cost, and the contact slots it uses."""

    forward: Callable[..., None]
    gradient: Callable[..., None]
    argument: Any
    slots: int = 0


@generates_kernels
def cost_kernels(bits: int, custom: tuple[wp.Function, ...]) -> tuple[Any, Any]:
    return specialise(_TERMS, bits).cost_kernels(custom)


@generates_kernels
def no_cost(bits: int) -> FusedCost:
    """An empty table of terms, so that a plant, a filter and a planner compile one forward kernel."""
    terms = specialise(_TERMS, bits)
    never = np.iinfo(np.int32).max
    return FusedCost(
        cost_kernels(bits, ())[0], terms.gradient_without_cost(), struct_of(terms.Cost, every=never)
    )


def _kernel(variant: Variant, cost: FusedCost, *, backward: bool) -> tuple[wp.Kernel, Variant]:
    variant = variant.for_kernel(backward=backward, with_cost=cost is not no_cost(variant.bits))
    return compiled(cost.gradient if backward else cost.forward, variant), variant


@contextmanager
def compiling(simulator: DeviceScene, cost: FusedCost, *, gradient: bool) -> Iterator[None]:
    """Load the forward kernels with and without a cost, and perhaps its gradient, sharing out the cores."""
    wanted = [(cost, True)] * gradient + [(cost, False), (no_cost(simulator.variant.bits), False)]
    modules = (_kernel(simulator.variant, fused, backward=way)[0].module for fused, way in wanted)
    largest, *others = dict.fromkeys(modules)
    with loading_aside(largest, simulator.device):
        yield
        for module in others:
            load_module(module, simulator.device)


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
        wrenches: (C, steps, bodies, 6), from outside.
        keep_contacts: `contacts` holds the contacts' wrench on each body in each step.
        model: replaces the simulator's, for other actuators.
    """

    def __init__(
        self,
        simulator: DeviceScene,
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
        wrenches: wp.array | None = None,
        keep_contacts: bool = False,
        cost: FusedCost | None = None,
        model: Any = None,
    ) -> None:
        self.simulator, self.start, self.controls, self.parameters = simulator, start, controls, parameters
        for label, array in {"start": start, "controls": controls, "parameters": parameters}.items():
            if array.device != simulator.device:  # a kernel would read it all the same, and crash
                raise ValueError(f"{label}: expected an array on {simulator.device}; got {array.device}.")
        self.size = len(rows)
        self.wrenches, self._variant = wrenches, simulator.variant_for(names)
        if wrenches is not None or keep_contacts:
            self._variant = replace(self._variant, extended=True)
        self.span = span or controls.shape[1]
        self.steps = steps or self.span
        self.cost = cost or no_cost(simulator.variant.bits)
        self.states = self._empty(self.steps // keep_every + 1 if keep_every else 0, *start.shape[1:])
        self.forces = self._empty(keep_forces, controls.shape[2])
        self.contacts = self._empty(self.steps, start.shape[1], 6) if keep_contacts else None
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
            "steps": self.steps,
            "span": self.span,
            "wrenches": wrenches,
            "forces": self.forces,
            "costs": self.costs,
        }
        self._keep_every = keep_every
        self._pace = 0.0  # s for each step of a rollout, in the last `forward_on`
        self._backward: Launcher | None = None
        self._seeds: tuple[wp.array | None, ...] = ()

    def forward(self) -> None:
        """Fill `states`, `forces`, `contacts` and `costs`."""
        self._forward.run()

    def forward_on(self, start: wp.array, parameters: wp.array, **by_step: wp.array) -> None:
        """`forward` on other arrays, with a row for each rollout and a control for each step. It keeps none.

        A slow batch is run in legs, and regrouped before each. That changes no result.
        """
        batch, device = self._forward.arguments[1], self.simulator.device
        lanes = self._variant.for_kernel(backward=False, with_cost=False).lanes
        leg = leg_length(self.steps, self._pace) if device.is_cpu and self.size > lanes > 1 else self.steps
        batch.keep_every, batch.parameters, started = 1, parameters, time.thread_time()
        for first in range(0, self.steps, leg):
            batch.steps = batch.span = steps = min(leg, self.steps - first)
            batch.start = from_step(by_step["states"], first) if first else start
            for name, array in by_step.items():
                setattr(batch, name, array if leg == self.steps else from_step(array, first, steps))
            if leg < self.steps:
                order = alike_together(batch.start.numpy(), lanes)
                batch.order = wp.array(order, dtype=int, device=device, copy=False)
            self._forward.run()
        self._pace = (time.thread_time() - started) / (self.size * self.steps)
        for name in ("start", "parameters", "order", *by_step):
            setattr(batch, name, None)

    def backward(
        self,
        state_gradient: wp.array | None = None,
        cost_gradient: wp.array | None = None,
        contact_gradient: wp.array | None = None,
    ) -> None:
        """Fill `costs` and the gradients of each rollout's inputs, from those of its outputs.

        The rollouts are computed again from the inputs, so `forward` need not have run.
        """
        seeds = (state_gradient, cost_gradient, contact_gradient)
        if self._backward is None or any(map(is_not, seeds, self._seeds)):
            self._seeds = seeds
            gradients = struct_of(
                self._types.Gradients,
                states=state_gradient,
                costs=cost_gradient,
                contacts=contact_gradient,
                start=self.start_gradient,
                controls=self.control_gradient,
                parameters=self.parameter_gradient,
                wrenches=self.wrench_gradient,
            )
            arguments = [
                self._model,
                struct_of(self._types.Batch, **self._inputs),
                self.cost.argument,
                gradients,
            ]
            self._backward = self._launcher(arguments, backward=True)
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
    def wrench_gradient(self) -> wp.array | None:
        return None if self.wrenches is None else self._empty(*self.wrenches.shape[1:])

    @cached_property
    def _forward(self) -> Launcher:
        outputs = {"states": self.states, "contacts": self.contacts, "keep_every": self._keep_every}
        batch = struct_of(self._types.Batch, **outputs, **self._inputs)
        return self._launcher([self._model, batch, self.cost.argument], backward=False)

    def _launcher(self, arguments: list[Any], *, backward: bool) -> Launcher:
        kernel, variant = _kernel(self._variant, self.cost, backward=backward)
        load_module(kernel.module, self.simulator.device)
        knot_rows = self.controls.shape[1] * self.controls.shape[2]
        load = Workload(self.size, self.steps, knot_rows, self.cost.slots, backward)
        return Launcher(self.simulator, kernel, variant, arguments, load)

    def _empty(self, *shape: int) -> wp.array:
        return wp.empty((self.size, *shape), dtype=self.simulator.dtype, device=self.simulator.device)
