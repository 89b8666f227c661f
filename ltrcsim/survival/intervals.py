"""Events that are known only to lie between two times."""

from typing import NamedTuple

import numpy as np

from ltrcsim.survival.exposure_spans import Exposure, expose_intervals, room_for
from ltrcsim.survival.risk_sets import ROW, RiskTable, Rows, risk_table, time_order
from ltrcsim.survival.target import has_intervals
from ltrcsim.survival.turnbull import Spans, estimate, interval_scores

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

    def exposure(self) -> Exposure:
        room = room_for(len(self.left))
        everyone = np.arange(len(self.left), dtype=ROW)
        n_jumps = expose_intervals(self.spans, self.rows.weight, everyone, room)
        return room._replace(jump=room.jump[:n_jumps], for_ties=room.for_ties[:n_jumps])

    def take(self, chosen: np.ndarray) -> "Intervals":
        return Intervals(self.rows.take(chosen), self.left[chosen])

    def risk_table(self) -> RiskTable:
        rows = self.shared_out().rows
        return risk_table(rows, time_order(rows))

    def shared_out(self, members: np.ndarray | None = None) -> Shared:
        """Divide each event among the gaps in its interval, and evenly within each of those.

        With `members`, only those rows are used.
        """
        members = np.arange(len(self.left)) if members is None else members
        rows, everyone = self.rows.take(members), np.arange(len(members))
        at, jump, spans = estimate(self.spans, self.rows.weight, members.astype(ROW))
        hazard, used = np.append(0, jump.cumsum()), np.flatnonzero(jump > _NO_JUMP)
        high, lefts = self.time[at[used]], np.sort(self.left[members])
        low = lefts[lefts.searchsorted(high) - 1]
        first, end = used.searchsorted(spans.left), used.searchsorted(spans.right)
        row = np.repeat(everyone, end - first)
        gap = np.arange(len(row)) - (np.cumsum(end - first) - end)[row]
        chance = np.exp(hazard[spans.left[row]] - hazard[used[gap]]) * -np.expm1(-jump[used[gap]])
        weight = rows.weight[row] * chance / np.bincount(row, chance)[row]
        kept = weight > 1e-12 * rows.weight[row]
        starts = np.sort(rows.start)
        entry = starts.searchsorted(rows.start)
        # Pieces with the same start and gap become one.
        pairs, pair = np.unique((entry[row] * len(used) + gap)[kept], return_inverse=True)
        (entry, gap), weight = np.divmod(pairs, max(len(used), 1)), np.bincount(pair, weight[kept])
        back = np.arange(_STEPS_IN_A_GAP) / _STEPS_IN_A_GAP
        stop = (high[:, None] - (high - low)[:, None] * back).clip(
            np.nextafter(low, np.inf)[:, None]
        )
        events = Rows(
            starts[entry].repeat(_STEPS_IN_A_GAP),
            stop[gap].ravel(),
            np.ones(len(gap) * _STEPS_IN_A_GAP),
            weight.repeat(_STEPS_IN_A_GAP) / _STEPS_IN_A_GAP,
        )
        parts = zip(events, rows.take(rows.event == 0), strict=True)
        return Shared(Rows(*map(np.concatenate, parts)), np.array([low, high]))


def intervals_of(rows: Rows, y: np.ndarray) -> Intervals | None:
    return Intervals(rows, y["left"]) if has_intervals(y) else None
