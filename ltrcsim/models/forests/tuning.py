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
    leaf_counts,
    row_counts,
)
from ltrcsim.survival.curves import RowCurves
from ltrcsim.survival.risk_sets import RiskTable

FEATURE_CHOICES = (1, 2, 3, 5, 10, 20)
SHRINKAGES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 1000.0)
_SMALLEST_LEAF = 5
_PATIENCE = 2  # smaller leaves cost more, so stop once so many in a row have done no better


class Candidate(NamedTuple):
    trees: ForestArrays
    counts: LeafCounts | None
    max_features: int
    leaf: int | None  # None for the forest's usual size
    shrinkage: float
    score: float | None  # None if nothing had to be chosen


def leaf_choices(bagged: Bagged) -> list[int]:
    """Doubling from the smallest up to a quarter of a bag; the largest first."""
    sizes, in_a_bag = [_SMALLEST_LEAF], bagged.rows.weight @ bagged.in_bag[0]
    while 2 * sizes[-1] <= in_a_bag / 4:
        sizes.append(2 * sizes[-1])
    return sizes[::-1]


class Tuner:
    """Every candidate has the same bags and seeds, so that their scores differ by design alone."""

    def __init__(
        self,
        bagged: Bagged,
        table: RiskTable,
        grow: Callable[[int, int | None], ForestArrays],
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
        return max((self._best_leaf(k, leaves, shrinkages, judge) for k in features), key=_rank)

    def _best_leaf(
        self,
        max_features: int,
        leaves: Sequence[int | None],
        shrinkages: Sequence[float],
        judge: OutOfBag | None,
    ) -> Candidate:
        best, failures = None, 0
        for leaf in leaves:
            trees = self._grow(max_features, leaf)
            grown = Candidate(trees, None, max_features, leaf, 0.0, None)
            found = max(self._scored(grown, shrinkages, judge), key=_rank)
            if judge is not None:
                self._report(found)
            failures += 1
            if best is None or _rank(found) > _rank(best):
                best, failures = found, 0
            if failures == _PATIENCE:
                break
        assert best is not None
        return best

    def _scored(
        self, grown: Candidate, shrinkages: Sequence[float], judge: OutOfBag | None
    ) -> Iterator[Candidate]:
        if judge is None and not any(shrinkages):
            yield grown
            return
        in_bag = self._bagged.in_bag.T
        leaves = find_forest_leaves(grown.trees, self._bagged.values, EVERY_TREE)
        unseen = np.where(in_bag, np.int32(ABSENT), leaves)
        from_zero = np.ones(len(leaves)), np.zeros(len(leaves))
        if not any(shrinkages):
            curves: RowCurves = ForestCurves(grown.trees, True, unseen, *from_zero)
            yield grown._replace(score=judge.score(curves) if judge else None)
            return
        baseline, of_rows = self._row_counts
        counts = leaf_counts(grown.trees, baseline, np.where(in_bag, leaves, ABSENT), of_rows)
        means = counts.means(unseen)
        if len(shrinkages) > 1:
            counts = counts._replace(stretch=best_stretch(means, of_rows))
        for shrinkage in shrinkages:
            curves = ShrunkCurves(
                baseline, hazard_ratios(means, shrinkage, counts.stretch), *from_zero
            )
            score = judge.score(curves) if judge else None
            yield grown._replace(counts=counts, shrinkage=shrinkage, score=score)

    @cached_property
    def _row_counts(self) -> tuple[Baseline, np.ndarray]:
        baseline = baseline_of(self._table)
        return baseline, row_counts(self._bagged.rows, baseline)


def _rank(candidate: Candidate) -> float:
    score = candidate.score
    return -np.inf if score is None or np.isnan(score) else score
