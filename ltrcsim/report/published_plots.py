"""Our results drawn against the published ones."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ltrcsim.analysis.verdict import CLOSE_Z
from ltrcsim.plots.style import GREY, add_key, add_panels
from ltrcsim.report.labels import Labels

_BANDS = ((CLOSE_Z, 0.18), (2, 0.3))


def draw_against_published(figure: Figure, cells: pd.DataFrame, labels: Labels) -> None:
    """The bands are where two runs of one design differ by chance."""
    one_size = len(cells[["trials", "published_trials"]].drop_duplicates()) == 1
    if cells["is_rate"].all() and one_size and cells["published_trials"].notna().all():
        _draw_rates(figure, cells, labels)
    else:
        _draw_means(figure, cells, labels)


def _draw_rates(figure: Figure, cells: pd.DataFrame, labels: Labels) -> None:
    rates, differences = add_panels(figure, 2, 2, 3.0)
    p, first = np.linspace(0, 1, 401), cells.iloc[0]
    error = 100 * np.sqrt(
        p * (1 - p) * (1 / max(first["trials"], 1) + 1 / first["published_trials"])
    )
    for z, alpha in _BANDS:
        rates.fill_between(100 * p, 100 * p - z * error, 100 * p + z * error, **_band(z, alpha))
        differences.fill_between(100 * p, -z * error, z * error, **_band(z, alpha))
    for own, look in _by_method(cells, labels, size=2.5):
        ours, paper = 100 * own["mean"], 100 * own["published"]
        rates.plot(paper, ours, **look)
        differences.plot((ours + paper) / 2, ours - paper, **look)
    rates.set(xlabel="published (%)", ylabel="ours (%)", xlim=(-2, 102), ylim=(-2, 102))
    differences.set(xlabel="mean of the two (%)", ylabel="ours - published (points)")
    add_key(figure, rates)


def _draw_means(figure: Figure, cells: pd.DataFrame, labels: Labels) -> None:
    """A panel for each outcome, since their scales differ, and one for every cell's z."""
    outcomes = list(cells["outcome"].unique())
    *panels, gaps = add_panels(figure, len(outcomes) + 1, 2 if len(outcomes) < 4 else 4, 2.3)
    for z, alpha in _BANDS:
        gaps.axhspan(-z, z, **_band(z, alpha))
    cells = cells.sort_values("outcome", key=lambda names: names.map(outcomes.index), kind="stable")
    for own, look in _by_method(cells.reset_index(drop=True), labels, size=4):
        gaps.plot(own.index + 1, own["z"], **look)
        for axes, outcome in zip(panels, outcomes, strict=True):
            rows = own[own["outcome"] == outcome]
            axes.errorbar(rows["published"], rows["mean"], 2 * rows["gap_se"], lw=0.6, **look)
    for axes, outcome in zip(panels, outcomes, strict=True):
        middle = cells.loc[cells["outcome"] == outcome, "published"].mean()
        axes.axline((middle, middle), slope=1, color="black", lw=0.6, zorder=0)
        axes.locator_params(nbins=4)
        axes.set(
            title=labels.shown("measure" if "measure" in cells else "outcome", outcome),
            xlabel="published",
        )
        axes.set_ylabel("ours ± 2 SE of the gap")
    gaps.set(xlabel="cell", ylabel="gap in standard errors")
    add_key(figure, gaps)


def _band(z: float, alpha: float) -> dict[str, Any]:
    return {"color": GREY, "alpha": alpha, "lw": 0, "label": f"{z:g} standard errors"}


def _by_method(
    cells: pd.DataFrame, labels: Labels, size: float
) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    shared = {"ls": "none", "ms": size, "mew": 0, "alpha": 0.85}
    looks = labels.looks(cells["method"]).items()
    for (method, look), marker in zip(looks, itertools.cycle("o^sDv")):
        yield cells[cells["method"] == method], look | shared | {"marker": marker}
