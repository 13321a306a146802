"""Recording launches, and filling their arrays."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import warp as wp

Step = Callable[[], object]


def record(kernel: wp.Kernel, dim: int | tuple[int, ...], *arguments: Any, device: Any) -> Step:
    """A launch to replay. The caller keeps its arrays alive."""
    return wp.launch(kernel, dim, arguments, device=device, record_cmd=True).launch


def run(steps: Iterable[Step]) -> None:
    for step in steps:
        step()


def upload(array: wp.array, values: np.ndarray) -> None:
    """`array.assign(values)`, without its temporary array on the CPU."""
    if array.device.is_cpu:
        array.numpy()[...] = values
    elif array.size:
        array.assign(np.ascontiguousarray(values, dtype=np.float32))
