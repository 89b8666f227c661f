"""A table of text, and its forms for the terminal and for Markdown."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from rich.cells import cell_len


@dataclass(frozen=True)
class Table:
    """Each of `columns` is its heading at every level, outermost first. `stubs` come before."""

    title: str
    stubs: list[str]
    columns: list[tuple[str, ...]]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    name: str = ""  # of its LaTeX file; a table of diagnostics has none
    label: str = ""
    whole: tuple[str, str] | None = None  # the name and label of a table that it is a part of
    key: list[str] = field(default_factory=list)  # explains the marks that only LaTeX shows
    width: float | None = None  # in inches, where it is not that of the text
    blocks: bool = False  # whether LaTeX sets the first stub as a heading above its rows

    def header(self) -> list[list[tuple[str, int]]]:
        """For each level, the headings with the number of columns that each spans."""
        levels = len(self.columns[0])
        return [
            [(stub if level == levels else "", 1) for stub in self.stubs]
            + [
                (path[-1], len(list(group)))
                for path, group in itertools.groupby(column[:level] for column in self.columns)
            ]
            for level in range(1, levels + 1)
        ]

    def body(self) -> list[list[str]]:
        """The rows, with a stub left blank where it only repeats the row above."""
        body, above = [], list[str]()
        for row in self.rows:
            repeated = sum(row[:k] == above[:k] for k in range(1, len(self.stubs)))
            body.append([""] * repeated + row[repeated:])
            above = row
        return body

    def with_columns(self, chosen: Sequence[int]) -> "Table":
        first = len(self.stubs)
        rows = [row[:first] + [row[first + j] for j in chosen] for row in self.rows]
        return replace(self, columns=[self.columns[j] for j in chosen], rows=rows)


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]+", " ", text)


def to_text(table: Table, width: int = 10**6) -> str:
    """Columns that would pass `width` continue below, an outer heading at a time."""
    blocks: list[list[int]] = [[]]
    for _, group in itertools.groupby(enumerate(table.columns), lambda item: item[1][0]):
        chosen = [j for j, _ in group]
        if (
            blocks[-1]
            and max(map(cell_len, _grid(table.with_columns(blocks[-1] + chosen)))) > width
        ):
            blocks.append([])
        blocks[-1] += chosen
    grids = "\n\n".join("\n".join(_grid(table.with_columns(block))) for block in blocks)
    return "\n".join([one_line(table.title), *table.notices, "", grids, *table.notes])


def _grid(table: Table) -> list[str]:
    header = table.header()
    lines = header + [[(cell, 1) for cell in row] for row in table.body()]
    widths = [0] * len(header[-1])
    for line in reversed(lines):
        for (text, span), end in zip(line, itertools.accumulate(s for _, s in line), strict=True):
            widths[end - 1] += max(cell_len(text) + 2 - sum(widths[end - span : end]), 0)
    texts = []
    for line in lines:
        cells = []
        for (text, span), end in zip(line, itertools.accumulate(s for _, s in line), strict=True):
            room = sum(widths[end - span : end]) - 2 - cell_len(text)
            before = 0 if end <= len(table.stubs) else room if span == 1 else room // 2
            cells.append(" " * before + one_line(text) + " " * (room - before))
        texts.append("  ".join(cells).rstrip())
    return [*texts[: len(header)], "-" * (sum(widths) - 2), *texts[len(header) :]]


def markdown_text(text: str) -> str:
    special = r"[\\`*\[\]|$~&]|<(?![= ])|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", one_line(text))


def to_markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(markdown_text, cells))} |"

    grid = [
        line([*table.stubs, *(" ".join(column).strip() for column in table.columns)]),
        "|" + " --- |" * len(table.stubs) + " ---: |" * len(table.columns),
        *map(line, table.body()),
    ]
    notices = [f"**{markdown_text(notice)}**" for notice in table.notices]
    parts = [f"### {markdown_text(table.title)}", *notices, "\n".join(grid)]
    return "\n\n".join([*parts, *map(markdown_text, table.notes)]) + "\n"
