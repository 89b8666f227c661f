"""The small methods that `new --from` writes, and which of them suits an experiment."""

from dataclasses import dataclass, field
from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.study.comparable import our_name


@dataclass(frozen=True)
class Starter:
    """`name` is that of its two files among the templates, in Python and in R."""

    name: str
    parameters: dict[str, Any]
    r_packages: list[str] = field(default_factory=list)
    predicts: bool = False


CURVES = Starter("curves", {"bandwidth": 0.5}, predicts=True)
TREE = Starter("tree", {"max_depth": 4, "min_gain": 12}, ["rpart"], predicts=True)
COEFFICIENTS = Starter("coefficients", {"pieces": 4}, ["survival"])
LOG_RANK = Starter("log_rank", {"treatment": "treated", "gamma": 1})
TIME_LOST = Starter("time_lost", {"treatment": "a", "cause": 1, "horizon": 365.25}, ["survival"])
REGIMES = Starter("regimes", {"treatment": "A", "confounder": "L"})

_BY_OUTCOME = {
    "Recovered": TREE,
    "Uses": TREE,
    "SplitsFirst": TREE,
    "Leaves": TREE,
    "Rejects": LOG_RANK,
}
_BY_ESTIMATE = {"difference": TIME_LOST, "S0_1": REGIMES}
# A paper's outcome may ask more of a model than the protocol does.
_FOR_ANY_MODEL = {
    "ltrcsim.papers.yao.outcome.L2Gain": "ltrcsim.papers.yao.any_model.L2GainOfAnyModel"
}


def starter_for(experiments: list[dict[str, Any]]) -> Starter:
    """One for all of these experiments, each given as the resolved sections of one setting."""
    wanted = []
    for sections in experiments:
        wanted += [_BY_OUTCOME.get(our_name(spec)) for spec in sections["outcomes"].values()]
        for estimand in sections.get("estimands", {}).values():
            if "coefficient" in estimand:
                wanted.append(COEFFICIENTS)
            wanted.append(_BY_ESTIMATE.get(estimand.get("estimate")))
    starters = {starter.name: starter for starter in wanted if starter}
    if len(starters) > 1:
        raise InputError("No one method suits all of this suite. Start from one experiment of it.")
    # The other outcomes score curves, which a tree gives too.
    return next(iter(starters.values()), CURVES)


def parameters_for(starter: Starter, sections: dict[str, Any]) -> dict[str, Any]:
    """A study of the first split needs exactly one, however weak it is."""
    if any(our_name(spec) == "SplitsFirst" for spec in sections["outcomes"].values()):
        return starter.parameters | {"max_depth": 1, "min_gain": 0}
    return starter.parameters


def outcomes_for_any_model(sections: dict[str, Any]) -> dict[str, str]:
    """By outcome, the class that gives the same numbers and can score the user's method too."""
    targets = {name: spec["_target_"] for name, spec in sections["outcomes"].items()}
    return {name: _FOR_ANY_MODEL[old] for name, old in targets.items() if old in _FOR_ANY_MODEL}
