"""From rows of text to a table: finding the header, and what is not data around it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, repeat, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.io.cells import note, tidy
from ltrcsim.support.words import counted, listing, quoted

HEAD = 100  # the header must be among the first so many rows
_CELLS_A_BLOCK = 200_000


class Line(NamedTuple):
    """A row that is not blank."""

    number: int  # of the line on which it begins. A quoted cell may go on over several
    position: int  # among the rows, the blank ones counted
    cells: list[str]


def names_found(cells: list[str], needed: Sequence[str]) -> int:
    return len({tidy(cell).lower() for cell in cells} & {name.lower() for name in needed})


def most_found(lines: list[Line], needed: Sequence[str]) -> int:
    return max((names_found(line.cells, needed) for line in lines[:HEAD]), default=0)


def chosen_table(path: Path, noun: str, fits: dict[str, Any], chosen: str | None) -> str:
    """Of a file's sheets or data sets, the one that --sheet names or else the best fit."""
    if chosen is not None:
        alike = [name for name in fits if name.lower() == chosen.lower()]
        if not alike:
            raise InputError(f"{path} has no {noun} {chosen!r}. It has {quoted(fits)}.")
        return alike[0]
    best = [name for name in fits if fits[name] == max(fits.values())]
    if len(best) > 1:
        raise InputError(f"The data could be on the {noun}s {quoted(best)}. Choose with --sheet.")
    return best[0]


def tabulate(lines: Iterable[Line], needed: Sequence[str], path: Path) -> pd.DataFrame:
    lines = iter(lines)
    if not (head := list(islice(lines, HEAD))):
        raise InputError(f"{path} is empty.")
    first = max(
        range(len(head)),
        key=lambda k: (names_found(head[k].cells, needed), sum(map(bool, head[k].cells))),
    )
    if first:
        note(f"The header is line {head[first].number}. What comes before it is skipped.")
    header = [" ".join(tidy(cell).split("\n")) for cell in head[first].cells]
    body = _body(chain(head[first + 1 :], lines), header, head[first].position)
    blocks = list(_packed(body, len(header)))
    if not blocks:
        raise InputError(f"{path} has a header and no rows.")
    table = pd.concat(blocks)
    if len(table) > 1 and _ends_with_totals(table[0]):
        note(f"Line {table.index[-1]} holds totals, and is skipped.")
        table = table.iloc[:-1]
    if _has_row_names(header, table):
        header = ["", *header]
    kept = [j for j, name in enumerate(header) if name]
    named = max(kept, default=-1) + 1
    if (misfits := (table["fields"] < named) | (table["filled"] > len(header))).any():
        row = table.loc[misfits.idxmax()]
        cells = [row.get(j, "") for j in range(row["fields"])]
        raise InputError(
            f"Line {row.name} has {counted(len(cells), 'field')}, but the header has {named}: "
            f"{listing(cells, 4)}. Correct or remove that line."
        )
    for j, name in enumerate(header):
        if not name and any(map(tidy, table[j])):
            note(f"Column {j + 1} has no name, and is left out.")
    data = table[kept].set_axis([header[j] for j in kept], axis=1)
    data.attrs["row_numbers"] = table["position"].to_numpy()
    return data


def _body(lines: Iterable[Line], header: list[str], header_position: int) -> Iterator[Line]:
    """The rows of data, with their positions among those from 1."""
    n_skipped = 0
    for number, position, cells in lines:
        if tidy(cells[0]) == header[0] and list(map(tidy, cells)) == header:
            note(f"Line {number} repeats the header, and is skipped.")
            n_skipped += 1
        elif cells[0].startswith("#") and len(header) > 1 and not any(cells[1:]):
            note(f"Line {number} is a comment, and is skipped.")
            n_skipped += 1
        else:
            yield Line(number, position - header_position - n_skipped, cells)


def _packed(body: Iterator[Line], n_names: int) -> Iterator[pd.DataFrame]:
    """Blocks of rows in Arrow's strings, which take a fraction of the memory of Python's.

    The columns are numbered. "fields" counts a row's cells, and "filled" leaves out the blank ones
    that end it.
    """
    width = max(n_names + 1, 4)  # for row names, and for the cells that an error quotes
    while block := list(islice(body, _CELLS_A_BLOCK // width + 1)):
        numbers, positions, rows = zip(*block, strict=True)
        columns = chain(zip_longest(*rows, fillvalue=""), repeat([""] * len(rows)))
        texts = {j: pd.array(next(columns), "string[pyarrow]") for j in range(width)}
        table = pd.DataFrame(texts, pd.Index(numbers, name="line"))
        yield table.assign(
            position=positions, fields=list(map(len, rows)), filled=list(map(_filled, rows))
        )


def _filled(cells: list[str]) -> int:
    count = len(cells)
    while count and not tidy(cells[count - 1]):
        count -= 1
    return count


def _ends_with_totals(first_cells: pd.Series) -> bool:
    word = tidy(first_cells.iloc[-1])
    is_title = re.fullmatch(r"((grand )?totals?|sum|mean|average):?", word, re.IGNORECASE)
    return bool(is_title) and word not in map(tidy, first_cells.iloc[:-1])


def _has_row_names(header: list[str], table: pd.DataFrame) -> bool:
    """R's write.table starts each row with a name, for which the header has no field."""
    return bool(
        len(table) > 1
        and (table["fields"] == len(header) + 1).all()
        and table[0].is_unique
        and table[0].str.isdecimal().all()
        and (table[len(header)] != "").any()
    )
