"""Arranging cells in the rows and columns that a table's spec names."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ltrcsim.report.labels import Labels, file_stem
from ltrcsim.report.numbers import ABSENT, Number
from ltrcsim.report.table import Table
from ltrcsim.report.table_specs import TableSpec

Levels = Mapping[str, list[Any]]  # each axis's values, in order


@dataclass
class Cell:
    place: dict[str, Any]  # its value of each axis
    text: Number
    value: float = math.nan
    published: str | None = None
    trials: int = 0
    left_out: int = 0  # of those trials


def rows_and_columns(spec: TableSpec, axes: Iterable[str]) -> tuple[list[str], list[str]]:
    """Unless the spec says otherwise, the methods go across and the grid goes down."""
    columns = spec.columns or [axis for axis in ["method"] if axis not in spec.rows]
    others = [axis for axis in axes if axis not in [*columns, "outcome", "estimand"]]
    rows = spec.rows or [axis for axis in others if not spec.fixes(axis)]
    return rows, columns


def facets(
    cells: Iterable[Cell], levels: Levels, placed: Sequence[str]
) -> Iterator[tuple[dict[str, Any], list[Cell]]]:
    """The cells of each table: one for each value of the axes that are not placed in it."""
    axes = [axis for axis in levels if axis not in placed]
    by_facet: dict[tuple[Any, ...], list[Cell]] = {}
    for cell in cells:
        by_facet.setdefault(_at(cell, axes), []).append(cell)
    for values in _in_order(by_facet, levels, axes):
        yield dict(zip(axes, values, strict=True)), by_facet[values]


def pivot(
    cells: Sequence[Cell], levels: Levels, rows: list[str], columns: list[str], labels: Labels
) -> Table:
    """A row or a column with nothing in it is left out. A published value goes below ours."""
    filled = [cell for cell in cells if cell.text != ABSENT or cell.left_out or cell.published]
    down = _in_order({_at(cell, rows) for cell in filled or cells}, levels, rows)
    across = _in_order({_at(cell, columns) for cell in filled or cells}, levels, columns)
    texts: dict[str, dict[Any, str]] = {}
    texts["ours"] = {(_at(cell, rows), _at(cell, columns)): cell.text for cell in cells}
    if any(cell.published for cell in cells):
        texts["paper"] = {(_at(c, rows), _at(c, columns)): c.published or ABSENT for c in cells}
    has_sources = len(texts) > 1
    body = []
    for row in down:
        for source, by_place in texts.items():
            stubs = list(map(labels.shown, rows, row))
            line = [by_place.get((row, column), ABSENT) for column in across]
            if not has_sources:
                body.append(stubs + line)
            elif source == "ours" or set(line) != {ABSENT}:
                body.append([*stubs, source, *line])
    headings = _headings(across, columns, labels)
    stubs = list(map(labels.axis, rows))
    return Table("", [*stubs, ""] if has_sources else stubs, headings, body)


def _headings(
    across: list[tuple[Any, ...]], columns: list[str], labels: Labels
) -> list[tuple[str, ...]]:
    """An axis is named above its values, unless they explain themselves."""
    lines = []
    for axis, values in zip(columns, zip(*across, strict=True), strict=True):
        if not all(labels.explains_itself(axis, value) for value in values):
            lines.append([labels.axis(axis)] * len(across))
        lines.append([labels.shown(axis, value) for value in values])
    return list(zip(*lines, strict=True)) or [("mean",)]


def naming(
    spec: TableSpec, facet: dict[str, Any], levels: Levels, title: str, labels: Labels
) -> dict[str, Any]:
    """A table's name, label and title. A usual table's name stays the same as the grid grows."""
    apart = {axis: value for axis, value in facet.items() if not spec.fixes(axis)}
    if spec.is_users:
        apart = {axis: value for axis, value in apart.items() if len(levels[axis]) > 1}
    suffix = file_stem("x", apart).removeprefix("x")
    if spec.caption and spec.is_users:
        in_title = apart
    else:  # one caption may serve the tables of several outcomes, so the outcome leads
        outcome = facet.get("outcome", spec.where.get("outcome"))
        first = {"outcome": outcome} if isinstance(outcome, str) else {}
        in_title = first | {axis: value for axis, value in facet.items() if axis != "estimand"}
    caption = spec.caption.rstrip(". ") if in_title else spec.caption
    return {
        "name": spec.name + suffix,
        "label": spec.label and spec.label + suffix,
        "title": labels.titled(caption or title, in_title),
        "whole": (spec.name, spec.label) if spec.is_users and suffix else None,
        "blocks": spec.blocks,
        "width": spec.width,
    }


def _at(cell: Cell, axes: Sequence[str]) -> tuple[Any, ...]:
    return tuple(cell.place[axis] for axis in axes)


def _in_order(
    places: Iterable[tuple[Any, ...]], levels: Levels, axes: Sequence[str]
) -> list[tuple[Any, ...]]:
    ranks = [{level: k for k, level in enumerate(levels[axis])} for axis in axes]
    return sorted(places, key=lambda place: [r[v] for r, v in zip(ranks, place, strict=True)])
