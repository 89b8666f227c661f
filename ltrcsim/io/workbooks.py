"""The rows of an xlsx workbook, as text."""

import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.io.cells import tidy
from ltrcsim.io.header import Line, chosen_table, most_found

UNCOMPUTED = "\0"  # stands before the address of a formula that has no stored value


def worksheet_lines(path: Path, needed: Sequence[str], sheet: str | None) -> list[Line]:
    try:
        import openpyxl
    except ImportError as error:
        raise InputError("xlsx needs the xlsx extra: pip install '.[xlsx]' in a clone.") from error
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(file, read_only=True) if _has_formulas(path) else None
            sheets = {
                page.title: _sheet_lines(page, formulas and formulas[page.title])
                if sheet is None or sheet.lower() == page.title.lower()
                else []
                for page in book
            }
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from error
    if sheet is None and not any(sheets.values()):
        return []
    fits = {name: (most_found(lines, needed), bool(lines)) for name, lines in sheets.items()}
    return sheets[chosen_table(path, "sheet", fits, sheet)]


def _has_formulas(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        return any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in sheets)


def _sheet_lines(page: Any, formulas: Any) -> list[Line]:
    page.reset_dimensions()  # some writers record them wrongly
    rows = [[_cell_text(cell) for cell in row] for row in page.iter_rows(values_only=True)]
    if formulas is not None:
        formulas.reset_dimensions()
        for texts, values, written in zip(rows, page.rows, formulas.rows, strict=True):
            for j, (value, cell) in enumerate(zip(values, written, strict=True)):
                if cell.data_type == "f" and value.value is None and value.data_type == "n":
                    texts[j] = UNCOMPUTED + cell.coordinate
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    _fill_merged_cells(rows, page)
    return [Line(n, n, row) for n, row in enumerate(rows, 1) if any(map(tidy, row))]


def _fill_merged_cells(rows: list[list[str]], page: Any) -> None:
    """A merged range stores its value in the first cell alone."""
    from openpyxl.utils import range_boundaries

    with page._get_source() as source:  # a read-only sheet does not list its ranges
        ranges = re.findall(rb'<(?:\w+:)?mergeCell ref="(\w+:\w+)"', source.read())
    for left, top, right, bottom in (range_boundaries(text.decode()) for text in ranges):
        block = rows[top - 1 : bottom]
        if block and left <= len(block[0]) and sum(map(bool, block[0])) > 1:  # and so is no title
            for row in block:
                row[left - 1 : right] = [block[0][left - 1]] * len(row[left - 1 : right])


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):  # with an exponent, no decimal mark can be misread
        return str(int(cell)) if cell.is_integer() else repr(cell) + "e0" * ("e" not in repr(cell))
    if isinstance(cell, str) and "_x" in cell:  # such as _x000D_, for a line break
        from openpyxl.utils.escape import unescape

        return unescape(cell)
    return "" if cell is None else str(cell)
