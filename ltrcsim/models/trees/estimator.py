"""What LTRCIT and LTRCART share once they are fitted."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import DataWarning
from ltrcsim.models.core.contract import Training
from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.trees.kernels.growth import Limits
from ltrcsim.models.trees.kernels.nodes import LEAF, find_leaves
from ltrcsim.models.trees.leaves import LeafCauses, NodeRows, TreeSizes, node_sizes, shrunk_tables
from ltrcsim.models.trees.saving import tree_from_dict, tree_to_dict
from ltrcsim.models.trees.text import DescribedTree, leaf_table, tree_text
from ltrcsim.models.trees.tree import Tree
from ltrcsim.support.checks import require_integer, require_number, require_robust
from ltrcsim.support.json_arrays import as_lists
from ltrcsim.survival.causes import cause_numbers
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.curves import Curves
from ltrcsim.survival.incidence import CauseTable, cause_table, warn_of_early_zeros
from ltrcsim.survival.target import causes_of
from ltrcsim.survival.thin_risk_sets import steady_start


class TreeEstimator(SurvivalEstimator):
    min_samples_split: int
    min_samples_leaf: int
    max_depth: int | None
    tree_: Tree
    shrinkage: float = 0  # of a pickle that lacks it
    surrogates: int = 0
    robust: bool | str = "auto"
    _node_rows: NodeRows | None = None  # held only until the sizes are first needed
    _values: np.ndarray | None = None  # their covariates, held as long
    _sizes: TreeSizes | None = None
    _causes: LeafCauses | None = None

    def check_parameters(self) -> None:
        super().check_parameters()
        require_integer("min_samples_split", self.min_samples_split, 2)
        require_integer("min_samples_leaf", self.min_samples_leaf, 1)
        require_number("shrinkage", self.shrinkage, 0)
        require_integer("surrogates", self.surrogates, 0)
        require_robust(self.robust)
        if self.max_depth is not None:
            require_integer("max_depth", self.max_depth, 0)

    def apply(self, X: Any) -> np.ndarray:
        """The leaf that each row falls into.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.

        Returns
        -------
        array of shape (rows,)
            Node numbers, as `to_text` and `leaf_table` show them.
        """
        return np.concatenate([leaves for _, leaves, _ in self._locate(self._table(X), 1)])

    def predict(self, X: Any) -> np.ndarray:
        leaves = self.apply(X)
        return self.tree_.nodes["risk"][leaves]

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each covariate's share of the gain: chi-squared in LTRCIT, deviance in LTRCART."""
        self._require_fitted()
        splits = self.tree_.nodes[self.tree_.feature != LEAF]
        gains = np.bincount(splits["feature"], splits["gain"].clip(0), self.n_features_in_)
        return gains / (gains.sum() or 1.0)

    def leaf_table(self, given: float | None = None) -> pd.DataFrame:
        """A table of the leaves, from left to right.

        Parameters
        ----------
        given : float, optional
            Give the medians of subjects who are alive at this time. The default is `given_`. The
            table then has the column given, unless that is time 0.

        Returns
        -------
        DataFrame
            The columns leaf, rule, rows, events, median, relative_risk, subjects and time_at_risk.
            A median has no interval: the search for the tree makes leaves look more different than
            they are. With recurrent events, horizon and expected_events take its place.
        """
        return leaf_table(self.described(given))

    def to_text(self, given: float | None = None) -> str:
        """The tree as text.

        Parameters
        ----------
        given : float, optional
            Give the medians of subjects who are alive at this time.

        Returns
        -------
        str
            One indented line for each node. A star marks a leaf.
        """
        return tree_text(self.described(given))

    def _limits(self, n_rows: int) -> Limits:
        depth = n_rows if self.max_depth is None else min(int(self.max_depth), n_rows)
        return Limits(
            float(self.min_samples_split),
            float(self.min_samples_leaf),
            depth,
            int(self.surrogates) or None,
        )

    def __getstate__(self) -> Any:
        """A pickle holds the nodes' sizes, and never the training rows."""
        self._node_sizes()
        return super().__getstate__()

    def _keep(
        self,
        training: Training,
        tree: Tree,
        members: np.ndarray,
        subject: np.ndarray | None,
        counts: bool,
    ) -> None:
        """`counts` says that the weights are numbers of rows."""
        self._remember(training)
        self._node_rows = NodeRows(training.rows, subject, members, counts)
        if self.shrinkage and tree.shrunk is None:
            tree = replace(tree, shrunk=shrunk_tables(tree, self._node_rows, float(self.shrinkage)))
        self._values = training.values
        self.tree_, self._causes = tree, None
        is_weighted = counts and training.cohort.weight is not None
        if is_weighted and tree.nodes[0]["weight"] < self.min_samples_split <= len(members):
            message = "Weights count as numbers of rows, and these sum to too few to split."
            warnings.warn(message, DataWarning, stacklevel=3)
        self.warn_of_zeros_after(self._given)

    def _node_sizes(self) -> TreeSizes | None:
        """None for a tree that release 1.0 fitted."""
        if self._node_rows is not None and self._values is not None:
            self._sizes = node_sizes(self.tree_, self._node_rows)
            used = set(self.tree_.feature.tolist()) - {LEAF}
            binary = [j for j in sorted(used) if _is_binary(self._values[:, j])]
            self.tree_ = replace(self.tree_, binary=binary)
            self._node_rows = self._values = None
        return self._sizes

    def remember_causes(self, cohort: Cohort, cause: str) -> None:
        rows, numbers, names = cohort.rows, cause_numbers(cohort.y), causes_of(cohort.y)
        with warnings.catch_warnings(action="ignore"):  # rows of no weight may have other levels
            leaves = np.where(rows.weight > 0, self.apply(cohort.X), LEAF)
        members = {leaf: leaves == leaf for leaf in self.tree_.leaves}
        tables = {k: cause_table(rows.take(m), numbers[m], len(names)) for k, m in members.items()}
        self._causes, kept = LeafCauses(names, cause, tables), rows.weight > 0
        if self.given is None:
            steady = steady_start(rows.take(kept), not self._robust, leaves[kept])
            self._given = max(self._given, steady)

    def warn_of_zeros_after(self, given: float) -> None:
        if self._causes is not None:  # only the incidences are shown
            return self._causes.after(given).warn_of_zeros()
        if zeros := self.tree_.early_zeros.items():
            later = {f"leaf {leaf}": [t for t in times if t > given] for leaf, times in zeros}
            warn_of_early_zeros(later, " A shrinkage above 0 (--shrinkage) also steadies them.")

    def saved_state(self) -> dict[str, Any]:
        shared, sizes = super().saved_state(), self._node_sizes()
        tree = tree_to_dict(self.tree_) | {"sizes": sizes and as_lists(sizes._asdict())}
        if (causes := self._causes) is not None:
            tables = [as_lists(table._asdict()) for table in causes.tables.values()]
            tree["causes"] = {"names": causes.names, "own": causes.own, "tables": tables}
        return shared | {"tree": tree}

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        self.tree_ = tree_from_dict(saved["tree"], self._schema.covariates, version)
        if sizes := saved["tree"].get("sizes"):
            self._sizes = TreeSizes(*(np.array(sizes[name], float) for name in TreeSizes._fields))
        if causes := saved["tree"].get("causes"):
            names = list(map(str, causes["names"]))
            tables = (CauseTable.restored(own, len(names)) for own in causes["tables"])
            by_leaf = dict(zip(self.tree_.leaves, tables, strict=True))
            self._causes = LeafCauses(names, str(causes["own"]), by_leaf)

    def described(self, given: float | None) -> DescribedTree:
        self._require_fitted()
        require_number("given", 0 if given is None else given, 0)
        given = self.starting_time(given)
        if given is not None:
            given = max(given, self._first_entry)
        causes = self._causes and self._causes.after(given or 0)
        if causes is not None:
            causes.warn_of_zeros()
        sizes = self._node_sizes()
        return DescribedTree(self.tree_, sizes, given, causes, self.events_recur)

    def _locate(self, table: Any, width: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for rows, values in self._schema.blocks(table, np.nan, width):
            leaves = find_leaves(self.tree_.nodes, self.tree_.levels, values)
            yield rows, leaves, np.ones(len(leaves))

    def _curves(
        self, curve: np.ndarray, power: np.ndarray, given: np.ndarray, for_hazard: bool = False
    ) -> Curves:
        steps = self.tree_.nelson_aalen if for_hazard else self.tree_.kaplan_meier
        return Curves(steps, curve, power, given)

    def _event_times(self) -> np.ndarray:
        return self.tree_.table.time


def _is_binary(x: np.ndarray) -> bool:
    return bool(((x == 0) | (x == 1) | np.isnan(x)).all())


def with_mean_weight_one(training: Training) -> Training:
    """Scale sampling weights, so that their units change nothing."""
    weight = training.rows.weight
    weight = np.ones(len(weight)) if (weight == weight[0]).all() else weight / weight.mean()
    return training._replace(rows=training.rows._replace(weight=weight))
