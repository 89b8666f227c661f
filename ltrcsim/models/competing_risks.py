"""A model of each cause's hazard, and the incidences that they make together."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ltrcsim.errors import InputError, NoEventsWarning
from ltrcsim.models.core import clone
from ltrcsim.models.core.contract import Estimator
from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.core.incidences import PredictsEveryCause
from ltrcsim.models.fitted.fitting import fit_method
from ltrcsim.models.regression.estimator import HazardRegression
from ltrcsim.models.scores.log_score import log_score
from ltrcsim.support.json_arrays import require
from ltrcsim.support.words import quoted
from ltrcsim.survival.causes import of_cause, require_causes
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import label
from ltrcsim.survival.curves import as_time_grid
from ltrcsim.survival.histories import require_first_events
from ltrcsim.survival.incidence import combined_incidence
from ltrcsim.survival.ties import are_coarse

_CELLS_AT_ONCE, _SMOOTH_STEPS = 2**20, 1000
_MOST_STEPS = 1000


class ByCause(dict[str, Any]):
    """It takes the cause 1 for "1", and says why a cause is absent."""

    def __missing__(self, cause: Any) -> Any:
        if (name := label(cause)) in self:
            return self[name]
        raise KeyError(f"{name!r} had no events in the training data. Use one of {quoted(self)}.")


class CompetingRisks(Estimator, PredictsEveryCause):
    """One copy of a model for each cause's hazard, with the other causes censored.

    That is valid with delayed entry and with covariates that change over time. The hazards are
    combined as in R's multi-state survfit: at each time the survivors fall by exp(-total step), and
    the causes share the fall in proportion to their steps. So incidences and survival sum to 1.
    Where times are so coarse that this would be off by over 0.01, the survivors fall by the sum of
    the causes' chances, as in Aalen and Johansen's estimate.

    Parameters
    ----------
    estimator : estimator
        A tree, a forest, `CoxPH` or `WeibullPH`, not yet fitted.

    Attributes
    ----------
    causes_ : list of str
        In sorted order, or in a category's own order.
    estimators_ : dict
        The fitted model of each cause that had events. Its own survival curve imagines the other
        causes away, and 1 less that curve is no risk: use `predict_incidence`.

    Examples
    --------
    >>> from ltrcsim import CompetingRisks, CoxPH, load_dataset, survival_target
    >>> rows = load_dataset("mgus2")
    >>> y = survival_target(stop=rows.stop - rows.start, event=rows.event, censored="alive")
    >>> model = CompetingRisks(CoxPH()).fit(rows[["start", "sex"]], y)
    >>> model.causes_
    ['progression', 'death']
    >>> model.estimators_["death"].coef_.round(2)
    array([0.06, 0.39])
    """

    takes_causes = True
    causes_: list[str]
    estimators_: ByCause

    _is_coarse = False

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def check_parameters(self) -> None:
        if not isinstance(self.estimator, SurvivalEstimator):
            raise InputError(
                "CompetingRisks takes one of ltrcsim's single-event models, such as CoxPH(), not "
                f"{self.estimator!r}."
            )
        self.estimator.check_parameters()

    def fit_cohort(self, cohort: Cohort) -> Self:
        self.check_parameters()
        y, rows, causes = cohort.y, cohort.rows, require_causes(cohort.y, "CompetingRisks")
        require_first_events(cohort)
        empty = [cause for cause in causes if not rows.weight @ of_cause(y, cause)["event"]]
        if empty == causes:
            raise InputError(f"None of the causes {quoted(causes)} has an event to fit.")
        if empty:
            warnings.warn(
                f"The cause {quoted(empty)} has no events, so it gets no model, and its incidence "
                "is 0. Merge it with another cause, or remove it from the categories.",
                NoEventsWarning,
                stacklevel=2,
            )
        fitted = ByCause()
        for cause in (cause for cause in causes if cause not in empty):
            model = fitted[cause] = clone(self.estimator)
            with _naming(cause):
                fit_method(
                    model, replace(cohort, y=of_cause(y, cause), names=cohort.names or self._names)
                )
            self._is_coarse = not self.is_smooth and are_coarse(cohort.rows, not model.robust_)
            if not (self._is_coarse and self._has_regressions):  # Efron's steps are then wanted
                model.remember_causes(cohort, cause)
        self.causes_, self.estimators_ = causes, fitted
        self._schema = model.schema
        self.histories = model.histories
        self._last_time = model.last_time
        self._first_entry = model.first_entry
        self._given = max(model.given_ for model in fitted.values())
        self.time_scale = self.entry_column = None
        self._share_the_start()
        return self

    def _share_the_start(self) -> None:
        """The causes' tables and figures start where the incidences do."""
        for model in self.estimators_.values():
            model._given = self._given
            model._first_entry = self._first_entry

    def gather_the_start(self, landmark: float | None) -> None:
        super().gather_the_start(landmark)
        if "estimators_" in vars(self):
            self._share_the_start()

    @property
    def asked_start(self) -> float:
        return self.estimator.asked_start

    def starting_time(self, given: Any) -> Any:
        return next(iter(self.estimators_.values())).starting_time(given)

    def subjects_among(self, X: Any) -> np.ndarray | None:
        return next(iter(self.estimators_.values())).subjects_among(X)

    def predict_incidence(
        self, X: Any, times: Any, given: Any = None, *, hold_flat: bool = False
    ) -> np.ndarray:
        table, times, given = self._table(X), as_time_grid(times), self.starting_time(given)
        if not hold_flat:
            self._require_followed(times)
        curves = {
            self.causes_.index(cause): model.hazard_curves(table, given)
            for cause, model in self.estimators_.items()
        }
        # Rows with the same curves, as in a tree's leaf, are worked out once.
        keys = [part for own in curves.values() for part in (own.curve, own.power, own.given)]
        _, distinct, copies = np.unique(np.column_stack(keys), True, True, axis=0)
        grid = self._grid(times)
        incidence = np.empty((len(distinct), len(self.causes_), len(times)))
        size = _CELLS_AT_ONCE // (len(grid) * len(self.causes_)) + 1
        for first in range(0, len(distinct), size):
            rows = distinct[first : first + size]
            steps = np.zeros((len(rows), len(self.causes_), len(grid)))
            for k, own in curves.items():
                steps[:, k] = -np.diff(own.take(rows).log_survival(grid), prepend=0.0)
            found = combined_incidence(self._as_hazards(steps.clip(0)))
            incidence[first : first + size] = found[..., grid.searchsorted(times)]
        incidence = incidence[copies.ravel()]
        return incidence if hold_flat else self._blanked(incidence, table, times)

    @property
    def _has_regressions(self) -> bool:
        return isinstance(self.estimator, HazardRegression)

    def _as_hazards(self, steps: np.ndarray) -> np.ndarray:
        """At a coarse time each cause has a chance p, and all have the hazard -log(1 - sum p)."""
        if not self._is_coarse:
            return steps
        chances = -np.expm1(-steps) if self._has_regressions else steps
        total = chances.sum(axis=1, keepdims=True)
        hazard = -np.log1p(-total.clip(max=1 - 1e-12))
        return hazard * chances / np.where(total > 0, total, 1)

    def predict_survival(
        self, X: Any, times: Any, given: Any = None, *, hold_flat: bool = False
    ) -> np.ndarray:
        if self._is_coarse:
            incidence = self.predict_incidence(X, times, given, hold_flat=hold_flat)
            return (1 - incidence.sum(axis=1)).clip(0)
        return np.exp(-self.predict_cumulative_hazard(X, times, given, hold_flat=hold_flat))

    def predict_cumulative_hazard(
        self, X: Any, times: Any, given: Any = None, *, hold_flat: bool = False
    ) -> np.ndarray:
        """The hazard of any event that each row accrues by each time.

        Parameters
        ----------
        X, times, given, hold_flat
            As in `predict_incidence`.

        Returns
        -------
        array of shape (rows, times)
            The sum of the causes' cumulative hazards. At coarse times it is less than -log S.
        """
        table, times, given = self._table(X), as_time_grid(times), self.starting_time(given)
        if not hold_flat:
            self._require_followed(times)
        curves = (model.hazard_curves(table, given) for model in self.estimators_.values())
        hazard = np.abs(np.sum([own.log_survival(times) for own in curves], axis=0))
        return hazard if hold_flat else self._blanked(hazard, table, times)

    def score(self, X: Any, y: np.ndarray, sample_weight: Any = None) -> float:
        """The `log_score`, which adds up the causes' gains in log likelihood.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
            Higher is better, and 0 is no better than ignoring the covariates.
        """
        self._require_fitted()
        return log_score(self, X, y, sample_weight)

    def to_text(self, causes: list[str] | None = None) -> str:
        """The model of each cause, as `fit` prints it.

        Parameters
        ----------
        causes : list of str, optional
            The causes to show. The default is all that had events.

        Returns
        -------
        str
            Their sizes, estimates and tests.
        """
        self._require_fitted()
        return "\n\n".join(
            f"The hazard of {cause}, with other causes censored\n{model.to_text()}"
            for cause, model in self.estimators_.items()
            if causes is None or cause in causes
        )

    def warn_of_zeros_after(self, given: float) -> None:
        for cause, model in self.estimators_.items():
            with _naming(cause):
                model.warn_of_zeros_after(given)

    def row_ends(self, table: Any) -> np.ndarray | None:
        return next(iter(self.estimators_.values())).row_ends(table)

    @property
    def is_smooth(self) -> bool:
        return self.estimator.is_smooth

    def saved_state(self) -> dict[str, Any]:
        shared = super().saved_state()
        states = [
            self.estimators_[cause].saved_state() if cause in self.estimators_ else None
            for cause in self.causes_
        ]
        return shared | {"causes": self.causes_, "estimators": states, "coarse": self._is_coarse}

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        self.check_parameters()
        self._is_coarse = bool(saved.get("coarse"))
        self.causes_, self.estimators_ = list(map(str, saved["causes"])), ByCause()
        for cause, state in zip(self.causes_, saved["estimators"], strict=True):
            if state is not None:
                self.estimators_[cause] = clone(self.estimator)
                self.estimators_[cause].restore(state, version)
        require(len(self.estimators_), "no cause has a model")
        self._share_the_start()

    def _grid(self, times: np.ndarray) -> np.ndarray:
        """The times asked for, and those before them at which a hazard steps, up to a limit."""
        end = times.max(initial=0)
        events = np.unique(np.concatenate([m.unique_times_ for m in self.estimators_.values()]))
        if len(events) > _MOST_STEPS:  # closer at both ends, where few are at risk
            places = (1 - np.cos(np.linspace(0, np.pi, _MOST_STEPS))) / 2
            events = np.quantile(events, places, method="nearest")
        steps = [times, events]
        if self.is_smooth:  # closer near 0, where a hazard may be steep
            shares = np.linspace(0, 1, _SMOOTH_STEPS) ** 2
            steps += [shares * self._last_time, self._last_time / shares[1:]]
        grid = np.unique(np.concatenate([[0.0], *steps]))
        return grid[grid <= end]


@contextmanager
def _naming(cause: str) -> Iterator[None]:
    """Say which cause each warning is about."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        warnings.warn(f"For {cause}: {warning.message}", warning.category, stacklevel=4)
