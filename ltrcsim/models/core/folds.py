"""Cross-validation folds as masks over the rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.survival.subjects import are_counts, subject_weights

_MOST_CELLS = 2**20  # of masks held at once
_MOST_COPIES = 10**7


class Folds(NamedTuple):
    """Masks of shape (folds, rows)."""

    fitted: np.ndarray
    held_out: np.ndarray

    def of_rows(self, rows: np.ndarray | slice) -> "Folds":
        return Folds(*(np.ascontiguousarray(masks[:, rows]) for masks in self))


def random_folds(n_rows: int, n_folds: int, groups: Any, random_state: Any) -> Iterator[Folds]:
    """Deal the rows, or whole groups, evenly into folds. Yield a few folds at a time."""
    unit = None if groups is None else pd.factorize(groups)[0]
    n_units = n_rows if unit is None else unit.max() + 1
    if n_units == 1 and n_rows > 1:
        raise InputError("Cross-validation needs two or more subjects, and groups names only one.")
    fold = as_generator(random_state).permutation(n_units) % n_folds
    return folds_numbered(fold if unit is None else fold[unit])


def folds_numbered(fold: np.ndarray) -> Iterator[Folds]:
    """Masks from each row's fold, numbered from 0. One fold alone leaves nothing to fit."""
    n_folds, step = int(fold[fold.argmax()]) + 1, _MOST_CELLS // len(fold) + 1
    if n_folds > 1:
        for first in range(0, n_folds, step):
            held_out = fold == np.arange(first, min(first + step, n_folds))[:, None]
            yield Folds(~held_out, held_out)


def given_folds(cv: Any, X: Any, events: np.ndarray, groups: Any) -> Iterator[Folds]:
    """Masks from a scikit-learn splitter, or from a list of (training, held out) positions.

    A stratified splitter stratifies by event.
    """
    folds = None
    for parts in cv.split(X, events, groups) if hasattr(cv, "split") else cv:
        folds = Folds(*np.zeros((2, 1, len(events)), bool))
        try:
            folds.fitted[0, parts[0]] = folds.held_out[0, parts[1]] = True
        except (IndexError, TypeError) as error:
            raise InputError(f"cv does not fit the {len(events)} rows: {error}") from error
        yield folds
    if folds is None:
        raise InputError("cv gave no folds. A generator can be used only once.")


def spread_counts(
    weight: np.ndarray, n_folds: int, subject: np.ndarray | None, random_state: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Deal the copies that whole weights stand for into folds, as if each were a row or subject.

    Return a row, a weight and a fold for each part of a row; or None if there are no such copies.
    """
    unit = np.arange(len(weight)) if subject is None else subject
    if weight.max() <= 1 or not are_counts(weight):
        return None
    if (copies := subject_weights(weight, unit)) is None:
        return None
    rng, copies = as_generator(random_state), copies.astype(np.int64)
    if copies.sum() <= _MOST_COPIES:
        fold = rng.permutation(copies.sum()) % n_folds
        cell = np.repeat(np.arange(len(copies)), copies) * n_folds + fold
        by_fold = np.bincount(cell, minlength=len(copies) * n_folds).reshape(-1, n_folds)
    else:
        by_fold = rng.multinomial(copies, np.full(n_folds, 1 / n_folds))
    rows, folds = by_fold[unit].nonzero()
    return rows, by_fold[unit[rows], folds].astype(float), folds


def as_generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    return np.random.default_rng(random_state)
