"""What all estimators share: reading X and y, and every prediction made from curves."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ltrcsim.errors import ExtrapolationWarning, InputError, NoEventsWarning
from ltrcsim.models.core.covariates import Schema, as_table, learn_schema
from ltrcsim.support.old_names import with_new_names
from ltrcsim.survival.columns import as_times
from ltrcsim.survival.concordance import concordance
from ltrcsim.survival.curves import RowCurves, as_given, as_time_grid
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.step_function import StepFunction
from ltrcsim.survival.subjects import needs_robust, subject_codes
from ltrcsim.survival.target import as_rows
from ltrcsim.survival.time_scale import TimeScale


class Training(NamedTuple):
    """Checked training data, less the rows of weight zero. `kept` selects them from the input."""

    schema: Schema
    values: np.ndarray
    rows: Rows
    kept: np.ndarray | slice
    subject: np.ndarray | None  # numbered from 0
    robust: bool  # whether weights are sampling weights and a subject's rows are correlated


class SurvivalEstimator(BaseEstimator, ABC):
    """The contract of every model.

    The members that docs/python.md lists are public. The commands, plots and saved files ask for
    everything else through the internal members, from `check_parameters` to `restore`.
    """

    picture: ClassVar[str]  # the name of the figure that `fit` draws
    fit_defaults: ClassVar[dict[str, Any]] = {}  # the parameters that `fit` sets its own way
    _schema: Schema
    _last_time: float
    # Class attributes stand in for those that an earlier release's pickle lacks.
    _robust = False
    _names: list[str] | None = None
    _time_scale: TimeScale | None = None
    __metadata_request__fit: ClassVar = {"groups": True}  # scikit-learn routes them to `fit`

    @abstractmethod
    def check_parameters(self) -> None:
        """Raise InputError if a parameter is out of range."""

    @abstractmethod
    def tables(self, given: float | None, seed: int) -> dict[str, pd.DataFrame]:
        """The tables that `fit` writes, by name."""

    def text_for(self, given: float | None) -> str:
        """`to_text`, for subjects who are alive at `given`."""
        return self.to_text()

    def warn_of_zeros_after(self, given: float) -> None:
        """Repeat the fit's warning of curves that reach zero early, for times after `given`."""

    @property
    def deals_rows(self) -> bool:
        """Whether `fit` deals rows into bags or folds, and so warns itself of missing groups."""
        return False

    @property
    def schema(self) -> Schema:
        self._require_fitted()
        return self._schema

    @property
    def last_time(self) -> float:
        """The end of the training data's follow-up."""
        return self._last_time

    @property
    def time_scale(self) -> TimeScale | None:
        return self._time_scale

    def remember_time_scale(self, scale: TimeScale | None) -> None:
        self._time_scale = scale

    def name_covariates(self, names: list[str]) -> None:
        """Before `fit`: what to call the columns of an array, in place of x0, x1 and so on."""
        self._names = names

    def saved_state(self) -> dict[str, Any]:
        """All that fitting found, as plain data. Each model adds its own entries."""
        return self.schema.saved_state() | {
            "last_time": self._last_time,
            "robust": self._robust,
            "time_scale": self._time_scale and asdict(self._time_scale),
        }

    def restore(self, saved: dict[str, Any], version: int) -> None:
        """Undo `saved_state`. Compiled code does not check its indices, so this must."""
        self._schema = Schema.restored(saved)
        self._last_time = float(saved["last_time"])
        self._robust = bool(saved.get("robust"))
        scale = saved.get("time_scale")
        self._time_scale = TimeScale(**scale) if scale else None

    @abstractmethod
    def to_text(self) -> str: ...

    @abstractmethod
    def _locate(self, table: Any, width: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each block of rows, yield the block, its curve numbers and its powers."""

    @abstractmethod
    def _curves(
        self, curve: np.ndarray, power: np.ndarray, given: np.ndarray, for_hazard: bool = False
    ) -> RowCurves:
        """`for_hazard` asks for the curves whose minus log is the cumulative hazard."""

    @abstractmethod
    def _event_times(self) -> np.ndarray: ...

    def _warn_of_zeros(self, curves: RowCurves, until: float) -> None:
        """A hook for models whose curves can hit zero too early."""

    def _adapt_schema(self, schema: Schema, table: Any) -> Schema:
        return schema

    @abstractmethod
    def predict(self, X: Any) -> np.ndarray:
        """One risk score a row. Higher means riskier."""

    def predict_survival(self, X: Any, times: Any, given: Any = None) -> np.ndarray:
        """The probability that each row survives past each time.

        A time beyond the training data's follow-up gets a warning. Only WeibullPH's curves go on
        falling there.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.
        times : array of shape (times,)
            The times at which to evaluate, on the time scale of `y`.
        given : float or array of shape (rows,), optional
            A time until which the subject is known to be alive. The curve starts there.

        Returns
        -------
        array of shape (rows, times)
            S(t), or S(t) / S(given).

        Examples
        --------
        >>> from ltrcsim import CoxPH, survival_target
        >>> X = [[0], [0], [0], [1], [1], [1]]
        >>> y = survival_target(stop=[3, 5, 6, 1, 2, 4], event=[1, 1, 0, 1, 1, 1])
        >>> model = CoxPH().fit(X, y)
        >>> model.predict_survival([[0], [1]], times=[2, 4]).round(2)
        array([[0.88, 0.69],
               [0.51, 0.13]])
        """
        table, grid = self._table(X), as_time_grid(times)
        self._warn_of_late_times(grid)
        survival = np.empty((len(table), len(grid)))
        for rows, curves in self._curve_blocks(table, given, len(grid)):
            self._warn_of_zeros(curves, grid.max(initial=0))
            np.exp(curves.log_survival(grid), out=survival[rows])
        return survival

    def predict_cumulative_hazard(self, X: Any, times: Any, given: Any = None) -> np.ndarray:
        """The hazard that each row accrues by each time.

        A tree gives its leaf's Nelson-Aalen estimate, the sum of events / number at risk.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.
        times : array of shape (times,)
            The times at which to evaluate, on the time scale of `y`.
        given : float or array of shape (rows,), optional
            A time until which the subject is known to be alive. The curve starts there.

        Returns
        -------
        array of shape (rows, times)
            H(t), or H(t) - H(given).

        Examples
        --------
        >>> from ltrcsim import CoxPH, survival_target
        >>> X = [[0], [0], [0], [1], [1], [1]]
        >>> y = survival_target(stop=[3, 5, 6, 1, 2, 4], event=[1, 1, 0, 1, 1, 1])
        >>> model = CoxPH().fit(X, y)
        >>> model.predict_cumulative_hazard([[0], [1]], times=[2, 4]).round(2)
        array([[0.12, 0.38],
               [0.67, 2.05]])
        """
        table, grid = self._table(X), as_time_grid(times)
        hazard = np.empty((len(table), len(grid)))
        self._warn_of_late_times(grid)
        for rows, curves in self._curve_blocks(table, given, len(grid), for_hazard=True):
            np.abs(curves.log_survival(grid), out=hazard[rows])
        return hazard

    def predict_median(self, X: Any, given: Any = None) -> np.ndarray:
        """The median survival time of each row.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.
        given : float or array of shape (rows,), optional
            A time until which the subject is known to be alive. The curve starts there.

        Returns
        -------
        array of shape (rows,)
            The first time at which survival is at most 1/2, or infinity if it never is.

        Examples
        --------
        >>> from ltrcsim import CoxPH, survival_target
        >>> X = [[0], [0], [0], [1], [1], [1]]
        >>> y = survival_target(stop=[3, 5, 6, 1, 2, 4], event=[1, 1, 0, 1, 1, 1])
        >>> model = CoxPH().fit(X, y)
        >>> model.predict_median([[0], [1]])
        array([5., 3.])
        """
        table = self._table(X)
        medians = np.empty(len(table))
        for rows, curves in self._curve_blocks(table, given):
            medians[rows] = curves.median()
            self._warn_of_zeros(curves, medians[rows].max(initial=0))
        return medians

    def predict_curves(self, X: Any, given: Any = None) -> RowCurves:
        """Each row's whole curve, in a compact form that the Brier score takes.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.
        given : float or array of shape (rows,), optional
            A time until which the subject is known to be alive. The curve starts there.

        Returns
        -------
        Curves
            To pass as `survival` to `brier_score` or `integrated_brier_score`.

        Examples
        --------
        >>> from ltrcsim import CoxPH, integrated_brier_score, survival_target
        >>> X = [[0], [0], [0], [1], [1], [1]]
        >>> y = survival_target(stop=[3, 5, 6, 1, 2, 4], event=[1, 1, 0, 1, 1, 1])
        >>> model = CoxPH().fit(X, y)
        >>> round(integrated_brier_score(y, model.predict_curves(X)), 3)
        0.137
        """
        table = self._table(X)
        (_, curve, power), *others = blocks = list(self._locate(table, 1))
        if others:
            curve, power = (np.concatenate([block[k] for block in blocks]) for k in (1, 2))
        return self._curves(curve, power, np.array(as_given(given, len(table))))

    def predict_survival_path(self, X: Any, start: Any, times: Any) -> np.ndarray:
        """The curve of one subject whose covariates change over time.

        It is the product of each row's curve, conditional on that row's start.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The subject's covariates, with a row for each period.
        start : array of shape (rows,)
            The increasing times from which each row holds. The last row holds from then on.
        times : array of shape (times,)
            The times at which to evaluate, on the time scale of `y`.

        Returns
        -------
        array of shape (times,)
            Survival, given that the subject is alive at `start[0]`.

        Examples
        --------
        >>> from ltrcsim import CoxPH, survival_target
        >>> X = [[0], [0], [0], [1], [1], [1]]
        >>> y = survival_target(stop=[3, 5, 6, 1, 2, 4], event=[1, 1, 0, 1, 1, 1])
        >>> model = CoxPH().fit(X, y)
        >>> model.predict_survival_path([[0], [1]], start=[0, 2.5], times=[2, 4]).round(2)
        array([0.88, 0.22])
        """
        starts, grid = as_times(np.atleast_1d(start), "start"), as_time_grid(times)
        n_rows = len(self._table(X))
        if not 0 < len(starts) == n_rows or not (np.diff(starts, append=np.inf) > 0).all():
            raise InputError("start must hold one time for each row of X, in increasing order.")
        self._warn_of_late_times(grid)
        curves = self.predict_curves(X, given=starts)
        # Rows with the same curve are one piece: a mean of curves is not the product of its parts.
        differs = np.diff(np.column_stack([curves.curve, curves.power]), axis=0).any(axis=1)
        curves = curves.take(np.append(True, differs))
        survival, starts = np.ones(len(grid)), curves.given
        for piece, end in enumerate([*starts[1:], np.inf]):
            own, until = curves.take(slice(piece, piece + 1)), np.minimum(grid, end)
            self._warn_of_zeros(own, until.max(initial=0))
            survival *= own.survival(until)[0]
        return survival

    def predict_survival_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """Each row's survival curve as a function of time, as in scikit-survival.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.
        return_array : bool, default False
            Whether to return the values at `unique_times_` instead of functions.

        Returns
        -------
        array
            A callable for each row, or values of shape (rows, `unique_times_`).

        Examples
        --------
        >>> from ltrcsim import CoxPH, survival_target
        >>> X = [[0], [0], [0], [1], [1], [1]]
        >>> y = survival_target(stop=[3, 5, 6, 1, 2, 4], event=[1, 1, 0, 1, 1, 1])
        >>> model = CoxPH().fit(X, y)
        >>> model.predict_survival_function([[1]])[0]([2, 4]).round(2)
        array([0.51, 0.13])
        """
        values = self.predict_survival(X, self.unique_times_)
        return values if return_array else self._step_functions(values, initial=1.0)

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """Each row's cumulative hazard as a function of time, as in scikit-survival.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.
        return_array : bool, default False
            Whether to return the values at `unique_times_` instead of functions.

        Returns
        -------
        array
            A callable for each row, or values of shape (rows, `unique_times_`).

        Examples
        --------
        >>> from ltrcsim import CoxPH, survival_target
        >>> X = [[0], [0], [0], [1], [1], [1]]
        >>> y = survival_target(stop=[3, 5, 6, 1, 2, 4], event=[1, 1, 0, 1, 1, 1])
        >>> model = CoxPH().fit(X, y)
        >>> model.predict_cumulative_hazard_function([[1]])[0]([2, 4]).round(2)
        array([0.67, 2.05])
        """
        values = self.predict_cumulative_hazard(X, self.unique_times_)
        return values if return_array else self._step_functions(values, initial=0.0)

    def score(self, X: Any, y: np.ndarray, sample_weight: Any = None) -> float:
        """The `concordance` of the predicted risks with the follow-up.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.
        y : structured array of shape (rows,)
            The follow-up, from `survival_target`. scikit-survival's array of (event, time) works
            too.
        sample_weight : array of shape (rows,), optional
            A weight for each row. By default every row counts once.

        Returns
        -------
        float
            1 is a perfect ranking, and 0.5 is chance.

        Examples
        --------
        >>> from ltrcsim import CoxPH, survival_target
        >>> X = [[0], [0], [0], [1], [1], [1]]
        >>> y = survival_target(stop=[3, 5, 6, 1, 2, 4], event=[1, 1, 0, 1, 1, 1])
        >>> model = CoxPH().fit(X, y)
        >>> round(model.score(X, y), 2)
        0.73
        """
        return concordance(y, self.predict(X), sample_weight)

    @property
    def unique_times_(self) -> np.ndarray:
        """The training event times, and the last time of follow-up."""
        self._require_fitted()
        return np.union1d(self._event_times(), [self._last_time])

    @property
    def n_features_in_(self) -> int:
        self._require_fitted()
        return len(self._schema.covariates)

    @property
    def feature_names_in_(self) -> np.ndarray:
        self._require_fitted()
        if not self._schema.named:
            raise AttributeError("The model was fitted on columns without names.")
        return np.array(self._schema.names, dtype=object)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(with_new_names(state))

    def __sklearn_is_fitted__(self) -> bool:
        return "_schema" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit first.")

    def _read_training(
        self, table: Any, y: np.ndarray, sample_weight: Any, groups: Any, robust: Any = "auto"
    ) -> Training:
        self.check_parameters()
        rows = as_rows(y, sample_weight)
        if len(table) != len(rows.stop):
            raise InputError(f"X has {len(table)} rows, but y has {len(rows.stop)}.")
        kept: np.ndarray | slice = slice(None)
        subject = subject_codes(groups, len(table))
        if sample_weight is not None and not rows.weight.all():
            kept = rows.weight > 0
            table, rows = table[kept], rows.take(kept)
            subject = None if subject is None else subject_codes(subject[kept], len(table))
        if not rows.event[rows.event.argmax()]:  # argmax is several times quicker than any or max
            message = "There are no events, so the model predicts survival 1 for everyone."
            warnings.warn(message, NoEventsWarning, stacklevel=3)
        schema = self._adapt_schema(learn_schema(table, self._names), table)
        is_plain = sample_weight is None and subject is None
        robust = robust is True if is_plain else needs_robust(rows, subject, robust)
        return Training(schema, schema.encode(table), rows, kept, subject, robust)

    def _remember(self, training: Training) -> None:
        stop = training.rows.stop
        self._schema, self._last_time = training.schema, float(stop[stop.argmax()])
        self._robust, self._time_scale = training.robust, None

    def _warn_of_late_times(self, times: np.ndarray) -> None:
        if (latest := times.max(initial=0)) > self._last_time:
            warnings.warn(
                f"Time {latest:g} is beyond the training data, whose follow-up ends at "
                f"{self._last_time:g}. They say nothing about survival after that.",
                ExtrapolationWarning,
                stacklevel=3,
            )

    def _expected_events(self, X: Any, rows: Rows) -> np.ndarray:
        """The hazard that each row accrues between its own start and stop."""
        expected = np.empty(len(rows.stop))
        for block, curves in self._curve_blocks(self._table(X), rows.start, for_hazard=True):
            expected[block] = -np.log(curves.survival_at(rows.stop[block].copy()).clip(1e-300))
        return expected

    def _table(self, X: Any) -> Any:
        self._require_fitted()
        return as_table(X)

    def _curve_blocks(
        self, table: Any, given: Any, width: int = 1, for_hazard: bool = False
    ) -> Iterator[tuple[slice, RowCurves]]:
        known_alive = as_given(given, len(table))
        for rows, curve, power in self._locate(table, width):
            yield rows, self._curves(curve, power, np.array(known_alive[rows]), for_hazard)

    def _step_functions(self, values: np.ndarray, initial: float) -> np.ndarray:
        times = self.unique_times_
        return np.array([StepFunction(times, row, initial) for row in values], dtype=object)
