"""What Cox and Fine-Gray share: a baseline of steps, robust errors, and the test of time trends."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.core.cholesky import inverse_from
from ltrcsim.models.core.contract import Training
from ltrcsim.models.core.sandwich import Sandwich
from ltrcsim.models.regression.cox_residuals import (
    Lingering,
    ScoreTerms,
    time_trend_tests,
)
from ltrcsim.models.regression.estimator import HazardRegression
from ltrcsim.models.regression.terms import Terms
from ltrcsim.support.json_arrays import as_array, as_lists, require
from ltrcsim.support.words import listing, p_value_label
from ltrcsim.survival.curves import Curves, steps_from_jumps
from ltrcsim.survival.risk_sets import Rows, risk_table, time_order
from ltrcsim.survival.strata import Separated, separated
from ltrcsim.survival.subjects import are_counts


class CoxFit(NamedTuple):
    """The baseline jumps belong to a row whose terms equal `centre`."""

    coef: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    factor: np.ndarray  # Cholesky factor of the scaled information; a zero pivot drops a term
    time: np.ndarray
    jump: np.ndarray
    log_likelihood: float
    offsets: np.ndarray | None = None  # where each stratum's times begin, and the last one's end


class Evidence(NamedTuple):
    """The training data as the likelihood saw them."""

    z: np.ndarray
    rows: Rows
    has_counts: bool
    sandwich: Sandwich | None  # if variances are robust
    clock: Separated | None
    lingering: Sequence[Lingering] = ()
    per_weight: np.ndarray | float = 1.0  # a column of influence_scale over weight
    offset: np.ndarray | float = 0.0


def on_own_clocks(terms: Terms, training: Training) -> tuple[Rows, Separated | None]:
    """The rows, with each stratum's on a stretch of time of its own."""
    if (stratum := terms.strata(training.values)) is None:
        return training.rows, None
    clock = separated(training.rows, stratum)
    return clock.rows, clock


class PartialLikelihoodRegression(HazardRegression):
    _fit: CoxFit
    _untested: Evidence | None = None  # held only until the test is first needed
    _stratum_ends: np.ndarray | None = None
    _trend_tests: list[list[float]] | None = None

    def proportional_hazards_test(self) -> pd.DataFrame:
        """Test whether each covariate's effect is constant over time.

        This is Grambsch and Therneau's score test for adding x * g(t) to the model, where g is one
        minus the Kaplan-Meier curve, as in R's cox.zph. A robust fit gets a robust test.

        Returns
        -------
        DataFrame
            chi_squared, df and p for each covariate, and for all of them as "global". A small p
            means that the effect changes.
        """
        self._require_fitted()
        tests = self._tested()
        if tests is None:
            raise InputError("Release 1.0 fitted this model, and kept no such test. Fit it again.")
        names = [[*self._terms.effects, "global"][int(test[0])] for test in tests]
        table = pd.DataFrame([test[1:] for test in tests], names, ["chi_squared", "df", "p"])
        return table.astype({"df": int}).rename_axis("covariate")

    def row_ends(self, table: Any) -> np.ndarray | None:
        return None if self._stratum_ends is None else self._stratum_ends[self.strata_of(table)]

    def saved_state(self) -> dict[str, Any]:
        shared = super().saved_state() | as_lists({"stratum_ends": self._stratum_ends})
        return shared | {"cox": as_lists(self._fit._asdict() | {"trend_tests": self._tested()})}

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        own, n_terms = saved["cox"], len(self.term_names_)
        coef, centre, scale = (as_array(own[k], (n_terms,)) for k in ("coef", "centre", "scale"))
        time, jump = (as_array(own[k], (len(own["time"]),)) for k in ("time", "jump"))
        require(np.isfinite([coef, centre, scale]), "a coefficient is not finite")
        offsets, rises = None, np.diff(time, prepend=0) > 0
        if self._formula_terms and (count := len(self._formula_terms.stratum_keys)):
            offsets = as_array(own["offsets"], (count + 1,), np.int64)
            require(np.diff(offsets, prepend=0, append=len(time)) >= 0, "the strata overlap")
            rises[offsets[offsets < len(time)]] = True
        require((jump >= 0) & rises, "the baseline hazard does not rise")
        factor = as_array(own["factor"], (n_terms, n_terms))
        log_likelihood = float(own["log_likelihood"])
        self._fit = CoxFit(coef, centre, scale, factor, time, jump, log_likelihood, offsets)
        if "stratum_ends" in saved:
            self._stratum_ends = as_array(saved["stratum_ends"], (len(own["offsets"]) - 1,))
        if "trend_tests" in own:
            self._trend_tests = np.array(own["trend_tests"], float).tolist()

    def __getstate__(self) -> Any:
        """A pickle holds the test's results, and never the training rows."""
        self._tested()
        return super().__getstate__()

    def _conclude(self, training: Training, evidence: Evidence, null_log_likelihood: float) -> None:
        """Put the baseline back on the real clock, and find the robust variance."""
        self._stratum_ends = None
        if (clock := evidence.clock) is not None:
            time, count = self._fit.time, clock.stratum_at(evidence.rows.stop).max() + 1
            offsets = clock.stratum_at(time).searchsorted(np.arange(count + 1))
            self._fit = self._fit._replace(time=clock.real_time(time), offsets=offsets)
            self._stratum_ends, stop = np.zeros(count), evidence.rows.stop
            np.maximum.at(self._stratum_ends, clock.stratum_at(stop), clock.real_time(stop))
        covariance = df = None
        if evidence.sandwich is not None:
            with np.errstate(all="ignore"):  # a diverging fit has a warning of its own
                covariance, df = self._robust_variance(evidence, evidence.sandwich)
        self._untested = evidence
        self._keep_facts(training, null_log_likelihood, covariance, df)

    def _predictor(self, evidence: Evidence) -> np.ndarray:
        return evidence.z @ (self._fit.coef * self._fit.scale) + evidence.offset

    def _score_terms(self, evidence: Evidence) -> tuple[ScoreTerms, np.ndarray]:
        estimated, z = self._fit.factor.diagonal() > 0, evidence.z
        predictor = self._predictor(evidence)
        terms = ScoreTerms(
            z[:, estimated], evidence.rows, predictor, evidence.lingering, evidence.has_counts
        )
        return terms, estimated

    def _robust_variance(
        self, evidence: Evidence, sandwich: Sandwich
    ) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of the terms, and each one's degrees of freedom."""
        covariance, df = self.inverse_information(), np.full(len(self._fit.coef), np.inf)
        if self._fit.factor.any():
            terms, estimated = self._score_terms(evidence)
            own = np.ix_(estimated, estimated)
            influence = self._influence(evidence, terms, estimated)
            scale, own_df = sandwich.correction(terms.z)
            covariance[own] = sandwich.covariance(influence, scale[:, 1:])
            df[estimated] = own_df[1:]
        return covariance, df

    def _influence(
        self, evidence: Evidence, terms: ScoreTerms, estimated: np.ndarray
    ) -> np.ndarray:
        """Of each row on the coefficients that were estimated."""
        scores = terms.residuals(np.ones(len(terms.time))) * evidence.per_weight
        inverse = self.inverse_information()[np.ix_(estimated, estimated)]
        return (scores * self._fit.scale[estimated]) @ inverse

    def _tested(self) -> list[list[float]] | None:
        if (evidence := self._untested) is not None:
            self._untested, self._trend_tests = None, []
            if self._fit.factor.any():
                with np.errstate(all="ignore"):  # a diverging fit has no test
                    terms, estimated = self._score_terms(evidence)
                    owner, g = self._terms.owners[estimated], _time_scale(terms, evidence)
                    self._trend_tests = time_trend_tests(
                        terms, g, owner, evidence.sandwich, evidence.per_weight
                    )
        return self._trend_tests

    def inverse_information(self) -> np.ndarray:
        scale = self._fit.scale
        return inverse_from(self._fit.factor) / scale / scale[:, None]

    def _notes(self) -> list[str]:
        if not self._tested():
            return []
        tests = self.proportional_hazards_test()
        statistic, df, overall_p = tests.iloc[-1]
        lines = [
            f"Test of proportional hazards: chi-squared {statistic:.2f} on {df:.0f} df, "
            f"{p_value_label(overall_p)}."
        ]
        p_values = tests["p"][:-1]
        changing = [f"{name} ({p_value_label(p)})" for name, p in p_values.items() if p < 0.05]
        if changing:
            lines.append(f"The effect may change over time for {listing(changing, 20)}.")
        return lines

    def _curves(
        self, curve: np.ndarray, power: np.ndarray, given: np.ndarray, for_hazard: bool = False
    ) -> Curves:
        steps = steps_from_jumps(self._fit.time, self._fit.jump, self._fit.offsets)
        return Curves(steps, curve, power, given)


def _time_scale(terms: ScoreTerms, evidence: Evidence) -> np.ndarray:
    """1 - Kaplan-Meier just before each event time, as in R's cox.zph. Strata are pooled.

    Counts are copies of their rows, and other weights are left out.
    A curve that reaches zero early would give all later times one value, and the test no power.
    The share of the events so far then takes its place.
    """
    start, stop, time = terms.rows.start, terms.rows.stop, terms.time
    if evidence.clock is not None:
        start, stop, time = map(evidence.clock.real_time, (start, stop, time))
    weight = terms.rows.weight
    copies = weight if evidence.has_counts and are_counts(weight) else np.ones(len(weight))
    rows = Rows(start, stop, terms.rows.event, copies)
    pooled, at_risk, events = risk_table(rows, time_order(rows))
    survival = np.cumprod(np.append(1, 1 - events / at_risk))[:-1]
    g = 1 - survival if survival.all() else events.cumsum() / events.sum()
    return g[pooled.searchsorted(time)]
