"""What a generator, a method and an outcome must offer, and the checks that they do."""

import inspect
import math
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
from hydra.utils import get_object, instantiate

from ltrcsim.errors import InputError, NotOfferedError, ProtocolError
from ltrcsim.generators.sample import Sample
from ltrcsim.models.fitted.adapters import parameters_of
from ltrcsim.study.setting import Setting

_NUMBERS = (int, float, np.number, np.bool_)
_CALLS = {
    "generator": ("sample", "rng"),
    "method": ("fit", "X", "y"),
    "outcome": ("__call__", "model", "trial"),
    "analysis": ("run", "fit"),
}


def parts_of(node: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """A config and all that it holds at any depth, each with its dotted key."""
    yield path, node
    if isinstance(node, dict | list):
        for key, part in node.items() if isinstance(node, dict) else enumerate(node):
            yield from parts_of(part, f"{path}.{key}" if path else str(key))


def targets(spec: Any) -> Iterator[str]:
    return (str(part) for path, part in parts_of(spec) if path.endswith("_target_"))


def r_methods(spec: Any) -> Iterator[dict[str, Any]]:
    return (part for _, part in parts_of(spec) if is_r_method(part))


def is_r_method(spec: Any) -> bool:
    target = str(spec.get("_target_")) if isinstance(spec, dict) else ""
    return target.startswith("ltrcsim.") and target.endswith(".R")


def are_ours(spec: Any) -> bool:
    """Whether a config names no plug-in."""
    return all(target.startswith("ltrcsim.") for target in targets(spec))


def build(role: str, name: str, spec: Any) -> Any:
    """Instantiate a config, and refuse the result unless it has its role's one required call."""
    if not isinstance(spec, dict) or "_target_" not in spec:
        raise ProtocolError(f"The {role} {name} has no _target_.")
    try:
        if are_ours(spec):
            built = maker(spec)()
        elif role == "outcome" and _is_a_plain_function(spec):
            built = instantiate(spec, _convert_="all", _partial_=True)
            vars(built).update(vars(built.func))  # such as higher_is_better
        else:
            built = instantiate(spec, _convert_="all")
        if hasattr(built, "check_parameters"):
            built.check_parameters()
    except Exception as error:
        raise InputError(f"The {role} {name} cannot be built: {first_cause(error)}") from error
    call, *arguments = _CALLS[role]
    try:
        inspect.signature(built if role == "outcome" else getattr(built, call)).bind(*arguments)
    except (AttributeError, TypeError) as error:
        wanted = f"{call}({', '.join(arguments)})"
        raise ProtocolError(
            f"The {role} {name} ({spec['_target_']}) must have {wanted}: {error}."
        ) from error
    return built


def _is_a_plain_function(spec: dict[str, Any]) -> bool:
    """Whether it names the outcome itself, and not a class or a function that makes one."""
    try:
        target = get_object(spec["_target_"])
    except ImportError:  # instantiating it says why
        return False
    if not inspect.isfunction(target):
        return False
    parameters = parameters_of(target).values()
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    left_to_fill = [p for p in positional[:2] if p.default is p.empty and p.name not in spec]
    return len(left_to_fill) == 2  # the model and the trial


def options_of_test_sample(generator: Any, test_set: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `test_sample` for the keys test_n and test_entry."""
    draw = getattr(generator, "test_sample", None)
    if draw is None:
        return {}
    takes = parameters_of(draw)
    options: dict[str, Any] = {}
    if test_set.get("entry", True) and "enters" in takes:
        options["enters"] = True
    if "n" in test_set:
        if "n" not in takes:
            raise ProtocolError("test_n needs a generator whose test_sample takes the argument n.")
        options["n"] = test_set["n"]
    return options


def generator_of(setting: Setting) -> Any:
    """One of ours never changes, so tasks share it. A Design can take a second to calibrate."""
    if not are_ours(setting.generator):
        return build("generator", f"for {setting}", setting.generator)
    return _shared_generator(f"for {setting}", pickle.dumps(setting.generator))


@lru_cache(maxsize=32)
def _shared_generator(name: str, spec: bytes) -> Any:
    return build("generator", name, pickle.loads(spec))


def maker(spec: Any) -> Callable[[], Any]:
    """Builds our own classes directly, and anew at each call. Hydra takes 15 ms for one."""
    if isinstance(spec, list):
        makers = list(map(maker, spec))
        return lambda: [make() for make in makers]
    if not isinstance(spec, dict):
        return lambda: spec
    parts = {key: part for key, part in spec.items() if key != "_target_"}
    kind = _our_class(spec["_target_"]) if "_target_" in spec else dict
    if kind is None or any(key.startswith("_") for key in parts):  # such as _partial_
        return partial(instantiate, spec, _convert_="all")
    nested = {key: maker(part) for key, part in parts.items() if isinstance(part, dict | list)}
    return lambda: kind(**parts | {key: make() for key, make in nested.items()})


def _our_class(target: str) -> type | None:
    module, _, name = target.rpartition(".")
    found = getattr(sys.modules.get(module), name, None)
    return found if isinstance(found, type) and found.__module__.startswith("ltrcsim.") else None


def first_cause(error: BaseException) -> str:
    """The error underneath Hydra's wrapping, on one line."""
    while error.__cause__ is not None and not isinstance(error, InputError):
        error = error.__cause__
    return " ".join((str(error) if isinstance(error, InputError) else describe(error)).split())


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:500]


def require_needs(outcome: Any, kind: str, subject: Any) -> None:
    for attribute in getattr(outcome, f"{kind}_needs", ()):
        found = getattr(subject, attribute, None)
        if found is None or (isinstance(found, list | tuple) and not found):
            raise (NotOfferedError if kind == "model" else ProtocolError)(
                f"it needs a {kind} with {attribute}, which {type(subject).__name__} lacks."
            )


def checked_sample(sample: Any) -> Sample:
    if not isinstance(sample, Sample):
        raise ProtocolError(f"it must return an ltrcsim.Sample, not {type(sample).__name__}.")
    fields = getattr(getattr(sample.y, "dtype", None), "names", None)
    if fields not in [("start", "stop", "event", *more) for more in ((), ("causes",), ("left",))]:
        raise ProtocolError("its y must come from ltrcsim.survival_target.")
    shape: Any = getattr(sample.X, "shape", ())
    if len(shape) != 2 or shape[0] != len(sample.y):
        raise ProtocolError(f"its X must be an array or DataFrame with {len(sample.y)} rows.")
    return sample


def checked_value(value: Any, is_rate: bool = False) -> float | dict[str, float]:
    """One number, or several by name. Among several, one that is not finite counts as failed."""
    if not isinstance(value, _NUMBERS) and isinstance(value, Mapping) and value:
        return {str(name): _number(part, is_rate) for name, part in value.items()}
    if not math.isfinite(number := _number(value, is_rate)):
        raise ArithmeticError(f"the outcome is {value}")
    return number


def _number(value: Any, is_rate: bool) -> float:
    if not isinstance(value, _NUMBERS):
        raise ProtocolError(
            f"it must return one number, or a dict of them, not {type(value).__name__}."
        )
    if is_rate and value not in (0, 1) and np.isfinite(value):
        raise ProtocolError(f"its kind is rate, so it must return 0 or 1, not {value}.")
    return float(value)


def outcome_traits(outcome: Any) -> dict[str, Any]:
    """An outcome that declares nothing is a mean, for which lower is better."""
    kind = getattr(outcome, "kind", "mean")
    kind = kind if isinstance(kind, str) and kind in ("rate", "count") else "mean"
    traits = {"kind": kind, "higher_is_better": getattr(outcome, "higher_is_better", False) is True}
    return traits | (
        {"note": note} if isinstance(note := getattr(outcome, "note", None), str) else {}
    )
