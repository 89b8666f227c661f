"""Arrays to JSON and back, with the checks that a damaged file needs."""

from typing import Any

import numpy as np

_GROWTH_ONLY = ("first", "end", "saturated")
_ADDED = ("has_missing", "end_surrogate", "is_cut", "feature")  # 0 in formats that lack them


def as_lists(arrays: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so those go as text."""
    lists = {}
    for name, values in arrays.items():
        if values is None:
            continue
        array = np.asarray(values)
        cells, special = array.astype(object), ~np.isfinite(array)
        cells[special] = array[special].astype(str)
        lists[name] = cells.tolist()
    return lists


def saved_fields(records: np.ndarray) -> list[str]:
    return [name for name in records.dtype.names or () if name not in _GROWTH_ONLY]


def require(holds: Any, fault: str) -> None:
    if not np.all(holds):
        raise ValueError(fault)


def as_array(values: Any, shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    array = np.array(values, dtype)
    require(array.shape == shape, "an array has the wrong length")
    return array


def as_records(columns: dict[str, Any], dtype: np.dtype) -> np.ndarray:
    records = np.zeros(max(map(len, columns.values())), dtype)
    for name in (name for name in saved_fields(records) if name in columns or name not in _ADDED):
        records[name] = as_array(columns[name], records.shape, dtype[name])
    return records
