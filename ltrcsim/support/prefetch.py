"""Asking for memory before it is read, so that a sweep in sorted order does not wait on it."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ltrcsim.support.compiling import any_integer, inner

_ROWS_AHEAD = 96
_FEWEST_ROWS = 2048  # a shorter sweep stays in the cache
_CACHE_LINE = 64  # bytes


@inner
def _is_worthwhile(rows: np.ndarray, position: Any) -> bool:
    """The bound is negative for a short sweep. An `and` would cost two more tests in every step."""
    return any_integer(position) < min(
        len(rows) - _ROWS_AHEAD, (len(rows) - _FEWEST_ROWS) * _FEWEST_ROWS
    )


@inner
def fetch_ahead(values: np.ndarray, rows: np.ndarray, position: Any) -> None:
    """Start loading the entry of `values` that a sweep of `rows`, now at `position`, reads soon."""
    if _is_worthwhile(rows, position):
        _prefetch(values, rows[any_integer(position) + _ROWS_AHEAD] * values.strides[0])


@inner
def fetch_row_ahead(matrix: np.ndarray, rows: np.ndarray, position: int) -> None:
    """As `fetch_ahead`, for a whole row of a contiguous matrix."""
    if _is_worthwhile(rows, position):
        first = rows[position + _ROWS_AHEAD] * matrix.strides[0]
        for offset in range(first, first + matrix.strides[0] + _CACHE_LINE - 1, _CACHE_LINE):
            _prefetch(matrix, offset)


def _prefetch_instruction(_: Any, array: Any, offset: Any) -> tuple[Any, Callable[..., None]]:
    """LLVM's prefetch, `offset` bytes into an array. It is a hint: no address can fault."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # a read, to be kept, of data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        instruction = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(instruction, [address, *flags])

    return types.void(array, types.intp), emit


_prefetch = cast(Callable[[np.ndarray, int], None], intrinsic(_prefetch_instruction))
