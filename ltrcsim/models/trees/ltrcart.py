"""The relative risk tree for left-truncated, right-censored data."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from ltrcsim.models.core.contract import Training
from ltrcsim.models.core.folds import (
    Folds,
    folds_numbered,
    given_folds,
    random_folds,
    spread_counts,
)
from ltrcsim.models.trees.estimator import TreeEstimator, with_mean_weight_one
from ltrcsim.models.trees.kernels.exposure import exposures
from ltrcsim.models.trees.kernels.subtree_choice import grow_in_full, make_grower
from ltrcsim.models.trees.kernels.weakest_link import pruned
from ltrcsim.models.trees.pruning import PruningPath, cross_validated, pruning_path
from ltrcsim.models.trees.tree import finish_tree
from ltrcsim.support.checks import (
    INTEGER,
    require_choice,
    require_integer,
    require_number,
    require_random_state,
)
from ltrcsim.support.json_arrays import as_array, as_lists
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.risk_sets import time_order
from ltrcsim.survival.subjects import are_counts
from ltrcsim.survival.target import as_rows

_ROWS_IN_CACHE = 200_000


class LTRCART(TreeEstimator):
    """A relative risk tree for left-truncated, right-censored data.

    Each row has the exposure e = H0(stop) - H0(start), where H0 is the whole sample's cumulative
    hazard. With D events and exposure E on a side, a split maximises the sum over both sides of

        D log(D / E).

    The grown tree is then pruned by cross-validation. A leaf predicts the Kaplan-Meier curve of its
    rows, steadied by `shrinkage`.

    Parameters
    ----------
    cp : float, default 0.001
        A split must lower the deviance by more than this share of the root's.
    cv : int, splitter, list or None, default 10
        A number of folds, a scikit-learn splitter, or a list of (training, held out) positions.
        None prunes at `cp` alone.
    se_rule : float, default 0
        Choose the smallest subtree within this many standard errors of the best.
    exposure : {"interpolated", "step"}, default "interpolated"
        Whether H0 is linear between event times, or a step function.
    random_state : int or Generator, optional
        The seed of the folds, when `cv` is a number.
    min_samples_split : int, default 20
        The fewest rows that a node needs to be split.
    min_samples_leaf : int, default 7
        The fewest rows that a split may leave on either side.
    max_depth : int or None, default 30
        The most splits from the root to a leaf.
    robust : {"auto", True, False}, default "auto"
        True reads weights as sampling weights, so that a row stays in one fold. False reads
        them as counts of subjects, who enter the folds one by one. "auto" is True if a weight is
        not a whole number or a subject has several events, and refuses whole weights above 1.
    shrinkage, surrogates, given
        As in `LTRCIT`.

    Attributes
    ----------
    pruning_table_ : DataFrame
        The nested subtrees, as in rpart's cptable.
    tree_, feature_importances_, unique_times_, n_features_in_, feature_names_in_
        As in `LTRCIT`.

    References
    ----------
    Fu and Simonoff, Survival trees for left-truncated and right-censored data, with application to
    time-varying covariate data. arXiv:1606.03033.

    Examples
    --------
    >>> from ltrcsim import LTRCART, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> X = rows[["age", "bili", "albumin"]]
    >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    >>> model = LTRCART(max_depth=1, random_state=0).fit(X, y)
    >>> model.tree_.used_covariates
    ['bili']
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
        *,
        shrinkage: float = 10,
        robust: bool | str = "auto",
        surrogates: int = 5,
        given: float | None = None,
    ) -> None:
        self.cp = cp
        self.cv = cv
        self.se_rule = se_rule
        self.exposure = exposure
        self.random_state = random_state
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.shrinkage = shrinkage
        self.robust = robust
        self.surrogates = surrogates
        self.given = given

    def check_parameters(self) -> None:
        super().check_parameters()
        require_number("cp", self.cp, 0)
        require_number("se_rule", self.se_rule, 0)
        require_choice("exposure", self.exposure, "interpolated", "step")
        if isinstance(self.cv, int | str) or not (self.cv is None or _gives_folds(self.cv)):
            require_integer("cv", self.cv, 2)
        require_random_state(self.random_state)

    def fit_cohort(self, cohort: Cohort) -> Self:
        training = self._read_training(cohort, self.robust)
        are_sampled = self.robust not in ("auto", False) or (cohort.robust and self.robust)
        are_copies = not are_sampled and (cohort.weight is None or are_counts(cohort.weight))
        has_counts = cohort.weight is not None and are_copies
        if cohort.weight is not None and not has_counts:
            training = with_mean_weight_one(training)
        schema, values, rows = training[:3]
        by_time, parts = time_order(rows), None
        if isinstance(self.cv, INTEGER):
            cohort.require_joined("Pruning would put them in different folds, and keep too much.")
            if has_counts:
                parts = spread_counts(
                    rows.weight, int(self.cv), training.cohort.groups, self.random_state
                )
        folds = self._folds(cohort.X, cohort.y, cohort.groups, training)
        exposure = exposures(rows, by_time, self.exposure == "interpolated")
        limits = self._limits(len(exposure))
        grower = make_grower(values, schema.n_levels, rows, exposure, limits)
        nodes, levels, members, floor = grow_in_full(grower, float(self.cp))

        if parts is not None:
            copied, weight, fold = parts
            copies = rows.take(copied)._replace(weight=weight)
            grower = make_grower(values[copied], schema.n_levels, copies, exposure[copied], limits)
            folds = folds_numbered(fold)
        elif len(members) > _ROWS_IN_CACHE and self.cv is not None:
            # The folds' trees resemble this one, so numbering its nodes' rows together keeps
            # their reads together in memory.
            del grower
            grower = make_grower(values, schema.n_levels, rows, exposure, limits, members)
            folds = (batch.of_rows(members) for batch in folds)
        if self.surrogates and not np.isnan(values).any():  # the folds have no use for them
            grower = grower._replace(limits=limits._replace(surrogates=0))
        self._path = cross_validated(grower, pruning_path(nodes, floor), folds)
        nodes = pruned(nodes, self._path.penalty[self._chosen_subtree()])
        tree = finish_tree(schema.covariates, nodes, levels, rows, by_time, members)
        self._keep(
            training, tree, members, training.cohort.subject, are_copies or not training.robust
        )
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

    def saved_state(self) -> dict[str, Any]:
        return super().saved_state() | {"pruning": as_lists(self._path._asdict())}

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        path = saved["pruning"]
        shape = (len(path["penalty"]),)
        self._path = PruningPath(*(as_array(path[name], shape) for name in PruningPath._fields))

    def _folds(self, table: Any, y: np.ndarray, groups: Any, training: Training) -> Iterator[Folds]:
        kept = training.kept
        if isinstance(self.cv, INTEGER):
            n_rows = len(training.values)
            yield from random_folds(n_rows, int(self.cv), training.cohort.groups, self.random_state)
        elif self.cv is not None:
            for folds in given_folds(
                self.cv, table, as_rows(y).event, None if groups is None else np.asarray(groups)
            ):
                yield folds.of_rows(kept)

    def _chosen_subtree(self) -> int:
        path = self._path
        if math.isnan(path.cv_deviance[0]):
            return len(path.penalty) - 1 if self.cv is None else 0
        best = int(path.cv_deviance.argmin())
        if self.se_rule == 0:
            return best
        bound = path.cv_deviance[best] + self.se_rule * path.cv_se[best]
        return int((path.cv_deviance <= bound).argmax())


def _gives_folds(cv: Any) -> bool:
    return hasattr(cv, "split") or isinstance(cv, Iterable)
