"""One point of an experiment's grid, and what is measured there."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

# Facts about each trial's data are stored like outcomes, under this method name.
DATA = ""
DATA_FACTS = ("censoring_rate", "truncation_rate")


class Measurement(NamedTuple):
    """One method's outcome in one setting. `key` changes with all that the values depend on."""

    method: str
    outcome: str
    key: str


KEY_PARTS = ("seed", "design", "method's parameters", "outcome's parameters", "code")


class TrueValue(NamedTuple):
    """One that was found in a population. `key` changes with all that it depends on."""

    value: float
    error: float
    key: str


@dataclass(frozen=True)
class Setting:
    """One point of the grid, with its generator, methods and outcomes as resolved configs."""

    key: str
    values: dict[str, Any]
    generator: dict[str, Any]
    methods: dict[str, Any]
    outcomes: dict[str, Any]
    measurements: list[Measurement]
    data_key: str = ""  # names the random numbers, if some axes do not reach the generator
    estimands: dict[str, Any] = field(default_factory=dict)
    truths: dict[str, float] = field(default_factory=dict)  # by estimand
    found_truths: dict[str, TrueValue] = field(default_factory=dict)
    no_effect: list[str] = field(default_factory=list)  # the methods whose null hypothesis holds
    constants: dict[str, float] = field(default_factory=dict)  # that the design solved for
    derived: dict[str, Any] = field(default_factory=dict)  # expressions, by name
    limited: dict[str, list[str]] = field(default_factory=dict)  # the methods of some outcomes
    test_set: dict[str, Any] = field(default_factory=dict)  # n and entry, unless at their defaults
    timeouts: dict[str, float] = field(default_factory=dict)  # seconds for one fit, by method

    @property
    def stream(self) -> str:
        return self.data_key or self.key

    def methods_of(self, outcome: str) -> list[str]:
        """The methods that an outcome is measured for. It, or its estimand, may list some."""
        spec = self.estimands.get(outcome, {})
        wanted = list(spec.get("methods", self.limited.get(outcome, self.methods)))
        if isinstance(truth := spec.get("truth"), dict) and "method" in truth:
            wanted.append(truth["method"])
        terms = spec["coefficient"] if isinstance(spec.get("coefficient"), dict) else wanted
        return [method for method in self.methods if method in wanted and method in terms]

    def __str__(self) -> str:
        return describe_values(self.values) or "the only setting"


def describe_values(values: dict[str, Any]) -> str:
    return " ".join(f"{name}={value}" for name, value in values.items())
