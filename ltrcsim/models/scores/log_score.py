"""The log score: a likelihood on bins of time, which needs no model of the censoring."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from ltrcsim.errors import InputError, NoEventsWarning, NotOfferedError
from ltrcsim.models.fitted.adapters import PlugIn, as_fitted
from ltrcsim.models.fitted.interface import FittedModel, Table
from ltrcsim.survival.causes import of_cause, require_known_causes
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.conditioning import hazards_of_incidences
from ltrcsim.survival.gains import Gains, gains_of
from ltrcsim.survival.target import causes_of, require_single_event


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
    mean predicted hazard, mixed with 1% of the bin's overall rate. Each event gains

        log(its row's rate / the mean rate of those at risk in its bin).

    From the sum is taken a loss for miscalibration: over periods of about 50 events, the sum of

        observed * log(observed / expected) - (observed - expected) - 1/2,

    where 1/2 is what chance alone gives. The score is the rest, over the number of events. It is
    valid with delayed entry and time-varying covariates, and cutting a row into pieces does not
    change it. Pass this function as scikit-learn's `scoring`. It starts and stops where the model's
    training data do.

    With competing causes, the gains are summed over the causes, and so are the events. With events
    between two times, the gain and the loss come from the likelihood of the intervals.

    Parameters
    ----------
    model : estimator
        Anything with `predict_cumulative_hazard(X, times)` or `predict_survival(X, times)`, or
        `Steps`, a pipeline or a search that ends in one. Steps are replayed on the cohort.
    X : array or DataFrame of shape (rows, covariates)
        The covariates. A DataFrame is matched to the training columns by name.
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`. scikit-survival's array of (event, time) works too.
    sample_weight : array of shape (rows,), optional
        A weight for each row. By default every row counts once.
    groups, subject
        As in a model's `fit`. Steps need them, and clusters put more of the loss down to chance.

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
    0.58
    """
    fitted = as_fitted(model)
    cohort = fitted.prepare_to_score(Cohort.of(X, y, sample_weight, groups, subject))
    return cohort_log_score(fitted, cohort)


def _routing() -> MetadataRequest:
    """Under metadata routing, scikit-learn passes these on to a function that is its `scoring`."""
    request = MetadataRequest(owner="log_score")
    for name in ("sample_weight", "groups", "subject"):
        request.score.add_request(param=name, alias=True)
    return request


vars(log_score)["get_metadata_routing"] = _routing


def cohort_log_score(model: FittedModel, cohort: Cohort, end: float | None = None) -> float:
    """Of a cohort that the model has prepared. By default it ends with the training data."""
    if causes_of(cohort.y) and model.causes is not None:
        return _over_causes(model, cohort, end)
    require_single_event(cohort.y)
    rows = cohort.rows
    events = rows.event * rows.weight
    if not events.any():
        return _undefined()
    end = end or model.last_time
    if not events[rows.stop <= end].any():
        raise InputError(f"There are no events to score by time {end:g}, where the model ends.")
    gains = gains_of(cohort, end)
    return gains.score(predicted_rates(model, cohort.X, gains), rows.weight)


def predicted_rates(model: FittedModel, X: Table, gains: Gains) -> np.ndarray:
    """Each row's mean hazard in each bin."""
    hazard = model.cumulative_hazard(X, gains.times)
    if hazard.shape != (X.shape[0], len(gains.times)) or not np.isfinite(hazard).all():
        raise InputError("predict_cumulative_hazard must be finite, of shape (rows, times).")
    return gains.rates(hazard, model.hazard_adds_up_chances)


class _CauseOfIncidences(NamedTuple):
    """One cause's hazard, in a model that gives only the incidences."""

    model: FittedModel
    column: int

    @property
    def last_time(self) -> float:
        return self.model.last_time

    def predict_cumulative_hazard(self, X: Table, times: np.ndarray) -> np.ndarray:
        return hazards_of_incidences(self.model.incidence(X, times, times[0]))[:, self.column]


def _over_causes(model: FittedModel, cohort: Cohort, end: float | None) -> float:
    by_cause = model.by_cause
    if by_cause is None:
        causes = model.causes or []
        if len(causes) < 2:
            raise NotOfferedError(
                "The log score needs a model of every cause's hazard: CompetingRisks."
            )
        by_cause = {cause: PlugIn(_CauseOfIncidences(model, k)) for k, cause in enumerate(causes)}
    require_known_causes(cohort.y, list(by_cause))
    gain = events = 0.0
    for cause, hazard_model in by_cause.items():
        of_this_cause = replace(cohort, y=of_cause(cohort.y, cause))
        count = float(of_this_cause.rows.weight @ of_this_cause.rows.event)
        if count:
            gain += count * cohort_log_score(hazard_model, of_this_cause, end)
            events += count
    return gain / events if events else _undefined()


def _undefined() -> float:
    message = "The log score is undefined: there are no events."
    warnings.warn(message, NoEventsWarning, stacklevel=4)
    return np.nan
