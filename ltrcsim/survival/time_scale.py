"""From dates to the time since an origin."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.support.checks import require_choice
from ltrcsim.survival.columns import as_series, as_times
from ltrcsim.survival.dates import DATE_ORDERS, as_dates, has_short_year, is_dated

DAYS_IN = {"days": 1.0, "months": 365.25 / 12, "years": 365.25}
_PLAUSIBLE_YEARS = 40


@dataclass(frozen=True)
class TimeScale:
    """What a model remembers of the dates that it was fitted to."""

    origin: str
    unit: str | None  # None if the origin and the times were numbers

    def __str__(self) -> str:
        return f"{self.unit or 'time'} since {self.origin}"


def settled_origin(origin: Any, entry: Any, date_order: str | None) -> Any:
    """Move an origin with a two-digit year back a century, if it must precede its entry.

    That has to give a time like the other rows', or it would hide a mistyped date.
    """
    if origin is None or np.ndim(origin) == 0:
        return origin
    zero, first = as_series(origin, "origin"), as_series(entry, "start")
    if len(zero) != len(first) or not (is_dated(zero) and is_dated(first)):
        return origin
    if not (is_short := has_short_year(zero)).any():
        return origin
    dates = pd.Series(as_dates(zero, _origin_name(zero), date_order), zero.index, name=zero.name)
    with warnings.catch_warnings(action="ignore"):  # the entry is read again, under its own name
        gap = as_dates(first, f"Column {first.name!r}", date_order) - dates
    years = gap / pd.Timedelta(days=DAYS_IN["years"])
    longest = years.max() + _PLAUSIBLE_YEARS if (years >= 0).any() else np.inf
    is_late = is_short & (years < 0) & (years + 100 < longest)
    return dates.mask(is_late, dates - pd.DateOffset(years=100))


def _origin_name(zero: pd.Series) -> str:
    return "origin" if zero.name is None else f"Column {zero.name!r}"


def elapsed(
    values: Any, what: str, origin: Any = None, unit: str = "days", date_order: str | None = None
) -> np.ndarray:
    """The time from `origin` to each value. Both must be dates, or both numbers."""
    if origin is None and isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return as_times(values, what)
    require_choice("unit", unit, *DAYS_IN)
    if date_order is not None:
        require_choice("date_order", date_order, *DATE_ORDERS)
    column, day = as_series(values, what), np.timedelta64(1, "D")
    if origin is None:
        if column.dtype.kind == "m":
            return column.to_numpy() / day / DAYS_IN[unit]
        if is_dated(column):
            raise InputError(
                f"{what} holds dates. Name time zero, such as birth, diagnosis or entry, with "
                "--origin COLUMN (origin= in Python)."
            )
        return as_times(column, what)
    zero = as_series([origin] if np.ndim(origin) == 0 else origin, "origin")
    if len(zero) not in (1, len(column)):
        raise InputError(f"origin has {len(zero)} values for {len(column)} rows.")
    name = _origin_name(zero)
    if is_dated(zero) != is_dated(column) and column.notna().any():
        raise InputError(f"{what} and the origin must both hold dates, or both numbers.")
    if not is_dated(zero):
        return as_times(column, what) - as_times(zero, name)
    days = (as_dates(column, what, date_order) - as_dates(zero, name, date_order)) / day
    return days / DAYS_IN[unit]
