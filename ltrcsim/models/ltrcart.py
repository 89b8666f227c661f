"""The relative risk tree for left-truncated, right-censored data."""

from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from ltrcsim._checks import require_choice, require_integer, require_number
from ltrcsim.models.base import Training
from ltrcsim.models.covariates import as_table
from ltrcsim.models.folds import Folds, as_groups, given_folds, random_folds
from ltrcsim.models.kernels.exposure import exposures
from ltrcsim.models.kernels.subtree_choice import grow_in_full, make_grower
from ltrcsim.models.kernels.weakest_link import pruned
from ltrcsim.models.pruning import PruningPath, cross_validated, pruning_path
from ltrcsim.models.tree import finish_tree
from ltrcsim.models.tree_estimator import TreeEstimator
from ltrcsim.survival.risk_sets import time_order
from ltrcsim.survival.target import as_rows

_ROWS_IN_CACHE = 200_000


class LTRCART(TreeEstimator):
    """A Poisson tree on each row's event and accrued baseline hazard, pruned by cross-validation.

    Parameters
    ----------
    cp : a split must lower the deviance by more than this share of the root's.
    cv : a number of folds, a scikit-learn splitter, a list of (training, held out) positions, or
        None to prune at `cp` alone.
    se_rule : choose the smallest subtree within this many standard errors of the best.
    exposure : the baseline hazard is "interpolated" between event times, or is a "step" function.
    random_state : the seed of the folds, when `cv` is a number.
    min_samples_split, min_samples_leaf : the fewest rows to split, and to leave on a side.
    max_depth : the most splits from the root to a leaf, or None for no limit.
    """

    _path: PruningPath

    def __init__(
        self,
        cp: float = 0.001,
        cv: Any = 10,
        se_rule: float = 0,
        exposure: str = "interpolated",
        random_state: Any = None,
        min_samples_split: int = 20,
        min_samples_leaf: int = 7,
        max_depth: int | None = 30,
    ) -> None:
        self.cp = cp
        self.cv = cv
        self.se_rule = se_rule
        self.exposure = exposure
        self.random_state = random_state
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth

    def check_parameters(self) -> None:
        super().check_parameters()
        require_number("cp", self.cp, 0)
        require_number("se_rule", self.se_rule, 0)
        require_choice("exposure", self.exposure, "interpolated", "step")
        is_splitter = hasattr(self.cv, "split") or isinstance(self.cv, Iterable)
        if isinstance(self.cv, str) or not (self.cv is None or is_splitter):
            require_integer("cv", self.cv, 2)
        if not isinstance(self.random_state, np.random.Generator | np.random.RandomState | None):
            require_integer("random_state", self.random_state, 0)

    def fit(self, X: Any, y: np.ndarray, sample_weight: Any = None, groups: Any = None) -> Self:
        """A weight counts as that many copies of its row. Rows of one group share a fold."""
        table = as_table(X)
        training = self._read_training(table, y, sample_weight)
        folds = self._folds(table, y, as_groups(groups, len(table)), training)
        schema, values, rows, _ = training
        by_time = time_order(rows)
        exposure = exposures(rows, by_time, self.exposure == "interpolated")
        limits = self._limits(len(exposure))
        grower = make_grower(
            values, schema.n_levels, rows, exposure, limits, np.arange(len(exposure))
        )
        nodes, levels, floor = grow_in_full(grower, float(self.cp))
        members = grower.work.order[0].copy()

        if len(members) > _ROWS_IN_CACHE and self.cv is not None:
            # The folds' trees resemble this one, so numbering its nodes' rows together keeps
            # their reads together in memory.
            del grower
            grower = make_grower(values, schema.n_levels, rows, exposure, limits, members)
            folds = (batch.of_rows(members) for batch in folds)
        self._path = cross_validated(grower, pruning_path(nodes, floor), folds)
        nodes = pruned(nodes, self._path.penalty[self._chosen_subtree()])
        tree = finish_tree(schema.covariates, nodes, levels, rows, by_time, members)
        self._keep(training, tree)
        return self

    @property
    def pruning_table_(self) -> pd.DataFrame:
        """The nested subtrees, as rpart's cptable: deviances are relative to the root's."""
        self._require_fitted()
        path, root = self._path, self._path.deviance[0] or 1.0
        return pd.DataFrame(
            {
                "cp": path.penalty / root,
                "leaves": path.leaves.astype(int),
                "deviance": path.deviance / root,
                "cv_deviance": path.cv_deviance / root,
                "cv_se": path.cv_se / root,
                "chosen": path.leaves == self.tree_.n_leaves,
            }
        )

    def _folds(self, table: Any, y: np.ndarray, groups: Any, training: Training) -> Iterator[Folds]:
        kept = training.kept
        if isinstance(self.cv, int | np.integer):
            groups = None if groups is None else groups[kept]
            yield from random_folds(len(training.values), int(self.cv), groups, self.random_state)
        elif self.cv is not None:
            for folds in given_folds(self.cv, table, as_rows(y).event, groups):
                yield folds.of_rows(kept)

    def _chosen_subtree(self) -> int:
        path = self._path
        if np.isnan(path.cv_deviance[0]):
            return len(path.penalty) - 1 if self.cv is None else 0
        best = path.cv_deviance.argmin()
        bound = path.cv_deviance[best] + self.se_rule * path.cv_se[best]
        return int((path.cv_deviance <= bound).argmax())
