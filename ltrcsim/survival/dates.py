"""Recognising and reading dates. An order of day and month is never guessed."""

import datetime
import re
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import DataWarning, InputError
from ltrcsim.support.words import name_rows, quoted

DATE_ORDERS = ("dmy", "mdy", "ymd")
_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)
_MONTHS = "january february march april may june july august september october november december"
_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DAY, _GAP = r"(\d{1,2})(?:st|nd|rd|th)?", r"[-/., ]*"
_CLOCK = r"(?:[ T:,]+(\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?))?"
# Each spelling of a date, with the orders of day, month and year that it allows.
_SPELLINGS = [
    (re.compile(rf"(?:[a-z]{{3,9}},? )??{pattern}{_CLOCK}", re.IGNORECASE), orders)
    for pattern, orders in (
        (r"(\d{4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,2})\.?", ("ymd",)),
        (r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})", ("dmy", "mdy")),
        (r"(\d{1,2})[-/.](\d{1,2})[-/.](\d\d)", DATE_ORDERS),
        (rf"{_DAY}{_GAP}({_NAME}){_GAP}(\d{{4}}|\d\d)", ("dmy",)),
        (rf"({_NAME}){_GAP}{_DAY}[-/., ]+(\d{{4}}|\d\d)", ("mdy",)),
        (rf"(\d{{4}}){_GAP}({_NAME}){_GAP}(\d{{1,2}})", ("ymd",)),
    )
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d")  # as a spreadsheet's date cell is read
_COMPACT = re.compile(r"((?:18|19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)()")


def holds_dates(column: pd.Series) -> bool:
    """Whether a column holds dates or durations, as such or as text."""
    if column.dtype.kind in "mM":
        return True
    if column.dtype.kind != "O":
        return False
    values = list(column.dropna().unique()[:50])
    if any(isinstance(value, _TYPES) for value in values):
        return True
    spelt = sum(any(form.fullmatch(str(v).strip()) for form, _ in _SPELLINGS) for v in values)
    return 2 * spelt > len(values)


def is_dated(column: pd.Series) -> bool:
    """As `holds_dates`, but numbers of the form 20200131 count too."""
    if holds_dates(column):
        return True
    values = pd.unique(column.dropna())[:50]
    return 2 * sum(bool(_COMPACT.fullmatch(_text(value))) for value in values) > len(values)


def possible_moments(text: str) -> list[datetime.datetime]:
    return list(_readings(text).values())


def as_dates(column: pd.Series, what: str, order: str | None = None) -> np.ndarray:
    """Moments as datetime64, with NaT for missing values. One with a time zone is put in UTC."""
    if column.dtype.kind == "M":
        return pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
    codes, found = pd.factorize(column)
    texts = [_text(value) for value in found]
    readings = [_readings(text) for text in texts]
    if unread := [k for k, by_order in enumerate(readings) if not by_order]:
        raise InputError(
            f"{what} holds {quoted((texts[k] for k in unread), 4)} among its dates, in "
            f"{name_rows(column, np.isin(codes, unread))}. Correct or blank it."
        )
    chosen = _settle_order(texts, readings, what, order)
    if any("any" not in by_order for by_order in readings):
        _refuse_swapped_cells(texts, readings, what)
    if any(map(_has_short_year, texts)):
        warnings.warn(
            f"{what} has two-digit years. Each is read as the latest that is not in the future, "
            "or for an origin, that is before its entry.",
            DataWarning,
            stacklevel=2,
        )
    moments = [by_order.get("any") or by_order[chosen] for by_order in readings]
    return np.array([*moments, None], "datetime64[us]")[codes]


def has_short_year(column: pd.Series) -> np.ndarray:
    codes, found = pd.factorize(column)
    return np.array([*(_has_short_year(_text(value)) for value in found), False])[codes]


def from_serial_numbers(days: pd.Series) -> pd.Series:
    if (wrong := (days.notna() & ~days.between(61, 110_000)).to_numpy()).any():
        raise InputError(
            f"Column {days.name!r} has no serial number of a date from March 1900 to 2200 in "
            f"{name_rows(days, wrong)}."
        )
    return pd.to_datetime(days, unit="D", origin="1899-12-30").dt.round("s")


def _has_short_year(text: str) -> bool:
    return not re.search(r"\d{4}", text)


def _refuse_swapped_cells(
    texts: list[str], readings: list[dict[str, datetime.datetime]], what: str
) -> None:
    """Excel converts the dates that fit its own order, whose day is at most 12, and no others."""
    cells = {text: r["any"] for text, r in zip(texts, readings, strict=True) if _ISO.match(text)}
    doubtful = [text for text, moment in cells.items() if moment.day != moment.month]
    if doubtful and all(moment.day <= 12 for moment in cells.values()):
        other = next(text for text in texts if text not in cells)
        raise InputError(
            f"{what} mixes dates such as {doubtful[0]!r} with text such as {other!r}. Excel does "
            "that when it reads dates in the wrong order, and has then swapped day and month in "
            "the first kind. Import the original again, with that column as text."
        )


def _text(value: Any) -> str:
    """A whole number loses its decimals, however a program saved it."""
    return re.sub(r"^(\d+)\.0+$", r"\1", str(value).strip())


def _readings(text: str) -> dict[str, datetime.datetime]:
    """The moment that `text` means under each possible order, or under "any" if it has only one."""
    for form, orders in (*_SPELLINGS, (_COMPACT, ("ymd",))):
        if match := form.fullmatch(text):
            moments = {
                order if len(orders) > 1 else "any": _moment(match, order) for order in orders
            }
            return {order: moment for order, moment in moments.items() if moment is not None}
    return {}


def _moment(match: re.Match[str], order: str) -> datetime.datetime | None:
    part = dict(zip(order, match.groups(), strict=False))
    names = [k for k, name in enumerate(_MONTHS.split(), 1) if name.startswith(part["m"].lower())]
    month, year = int(part["m"]) if part["m"].isdigit() else sum(names), int(part["y"])
    if len(part["y"]) == 2:
        year += 2000 if 2000 + year <= datetime.date.today().year else 1900
    with suppress(ValueError):
        day = datetime.datetime(year, month, int(part["d"]))
        return day + _since_midnight(match[4] or "0:00") if year >= 1000 else None
    return None


@lru_cache(maxsize=2**17)
def _since_midnight(clock: str) -> datetime.timedelta:
    days, clock = clock.startswith("24:00"), re.sub("^24:00", "0:00", clock.upper())
    return datetime.timedelta(days, pd.Timestamp(f"1970-01-01 {clock}", tz="UTC").timestamp())


def _settle_order(
    texts: list[str], readings: list[dict[str, datetime.datetime]], what: str, order: str | None
) -> str:
    open_ones = {text: r for text, r in zip(texts, readings, strict=True) if "any" not in r}
    orders = [order] if order else list(DATE_ORDERS)
    for text, by_order in open_ones.items():
        if not (remaining := [name for name in orders if name in by_order]):
            raise InputError(
                f"{what} holds {text!r}, which is no date in the order {' or '.join(orders)}."
            )
        orders = remaining
    for text, by_order in open_ones.items():
        if len(dates := {str(by_order[name].date()) for name in orders}) > 1:
            raise InputError(
                f"{what} holds {text!r}, which could be {' or '.join(sorted(dates))}. Name the "
                f"order with --date-order {'|'.join(orders)} (date_order= in Python)."
            )
    return orders[0]
