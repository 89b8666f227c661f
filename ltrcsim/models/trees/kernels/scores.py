"""The score that a node gives each of its rows. Tests and cuts see only that."""

import math

import numpy as np

from ltrcsim.support.compiling import inner
from ltrcsim.survival.risk_sets import RiskTable, Rows, TimeOrder, accrue, tabulate

NELSON_AALEN, KAPLAN_MEIER = range(2)


@inner
def node_scores(
    rows: Rows, order: TimeOrder, kind: int, table: RiskTable, scores: np.ndarray
) -> None:
    """U = event - (H(stop) - H(start)), with H estimated from the rows in `order` alone."""
    size = tabulate(rows, order, table)
    jump = table.events[:size]
    for k in range(size):
        share = table.events[k] / table.at_risk[k]
        jump[k] = -math.log1p(-share) if kind == KAPLAN_MEIER and share < 1 else share
    accrue(rows, order, table.time[:size], jump, scores)
    for row in order.by_stop:
        scores[row] = rows.event[row] - scores[row]
