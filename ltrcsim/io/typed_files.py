"""Parquet, Stata and SAS files, whose columns have types."""

import warnings
from pathlib import Path

import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.io.cells import note, tidy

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


def read_typed(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == "Parquet":
                table = pd.read_parquet(path)
            elif kind == "Stata":
                table = _stata(path)
            else:
                table = pd.read_sas(path, format="sas7bdat" if kind == "SAS" else "xport")
    except MemoryError:
        raise
    except Exception as error:  # each reader raises whatever its parser does
        raise InputError(
            f"{path} is a damaged {kind} file, or of an unknown version: {error}"
        ) from error
    if kind.startswith("SAS"):
        table = table.apply(_sas_column, encoding=encoding)
    table = table.reset_index(drop=not any(table.index.names))
    table.index = pd.RangeIndex(1, len(table) + 1)
    return table.set_axis([tidy(str(name)) for name in table.columns], axis=1)


def _stata(path: Path) -> pd.DataFrame:
    """Value labels give unordered levels. A column with only some values labelled becomes text."""
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        table, labels = reader.read(), reader.value_labels()
        label_names = dict(zip(table.columns, reader._lbllist, strict=True))
    for name, names in ((name, labels.get(key)) for name, key in label_names.items()):
        if names:
            texts = (
                table[name]
                .map(names)
                .astype(object)
                .where(table[name].isin(list(names)), table[name])
            )
            is_whole = (table[name].isin(list(names)) | table[name].isna()).all()
            in_order = list(dict.fromkeys(names[code] for code in sorted(names)))
            table[name] = pd.Categorical(texts, in_order) if is_whole else texts
    return table


def _sas_column(column: pd.Series, encoding: str | None) -> pd.Series:
    if column.dtype.kind == "f":
        return column.mask(column.abs() < 1e-78, 0.0)  # pandas reads a transport file's 0 as 5e-79
    if column.dtype.kind != "O":
        return column
    try:
        return column.str.decode(encoding or "utf-8")
    except (LookupError, UnicodeDecodeError) as error:
        if encoding:
            raise InputError(
                f"Column {column.name!r} is not in the encoding {encoding}."
            ) from error
        note(f"Column {column.name!r} is read as Windows-1252. If it looks wrong, use --encoding.")
        return column.str.decode("cp1252", errors="replace")
