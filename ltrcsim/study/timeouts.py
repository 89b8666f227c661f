"""Which time limit each method has. A limit is no parameter, so it is kept out of stored keys."""

from dataclasses import replace
from typing import Any

from hydra.utils import get_object

from ltrcsim.models.fitted.adapters import parameters_of
from ltrcsim.study.protocols import is_r_method
from ltrcsim.study.setting import Setting
from ltrcsim.support.checks import require_number

SHORTEST, LONGEST = 0.001, 10**6  # seconds
R_DEFAULT = 3600


def with_timeouts(setting: Setting, of_all: Any) -> Setting:
    """Move each method's `timeout` from its config to `setting.timeouts`.

    `of_all` is the top-level key, which holds for the methods that have none of their own.
    """
    if of_all is not None:
        require_number("timeout", of_all, SHORTEST, LONGEST)
    methods = {}
    timeouts = {}
    for name, spec in setting.methods.items():
        limit = of_all
        methods[name] = without_timeout(spec)
        if methods[name] is not spec:
            limit = spec["timeout"]
        if limit is not None:
            require_number(f"methods.{name}.timeout", limit, SHORTEST, LONGEST)
            timeouts[name] = limit
    return replace(setting, methods=methods, timeouts=timeouts)


def without_timeout(spec: Any) -> Any:
    """A method's config less its limit, or the config itself if it has none."""
    if not isinstance(spec, dict) or "timeout" not in spec or _is_a_parameter(spec):
        return spec
    return {key: value for key, value in spec.items() if key != "timeout"}


def _is_a_parameter(spec: dict[str, Any]) -> bool:
    """A plug-in may have a parameter of that name, such as the budget of a search."""
    if is_r_method(spec):
        return False
    try:
        return "timeout" in parameters_of(get_object(spec["_target_"]))
    except Exception:  # building the method says what is wrong with it
        return False


def with_r_timeout(spec: Any, limit: float | None) -> Any:
    """A method's config, with its limit in all R code at any depth that has none of its own."""
    if limit is None or not isinstance(spec, list | dict):
        return spec
    if isinstance(spec, list):
        return [with_r_timeout(part, limit) for part in spec]
    if is_r_method(spec):
        return {"timeout": limit} | spec
    return {key: with_r_timeout(part, limit) for key, part in spec.items()}


def needs_fit_process(setting: Setting, method: str) -> bool:
    """Whether it has a limit that takes another process to enforce. R is one already."""
    return method in setting.timeouts and not is_r_method(setting.methods[method])
