"""How far an outcome moves when one choice changes, paired by trial."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.analysis.results import SUMMARY_COLUMNS, Results, mean_and_error

_RESULT_COLUMNS = [*SUMMARY_COLUMNS, "baseline", "shift", "shift_mcse", "same_data"]


def shift_sections(study: Mapping[str, Results]) -> dict[str, list[Results]]:
    """The experiments that declare shifts from a baseline in this folder, by their section."""
    sections: dict[str, list[Results]] = {}
    for results in study.values():
        spec = results.manifest.reference.get("shifts")
        if spec and spec["baseline"] in study:
            sections.setdefault(spec["section"], []).append(results)
    return sections


def shifts(study: Mapping[str, Results], members: list[Results]) -> pd.DataFrame:
    """A row for each choice, setting and method. `shift` is `mean` less the `baseline` mean."""
    specs = [(results, results.manifest.reference["shifts"]) for results in members]
    rows = [
        {"choice": choice, "design": spec["design"], **row}
        for choice in dict.fromkeys(choice for _, spec in specs for choice in spec["choices"])
        for changed, spec in specs
        if (methods := spec["choices"].get(choice))
        for row in _compare(study[spec["baseline"]], changed, spec["outcome"], methods)
    ]
    table = pd.DataFrame(rows, dtype=object)  # an axis that one design lacks keeps its integers
    if table.empty:
        return table
    return table.drop(columns=_RESULT_COLUMNS).join(table[_RESULT_COLUMNS].infer_objects())


def _compare(
    baseline: Results, changed: Results, outcome: str, methods: dict[str, str]
) -> Iterator[dict[str, Any]]:
    originals = {setting.key: setting for setting in baseline.manifest.settings}
    for setting in changed.manifest.settings:
        if (original := originals.get(setting.key)) is None:
            continue
        before = baseline.values(original).get(outcome, {})
        trials = min(map(len, before.values()), default=0)
        after = {
            r.method: r.first(trials) for r in changed.records(setting) if r.outcome == outcome
        }
        for method, variant in methods.items():
            if method in before and variant in after:
                new, old = after[variant], before[method][after[variant].trial]
                paired = np.where(np.isnan(old), np.nan, new.value)
                counts = len(paired), np.isnan(paired).sum()
                results = (
                    *(method, outcome, *mean_and_error(paired), *counts),
                    mean_and_error(np.where(np.isnan(paired), np.nan, old))[0],
                    *mean_and_error(paired - old),
                    changed is baseline,
                )
                yield {**setting.values, **dict(zip(_RESULT_COLUMNS, results, strict=True))}


def overview(table: pd.DataFrame) -> pd.DataFrame:
    """Each choice's shifts over the settings. `clear` counts those beyond 3 standard errors."""
    marked = table.assign(clear=table["shift"].abs() > 3 * table["shift_mcse"])
    return (
        marked.groupby(["choice", "design", "method"], sort=False)
        .agg(
            settings=("shift", "count"),
            mean=("shift", "mean"),
            lowest=("shift", "min"),
            highest=("shift", "max"),
            clear=("clear", "sum"),
        )
        .reset_index()
    )
