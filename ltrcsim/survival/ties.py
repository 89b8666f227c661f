"""How coarse the event times are, for what must tell a hazard from a chance."""

from typing import NamedTuple

import numpy as np

from ltrcsim.survival.risk_sets import Rows, risk_table, time_order

_ENOUGH_AT_RISK = 20
_SLIGHT = 0.01


class Ties(NamedTuple):
    """An entry for each bin of time."""

    share: np.ndarray  # of the events, those that are not the first at their time
    step: np.ndarray  # the mean size of an event's step


def ties_by_bin(bin_of_time: np.ndarray, events: np.ndarray, steps: np.ndarray) -> Ties:
    """The arguments have an entry for each distinct event time. Every bin has one.

    `events` are numbers of subjects, and no sampling weights.
    """
    total = np.bincount(bin_of_time, events)
    tied = np.bincount(bin_of_time, events - 1)
    return Ties(tied / total, np.bincount(bin_of_time, events * steps) / total)


def are_coarse(rows: Rows, are_counts: bool) -> bool:
    """Whether survival is over 0.01 too high, if each tied time's chance p is taken for a hazard.

    That is exp(-sum p) against the product of 1 - p. Thin risk sets are left out.
    """
    rows = rows.take(rows.weight > 0)
    table = risk_table(rows, time_order(rows))
    chance = table.events / table.at_risk
    counted = rows if are_counts else rows._replace(weight=np.ones(len(rows.stop)))
    sizes = risk_table(counted, time_order(counted))
    is_tied = (sizes.events >= 2) & (sizes.at_risk >= _ENOUGH_AT_RISK) & (chance < 1)
    hazard = np.where(is_tied, -np.log1p(-chance * is_tied), chance)
    bias = np.exp(-chance.cumsum()) - np.exp(-hazard.cumsum())
    return bool(bias.max(initial=0) > _SLIGHT)
