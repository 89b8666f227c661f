"""Boxplots of each outcome, one box a method, with the signed-rank tests as letters."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from ltrcsim.analysis.directions import HIGHER, NEITHER, better
from ltrcsim.analysis.letters import letters_of_medians
from ltrcsim.analysis.results import Results
from ltrcsim.plots.drawing import Drawing
from ltrcsim.plots.look import Look, look_of
from ltrcsim.plots.style import FONT_SIZE
from ltrcsim.report.labels import Labels, file_stem
from ltrcsim.report.looks import methods_shown
from ltrcsim.report.panel_grids import (
    Extent,
    Grid,
    draw_grid,
    grids_of,
    with_their_own_methods,
    write_above,
)

_MOST_OUTLIERS = 100  # of a box; more would only cover each other
_REACH = 2  # outliers this many times the whiskers' range beyond it would flatten the boxes


class Panel(NamedTuple):
    boxes: np.ndarray  # for each method: the low whisker, the quartiles and the high whisker
    outliers: list[np.ndarray]
    letters: list[str]
    failures: int


def boxplot_drawings(results: Results, look_for: Callable[[str], Look]) -> Iterator[Drawing]:
    """An outcome gets none if it is a rate, or has no spread."""
    for outcome in results.plain_outcomes:
        if outcome not in results.rate_outcomes and not results.describes_a_search(outcome):
            make = partial(_drawings_of, results, outcome)
            yield from with_their_own_methods(make, file_stem(outcome), look_for)


def _drawings_of(results: Results, outcome: str, look: Look) -> Iterator[Drawing]:
    manifest = results.manifest
    labels = Labels(manifest.labels)
    methods = methods_shown(look, _scored(results, outcome))
    panels = _panels(results, outcome, methods)
    if not any(_has_spread(panel) for panel in panels.values()):
        return
    for facet, grid in grids_of(manifest, panels, methods, look):
        note = _note(grid, better(results, outcome) == HIGHER)
        grid = grid._replace(quantity=labels.shown("outcome", outcome), note=note)
        title = labels.titled(manifest.title, facet)
        yield Drawing(file_stem(outcome, facet), title, draw_boxplots, (grid,))


def _scored(results: Results, outcome: str) -> list[str]:
    """Less those for which the outcome is left empty throughout. A failing one keeps its place."""
    rows = results.summary[(results.summary["outcome"] == outcome) & ~results.is_left_empty]
    return list(rows["method"].unique())


def _panels(results: Results, outcome: str, methods: list[str]) -> dict[Any, Panel]:
    """By a setting's values."""
    panels = {}
    for place, setting in results.setting_at.items() if methods else ():
        by_method = results.values(setting).get(outcome, {})
        absent = np.full(1, np.nan)
        values = {method: by_method.get(method, absent) for method in methods}
        known = {method: each[~np.isnan(each)] for method, each in values.items()}
        boxes, outliers = zip(*map(_box, known.values()), strict=True)
        side = better(results, outcome, setting)
        letters = {} if side == NEITHER else letters_of_medians(values, side == HIGHER)
        failures = sum(
            results.stored_trials.get((*place, method), 0) - len(each)
            for method, each in known.items()
            if len(each)
        )
        in_order = [letters.get(method, "") for method in methods]
        panels[place] = Panel(np.array(boxes), list(outliers), in_order, failures)
    return panels


def _box(values: np.ndarray) -> tuple[list[float], np.ndarray]:
    """Tukey's whiskers reach the furthest values within 1.5 interquartile ranges of the box."""
    if not len(values):
        return [np.nan] * 5, values
    q1, median, q3 = np.quantile(values, [0.25, 0.5, 0.75])
    is_near = (values >= q1 - 1.5 * (q3 - q1)) & (values <= q3 + 1.5 * (q3 - q1))
    near = values[is_near]
    box = [near.min(initial=q1), q1, median, q3, near.max(initial=q3)]
    return box, np.sort(values[~is_near])


def _has_spread(panel: Panel) -> bool:
    return bool((panel.boxes[:, 0] < panel.boxes[:, 4]).any() or any(map(len, panel.outliers)))


def _note(grid: Grid, higher_is_better: bool) -> str:
    panels = [panel for row in grid.panels for panel in row if panel is not None]
    sentences = []
    if any(any(panel.letters) for panel in panels):
        sentences.append(
            f"Letter a marks the {'highest' if higher_is_better else 'lowest'} median. Two methods "
            "share a letter unless a paired signed-rank test favours the one with the better "
            "median (at 5%, with Holm's adjustment)."
        )
    if failures := sum(panel.failures for panel in panels):
        sentences.append(f"Fits that failed or gave no result are left out: {failures:,}.")
    return " ".join(sentences)


def draw_boxplots(figure: Figure, grid: Grid) -> None:
    shows_outliers = look_of(figure).outliers
    whiskers = "Whiskers reach 1.5 interquartile ranges"
    panels = [panel for row in grid.panels for panel in row if panel is not None]
    if not shows_outliers:
        whiskers += ", and points beyond them are not drawn"
    elif any(_is_off_the_scale(p, points).any() for p in panels for points in p.outliers):
        whiskers += ", and a triangle stands for points that are off the scale"
    grid = grid._replace(note=f"{grid.note} {whiskers}.")
    draw_grid(figure, grid, partial(_draw_panel, shows_outliers=shows_outliers))


def _whiskers_range(panel: Panel) -> tuple[float, float]:
    known = panel.boxes[~np.isnan(panel.boxes)]
    return (known.min(), known.max()) if len(known) else (0.0, 1.0)


def _is_off_the_scale(panel: Panel, points: np.ndarray) -> np.ndarray:
    low, high = _whiskers_range(panel)
    reach = _REACH * (high - low) or np.inf
    return (points < low - reach) | (points > high + reach)


def _draw_panel(axes: Axes, panel: Panel, colours: list[str], shows_outliers: bool) -> Extent:
    boxes = []
    lines: list[Any] = []
    half = 0.33
    for x, (low, q1, median, q3, high) in enumerate(panel.boxes, 1):
        boxes.append([(x - half, q1), (x + half, q1), (x + half, q3), (x - half, q3)])
        lines.append([(x, low), (x, q1)])
        lines.append([(x, q3), (x, high)])
        lines.append([(x - half, median), (x + half, median)])
    axes.add_collection(PolyCollection(boxes, fc=colours, ec="black", lw=0.5), autolim=False)
    axes.add_collection(LineCollection(lines, colors="black", lw=0.8), autolim=False)
    low, high = _draw_outliers(axes, panel) if shows_outliers else _whiskers_range(panel)
    are_stacked = len(colours) > 3
    letters = ["\n".join(each) for each in panel.letters] if are_stacked else panel.letters
    write_above(axes, letters, size=FONT_SIZE - 1, linespacing=0.9)
    n_lines = max(map(len, panel.letters)) if are_stacked else 1
    return Extent(low, high, above=0.095 * n_lines)


def _draw_outliers(axes: Axes, panel: Panel) -> tuple[float, float]:
    """Return the lowest and the highest point that is drawn."""
    low, high = _whiskers_range(panel)
    dots = []
    beyond: dict[str, list[int]] = {"v": [], "^": []}
    for x, points in enumerate(panel.outliers, 1):
        is_off = _is_off_the_scale(panel, points)
        beyond["v"] += [x] if (points[is_off] < low).any() else []
        beyond["^"] += [x] if (points[is_off] > high).any() else []
        points = np.unique(points[~is_off])
        evenly = np.linspace(0, len(points) - 1, min(len(points), _MOST_OUTLIERS)).astype(int)
        dots += [(x, point) for point in points[evenly]]
    if dots:
        places, heights = zip(*dots, strict=True)
        axes.plot(places, heights, ".", color="black", ms=2.5, mew=0, alpha=0.6)
        low = min(low, *heights)
        high = max(high, *heights)
    step = 0.07 * (high - low)
    low -= step if beyond["v"] else 0
    high += step if beyond["^"] else 0
    for marker, edge in (("v", low), ("^", high)):
        if beyond[marker]:
            axes.plot(beyond[marker], [edge] * len(beyond[marker]), marker, color="black", ms=3)
    return low, high
