"""`copy.deepcopy` and `pickle` for objects that hold Warp's arrays, structs, kernels and launches.

Such an object is pickled whole, by a pickler that knows those. It needs no knowledge of the object's parts,
so a belief or an optimizer of the user's own is copied with the rest.
"""

import ctypes
import io
import pickle
import sys
import threading
from collections.abc import Callable
from functools import lru_cache
from importlib import import_module
from operator import attrgetter
from types import FunctionType, ModuleType
from typing import Any, Self, SupportsIndex

import cloudpickle
import numpy as np
import warp as wp

from svdro_warp.physics.origins import origin_of
from svdro_warp.physics.snapshot import Block, Restored, Snapshot
from svdro_warp.physics.startup import start_warp_quietly
from svdro_warp.physics.variant import specialise
from svdro_warp.scene.model import Scene

_Cached = type(lru_cache(print))
_LOCKS: dict[type, Callable[[], Any]] = {type(make()): make for make in (threading.Lock, threading.RLock)}
_IMMUTABLE = (Scene, wp.Kernel, wp.Function, ModuleType, type)


class Copyable:
    """A base class. A deep copy, or a pickle once loaded, carries on exactly as the original does."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return _load, _dump(self, None)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        shared: list[Any] = []
        return _load(*_dump(self, shared), shared)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def _dump(root: Copyable, shared: list[Any] | None) -> tuple[bytes, list[Block]]:
    start_warp_quietly()
    stream = io.BytesIO()
    pickler = _Pickler(stream, shared)
    pickler.dump(root)
    return stream.getvalue(), pickler.memory.blocks()


def _load(pickled: bytes, blocks: list[Block], shared: list[Any] | None = None) -> Any:
    start_warp_quietly()
    memory = Restored(blocks)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> Any:
            return shared[index] if shared and index >= 0 else memory

    return Unpickler(io.BytesIO(pickled)).load()


class _Pickler(cloudpickle.Pickler):
    """Within one process, what cannot change is put in `shared` and is not pickled."""

    def __init__(self, stream: io.BytesIO, shared: list[Any] | None) -> None:
        super().__init__(stream)
        self.memory, self._shared = Snapshot(), shared

    def persistent_id(self, thing: Any) -> int | None:
        if thing is self.memory:
            return -1
        if self._shared is not None and (
            isinstance(thing, _IMMUTABLE) or wp.types.type_is_struct(thing) or origin_of(thing)
        ):
            self._shared.append(thing)
            return len(self._shared) - 1
        return None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, Copyable):
            return object.__reduce_ex__(thing, pickle.DEFAULT_PROTOCOL)
        if type(thing) is np.ndarray and thing.size and not thing.dtype.hasobject:
            return self._numpy_array(thing)
        if isinstance(thing, wp.array):
            return self._warp_array(thing)
        if wp.types.is_struct(thing):
            fields = {name: getattr(thing, name) for name in thing._cls.vars}
            return _struct, (self.memory, thing._cls, fields)
        return origin_of(thing) or _by_name(thing) or _made_anew(thing) or super().reducer_override(thing)

    def _numpy_array(self, array: np.ndarray) -> tuple[Any, ...]:
        self.memory.include(array, "cpu", array.ctypes.data, array.strides, array.itemsize)
        layout = {"shape": array.shape, "strides": array.strides, "dtype": array.dtype}
        return Restored.numpy_array, (self.memory, array.ctypes.data, layout, array.flags.writeable)

    def _warp_array(self, array: wp.array) -> tuple[Any, ...]:
        device = str(array.device)
        if not array.size:
            return _empty_array, (array.shape, array.dtype, device)
        self.memory.include(array, device, array.ptr, array.strides, wp.types.type_size_in_bytes(array.dtype))
        layout = {"shape": array.shape, "strides": array.strides, "dtype": array.dtype, "grad": array.grad}
        return Restored.warp_array, (self.memory, device, array.ptr, layout)


def _by_name(thing: Any) -> tuple[Any, ...] | None:
    """Kernels, functions and structs of Warp's, and all that is in a module built for one precision."""
    if isinstance(thing, ModuleType):
        name, _, bits = thing.__name__.rpartition("_f")
        return (specialise, (name, int(bits))) if "BITS" in vars(thing) and bits.isdecimal() else None
    is_struct = wp.types.type_is_struct(thing)
    is_warps = is_struct or isinstance(thing, wp.Kernel | wp.Function)
    if not is_warps and not isinstance(thing, FunctionType | type):
        return None
    source = (thing.cls if is_struct else thing.func) if is_warps else thing
    home = sys.modules.get(source.__module__)
    specialised = home is not None and _by_name(home) is not None
    if home is not None and (is_warps or specialised):
        for name, value in vars(home).items():
            if value is thing:
                return (getattr, (home, name)) if specialised else (_imported, (home.__name__, name))
    if is_warps:
        raise pickle.PicklingError(
            f"Warp's '{thing.key}' cannot be pickled. Define it at the top level of a module."
        )
    return None


def _made_anew(thing: Any) -> tuple[Any, ...] | None:
    if isinstance(thing, wp.Device):
        return wp.get_device, (str(thing),)
    if isinstance(thing, wp.Launch) and thing.fwd_args is not None and not thing.adjoint:
        return _launch, (thing.kernel, tuple(thing.bounds.shape), thing.fwd_args, thing.device)
    if isinstance(thing, _Cached) and hasattr(thing.__wrapped__, "__self__"):  # an object's own launches
        return _cached, (thing.__wrapped__, thing.cache_parameters())
    if isinstance(thing, ctypes.Array) and hasattr(thing, "_wp_scalar_type_"):
        return _composite, (type(thing), bytes(thing))
    if isinstance(thing, type) and hasattr(thing, "_wp_scalar_type_") and "<locals>" in thing.__qualname__:
        return _composite_type, attrgetter("_wp_generic_type_str_", "_shape_", "_wp_scalar_type_")(thing)
    return (_LOCKS[type(thing)], ()) if type(thing) in _LOCKS else None


def _imported(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


def _empty_array(shape: tuple[int, ...], dtype: Any, device: str) -> wp.array:
    return wp.empty(shape, dtype=dtype, device=device)


def _struct(memory: Restored, struct: Any, fields: dict[str, Any]) -> Any:
    instance = struct()
    for name, value in fields.items():
        is_pointer = struct.vars[name].type is wp.uint64
        setattr(instance, name, memory.relocated(int(value)) if is_pointer else value)
    return instance


def _launch(kernel: wp.Kernel, dim: tuple[int, ...], arguments: list[Any], device: wp.Device) -> wp.Launch:
    return wp.launch(kernel, dim, arguments, device=device, record_cmd=True, record_tape=False)


def _cached(method: Callable[..., Any], options: dict[str, Any]) -> Any:
    return lru_cache(**options)(method)


def _composite(kind: Any, content: bytes) -> Any:
    return kind.from_buffer_copy(content)


def _composite_type(kind: str, shape: tuple[int, ...], scalar: type) -> type:
    if kind in ("quat_t", "transform_t"):
        return (wp.types.quaternion if kind == "quat_t" else wp.types.transformation)(scalar)
    return wp.types.matrix(shape, scalar) if kind == "mat_t" else wp.types.vector(shape[0], scalar)
