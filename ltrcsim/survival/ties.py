"""How coarse the event times are, for what must tell a hazard from a chance."""

from typing import NamedTuple

import numpy as np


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
