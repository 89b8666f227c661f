"""Which methods one score can compare: those whose steps leave them the same test set."""

from typing import Any

from ltrcsim.expressions.arithmetic import worked_out
from ltrcsim.study.protocols import parts_of

SCORES = (
    *("AUC", "Brier", "Concordance", "LogScore"),
    *("IncidenceError", "IntegratedBrier", "IntegratedSquaredError"),
)
_CHOOSING = ("censor", "clock", "complete_cases", "cut", "endpoint", "keep", "landmark", "weight")
_ENDING = ("censor", "clock", "cut", "endpoint", "keep")
_ONLY_FOR_TRAINING = ("as_drawn", "ignore_entry", "weight")
_CUTTING = ("AalenJohansen", "FineGray", "KaplanMeier")  # their `given` acts as a landmark does


def our_name(spec: Any) -> str:
    """The name of the class of ours that a config builds. Empty for anything else."""
    target = str(spec.get("_target_")) if isinstance(spec, dict) else ""
    return target.rpartition(".")[2] if target.startswith("ltrcsim.") else ""


def choices_of(method: Any, given: Any = None) -> list[Any]:
    """The steps in a method's config that choose subjects, times or events, with their settings.

    In a score with `given`, a landmark until then chooses nobody whom the score would not.
    """
    choices: list[Any] = []
    for _, part in parts_of(method):
        name = our_name(part)
        if name == "Steps" and isinstance(part.get("steps"), list):
            choices += [_in_one_form(step) for step in part["steps"] if _chooses(step)]
        elif name == "Weighted":
            choices.append({"weight": {"treatment": part.get("propensity")}})
        elif name in _CUTTING and part.get("given"):
            choices.append({"given": part["given"]})
    given = worked_out(given)
    if not isinstance(given, int | float):
        return choices
    earlier, later = _by_clock(choices)
    return earlier + [own for own in later if _start_of(own) is None or _start_of(own) > given]


def _by_clock(choices: list[Any]) -> tuple[list[Any], list[Any]]:
    """Those up to any last step `clock`, and those after it, whose times are the scores' own."""
    restarts = [k + 1 for k, choice in enumerate(choices) if "clock" in _names(choice)]
    first = max(restarts, default=0)
    return choices[:first], choices[first:]


def _in_one_form(step: Any) -> Any:
    if isinstance(step, dict) and isinstance(step.get("endpoint"), list):
        return {"endpoint": sorted(map(str, step["endpoint"]))}
    if isinstance(step, dict) and "landmark" in step:
        return {"landmark": worked_out(step["landmark"])}
    return step


def _start_of(choice: Any) -> Any:
    start = choice.get("landmark", choice.get("given")) if isinstance(choice, dict) else None
    return start if isinstance(start, int | float) else None


def landmark_of(method: Any) -> float | None:
    """The latest time before which a method's config leaves the follow-up out."""
    _, on_the_last_clock = _by_clock(choices_of(method))
    starts = [start for start in map(_start_of, on_the_last_clock) if start is not None]
    return max(starts, default=None)


def steps_that_end_follow_up(method: Any) -> list[Any]:
    """A method's steps, if some of them move the ends of its subjects' follow-up."""
    chains = [part.get("steps") for _, part in parts_of(method) if our_name(part) == "Steps"]
    steps = [step for chain in chains if isinstance(chain, list) for step in chain]
    if not any(name in _ENDING for step in steps for name in _names(step)):
        return []
    return [step for step in steps if not set(_names(step)) & set(_ONLY_FOR_TRAINING)]


def comparable_methods(methods: dict[str, Any], given: Any) -> list[str]:
    """Those with no such steps or, if all have some, those with the same as the first."""
    choices = {name: choices_of(spec, given) for name, spec in methods.items()}
    usual = min(choices.values(), key=bool, default=[])
    return [name for name in methods if choices[name] == usual]


def _names(step: Any) -> list[Any]:
    return list(step) if isinstance(step, dict) else [step]


def _chooses(step: Any) -> bool:
    return any(name in _CHOOSING for name in _names(step))
