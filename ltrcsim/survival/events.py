"""Reading the event column. No coding is guessed, and nothing is counted as censored silently."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import DataWarning, InputError
from ltrcsim.support.words import counted, listing, name_rows, quoted
from ltrcsim.survival.columns import MISSING_EVENT, as_series, label

MOST_CAUSES = 20
NO_CAUSE = "censored"  # in simulated data that are written out
NOBODY = "nobody"  # as the censored value, where there is no censoring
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
            "1 - survival overstates the risk of the event. For that risk, name what means no "
            "event instead: censored=VALUE and CompetingRisks in Python, or --censored VALUE on "
            "the command line.",
            DataWarning,
            stacklevel=3,
        )
    return events


def as_causes(values: Any, censored: Any) -> tuple[np.ndarray, list[str]]:
    """Return each row's cause from 1, with 0 for none and NaN for missing; and the causes."""
    column, none = as_series(values, "event"), _labels(censored)
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    codes, found = (
        (column.cat.codes.to_numpy(), column.cat.categories)
        if is_category
        else pd.factorize(column)
    )
    labels = [label(value).strip() for value in found]
    causes = [t for t in dict.fromkeys(labels) if t not in none and t.lower() not in MISSING_EVENT]
    causes = causes if is_category else in_natural_order(causes)
    if not 0 < len(causes) <= MOST_CAUSES:
        raise InputError(
            f"The event column must hold 1 to {MOST_CAUSES} causes besides {quoted(sorted(none))}, "
            f"and it holds {quoted(causes) or 'none'}."
        )
    spellings = Counter(map(_plain, causes)) + Counter(set(map(_plain, none)))
    if alike := [text for text in dict.fromkeys([*causes, *none]) if spellings[_plain(text)] > 1]:
        raise InputError(
            f"The events {quoted(alike)} differ only in case or punctuation. Correct the column, "
            "or name each spelling of no event as censored."
        )
    if none.isdisjoint([*labels, NOBODY]):
        raise InputError(
            f"The censored value {quoted(sorted(none))} never occurs among {quoted(causes)}. Name "
            f"the one that means no event or, if every row has an event, {NOBODY!r}. A generator "
            f"whose samples may have no censoring can name both, as in censored=[0, {NOBODY!r}]."
        )
    meanings = dict.fromkeys(none, 0) | {cause: k + 1 for k, cause in enumerate(causes)}
    return np.array([*(meanings.get(text, np.nan) for text in labels), np.nan])[codes], causes


def alphabetical(labels: Iterable[str]) -> list[str]:
    """Whatever the case, as R sorts levels."""
    return sorted(labels, key=lambda text: (text.casefold(), text.swapcase()))


def in_natural_order(labels: list[str]) -> list[str]:
    """Sorted as text, or by value if all are numbers."""
    try:
        return sorted(labels, key=float)
    except ValueError:
        return alphabetical(labels)


def _labels(values: Any) -> set[str]:
    return {label(value) for value in np.atleast_1d(np.asarray(values, dtype=object))}


def _plain(text: str) -> str:
    return text.lower().rstrip(".")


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
            "--event-value VALUE on the command line. If there are competing causes, name the "
            "value that means none: censored=VALUE, or --censored VALUE."
        )
    if re.search(_MEANS_NO_EVENT, str(column.name).lower()):
        raise InputError(
            f"The name {column.name!r} suggests that 1 or true means censored. Name the value that "
            "means an event, such as event_value=0 in Python, or --event-value 0."
        )
    return [_TRUTH.get(text.lower(), np.nan) for text in labels]


def _named(event_value: Any, labels: list[str]) -> list[float]:
    named = _labels(event_value)
    if not named & set(labels):
        raise InputError(
            f"The event value {quoted(sorted(named))} never occurs. "
            f"The event column holds {quoted(sorted(labels))}."
        )
    plain = set(map(_plain, named))
    if near := [text for text in labels if text not in named and _plain(text) in plain]:
        raise InputError(
            f"The event column also holds {quoted(near)}, which differs from the event value "
            "only in case or punctuation. Name both as event values, or correct the column."
        )
    return [
        1.0 if text in named else np.nan if text.lower() in MISSING_EVENT else 0.0
        for text in labels
    ]
