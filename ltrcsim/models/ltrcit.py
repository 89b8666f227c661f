"""The conditional inference tree for left-truncated, right-censored data."""

from typing import Any, Self

import numpy as np

from ltrcsim._checks import require_choice, require_number
from ltrcsim.models.covariates import as_table
from ltrcsim.models.kernels.growth import make_growth_data, make_workspace
from ltrcsim.models.kernels.inference_tree import Rules, grow
from ltrcsim.models.kernels.nodes import copy_of
from ltrcsim.models.kernels.sorting import columns_of, rows_of, sorted_orders
from ltrcsim.models.tree import finish_tree
from ltrcsim.models.tree_estimator import TreeEstimator
from ltrcsim.survival.risk_sets import expected_events, in_time_order


class LTRCIT(TreeEstimator):
    """Split on the covariate most associated with the log-rank scores, while it is significant.

    In each node the scores are U = event - (H(stop) - H(start)), with H from that node's rows.

    Parameters
    ----------
    alpha : a node is split only if its smallest adjusted p-value is below this.
    adjust_for : m in 1 - (1 - p)^m counts the "testable" covariates in the node, or "all".
    hazard_estimator : H is "nelson_aalen", or minus the log of the "kaplan_meier" curve.
    min_samples_split, min_samples_leaf : the fewest rows to split, and to leave on a side. A side
        also needs 1% of its node.
    max_depth : the most splits from the root to a leaf, or None for no limit.
    """

    def __init__(
        self,
        alpha: float = 0.05,
        adjust_for: str = "testable",
        hazard_estimator: str = "nelson_aalen",
        min_samples_split: int = 20,
        min_samples_leaf: int = 7,
        max_depth: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.adjust_for = adjust_for
        self.hazard_estimator = hazard_estimator
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth

    def check_parameters(self) -> None:
        super().check_parameters()
        require_number("alpha", self.alpha, 0, 1)
        require_choice("adjust_for", self.adjust_for, "testable", "all")
        require_choice("hazard_estimator", self.hazard_estimator, "nelson_aalen", "kaplan_meier")

    def fit(self, X: Any, y: np.ndarray, sample_weight: Any = None, groups: Any = None) -> Self:
        """A weight counts as that many copies of its row. With no folds, `groups` is unused."""
        training = self._read_training(as_table(X), y, sample_weight)
        rows, by_time, positions = in_time_order(training.rows)
        by_row = rows_of(training.values, positions)
        training = training._replace(values=by_row, rows=rows)  # frees the unsorted copies
        schema, x = training.schema, columns_of(by_row)
        order, tied = sorted_orders(x, spare=2)
        order[-2], order[-1] = by_time
        expected = expected_events(rows, by_time)
        data = make_growth_data(
            schema.n_levels, x, tied, rows, expected, saturated=np.zeros(len(expected))
        )
        limits = self._limits(len(expected))
        work, sums = make_workspace(data, order, limits)
        rules = Rules(
            float(self.alpha), self.adjust_for == "all", self.hazard_estimator == "kaplan_meier"
        )
        n_nodes, n_levels = grow(data, by_row, rows, work, sums, limits, rules)

        nodes, levels = copy_of(work.nodes[:n_nodes]), copy_of(work.levels[:n_levels])
        tree = finish_tree(schema.covariates, nodes, levels, rows, by_time, work.order[0])
        self._keep(training, tree)
        return self
