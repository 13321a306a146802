"""Checks what a caller hands to a rollout, and brings it to the simulator's device."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.scene.model import (
    CONTACT_PARAMETERS,
    JOINT_PARAMETERS,
    POSITIVE_PARAMETERS,
    STATE_SIZE,
    Scene,
)

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Inputs:
    """A rollout's arguments as Warp arrays, which share memory with Warp arguments."""

    state: wp.array  # (bodies, 13), (1, bodies, 13) or (B, bodies, 13)
    controls: wp.array  # (B, T, controls)
    parameters: dict[str, wp.array]  # each (1,) or (B,)
    wrenches: wp.array | None = None  # (B, T, bodies, 6)

    @property
    def arrays(self) -> list[wp.array]:
        outside = [] if self.wrenches is None else [self.wrenches]
        return [self.state, self.controls, *self.parameters.values(), *outside]


def _rounded(numbers: Any, dtype: type) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.atleast_1d(numbers).astype(wp.dtype_to_numpy(dtype), order="C")


def _as_array(label: str, value: Any, dtype: type, device: wp.Device) -> wp.array:
    if isinstance(value, wp.array):
        if value.dtype is not dtype:
            raise TypeError(
                f"{label}: expected dtype {dtype.__name__}, as the Simulator has; got {value.dtype.__name__}."
            )
        if value.device != device:
            raise ValueError(
                f"{label}: expected an array on {device}, as the Simulator is; got {value.device}."
            )
        return value
    if hasattr(value, "requires_grad"):
        raise TypeError(
            f"{label}: expected a NumPy or Warp array. For tensors, use svdro_warp.torch.rollout."
        )
    numbers = np.atleast_1d(value)
    if numbers.dtype.kind not in "fiu":
        raise TypeError(f"{label}: expected real numbers; got {numbers.dtype}.")
    if numbers.ndim > 4:
        raise ValueError(f"{label}: expected at most 4 dimensions; got shape {numbers.shape}.")
    return wp.array(_rounded(numbers, dtype), dtype=dtype, device=device, copy=not device.is_cpu)


def _check_values(label: str, given: Any, array: wp.array, kind: str = "") -> None:
    """Whatever was given in the host's memory is checked. Reading a GPU's back would stall its stream."""
    if array.device.is_cpu:
        check_values(label, array.numpy(), kind)
    elif not isinstance(given, wp.array):
        check_values(label, _rounded(given, array.dtype), kind)


def check_values(label: str, values: np.ndarray, kind: str = "") -> None:
    """`kind` is "state", or the last part of a parameter's name."""
    if np.count_nonzero(np.isfinite(values)) < values.size:
        index = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        raise ValueError(f"{label}: expected finite numbers; got {values[index]} at index {index}.")
    # The w of each quaternion alone is far quicker to test, and nearly always decides.
    is_doubtful = kind == "state" and np.count_nonzero(np.abs(values[..., 6]) < 1e-6)
    if is_doubtful and (np.abs(values[..., 3:7]).max(axis=-1) < 1e-6).any():
        raise ValueError(f"{label}: expected a unit quaternion (x, y, z, w) in columns 3 to 6; got zeros.")
    if kind in POSITIVE_PARAMETERS and values.min() <= 0:
        raise ValueError(f"{label}: expected values above zero; got {values.min():g}.")
    if kind in (*CONTACT_PARAMETERS, *JOINT_PARAMETERS) and values.min() < 0:
        raise ValueError(f"{label}: expected values of zero or more; got {values.min():g}.")


def _check_names(scene: Scene, params: Mapping[str, Any]) -> None:
    valid = list(scene.parameters) if params else []
    for name in params:
        if name not in valid:
            hint = "".join(f" Did you mean {match!r}?" for match in get_close_matches(str(name), valid, 1))
            raise ValueError(
                f"params: unknown parameter {name!r}.{hint} Expected one of: {', '.join(valid)}."
            )


def check_shapes(scene: Scene, state: Shape, controls: Shape, params: Mapping[str, Shape]) -> None:
    _check_names(scene, params)
    count = len(scene.control_names)
    if len(controls) != 3 or controls[2] != count or 0 in controls[:2]:
        raise ValueError(
            f"controls: expected shape (B, T, {count}), with B and T at least 1, for {scene.control_names};"
            f" got {controls}."
        )
    size, one = controls[0], (len(scene.bodies), STATE_SIZE)
    if state not in (one, (1, *one), (size, *one)):
        raise ValueError(
            f"state: expected shape {one} or {(size, *one)}, for {scene.body_names}; got {state}."
        )
    for name, shape in params.items():
        if shape not in ((), (1,), (size,)):
            raise ValueError(f"params[{name!r}]: expected a scalar or shape ({size},); got {shape}.")


def check_wrench_shape(scene: Scene, controls: Shape, wrenches: Shape) -> None:
    if wrenches != (expected := (*controls[:2], len(scene.bodies), 6)):
        raise ValueError(
            f"wrenches: expected shape {expected}, a force and a torque in each step on each of"
            f" {scene.body_names}; got {wrenches}."
        )


def check_inputs(
    scene: Scene,
    state: Any,
    controls: Any,
    params: Mapping[str, Any],
    dtype: type,
    device: wp.Device,
    wrenches: Any = None,
) -> Inputs:
    """Raise a TypeError or ValueError that says what was expected, or return the inputs."""
    if not isinstance(params, Mapping):
        raise TypeError(
            f"params: expected a mapping from parameter names to values; got {type(params).__name__}."
        )
    pushes, start = _as_array("controls", controls, dtype, device), _as_array("state", state, dtype, device)
    arrays = {name: _as_array(f"params[{name!r}]", value, dtype, device) for name, value in params.items()}
    check_shapes(scene, start.shape, pushes.shape, {name: array.shape for name, array in arrays.items()})
    _check_values("controls", controls, pushes)
    _check_values("state", state, start, "state")
    for name, array in arrays.items():
        _check_values(f"params[{name!r}]", params[name], array, name.rpartition(".")[2])
    if wrenches is None:
        return Inputs(start, pushes, arrays)
    outside = _as_array("wrenches", wrenches, dtype, device)
    check_wrench_shape(scene, pushes.shape, outside.shape)
    _check_values("wrenches", wrenches, outside)
    return Inputs(start, pushes, arrays, outside)
