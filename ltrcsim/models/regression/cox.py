"""The Cox proportional hazards model with delayed entry."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import exprel

from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.regression.diagnostics import effects_by_period, residuals_of
from ltrcsim.models.regression.efron import efron_steps
from ltrcsim.models.regression.estimator import standardised_terms
from ltrcsim.models.regression.kernels.cox_likelihood import estimate
from ltrcsim.models.regression.partial_likelihood import (
    CoxFit,
    Evidence,
    PartialLikelihoodRegression,
    on_own_clocks,
)
from ltrcsim.models.regression.pooled_errors import Crowds, crowds_in, least_crowds, pooled_errors
from ltrcsim.models.regression.uncertainty import BaselineErrors, baseline_errors
from ltrcsim.support.json_arrays import as_array, as_lists
from ltrcsim.survival.cohort import Cohort, rows_of_table
from ltrcsim.survival.curves import Curves, RowCurves, steps_from_jumps
from ltrcsim.survival.risk_sets import Rows, in_time_order


class CoxPH(PartialLikelihoodRegression, SurvivalEstimator):
    """Cox's proportional hazards model, with delayed entry and time-varying covariates.

    The hazard is

        h(t) = h0(t) exp(x beta).

    beta maximises the partial likelihood, with Efron's method for ties. A categorical covariate
    gets a term for each level but its reference. Standard errors and curves are those of R's coxph
    and survfit. Counts give the fit that repeating the rows would.

    Parameters
    ----------
    robust : {"auto", True, False, "sandwich"}, default "auto"
        True reads weights as sampling weights, and takes variances from each subject's or
        cluster's own contribution. False reads them as counts of subjects. "auto" is True if a
        weight is not a whole number or a group has several events, and refuses whole weights above
        1. "sandwich" is True with R's plain formula, which is too small with few clusters.
    reference : dict, optional
        Maps a categorical covariate to the level that the others are compared with. By default that
        is the first level.
    formula : str, optional
        The terms, as in R: "treated * age + bs(bmi, df=4) + strata(site)". Other columns are
        ignored. By default every column is a term. The manual lists the functions.
    given : float, optional
        When the curves start, so that they describe those who are event-free then. The default
        is the first entry or, if an event comes while few are at risk, the time when ten are.

    Attributes
    ----------
    coef_ : array of shape (terms,)
        The log hazard ratios.
    term_names_ : list of str
        Such as "age" and "sex=M".
    standard_errors_ : array of shape (terms,)
        NaN for a term that could not be estimated.
    degrees_of_freedom_ : array of shape (terms,)
        Of the t distribution behind each interval. Infinite, unless a robust fit has few clusters.
    covariance_ : array of shape (terms, terms)
        The covariance of `coef_`.
    log_likelihood_ : float
        The maximised log partial likelihood.
    robust_ : bool
        Whether the robust reading of weights and subjects was used.
    given_, unique_times_, n_features_in_, feature_names_in_
        As in `LTRCIT`.

    Examples
    --------
    >>> from ltrcsim import CoxPH, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> X = rows[["age", "bili", "albumin"]]
    >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    >>> model = CoxPH().fit(X, y)
    >>> model.coef_.round(2)
    array([ 0.04,  0.14, -1.45])
    """

    _breslow_jump: np.ndarray | None = None  # if this is the model of one among competing causes

    _baseline_errors: BaselineErrors | None = None
    _crowds: Crowds | None = None
    had_counts = False  # whether Efron's method took the training weights for counts
    takes_offsets = True

    def fit_cohort(self, cohort: Cohort) -> Self:
        training = self._read_training(cohort, self.robust)
        terms = self._learn_terms(training)
        follow_up, clock = on_own_clocks(terms, training)
        rows, order, positions = in_time_order(follow_up)
        z, centre, scale = standardised_terms(terms, training, positions, rows.weight)
        offset = (terms.offset(training.values) + np.zeros(len(z)))[positions]
        self.had_counts = has_counts = training.has_counts
        beta, factor, time, jump, at_zero, log_likelihood, *faults = estimate(
            z, offset, rows, efron_steps(rows, has_counts), order.by_start
        )

        self._remember_terms(training, terms)
        self._fit = CoxFit(beta / scale, centre, scale, factor, time, jump, log_likelihood)
        sandwich = training.sandwich.take(positions) if training.robust else None
        evidence = Evidence(z, rows, has_counts, sandwich, clock, offset=offset)
        self._conclude(training, evidence, at_zero)
        self._warn(*faults)
        self._breslow_jump = self._baseline_errors = self._crowds = None
        return self

    def residuals(
        self,
        X: Any,
        y: np.ndarray,
        kind: str = "martingale",
        sample_weight: Any = None,
        subject: Any = None,
    ) -> Any:
        """The residuals of the training rows, as R's residuals.coxph gives them.

        Parameters
        ----------
        kind : {"martingale", "deviance", "schoenfeld", "dfbeta"}, default "martingale"
            Events less those expected; the same, made more symmetric; the terms less their mean
            in the risk set, at each event; or how far a subject moves each coefficient.
        X, y, sample_weight, subject
            As they were given to `fit`. With `subject`, each has one residual, in their order.

        Returns
        -------
        array or DataFrame
            The last two have a column for each term.
        """
        return residuals_of(self, Cohort.of(X, y, sample_weight, subject=subject), kind)

    def effects_by_period(
        self,
        X: Any,
        y: np.ndarray,
        cuts: Any,
        sample_weight: Any = None,
        groups: Any = None,
        subject: Any = None,
    ) -> pd.DataFrame:
        """Fit the same terms again in each period of the follow-up.

        Parameters
        ----------
        cuts : list of float
            The times between the periods.
        X, y, sample_weight, groups, subject
            As they were given to `fit`.

        Returns
        -------
        DataFrame
            The columns of `summary`, for each term and period.
        """
        return effects_by_period(self, Cohort.of(X, y, sample_weight, groups, subject), cuts)

    def expected_events(self, X: Any, rows: Rows) -> np.ndarray:
        """Efron's step is the hazard of a whole stretch, which tied events do not last through.

        One who fails within a step g has accrued 1 - g / (exp(g) - 1) on average. With d tied
        events, the share (d - 1) / d of that correction is made, so one alone has the whole step.
        """
        expected = super().expected_events(X, rows)
        died = np.flatnonzero(rows.event)
        events = rows.take(died)
        time = np.unique(events.stop, return_inverse=True)[1]
        n_tied = np.bincount(time, events.weight)[time].clip(1)
        if (n_tied == 1).all():
            return expected
        last_moment = events._replace(start=np.nextafter(events.stop, 0))
        step = super().expected_events(rows_of_table(self._table(X), died), last_moment)
        accrued = 1 - 1 / exprel(step)
        expected[died] -= (n_tied - 1) / n_tied * (step - accrued)
        return expected

    def _tested(self) -> list[list[float]] | None:
        """What intervals need is found with the test, while the training rows are still held."""
        if (evidence := self._untested) is not None and self._fit.factor.any():
            with np.errstate(all="ignore"):
                terms, estimated = self._score_terms(evidence)
                sandwich, unit = evidence.sandwich, np.exp(-self._predictor(evidence).max())
                robust = sandwich and (sandwich, self._influence(evidence, terms, estimated))
                scale = self._fit.scale[estimated]
                self._baseline_errors = baseline_errors(
                    terms, unit, scale, self._fit.offsets, robust
                )
                self._crowds = crowds_in(terms, are_counts=sandwich is None)
        return super()._tested()

    @property
    def no_interval(self) -> str:
        self._tested()
        causes = "it has no estimated term, is robust with many strata, or is of an earlier release"
        return "" if self._baseline_errors else f"This model has no intervals: {causes}."

    def _log_hazard_errors(
        self, table: Any, times: np.ndarray, given: np.ndarray
    ) -> tuple[np.ndarray, float]:
        assert self._baseline_errors is not None
        fit, estimated = self._fit, self._fit.factor.diagonal() > 0
        terms, stratum = self.design_of(table)[0][:, estimated], self.strata_of(table)
        hazard = np.append(0, fit.jump.cumsum())
        of_coef = self.covariance_[np.ix_(estimated, estimated)]
        offsets = [0, len(fit.time)] if fit.offsets is None else fit.offsets
        known = self._baseline_errors.known
        errors = np.zeros((len(table), len(times)))
        for k in [0] if stratum is None else np.unique(stratum):
            own, first = slice(None) if stratum is None else stratum == k, offsets[k]
            time = fit.time[first : offsets[k + 1]]
            low = hazard[first + time.searchsorted(given[own], "right")]
            for j, until in enumerate(hazard[first + time.searchsorted(times, "right")]):
                high = np.maximum(until, low)
                variance = self._baseline_errors.variances(low, high, terms[own], of_coef)
                if known is not None:
                    is_outside = (low < known[k, 0]) | (high > known[k, 1])
                    variance[is_outside & (high > low)] = np.nan
                errors[own, j] = np.sqrt(variance.clip(0)) / np.where(high > low, high - low, 1)
        return errors, self.degrees_of_freedom_.min()

    def remember_causes(self, cohort: Cohort, cause: str) -> None:
        """Keep Breslow's baseline for the incidences, as R's multi-state survfit(ctype=1) does."""
        assert self._untested is not None
        terms = self._score_terms(self._untested)[0]
        largest = self._predictor(self._untested).max()
        self._breslow_jump = terms.ties * terms.jump[terms.gone == 0] * np.exp(-largest)

    def hazard_curves(self, X: Any, given: Any) -> RowCurves:
        curves = super().hazard_curves(X, given)
        if self._breslow_jump is None:
            return curves
        steps = steps_from_jumps(self._fit.time, self._breslow_jump, self._fit.offsets)
        return Curves(steps, curves.curve, curves.power, curves.given)

    def saved_state(self) -> dict[str, Any]:
        state = super().saved_state() | as_lists({"breslow_jump": self._breslow_jump})
        errors = self._baseline_errors
        if errors is not None and errors.known is None:
            fit = self._fit
            edges = [0, len(fit.time)] if fit.offsets is None else fit.offsets
            errors = pooled_errors(errors, fit.jump, edges, self._crowds or least_crowds(edges))
        return state | ({"baseline_errors": as_lists(errors._asdict())} if errors else {})

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        if errors := saved.get("baseline_errors"):
            self._baseline_errors = BaselineErrors(
                **{k: np.array(v, float) for k, v in errors.items()}
            )
        if "breslow_jump" in saved:
            self._breslow_jump = as_array(saved["breslow_jump"], self._fit.time.shape)
