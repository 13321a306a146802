"""A rollout as a torch operator."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from svdro_warp.control.costs import CostModel
from svdro_warp.physics import Simulator
from svdro_warp.physics.batch import FusedCost
from svdro_warp.physics.copying import Copyable
from svdro_warp.scene.format.sections import Goal
from svdro_warp.torch.engine import Engine
from svdro_warp.torch.interop import DTYPES, handle_of, owner_of

Params = Mapping[str, Any] | None

_engines: WeakKeyDictionary[Simulator, Engine] = WeakKeyDictionary()


def rollout(sim: Simulator, state: Any, controls: Tensor, params: Params = None) -> Tensor:
    """Simulate a batch; returns (B, T + 1, bodies, 13) states, differentiable in every tensor given.

    It computes in the dtype of `controls`, float32 or float64, whatever the simulator's is.

    Args:
        state: (bodies, 13), or (B, bodies, 13); a tensor or a NumPy array.
        controls: (B, T, controls), in N and N m, or in m/s for a driven body; each is clamped to its limit.
        params: values by parameter name, each a scalar or (B,).
    """
    _check_simulator(sim)
    return _simulate(_engine_handle(sim), state, controls, params)[0]


class SceneCost(Copyable):
    """The cost that the controller minimises, for `goal` or else the task's first.

    Without `terminal`, it is the running cost alone, which adds up over the segments of a trajectory.
    """

    def __init__(self, sim: Simulator, *, goal: Goal | None = None, terminal: bool = True) -> None:
        def fuse(simulator: Simulator) -> FusedCost:
            model = CostModel(simulator, terminal=terminal)
            if goal is not None:
                model.set_goal(goal)
            return model.fused

        _check_simulator(sim)
        self._engine = Engine(sim, fuse)
        self._engine.in_precision(torch.float32)  # refuses a bad cost or goal now

    def __call__(self, state: Any, controls: Tensor, params: Params = None) -> tuple[Tensor, Tensor]:
        """As `rollout`, but returns the states and each rollout's cost, (B,). Both are differentiable."""
        return _simulate(handle_of(self._engine), state, controls, params)


def _check_simulator(sim: Any) -> None:
    if not isinstance(sim, Simulator):
        raise TypeError(f"sim: expected a Simulator; got {type(sim).__name__}.")


@torch.compiler.assume_constant_result
def _engine_handle(sim: Simulator) -> int:
    if sim not in _engines:
        _engines[sim] = Engine(sim)
    return handle_of(_engines[sim])


def _like_controls(label: str, value: Any, controls: Tensor) -> Tensor:
    if not isinstance(value, Tensor):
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
    if value.ndim > 3:
        raise ValueError(f"{label}: expected at most 3 dimensions; got shape {tuple(value.shape)}.")
    return value


def _simulate(handle: int, state: Any, controls: Tensor, params: Params) -> tuple[Tensor, Tensor]:
    """Checks what is peculiar to tensors. Shapes, names and values are checked inside the operator."""
    if not isinstance(controls, Tensor) or controls.dtype not in DTYPES:
        got = controls.dtype if isinstance(controls, Tensor) else type(controls).__name__
        raise TypeError(f"controls: expected a tensor of torch.float32 or torch.float64; got {got}.")
    if controls.ndim != 3:
        raise ValueError(f"controls: expected shape (B, T, controls); got {tuple(controls.shape)}.")
    params = {} if params is None else params
    if not isinstance(params, Mapping):
        raise TypeError(f"params: expected a mapping from names to values; got {type(params).__name__}.")
    values = [_like_controls(f"params[{name!r}]", value, controls) for name, value in params.items()]
    names = "\n".join([str(name) for name in params])  # an operator cannot take a list of strings
    return _rollout(handle, names, _like_controls("state", state, controls), controls, values)


def _by_name(names: str, values: list[Tensor]) -> dict[str, Tensor]:
    return dict(zip(names.split("\n"), values, strict=False))


@torch.library.custom_op("svdro_warp::rollout", mutates_args=())
def _rollout(
    handle: int, names: str, state: Tensor, controls: Tensor, values: list[Tensor]
) -> tuple[Tensor, Tensor]:
    return owner_of(handle).forward(state, controls, _by_name(names, values))


@torch.library.custom_op("svdro_warp::rollout_gradients", mutates_args=())
def _gradients(
    handle: int,
    names: str,
    state: Tensor,
    controls: Tensor,
    values: list[Tensor],
    by_states: Tensor | None,
    by_costs: Tensor | None,
) -> tuple[Tensor, Tensor, Tensor]:
    seeds = {"states": by_states, "costs": by_costs}
    return owner_of(handle).backward(state, controls, _by_name(names, values), seeds)


@_rollout.register_fake
def _rollout_shapes(handle: int, names: str, state: Tensor, controls: Tensor, values: list[Tensor]) -> Any:
    size, steps, _ = controls.shape
    return controls.new_empty(size, steps + 1, *state.shape[-2:]), controls.new_empty(size)


@_gradients.register_fake
def _gradient_shapes(
    handle: int, names: str, state: Tensor, controls: Tensor, values: list[Tensor], *seeds: Any
) -> Any:
    size, empty = controls.shape[0], controls.new_empty
    return empty(size, *state.shape[-2:]), empty(controls.shape), empty(size, len(values))


def _save_inputs(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    """The backward pass rolls out again, so it needs the inputs alone."""
    ctx.handle, ctx.names, state, controls, values = inputs
    ctx.engine = owner_of(ctx.handle)  # the graph may outlive the simulator
    ctx.save_for_backward(state, controls, *values)
    ctx.set_materialize_grads(False)


def _differentiate(ctx: Any, by_states: Tensor | None, by_costs: Tensor | None) -> tuple[Any, ...]:
    state, controls, *values = ctx.saved_tensors
    start, pushes, table = _gradients(ctx.handle, ctx.names, state, controls, values, by_states, by_costs)
    columns = [table[:, k].sum_to_size(value.shape) for k, value in enumerate(values)]
    return None, None, start.sum_to_size(state.shape), pushes, columns


_rollout.register_autograd(_differentiate, setup_context=_save_inputs)
