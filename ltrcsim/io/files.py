"""From a CSV, TSV, xlsx or Parquet file to a table, with text left as text."""

import codecs
import csv
import gzip
import io
import itertools
import re
import unicodedata
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ltrcsim._words import counted, listing, quoted
from ltrcsim.errors import DataWarning, InputError

MOST_TEXT_BYTES = 500 * 10**6
MOST_XLSX_BYTES = 100 * 10**6
_HEAD = 100  # the header must be among the first so many rows
_DELIMITERS = ",;\t| "
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_LOOK_ALIKE = dict.fromkeys(map(ord, "\u00a0\u202f\u2009"), " ")
_LOOK_ALIKE |= {ord(plain) + 0xFEE0: plain for plain in "0123456789.-"}  # full-width forms

Line = tuple[int, list[str]]


def tidy(text: str) -> str:
    """Remove the differences that nobody can see."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE | _LOOK_ALIKE)
    return text.strip()


def note(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def open_table(
    path: Path,
    needed: Sequence[str],
    encoding: str | None,
    delimiter: str | None,
    sheet: str | None,
) -> tuple[pd.DataFrame, str | None]:
    """Return the table, and its delimiter if it has one. The `needed` names locate the header."""
    with path.open("rb") as file:
        magic = file.peek(8)
        if magic.startswith(b"PAR1"):
            return _parquet(path), None
        if magic.startswith(b"PK\x03\x04"):
            _refuse_size(path, path.stat().st_size, MOST_XLSX_BYTES)
            return _tabulate(_worksheet(path, needed, sheet), needed, path), None
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is an old .xls or a locked workbook. Save it as xlsx or CSV.")
        _refuse_size(path, path.stat().st_size, MOST_TEXT_BYTES)
        try:
            source: Any = gzip.open(file) if magic.startswith(b"\x1f\x8b") else file  # noqa: SIM115
            content = source.read(MOST_TEXT_BYTES + 1)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file: {error}.") from error
    _refuse_size(path, len(content), MOST_TEXT_BYTES)
    text = re.sub(r"\r\r?\n?", "\n", _decode(content, encoding, path)).lstrip("\ufeff")
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own first line
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = {"\\t": "\t", "tab": "\t"}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"--delimiter must be one character or 'tab', not {delimiter!r}.")
    delimiter = delimiter or max(_DELIMITERS, key=lambda d: _fit(text[: 2**20], d, needed))
    return _tabulate(list(_lines(text, delimiter)), needed, path), delimiter


def _refuse_size(path: Path, size: int, most: int) -> None:
    if size > most:
        raise InputError(f"{path} is over the limit of {most // 10**6} MB. Save it as Parquet.")


def _decode(content: bytes, encoding: str | None, path: Path) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if not marked and max(even, odd) > 5 + 4 * min(even, odd):
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError as error:
        raise InputError(f"There is no encoding {encoding!r}.") from error
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        fault = f"{path} is not {encoding or marked or 'UTF-8'} in line {line}"
        text = content.decode("cp1252", errors="replace")
        if encoding or marked or "\0" not in text:
            partly_utf8 = not content.decode("utf-8", errors="ignore").isascii()
            if encoding or marked or partly_utf8 or "\ufffd" in text:
                raise InputError(f"{fault}. Correct it, or name the --encoding.") from error
            note(f"{fault}, and is read as Windows-1252. If names look wrong, use --encoding.")
    if "\0" in (text := text.rstrip("\0")):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} is not a CSV, TSV, Parquet or xlsx file: line {line} is binary.")
    return text


def _lines(text: str, delimiter: str) -> Iterator[Line]:
    """Each row that is not blank, with the line on which it begins."""
    rows: Any = io.StringIO(text)
    if delimiter == " ":
        rows = (row.strip(" \n") + "\n" for row in rows)
    reader, number = csv.reader(rows, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if any(map(tidy, cells)):
                if reader.line_num > number and any(
                    _swallows_rows(c, delimiter, cells) for c in cells
                ):
                    raise csv.Error
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {number} opens a quotation mark that is not closed.") from error


def _swallows_rows(cell: str, delimiter: str, cells: list[str]) -> bool:
    return "\n" in cell and cell.count(delimiter) >= len(cells) - 1 > 0


def _fit(head: str, delimiter: str, needed: Sequence[str]) -> tuple[int, bool, int]:
    """How well a delimiter suits: the needed names that it reveals, then its regularity."""
    lines: list[Line] = []
    with suppress(InputError):
        lines.extend(itertools.islice(_lines(head, delimiter), _HEAD))
    widths = Counter(len(cells) for _, cells in lines if len(cells) > 1)
    return (
        _most_found(lines, needed),
        delimiter != " " and bool(widths),
        max(widths.values(), default=0),
    )


def _found(cells: list[str], needed: Sequence[str]) -> int:
    return len({tidy(cell).lower() for cell in cells} & {name.lower() for name in needed})


def _most_found(lines: list[Line], needed: Sequence[str]) -> int:
    return max((_found(cells, needed) for _, cells in lines[:_HEAD]), default=0)


def _tabulate(lines: list[Line], needed: Sequence[str], path: Path) -> pd.DataFrame:
    if not lines:
        raise InputError(f"{path} is empty.")
    first = max(
        range(min(len(lines), _HEAD)),
        key=lambda k: (_found(lines[k][1], needed), sum(map(bool, lines[k][1]))),
    )
    if first:
        note(f"The header is line {lines[first][0]}. What comes before it is skipped.")
    header = [" ".join(tidy(cell).split("\n")) for cell in lines[first][1]]
    body = []
    for number, cells in lines[first + 1 :]:
        if tidy(cells[0]) == header[0] and list(map(tidy, cells)) == header:
            note(f"Line {number} repeats the header, and is skipped.")
        elif cells[0].startswith("#") and len(header) > 1 and not any(cells[1:]):
            note(f"Line {number} is a comment, and is skipped.")
        else:
            body.append((number, cells))
    if len(body) > 1 and _ends_with_totals(body):
        note(f"Line {body.pop()[0]} holds totals, and is skipped.")
    if not body:
        raise InputError(f"{path} has a header and no rows.")
    if _has_row_names(header, body):
        header = ["", *header]
    named = max((j + 1 for j, name in enumerate(header) if name), default=0)
    for number, cells in body:
        if len(cells) < named or any(map(tidy, cells[len(header) :])):
            raise InputError(
                f"Line {number} has {counted(len(cells), 'field')}, but the header has {named}: "
                f"{listing(cells, 4)}. Correct or remove that line."
            )
    index = pd.Index([number for number, _ in body], name="line")
    table = pd.DataFrame([cells for _, cells in body], index, dtype=object).fillna("")
    for j in table.columns[: len(header)]:
        if not header[j] and any(map(tidy, table[j])):
            note(f"Column {j + 1} has no name, and is left out.")
    kept = [j for j, name in enumerate(header) if name]
    return _with_names(table[kept], [header[j] for j in kept])


def _ends_with_totals(body: list[Line]) -> bool:
    word = tidy(body[-1][1][0])
    is_title = re.fullmatch(r"((grand )?totals?|sum|mean|average):?", word, re.IGNORECASE)
    return bool(is_title) and all(tidy(cells[0]) != word for _, cells in body[:-1])


def _has_row_names(header: list[str], body: list[Line]) -> bool:
    """R's write.table starts each row with a name, for which the header has no field."""
    longer = all(len(cells) == len(header) + 1 for _, cells in body)
    distinct = longer and len({cells[0] for _, cells in body}) == len(body) > 1
    return (
        distinct and all(cells[0].isdecimal() for _, cells in body) and any(c[-1] for _, c in body)
    )


def _with_names(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"More than one column is named {quoted(twice)}. Rename them.")
    return table.set_axis(names, axis=1)


def _parquet(path: Path) -> pd.DataFrame:
    import pyarrow

    try:
        table = pd.read_parquet(path)
    except (OSError, ValueError, pyarrow.ArrowException) as error:
        raise InputError(f"{path} is a damaged Parquet file: {error}") from error
    table = table.reset_index(drop=not any(table.index.names))
    table.index = pd.RangeIndex(1, len(table) + 1)
    return _with_names(table, [tidy(str(name)) for name in table.columns])


def _worksheet(path: Path, needed: Sequence[str], sheet: str | None) -> list[Line]:
    try:
        import openpyxl
    except ImportError as error:
        raise InputError("xlsx needs the xlsx extra: pip install '.[xlsx]' in a clone.") from error
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {
                page.title: _sheet_lines(page) for page in book if sheet in (None, page.title)
            }
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from error
    if not sheets:
        raise InputError(f"{path} has no sheet {sheet!r}. It has {quoted(book.sheetnames)}.")
    found = {name: (_most_found(lines, needed), bool(lines)) for name, lines in sheets.items()}
    best = [name for name in found if found[name] == max(found.values())]
    if len(best) > 1 and sheets[best[0]]:
        raise InputError(f"The data could be on the sheets {quoted(best)}. Choose with --sheet.")
    return sheets[best[0]]


def _sheet_lines(page: Any) -> list[Line]:
    page.reset_dimensions()  # some writers record them wrongly
    rows = [[_cell_text(cell) for cell in row] for row in page.iter_rows(values_only=True)]
    width = max(map(len, rows), default=0)
    numbered = enumerate(rows, 1)
    return [(n, row + [""] * (width - len(row))) for n, row in numbered if any(map(tidy, row))]


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):  # with an exponent, no decimal mark can be misread
        return str(int(cell)) if cell.is_integer() else repr(cell) + "e0" * ("e" not in repr(cell))
    return "" if cell is None else str(cell)
