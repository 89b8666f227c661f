"""What the two forests share: their fit, their predictions and their saved state."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import joblib
import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.core.contract import Training
from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.core.folds import as_generator
from ltrcsim.models.forests.bags import Bagged, put_in_bags
from ltrcsim.models.forests.curves import ForestCurves
from ltrcsim.models.forests.growing import GrowBatch, Planting, grow_trees, in_parts
from ltrcsim.models.forests.kernels.curves import EVERY_TREE, ForestArrays, find_forest_leaves
from ltrcsim.models.forests.kernels.growth import Shared, growth_data
from ltrcsim.models.forests.out_of_bag import OutOfBag
from ltrcsim.models.forests.saving import (
    counts_from_dict,
    counts_to_dict,
    trees_from_dict,
    trees_to_dict,
    without_rows,
)
from ltrcsim.models.forests.shrinkage import LeafCounts, ShrunkCurves, hazard_ratios
from ltrcsim.models.forests.tuning import (
    FEATURE_CHOICES,
    PILOT_TREES,
    SHRINKAGES,
    SMALLEST_LEAF,
    Candidate,
    Tuner,
    leaf_choices,
)
from ltrcsim.models.trees.kernels.growth import Limits, Sorted
from ltrcsim.models.trees.kernels.nodes import LEAF, LEVEL_SIDE, NODE, with_all_fields
from ltrcsim.models.trees.kernels.sorting import columns_of, sorted_orders
from ltrcsim.support.checks import (
    require_integer,
    require_number,
    require_random_state,
    require_robust,
)
from ltrcsim.support.json_arrays import as_lists
from ltrcsim.support.words import counted, tell
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.curves import RowCurves, as_given, as_time_grid
from ltrcsim.survival.risk_sets import ROW, Rows, TimeOrder, risk_table

MOST_TREES = 100_000
_MANY_ROWS = 20_000  # from here on, a verbose forest reports each step


class ForestEstimator(SurvivalEstimator):
    # These also stand in for what a forest of release 1.1 lacks.
    shrinkage: Any = 0
    surrogates: int = 0
    robust: bool | str = "auto"
    shrinkage_: float = 0.0
    min_samples_leaf_: int | None = None
    _counts: LeafCounts | None = None  # only with shrinkage
    _trees: ForestArrays
    _bagged: Bagged | None = None  # a saved model holds no covariates
    _oob_scores: dict[int, float]  # empty until it is needed; by max_features_
    max_features_: int

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        max_features: int | float | str | None = "sqrt",
        min_samples_split: int | None = None,
        min_samples_leaf: Any = "oob",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
        shrinkage: float | str = "oob",
        robust: bool | str = "auto",
        surrogates: int = 5,
        given: float | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.shrinkage = shrinkage
        self.robust = robust
        self.surrogates = surrogates
        self.given = given

    @abstractmethod
    def _usual_sizes(self, root: float) -> tuple[float, float]:
        """The fewest rows to split and in a leaf, given the square root of the rows."""

    @abstractmethod
    def _exposures(self, rows: Rows, order: TimeOrder) -> np.ndarray: ...

    @abstractmethod
    def _grower(self, shared: Shared, time: np.ndarray) -> tuple[GrowBatch, np.ndarray, np.ndarray]:
        """How to grow a batch, and the spans and weights of its ForestArrays."""

    def check_parameters(self) -> None:
        super().check_parameters()
        require_integer("n_estimators", self.n_estimators, 1)
        if self.n_estimators > MOST_TREES:
            raise InputError(f"n_estimators can be at most {MOST_TREES:,}.")
        is_share = isinstance(self.max_features, float) and 0 < self.max_features <= 1
        if not is_share and self.max_features not in ("sqrt", "oob", None):
            require_integer(
                "max_features, unless it is 'sqrt', 'oob', None or a share,", self.max_features, 1
            )
        for name, least in (("min_samples_split", 2), ("max_cuts", 1)):
            if getattr(self, name, None) is not None:
                require_integer(name, getattr(self, name), least)
        if self.min_samples_leaf not in ("oob", None):
            require_integer("min_samples_leaf, unless it is 'oob',", self.min_samples_leaf, 1)
        if self.shrinkage != "oob":
            require_number("shrinkage, unless it is 'oob',", self.shrinkage, 0)
        require_integer("surrogates", self.surrogates, 0)
        require_robust(self.robust)
        if self.n_jobs not in (None, -1):
            require_integer("n_jobs", self.n_jobs, 1)
        require_random_state(self.random_state)

    def fit_cohort(self, cohort: Cohort) -> Self:
        training = self._read_training(cohort, self.robust)
        cohort.require_joined("Bags would split a subject, which flatters the out-of-bag score.")
        rng, threads = as_generator(self.random_state), self._threads()
        bag_seeds, tree_seeds = rng.integers(2**64, size=(2, self.n_estimators), dtype=np.uint64)
        bagged, by_time = put_in_bags(training, len(cohort.y), bag_seeds, threads)
        self._bagged, intervals = bagged, bagged.intervals
        if intervals and not self.shrinkage:
            raise InputError("With events between two times, a forest needs a shrinkage above 0.")
        table = intervals.risk_table() if intervals else risk_table(bagged.rows, by_time)
        shared = self._shared(training, bagged, by_time)

        def grow(n_drawn: int, leaf: int | None, is_pilot: bool) -> ForestArrays:
            limits = self._limits(len(bagged.values), leaf)
            if is_pilot and self.surrogates and shared.data.plain:
                limits = limits._replace(surrogates=0)  # no training row needs one
            limited, own = shared._replace(limits=limits), slice(PILOT_TREES if is_pilot else None)
            grow_batch, spans, weights = self._grower(limited, table.time)
            most_cuts = getattr(self, "max_cuts", None) or 0
            planting = Planting(
                bagged.in_bag[own], tree_seeds[own], n_drawn, most_cuts, threads, self.verbose
            )
            grown = grow_trees(limited, planting, grow_batch)
            roots = grown.starts[:, 0].copy()
            leaves = grown.entries, grown.share, spans, weights
            return ForestArrays(grown.nodes, grown.levels, roots, table.time, *leaves)

        best = Tuner(bagged, table, grow, self._report).best(
            self._feature_choices(bagged.values.shape[1]),
            leaf_choices(bagged) if self.min_samples_leaf == "oob" else [self.min_samples_leaf],
            SHRINKAGES if self.shrinkage == "oob" else [float(self.shrinkage)],
        )
        self._trees, self._counts = best.trees, best.counts
        self.max_features_, self.shrinkage_ = best.max_features, best.shrinkage
        self.min_samples_leaf_ = math.ceil(self._limits(len(bagged.values), best.leaf).min_leaf)
        self._oob_scores = {}
        self._remember(training)
        return self

    def _report(self, found: Candidate) -> None:
        if self.verbose and (self.max_features == "oob" or self._has_many_rows()):
            leaf = "" if found.leaf is None else f", min_samples_leaf={found.leaf}"
            tell(f"max_features={found.max_features}{leaf}: out-of-bag gain {found.score:.3f}")

    @property
    def used_covariates(self) -> list[str]:
        """Those that some tree splits on."""
        used = np.unique(self._trees.nodes["feature"])
        return [self.schema.names[j] for j in used if j != LEAF]

    def _mean_leaves(self) -> float:
        return (len(self._trees.nodes) / len(self._trees.roots) + 1) / 2

    def _has_many_rows(self) -> bool:
        return self._bagged is not None and len(self._bagged.values) > _MANY_ROWS

    @property
    def needs_patient_data(self) -> bool:
        """Whether a saved model would show single patients: their rows, or leaves of so few."""
        if self.min_samples_leaf == "oob":
            return self.shrinkage == 0
        fewest = self.min_samples_leaf or self._usual_sizes(0)[1]
        return self.shrinkage == 0 or fewest < SMALLEST_LEAF

    def saved_state(self) -> dict[str, Any]:
        shared = super().saved_state()
        chosen: dict[str, Any] = {
            "max_features": self.max_features_,
            "oob_log_score": self.oob_log_score_,
        }
        chosen |= {"shrinkage": self.shrinkage_, "min_samples_leaf": self.min_samples_leaf_}
        counts = {"counts": self._counts and counts_to_dict(self._counts)}
        trees = self._trees if self._counts is None else without_rows(self._trees)
        return shared | {"forest": trees_to_dict(trees) | as_lists(chosen) | counts}

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        forest = saved["forest"]
        self._trees = trees_from_dict(forest, self.n_features_in_)
        self.max_features_ = int(forest["max_features"])
        self._oob_scores = {self.max_features_: float(forest["oob_log_score"])}
        self.shrinkage_ = float(forest.get("shrinkage", 0))
        self.min_samples_leaf_ = forest.get("min_samples_leaf")
        if self.shrinkage_:
            self._counts = counts_from_dict(forest["counts"], self._trees)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if (trees := vars(self).get("_trees")) is not None and trees.nodes.dtype != NODE:
            nodes, levels = map(with_all_fields, trees[:2], (NODE, LEVEL_SIDE))
            self._trees = trees._replace(nodes=nodes, levels=levels)

    def _shared(self, training: Training, bagged: Bagged, by_time: TimeOrder) -> Shared:
        x, exposure = columns_of(bagged.values), self._exposures(bagged.rows, by_time)
        orders, ties = zip(*in_parts(sorted_orders, x, self._threads()), strict=True)
        order = np.vstack([*orders, *by_time], dtype=ROW)
        covariates = Sorted(x, training.schema.n_levels, np.concatenate(ties), order)
        data = growth_data(covariates, bagged.rows, exposure)
        return Shared(data, bagged.values, bagged.rows, order, self._limits(len(exposure), None))

    def _limits(self, n_rows: int, leaf: int | None) -> Limits:
        usual_split, usual_leaf = self._usual_sizes(math.ceil(math.sqrt(n_rows)))
        if self.min_samples_leaf == "oob":
            usual_split = 2  # the leaves alone limit the tree
        return Limits(
            float(self.min_samples_split or usual_split),
            float(leaf or usual_leaf),
            n_rows,
            int(self.surrogates) or None,
        )

    def _feature_choices(self, n_covariates: int) -> list[int]:
        match self.max_features:
            case "oob":
                return sorted({min(choice, n_covariates) for choice in FEATURE_CHOICES})
            case "sqrt":
                return [math.ceil(math.sqrt(n_covariates))]
            case None:
                return [n_covariates]
            case float(share):
                return [max(int(share * n_covariates), 1)]
        return [min(int(self.max_features), n_covariates)]

    def _threads(self) -> int:
        return joblib.cpu_count() if self.n_jobs == -1 else self.n_jobs or 1

    def predict(self, X: Any) -> np.ndarray:
        blocks, risk = self._locate(self._table(X), 1), self._trees.nodes["risk"].copy()
        return np.concatenate([risk[leaves].mean(axis=1) for _, leaves, _ in blocks])

    def apply(self, X: Any) -> np.ndarray:
        """The leaf that each row falls into, in each tree.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.

        Returns
        -------
        array of shape (rows, trees)
            Node numbers within each tree.
        """
        blocks = self._locate(self._table(X), 1)
        return np.concatenate([leaves for _, leaves, _ in blocks]) - self._trees.roots

    def predict_oob_survival(self, times: Any, given: Any = None) -> np.ndarray:
        """The survival of each training row, from the trees whose bags lack it.

        Parameters
        ----------
        times, given
            As in `predict_survival`.

        Returns
        -------
        array of shape (rows, times)
            NaN for a row that is in every bag, or has weight 0.
        """
        self.require_survival()
        bagged, grid = self._training(), as_time_grid(times)
        self._require_followed(grid)
        leaves = find_forest_leaves(self._trees, bagged.values, bagged.in_bag)[bagged.position]
        leaves[bagged.position < 0] = -1
        return self._curves(
            leaves, np.ones(len(leaves)), as_given(self.starting_time(given), len(leaves))
        ).survival(grid)

    @property
    def oob_log_score_(self) -> float:
        self._require_fitted()
        if self.max_features_ not in self._oob_scores:
            self._oob_scores[self.max_features_] = self._oob_score()
        return self._oob_scores[self.max_features_]

    def permutation_importance(self, n_repeats: int = 5, random_state: Any = 0) -> pd.DataFrame:
        """How far the out-of-bag log score falls when each covariate is shuffled among the rows.

        Since it is out of bag, a covariate gains nothing from having many levels. Covariates that
        are correlated share their importance. Values move only among rows that start at about the
        same time, so a covariate gains nothing from going with the entry either.

        Parameters
        ----------
        n_repeats : int, default 5
            The shuffles of each covariate.
        random_state : int or Generator, default 0
            Their seed.

        Returns
        -------
        DataFrame
            For each covariate: importance, its sd over the shuffles, and its se over the subjects.
            That error ignores the randomness of the forest's own fit.
        """
        require_integer("n_repeats", n_repeats, 2)
        bagged, rng = self._training(), as_generator(random_state)
        if not bagged.rows.event.any():
            raise InputError("Importance needs events.")
        names = self._schema.names

        def announce(j: int) -> None:
            if self.verbose and self._has_many_rows():
                tell(f"Importance of {names[j]}")

        found = OutOfBag(bagged).importances(self._oob_curves, n_repeats, rng, announce)
        return pd.DataFrame(found, pd.Index(names, name="covariate"))

    def to_text(self) -> str:
        self._require_fitted()
        n_trees, leaves = len(self._trees.roots), self._mean_leaves()
        tuned = ""
        if self.min_samples_leaf == "oob":
            tuned += f" A leaf has at least {counted(self.min_samples_leaf_ or 1, 'row')}."
        if self.shrinkage_:
            tuned += f" The shrinkage is {self.shrinkage_:g}."
        return (
            f"{counted(n_trees, 'tree')}, with {leaves:,.0f} leaves on average. Each node draws "
            f"{self.max_features_} of {counted(self.n_features_in_, 'covariate')}.{tuned}\n"
            f"Out-of-bag log score: {self.oob_log_score_:.3f}"
        )

    def _training(self) -> Bagged:
        self._require_fitted()
        if self._bagged is None:
            raise InputError("A saved forest holds no training covariates. Fit it again for this.")
        return self._bagged

    def _oob_score(self) -> float:
        bagged = self._training()
        if not bagged.rows.event.any():
            return np.nan
        curves = self._oob_curves(bagged.values)
        return OutOfBag(bagged).log_score(curves, self.shrinkage_, self._mean_leaves())

    def _oob_curves(self, values: np.ndarray) -> RowCurves:
        """The training rows' cumulative hazards, were these their covariates."""
        leaves = find_forest_leaves(self._trees, values, self._training().in_bag)
        return self._curves(leaves, np.ones(len(leaves)), np.zeros(len(leaves)), for_hazard=True)

    def _locate(self, table: Any, width: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for rows, values in self._schema.blocks(table, np.nan, max(width, len(self._trees.roots))):
            yield rows, find_forest_leaves(self._trees, values, EVERY_TREE), np.ones(len(values))

    def _curves(
        self, curve: np.ndarray, power: np.ndarray, given: np.ndarray, for_hazard: bool = False
    ) -> RowCurves:
        if self._counts is None:
            return ForestCurves(self._trees, for_hazard, curve, power, given)
        ratios = hazard_ratios(self._counts.means(curve), self.shrinkage_, self._counts.stretch)
        if not for_hazard:
            ratios = self._counts.baseline.for_survival(ratios)
        return ShrunkCurves(self._counts.baseline, ratios, power, given)

    def _event_times(self) -> np.ndarray:
        return self._trees.time
