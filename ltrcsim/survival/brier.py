"""The Brier score with inverse-probability-of-censoring weights, and its integral."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ltrcsim._compile import inner, kernel
from ltrcsim.errors import InputError
from ltrcsim.survival.curves import Curves, as_time_grid, product_limit_jumps, steps_from_jumps
from ltrcsim.survival.risk_sets import Rows, risk_table, time_order
from ltrcsim.survival.target import as_rows

_BLOCK = 2**16  # curve values held at once


def brier_score(y: np.ndarray, survival: Curves | np.ndarray, times: Any) -> np.ndarray:
    """The mean squared error of the predicted survival, at each time.

    At time t it is the mean, over the rows with start < t, of

        S(t)^2 / G(stop)       for a row whose event came by t,
        (1 - S(t))^2 / G(t)    for a row still followed after t,

    and 0 for a row censored by t. S is the prediction and G the reverse Kaplan-Meier curve of `y`,
    both conditional on the row's start. A weight 1/0 counts as 0.

    Parameters
    ----------
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`. scikit-survival's array of (event, time) works too.
    survival : Curves or array of shape (rows, times)
        `model.predict_curves(X)`, or probabilities that are conditional on each row's start, such
        as `model.predict_survival(X, times, given=y["start"])`.
    times : array of shape (times,)
        The times at which to evaluate, on the time scale of `y`.

    Returns
    -------
    array of shape (times,)
        Lower is better. It is NaN at a time before anyone has entered.

    Examples
    --------
    >>> from ltrcsim import brier_score, survival_target
    >>> y = survival_target(stop=[1, 3], event=[1, 1])
    >>> brier_score(y, [[0.2], [0.6]], times=[2]).round(2)
    array([0.1])
    """
    return _scores(as_rows(y), survival, as_time_grid(times))


def integrated_brier_score(
    y: np.ndarray, survival: Curves | np.ndarray, times: Any = None
) -> float:
    """The `brier_score` averaged over a range of times, by trapezoids.

    Parameters
    ----------
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`. scikit-survival's array of (event, time) works too.
    survival : Curves or array of shape (rows, times)
        `model.predict_curves(X)`, or probabilities that are conditional on each row's start, such
        as `model.predict_survival(X, times, given=y["start"])`.
    times : array of shape (times,), optional
        Increasing times. The default is every distinct stop, as in R's ipred::sbrier.

    Returns
    -------
    float
        Lower is better.

    Examples
    --------
    >>> from ltrcsim import integrated_brier_score, survival_target
    >>> y = survival_target(stop=[1, 3], event=[1, 1])
    >>> round(integrated_brier_score(y, [[0.5, 0.1], [0.9, 0.5]]), 2)
    0.13
    """
    rows = as_rows(y)
    grid = np.unique(rows.stop) if times is None else as_time_grid(times)
    widths = grid[1:] - grid[:-1]
    if len(grid) < 2 or not ((widths > 0) & (widths < np.inf)).all():
        raise InputError("The integrated Brier score needs two or more finite, increasing times.")
    if grid[0] <= rows.start.min() > 0:
        raise InputError(f"No row has entered by time {grid[0]:g}. Begin `times` later.")
    scores = _scores(rows, survival, grid)
    return float(widths @ (scores[1:] + scores[:-1]) / 2 / (grid[-1] - grid[0]))


def _scores(rows: Rows, survival: Curves | np.ndarray, times: np.ndarray) -> np.ndarray:
    n = len(rows.stop)
    if isinstance(survival, Curves):
        if len(survival) != n:
            raise InputError(f"There are {len(survival)} curves for {n} rows.")
    else:
        survival = np.asarray(survival, float)
        if survival.shape != (n, len(times)):
            raise InputError(
                f"survival must have the shape (rows, times) = {(n, len(times))}, "
                f"not {survival.shape}."
            )
        if not (survival.min(initial=0) >= 0 and survival.max(initial=1) <= 1 + 1e-9):
            raise InputError("survival must hold probabilities, with none missing.")
    if isinstance(survival, Curves) and not rows.start.any() and (times[1:] >= times[:-1]).all():
        return _scores_from_shared_curves(rows, survival, times)
    return _scores_row_by_row(rows, survival, times)


def _censoring_curves(rows: Rows) -> Curves:
    """The reverse Kaplan-Meier curve G. At a tied time, events leave the risk set first."""
    before = np.where(rows.event > 0, np.nextafter(rows.stop, -np.inf), rows.stop)
    reverse = Rows(rows.start, before, 1 - rows.event, rows.weight).take(before > rows.start)
    table = risk_table(reverse, time_order(reverse))
    steps = steps_from_jumps(table.time, product_limit_jumps(table))
    return Curves(steps, np.zeros(len(before), int), np.ones(len(before)), rows.start)


def _inverse(probability: np.ndarray) -> np.ndarray:
    return np.divide(1, probability, out=np.zeros_like(probability), where=probability > 0)


def _blocks(n_lines: int, n_times: int) -> Iterator[slice]:
    size = max(_BLOCK // max(n_times, 1), 1)
    return (slice(first, first + size) for first in range(0, n_lines, size))


def _scores_row_by_row(rows: Rows, survival: Curves | np.ndarray, times: np.ndarray) -> np.ndarray:
    censoring = _censoring_curves(rows)
    event_weight = rows.event * _inverse(censoring.survival_at(rows.stop))
    if isinstance(survival, Curves):
        survival = survival.conditional(rows.start)
    total = np.zeros(len(times))
    for block in _blocks(len(rows.stop), len(times)):
        s = (
            survival.take(block).survival(times)
            if isinstance(survival, Curves)
            else survival[block]
        )
        start, stop = rows.start[block, None], rows.stop[block, None]
        alive = (1 - s) ** 2 * _inverse(censoring.take(block).survival(times))
        loss = np.where(times < stop, alive, s**2 * event_weight[block, None])
        total += loss.sum(axis=0, where=(start < times) | (start == 0))
    entered = np.searchsorted(np.sort(np.where(rows.start > 0, rows.start, -np.inf)), times)
    return total / np.where(entered > 0, entered, np.nan)


def _scores_from_shared_curves(rows: Rows, curves: Curves, times: np.ndarray) -> np.ndarray:
    """With no delayed entry, evaluate each distinct curve once for all the rows that share it."""
    event_weight, alive_weight = rows.event, np.ones(len(times))
    if not rows.event.all():
        censoring = _censoring_curves(rows)
        event_weight = rows.event * _inverse(censoring.survival_at(rows.stop))
        alive_weight = _inverse(censoring.take(slice(1)).survival(times)[0])
    by_stop = rows.stop.argsort()
    ranks = np.lexsort((curves.given[by_stop], curves.power[by_stop], curves.curve[by_stop]))
    order, exits = by_stop[ranks], times.searchsorted(rows.stop[by_stop])[ranks]
    bounds = _bounds_of_equal_curves(curves.curve, curves.power, curves.given, order)
    distinct, event_weight = curves.take(order[bounds[:-1]]), event_weight[order]
    dead_loss, alive_loss = np.zeros(len(times)), np.zeros(len(times))
    for block in _blocks(len(distinct), len(times)):
        survival = distinct.take(block).survival(times)
        _add_losses(survival, bounds[block.start :], exits, event_weight, dead_loss, alive_loss)
    return (dead_loss + alive_loss * alive_weight) / len(order)


@kernel
def _bounds_of_equal_curves(
    curve: np.ndarray, power: np.ndarray, given: np.ndarray, order: np.ndarray
) -> np.ndarray:
    bounds, size = np.zeros(len(order) + 1, np.int64), 1
    for position in range(1, len(order)):
        a, b = order[position - 1], order[position]
        bounds[size] = position
        size += curve[a] != curve[b] or power[a] != power[b] or given[a] != given[b]
    bounds[size] = len(order)
    return bounds[: size + 1]


@kernel
def _add_losses(
    survival: np.ndarray,
    bounds: np.ndarray,
    exits: np.ndarray,
    event_weight: np.ndarray,
    dead_loss: np.ndarray,
    alive_loss: np.ndarray,
) -> None:
    """Rows bounds[c] to bounds[c + 1] share curve c, and leave in turn at the times `exits`."""
    for curve in range(len(survival)):
        dead, alive, since = 0.0, float(bounds[curve + 1] - bounds[curve]), 0
        for row in range(bounds[curve], bounds[curve + 1]):
            span = slice(since, exits[row])
            _add_span(survival[curve][span], dead, alive, dead_loss[span], alive_loss[span])
            dead, alive, since = dead + event_weight[row], alive - 1, exits[row]
        _add_span(survival[curve][since:], dead, alive, dead_loss[since:], alive_loss[since:])


@inner
def _add_span(
    survival: np.ndarray, dead: float, alive: float, dead_loss: np.ndarray, alive_loss: np.ndarray
) -> None:
    for k in range(len(survival)):
        dead_loss[k] += dead * survival[k] * survival[k]
        alive_loss[k] += alive * (1 - survival[k]) * (1 - survival[k])
