"""Figures of each method's paired difference from the reference."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ltrcsim.analysis.directions import better
from ltrcsim.analysis.results import Results
from ltrcsim.plots.drawing import Drawing
from ltrcsim.plots.look import Look
from ltrcsim.plots.style import FONT_SIZE, GREY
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

_UPRIGHT_METHODS = 4  # the shares of more are turned on their sides


def difference_drawings(
    results: Results, differences: pd.DataFrame, look_for: Callable[[str], Look]
) -> Iterator[Drawing]:
    for outcome, rows in differences.groupby("outcome", sort=False):
        make = partial(_drawings_of, results, outcome, rows)
        yield from with_their_own_methods(make, file_stem(f"differences-{outcome}"), look_for)


def _drawings_of(
    results: Results, outcome: str, rows: pd.DataFrame, look: Look
) -> Iterator[Drawing]:
    manifest = results.manifest
    labels = Labels(manifest.labels)
    reference = labels.shown("method", manifest.layout["reference"])
    methods = methods_shown(look, list(rows["method"].unique()))
    rows = rows[rows["method"].isin(methods)]
    is_rate = outcome in results.rate_outcomes
    # For each method: the difference, its interval's ends and the share of wins.
    panels: dict[Any, np.ndarray] = {}
    for row in rows.to_dict("records"):
        place = tuple(row[axis] for axis in results.axes)
        panel = panels.setdefault(place, np.full((len(methods), 4), np.nan))
        numbers = [row[key] * (100 if is_rate else 1) for key in ("difference", "lower", "upper")]
        panel[methods.index(row["method"])] = [*numbers, row["wins"]]
    quantity = f"difference in {labels.shown('outcome', outcome)}{' (points)' if is_rate else ''}"
    note = f"Each method less {reference} on the same data, with its 95% Monte Carlo interval."
    if rows["wins"].notna().any():
        side = better(results, outcome)
        note += f" The numbers on top are the percentages of trials in which its value is {side}."
    places = rows[[*results.axes, "method"]].itertuples(index=False, name=None)
    if (rows["pairs"] < [results.stored_trials[place] for place in places]).any():
        note += " A trial is left out if either method failed or gave no result."
    for facet, grid in grids_of(manifest, panels, methods, look):
        title = labels.titled(f"Paired differences from {reference}", facet)
        grid = grid._replace(quantity=quantity, note=note)
        yield Drawing(file_stem(f"differences-{outcome}", facet), title, draw_differences, (grid,))


def draw_differences(figure: Figure, grid: Grid) -> None:
    draw_grid(figure, grid, _draw_panel)


def _draw_panel(axes: Axes, panel: np.ndarray, colours: list[str]) -> Extent:
    difference, lower, upper, wins = panel.T
    places = np.arange(1, len(colours) + 1)
    axes.axhline(0, color=GREY, lw=0.7, ls="--", zorder=0)
    axes.vlines(places, lower, upper, colors=colours, lw=1.2)
    axes.scatter(places, difference, 9, colours, edgecolors="black", linewidths=0.3, zorder=3)
    are_upright = len(colours) <= _UPRIGHT_METHODS
    shares = ["" if np.isnan(share) else f"{100 * share:.0f}" for share in wins]
    write_above(axes, shares, size=FONT_SIZE - 1, rotation=0 if are_upright else 90)
    low = np.nanmin(panel[:, :3], initial=0)
    high = np.nanmax(panel[:, :3], initial=0)
    return Extent(low, high, above=0.11 if are_upright else 0.2)
