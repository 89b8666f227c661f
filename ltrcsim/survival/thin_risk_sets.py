"""Where curves start by default.

With delayed entry the first risk sets may hold one or two rows, and a single event among them would
decide the whole curve.
"""

import numpy as np

from ltrcsim.survival.risk_sets import Rows

ENOUGH_AT_RISK = 10
_MOST_GROUPS = 100  # more are matched sets, which are small by design


def steady_start(rows: Rows, are_counts: bool, group: np.ndarray | None = None) -> float:
    """0, unless some group has an event before enough are at risk. Then, the time when they are."""
    if not rows.start.any():
        return 0.0
    if group is None or len(numbers := np.unique(group)) > _MOST_GROUPS:
        return _steady_start(rows, are_counts)
    return max(_steady_start(rows.take(group == number), are_counts) for number in numbers)


def _steady_start(rows: Rows, are_counts: bool) -> float:
    if are_counts and (rows.weight != 1).any():
        copies = np.ceil(rows.weight).clip(max=2 * ENOUGH_AT_RISK).astype(int)
        rows = rows.take(np.arange(len(copies)).repeat(copies))
    entries, exits = np.sort(rows.start), np.sort(rows.stop)
    after_entry = np.arange(1, len(entries) + 1) - exits.searchsorted(entries, "right")
    peak = after_entry.argmax()
    enough = min(ENOUGH_AT_RISK, after_entry[peak] / 2)
    early = np.sort(rows.stop[(rows.event > 0) & (rows.stop <= entries[peak])])
    thin = early[entries.searchsorted(early) - exits.searchsorted(early) < enough]
    return float(entries[(entries >= thin[-1]) & (after_entry >= enough)][0]) if len(thin) else 0.0
