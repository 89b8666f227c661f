"""Which rows belong to one subject, and how weights are to be read."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, UnjoinedRowsWarning
from ltrcsim.survival.columns import as_frame
from ltrcsim.survival.risk_sets import Rows


def subject_codes(groups: Any, n_rows: int) -> np.ndarray | None:
    """Number the subjects from 0, in the order of their first rows."""
    if groups is None:
        return None
    ids = np.asarray(as_frame(groups))
    if ids.shape != (n_rows,) or pd.isna(ids).any():
        raise InputError(f"groups must hold a subject id for each of the {n_rows} rows.")
    return pd.factorize(ids)[0]


def are_counts(weight: np.ndarray) -> bool:
    return bool((weight == np.floor(weight)).all())


def needs_robust(rows: Rows, subject: np.ndarray | None, robust: Any = "auto") -> bool:
    """Resolve "auto": whether a weight is not a whole number, or a subject has several events."""
    if not isinstance(robust, str):
        return bool(robust)
    recurrent = subject is not None and np.bincount(subject, rows.event).max() > 1
    return bool(recurrent) or not are_counts(rows.weight)


def subject_weights(weight: np.ndarray, subject: np.ndarray) -> np.ndarray | None:
    """Each subject's weight, or None if some subject's rows differ in theirs."""
    own = np.zeros(subject.max() + 1)
    own[subject] = weight
    return own if (own[subject] == weight).all() else None


def joined(rows: Rows, subject: np.ndarray) -> tuple[Rows, np.ndarray]:
    """One row a subject, from entry to its first event or gap; and where its first row stands."""
    order = np.lexsort((rows.start, subject))
    rows, same = rows.take(order), np.diff(subject[order]) == 0
    if (same & (rows.start[1:] < rows.stop[:-1])).any():
        raise InputError("Some rows of one subject overlap in time. check_no_overlap names them.")
    goes_on = same & (rows.start[1:] == rows.stop[:-1]) & (rows.event[:-1] == 0)
    first, ends = np.flatnonzero(np.append(True, ~same)), np.flatnonzero(np.append(~goes_on, True))
    last = ends[ends.searchsorted(first)]
    whole = Rows(rows.start[first], rows.stop[last], rows.event[last], rows.weight[first])
    return whole, order[first]


def warn_of_unjoined_rows(rows: Rows, consequence: str) -> None:
    if _look_like_pieces(rows):
        warnings.warn(
            "Many rows start where another stops, as if they were pieces of one subject's "
            f"follow-up. {consequence} Pass the subjects as groups= (--id on the command line).",
            UnjoinedRowsWarning,
            stacklevel=4,
        )


def _look_like_pieces(rows: Rows) -> bool:
    """Coarse times, such as ages in years, also meet by chance. So each test asks for more."""
    entries, exits = np.sort(rows.start[rows.start > 0]), np.sort(rows.stop[rows.event == 0])
    if len(entries) < 5:
        return False
    available = exits.searchsorted(entries, "right") - exits.searchsorted(entries)
    if not available.any():
        return False
    matched = np.arange(len(entries)) - entries.searchsorted(entries) < available
    adjacent = np.count_nonzero((rows.start[1:] == rows.stop[:-1]) & (rows.event[:-1] == 0))
    others = entries[~matched]
    times_are_fine = len(np.unique(others)) > 0.8 * len(others)
    enough = 0.25 if times_are_fine else 0.95
    return bool(matched.mean() >= enough or adjacent >= 0.3 * len(entries))
