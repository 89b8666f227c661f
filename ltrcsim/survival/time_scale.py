"""From dates to the time since an origin."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.support.checks import require_choice
from ltrcsim.survival.columns import as_series, as_times
from ltrcsim.survival.dates import DATE_ORDERS, as_dates, is_dated

DAYS_IN = {"days": 1.0, "months": 365.25 / 12, "years": 365.25}


@dataclass(frozen=True)
class TimeScale:
    """What a model remembers of the dates that it was fitted to."""

    origin: str
    unit: str | None  # None if the origin and the times were numbers

    def __str__(self) -> str:
        return f"{self.unit or 'time'} since {self.origin}"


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
    name = "origin" if zero.name is None else f"Column {zero.name!r}"
    if is_dated(zero) != is_dated(column) and column.notna().any():
        raise InputError(f"{what} and the origin must both hold dates, or both numbers.")
    if not is_dated(zero):
        return as_times(column, what) - as_times(zero, name)
    days = (as_dates(column, what, date_order) - as_dates(zero, name, date_order)) / day
    return days / DAYS_IN[unit]
