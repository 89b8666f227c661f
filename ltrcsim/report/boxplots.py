"""A grid of boxplots, one box a method, with the signed-rank tests as letters."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ltrcsim.analysis.results import BOX_COLUMNS, Results
from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.style import FONT_SIZE, PAGE_WIDTH
from ltrcsim.report.labels import Labels
from ltrcsim.report.study_tables import all_levels, combinations
from ltrcsim.report.table import LETTERS

_MOST_PANELS_A_SIDE = 5
_KEY = f"{LETTERS}\nWhiskers reach 1.5 interquartile ranges, and points beyond them are not drawn."


class Panel(NamedTuple):
    boxes: np.ndarray  # (methods, 5), in the order of BOX_COLUMNS
    letters: list[str]


class Grid(NamedTuple):
    outcome: str
    methods: list[str]
    colours: list[str]
    rows: list[str]
    columns: list[str]
    panels: list[list[Panel]]


def boxplot_grids(results: Results) -> Iterator[tuple[dict[str, Any], Grid]]:
    """A grid for each outcome that is not a rate, and each value of the axes not in the grid."""
    levels, labels = all_levels(results), Labels(results.manifest.labels)
    methods = levels.pop("method")
    levels["outcome"] = [name for name in levels["outcome"] if name not in results.rate_outcomes]
    layout = results.manifest.layout["boxplots"]
    layout = layout or dict(zip(("columns", "rows"), results.axes, strict=False))
    down, across = ([layout[side]] if side in layout else [] for side in ("rows", "columns"))
    colour_of = dict(zip(methods, labels.colours(methods), strict=True))
    outcomes = {*levels["outcome"], *results.boxes["outcome"]}
    shown_for = {outcome: _scored(results, outcome, methods) for outcome in outcomes}
    panels = _panels(results, list(levels), shown_for)
    for facet in combinations(levels, [axis for axis in levels if axis not in down + across]):
        shown = shown_for[facet["outcome"]]
        names = [labels.shown("method", method) for method in shown]
        colours = [colour_of[method] for method in shown]
        empty = Panel(np.full((len(shown), 5), np.nan), [""] * len(shown))
        pages = list(itertools.product(_pages(levels, down), _pages(levels, across)))
        for page, (rows, columns) in enumerate(pages, 1):
            cells = [
                [
                    panels.get(tuple({**facet, **row, **c}[a] for a in levels), empty)
                    for c in columns
                ]
                for row in rows
            ]
            left, top = (list(map(labels.setting, side)) for side in (rows, columns))
            part = {"page" if "part" in facet else "part": page} if len(pages) > 1 else {}
            outcome = labels.shown("outcome", facet["outcome"])
            yield facet | part, Grid(outcome, names, colours, left, top, cells)


def _pages(levels: dict[str, list[Any]], axes: list[str]) -> list[list[dict[str, Any]]]:
    values = combinations(levels, axes)
    firsts = range(0, len(values), _MOST_PANELS_A_SIDE)
    return [values[first : first + _MOST_PANELS_A_SIDE] for first in firsts]


def _scored(results: Results, outcome: str, methods: list[str]) -> list[str]:
    """Less those for which the outcome is left empty throughout. A failing one keeps its place."""
    rows = results.summary[results.summary["outcome"] == outcome]
    scored = set(rows["method"][rows["mean"].notna() | (rows["failed"] > 0)])
    return [method for method in methods if method in scored] or methods


def _panels(results: Results, keys: list[str], shown_for: dict[str, list[str]]) -> dict[Any, Panel]:
    panels = {}
    for key, rows in results.boxes.groupby(keys, sort=False):
        shown = shown_for[rows["outcome"].iloc[0]]
        boxes = rows.set_index("method").reindex(shown)[BOX_COLUMNS].to_numpy(float)
        letters = results.letters.get(key, {})
        panels[key] = Panel(boxes, [letters.get(method, "") for method in shown])
    return panels


def draw_boxplots(figure: Figure, grid: Grid) -> None:
    """Margins are fixed, since solving for them would take longer than drawing."""
    n_rows, n_columns = len(grid.rows), len(grid.columns)
    key_columns = len(grid.methods) if len(grid.methods) < 4 else 3
    bottom = 0.65 + 0.17 * -(-len(grid.methods) // key_columns)
    height = 1.55 * n_rows + 0.7 + bottom
    figure.set_size_inches(PAGE_WIDTH, height)
    margins = {"left": 0.105, "right": 0.99, "top": 1 - 0.7 / height, "bottom": bottom / height}
    spacing = {"wspace": 0.075 * n_columns, "hspace": 0.12}
    grid_of_axes = figure.subplots(n_rows, n_columns, squeeze=False, gridspec_kw=margins | spacing)
    colours, numbers = grid.colours, range(1, len(grid.methods) + 1)
    for (i, j), axes in np.ndenumerate(grid_of_axes):
        _draw_panel(axes, grid.panels[i][j], colours)
        axes.set_xticks(numbers if i == n_rows - 1 else [])
        if i == 0 and grid.columns[j]:
            axes.set_title(wrapped(grid.columns[j], 100 // n_columns, 1), y=1)
        if j == 0:
            lines = [grid.rows[i], grid.outcome]
            axes.set_ylabel("\n".join(wrapped(line, 24, 1) for line in lines if line))
    names = (wrapped(method, 30, 1) for method in grid.methods)
    key = [Patch(fc=c, label=f"{k} {n}") for k, c, n in zip(numbers, colours, names, strict=True)]
    anchor = (0.5, 0.32 / height)
    figure.legend(handles=key, loc="lower center", ncols=key_columns, bbox_to_anchor=anchor)
    figure.text(0.5, 0.06 / height, _KEY, ha="center", va="bottom", size=FONT_SIZE - 1)


def _draw_panel(axes: Axes, panel: Panel, colours: list[str]) -> None:
    boxes, lines, half = [], list[Any](), 0.33
    for x, (low, q1, median, q3, high) in enumerate(panel.boxes, 1):
        boxes.append([(x - half, q1), (x + half, q1), (x + half, q3), (x - half, q3)])
        lines += [
            [(x, low), (x, q1)],
            [(x, q3), (x, high)],
            [(x - half, median), (x + half, median)],
        ]
        position = (x - 0.4) / (len(colours) + 0.2)
        letters = "\n".join(panel.letters[x - 1]) if len(colours) > 3 else panel.letters[x - 1]
        style: dict[str, Any] = {"ha": "center", "va": "top", "size": FONT_SIZE - 1}
        axes.text(position, 0.99, letters, transform=axes.transAxes, linespacing=0.9, **style)
    axes.add_collection(PolyCollection(boxes, fc=colours, ec="black", lw=0.5), autolim=False)
    axes.add_collection(LineCollection(lines, colors="black", lw=0.8), autolim=False)
    known = panel.boxes[~np.isnan(panel.boxes)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    room = (high - low) or abs(high) or 1.0
    stacked = max(map(len, panel.letters)) if len(colours) > 3 else 1
    axes.set_xlim(0.4, len(colours) + 0.6)
    axes.set_ylim(low - 0.04 * room, high + (0.04 + 0.11 * stacked) * room)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.yaxis.set_major_formatter("{x:.6g}")
    axes.tick_params(length=2, pad=1.5)
