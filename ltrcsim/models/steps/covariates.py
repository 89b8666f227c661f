"""Steps that change the covariates, and do the same to new rows."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.models.steps.prepared import Learned, as_named, names_in
from ltrcsim.models.steps.row_expressions import FOLLOW_UP, RowExpression, subjects_quantile
from ltrcsim.support.checks import require_choice
from ltrcsim.survival.cohort import Cohort


def derive(cohort: Cohort, expressions: Any, learned: Learned) -> Cohort:
    if not isinstance(expressions, dict) or set(expressions) & set(FOLLOW_UP):
        raise ProtocolError("derive must map covariates to expressions, as in {old: age > 60}.")
    for name, text in expressions.items():
        expression, table = RowExpression(f"derive.{name}", text), _table_of(cohort)
        table[str(name)] = expression.of(cohort)
        cohort = replace(cohort, X=table, names=list(table.columns))
        learned.changes.append(partial(_with_derived, str(name), expression))
        if expression.looks_along_rows and len(cohort.successive[0]):
            learned.unscored = f"derive.{name} looks at a subject's other rows."
    return cohort


def impute(cohort: Cohort, how: Any, learned: Learned) -> Cohort:
    """From the subjects' first rows. Levels and conditions get the commonest value."""
    require_choice("impute", how, "median", "mean")
    table, weight, fills = _table_of(cohort), cohort.rows.weight * cohort.is_first, {}
    for name, column in table.items():
        if not weight[known := column.notna().to_numpy()].any():
            raise InputError(f"impute: {name!r} is missing in every subject's first row.")
        if column.dtype.kind not in "iuf":
            fills[name] = pd.Series(weight).groupby(column.to_numpy()).sum().idxmax()
        elif how == "median":
            fills[name] = subjects_quantile(column.to_numpy(float, na_value=np.nan), 0.5, cohort)
        else:
            fills[name] = np.average(column[known].to_numpy(float), weights=weight[known])
    learned.changes.append(fill := partial(_filled, fills))
    return replace(cohort, X=fill(table))


def _table_of(cohort: Cohort) -> pd.DataFrame:
    return as_named(cohort.X, names_in(cohort))


def _with_derived(name: str, expression: RowExpression, table: pd.DataFrame) -> pd.DataFrame:
    table[name] = expression.of_new_rows(table)
    return table


def _filled(fills: dict[Any, Any], table: pd.DataFrame) -> pd.DataFrame:
    for name in table.columns[table.isna().any()].intersection(list(fills)):
        column, fill = table[name], fills[name]
        if not isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(float if isinstance(fill, float) else object)
        elif fill not in column.cat.categories:
            column = column.cat.add_categories([fill])
        table[name] = column.where(column.notna(), fill)
    return table
