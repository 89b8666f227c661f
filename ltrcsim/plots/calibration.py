"""Observed against expected events, by group of predicted risk."""

import pandas as pd
from matplotlib.figure import Figure

from ltrcsim.plots.style import BLUE, GREY, add_panels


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
