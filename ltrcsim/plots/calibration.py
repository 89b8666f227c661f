"""Observed against expected events, by group of predicted risk."""

import pandas as pd
from matplotlib.figure import Figure

from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.style import BLUE, GREY, PALETTE, add_panels


def draw_calibration(figure: Figure, table: pd.DataFrame) -> None:
    counts, ratios = add_panels(figure, 2, 2, 3.0, key=False)
    groups, expected = table[:-1], table["expected"][:-1]
    counts.vlines(expected, groups["lower"] * expected, groups["upper"] * expected, color=BLUE)
    counts.plot(expected, groups["observed"], "o", color=BLUE, ms=4)
    for row in groups.itertuples():
        counts.annotate(
            row.group, (row.expected, row.observed), (4, -3), textcoords="offset points"
        )
    counts.axline((0, 0), slope=1, color=GREY, lw=0.6, zorder=0)
    counts.set(xlabel="expected events", ylabel="observed events, with 95% intervals")
    counts.set(xlim=(0, 1.1 * counts.get_xlim()[1]), ylim=0)
    ratios.vlines(table.index, table["lower"], table["upper"], color=BLUE)
    ratios.plot(table.index, table["ratio"], "o", color=BLUE, ms=4)
    ratios.axhline(1, color=GREY, lw=0.6, zorder=0)
    ratios.set_xticks(table.index, table["group"])
    ratios.set(xlabel="group, from the lowest predicted risk", ylabel="observed / expected", ylim=0)


def draw_risks(figure: Figure, table: pd.DataFrame, horizon: float) -> None:
    (axes,) = add_panels(figure, 1, 1, 3.6, key=False)
    for (_, own), colour in zip(table.groupby("model", sort=False), PALETTE, strict=False):
        axes.vlines(own["predicted"], own["lower"], own["upper"], color=colour, lw=0.8)
        axes.plot(own["predicted"], own["observed"], "o-", color=colour, ms=4, lw=0.8)
    if table["model"].nunique() > 1:
        axes.legend(list(axes.lines), [wrapped(name, 40, 1) for name in table["model"].unique()])
    axes.axline((0, 0), slope=1, color=GREY, lw=0.6, zorder=0)
    top = min(1.1 * table[["predicted", "upper"]].max(axis=None), 1.02)
    axes.set(xlim=(0, top), ylim=(0, top), aspect=1, xlabel=f"predicted risk by time {horizon:g}")
    axes.set_ylabel("observed risk, with 95% intervals")
