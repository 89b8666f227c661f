"""Checking a config's estimands, and the outcomes that they need."""

from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.arithmetic import worked_out
from ltrcsim.study.estimands.measures import MEASURES
from ltrcsim.study.setting import Setting
from ltrcsim.support.checks import require_choice, require_keys, require_number

BATCHES, MOST_POPULATION = 10, 10**8
SOURCES = ("coefficient", "estimate", "incidence", "survival", "median", "outcome")
_KEYS = (
    *SOURCES,
    "truth",
    "reference",
    "methods",
    "null_value",
    "level",
    "diverged",
)


def outcomes_for(estimands: Any, specs: dict[str, Any]) -> dict[str, Any]:
    """Check the estimands, and return the outcomes that they need besides the study's own."""
    require_keys("estimands", estimands, (), estimands if isinstance(estimands, dict) else ())
    added = {}
    for name, spec in estimands.items():
        where = f"estimands.{name}"
        require_keys(where, spec, (), _KEYS)
        require_number(f"{where}.null_value", spec.get("null_value", 0), -np.inf)
        require_number(f"{where}.level", spec.get("level", 0.95), 0.01, 0.9999)
        require_choice(f"{where}.diverged", spec.get("diverged", "keep"), "keep", "missing")
        if sum(key in spec for key in SOURCES) != 1:
            raise InputError(
                f"{where} needs either a coefficient or an outcome, or else an estimate, an "
                "incidence, a survival or a median."
            )
        if "outcome" in spec:
            require_choice(f"{where}.outcome", spec["outcome"], *specs["outcomes"])
        elif name in specs["outcomes"]:
            raise InputError(f"{where} has the name of an outcome. Rename one of them.")
        else:
            added[name] = _outcome_of(where, spec)
        population: Any = spec.get("truth")
        if by_a_method := isinstance(population, dict) and "method" in population:
            require_keys(f"{where}.truth", population, ("method",))
            require_choice(f"{where}.truth.method", population["method"], *specs["methods"])
        elif isinstance(population, dict):
            require_keys(
                f"{where}.truth",
                population,
                ("population",),
                ("intervene", "shared", "mean", "set"),
            )
            if "set" in population and "mean" not in population:
                raise InputError(f"{where}.truth.set needs a mean.")
            size = population["population"]
            require_number(f"{where}.truth.population", size, 100 * BATCHES, MOST_POPULATION)
            population["population"] = int(size)  # YAML reads 1e6 as a float
        elif population is not None:
            spec["truth"] = worked_out(population)
            require_number(f"{where}.truth", spec["truth"], -np.inf)
        if not isinstance(spec.get("methods", []), list):
            raise InputError(f"{where}.methods must be a list.")
        if isinstance(terms := spec.get("coefficient"), dict):
            needed = [population["method"]] if by_a_method else []
            require_keys(f"{where}.coefficient", terms, needed, list(terms))
    return added


def _outcome_of(where: str, spec: dict[str, Any]) -> dict[str, Any]:
    home = "ltrcsim.study.outcomes"
    if "coefficient" in spec:
        term = spec["coefficient"]
        term = {m: str(own) for m, own in term.items()} if isinstance(term, dict) else str(term)
        return {"_target_": f"{home}.Coefficient", "term": term}
    for key, required in (("survival", ("time",)), ("median", ())):
        if key in spec:
            require_keys(f"{where}.{key}", own := spec[key] or {}, required, ("at",))
            return {"_target_": f"{home}.{key.title()}", **own, "level": spec.get("level", 0.95)}
    level = {"level": spec["level"]} if "level" in spec else {}
    if "estimate" in spec:
        return {"_target_": f"{home}.Estimate", "name": str(spec["estimate"]), **level}
    require_keys(f"{where}.incidence", spec["incidence"], ("cause", "time"), ("at",))
    return {"_target_": f"{home}.Incidence", **spec["incidence"], **level}


def checked_targets(targets: Any, setting: Setting) -> dict[str, float]:
    """`target_mcse` maps measures or outcomes to the Monte Carlo errors that are wanted."""
    if not isinstance(targets, dict):
        raise InputError("target_mcse must name a measure or an outcome, as in {bias: 0.005}.")
    for name, target in targets.items():
        known = [*(MEASURES if setting.estimands else ()), *setting.outcomes, *setting.derived]
        require_choice("A key of target_mcse", str(name).partition(".")[0], *known)
        require_number(f"target_mcse.{name}", target, 1e-12)
    return targets


def checked_power(target: Any, grid: dict[str, list[Any]]) -> dict[str, float]:
    """`target_power` is a power, or maps the axis that it is wanted along to one."""
    if target is None:
        return {}
    axes = [k for k, own in grid.items() if len(own) > 1 and {*map(type, own)} <= {int, float}]
    if not isinstance(target, dict):
        target = dict.fromkeys(["n"] if "n" in axes else axes, target)
    if len(target) != 1 or not set(target) <= set(axes):
        raise InputError(
            "target_power needs one axis of the grid that has several numbers. Name it, as in "
            "{n: 0.8}. Its values must be decimals, and not such as 1/3."
        )
    require_number("target_power", max(target.values()), 0.01, 0.999)
    return target
