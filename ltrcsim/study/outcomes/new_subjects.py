"""A trial's new subjects, as a model's steps leave it."""

from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError, NoRowsError, NotOfferedError, ProtocolError
from ltrcsim.generators.sample import Sample
from ltrcsim.models.fitted.interface import FittedModel, Table
from ltrcsim.study.trial import Trial, training_end
from ltrcsim.support.words import suggestion
from ltrcsim.survival.cohort import Cohort


class Averaged(NamedTuple):
    """The subjects over whom an estimand's curve is averaged."""

    X: Table
    share: np.ndarray  # of the whole weight


def prepared_cohort(model: FittedModel, test: Sample, trial: Trial) -> Cohort:
    if _lacks_entries(model, test):
        raise NotOfferedError("it counts time from a delayed entry, and the test set has none.")
    for preparation in model.preparations:
        if preparation.other_event_time and test.given is not None:
            raise NotOfferedError(preparation.other_event_time)
    try:
        prepared = model.prepare(test.cohort)
    except NoRowsError as error:
        if trial.train.y["start"].any() and not test.cohort.entered_late.any():
            raise NotOfferedError(
                "its steps keep nobody of a test set with no delayed entry."
            ) from error
        raise
    start = model.left_out_until
    return prepared.after(start) if start else prepared


def _lacks_entries(model: FittedModel, test: Sample) -> bool:
    counts_from_entry = any(part.counts_from_entry for part in model.preparations)
    return counts_from_entry and not test.cohort.entered_late.any()


def alive_until(prepared: Cohort, trial: Trial) -> np.ndarray:
    """The time from which each prepared row is predicted."""
    start, given = prepared.y["start"], trial.test.given
    if given is None:
        return start.copy()
    return np.maximum(start, np.broadcast_to(given, len(trial.test.y))[prepared.source])


def scored_until(model: FittedModel, trial: Trial) -> float:
    """The end of the training data, which steps may bring forward."""
    end = training_end(trial)
    return min(end, model.last_time) if model.changes_cohorts else end


def first_rows(cohort: Cohort) -> Cohort:
    """A subject counts once, however many rows it has."""
    return cohort if cohort.has_one_row_each else cohort.take(cohort.is_first)


def require_settings(at: Any) -> None:
    if not isinstance(at, dict | None):
        raise InputError("at must map covariates to values, as in {treated: 1}.")


def checked_settings(at: dict[str, Any] | None, model: FittedModel, trial: Trial) -> dict[str, Any]:
    names = [*trial.train.covariate_names, *(model.covariate_names or ())]
    for name in at or {}:
        if name not in names:
            advice = suggestion(name, names)
            raise ProtocolError(f"at names {name!r}, which is not observed. {advice}")
    return at or {}


def subjects_at(at: dict[str, Any], model: FittedModel, trial: Trial) -> Averaged:
    """Those who are event-free at the model's landmark or `given`, with some covariates set."""
    everyone = trial.from_zero if isinstance(trial, Trial) else trial.test
    if _lacks_entries(model, everyone):  # only the training sample shows who lives to enter
        cohort = trial.train.cohort
        prepared = model.prepare(cohort)
    else:
        cohort = everyone.cohort
        prepared = prepared_cohort(model, everyone, trial)
    prepared = prepared.after(model.condition)
    if not len(prepared.y):
        raise ArithmeticError(f"no test subject is followed after time {model.condition:g}")
    subjects = first_rows(prepared)
    try:
        X = model.with_values(cohort, subjects, at)
    except InputError as error:
        raise ProtocolError(f"at: {error}") from error
    weight = subjects.rows.weight
    return Averaged(X, weight / weight.sum())
