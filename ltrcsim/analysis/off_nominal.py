"""The cells that are more than three Monte Carlo errors from what the method promises."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.analysis.results import Results
from ltrcsim.study.estimands.estimand import Estimand
from ltrcsim.study.setting import Setting
from ltrcsim.support.student import multiplier, upper_tail

ERRORS = 3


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

    found, spread = [], np.nan
    for row, setting in cells(results.performance):  # the empirical SE precedes the shares
        spread = row["value"] if row["measure"] == "empirical_se" else spread
        found.append(_of_estimand(row, setting, spread))
    rates = results.summary[results.summary["outcome"].isin(results.rate_outcomes)]
    found += [_of_test(*cell) for cell in cells(rates)]
    return [departure for departure in found if departure is not None]


def _is_off(share: float, nominal: float, trials: int) -> bool:
    """By the error that the nominal share would have: an observed share of 1 has none."""
    return trials > 0 and abs(share - nominal) > ERRORS * np.sqrt(nominal * (1 - nominal) / trials)


def _of_estimand(row: dict[str, Any], setting: Setting, spread: float) -> Departure | None:
    name, measure, value = row["estimand"], row["measure"], row["value"]
    estimand = Estimand(setting, name)
    level, cell = estimand.level, (name, measure, row["method"], setting, value)
    if measure == "bias" and abs(value) > max(ERRORS * row["mcse"], 1e-12):
        return Departure("bias", *cell, 0.0)
    if measure == "coverage" and not estimand.truth_method and _is_off(value, level, row["trials"]):
        least = _least_coverage(estimand, spread)
        if value > level or (value < least and _is_off(value, least, row["trials"])):
            return Departure("coverage", *cell, level)
    if (
        measure == "power"
        and _is_null(estimand, row["method"])
        and _is_off(value, 1 - level, row["trials"])
    ):
        return Departure("level", *cell, 1 - level)
    return None


def _least_coverage(estimand: Estimand, spread: float) -> float:
    """What right intervals would cover of a true value that is itself some errors off."""
    if not (estimand.truth_error and spread > 0):
        return estimand.level
    shift, reach = ERRORS * estimand.truth_error / spread, multiplier(estimand.level)
    return float(upper_tail(shift - reach) - upper_tail(shift + reach))


def _is_null(estimand: Estimand, method: str) -> bool:
    slack = ERRORS * estimand.truth_error * (method in estimand.setting.no_effect)
    return abs(estimand.truth - estimand.null_value) <= slack


def _of_test(row: dict[str, Any], setting: Setting) -> Departure | None:
    spec, method = setting.outcomes.get(row["outcome"], {}), row["method"]
    if spec.get("_target_") != "ltrcsim.study.outcomes.Rejects" or method not in setting.no_effect:
        return None
    if not _is_off(row["mean"], level := spec.get("level", 0.05), row["trials"] - row["failed"]):
        return None
    return Departure("level", row["outcome"], None, method, setting, row["mean"], level)
