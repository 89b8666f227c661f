"""The Brier score of step curves, for unweighted subjects who all start at 0.

Each distinct curve is evaluated once for all the rows that share it. A run of times between which
no curve steps is one column, so that each curve is also evaluated only once in it.
"""

from collections.abc import Iterator

import numpy as np

from ltrcsim.support.compiling import inner, kernel
from ltrcsim.survival.curves import Curves

_BLOCK = 2**15  # curve values held at once
_WIDEST_COLUMN = 16  # each row goes through its own column time by time
_DEAD, _ALIVE = 0, 1
_POSITION, _SCATTER = np.uint64(2**32 - 1), np.uint64(0x9E3779B97F4A7C15)

# A row, with how many of the times lie before its stop, and the column of the first that does not.
_EXIT = np.dtype([("row", int), ("time", int), ("column", int), ("event_weight", float)])


def blocks(n_lines: int, n_times: int) -> Iterator[slice]:
    size = max(_BLOCK // max(n_times, 1), 1)
    return (slice(first, first + size) for first in range(0, n_lines, size))


class PlainFollowUp:
    """The subjects' exits and censoring weights, at ascending `times`."""

    def __init__(self, stop: np.ndarray, event: np.ndarray, times: np.ndarray) -> None:
        self._times = times
        self._exits, self._alive_weight = _exits(stop, event, stop.argsort(), times)

    def scores(self, curves: Curves) -> np.ndarray:
        """The Brier score at each time."""
        exits, of_rows = self._exits, (curves.curve, curves.power, curves.given)
        edges, times = _columns(curves.steps.offsets, curves.steps.time, self._times)
        keys = _sort_keys(exits, *of_rows)
        keys.sort()
        exits, bounds, firsts = _grouped(exits, keys, edges, *of_rows)
        by_column, by_time = np.zeros((2, len(times))), np.zeros((2, len(self._times)))
        for block in blocks(len(firsts), len(times)):
            survival = curves.log_survival_in_order(
                own := firsts[block], np.arange(len(own)), times
            )
            np.exp(survival, out=survival)
            _add_losses(survival, bounds[block.start :], exits, edges, by_column, by_time)
        return _mean_losses(by_column, by_time, edges, self._alive_weight, len(exits))


@kernel
def _exits(
    stop: np.ndarray, event: np.ndarray, by_stop: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in the order of their stops, and the weight of a survivor at each time.

    A weight is 1 / G, or 0 once G is 0. G is the Kaplan-Meier curve of censoring, from whose risk
    set the events at a tied time leave first.
    """
    exits, alive_weight = np.empty(len(stop), _EXIT), np.empty(len(times))
    first, k, weight = 0, 0, 1.0
    while first < len(stop):
        now, end, censored = stop[by_stop[first]], first, 0.0
        while k < len(times) and times[k] < now:
            alive_weight[k] = weight
            k += 1
        while end < len(stop) and stop[by_stop[end]] == now:
            censored += 1 - event[by_stop[end]]
            end += 1
        if censored:
            weight = weight * (1 + censored / (len(stop) - end)) if end < len(stop) else 0.0
        for position in range(first, end):
            exit, row = exits[position], by_stop[position]
            exit.row, exit.time, exit.event_weight = row, k, event[row] * weight
        first = end
    for later in range(k, len(times)):
        alive_weight[later] = weight
    return exits, alive_weight


@kernel
def _columns(
    offsets: np.ndarray, step_times: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Column c holds the times numbered edges[c] to edges[c + 1]. Give its first time too.

    Several curves' steps are not in order, so then each time is a column.
    """
    edges, first_times = np.empty(len(times) + 1, np.int64), np.empty(len(times))
    has_one_curve, size, passed = len(offsets) == 2, 0, 0
    for k in range(len(times)):
        before = passed
        while has_one_curve and passed < len(step_times) and step_times[passed] <= times[k]:
            passed += 1
        edges[size], first_times[size] = k, times[k]
        is_full = size == 0 or k - edges[size - 1] == _WIDEST_COLUMN
        size += passed > before or is_full or not has_one_curve
    edges[size] = len(times)
    return edges[: size + 1], first_times[:size]


@kernel
def _sort_keys(
    exits: np.ndarray, curve: np.ndarray, power: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """A hash of each exit's curve, followed by its position. A clash only splits a group."""
    keys = np.empty(len(exits), np.uint64)
    for position in range(len(exits)):
        row = exits[position].row
        mixed = np.float64(curve[row] * np.pi + power[row] + given[row] * np.e).view(np.uint64)
        keys[position] = mixed * _SCATTER & ~_POSITION | np.uint64(position)
    return keys


@kernel
def _grouped(
    exits: np.ndarray,
    keys: np.ndarray,
    edges: np.ndarray,
    curve: np.ndarray,
    power: np.ndarray,
    given: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The exits in the order of `keys`, and the bounds and first row of each run with one curve."""
    column_of = np.full(edges[-1] + 1, len(edges) - 1)
    for column in range(len(edges) - 1):
        for k in range(edges[column], edges[column + 1]):
            column_of[k] = column
    grouped, size, previous = np.empty(len(exits), _EXIT), 0, (-1, 0.0, 0.0)
    bounds, firsts = np.empty(len(exits) + 1, np.int64), np.empty(len(exits), np.int64)
    for position in range(len(exits)):
        grouped[position] = exits[keys[position] & _POSITION]
        exit = grouped[position]
        exit.column, bounds[size], firsts[size] = column_of[exit.time], position, exit.row
        own = curve[exit.row], power[exit.row], given[exit.row]
        size, previous = size + (own != previous), own
    bounds[size] = len(exits)
    return grouped, bounds[: size + 1], firsts[:size]


@kernel
def _add_losses(
    survival: np.ndarray,
    bounds: np.ndarray,
    exits: np.ndarray,
    edges: np.ndarray,
    by_column: np.ndarray,
    by_time: np.ndarray,
) -> None:
    """Exits bounds[c] to bounds[c + 1] share line c of `survival`.

    A row is alive in the columns before its exit's, and dead in those after. In that column itself
    it is added time by time.
    """
    n_columns = survival.shape[1]
    for curve in range(len(survival)):
        line, end = survival[curve], bounds[curve + 1]
        dead, since = 0.0, 0
        for position in range(bounds[curve], end):
            exit = exits[position]
            span = slice(since, exit.column)
            _add_squares(by_column[_ALIVE][span], line[span], 1.0, float(end - position))
            dead, since = dead + exit.event_weight, exit.column
            if exit.column < n_columns:
                until = exits[position + 1].column + 1 if position + 1 < end else n_columns
                span, own = slice(exit.column + 1, until), line[exit.column]
                _add_squares(by_column[_DEAD][span], line[span], 0.0, dead)
                for k in range(edges[exit.column], exit.time):
                    by_time[_ALIVE, k] += (1 - own) * (1 - own)
                for k in range(exit.time, edges[exit.column + 1]):
                    by_time[_DEAD, k] += exit.event_weight * own * own


@inner
def _add_squares(total: np.ndarray, survival: np.ndarray, truth: float, weight: float) -> None:
    for k in range(len(total)):
        total[k] += weight * (truth - survival[k]) * (truth - survival[k])


@kernel
def _mean_losses(
    by_column: np.ndarray,
    by_time: np.ndarray,
    edges: np.ndarray,
    alive_weight: np.ndarray,
    n_rows: int,
) -> np.ndarray:
    scores = np.empty(len(alive_weight))
    for column in range(len(edges) - 1):
        for k in range(edges[column], edges[column + 1]):
            dead = by_column[_DEAD, column] + by_time[_DEAD, k]
            alive = by_column[_ALIVE, column] + by_time[_ALIVE, k]
            scores[k] = (dead + alive * alive_weight[k]) / n_rows
    return scores
