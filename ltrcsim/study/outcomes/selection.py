"""Outcomes about what a method chose: its covariates, and its tuning parameters."""

import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ltrcsim.errors import NotOfferedError, ProtocolError
from ltrcsim.models.core.contract import Estimator
from ltrcsim.models.covariates_in_use import covariates_required, covariates_split_on
from ltrcsim.models.fitted.adapters import as_fitted, not_offered
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.models.fitted.term_names import sources_of, unknown_terms
from ltrcsim.study.methods.adapted import LifelinesModel, ScikitSurvivalModel
from ltrcsim.study.trial import Trial

_FLOAT = re.compile(r"\d+\.\d{12,}(e[-+]\d+)?")  # such as 0.30000000000000004
# An address in memory, or the seed that a trial gives to an estimator.
_OF_ONE_TRIAL = re.compile(r" at 0x[0-9a-fA-F]+|,\s+random_state=\d+|random_state=\d+(,\s+)?")


class Selected:
    """The shares of the true covariates, and of the noise covariates, that a model uses.

    They are the values true and noise. A tree or a forest uses what it splits on, and a regression
    its strata and what has a coefficient other than 0.
    """

    needs = "tree_, coef_ or used_covariates"

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        true = getattr(trial.generator, "true_covariates", None)
        if true is None:
            raise ProtocolError("it needs a generator with true_covariates.")
        names = trial.train.covariate_names
        fitted = as_fitted(model)
        used = _used(fitted, names)
        kinds = {"true": set(names) & set(true), "noise": set(names) - set(true)}
        return {kind: len(own & set(used)) / len(own) for kind, own in kinds.items() if own}


def _used(model: FittedModel, names: list[str]) -> list[str]:
    """Among the cohort's covariates. One that a step derives stands for its sources."""
    used = _used_by_estimator(model, model.names_after(names))
    for preparation in reversed(model.preparations):
        used = preparation.columns_read(used, with_follow_up=False)
        used = model.covariates_of(used, names)  # a step may have read an encoder's columns
    return used


def _used_by_estimator(model: FittedModel, names: list[str]) -> list[str]:
    estimator = model.estimator
    if isinstance(estimator, Estimator):
        used = covariates_split_on(estimator) + covariates_required(estimator)
        own_names = estimator.schema.offered or estimator.schema.names
        return [name for name, own in zip(names, own_names, strict=True) if own in used]
    if hasattr(estimator, "used_covariates"):
        return list(estimator.used_covariates)
    if isinstance(estimator, ScikitSurvivalModel):
        return _used(as_fitted(estimator.model), names)
    parts = np.ravel(np.array(getattr(estimator, "estimators_", []), object))
    trees = [part.tree_ for part in (estimator, *parts) if hasattr(part, "tree_")]
    if trees:
        terms = [names[j] for tree in trees for j in np.asarray(tree.feature) if j >= 0]
    elif hasattr(estimator, "coef_"):
        all_terms = getattr(estimator, "term_names_", names)
        coef = np.asarray(estimator.coef_)
        if type(estimator).__name__.startswith("Componentwise"):  # its first is an intercept
            coef = coef[1:]
        if coef.shape[:1] != (len(all_terms),):
            raise NotOfferedError("it needs one coefficient a covariate, or else term_names_.")
        if coef.ndim == 2:  # a lasso's path predicts from its end
            coef = coef[:, -1]
        is_used = np.nan_to_num(coef) != 0
        if isinstance(estimator, LifelinesModel):
            is_used &= ~estimator.is_shrunk_to_zero
        terms = [term for term, kept in zip(all_terms, is_used, strict=True) if kept]
    else:
        raise not_offered(Selected.needs, estimator)
    terms += getattr(estimator, "strata_terms_", [])
    if unknown := unknown_terms(terms, names):
        raise ProtocolError(
            f"it cannot tell which covariates the term {unknown[0]!r} is made from. Name each term "
            "after its covariate or, in Python, give the model a list used_covariates."
        )
    return [name for term in terms for name in sources_of(term, names)]


@dataclass
class Chosen:
    """The parameters that a search chose. A study adds this outcome for any search.

    Each listed candidate is a value, such as alpha=0.01, which is 1 if it was chosen.

    Parameters
    ----------
    kind : {"rate", "mean"}, default "rate"
        With "mean", a parameter that is drawn from a distribution is a value too.
    """

    kind: str = "rate"
    needs = "best_params_"

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        fitted = as_fitted(model)
        if isinstance(fitted.estimator, ScikitSurvivalModel):
            fitted = as_fitted(fitted.estimator.model)
        search = fitted.search
        if search is None:
            raise not_offered("best_params_", fitted.estimator)
        grids = getattr(search, "param_grid", None) or getattr(search, "param_distributions", [])
        grids = [grids] if isinstance(grids, Mapping) else grids
        parameters = list(dict.fromkeys(name for grid in grids for name in grid))
        last_words = [parameter.rpartition("__")[2] for parameter in parameters]
        values: dict[str, float] = {}
        for parameter, word in zip(parameters, last_words, strict=True):
            name = word if last_words.count(word) == 1 else parameter
            chosen = search.best_params_.get(parameter, np.nan)
            candidates = _candidates(grids, parameter)
            for text, shown in _labels(candidates).items():
                values[f"{name}={shown}"] = float(text == _text(chosen))
            if not candidates and self.kind == "mean":
                values[name] = float(chosen)
        return values


def _candidates(grids: Any, parameter: str) -> list[Any]:
    """Those that are listed. A random search may have tried only some."""
    listed = [grid.get(parameter) for grid in grids]
    return [
        own
        for some in listed
        if isinstance(some, list | tuple | range | np.ndarray)
        for own in some
    ]


def _labels(candidates: list[Any]) -> dict[str, str]:
    """By each one's `_text`: a label that is its alone, and the same in every trial."""
    labels = {}
    shown_so_far = []
    texts = dict.fromkeys(map(_text, candidates))
    for text in texts:
        shown = _OF_ONE_TRIAL.sub("", text)
        shown = _FLOAT.sub(_without_noise, re.sub(r"np\.\w+\(([^()]*)\)", r"\1", shown))
        # 2.0 is shown as 2, unless that is a candidate too: to max_features, they differ.
        if re.fullmatch(r"-?\d+\.0", shown) and shown.removesuffix(".0") not in texts:
            shown = shown.removesuffix(".0")
        shown_so_far.append(shown)
        count = shown_so_far.count(shown)
        labels[text] = shown if count == 1 else f"{shown} ({count})"
    return labels


def _without_noise(number: re.Match[str]) -> str:
    return f"{float(number[0]):.10g}"


def _text(value: Any) -> str:
    """In full, so that it tells two candidates apart."""
    if isinstance(value, BaseEstimator) and type(value).__repr__ is BaseEstimator.__repr__:
        return " ".join(value.__repr__(N_CHAR_MAX=sys.maxsize).split())
    return str(value)
