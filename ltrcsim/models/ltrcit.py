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
    """A conditional inference tree for left-truncated, right-censored data.

    Each node gives its rows the log-rank score

        U = event - (H(stop) - H(start)),

    where H is the node's own cumulative hazard. It splits on the covariate that is most associated
    with U, as long as that association is significant. A leaf predicts the Kaplan-Meier curve of
    its rows.

    Parameters
    ----------
    alpha : float, default 0.05
        A node is split only if its smallest adjusted p-value is below this.
    adjust_for : {"testable", "all"}, default "testable"
        A p-value is adjusted to 1 - (1 - p)^m. m counts the covariates that vary in the node, or
        all of them.
    hazard_estimator : {"nelson_aalen", "kaplan_meier"}, default "nelson_aalen"
        H is the Nelson-Aalen estimate, or minus the log of the Kaplan-Meier curve.
    min_samples_split : int, default 20
        The fewest rows that a node needs to be split.
    min_samples_leaf : int, default 7
        The fewest rows that a split may leave on either side. A side also needs 1% of its node.
    max_depth : int, optional
        The most splits from the root to a leaf. By default there is no limit.

    Attributes
    ----------
    tree_ : Tree
        The nodes, as arrays: `feature`, `threshold`, `children_left`, `children_right` and
        `p_value`. It also has `n_leaves`, `leaves` and `used_covariates`.
    feature_importances_ : array of shape (covariates,)
        Each covariate's share of the splits' gain.
    unique_times_ : array
        The training event times, and the last time of follow-up.
    n_features_in_ : int
        The number of covariates.
    feature_names_in_ : array of str
        Their names, if `X` had any.

    References
    ----------
    Fu and Simonoff, Survival trees for left-truncated and right-censored data, with application to
    time-varying covariate data. arXiv:1606.03033.

    Examples
    --------
    >>> from ltrcsim import LTRCIT, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> X = rows[["age", "bili", "albumin"]]
    >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    >>> model = LTRCIT(max_depth=1).fit(X, y)
    >>> model.tree_.used_covariates
    ['bili']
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
        """Grow the tree.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            Numbers, booleans, text or categories. Text and categories are unordered, unless the
            category is ordered. Values may be missing.
        y : structured array of shape (rows,)
            The follow-up, from `survival_target`. scikit-survival's array of (event, time) works
            too.
        sample_weight : array of shape (rows,), optional
            A weight for each row. By default every row counts once.
        groups : array of shape (rows,), optional
            The subject that each row belongs to. By default each row is a subject.

        Returns
        -------
        self
            The fitted tree.

        Examples
        --------
        >>> from ltrcsim import LTRCIT, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = LTRCIT(max_depth=1).fit(X, y)
        >>> model.tree_.n_leaves
        2
        """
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
