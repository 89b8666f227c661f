"""Which values `--na-values` names, whatever the file's format and however it spells them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.io.cells import tidy
from ltrcsim.io.numbers import read_number
from ltrcsim.survival.columns import as_numbers, label
from ltrcsim.survival.dates import possible_moments


def named_as_missing(
    column: pd.Series, names: Sequence[str], decimal_mark: Callable[[], str]
) -> np.ndarray:
    """Compare text as text, numbers as numbers and dates as dates.

    `decimal_mark` is asked only about text such as 1,000, whose value depends on it.
    """
    texts = {tidy(name) for name in names}
    numbers = {next(iter(found.values())) for found in map(_numbers_in, texts) if found}
    moments = {moment for text in texts for moment in possible_moments(text)}

    def is_named(value: Any) -> bool:
        text = tidy(label(value))
        if text in texts or (moments and not moments.isdisjoint(possible_moments(text))):
            return True
        readings = _numbers_in(text) if numbers else {}
        if numbers.isdisjoint(readings.values()):
            return False
        return len(set(readings.values())) == 1 or readings[decimal_mark()] in numbers

    if column.dtype.kind in "iuf":
        return np.isin(as_numbers(column, str(column.name)), list(numbers))
    codes, found = pd.factorize(column)
    return np.array([*map(is_named, found), False])[codes]


def _numbers_in(text: str) -> dict[str, float]:
    """By decimal mark, the point first."""
    readings = {mark: read_number(text, mark) for mark in ".,"}
    return {mark: number for mark, number in readings.items() if number is not None}
