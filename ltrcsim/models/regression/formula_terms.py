"""The terms that a formula makes, with the levels and knots that the training data gave them."""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import ExtrapolationWarning, InputError
from ltrcsim.expressions.columns import Columns, is_condition
from ltrcsim.expressions.nodes import Node
from ltrcsim.expressions.parsing import Parser
from ltrcsim.expressions.source import Source
from ltrcsim.models.core.covariates import Schema
from ltrcsim.models.regression.formula import MOST_TERMS, Factor, Formula
from ltrcsim.models.regression.splines import basis, chosen_knots
from ltrcsim.models.regression.terms import UNSEEN, Contrast, Terms, level_contrasts
from ltrcsim.support.words import counted
from ltrcsim.survival.strata import combination_keys
from ltrcsim.survival.subjects import quantile_of_copies

_SYMBOLS = {"Add": "+", "Sub": "-", "Mult": "*", "Div": "/", "Pow": "^", "Eq": "==", "NotEq": "!="}
_SYMBOLS |= {"Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">="}
ALONG = " along "
_LANDMARKS, _CURVE_POINTS = (0.05, 0.25, 0.5, 0.75, 0.95), 101


@dataclass(frozen=True)
class Coded:
    """A factor of a formula as one or more columns."""

    text: str
    expression: Any  # a column's name, or ["code", an expression]
    suffixes: list[str]  # one for each column
    shares: list[float] = field(default_factory=list)  # of each level, to stand in for a new one
    spline: str = ""
    knots: list[float] = field(default_factory=list)
    degree: int = 0
    landmarks: list[float] = field(default_factory=list)  # a spline's round quantiles
    as_numbers: Sequence[str] = ()  # columns that only other terms make levels
    rug: list[float] = field(default_factory=list)  # a spline's many quantiles

    def columns(self, x: np.ndarray) -> np.ndarray:
        if self.spline:
            return basis(self.spline, self.knots, self.degree, x)
        x = x[:, None]
        if not self.shares:
            return x
        own = np.arange(len(self.shares) - len(self.suffixes), len(self.shares))
        indicators = np.where(x == UNSEEN, np.array(self.shares)[own], x == own)
        return np.where(np.isnan(x), np.nan, indicators)


@dataclass(frozen=True)
class FormulaTerms(Terms):
    coded: list[list[Coded]]  # the factors of each effect
    stratum_keys: list[int]  # the combinations of levels that occur
    offsets: tuple[Coded, ...] = ()
    mean_offset: float = 0.0

    @classmethod
    def learned(
        cls,
        formula: Formula,
        schema: Schema,
        values: np.ndarray,
        table: Any,
        copies: np.ndarray | None = None,
    ) -> "FormulaTerms":
        """As in R, a factor keeps its first level unless an earlier term holds the rest of its."""
        kinds = [column.dtype.kind for _, column in pd.DataFrame(table[:0]).items()]
        numeric = {name for name, kind in zip(schema.names, kinds, strict=True) if kind in "iuf"}
        coded, offsets, earlier = [], [], [set[Factor]()]
        for term in formula.terms:
            keeps_first = [not any({*term} - {f} <= other for other in earlier) for f in term]
            factors = [
                _coded(*pair, schema, values, numeric, copies)
                for pair in zip(term, keeps_first, strict=True)
            ]
            if term[0].function == "offset":
                offsets += factors
            elif len(term) > 1 or term[0].function != "strata":
                coded.append(factors)
            earlier.append({*term})
        terms = cls(schema, coded, [], tuple(offsets))
        terms = replace(
            terms,
            mean_offset=float(
                np.average(terms.offset(values) + np.zeros(len(values)), weights=copies)
            ),
        )
        if (count := sum(terms._widths)) > MOST_TERMS:
            raise InputError(f"The formula makes {count:,} terms, and the limit is {MOST_TERMS:,}.")
        if not formula.strata:
            return terms
        return replace(terms, stratum_keys=np.unique(terms._keys(values)).tolist())

    def saved_state(self) -> dict[str, Any]:
        coded = [list(map(asdict, factors)) for factors in self.coded]
        offsets = {"offsets": list(map(asdict, self.offsets)), "mean_offset": self.mean_offset}
        return {"coded": coded, "stratum_keys": self.stratum_keys, **offsets}

    @classmethod
    def restored(cls, saved: dict[str, Any], schema: Schema) -> "FormulaTerms":
        coded = [[Coded(**factor) for factor in factors] for factors in saved["coded"]]
        offsets = tuple(Coded(**factor) for factor in saved.get("offsets", ()))
        keys, mean = sorted(map(int, saved["stratum_keys"])), float(saved.get("mean_offset", 0))
        terms = cls(schema, coded, keys, offsets, mean)
        terms.values(np.empty((0, len(schema.covariates))))  # fails on an unknown operation
        return terms

    @property
    def names(self) -> list[str]:
        return [
            ":".join(f.text + suffix for f, suffix in zip(factors, suffixes, strict=True))
            for factors in self.coded
            for suffixes in itertools.product(*(factor.suffixes for factor in factors))
        ]

    @property
    def effects(self) -> list[str]:
        return [":".join(factor.text for factor in factors) for factors in self.coded]

    @property
    def owners(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.coded)), self._widths)

    @property
    def _widths(self) -> list[int]:
        return [math.prod(len(factor.suffixes) for factor in factors) for factors in self.coded]

    def needed(self, coef: np.ndarray) -> np.ndarray:
        return np.ones(len(self.schema.covariates), bool)

    def values(self, values: np.ndarray, centre: np.ndarray | None = None) -> np.ndarray:
        blocks = []
        for factors, width in zip(self.coded, self._widths, strict=True):
            block = np.ones((len(values), 1))
            for factor in factors:
                x = _evaluated(factor, self.schema, values)
                if factor.spline and centre is not None:
                    _warn_beyond_the_knots(factor, x)
                block = block[:, :, None] * factor.columns(x)[:, None, :]
                block = block.reshape(len(values), math.prod(block.shape[1:]))
            blocks.append(block.reshape(len(values), width))
        return np.hstack(blocks)

    def offset(self, values: np.ndarray) -> Any:
        return sum(_evaluated(own, self.schema, values) for own in self.offsets) - self.mean_offset

    def strata(self, values: np.ndarray) -> np.ndarray | None:
        if not self.stratum_keys:
            return None
        keys = self._keys(values)
        if unseen := int((~np.isin(keys, self.stratum_keys)).sum()):
            raise InputError(f"The training data lacked the stratum of {counted(unseen, 'row')}.")
        return np.searchsorted(self.stratum_keys, keys)

    def _keys(self, values: np.ndarray) -> np.ndarray:
        own = {j: len(c.levels) for j, c in enumerate(self.schema.covariates) if c.kind == "group"}
        return combination_keys(values[:, list(own)], list(own.values()))

    def contrasts(self) -> list[Contrast]:
        found, names = [], self.names
        for j, (first, *others) in enumerate(self.coded):
            own = np.flatnonzero(self.owners == j).tolist()
            if others:
                found += [Contrast(names[k], "", {k: 1.0}) for k in own]
            elif first.spline:
                found += _along(first, own, np.unique(first.landmarks))
            else:
                levels = _levels(first, self.schema)
                found += level_contrasts(first.text, levels, own)
        return found

    def curves(self) -> list[Contrast]:
        found = []
        for j, (first, *others) in enumerate(self.coded):
            if first.spline and not others:
                x = np.linspace(first.knots[0], first.knots[-1], _CURVE_POINTS)
                own = np.flatnonzero(self.owners == j).tolist()
                found += _along(first, own, np.union1d(x, first.landmarks))
            elif len(others) == 1 and bool(first.spline) != bool(others[0].spline):
                found += self._effect_along_a_spline(j)
        return found

    def _effect_along_a_spline(self, interaction: int) -> list[Contrast]:
        """That of each column of the factor that the spline interacts with."""
        factor, spline = sorted(self.coded[interaction], key=lambda own: bool(own.spline))
        if [factor] not in self.coded:
            return []
        main = np.flatnonzero(self.owners == self.coded.index([factor])).tolist()
        shape = [len(own.suffixes) for own in self.coded[interaction]]
        terms = np.flatnonzero(self.owners == interaction).reshape(shape)
        terms = terms.T if self.coded[interaction][0].spline else terms
        x = np.linspace(spline.knots[0], spline.knots[-1], _CURVE_POINTS)
        return [
            Contrast(
                f"{self.names[k]}{ALONG}{spline.text}",
                f"{at:.10g}",
                {k: 1.0} | dict(zip(own, row, strict=True)),
            )
            for k, own in zip(main, terms.tolist(), strict=True)
            for at, row in zip(x, spline.columns(x), strict=True)
        ]


def _along(spline: Coded, terms: list[int], x: np.ndarray) -> list[Contrast]:
    """Each value against the middle landmark."""
    middle = spline.landmarks[len(spline.landmarks) // 2]
    differences = spline.columns(x) - spline.columns(np.array([middle]))
    return [
        Contrast(
            spline.text, f"{at:.10g}", {} if at == middle else dict(zip(terms, row, strict=True))
        )
        for at, row in zip(x, differences, strict=True)
    ]


def _levels(factor: Coded, schema: Schema) -> tuple[str, ...]:
    if not isinstance(name := factor.expression, str) or name in factor.as_numbers:
        return ()
    return schema.covariates[schema.names.index(name)].levels


def _coded(
    factor: Factor,
    keeps_first: bool,
    schema: Schema,
    values: np.ndarray,
    numeric: set[str],
    copies: np.ndarray | None,
) -> Coded:
    is_spline, says_levels = factor.function in ("bs", "ns"), factor.function in ("C", "strata")
    is_plain = factor.is_a_column and factor.function in ("", "C", "strata")
    expression = factor.columns[0] if is_plain else ["code", factor.code]
    as_numbers = [] if says_levels else sorted(numeric.intersection(factor.columns))
    coded = Coded(factor.text, expression, [""], as_numbers=as_numbers)
    x = _evaluated(coded, schema, values)
    if is_spline:
        knots, degree = chosen_knots(factor, x, copies)
        width = len(knots) - 1 + (degree - 1) * (factor.function == "bs")
        digits = 2 - math.floor(math.log10(knots[-1] - knots[0]))
        landmarks = (
            quantile_of_copies(x, _LANDMARKS, copies)
            .round(digits)
            .clip(knots[0], knots[-1])
            .tolist()
        )
        suffixes = [f"[{k + 1}]" for k in range(width)]
        shape: Any = {
            "spline": factor.function,
            "knots": knots,
            "degree": degree,
            "landmarks": landmarks,
            "rug": quantile_of_copies(x, np.arange(1, 50) / 50, copies).round(digits).tolist(),
        }
        return replace(coded, suffixes=suffixes, **shape)
    levels = _levels(coded, schema)
    if keeps_first and _is_true_or_false(coded, schema):
        levels = ("False", "True")
    if not levels:
        return coded
    counts = np.bincount(x.astype(int), copies, len(levels))
    shares = counts / counts.sum()
    shown = levels if keeps_first or len(levels) == 1 else levels[1:]
    return replace(coded, suffixes=[f"={level}" for level in shown], shares=shares.tolist())


def _is_true_or_false(factor: Coded, schema: Schema) -> bool:
    if isinstance(factor.expression, str):
        return schema.covariates[schema.names.index(factor.expression)].kind == "boolean"
    return is_condition(_parsed(factor, schema, np.empty((0, len(schema.covariates))))[0])


def _parsed(factor: Coded, schema: Schema, values: np.ndarray) -> tuple[Node, Columns]:
    columns = dict(zip(schema.names, values.T, strict=True))
    levels = {covariate.name: covariate.levels for covariate in schema.covariates}
    for name in factor.as_numbers:
        if numbers := levels.pop(name):
            columns[name] = np.array([*numbers, "nan"], float)[
                np.nan_to_num(columns[name], nan=-1).astype(int)
            ]
    source = Source(f"The term {factor.text}", _as_code(factor.expression))
    return Parser(source, context := Columns(columns, levels)).parse(source.tree), context


def _as_code(expression: Any) -> str:
    """Models of format 3 hold a tree of operations."""
    match expression:
        case ["code", code]:
            return code
        case [operation, left, right]:
            return f"({_as_code(left)} {_SYMBOLS[operation]} {_as_code(right)})"
        case [function, one]:
            return f"({function.replace('USub', '-')}({_as_code(one)}))"
    return f"`{expression}`" if isinstance(expression, str) else repr(expression)


def _evaluated(factor: Coded, schema: Schema, values: np.ndarray) -> np.ndarray:
    if isinstance(name := factor.expression, str):
        j = schema.names.index(name)
        if _levels(factor, schema) or not schema.covariates[j].levels:
            return values[:, j]
    node, columns = _parsed(factor, schema, values)
    if node.words:
        raise InputError(f"{factor.text} needs numbers, and not levels.")
    x = columns(node)
    if faulty := int((~np.isfinite(x) & ~columns.is_missing(node)).sum()):
        raise InputError(f"{factor.text} is infinite or undefined in {counted(faulty, 'row')}.")
    return x


def _warn_beyond_the_knots(spline: Coded, x: np.ndarray) -> None:
    low, high = spline.knots[0], spline.knots[-1]
    if ((x < low) | (x > high)).any():
        message = f"{spline.text} is extrapolated: the training data ran from {low:g} to {high:g}."
        warnings.warn(message, ExtrapolationWarning, stacklevel=2)
