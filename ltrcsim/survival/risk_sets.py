"""Risk sets by one sweep through time. A row is at risk at t when start < t <= stop."""

from typing import NamedTuple

import numpy as np

from ltrcsim._compile import inner, kernel
from ltrcsim._prefetch import fetch_ahead

# Row numbers are unsigned, which spares compiled code a test for negative indices.
ROW = np.uint32


class Rows(NamedTuple):
    """A checked target as contiguous floats. Every weight is a count of copies of its row."""

    start: np.ndarray
    stop: np.ndarray
    event: np.ndarray
    weight: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "Rows":
        return Rows(*(column[chosen] for column in self))


class TimeOrder(NamedTuple):
    """The same row numbers, sorted by entry and by exit."""

    by_start: np.ndarray
    by_stop: np.ndarray


class RiskTable(NamedTuple):
    """One entry for each distinct event time."""

    time: np.ndarray
    at_risk: np.ndarray
    events: np.ndarray


def time_order(rows: Rows) -> TimeOrder:
    return TimeOrder(rows.start.argsort().astype(ROW), rows.stop.argsort().astype(ROW))


def in_time_order(rows: Rows) -> tuple[Rows, TimeOrder, np.ndarray]:
    """Renumber the rows by stop, so that sweeps read memory in order. Give the old numbers too."""
    positions = rows.stop.argsort()
    rows = rows.take(positions)
    order = TimeOrder(rows.start.argsort().astype(ROW), np.arange(len(positions), dtype=ROW))
    return rows, order, positions


def risk_table(rows: Rows, order: TimeOrder) -> RiskTable:
    return RiskTable(*_risk_table(rows, order))


@kernel
def _risk_table(rows: Rows, order: TimeOrder) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n = len(order.by_stop)
    table = RiskTable(np.empty(n), np.empty(n), np.empty(n))
    size = tabulate(rows, order, table)
    return table.time[:size], table.at_risk[:size], table.events[:size]


@inner
def tabulate(rows: Rows, order: TimeOrder, table: RiskTable) -> int:
    """Fill `table` from the rows in `order`, and return how many event times there are."""
    by_start, by_stop = order
    n = len(by_stop)
    at_risk = 0.0
    entered = left = size = 0
    while left < n:
        now = rows.stop[by_stop[left]]
        while entered < n and rows.start[by_start[entered]] < now:
            fetch_ahead(rows.start, by_start, entered)
            fetch_ahead(rows.weight, by_start, entered)
            at_risk += rows.weight[by_start[entered]]
            entered += 1
        events = leaving = 0.0
        while left < n and rows.stop[by_stop[left]] == now:
            fetch_ahead(rows.stop, by_stop, left)
            fetch_ahead(rows.weight, by_stop, left)
            fetch_ahead(rows.event, by_stop, left)
            row = by_stop[left]
            events += rows.weight[row] * rows.event[row]
            leaving += rows.weight[row]
            left += 1
        if entered == left or at_risk < leaving:
            at_risk = leaving  # the risk set empties: drop the rounding of fractional weights
        table.time[size], table.at_risk[size], table.events[size] = now, at_risk, events
        size += events > 0
        at_risk -= leaving
    return size


@inner
def accrue(
    rows: Rows, order: TimeOrder, time: np.ndarray, jump: np.ndarray, accrued: np.ndarray
) -> None:
    """Set accrued = H(stop) - H(start) for the rows in `order`, where H jumps at `time`."""
    passed, hazard = 0, 0.0
    for position, row in enumerate(order.by_start):
        fetch_ahead(rows.start, order.by_start, position)
        fetch_ahead(accrued, order.by_start, position)
        while passed < len(time) and time[passed] <= rows.start[row]:
            hazard += jump[passed]
            passed += 1
        accrued[row] = hazard
    passed, hazard = 0, 0.0
    for position, row in enumerate(order.by_stop):
        fetch_ahead(rows.stop, order.by_stop, position)
        fetch_ahead(accrued, order.by_stop, position)
        while passed < len(time) and time[passed] <= rows.stop[row]:
            hazard += jump[passed]
            passed += 1
        accrued[row] = hazard - accrued[row]


@kernel
def accrued_hazard(rows: Rows, order: TimeOrder, time: np.ndarray, jump: np.ndarray) -> np.ndarray:
    """H(stop) - H(start) for every row."""
    accrued = np.empty(len(rows.stop))
    accrue(rows, order, time, jump, accrued)
    return accrued


@kernel
def expected_events(rows: Rows, order: TimeOrder) -> np.ndarray:
    """H(stop) - H(start) for every row, where H is the rows' own Nelson-Aalen estimate."""
    time, at_risk, jump = _risk_table(rows, order)
    for k in range(len(jump)):
        jump[k] /= at_risk[k]
    return accrued_hazard(rows, order, time, jump)


@kernel
def times_passed(values: np.ndarray, ascending: np.ndarray, time: np.ndarray) -> np.ndarray:
    """How many of the sorted `time` are at most each value; `ascending` sorts `values`."""
    counts = np.empty(len(values), ROW)
    passed = 0
    for position, row in enumerate(ascending):
        fetch_ahead(values, ascending, position)
        while passed < len(time) and time[passed] <= values[row]:
            passed += 1
        counts[row] = passed
    return counts
