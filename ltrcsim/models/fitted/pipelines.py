"""The covariates' names, on their way through a scikit-learn pipeline."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from ltrcsim.errors import ProtocolError
from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import as_table

_PLACEHOLDER = re.compile(r"\bx\d+\b")


def table_for(transformers: Any, cohort: Cohort) -> Any:
    """A copy of X, with its names unless some transformer is a user's code that wants an array."""
    parts = [part for part in _settings_of(transformers) if hasattr(part, "transform")]
    homes = {type(part).__module__.partition(".")[0] for part in parts}
    takes_names = homes <= {"sklearn", "sksurv"} and not any(hasattr(p, "func") for p in parts)
    if takes_names and isinstance(cohort.X, np.ndarray) and cohort.names:
        return pd.DataFrame(cohort.X, columns=cohort.names, copy=True)
    return cohort.X.copy()


def fit_transformers(transformers: Any, estimator: Any, cohort: Cohort) -> Cohort:
    """The cohort that the estimator at the pipeline's end gets."""
    X = table_for(transformers, cohort)
    table = transformers.fit_transform(X, cohort.y.copy())
    has_names = keeps_names(X, table)
    if isinstance(estimator, FitsCohorts) or not issparse(table):
        table = as_table(table)
    # An array with words in it has become a DataFrame, and new rows will have no names either.
    names = None if isinstance(table, pd.DataFrame) else _names_out(transformers, cohort)
    if names is None and not has_names:
        remedy = (
            "Have each transformer give get_feature_names_out and an array of numbers, or use "
            'only scikit-learn\'s, with set_output(transform="pandas").'
        )
        refuse_ambiguous_names(estimator, cohort, remedy)
    return replace(cohort, X=table, names=names)


def keeps_names(X: Any, transformed: Any) -> bool:
    return isinstance(X, pd.DataFrame) and isinstance(transformed, pd.DataFrame)


def ambiguous_names(estimator: Any, cohort: Cohort) -> list[str]:
    """Columns with no names are called x0, x1 and so on, and the cohort's x1 may be another.

    Any setting can name one: a formula, `by`, a step or a search's grid.
    """
    texts = [setting for setting in _settings_of(estimator) if isinstance(setting, str)]
    return sorted(set(_PLACEHOLDER.findall(" ".join(texts))) & set(cohort.names or ()))


def refuse_ambiguous_names(estimator: Any, cohort: Cohort, remedy: str) -> None:
    if names := ambiguous_names(estimator, cohort):
        raise ProtocolError(
            f"the covariates' names do not reach the pipeline's end, which asks for {names[0]}. "
            f"{remedy}"
        )


def _names_out(transformers: Any, cohort: Cohort) -> list[str] | None:
    if not cohort.names:
        return None
    try:
        names = list(map(str, transformers.get_feature_names_out(cohort.names)))
    except (AttributeError, ValueError):
        return None
    # A ColumnTransformer puts its step's name in front.
    plain = [name.rpartition("__")[2] for name in names]
    return plain if len(set(plain)) == len(plain) else names


def _settings_of(setting: Any) -> Iterator[Any]:
    """It, and all that it holds, at any depth."""
    yield setting
    if hasattr(setting, "get_params") and not isinstance(setting, type):
        setting = list(setting.get_params(deep=False).values())
    if isinstance(setting, Mapping):
        setting = list(setting.items())
    if isinstance(setting, list | tuple):
        for part in setting:
            yield from _settings_of(part)
