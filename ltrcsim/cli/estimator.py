"""The estimator that fit's options describe."""

from argparse import Namespace
from contextlib import suppress
from typing import Any

from ltrcsim.cli.cohort import ROBUST
from ltrcsim.cli.comparison import new_estimator
from ltrcsim.errors import InputError
from ltrcsim.io.cells import tidy
from ltrcsim.models.regression.formula import read_formula
from ltrcsim.support.checks import require_integer, require_number
from ltrcsim.support.words import suggestion

_TAKEN_BY = {"formula": "cox, weibull or fine_gray", "by": "kaplan_meier or aalen_johansen"}


def chosen_estimator(options: Namespace) -> Any:
    require_integer("--seed", options.seed, 0)
    require_integer("--folds", options.folds, 2)
    require_number("--given", options.given or 0, 0)
    model = new_estimator(options.method, options.seed)
    known, values = model.get_params(), {"robust": ROBUST[options.robust]}
    if options.shrinkage is not None:
        values["shrinkage"] = options.shrinkage
    if options.reference:
        pairs = (text.partition("=") for text in options.reference)
        values["reference"] = {tidy(name): tidy(level) for name, _, level in pairs}
    if "given" in known:
        values["given"] = options.given
    for flag, name in (("formula", "formula"), ("strata", "formula"), ("by", "by")):
        if getattr(options, flag) and name not in known:
            raise InputError(f"--{flag} needs --method {_TAKEN_BY[name]}.")
    if options.formula or options.by:
        values |= {"by": tidy(options.by)} if options.by else {"formula": options.formula}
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
        named = [model.by] if model.by else []
    elif getattr(model, "formula", None):
        named = read_formula(model.formula).columns
    if named is not None and (options.covariates or options.exclude):
        raise InputError(
            "Here --formula or --by names the columns. Leave out --covariates and --exclude."
        )
    return named


def add_strata(model: Any, columns: list[str], options: Namespace) -> None:
    """Write --strata into the formula, which by default has all the other columns."""
    if not options.strata:
        return
    words = [tidy(word) for word in options.strata]
    strata = [
        tidy(name) for word in words for name in ([word] if word in columns else word.split(","))
    ]
    if any("`" in name for name in columns):
        raise InputError("With --strata, no column's name can hold a backtick.")
    terms = model.formula or " + ".join(f"`{name}`" for name in columns if name not in strata)
    model.set_params(formula=terms + "".join(f" + strata(`{name}`)" for name in strata))
