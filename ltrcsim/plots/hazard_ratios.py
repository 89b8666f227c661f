"""A forest plot of a regression's hazard ratios."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ltrcsim.errors import InputError
from ltrcsim.models.fitted.adapters import estimator_of
from ltrcsim.models.regression.estimator import HazardRegression
from ltrcsim.models.regression.formula_terms import ALONG
from ltrcsim.models.regression.text import ratio_text
from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.style import BLUE, GREY, figure_or_new, house_style, size_for_panels
from ltrcsim.support.words import counted

MOST_TERMS = 100
_SPLINE_HEIGHT = 2.2  # inches
_WIDEST = 1e3  # an interval beyond this factor runs off the axis


def plot_hazard_ratios(model: Any, *, figure: Figure | None = None) -> Figure:
    """Draw a forest plot: each hazard ratio with its 95% interval, and each reference level.

    A spline's hazard ratio is drawn as a curve, against a value in the middle of the data.

    Parameters
    ----------
    model : CoxPH, WeibullPH or FineGray
        A fitted regression of at most 100 terms.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from ltrcsim import CoxPH, load_dataset, plot_hazard_ratios, survival_target
    >>> rows = load_dataset("pbc")
    >>> X = rows[["age", "bili", "albumin"]]
    >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    >>> model = CoxPH().fit(X, y)
    >>> plot_hazard_ratios(model).savefig("ratios.png")
    """
    model = estimator_of(model)
    if not isinstance(model, HazardRegression):
        raise InputError(f"plot_hazard_ratios draws a regression, not {type(model).__name__}.")
    if (n_terms := len(model.coef_)) > MOST_TERMS:
        raise InputError(f"The model has {counted(n_terms, 'term')}; a plot takes {MOST_TERMS}.")
    figure = figure_or_new(figure)
    table, curves = model.table_of_levels(), model.spline_curves()
    splines = [own for _, own in curves.groupby("covariate", sort=False)]
    table = table[~table["covariate"].isin(curves["covariate"])].reset_index(drop=True)
    heights = [0.8 + 0.2 * len(table)] * (len(table) > 0) + [_SPLINE_HEIGHT] * len(splines)
    with house_style():
        size_for_panels(figure, sum(heights), key=False)
        panels = list(figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0])
        if len(table):
            _draw_intervals(panels.pop(0), table, model.ratio_name)
        for axes, own in zip(panels, splines, strict=True):
            _draw_spline(axes, own, model.ratio_name)
            rug = model.rug_of(own["covariate"].iloc[0])
            axes.plot(rug, [0.02] * len(rug), "|", color=GREY, transform=axes.get_xaxis_transform())
    return figure


def _draw_intervals(axes: Axes, table: pd.DataFrame, ratio_name: str) -> None:
    estimated, references = table.dropna(subset="se"), table[table["reference"]]
    ratio, lower, upper = _clipped(estimated)
    axes.hlines(estimated.index, lower, upper, color=BLUE)
    beyond = np.sign(estimated["hazard_ratio"] - ratio)
    for side, marker in ((0, "s"), (-1, "<"), (1, ">")):  # an arrow, if it is off the axis
        if (beyond == side).any():
            axes.plot(ratio[beyond == side], ratio.index[beyond == side], marker, color=BLUE, ms=4)
    axes.plot(np.ones(len(references)), references.index, "s", color=GREY, ms=4, mfc="none")
    axes.axvline(1, color=GREY, lw=0.6, zorder=0)
    axes.set(xscale="log", xlabel=f"{ratio_name}, with its 95% interval")
    axes.set(xlim=_mark_ratios(axes.xaxis), ylim=(len(table) - 0.4, -0.6))
    pairs = zip(table["covariate"], table["level"], strict=True)
    names = [wrapped(f"{name}: {level}" if level else name, 40, 1) for name, level in pairs]
    axes.set_yticks(table.index, names)
    numbers = axes.secondary_yaxis("right")
    numbers.set_yticks(table.index, [ratio_text(row) for _, row in table.iterrows()])
    numbers.tick_params(length=0)
    numbers.spines["right"].set_visible(False)


def _draw_spline(axes: Axes, curve: pd.DataFrame, ratio_name: str) -> None:
    ratio, lower, upper = _clipped(curve)
    axes.plot(curve["value"], ratio, color=BLUE)
    axes.fill_between(curve["value"], lower, upper, color=BLUE, alpha=0.2, lw=0)
    axes.axhline(1, color=GREY, lw=0.6, zorder=0)
    effect, _, spline = curve["covariate"].iloc[0].rpartition(ALONG)
    name = wrapped(re.sub(r"^[bn]s\((.*?)(, \w+=.*)?\)$", r"\1", spline), 50, 1)
    ratio_name += f" of\n{wrapped(effect, 30, 1)}" * bool(effect)
    reference = curve["value"][upper == lower]
    against = f", against {reference.iloc[0]:g}" if len(reference) else ""
    axes.set(yscale="log", ylabel=ratio_name, xlabel=f"{name}{against}, with a 95% band")
    axes.set_ylim(_mark_ratios(axes.yaxis))


def _clipped(table: pd.DataFrame) -> list[pd.Series]:
    return [table[name].clip(1 / _WIDEST, _WIDEST) for name in ("hazard_ratio", "lower", "upper")]


def _mark_ratios(axis: Axis) -> tuple[float, float]:
    """Put ticks on a logarithmic axis, and return limits that include 1."""
    low, high = axis.get_view_interval()
    low, high = min(low, 0.75), max(high, 1.3)
    steps: tuple[float, ...] = (1, 1.25, 1.5, 2, 3, 5, 8)
    if high / low > 6:
        steps = (1,) if high / low > 300 else (1, 2, 5)
    axis.set(major_locator=LogLocator(subs=steps), minor_formatter=NullFormatter())
    axis.set_major_formatter("{x:g}")
    return low, high
