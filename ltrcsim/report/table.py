"""A table of text, and its forms for the terminal, Markdown, LaTeX and spreadsheets."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from rich.cells import cell_len

_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # special after a line break
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
MARK = " *"  # ends a cell that is off
LETTERS = (
    "Methods that share a letter are not shown to differ (paired signed-rank test, Holm-adjusted, "
    "5%). "
    "Letter a marks the lowest values."
)
_LATEX_ROWS = 44  # the most that fit a page


class Mean(str):
    """A cell that keeps its numbers, so that LaTeX can give a column one number of decimals."""

    numbers: tuple[float, ...]
    decimals: int
    letters: str

    @classmethod
    def of(cls, text: str, value: float, error: float, letters: str) -> str:
        if not (plain := re.fullmatch(r"-?\d+\.?(\d*)( \([\d.]+\))?", text)):
            return text
        cell = cls(text)
        cell.numbers = (value, error) if plain[2] else (value,)
        cell.decimals, cell.letters = len(plain[1]), letters
        return cell


@dataclass(frozen=True)
class Table:
    """Each of `columns` is its heading at every level, outermost first. `stubs` come before."""

    title: str
    stubs: list[str]
    columns: list[tuple[str, ...]]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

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
        return Table(self.title, self.stubs, [self.columns[j] for j in chosen], rows)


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


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in one_line(text))


def _latex_cell(cell: str, decimals: int) -> str:
    if not isinstance(cell, Mean):
        return latex_text(cell)
    value, *error = (f"{number:.{decimals}f}" for number in cell.numbers)
    letters = rf"\textsuperscript{{{cell.letters}}}" * bool(cell.letters)
    return " ".join([value, *(f"({text})" for text in error)]) + letters


def to_latex(table: Table) -> str:
    """Floats that need the packages booktabs and graphicx. A wide table shrinks to the page."""
    head = []
    for level in table.header():
        cells = [rf"\multicolumn{{{span}}}{{c}}{{{latex_text(text)}}}" for text, span in level]
        cells[: len(table.stubs)] = [latex_text(text) for text, _ in level[: len(table.stubs)]]
        ends = itertools.accumulate(span for _, span in level)
        spans = [(end - span + 1, end) for (_, span), end in zip(level, ends, strict=True)]
        head += [" & ".join(cells) + r" \\"]
        head += ["".join(rf"\cmidrule(lr){{{a}-{b}}}" for a, b in spans[len(table.stubs) :])]
    means = [[c for c in column if isinstance(c, Mean)] for column in zip(*table.rows, strict=True)]
    decimals = [max((cell.decimals for cell in column), default=0) for column in means]
    notes = table.notes + [LETTERS] * any(cell.letters for column in means for cell in column)
    floats = []
    for first in range(0, len(table.rows), _LATEX_ROWS):
        page = Table("", table.stubs, table.columns, table.rows[first : first + _LATEX_ROWS])
        title = table.title + (" (continued)" if first else "")
        floats += [
            r"\begin{table}[htbp]\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{latex_text(' '.join([f'{title}.', *table.notices]))}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * len(table.stubs)}{'r' * len(table.columns)}}}",
            *[r"\toprule", *head[:-1], r"\midrule"],
            *(" & ".join(map(_latex_cell, row, decimals)) + r" \\" for row in page.body()),
            r"\bottomrule\end{tabular}}\par\smallskip",
            latex_text(" ".join(notes)),
            r"\end{table}",
        ]
    return "\n".join(floats) + "\n"
