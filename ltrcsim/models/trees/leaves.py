"""What a tree's training rows say about its nodes: their sizes, and their shrunk curves."""

from decimal import ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.trees.tree import Tree
from ltrcsim.survival.incidence import CauseTable, warn_of_early_zeros
from ltrcsim.survival.risk_sets import RiskTable, Rows, expected_events, risk_table, time_order

_MOST_SHRUNK_STEPS = 5 * 10**7


class NodeRows(NamedTuple):
    """The training rows. A node's own are those in its stretch of `members`."""

    rows: Rows
    subject: np.ndarray | None
    members: np.ndarray
    are_counts: bool

    def of(self, tree: Tree, node: int) -> tuple[Rows, np.ndarray]:
        own = self.members[tree.nodes["first"][node] : tree.nodes["end"][node]]
        subject = own if self.subject is None else self.subject[own]
        return self.rows.take(own), np.unique(subject, return_inverse=True)[1]


class NodeSizes(NamedTuple):
    """An entry for each node. Whole weights count here, and sampling weights do not."""

    subjects: np.ndarray
    rows: np.ndarray
    events: np.ndarray
    time_at_risk: np.ndarray
    inflation: np.ndarray  # of a leaf curve's variance, by sampling weights and recurrent events
    at_risk: np.ndarray  # (nodes, census times)
    census_times: np.ndarray  # round numbers
    has_ids: np.ndarray  # one truth value; without ids, each row was counted as a subject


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
        warn_of_early_zeros({f"leaf {leaf}": table for leaf, table in self.tables.items()})


def node_sizes(tree: Tree, training: NodeRows, robust: bool) -> NodeSizes:
    first, last = training.rows.start.min(), training.rows.stop.max()
    step = 10.0 ** np.floor(np.log10((last - first) / 12))
    times = np.arange(np.ceil(first / step), np.floor(last / step) + 1) * step
    sizes, at_risk = np.ones((5, len(tree.nodes))), np.empty((len(tree.nodes), len(times)))
    for node in range(len(tree.nodes)):
        rows, subject = training.of(tree, node)
        count = rows.weight if training.are_counts else np.ones(len(subject))
        by_subject = np.zeros(subject.max() + 1)
        np.maximum.at(by_subject, subject, count)
        lived = count @ (rows.stop - rows.start)
        sizes[:4, node] = by_subject.sum(), count.sum(), count @ rows.event, lived
        entry = np.where(rows.start > 0, times.searchsorted(rows.start, "right"), 0)
        joins, leaves = (
            np.bincount(at, count, len(times) + 1)
            for at in (entry, times.searchsorted(rows.stop, "right"))
        )
        at_risk[node] = (joins - leaves).cumsum()[:-1]
        if robust and rows.event.any():
            residuals = rows.weight * (rows.event - expected_events(rows, time_order(rows)))
            variance = np.square(np.bincount(subject, residuals)).sum()
            sizes[4, node] = max(variance / (rows.weight @ rows.event), 1.0)
    return NodeSizes._make([*sizes, at_risk, times, np.array(float(training.subject is not None))])


def shrunk_tables(tree: Tree, training: NodeRows, strength: float) -> tuple[np.ndarray, RiskTable]:
    """Add to each leaf `strength` subjects who are always at risk, at the leaf's expected hazard.

    That is the whole sample's baseline hazard h, times the leaf's relative risk.
    """
    whole, leaves = risk_table(training.rows, time_order(training.rows)), sorted(tree.leaves)
    if len(leaves) * len(whole.time) > _MOST_SHRUNK_STEPS:
        raise InputError(
            f"shrinkage takes at most {_MOST_SHRUNK_STEPS:,} leaves x event times, and this tree "
            f"has {len(leaves):,} x {len(whole.time):,}. Lower max_depth, or round the times."
        )
    at_risk, events = np.empty((2, len(leaves), len(whole.time)))
    for k, leaf in enumerate(leaves):
        rows, size = training.of(tree, leaf)[0], len(whole.time) + 1
        entry, exit = (whole.time.searchsorted(at, "right") for at in (rows.start, rows.stop))
        change = np.bincount(entry, rows.weight, size) - np.bincount(exit, rows.weight, size)
        events[k] = np.bincount(exit, rows.weight * rows.event, size)[1:]
        at_risk[k] = np.maximum(change.cumsum()[:-1], events[k])
    risk = (events.sum(axis=1) + 1) / (at_risk @ (whole.events / whole.at_risk) + 1)
    baseline = whole.events / (risk @ at_risk + strength)
    events -= strength * np.expm1(-np.outer(risk, baseline))
    offsets = len(whole.time) * np.searchsorted(leaves, np.arange(len(tree.nodes) + 1))
    time = np.tile(whole.time, len(leaves))
    return offsets, RiskTable(time, (at_risk + strength).ravel(), events.ravel())
