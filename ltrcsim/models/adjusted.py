"""Each group's survival curve, averaged over one cohort's covariates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.covariates_in_use import changes_in_words, changing_covariates
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.models.steps.selection import changing_columns
from ltrcsim.survival.cohort import Cohort, rows_of_table
from ltrcsim.survival.columns import label, require_columns
from ltrcsim.survival.curves import as_time_grid
from ltrcsim.survival.target import survival_target

_POINTS, _MOST_GROUPS, _ROWS_AT_ONCE = 300, 8, 5000


def adjusted_curves(
    model: Any,
    X: pd.DataFrame,
    by: str,
    times: Any = None,
    *,
    given: float | None = None,
    sample_weight: Any = None,
    y: np.ndarray | None = None,
    subject: Any = None,
) -> pd.DataFrame:
    """The cohort's mean curve, were everyone in each group in turn.

    Parameters
    ----------
    model : estimator
        A fitted model that uses `by`. No other covariate that it uses may have changed over time:
        put a landmark before such a model.
    X : DataFrame
        The covariates. Each subject counts once, with its first row, whenever the curves start.
    by : str
        The column that names the groups, of which there may be eight.
    times : array of shape (times,), optional
        The default is up to 600 of the training event times, spread by rank and by time.
    given : float, optional
        When the curves start. The default is the model's `given_`.
    sample_weight : array of shape (rows,), optional
        A weight for each row.
    y, subject
        As in a model's `fit`. New start-stop rows need both. Steps that choose the subjects, such
        as a landmark, need `y`.

    Returns
    -------
    DataFrame
        Survival, with a row for each time and a column for each group. `attrs["given"]` is the
        start.

    Examples
    --------
    >>> from ltrcsim import CoxPH, adjusted_curves, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop, event=rows.event)
    >>> model = CoxPH(formula="age + spiders").fit(rows, y)
    >>> adjusted_curves(model, rows, "spiders", [1825]).shape
    (1, 2)
    """
    fitted = as_fitted(model)
    feeds_a_step = fitted.derives_from([by])
    if not isinstance(X, pd.DataFrame) or not (feeds_a_step or by in (fitted.columns_used or X)):
        raise InputError(f"Adjusted curves need a DataFrame, and a model, with the column {by!r}.")
    if y is None:
        require_adjustable(fitted, by)
        cohort, prepared, is_first = _without_follow_up(fitted, X, sample_weight, subject)
    else:
        cohort = Cohort.of(X, y, sample_weight, subject=subject)
        require_adjustable(fitted, by, cohort)
        prepared = fitted.prepare(cohort)
        prepared.require_joined("Each would count as a subject.", "subject")
        is_first = prepared.is_first
    subjects = prepared.take(is_first)

    # Nobody may begin in a group, such as that of the transplanted.
    table = X if feeds_a_step else prepared.X
    require_columns(table, by)
    levels = table[by].dropna().drop_duplicates().sort_values()
    if len(levels) > _MOST_GROUPS:
        raise InputError(f"{by!r} has {len(levels):,} levels, and the limit is {_MOST_GROUPS}.")
    if given is not None:
        given = max(given, fitted.earliest_start)
    start = fitted.start if given is None else given
    times = as_time_grid(_usual_times(fitted, start) if times is None else times)
    weight = np.ones(len(subjects.y)) if subjects.weight is None else subjects.weight

    curves = {}
    for level in levels:
        rows = fitted.with_values(cohort, subjects, {by: level})
        total = np.zeros(len(times))
        for first in range(0, len(weight), _ROWS_AT_ONCE):
            block = slice(first, first + _ROWS_AT_ONCE)
            total += weight[block] @ fitted.followed_survival(
                rows_of_table(rows, block), times, given
            )
        curves[label(level)] = total / weight.sum()
    result = pd.DataFrame(curves, pd.Index(times, name="time")).rename_axis(columns=by)
    result.attrs["given"] = float(start)
    return result


def require_adjustable(model: FittedModel, by: str, cohort: Cohort | None = None) -> None:
    """To stay in one group is the question. To keep one's other values too would be an error."""
    if not model.is_ours:
        return
    estimator = model.estimator
    estimator.require_survival()
    changing = changing_covariates(estimator)
    fixed = {by, *(name for name in estimator.schema.names if name not in changing)}
    others = []
    for name in changing:
        sources = _sources(model, name)
        follows_the_group = by in sources and sources <= fixed
        if name != by and not follows_the_group:
            others.append(name)
    if others and not (cohort is not None and _only_the_group_changes(model, by, cohort)):
        hint = ""
        if model.preparations:
            hint = f" If only {by!r} changes, pass all the training rows, with y= and subject=."
        raise InputError(
            f"{changes_in_words(estimator, others)} For adjusted curves, fit to the values at one "
            "time: with --landmark TIME, or Steps([{'landmark': TIME}], model). 0 is the start."
            + hint
        )


def _only_the_group_changes(model: FittedModel, by: str, cohort: Cohort) -> bool:
    """Steps and transformers may hide that, but the rows as they came can show it."""
    if not model.preparations or any(part.looks_along_rows for part in model.preparations):
        return False
    changing = changing_columns(cohort, 1)
    if not any(part.hides_terms for part in model.preparations):
        changing &= set(model.columns_needed(with_follow_up=False))
    if changing != {by}:
        return False
    # Prepared without their follow-up, they must change in all that the training rows did.
    prepared = replace(cohort, X=model.prepare_rows(cohort.X), names=None)
    return set(changing_covariates(model.estimator)) <= changing_columns(prepared, 1)


def _sources(model: FittedModel, name: str) -> set[str]:
    """The columns that a covariate is made from, or else its own."""
    columns = [name]
    for preparation in reversed(model.preparations):
        columns = preparation.columns_read(columns, with_follow_up=False)
    return set(columns)


def _without_follow_up(
    model: FittedModel, X: pd.DataFrame, sample_weight: Any, subject: Any
) -> tuple[Cohort, Cohort, np.ndarray]:
    """The rows as they came and as the model prepares them, and which stand for subjects."""
    if any(preparation.chooses_subjects for preparation in model.preparations):
        raise InputError("The model's steps choose the subjects by their follow-up. Pass y= too.")
    placeholder = survival_target(stop=np.ones(len(X)), event=np.zeros(len(X), bool))
    cohort = Cohort.of(X, placeholder, sample_weight).with_sources()
    prepared = replace(cohort, X=model.prepare_rows(X))
    if subject is None:
        is_first = model.subjects_among(prepared.X)
    else:
        is_first = np.ones(len(X), bool) if len(set(subject)) == len(X) else None
    if is_first is None:
        raise InputError(
            "These may be start-stop rows, as the model's were. Pass y= and subject=, so that each "
            "subject counts once. If each row is a subject, pass subject=range(len(X))."
        )
    return cohort, prepared, is_first


def _usual_times(model: FittedModel, start: float) -> np.ndarray:
    if not model.is_ours and not len(model.event_times):
        raise InputError("The model has no unique_times_ to draw its curves at. Pass times=.")
    every = np.append(start, model.event_times[model.event_times >= start])
    by_rank = np.quantile(every, np.linspace(0, 1, _POINTS), method="nearest")
    # Where events are sparse the steps are large, and each must be drawn where it falls.
    by_time = every[every.searchsorted(np.linspace(start, every[-1], _POINTS), "right") - 1]
    return np.union1d(by_rank, by_time)
