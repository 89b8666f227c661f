"""Checks on one column of users' data, with messages that point to the rows."""

from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.support.words import name_rows, quoted, suggestion
from ltrcsim.survival.dates import holds_dates

# Text that stands for a missing value in any column, in lower case.
MISSING_TEXT = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>", "\\n", ".", "?", "--"}
)
MISSING_EVENT = MISSING_TEXT | {"-", "\u2013", "\u2014", "missing"}
MISSING_NUMBER = MISSING_EVENT | {"none"}


def require_columns(frame: pd.DataFrame, *names: str | None) -> None:
    for name in names:
        if name is not None and name not in frame.columns:
            advice = suggestion(str(name), map(str, frame.columns))
            raise InputError(f"There is no column {name!r}. {advice}")


def label(value: Any) -> str:
    """Write a level as text, so that 2, 2.0 and "2" are one level."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_frame(table: Any) -> Any:
    """A polars or Arrow table or column as its pandas form. Anything else is left as it is."""
    return table.to_pandas() if hasattr(table, "to_pandas") else table


def as_series(values: Any, what: str) -> pd.Series:
    if np.ndim(values := as_frame(values)) != 1:
        raise InputError(f"{what} must be one-dimensional, with one value a row.")
    return values if isinstance(values, pd.Series) else pd.Series(values)


def as_float64(values: np.ndarray) -> np.ndarray:
    """Widen floats to the decimals that they stand for: float32's 1.3 to 1.3, not 1.29999995."""
    wide = values.astype(float, copy=False)
    if values.dtype.kind != "f" or values.itemsize >= 8:
        return wide
    with np.errstate(all="ignore"):
        magnitude, most = np.floor(np.log10(np.abs(wide))), np.finfo(values.dtype).precision
        for digits in (most + 1, most):  # the shorter decimal wins
            scale = 10.0 ** np.maximum(digits - 1 - magnitude, 0)
            decimal = np.round(wide * scale) / scale
            wide = np.where(decimal.astype(values.dtype) == values, decimal, wide)
    return wide


def as_numbers(column: pd.Series, what: str, remedy: str = "Correct or blank it.") -> np.ndarray:
    """Return floats, with NaN for missing values. Anything else is an error."""
    if holds_dates(column):
        raise InputError(
            f"{what} holds dates or durations. Give a number of days or years since an origin, "
            "such as (date - origin).dt.days in pandas or =date-origin in a spreadsheet."
        )
    if column.dtype.kind in "biuf":
        narrow = column.dtype.kind == "f" and column.dtype.itemsize < 8
        return as_float64(
            column.to_numpy(f"f{column.dtype.itemsize}" if narrow else float, na_value=np.nan)
        )
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    unreadable = (numbers.isna() & column.notna()).to_numpy()
    if unreadable.any():
        raise InputError(
            f"{what} holds text among its numbers: {quoted(column[unreadable].unique(), 4)} in "
            f"{name_rows(column, unreadable)}. {remedy}"
        )
    # Python reads decimal text exactly; pandas may be one bit off, which would break ties.
    return column.astype(object).where(column.notna(), np.nan).to_numpy().astype(float)


def as_times(values: Any, what: str) -> np.ndarray:
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "iuf":
        return as_float64(values)
    return as_numbers(as_series(values, what), what)


def as_table(X: Any) -> Any:
    """A two-dimensional array of numbers, or else a DataFrame."""
    if type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind in "biuf":
        return X
    if not isinstance(X, pd.DataFrame | np.ndarray):
        X = as_frame(X)
    if isinstance(X, pd.DataFrame):
        return X
    if hasattr(X, "toarray"):
        raise InputError("X is sparse. Pass X.toarray() instead.")
    array = np.asarray(X) if isinstance(X, np.ndarray) else np.asarray(X, dtype=object)
    if array.ndim != 2:
        raise InputError(f"X must have the shape (rows, covariates), not {array.shape}.")
    return array if array.dtype.kind in "biuf" else pd.DataFrame(array).infer_objects()
