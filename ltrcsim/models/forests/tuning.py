"""Choosing a forest's covariates a node, leaf size and shrinkage, out of bag."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ltrcsim.models.forests.bags import Bagged
from ltrcsim.models.forests.curves import ForestCurves
from ltrcsim.models.forests.kernels.curves import (
    ABSENT,
    EVERY_TREE,
    ForestArrays,
    find_forest_leaves,
)
from ltrcsim.models.forests.out_of_bag import OutOfBag
from ltrcsim.models.forests.shrinkage import (
    Baseline,
    LeafCounts,
    ShrunkCurves,
    baseline_of,
    best_stretch,
    hazard_ratios,
    interval_counts,
    leaf_counts,
    row_counts,
)
from ltrcsim.survival.curves import RowCurves
from ltrcsim.survival.risk_sets import RiskTable

FEATURE_CHOICES = (1, 2, 3, 5, 10, 20)
SHRINKAGES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 1000.0)
PILOT_TREES = 20  # enough to choose the leaf size by
SMALLEST_LEAF = 5
_EM_STEPS, _EM_SHRINKAGE = 10, 3.0


class Candidate(NamedTuple):
    trees: ForestArrays
    counts: LeafCounts | None
    max_features: int
    leaf: int | None  # None for the forest's usual size
    shrinkage: float
    score: float | None  # None if nothing had to be chosen


def leaf_choices(bagged: Bagged) -> list[int]:
    """Tripling from the smallest up to a quarter of a bag; the largest first."""
    sizes, in_a_bag = [SMALLEST_LEAF], bagged.rows.weight @ bagged.in_bag[0]
    while 3 * sizes[-1] <= in_a_bag / 4:
        sizes.append(3 * sizes[-1])
    return sizes[::-1]


class Tuner:
    """Every candidate has the same bags and seeds, so that their scores differ by design alone.

    `grow` takes the covariates a node, the leaf size, and whether only a pilot forest is wanted.
    """

    def __init__(
        self,
        bagged: Bagged,
        table: RiskTable,
        grow: Callable[[int, int | None, bool], ForestArrays],
        report: Callable[[Candidate], None],
    ) -> None:
        self._bagged, self._table, self._grow, self._report = bagged, table, grow, report

    def best(
        self, features: Sequence[int], leaves: Sequence[int | None], shrinkages: Sequence[float]
    ) -> Candidate:
        if not len(self._table.time):  # with no events, every choice predicts the same
            features, leaves, shrinkages = features[:1], leaves[:1], [0.0]
        is_choice = len(features) * len(leaves) * len(shrinkages) > 1
        judge = OutOfBag(self._bagged) if is_choice else None
        return max((self._forest(k, leaves, shrinkages, judge) for k in features), key=_rank)

    def _forest(
        self,
        max_features: int,
        leaves: Sequence[int | None],
        shrinkages: Sequence[float],
        judge: OutOfBag | None,
    ) -> Candidate:
        def tried(leaf: int | None, is_pilot: bool) -> Candidate:
            trees = self._grow(max_features, leaf, is_pilot)
            grown = Candidate(trees, None, max_features, leaf, 0.0, None)
            grid = shrinkages[::3] if is_pilot else shrinkages  # the least, a middle and the most
            return max(self._scored(grown, grid, judge), key=_rank)

        pilots = (tried(leaf, True) for leaf in leaves)
        found = tried(_first_peak(pilots).leaf if len(leaves) > 1 else leaves[0], False)
        if judge is not None:
            self._report(found)
        return found

    def _scored(
        self, grown: Candidate, shrinkages: Sequence[float], judge: OutOfBag | None
    ) -> Iterator[Candidate]:
        if judge is None and not any(shrinkages):
            yield grown
            return
        in_bag = self._bagged.in_bag[: len(grown.trees.roots)].T
        leaves = find_forest_leaves(grown.trees, self._bagged.values, EVERY_TREE)
        unseen = np.where(in_bag, np.int32(ABSENT), leaves)
        from_zero = np.ones(len(leaves)), np.zeros(len(leaves))
        if not any(shrinkages):
            curves: RowCurves = ForestCurves(grown.trees, True, unseen, *from_zero)
            yield grown._replace(score=judge.score(curves) if judge else None)
            return
        seen = np.where(in_bag, leaves, np.int32(ABSENT))
        counts, means = self._counted(grown.trees, seen, unseen, len(shrinkages) > 1)
        for shrinkage in shrinkages:
            ratios = hazard_ratios(means, shrinkage, counts.stretch)
            curves = ShrunkCurves(counts.baseline, ratios, *from_zero)
            score = judge.score(curves) if judge else None
            yield grown._replace(counts=counts, shrinkage=shrinkage, score=score)

    def _counted(
        self, trees: ForestArrays, seen: np.ndarray, unseen: np.ndarray, stretches: bool
    ) -> tuple[LeafCounts, np.ndarray]:
        """The leaves' counts, and their means out of bag. Intervals are shared out by EM."""
        (baseline, of_rows), intervals = self._row_counts, self._bagged.intervals
        for _ in range(_EM_STEPS):
            counts = leaf_counts(trees, baseline, seen, of_rows)
            means = counts.means(unseen)
            if stretches:
                counts = counts._replace(stretch=best_stretch(means, of_rows))
            if intervals is None:
                break
            ratios = hazard_ratios(means, _EM_SHRINKAGE, counts.stretch)
            of_rows = interval_counts(intervals, baseline, ratios)
        return counts, means

    @cached_property
    def _row_counts(self) -> tuple[Baseline, np.ndarray]:
        rows = self._bagged.rows
        intervals = self._bagged.intervals
        if intervals is None:
            baseline = baseline_of(self._table, rows.stop[rows.event > 0])
            return baseline, row_counts(rows, baseline)
        baseline = baseline_of(self._table, None)
        return baseline, interval_counts(intervals, baseline, np.ones(1))


def _first_peak(candidates: Iterator[Candidate]) -> Candidate:
    """Smaller leaves cost more, so stop once they do no better."""
    best = next(candidates)
    while (found := next(candidates, None)) and _rank(found) > _rank(best):
        best = found
    return best


def _rank(candidate: Candidate) -> float:
    score = candidate.score
    return -np.inf if score is None or np.isnan(score) else score
