"""Performance measures of estimates that were made anywhere."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.study.estimands.measures import COUNTS, MEASURES, measures, precision_gain
from ltrcsim.support.checks import require_number
from ltrcsim.support.student import multiplier
from ltrcsim.support.words import suggestion
from ltrcsim.survival.columns import as_frame, as_numbers, require_columns


def performance(
    frame: pd.DataFrame,
    *,
    estimate: str = "estimate",
    se: str | None = None,
    truth: float | str,
    by: str | Sequence[str] = (),
    reference: Any = None,
    method: str = "method",
    trial: str | None = None,
    confidence: float = 0.95,
    null_value: float = 0,
    diverged: str | None = None,
) -> pd.DataFrame:
    """The performance measures of a simulation study, each with its Monte Carlo error.

    With s the SD of estimate - truth, and v the squared standard errors, the measures are

        bias                      mean of estimate - truth
        relative_bias             bias / truth, unless the truth is 0
        median_bias               median of estimate - truth
        empirical_se              s
        mse                       mean of (estimate - truth)^2
        model_se                  root of the mean of v
        model_se_error            model_se / s - 1
        coverage                  share of Wald intervals that hold the truth
        bias_eliminated_coverage  share that hold the truth plus the bias
        power                     share that exclude `null_value`
        precision_gain            (s of the reference / s)^2 - 1
        missing                   how many trials lack an estimate
        diverged                  how many were marked so, and count as missing
        missing_se                how many others lack a standard error, if any do

    Missing trials are left out of every measure, and those with no standard error only of the
    measures that need one. The errors of the measures of spread allow for plainly heavy tails.

    Parameters
    ----------
    frame : DataFrame
        A row for each trial and method.
    estimate : str, default "estimate"
        The column of estimates.
    se : str, optional
        The column of their standard errors. Without it, the measures that need them are left out.
    truth : float or str
        The true value, or the column that holds it.
    by : str or list of str, optional
        The columns that name a setting and a method.
    reference : value, optional
        The method that `precision_gain` compares with.
    method : str, default "method"
        The column among `by` that holds that method.
    trial : str, optional
        The column that pairs the methods' estimates. By default they are paired in row order.
    confidence : float, default 0.95
        The level of the intervals.
    null_value : float, default 0
        What `power` tests against, such as 1 for a hazard ratio.
    diverged : str, optional
        A column that is true, or 1, for the estimates that are to count as missing.

    Returns
    -------
    DataFrame
        The `by` columns, then measure, value and mcse.

    References
    ----------
    Morris, White and Crowther, Using simulation studies to evaluate statistical methods. Statistics
    in Medicine 38, 2019.

    Examples
    --------
    >>> import pandas as pd
    >>> from ltrcsim import performance
    >>> frame = pd.DataFrame({"b": [0.4, 0.6, 0.8, None]})
    >>> performance(frame, estimate="b", truth=0.5).round(3)
             measure  value   mcse
    0           mean  0.600  0.115
    1           bias  0.100  0.115
    2  relative_bias  0.200  0.231
    3    median_bias  0.100  0.115
    4   empirical_se  0.200  0.100
    5            mse  0.037  0.027
    6           rmse  0.191  0.070
    7        missing  1.000    NaN
    """
    frame = as_frame(frame).reset_index(drop=True)
    keys = [by] if isinstance(by, str) else list(by or ())
    require_columns(frame, estimate, se, trial, diverged, *keys)
    require_columns(frame, truth if isinstance(truth, str) else None)
    require_number("null_value", null_value, -np.inf)
    require_number("confidence", confidence, 0.01, 0.9999)
    if clash := {"measure", "value", "mcse"} & set(keys):
        raise InputError(
            f"The column {min(clash)!r} would clash with one of the result. Rename it."
        )
    estimates, errors = (
        None if c is None else as_numbers(frame[c], f"Column {c!r}") for c in (estimate, se)
    )
    truths = (
        as_numbers(frame[truth], f"Column {truth!r}")
        if isinstance(truth, str)
        else np.full(len(frame), truth, float)
    )
    if estimates is None or not np.isfinite(truths).all():
        raise InputError("estimate must name a column, and truth must be finite in every row.")
    is_diverged = np.zeros(len(frame), bool)
    if diverged is not None:
        is_diverged = as_numbers(frame[diverged], f"Column {diverged!r}") > 0
        estimates = np.where(is_diverged, np.nan, estimates)
    groups = frame.groupby(keys, sort=False, dropna=False, observed=True) if keys else [((), frame)]
    found, good = {}, {}
    for key, group in groups:
        own = group.index.to_numpy()
        own_errors = np.full(len(own), np.nan) if errors is None else errors[own]
        margin = multiplier(confidence) * own_errors
        interval = estimates[own] - margin, estimates[own] + margin
        found[key] = measures(estimates[own], own_errors, interval, truths[own], null_value)
        if diverged is not None:
            found[key]["diverged"] = is_diverged[own].sum(), np.nan
        values = estimates[own] - truths[own]
        good[key] = pd.Series(values, None if trial is None else group[trial].to_numpy())
    if reference is not None:
        for key, theirs in _references(good, keys, method, reference, trial):
            found[key] |= precision_gain(good[key].to_numpy(), theirs)
    rows = [
        (*key, name, *own[name])
        for key, own in found.items()
        for name in (*MEASURES, *COUNTS)
        if name in own
    ]
    return pd.DataFrame(rows, columns=[*keys, "measure", "value", "mcse"])


def _references(
    estimates: dict[Any, pd.Series], keys: list[str], method: str, reference: Any, trial: str | None
) -> list[tuple[Any, np.ndarray]]:
    """Each other method's group, with the reference method's estimates in the same trials."""
    if method not in keys:
        raise InputError(f"With a reference, `by` must include the methods' column {method!r}.")
    position, pairs = keys.index(method), []
    if reference not in (names := {key[position] for key in estimates}):
        raise InputError(
            f"There is no method {reference!r}. {suggestion(str(reference), map(str, names))}"
        )
    for key, own in estimates.items():
        theirs = estimates.get((*key[:position], reference, *key[position + 1 :]))
        if theirs is None or key[position] == reference:
            continue
        if (
            theirs.index.has_duplicates
            or own.index.has_duplicates
            or (trial is None and len(own) != len(theirs))
        ):
            raise InputError(
                "To pair the estimates, name a column `trial` that is unique in each group."
            )
        pairs.append((key, theirs.reindex(own.index).to_numpy()))
    return pairs
