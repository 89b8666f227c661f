"""What a saved Cox model keeps for its intervals, with no patient's covariates in it.

An interval needs the terms' mean in each risk set. Two successive means differ by whoever left, so
they give away that patient's terms. A file has only their averages over blocks of ten events, and
nothing from a risk set of fewer than ten. So its intervals end where fewer than ten are left.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from ltrcsim.models.core.sandwich import sums_by
from ltrcsim.models.regression.cox_residuals import ScoreTerms
from ltrcsim.models.regression.uncertainty import BaselineErrors

FEWEST_POOLED = 10


def pooled_errors(
    exact: BaselineErrors,
    terms: ScoreTerms,
    unit: float,
    scale: np.ndarray,
    offsets: Any,
    are_counts: bool,
) -> BaselineErrors:
    """The arguments are as in `baseline_errors`, which gave `exact`."""
    n_times = len(terms.time)
    count = terms.rows.weight if are_counts else np.ones(len(terms.died))
    joining = np.bincount(terms.entry, count, n_times + 1)
    leaving = np.bincount(terms.exit, count, n_times + 1)
    is_crowded = (joining - leaving).cumsum()[:-1] >= FEWEST_POOLED
    events = np.bincount(terms.died_at, count[terms.died]) * is_crowded
    edges = [0, n_times] if offsets is None else offsets
    block = _blocks(events, edges)

    # Each block's mean of the terms, weighted by the jumps of its crowded risk sets.
    jump = unit * np.bincount(terms.step_time, terms.jump)
    crowded_jump = terms.jump * is_crowded[terms.step_time]
    total = np.bincount(block[terms.step_time], crowded_jump)
    summed = sums_by(block[terms.step_time], crowded_jump[:, None] * terms.mean * scale)
    block_mean = summed / np.where(total > 0, total, 1)[:, None]

    hazard = np.append(0, jump.cumsum())
    running = np.vstack([np.zeros(len(scale)), (jump[:, None] * block_mean[block]).cumsum(axis=0)])
    mean = np.column_stack([np.interp(exact.hazard, hazard, own) for own in running.T])
    last_crowded = [first + _last_true(is_crowded[first:end]) for first, end in pairwise(edges)]
    known_until = hazard[np.array(last_crowded) + 1]
    pooled = exact._replace(mean=mean, known_until=known_until)
    if not len(exact.cells):
        return pooled
    events_so_far = np.interp(exact.cells, hazard, np.append(0, events.cumsum()))
    return pooled._replace(covariance=_pooled_covariance(exact, np.diff(events_so_far).round(6)))


def _last_true(values: np.ndarray) -> int:
    return int(np.flatnonzero(values).max(initial=-1))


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
