"""Where curves start by default.

With delayed entry the first risk sets may hold one or two rows, and a single event among them would
decide the whole curve.
"""

import numpy as np

from ltrcsim.survival.risk_sets import Rows

ENOUGH_AT_RISK = 10
_MOST_GROUPS = 100  # more are matched sets, which are small by design


def steady_start(
    rows: Rows, are_counts: bool, group: np.ndarray | None = None, left: np.ndarray | None = None
) -> float:
    """0, unless some group has an event before enough are at risk. Then, the time when they are.

    `left` has the left ends, if events lie between two times.
    """
    if not rows.start.any():
        return 0.0
    parts: list[np.ndarray | slice] = [slice(None)]
    if group is not None and len(np.unique(group)) <= _MOST_GROUPS:
        parts = [group == number for number in np.unique(group)]
    starts = [_steady_start(rows.take(own), are_counts) for own in parts]
    if left is not None:
        starts += [_start_of_turnbull(rows.take(own), are_counts, left[own]) for own in parts]
    return max(starts)


def _start_of_turnbull(rows: Rows, are_counts: bool, left: np.ndarray) -> float:
    """Turnbull's estimate falls too far near the first entry, however large the sample.

    Few are known to outlive that stretch, so a jump there explains early events at little cost
    (Pan and Chappell, 1999). The bias fades once n^(2/3) are at risk, with n the most that ever
    are.
    """
    count = rows.weight if are_counts else np.ones(len(left))
    times, position = np.unique(np.append(rows.start, rows.stop), return_inverse=True)
    at_risk = np.bincount(position, np.append(count, -count)).cumsum()
    most = at_risk.max()
    enough = min(max(ENOUGH_AT_RISK, most ** (2 / 3)), most / 2)
    start = times[np.argmax(at_risk >= enough)]
    may_fail_sooner = (rows.event > 0) & (left < start)
    return float(start) if may_fail_sooner.any() else 0.0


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
