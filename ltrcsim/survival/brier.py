"""The Brier score with inverse-probability-of-censoring weights, and its integral."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ltrcsim._compile import inner, kernel
from ltrcsim.errors import ExtrapolationWarning, InputError
from ltrcsim.survival.curves import (
    Curves,
    RowCurves,
    as_time_grid,
    product_limit_jumps,
    steps_from_jumps,
)
from ltrcsim.survival.risk_sets import Rows, risk_table, time_order
from ltrcsim.survival.subjects import joined, subject_codes, warn_of_unjoined_rows
from ltrcsim.survival.target import as_rows

_BLOCK = 2**16  # curve values held at once
_LEAST_FOLLOWED = 0.2  # no weight exceeds its inverse
_ROUNDING = 1e-9  # stop - start is not exact
_HARMLESS_SHARE = 0.2  # of the default times' range, for the step that reaches the end


def brier_score(
    y: np.ndarray,
    survival: RowCurves | np.ndarray,
    times: Any,
    *,
    groups: Any = None,
    sample_weight: Any = None,
) -> np.ndarray:
    """The mean squared error of the predicted survival, at each time.

    At time t a subject scores

        S(t)^2 / G(stop - start)       if its event came by t,
        (1 - S(t))^2 / G(t - start)    if it is still followed after t,

    and 0 if it was censored by t. S is the prediction, conditional on the subject's start. G is the
    Kaplan-Meier estimate of the chance to be uncensored so long after entry. If every subject
    starts at 0, this is the score of R's ipred::sbrier.

    With delayed entry, time t counts only the subjects who entered less than a horizon before. The
    horizon is the 90% quantile of the follow-up's length, or where G falls below 0.2 if that is
    sooner. This assumes that the length of follow-up does not depend on the entry time.

    Parameters
    ----------
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`. scikit-survival's array of (event, time) works too.
    survival : Curves or array of shape (rows, times)
        `model.predict_curves(X)`, or probabilities that are conditional on each row's start, such
        as `model.predict_survival(X, times, given=y["start"])`.
    times : array of shape (times,)
        The times at which to evaluate, on the time scale of `y`.
    groups : array of shape (rows,), optional
        The subject of each row. A subject's rows are joined up to its first event or gap, and its
        first row's curve is its prediction.
    sample_weight : array of shape (rows,), optional
        A weight for each row. By default every row counts once.

    Returns
    -------
    array of shape (times,)
        Lower is better. It is NaN at a time that counts nobody.

    Examples
    --------
    >>> from ltrcsim import brier_score, survival_target
    >>> y = survival_target(stop=[1, 3], event=[1, 1])
    >>> brier_score(y, [[0.2], [0.6]], times=[2]).round(2)
    array([0.1])
    """
    grid, (subjects, first_rows) = as_time_grid(times), _subjects(y, groups, sample_weight)
    _warn_of_the_end(subjects, grid)
    return _scores(subjects, _predictions(survival, len(y), first_rows, grid), grid)


def integrated_brier_score(
    y: np.ndarray,
    survival: RowCurves | np.ndarray,
    times: Any = None,
    *,
    groups: Any = None,
    sample_weight: Any = None,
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
        Increasing times. The default is the subjects' distinct stops, as in R's ipred::sbrier. A
        time that counts nobody is skipped.
    groups : array of shape (rows,), optional
        The subject of each row. A subject's rows are joined up to its first event or gap, and its
        first row's curve is its prediction.
    sample_weight : array of shape (rows,), optional
        A weight for each row. By default every row counts once.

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
    subjects, first_rows = _subjects(y, groups, sample_weight)
    grid = np.unique(subjects.stop) if times is None else as_time_grid(times)
    widths = grid[1:] - grid[:-1]
    if len(grid) < 2 or not ((widths > 0) & (widths < np.inf)).all():
        raise InputError("The integrated Brier score needs two or more finite, increasing times.")
    if times is not None or widths[-1] > _HARMLESS_SHARE * (grid[-1] - grid[0]):
        _warn_of_the_end(subjects, grid)
    if times is None and first_rows is not None and not isinstance(survival, RowCurves):
        every_stop = np.unique(as_rows(y).stop)
        if np.shape(survival)[1:] == every_stop.shape:
            survival = np.asarray(survival)[:, every_stop.searchsorted(grid)]
    scores = _scores(subjects, _predictions(survival, len(y), first_rows, grid), grid)
    if (skipped := np.isnan(scores)).any() and subjects.start.any():
        grid, scores = grid[~skipped], scores[~skipped]
        if len(grid) < 2:
            raise InputError("Subjects are under observation at fewer than two of the `times`.")
    return float(np.diff(grid) @ (scores[1:] + scores[:-1]) / 2 / (grid[-1] - grid[0]))


def _subjects(y: np.ndarray, groups: Any, sample_weight: Any) -> tuple[Rows, np.ndarray | None]:
    """A row for each subject that has weight, and its first row in `y` unless nothing changed."""
    rows, subject = as_rows(y, sample_weight), subject_codes(groups, len(y))
    if subject is None:
        if rows.start.any():
            warn_of_unjoined_rows(rows, "Scoring each piece by itself makes the score too low.")
        if sample_weight is None:
            return rows, None
        subject = np.arange(len(y))
    rows, first_rows = joined(rows, subject)
    return rows.take(rows.weight > 0), first_rows[rows.weight > 0]


def _predictions(
    survival: RowCurves | np.ndarray, n_rows: int, chosen: np.ndarray | None, times: np.ndarray
) -> RowCurves | np.ndarray:
    if isinstance(survival, RowCurves):
        if len(survival) != n_rows:
            raise InputError(f"There are {len(survival)} curves for {n_rows} rows.")
        return survival if chosen is None else survival.take(chosen)
    survival = np.asarray(survival, float)
    if survival.shape != (n_rows, len(times)):
        raise InputError(
            f"survival must have the shape (rows, times) = {(n_rows, len(times))}, "
            f"not {survival.shape}."
        )
    if not (survival.min(initial=0) >= 0 and survival.max(initial=1) <= 1 + 1e-9):
        raise InputError("survival must hold probabilities, with none missing.")
    return survival if chosen is None else survival[chosen]


def _warn_of_the_end(rows: Rows, times: np.ndarray) -> None:
    end = rows.stop.max()
    if (times >= end).any() and not rows.event[rows.stop == end].all() and not rows.start.any():
        warnings.warn(
            f"Follow-up ends at {end:g}. From then on no survivor is seen, so the prediction that "
            "everyone dies gets the best Brier score. Pass `times` that end earlier.",
            ExtrapolationWarning,
            stacklevel=3,
        )


def _scores(rows: Rows, survival: RowCurves | np.ndarray, times: np.ndarray) -> np.ndarray:
    if rows.start.any():
        return _scores_since_entry(rows, survival, times)
    is_plain = (rows.weight == 1).all() and (times[1:] >= times[:-1]).all()
    if isinstance(survival, Curves) and is_plain:
        return _scores_from_shared_curves(rows, survival, times)
    censoring = _censoring_curves(rows)
    event_weight = rows.event * _inverse(censoring.survival_at(rows.stop))
    alive_weight = _inverse(censoring.take(slice(1)).survival(times))
    total = np.zeros(len(times))
    for block, s in _in_blocks(survival, times):
        is_alive = times < rows.stop[block, None]
        loss = np.where(is_alive, (1 - s) ** 2 * alive_weight, s**2 * event_weight[block, None])
        total += rows.weight[block] @ loss
    return total / rows.weight.sum()


def _scores_since_entry(
    rows: Rows, survival: RowCurves | np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Score a subject only for as long after its entry as survivors can still be seen.

    Later on its death would still count, while no weight could stand in for its survival.
    """
    durations = rows._replace(start=np.zeros(len(rows.stop)), stop=rows.stop - rows.start)
    censoring = _censoring_curves(durations)
    just_before = durations.stop * (1 - _ROUNDING)
    event_weight = rows.event * _inverse(censoring.survival_at(just_before))
    drops = censoring.steps.time
    followed = np.append(1.0, censoring.take(slice(1)).survival(drops)[0])
    longest = np.quantile(durations.stop, 0.9, weights=rows.weight, method="inverted_cdf")
    horizon = drops[followed[1:] < _LEAST_FOLLOWED].min(initial=longest) * (1 - _ROUNDING)
    if isinstance(survival, RowCurves):
        survival = survival.conditional(rows.start)
    total, weight, alive_weight = np.zeros(len(times)), np.zeros(len(times)), _inverse(followed)
    for block, s in _in_blocks(survival, times):
        since = times - rows.start[block, None]
        counts = (since > 0) & (since < horizon)
        alive = (1 - s) ** 2 * alive_weight[drops.searchsorted(since, "right")]
        loss = np.where(times < rows.stop[block, None], alive, s**2 * event_weight[block, None])
        total += rows.weight[block] @ (loss * counts)
        weight += rows.weight[block] @ counts
    return total / np.where(weight > 0, weight, np.nan)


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


def _in_blocks(
    survival: RowCurves | np.ndarray, times: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    for block in _blocks(len(survival), len(times)):
        if isinstance(survival, np.ndarray):
            yield block, survival[block]
        else:
            yield block, survival.take(block).survival(times)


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
