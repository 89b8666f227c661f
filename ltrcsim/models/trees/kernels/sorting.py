"""Sorting the rows by every covariate, stably and with missing values last.

Sorting integers is several times quicker than argsort. So each value's leading bits and its row
number are packed into one integer, and the few values that those bits confuse are put right after.
"""

import numpy as np

from ltrcsim.support.compiling import inner, kernel
from ltrcsim.survival.risk_sets import ROW

_BLOCK = 2**18  # keys held at once
_SIGN, _ALL = np.uint64(2**63), np.uint64(2**64 - 1)


def columns_of(values: np.ndarray, positions: np.ndarray | None = None) -> np.ndarray:
    """The transpose of values[positions], made a few rows at a time to stay in the cache."""
    step = _BLOCK // 16 // values.shape[1] + 1
    if positions is None and len(values) <= step:
        return values.T.copy()
    x = np.empty(values.shape[::-1])
    for first in range(0, len(values), step):
        part = slice(first, first + step)
        x[:, part] = (values[part] if positions is None else rows_of(values, positions[part])).T
    return x


def rows_of(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """take is quick, but would first copy the whole of an array in any other layout."""
    if values.flags.c_contiguous:
        return values.take(rows, axis=0)
    if values.flags.f_contiguous:
        return values.T.take(rows, axis=1).T.copy()
    return np.ascontiguousarray(values[rows])


def sorted_orders(x: np.ndarray, spare: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The order of each line of `x`, followed by `spare` empty lines; and which lines have ties."""
    n_lines, n = x.shape
    order, tied = np.empty((n_lines + spare, n), ROW), np.zeros(n_lines, bool)
    row_bits, step = (1 << n.bit_length()) - 1, _BLOCK // n + 1
    for first in range(0, n_lines, step):
        lines = slice(first, min(first + step, n_lines))
        keys = _pack(x[lines], row_bits)
        keys.sort()
        for j in _unpack(keys, row_bits, x[lines], order[lines], tied[lines]).tolist():
            order[first + j], tied[first + j] = x[first + j].argsort(kind="stable"), True
    return order, tied


@kernel
def _pack(x: np.ndarray, row_bits: int) -> np.ndarray:
    """Flipping the sign bit, or every bit of a negative number, makes floats sort as integers."""
    keys, leading = np.empty(x.shape, np.uint64), ~np.uint64(row_bits)
    for j in range(len(x)):
        for row in range(x.shape[1]):
            bits = np.float64(x[j, row]).view(np.uint64)
            key = ~bits if x[j, row] < 0 else bits | _SIGN
            keys[j, row] = (_ALL if np.isnan(x[j, row]) else key) & leading | np.uint64(row)
    return keys


@kernel
def _unpack(
    keys: np.ndarray, row_bits: int, x: np.ndarray, order: np.ndarray, tied: np.ndarray
) -> np.ndarray:
    """Fill `order` and `tied`. List the lines whose values are too close to be worth repairing."""
    given_up, n_given_up, mask = np.empty(len(x), np.int64), 0, np.uint64(row_bits)
    for j in range(len(x)):
        moves, has_ties, line, values = 0, False, order[j], x[j]
        for position in range(len(line)):
            line[position] = keys[j, position] & mask
        for position in range(len(line) - 1):
            if keys[j, position] ^ keys[j, position + 1] > mask:
                continue
            if values[line[position]] == values[line[position + 1]]:
                has_ties = True
                continue
            place = _insert(values, line, position + 1)
            moves += position + 1 - place
            has_ties |= place > 0 and values[line[place - 1]] == values[line[place]]
            if moves > len(line):
                given_up[n_given_up] = j
                n_given_up += 1
                break
        tied[j] = has_ties
    return given_up[:n_given_up]


@inner
def _insert(x: np.ndarray, order: np.ndarray, place: int) -> int:
    """One step of insertion sort. Return where the row at `place` belongs."""
    row = order[place]
    while place > 0 and x[order[place - 1]] > x[row]:
        order[place] = order[place - 1]
        place -= 1
    order[place] = row
    return place


@inner
def count_observed(x: np.ndarray, members: np.ndarray) -> int:
    """How many of the sorted `members` come before the missing values."""
    end = len(members)
    while end > 0 and np.isnan(x[members[end - 1]]):
        end -= 1
    return end
