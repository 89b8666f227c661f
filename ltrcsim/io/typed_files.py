"""Parquet, Stata and SAS files, whose columns have types."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ltrcsim.errors import InputError
from ltrcsim.io import sas
from ltrcsim.io.cells import note, tidy
from ltrcsim.support.words import quoted

_FIRST_STATA_IN_UTF8 = 118
_SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160")


def typed_format(head: bytes) -> str | None:
    is_old_stata = len(head) > 3 and 104 <= head[0] <= 115 and head[1] in (1, 2) and head[2] == 1
    if head.startswith(b"PAR1"):
        return "Parquet"
    if head.startswith(b"<stata_dta>") or is_old_stata:
        return "Stata"
    if head.startswith(b"HEADER RECORD*******LIB"):
        return "SAS transport"
    return "SAS" if head.startswith(_SAS_MAGIC) else None


def read_typed(
    path: Path, kind: str, needed: Sequence[str], encoding: str | None, member: str | None
) -> pd.DataFrame:
    """The table's `attrs["labels"]` has Stata's value labels, by column and value."""
    labels: dict[str, dict[float, str]] = {}
    try:
        if kind == "Parquet":
            table = _parquet(path)
        elif kind == "Stata":
            table, labels = _stata(path, encoding)
        elif kind == "SAS":
            table = sas.read_data_set(path, encoding)
        else:
            table = sas.read_transport(path, needed, encoding, member)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each reader raises whatever its parser does
        raise InputError(
            f"{path} is a damaged {kind} file, or of an unknown version: {error}"
        ) from error
    table.index = pd.RangeIndex(1, len(table) + 1)
    table = table.set_axis([tidy(str(name)) for name in table.columns], axis=1)
    table.attrs = {"labels": labels}
    return table


def _parquet(path: Path) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        table = pd.read_parquet(path)
    own = [name for name in table.index.names if name is not None and name not in table.columns]
    table = table.reset_index(own) if own else table
    if nested := [field.name for field in pq.read_schema(path) if _is_nested(field.type)]:
        note(f"Left out, since they hold lists or records: {quoted(nested)}.")
    return table.drop(columns=nested, errors="ignore")


def _is_nested(kind: pa.DataType) -> bool:
    return pa.types.is_nested(getattr(kind, "storage_type", kind))


def _stata(path: Path, encoding: str | None) -> tuple[pd.DataFrame, dict[str, dict[float, str]]]:
    reader = pd.read_stata(path, iterator=True, convert_categoricals=False)
    with reader, warnings.catch_warnings(action="ignore"):
        reader.variable_labels()  # this reads the header
        # pandas leaves these as numbers. %tC differs from %tc only by leap seconds.
        reader._fmtlist = [
            re.sub("^%-", "%", form).replace("%tC", "%tc") for form in reader._fmtlist
        ]
        table, label_sets = reader.read(), reader.value_labels()
    if reader._format_version < _FIRST_STATA_IN_UTF8:  # pandas has taken the text for Latin-1
        table.columns = pd.Index(sas.decoded_names(table.columns, encoding))
        for name in table.columns:
            if pd.api.types.is_string_dtype(table[name]):
                table[name] = sas.decoded_text(table[name], encoding)
        for key, texts in label_sets.items():
            label_sets[key] = sas.decoded_text(
                pd.Series(texts, dtype=object, name=key), encoding
            ).to_dict()
    chosen = zip(table.columns, reader._lbllist, strict=True)
    labels = {
        name: {float(value): tidy(text) for value, text in label_sets[key].items()}
        for name, key in chosen
        if label_sets.get(key) and table[name].dtype.kind in "iuf"
    }
    return table, labels
