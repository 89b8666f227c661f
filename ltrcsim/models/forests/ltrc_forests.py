"""The two forests of Yao, Frydman, Larocque and Simonoff."""

from typing import Any

import numpy as np

from ltrcsim.models.forests.estimator import ForestEstimator
from ltrcsim.models.forests.growing import GrowBatch
from ltrcsim.models.forests.kernels.growth import (
    Batch,
    Shared,
    grow_inference_trees,
    grow_poisson_trees,
)
from ltrcsim.models.trees.kernels.exposure import exposures
from ltrcsim.models.trees.kernels.inference_tree import Rules
from ltrcsim.models.trees.kernels.scores import NELSON_AALEN
from ltrcsim.survival.risk_sets import ROW, Rows, TimeOrder, expected_events

_ALWAYS_SPLIT = Rules(alpha=np.inf, adjust_for_all=False, scores=NELSON_AALEN)


class LTRCITForest(ForestEstimator):
    """A forest of conditional inference trees, for delayed entry and time-varying covariates.

    Each node splits as `LTRCIT` does, on the drawn covariate with the smallest p-value, whether or
    not that is significant. A row's curve pools its leaves' events, as `shrinkage` describes. With
    `shrinkage=0` their events and numbers at risk are added up, each divided by the leaf's rows,
    and the Kaplan-Meier curve is taken of the sums.

    Parameters
    ----------
    n_estimators : int, default 100
        The number of trees. Each gets 63.2% of the subjects, without replacement, with all their
        rows.
    max_features : int, float, None, "sqrt" or "oob", default "sqrt"
        How many covariates each node draws: a number, a share, all, or the square root of their
        number rounded up. "oob" tries 1, 2, 3, 5, 10 and 20, and keeps the best out-of-bag log
        score.
    min_samples_split : int, optional
        The fewest rows that a node needs to be split. By default there is no limit if the leaf size
        is "oob". Otherwise it is the square root of the rows, and at least 20.
    min_samples_leaf : int, None or "oob", default "oob"
        The fewest rows in a leaf. "oob" tries 5, 15, 45 and so on, and keeps the best out-of-bag
        log likelihood. None is the square root of the rows, and at least 7.
    n_jobs : int, optional
        The threads that grow trees; -1 is one for each core. The result does not depend on it.
    random_state : int or Generator, optional
        The seed of the bags and draws.
    verbose : bool, default False
        Whether a long fit reports its progress on standard error.
    shrinkage : float or "oob", default "oob"
        0 gives the paper's curves. With k above 0, a row's hazard is the whole sample's times
            (d + k R) / (e + k)
        in each of 20 bins of time. d is the mean of its leaves' events there, e the mean of those
        expected, and R all d over all e. "oob" keeps the k with the best out-of-bag likelihood.
    robust : {"auto", True, False}, default "auto"
        True reads weights as sampling weights, so that a row stays one subject. False reads
        them as counts of subjects, who enter the bags one by one. "auto" is True if a weight is not
        a whole number or a subject has several events, and refuses whole weights above 1.
    surrogates, given
        As in `LTRCIT`.

    Attributes
    ----------
    max_features_ : int
        How many covariates each node drew.
    min_samples_leaf_ : int
        The fewest rows that a leaf could have.
    shrinkage_ : float
        The shrinkage in use.
    oob_log_score_ : float
        The `log_score` of the training rows, each predicted by the trees whose bags lack it.
    unique_times_, n_features_in_, feature_names_in_
        As in `LTRCIT`.

    References
    ----------
    Yao, Frydman, Larocque and Simonoff, Ensemble methods for survival function estimation with
    time-varying covariates. arXiv:2006.00567.

    Examples
    --------
    >>> from ltrcsim import LTRCITForest, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> X = rows[["age", "bili", "albumin"]]
    >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    >>> model = LTRCITForest(random_state=0).fit(X, y)
    >>> round(model.oob_log_score_, 1)
    0.6
    """

    takes_intervals = True

    def _usual_sizes(self, root: float) -> tuple[float, float]:
        return max(root, 20), max(root, 7)

    def _exposures(self, rows: Rows, order: TimeOrder) -> np.ndarray:
        intervals = self._bagged and self._bagged.intervals
        return rows.event - intervals.scores() if intervals else expected_events(rows, order)

    def _grower(self, shared: Shared, time: np.ndarray) -> tuple[GrowBatch, np.ndarray, np.ndarray]:
        intervals = self._bagged and self._bagged.intervals
        rules = _ALWAYS_SPLIT._replace(spans=intervals.spans if intervals else None)

        def grow(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
            members = np.empty(np.count_nonzero(batch.in_bag), ROW)
            grow_inference_trees(shared, batch, rules, members)
            return members, np.empty(0)

        start, stop, event, weight = shared.rows
        spans = time.searchsorted(np.column_stack([start, stop]), "right").astype(ROW)
        return grow, spans, np.column_stack([weight, weight * event])


class LTRCARTForest(ForestEstimator):
    """A forest of relative risk trees, for delayed entry and time-varying covariates.

    Each node splits as `LTRCART` does, over a few random cuts of each drawn covariate. Nothing is
    pruned. A row's curve pools its leaves' events, as `shrinkage` describes. With `shrinkage=0` it
    is the mean of their Kaplan-Meier curves.

    Parameters
    ----------
    min_samples_split : int, optional
        The fewest rows that a node needs to be split. By default there is no limit if the leaf size
        is "oob". Otherwise it is twice the square root of the rows, and at least 30.
    min_samples_leaf : int, None or "oob", default "oob"
        The fewest rows in a leaf. "oob" tries 5, 15, 45 and so on, and keeps the best out-of-bag
        log likelihood. None sets no limit.
    max_cuts : int or None, default 10
        How many random cuts of each drawn covariate to try. None tries all.
    n_estimators, max_features, n_jobs, random_state, verbose, shrinkage, robust, surrogates, given
        As in `LTRCITForest`.

    Attributes
    ----------
    max_features_, min_samples_leaf_, shrinkage_, oob_log_score_
        As in `LTRCITForest`.
    unique_times_, n_features_in_, feature_names_in_
        As in `LTRCIT`.

    Examples
    --------
    >>> from ltrcsim import LTRCARTForest, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> X = rows[["age", "bili", "albumin"]]
    >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    >>> model = LTRCARTForest(random_state=0).fit(X, y)
    >>> round(model.oob_log_score_, 1)
    0.6
    """

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        max_features: int | float | str | None = "sqrt",
        min_samples_split: int | None = None,
        min_samples_leaf: int | str | None = "oob",
        max_cuts: int | None = 10,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
        shrinkage: float | str = "oob",
        robust: bool | str = "auto",
        surrogates: int = 5,
        given: float | None = None,
    ) -> None:
        super().__init__(
            n_estimators,
            max_features=max_features,
            min_samples_split=min_samples_split,
            min_samples_leaf=min_samples_leaf,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
            shrinkage=shrinkage,
            robust=robust,
            surrogates=surrogates,
            given=given,
        )
        self.max_cuts = max_cuts

    def _usual_sizes(self, root: float) -> tuple[float, float]:
        # Any one row can be a leaf, however small its sampling weight.
        return 2 * max(root, 15), 1e-9

    def _exposures(self, rows: Rows, order: TimeOrder) -> np.ndarray:
        return exposures(rows, order, interpolated=True)

    def _grower(self, shared: Shared, time: np.ndarray) -> tuple[GrowBatch, np.ndarray, np.ndarray]:
        def grow(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
            times, share = np.empty((2, np.count_nonzero(batch.in_bag)))
            grow_poisson_trees(shared, batch, times, share)
            used = batch.sizes[:, 2].sum()
            return time.searchsorted(times[:used]).astype(ROW), share[:used].copy()

        return grow, np.empty((0, 2), ROW), np.empty((0, 2))
