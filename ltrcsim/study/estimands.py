"""Estimands: the quantities that methods estimate, each with its true value."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.study.measures import COUNTS, MEASURES, Measures, measures, precision_gain
from ltrcsim.study.setting import Setting
from ltrcsim.support.checks import require_choice, require_keys, require_number
from ltrcsim.support.words import quoted, suggestion

Values = Mapping[str, Mapping[str, np.ndarray]]  # by outcome and method, a value for each trial
DIVERGED = ":diverged"  # stands among the outcomes, and is 1 for a fit that did not converge
BATCHES, MOST_POPULATION = 10, 10**8
_SOURCES = ("coefficient", "estimate", "incidence", "outcome")
_KEYS = (
    *_SOURCES,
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
        require_number(f"{where}.level", level_of(spec), 0.01, 0.9999)
        require_choice(f"{where}.diverged", spec.get("diverged", "keep"), "keep", "missing")
        if sum(key in spec for key in _SOURCES) != 1:
            raise InputError(
                f"{where} needs either a coefficient or an outcome, or else an estimate or an "
                "incidence."
            )
        if "outcome" in spec:
            require_choice(f"{where}.outcome", spec["outcome"], *specs["outcomes"])
        elif name in specs["outcomes"]:
            raise InputError(f"{where} has the name of an outcome. Rename one of them.")
        else:
            added[name] = _outcome_of(where, spec)
        if population := population_of(spec):
            require_keys(f"{where}.truth", population, ("population",), ("intervene", "shared"))
            size = population["population"]
            require_number(f"{where}.truth.population", size, 100 * BATCHES, MOST_POPULATION)
            population["population"] = int(size)  # YAML reads 1e6 as a float
        elif "truth" in spec or "coefficient" not in spec:
            require_number(f"{where}.truth", spec.get("truth"), -np.inf)
        if not isinstance(spec.get("methods", []), list):
            raise InputError(f"{where}.methods must be a list.")
    return added


def _outcome_of(where: str, spec: dict[str, Any]) -> dict[str, Any]:
    home = "ltrcsim.study.outcomes"
    if "coefficient" in spec:
        return {"_target_": f"{home}.Coefficient", "term": str(spec["coefficient"])}
    if "estimate" in spec:
        return {"_target_": f"{home}.Estimate", "name": str(spec["estimate"])}
    require_keys(f"{where}.incidence", spec["incidence"], ("cause", "time"), ("at",))
    return {"_target_": f"{home}.Incidence", **spec["incidence"]}


def level_of(spec: dict[str, Any]) -> float:
    """The level of an estimand's intervals."""
    return spec.get("level", 0.95)


def population_of(spec: dict[str, Any]) -> dict[str, Any] | None:
    """How an estimand's true value is to be found, if it is not given."""
    return spec["truth"] if isinstance(spec.get("truth"), dict) else None


def reference_of(setting: Setting, name: str) -> str:
    """The first method is the usual one."""
    return setting.estimands[name].get("reference", methods_of(setting, name)[0])


def methods_of(setting: Setting, name: str) -> list[str]:
    """The methods that an outcome is measured for. An estimand may list some."""
    wanted = setting.estimands.get(name, {}).get("methods", setting.methods)
    return [method for method in setting.methods if method in wanted]


def true_values(setting: Setting, generator: Any) -> dict[str, float]:
    known, truths = getattr(generator, "true_coefficients", {}), {}
    for name, spec in setting.estimands.items():
        if "truth" not in spec and spec["coefficient"] not in known:
            advice = suggestion(str(spec["coefficient"]), known) if known else ""
            raise InputError(
                f"The generator has no constant true coefficient for {spec['coefficient']!r}. "
                f"Give estimands.{name}.truth. {advice}"
            )
        if not methods_of(setting, name):
            raise InputError(f"estimands.{name}.methods names none of {quoted(setting.methods)}.")
        if not population_of(spec):
            truths[name] = float(spec["truth"] if "truth" in spec else known[spec["coefficient"]])
        elif not hasattr(generator, "population"):
            raise InputError(f"estimands.{name}.truth needs a generator with a population: Design.")
        elif reference_of(setting, name) not in methods_of(setting, name):
            raise InputError(f"estimands.{name}.reference finds its truth, and so must be run.")
        else:  # a few subjects, so that a faulty `intervene` is refused now
            generator.population(np.random.default_rng(0), 100, spec["truth"].get("intervene"))
    return truths


def estimates(
    setting: Setting, name: str, values: Values
) -> Iterator[tuple[str, np.ndarray, np.ndarray | None, Any]]:
    """Each method's estimates of an estimand, with any standard errors and their df."""
    outcome = setting.estimands[name].get("outcome", name)
    for method in methods_of(setting, name):
        found = [
            values.get(key, {}).get(method)
            for key in (f"{outcome}.estimate", outcome, f"{outcome}.se")
        ]
        if (estimate := found[1] if found[0] is None else found[0]) is None:
            own = (key for key in values if key.startswith(f"{outcome}.") and method in values[key])
            if not any(own):  # the method cannot give it
                continue
            raise InputError(
                f"The outcome {outcome} must return a number, or a dict with estimate and se."
            )
        if setting.estimands[name].get("diverged") == "missing":
            estimate = np.where(values[DIVERGED][method] == 1, np.nan, estimate)
        yield method, estimate, found[2], values.get(f"{outcome}.df", {}).get(method, np.inf)


def performance_in(setting: Setting, values: Values) -> Iterator[tuple[str, str, Measures]]:
    """Each estimand and method, with its measures."""
    for name, spec in setting.estimands.items():
        own, truth = list(estimates(setting, name, values)), setting.truths[name]
        errors = {method: estimate - truth for method, estimate, *_ in own}
        reference = reference_of(setting, name)
        for method, estimate, se, df in own:
            found = measures(estimate, se, truth, level_of(spec), spec.get("null_value", 0), df)
            if name in setting.found_truths and "bias" in found:
                bias, error = found["bias"]
                found["bias"] = bias, np.hypot(error, setting.found_truths[name].error)
            if spec.get("diverged") == "missing":
                found["diverged"] = np.nansum(values[DIVERGED][method]), np.nan
            if reference in errors and method != reference:
                found |= precision_gain(errors[method], errors[reference])
            yield name, method, {key: found[key] for key in (*MEASURES, *COUNTS) if key in found}


def checked_targets(targets: Any, setting: Setting) -> dict[str, float]:
    """`target_mcse` maps measures or outcomes to the Monte Carlo errors that are wanted."""
    if not isinstance(targets, dict):
        raise InputError("target_mcse must name a measure or an outcome, as in {bias: 0.005}.")
    for name, target in targets.items():
        known = [*(MEASURES if setting.estimands else ()), *setting.outcomes]
        require_choice("A key of target_mcse", str(name).partition(".")[0], *known)
        require_number(f"target_mcse.{name}", target, 1e-12)
    return targets
