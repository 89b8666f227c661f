"""Outcomes about what a method chose: its covariates, and its tuning parameters."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ltrcsim.errors import NotOfferedError, ProtocolError
from ltrcsim.models.core.contract import Estimator
from ltrcsim.models.covariates_in_use import covariates_required, covariates_split_on
from ltrcsim.models.fitted.adapters import as_fitted, not_offered
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.study.trial import Trial
from ltrcsim.survival.columns import label


class Selected:
    """The shares of the true covariates, and of the noise covariates, that a model uses.

    They are the values true and noise. A tree or a forest uses what it splits on, and a regression
    what has a coefficient other than 0.
    """

    needs = "tree_, coef_ or used_covariates"

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        true = getattr(trial.generator, "true_covariates", None)
        if true is None:
            raise ProtocolError("it needs a generator with true_covariates.")
        names = trial.train.covariate_names
        fitted = as_fitted(model)
        used = _used(fitted, fitted.names_after(names))
        for preparation in reversed(fitted.preparations):  # a derived one stands for its sources
            used = preparation.columns_read(used, with_follow_up=False)
        kinds = {"true": set(names) & set(true), "noise": set(names) - set(true)}
        return {kind: len(own & set(used)) / len(own) for kind, own in kinds.items() if own}


def _used(model: FittedModel, names: list[str]) -> list[str]:
    """Among the `names` of the covariates that the estimator was given."""
    estimator = model.estimator
    if isinstance(estimator, Estimator):
        used = covariates_split_on(estimator) + covariates_required(estimator)
        own_names = estimator.schema.offered or estimator.schema.names
        return [name for name, own in zip(names, own_names, strict=True) if own in used]
    if hasattr(estimator, "used_covariates"):
        return list(estimator.used_covariates)
    if hasattr(estimator, "tree_"):
        terms = [names[j] for j in np.asarray(model.tree.feature) if j >= 0]
    elif hasattr(estimator, "coef_"):
        all_terms = getattr(estimator, "term_names_", names)
        if np.shape(estimator.coef_) != (len(all_terms),):
            raise NotOfferedError("it needs one coefficient a covariate, or else term_names_.")
        is_used = np.nan_to_num(estimator.coef_) != 0
        terms = [term for term, kept in zip(all_terms, is_used, strict=True) if kept]
    else:
        raise not_offered(Selected.needs, estimator)
    # A term such as log(x1):site=b uses the covariates that it names.
    words = {word for term in terms for word in re.findall(r"(?<![=\w.])[\w.]+", term)}
    return [name for name in names if name in terms or name in words]


class Chosen:
    """The parameters that a search chose. A study adds this outcome for any search.

    A number is a value of its own. Any other parameter has a value for each candidate, such as
    max_depth=None, which is 1 if it was chosen.
    """

    needs = "best_params_"

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        search = as_fitted(model).search
        if search is None:
            raise not_offered("best_params_", model)
        values = {}
        for parameter, chosen in search.best_params_.items():
            name = parameter.rpartition("__")[2]
            if sum(other.endswith(f"__{name}") for other in search.best_params_) > 1:
                name = parameter
            candidates = _candidates(search, parameter)
            if all(map(_is_a_number, [chosen, *candidates])):
                values[name] = float(chosen)
            else:
                values |= {f"{name}={_word(own)}": float(own == chosen) for own in candidates}
        return values


def _candidates(search: Any, parameter: str) -> list[Any]:
    """Those that are listed. A random search may have tried only some."""
    grids = getattr(search, "param_grid", None) or getattr(search, "param_distributions", [])
    listed = [grid.get(parameter) for grid in ([grids] if isinstance(grids, Mapping) else grids)]
    return [own for values in listed if isinstance(values, list | tuple) for own in values]


def _is_a_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and bool(np.isfinite(value))


def _word(value: Any) -> str:
    return "None" if value is None else label(value)
