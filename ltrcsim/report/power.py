"""The table and the figure of a study's `target_power`."""

from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.analysis.results import Results
from ltrcsim.report.labels import Labels
from ltrcsim.report.table import Table
from ltrcsim.study.config.layout import POWER


def power_table(results: Results, needed: pd.DataFrame) -> Table:
    ((axis, power),) = results.manifest.target_power.items()
    labels, values = Labels(results.manifest.labels), results.manifest.grid[axis]
    beyond = {-np.inf: f"under {min(values):g}", np.inf: f"over {max(values):g}"}

    def text(value: float) -> str:
        return beyond.get(value) or f"{value:{'.0f' if abs(value) >= 100 else '.3g'}}"

    stubs = list(needed.columns[:-4])
    rows = [
        [labels.shown(stub, row[stub]) for stub in stubs]
        + [text(row["needed"]), f"{text(row['lower'])} to {text(row['upper'])}"]
        for row in needed.to_dict("records")
    ]
    return Table(
        f"The {labels.axis(axis)} that gives a power of {100 * power:g}%",
        list(map(labels.axis, stubs)),
        [(labels.axis(axis),), ("95% Monte Carlo interval",)],
        rows,
        ["It is interpolated between the settings, by a spline on the probit scale."],
        results.caveats(),
        POWER,
    )


def draw_power(figure: Any, curves: pd.DataFrame, axis: str, power: float, labels: Labels) -> None:
    from ltrcsim.plots.style import GREY, add_key, add_panels  # matplotlib is slow to load

    keys = [name for name in curves.columns[:-3] if name not in (axis, "method")]
    groups, looks = curves.groupby(keys, sort=False), labels.looks(curves["method"])
    panels = add_panels(figure, len(groups), min(len(groups), 3), 2.4)
    for axes, (at, rows) in zip(panels, groups, strict=True):
        for method, look in looks.items():
            own = rows[rows["method"] == method].sort_values(axis)
            axes.errorbar(own[axis], own["mean"], 1.96 * own["mcse"], fmt="o-", ms=3, lw=1, **look)
        axes.axhline(power, color=GREY, lw=0.7, ls="--", zorder=0)
        title = ", ".join(map(labels.named, keys, at))
        axes.set(title=title, xlabel=labels.axis(axis), ylabel="power", ylim=(0, 1.02))
    add_key(figure, panels[0])
