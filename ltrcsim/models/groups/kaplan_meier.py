"""The Kaplan-Meier estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.groups.curves import GroupCurves, GroupFit
from ltrcsim.models.groups.interval_test import log_rank_scores
from ltrcsim.models.groups.rank_tests import chi_squared_test, log_rank_in_words
from ltrcsim.support.json_arrays import as_array, as_lists
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.curves import Curves, steps_from_jumps


class KaplanMeier(GroupCurves, SurvivalEstimator):
    """The survival curve of each group, with no model.

        S(t) = product over s <= t of (1 - events at s / number at risk at s).

    Standard errors are Greenwood's, or if robust the infinitesimal jackknife's. Bands are on the
    scale log(-log S). `plot_curves` draws it all.

    Parameters
    ----------
    by : str, optional
        The column of X that names each row's group. Other columns are ignored.
    given : float, optional
        Use only the follow-up after this time, and so describe those who are event-free then. The
        default is the first entry, unless an event comes before ten are at risk: see `given_`.
    robust : {"auto", True, False, "sandwich"}, default "auto"
        True reads weights as sampling weights, and takes variances from each subject's or
        cluster's own contribution. False reads them as counts of subjects. "auto" is True if a
        weight is not a whole number or a group has several events, and refuses whole weights above
        1. "sandwich" is True with R's plain formula, which is too small with few clusters.

    Attributes
    ----------
    groups_ : list of str
        The levels of `by`.
    medians_ : DataFrame
        By group, the first time at which the curve is at most 1/2, and the lower and upper ends of
        its 95% interval. A time that is never reached is infinite.
    p_value_ : float
        Of the two-sided log-rank test, if there are several groups.

    Examples
    --------
    >>> from ltrcsim import KaplanMeier, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop / 365.25, event=rows.event)
    >>> model = KaplanMeier(by="ascites").fit(rows, y)
    >>> model.medians_.round(1)
           median  lower  upper
    group
    0         9.8    8.9   11.5
    1         1.0    0.5    3.3
    """

    takes_intervals = True
    _risks: np.ndarray
    _tests_before_start = False  # as intervals lie around the start
    _log_rank: np.ndarray  # chi-squared, df and p; or NaN

    def fit_cohort(self, cohort: Cohort) -> Self:
        training, group, names = self._read_groups(cohort)
        scores = log_rank_scores(training, group, len(names), None)
        self._risks = (scores.observed + 1e-12) / (scores.expected + 1e-12)
        self._log_rank = np.array(chi_squared_test(*scores.moments(np.ones((1, len(scores.time))))))
        self._tests_before_start = training.has_intervals_around(training.given)
        self._fit_curves(training, group, np.zeros(len(group), int), 1)
        return self

    @property
    def medians_(self) -> pd.DataFrame:
        medians = [fit.band(0).median() for fit in self.fits]
        medians = [
            (m[0], *(m[1:] if fit.gaps is None else [np.nan] * 2))
            for m, fit in zip(medians, self.fits, strict=True)
        ]
        return pd.DataFrame(
            medians, pd.Index(self.groups_, name="group"), ["median", "lower", "upper"]
        )

    @property
    def p_value_(self) -> float:
        if len(self.groups_) < 2:
            raise AttributeError("One group has no p_value_. Name the groups with `by`.")
        return float(self._log_rank[-1])

    @property
    def test_in_words(self) -> list[str]:
        statistic, df, p = self._log_rank
        if len(self.groups_) < 2:
            return []
        words = log_rank_in_words(statistic, df, p, self._robust)
        return [words + " It uses all of the follow-up." if self._tests_before_start else words]

    def predict(self, X: Any) -> np.ndarray:
        blocks = self._group_blocks(self._table(X))
        return np.concatenate([self._risks[group] for _, group in blocks])

    def to_text(self) -> str:
        medians = [f", {fit.band(0).median_text()}" * (fit.gaps is None) for fit in self.fits]
        below = self.test_in_words
        if self._tests_before_start:
            below = ["It is taken to fall evenly across any gap that holds the start.", *below]
        return self._text(medians, below)

    @property
    def log_rank_table(self) -> pd.DataFrame:
        """The one row of the log-rank test."""
        return pd.DataFrame([self._log_rank], columns=["chi_squared", "df", "p"])

    def saved_state(self) -> dict[str, Any]:
        own = as_lists({"risks": self._risks, "log_rank": self._log_rank})
        return super().saved_state() | own | {"tests_before_start": self._tests_before_start}

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        self._restore_fits(saved, 1)
        self._risks = as_array(saved["risks"], (len(self._fits),))
        self._log_rank = as_array(saved["log_rank"], (3,))
        self._tests_before_start = bool(saved.get("tests_before_start"))

    def _estimates(self, fit: GroupFit, times: np.ndarray) -> pd.DataFrame:
        table, band = fit.table, fit.band(0)
        columns = {
            "time": times,
            "events": table.at(table.events[0].cumsum(), times),
            "survival": table.at(band.survival, times, 1.0),
            "se": table.at(fit.errors[0], times),
            "lower": table.at(band.lower, times, 1.0),
            "upper": table.at(band.upper, times, 1.0),
        }
        if fit.gaps is not None:
            is_inside = fit.gaps[0].searchsorted(times) > fit.gaps[1].searchsorted(times, "right")
            columns["survival"] = np.where(is_inside, np.nan, columns["survival"])
            columns["lower"] = columns["upper"] = columns["se"] = np.full(len(times), np.nan)
        return pd.DataFrame(columns)

    def _locate(self, table: Any, width: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for rows, group in self._group_blocks(table, width):
            yield rows, group, np.ones(len(group))

    def _curves(
        self, curve: np.ndarray, power: np.ndarray, given: np.ndarray, for_hazard: bool = False
    ) -> Curves:
        spared = np.concatenate([fit.table.spared for fit in self._fits])
        offsets = np.cumsum([0, *(len(fit.table.time) for fit in self._fits)])
        with np.errstate(divide="ignore"):
            jump = 1 - spared if for_hazard else -np.log(spared)
        return Curves(steps_from_jumps(self._event_times(), jump, offsets), curve, power, given)

    def _event_times(self) -> np.ndarray:
        return np.concatenate([fit.table.time for fit in self._fits])
