"""The conditional inference tree for left-truncated, right-censored data."""

from typing import Self

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.core.contract import Training
from ltrcsim.models.trees.estimator import TreeEstimator, with_mean_weight_one
from ltrcsim.models.trees.interval_leaves import with_turnbull_leaves
from ltrcsim.models.trees.kernels.growth import Sorted
from ltrcsim.models.trees.kernels.inference_tree import Rules, grow_one
from ltrcsim.models.trees.kernels.log_rank_test import make_risk_sets
from ltrcsim.models.trees.kernels.robust_association import (
    MOST_LEVELS,
    Clusters,
    make_clusters,
)
from ltrcsim.models.trees.kernels.scores import KAPLAN_MEIER, NELSON_AALEN
from ltrcsim.models.trees.kernels.sorting import columns_of, rows_of, sorted_orders
from ltrcsim.models.trees.tree import finish_tree
from ltrcsim.support.checks import require_choice, require_number
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.intervals import intervals_of
from ltrcsim.survival.risk_sets import in_time_order
from ltrcsim.survival.target import has_intervals


class LTRCIT(TreeEstimator):
    """A conditional inference tree for left-truncated, right-censored data.

    Each node gives its rows the log-rank score

        U = event - (H(stop) - H(start)),

    where H is the node's own cumulative hazard. It splits on the covariate that is most associated
    with U, as long as that association is significant. A leaf predicts the Kaplan-Meier curve of
    its rows, steadied by `shrinkage`.

    Parameters
    ----------
    alpha : float, default 0.05
        A node is split only if its smallest adjusted p-value is below this.
    adjust_for : {"testable", "all"}, default "testable"
        A p-value is adjusted to 1 - (1 - p)^m. m counts the covariates that vary in the node, or
        all of them.
    hazard_estimator : {"nelson_aalen", "kaplan_meier"}, default "nelson_aalen"
        H is the Nelson-Aalen estimate, or minus the log of the Kaplan-Meier curve. It serves the
        cuts and the permutation test.
    min_samples_split : int, default 20
        The fewest rows that a node needs to be split.
    min_samples_leaf : int, default 7
        The fewest rows that a split may leave on either side. A side also needs 1% of its node.
    max_depth : int, optional
        The most splits from the root to a leaf. By default there is no limit.
    test : {"log_rank", "permutation"}, default "log_rank"
        "log_rank" compares a covariate's values within each risk set. "permutation" is Fu and
        Simonoff's test. It splits too often or too seldom where a covariate goes with the entry or
        the censoring.
    robust : {"auto", True, False}, default "auto"
        True reads weights as sampling weights, and tests with variances by subject. False reads
        them as counts of subjects, with the usual test. "auto" is True if a weight is not a
        whole number or a subject has several events, and refuses whole weights above 1.
    shrinkage : float, default 10
        Pulls each leaf's curve towards the whole sample's hazard, scaled by the leaf's relative
        risk, as if so many more subjects were at risk at every time. 0 gives Kaplan-Meier curves,
        which fall to zero wherever everyone in a small risk set dies, as on the age scale.
    surrogates : int, default 5
        The most surrogate splits that a node keeps. A row that lacks the node's covariate goes by
        the first that it has a value for, or else to the larger child.
    given : float, optional
        When the curves start, so that they describe those who are event-free then. The default
        is the first entry or, if an event comes while few are at risk, the time when ten are.

    Attributes
    ----------
    tree_ : Tree
        The nodes, as arrays: `feature`, `threshold`, `children_left`, `children_right` and
        `p_value`. It also has `n_leaves`, `leaves` and `used_covariates`.
    feature_importances_ : array of shape (covariates,)
        Each covariate's share of the splits' gain.
    robust_ : bool
        Whether the robust reading of weights and subjects was used.
    given_ : float
        When the curves start.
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

    takes_intervals = True
    test = "permutation"  # in a pickle that lacks it

    def __init__(
        self,
        alpha: float = 0.05,
        adjust_for: str = "testable",
        hazard_estimator: str = "nelson_aalen",
        min_samples_split: int = 20,
        min_samples_leaf: int = 7,
        max_depth: int | None = None,
        *,
        test: str = "log_rank",
        robust: bool | str = "auto",
        shrinkage: float = 10,
        surrogates: int = 5,
        given: float | None = None,
    ) -> None:
        self.alpha = alpha
        self.adjust_for = adjust_for
        self.hazard_estimator = hazard_estimator
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.test = test
        self.robust = robust
        self.surrogates = surrogates
        self.given = given
        self.shrinkage = shrinkage

    def check_parameters(self) -> None:
        super().check_parameters()
        require_number("alpha", self.alpha, 0, 1)
        require_choice("adjust_for", self.adjust_for, "testable", "all")
        require_choice("test", self.test, "log_rank", "permutation")
        require_choice("hazard_estimator", self.hazard_estimator, "nelson_aalen", "kaplan_meier")

    def fit_cohort(self, cohort: Cohort) -> Self:
        training = self._read_training(cohort, self.robust)
        training = with_mean_weight_one(training) if training.robust else training
        rows, by_time, positions = in_time_order(training.rows)
        by_row = rows_of(training.values, positions)
        cohort = training.cohort
        subject = None if cohort.subject is None else cohort.subject[positions]
        training = training._replace(values=by_row, rows=rows)  # this frees the unsorted copy
        schema, x = training.schema, columns_of(by_row)
        clusters = _clusters(training, positions)
        order, tied = sorted_orders(x, spare=3 if training.robust else 2)
        order[len(x)], order[len(x) + 1] = by_time
        if clusters is not None:
            order[-1] = clusters.subject.argsort(kind="stable")
        scores = KAPLAN_MEIER if self.hazard_estimator == "kaplan_meier" else NELSON_AALEN
        intervals = intervals_of(rows, cohort.y[positions]) if has_intervals(cohort.y) else None
        spans = intervals.spans if intervals else None
        rules = Rules(float(self.alpha), self.adjust_for == "all", scores, spans)
        covariates = Sorted(x, schema.n_levels, tied, order)
        risk_sets = make_risk_sets(len(by_row)) if self.test == "log_rank" else None
        limits = self._limits(len(by_row))
        nodes, levels = grow_one(covariates, by_row, rows, limits, rules, clusters, risk_sets)
        members = order[0].copy()
        tree = finish_tree(schema.covariates, nodes, levels, rows, by_time, members)
        if intervals:
            tree = with_turnbull_leaves(tree, intervals, members, float(self.shrinkage))
        self._keep(training, tree, members, subject, counts=not training.robust)
        return self


def _clusters(training: Training, positions: np.ndarray) -> Clusters | None:
    if not training.robust:
        return None
    if (most := int(training.schema.n_levels.max())) > MOST_LEVELS:
        raise InputError(f"The robust test takes at most {MOST_LEVELS:,} levels, not {most:,}.")
    return make_clusters(training.cohort.units[positions], most)
