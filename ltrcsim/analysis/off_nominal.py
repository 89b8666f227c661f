"""The cells that are more than three Monte Carlo errors from what the method promises."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.analysis.results import Results
from ltrcsim.errors import InputError
from ltrcsim.study.estimands import level_of
from ltrcsim.study.protocols import are_ours, instantiated
from ltrcsim.study.setting import Setting

ERRORS = 3
_SUBJECTS = 1000


class Departure(NamedTuple):
    kind: str  # bias, coverage or level
    name: str  # of the estimand or the outcome
    measure: str | None  # None for an outcome
    method: str
    setting: Setting
    value: float
    nominal: float


def departures(results: Results) -> list[Departure]:
    settings = {tuple(setting.values.values()): setting for setting in results.manifest.settings}

    def cells(table: Any) -> Iterator[tuple[dict[str, Any], Setting]]:
        for row in table.to_dict("records"):
            yield row, settings[tuple(row[axis] for axis in results.axes)]

    found = [_of_estimand(*cell) for cell in cells(results.performance)]
    rates = results.summary[results.summary["outcome"].isin(results.rate_outcomes)]
    is_null: dict[str, bool] = {}
    found += [_of_test(row, setting, is_null) for row, setting in cells(rates)]
    return [departure for departure in found if departure is not None]


def _is_off(share: float, nominal: float, trials: int) -> bool:
    """By the error that the nominal share would have: an observed share of 1 has none."""
    return trials > 0 and abs(share - nominal) > ERRORS * np.sqrt(nominal * (1 - nominal) / trials)


def _of_estimand(row: dict[str, Any], setting: Setting) -> Departure | None:
    name, measure, value = row["estimand"], row["measure"], row["value"]
    level, cell = level_of(setting.estimands[name]), (name, measure, row["method"], setting, value)
    if measure == "bias" and abs(value) > max(ERRORS * row["mcse"], 1e-12):
        return Departure("bias", *cell, 0.0)
    if measure == "coverage" and _is_off(value, level, row["trials"]):
        return Departure("coverage", *cell, level)
    if measure == "power" and _is_null(setting, name) and _is_off(value, 1 - level, row["trials"]):
        return Departure("level", *cell, 1 - level)
    return None


def _is_null(setting: Setting, estimand: str) -> bool:
    return setting.truths[estimand] == setting.estimands[estimand].get("null_value", 0)


def _of_test(row: dict[str, Any], setting: Setting, is_null: dict[str, bool]) -> Departure | None:
    spec = setting.outcomes.get(row["outcome"], {})
    if spec.get("_target_") != "ltrcsim.study.outcomes.Rejects":
        return None
    if not _is_off(row["mean"], level := spec.get("level", 0.05), row["trials"] - row["failed"]):
        return None
    if setting.key not in is_null:
        is_null[setting.key] = _has_no_effect(setting)
    found = Departure("level", row["outcome"], None, row["method"], setting, row["mean"], level)
    return found if is_null[setting.key] else None


def _has_no_effect(setting: Setting) -> bool:
    """Whether the null hypothesis is known to hold: by the estimands, or else by the generator."""
    if setting.estimands and all(_is_null(setting, name) for name in setting.estimands):
        return True
    compared = set(_groups_compared(setting.methods)) or set(setting.generator.get("observed", ()))
    if len(compared) != 1 or not are_ours(setting.generator):
        return False
    (variable,) = compared
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        generator = instantiated(setting.generator)
        if not hasattr(generator, "population"):
            return getattr(generator, "true_coefficients", {}).get(variable) == 0
        # The same subjects, with the variable at 0 and then at 1.
        y = generator.population(np.random.default_rng(0), _SUBJECTS, variable).y
        first, second = np.array_split(y["stop"], 2)
        return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0)
    return False


def _groups_compared(spec: Any) -> Iterator[str]:
    for key, part in spec.items() if isinstance(spec, dict) else ():
        yield from [part] if key == "by" and isinstance(part, str) else _groups_compared(part)
