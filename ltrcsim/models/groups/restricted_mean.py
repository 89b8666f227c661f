"""The restricted mean survival time, and the mean time lost to a cause."""

from typing import Any, Self

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.core.contract import Training
from ltrcsim.models.groups.estimator import ALTERNATIVES, GroupAnalysis, one_sided
from ltrcsim.models.groups.rank_tests import normal_tail
from ltrcsim.support.checks import require_choice, require_number
from ltrcsim.support.student import joint_p, multiplier, upper_tail
from ltrcsim.support.words import counted, p_value_label, quoted
from ltrcsim.survival.causes import cause_number, cause_numbers, require_causes
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.histories import require_first_events
from ltrcsim.survival.incidence import (
    CauseTable,
    Influence,
    cause_table,
    per_survivor,
    warn_of_early_zeros,
)
from ltrcsim.survival.target import causes_of
from ltrcsim.survival.thin_risk_sets import steady_start

FOLLOW_UP = "follow_up"
_LATE_START = 0.1  # of the time to the horizon


class RestrictedMean(GroupAnalysis):
    """The mean event-free time up to a horizon in each group, with differences and ratios.

    It is the area under the Kaplan-Meier curve. With a `cause`, it is the mean time lost to that
    cause: the area under its Aalen-Johansen incidence.

    Parameters
    ----------
    by : str, optional
        The column of X that names each row's group. Without it, there is one mean and no test.
    horizon : float or "follow_up"
        The end of the area. Each group must be followed so far, unless its curve has reached 0.
        "follow_up" is the last time to which every group is followed. It serves tests: the means
        themselves then depend on how long the follow-up happens to be.
    given : float, optional
        The start of the area, for those who are event-free then. The default is time 0, or the
        landmark of `Steps`.
    cause : str or number, optional
        One of the target's competing causes.
    alternative, robust
        As in `LogRank`.

    Attributes
    ----------
    estimates_ : dict
        Maps "difference", the second level's mean less the first's, to its estimate and se. So it
        does for "ratio", and each level's own mean, as in "mean_1". With more levels the names are
        as in "difference_b". With few clusters, df is that of Student's t.
    p_value_ : float
        Of Wald's test of no difference.
    horizon_ : float
        The horizon, as a time.
    groups_ : list of str
        The levels of `by`.

    Examples
    --------
    >>> from ltrcsim import RestrictedMean, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop / 365.25, event=rows.event)
    >>> model = RestrictedMean(by="spiders", horizon=5).fit(rows, y)
    >>> round(model.estimates_["difference"]["estimate"], 2)
    -0.91
    """

    takes_causes = True
    estimates_: dict[str, dict[str, float]]

    def __init__(
        self,
        by: str | None = None,
        *,
        horizon: float | str | None = None,
        given: float | None = None,
        cause: Any = None,
        alternative: str = "two_sided",
        robust: bool | str = "auto",
    ) -> None:
        self.by = by
        self.horizon = horizon
        self.given = given
        self.cause = cause
        self.alternative = alternative
        self.robust = robust

    def check_parameters(self) -> None:
        super().check_parameters()
        require_choice("alternative", self.alternative, *ALTERNATIVES)
        if self.horizon == FOLLOW_UP:
            return
        if self.horizon is None or isinstance(self.horizon, str):
            raise InputError(f"horizon must be a number or {FOLLOW_UP!r}, not {self.horizon!r}.")
        require_number("horizon", self.horizon, 0)
        if self.horizon <= (self.given or 0):
            raise InputError(f"horizon must be after time {self.given or 0:g}.")

    def fit_cohort(self, cohort: Cohort) -> Self:
        number, n_causes = self._chosen_cause(cohort.y), max(len(causes_of(cohort.y)), 1)
        training, group, names = self._read_groups(cohort)
        if self.by is not None and (
            len(names) < 2 or (len(names) > 2 and self.alternative != "two_sided")
        ):
            levels = f"{counted(len(names), 'level')}: {quoted(names)}"
            raise InputError(f"RestrictedMean compares two groups, and {self.by!r} has {levels}.")
        require_first_events(training.cohort)
        cause = cause_numbers(training.cohort.y) if n_causes > 1 else np.zeros(len(group), int)
        members = [group == k for k in range(len(names))]
        tables = [cause_table(training.rows.take(own), cause[own], n_causes) for own in members]
        if self.horizon == FOLLOW_UP:
            self.horizon_ = float(min(table.follow_up[1] for table in tables))
        else:
            self.horizon_ = float(self.horizon or 0)
        since = float(max(self.given or 0, cohort.landmark))
        if self.horizon_ <= since:
            raise InputError(f"horizon must be after the landmark, {since:g}.")
        if self.given is None and (
            steady := steady_start(training.rows, not training.robust, group)
        ):
            raise InputError(
                "An event comes while few are at risk, and would decide the mean. Start at time "
                f"{steady:g} or later, with given=."
            )
        self._require_covered(dict(zip(self.named_groups(names), tables, strict=True)), since)
        if self.given is None:  # as every curve does, the area starts no sooner than the data
            since = max(since, float(training.rows.start.min()))
        lost, slopes = zip(*(_time_lost(own, number, self.horizon_) for own in tables), strict=True)
        span = self.horizon_ - since
        means = [time if self.cause is not None else span - time for time in lost]
        keys, values, contrasts = _quantities(np.array(means), names if self.by else None)
        if training.robust:
            influence = np.zeros((len(group), len(names)))
            for k, own in enumerate(members):
                rows = training.rows.take(own)
                of_rows = Influence(tables[k], rows, cause[own]).of_rows(slopes[k])
                influence[own, k] = rows.weight * of_rows
            covariance, df = _robust_covariance(influence @ contrasts.T, training, group)
        else:
            covariance = (contrasts * list(map(_variance, tables, slopes))) @ contrasts.T
            df = np.full(len(keys), np.inf)
        self.estimates_ = dict(
            zip(keys, map(_estimate, values, covariance.diagonal(), df), strict=True)
        )
        self.estimates_ = self.estimates_at(0.95)
        if len(names) == 2:
            self._test(**self.estimates_["difference"])
        elif len(names) > 2:
            gaps = slice(len(names), 2 * len(names) - 1)
            chi_squared = values[gaps] @ np.linalg.pinv(covariance[gaps, gaps]) @ values[gaps]
            self.p_value_ = joint_p(chi_squared, len(names) - 1, df[gaps].min())
        self._remember(training)
        self._given = since  # a `given` start is fixed, whenever the first subject enters
        return self

    def estimates_at(self, level: float) -> dict[str, dict[str, float]]:
        """`estimates_`, with each ratio's interval at this level. It is on the log scale."""
        estimates = {name: dict(entry) for name, entry in self.estimates_.items()}
        for name, entry in estimates.items():
            if name.startswith("ratio"):
                with np.errstate(all="ignore"):
                    relative_error = np.divide(entry["se"], entry["estimate"])
                    margin = multiplier(level, entry.get("df", np.inf)) * relative_error
                    entry["lower"] = float(entry["estimate"] * np.exp(-margin))
                    entry["upper"] = float(entry["estimate"] * np.exp(margin))
        return estimates

    def summary(self) -> pd.DataFrame:
        """A table of the means and their difference.

        Returns
        -------
        DataFrame
            Each estimate and se, and the lower and upper ends of its 95% interval.
        """
        self._require_fitted()
        table = pd.DataFrame(self.estimates_).T
        margin = (
            multiplier(0.95, table["df"].fillna(np.inf) if "df" in table else np.inf) * table["se"]
        )
        ends = pd.DataFrame(
            {"lower": table["estimate"] - margin, "upper": table["estimate"] + margin}
        )
        ends.update(table)  # a ratio's are on the log scale
        return table.drop(columns=list(ends), errors="ignore").join(ends)

    def to_text(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format)
        what = "event-free time" if self.cause is None else f"time lost to {self.cause}"
        lines = [
            f"Mean {what} from {self.given_:g} to {self.horizon_:g}, with 95% intervals",
            table,
        ]
        if self.by is not None:
            lines.append(
                f"Against the alternative {self.alternative}, {p_value_label(self.p_value_)}."
            )
        return "\n".join(lines)

    def _chosen_cause(self, y: np.ndarray) -> int:
        if self.cause is not None:
            return cause_number(self.cause, require_causes(y, "RestrictedMean with a cause"))
        if len(causes := causes_of(y)) > 1:
            raise InputError(
                f"There are competing causes, {quoted(causes)}. Name one as `cause` or, to pool "
                "them, build y with event_value= in place of censored=."
            )
        return 0

    def _require_covered(self, tables: dict[str, CauseTable], since: float) -> None:
        horizon = self.horizon_
        for name, table in tables.items():
            first, last = table.follow_up
            if last < horizon and table.is_open_ended:
                raise InputError(
                    f"The follow-up of {name} ends at {last:g}, with survivors left. Choose a "
                    f"horizon no later than that, in place of {horizon:g}. The horizon "
                    f"{FOLLOW_UP!r} is the last time to which every group is followed."
                )
            if first > since + _LATE_START * (horizon - since):
                raise InputError(
                    f"Nobody in {name} enters before time {first:g}, so the mean from {since:g} is "
                    "unknown. Start later, with given=."
                )
        warn_of_early_zeros({k: t.early_zeros[t.early_zeros < horizon] for k, t in tables.items()})

    def _test(self, estimate: float, se: float, df: float = np.inf) -> None:
        gain = estimate * (1 if self.cause is None else -1)
        z = one_sided(gain / se, self.alternative) if se else np.nan
        tail = normal_tail(z) if np.isinf(df) else float(upper_tail(z, df))
        self.p_value_ = tail * (2 if self.alternative == "two_sided" else 1)


def _time_lost(table: CauseTable, cause: int, horizon: float) -> tuple[float, np.ndarray]:
    """The area under a cause's incidence, and its derivative by each hazard at each time."""
    per_hazard = (horizon - table.time).clip(0) * table.survival_before
    lost = (per_hazard * table.events[cause] / table.at_risk).cumsum()
    total = lost[-1] if len(lost) else 0.0
    slopes = np.tile((lost - total) * per_survivor(table), (len(table.events), 1))
    slopes[cause] += per_hazard
    return total, slopes


def _variance(table: CauseTable, slopes: np.ndarray) -> float:
    """Each time's events are a multinomial draw. With one cause this is Greenwood's formula."""
    hazard = table.events / table.at_risk
    spread = (slopes**2 * hazard).sum(axis=0) - (slopes * hazard).sum(axis=0) ** 2
    return float(spread @ (1 / table.at_risk))


def _quantities(
    means: np.ndarray, names: list[str] | None
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The means, the differences and the ratios: names, values, and slopes by the means."""
    own = np.eye(len(means))
    if names is None:
        return ["mean"], means, own
    others = [""] if len(names) == 2 else [f"_{name}" for name in names[1:]]
    keys = [f"mean_{name}" for name in names]
    keys += [kind + other for kind in ("difference", "ratio") for other in others]
    base = means[0] or np.inf  # there is then no ratio, and it must not spoil the rest
    ratios = means[1:] / base
    slopes = np.vstack([own, own[1:] - own[0], (own[1:] - ratios[:, None] * own[0]) / base])
    return keys, np.r_[means, means[1:] - means[0], ratios if means[0] else ratios * np.nan], slopes


def _robust_covariance(
    influence: np.ndarray, training: Training, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the `_quantities`, with their degrees of freedom."""
    sandwich, count = training.sandwich, group.max() + 1
    scale, df = np.ones((len(group), count)), np.empty(count)
    for k in range(count):
        scale[group == k, k : k + 1], df[k : k + 1] = sandwich.take(group == k).correction()
    # A cluster may span groups.
    of_gaps, df_of_gaps = sandwich.correction(group[:, None] == np.arange(1, count))
    scale = np.hstack([scale, of_gaps[:, 1:], of_gaps[:, 1:]])
    return sandwich.covariance(influence, scale), np.r_[df, df_of_gaps[1:], df_of_gaps[1:]]


def _estimate(value: Any, variance: Any, df: float) -> dict[str, float]:
    found = {"estimate": float(value), "se": float(np.sqrt(max(variance, 0)))}
    return found | ({"df": float(df)} if df < np.inf else {})
