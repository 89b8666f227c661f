"""Which methods one score can compare: those whose steps leave them the same test set."""

from typing import Any

from ltrcsim.study.protocols import parts_of

SCORES = ("Concordance", "IncidenceError", "IntegratedBrier", "IntegratedSquaredError", "LogScore")
_CHOOSING = ("censor", "clock", "complete_cases", "cut", "endpoint", "keep", "landmark", "weight")
_CUTTING = ("AalenJohansen", "FineGray", "KaplanMeier")  # their `given` acts as a landmark does


def our_name(spec: Any) -> str:
    """The name of the class of ours that a config builds. Empty for anything else."""
    target = str(spec.get("_target_")) if isinstance(spec, dict) else ""
    return target.rpartition(".")[2] if target.startswith("ltrcsim.") else ""


def choices_of(method: Any) -> list[Any]:
    """The steps in a method's config that choose subjects, times or events, with their settings."""
    choices: list[Any] = []
    for _, part in parts_of(method):
        name = our_name(part)
        if name == "Steps" and isinstance(part.get("steps"), list):
            choices += [step for step in part["steps"] if _chooses(step)]
        elif name == "Weighted":
            choices.append({"weight": {"treatment": part.get("propensity")}})
        elif name in _CUTTING and part.get("given"):
            choices.append({"given": part["given"]})
    return choices


def comparable_methods(methods: dict[str, Any]) -> list[str]:
    """Those with no such steps or, if all have some, those with the same as the first."""
    choices = {name: choices_of(spec) for name, spec in methods.items()}
    usual = min(choices.values(), key=bool, default=[])
    return [name for name in methods if choices[name] == usual]


def _chooses(step: Any) -> bool:
    names = list(step) if isinstance(step, dict) else [step]
    return any(name in _CHOOSING for name in names)
