"""Telling start-stop rows that lack their ids from subjects who enter late.

A piece starts where another row stops. Coarse times, such as ages in years, also meet by chance.
"""

import numpy as np

from ltrcsim.survival.risk_sets import Rows

_FEW = 5
_NEARBY = np.arange(-10, 10)  # the exits around an entry, by their rank


def could_be_pieces(rows: Rows, after_events: bool) -> bool:
    """Whether any row starts where a censored one stops, or with `after_events` any other."""
    exits = rows.stop if after_events else rows.stop[rows.event == 0]
    return bool(np.isin(rows.start[rows.start > 0], exits).any())


def look_like_pieces(rows: Rows) -> bool:
    """Whether the rows show any of three signs."""
    entries = rows.start[rows.start > 0]
    if len(entries) < _FEW:
        return False
    return (
        _most_continue_a_censored_row(rows, entries)
        or _follow_the_row_above(rows, len(entries))
        or _meet_exits_beyond_chance(rows, entries)
    )


def _most_continue_a_censored_row(rows: Rows, entries: np.ndarray) -> bool:
    """As at visits, which may be on one grid for everyone."""
    _, n_entering, n_paired = _paired(entries, np.sort(rows.stop[rows.event == 0]))
    unpaired = n_entering - n_paired
    # If the true entries seldom share a time, few pairs are by chance.
    are_distinct = np.count_nonzero(unpaired) > 0.8 * unpaired.sum()
    if n_paired.sum() / len(entries) >= (0.25 if are_distinct else 0.95):
        return True
    adjacent = (rows.start[1:] == rows.stop[:-1]) & (rows.event[:-1] == 0)
    return bool(np.count_nonzero(adjacent) >= 0.3 * len(entries))


def _follow_the_row_above(rows: Rows, n_entries: int) -> bool:
    """As in a file that is sorted by subject, even after an event or among many true entries."""
    next_to = int(np.count_nonzero(rows.start[1:] == rows.stop[:-1]))
    # Only chance makes a row start where the last but one stops.
    by_chance = int(np.count_nonzero(rows.start[2:] == rows.stop[:-2]))
    return next_to == n_entries or _is_beyond_chance(next_to, by_chance + 1, n_entries)


def _meet_exits_beyond_chance(rows: Rows, entries: np.ndarray) -> bool:
    """An entry meets an exit by chance about as often as the exits near it meet one another."""
    exits = np.sort(rows.stop)
    n_leaving = np.unique(exits, return_counts=True)[1]
    shares_its_time = np.repeat(n_leaving > 1, n_leaving)
    times, n_entering, n_paired = _paired(entries, exits)
    place = exits.searchsorted(times)
    nearby = (place[:, None] + _NEARBY).clip(0, len(exits) - 1)
    by_chance = n_entering @ shares_its_time[nearby].mean(axis=1)
    return _is_beyond_chance(n_paired.sum(), by_chance, len(entries))


def _paired(entries: np.ndarray, exits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each time of entry, how many enter then, and how many of them pair with the sorted exits."""
    times, n_entering = np.unique(entries, return_counts=True)
    n_leaving = exits.searchsorted(times, "right") - exits.searchsorted(times)
    return times, n_entering, np.minimum(n_entering, n_leaving)


def _is_beyond_chance(n_pairs: int, expected: float, n_entries: int) -> bool:
    """The expected number is rough. So the margin is wide, unless the pairs are a large share."""
    if n_pairs >= max(2 * expected + _FEW, n_entries / 4):
        return True
    return bool(n_pairs >= 2 * expected + 5 * np.sqrt(expected) + 2 * _FEW)
