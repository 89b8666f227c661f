"""A grid of panels, one a setting, each with a mark for every method."""

import itertools
import textwrap
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ltrcsim.plots.diagram import text_width, wrapped
from ltrcsim.plots.drawing import Drawing
from ltrcsim.plots.look import Look, characters, look_of, room_for_panels
from ltrcsim.plots.style import FONT_SIZE
from ltrcsim.report.labels import Labels
from ltrcsim.store.manifest import Manifest

_MOST_PANELS_A_SIDE = 5
_LEAST_PANEL, _PANEL_HEIGHT = 1.1, 1.5  # inches
_TOP, _TITLE_LINE, _KEY_LINE, _NOTE_LINE = 0.52, 0.13, 0.17, 0.125  # inches


class Grid(NamedTuple):
    quantity: str  # the label of the y axis
    methods: dict[int, str]  # by the number that stands below each
    colours: list[str]
    rows: list[str]
    columns: list[str]
    panels: list[list[Any]]  # None where the study leaves a setting out
    note: str = ""


class Extent(NamedTuple):
    """What a panel's y axis must hold."""

    low: float
    high: float
    above: float  # inches, for the text on top


def with_their_own_methods(
    make: Callable[[Look], Iterator[Drawing]], stem: str, look_for: Callable[[str], Look]
) -> Iterator[Drawing]:
    """An outcome's figures. One whose own name has other `methods` is made again with those."""
    shared = look_for(stem)
    for drawing in make(shared):
        methods = look_for(drawing.name).methods
        if methods == shared.methods:
            yield drawing
        else:
            again = make(shared._replace(methods=methods))
            yield from (other for other in again if other.name == drawing.name)


def grids_of(
    manifest: Manifest, panels: Mapping[tuple[Any, ...], Any], methods: list[str], look: Look
) -> Iterator[tuple[dict[str, Any], Grid]]:
    """A grid for each value of the axes that are not its sides. `panels` are by setting."""
    labels = Labels(manifest.labels)
    sides = manifest.layout["boxplots"]
    varying_first = sorted(manifest.grid, key=lambda axis: len(manifest.grid[axis]) == 1)
    sides = sides or dict(zip(("columns", "rows"), varying_first, strict=False))
    down = [sides["rows"]] if "rows" in sides else []
    across = [sides["columns"]] if "columns" in sides else []
    others = [axis for axis in manifest.grid if axis not in down + across]
    most_across = int(np.clip((look.width - 0.5) // _LEAST_PANEL, 1, _MOST_PANELS_A_SIDE))
    of_rows = _pages(_combinations(manifest, down), _MOST_PANELS_A_SIDE)
    of_columns = _pages(_combinations(manifest, across), most_across)
    pages = list(itertools.product(of_rows, of_columns))
    # A method has one number in all of a study's figures.
    everyone = list(dict.fromkeys([*(look.methods or manifest.settings[0].methods), *methods]))
    names = {everyone.index(method) + 1: labels.shown("method", method) for method in methods}
    for facet in _combinations(manifest, others):
        for page, (rows, columns) in enumerate(pages, 1):
            places = [[facet | row | column for column in columns] for row in rows]
            cells = [
                [panels.get(tuple(map(at.get, manifest.grid))) for at in row] for row in places
            ]
            if all(panel is None for row in cells for panel in row):
                continue
            part = {"page" if "part" in facet else "part": page} if len(pages) > 1 else {}
            left = list(map(labels.setting, rows))
            top = list(map(labels.setting, columns))
            yield facet | part, Grid("", names, labels.colours(methods), left, top, cells)


def _combinations(manifest: Manifest, axes: list[str]) -> list[dict[str, Any]]:
    products = itertools.product(*(manifest.grid[axis] for axis in axes))
    return [dict(zip(axes, values, strict=True)) for values in products]


def _pages(values: list[dict[str, Any]], size: int) -> list[list[dict[str, Any]]]:
    return [values[first : first + size] for first in range(0, len(values), size)]


def draw_grid(
    figure: Figure, grid: Grid, draw_panel: Callable[[Axes, Any, list[str]], Extent]
) -> None:
    """Margins are worked out here, since solving for them would take longer than drawing."""
    look = look_of(figure)
    n_rows = len(grid.rows)
    n_columns = len(grid.columns)
    note = textwrap.fill(grid.note.strip(), characters(figure, 132)) if look.note else ""
    below_key = 0.06 + _NOTE_LINE * len(note.splitlines())
    names = [f"{k} {wrapped(method, 45, 1)}" for k, method in grid.methods.items()]
    key_columns = _key_columns(names, look.width)
    bottom = below_key + _KEY_LINE * -(-len(names) // key_columns) + (0.5 if look.xlabel else 0.32)
    a_line = int(14 * (look.width - 0.7) / n_columns)  # characters
    titles = [_in_lines(column, a_line) for column in grid.columns]
    top = _TOP + _TITLE_LINE * max(len(title.splitlines()) for title in titles)
    height = room_for_panels(figure, _PANEL_HEIGHT * n_rows, top + bottom) + top + bottom
    figure.set_size_inches(look.width, height)
    margins = {"top": 1 - top / height, "bottom": bottom / height, "hspace": 0.12}
    all_axes = figure.subplots(n_rows, n_columns, squeeze=False, gridspec_kw=margins)
    extents = {}
    for (i, j), axes in np.ndenumerate(all_axes):
        axes.set_xlim(0.4, len(names) + 0.6)
        numbers = list(map(str, grid.methods)) if i == n_rows - 1 else []
        axes.set_xticks(range(1, len(numbers) + 1), numbers)
        axes.tick_params(length=2, pad=1.5)
        if grid.panels[i][j] is None:
            axes.set_yticks([])
            axes.text(0.5, 0.5, "not run", ha="center", transform=axes.transAxes)
        else:
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
            axes.yaxis.set_major_formatter(_tick_text)
            extents[axes] = draw_panel(axes, grid.panels[i][j], grid.colours)
    _set_limits(extents, 0.9 * (height - top - bottom) / n_rows, look.same_scale)
    for axes, title in zip(all_axes[0], titles, strict=True):
        axes.set_title(title, y=1)
    _label_sides(figure, grid, all_axes, (height - top - bottom) / n_rows)
    key = [Patch(fc=colour, label=name) for colour, name in zip(grid.colours, names, strict=True)]
    anchor = (0.5, (below_key - 0.04) / height)
    figure.legend(handles=key, loc="lower center", ncols=key_columns, bbox_to_anchor=anchor)
    figure.text(0.5, 0.04 / height, note, ha="center", va="bottom", size=FONT_SIZE - 1)


def _tick_text(value: float, _: int | None = None) -> str:
    """In decimals down to 0.00001, so that one axis does not mix two notations."""
    text = f"{value:.6g}"
    if 1e-6 < abs(value) < 1e-3:
        text = f"{value:.9f}".rstrip("0")
    return text.replace("-", "\N{MINUS SIGN}")


def _set_limits(extents: dict[Axes, Extent], panel_height: float, same_scale: bool) -> None:
    lows, highs, aboves = zip(*extents.values(), strict=True)
    shared = Extent(min(lows), max(highs), max(aboves))
    for axes, extent in extents.items():
        low, high, above = shared if same_scale else extent
        span = (high - low) or abs(high) or 1.0
        share_above = min((above + 0.06) / panel_height, 0.7)
        whole = span / (1 - share_above - 0.04)
        axes.set_ylim(low - 0.04 * whole, low + 0.96 * whole)


def _in_lines(name: str, characters: int) -> str:
    """Of a row or a column. It is never cut short, since its value comes last."""
    return textwrap.fill(name.replace("= ", "=\xa0"), max(characters, 8)).replace("\xa0", " ")


def _key_columns(names: list[str], width: float) -> int:
    """As few lines as fit, and those about even."""
    fitting = max(int(width // (max(map(text_width, names)) + 0.55)), 1)
    lines = -(-len(names) // fitting)
    return -(-len(names) // lines)


def _label_sides(figure: Figure, grid: Grid, all_axes: np.ndarray, row_height: float) -> None:
    """Name the rows at the right, and make room for the ticks' numbers."""
    width = figure.get_figwidth()
    n_columns = len(grid.columns)
    ticks = [_tick_text(tick) for axes in all_axes.flat for tick in axes.get_yticks()]
    tick_room = text_width(max(ticks, key=len, default="0"), FONT_SIZE - 1) + 0.1
    a_line = max(int(15 * row_height), 8)  # characters
    quantity = _in_lines(look_of(figure).ylabel or grid.quantity, a_line)
    rows = [_in_lines(row, a_line) for row in grid.rows]
    left = tick_room + 0.06 + 0.14 * len(quantity.splitlines())
    right = 0.08 + 0.14 * max(len(row.splitlines()) for row in rows)
    panel = (width - left - right - tick_room * (n_columns - 1)) / n_columns
    sides = {"left": left / width, "right": 1 - right / width, "wspace": tick_room / panel}
    all_axes[0, 0].get_gridspec().update(**sides)
    for axes in all_axes.flat:
        axes.set_position(axes.get_subplotspec().get_position(figure))
    for of_row, row in zip(all_axes, rows, strict=True):
        of_row[0].set_ylabel(quantity, labelpad=2)
        if not row:
            continue
        last = of_row[-1]
        place = 1 + 0.04 / panel, 0.5
        last.text(*place, row, rotation=-90, ha="left", va="center", transform=last.transAxes)


def write_above(axes: Axes, texts: list[str], **style: Any) -> None:
    """A text at the top of the panel, over each method."""
    for x, text in enumerate(texts, 1):
        transform = axes.get_xaxis_transform()
        axes.text(x, 0.99, text, ha="center", va="top", transform=transform, **style)
