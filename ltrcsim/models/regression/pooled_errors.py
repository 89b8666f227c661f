"""What a saved Cox model keeps for its intervals, with no patient's covariates in it.

An interval needs the terms' mean in each risk set. Two successive means differ by whoever left, so
they give away that patient's terms. A file has only their averages over blocks of ten events, and
nothing from a risk set of fewer than ten. So it has intervals only where ten or more are at risk.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.core.sandwich import sums_by
from ltrcsim.models.regression.cox_residuals import ScoreTerms
from ltrcsim.models.regression.uncertainty import BaselineErrors

FEWEST_POOLED = 10


class Crowds(NamedTuple):
    """An entry for each step of the baseline hazard."""

    events: np.ndarray
    at_risk: np.ndarray


def crowds_in(terms: ScoreTerms, are_counts: bool) -> Crowds:
    n_times = len(terms.time)
    count = terms.rows.weight if are_counts else np.ones(len(terms.died))
    joining = np.bincount(terms.entry, count, n_times + 1)
    leaving = np.bincount(terms.exit, count, n_times + 1)
    return Crowds(np.bincount(terms.died_at, count[terms.died]), (joining - leaving).cumsum()[:-1])


def least_crowds(edges: Any) -> Crowds:
    """An earlier release kept no counts. Take one event a step, and only later ones as at risk."""
    at_risk = np.concatenate([np.arange(end - first, 0, -1) for first, end in pairwise(edges)])
    return Crowds(np.ones(len(at_risk)), at_risk)


def pooled_errors(
    exact: BaselineErrors, jump: np.ndarray, edges: Any, crowds: Crowds
) -> BaselineErrors:
    """`jump` has the baseline's steps, and `edges` the bounds of each stratum's."""
    is_crowded = crowds.at_risk >= FEWEST_POOLED
    events = crowds.events * is_crowded
    block = _blocks(events, edges)
    hazard = np.append(0, jump.cumsum())

    # Each block's mean of the terms, weighted by the jumps of its crowded risk sets.
    by_step = np.diff(_interpolated(hazard, exact.hazard, exact.mean), axis=0)
    total = np.bincount(block, jump * is_crowded)
    summed = sums_by(block, by_step * is_crowded[:, None])
    block_mean = summed / np.where(total > 0, total, 1)[:, None]
    running = np.zeros((len(hazard), summed.shape[1]))
    running[1:] = (jump[:, None] * block_mean[block]).cumsum(axis=0)

    spans = [first + _span_of_true(is_crowded[first:end]) for first, end in pairwise(edges)]
    mean = _interpolated(exact.hazard, hazard, running)
    pooled = exact._replace(mean=mean, known=hazard[np.array(spans)])
    if not len(exact.cells):
        return pooled
    events_so_far = np.interp(exact.cells, hazard, np.append(0, events.cumsum()))
    return pooled._replace(covariance=_pooled_covariance(exact, np.diff(events_so_far).round(6)))


def _interpolated(at: np.ndarray, knots: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(at, knots, column) for column in columns.T])


def _span_of_true(values: np.ndarray) -> np.ndarray:
    """The first position that is true, and the one after the last."""
    (true,) = np.nonzero(values)
    return np.array([true[0], true[-1] + 1] if len(true) else [0, 0])


def _blocks(events: np.ndarray, edges: Any) -> np.ndarray:
    """Number runs of about ten events, within each stratum. A remainder joins the last run."""
    begins = np.zeros(len(events), bool)
    so_far = np.append(0, events.cumsum())
    for first, end in pairwise(edges):
        while first < end:
            begins[first] = True
            first = so_far.searchsorted(so_far[first] + FEWEST_POOLED)
            if first > end or so_far[end] - so_far[first] < FEWEST_POOLED:
                break
    return begins.cumsum() - 1


def _pooled_covariance(exact: BaselineErrors, events: np.ndarray) -> np.ndarray:
    """A cell of one event varies with the coefficients by that patient's influence on them.

    So each block of cells shares out its covariance with them, in proportion to the variances.
    """
    n_cells = len(events)
    block = _blocks(events, [0, n_cells])
    is_used = events > 0  # the others have only thin risk sets
    variance = exact.covariance.diagonal()[:n_cells] * is_used
    total = np.bincount(block, variance)[block]
    share = variance / np.where(total > 0, total, 1)
    with_coefficients = exact.covariance[:n_cells, n_cells:] * is_used[:, None]
    shared = share[:, None] * sums_by(block, with_coefficients)[block]
    covariance = exact.covariance.copy()
    covariance[:n_cells, n_cells:] = shared
    covariance[n_cells:, :n_cells] = shared.T
    return covariance
