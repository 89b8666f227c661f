"""The log score: a likelihood on bins of time, which needs no model of the censoring."""

import warnings
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from ltrcsim.errors import InputError, NoEventsWarning, NotOfferedError
from ltrcsim.models.fitted.adapters import as_fitted, not_offered
from ltrcsim.models.fitted.interface import FittedModel, Table
from ltrcsim.survival.causes import of_cause, require_known_causes, to_the_stop
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.target import as_rows, causes_of, has_intervals
from ltrcsim.survival.time_bins import IntervalChances, TimeBins


def log_score(
    model: Any,
    X: Any,
    y: np.ndarray,
    sample_weight: Any = None,
    groups: Any = None,
    subject: Any = None,
) -> float:
    """The gain in log likelihood for each event, over a model that ignores the covariates.

    Time is cut into about ten bins with equal numbers of events. In each bin, a row's rate is its
    predicted hazard over the bin's width, mixed with 1% of the bin's overall rate. The score is the
    sum of

        events * log(rate) - rate * time at risk,

    less the same sum for the overall rates, over the number of events. It is valid with delayed
    entry and time-varying covariates, and cutting a row into pieces does not change it. Pass this
    function as scikit-learn's `scoring`. It starts and stops where the model's training data do.

    With competing causes, the gains are summed over the causes, and so are the events. With events
    between two times, it compares the chance of each interval with that under Turnbull's estimate.

    Parameters
    ----------
    model : estimator
        Anything with `predict_cumulative_hazard(X, times)`, or `Steps`, a pipeline or a search
        that ends in one. Steps are replayed on the cohort.
    X : array or DataFrame of shape (rows, covariates)
        The covariates. A DataFrame is matched to the training columns by name.
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`. scikit-survival's array of (event, time) works too.
    sample_weight : array of shape (rows,), optional
        A weight for each row. By default every row counts once.
    groups, subject
        As in a model's `fit`. Only steps need them.

    Returns
    -------
    float
        Higher is better, and 0 is no better than ignoring the covariates.

    Examples
    --------
    >>> from ltrcsim import CoxPH, load_dataset, log_score, survival_target
    >>> rows = load_dataset("pbc")
    >>> X = rows[["age", "bili", "albumin"]]
    >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    >>> model = CoxPH().fit(X, y)
    >>> round(log_score(model, X, y), 2)
    0.57
    """
    fitted = as_fitted(model)
    cohort = fitted.prepare_to_score(Cohort.of(X, y, sample_weight, groups, subject))
    return prepared_log_score(fitted, cohort.X, cohort.y, cohort.weight)


def _routing() -> MetadataRequest:
    """Under metadata routing, scikit-learn passes these on to a function that is its `scoring`."""
    request = MetadataRequest(owner="log_score")
    for name in ("sample_weight", "groups", "subject"):
        request.score.add_request(param=name, alias=True)
    return request


vars(log_score)["get_metadata_routing"] = _routing


def prepared_log_score(
    model: FittedModel, X: Table, y: np.ndarray, weight: np.ndarray | None
) -> float:
    """Of rows that the model has prepared."""
    if causes_of(y) and model.causes is not None:
        return _over_causes(model, X, y, weight)
    rows = as_rows(to_the_stop(y) if has_intervals(y) else y, weight)
    events = rows.event * rows.weight
    if not events.any():
        return _undefined()
    end = model.last_time
    if not events[rows.stop <= end].any():
        raise InputError(f"There are no events to score by time {end:g}, where the model ends.")
    if has_intervals(y):
        return _of_intervals(model, X, rows, y["left"])
    bins = TimeBins(rows, end)
    return bins.score(predicted_rates(model, X, bins), rows.weight)


def predicted_rates(model: FittedModel, X: Table, bins: TimeBins) -> np.ndarray:
    """The hazard that each row accrues over each whole bin, divided by the bin's width."""
    hazard = model.cumulative_hazard(X, bins.edges)
    if hazard.shape != (X.shape[0], len(bins.edges)) or not np.isfinite(hazard).all():
        raise InputError("predict_cumulative_hazard must be finite, of shape (rows, times).")
    return bins.rates(hazard)


def _of_intervals(model: FittedModel, X: Table, rows: Rows, left: np.ndarray) -> float:
    curves = model.curves(X, rows.start)
    if curves is None:
        raise not_offered("predict_curves", model.estimator)
    chances = IntervalChances(rows, left, model.last_time)
    return float(rows.weight @ chances.gains(curves) / (rows.weight @ chances.died))


def _over_causes(model: FittedModel, X: Table, y: np.ndarray, weight: np.ndarray | None) -> float:
    by_cause = model.by_cause
    if by_cause is None:
        raise NotOfferedError(
            "The log score needs a model of every cause's hazard: CompetingRisks."
        )
    require_known_causes(y, list(by_cause))
    gain = events = 0.0
    for cause, hazard_model in by_cause.items():
        of_this_cause = of_cause(y, cause)
        rows = as_rows(of_this_cause, weight)
        count = float(rows.weight @ rows.event)
        if count:
            gain += count * prepared_log_score(hazard_model, X, of_this_cause, weight)
            events += count
    return gain / events if events else _undefined()


def _undefined() -> float:
    message = "The log score is undefined: there are no events."
    warnings.warn(message, NoEventsWarning, stacklevel=4)
    return np.nan
