"""Steps that change the covariates, and do the same to new rows."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.models.steps.row_expressions import FOLLOW_UP, RowExpression, subjects_quantile
from ltrcsim.models.steps.step import Step
from ltrcsim.models.steps.tables import table_of
from ltrcsim.support.checks import require_choice
from ltrcsim.survival.cohort import Cohort


class Derive(Step):
    name = "derive"

    def __init__(self, setting: Any) -> None:
        super().__init__(setting)
        if not isinstance(setting, dict) or set(setting) & set(FOLLOW_UP):
            raise ProtocolError("derive must map covariates to expressions, as in {old: age > 60}.")
        self.derived = {str(k): RowExpression(f"derive.{k}", text) for k, text in setting.items()}
        self.expressions = list(self.derived.values())

    def apply(self, cohort: Cohort) -> Cohort:
        return self._derived(cohort, may_look_ahead=True)

    def replay(self, cohort: Cohort) -> Cohort:
        return self._derived(cohort, may_look_ahead=False)

    def _derived(self, cohort: Cohort, may_look_ahead: bool) -> Cohort:
        for name, expression in self.derived.items():
            table = table_of(cohort)
            table[name] = expression.of(cohort, may_look_ahead)
            censored = cohort.censored_changes - {name}
            cohort = replace(cohort, X=table, names=list(table.columns), censored_changes=censored)
        return cohort

    def new_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        for name, expression in self.derived.items():
            table[name] = expression.of_new_rows(table)
        return table

    def derives_from(self, names: Collection[str], wanted: list[str] | None) -> bool:
        for name, expression in reversed(self.derived.items()):
            if wanted is None or name in wanted:
                if not set(names).isdisjoint(expression.columns):
                    return True
                wanted = wanted and [*wanted, *expression.columns]
        return False

    def columns_read(self, later: list[str], with_follow_up: bool) -> list[str]:
        for name, expression in reversed(self.derived.items()):
            later = [column for column in later if column != name] + expression.columns
        return later


class Impute(Step):
    """From the subjects' first rows. Levels and conditions get the commonest value."""

    name = "impute"

    def __init__(self, setting: Any) -> None:
        super().__init__(setting)
        require_choice("impute", setting, "median", "mean")
        self.fills: dict[str, Any] | None = None

    def apply(self, cohort: Cohort) -> Cohort:
        table = table_of(cohort)
        if self.fills is None:
            self.fills = {name: self._fill(table[name], cohort) for name in table.columns}
        return replace(cohort, X=self.new_rows(table))

    def _fill(self, column: pd.Series, cohort: Cohort) -> Any:
        weight = cohort.rows.weight * cohort.is_first
        known = column.notna().to_numpy()
        if not weight[known].any():
            raise InputError(f"impute: {column.name!r} is missing in every subject's first row.")
        if column.dtype.kind not in "iuf":
            return pd.Series(weight).groupby(column.to_numpy()).sum().idxmax()
        if self.setting == "median":
            median = subjects_quantile(column.to_numpy(float, na_value=np.nan), 0.5, cohort)
            is_a_condition = column[known].isin((0, 1)).all()
            return float(median > 0.5) if is_a_condition else median
        return float(np.average(column[known].to_numpy(float), weights=weight[known]))

    def new_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        assert self.fills is not None
        for name in table.columns[table.isna().any()].intersection(list(self.fills)):
            column = table[name]
            fill = self.fills[name]
            if not isinstance(column.dtype, pd.CategoricalDtype):
                column = column.astype(float if isinstance(fill, float) else object)
            elif fill not in column.cat.categories:
                column = column.cat.add_categories([fill])
            table[name] = column.where(column.notna(), fill)
        return table

    def saved_state(self) -> dict[str, Any]:
        fills = {name: _plain(fill) for name, fill in (self.fills or {}).items()}
        return {"fills": fills}

    def restore(self, saved: dict[str, Any]) -> None:
        # A tool that reformats JSON may write 2.0 as 2, so a number's kind is kept with it.
        self.fills = {
            str(name): float(fill["number"]) if isinstance(fill, dict) else fill
            for name, fill in saved["fills"].items()
        }


def _plain(fill: Any) -> Any:
    value = fill.item() if isinstance(fill, np.generic) else fill
    if isinstance(value, float):
        return {"number": value}
    return value if isinstance(value, str | int) else str(value)
