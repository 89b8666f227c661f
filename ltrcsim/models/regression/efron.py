"""How many steps Efron's method takes through the events at a tied time."""

import numpy as np

from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.subjects import are_counts

_MOST_STEPS = 1_000_000


def efron_steps(rows: Rows, has_counts: bool) -> np.ndarray:
    """Each row's steps: one for its event or, with counts, one for each event that it stands for.

    The steps sum a smooth function of the share of the tied events that has left. So past a million
    in all, each may stand for several events and the sum hardly changes.
    """
    if not has_counts or not are_counts(rows.weight):
        return rows.event
    events = rows.weight * rows.event
    return np.ceil(events / max(events.sum() / _MOST_STEPS, 1))
