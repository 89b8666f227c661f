"""Risk sets by one sweep through time. A row is at risk at t when start < t <= stop."""

from typing import NamedTuple

import numpy as np

from ltrcsim.support.compiling import any_integer, helper, inner, kernel

# Row numbers and counters are unsigned, which spares compiled code a test for negative indices.
ROW, ONE = np.uint32, np.uint64(1)


class Rows(NamedTuple):
    """A checked target as contiguous floats. Every weight is a count of copies of its row."""

    start: np.ndarray
    stop: np.ndarray
    event: np.ndarray
    weight: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "Rows":
        return Rows(self.start[chosen], self.stop[chosen], self.event[chosen], self.weight[chosen])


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
    return TimeOrder(_by_start(rows.start), rows.stop.argsort().astype(ROW))


def in_time_order(rows: Rows) -> tuple[Rows, TimeOrder, np.ndarray]:
    """Renumber the rows by stop, so that sweeps read memory in order. Give the old numbers too."""
    rows = rows.take(positions := rows.stop.argsort())
    return rows, TimeOrder(_by_start(rows.start), np.arange(len(positions), dtype=ROW)), positions


def _by_start(start: np.ndarray) -> np.ndarray:
    """Zeros are made distinct and negative, as argsort is several times slower on many ties."""
    if not (delayed := np.count_nonzero(start)):
        return np.arange(len(start), dtype=ROW)
    keys = start if delayed == len(start) else np.where(start, start, np.arange(-len(start), 0))
    return keys.argsort().astype(ROW)


def risk_table(rows: Rows, order: TimeOrder) -> RiskTable:
    return RiskTable(*risk_columns(rows, order))


@kernel
def risk_columns(rows: Rows, order: TimeOrder) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `risk_table`, for other kernels."""
    n = len(order.by_stop)
    table = RiskTable(np.empty(n), np.empty(n), np.empty(n))
    size = tabulate(rows, order, table)
    return table.time[:size], table.at_risk[:size], table.events[:size]


@inner
def tabulate(rows: Rows, order: TimeOrder, table: RiskTable) -> int:
    """Fill `table` from the rows in `order`, and return how many event times there are."""
    by_start, by_stop = order
    n, at_risk = np.uint64(len(by_stop)), 0.0
    entered = left = size = np.uint64(0)
    while left < n:
        now = rows.stop[by_stop[left]]
        while entered < n and rows.start[by_start[entered]] < now:
            at_risk += rows.weight[by_start[entered]]
            entered += ONE
        events = leaving = 0.0
        while left < n and rows.stop[by_stop[left]] == now:
            row = by_stop[left]
            events += rows.weight[row] * rows.event[row]
            leaving += rows.weight[row]
            left += ONE
        if entered == left or at_risk < leaving:
            at_risk = leaving  # the risk set empties: drop the rounding of fractional weights
        table.time[size], table.at_risk[size], table.events[size] = now, at_risk, events
        size += np.uint64(events > 0)
        at_risk -= leaving
    return any_integer(size)


@inner
def accrue(
    rows: Rows, order: TimeOrder, time: np.ndarray, jump: np.ndarray, accrued: np.ndarray
) -> None:
    """Set accrued = H(stop) - H(start) for the rows in `order`, where H jumps at `time`."""
    by_start, by_stop = order
    n_times = np.uint64(len(time))
    passed, hazard = np.uint64(0), 0.0
    for position in range(len(by_start)):
        while passed < n_times and time[passed] <= rows.start[by_start[position]]:
            hazard += jump[passed]
            passed += ONE
        accrued[by_start[position]] = hazard
    passed, hazard = np.uint64(0), 0.0
    for position in range(len(by_stop)):
        while passed < n_times and time[passed] <= rows.stop[by_stop[position]]:
            hazard += jump[passed]
            passed += ONE
        accrued[by_stop[position]] = hazard - accrued[by_stop[position]]


@kernel
def accrued_hazard(rows: Rows, order: TimeOrder, time: np.ndarray, jump: np.ndarray) -> np.ndarray:
    """H(stop) - H(start) for every row."""
    accrued = np.empty(len(rows.stop))
    accrue(rows, order, time, jump, accrued)
    return accrued


@kernel
def expected_events(rows: Rows, order: TimeOrder) -> np.ndarray:
    """H(stop) - H(start) for every row, where H is the rows' own Nelson-Aalen estimate."""
    time, at_risk, jump = risk_columns(rows, order)
    for k in range(len(jump)):
        jump[k] /= at_risk[k]
    return accrued_hazard(rows, order, time, jump)


@helper
def times_passed(values: np.ndarray, ascending: np.ndarray, time: np.ndarray) -> np.ndarray:
    """How many of the sorted `time` are at most each value; `ascending` sorts `values`."""
    counts = np.empty(len(values), ROW)
    passed, n_times = np.uint64(0), np.uint64(len(time))
    for position in range(len(ascending)):
        while passed < n_times and time[passed] <= values[ascending[position]]:
            passed += ONE
        counts[ascending[position]] = passed
    return counts
