"""Which covariates a fitted model's predictions depend on, and which of those changed over time.

A model of covariates that change says how the hazard goes with their current values. Its curve for
one row is that of a subject whose values never change, and so is no forecast.
"""

from ltrcsim.models.competing_risks import CompetingRisks
from ltrcsim.models.core.contract import Estimator
from ltrcsim.models.forests.estimator import ForestEstimator
from ltrcsim.models.regression.estimator import HazardRegression
from ltrcsim.models.trees.estimator import TreeEstimator
from ltrcsim.support.words import quoted


def covariates_split_on(model: Estimator) -> list[str]:
    """By a tree, or by any tree of a forest."""
    names = []
    for part in _parts(model):
        if isinstance(part, ForestEstimator):
            names += part.used_covariates
        elif isinstance(part, TreeEstimator):
            names += part.tree_.used_covariates
    return list(dict.fromkeys(names))


def covariates_required(model: Estimator) -> list[str]:
    """Those without which a row has no prediction. Trees and forests have surrogate splits."""
    names = []
    for part in _parts(model):
        names += [c.name for c in part.schema.covariates if c.kind == "group"]
        if isinstance(part, HazardRegression):
            is_needed = part._terms.needed(part.coef_)
            names += [name for j, name in enumerate(part.schema.names) if is_needed[j]]
    return list(dict.fromkeys(names))


def changing_covariates(model: Estimator) -> list[str]:
    """Those in use that changed within a subject or, in an earlier release's model, may have."""
    names = []
    for part in _parts(model):
        in_use = part.schema.names
        if isinstance(part, TreeEstimator | ForestEstimator):
            in_use = covariates_split_on(part)
        if part.histories is not None:
            names += [name for name in in_use if name in part.histories.changing]
        elif _had_start_stop_rows(part):
            names += in_use
    return list(dict.fromkeys(names))


def changes_in_words(model: Estimator, names: list[str]) -> str:
    """The beginning of a refusal."""
    if model.histories is None:
        return (
            "An earlier release fitted this model to start-stop rows, and did not record whether "
            f"events recurred or {quoted(names)} changed over time. Fit it again. If they changed, "
            "a curve that holds them fixed is no forecast."
        )
    changes = (
        f"{quoted(names)} changed over time in the model's training data, so a curve that holds "
        "the values fixed is no forecast."
    )
    if _parts(model)[0].lacked_ids:
        changes += " That is judged from rows without ids: if it is not so, fit with the ids."
    return changes


def _parts(model: Estimator) -> list[Estimator]:
    return list(model.estimators_.values()) if isinstance(model, CompetingRisks) else [model]


def _had_start_stop_rows(model: Estimator) -> bool:
    """As far as the sizes of an earlier release's model show. Its forests have none."""
    if isinstance(model, HazardRegression) and model._facts is not None:
        return model._facts.subjects != model._facts.rows
    if isinstance(model, TreeEstimator) and model._sizes is not None:
        return bool(model._sizes.subjects[0] < model._sizes.rows[0])
    return False
