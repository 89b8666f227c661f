"""From rows of text to a table: finding the header, and what is not data around it."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ltrcsim._words import counted, listing
from ltrcsim.errors import InputError
from ltrcsim.io.cells import note, tidy

HEAD = 100  # the header must be among the first so many rows

Line = tuple[int, list[str]]


def _found(cells: list[str], needed: Sequence[str]) -> int:
    return len({tidy(cell).lower() for cell in cells} & {name.lower() for name in needed})


def most_found(lines: list[Line], needed: Sequence[str]) -> int:
    return max((_found(cells, needed) for _, cells in lines[:HEAD]), default=0)


def tabulate(lines: list[Line], needed: Sequence[str], path: Path) -> pd.DataFrame:
    if not lines:
        raise InputError(f"{path} is empty.")
    first = max(
        range(min(len(lines), HEAD)),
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
    return table[kept].set_axis([header[j] for j in kept], axis=1)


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
