"""Checks on one column of users' data, with messages that point to the rows."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim._words import listing, quoted, suggestion
from ltrcsim.errors import InputError

_TRUTH = {"1": 1.0, "true": 1.0, "yes": 1.0, "0": 0.0, "false": 0.0, "no": 0.0}
_DATE_TEXT = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}"
_DATE_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)


def name_rows(source: Any, chosen: np.ndarray, most: int = 8) -> str:
    """Name rows by their index labels if they have any, and else by position from 0."""
    if isinstance(source, pd.Series | pd.DataFrame):
        noun = "line" if source.index.name == "line" else "row"
        labels = list(source.index[chosen])
    else:
        noun, labels = "row", list(np.flatnonzero(chosen))
    return f"{noun}{'s' if len(labels) > 1 else ''} {listing(labels, most)}"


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


def holds_dates(column: pd.Series) -> bool:
    if column.dtype.kind in "mM":
        return True
    if column.dtype.kind != "O":
        return False
    values = pd.Series(column.dropna().unique()[:50], dtype=object)
    if any(isinstance(value, _DATE_TYPES) for value in values):
        return True
    return bool(len(values) and values.astype(str).str.fullmatch(_DATE_TEXT).mean() > 0.5)


def as_numbers(column: pd.Series, what: str, remedy: str = "Correct or blank it.") -> np.ndarray:
    """Return floats, with NaN for missing values. Anything else is an error."""
    if holds_dates(column):
        raise InputError(
            f"{what} holds dates or durations. Give a number of days or years since an origin, "
            "such as (date - origin).dt.days in pandas or =date-origin in a spreadsheet."
        )
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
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
        return values.astype(float, copy=False)
    return as_numbers(_as_series(values, what), what)


def as_events(values: Any, event_value: Any = None) -> np.ndarray:
    """Return 1 for an event, 0 for none and NaN for missing. A coding is never guessed."""
    if event_value is None and isinstance(values, np.ndarray) and values.dtype == bool:
        return values.astype(float)
    column = _as_series(values, "event")
    codes, found = pd.factorize(column)
    labels = [label(value).strip() for value in found]
    if event_value is not None:
        named = {label(value) for value in np.atleast_1d(np.asarray(event_value, dtype=object))}
        if not named & set(labels):
            raise InputError(
                f"The event value {quoted(sorted(named))} never occurs. "
                f"The event column holds {quoted(sorted(labels))}."
            )
        _refuse_near_misses(named, labels)
        meanings = [float(text in named) for text in labels]
    elif all(text.lower() in _TRUTH for text in labels):
        meanings = [_TRUTH[text.lower()] for text in labels]
    else:
        odd = np.array([*(text.lower() not in _TRUTH for text in labels), False])[codes]
        raise InputError(
            f"The event column holds {quoted(sorted(labels))}, not 0/1, true/false or yes/no "
            f"({name_rows(column, odd, 3)}). "
            "Name the value that means an event: event_value=VALUE in Python, or "
            "--event-value VALUE on the command line."
        )
    return np.array([*meanings, np.nan])[codes]


def _refuse_near_misses(named: set[str], labels: list[str]) -> None:
    lowered = {text.lower() for text in named}
    if near := [text for text in labels if text not in named and text.lower() in lowered]:
        raise InputError(
            f"The event column also holds {quoted(near)}, which differs from the event value "
            "only in case. Name both as event values, or correct the column."
        )


def _as_series(values: Any, what: str) -> pd.Series:
    if np.ndim(values) != 1:
        raise InputError(f"{what} must be one-dimensional, with one value a row.")
    return values if isinstance(values, pd.Series) else pd.Series(values)
