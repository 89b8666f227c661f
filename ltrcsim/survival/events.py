"""Reading the event column. No coding is guessed, and nothing is counted as censored silently."""

import re
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import DataWarning, InputError
from ltrcsim.support.words import counted, listing, name_rows, quoted
from ltrcsim.survival.columns import MISSING_EVENT, as_series, label

_TRUTH = {"1": 1.0, "true": 1.0, "yes": 1.0, "0": 0.0, "false": 0.0, "no": 0.0}
_MEANS_NO_EVENT = r"(?<![a-z])(is)?(cnsr|cens|censor(ed|ing)?|alive|surviv(ed|or))(?![a-z])"


def as_events(values: Any, event_value: Any = None) -> np.ndarray:
    """Return 1 for an event, 0 for none and NaN for missing."""
    if event_value is None and isinstance(values, np.ndarray) and values.dtype == bool:
        return values.astype(float)
    column = as_series(values, "event")
    codes, found = pd.factorize(column)
    labels = [label(value).strip() for value in found]
    if event_value is None:
        meanings = _truths(column, codes, labels)
    else:
        meanings = _named(event_value, labels)
    events = np.array([*meanings, np.nan])[codes]
    if event_value is not None and len(censored := censored_values(column, events)) > 1:
        warnings.warn(
            f"These values are all counted as censored: {listing(censored, 20)}. If one is a "
            "competing event, such as death from another cause, hazards stay valid, but "
            "1 - survival overstates the risk of the event.",
            DataWarning,
            stacklevel=3,
        )
    return events


def censored_values(column: pd.Series, events: np.ndarray) -> list[str]:
    """Each value that counts as censored, with its number of rows."""
    counts: Counter[str] = Counter()
    for value, count in column[events == 0].value_counts().items():
        if count:
            counts[label(value).strip()] += count
    return [f"{text!r} ({counted(count, 'row')})" for text, count in counts.most_common()]


def _truths(column: pd.Series, codes: np.ndarray, labels: list[str]) -> list[float]:
    odd = np.array([*(text.lower() not in {*_TRUTH, *MISSING_EVENT} for text in labels), False])[
        codes
    ]
    if odd.any():
        raise InputError(
            f"The event column holds {quoted(sorted(labels))}, not 0/1, true/false or yes/no "
            f"({name_rows(column, odd, 3)}). "
            "Name the value that means an event: event_value=VALUE in Python, or "
            "--event-value VALUE on the command line."
        )
    if re.search(_MEANS_NO_EVENT, str(column.name).lower()):
        warnings.warn(
            f"The name {column.name!r} suggests that 1 or true means censored, but it is read as "
            "an event. Name the value that means an event, such as --event-value 0 "
            "(event_value=0 in Python).",
            DataWarning,
            stacklevel=4,
        )
    return [_TRUTH.get(text.lower(), np.nan) for text in labels]


def _named(event_value: Any, labels: list[str]) -> list[float]:
    named = {label(value) for value in np.atleast_1d(np.asarray(event_value, dtype=object))}
    if not named & set(labels):
        raise InputError(
            f"The event value {quoted(sorted(named))} never occurs. "
            f"The event column holds {quoted(sorted(labels))}."
        )
    plain = {text.lower().rstrip(".") for text in named}
    if near := [text for text in labels if text not in named and text.lower().rstrip(".") in plain]:
        raise InputError(
            f"The event column also holds {quoted(near)}, which differs from the event value "
            "only in case or punctuation. Name both as event values, or correct the column."
        )
    return [
        1.0 if text in named else np.nan if text.lower() in MISSING_EVENT else 0.0
        for text in labels
    ]
