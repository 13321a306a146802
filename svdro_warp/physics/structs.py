"""Warp structs, and arrays of them, from plain values."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import warp as wp


def _parsed(layout: Any) -> Any:
    """Warp's description of a struct for NumPy, with text such as "(3, 3)<f4" as a type and a shape."""
    if isinstance(layout, dict):
        return layout | {"formats": [_parsed(member) for member in layout["formats"]]}
    if isinstance(layout, str) and (shaped := re.fullmatch(r"([\d(), ]+)(\D.*)", layout)):
        return shaped[2], tuple(map(int, re.findall(r"\d+", shaped[1])))
    return layout


@cache
def _numpy_dtype(struct: Any) -> np.dtype:
    """NumPy reads shapes with Python's parser, which two threads cannot be in at once on CPython 3.11.

    The struct keeps the parsed form, since Warp asks for it again at every conversion of an array.
    """
    layout = _parsed(struct.numpy_dtype())
    struct.numpy_dtype = lambda: layout
    return np.dtype(layout)


def struct_array(struct: Any, rows: Sequence[Mapping[str, Any]], device: wp.Device) -> wp.array:
    """An array of Warp structs from nested dictionaries. What a row leaves out is zero."""

    def fill(target: np.ndarray, sources: Sequence[Mapping[str, Any]]) -> None:
        for name in target.dtype.names or ():
            column = target[name]
            if column.dtype.names:
                fill(column, [source.get(name, {}) for source in sources])
                continue
            for index, source in enumerate(sources):
                if name in source:
                    column[index] = source[name]

    table = np.zeros(len(rows), dtype=_numpy_dtype(struct))
    fill(table, rows)
    return wp.array(table, dtype=struct, device=device)


def struct_of(struct: Any, **fields: Any) -> Any:
    instance = struct()
    for name, value in fields.items():
        setattr(instance, name, value)
    return instance
