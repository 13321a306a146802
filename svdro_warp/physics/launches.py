"""The one place where launches are recorded for replay, and their arrays are filled."""

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
import warp as wp

Step = Callable[[], object]
Dim = int | tuple[int, ...]


class Recorded:
    """A launch to replay. It keeps its arguments alive, and a copy of it is recorded anew on their copies."""

    def __init__(self, kernel: wp.Kernel, dim: Dim, arguments: tuple[Any, ...], device: Any) -> None:
        self.kernel, self.dim, self.arguments, self.device = kernel, dim, arguments, device
        block = kernel.module.options["block_dim"] if wp.get_device(device).is_cuda else 1
        self._launch = wp.launch(
            kernel, dim, arguments, device=device, block_dim=block, record_cmd=True, record_tape=False
        )

    def __call__(self) -> None:
        if self._launch is not None:  # Warp records no launch of size zero
            self._launch.launch()

    def __reduce__(self) -> tuple[Any, ...]:
        return Recorded, (self.kernel, self.dim, self.arguments, self.device)


def record(kernel: wp.Kernel, dim: Dim, *arguments: Any, device: Any) -> Step:
    return Recorded(kernel, dim, arguments, device)


def run(steps: Iterable[Step]) -> None:
    for step in steps:
        step()


def upload(array: wp.array, values: np.ndarray | float) -> None:
    """`array.assign(values)`, without its temporary array on the CPU."""
    if array.device.is_cpu:
        download(array)[...] = values
    elif array.size:
        array.assign(np.broadcast_to(values, array.shape + getattr(array.dtype, "_shape_", ())).copy())


def clear(array: wp.array) -> None:
    """On a GPU it is queued like a launch, and reads no memory of the host's."""
    if array.device.is_cpu:
        download(array).fill(0)
    else:
        array.zero_()


def download(array: wp.array) -> np.ndarray:
    """`array.numpy()` for what is read in every cycle. On the CPU, it is valid while the array lives."""
    if not array.device.is_cpu or not array.size:
        return array.numpy()
    view = getattr(array, "_host_view", None)
    if view is None:
        # Warp's own view would refer back to the array, which would then wait for the garbage collector.
        view = array._host_view = np.asarray(SimpleNamespace(__array_interface__=array.__array_interface__))
    return view


def copy(target: wp.array, source: wp.array) -> None:
    """`wp.copy` between arrays of one size, in a tenth of its time on the CPU."""
    if target.device.is_cpu:
        upload(target, download(source).reshape(target.shape))
    else:
        wp.copy(target, source)
