"""The key `exclude`: rules that leave cells out of a grid.

A rule maps axes to values. It leaves out each cell that has one of those values on every axis
that it names.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.support.words import suggestion
from ltrcsim.survival.columns import label

Grid = dict[str, list[Any]]
Rule = dict[str, list[Any]]
Cell = dict[str, Any]


def read_rules(written: Any) -> list[Rule]:
    """With a list of values for each axis."""
    form = "exclude must list cells of the grid, as in [{n: 100, censoring: heavy}]"
    if written is None:
        return []
    if not isinstance(written, list):
        raise InputError(f"{form}, not {written!r}.")
    rules = []
    for entry in written:
        if not isinstance(entry, dict) or not entry:
            raise InputError(f"{form}, and {entry!r} is none.")
        rule = {}
        for axis, values in entry.items():
            rule[axis] = values if isinstance(values, list) else [values]
            if not rule[axis]:
                raise InputError(f"exclude lists no value of {axis}.")
        rules.append(rule)
    return rules


def require_known(rules: list[Rule], grids: Sequence[Grid]) -> None:
    """Each axis and value must be in some grid. A misspelt one would leave its cells in."""
    levels: dict[str, list[str]] = {}
    for grid in grids:
        for axis, values in grid.items():
            levels.setdefault(axis, []).extend(map(label, values))
    for rule in rules:
        for axis, values in rule.items():
            if axis not in levels:
                advice = suggestion(str(axis), levels) if levels else "There is no grid."
                raise InputError(f"exclude names the unknown axis {axis!r}. {advice}")
            for value in map(label, values):
                if value not in levels[axis]:
                    advice = suggestion(value, dict.fromkeys(levels[axis]))
                    raise InputError(f"exclude names {axis}={value}, which no cell has. {advice}")


def rules_within(rules: list[Rule], grid: Grid) -> list[Rule]:
    """Without the values that this grid lacks, and the rules that then match no cell."""
    remaining = []
    for rule in rules:
        narrowed = {}
        for axis, values in rule.items():
            names = set(map(label, values))
            narrowed[axis] = [value for value in grid.get(axis, []) if label(value) in names]
        if all(narrowed.values()):
            remaining.append(narrowed)
    return remaining


def split_cells(grid: Grid, written: Any) -> tuple[list[Cell], list[Cell]]:
    """The cells that remain, and those that `exclude` leaves out, each in the grid's order."""
    rules = read_rules(written)
    require_known(rules, [grid])
    rules = rules_within(rules, grid)
    kept, excluded = [], []
    for combination in itertools.product(*grid.values()):
        cell = dict(zip(grid, combination, strict=True))
        if any(_matches(cell, rule) for rule in rules):
            excluded.append(cell)
        else:
            kept.append(cell)
    if not kept:
        raise InputError(
            "exclude leaves out every cell of the grid. Widen the grid, or run these cells with "
            "'exclude=[]'."
        )
    return kept, excluded


def values_in_use(grid: Grid, cells: list[Cell]) -> Grid:
    """The grid without any value that none of these cells has."""
    remaining = {}
    for axis, values in grid.items():
        in_use = {cell[axis] for cell in cells}
        remaining[axis] = [value for value in values if value in in_use]
    return remaining


def _matches(cell: Cell, rule: Rule) -> bool:
    return all(cell[axis] in values for axis, values in rule.items())
