"""The memory under a set of arrays, saved and restored as a whole, so that views of it stay views."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import warp as wp

_ALIGNMENT = 256  # bytes: an address keeps its remainder by this
_PAGE = 1024  # bytes: most working memory is never touched, so pages of zeros are left out


class Block(NamedTuple):
    """One stretch of memory, by the address that it had."""

    device: str
    start: int
    size: int
    used: np.ndarray  # (pages,), true where a page is not all zeros
    pages: np.ndarray  # (used pages, _PAGE) bytes


class Snapshot:
    """Is told of each array, and then saves the memory that they cover."""

    def __init__(self) -> None:
        self._spans: list[tuple[str, int, int]] = []
        self._arrays: list[Any] = []  # some are temporary, and must last until `blocks`

    def include(self, array: Any, device: str, address: int, strides: Sequence[int], item_size: int) -> None:
        reaches = [(length - 1) * stride for length, stride in zip(array.shape, strides, strict=True)]
        start = address + sum(reach for reach in reaches if reach < 0)
        self._spans.append(
            (device, start, address + sum(reach for reach in reaches if reach > 0) + item_size)
        )
        self._arrays.append(array)

    def blocks(self) -> list[Block]:
        merged: list[tuple[str, int, int]] = []
        for device, start, end in sorted(self._spans):
            if merged and merged[-1][0] == device and start < merged[-1][2]:
                merged[-1] = (device, merged[-1][1], max(end, merged[-1][2]))
            else:
                merged.append((device, start, end))
        return [_read(device, start, end - start) for device, start, end in merged]


class Restored:
    """New memory with the contents of saved blocks."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._starts = [(block.device, block.start) for block in blocks]
        self._memories = [_allocate(block) for block in blocks]

    def warp_array(self, device: str, address: int, layout: dict[str, Any]) -> wp.array:
        memory, offset = self._find(device, address)
        array = wp.array(ptr=_address_of(memory) + offset, device=device, **layout)
        array._ref = memory  # as Warp's own views keep their memory alive
        return array

    def numpy_array(self, address: int, layout: dict[str, Any], writeable: bool) -> np.ndarray:
        memory, offset = self._find("cpu", address)
        array = np.ndarray(buffer=memory, offset=offset, **layout)
        array.flags.writeable = writeable
        return array

    def relocated(self, number: int) -> int:
        """The new address for a pointer into saved memory. Any other number stays as it is."""
        for (_, start), memory in zip(self._starts, self._memories, strict=True):
            if start <= number < start + len(memory):
                return _address_of(memory) + number - start
        return number

    def _find(self, device: str, address: int) -> tuple[Any, int]:
        index = bisect_right(self._starts, (device, address)) - 1
        return self._memories[index], address - self._starts[index][1]


def _read(device: str, start: int, size: int) -> Block:
    content = wp.array(ptr=start, dtype=wp.uint8, shape=(size,), device=device).numpy()
    whole = size // _PAGE * _PAGE
    pages, last = content[:whole].reshape(-1, _PAGE), np.zeros((1, _PAGE), np.uint8)
    last[0, : size - whole] = content[whole:]
    used = pages.any(axis=1)
    return Block(device, start, size, np.append(used, True), np.concatenate([pages[used], last]))


def _allocate(block: Block) -> Any:
    length = len(block.used) * _PAGE
    host = np.zeros(length + _ALIGNMENT, np.uint8)
    memory: Any = host if block.device == "cpu" else wp.empty(len(host), dtype=wp.uint8, device=block.device)
    shift = (block.start - _address_of(memory)) % _ALIGNMENT
    host[shift : shift + length].reshape(-1, _PAGE)[block.used] = block.pages
    if memory is not host:
        memory.assign(host)
    return memory[shift : shift + block.size]


def _address_of(memory: Any) -> int:
    return memory.ctypes.data if isinstance(memory, np.ndarray) else memory.ptr
