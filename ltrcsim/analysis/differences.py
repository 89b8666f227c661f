"""Each method's paired differences from a study's reference method."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.analysis.directions import HIGHER, LOWER, NEITHER, better
from ltrcsim.analysis.paired import paired_difference
from ltrcsim.analysis.results import SQUARED_ERROR, Results
from ltrcsim.store.precision import by_trial
from ltrcsim.study.config.layout import DIFFERENCE_COLUMNS
from ltrcsim.study.estimands.estimand import estimands_of
from ltrcsim.study.setting import Setting


def differences(results: Results) -> pd.DataFrame:
    """A row for each setting, outcome and other method. It is empty without a reference."""
    rows: list[dict[str, Any]] = []
    reference = results.manifest.layout.get("reference")
    for setting in results.manifest.settings if reference else ():
        for outcome, by_method in _compared_values(results, setting):
            if reference not in by_method:
                continue
            for method, values in by_method.items():
                if method != reference:
                    names = {"method": method, "reference": reference, "outcome": outcome}
                    numbers = _numbers(results, setting, outcome, values, by_method[reference])
                    rows.append(setting.values | names | numbers)
    table = pd.DataFrame(rows, columns=[*results.axes, *DIFFERENCE_COLUMNS])
    return table[table["pairs"] > 0].reset_index(drop=True)


def _compared_values(
    results: Results, setting: Setting
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Estimates are compared by their squared errors, as neither a high nor a low one is best."""
    records = results.records(setting)
    if not records:
        return
    values = by_trial(records)
    for outcome in results.plain_outcomes:
        if outcome in values and not results.describes_a_search(outcome):
            yield outcome, values[outcome]
    for estimand in estimands_of(setting):
        by_method, truth = estimand.against_truth(values)
        errors = {method: (each.estimate - truth) ** 2 for method, each in by_method.items()}
        yield estimand.name + SQUARED_ERROR, errors


def _numbers(
    results: Results, setting: Setting, outcome: str, values: np.ndarray, of_reference: np.ndarray
) -> dict[str, Any]:
    paired = paired_difference(values, of_reference, outcome in results.rate_outcomes)
    side = better(results, outcome, setting)
    wins, losses = {
        HIGHER: (paired.share_above, paired.share_below),
        LOWER: (paired.share_below, paired.share_above),
        NEITHER: (np.nan, np.nan),
    }[side]
    return paired._asdict() | {"better": side, "wins": wins, "losses": losses}
