"""Columns that give the outcome away, and so must not become covariates by default."""

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.scores.validation import ScoredCohort
from ltrcsim.support.words import quoted

_CLOSE = 0.95  # of the rank correlation, and of the events explained
_FEWEST, _MOST_LEVELS = 20, 20


def refuse_leaks(cohort: ScoredCohort) -> None:
    start, stop = (pd.Series(cohort.y[name]).groupby(cohort.subjects) for name in ("start", "stop"))
    entry, exit = start.transform("min"), stop.transform("max")
    columns = {name: column.reset_index(drop=True) for name, column in cohort.X.items()}
    had_event = pd.Series(cohort.y["event"]).groupby(cohort.subjects).transform("max")
    leaks = [
        name
        for name, column in columns.items()
        if _repeats_the_time(column, entry, exit)
        or any(_repeats_the_event(column, event) for event in (cohort.y["event"], had_event))
    ]
    if leaks:
        raise InputError(
            f"The column {quoted(leaks)} all but repeats the follow-up, so a model would only read "
            "the answer from it. Leave it out with --exclude or, if it was known at entry, list "
            "the covariates with --covariates."
        )


def _repeats_the_time(column: pd.Series, entry: pd.Series, exit: pd.Series) -> bool:
    if column.dtype.kind not in "iuf" or column.count() < _FEWEST or column.nunique() < 5:
        return False
    times = pd.DataFrame({"own": column, "entry": entry, "exit": exit, "length": exit - entry})
    closeness = times.dropna().rank().corr()["own"].abs().fillna(0)
    # On the scale of age, the age at entry goes closely with the exit, and is no leak.
    return bool(closeness[["exit", "length"]].max() > max(_CLOSE, closeness["entry"]))


def _repeats_the_event(column: pd.Series, event: np.ndarray) -> bool:
    """By its levels or, as a date of death does, by where it is missing."""
    level = pd.factorize(column)[0] + 1 if column.nunique() <= _MOST_LEVELS else 1 * column.isna()
    events, rows = np.bincount(level, event), np.bincount(level)
    rarer = min(events.sum(), (rows - events).sum())
    return rarer >= _FEWEST and np.minimum(events, rows - events).sum() <= (1 - _CLOSE) * rarer
