"""The chance G to be uncensored so long after entry, by which the Brier score weighs its subjects.

G is a Kaplan-Meier curve in each group of subjects who are censored alike. It rests on the cohort
alone, and never on a prediction, so that all models get the same weights.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ltrcsim.survival.censoring_tree import (
    binned,
    leaves,
    log_rank_scores,
    prognostic,
    trend_statistic,
)
from ltrcsim.survival.curves import Curves, product_limit_jumps, steps_from_jumps
from ltrcsim.survival.risk_sets import Rows, risk_table, time_order
from ltrcsim.survival.subjects import joined

ROUNDING = 1e-9  # stop - start is not exact
_LEAST_FOLLOWED = 0.2  # of the whole cohort
_FEW = 5  # subjects
_MOST_UNSEEN = 0.04  # a share of the cohort
_BEYOND_CHANCE = 15.1  # chi-squared at p = 0.0001, as a score may be called in a long loop
_LEAST_CORRELATION = 0.05  # under it, the bias is less than about 1%


@dataclass(frozen=True)
class Censoring:
    """How a cohort is censored. Made by `Censoring.of`."""

    group: np.ndarray  # of each row, or -1 if its subject has no weight
    curves: list[Curves]  # each group's G
    horizons: np.ndarray  # for how long after entry each group's subjects count
    end: float  # from this time on, nobody is scored
    subjects: Rows  # those with weight, and the number of subjects that each is worth
    first_rows: np.ndarray  # of those subjects

    @classmethod
    def of(cls, rows: Rows, subject: np.ndarray | None, X: Any, robust: bool) -> Self:
        """From the entries, and the covariates at entry if there is an `X`."""
        subjects = rows
        first_rows = np.arange(len(rows.stop))
        if subject is not None:
            subjects, first_rows = joined(rows, subject)
        first_rows = first_rows[subjects.weight > 0]
        subjects = subjects.take(subjects.weight > 0)
        if robust:  # Kish's effective number
            weight = subjects.weight
            subjects = subjects._replace(weight=weight * weight.sum() / (weight @ weight))

        is_delayed = subjects.start.any()
        end = _common_end(subjects) if is_delayed else np.inf
        covariates = [binned(subjects.start, subjects.weight)] if is_delayed else []
        if X is not None:
            covariates += prognostic(pd.DataFrame(X).iloc[first_rows].infer_objects(), subjects)
        lengths = _lengths(subjects, end)
        leaf = leaves(_reversed(lengths), covariates)
        parts = [lengths.take(leaf == k) for k in range(leaf.max() + 1)]
        curves = [censoring_curve(part) for part in parts]

        horizons = _seen_until(parts, curves) if len(parts) > 1 else np.array([np.inf])
        if not np.ptp(subjects.start):  # each time is then to stand for the whole cohort
            end = min(end, subjects.start[0] + horizons.min())
        if is_delayed:
            everyone = durations(subjects)
            horizons = horizons.clip(max=usual_horizon(everyone, censoring_curve(everyone)))

        group = np.full(len(rows.stop), -1)
        group[first_rows] = leaf
        return cls(group, curves, horizons, end, subjects, first_rows)

    @property
    def is_alike_for_all(self) -> bool:
        return len(self.curves) == 1 and self.end == np.inf

    def refitted(self, weight: np.ndarray) -> Self:
        """The curves of the same groups, under a bootstrap sample's weight for each row."""
        lengths = _lengths(self.subjects._replace(weight=weight[self.first_rows]), self.end)
        leaf = np.where(lengths.weight > 0, self.group[self.first_rows], -1)
        curves = [censoring_curve(lengths.take(leaf == k)) for k in range(len(self.curves))]
        return replace(self, curves=curves)

    def for_rows(self, chosen: np.ndarray) -> Self:
        """The whole cohort's curves, to score a fold that has too few subjects for its own."""
        return replace(self, group=self.group[chosen])

    def goes_with(self, risk: np.ndarray) -> bool:
        """Whether a risk of each row clearly tells who is censored, within the groups."""
        weight = self.subjects.weight
        leaf = self.group[self.first_rows]
        reverse = _reversed(_lengths(self.subjects, self.end))
        rank = binned(risk[self.first_rows], weight).code.astype(float)
        scores = np.zeros(len(leaf))
        for k in range(len(self.curves)):
            members = leaf == k
            scores[members] = log_rank_scores(reverse.take(members))
            rank[members] -= weight[members] @ rank[members] / weight[members].sum()
        statistic = trend_statistic(rank, scores, weight)
        return statistic > max(_BEYOND_CHANCE, weight.sum() * _LEAST_CORRELATION**2)


def durations(rows: Rows) -> Rows:
    """An event still comes before a censoring of the same length, in spite of rounding."""
    length = (rows.stop - rows.start) * (1 - ROUNDING / 2 * rows.event)
    return rows._replace(start=np.zeros(len(rows.stop)), stop=length)


def events_first(rows: Rows) -> np.ndarray:
    """The stops, with each event just before any censoring at the same time."""
    return np.where(rows.event > 0, np.nextafter(rows.stop, -np.inf), rows.stop)


def censoring_curve(rows: Rows) -> Curves:
    """The reverse Kaplan-Meier curve G, of rows that start at 0."""
    reverse = _reversed(rows)
    reverse = reverse.take(reverse.stop > 0)
    table = risk_table(reverse, time_order(reverse))
    steps = steps_from_jumps(table.time, product_limit_jumps(table))
    return Curves(steps, np.zeros(1, int), np.ones(1), np.zeros(1))


def uncensored_at(curve: Curves, times: np.ndarray) -> np.ndarray:
    return curve.take(np.zeros(len(times), int)).survival_at(times)


def usual_horizon(lengths: Rows, curve: Curves) -> float:
    """The 90% quantile of the length of follow-up, or where G gets small if that is sooner."""
    drops = curve.steps.time
    longest = np.quantile(lengths.stop, 0.9, weights=lengths.weight, method="inverted_cdf")
    return drops[curve.survival(drops)[0] < _LEAST_FOLLOWED].min(initial=longest)


def _reversed(rows: Rows) -> Rows:
    return Rows(rows.start, events_first(rows), 1 - rows.event, rows.weight)


def _common_end(subjects: Rows) -> float:
    """The last time, if follow-up is closed there: at one age, or on one date."""
    last = subjects.stop.max() * (1 - ROUNDING)
    is_closed = (subjects.stop >= last) & (subjects.event == 0)
    return last if subjects.weight[is_closed].sum() >= _FEW else np.inf


def _lengths(subjects: Rows, end: float) -> Rows:
    """One who reaches the common end is seen at every time that is scored, and so is not lost."""
    if not subjects.start.any():
        return subjects
    return durations(subjects)._replace(event=np.maximum(subjects.event, subjects.stop >= end))


def _seen_until(groups: list[Rows], curves: list[Curves]) -> np.ndarray:
    """For how long each group can be scored. The first to run out may go on, if they are slight."""
    times = np.full(len(groups), np.inf)
    survivors = np.zeros(len(groups))
    for k, lengths in enumerate(groups):
        reverse = _reversed(lengths)
        table = risk_table(reverse, time_order(reverse))
        thin = np.flatnonzero(table.at_risk - table.events < _FEW)
        if len(thin):  # a censoring leaves a few, or none, to stand for all the group's survivors
            times[k] = table.time[thin[0]]
            uncensored = uncensored_at(curves[k], times[[k]] * (1 - ROUNDING))[0]
            survivors[k] = table.at_risk[thin[0]] / uncensored
    order = times.argsort()
    total = sum(lengths.weight.sum() for lengths in groups)
    times[order[survivors[order].cumsum() <= _MOST_UNSEEN * total]] = np.inf
    return times
