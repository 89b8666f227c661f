"""The four ways to say when an event comes. Each gives event times and cumulative hazards.

A subject's event comes when its cumulative hazard reaches its budget, a unit exponential draw.
"""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Node, Scope, Values, of_subjects
from ltrcsim.generators.design.jumps import Jumps, middles
from ltrcsim.generators.design.quadrature import (
    HazardPiece,
    Rule,
    accrued_at,
    some,
    tabulate,
    time_to_reach,
)
from ltrcsim.support.compiling import kernel

FORMS = ("hazard", "cumulative_hazard", "survival", "event_time")
FROM, UNTIL = "/from", "/until"  # among the values, if a hazard acts for only a stretch of time
_ROUNDING = 1e-9
_SUBJECTS_AT_ONCE, _FINE_GRID = 2048, 2**16


class Law(ABC):
    """`key` names the expression in messages. Nothing after `end` is ever evaluated."""

    is_exact = True

    def __init__(self, key: str, form: str, node: Node, end: float) -> None:
        self.key, self.form, self.node, self.end = key, form, node, end
        self.jumps, self.rule = Jumps(key, node), Rule()

    def times(self, values: Values, budget: np.ndarray) -> np.ndarray:
        """Infinite for a subject with no event by the end."""
        size = max(_SUBJECTS_AT_ONCE // self.rule.splits, 64) * (16 if self.is_exact else 1)
        if len(budget) <= size:
            return self._times(values, budget)
        blocks = (slice(first, first + size) for first in range(0, len(budget), size))
        needed = self.node.inputs | {FROM, UNTIL}.intersection(values)
        return np.concatenate(
            [self._times(of_subjects(values, needed, b), budget[b]) for b in blocks]
        )

    def _edges(self, values: Values) -> np.ndarray:
        return self.jumps.edges(values, values.get(FROM, 0.0), values.get(UNTIL, self.end))

    @abstractmethod
    def _times(self, values: Values, budget: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def accrued(self, values: Values, size: int, since: Any, times: np.ndarray) -> np.ndarray:
        """From `since` to each of the later `times`, of shape (times, subjects or 1)."""

    def check(self, values: Values, until: np.ndarray) -> None:
        """Refuse what `times` could pass over, before each subject's time `until`."""
        return

    def overlooks(self, values: Values, size: int) -> bool:
        """Whether its rule misses something that a very fine, even grid finds."""
        return False


def law_of(key: str, form: str, node: Node, end: float) -> Law:
    kinds = {"hazard": SmoothHazard if node.is_smooth else StepHazard, "event_time": EventTime}
    return kinds.get(form, Curve)(key, form, node, end)


class StepHazard(Law):
    """It is constant between its jumps, so it needs no quadrature."""

    def _times(self, values: Values, budget: np.ndarray) -> np.ndarray:
        edges = self._edges(values)
        return _time_to_spend(edges, self._rates(values, edges), budget)

    def accrued(self, values: Values, size: int, since: Any, times: np.ndarray) -> np.ndarray:
        edges = self.jumps.edges(values, since, times.max(axis=0))
        pieces = zip(edges, edges[1:], self._rates(values, edges), strict=False)
        total = np.zeros(times.shape)
        for start, stop, rate in pieces:
            total = total + np.fmax(rate * (np.clip(times, start, stop) - start), 0)
        return total

    def _rates(self, values: Values, edges: np.ndarray) -> np.ndarray:
        middle = middles(edges)
        rates = np.where(edges[1:] > edges[:-1], Scope(values, middle)(self.node), 0.0) + 0.0
        if not rates.min() >= 0:
            _refuse_hazard(self.key, rates, middle)
        return rates


@kernel
def _time_to_spend(edges: np.ndarray, rates: np.ndarray, budget: np.ndarray) -> np.ndarray:
    """`edges` and `rates` each have a column for each subject, or one for all."""
    times = np.full(len(budget), np.inf)
    for subject in range(len(budget)):
        own_edges = edges[:, min(subject, edges.shape[1] - 1)]
        left = budget[subject]
        for piece, rate in enumerate(rates[:, min(subject, rates.shape[1] - 1)]):
            start, stop = own_edges[piece], own_edges[piece + 1]
            if rate > 0 and stop > start:
                if start + left / rate <= stop:
                    times[subject] = start + left / rate
                    break
                left -= rate * (stop - start)
    return times


def _refuse_hazard(key: str, rates: np.ndarray, times: np.ndarray) -> NoReturn:
    rates, times = np.broadcast_arrays(rates, times)
    if not (is_faulty := ~(rates >= 0)).any():
        raise InputError(f"{key} is so steep at its start, or at a jump, that it has no integral.")
    first = np.where(is_faulty, times, np.inf).argmin()
    fault = "not a number" if np.isnan(rates.flat[first]) else "negative"
    raise InputError(
        f"{key} is {fault} at t = {times.flat[first]:.3g} for some subjects. Correct it or, if "
        "that is after the study, set end_of_study."
    )


class SmoothHazard(Law):
    is_exact = False

    def _times(self, values: Values, budget: np.ndarray) -> np.ndarray:
        edges = self._edges(values)
        times, left = np.full(len(budget), np.inf), budget.copy()
        for start, stop, middle in zip(edges, edges[1:], middles(edges), strict=False):
            (waiting,) = np.nonzero(np.isinf(times) & (stop > start))
            if not len(waiting):
                continue
            piece = HazardPiece(self.node, values, start, middle).take(waiting)
            table = tabulate(piece, some(stop - start, waiting), left[waiting], self.rule)
            since = time_to_reach(piece, table, left[waiting])
            if np.isnan(since).any():
                self._refuse(piece.take(np.isnan(since)), some(table.times, np.isnan(since)))
            times[waiting] = piece.start + since
            left[waiting] -= table.accrued[-1]
        return times

    def accrued(self, values: Values, size: int, since: Any, times: np.ndarray) -> np.ndarray:
        edges = self.jumps.edges(values, since, times.max(axis=0))
        total = np.zeros((len(times), size))
        for start, stop, middle in zip(edges, edges[1:], middles(edges), strict=False):
            (inside,) = np.nonzero(np.broadcast_to(stop > start, size))
            if not len(inside):
                continue
            piece = HazardPiece(self.node, values, start, middle).take(inside)
            table = tabulate(
                piece, some(stop - start, inside), np.full(len(inside), np.inf), self.rule
            )
            if np.isnan(table.accrued[-1]).any():
                self._refuse(piece, table.times)
            total[:, inside] += accrued_at(
                piece, table, some(np.clip(times, start, stop) - start, inside)
            )
        return total

    def overlooks(self, values: Values, size: int) -> bool:
        until = min(self.end, self.rule.reach)
        edges, on_grid = self.jumps.edges(values, 0.0, until), np.zeros(size)
        count = max(_FINE_GRID // (len(edges) - 1), 64)
        places = (np.arange(count)[:, None] + 0.5) / count
        for start, stop, middle in zip(edges, edges[1:], middles(edges), strict=False):
            rates = HazardPiece(self.node, values, start, middle).hazard(
                start + (stop - start) * places
            )
            on_grid += np.where(stop > start, rates.mean(axis=0) * (stop - start), 0)
        try:
            found = self.accrued(values, size, 0.0, np.array([[until]]))[0]
        except InputError:  # it may be undefined once everyone has had the event
            return False
        # The grid itself falls short where a hazard is steep, so only an excess counts.
        return bool((on_grid > found * (1 + 1e-4) + 1e-4).any())

    def _refuse(self, piece: HazardPiece, edges: np.ndarray) -> NoReturn:
        closer = np.vstack([np.linspace(a, b, 17) for a, b in pairwise(edges)])
        times = piece.start + np.exp(closer)
        _refuse_hazard(self.key, piece.hazard(times), times)


class _CurvePiece:
    """A curve has its cumulative hazard in closed form, so its one piece is all of time."""

    start = np.zeros(1)

    def __init__(self, curve: "Curve", values: Values) -> None:
        self._curve, self._values = curve, values

    def take(self, chosen: np.ndarray) -> "_CurvePiece":
        return _CurvePiece(self._curve, of_subjects(self._values, self._curve.node.inputs, chosen))

    def at_first(self, time: np.ndarray) -> Any:
        return self._curve.at(self._values, np.exp(time))

    def along(self, times: np.ndarray, first: Any) -> np.ndarray:
        # Once a target has been passed, whatever follows must not seem to be short of it.
        return np.maximum.accumulate(self.at_first(times[1:]), axis=0)

    def onward(self, time: np.ndarray, accrued: Any, later: np.ndarray) -> np.ndarray:
        return self.at_first(later)


class Curve(Law):
    """A cumulative hazard, or a survival curve."""

    is_exact = False

    def at(self, values: Values, times: np.ndarray) -> np.ndarray:
        found = Scope(values, times)(self.node) + np.zeros(np.shape(times))
        return -np.log(np.maximum(found, 0)) if self.form == "survival" else found

    def _times(self, values: Values, budget: np.ndarray) -> np.ndarray:
        piece = _CurvePiece(self, values)
        times = time_to_reach(
            piece, tabulate(piece, np.array([self.end]), budget, self.rule), budget
        )
        if np.isnan(times).any():
            raise InputError(f"{self.key} is not a number for some subjects.")
        for jump in self.jumps.edges(values, 0.0, self.end)[1:]:  # events at a jump are tied
            times = np.where(np.abs(times / jump - 1) < 1e-11, jump, times)
        return times

    def accrued(self, values: Values, size: int, since: Any, times: np.ndarray) -> np.ndarray:
        before = np.where(since > 0, self.at(values, np.atleast_1d(since)), 0.0)
        return np.where(times > since, np.fmax(self.at(values, times) - before, 0), 0.0)

    def check(self, values: Values, until: np.ndarray) -> None:
        is_survival = self.form == "survival"
        if (np.abs(self.at(values, np.zeros(1))) > _ROUNDING).any():
            raise InputError(f"{self.key} must be {int(is_survival)} at t = 0.")
        jumps = self.jumps.edges(values, 0.0, self.end)[1:-1] + np.zeros(len(until))
        sides = [np.minimum(jumps * (1 + side), until) for side in (-_ROUNDING, _ROUNDING)]
        shares = np.append(np.geomspace(1e-12, 1, 300), np.linspace(0, 1, 300)[1:])[:, None]
        times = np.sort(np.vstack([shares * until, *sides]).clip(min=1e-12 * until), axis=0)
        accrued = np.vstack([np.zeros(len(until)), self.at(values, times)])
        falls = accrued[1:] < accrued[:-1] * (1 - _ROUNDING) - _ROUNDING
        if falls.any():
            fault = "rises" if is_survival else "falls"
            raise InputError(f"{self.key} {fault} at about t = {times[falls].min():.3g}.")


class EventTime(Law):
    def _times(self, values: Values, budget: np.ndarray) -> np.ndarray:
        times = Scope(values)(self.node) + np.zeros(len(budget))
        if not times.min() >= 0:
            raise InputError(f"{self.key} is negative, or not a number, for some subjects.")
        return times

    def accrued(self, values: Values, size: int, since: Any, times: np.ndarray) -> np.ndarray:
        return np.where(times >= self._times(values, np.zeros(size)), np.inf, 0.0)
