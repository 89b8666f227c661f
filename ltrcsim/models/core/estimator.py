"""Every prediction that is made from survival curves."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.core.contract import Estimator
from ltrcsim.support.checks import require_number
from ltrcsim.support.copies import amended
from ltrcsim.support.student import multiplier
from ltrcsim.survival.columns import as_times
from ltrcsim.survival.concordance import concordance
from ltrcsim.survival.curves import RowCurves, as_given, as_time_grid
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.step_function import StepFunction


class SurvivalEstimator(Estimator):
    """A model that predicts a survival curve for each row."""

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

    @abstractmethod
    def predict(self, X: Any) -> np.ndarray:
        """One risk score a row. Higher means riskier.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.

        Returns
        -------
        array of shape (rows,)
            A regression's log hazard ratio against the training means; or the relative risk of
            the row's leaves or group.
        """

    def predict_survival(
        self, X: Any, times: Any, given: Any = None, *, hold_flat: bool = False
    ) -> np.ndarray:
        """The probability that each row survives past each time.

        A time past the training data's follow-up is refused. Only WeibullPH extrapolates. Past
        the follow-up of a row's own group or stratum, the result is NaN. A row's covariates are
        taken to stay as they are. A model of recurrent events has no survival, and refuses.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.
        times : array of shape (times,)
            The times at which to evaluate, on the time scale of `y`.
        given : float or array of shape (rows,), optional
            A time until which the subject is known to be alive. The curve starts there. The
            default is `given_`.
        hold_flat : bool, default False
            Whether to go on past the follow-up, where a curve of steps keeps its last value.

        Returns
        -------
        array of shape (rows, times)
            S(t), or S(t) / S(given).
        """
        self.require_survival()
        return self._at_times(X, times, given, hold_flat, for_hazard=False)

    def predict_survival_interval(
        self, X: Any, times: Any, given: Any = None, level: float = 0.95
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pointwise intervals for `predict_survival`, on the scale log(-log S).

        CoxPH and WeibullPH give them.

        Parameters
        ----------
        level : float, default 0.95
            How often an interval should hold the true survival.
        X, times, given
            As in `predict_survival`.

        Returns
        -------
        lower, upper : array of shape (rows, times)
            The two ends.
        """
        require_number("level", level, 0.01, 0.9999)
        self.require_survival()
        table, grid, given = self._table(X), as_time_grid(times), self.starting_time(given)
        if self.no_interval:
            raise InputError(self.no_interval)
        survival = self.predict_survival(table, grid, given)
        errors, df = self._log_hazard_errors(table, grid, as_given(given, len(table)))
        spread = np.exp((multiplier(level, df) * errors).clip(max=700))
        return survival**spread, survival ** (1 / spread)

    @property
    def no_interval(self) -> str:
        """Why `predict_survival_interval` refuses, if it does."""
        return (
            f"{type(self).__name__} has no interval for a prediction. For groups or a tree's "
            "leaves, use the summary of a KaplanMeier, on subjects that the tree never saw."
        )

    def _log_hazard_errors(
        self, table: Any, times: np.ndarray, given: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The standard error of the log of each row's accrued hazard, and its df."""
        raise NotImplementedError

    def predict_cumulative_hazard(
        self, X: Any, times: Any, given: Any = None, *, hold_flat: bool = False
    ) -> np.ndarray:
        """The hazard that each row accrues by each time.

        A tree gives its leaf's Nelson-Aalen estimate, the sum of events / number at risk. With
        recurrent events, this is their expected number in a subject who is followed throughout.

        Parameters
        ----------
        X, times, given, hold_flat
            As in `predict_survival`.

        Returns
        -------
        array of shape (rows, times)
            H(t), or H(t) - H(given).
        """
        return self._at_times(X, times, given, hold_flat, for_hazard=True)

    def _at_times(
        self, X: Any, times: Any, given: Any, hold_flat: bool, for_hazard: bool
    ) -> np.ndarray:
        table, grid = self._table(X), as_time_grid(times)
        if not hold_flat:
            self._require_followed(grid)
        values, given = np.empty((len(table), len(grid))), self.starting_time(given)
        for rows, curves in self._curve_blocks(table, given, len(grid), for_hazard):
            (np.abs if for_hazard else np.exp)(curves.log_survival(grid), out=values[rows])
        return values if hold_flat else self._blanked(values, table, grid)

    def predict_median(self, X: Any, given: Any = None) -> np.ndarray:
        """The median survival time of each row.

        Parameters
        ----------
        X, given
            As in `predict_survival`.

        Returns
        -------
        array of shape (rows,)
            The first time at which survival is at most 1/2, or infinity if it never is.
        """
        self.require_survival()
        blocks = self._curve_blocks(self._table(X), self.starting_time(given))
        return np.concatenate([curves.median() for _, curves in blocks])

    def predict_curves(self, X: Any, given: Any = None) -> RowCurves:
        """Each row's whole curve, in a compact form that the Brier score takes.

        Parameters
        ----------
        X, given
            As in `predict_survival`.

        Returns
        -------
        Curves
            To pass as `survival` to `brier_score` or `integrated_brier_score`. Without `given`,
            those start each curve at its row's entry.
        """
        self.require_survival()
        start = self.given_ if given is None else given
        curves = self._all_curves(self._table(X), start, for_hazard=False)
        first_entry = 0.0 if self.is_smooth else self._first_entry
        return amended(
            curves, first_entry=first_entry, end=self._last_time, start_is_default=given is None
        )

    def hazard_curves(self, X: Any, given: Any) -> RowCurves:
        """The curves whose minus log is the cumulative hazard that `CompetingRisks` combines."""
        return self._all_curves(self._table(X), given, for_hazard=True)

    def _all_curves(self, table: Any, given: Any, for_hazard: bool) -> RowCurves:
        (_, curve, power), *others = blocks = list(self._locate(table, 1))
        if others:
            curve, power = (np.concatenate([block[k] for block in blocks]) for k in (1, 2))
        return self._curves(curve, power, np.array(as_given(given, len(table))), for_hazard)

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
        """
        starts, grid = as_times(np.atleast_1d(start), "start"), as_time_grid(times)
        n_rows = len(self._table(X))
        if not 0 < len(starts) == n_rows or not (np.diff(starts, append=np.inf) > 0).all():
            raise InputError("start must hold one time for each row of X, in increasing order.")
        self._require_followed(grid)
        curves = self.predict_curves(X, given=starts)
        # Rows with the same curve are one piece: a mean of curves is not the product of its parts.
        differs = np.diff(np.column_stack([curves.curve, curves.power]), axis=0).any(axis=1)
        curves = curves.take(np.append(True, differs))
        survival, starts = np.ones(len(grid)), curves.given
        for piece, end in enumerate([*starts[1:], np.inf]):
            own, until = curves.take(slice(piece, piece + 1)), np.minimum(grid, end)
            survival *= own.survival(until)[0]
        if (ends := self.row_ends(self._table(X))) is not None:
            own = np.atleast_1d(start).searchsorted(grid).clip(1) - 1
            survival[grid > ends[own]] = np.nan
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
        """
        values = self.predict_survival(X, self.unique_times_)
        return values if return_array else self._step_functions(values, initial=1.0)

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """Each row's cumulative hazard as a function of time, as in scikit-survival.

        Parameters
        ----------
        X, return_array
            As in `predict_survival_function`.

        Returns
        -------
        array
            A callable for each row, or values of shape (rows, `unique_times_`).
        """
        values = self.predict_cumulative_hazard(X, self.unique_times_)
        return values if return_array else self._step_functions(values, initial=0.0)

    def score(self, X: Any, y: np.ndarray, sample_weight: Any = None) -> float:
        """The `concordance` of the predicted risks with the follow-up, within any strata.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
            1 is a perfect ranking, and 0.5 is chance.
        """
        return concordance(y, self.predict(X), sample_weight, strata=self.strata_of(X))

    @property
    def unique_times_(self) -> np.ndarray:
        """The training event times, and the last time of follow-up."""
        self._require_fitted()
        return np.union1d(self._event_times(), [self._last_time])

    def expected_events(self, X: Any, rows: Rows) -> np.ndarray:
        """The hazard that each row accrues between its own start and stop."""
        expected = np.empty(len(rows.stop))
        for block, curves in self._curve_blocks(self._table(X), rows.start, for_hazard=True):
            expected[block] = -np.log(curves.survival_at(rows.stop[block].copy()).clip(1e-300))
        return expected

    def _curve_blocks(
        self, table: Any, given: Any, width: int = 1, for_hazard: bool = False
    ) -> Iterator[tuple[slice, RowCurves]]:
        known_alive = as_given(given, len(table))
        for rows, curve, power in self._locate(table, width):
            yield rows, self._curves(curve, power, np.array(known_alive[rows]), for_hazard)

    def _step_functions(self, values: np.ndarray, initial: float) -> np.ndarray:
        times = self.unique_times_
        return np.array([StepFunction(times, row, initial) for row in values], dtype=object)
