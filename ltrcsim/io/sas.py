"""SAS data sets and transport files."""

import io
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.io.cells import note
from ltrcsim.io.header import chosen_table, names_found

# Every byte is a character of this encoding, so a column can be decoded later, by itself.
_AS_STORED: Any = {"encoding": "ISO-8859-1", "disable_datetime_conversion": True}
_CARD = 80  # a transport file is made of records of so many bytes
_ISO = "(B|E|IS)8601"
# Whole names, less the width: a user's own format, such as DTHF, may begin like one of SAS's.
_COUNTS_SECONDS = re.compile(
    rf"DATETIME|DATEAMPM|MDYAMPM|NLDATM[A-Z]{{0,4}}|DT(DATE|MONYY|WKDATX|YEAR|YYQC)"
    rf"|EURDFDT|{_ISO}(D[TNXZ]|LX)"
)
_COUNTS_DAYS = re.compile(
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(WORD|WEEK)DAT[EX]|JULIAN"
    rf"|NLDATE[A-Z]{{0,3}}|EURDF(DD|DE|MY|WDX|WKX)|{_ISO}DA"
)


def read_data_set(path: Path, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    return _decoded(*pyreadstat.read_sas7bdat(path, **_AS_STORED), encoding)


def read_transport(
    path: Path, needed: Sequence[str], encoding: str | None, chosen: str | None
) -> pd.DataFrame:
    """pyreadstat reads one data set and takes the file's end on trust, so both are checked here."""
    import pyreadstat

    content = path.read_bytes()
    starts = [*_headers(content, b"MEMB"), len(content)]
    members, fits = dict[str, bytes](), {}
    for first, end in pairwise(starts):
        member = content[: starts[0]] + content[first:end]
        about = pyreadstat.read_xport(io.BytesIO(member), metadataonly=True, **_AS_STORED)[1]
        name = about.table_name or "unnamed"
        name += f" ({len(members) + 1})" if name in members else ""
        members[name], fits[name] = member, names_found(about.column_names, needed)
    if not members:
        raise InputError(f"{path} holds no data set.")
    member = members[chosen_table(path, "data set", fits, chosen)]
    table, about = pyreadstat.read_xport(io.BytesIO(member), **_AS_STORED)

    header = _headers(member, b"OBS")[0]
    stated = re.match(rb" *(\d*)", member[header + 48 : header + 63])  # version 5 has zeros here
    rest = member[header + _CARD + len(table) * sum(about.variable_storage_width.values()) :]
    if len(member) % _CARD or rest.strip(b" \0") or int((stated and stated[1]) or 0) > len(table):
        raise InputError(f"{path} is cut short after {len(table):,} rows. Copy or export it again.")
    return _decoded(table, about, encoding)


def _headers(content: bytes, kind: bytes) -> list[int]:
    found = re.finditer(re.escape(b"HEADER RECORD*******" + kind), content)
    return [match.start() for match in found if match.start() % _CARD == 0]


def _decoded(table: pd.DataFrame, about: Any, encoding: str | None) -> pd.DataFrame:
    for name in table.columns:
        form = (about.original_variable_types[name] or "").upper().rstrip("0123456789.")
        if table[name].dtype.kind == "O":
            table[name] = decoded_text(table[name], encoding)
        elif _COUNTS_SECONDS.fullmatch(form):
            table[name] = _moments(table[name])
        elif _COUNTS_DAYS.fullmatch(form):
            table[name] = _moments(table[name] * 86_400)
    return table.set_axis(decoded_names(table.columns, encoding), axis=1)


def decoded_names(names: Any, encoding: str | None) -> list[str]:
    return decoded_text(pd.Series(names, dtype=object), encoding).tolist()


def _moments(seconds: pd.Series) -> Any:
    """In milliseconds, which reach a placeholder such as the year 9999."""
    since = (1000 * seconds).round().to_numpy().astype("timedelta64[ms]")
    return pd.Timestamp("1960-01-01").to_datetime64().astype("datetime64[ms]") + since


def decoded_text(column: pd.Series, encoding: str | None) -> pd.Series:
    stored = column.str.encode("latin-1")
    try:
        return stored.str.decode(encoding or "utf-8")
    except (LookupError, UnicodeDecodeError) as error:
        what = "A column's name" if column.name is None else f"Column {column.name!r}"
        if encoding:
            raise InputError(f"{what} is not in the encoding {encoding}.") from error
        note(f"{what} is read as Windows-1252. If it looks wrong, use --encoding.")
        return stored.str.decode("cp1252", errors="replace")
