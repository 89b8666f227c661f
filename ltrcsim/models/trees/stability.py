"""How a tree changes when it is grown again on parts of its cohort."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, LtrcsimWarning
from ltrcsim.models.core import clone
from ltrcsim.models.trees.estimator import TreeEstimator
from ltrcsim.support.checks import require_integer
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.subjects import could_be_counts

_MOST_SAMPLES = 10_000
# Subjects are not drawn twice, since copies would make the tests of a split too bold.
_SHARE = 0.632


def tree_stability(
    model: Any,
    X: Any,
    y: np.ndarray,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    subject: Any = None,
    n_samples: int = 100,
    random_state: int = 0,
) -> pd.DataFrame:
    """Grow a tree on many random parts of the cohort, each with 63.2% of the groups.

    Parameters
    ----------
    model : LTRCIT or LTRCART
        Its parameters are used.
    n_samples : int, default 100
        The number of trees.
    random_state : int, default 0
        The seed.
    X, y, sample_weight, groups, subject
        As in the model's `fit`.

    Returns
    -------
    DataFrame
        For each covariate, the shares of the trees that split on it first, and anywhere. For a
        number, also the 10%, 50% and 90% quantiles of its cut that is nearest the root.

    Examples
    --------
    >>> from ltrcsim import LTRCIT, load_dataset, survival_target, tree_stability
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop, event=rows.event)
    >>> tree_stability(LTRCIT(), rows[["age", "bili"]], y)["first"].idxmax()
    'bili'
    """
    return stability_in(
        model, Cohort.of(X, y, sample_weight, groups, subject), n_samples, random_state
    )


def stability_in(model: Any, cohort: Cohort, n_samples: int, seed: int) -> pd.DataFrame:
    if not isinstance(model, TreeEstimator):
        raise InputError(
            f"Stability is of an LTRCIT or an LTRCART, not {type(model).__name__}. After steps, "
            "call tree_stability(model.estimator_, **model.prepare(X, y))."
        )
    require_integer("n_samples", n_samples, 2)
    if n_samples > _MOST_SAMPLES:
        raise InputError(f"Stability grows at most {_MOST_SAMPLES:,} trees, not {n_samples:,}.")
    cohort.require_joined("A part of the cohort would split a subject.")
    if could_be_counts(cohort.rows.weight) and not (cohort.robust or model.robust is True):
        raise InputError("Stability draws whole rows, and takes no counts. Repeat the rows.")
    rng, units, model = np.random.default_rng(seed), cohort.units, clone(model)
    if "random_state" in model.get_params():
        model.set_params(random_state=rng)
    cuts, first = np.full((n_samples, cohort.X.shape[1]), np.inf), np.empty(n_samples, int)
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        for k in range(n_samples):
            chosen = rng.permutation(units.max() + 1) < _SHARE * (units.max() + 1)
            tree = model.fit_cohort(cohort.take(chosen[units])).tree_
            used, node = np.unique(tree.feature, return_index=True)
            cuts[k, used[1:]], first[k] = tree.threshold[node[1:]], tree.feature[0]
    table = {"first": (first[:, None] == np.arange(cuts.shape[1])).mean(axis=0)}
    table["anywhere"] = (~np.isinf(cuts)).mean(axis=0)
    cuts[np.isinf(cuts) | [c.kind != "numeric" for c in tree.covariates]] = np.nan
    for share in (10, 50, 90):
        table[f"cut_{share}"] = pd.DataFrame(cuts).quantile(share / 100).to_numpy()
    index = pd.Index(model.schema.names, name="covariate")
    return pd.DataFrame(table, index).sort_values(["first", "anywhere"], ascending=False)
