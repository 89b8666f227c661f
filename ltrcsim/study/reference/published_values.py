"""Reading and checking the CSV file of an experiment's published values."""

from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.io.reading import DataFile, ReadOptions
from ltrcsim.support.words import name_rows, quoted, tell

ERROR_COLUMNS = ("published_mcse", "published_sd", "published_trials")
NUMBER_COLUMNS = ("published", *ERROR_COLUMNS)
# What a comparison adds for the report, and published.csv leaves out.
WORKING_COLUMNS = ["printed", "gap", "gap_se", "share_of", "is_rate", "judged", *ERROR_COLUMNS]


def read_values(path: Path, spec: dict[str, Any], keys: list[str] | None) -> dict[str, list[Any]]:
    """The table by column. `published` stays text, since its digits say how it was rounded.

    `keys` are the columns that may name a cell of a simulation. An analysis has None.
    """
    data = DataFile(path, [], ReadOptions())
    columns = data.used = list(data.table.columns)
    if len(found := [name for name in ("published", "percent") if name in columns]) != 1:
        raise InputError(f"{path} must have either the column 'published' or 'percent'.")
    own_keys = [name for name in columns if name not in (*NUMBER_COLUMNS, "percent")]
    if keys is not None and (unknown := [name for name in own_keys if name not in keys]):
        tell(f"{path.name}: ignoring {quoted(unknown)}. A cell is named by {quoted(keys, 20)}.")
        own_keys = [name for name in own_keys if name in keys]
    table = pd.DataFrame({name: data.levels(name) for name in own_keys}, data.table.index)
    _refuse(path, table, table.isna().any(axis=1), "leaves a cell's name blank")
    if own_keys:
        _refuse(path, table, table.duplicated(), "gives the same cell twice")
    in_percent = found == ["percent"]
    texts = data.printed_numbers(found[0]).dropna()
    table["published"] = texts.map(_share) if in_percent else texts
    for name in (name for name in ERROR_COLUMNS if name in columns):
        divisor = 100 if in_percent and name != "published_trials" else 1
        table[name] = data.numbers(name) / divisor
        _refuse(path, table, (table[name] < 0) | np.isinf(table[name]), f"has an impossible {name}")
    table = table.dropna(subset="published")
    if keys is not None and spec.get("trials") is None:
        errors = table.reindex(columns=["published_mcse", "published_trials"])
        fault = "has no published_mcse, and `published.trials` is not set,"
        _refuse(path, table, errors.isna().all(axis=1), fault)
    return table.astype(object).where(table.notna(), None).to_dict("list")


def _share(percent: str) -> str:
    return str(Decimal(percent).scaleb(-2))


def _refuse(path: Path, table: pd.DataFrame, faulty: pd.Series, fault: str) -> None:
    if faulty.any():
        raise InputError(f"{path} {fault} in {name_rows(table, faulty.to_numpy())}.")
