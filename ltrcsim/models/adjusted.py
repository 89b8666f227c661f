"""Each group's survival curve, averaged over one cohort's covariates."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.survival.columns import label
from ltrcsim.survival.curves import as_time_grid

_POINTS, _MOST_GROUPS, _ROWS_AT_ONCE = 300, 8, 5000


def adjusted_curves(
    model: Any,
    X: pd.DataFrame,
    by: str,
    times: Any = None,
    *,
    given: float | None = None,
    sample_weight: Any = None,
) -> pd.DataFrame:
    """The cohort's mean curve, were everyone in each group in turn.

    Parameters
    ----------
    model : estimator
        A fitted model that uses `by`.
    X : DataFrame
        The covariates, with one row a subject.
    by : str
        The column that names the groups, of which there may be eight.
    times : array of shape (times,), optional
        The default is up to 300 of the training event times.
    given : float, optional
        When the curves start. The default is the model's `given_`.
    sample_weight : array of shape (rows,), optional
        A weight for each subject.

    Returns
    -------
    DataFrame
        Survival, with a row for each time and a column for each group.

    Examples
    --------
    >>> from ltrcsim import CoxPH, adjusted_curves, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop, event=rows.event)
    >>> model = CoxPH(formula="age + spiders").fit(rows, y)
    >>> adjusted_curves(model, rows, "spiders", [1825]).shape
    (1, 2)
    """
    if not isinstance(X, pd.DataFrame) or by not in X or by not in model.schema.names:
        raise InputError(f"Adjusted curves need a DataFrame, and a model, with the column {by!r}.")
    if len(levels := X[by].dropna().drop_duplicates().sort_values()) > _MOST_GROUPS:
        raise InputError(f"{by!r} has {len(levels):,} levels, and the limit is {_MOST_GROUPS}.")
    if times is None:
        every = np.append(given or model.given_, model.unique_times_)
        times = np.unique(
            np.quantile(every[every >= every[0]], np.linspace(0, 1, _POINTS), method="nearest")
        )
    times = as_time_grid(times)
    weight = np.ones(len(X)) if sample_weight is None else np.asarray(sample_weight, float)
    curves = {label(level): np.zeros(len(times)) for level in levels}
    for first, level in itertools.product(range(0, len(X), _ROWS_AT_ONCE), levels):
        own = slice(first, first + _ROWS_AT_ONCE)
        survival = model.predict_survival(X.iloc[own].assign(**{by: level}), times, given)
        curves[label(level)] += weight[own] @ survival / weight.sum()
    return pd.DataFrame(curves, pd.Index(times, name="time")).rename_axis(columns=by)
