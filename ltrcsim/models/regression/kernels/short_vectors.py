"""Scaling and adding contiguous vectors of a few floats, such as one row's terms.

The compiler prepares a plain loop for long vectors, and on short ones its preparations take longer
than the arithmetic. These functions give the same results as that loop, four values at a time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ltrcsim.support.compiling import inner

_VECTOR = types.Array(types.float64, 1, "C")


@inner
def add_scaled(total: np.ndarray, values: np.ndarray, scale: float) -> None:
    """total += scale * values."""
    _add_in_blocks(total, values, scale)


@inner
def set_scaled(target: np.ndarray, values: np.ndarray, scale: float) -> None:
    """target[:] = scale * values."""
    _set_in_blocks(target, values, scale)


def _in_blocks(adds: bool) -> Any:
    """LLVM's vector instructions, on blocks of four values and then on those left over."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = (context.make_array(_VECTOR)(context, builder, a) for a in arguments[:2])

        def update(first: Any, width: int) -> None:
            block = ir.VectorType(ir.DoubleType(), width)
            to_block, from_block = (
                builder.bitcast(builder.gep(vector.data, [first]), block.as_pointer())
                for vector in (target, source)
            )
            scale = block(None)
            for lane in range(width):
                scale = builder.insert_element(scale, arguments[2], cgutils.int32_t(lane))
            values = builder.fmul(scale, builder.load(from_block, align=8))
            if adds:
                values = builder.fadd(builder.load(to_block, align=8), values)
            builder.store(values, to_block, align=8)

        size, number = target.nitems, cgutils.intp_t
        in_fours = builder.and_(size, number(-4))
        with cgutils.for_range_slice(builder, number(0), in_fours, number(4)) as (first, _):
            update(first, 4)
        for width in (2, 1):
            with builder.if_then(cgutils.is_true(builder, builder.and_(size, number(width)))):
                update(builder.and_(size, number(-2 * width)), width)

    def typed(_: Any, target: Any, source: Any, scale: Any) -> tuple[Any, Callable[..., None]]:
        return types.void(_VECTOR, _VECTOR, types.float64), emit

    return intrinsic(typed)


_add_in_blocks, _set_in_blocks = _in_blocks(adds=True), _in_blocks(adds=False)
