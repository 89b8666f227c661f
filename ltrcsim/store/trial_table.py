"""One setting's stored records as rows: one for each trial, method and outcome."""

from collections.abc import Iterator

import pandas as pd

from ltrcsim.store.chunks import Records
from ltrcsim.study.setting import DATA, Setting


def trial_frames(setting: Setting, stored: list[Records]) -> Iterator[pd.DataFrame]:
    censoring_rate = pd.Series(dtype=float)
    first_of_method: dict[str, Records] = {}
    for records in stored:
        first_of_method.setdefault(records.method, records)
        if (records.method, records.outcome) == (DATA, "censoring_rate"):
            censoring_rate = pd.Series(records.value, records.trial)

    for records in stored:
        if records.method == DATA:
            continue
        # A derived outcome is worked out from the others, and shares their fit.
        fit = first_of_method[records.method] if records.outcome in setting.derived else records
        by_trial = {
            "error": pd.Series(records.errors, dtype=object),
            "warnings": pd.Series(fit.warnings, dtype=object),
            "fit_seconds": pd.Series(fit.seconds, fit.trial, dtype=float),
            "censoring_rate": censoring_rate,
        }
        columns = setting.values | {
            "trial": records.trial,
            "method": records.method,
            "outcome": records.outcome,
            "value": records.value,
        }
        for name, values in by_trial.items():
            while name in columns:  # an axis of the grid keeps its name
                name = f"trial_{name}"
            columns[name] = values.reindex(records.trial).to_numpy()
        yield pd.DataFrame(columns)
