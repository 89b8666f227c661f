"""Sets of rows whose censoring and entry are alike, so that Fine-Gray can weigh each by itself."""

import warnings
from typing import Any

import numpy as np

from ltrcsim.errors import LtrcsimWarning
from ltrcsim.models.trees.ltrcit import LTRCIT
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.target import coded_target

_SMALLEST, _DEEPEST = 25, 4


def censoring_groups(cohort: Cohort, rows: Rows) -> np.ndarray:
    """Each row's leaf in a tree of the censoring, split further by a tree of the entry."""
    table, (earlier, later) = cohort.X, cohort.successive
    is_censored, enters = rows.event == 0, np.ones(len(table), bool)
    is_joined = rows.stop[earlier] == rows.start[later]
    is_censored[earlier[is_joined]] = enters[later[is_joined]] = False
    group = _leaves(table, rows._replace(event=is_censored))
    if np.ptp(rows.start[enters]):
        ones = np.ones(len(table))
        waits = Rows(0 * ones, 1 + rows.start, ones, rows.weight * enters)  # until entry
        for own in [np.flatnonzero(group == leaf) for leaf in np.unique(group)]:
            if enters[own].any():
                group[own] = group.max() + 1 + _leaves(table.take(own, axis=0), waits.take(own))
    return np.unique(group, return_inverse=True)[1]


def _leaves(table: Any, rows: Rows) -> np.ndarray:
    y = coded_target(rows.start, rows.stop, rows.event, [])
    tree = LTRCIT(
        min_samples_leaf=_SMALLEST,
        max_depth=_DEEPEST,
        shrinkage=0,
        robust=False,
        test="permutation",
    )
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        return tree.fit(table, y, rows.weight).apply(table)
