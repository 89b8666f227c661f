"""Where a test's null hypothesis holds, so that its rejection rate is a level and not a power."""

import re
from collections.abc import Iterator
from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.study.comparable import our_name
from ltrcsim.study.estimands.moving_horizon import has_moving_horizon
from ltrcsim.study.protocols import parts_of
from ltrcsim.study.setting import Setting
from ltrcsim.support.checks import require_keys


def checked_rule(rule: Any, grid: dict[str, list[Any]]) -> dict[str, list[Any]] | None:
    """The key `no_effect`: true for all settings, or the values of some axes."""
    if rule is None or isinstance(rule, bool):
        return {} if rule else None
    if not isinstance(rule, dict):
        raise InputError("no_effect must be true, or name values of axes, as in {effect: 0}.")
    require_keys("no_effect", rule, (), list(grid))
    return {axis: own if isinstance(own, list) else [own] for axis, own in rule.items()}


def methods_under_the_null(
    setting: Setting, generator: Any, rule: dict[str, list[Any]] | None
) -> list[str]:
    """All of them if the study says so, and otherwise those for which it is certain."""
    if rule is not None and all(setting.values[axis] in own for axis, own in rule.items()):
        return list(setting.methods)
    has_test = any(spec["_target_"].endswith(".Rejects") for spec in setting.outcomes.values())
    if not has_test and not any(map(has_moving_horizon, setting.methods.values())):
        return []
    observed = setting.generator.get("observed", ())
    compared = {
        m: frozenset(_groups_of(spec)) or _terms_tested(setting, m) or frozenset(observed)
        for m, spec in setting.methods.items()
        if not any("derive" in step for step in spec.get("steps", ()) if isinstance(step, dict))
    }
    inert = {name for name in frozenset().union(*compared.values()) if _is_inert(generator, name)}
    return [method for method, names in compared.items() if names and names <= inert]


def _terms_tested(setting: Setting, method: str) -> frozenset[str]:
    """The covariates of the Wald tests, if every test of this method is one."""
    tests = [spec for spec in setting.outcomes.values() if our_name(spec) == "Rejects"]
    parts = [part for _, part in parts_of(setting.methods[method]) if our_name(part)]
    if not (all(spec.get("term") for spec in tests) and any(map(_is_a_regression, parts))):
        return frozenset()
    return frozenset(str(spec["term"]).partition("=")[0] for spec in tests)


def _is_a_regression(spec: dict[str, Any]) -> bool:
    if our_name(spec) == "R":  # and not one that gives a p-value of its own
        return not re.search(r"\bp\s*=|survdiff|\.test\(", str(spec.get("code")))
    return our_name(spec) in ("CoxPH", "WeibullPH", "FineGray")


def _is_inert(generator: Any, name: str) -> bool:
    if hasattr(generator, "is_unrelated_to_events"):
        return generator.is_unrelated_to_events(name)
    is_ours = type(generator).__module__.startswith("ltrcsim.")
    return is_ours and getattr(generator, "true_coefficients", {}).get(name) == 0


def _groups_of(spec: Any) -> Iterator[str]:
    for key, part in spec.items() if isinstance(spec, dict) else ():
        yield from [part] if key == "by" and isinstance(part, str) else _groups_of(part)
