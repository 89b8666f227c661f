"""Events that are known only to lie between two times."""

from typing import NamedTuple

import numpy as np

from ltrcsim.survival.risk_sets import ROW, Rows
from ltrcsim.survival.target import has_intervals
from ltrcsim.survival.turnbull import Spans, estimate, interval_scores

NO_SPANS = Spans(*np.empty((3, 0), np.int64))
_STEPS_IN_A_GAP, _NO_JUMP = 8, 1e-9


class Shared(NamedTuple):
    """Rows with exact times, whose Kaplan-Meier curve is Turnbull's."""

    rows: Rows
    gaps: np.ndarray  # two rows: the ends of each stretch over which that curve falls


class Intervals:
    """`rows.stop` is an event's right end. An exact time is the shortest of intervals."""

    def __init__(self, rows: Rows, left: np.ndarray) -> None:
        self.rows, died = rows, rows.event > 0
        self.left = np.where(died, np.minimum(left, np.nextafter(rows.stop, 0)), rows.stop)
        self.time = np.union1d(rows.stop[died], rows.start[rows.start > 0])
        ends = rows.start, self.left, rows.stop
        self.spans = Spans(*(self.time.searchsorted(own, "right") for own in ends))

    def scores(self) -> np.ndarray:
        scores = np.empty(len(self.left))
        interval_scores(self.spans, self.rows.weight, np.arange(len(scores), dtype=ROW), scores)
        return scores

    def take(self, chosen: np.ndarray) -> "Intervals":
        return Intervals(self.rows.take(chosen), self.left[chosen])

    def shared_out(self) -> Shared:
        """Divide each event among the gaps in its interval, and evenly within each of those."""
        rows, everyone = self.rows, np.arange(len(self.left), dtype=ROW)
        at, jump, spans = estimate(self.spans, rows.weight, everyone)
        hazard, used = np.append(0, jump.cumsum()), np.flatnonzero(jump > _NO_JUMP)
        high, lefts = self.time[at[used]], np.sort(self.left)
        low = lefts[lefts.searchsorted(high) - 1]
        first, end = used.searchsorted(spans.left), used.searchsorted(spans.right)
        row = np.repeat(everyone, end - first)
        gap = np.arange(len(row)) - (np.cumsum(end - first) - end)[row]
        chance = np.exp(hazard[spans.left[row]] - hazard[used[gap]]) * -np.expm1(-jump[used[gap]])
        weight = rows.weight[row] * chance / np.bincount(row, chance)[row]
        kept = weight > 1e-12 * rows.weight[row]
        row, gap, weight = row[kept], gap[kept], weight[kept]
        back = np.arange(_STEPS_IN_A_GAP) / _STEPS_IN_A_GAP
        stop = (high[:, None] - (high - low)[:, None] * back).clip(
            np.nextafter(low, np.inf)[:, None]
        )
        events = Rows(
            rows.start[row].repeat(_STEPS_IN_A_GAP),
            stop[gap].ravel(),
            np.ones(len(row) * _STEPS_IN_A_GAP),
            weight.repeat(_STEPS_IN_A_GAP) / _STEPS_IN_A_GAP,
        )
        parts = zip(events, rows.take(rows.event == 0), strict=True)
        return Shared(Rows(*map(np.concatenate, parts)), np.array([low, high]))


def intervals_of(rows: Rows, y: np.ndarray) -> Intervals | None:
    return Intervals(rows, y["left"]) if has_intervals(y) else None
