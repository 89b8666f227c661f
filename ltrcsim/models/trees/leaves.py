"""What a tree's training rows say about its nodes: their sizes, and their shrunk curves."""

from decimal import ROUND_FLOOR, Context
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.trees.tree import Tree
from ltrcsim.survival.incidence import CauseTable, warn_of_early_zeros
from ltrcsim.survival.risk_sets import RiskTable, Rows, expected_events, risk_table, time_order

_BASELINE_STEPS = 200


class NodeRows(NamedTuple):
    """The training rows. A node's own are those in its stretch of `members`."""

    rows: Rows
    subject: np.ndarray | None
    members: np.ndarray
    are_counts: bool

    def of(self, tree: Tree, node: int) -> np.ndarray:
        return self.members[tree.nodes["first"][node] : tree.nodes["end"][node]]


class TreeSizes(NamedTuple):
    """An entry for each node. Whole weights count here, and sampling weights do not."""

    subjects: np.ndarray
    rows: np.ndarray
    events: np.ndarray
    time_at_risk: np.ndarray
    at_risk: np.ndarray  # (nodes, census times)
    census_times: np.ndarray  # round numbers
    has_ids: np.ndarray  # one truth value; without ids, each row was counted as a subject


class NodeSizes:
    """What pickles up to format 3 name. Their fifth field served intervals that did not hold."""

    def __new__(cls, *fields: np.ndarray) -> Any:
        return TreeSizes(*fields[:4], *fields[5:])


class LeafCauses(NamedTuple):
    """Each leaf's events of every cause, in a tree that was grown for the cause `own`."""

    names: list[str]
    own: str
    tables: dict[int, CauseTable]

    def after(self, given: float) -> "LeafCauses":
        return self._replace(tables={k: table.after(given) for k, table in self.tables.items()})

    @property
    def horizon(self) -> float:
        """A round time that every leaf reaches, and by which most event times have passed."""
        end = min(table.follow_up[1] for table in self.tables.values())
        if len(times := np.concatenate([table.time for table in self.tables.values()])):
            end = min(end, np.quantile(times, 0.75))
        return float(Context(2, ROUND_FLOOR).create_decimal(end))

    def by_horizon(self, leaf: int) -> np.ndarray:
        return self.tables[leaf].at(self.tables[leaf].incidence, self.horizon)

    def warn_of_zeros(self) -> None:
        warn_of_early_zeros({f"leaf {k}": table.early_zeros for k, table in self.tables.items()})


def node_sizes(tree: Tree, training: NodeRows) -> TreeSizes:
    first, last = training.rows.start.min(), training.rows.stop.max()
    step = 10.0 ** np.floor(np.log10((last - first) / 12))
    times = np.arange(np.ceil(first / step), np.floor(last / step) + 1) * step
    sizes, at_risk = np.ones((4, len(tree.nodes))), np.empty((len(tree.nodes), len(times)))
    for node in range(len(tree.nodes)):
        rows = training.rows.take(own := training.of(tree, node))
        ids = own if training.subject is None else training.subject[own]
        subject = np.unique(ids, return_inverse=True)[1]
        count = rows.weight if training.are_counts else np.ones(len(subject))
        by_subject = np.zeros(subject.max() + 1)
        np.maximum.at(by_subject, subject, count)
        lived = count @ (rows.stop - rows.start)
        sizes[:, node] = by_subject.sum(), count.sum(), count @ rows.event, lived
        entry = np.where(rows.start > first, times.searchsorted(rows.start, "right"), 0)
        joins, leaves = (
            np.bincount(at, count, len(times) + 1)
            for at in (entry, times.searchsorted(rows.stop, "right"))
        )
        at_risk[node] = (joins - leaves).cumsum()[:-1]
    return TreeSizes._make([*sizes, at_risk, times, np.array(float(training.subject is not None))])


def shrunk_tables(tree: Tree, training: NodeRows, strength: float) -> tuple[np.ndarray, RiskTable]:
    """Add to each leaf `strength` subjects who are always at risk, at the leaf's expected hazard.

    That is the whole sample's baseline hazard h, times the leaf's relative risk.
    """
    rows, order = training.rows, time_order(training.rows)
    leaves, leaf = sorted(tree.leaves), np.empty(len(rows.stop), int)
    for number in leaves:
        leaf[training.of(tree, number)] = number
    events, expected = (
        np.bincount(leaf, rows.weight * part) for part in (rows.event, expected_events(rows, order))
    )
    risk, whole = (events + 1) / (expected + 1), risk_table(rows, order)
    total_risk = risk_table(rows._replace(weight=rows.weight * risk[leaf]), order).at_risk
    grid, baseline = _in_few_steps(whole.time, whole.events / (total_risk + strength))

    tables, sizes = [], np.zeros(len(tree.nodes) + 1, int)
    for number in leaves:
        own = _table_at(rows.take(training.of(tree, number)), grid)
        own.events[own.time.searchsorted(grid)] -= strength * np.expm1(-risk[number] * baseline)
        tables.append(own._replace(at_risk=own.at_risk + strength))
        sizes[number + 1] = len(own.time)
    return sizes.cumsum(), RiskTable._make(map(np.concatenate, zip(*tables, strict=True)))


def _in_few_steps(time: np.ndarray, jump: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gather a hazard's jumps into steps of about equal height, since every leaf stores them."""
    if len(time) <= _BASELINE_STEPS:
        return time, jump
    hazard = jump.cumsum()
    last = np.unique(hazard.searchsorted(np.linspace(0, hazard[-1], _BASELINE_STEPS + 1)[1:]))
    return time[last], np.diff(hazard[last], prepend=0)


def _table_at(rows: Rows, grid: np.ndarray) -> RiskTable:
    """The rows' risk table, with further entries at the times of the `grid`."""
    time = np.union1d(rows.stop[rows.event > 0], grid)
    entry, exit = (time.searchsorted(at, "right") for at in (rows.start, rows.stop))
    joins, leaves = (np.bincount(at, rows.weight, len(time) + 1) for at in (entry, exit))
    events = np.bincount(exit, rows.weight * rows.event, len(time) + 1)[1:]
    return RiskTable(time, np.maximum((joins - leaves).cumsum()[:-1], events), events)
