"""Expressions over a cohort's rows, which may look along a subject's rows and across subjects."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.expressions.columns import Columns
from ltrcsim.expressions.nodes import Node, number, stored
from ltrcsim.expressions.parsing import Parser
from ltrcsim.expressions.source import Source
from ltrcsim.models.core.covariates import learn_schema
from ltrcsim.models.steps.prepared import names_in
from ltrcsim.survival.cohort import Cohort

FOLLOW_UP = ("start", "stop", "event")
_ARGUMENTS = {"first": ("x",), "ever": ("x",), "previous": ("x", "first"), "quantile": ("x", "p")}
OVER_ROWS = (*FOLLOW_UP, *_ARGUMENTS)


class RowExpression:
    """It keeps the quantiles of the cohort that it first saw."""

    def __init__(self, key: str, text: Any) -> None:
        if not isinstance(text, str | int | float):
            raise InputError(f"{key} must be an expression, not {text!r}.")
        self.source, self.quantiles = Source(key, str(text)), dict[str, float]()
        self.looks_along_rows, self._levels = False, dict[str, tuple[str, ...]]()

    def of(self, cohort: Cohort) -> Any:
        """Numbers, or a Categorical of words."""
        return self._evaluated(cohort.X, names_in(cohort), cohort)

    def of_new_rows(self, table: pd.DataFrame) -> Any:
        """Each row stands for a subject whose covariates never change."""
        return self._evaluated(table, list(table.columns), None)

    def holds(self, cohort: Cohort) -> np.ndarray:
        values, key = self.of(cohort), self.source.key
        if not np.isin(values[~pd.isna(values)], (0, 1)).all():
            raise ProtocolError(f"{key} must be a condition, such as age > 60.")
        if np.isnan(values).any():
            raise ProtocolError(f"{key} meets missing values. Put complete_cases or impute first.")
        return values == 1

    def _evaluated(self, table: Any, names: list[str], cohort: Cohort | None) -> Any:
        used = self.source.variables(self.source.tree)
        if clash := set(used) & set(names) & set(FOLLOW_UP):
            raise ProtocolError(
                f"{self.source.key}: {min(clash)!r} is both a covariate and part of the follow-up. "
                "Leave it out of the covariates, or rename it."
            )
        if cohort is None and (unknown := set(used) & set(FOLLOW_UP)):
            raise InputError(f"{self.source.key} uses {min(unknown)}, which new rows do not have.")
        schema, own = learn_schema(table, names, [name for name in names if name in used])
        values = dict.fromkeys(names, np.zeros(len(table)))  # for suggestions
        values |= dict(zip(schema.names, schema.encode(own).T, strict=True))
        if cohort is not None:
            values |= {name: getattr(cohort.rows, name) + 0.0 for name in FOLLOW_UP}
        levels = {covariate.name: covariate.levels for covariate in schema.covariates}
        if cohort is None:  # the new rows need not have every level
            levels = {
                k: own and tuple(dict.fromkeys(own + self._levels[k])) for k, own in levels.items()
            }
        else:
            self._levels = levels
        columns = Columns(values, levels)
        try:
            node = _RowParser(self, columns, cohort).parse(self.source.tree)
        except InputError as error:
            raise ProtocolError(str(error)) from None
        found = columns(node)
        if (~np.isfinite(found) & ~columns.is_missing(node)).any():
            raise InputError(f"{self.source.key} is infinite or undefined in some rows.")
        if not node.words:
            return found
        words = pd.Categorical.from_codes(np.nan_to_num(found, nan=-1).astype(int), columns.words)
        return words.set_categories(node.words)


class _RowParser(Parser):
    """Each function of its own is worked out at once, and becomes a column."""

    more_functions = tuple(_ARGUMENTS)

    def __init__(self, expression: RowExpression, columns: Columns, cohort: Cohort | None) -> None:
        super().__init__(expression.source, columns)
        self._expression, self._cohort = expression, cohort

    def _own_call(self, tree: ast.Call, name: str) -> Node:
        if tree.keywords or len(tree.args) != len(_ARGUMENTS[name]):
            self._source.refuse(tree, f"write {name}({', '.join(_ARGUMENTS[name])}).")
        if name == "quantile":
            return number(self._quantile(tree))
        nodes = [(self._condition if name == "ever" else self.parse)(part) for part in tree.args]
        x, cohort = self._context(nodes[0]), self._cohort
        self._expression.looks_along_rows = True
        if name == "ever":
            x = np.where(np.isnan(x), 0.5, x != 0)  # unknown ranks between never and once
            if cohort is not None:
                x = pd.Series(x).groupby(cohort.subjects).transform("max").to_numpy()
            x = np.where(x == 0.5, np.nan, x)
        elif name == "first":
            x = x if cohort is None else x[cohort.first_rows]
        elif cohort is None:
            self._source.refuse(tree, "a new row has no previous one.")
        else:
            now, x, (earlier, later) = x, self._context(nodes[1]), cohort.successive
            x[later] = now[earlier]
        self._context.values[key := f"{name} at {tree.col_offset}"] = x
        return stored(key, self._words_of(tree, nodes))

    def _quantile(self, tree: ast.Call) -> float:
        known, cohort = self._expression.quantiles, self._cohort
        if cohort is not None:
            x, share = self._context(self._number(tree.args[0])), self._number(tree.args[1])
            if share.inputs or not 0 <= share.value <= 1:
                self._source.refuse(tree, "its p must be a number from 0 to 1.")
            if not np.array_equal(x, x[cohort.first_rows], equal_nan=True):
                self._source.refuse(tree, "this changes within a subject. Put it inside first().")
            known[self._source.shown(tree)] = subjects_quantile(x, share.value, cohort)
        return known[self._source.shown(tree)]


def subjects_quantile(x: np.ndarray, share: float, cohort: Cohort) -> float:
    """Of the known values in the subjects' first rows."""
    counted = cohort.is_first & ~np.isnan(x)
    if not counted.any():
        raise InputError("A covariate is missing for every subject, and so has no quantile.")
    if cohort.weight is None:
        return float(np.quantile(x[counted], share))
    order = x[counted].argsort()
    so_far = cohort.weight[counted][order].cumsum()
    return float(x[counted][order][so_far.searchsorted(share * so_far[-1])])
