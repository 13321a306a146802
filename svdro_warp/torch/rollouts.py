"""A rollout as a torch operator."""

from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from svdro_warp.control.costs import CostModel
from svdro_warp.physics import Simulator
from svdro_warp.physics.batch import FusedCost
from svdro_warp.physics.copying import Copyable
from svdro_warp.scene.format.sections import Goal
from svdro_warp.torch.engine import Engine, like_each
from svdro_warp.torch.interop import (
    DTYPES,
    ReverseOnly,
    are_plain,
    define_operator,
    fixed_for_each_object,
    handle_of,
    owner_of,
)

Params = Mapping[str, Any] | None

_engines: WeakKeyDictionary[Simulator, Engine] = WeakKeyDictionary()


def rollout(
    sim: Simulator,
    state: Any,
    controls: Tensor,
    params: Params = None,
    *,
    wrenches: Any = None,
    contacts: bool = False,
) -> Any:
    """Simulate a batch; returns (B, T + 1, bodies, 13) states, differentiable in every tensor given.

    It computes in the dtype of `controls`, float32 or float64, whatever the simulator's is.

    Args:
        state: (bodies, 13), or (B, bodies, 13); a tensor or a NumPy array.
        controls: (B, T, controls), in N and N m, or in m/s for a driven body; each is clamped to its limit.
        params: values by parameter name, each a scalar or (B,).
        wrenches: (B, T, bodies, 6): an outside force at each centre of mass, and a torque, in world axes.
        contacts: also return the net wrench of each body's contacts in each step, in that same form.
    """
    _check_simulator(sim)
    states, _, felt = simulate(_engine_handle(sim), state, controls, params, wrenches, contacts)
    return (states, felt) if contacts else states


class SceneCost(Copyable):
    """The cost that the controller minimises, for `goal` or else the task's first.

    Without `terminal`, it is the running cost alone, which adds up over the segments of a trajectory.
    """

    def __init__(self, sim: Simulator, *, goal: Goal | None = None, terminal: bool = True) -> None:
        _check_simulator(sim)
        self._engine = cost_engine(sim, () if goal is None else (goal,), terminal=terminal)

    def __call__(
        self,
        state: Any,
        controls: Tensor,
        params: Params = None,
        *,
        wrenches: Any = None,
        contacts: bool = False,
    ) -> tuple[Tensor, ...]:
        """As `rollout`, with each rollout's cost, (B,), after the states. All are differentiable."""
        return simulate(handle_of(self._engine), state, controls, params, wrenches, contacts)[: 2 + contacts]


def cost_engine(sim: Simulator, goals: Sequence[Goal], *, terminal: bool) -> Engine:
    def fuse(simulator: Simulator) -> FusedCost:
        model = CostModel(simulator, terminal=terminal)
        if goals:
            model.set_goal(*goals)
        return model.fused

    engine = Engine(sim, fuse)
    engine.in_precision(torch.float32)  # refuses a bad cost or goal now
    return engine


def _check_simulator(sim: Any) -> None:
    if not isinstance(sim, Simulator):
        raise TypeError(f"sim: expected a Simulator; got {type(sim).__name__}.")


@fixed_for_each_object
def _engine_handle(sim: Simulator) -> int:
    return handle_of(_engines.get(sim) or _engines.setdefault(sim, Engine(sim)))


def _like_controls(label: str, value: Any, controls: Tensor) -> Tensor:
    if not isinstance(value, Tensor):
        value = value.item() if isinstance(value, np.generic) else value
        try:
            value = torch.asarray(value, dtype=controls.dtype, device=controls.device, copy=True)
        except (TypeError, ValueError, RuntimeError):
            raise TypeError(
                f"{label}: expected a tensor or real numbers; got {type(value).__name__}."
            ) from None
    if value.dtype != controls.dtype:
        raise TypeError(f"{label}: expected dtype {controls.dtype}, as controls has; got {value.dtype}.")
    if value.device != controls.device:
        raise ValueError(
            f"{label}: expected a tensor on {controls.device}, as controls is; got {value.device}."
        )
    return value


def simulate(handle: int, state: Any, controls: Tensor, params: Params, wrenches: Any, contacts: bool) -> Any:
    """A differentiable `Engine.forward`, for inputs as a caller gives them."""
    if not isinstance(controls, Tensor) or controls.dtype not in DTYPES:
        got = controls.dtype if isinstance(controls, Tensor) else type(controls).__name__
        raise TypeError(f"controls: expected a tensor of torch.float32 or torch.float64; got {got}.")
    if controls.ndim != 3:
        raise ValueError(f"controls: expected shape (B, T, controls); got {tuple(controls.shape)}.")
    params = {} if params is None else params
    if not isinstance(params, Mapping):
        raise TypeError(f"params: expected a mapping from names to values; got {type(params).__name__}.")
    values = {name: _like_controls(f"params[{name!r}]", value, controls) for name, value in params.items()}
    wrenches = None if wrenches is None else _like_controls("wrenches", wrenches, controls)
    return _broadcast_and_roll(
        handle, contacts, _like_controls("state", state, controls), controls, values, wrenches
    )


@torch.compiler.allow_in_graph  # Dynamo cannot enter a Function that has a `jvp`
def _broadcast_and_roll(
    handle: int, contacts: bool, state: Tensor, controls: Tensor, params: dict[str, Tensor], wrenches: Any
) -> Any:
    shapes, outside = {name: value.shape for name, value in params.items()}, getattr(wrenches, "shape", None)
    owner_of(handle).check_shapes(controls.device, state.shape, controls.shape, outside, shapes)
    rows = controls.shape[:1]
    columns = [value if shapes[name] == rows else value.expand(rows) for name, value in params.items()]
    table = torch.stack(columns, dim=1) if columns else controls.new_empty(*rows, 0)
    state = state if state.shape[:-2] == rows else state.expand(*rows, -1, -1)
    function = _TransformedRollout if torch._C._are_functorch_transforms_active() else _Rollout
    return function.apply((handle, "\n".join(params), contacts), state, controls, table, wrenches)


def _filled(outputs: tuple[Any, ...]) -> tuple[Tensor, ...]:
    """An operator cannot return None."""
    return tuple(outputs[0].new_empty(outputs[0].shape[0], 0) if x is None else x for x in outputs)


_INPUTS = (
    "int handle, str names, bool contacts, Tensor state, Tensor controls, Tensor table, Tensor? wrenches"
)
_rollout = define_operator(
    f"rollout({_INPUTS}) -> (Tensor, Tensor, Tensor)",
    lambda handle, names, contacts, *inputs: _filled(owner_of(handle).forward(names, contacts, inputs)),
    lambda handle, names, contacts, *inputs: _filled(owner_of(handle).outputs_for(contacts, inputs)),
)
_gradients = define_operator(
    f"rollout_gradients({_INPUTS}, Tensor? by_states, Tensor? by_costs, Tensor? by_contacts)"
    " -> (Tensor, Tensor, Tensor, Tensor)",
    lambda handle, names, contacts, *x: _filled(owner_of(handle).backward(names, contacts, x[:4], x[4:])),
    lambda handle, names, contacts, *x: _filled(like_each(x[:4])),
)


def _save_inputs(ctx: Any, inputs: tuple[Any, ...], output: Any = None) -> None:
    """The backward pass rolls out again, so it needs the inputs alone."""
    ctx.call = inputs[0]
    ctx.engine = owner_of(ctx.call[0])  # the graph may outlive the simulator
    ctx.save_for_backward(*inputs[1:])
    ctx.set_materialize_grads(False)


class _Rollout(ReverseOnly):
    """The first input is the operators' first three. On plain tensors, it is quicker to do without them."""

    @staticmethod
    def forward(ctx: Any, *inputs: Any) -> Any:
        _save_inputs(ctx, inputs)
        if are_plain(inputs[1:]):
            return ctx.engine.forward(*ctx.call[1:], inputs[1:])
        return _rollout(*ctx.call, *inputs[1:])

    @staticmethod
    def backward(ctx: Any, *seeds: Tensor | None) -> Any:
        inputs = ctx.saved_tensors
        has_tangent = any(seed is not None and unpack_dual(seed).tangent is not None for seed in seeds)
        if not (has_tangent or torch.is_grad_enabled()) and are_plain(inputs + seeds):
            return None, *ctx.engine.backward(*ctx.call[1:], inputs, seeds)
        run = _Gradients.apply if has_tangent or torch.is_grad_enabled() else _gradients
        *gradients, by_wrenches = run(*ctx.call, *inputs, *seeds)
        return None, *gradients, None if inputs[3] is None else by_wrenches


class _TransformedRollout(_Rollout):
    """`torch.func` needs a separate `setup_context`, which slows every call."""

    setup_context = staticmethod(_save_inputs)

    @staticmethod
    def forward(call: tuple[Any, ...], *inputs: Any) -> Any:
        return _rollout(*call, *inputs)


class _Gradients(ReverseOnly):
    """Refuses to be differentiated. Where nothing could try to, the bare operator is quicker."""

    @staticmethod
    def forward(*inputs: Any) -> Any:
        return _gradients(*inputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        """There is nothing to save."""

    @staticmethod
    def backward(ctx: Any, *seeds: Tensor | None) -> Any:
        raise NotImplementedError("A rollout has no second derivative, and so no forward mode built on one.")
