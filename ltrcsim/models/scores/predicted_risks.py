"""Who is judged at a horizon, from what time, and the risk that each model gave them."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, LateStartWarning
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.support.checks import require_number
from ltrcsim.support.words import quoted
from ltrcsim.survival.causes import cause_number, of_cause, require_causes
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import as_times, label
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.subjects import events_after_gaps, joined
from ltrcsim.survival.target import require_exact, require_single_event
from ltrcsim.survival.thin_risk_sets import steady_start

_SLIGHT = 0.01  # of the time to the horizon: a first entry so soon after the start moves no risk
_PROBED_ROWS = 200
_MOST_PROBED_COLUMNS = 50


class Predictor(NamedTuple):
    """A model, or risks that were predicted elsewhere; and the cohort as it needs it."""

    source: FittedModel | np.ndarray
    cohort: Cohort
    subject_of_source: np.ndarray  # of each row before any steps


class Subjects(NamedTuple):
    """An entry for each subject who is followed between the start and the horizon."""

    first_rows: Cohort
    follow_up: Rows  # all its rows, joined
    is_case: np.ndarray  # whether that ends in the event of interest

    def take(self, chosen: np.ndarray) -> "Subjects":
        return Subjects(
            self.first_rows.take(chosen), self.follow_up.take(chosen), self.is_case[chosen]
        )


def as_predictor(name: str, model: Any, cohort: Cohort) -> Predictor:
    subject = np.arange(len(cohort.y)) if cohort.subject is None else cohort.subject
    if not isinstance(model, np.ndarray | pd.Series | pd.DataFrame | list | tuple):
        fitted = as_fitted(model)
        return Predictor(fitted, fitted.prepare(cohort), subject)
    values = np.asarray(model)
    if values.shape not in ((len(cohort.y),), (len(cohort.y), 1)):
        raise InputError(
            f"{name} must be a fitted model, or one risk for each of the {len(cohort.y):,} rows."
        )
    risks = as_times(values.ravel(), name)
    if ((risks < 0) | (risks > 1)).any():
        raise InputError(f"The risks of {name} must be probabilities from 0 to 1.")
    return Predictor(risks, cohort.with_sources(), subject)


def subjects_and_risks(
    predictors: dict[str, Predictor], horizon: float, given: float | None, cause: Any
) -> tuple[float, Subjects, dict[str, np.ndarray], pd.DataFrame]:
    """The start, the subjects whom all predictors keep, each one's risks, and their covariates."""
    start = _start(list(predictors.values()), horizon, given, cause)
    kept = {
        name: followed_subjects(part.cohort, start, horizon, cause)
        for name, part in predictors.items()
    }
    kept = _in_common(kept, _identities(predictors, kept), horizon)
    risks = {
        name: _risks(predictors[name].source, subjects.first_rows, start, horizon, cause)
        for name, subjects in kept.items()
    }
    covariates: dict[Any, pd.Series] = {}
    for name, subjects in kept.items():
        source = predictors[name].source
        if isinstance(source, FittedModel):
            covariates |= _covariates(source, subjects.first_rows, start, horizon, cause)
    return start, next(iter(kept.values())), risks, pd.DataFrame(covariates)


def _start(predictors: list[Predictor], horizon: float, given: float | None, cause: Any) -> float:
    """The observed risks start where the cohort does, so the predicted ones must too."""
    models = [part.source for part in predictors if isinstance(part.source, FittedModel)]
    can_move = len(models) == len(predictors)
    asked = 0.0 if given is None else given
    require_number("given", asked, 0)
    earliest = [model.start if given is None else model.landmark for model in models]
    start = max([asked, *earliest])
    require_number("horizon", horizon, np.nextafter(start, np.inf))

    follow_ups = [
        followed_subjects(part.cohort, start, horizon, cause).follow_up for part in predictors
    ]
    entries = [rows.start.min() for rows in follow_ups] + [model.first_entry for model in models]
    first_entry = max(entries)
    if first_entry - start > _SLIGHT * (horizon - start):
        start = first_entry
    if not can_move and start - asked > _SLIGHT * (horizon - asked):
        raise InputError(
            f"The cohort or a model starts at time {start:g}, so risks from {asked:g} cannot be "
            "judged. Predict them for those who are event-free then or later, and pass that time "
            "as given=."
        )
    steady = max(steady_start(rows, False) for rows in follow_ups)
    if steady and can_move and given is None:
        start = steady
        warnings.warn(
            f"The risks are for subjects who are event-free at time {start:g}, as too few were at "
            "risk at an earlier event. Choose another start with given=, or --given.",
            LateStartWarning,
            stacklevel=5,
        )
    return float(start)


def followed_subjects(cohort: Cohort, start: float, horizon: float, cause: Any) -> Subjects:
    require_exact(cohort.y)
    if cause is None:
        require_single_event(cohort.y)
    cohort.require_joined("Each would be scored as a subject of its own.")
    cohort.require_first_events()
    cohort.require_steady_weights("Validation")
    if gaps := events_after_gaps(cohort.rows, cohort.subjects):
        raise InputError(gaps)
    cohort = cohort.take((cohort.y["start"] < horizon) & (cohort.rows.weight > 0)).after(start)
    if not len(cohort.y):
        raise InputError(f"Nobody is followed between the times {start:g} and {horizon:g}.")

    follow_up, first = joined(cohort.rows, cohort.subjects)
    events = cohort.y["event"]
    if cause is not None:
        causes = require_causes(cohort.y, "cause")
        events = of_cause(cohort.y, causes[cause_number(cause, causes)])["event"]
    return Subjects(cohort.take(first), follow_up, np.bincount(cohort.subjects, events) > 0)


def _identities(predictors: dict[str, Predictor], kept: dict[str, Subjects]) -> dict[str, pd.Index]:
    """Who each was before any steps. Different landmarks take different rows of one subject."""
    rows = {name: subjects.first_rows.source for name, subjects in kept.items()}
    subjects = {name: pd.Index(predictors[name].subject_of_source[rows[name]]) for name in kept}
    if all(index.is_unique for index in subjects.values()):
        return subjects
    return {name: pd.Index(rows[name]) for name in kept}  # `clock: event` made several of each


def _in_common(
    kept: dict[str, Subjects], sources: dict[str, pd.Index], horizon: float
) -> dict[str, Subjects]:
    """The same subjects in the same order, for paired differences."""
    common, *others = sources.values()
    for other in others:
        common = common[common.isin(other)]
    kept = {name: kept[name].take(sources[name].get_indexer(common)) for name in kept}

    first, *rest = (_until(horizon, subjects.follow_up) for subjects in kept.values())
    is_alike = all(np.array_equal(first, other) for other in rest)
    if not (len(common) and is_alike):
        raise InputError(
            "The models' steps leave different follow-up or weights, so their risks are not of "
            "the same thing. Validate each by itself."
        )
    return kept


def _until(horizon: float, rows: Rows) -> Rows:
    return rows._replace(
        stop=rows.stop.clip(max=horizon), event=rows.event * (rows.stop <= horizon)
    )


def _risks(
    source: FittedModel | np.ndarray, subjects: Cohort, start: float, horizon: float, cause: Any
) -> np.ndarray:
    if isinstance(source, np.ndarray):
        risk = source[subjects.source]
        if np.isnan(risk).any():
            raise InputError(f"The risk is missing for {np.isnan(risk).sum():,} of those judged.")
        return risk
    times = np.array([float(horizon)])
    if cause is None:
        risk = 1 - source.followed_survival(subjects.X, times, start)[:, 0]
    else:
        if source.causes and label(cause) not in source.causes:
            raise InputError(
                f"One model predicts the incidence of {quoted(source.causes)}, and not of "
                f"{label(cause)!r}. Choose a cause that they all predict, with cause= or --cause."
            )
        incidence = source.followed_incidence(subjects.X, times, start)
        risk = incidence[:, cause_number(cause, source.causes or []), 0]
    if np.isnan(risk).any():
        raise InputError(
            f"The model has no prediction at time {horizon:g} for some groups or strata."
        )
    return risk


def _covariates(
    model: FittedModel, subjects: Cohort, start: float, horizon: float, cause: Any
) -> dict[Any, pd.Series]:
    """The columns that the model reads. The table's other columns may hold the outcome itself."""
    if not isinstance(subjects.X, pd.DataFrame | np.ndarray):
        return {}
    table = pd.DataFrame(subjects.X).reset_index(drop=True).infer_objects()
    names = model.columns_used
    if names is None or not set(names) <= set(table.columns):
        some = subjects.take(np.unique(np.linspace(0, len(table) - 1, _PROBED_ROWS).astype(int)))
        names = [table.columns[k] for k in _columns_that_matter(model, some, start, horizon, cause)]
    return {name: table[name] for name in names}


def _columns_that_matter(
    model: FittedModel, subjects: Cohort, start: float, horizon: float, cause: Any
) -> list[int]:
    """Of a model that does not name them: those that move some risk when they are shuffled."""
    n_rows, n_columns = subjects.X.shape
    if n_columns > _MOST_PROBED_COLUMNS:
        return []
    risk = _risks(model, subjects, start, horizon, cause)
    shuffled = np.random.default_rng(0).permutation(n_rows)
    columns = []
    for k in range(n_columns):
        X = subjects.X.copy()
        if isinstance(X, pd.DataFrame):
            X.isetitem(k, X.iloc[shuffled, k].array)
        else:
            X[:, k] = X[shuffled, k]
        try:
            moved = _risks(model, replace(subjects, X=X), start, horizon, cause) != risk
        except InputError:  # it has no prediction for the new combinations, so it reads the column
            moved = np.array(True)
        if moved.any():
            columns.append(k)
    return columns
