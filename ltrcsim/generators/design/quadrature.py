"""Integrating a smooth hazard between two jumps, and finding where an integral reaches a target.

Time is measured from the piece's start, and cut into panels that widen geometrically. Each gets a
Gauss rule in log time, in which a hazard such as t^-0.7 is as tame as any other. Before the first
panel the integral is taken to be a power of time. Subjects with the same piece share their nodes,
so what depends on t alone is computed once for all.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ltrcsim.expressions.nodes import Node, Scope, Values, of_subjects

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES, _WEIGHTS = (_NODES[:, None] + 1) / 2, _WEIGHTS / 2  # on the range from 0 to 1
# How far below the reach each panel's edge lies.
_HALVINGS = np.array([48, 39, 31, 24, 18, 15, 12, 9, 6, 5, 4, 3, 2, 1, 0])
_DOUBLINGS, _EXTENSIONS = 11, 6  # past 2^66 times the reach, the event never comes
_LEAST_POWER = 0.01  # a hazard as steep as t^-0.99 is taken to have no integral
_TOLERANCE, _MOST_STEPS = 1e-10, 120


class Rule(NamedTuple):
    reach: float = 1.0  # nearly every event comes within this time
    splits: int = 1  # of each panel

    def edges(self, coarse: np.ndarray) -> np.ndarray:
        places = np.arange((len(coarse) - 1) * self.splits + 1) / self.splits
        return np.interp(places, np.arange(len(coarse)), coarse)[:, None]


class Piece(Protocol):
    """What some subjects accrue from `start` on. Every time is the log of the time since then.

    NaN marks what is undefined or falls.
    """

    start: np.ndarray

    def take(self, chosen: np.ndarray) -> "Piece": ...

    def at_first(self, time: np.ndarray) -> Any: ...

    def along(self, times: np.ndarray, first: Any) -> np.ndarray:
        """At all but the first of these ascending times, given the value at that first."""

    def onward(self, time: np.ndarray, accrued: Any, later: np.ndarray) -> np.ndarray:
        """At `later`, which is in the panel that begins at `time`."""


def some(array: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Of some subjects. An array that all of them share stays shared."""
    return array if array.shape[-1] == 1 else array[..., chosen]


class HazardPiece:
    def __init__(self, hazard: Node, values: Values, start: np.ndarray, middle: np.ndarray) -> None:
        self._hazard, self._values, self.start, self._middle = hazard, values, start, middle
        self._steps = Scope(values, middle)

    def take(self, chosen: np.ndarray) -> "HazardPiece":
        values = of_subjects(self._values, self._hazard.inputs, chosen)
        return HazardPiece(
            self._hazard, values, some(self.start, chosen), some(self._middle, chosen)
        )

    def hazard(self, times: np.ndarray) -> np.ndarray:
        return self._steps.between_jumps(times)(self._hazard)

    def at_first(self, time: np.ndarray) -> Any:
        here, doubled = self._integrand(np.array([time, time + np.log(2)]))
        power = np.log2(doubled / here)
        return np.where(here == 0, 0.0, np.where(power > _LEAST_POWER, here / power, np.nan))

    def along(self, times: np.ndarray, first: Any) -> np.ndarray:
        return first + self.onward(times[:-1], 0.0, times[1:]).cumsum(axis=0)

    def onward(self, time: np.ndarray, accrued: Any, later: np.ndarray) -> np.ndarray:
        width = later - time
        nodes = time[..., None, :] + width[..., None, :] * _NODES
        return accrued + width * (_WEIGHTS @ self._integrand(nodes))

    def _integrand(self, log_since: np.ndarray) -> np.ndarray:
        since = np.exp(log_since)
        found = since * self.hazard(self.start + since)
        return found if found.min() >= 0 else np.where(found < 0, np.nan, found)


class Table(NamedTuple):
    """What each subject has accrued at the panels' edges: (edges, subjects or 1)."""

    times: np.ndarray
    accrued: np.ndarray

    def at(self, edge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For an edge of each subject, or several."""
        times, accrued = (
            part[edge, np.arange(part.shape[1])] for part in (self.times, self.accrued)
        )
        return times, accrued

    def early_power(self) -> np.ndarray:
        return np.log(self.accrued[1] / self.accrued[0]) / (self.times[1] - self.times[0])


def tabulate(piece: Piece, width: np.ndarray, target: np.ndarray, rule: Rule) -> Table:
    """Far enough for each subject to reach its `target`, or the end of its piece."""
    top, last = np.log(np.minimum(width, rule.reach)), np.log(width)
    # Nearer the start than this, start + time would round too much.
    depth = np.clip(top - np.log(1e-12 * piece.start), 1e-3, _HALVINGS[0] * np.log(2))
    times = top - depth * rule.edges(_HALVINGS / _HALVINGS[0])
    first = piece.at_first(times[0])
    accrued = np.empty((len(times), len(target)))
    accrued[0], accrued[1:] = first, piece.along(times, first)
    for _ in range(_EXTENSIONS):
        (unfinished,) = np.nonzero((accrued[-1] < target) & (times[-1] < last))
        if not len(unfinished):
            break
        span = np.minimum(last - times[-1], _DOUBLINGS * np.log(2))
        further = np.minimum(times[-1] + span * rule.edges(np.linspace(0, 1, _DOUBLINGS + 1)), last)
        further[-1] = np.where(span < _DOUBLINGS * np.log(2), last, further[-1])
        more = np.repeat(accrued[-1:], len(further) - 1, axis=0)
        own = piece.take(unfinished)
        more[:, unfinished] = own.along(some(further, unfinished), accrued[-1, unfinished])
        times, accrued = np.vstack([times, further[1:]]), np.vstack([accrued, more])
    return Table(times, accrued)


def time_to_reach(piece: Piece, table: Table, target: np.ndarray) -> np.ndarray:
    """The time since the start: infinite if the target is not reached, and NaN after a fault."""
    edge = (table.accrued < target).sum(axis=0)
    is_short = edge == len(table.accrued)
    high, at_high = table.at(np.minimum(edge, len(table.accrued) - 1))
    found = np.where(np.isnan(at_high), np.nan, np.inf)
    is_reached = ~(is_short | np.isnan(at_high))
    if (is_early := is_reached & (edge == 0)).any():
        early = high + np.log(target / at_high) / table.early_power()
        found[is_early] = np.where(np.isnan(early), high, early)[is_early]
    (inside,) = np.nonzero(is_reached & ~is_early)
    if len(inside):
        low, at_low = (part[inside] for part in table.at(np.maximum(edge - 1, 0)))
        own, wanted = piece.take(inside), target[inside]
        found[inside] = _root(
            lambda time: np.log(own.onward(low, at_low, time) / wanted),
            (low, np.log(at_low / wanted)),
            (high[inside], np.log(at_high[inside] / wanted)),
        )
    return np.exp(found)


def accrued_at(piece: Piece, table: Table, since: np.ndarray) -> np.ndarray:
    """At times since the start, of shape (times, subjects or 1), which the table covers."""
    later = np.log(since)
    edge = sum(later > time for time in table.times[1:-1])
    time, accrued = table.at(np.asarray(edge))
    early = table.accrued[0] * np.exp(table.early_power() * np.minimum(later - time, 0))
    found = piece.onward(time, accrued, np.maximum(later, time))
    return np.where(later < time, np.nan_to_num(early), found)


def _root(
    function: Callable[[np.ndarray], np.ndarray],
    below: tuple[np.ndarray, np.ndarray],
    above: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Secant steps, guarded by bisection. A power of time is a straight line here."""
    (low, old_value), (high, value) = below, above
    old, point, is_done = low, high, np.zeros(len(low), bool)
    for step in range(_MOST_STEPS):
        guess = point - value * (point - old) / (value - old_value)
        is_trusted = (guess > low) & (guess < high) & (step < 8 or step % 2 == 1)
        guess = np.where(is_done, point, np.where(is_trusted, guess, (low + high) / 2))
        old, old_value, point, value = point, value, guess, function(guess)
        low, high = np.where(value < 0, point, low), np.where(value < 0, high, point)
        is_done |= ~(np.abs(value) > _TOLERANCE) | (high - low < 1e-13)
        if is_done.all():
            break
    return np.where(np.isnan(value), np.nan, point)
