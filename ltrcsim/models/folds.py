"""Cross-validation folds as masks over the rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError

Fold = tuple[np.ndarray, np.ndarray]


def random_folds(n_rows: int, n_folds: int, groups: Any, random_state: Any) -> Iterator[Fold]:
    """Deal the rows, or whole groups, evenly into folds. Yield (training, held out) masks."""
    unit = None if groups is None else pd.factorize(groups)[0]
    n_units = n_rows if unit is None else unit.max() + 1
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    fold = np.random.default_rng(random_state).permutation(n_units) % n_folds
    fold = fold if unit is None else fold[unit]
    if n_units > 1:
        for number in range(min(n_folds, n_units)):
            yield fold != number, fold == number


def given_folds(cv: Any, X: Any, events: np.ndarray, groups: Any) -> Iterator[Fold]:
    """Masks from a scikit-learn splitter, or from a list of (training, held out) positions.

    A stratified splitter stratifies by event.
    """
    for parts in cv.split(X, events, groups) if hasattr(cv, "split") else cv:
        training, held_out = np.zeros((2, len(events)), bool)
        try:
            training[parts[0]] = held_out[parts[1]] = True
        except (IndexError, TypeError) as error:
            raise InputError(f"cv does not fit the {len(events)} rows: {error}") from error
        yield training, held_out


def as_groups(groups: Any, n_rows: int) -> np.ndarray | None:
    if groups is None:
        return None
    if np.shape(groups) != (n_rows,) or pd.isna(np.asarray(groups)).any():
        raise InputError(f"groups must hold a subject id for each of the {n_rows} rows.")
    return np.asarray(groups)
