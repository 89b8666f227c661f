"""An estimand: a quantity that methods estimate, and where its true value comes from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.study.estimands.measures import (
    COUNTS,
    MEASURES,
    Measures,
    measures,
    precision_gain,
    with_error_of_truth,
)
from ltrcsim.study.estimands.moving_horizon import require_fixed_horizons
from ltrcsim.study.setting import Setting
from ltrcsim.support.student import multiplier
from ltrcsim.support.words import quoted, suggestion

Values = Mapping[str, Mapping[str, np.ndarray]]  # by outcome and method, a value for each trial
DIVERGED = ":diverged"  # stands among the outcomes, and is 1 for a fit that did not converge


class Estimates(NamedTuple):
    """One method's, with an entry for each trial."""

    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Estimand:
    setting: Setting
    name: str

    @property
    def spec(self) -> dict[str, Any]:
        return self.setting.estimands[self.name]

    @property
    def outcome(self) -> str:
        return self.spec.get("outcome", self.name)

    @property
    def level(self) -> float:
        return self.spec.get("level", 0.95)

    @property
    def null_value(self) -> float:
        return self.spec.get("null_value", 0)

    @property
    def methods(self) -> list[str]:
        return self.setting.methods_of(self.name)

    @property
    def reference(self) -> str:
        return self.spec.get("reference") or min(self.methods, key=lambda m: m == self.truth_method)

    @property
    def population(self) -> dict[str, Any] | None:
        """How its true value is to be found, if that is not given."""
        truth = self.spec.get("truth")
        return truth if isinstance(truth, dict) and "population" in truth else None

    @property
    def truth_method(self) -> str | None:
        """The method whose estimate in the same trial stands for the truth."""
        truth = self.spec.get("truth")
        return truth.get("method") if isinstance(truth, dict) else None

    @property
    def truth(self) -> float:
        """NaN unless it is one number."""
        return self.setting.truths.get(self.name, np.nan)

    def against_truth(self, values: Values) -> tuple[dict[str, Estimates], Any]:
        """The estimates that are judged, and the truth: one number, or one for each trial."""
        by_method = self.estimates(values)
        if self.truth_method not in by_method:
            return by_method, self.truth
        truth = by_method.pop(self.truth_method).estimate
        unknown = np.where(np.isnan(truth), np.nan, 0)
        return {
            m: own._replace(estimate=own.estimate + unknown) for m, own in by_method.items()
        }, truth

    @property
    def truth_error(self) -> float:
        found = self.setting.found_truths.get(self.name)
        return found.error if found else 0.0

    def stated_truth(self, generator: Any) -> float | None:
        """From the config or the generator, before any run. None if it is not one known number."""
        spec, known = self.spec, getattr(generator, "true_coefficients", {})
        where = f"estimands.{self.name}"
        term = None if "truth" in spec or not known else spec.get("coefficient")
        if term is not None and (isinstance(term, dict) or term not in known):
            advice = suggestion(str(term), known)
            raise InputError(
                f"The generator has no constant true coefficient for {spec['coefficient']!r}. "
                f"Give {where}.truth. {advice}"
            )
        if not self.methods:
            raise InputError(f"{where}.methods names none of {quoted(self.setting.methods)}.")
        require_fixed_horizons(self.setting, self.name)
        if not self.population:
            truth = known[term] if term is not None else spec.get("truth")
            return None if truth is None or self.truth_method else float(truth)
        if not hasattr(generator, "population"):
            raise InputError(f"{where}.truth needs a generator with a population: Design.")
        if "mean" in self.population:
            generator.population_mean(np.random.default_rng(0), 1000, self.population)
            return None
        if self.reference not in self.methods:
            raise InputError(f"{where}.reference finds its truth, and so must be run.")
        # A few subjects, so that a faulty `intervene` is refused now.
        generator.population(np.random.default_rng(0), 100, self.population.get("intervene"))
        return None

    def estimates(self, values: Values) -> dict[str, Estimates]:
        """Of each method that gives any."""
        found = {}
        for method in self.methods:
            parts = {
                key.removeprefix(self.outcome): by_method[method]
                for key, by_method in values.items()
                if f"{key}.".startswith(f"{self.outcome}.") and method in by_method
            }
            if not parts:
                continue
            if (estimate := parts.get(".estimate", parts.get(""))) is None:
                raise InputError(
                    f"The outcome {self.outcome} must return a number, or a dict with estimate "
                    "and se."
                )
            if self.spec.get("diverged") == "missing":
                estimate = np.where(values[DIVERGED][method] == 1, np.nan, estimate)
            se = parts.get(".se", np.full(len(estimate), np.nan))
            margin = multiplier(self.level, parts.get(".df", np.inf)) * se
            lower, upper = estimate - margin, estimate + margin
            if ".lower" in parts:  # an infinite end is not stored
                lower, upper = parts[".lower"], parts.get(".upper", np.full(len(se), np.nan))
                upper = np.where(np.isnan(upper) & ~np.isnan(lower), np.inf, upper)
            found[method] = Estimates(estimate, se, lower, upper)
        return found

    def performance(self, values: Values) -> Iterator[tuple[str, Measures]]:
        by_method, truth = self.against_truth(values)
        errors = {method: own.estimate - np.nan_to_num(truth) for method, own in by_method.items()}
        for method, (estimate, se, lower, upper) in by_method.items():
            found = measures(estimate, se, (lower, upper), truth, self.null_value)
            if self.truth_error:
                found = with_error_of_truth(found, self.truth, self.truth_error)
            if self.spec.get("diverged") == "missing":
                found["diverged"] = np.nansum(values[DIVERGED][method]), np.nan
            if "bias" in found and self.reference in errors and method != self.reference:
                found |= precision_gain(errors[method], errors[self.reference])
            yield method, {key: found[key] for key in (*MEASURES, *COUNTS) if key in found}


def estimands_of(setting: Setting) -> list[Estimand]:
    return [Estimand(setting, name) for name in setting.estimands]


def performance_in(setting: Setting, values: Values) -> Iterator[tuple[str, str, Measures]]:
    """Each estimand and method, with its measures."""
    for estimand in estimands_of(setting):
        yield from ((estimand.name, *pair) for pair in estimand.performance(values))
