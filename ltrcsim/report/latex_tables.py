"""A table as LaTeX floats in 8-point type, for a document that loads booktabs."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ltrcsim.report.latex_panels import WIDEST_STUB, Panel, marks_of, panels_of
from ltrcsim.report.latex_text import FONT_POINTS, latex_text, width_in_points
from ltrcsim.report.numbers import Number
from ltrcsim.report.table import Table
from ltrcsim.store.manifest import TABLES

_POINTS_AN_INCH = 72.27
_LINE, _NARROWEST_NOTES = 10, 300  # points
_PAGE_HEIGHT = 540  # points: a little under that of the class article, at 10 points
_RULES, _SPACE = 18, 5  # points: a panel's three rules, and the space above a group of rows
_FONT = rf"\fontsize{{{FONT_POINTS}}}{{{_LINE}}}\selectfont"


class Piece(NamedTuple):
    """One tabular, which is no taller than a page."""

    lines: list[str]
    height: float


def latex_files(tables: Sequence[Table], text_width: float) -> dict[str, str]:
    """The text of each file, by its path in the experiment's folder.

    A user's table comes apart when the study gains a score or a value that it has no place for. Its
    file then inputs the parts, and the first has its label, so that a manuscript still compiles.
    """
    files = {"tables.tex": _inputs([f"{TABLES}/{table.name}" for table in tables], r"\clearpage")}
    parts: dict[str, list[str]] = {}
    for table in tables:
        further_label = ""
        if table.whole is not None:
            name, label = table.whole
            further_label = "" if name in parts else label
            parts.setdefault(name, []).append(table.name)
            files[f"{TABLES}/{name}.tex"] = _inputs(parts[name], "%")
        files[f"{TABLES}/{table.name}.tex"] = to_latex(table, text_width, further_label)
    return files


def to_latex(table: Table, text_width: float, further_label: str = "") -> str:
    """One float or, for a long table, several that share its number. `text_width` is in inches."""
    page_width = (table.width or text_width) * _POINTS_AN_INCH
    panels = panels_of(table, page_width)
    notes = _notes(table)
    notes_width = min(max(_NARROWEST_NOTES, *(panel.width() for panel in panels)), page_width)
    room = max(_PAGE_HEIGHT - _height_of_words(table, notes_width), _PAGE_HEIGHT / 3)
    pages = _paged([piece for panel in panels for piece in _pieces(panel, room)], room)
    lines = []
    for number, pieces in enumerate(pages):
        lines.append(r"\begin{table}[!htbp]")
        if number == 0:
            lines.append(rf"\caption{{{latex_text(_as_sentence(table.title))}}}")
            lines += [rf"\label{{{label}}}" for label in (table.label, further_label) if label]
        else:
            lines.append(r"\addtocounter{table}{-1}")
            # hyperref names a table's anchor by this command, and wants each name once.
            lines.append(rf"\def\theHtable{{\thetable.{number}}}")
            lines.append(r"\caption[]{(continued)}")
        lines.append(rf"{_FONT}\setlength{{\tabcolsep}}{{{panels[0].gap / 2:g}pt}}")
        for piece in pieces:
            lines += [r"\par\medskip\noindent\makebox[\linewidth]{%", *piece.lines]
        if notes and pieces is pages[-1]:
            lines.append(
                rf"\par\smallskip\noindent\makebox[\linewidth]{{\parbox{{{int(notes_width)}pt}}{{%"
            )
            lines += [rf"\raggedright {notes}}}}}"]
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"


def _inputs(paths: list[str], between: str) -> str:
    """A file that inputs others, from whichever folder the document is compiled in."""
    lines = [
        r"\providecommand{\CurrentFilePath}{}",
        r"\edef\ltrcsimfolder{\if\relax\CurrentFilePath\relax\else\CurrentFilePath/\fi}",
    ]
    inputs = [rf"\input{{\ltrcsimfolder {path}.tex}}" for path in paths]
    return "\n".join([*lines, f"\n{between}\n".join(inputs)]) + "\n"


def _as_sentence(text: str) -> str:
    return text if text.rstrip().endswith((".", "?", "!")) else f"{text}."


def _notes(table: Table) -> str:
    notices = [rf"\textbf{{{latex_text(notice)}}}" for notice in table.notices]
    return "\n".join([*notices, *map(latex_text, table.notes + table.key)])


def _height_of_words(table: Table, notes_width: float) -> float:
    """Of the caption and the notes, in a narrow document with large type."""
    caption_lines = 1 + (len(table.title) + 10) // 60
    note_lines = len(_wrapped(" ".join(table.notices + table.notes + table.key), notes_width))
    return 15 * (caption_lines + 1) + _LINE * note_lines


def _paged(pieces: list[Piece], room: float) -> list[list[Piece]]:
    pages: list[list[Piece]] = []
    for piece in pieces:
        if pages and sum(other.height for other in pages[-1]) + piece.height <= room:
            pages[-1].append(piece)
        else:
            pages.append([piece])
    return pages


def _pieces(panel: Panel, room: float) -> Iterator[Piece]:
    """A page ends between two groups of rows, unless one group alone is too long for it."""
    head, head_height = _head(panel)
    groups = [list(rows) for _, rows in itertools.groupby(panel.table.rows, lambda row: row[0])]
    is_grouped = len(panel.table.stubs) > 1 and len(groups) < len(panel.table.rows)
    above_group = (_SPACE if is_grouped else 0) + (_LINE if panel.table.blocks else 0)
    parts: list[list[list[str]]] = [[]]
    heights = [head_height]
    for rows in groups:
        row_heights = [_row_height(panel, row) for row in rows]
        whole = above_group + sum(row_heights)
        stays_whole = head_height + whole <= room
        for k, (row, height) in enumerate(zip(rows, row_heights, strict=True)):
            needed = whole if k == 0 and stays_whole else height + above_group * (k == 0)
            if parts[-1] and heights[-1] + needed > room:
                parts.append([])
                heights.append(head_height + (above_group if k else 0))
            parts[-1].append(row)
            heights[-1] += height + (0 if k else above_group)
    for rows, height in zip(parts, heights, strict=True):
        body = _body(replace(panel, table=replace(panel.table, rows=rows)), is_grouped)
        yield Piece([*head, *body, r"\bottomrule", r"\end{tabular}}"], height)


def _row_height(panel: Panel, row: list[str]) -> float:
    first = len(panel.table.stubs)
    of_stubs = [len(_wrapped(stub, WIDEST_STUB)) for stub in row[panel.table.blocks : first]]
    of_cells = [len(panel.lines_of(cell)) for cell in row[first:]]
    return _LINE * max(of_stubs + of_cells)


def _head(panel: Panel) -> tuple[list[str], float]:
    """The lines down to the rule under the headings, and the height of a panel without rows."""
    table = panel.table
    widths = panel.column_widths()
    # Marks hang to the right of the numbers, which so stay in line.
    columns = [
        rf"r@{{\hspace{{{panel.gap + room:.0f}pt}}}}" if room else "r"
        for room in panel.mark_widths()
    ]
    lines = [rf"\begin{{tabular}}{{@{{}}{'l' * panel.n_stubs}{''.join(columns)}}}", r"\toprule"]
    height: float = _RULES
    levels = table.header()
    for level in levels:
        stubs = [text for text, _ in level[table.blocks : len(table.stubs)]]
        texts = list(map(_wrapped, stubs, panel.stub_widths()))
        cells = [_stacked(text, "l", "b") for text in texts]
        rules = []
        first = 0
        for text, span in level[len(table.stubs) :]:
            texts.append(_wrapped(text, sum(widths[first : first + span]) + panel.gap * (span - 1)))
            if level is levels[-1] and span == 1 and columns[first] == "r":
                cells.append(_stacked(texts[-1], "r", "b"))
            else:
                cells.append(rf"\multicolumn{{{span}}}{{c}}{{{_stacked(texts[-1], 'c', 'b')}}}")
            start = panel.n_stubs + first + 1
            rules.append(rf"\cmidrule(lr){{{start}-{start + span - 1}}}")
            first += span
        lines.append(" & ".join(cells) + r" \\")
        lines.append(r"\midrule" if level is levels[-1] else "".join(rules))
        height += _LINE * max(map(len, texts)) + _SPACE
    return lines, height


def _body(panel: Panel, is_grouped: bool) -> Iterator[str]:
    table = panel.table
    first = len(table.stubs)
    n_columns = panel.n_stubs + len(table.columns)
    for k, (row, shown) in enumerate(zip(table.rows, table.body(), strict=True)):
        starts_group = k == 0 or row[0] != table.rows[k - 1][0]
        if starts_group and is_grouped and k:
            yield r"\addlinespace"
        if starts_group and table.blocks:
            heading = latex_text(_block_heading(table.stubs[0], row[0]))
            yield rf"\multicolumn{{{n_columns}}}{{@{{}}l}}{{\emph{{{heading}}}}} \\"
        stubs = shown[table.blocks : first]
        cells = [_stacked(_wrapped(stub, WIDEST_STUB), "l", "t") for stub in stubs]
        cells += [_cell(panel, cell) for cell in row[first:]]
        yield " & ".join(cells) + r" \\"


def _block_heading(axis: str, value: str) -> str:
    if axis in ("", "measure", "method", "outcome"):
        return value
    return f"{axis} = {value}" if value[:1].isdigit() else f"{axis}: {value}"


def _cell(panel: Panel, cell: str) -> str:
    lines = list(map(latex_text, panel.lines_of(cell)))
    if isinstance(cell, Number) and cell.is_best:
        lines[0] = (
            rf"\textbf{{\boldmath {lines[0]}}}" if "$" in lines[0] else rf"\textbf{{{lines[0]}}}"
        )
    if marks := marks_of(cell):
        lines[0] += rf"\rlap{{\textsuperscript{{{marks}}}}}"
    return _in_lines(lines, "r", "t")


def _wrapped(text: str, width: float) -> list[str]:
    lines: list[str] = []
    for word in text.split():
        if lines and width_in_points(f"{lines[-1]} {word}") <= width + 1e-6:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines or [""]


def _stacked(texts: list[str], side: str, anchor: str) -> str:
    return _in_lines(list(map(latex_text, texts)), side, anchor)


def _in_lines(lines: list[str], side: str, anchor: str) -> str:
    if len(lines) == 1:
        return lines[0]
    stack = r"\\".join(lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{stack}\end{{tabular}}"
