"""The Aalen-Johansen estimate of each cause's cumulative incidence, and its variance.

The cumulative incidence F(t) of a cause is the probability of failing of it by time t. With one
cause, it is 1 less the Kaplan-Meier curve.
"""

import warnings
from collections.abc import Mapping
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


def incidence_errors(
    table: CauseTable, rows: Rows, cause: np.ndarray, unit: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """The infinitesimal jackknife's standard errors, of shape (causes, times).

    The variance is the sum over the units, such as subjects, of their squared influences. Each
    row's influence is multiplied by its `scale`.

    A unit's influence on F(t) is a(t) - F(t) b(t), where a and b each add up its events and its
    time at risk. So it is u . v(t), where v is the same for all units, and u changes only when one
    of the unit's rows enters or leaves. Running sums of u u' then serve all times at once.
    """
    influence, size = Influence(table, rows, cause), len(table.time)
    units = np.tile(unit, 2)
    # A row's changes count from the first time that it is at risk, and from the last.
    positions = np.append(influence.entry, np.maximum(influence.exit - 1, influence.entry))
    order = np.lexsort((positions, units))
    is_first = np.append(True, np.diff(units[order]) != 0)
    first_of_unit = np.maximum.accumulate(np.where(is_first, np.arange(len(order)), 0))

    errors, of_b = (
        np.empty(table.events.shape),
        np.tile(per_survivor(table), (len(table.events), 1)),
    )
    added_b, taken_b = influence.parts(of_b)
    for k, incidence in enumerate(table.incidence):
        of_a = of_b * incidence
        of_a[k] += table.survival_before
        added_a, taken_a = influence.parts(of_a)
        entry, exit = influence.entry, influence.exit
        on_entry = np.array([taken_a[entry], taken_b[entry], np.ones(len(unit))])
        on_exit = np.array([added_a - taken_a[exit], added_b - taken_b[exit], -np.ones(len(unit))])
        changes = np.hstack([on_entry * scale, on_exit * scale])[:, order]
        totals = changes.cumsum(axis=1)
        now = totals - (totals - changes)[:, first_of_unit]
        before = now - changes
        v = np.array([np.ones(size), -incidence, incidence * taken_b[1:] - taken_a[1:]])
        variance = np.zeros(size)
        for i, j in np.ndindex(3, 3):
            growth = np.bincount(
                positions[order], now[i] * now[j] - before[i] * before[j], size + 1
            )
            variance += v[i] * v[j] * growth.cumsum()[:-1]
        errors[k] = np.sqrt(variance.clip(0)) * (incidence > 0)
    return errors


def combined_incidence(steps: np.ndarray) -> np.ndarray:
    """From the steps of each cause's hazard, of shape (..., causes, times).

    At each time the survivors fall by exp(-total step), and the causes share that fall in
    proportion to their steps.
    """
    total = steps.sum(axis=-2, keepdims=True)
    fall = -np.diff(np.exp(-total.cumsum(axis=-1)), prepend=1.0)
    return (steps * np.divide(fall, total, out=np.zeros(total.shape), where=total > 0)).cumsum(-1)


def warn_of_early_zeros(tables: Mapping[str, CauseTable]) -> None:
    """The keys say whose each table is, such as "leaf 3"."""
    zeros = {name: times for name, table in tables.items() if len(times := table.early_zeros)}
    if zeros:
        where = listing(f"{name} at time {times[0]:g}" for name, times in zeros.items())
        warnings.warn(
            f"Everyone in a small risk set fails while later rows are yet to enter ({where}), so "
            f"the curves end there. That happens last at time {max(map(max, zeros.values())):g}. "
            "Start after that time with given=, or --given on the command line.",
            ZeroSurvivalWarning,
            stacklevel=4,
        )
