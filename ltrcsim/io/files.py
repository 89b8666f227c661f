"""From a file of any supported kind to a table, with text left as text."""

import bz2
import csv
import gzip
import io
import itertools
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.io.cells import note, tidy
from ltrcsim.io.header import HEAD, Line, most_found, tabulate
from ltrcsim.io.typed_files import read_typed, typed_format
from ltrcsim.io.workbooks import worksheet_lines
from ltrcsim.support.words import quoted

MOST_TEXT_BYTES = 500 * 10**6
MOST_XLSX_BYTES = 100 * 10**6
_ZIP = b"PK\x03\x04"
_UNREADABLE = {b"\xd0\xcf\x11\xe0": "an old .xls or a locked workbook", b"$FL2": "an SPSS file"}
_BEGINS_A_NUMBER = re.compile(r' *"?[-+.]?\d')
_DELIMITERS = ",;\t| "
_WINDOWS = "windows-1252"
_UNMARKED = {0: ["utf-16be"], 1: ["utf-16le"]}  # by the place of the first letter's empty byte


def open_table(
    path: Path,
    needed: Sequence[str],
    encoding: str | None,
    delimiter: str | None,
    sheet: str | None,
) -> tuple[pd.DataFrame, str | None]:
    """Return the table, and its delimiter if it has one. The `needed` names locate the header.

    A table that is indexed by line has each row's number in `attrs["row_numbers"]`.
    """
    with path.open("rb") as file:
        head = file.peek(32)
        if kind := typed_format(head):
            return read_typed(path, kind, needed, encoding, sheet), None
        for magic, name in _UNREADABLE.items():
            if head.startswith(magic):
                raise InputError(f"{path} is {name}. Save it as xlsx or CSV.")
        _refuse_size(path, path.stat().st_size, MOST_TEXT_BYTES)
        try:
            source = _zipped_file(file, path) if head.startswith(_ZIP) else _unpacked(file, head)
            if source is None:
                _refuse_size(path, path.stat().st_size, MOST_XLSX_BYTES)
                return tabulate(worksheet_lines(path, needed, sheet), needed, path), None
            content = source.read(MOST_TEXT_BYTES + 1)
        except (
            EOFError,
            OSError,
            RuntimeError,
            lzma.LZMAError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise InputError(
                f"{path} is not a readable xlsx or compressed file: {error}."
            ) from error
    _refuse_size(path, len(content), MOST_TEXT_BYTES)
    text = re.sub(r"\r\r?\n?", "\n", _decode(content, encoding, path)).lstrip("\ufeff")
    del content
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own first line
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = {"\\t": "\t", "tab": "\t"}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"--delimiter must be one character or 'tab', not {delimiter!r}.")
    delimiter = delimiter or max(_DELIMITERS, key=lambda d: _fit(text[: 2**20], d, needed))
    return tabulate(_lines(text, delimiter), needed, path), delimiter


def _unpacked(file: Any, head: bytes) -> Any:
    openers: dict[bytes, Any] = {
        b"\x1f\x8b": gzip.open,
        **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
        b"\xfd7zXZ": lzma.open,
    }
    return next((opener(file) for magic, opener in openers.items() if head.startswith(magic)), file)


def _zipped_file(file: Any, path: Path) -> Any:
    """The one file in an archive, or None if the archive is a workbook."""
    archive = zipfile.ZipFile(file)
    if "[Content_Types].xml" in archive.namelist():
        return None
    if "mimetype" in archive.namelist():
        raise InputError(f"{path} is an OpenDocument file. Save it as xlsx or CSV.")
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if len(names) != 1 or re.search(r"\.(xlsx|dta|sas7bdat|xpt|parquet)$", names[0]):
        raise InputError(f"{path} holds {quoted(names) or 'no file'}. Unzip it, and name one file.")
    return archive.open(names[0])


def _refuse_size(path: Path, size: int, most: int) -> None:
    if size > most:
        raise InputError(f"{path} is over the limit of {most // 10**6} MB. Save it as Parquet.")


def _decode(content: bytes, encoding: str | None, path: Path) -> str:
    if encoding is None:
        # A byte order mark decides, and then the first of these that fits.
        usual = _UNMARKED.get(content[:2].find(0), ["utf-8", _WINDOWS])
        from bs4 import UnicodeDammit  # it is slow to import, and a study reads no file

        encoding = UnicodeDammit(content, user_encodings=usual).original_encoding or ""
        if not encoding.startswith(("utf", _WINDOWS)):
            raise InputError(f"{path} is not a CSV in UTF-8 or Windows-1252. Name its --encoding.")
        if encoding == _WINDOWS and b"\0" not in content:
            if not content.decode(errors="ignore").isascii():  # one level would become two
                raise InputError(
                    f"{path} is only partly UTF-8. Correct it, or name the --encoding."
                )
            note(f"{path} is read as Windows-1252. If names look wrong, use --encoding.")
    try:
        text = content.decode(encoding).rstrip("\0")
    except (LookupError, UnicodeDecodeError) as error:
        raise InputError(f"{path} cannot be read in the encoding {encoding}: {error}.") from error
    if "\0" in text:
        raise InputError(
            f"{path} is not a CSV, xlsx, Parquet, Stata or SAS file: it is binary. If it is text, "
            "name its --encoding."
        )
    return text


def _lines(text: str, delimiter: str) -> Iterator[Line]:
    """Each row that is not blank."""
    # In pieces, since StringIO holds four bytes a character.
    pieces = re.finditer(r".{1,1000000}[^\n]*\n?", text, re.DOTALL)
    rows: Any = itertools.chain.from_iterable(io.StringIO(piece[0]) for piece in pieces)
    if delimiter == " ":
        rows = (row.strip(" \n") + "\n" for row in rows)
    reader, number = csv.reader(rows, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for position, cells in enumerate(reader):
            if any(map(tidy, cells)):
                if reader.line_num > number and _swallows_rows(cells, delimiter):
                    raise csv.Error
                yield Line(number, position, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {number} opens a quotation mark that is not closed.") from error


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell of several lines holds rows, and not a note.

    A row has as many fields as the line that opens the cell, and numbers where that line has them.
    """
    first, *others = (line.split(delimiter) for line in delimiter.join(cells).split("\n"))
    numeric = [j for j, field in enumerate(first) if _BEGINS_A_NUMBER.match(field)]
    return len(first) > 1 and any(
        len(fields) == len(first)
        and 2 * sum(bool(_BEGINS_A_NUMBER.match(fields[j])) for j in numeric) >= len(numeric)
        for fields in others
    )


def _fit(head: str, delimiter: str, needed: Sequence[str]) -> tuple[int, bool, int]:
    """How well a delimiter suits: the needed names that it reveals, then its regularity."""
    lines: list[Line] = []
    with suppress(InputError):
        lines.extend(itertools.islice(_lines(head, delimiter), HEAD))
    widths = Counter(len(line.cells) for line in lines if len(line.cells) > 1)
    return (
        most_found(lines, needed),
        delimiter != " " and bool(widths),
        max(widths.values(), default=0),
    )
