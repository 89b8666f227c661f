"""Expressions over a cohort's rows, which may look along a subject's rows and across subjects."""

import ast
import operator
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, NotOfferedError, ProtocolError
from ltrcsim.expressions.columns import Columns
from ltrcsim.expressions.nodes import Node, apply, number, stored
from ltrcsim.expressions.parsing import Parser
from ltrcsim.expressions.source import Source
from ltrcsim.models.core.covariates import Covariate, Schema, learn_schema
from ltrcsim.models.core.misspelt_levels import check_new_spellings
from ltrcsim.models.steps.tables import names_in
from ltrcsim.support.words import quoted
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import label
from ltrcsim.survival.subjects import are_counts, quantile_of_copies

FOLLOW_UP = ("start", "stop", "event")
_ARGUMENTS = {"first": ("x",), "ever": ("x",), "previous": ("x", "first"), "quantile": ("x", "p")}
OVER_ROWS = (*FOLLOW_UP, *_ARGUMENTS)
_ORDERINGS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}


class RowExpression:
    """It keeps the quantiles, and the covariates' levels, of the cohort that it first saw."""

    def __init__(self, key: str, text: Any) -> None:
        if not isinstance(text, str | int | float):
            raise InputError(f"{key} must be an expression, not {text!r}.")
        self.source = Source(key, str(text))
        self.quantiles: dict[str, float] = {}
        self.covariates: tuple[Covariate, ...] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Up to format 4 it kept only the levels."""
        levels = state.pop("_levels", None)
        state.pop("looks_along_rows", None)
        vars(self).update(state)
        if levels is not None:
            self.covariates = tuple(
                Covariate(name, "unordered" if words else "numeric", words)
                for name, words in levels.items()
            )

    @property
    def columns(self) -> list[str]:
        return [covariate.name for covariate in self.covariates or ()]

    @property
    def looks_along_rows(self) -> bool:
        return self._looks_along_rows(self.source.tree)

    def _looks_along_rows(self, tree: ast.AST) -> bool:
        function = self.source.name(tree) if isinstance(tree, ast.Call) else None
        if function == "quantile":  # it is learned once, and is then a constant
            return False
        parts = ast.iter_child_nodes(tree)
        return function in ("first", "ever", "previous") or any(map(self._looks_along_rows, parts))

    def saved_state(self) -> dict[str, Any]:
        schema = Schema(self.covariates or (), named=True, offered=())
        return schema.saved_state() | {"quantiles": self.quantiles}

    def restore(self, saved: dict[str, Any]) -> None:
        self.covariates = Schema.restored(saved).covariates
        self.quantiles = {str(key): float(value) for key, value in saved["quantiles"].items()}

    def of(self, cohort: Cohort, may_look_ahead: bool = True) -> Any:
        """Numbers, or a Categorical of words.

        To look ahead is to depend, in a row, on what happens after that row starts.
        """
        if not may_look_ahead and self._reads_a_rows_end(self.source.tree):
            self.refuse_to_look_ahead()
        return self._evaluated(cohort.X, names_in(cohort), cohort, may_look_ahead)

    def _reads_a_rows_end(self, tree: ast.AST) -> bool:
        if isinstance(tree, ast.Name):
            return self.source.name(tree) in ("stop", "event")
        parts: list[Any] = list(ast.iter_child_nodes(tree))
        if isinstance(tree, ast.Call) and self.source.name(tree) == "previous":
            parts = tree.args[1:]  # the row before has ended
        return any(map(self._reads_a_rows_end, parts))

    def refuse_to_look_ahead(self) -> NoReturn:
        raise NotOfferedError(
            f"{self.source.key} looks at what comes later in a subject's follow-up, so the model "
            "cannot be judged on new subjects. Derive it from what is known by then."
        )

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

    def _evaluated(
        self, table: Any, names: list[str], cohort: Cohort | None, may_look_ahead: bool = True
    ) -> Any:
        used = self.source.variables(self.source.tree)
        if clash := set(used) & set(names) & set(FOLLOW_UP):
            raise ProtocolError(
                f"{self.source.key}: {min(clash)!r} is both a covariate and part of the follow-up. "
                "Leave it out of the covariates, or rename it."
            )
        if cohort is None and (unknown := set(used) & set(FOLLOW_UP)):
            raise InputError(
                f"{self.source.key} uses {min(unknown)}, which new rows do not have. Give the "
                "derived covariates to model.estimator_."
            )
        if self.covariates is None:
            self.covariates = _covariates_in(table, names, [k for k in names if k in used])
        encoded, levels = self._encoded(table, names)
        values = dict.fromkeys(names, np.zeros(len(table))) | encoded  # the rest, for suggestions
        if cohort is not None:
            values |= {name: getattr(cohort.rows, name) + 0.0 for name in FOLLOW_UP}
        columns = Columns(values, levels)
        try:
            node = _RowParser(self, columns, cohort, may_look_ahead).parse(self.source.tree)
        except NotOfferedError:
            raise
        except InputError as error:
            raise ProtocolError(str(error)) from None
        found = columns(node)
        if (~np.isfinite(found) & ~columns.is_missing(node)).any():
            raise InputError(f"{self.source.key} is infinite or undefined in some rows.")
        if not node.words:
            return found
        words = pd.Categorical.from_codes(np.nan_to_num(found, nan=-1).astype(int), columns.words)
        return words.set_categories(node.words, ordered=self.are_in_order(node.words))

    def are_in_order(self, words: tuple[str, ...]) -> bool:
        """Whether these are the levels of an ordered category that it reads."""
        return any(k.kind == "ordered" and k.levels == words for k in self.covariates or ())

    def _encoded(
        self, table: Any, names: list[str]
    ) -> tuple[dict[str, np.ndarray], dict[str, tuple[str, ...]]]:
        """The columns that it reads, and their levels. New levels come after the known ones."""
        values, levels = {}, {}
        for covariate in self.covariates or ():
            name = covariate.name
            if name not in names:
                raise InputError(f"{self.source.key} needs the column {name!r}, which is absent.")
            column = _column(table, names.index(name))
            if covariate.is_categorical:
                seen = map(label, column.dropna().unique())
                levels[name] = tuple(dict.fromkeys([*covariate.levels, *seen]))
                check_new_spellings(name, levels[name][len(covariate.levels) :], covariate.levels)
                covariate = replace(covariate, levels=levels[name])
            values[name] = covariate.encode(column, np.nan)
        return values, levels


def _column(table: Any, position: int) -> pd.Series:
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, position]
    return pd.Series(table[:, position], copy=False)


def _covariates_in(table: Any, names: list[str], wanted: list[str]) -> tuple[Covariate, ...]:
    """An ordered category keeps the levels that nobody has, since they still have a place."""
    covariates = []
    for covariate in learn_schema(table, names, wanted)[0].covariates:
        if covariate.kind == "ordered":
            categories = _column(table, names.index(covariate.name)).cat.categories
            covariate = replace(covariate, levels=tuple(map(label, categories)))
        covariates.append(covariate)
    return tuple(covariates)


class _RowParser(Parser):
    """Each function of its own is worked out at once, and becomes a column."""

    more_functions = tuple(_ARGUMENTS)

    def __init__(
        self,
        expression: RowExpression,
        columns: Columns,
        cohort: Cohort | None,
        may_look_ahead: bool,
    ) -> None:
        super().__init__(expression.source, columns)
        self._expression, self._cohort = expression, cohort
        self._may_look_ahead = may_look_ahead

    def _compared(self, tree: ast.expr, op: ast.cmpop, left: Node, right: Node) -> Node:
        """A category can be compared with one of its levels, even if that looks like a number."""
        is_reversed = bool(right.words and right.inputs)
        category, other = (right, left) if is_reversed else (left, right)
        if not (category.words and category.inputs) or other.inputs:
            return super()._compared(tree, op, left, right)
        level = other.words[0] if other.words else label(other.value)
        if isinstance(op, ast.Eq | ast.NotEq):
            return super()._compared(tree, op, category, self._context.word(level))

        order = self._order_of(tree, category)
        if level not in order:
            self._source.refuse(tree, f"{level!r} is none of the levels {quoted(order)}.")
        holds = apply("ne", category, category)  # never, but missing where the category is
        for place, word in enumerate(order):
            pair = (order.index(level), place) if is_reversed else (place, order.index(level))
            if _ORDERINGS[type(op)](*pair):
                holds = apply("or", holds, apply("eq", category, self._context.word(word)))
        return holds

    def _order_of(self, tree: ast.expr, category: Node) -> tuple[str, ...]:
        if self._expression.are_in_order(category.words):
            return category.words
        self._source.refuse(
            tree, "only the levels of an ordered category have an order. Compare by == or !=."
        )

    def _own_call(self, tree: ast.Call, name: str) -> Node:
        if tree.keywords or len(tree.args) != len(_ARGUMENTS[name]):
            self._source.refuse(tree, f"write {name}({', '.join(_ARGUMENTS[name])}).")
        if name == "quantile":
            return number(self._quantile(tree))
        nodes = [(self._condition if name == "ever" else self.parse)(part) for part in tree.args]
        x, cohort = self._context(nodes[0]), self._cohort
        if name == "ever":
            x = np.where(np.isnan(x), 0.5, x != 0)  # unknown ranks between never and once
            if cohort is not None:
                at_first = x[cohort.first_rows]
                x = pd.Series(x).groupby(cohort.subjects).transform("max").to_numpy()
                if not self._may_look_ahead and (x > at_first).any():
                    self._expression.refuse_to_look_ahead()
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
        if cohort is not None and self._source.shown(tree) not in known:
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
    if are_counts(cohort.weight):
        return float(quantile_of_copies(x[counted], share, cohort.weight[counted]))
    order = x[counted].argsort()
    so_far = cohort.weight[counted][order].cumsum()
    return float(x[counted][order][so_far.searchsorted(share * so_far[-1])])
