"""Which rows belong to one subject, and how weights are to be read."""

from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.support.words import counted
from ltrcsim.survival.columns import as_frame
from ltrcsim.survival.risk_sets import Rows

_MOST_EVENTS_LOST = 0.05


def subject_codes(
    groups: Any, n_rows: int, name: str = "groups", noun: str = "subject id"
) -> np.ndarray | None:
    """Number the subjects from 0, in the order of their first rows."""
    if groups is None:
        return None
    ids = np.asarray(as_frame(groups))
    if ids.shape != (n_rows,) or pd.isna(ids).any():
        raise InputError(f"{name} must hold a {noun} for each of the {n_rows} rows.")
    return pd.factorize(ids)[0]


def are_counts(weight: np.ndarray) -> bool:
    return bool((weight == np.floor(weight)).all())


def could_be_counts(weight: np.ndarray) -> bool:
    """Whether the weights may be counts of subjects, and it matters if they are."""
    return are_counts(weight) and weight.max(initial=0) > 1


def has_recurrent_events(rows: Rows, subject: np.ndarray | None) -> bool:
    return subject is not None and bool(np.bincount(subject, rows.event).max() > 1)


def needs_robust(rows: Rows, subject: np.ndarray | None, robust: Any = "auto") -> bool:
    """Resolve "auto": whether a weight is not a whole number, or a subject has several events."""
    if robust != "auto":
        return bool(robust)
    if could_be_counts(rows.weight):
        raise InputError(
            "The weights are whole numbers, so they may be counts of subjects or sampling weights, "
            "whose variances differ widely. Say which: robust=False for counts, or robust=True "
            "for sampling weights."
        )
    return has_recurrent_events(rows, subject) or not are_counts(rows.weight)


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


def successive_rows(rows: Rows, subject: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row that another of its subject follows, and that one."""
    order = np.lexsort((rows.start, subject))
    same = np.diff(subject[order]) == 0
    return order[:-1][same], order[1:][same]


def events_after_gaps(rows: Rows, subject: np.ndarray) -> str | None:
    """Why the IBS cannot be had, if so. Dropping incomplete visits leaves such gaps."""
    whole, first_rows = joined(rows, subject)
    has_event = np.isin(subject[first_rows], subject[rows.event > 0]) & (whole.weight > 0)
    is_lost = has_event & (whole.event == 0)
    if whole.weight[is_lost].sum() <= _MOST_EVENTS_LOST * whole.weight[has_event].sum():
        return None
    return (
        "The Brier score follows a subject only until its first gap, and so would miss "
        f"{is_lost.sum():,} of {counted(int(has_event.sum()), 'first event')}. The log score and "
        "the concordance allow for gaps."
    )


def advice_on_pieces(consequence: str, argument: str = "groups") -> str:
    """What to tell the user, where rows without ids look like pieces of fewer subjects."""
    return (
        "Many rows start where another stops, as if they were pieces of one subject's follow-up. "
        f"{consequence} Pass the subjects as {argument}=, or --id on the command line. If each row "
        f"is a subject, pass {argument}=range(len(y)), or --one-row-each."
    )


def quantile_of_copies(x: np.ndarray, shares: Any, copies: np.ndarray | None) -> Any:
    """What np.quantile would give, were each value repeated so many times."""
    if copies is None:
        return np.quantile(x, shares)
    order = x.argsort()
    so_far = copies[order].cumsum()
    position = np.asarray(shares) * (so_far[-1] - 1)
    below, above = (
        x[order][so_far.searchsorted(end(position), "right")] for end in (np.floor, np.ceil)
    )
    return below + (position - np.floor(position)) * (above - below)
