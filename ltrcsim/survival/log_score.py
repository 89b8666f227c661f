"""The log score: a likelihood on bins of time, which needs no model of the censoring."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from ltrcsim.errors import InputError, NoEventsWarning
from ltrcsim.support.switches import HOLDING_FLAT, switched_on
from ltrcsim.survival.causes import any_cause, of_cause, require_known_causes, to_the_stop
from ltrcsim.survival.curves import Curves, RowCurves, product_limit_jumps, steps_from_jumps
from ltrcsim.survival.intervals import Intervals
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.target import as_rows, causes_of, has_intervals

_BINS = 10
_NULL_SHARE = 0.01


def log_score(model: Any, X: Any, y: np.ndarray, sample_weight: Any = None) -> float:
    """The gain in log likelihood for each event, over a model that ignores the covariates.

    Time is cut into about ten bins with equal numbers of events. In each bin, a row's rate is its
    predicted hazard over the bin's width, mixed with 1% of the bin's overall rate. The score is the
    sum of

        events * log(rate) - rate * time at risk,

    less the same sum for the overall rates, over the number of events. It is valid with delayed
    entry and time-varying covariates, and cutting a row into pieces does not change it. Pass this
    function as scikit-learn's `scoring`. It stops where the model's training data end.

    With competing causes, the gains are summed over the causes, and so are the events. With events
    between two times, it compares the chance of each interval with that under Turnbull's estimate.

    Parameters
    ----------
    model : estimator
        Anything with `predict_cumulative_hazard(X, times)`, or a pipeline or search that ends in
        one.
    X : array or DataFrame of shape (rows, covariates)
        The covariates. A DataFrame is matched to the training columns by name.
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`. scikit-survival's array of (event, time) works too.
    sample_weight : array of shape (rows,), optional
        A weight for each row. By default every row counts once.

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
    if causes_of(y) and hasattr((found := last_step(model, X, "causes_"))[0], "causes_"):
        return _over_causes(*found, y, sample_weight)
    rows = as_rows(to_the_stop(y) if has_intervals(y) else y, sample_weight)
    if not (rows.event * rows.weight).any():
        message = "The log score is undefined: there are no events."
        warnings.warn(message, NoEventsWarning, stacklevel=2)
        return np.nan
    if len(X) != len(y):
        raise InputError(f"X has {len(X)} rows, but y has {len(y)}.")
    end = getattr(last_step(model, X, "last_time")[0], "last_time", np.inf)
    if not (rows.event * rows.weight)[rows.stop <= end].any():
        raise InputError(f"There are no events to score by time {end:g}, where the model ends.")
    if has_intervals(y):
        return _of_intervals(*last_step(model, X, "predict_curves"), rows, y["left"], end)
    bins = TimeBins(rows, end)
    return bins.score(bins.predicted_rates(model, X), rows.weight)


def _of_intervals(model: Any, X: Any, rows: Rows, left: np.ndarray, end: float) -> float:
    if not hasattr(model, "predict_curves"):
        raise InputError(
            f"The log score of intervals needs predict_curves, which {type(model).__name__} lacks."
        )
    chances = IntervalChances(rows, left, end)
    gains = chances.gains(model.predict_curves(X, rows.start))
    return float(rows.weight @ gains / (rows.weight @ chances.died))


class IntervalChances:
    """An exact time stands for its bin, since a curve of steps gives it no chance."""

    def __init__(self, rows: Rows, left: np.ndarray, end: float = np.inf) -> None:
        edges, died = TimeBins(rows, end).edges, (rows.event > 0) & (rows.stop <= end)
        after = edges.searchsorted(rows.stop).clip(1, len(edges) - 1)
        is_exact = died & (left == rows.stop)
        left = np.where(is_exact, edges[after - 1], np.minimum(left, end)).clip(rows.start)
        right = np.where(died, np.where(is_exact, edges[after], rows.stop), left)
        counted = (right > rows.start) & (rows.weight > 0)
        self.died, self._left, self._right, self._counted = died, left, right, counted
        seen = rows._replace(stop=right, event=1.0 * died).take(counted)
        table = Intervals(seen, left[counted]).risk_table()
        steps = steps_from_jumps(table.time, product_limit_jumps(table))
        pooled = Curves(steps, np.zeros(len(left), int), np.ones(len(left)), rows.start)
        self._null = self._chances(pooled).clip(1e-300)

    def gains(self, curves: RowCurves) -> np.ndarray:
        """Each row's log chance, less Turnbull's. The curves begin at the rows' starts."""
        ratios = np.where(self._counted, self._chances(curves) / self._null, 1)
        return np.log((1 - _NULL_SHARE) * ratios + _NULL_SHARE)

    def _chances(self, curves: RowCurves) -> np.ndarray:
        after = self.died * curves.survival_at(self._right.copy())
        return curves.survival_at(self._left.copy()) - after


def _over_causes(model: Any, X: Any, y: np.ndarray, sample_weight: Any) -> float:
    if not hasattr(model, "estimators_"):
        raise InputError("The log score needs a model of every cause's hazard: CompetingRisks.")
    require_known_causes(y, list(model.estimators_))
    gain = events = 0.0
    for cause, own_model in model.estimators_.items():
        rows = as_rows(own := of_cause(y, cause), sample_weight)
        if count := float(rows.weight @ rows.event):
            gain += count * log_score(own_model, X, own, sample_weight)
            events += count
    return gain / events if events else log_score(model, X, any_cause(y), sample_weight)


class TimeBins:
    """Each row's events and time at risk in about ten bins, and each bin's overall rate."""

    def __init__(self, rows: Rows, end: float = np.inf) -> None:
        died = (rows.event * rows.weight > 0) & (rows.stop <= end)
        shares = np.arange(1, _BINS + 1) / _BINS
        ends = np.quantile(
            rows.stop[died], shares, weights=rows.weight[died], method="inverted_cdf"
        )
        self.edges = np.unique([rows.start[rows.weight > 0].min(), *ends])
        low, high, stop = self.edges[:-1], self.edges[1:], rows.stop[:, None]
        self.exposure = (np.minimum(stop, high) - np.maximum(rows.start[:, None], low)).clip(0)
        self.events = rows.event[:, None] * ((low < stop) & (stop <= high))
        self.null = (rows.weight @ self.events) / (rows.weight @ self.exposure)

    def predicted_rates(self, model: Any, X: Any) -> np.ndarray:
        """The hazard that each row accrues over each whole bin, divided by the bin's width."""
        model, X = last_step(model, X, "predict_cumulative_hazard")
        if not hasattr(model, "predict_cumulative_hazard"):
            name = type(model).__name__
            raise InputError(f"The log score needs predict_cumulative_hazard, which {name} lacks.")
        predict = model.predict_cumulative_hazard
        if getattr(model, "given_", 0):  # the first bin needs the hazard from before that
            predict = partial(predict, given=0)
        with switched_on(HOLDING_FLAT):  # for a group that ends before the others
            hazard = np.asarray(predict(X, self.edges.copy()), float)
        if hazard.shape != (len(X), len(self.edges)) or not np.isfinite(hazard).all():
            raise InputError("predict_cumulative_hazard must be finite, of shape (rows, times).")
        return self.rates(hazard)

    def rates(self, hazard: np.ndarray) -> np.ndarray:
        return np.diff(hazard).clip(0) / np.diff(self.edges)

    def score(self, rates: np.ndarray, weight: np.ndarray, rows: Any = slice(None)) -> float:
        """The score of some `rows`, against the overall rates of all."""
        events = weight @ self.events[rows].sum(axis=1)
        return float(weight @ self.gains(rates, rows) / events) if events else np.nan

    def gains(self, rates: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """Each row's log likelihood, less that under the overall rates."""
        rates = (1 - _NULL_SHARE) * rates + _NULL_SHARE * self.null
        gain = (
            self.events[rows] * np.log(rates / self.null)
            - (rates - self.null) * self.exposure[rows]
        )
        return gain.sum(axis=1)


def last_step(model: Any, X: Any, member: str) -> tuple[Any, Any]:
    """Unwrap scikit-learn's searches and pipelines, which may not pass a `member` on."""
    while not hasattr(model, member):
        if hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "steps"):
            model, X = model[-1], model[:-1].transform(X) if len(model) > 1 else X
        else:
            break
    return model, X
