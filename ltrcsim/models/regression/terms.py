"""A regression's terms: a column for each number, and for each level but a factor's first."""

from dataclasses import replace
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.core.covariates import Schema
from ltrcsim.support.words import suggestion
from ltrcsim.survival.columns import label

MOST_TERMS = 2000
UNSEEN = -1.0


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
            present = set(map(label, table.iloc[:, j].dropna().unique()))
            levels = [level for level in covariate.levels if level in present]
            if covariate.name in reference:
                if (first := label(reference[covariate.name])) not in levels:
                    advice = suggestion(first, levels)
                    raise InputError(f"{covariate.name!r} has no level {first!r}. {advice}")
                levels = [first, *(level for level in levels if level != first)]
            covariates[j] = replace(covariate, levels=tuple(levels))
    return Schema(tuple(covariates), schema.named)


def term_names(schema: Schema) -> list[str]:
    names = []
    for covariate in schema.covariates:
        indicators = [f"{covariate.name}={level}" for level in covariate.levels[1:]]
        names += indicators or [covariate.name]
    return names


def term_owners(schema: Schema) -> np.ndarray:
    """The position of each term's covariate."""
    widths = [max(len(covariate.levels) - 1, 1) for covariate in schema.covariates]
    return np.repeat(np.arange(len(widths)), widths)


def term_values(schema: Schema, values: np.ndarray, centre: np.ndarray | None = None) -> np.ndarray:
    """Expand level codes into indicators. An unseen level takes the training means, `centre`."""
    if not schema.has_categories and values.shape[1] <= MOST_TERMS:
        return values
    owner = term_owners(schema)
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
