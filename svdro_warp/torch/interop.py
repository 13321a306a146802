"""What crosses between torch and Warp: memory, the stream, and objects that an operator refers to."""

from contextlib import AbstractContextManager, nullcontext
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary, finalize

import torch
import warp as wp

DTYPES = {torch.float32: wp.float32, torch.float64: wp.float64}

_numbers = count()
_handles: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
_owners: WeakValueDictionary[int, Any] = WeakValueDictionary()


@torch.compiler.assume_constant_result
def handle_of(owner: Any) -> int:
    """A number that stands for an object, because an operator takes only tensors and plain values."""
    if owner not in _handles:
        handle = _handles[owner] = next(_numbers)
        _owners[handle] = owner
    return _handles[owner]


def owner_of(handle: int) -> Any:
    if handle not in _owners:
        raise RuntimeError(
            "The Simulator, SceneCost or risk of this compiled graph was deleted. Keep a reference to it."
        )
    return _owners[handle]


def borrowed(tensor: torch.Tensor, device: wp.Device) -> wp.array:
    """A tensor's memory, whatever its strides. Unlike `wp.from_torch`, it keeps no tensor or graph alive."""
    dtype, size = DTYPES[tensor.dtype], tensor.element_size()
    if not tensor.numel():
        return wp.empty(tuple(tensor.shape), dtype=dtype, device=device)
    shape, strides = tuple(tensor.shape) or (1,), tuple(size * step for step in tensor.stride()) or (size,)
    return wp.array(ptr=tensor.data_ptr(), dtype=dtype, shape=shape, strides=strides, device=device)


def current_stream(device: torch.device) -> torch.cuda.Stream | None:
    return torch.cuda.current_stream(device) if device.type == "cuda" else None


def on_torch_stream(device: torch.device) -> AbstractContextManager[Any]:
    stream = current_stream(device)
    return nullcontext() if stream is None else wp.ScopedStream(wp.stream_from_torch(stream))


def free_after(stream: torch.cuda.Stream | None, owner: object) -> None:
    """However `owner` comes to be dropped, its memory is kept until the stream's kernels have run."""
    if stream is not None:
        finalize(owner, stream.synchronize).atexit = False
