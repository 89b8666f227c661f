"""The step that weighs each row by the inverse probability of its treatments so far."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.models.core.covariates import Schema, learn_schema
from ltrcsim.models.core.sandwich import FittedWeights, sums_by
from ltrcsim.models.regression.formula import Factor, Formula, read_formula
from ltrcsim.models.regression.formula_terms import FormulaTerms
from ltrcsim.models.steps.propensity import Propensity, fit_propensity
from ltrcsim.models.steps.row_expressions import OVER_ROWS, RowExpression
from ltrcsim.models.steps.step import Step
from ltrcsim.models.steps.tables import as_named, names_in
from ltrcsim.support.checks import require_keys
from ltrcsim.support.words import quoted
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import label

_MOST_LEVELS = 10
_LOOKS_AT_ROWS = re.compile(f"`({'|'.join(OVER_ROWS)})`")


class Weight(Step):
    """A new cohort has its own confounding, so its treatment is modelled anew."""

    name = "weight"
    joins_rows = True

    def __init__(self, setting: Any) -> None:
        super().__init__(setting)
        require_keys("weight", setting, ("treatment",), ("numerator", "target"))
        keys = [key for key in ("treatment", "numerator") if key in setting]
        self.formulas = [_read(setting[key], key) for key in keys]
        has_one_treatment = self.formulas[-1].response == self.formulas[0].response
        if not has_one_treatment or {"numerator", "target"} <= set(setting):
            raise InputError(
                "weight.numerator must be of the same treatment, and cannot have a target."
            )
        self.chooses_subjects = "target" in setting

    def apply(self, cohort: Cohort) -> Cohort:
        treatment = self.formulas[0].response
        if treatment in cohort.censored_changes:
            raise ProtocolError(
                f"censor has removed every change of {treatment!r}, so the weights could not allow "
                "for that censoring. Put weight before censor. To weight for the first treatment "
                f"alone, add derive: {{at_first: first({treatment})}}, and model at_first."
            )
        return _weighted(cohort, self.formulas, self.setting)

    def columns_read(self, later: list[str], with_follow_up: bool) -> list[str]:
        if not with_follow_up:
            return later
        read = [name for formula in self.formulas for name in formula.columns]
        read = [name for name in read if name not in OVER_ROWS]
        return [*later, str(self.formulas[0].response), *read]


def _weighted(cohort: Cohort, formulas: list[Formula], spec: Any) -> Cohort:
    """`formulas` are that of the treatment, and then any numerator."""
    base = cohort.rows.weight
    level, levels = _treatment(cohort, str(formulas[0].response))
    chosen = _rows_with_a_choice(cohort, level)
    own, fitted = level[chosen], cohort.fitted_weights

    def so_far(values: np.ndarray) -> np.ndarray:
        by_row = np.zeros((len(level), *values.shape[1:]))
        by_row[chosen] = values
        return cohort.running_sum(by_row)

    log_weight = np.zeros(len(own))
    for formula, sign in zip(formulas, (-1, 1), strict=False):
        model = fit_propensity(_terms(cohort, formula, chosen), own, len(levels), base[chosen])
        log_weight += sign * np.log(model.of(own))
        slopes = sign * model.scores(own)
        if "target" in spec:
            target = np.full(len(own), _target(spec["target"], levels, cohort, chosen))
            log_weight += np.log(model.of(target))
            slopes += model.scores(target)
        fitted = _with_model(fitted, so_far(slopes), _influence(model, own, cohort, chosen), cohort)
    weights = base * np.exp(so_far(log_weight))
    return replace(cohort, weight=weights, fitted_weights=fitted, robust=True)


def _read(text: Any, key: str) -> Formula:
    if isinstance(text, str) and (bare := re.fullmatch(r"\s*`?([^~`]+?)`?\s*~\s*1\s*", text)):
        return Formula((), bare[1])
    formula = read_formula(text, f"{key} model")
    is_itself = (f.code == f"`{formula.response}`" for term in formula.terms for f in term)
    if formula.response is None or formula.strata or any(is_itself):
        raise InputError("The propensity must be such as 'treated ~ age + smoker', with no strata.")
    return formula


def _treatment(cohort: Cohort, name: str) -> tuple[np.ndarray, list[str]]:
    schema, table = learn_schema(cohort.X, cohort.names, [name])
    schema = schema.with_levels(table, {name}, "unordered")
    if not 2 <= len(levels := schema.covariates[0].levels) <= _MOST_LEVELS:
        raise InputError(
            f"The treatment {name!r} must have two levels, or up to {_MOST_LEVELS}, and has "
            f"{len(levels)}."
        )
    return _complete(schema, table)[:, 0].astype(int), list(levels)


def _rows_with_a_choice(cohort: Cohort, level: np.ndarray) -> np.ndarray:
    """Each first row, and each later visit unless nobody ever leaves the treatment before it."""
    (earlier, later), chosen = cohort.successive, cohort.is_first
    if not (changes := level[earlier] != level[later]).any():
        return chosen
    if cohort.rows.start[chosen].any():
        raise ProtocolError(
            "The treatment changes over time, and the treatments before a delayed entry are "
            "unknown. If they begin at entry, put clock: entry before weight. To weight by "
            "the treatment at one time, put a landmark before it."
        )
    at_a_visit = cohort.visits[later]
    if (changes & ~at_a_visit).any():
        raise ProtocolError("The treatment changes between two visits, where no weight allows it.")
    may_change = at_a_visit & np.isin(level[earlier], level[earlier][changes])
    if changes[may_change].all():
        raise ProtocolError(
            "The treatment changes over time, and a new row starts only when it does. The weights "
            "need a row for each visit at which it could have."
        )
    chosen[later[may_change]] = True
    return chosen


def _terms(cohort: Cohort, formula: Formula, chosen: np.ndarray) -> np.ndarray:
    if not formula.terms:
        return np.empty((chosen.sum(), 0))
    table, names, columns = cohort.X, names_in(cohort), dict[Factor, Factor]()
    for factor in dict.fromkeys(factor for term in formula.terms for factor in term):
        if _LOOKS_AT_ROWS.search(factor.code):
            table, name = as_named(table, names), f"{factor.text} ".replace("`", "")
            table[name] = RowExpression("weight", factor.code).of(cohort)
            columns[factor] = factor._replace(code=f"`{name}`", columns=(name,))
    terms = tuple(tuple(columns.get(factor, factor) for factor in term) for term in formula.terms)
    formula = formula._replace(terms=terms)
    schema, table = learn_schema(table[chosen], names, formula.columns)
    schema = schema.with_levels(table, formula.as_levels, "unordered")
    values = _complete(schema, table)
    return FormulaTerms.learned(formula, schema, values, table).values(values)


def _complete(schema: Schema, table: Any) -> np.ndarray:
    if (missing := np.isnan(values := schema.encode(table))).any():
        schema.refuse(table, missing, "missing values", "The propensity needs complete rows.")
    return values


def _target(name: Any, levels: list[str], cohort: Cohort, chosen: np.ndarray) -> int:
    if (chosen != cohort.is_first).any():
        raise ProtocolError("weight.target needs a treatment that never changes.")
    if label(name) in levels:
        return levels.index(label(name))
    if name == "treated" and levels in (["0", "1"], ["False", "True"]):
        return 1
    raise ProtocolError(f"weight.target must name one of the levels {quoted(levels)}.")


def _influence(
    model: Propensity, own: np.ndarray, cohort: Cohort, chosen: np.ndarray
) -> np.ndarray:
    """Of each unit on the model's parameters."""
    by_row = cohort.rows.weight[chosen, None] * model.scores(own) @ model.inverse
    return sums_by(cohort.units[chosen], by_row, cohort.units.max() + 1)


def _with_model(
    earlier: FittedWeights | None, slopes: np.ndarray, influence: np.ndarray, cohort: Cohort
) -> FittedWeights:
    own = FittedWeights(slopes, influence[cohort.units], influence.T @ influence)
    if earlier is None:
        return own
    shared = earlier.influence[np.unique(cohort.units, return_index=True)[1]].T @ influence
    return FittedWeights(
        np.hstack([earlier.slopes, own.slopes]),
        np.hstack([earlier.influence, own.influence]),
        np.block([[earlier.covariance, shared], [shared.T, own.covariance]]),
    )
