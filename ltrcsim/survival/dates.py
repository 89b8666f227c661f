"""Recognising and reading dates. An order of day and month is never guessed."""

import calendar
import datetime
import re
import warnings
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
_CLOCK = r"(?:[ T:,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?)?"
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
_COMPACT = re.compile(r"((?:18|19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)()()()()()")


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
    if any(map(_ISO.match, texts)) and any("any" not in by_order for by_order in readings):
        iso, other = (
            next(t for t in texts if bool(_ISO.match(t)) == side) for side in (True, False)
        )
        message = (
            f"{what} mixes dates such as {iso!r} with text such as {other!r}. Excel does that "
        )
        message += "when it reads dates in the wrong order, and has then swapped day and month in "
        warnings.warn(message + "the first kind. Check them.", DataWarning, stacklevel=2)
    if short := [text for text in texts if not re.search(r"\d{4}", text)]:
        year = next(iter(readings[texts.index(short[0])].values())).year
        message = f"{what} has two-digit years, which are read as the latest that is not in the "
        message += f"future: {short[0]!r} is in {year}. Write four digits if that is wrong."
        warnings.warn(message, DataWarning, stacklevel=2)
    moments = [by_order.get("any") or by_order[chosen] for by_order in readings]
    return np.array([*moments, None], "datetime64[us]")[codes]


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
    hour, minute, second, half, zone = match.groups()[3:]
    names = [k for k, name in enumerate(_MONTHS.split(), 1) if name.startswith(part["m"].lower())]
    month, year = int(part["m"]) if part["m"].isdigit() else sum(names), int(part["y"])
    if len(part["y"]) == 2:
        year += 2000 if 2000 + year <= datetime.date.today().year else 1900
    if (
        year < 1000
        or not 1 <= month <= 12
        or not 1 <= int(part["d"]) <= calendar.monthrange(year, month)[1]
    ):
        return None
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    clock = datetime.timedelta(hours=hours, minutes=int(minute or 0), seconds=float(second or 0))
    if zone and zone[0] in "+-":
        clock -= int(zone[0] + "1") * datetime.timedelta(
            hours=int(zone[1:3]), minutes=int(zone[-2:])
        )
    return datetime.datetime(year, month, int(part["d"])) + clock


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
