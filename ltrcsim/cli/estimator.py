"""The estimator that fit's options describe."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ltrcsim.cli.analyses import require_right_method
from ltrcsim.cli.cohort import ROBUST
from ltrcsim.cli.comparison import new_estimator
from ltrcsim.errors import InputError
from ltrcsim.io.cells import tidy
from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.regression.formula import read_formula
from ltrcsim.models.scores.validation import ScoredCohort
from ltrcsim.support.checks import require_integer, require_number
from ltrcsim.support.words import suggestion
from ltrcsim.survival.columns import label

_JOINED = " & "


def chosen_estimator(options: Namespace) -> Any:
    require_integer("--seed", options.seed, 0)
    require_integer("--folds", options.folds, 2)
    require_number("--given", options.given or 0, 0)
    model = new_estimator(options.method, options.seed)
    known, values = model.get_params(), {"robust": ROBUST[options.robust]}
    if options.shrinkage is not None:
        values["shrinkage"] = options.shrinkage
    if options.reference and "reference" not in known:
        raise InputError(
            "--reference is for regressions. To put a group first, write --ordered arm=b,a."
        )
    if options.reference:
        pairs = (text.partition("=") for text in options.reference)
        values["reference"] = {tidy(name): tidy(level) for name, _, level in pairs}
    values["given"] = options.given
    stratifies_a_test = options.method == "kaplan_meier" and options.by
    if (options.formula or (options.strata and not stratifies_a_test)) and "formula" not in known:
        flag = "--formula" if options.formula else "--strata"
        raise InputError(f"{flag} needs --method cox, weibull or fine_gray.")
    if options.by and "by" in known:
        values["by"] = _JOINED.join(map(tidy, options.by))
    elif options.by and (len(options.by) > 1 or not isinstance(model, SurvivalEstimator)):
        raise InputError(
            "Adjusted curves need one --by, and a model of survival. With causes, --by needs "
            "--method aalen_johansen."
        )
    if options.formula:
        values["formula"] = options.formula
    require_right_method(options)
    values |= {name: _value(text) for name, _, text in (s.partition("=") for s in options.set)}
    for name in (name for name in values if name not in known):
        raise InputError(f"{options.method} has no parameter {name!r}. {suggestion(name, known)}")
    model.set_params(**values).check_parameters()
    return model


def _value(text: str) -> Any:
    for read in (int, float):
        with suppress(ValueError):
            return read(text)
    return {"none": None, "null": None, "true": True, "false": False}.get(text.lower(), text)


def named_covariates(model: Any, options: Namespace) -> list[str] | None:
    """The columns that a formula or --by names, in place of --covariates."""
    named = None
    if "by" in model.get_params():
        named = [*map(tidy, options.by)] or [model.by] * bool(model.by)
        named += map(tidy, options.strata)
    elif getattr(model, "formula", None):
        named = read_formula(model.formula).columns
    if named is not None and (options.covariates or options.exclude):
        raise InputError(
            "Here --formula or --by names the columns. Leave out --covariates and --exclude."
        )
    return named


def with_groups_joined(cohort: ScoredCohort, options: Namespace) -> ScoredCohort:
    """Several --by make one column of their combinations."""
    if len(by := [*map(tidy, options.by)]) < 2:
        return cohort
    parts = cohort.X[by].astype(object)
    joined = parts.map(label).agg(_JOINED.join, axis=1).mask(parts.isna().any(axis=1))
    return replace(cohort, X=cohort.X.drop(columns=by).assign(**{_JOINED.join(by): joined}))


def add_strata(model: Any, columns: list[str], options: Namespace) -> None:
    """Write --strata into the formula, which by default has all the other columns."""
    if not options.strata or options.method == "kaplan_meier":
        return
    words = [tidy(word) for word in options.strata]
    strata = [
        tidy(name) for word in words for name in ([word] if word in columns else word.split(","))
    ]
    if any("`" in name for name in columns):
        raise InputError("With --strata, no column's name can hold a backtick.")
    terms = model.formula or " + ".join(f"`{name}`" for name in columns if name not in strata)
    model.set_params(formula=terms + "".join(f" + strata(`{name}`)" for name in strata))
