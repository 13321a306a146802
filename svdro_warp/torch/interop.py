"""What crosses between torch and Warp: memory, the stream, operators, and the objects that they refer to."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary, finalize

import torch
import warp as wp

DTYPES = {torch.float32: wp.float32, torch.float64: wp.float64}

# Warp has one current stream for all threads, so they take turns to queue their launches.
_queueing = threading.RLock()
_numbers = count()
_handles: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
_owners: WeakValueDictionary[int, Any] = WeakValueDictionary()


def fixed_for_each_object(function: Callable[[Any], int]) -> Callable[[Any], int]:
    """A compiled graph calls it once. Older versions of torch pass it no object, but do guard on an `id`."""

    @torch.compiler.assume_constant_result
    def at(address: int) -> int:
        return function(ctypes.cast(address, ctypes.py_object).value)

    return lambda owner: at(id(owner)) if torch.compiler.is_compiling() else function(owner)


@fixed_for_each_object
def handle_of(owner: Any) -> int:
    """A number that stands for an object, because an operator takes only tensors and plain values."""
    if (handle := _handles.get(owner)) is None:
        handle = _handles[owner] = next(_numbers)
        _owners[handle] = owner
    return handle


def owner_of(handle: int) -> Any:
    if (owner := _owners.get(handle)) is None:
        raise RuntimeError(
            "The Simulator, SceneCost or risk of this compiled graph was deleted. Keep a reference to it."
        )
    return owner


def borrowed(tensor: torch.Tensor, device: wp.Device) -> wp.array:
    """A tensor's memory, whatever its strides. Unlike `wp.from_torch`, it keeps no tensor or graph alive."""
    dtype, size = DTYPES[tensor.dtype], tensor.element_size()
    if not tensor.numel():
        return wp.empty(tuple(tensor.shape), dtype=dtype, device=device)
    shape, strides = tuple(tensor.shape) or (1,), tuple(size * step for step in tensor.stride()) or (size,)
    return wp.array(ptr=tensor.data_ptr(), dtype=dtype, shape=shape, strides=strides, device=device)


def define_operator(schema: str, run: Callable[..., Any], shapes: Callable[..., Any]) -> Any:
    """An operator that treats the rows of its tensors apart, so that `vmap` only has to give it more rows."""
    name, bracket, signature = schema.partition("(")
    qualified = f"svdro_warp::{name}"
    # A CUDA graph would replay the launches, but not the host's decisions between them.
    torch.library.define(qualified, bracket + signature, tags=[torch.Tag.cudagraph_unsafe])
    torch.library.impl(qualified, "default", torch.compiler.disable(run))
    torch.library.register_fake(qualified, shapes)
    operator = getattr(torch.ops.svdro_warp, name).default

    def mapped(info: Any, axes: tuple[int | None, ...], *arguments: Any) -> Any:
        def folded(value: Any, axis: int | None) -> Any:
            if not isinstance(value, torch.Tensor):
                return value
            stack = value.expand(info.batch_size, *value.shape) if axis is None else value.movedim(axis, 0)
            return stack.flatten(0, 1)

        outputs = operator(*map(folded, arguments, axes))
        rows = outputs[0].shape[0] // info.batch_size
        return tuple(output.unflatten(0, (info.batch_size, rows)) for output in outputs), (0,) * len(outputs)

    torch.library.register_vmap(qualified, mapped)
    return operator


def are_plain(tensors: tuple[torch.Tensor | None, ...]) -> bool:
    """Whether each has its numbers in memory, and no tracer has to see what is done with them."""
    for tensor in tensors:
        if tensor is not None and not (type(tensor) is torch.Tensor and torch._C._has_storage(tensor)):
            return False
    return not (torch._C._len_torch_dispatch_stack() or torch._C._get_tracing_state())


class ReverseOnly(torch.autograd.Function):
    """What `torch.func` needs around an operator, which alone would give forward mode zeros."""

    generate_vmap_rule = True

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        raise NotImplementedError(
            "svdro_warp has no forward mode. Use reverse mode: torch.func.grad, vjp or jacrev, or backward()."
        )


def current_stream(tensor: torch.Tensor) -> torch.cuda.Stream | None:
    return torch.cuda.current_stream(tensor.device) if tensor.is_cuda else None


def on_stream(stream: torch.cuda.Stream | None) -> AbstractContextManager[Any]:
    return nullcontext() if stream is None else _as_warps_stream(stream)


@contextmanager
def _as_warps_stream(stream: torch.cuda.Stream) -> Iterator[None]:
    if torch.cuda.is_current_stream_capturing():
        raise RuntimeError("svdro_warp cannot be captured in a CUDA graph. Call it outside the capture.")
    with _queueing, wp.ScopedStream(wp.stream_from_torch(stream)):
        yield


def free_after(stream: torch.cuda.Stream | None, owner: object) -> None:
    """However `owner` comes to be dropped, its memory is kept until the stream's kernels have run."""
    if stream is not None:
        finalize(owner, stream.synchronize).atexit = False
