"""The log-rank test, its weighted forms, and MaxCombo."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.groups.estimator import ALTERNATIVES, GroupAnalysis, one_sided
from ltrcsim.models.groups.interval_test import log_rank_scores
from ltrcsim.models.groups.rank_tests import (
    RankScores,
    chi_squared_test,
    log_rank_in_words,
    maximum_tail,
    normal_tail,
)
from ltrcsim.support.checks import require_choice, require_number
from ltrcsim.support.words import counted, p_value_label, quoted
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.strata import combination_keys
from ltrcsim.survival.target import has_intervals

MOST_WEIGHTS = 8


class LogRank(GroupAnalysis):
    """A test of whether groups have the same hazard.

    It adds up each group's observed less expected events over the event times, each time with a
    weight. Below, S is the Kaplan-Meier curve of all groups together, within the stratum.

    Parameters
    ----------
    by : str
        The column of X that names each row's group. More than two groups can have only a two-sided
        test with one weight function.
    weights : list of pairs, default [[0, 0]]
        Fleming and Harrington's pair (a, b) gives the weight S(t-)^a (1 - S(t-))^b, so [0, 1]
        stresses late differences. Several pairs give MaxCombo, which takes the most extreme of
        their tests and allows for the choice.
    modest : float, optional
        A time m, for Magirr and Burman's weight 1 / max(S(t-), S(m)), in place of `weights`.
    strata : str or list of str, optional
        Columns of X. Groups are compared only within each combination of their levels.
    alternative : {"two_sided", "better", "worse"}, default "two_sided"
        How the second level fares, if the null hypothesis is false.
    robust
        As in `KaplanMeier`.
    allow_undefined : bool, default False
        Whether the p-value is NaN, and the data not refused, if no event has two groups at risk.

    Attributes
    ----------
    p_value_ : float
        The test's p-value.
    statistic_ : float
        Chi-squared. For MaxCombo, it is the square of the most extreme z.
    z_ : array of shape (weights,)
        With two groups, each standardised score. It is positive if the second level fares better.
    groups_ : list of str
        The levels of `by`.

    Examples
    --------
    >>> from ltrcsim import LogRank, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop / 365.25, event=rows.event)
    >>> test = LogRank(by="spiders").fit(rows, y)
    >>> round(test.statistic_, 1)
    30.3
    """

    takes_intervals = True
    allow_undefined = False  # in a pickle that lacks it
    p_value_: float
    statistic_: float
    _df: float

    def __init__(
        self,
        by: str | None = None,
        *,
        weights: Sequence[Sequence[float]] = ((0, 0),),
        modest: float | None = None,
        strata: str | Sequence[str] | None = None,
        alternative: str = "two_sided",
        robust: bool | str = "auto",
        allow_undefined: bool = False,
    ) -> None:
        self.by = by
        self.weights = weights
        self.modest = modest
        self.strata = strata
        self.alternative = alternative
        self.robust = robust
        self.allow_undefined = allow_undefined

    def check_parameters(self) -> None:
        super().check_parameters()
        require_choice("alternative", self.alternative, *ALTERNATIVES)
        if self.by is None:
            raise InputError("LogRank needs `by`, the column that names the groups.")
        if self.by in self._wanted_columns()[1:]:
            raise InputError(f"{self.by!r} cannot be both the groups and the strata.")
        if self.modest is not None:
            require_number("modest", self.modest, 0)
        if self._pairs != [(0, 0)] and self.modest is not None:
            raise InputError("Give weights or modest, and not both.")

    def fit_cohort(self, cohort: Cohort) -> Self:
        if has_intervals(cohort.y) and not self._is_unweighted:
            raise InputError("With events between two times, the test takes no weights or modest.")
        training, group, names = self._read_groups(cohort)
        is_plain = len(self._pairs) == 1 and self.alternative == "two_sided"
        if len(names) < 2 or (len(names) > 2 and not is_plain):
            raise InputError(
                f"This test compares two groups{' or more' * is_plain}, and {self.by!r} has "
                f"{counted(len(names), 'level')}: {quoted(names)}."
            )
        stratum = None
        if sizes := [len(covariate.levels) for covariate in training.schema.covariates[1:]]:
            keys = combination_keys(training.values[:, 1:], sizes)
            stratum = np.unique(keys, return_inverse=True)[1]
        scores = log_rank_scores(training, group, len(names), stratum)
        score, covariance = scores.moments(self._time_weights(scores))
        self._test(score, covariance, len(names))
        self._counts = {"observed": scores.observed, "expected": scores.expected}
        self._remember(training)
        return self

    def summary(self) -> pd.DataFrame:
        """The events in each group.

        Returns
        -------
        DataFrame
            Those observed, and those expected if the groups had the same hazard.
        """
        index = pd.Index(self.groups_, name="group")
        return pd.DataFrame(self._counts, index)

    def to_text(self) -> str:
        table = self.summary().reset_index().to_string(index=False, float_format="{:.1f}".format)
        if self._is_unweighted and self.alternative == "two_sided":
            test = log_rank_in_words(self.statistic_, self._df, self.p_value_, self._robust)
            return f"{table}\n{test}"
        pairs = " and ".join(f"({a:g}, {b:g})" for a, b in self._pairs)
        weights = pairs if self.modest is None else f"modest at {self.modest:g}"
        return (
            f"{table}\nLog-rank test with weights {weights}, and the alternative "
            f"{self.alternative}: {p_value_label(self.p_value_)}."
        )

    @property
    def _pairs(self) -> list[tuple[float, float]]:
        try:
            pairs = [(float(a), float(b)) for a, b in self.weights]
        except (TypeError, ValueError):
            pairs = []
        if not (0 < len(pairs) <= MOST_WEIGHTS and all(0 <= a <= 100 >= b >= 0 for a, b in pairs)):
            raise InputError(
                f"weights must list 1 to {MOST_WEIGHTS} pairs of numbers from 0 to 100, as in "
                f"[[0, 0], [0, 1]], not {self.weights!r}."
            )
        return pairs

    @property
    def _is_unweighted(self) -> bool:
        return self.modest is None and self._pairs == [(0, 0)]

    def _wanted_columns(self) -> list[str]:
        strata = self.strata if isinstance(self.strata, list | tuple) else [self.strata]
        return [str(self.by), *(str(name) for name in strata if name is not None)]

    def _time_weights(self, scores: RankScores) -> np.ndarray:
        """Of shape (weight functions, event times)."""
        if self._is_unweighted:
            return np.ones((1, len(scores.time)))
        survival = scores.survival_before
        if not survival.all():
            raise InputError(
                "Survival falls to zero while later rows are yet to enter, so the test has no "
                "weights after that. Start the follow-up later, or use the unweighted test."
            )
        if self.modest is None:
            return np.array([survival**a * (1 - survival) ** b for a, b in self._pairs])
        floor, early = np.ones(scores.stratum.max(initial=0) + 1), scores.time <= self.modest
        np.multiply.at(floor, scores.stratum[early], 1 - scores.hazard[early])
        return 1 / np.maximum(survival, floor[scores.stratum])[None].clip(1e-12)

    def _test(self, score: np.ndarray, covariance: np.ndarray, n_groups: int) -> None:
        errors = np.sqrt(np.abs(covariance.diagonal()))
        if not any((known := errors > 1e-7).tolist()):
            if not self.allow_undefined:
                raise InputError("The groups cannot be compared: no event has two of them at risk.")
            self.statistic_, self._df, self.p_value_ = np.nan, 0, np.nan
            return
        if n_groups > 2:
            self.statistic_, self._df, self.p_value_ = chi_squared_test(score, covariance)
            return
        self.z_ = -score / np.where(known, errors, np.nan)
        extreme = max(one_sided(self.z_[known], self.alternative).tolist())
        self.statistic_, self._df, is_two_sided = extreme**2, 1, self.alternative == "two_sided"
        if len(score) == 1:
            self.p_value_ = normal_tail(extreme) * (1 + is_two_sided)
        else:
            correlation = covariance[known][:, known] / np.outer(errors[known], errors[known])
            self.p_value_ = maximum_tail(extreme, correlation, is_two_sided)
