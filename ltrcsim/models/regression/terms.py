"""A regression's terms: a column for each number, and for each level but a factor's first."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.core.covariates import Schema
from ltrcsim.models.regression.formula import MOST_TERMS
from ltrcsim.support.words import suggestion
from ltrcsim.survival.columns import label

UNSEEN = -1.0


class Contrast(NamedTuple):
    """One row of the table of hazard ratios: a sum of coefficients, each times its weight."""

    covariate: str
    level: str
    weights: dict[int, float]  # by term; there are none for a reference


@dataclass(frozen=True)
class Terms:
    """Those of a model with no formula."""

    schema: Schema

    @property
    def names(self) -> list[str]:
        names = []
        for covariate in self.schema.covariates:
            indicators = [f"{covariate.name}={level}" for level in covariate.levels[1:]]
            names += indicators or [covariate.name]
        return names

    @property
    def effects(self) -> list[str]:
        """What is tested as one, such as a factor or a spline."""
        return self.schema.names

    @property
    def owners(self) -> np.ndarray:
        """The position of each term's effect."""
        widths = [max(len(covariate.levels) - 1, 1) for covariate in self.schema.covariates]
        return np.repeat(np.arange(len(widths)), widths)

    def needed(self, coef: np.ndarray) -> np.ndarray:
        """Which covariates a prediction depends on."""
        return np.bincount(self.owners, coef != 0, len(self.effects)) > 0

    def contrasts(self) -> list[Contrast]:
        found = []
        for j, covariate in enumerate(self.schema.covariates):
            own = np.flatnonzero(self.owners == j).tolist()
            found += level_contrasts(covariate.name, covariate.levels, own)
        return found

    def curves(self) -> list[Contrast]:
        """Many points of each spline's hazard ratio."""
        return []

    def offset(self, values: np.ndarray) -> Any:
        """What each row's log hazard ratio has besides its terms, less the training mean."""
        return 0.0

    def strata(self, values: np.ndarray) -> np.ndarray | None:
        """Each row's stratum from 0, if there are any."""
        return None

    def values(self, values: np.ndarray, centre: np.ndarray | None = None) -> np.ndarray:
        """Expand level codes into indicators. An unseen level takes the means, `centre`."""
        schema = self.schema
        if not schema.has_categories and values.shape[1] <= MOST_TERMS:
            return values
        owner = self.owners
        if len(owner) > MOST_TERMS:
            widest = schema.covariates[np.bincount(owner).argmax()]
            raise InputError(
                f"A regression takes at most {MOST_TERMS:,} terms, and these columns make "
                f"{len(owner):,}. {widest.name!r} has {len(widest.levels):,} levels."
            )
        terms = values.take(owner, axis=1)
        for j, covariate in enumerate(schema.covariates):
            if covariate.is_categorical:
                own, codes = owner == j, values[:, [j]]
                indicators = np.where(np.isnan(codes), np.nan, codes == np.arange(1, own.sum() + 1))
                if centre is not None:
                    indicators = np.where(codes == UNSEEN, centre[own], indicators)
                terms[:, own] = indicators
        return terms


def level_contrasts(name: str, levels: tuple[str, ...], terms: list[int]) -> list[Contrast]:
    if len(levels) < 2:
        return [Contrast(name, "", {terms[0]: 1.0})]
    others = (Contrast(name, level, {k: 1.0}) for level, k in zip(levels[1:], terms, strict=True))
    return [Contrast(name, levels[0], {}), *others]


def with_references(schema: Schema, table: Any, reference: dict[str, Any]) -> Schema:
    """Keep only the levels that occur, and put each factor's reference level first."""
    has_ordered = schema.has_categories and any(c.kind == "ordered" for c in schema.covariates)
    if not (reference or has_ordered):
        return schema
    factors = [covariate.name for covariate in schema.covariates if covariate.is_categorical]
    for name in (name for name in reference if name not in factors):
        advice = suggestion(str(name), factors) if factors else "There are none."
        raise InputError(f"reference names {name!r}, which is no categorical covariate. {advice}")
    covariates = list(schema.covariates)
    for j, covariate in enumerate(covariates):
        if covariate.is_categorical:
            present = set(map(label, pd.DataFrame(table).iloc[:, j].dropna().unique()))
            levels = [level for level in covariate.levels if level in present]
            if covariate.name in reference:
                if (first := label(reference[covariate.name])) not in levels:
                    advice = suggestion(first, levels)
                    raise InputError(f"{covariate.name!r} has no level {first!r}. {advice}")
                levels = [first, *(level for level in levels if level != first)]
            covariates[j] = replace(covariate, levels=tuple(levels))
    return replace(schema, covariates=tuple(covariates))
