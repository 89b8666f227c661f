"""Fitting a table to the page without scaling it.

A table that is too wide first has its outermost rows' names as headings, then narrower gaps, and
then its errors below its values. If it is still too wide, its columns continue in further panels.
"""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

from ltrcsim.report.latex_text import width_in_points
from ltrcsim.report.numbers import MARK, Number
from ltrcsim.report.table import Table

_GAP, _NARROW_GAP = 8, 4  # points between two columns
WIDEST_STUB = 120  # points; a longer name of a row is wrapped
_BOLD, _RAISED = 1.16, 0.85  # the widths of such type


@dataclass(frozen=True)
class Panel:
    """Some columns of a table, which fit the page."""

    table: Table
    gap: int = _GAP
    errors_below: bool = False
    wraps_headings: bool = True

    @property
    def n_stubs(self) -> int:
        return len(self.table.stubs) - self.table.blocks

    def lines_of(self, cell: str) -> list[str]:
        """Without its marks."""
        text = cell.removesuffix(MARK)
        if self.errors_below and isinstance(cell, Number) and " (" in text:
            value, _, error = text.partition(" (")
            return [value, f"({error}"]
        return [text]

    def stub_widths(self) -> list[float]:
        widths = []
        for j in range(self.table.blocks, len(self.table.stubs)):
            texts = [*self._unbroken(self.table.stubs[j]), *(row[j] for row in self.table.rows)]
            widths.append(min(max(map(width_in_points, texts), default=0), WIDEST_STUB))
        return widths

    def columns(self) -> list[list[str]]:
        first = len(self.table.stubs)
        return [[row[first + j] for row in self.table.rows] for j in range(len(self.table.columns))]

    def mark_widths(self) -> list[float]:
        return [
            _RAISED * max((width_in_points(marks_of(cell)) for cell in column), default=0)
            for column in self.columns()
        ]

    def column_widths(self) -> list[float]:
        marks = self.mark_widths()
        widths = [
            max(map(self._cell_width, column), default=0) + room
            for column, room in zip(self.columns(), marks, strict=True)
        ]
        for level in reversed(self.table.header()):
            first = 0
            for text, span in level[len(self.table.stubs) :]:
                room = sum(widths[first : first + span]) + self.gap * (span - 1)
                needed = max(map(width_in_points, self._unbroken(text)), default=0)
                widths[first + span - 1] += max(needed - room, 0)
                first += span
        return widths

    def width(self) -> float:
        widths = self.stub_widths() + self.column_widths()
        return sum(widths) + self.gap * len(widths)  # the last column has its gap after it too

    def _unbroken(self, heading: str) -> list[str]:
        """The parts of a heading that must each fit on a line."""
        return heading.split() if self.wraps_headings else [heading]

    def _cell_width(self, cell: str) -> float:
        width = max(map(width_in_points, self.lines_of(cell)))
        return width * _BOLD if isinstance(cell, Number) and cell.is_best else width


def marks_of(cell: str) -> str:
    letters = cell.letters if isinstance(cell, Number) else ""
    return f"{letters}*" if cell.endswith(MARK) else letters


def panels_of(table: Table, page_width: float) -> list[Panel]:
    """In the plainest arrangement of those that need the fewest panels."""
    table = _with_shared_decimals(table)
    in_blocks = replace(table, blocks=len(table.stubs) > 1)
    arrangements = [Panel(table), Panel(in_blocks), Panel(in_blocks, _NARROW_GAP)]
    panels = _fewest(arrangements, page_width)
    if len(panels) > 1:
        stacked = _fewest([replace(whole, errors_below=True) for whole in arrangements], page_width)
        if 2 * len(stacked) <= len(panels):  # it doubles the lines, so it must halve the panels
            panels = stacked
    unwrapped = [replace(panel, wraps_headings=False) for panel in panels]
    return unwrapped if all(panel.width() <= page_width for panel in unwrapped) else panels


def _fewest(arrangements: list[Panel], page_width: float) -> list[Panel]:
    for whole in arrangements:
        if whole.width() <= page_width:
            return [whole]
    return min((_split(whole, page_width) for whole in arrangements), key=len)


def _with_shared_decimals(table: Table) -> Table:
    """Cells of one scale get the same decimals, but for any that is far more or less precise."""
    by_scale: dict[Hashable, list[int]] = defaultdict(list)
    for cell in itertools.chain(*table.rows):
        if isinstance(cell, Number) and cell.values:
            by_scale[cell.scale].append(cell.decimals)
    shared = {}
    for scale, decimals in by_scale.items():
        most = statistics.median_high(decimals) + 1
        shared[scale] = max(count for count in decimals if count <= most)

    def aligned(cell: str) -> str:
        if not (isinstance(cell, Number) and cell.values):
            return cell
        decimals = max(cell.decimals, shared[cell.scale])
        if decimals > cell.decimals + 2:  # those digits would be all noise
            return cell
        new = Number.of(cell.form, cell.values, decimals)
        new.letters = cell.letters
        new.is_best = cell.is_best
        return new.starred() if cell.endswith(MARK) else new

    return replace(table, rows=[list(map(aligned, row)) for row in table.rows])


def _split(whole: Panel, page_width: float) -> list[Panel]:
    """Columns that share a heading stay together if they can, and the panels are about even."""

    def part(columns: list[int]) -> Panel:
        return replace(whole, table=whole.table.with_columns(columns))

    def fits(columns: list[int]) -> bool:
        return part(columns).width() <= page_width

    def groups(columns: list[int], level: int) -> Iterator[list[int]]:
        if len(columns) == 1 or fits(columns):
            yield columns
            return
        headings = whole.table.columns
        is_last = level == len(headings[0])
        for _, group in itertools.groupby(columns, lambda j: j if is_last else headings[j][level]):
            yield from groups(list(group), level + 1)

    def packed(units: list[list[int]], most: int) -> list[list[int]]:
        parts = [units[0]]
        for unit in units[1:]:
            if len(parts[-1] + unit) <= most and fits(parts[-1] + unit):
                parts[-1] = parts[-1] + unit
            else:
                parts.append(unit)
        return parts

    n_columns = len(whole.table.columns)
    units = list(groups(list(range(n_columns)), 0))
    fewest = len(packed(units, n_columns))
    most = -(-n_columns // fewest)
    while len(packed(units, most)) > fewest:
        most += 1
    return list(map(part, packed(units, most)))
