"""Writing a table as CSV that is safe to open in a spreadsheet."""

import re
from typing import Any

import pandas as pd


def to_csv(frame: pd.DataFrame, digits: int | None = 12) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and re.match(
            r"[=+\-@\t\r](?!\d*\.?\d+(e[+-]?\d+)?$)|=", cell
        )
        return f"'{cell}" if is_formula else cell

    safe = frame.rename(columns=guarded)
    for j, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(j, pd.Series(map(guarded, safe.iloc[:, j]), safe.index, dtype=object))
    form = None if digits is None else f"%.{digits}g"
    return safe.to_csv(index=False, lineterminator="\n", float_format=form)
