"""The parts of a config as phrases that a reader can follow, in the words of phrases.yaml."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from ltrcsim.report.varying import Varying
from ltrcsim.study.comparable import our_name
from ltrcsim.support.words import joined
from ltrcsim.survival.columns import label

MOST_VALUES = 6
_LONGEST_VALUE, _LONGEST_CODE = 300, 120  # characters


@cache
def phrases() -> dict[str, Any]:
    return yaml.safe_load(Path(__file__).with_name("phrases.yaml").read_bytes())


def in_words(value: Any) -> str:
    if isinstance(value, Varying):
        return _by_setting(value, in_words)
    if isinstance(value, bool):
        return str(value).lower()  # as a config has it
    if value is None:
        return "none"
    if isinstance(value, list):
        return f"({', '.join(map(in_words, value))})"
    if not isinstance(value, dict):
        return " ".join(label(value).split())
    if "_target_" in value:
        return _thing(value)
    return joined(_assignment(key, part) for key, part in value.items() if part is not None)


def filled(template: str, value: Any) -> str:
    """`{}` stands for the value in words, and `{list}` and the like for it in one of `_FORMS`."""
    for name, form in _FORMS.items():
        if f"{{{name}}}" in template:
            return template.replace(f"{{{name}}}", _in_form(form, value))
    return template.replace("{}", in_words(value))


def _in_form(form: Callable[[Any], str], value: Any) -> str:
    return _by_setting(value, form) if isinstance(value, Varying) else form(value)


def _assignment(key: Any, value: Any) -> str:
    is_plain_mapping = isinstance(value, dict) and "_target_" not in value
    return f"{key} ({in_words(value)})" if is_plain_mapping else f"{key} = {in_words(value)}"


def _by_setting(varying: Varying, form: Callable[[Any], str]) -> str:
    values = {place: value for place, value in varying.by_place.items() if value is not None}
    texts = {place: form(value) for place, value in values.items()}
    distinct = list(dict.fromkeys(texts.values()))
    are_few = len(texts) <= MOST_VALUES
    if varying.is_an_axis and all(isinstance(value, int | float) for value in values.values()):
        distinct = list(map(form, sorted(set(values.values()))))
    if len(distinct) == 1 or (varying.is_an_axis and are_few):
        return joined(distinct, "or")
    if are_few and max(map(len, distinct)) <= _LONGEST_VALUE:
        *others, last = (f"{text} ({place})" for place, text in texts.items())
        if max(map(len, distinct)) > 20:
            return f"{'; '.join(others)}; or {last}"
        return joined([*others, last], "or")
    according_to = f"according to {joined(varying.axes)}"
    if all(isinstance(value, int | float) for value in values.values()):
        return f"{min(values.values()):g} to {max(values.values()):g} ({according_to})"
    return f"set {according_to}"


def _thing(spec: dict[str, Any]) -> str:
    """A class with its parameters. One that wraps an estimator is said after that estimator."""
    name = our_name(spec)
    parameters = {key: value for key, value in spec.items() if key != "_target_"}
    if name in _SPECIAL:
        return _SPECIAL[name](parameters)
    if is_search(spec):
        return _search(parameters)
    noun = phrases()["names"].get(name) or f"the code {spec['_target_']}"
    if "{}" in noun:
        noun = filled(noun, parameters.pop("estimator", None))
    for key in [key for key in parameters if f"{{{key}}}" in noun]:
        noun = noun.replace(f"{{{key}}}", in_words(parameters.pop(key)))
    details = [_parameter(name, key, value) for key, value in parameters.items()]
    details = [detail for detail in details if detail]
    if not details:
        return noun
    comma = "," if len(noun) > 30 else ""
    return f"{noun}{comma} with {joined(details)}"


def is_search(spec: dict[str, Any]) -> bool:
    return str(spec.get("_target_")).endswith("SearchCV")


def _search(parameters: dict[str, Any]) -> str:
    candidates = parameters.get("param_grid", parameters.get("param_distributions"))
    folds = parameters.get("cv", 5)
    how = f"{folds}-fold cross-validation" if isinstance(folds, int) else "cross-validation"
    scoring = parameters.get("scoring")
    if isinstance(scoring, dict) and "path" in scoring:
        scoring = scoring["path"]
    score = f" of {in_words(scoring)}" if scoring else ""
    estimator = in_words(parameters.get("estimator"))
    return f"{estimator}, tuned by {how}{score} over {in_words(candidates)}"


def _transitions(by_state: dict[str, Any]) -> str:
    moves = [
        f"from {state} to {target} with {in_words(clock)}"
        for state, targets in by_state.items()
        for target, clock in (targets if isinstance(targets, dict) else {}).items()
    ]
    return f"They start in the state {next(iter(by_state))}, and move {'; '.join(moves)}."


def _parameter(owner: str, key: str, value: Any) -> str:
    """Only our own classes' parameters are known to mean what phrases.yaml says."""
    known = phrases()["parameters"] if owner else {}
    phrase = known.get(f"{owner}.{key}", known.get(key))
    if isinstance(phrase, dict):  # by value
        phrase = phrase.get(in_words(value), phrase.get("other"))
    if phrase is None:
        return "" if value is None else _assignment(key, value)
    return filled(phrase, value)


def _listed(values: Any) -> str:
    return joined(map(in_words, values)) if isinstance(values, list) else in_words(values)


def _span(ends: Any) -> str:
    return " to ".join(map(in_words, ends))


def _covariates(by_name: dict[str, Any]) -> str:
    """Those with one distribution are said together."""
    names_by_law: dict[str, list[str]] = {}
    for name, spec in by_name.items():
        count = spec.get("count") if isinstance(spec, dict) else None
        if count == 0:
            continue
        shown = str(name) if count is None else f"{name}1 to {name}k, for k = {in_words(count)},"
        if isinstance(count, int):
            shown = f"{name}1" if count == 1 else f"{name}1 to {name}{count}"
        names_by_law.setdefault(_in_form(_law, spec), []).append(shown)
    clauses = []
    for law, names in names_by_law.items():
        is_one = len(names) == 1 and " to " not in names[0]
        clauses.append(f"{joined(names)} {'is' if is_one else 'are'} {law}")
    return "; ".join(clauses) or "there are none"


def _law(spec: Any) -> str:
    if not (isinstance(spec, dict) and set(spec) & set(phrases()["laws"])):
        return in_words(spec)
    for kind, template in phrases()["laws"].items():
        if kind in spec and (kind != "values" or "probabilities" not in spec):
            return filled(template, spec[kind])
    chances = _in_form(_listed, spec["probabilities"])
    return (
        f"discrete, with the values {_in_form(_listed, spec['values'])} and probabilities {chances}"
    )


def _frailty(spec: dict[str, Any]) -> str:
    return joined(f"{kind} with variance {in_words(variance)}" for kind, variance in spec.items())


def _values(values: list[Any]) -> str:
    if len(values) == 1:
        return f"equal to {in_words(values[0])}"
    return f"equally likely to be {joined(map(in_words, values), 'or')}"


def _mean_and_sd(pair: list[Any]) -> str:
    return f"mean {in_words(pair[0])} and standard deviation {in_words(pair[1])}"


def _states(by_state: dict[str, Any]) -> str:
    low, high = (_in_form(_law, by_state[state]) for state in ("when_0", "when_1"))
    return f"{low} while z is 0, and {high} while z is 1"


def _coefficients(by_term: dict[str, Any]) -> str:
    return joined(f"{in_words(value)} for {term}" for term, value in by_term.items())


def _steps(steps: Any) -> str:
    said = []
    for step in steps if isinstance(steps, list) else [steps]:
        for name, argument in step.items() if isinstance(step, dict) else [(step, None)]:
            template = phrases()["steps"].get(name, f"the step {name}")
            said.append(filled(template, argument))
    return ", then ".join(said)


def _code(code: Any) -> str:
    text = in_words(code)
    return f"the call {text}" if len(text) <= _LONGEST_CODE else "the code that the config holds"


def _visits(keys: dict[str, Any]) -> str:
    schedule = {key: value for key, value in keys.items() if key != "variables"}
    sentence = f"They have visits, with {in_words(schedule)}."
    if list(schedule) == ["every"]:
        sentence = f"They have visits at intervals of {in_words(schedule['every'])}."
    if keys.get("variables"):
        sentence += f" At each visit, {in_words(keys['variables'])}."
    return sentence


def _solved(by_constant: dict[str, Any]) -> str:
    said = []
    for name, keys in by_constant.items():
        if isinstance(keys, dict) and set(keys) == {"mean", "is"}:
            mean = in_words(keys["mean"])
            said.append(f"{name}, so that the mean of “{mean}” is {in_words(keys['is'])}")
        else:
            said.append(_assignment(name, keys))
    return "; ".join(said)


def _leaf_rules(node: Any, path: tuple[str, ...] = ()) -> Iterator[str]:
    if not isinstance(node, dict):
        yield f"leaf {in_words(node)} has {joined(path) or 'everyone'}"
        return
    covariate = in_words(node["split"])
    cut = in_words(node["at"])
    yield from _leaf_rules(node["left"], (*path, f"{covariate} ≤ {cut}"))
    yield from _leaf_rules(node["right"], (*path, f"{covariate} > {cut}"))


def _leaves(laws: list[Any]) -> str:
    """Leaves of one family are said together, with a list for each parameter that differs."""
    first = laws[0]
    if any(list(law) != list(first) or law["_target_"] != first["_target_"] for law in laws):
        return _listed(laws)
    together = {}
    for key in first:
        values = [law[key] for law in laws]
        is_shared = all(value == values[0] for value in values)
        together[key] = values[0] if is_shared else values
    return _thing(together)


def _tree_times(parameters: dict[str, Any]) -> str:
    rules = _in_form(lambda tree: "; ".join(_leaf_rules(tree)), parameters["tree"])
    laws = _in_form(_leaves, parameters["leaves"])
    return f"depend on a tree: {rules}. In the leaves, in that order, they have {laws}"


def _theta_times(parameters: dict[str, Any]) -> str:
    inputs = _in_form(" + ".join, parameters["inputs"])
    theta = _in_form(phrases()["thetas"].__getitem__, parameters["form"])
    return (
        f"depend on θ = {theta}, where s = {inputs}. At θ = 0 they have "
        f"{in_words(parameters['baseline'])}. The factor exp(θ) multiplies its "
        f"{in_words(parameters['multiplies'])}"
    )


_SPECIAL = {"TreeTimes": _tree_times, "ThetaTimes": _theta_times}
_FORMS: dict[str, Callable[[Any], str]] = {
    "list": _listed,
    "span": _span,
    "values": _values,
    "mean_and_sd": _mean_and_sd,
    "covariates": _covariates,
    "states": _states,
    "coefficients": _coefficients,
    "steps": _steps,
    "code": _code,
    "visits": _visits,
    "transitions": _transitions,
    "law": _law,
    "frailty": _frailty,
    "solved": _solved,
}
