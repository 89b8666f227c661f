"""A cohort's covariates by name, whether they came as an array or as a DataFrame."""

from typing import Any

import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.core.covariates import placeholder_names
from ltrcsim.survival.cohort import Cohort


def has_names(table: Any) -> bool:
    return isinstance(table, pd.DataFrame) and not isinstance(table.columns, pd.RangeIndex)


def names_in(cohort: Cohort) -> list[str]:
    if has_names(cohort.X):
        return list(map(str, cohort.X.columns))
    return cohort.names or placeholder_names(cohort.X.shape[1])


def as_named(table: Any, names: list[str]) -> pd.DataFrame:
    """A new DataFrame. `names` serve a table that has none of its own."""
    if has_names(table):
        return table.rename(columns=str)
    require_width(table, names)
    return pd.DataFrame(table, copy=True).set_axis(names, axis=1)


def table_of(cohort: Cohort) -> pd.DataFrame:
    return as_named(cohort.X, names_in(cohort))


def require_width(table: Any, names: list[str]) -> None:
    if table.shape[1] != len(names):
        raise InputError(f"X has {table.shape[1]} features, and the steps had {len(names)}.")
