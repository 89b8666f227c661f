"""Shrunk curves: the whole sample's hazard, times a ratio for each row in each bin of time.

With d events in a bin and e expected from the whole sample's hazard, both averaged over a row's
leaves, the ratio is (d + k R) / (e + k). R is all d over all e, and k is the shrinkage.

Averaging over trees pulls R toward 1, most of all where many covariates each have a small effect.
A shrinkage that is chosen out of bag makes up for that too: R becomes c R^p.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ltrcsim.models.forests.kernels.curves import ABSENT, ForestArrays, add_across
from ltrcsim.models.trees.kernels.nodes import LEAF
from ltrcsim.support.compiling import kernel_ready
from ltrcsim.survival.curves import RowCurves
from ltrcsim.survival.intervals import Intervals
from ltrcsim.survival.risk_sets import RiskTable, Rows
from ltrcsim.survival.ties import Ties, ties_by_bin

BINS = 20
_NEARLY_CERTAIN = 0.99
_POWERS, _SPREAD_OF_POWERS, _LEAST_RATIO = np.linspace(0.5, 2.5, 21), 0.5, 0.01


class Baseline(NamedTuple):
    """The whole sample's Nelson-Aalen estimate. Bin b has the steps edges[b] to edges[b + 1]."""

    time: np.ndarray
    hazard: np.ndarray  # after 0, 1, 2 and so on of those times
    edges: np.ndarray
    ties: Ties | None = None  # if there are any

    def for_survival(self, ratios: np.ndarray) -> np.ndarray:
        """At a tied time, a ratio times the step is a chance p, and so the hazard -log(1 - p)."""
        if self.ties is None:
            return ratios
        chance = (ratios * self.ties.step).clip(max=_NEARLY_CERTAIN)
        hazard_ratio = np.maximum(-np.log1p(-chance) / self.ties.step, ratios)
        return ratios + self.ties.share * (hazard_ratio - ratios)

    def locate(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each time's bin, and the hazard that has accrued within that bin."""
        passed = self.time.searchsorted(times, "right")
        bins = self.edges[1:-1].searchsorted(passed)
        return bins, self.hazard[passed] - self.hazard[self.edges[bins]]

    def by_bin(self, times: np.ndarray) -> np.ndarray:
        """The hazard that has accrued in each bin, of shape (times, bins)."""
        accrued, at_edges = self.hazard[self.time.searchsorted(times, "right")], self.at_edges
        return (accrued[:, None] - at_edges[:-1]).clip(0, np.diff(at_edges))

    @property
    def at_edges(self) -> np.ndarray:
        return self.hazard[self.edges]


def baseline_of(table: RiskTable, exact_times: np.ndarray | None) -> Baseline:
    """The bins have about equal numbers of events. `exact_times` has each one's, if known."""
    so_far = table.events.cumsum()
    ends = so_far.searchsorted(so_far[-1] * np.arange(1, BINS) / BINS) + 1
    hazard = np.append(0, np.cumsum(table.events / table.at_risk))
    edges = np.unique([0, *ends, len(so_far)])
    if exact_times is None or len(exact_times) == len(table.time):
        return Baseline(table.time, hazard, edges)
    n_tied = np.bincount(table.time.searchsorted(exact_times))
    bin_of_time = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    return Baseline(table.time, hazard, edges, ties_by_bin(bin_of_time, n_tied, np.diff(hazard)))


def row_counts(rows: Rows, baseline: Baseline) -> np.ndarray:
    """Each row's events in each bin, followed by those expected."""
    expected = baseline.by_bin(rows.stop) - baseline.by_bin(rows.start)
    events = np.zeros(expected.shape)
    events[np.arange(len(events)), baseline.locate(rows.stop)[0]] = rows.event
    return rows.weight[:, None] * np.hstack([events, expected])


def interval_counts(intervals: Intervals, baseline: Baseline, ratios: np.ndarray) -> np.ndarray:
    """What `row_counts` would be on average, given each row's interval and its hazard ratios."""
    rows, ratios = intervals.rows, np.nan_to_num(ratios, nan=1).clip(_LEAST_RATIO)
    at_left = baseline.by_bin(intervals.left)
    inside = baseline.by_bin(rows.stop) - at_left
    hazard = ratios * inside
    chance = np.where(rows.event > 0, -np.expm1(-hazard.sum(axis=1)), 1)[:, None]
    events = np.exp(hazard - hazard.cumsum(axis=1)) * -np.expm1(-hazard) / chance
    until_event = (events / ratios - inside * (1 - chance) / chance).clip(0)
    expected = at_left - baseline.by_bin(rows.start) + until_event
    return rows.weight[:, None] * np.hstack([events, expected])


class LeafCounts(NamedTuple):
    """As `row_counts`, summed over each leaf's rows in its tree's bag."""

    baseline: Baseline
    line: np.ndarray  # of each node that is a leaf, in `counts`
    counts: np.ndarray
    stretch: tuple[float, float] = (1.0, 1.0)  # c and p

    def means(self, leaves: np.ndarray) -> np.ndarray:
        """Over each row's leaves; NaN for a row that has none."""
        n_trees = (leaves != ABSENT).sum(axis=1, keepdims=True)
        sums = np.zeros((len(leaves), self.counts.shape[1]))
        add_across(kernel_ready(leaves), self.line, sums, kernel_ready(self.counts), True)
        return sums / np.where(n_trees, n_trees, np.nan)


def leaf_lines(trees: ForestArrays) -> np.ndarray:
    return np.cumsum(trees.nodes["feature"] == LEAF) - 1


def leaf_counts(
    trees: ForestArrays, baseline: Baseline, in_bag_leaves: np.ndarray, of_rows: np.ndarray
) -> LeafCounts:
    line = leaf_lines(trees)
    counts = np.zeros((line[-1] + 1, of_rows.shape[1]))
    add_across(kernel_ready(in_bag_leaves), line, of_rows, counts, False)
    return LeafCounts(baseline, line, counts)


def hazard_ratios(means: np.ndarray, shrinkage: float, stretch: tuple[float, float]) -> np.ndarray:
    (events, expected), overall = _halves(means), _overall_ratios(means)[:, None]
    factor = stretch[0] * overall.clip(_LEAST_RATIO) ** (stretch[1] - 1)
    return factor * (events + shrinkage * overall) / (expected + shrinkage)


def best_stretch(means: np.ndarray, of_rows: np.ndarray) -> tuple[float, float]:
    """By the Poisson likelihood of the rows' own counts, with a mild pull toward p = 1."""
    known = ~np.isnan(means[:, 0])
    events, expected = (part.sum(axis=1) for part in _halves(of_rows[known]))
    if not events.any():
        return 1.0, 1.0
    ratio = _overall_ratios(means[known]).clip(_LEAST_RATIO)
    totals = np.array([expected @ ratio**power for power in _POWERS])
    fit = _POWERS * (events @ np.log(ratio)) - events.sum() * np.log(totals)
    best = np.argmax(fit - ((_POWERS - 1) / _SPREAD_OF_POWERS) ** 2 / 2)
    return float(events.sum() / totals[best]), float(_POWERS[best])


def _halves(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return counts[:, : counts.shape[1] // 2], counts[:, counts.shape[1] // 2 :]


def _overall_ratios(means: np.ndarray) -> np.ndarray:
    events, expected = (part.sum(axis=1) for part in _halves(means))
    return np.divide(events, expected, np.ones(len(means)), where=expected > 0)


@dataclass(frozen=True)
class ShrunkCurves(RowCurves):
    """`curve` holds each row's hazard ratios, with a column for each bin."""

    baseline: Baseline
    curve: np.ndarray
    power: np.ndarray
    given: np.ndarray

    def log_survival(self, times: np.ndarray) -> np.ndarray:
        return -self._accrued(times[None])

    def survival_at(self, until: np.ndarray) -> np.ndarray:
        return np.exp(-self._accrued(until[:, None])[:, 0])

    def median(self) -> np.ndarray:
        at_edges, rows = self._at_edges(), np.arange(len(self))
        half = self._hazard(self.given[:, None], at_edges) + np.log(2)
        bins = (at_edges[:, 1:-1] < half).sum(axis=1)
        with np.errstate(divide="ignore"):
            within = (half[:, 0] - at_edges[rows, bins]) / self.curve[rows, bins]
        steps = self.baseline.hazard[1:].searchsorted(self.baseline.at_edges[bins] + within)
        return np.append(self.baseline.time, np.inf)[steps]

    def _at_edges(self) -> np.ndarray:
        in_bins = self.curve * np.diff(self.baseline.at_edges)
        return np.column_stack([np.zeros(len(self)), in_bins.cumsum(axis=1)])

    def _accrued(self, times: np.ndarray) -> np.ndarray:
        at_edges = self._at_edges()
        before = self._hazard(self.given[:, None], at_edges)
        return np.maximum(self._hazard(times, at_edges) - before, 0)

    def _hazard(self, times: np.ndarray, at_edges: np.ndarray) -> np.ndarray:
        """`times` has one line for all rows, or a line for each."""
        bins, within = self.baseline.locate(times)
        cells = (slice(None), bins[0]) if len(times) == 1 else (np.arange(len(self))[:, None], bins)
        return at_edges[cells] + self.curve[cells] * within
