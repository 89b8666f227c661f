"""What the two forests share: bags, out-of-bag scores, importance and predictions."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple, Self

import joblib
import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, ZeroSurvivalWarning
from ltrcsim.models.core.covariates import as_table
from ltrcsim.models.core.estimator import SurvivalEstimator, Training
from ltrcsim.models.core.folds import as_generator
from ltrcsim.models.forests.curves import ForestCurves
from ltrcsim.models.forests.growing import GrowBatch, Planting, grow_trees, in_parts
from ltrcsim.models.forests.kernels.curves import ForestArrays, find_forest_leaves
from ltrcsim.models.forests.kernels.growth import Shared, draw_bags
from ltrcsim.models.forests.saving import trees_from_dict, trees_to_dict
from ltrcsim.models.trees.estimator import with_mean_weight_one
from ltrcsim.models.trees.kernels.growth import Limits, Sorted, make_growth_data
from ltrcsim.models.trees.kernels.sorting import columns_of, rows_of, sorted_orders
from ltrcsim.support.checks import require_integer, require_random_state
from ltrcsim.support.json_arrays import as_lists
from ltrcsim.support.words import counted, tell
from ltrcsim.survival.curves import RowCurves, as_given, as_time_grid
from ltrcsim.survival.log_score import TimeBins
from ltrcsim.survival.risk_sets import ROW, Rows, TimeOrder, in_time_order, risk_table
from ltrcsim.survival.subjects import are_counts, subject_weights, warn_of_unjoined_rows

BAG_SHARE = 0.632
FEATURE_CHOICES = (1, 2, 3, 5, 10, 20)
MOST_TREES, MOST_COPIES = 100_000, 2_000_000
_EVERY_TREE = np.empty((0, 0), bool)


class Bagged(NamedTuple):
    """The training rows in the order of their stops. Row i of X is row `position[i]` here."""

    values: np.ndarray
    rows: Rows
    subject: np.ndarray
    in_bag: np.ndarray  # (trees, rows)
    position: np.ndarray  # -1 for a row of weight zero


class ForestEstimator(SurvivalEstimator):
    n_estimators: int
    max_features: Any
    min_samples_split: int | None
    min_samples_leaf: int | None
    n_jobs: int | None
    random_state: Any
    verbose: bool
    picture = "importance"
    deals_rows = True
    _early_zeros: tuple[float, ...] = ()  # when everyone at risk dies before follow-up ends
    _trees: ForestArrays
    _bagged: Bagged | None = None  # a saved model holds no covariates
    _oob_scores: dict[int, float]  # by the max_features that were scored
    max_features_: int

    @abstractmethod
    def _usual_sizes(self, root: float) -> tuple[float, float]:
        """The fewest rows to split and in a leaf, given the square root of the rows."""

    @abstractmethod
    def _exposures(self, rows: Rows, order: TimeOrder) -> np.ndarray: ...

    @abstractmethod
    def _grower(self, shared: Shared, time: np.ndarray) -> tuple[GrowBatch, np.ndarray, np.ndarray]:
        """How to grow a batch, and the spans and weights of its ForestArrays."""

    def check_parameters(self) -> None:
        require_integer("n_estimators", self.n_estimators, 1)
        if self.n_estimators > MOST_TREES:
            raise InputError(f"n_estimators can be at most {MOST_TREES:,}.")
        is_share = isinstance(self.max_features, float) and 0 < self.max_features <= 1
        if not is_share and self.max_features not in ("sqrt", "oob", None):
            require_integer(
                "max_features, unless it is 'sqrt', 'oob', None or a share,", self.max_features, 1
            )
        for name, least in (("min_samples_split", 2), ("min_samples_leaf", 1), ("max_cuts", 1)):
            if getattr(self, name, None) is not None:
                require_integer(name, getattr(self, name), least)
        if self.n_jobs not in (None, -1):
            require_integer("n_jobs", self.n_jobs, 1)
        require_random_state(self.random_state)

    def fit(self, X: Any, y: np.ndarray, sample_weight: Any = None, groups: Any = None) -> Self:
        """Grow the trees.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            Numbers, booleans, text or categories. Text and categories are unordered, unless the
            category is ordered. Values may be missing.
        y : structured array of shape (rows,)
            The follow-up, from `survival_target`. scikit-survival's array of (event, time) works
            too.
        sample_weight : array of shape (rows,), optional
            Whole numbers count as copies of a subject. Other weights are sampling weights, and are
            scaled to mean 1.
        groups : array of shape (rows,), optional
            The subject of each row. A subject is in a tree's bag with all its rows or with none.

        Returns
        -------
        self
            The fitted forest.

        Examples
        --------
        >>> from ltrcsim import LTRCITForest, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = LTRCITForest(random_state=0).fit(X, y)
        >>> model.max_features_
        2
        """
        table = as_table(X)
        training = self._read_training(table, y, sample_weight, groups)
        if groups is None:
            warn_of_unjoined_rows(
                training.rows, "Bags then split a subject, which flatters the out-of-bag score."
            )
        return self._fit(training, len(table))

    def _fit(self, training: Training, n_rows: int, in_bag: np.ndarray | None = None) -> Self:
        """`in_bag` gives the bags instead of drawing them, to compare with another program."""
        source, subject, rows = _one_row_a_copy(training)
        rows, by_time, order = in_time_order(rows)
        by_row, subject = rows_of(training.values, source[order]), subject[order]
        seeds = as_generator(self.random_state).integers(
            2**64, size=(2, self.n_estimators), dtype=np.uint64
        )
        n_subjects = int(subject.max()) + 1
        if in_bag is None:
            size = math.ceil(BAG_SHARE * n_subjects)
            draw = partial(draw_bags, subject=subject, n_subjects=n_subjects, n_drawn=size)
            in_bag = np.concatenate(in_parts(draw, seeds[0], self._threads()))
        else:
            in_bag = np.ascontiguousarray(in_bag[:, order])
        position = np.full(n_rows, -1)
        position[np.arange(n_rows)[training.kept][source[order]]] = np.arange(len(order))
        self._bagged = Bagged(by_row, rows, subject, in_bag, position)

        table, shared = risk_table(rows, by_time), self._shared(training, by_row, rows, by_time)
        grow_batch, *of_rows = self._grower(shared, table.time)
        choices, self._oob_scores, best = self._choices(by_row.shape[1]), {}, None
        for n_drawn in choices:
            most_cuts = getattr(self, "max_cuts", None) or 0
            planting = Planting(in_bag, seeds[1], n_drawn, most_cuts, self._threads(), self.verbose)
            grown = grow_trees(shared, planting, grow_batch)
            roots = grown.starts[:, 0].copy()
            leaves = grown.entries, grown.share, *of_rows
            trees = ForestArrays(grown.nodes, grown.levels, roots, table.time, *leaves)
            if len(choices) > 1:
                score = self._oob_scores[n_drawn] = self._oob_score(trees)
                if self.verbose:
                    tell(f"max_features={n_drawn}: out-of-bag log score {score:.3f}")
            if best is None or self._oob_scores[n_drawn] > self._oob_scores[best[0]]:
                best = n_drawn, trees
        assert best is not None
        self.max_features_, self._trees = best
        self._remember(training)
        all_die = (table.events == table.at_risk) & (table.time < self._last_time)
        self._early_zeros = tuple(table.time[all_die])
        self.warn_of_zeros_after(0)
        return self

    def warn_of_zeros_after(self, given: float) -> None:
        if times := [time for time in self._early_zeros if time > given]:
            warnings.warn(
                f"Everyone at risk dies at time {times[0]:g}, while later rows are yet to enter, "
                f"so curves that start earlier fall too far. Start them after time {times[-1]:g}, "
                "with given= (--given on the command line).",
                ZeroSurvivalWarning,
                stacklevel=4,
            )

    def tables(self, given: float | None, seed: int) -> dict[str, pd.DataFrame]:
        return {"importance": self.permutation_importance(random_state=seed).reset_index()}

    def saved_state(self) -> dict[str, Any]:
        shared = super().saved_state()
        chosen = {"max_features": self.max_features_, "oob_log_score": self.oob_log_score_}
        return shared | {"forest": trees_to_dict(self._trees) | as_lists(chosen)}

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        forest = saved["forest"]
        self._trees = trees_from_dict(forest, self.n_features_in_)
        self.max_features_ = int(forest["max_features"])
        self._oob_scores = {self.max_features_: float(forest["oob_log_score"])}

    def _shared(
        self, training: Training, by_row: np.ndarray, rows: Rows, by_time: TimeOrder
    ) -> Shared:
        x, exposure = columns_of(by_row), self._exposures(rows, by_time)
        orders, ties = zip(*in_parts(sorted_orders, x, self._threads()), strict=True)
        order, tied = np.vstack([*orders, *by_time], dtype=ROW), np.concatenate(ties)
        data = make_growth_data(Sorted(x, training.schema.n_levels, tied, order), rows, exposure)
        split, leaf = self._usual_sizes(math.ceil(math.sqrt(len(exposure))))
        limits = Limits(
            float(self.min_samples_split or split),
            float(self.min_samples_leaf or leaf),
            len(exposure),
        )
        return Shared(data, by_row, rows, order, limits)

    def _choices(self, n_covariates: int) -> list[int]:
        wanted = self.max_features
        if wanted == "oob":
            return sorted({min(choice, n_covariates) for choice in FEATURE_CHOICES})
        if isinstance(wanted, float):
            wanted = max(int(wanted * n_covariates), 1)
        wanted = {"sqrt": math.ceil(math.sqrt(n_covariates)), None: n_covariates}.get(
            wanted, wanted
        )
        return [min(int(wanted), n_covariates)]

    def _threads(self) -> int:
        return joblib.cpu_count() if self.n_jobs == -1 else self.n_jobs or 1

    def predict(self, X: Any) -> np.ndarray:
        """The mean relative risk of each row's leaves. Higher is riskier.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.

        Returns
        -------
        array of shape (rows,)
            1 is the risk of the whole sample.

        Examples
        --------
        >>> from ltrcsim import LTRCITForest, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = LTRCITForest(random_state=0).fit(X, y)
        >>> model.predict(X[:3]).round(1)
        array([5.8, 0.6, 1. ])
        """
        table = self._table(X)
        risks, of_nodes = np.empty(len(table)), np.ascontiguousarray(self._trees.nodes["risk"])
        for rows, leaves, _ in self._locate(table, 1):
            risks[rows] = of_nodes[leaves].mean(axis=1)
        return risks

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

        Examples
        --------
        >>> from ltrcsim import LTRCITForest, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = LTRCITForest(random_state=0).fit(X, y)
        >>> model.apply(X).shape
        (312, 100)
        """
        blocks = self._locate(self._table(X), 1)
        return np.concatenate([leaves for _, leaves, _ in blocks]) - self._trees.roots

    def predict_oob_survival(self, times: Any, given: Any = None) -> np.ndarray:
        """The survival of each training row, from the trees whose bags lack it.

        Parameters
        ----------
        times : array of shape (times,)
            The times at which to evaluate, on the time scale of `y`.
        given : float or array of shape (rows,), optional
            A time until which the subject is known to be alive. The curve starts there.

        Returns
        -------
        array of shape (rows, times)
            NaN for a row that is in every bag, or has weight 0.

        Examples
        --------
        >>> from ltrcsim import LTRCITForest, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = LTRCITForest(random_state=0).fit(X, y)
        >>> model.predict_oob_survival([1000])[:2].round(1)
        array([[0.4],
               [1. ]])
        """
        bagged, grid = self._training(), as_time_grid(times)
        self._warn_of_late_times(grid)
        leaves = find_forest_leaves(self._trees, bagged.values, bagged.in_bag)[bagged.position]
        leaves[bagged.position < 0] = -1
        return self._curves(leaves, np.ones(len(leaves)), as_given(given, len(leaves))).survival(
            grid
        )

    @property
    def oob_log_score_(self) -> float:
        self._require_fitted()
        if self.max_features_ not in self._oob_scores:
            self._oob_scores[self.max_features_] = self._oob_score(self._trees)
        return self._oob_scores[self.max_features_]

    def permutation_importance(self, n_repeats: int = 5, random_state: Any = 0) -> pd.DataFrame:
        """How far the out-of-bag log score falls when each covariate is shuffled among the rows.

        Since it is out of bag, a covariate gains nothing from having many levels. Covariates that
        are correlated share their importance.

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

        Examples
        --------
        >>> from ltrcsim import LTRCITForest, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = LTRCITForest(random_state=0).fit(X, y)
        >>> model.permutation_importance()["importance"].idxmax()
        'bili'
        """
        require_integer("n_repeats", n_repeats, 2)
        bagged, rng = self._training(), as_generator(random_state)
        if not bagged.rows.event.any():
            raise InputError("Importance needs events.")
        bins, values, found = TimeBins(bagged.rows), bagged.values.copy(), []
        before = self._oob_gains(self._trees, bins, values)
        weight = bagged.rows.weight * ~np.isnan(before)
        events = weight * bagged.rows.event
        for j, name in enumerate(self._schema.names):
            if self.verbose and len(values) > 20_000:
                tell(f"Importance of {name}")
            losses = []
            for _ in range(n_repeats):
                values[:, j] = rng.permutation(bagged.values[:, j])
                losses.append(
                    weight * np.nan_to_num(before - self._oob_gains(self._trees, bins, values))
                )
            values[:, j], totals = bagged.values[:, j], np.sum(losses, axis=1) / events.sum()
            by_subject = np.bincount(
                bagged.subject, np.mean(losses, axis=0) - totals.mean() * events
            )
            found.append(
                (totals.mean(), totals.std(ddof=1), np.linalg.norm(by_subject) / events.sum())
            )
        return pd.DataFrame(
            found, pd.Index(self._schema.names, name="covariate"), ["importance", "sd", "se"]
        )

    def to_text(self) -> str:
        """The forest's size and its out-of-bag log score, as text.

        Returns
        -------
        str
            Two lines.

        Examples
        --------
        >>> from ltrcsim import LTRCITForest, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = LTRCITForest(random_state=0).fit(X, y)
        >>> model.to_text().split(",")[0]
        '100 trees'
        """
        self._require_fitted()
        n_trees = len(self._trees.roots)
        leaves = (len(self._trees.nodes) / n_trees + 1) / 2
        return (
            f"{counted(n_trees, 'tree')}, with {leaves:,.0f} leaves on average. Each node draws "
            f"{self.max_features_} of {counted(self.n_features_in_, 'covariate')}.\n"
            f"Out-of-bag log score: {self.oob_log_score_:.3f}"
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _training(self) -> Bagged:
        self._require_fitted()
        if self._bagged is None:
            raise InputError("A saved forest holds no training covariates. Fit it again for this.")
        return self._bagged

    def _oob_score(self, trees: ForestArrays) -> float:
        assert self._bagged is not None
        rows = self._bagged.rows
        if not rows.event.any():
            return np.nan
        gains = self._oob_gains(trees, TimeBins(rows), self._bagged.values)
        events = (weight := rows.weight * ~np.isnan(gains)) @ rows.event
        return float(weight @ np.nan_to_num(gains) / events) if events else np.nan

    def _oob_gains(self, trees: ForestArrays, bins: TimeBins, values: np.ndarray) -> np.ndarray:
        """Each row's part of the log score, from the trees that lack it; NaN if none does."""
        assert self._bagged is not None
        leaves = find_forest_leaves(trees, values, self._bagged.in_bag)
        curves = ForestCurves(trees, True, leaves, np.ones(len(leaves)), np.zeros(len(leaves)))
        return bins.gains(bins.rates(-curves.log_survival(bins.edges)))

    def _locate(self, table: Any, width: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for rows, values in self._schema.blocks(table, np.nan, max(width, len(self._trees.roots))):
            yield rows, find_forest_leaves(self._trees, values, _EVERY_TREE), np.ones(len(values))

    def _curves(
        self, curve: np.ndarray, power: np.ndarray, given: np.ndarray, for_hazard: bool = False
    ) -> RowCurves:
        return ForestCurves(self._trees, for_hazard, curve, power, given)

    def _event_times(self) -> np.ndarray:
        return self._trees.time


def _one_row_a_copy(training: Training) -> tuple[np.ndarray, np.ndarray, Rows]:
    """Whole weights stand for subjects, who enter bags one by one.

    Return each new row's source and subject, and the new rows.
    """
    rows, source = training.rows, np.arange(len(training.values))
    subject = source if training.subject is None else training.subject
    if not are_counts(rows.weight):
        return source, subject, with_mean_weight_one(training).rows
    if rows.weight.max() == 1 or (copies := subject_weights(rows.weight, subject)) is None:
        return source, subject, rows
    if rows.weight.sum() > MOST_COPIES:
        raise InputError(
            f"Whole weights count as copies, and a forest takes at most {MOST_COPIES:,} rows of "
            "them. If they are sampling weights, divide them by their mean."
        )
    source = source.repeat(rows.weight.astype(int))
    number = np.arange(len(source)) - source.searchsorted(source)
    subject = (copies.cumsum() - copies).astype(np.int64)[subject[source]] + number
    return source, subject, rows.take(source)._replace(weight=np.ones(len(source)))
