"""Runs a function of one rollout, and Warp's adjoint of it, on all SIMD lanes.

A *stage* loads rows of the working memory, computes, and stores rows. The adjoint of a load adds to
a second memory of the same shape, and the adjoint of a store takes from it, so the code that Warp
generates for a stage is its backward pass. These snippets are the engine's only C++.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import warp as wp

from svdro_warp.physics.kernels.scalars import BITS, inline, mat33, mat48, quat, real, vec3, vec4
from svdro_warp.scene.model import STATE_SIZE

_REAL = "double" if BITS == 64 else "float"
_EACH_LANE = "VECTORISE for (int i = 0; i < LANES; ++i)"  # `variant.compiled` defines the macros
# LLVM would regroup the sum that made a stage's row, and then work out each field's address from the start.
_ROW_AS_IT_IS = 'asm("" : "+r"(row));'


@wp.func_native("return LANES;")
def lane_count() -> int: ...


@wp.func_native("return STRIDE;")
def row_stride() -> int: ...


@wp.func_native("return EXTENDED;")
def is_extended() -> bool: ...


@wp.struct
class Lane:
    """One rollout's place in the working memory. Lane 0 also stands for its whole block."""

    values: wp.uint64
    gradients: wp.uint64
    index: wp.int64  # with padding after it, a copy of this struct would stall the processor


@inline
def lane_of(block: Lane, index: int) -> Lane:
    return Lane(block.values, block.gradients, wp.int64(index))


@inline
def gradients_of(lane: Lane) -> Lane:
    """The same lane, with loads and stores that reach the gradients."""
    return Lane(lane.gradients, lane.gradients, lane.index)


def _address(memory: str, row: str) -> str:
    return f"(({_REAL}*)lane.{memory} + (long long)row * STRIDE)[{row} * STRIDE + lane.index]"


def _named(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    # Warp numbers functions of one name in order of definition, which would reach the cache key.
    function.__qualname__ = f"{name}_f{BITS}"
    return function


class _As:
    """`wp.func_native` under a name. Warp finds a snippet's return type by that word in its one decorator."""

    def __init__(self, name: str) -> None:
        self._name = name

    def func_native(self, *snippets: str) -> Callable[..., Any]:
        return lambda stub: wp.func_native(*snippets)(_named(stub, self._name))


def _accessors(name: str, dtype: Any, cells: dict[str, int]) -> tuple[Any, Any, Any]:
    """A load, a store and an add for values whose components, as C++ suffixes, lie in the given rows."""
    stored = {row: part for part, row in reversed(cells.items())}

    c_type = {vec3: "vec_t<3,", vec4: "vec_t<4,", quat: "quat_t<", mat33: "mat_t<3,3,"}.get(dtype, "")
    read = f"wp::{c_type}{_REAL}> value;" if c_type else f"{_REAL} value;"
    read += (
        "".join(f"value{part} = {_address('values', str(k))};" for part, k in cells.items()) + "return value;"
    )
    give = "".join(f"{_address('gradients', str(k))} += adj_ret{part};" for part, k in cells.items())
    write = "".join(f"{_address('values', str(k))} = value{part};" for k, part in stored.items())
    take = "".join(
        f"adj_value{part} += {_address('gradients', str(k))}; {_address('gradients', str(k))} = 0;"
        for k, part in stored.items()
    )

    increase = "".join(f"{_address('values', str(k))} += value{part};" for k, part in stored.items())
    copy = "".join(f"adj_value{part} += {_address('gradients', str(k))};" for k, part in stored.items())

    @_As(f"load_{name}").func_native(read, give)
    def load(lane: Lane, row: int) -> dtype: ...

    @_As(f"store_{name}").func_native(write, take, "")
    def store(lane: Lane, row: int, value: dtype): ...  # type: ignore[no-untyped-def]

    @_As(f"add_{name}").func_native(increase, copy, "")
    def add(lane: Lane, row: int, value: dtype): ...  # type: ignore[no-untyped-def]

    return load, store, add


def _matrix_cells(rows: list[int]) -> dict[str, int]:
    return {f".data[{k // 3}][{k % 3}]": row for k, row in enumerate(rows)}


load, store, add = _accessors("real", real, {"": 0})
load_vec3, store_vec3, add_vec3 = _accessors("vec3", vec3, {f".c[{k}]": k for k in range(3)})
load_vec4, store_vec4, _ = _accessors("vec4", vec4, {f".c[{k}]": k for k in range(4)})
load_quat, store_quat, _ = _accessors("quat", quat, {f".{part}": k for k, part in enumerate("xyzw")})
load_mat33, store_mat33, add_mat33 = _accessors("mat33", mat33, _matrix_cells(list(range(9))))
load_symmetric, store_symmetric, add_symmetric = _accessors(
    "symmetric", mat33, _matrix_cells([0, 1, 2, 1, 3, 4, 2, 4, 5])
)


@wp.func_native(
    f"{_REAL}* rows = ({_REAL}*)block.values; for (long long k = 0; k < count; ++k) {{"
    f"{_EACH_LANE} rows[(to + k) * STRIDE + i] = rows[(source + k) * STRIDE + i]; }}"
)
def _copy_rows(block: Lane, to: int, source: int, count: int): ...  # type: ignore[no-untyped-def]


@inline
def save_or_restore(block: Lane, live: int, saved: int, count: int, save: bool) -> None:
    _copy_rows(block, wp.where(save, saved, live), wp.where(save, live, saved), count)


@wp.func_native(
    f"{_REAL}* rows = ({_REAL}*)block.values; for (long long k = 0; k < count; ++k) {{ {_EACH_LANE} {{"
    f"{_REAL} old = rows[(to + k) * STRIDE + i], fresh = rows[(source + k) * STRIDE + i];"
    "rows[(to + k) * STRIDE + i] = rows[(long long)key * STRIDE + i] == value ? fresh : old; } }"
)
def copy_where(block: Lane, to: int, source: int, count: int, key: int, value: int):  # type: ignore[no-untyped-def]
    """Copy rows in the lanes whose row `key` holds `value`."""


@wp.func_native(
    f"{_REAL}* rows = ({_REAL}*)block.values; for (int i = 0; i < LANES; ++i) {{"
    f"{_REAL}* entry = ({_REAL}*)table.data + (int)rows[(long long)key * STRIDE + i] * 8;"
    "for (long long k = 0; k < count; ++k) rows[(to + k) * STRIDE + i] = entry[k]; }"
)
def gather(block: Lane, to: int, count: int, key: int, table: wp.array[mat48]):  # type: ignore[no-untyped-def]
    """Each lane takes the first `count` numbers of the matrices' row whose index it holds in row `key`."""


@wp.func_native("return keep ? old : fresh;", "adj_fresh += adj_ret;")
def unless(keep: bool, old: real, fresh: real) -> real:
    """`fresh`, or `old` where the two differ by next to nothing. The gradient is always that of `fresh`."""


@wp.func_native(
    f"{_REAL}* rows = ({_REAL}*)block.values + (long long)first * STRIDE;"
    f"for (long long k = 0; k < count; ++k) {{ {_EACH_LANE} rows[k * STRIDE + i] = 0; }}"
)
def clear(block: Lane, first: int, count: int):  # type: ignore[no-untyped-def]
    """Set rows to zero. Its backward pass is the same, on the `gradients_of` the block."""


def _each_entry(statement: str) -> str:
    """Warp's own indexing takes several times as long as the copy. So would short rows, one by one."""
    return (
        "bool flat = pitch == table.shape[1] && table.strides[0] == pitch * table.strides[1];"
        "long long rows = flat ? 1 : table.shape[0], columns = table.shape[1] * (flat ? table.shape[0] : 1);"
        "for (long long j = 0; j < rows; ++j) for (long long k = 0; k < columns; ++k) {"
        f"auto& entry = *({_REAL}*)((char*)table.data + j * table.strides[0] + k * table.strides[1]);"
        f"auto& cell = {_address('values', '(j * pitch + k)')}; {statement}; }}"
    )


@wp.func_native(_each_entry("cell = entry"))
def store_table(lane: Lane, row: int, pitch: int, table: wp.array2d[real]):  # type: ignore[no-untyped-def]
    """Entry (j, k) goes to row + j x pitch + k."""


@wp.func_native(_each_entry("entry = cell"))
def load_table(lane: Lane, row: int, pitch: int, table: wp.array2d[real]): ...  # type: ignore[no-untyped-def]


@wp.func_native(
    "for (long long j = 0; j < states.shape[2]; ++j) {"
    "char* out = (char*)states.data + (long long)rollout * states.strides[0]"
    " + (long long)frame * states.strides[1] + j * states.strides[2];"
    f"{_REAL}* rows = ({_REAL}*)lane.values + j * pitch * STRIDE + lane.index;"
    "int k = 0;\n#ifndef __CUDA_ARCH__\n__builtin_prefetch(out + 2 * states.strides[1], 1);"
    f"typedef {_REAL} four __attribute__((vector_size({BITS // 2}), aligned(4)));"
    f"for (; k + 4 <= {STATE_SIZE}; k += 4) *(four*)(({_REAL}*)out + k) = four{{rows[k * STRIDE],"
    "rows[(k + 1) * STRIDE], rows[(k + 2) * STRIDE], rows[(k + 3) * STRIDE]};\n#endif\n"
    f"for (; k < {STATE_SIZE}; ++k) (({_REAL}*)out)[k] = rows[k * STRIDE]; }}"
)
def load_state(lane: Lane, pitch: int, states: wp.array4d[real], rollout: int, frame: int):  # type: ignore[no-untyped-def]
    """A lane's bodies go to one frame of a rollout. Each body's state is contiguous."""


@wp.func_native("return false;")
def _never() -> bool: ...


def _arguments_only(function: Callable[..., Any]) -> Callable[..., Any]:
    """Warp takes the return annotation of a custom replay or gradient for one more argument."""
    del function.__annotations__["return"]
    return function


def calls_stages(function: Callable[..., Any], name: str) -> Any:
    """A Warp function of `(block, row, item)` that the backward pass of its caller does not run again."""
    item_type = function.__annotations__["item"]
    result = wp.func(_named(function, name), inline=True)

    def skip(block: Lane, row: int, item: item_type) -> float:
        return 0.0

    wp.func_replay(result)(_arguments_only(skip))
    return result


def stage(body: Callable[..., Any], *, reduce: Literal["min", "max"] = "min") -> Any:
    """Turn `body(lane, row, item)` into a Warp function of `(block, row, item)` that runs every lane.

    It returns the least or greatest of what the lanes return, as a float that is at least zero.
    `wp.grad` of it runs the backward pass; the rows that it read must then hold the same values.
    Warp replays the stores of a helper function in that pass, so only `body` may store a row that it reads.
    """
    settings = (getattr(cell.cell_contents, "key", cell.cell_contents) for cell in body.__closure__ or ())
    name = "_".join(map(str, (body.__qualname__.replace(".<locals>.", "_"), *settings)))
    item_type = body.__annotations__["item"]
    returns = body.__annotations__["return"] is not None
    one_lane = wp.func(_named(body, name), inline=True)

    pick = "auto lane = block; lane.index = i;"
    call = f"{one_lane.native_func}(lane, row, item)"
    forward = f"{_EACH_LANE} {{ {pick} {call}; }} return 0.0f;"
    if returns:
        # Floats that are not negative order as their bits do, and LLVM only reduces integers freely.
        start, order = ("0x7f000000", "<") if reduce == "min" else ("0", ">")
        forward = (
            f"int best = {start}; {_EACH_LANE} {{ {pick} float x = {call};"
            "int bits = __builtin_bit_cast(int, x > 0.0f ? x : 0.0f);"
            f"best = bits {order} best ? bits : best; }} return __builtin_bit_cast(float, best);"
        )
    backward = (
        f"{_EACH_LANE} {{ {pick} decltype(lane) a{{}}; int b = 0; decltype(item) c{{}}; {_REAL} d = 0;"
        f"adj_{one_lane.native_func}(lane, row, item, a, b, c{', d' if returns else ''}); }}"
    )

    @_As(f"{name}_loop").func_native(_ROW_AS_IT_IS + forward, _ROW_AS_IT_IS + backward, "return 0.0f;")
    def lane_loop(block: Lane, row: int, item: item_type) -> float: ...

    def all_lanes(block: Lane, row: int, item: item_type) -> float:
        if _never():  # Warp emits only the functions that it sees called
            one_lane(block, row, item)
        return lane_loop(block, row, item)

    return calls_stages(all_lanes, f"{name}_stage")


greatest = partial(stage, reduce="max")


def both_ways(build: Callable[[Any], Callable[..., Any]]) -> list[Any]:
    """The function that `build(way)` makes, and its backward pass. It calls each stage as `way(stage)`."""
    ways = {build.__name__: lambda forward: forward, f"{build.__name__}_backward": wp.grad}
    return [wp.func(_named(build(way), name), inline=False) for name, way in ways.items()]
