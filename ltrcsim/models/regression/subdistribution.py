"""Fine and Gray's risk sets, and Newton's method for their partial likelihood.

A row that fails of another cause at time T stays at risk, with the weight q(t) / q(T). Here q(t) is
the number at risk over the all-cause Kaplan-Meier curve just before t. That allows for censoring
and for delayed entry at once (Geskus 2011). Each group of rows has a q of its own.
"""

from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.core.cholesky import guarded_factor, solved
from ltrcsim.models.core.contract import ScoredRows
from ltrcsim.models.regression.cox_residuals import Lingering, ScoreTerms
from ltrcsim.models.regression.kernels.range_sums import sums_by_position
from ltrcsim.survival.risk_sets import Rows, risk_table, time_order
from ltrcsim.survival.strata import Separated, survival_before
from ltrcsim.survival.target import coded_target

_MOST_STEPS, _TOLERANCE, _SINGULAR, _STILL = 60, 1e-12, 1e-11, 1e-4
_SCORED_PIECES = 30


def lingering_rows(
    rows: Rows, is_own: np.ndarray, clock: Separated | None, group: np.ndarray
) -> list[Lingering]:
    """For each group. `rows` has the events of any cause, and `is_own` marks the modelled one's."""
    time, at_risk, events = risk_table(rows, time_order(rows))
    stratum = np.zeros(len(time), int) if clock is None else clock.stratum_at(time)
    hazard = events / at_risk
    dies_out = (hazard > 1 - 1e-12) & (np.diff(stratum, append=-1) == 0)
    # Late on, few are left to be misjudged by it, and the stragglers who still enter must count.
    hazard[dies_out & (survival_before(hazard, stratum) < 0.5)] = 0.5
    if not (survival := survival_before(hazard, stratum)).all():
        last = time[dies_out & (hazard > 0.5)]
        raise InputError(
            "Everyone in a small risk set fails while later rows are yet to enter, last at time "
            f"{(last if clock is None else clock.real_time(last)).max():g}, so Fine-Gray's weights "
            "are undefined. Start after that time with given=, or --given on the command line."
        )
    own, found = np.unique(time.searchsorted(rows.stop[is_own])), []
    for members in (group == number for number in range(group.max() + 1)):
        q = at_risk / survival
        if not members.all():
            q = _q_of_group(rows.take(members), time, stratum, hazard)
        (row,) = np.nonzero((rows.event > 0) & ~is_own & members)
        failed_at = time.searchsorted(rows.stop[row])
        first = own.searchsorted(failed_at, "right")
        end = stratum[own].searchsorted(stratum[failed_at], "right")
        found.append(Lingering(row, first, end, q[failed_at], q[own]))
    return found


def _q_of_group(
    rows: Rows, time: np.ndarray, stratum: np.ndarray, overall_hazard: np.ndarray
) -> np.ndarray:
    entry, exit = (time.searchsorted(at, "right") for at in (rows.start, rows.stop))
    weights = np.column_stack([rows.weight, np.ones(len(exit))])
    at_risk, present = sums_by_position(entry, exit, weights, len(time)).T
    at_risk, steps = at_risk * (present > 0.5), np.arange(len(time))
    events = np.bincount(exit, rows.weight * rows.event, len(time) + 1)[1:]
    hazard = events / np.where(at_risk > 0, at_risk, 1)
    last = np.zeros(stratum.max() + 1, int)
    np.maximum.at(last, stratum, steps * (at_risk > 0))
    # A group may die out before more of it enter. Once it has done so for good, q stays put.
    hazard = np.where((hazard > 1 - 1e-12) & (steps < last[stratum]), overall_hazard, hazard)
    survival = survival_before(hazard, stratum)
    latest = np.maximum.accumulate(steps * (survival > 0))
    return at_risk[latest] / survival[latest]


def in_weighted_pieces(rows: Rows, is_own: np.ndarray, group: np.ndarray) -> ScoredRows:
    """Ordinary rows that stand for these risk sets, with q held at its mean in each of 30 bins."""
    lingering, time = lingering_rows(rows, is_own, None, group), np.unique(rows.stop[is_own])
    row = np.concatenate([part.row for part in lingering])
    own_q = np.concatenate([part.own_q for part in lingering])
    bins = np.array_split(np.arange(len(time)), min(_SCORED_PIECES, len(time)))
    ends = time[[own[-1] for own in bins]]
    mean_q = np.array([[part.q[own].mean() for own in bins] for part in lingering])
    k, piece = np.nonzero((rows.stop[row, None] < ends) & (mean_q[group[row]] > 0))
    start = np.maximum(np.append(0, ends)[piece], rows.stop[row[k]])
    y = coded_target(
        np.append(rows.start, start),
        np.append(rows.stop, ends[piece]),
        np.append(is_own, np.zeros(len(k))),
        [],
    )
    share = np.append(np.ones(len(is_own)), mean_q[group[row[k]], piece] / own_q[k])
    return ScoredRows(y, np.append(np.arange(len(is_own)), row[k]), share)


class _Point:
    """The likelihood at one value of the coefficients."""

    def __init__(
        self,
        z: np.ndarray,
        rows: Rows,
        lingering: list[Lingering],
        has_counts: bool,
        beta: np.ndarray,
    ) -> None:
        predictor, events = z @ beta, rows.weight * rows.event
        self.beta, self.largest = beta, predictor.max()
        self.terms = terms = ScoreTerms(z, rows, predictor, lingering, has_counts)
        self.value = events @ (predictor - self.largest)
        self.value += terms.weight @ np.log(terms.jump / terms.weight)
        self.gradient = events @ z - terms.weight @ terms.mean

    def factor(self, floor: np.ndarray) -> np.ndarray:
        return guarded_factor(self.terms.information(np.ones(len(self.terms.time))), floor)


def maximise(
    z: np.ndarray, rows: Rows, lingering: list[Lingering], has_counts: bool
) -> tuple[Any, ...]:
    """As Cox's `estimate`. `rows` has only the events of the cause that is modelled."""
    events = rows.weight @ rows.event
    point = _Point(z, rows, lingering, has_counts, np.zeros(z.shape[1]))
    at_zero, floor = point.value, np.full(z.shape[1], _SINGULAR * events)
    factor = point.factor(floor)
    dropped, step = factor.diagonal() == 0, solved(factor, point.gradient)
    floor[dropped] = np.inf
    for _ in range(_MOST_STEPS):
        before, slack = point, _TOLERANCE * (events + abs(point.value))
        for share in [*0.5 ** np.arange(_MOST_STEPS), 0.0]:
            with np.errstate(all="ignore"):  # a wild step gives NaN, and is halved
                point = _Point(z, rows, lingering, has_counts, before.beta + share * step)
            if before.value - slack <= point.value < np.inf:
                break
        factor = point.factor(floor)
        step = solved(factor, point.gradient)
        if point.value - before.value <= slack:
            break
    is_moving = (np.abs(step) > _STILL * (1 + np.abs(point.beta))) | (factor.diagonal() == 0)
    jump = np.bincount(point.terms.step_time, point.terms.jump) * np.exp(-point.largest)
    found = point.beta, factor, point.terms.time, jump, float(at_zero), float(point.value)
    return *found, dropped, is_moving & ~dropped
