"""When each row is at risk and when it fails, in one form for exact times and for intervals.

The hazard has the jumps h. A row has Y = 1 at the jumps from its `start` to its `left`. At those
from its `left` to its `right`, it has Y = `share` at risk, and dN = `density` * h events. So its
martingale residual is the sum of dN - Y h, and the variance of that is the sum of Y h.
"""

import math
from typing import NamedTuple

import numpy as np

from ltrcsim.support.compiling import inner, kernel
from ltrcsim.survival.risk_sets import RiskTable, Rows, TimeOrder, tabulate
from ltrcsim.survival.turnbull import Spans, estimate


class Exposure(NamedTuple):
    spans: Spans  # by row: how many jumps have passed
    share: np.ndarray  # by row
    density: np.ndarray  # by row
    jump: np.ndarray
    for_ties: np.ndarray  # by jump: the factor on its variance


def room_for(n_rows: int) -> Exposure:
    return Exposure(Spans(*np.empty((3, n_rows), np.int64)), *np.empty((4, n_rows)))


@inner
def expose_exact(rows: Rows, order: TimeOrder, table: RiskTable, exposure: Exposure) -> int:
    """Fill `exposure` for the rows in `order`, and return the number of jumps.

    The hazard is Nelson and Aalen's, and an event has the one jump at its own time.
    """
    n_jumps = tabulate(rows, order, table)
    for k in range(n_jumps):
        at_risk = table.at_risk[k]
        exposure.jump[k] = table.events[k] / at_risk
        # The hypergeometric variance. Sampling weights can put less than one row at risk.
        exposure.for_ties[k] = (at_risk - table.events[k]) / (at_risk - 1) if at_risk > 1 else 0.0

    passed = 0
    for row in order.by_start:
        while passed < n_jumps and table.time[passed] <= rows.start[row]:
            passed += 1
        exposure.spans.start[row] = passed

    passed = 0
    for row in order.by_stop:
        while passed < n_jumps and table.time[passed] <= rows.stop[row]:
            passed += 1
        failed = rows.event[row] > 0
        exposure.spans.left[row] = passed - failed
        exposure.spans.right[row] = passed
        exposure.share[row] = 1.0
        exposure.density[row] = 1 / exposure.jump[passed - 1] if failed else 0.0
    return n_jumps


@kernel
def expose_intervals(
    every: Spans, weight: np.ndarray, members: np.ndarray, exposure: Exposure
) -> int:
    """Fill `exposure` for the `members`, and return the number of jumps.

    The hazard is Turnbull's. With g the hazard in an event's interval and q = 1 / (exp(g) - 1),
    the interval adds g q to the score of a log hazard ratio, and g q (g (1 + q) - 1) to its
    observed information. Both are spread over the interval's jumps.
    """
    _, jump, spans = estimate(every, weight, members)
    hazard = np.zeros(len(jump) + 1)
    for k in range(len(jump)):
        hazard[k + 1] = hazard[k] + jump[k]
        exposure.jump[k] = jump[k]
        exposure.for_ties[k] = 1.0

    for i, row in enumerate(members):
        exposure.spans.start[row] = spans.start[i]
        exposure.spans.left[row] = spans.left[i]
        exposure.spans.right[row] = spans.right[i]
        exposure.share[row] = exposure.density[row] = 0.0
        if spans.right[i] > spans.left[i]:
            g = hazard[spans.right[i]] - hazard[spans.left[i]]
            q = 1 / math.expm1(g)
            exposure.share[row] = q * (g * (1 + q) - 1)
            exposure.density[row] = exposure.share[row] + q
    return len(jump)
