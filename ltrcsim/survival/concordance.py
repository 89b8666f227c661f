"""Harrell's concordance on risk sets, so that it respects delayed entry."""

import warnings
from typing import Any

import numpy as np

from ltrcsim.errors import InputError, NoEventsWarning
from ltrcsim.support.compiling import inner, kernel
from ltrcsim.survival.columns import as_times
from ltrcsim.survival.risk_sets import Rows, TimeOrder, time_order
from ltrcsim.survival.strata import separated
from ltrcsim.survival.subjects import subject_codes
from ltrcsim.survival.target import as_rows


def concordance(
    y: np.ndarray, risk: Any, sample_weight: Any = None, *, strata: Any = None
) -> float:
    """Harrell's concordance, computed on risk sets so that it respects delayed entry.

    A row with an event at t is compared with every row that is at risk at t and has no event at t.
    A pair counts by the product of its weights.

    Parameters
    ----------
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`. scikit-survival's array of (event, time) works too.
    risk : array of shape (rows,)
        Higher means riskier, as from `model.predict(X)`.
    sample_weight : array of shape (rows,), optional
        A weight for each row. By default every row counts once.
    strata : array of shape (rows,), optional
        Compare rows only within these, as for a stratified Cox model.

    Returns
    -------
    float
        The share of pairs in which the row with the event has the higher risk. Equal risks count
        one half. With no comparable pair it is NaN.

    Examples
    --------
    >>> from ltrcsim import concordance, survival_target
    >>> y = survival_target(stop=[1, 2, 3], event=[1, 1, 0])
    >>> round(concordance(y, risk=[9, 2, 5]), 3)
    0.667
    """
    rows = as_rows(y, sample_weight)
    risks = as_times(risk, "risk")
    if len(risks) != len(rows.stop) or np.isnan(risks).any():
        raise InputError(f"risk must hold a number for each of the {len(rows.stop)} rows.")
    if (stratum := subject_codes(strata, len(risks), "strata", "stratum")) is not None:
        rows = separated(rows, stratum).rows
    rank = np.unique(risks, return_inverse=True)[1]
    concordant, comparable = _count_pairs(rows, time_order(rows), rank)
    if comparable <= 0:
        message = "Concordance is undefined: no event has another row at risk."
        warnings.warn(message, NoEventsWarning, stacklevel=2)
        return np.nan
    return concordant / comparable


@inner
def _add(fenwick: np.ndarray, rank: int, weight: float) -> None:
    slot = rank + 1
    while slot < len(fenwick):
        fenwick[slot] += weight
        slot += slot & -slot


@inner
def _weight_below(fenwick: np.ndarray, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += fenwick[rank]
        rank -= rank & -rank
    return total


@kernel
def _count_pairs(rows: Rows, order: TimeOrder, rank: np.ndarray) -> tuple[float, float]:
    """Sweep through time, keeping the risk set in a Fenwick tree indexed by rank of risk."""
    n = len(rank)
    at_risk = np.zeros(n + 1)
    concordant = comparable = 0.0
    entered = first = present = 0  # counting rows is exact, where summing weights is not
    while first < n:
        now = rows.stop[order.by_stop[first]]
        while entered < n and rows.start[order.by_start[entered]] < now:
            row = order.by_start[entered]
            _add(at_risk, rank[row], rows.weight[row])
            entered, present = entered + 1, present + (rows.weight[row] > 0)
        end = first
        while end < n and rows.stop[order.by_stop[end]] == now:
            end += 1
        leaving = order.by_stop[first:end]
        for row in leaving:
            _add(at_risk, rank[row], -rows.weight[row] * rows.event[row])
            present -= rows.weight[row] * rows.event[row] > 0
        for row in leaving:
            weight = rows.weight[row] * rows.event[row] * (present > 0)
            below, up_to = _weight_below(at_risk, rank[row]), _weight_below(at_risk, rank[row] + 1)
            concordant += weight * (below + up_to) / 2
            comparable += weight * _weight_below(at_risk, n)
        for row in leaving:
            _add(at_risk, rank[row], -rows.weight[row] * (1 - rows.event[row]))
            present -= rows.weight[row] * (1 - rows.event[row]) > 0
        first = end
    return concordant, comparable
