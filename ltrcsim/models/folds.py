"""Cross-validation folds as masks over the rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError

_MOST_CELLS = 2**20  # of masks held at once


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
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    fold = np.random.default_rng(random_state).permutation(n_units) % n_folds
    fold = fold if unit is None else fold[unit]
    if n_units < 2:
        return
    numbers, step = np.arange(min(n_folds, n_units)), _MOST_CELLS // n_rows + 1
    for first in range(0, len(numbers), step):
        held_out = fold == numbers[first : first + step, None]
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


def as_groups(groups: Any, n_rows: int) -> np.ndarray | None:
    if groups is None:
        return None
    if np.shape(groups) != (n_rows,) or pd.isna(np.asarray(groups)).any():
        raise InputError(f"groups must hold a subject id for each of the {n_rows} rows.")
    return np.asarray(groups)
