"""The Aalen-Johansen estimate of each cause's cumulative incidence, and its variance.

The cumulative incidence F(t) of a cause is the probability of failing of it by time t. With one
cause, it is 1 less the Kaplan-Meier curve.
"""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import ZeroSurvivalWarning
from ltrcsim.support.json_arrays import as_array, require
from ltrcsim.support.words import listing
from ltrcsim.survival.risk_sets import Rows, risk_table, time_order


class CauseTable(NamedTuple):
    """An entry for each time at which there is an event of any cause."""

    time: np.ndarray
    at_risk: np.ndarray
    events: np.ndarray  # (causes, times)
    follow_up: np.ndarray  # the first entry and the last exit

    @classmethod
    def restored(cls, saved: dict[str, Any], n_causes: int) -> "CauseTable":
        size = len(saved["time"])
        shapes = (size,), (size,), (n_causes, size), (2,)
        table = cls(*map(as_array, (saved[name] for name in cls._fields), shapes))
        require((table.events >= 0) & (table.at_risk > 0), "a risk set is impossible")
        return table

    def after(self, given: float) -> "CauseTable":
        own = slice(self.time.searchsorted(given, "right"), None)
        follow_up = np.maximum(self.follow_up, given)
        return CauseTable(self.time[own], self.at_risk[own], self.events[:, own], follow_up)

    @property
    def spared(self) -> np.ndarray:
        """The share of each risk set that has no event."""
        share = 1 - self.events.sum(axis=0) / self.at_risk
        return np.where(share > 1e-12, share, 0.0)  # fractional weights leave rounding errors

    @property
    def is_open_ended(self) -> bool:
        """Whether someone is left at the last exit, so that the curves are unknown after it."""
        return not (self.spared[self.time == self.follow_up[1]] == 0).any()

    @property
    def survival_before(self) -> np.ndarray:
        return np.append(1.0, self.spared).cumprod()[:-1]

    @property
    def incidence(self) -> np.ndarray:
        return (self.survival_before * self.events / self.at_risk).cumsum(axis=1).clip(max=1)

    def at(self, values: np.ndarray, times: Any, initial: float = 0.0) -> np.ndarray:
        """Read step curves, whose last axis is this table's times, at other times."""
        padded = np.concatenate([np.full((*values.shape[:-1], 1), initial), values], axis=-1)
        return padded[..., self.time.searchsorted(times, "right")]

    @property
    def early_zeros(self) -> np.ndarray:
        """The times at which everyone at risk fails while later rows are yet to enter."""
        return self.time[(self.spared == 0) & (self.time < self.follow_up[1])]


def cause_table(rows: Rows, cause: np.ndarray, n_causes: int) -> CauseTable:
    """`rows` has the events of any cause, and `cause` numbers them from 0."""
    time, at_risk, _ = risk_table(rows, time_order(rows))
    died = rows.event > 0
    cell = cause[died] * len(time) + time.searchsorted(rows.stop[died])
    events = np.bincount(cell, rows.weight[died], n_causes * len(time)).reshape(n_causes, -1)
    return CauseTable(time, at_risk, events, np.array([rows.start.min(), rows.stop.max()]))


class Influence:
    """How each row moves an estimate that is a function of a table's hazards.

    A row adds (events - expected events) / at risk to each cause's hazard at each time.
    """

    def __init__(self, table: CauseTable, rows: Rows, cause: np.ndarray) -> None:
        self._table, self._cause, self._died = table, cause, rows.event > 0
        self.entry = table.time.searchsorted(rows.start, "right")
        self.exit = table.time.searchsorted(rows.stop, "right")

    def parts(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each row's event adds, and what being at risk takes away by each time.

        `slopes` is the estimate's derivative by each hazard, of shape (causes, times).
        """
        table, added = self._table, np.zeros(len(self.exit))
        per_row = slopes / table.at_risk
        added[self._died] = per_row[self._cause[self._died], self.exit[self._died] - 1]
        return added, np.append(0, (per_row * table.events / table.at_risk).sum(axis=0).cumsum())

    def of_rows(self, slopes: np.ndarray) -> np.ndarray:
        added, taken = self.parts(slopes)
        return added - (taken[self.exit] - taken[self.entry])


def per_survivor(table: CauseTable) -> np.ndarray:
    """1 / spared. Where nobody is spared the curves end, and any value would serve."""
    spared = table.spared
    return np.divide(1, spared, out=np.zeros(len(spared)), where=spared > 0)


class IncidenceInfluence:
    """How each row moves each cause's incidence, at all times at once.

    A row's influence on F(t) is a(t) - F(t) b(t), where a and b each add up its event and its time
    at risk. So it is u . v(t), where v is the same for all rows, and u changes only when the row
    enters or leaves. Running sums over those changes then serve all times.
    """

    def __init__(self, table: CauseTable, rows: Rows, cause: np.ndarray) -> None:
        self._table, self._rows = table, Influence(table, rows, cause)
        entry, exit = self._rows.entry, self._rows.exit
        # A row's changes count from the first time that it is at risk, and from the last.
        self._positions = np.append(entry, np.maximum(exit - 1, entry))

    def variances(self, unit: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The infinitesimal jackknife's, of shape (causes, times).

        It adds up each unit's squared influence, after each row's is multiplied by its `scale`.
        """
        units = np.tile(unit, 2)
        order = np.lexsort((self._positions, units))
        is_first = np.append(True, np.diff(units[order]) != 0)
        first_of_unit = np.maximum.accumulate(np.where(is_first, np.arange(len(order)), 0))
        variances = np.zeros(self._table.events.shape)
        for variance, (changes, v) in zip(variances, self._by_cause(), strict=True):
            changes = (changes * np.tile(scale, 2))[:, order]
            totals = changes.cumsum(axis=1)
            now = totals - (totals - changes)[:, first_of_unit]
            before = now - changes
            for i, j in np.ndindex(3, 3):
                growth = now[i] * now[j] - before[i] * before[j]
                variance += v[i] * v[j] * self._running(growth, order)
        return variances

    def totals(self, loadings: np.ndarray) -> np.ndarray:
        """The rows' influences summed with each column's weights: (causes, times, columns)."""
        found = np.zeros((*self._table.events.shape, loadings.shape[1]))
        for total, (changes, v) in zip(found, self._by_cause(), strict=True):
            for i, j in np.ndindex(3, loadings.shape[1]):
                total[:, j] += v[i] * self._running(changes[i] * np.tile(loadings[:, j], 2))
        return found

    def _by_cause(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The changes in u at each row's entry and then at each one's exit; and v."""
        table, entry, exit = self._table, self._rows.entry, self._rows.exit
        of_b, ones = np.tile(per_survivor(table), (len(table.events), 1)), np.ones(len(entry))
        added_b, taken_b = self._rows.parts(of_b)
        for k, incidence in enumerate(table.incidence):
            of_a = of_b * incidence
            of_a[k] += table.survival_before
            added_a, taken_a = self._rows.parts(of_a)
            on_entry = [taken_a[entry], taken_b[entry], ones]
            on_exit = [added_a - taken_a[exit], added_b - taken_b[exit], -ones]
            v = [np.ones(len(incidence)), -incidence, incidence * taken_b[1:] - taken_a[1:]]
            yield np.hstack([on_entry, on_exit]), np.array(v)

    def _running(self, changes: np.ndarray, order: Any = slice(None)) -> np.ndarray:
        return np.bincount(self._positions[order], changes, len(self._table.time) + 1).cumsum()[:-1]


def combined_incidence(steps: np.ndarray) -> np.ndarray:
    """From the steps of each cause's hazard, of shape (..., causes, times).

    At each time the survivors fall by exp(-total step), and the causes share that fall in
    proportion to their steps.
    """
    total = steps.sum(axis=-2, keepdims=True)
    fall = -np.diff(np.exp(-total.cumsum(axis=-1)), prepend=1.0)
    return (steps * np.divide(fall, total, out=np.zeros(total.shape), where=total > 0)).cumsum(-1)


def warn_of_early_zeros(zeros: Mapping[str, Any], other_remedy: str = "") -> None:
    """`zeros` has the times at which some curves reach zero, by names such as "leaf 3"."""
    if zeros := {name: times for name, times in zeros.items() if len(times)}:
        where = listing(f"{name} at time {times[0]:g}" for name, times in zeros.items())
        warnings.warn(
            f"Everyone in a small risk set fails while later rows are yet to enter ({where}), so "
            f"the curves end there. That happens last at time {max(map(max, zeros.values())):g}. "
            f"Start after that time with given=, or --given on the command line.{other_remedy}",
            ZeroSurvivalWarning,
            stacklevel=4,
        )
