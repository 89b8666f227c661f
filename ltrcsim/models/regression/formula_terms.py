"""The terms that a formula makes, with the levels and knots that the training data gave them."""

import itertools
import math
import warnings
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ltrcsim.errors import ExtrapolationWarning, InputError
from ltrcsim.models.core.covariates import Schema
from ltrcsim.models.regression.formula import MOST_TERMS, OPERATIONS, Factor, Formula, columns_in
from ltrcsim.models.regression.splines import basis, chosen_knots
from ltrcsim.models.regression.terms import UNSEEN, Contrast, Terms, level_contrasts
from ltrcsim.support.words import counted, quoted
from ltrcsim.survival.strata import combination_keys

_LANDMARKS, _CURVE_POINTS = (0.05, 0.25, 0.5, 0.75, 0.95), 101


@dataclass(frozen=True)
class Coded:
    """A factor of a formula as one or more columns."""

    text: str
    expression: Any
    suffixes: list[str]  # one for each column
    shares: list[float] = field(default_factory=list)  # of each level, to stand in for a new one
    spline: str = ""
    knots: list[float] = field(default_factory=list)
    degree: int = 0
    landmarks: list[float] = field(default_factory=list)  # a spline's round quantiles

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

    @classmethod
    def learned(cls, formula: Formula, schema: Schema, values: np.ndarray) -> "FormulaTerms":
        """As in R, a factor keeps its first level where the term without it is not in the model."""
        present = {frozenset(factor.text for factor in term) for term in formula.terms}
        present.add(frozenset())
        coded = []
        for term in formula.terms:
            texts = frozenset(factor.text for factor in term)
            coded.append([_coded(f, schema, values, texts - {f.text} not in present) for f in term])
        terms = cls(schema, coded, [])
        if (count := sum(terms._widths)) > MOST_TERMS:
            raise InputError(f"The formula makes {count:,} terms, and the limit is {MOST_TERMS:,}.")
        if not formula.strata:
            return terms
        return replace(terms, stratum_keys=np.unique(terms._keys(values)).tolist())

    def saved_state(self) -> dict[str, Any]:
        coded = [list(map(asdict, factors)) for factors in self.coded]
        return {"coded": coded, "stratum_keys": self.stratum_keys}

    @classmethod
    def restored(cls, saved: dict[str, Any], schema: Schema) -> "FormulaTerms":
        coded = [[Coded(**factor) for factor in factors] for factors in saved["coded"]]
        terms = cls(schema, coded, sorted(map(int, saved["stratum_keys"])))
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
                levels = _levels(first.expression, self.schema)
                found += level_contrasts(first.text, levels, own)
        return found

    def curves(self) -> list[Contrast]:
        found = []
        for j, (first, *others) in enumerate(self.coded):
            if first.spline and not others:
                x = np.linspace(first.knots[0], first.knots[-1], _CURVE_POINTS)
                own = np.flatnonzero(self.owners == j).tolist()
                found += _along(first, own, np.union1d(x, first.landmarks))
        return found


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


def _levels(expression: Any, schema: Schema) -> tuple[str, ...]:
    is_column = isinstance(expression, str)
    return schema.covariates[schema.names.index(expression)].levels if is_column else ()


def _coded(factor: Factor, schema: Schema, values: np.ndarray, keeps_first: bool) -> Coded:
    coded, is_spline = Coded(factor.text, factor.expression, [""]), factor.function in ("bs", "ns")
    with_levels = [name for name in columns_in(factor.expression) if _levels(name, schema)]
    if with_levels and (is_spline or not isinstance(factor.expression, str)):
        raise InputError(f"{factor.text} needs numbers, and {quoted(with_levels)} holds levels.")
    x = _evaluated(coded, schema, values)
    if is_spline:
        knots, degree = chosen_knots(factor, x)
        width = len(knots) - 1 + (degree - 1) * (factor.function == "bs")
        digits = 2 - math.floor(math.log10(knots[-1] - knots[0]))
        landmarks = np.quantile(x, _LANDMARKS).round(digits).clip(knots[0], knots[-1]).tolist()
        suffixes = [f"[{k + 1}]" for k in range(width)]
        return Coded(*factor[:2], suffixes, [], factor.function, knots, degree, landmarks)
    if not (levels := _levels(factor.expression, schema)):
        return coded
    shares = np.bincount(x.astype(int), minlength=len(levels)) / len(x)
    shown = levels if keeps_first or len(levels) == 1 else levels[1:]
    return replace(coded, suffixes=[f"={level}" for level in shown], shares=shares.tolist())


def _evaluated(factor: Coded, schema: Schema, values: np.ndarray) -> np.ndarray:
    def value(expression: Any) -> Any:
        if isinstance(expression, str):
            return values[:, schema.names.index(expression)]
        if isinstance(expression, list):
            return OPERATIONS[expression[0]](*map(value, expression[1:])) * 1.0
        return float(expression)

    with np.errstate(all="ignore"):
        x = value(factor.expression) + np.zeros(len(values))
    is_missing = np.isnan([value(name) for name in columns_in(factor.expression)]).any(axis=0)
    if faulty := int((~np.isfinite(x) & ~is_missing).sum()):
        raise InputError(f"{factor.text} is infinite or undefined in {counted(faulty, 'row')}.")
    return np.where(is_missing, np.nan, x)


def _warn_beyond_the_knots(spline: Coded, x: np.ndarray) -> None:
    low, high = spline.knots[0], spline.knots[-1]
    if ((x < low) | (x > high)).any():
        message = f"{spline.text} is extrapolated: the training data ran from {low:g} to {high:g}."
        warnings.warn(message, ExtrapolationWarning, stacklevel=2)
