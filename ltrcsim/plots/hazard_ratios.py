"""A forest plot of a regression's hazard ratios."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ltrcsim.errors import InputError
from ltrcsim.models.regression.estimator import HazardRegression
from ltrcsim.models.regression.text import ratio_text
from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.style import BLUE, GREY, add_panels, figure_or_new, house_style
from ltrcsim.support.words import counted

MOST_TERMS = 100
_WIDEST = 1e3  # an interval beyond this factor runs off the axis


def plot_hazard_ratios(model: Any, *, figure: Figure | None = None) -> Figure:
    """Draw a forest plot: each hazard ratio with its 95% interval, and each reference level.

    Parameters
    ----------
    model : CoxPH or WeibullPH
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
    if not isinstance(model, HazardRegression):
        raise InputError(f"plot_hazard_ratios draws a regression, not {type(model).__name__}.")
    if (n_terms := len(model.coef_)) > MOST_TERMS:
        raise InputError(f"The model has {counted(n_terms, 'term')}; a plot takes {MOST_TERMS}.")
    figure = figure_or_new(figure)
    table = model.table_of_levels()
    with house_style():
        (axes,) = add_panels(figure, 1, 1, 0.8 + 0.2 * len(table), key=False)
        estimated, references = table.dropna(subset="se"), table[table["reference"]]
        ratio, lower, upper = (
            estimated[name].clip(1 / _WIDEST, _WIDEST)
            for name in ("hazard_ratio", "lower", "upper")
        )
        axes.hlines(estimated.index, lower, upper, color=BLUE)
        axes.plot(ratio, estimated.index, "s", color=BLUE, ms=4)
        axes.plot(np.ones(len(references)), references.index, "s", color=GREY, ms=4, mfc="none")
        axes.axvline(1, color=GREY, lw=0.6, zorder=0)
        axes.set(xscale="log", xlabel="hazard ratio, with its 95% interval")
        low, high = axes.get_xlim()
        low, high = min(low, 0.75), max(high, 1.3)
        steps = (
            (1,)
            if high / low > 300
            else (1, 2, 5)
            if high / low > 6
            else (1, 1.25, 1.5, 2, 3, 5, 8)
        )
        axes.set(xlim=(low, high), ylim=(len(table) - 0.4, -0.6))
        axes.xaxis.set(major_locator=LogLocator(subs=steps), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter("{x:g}")
        pairs = zip(table["covariate"], table["level"], strict=True)
        names = [wrapped(f"{name}: {level}" if level else name, 40, 1) for name, level in pairs]
        axes.set_yticks(table.index, names)
        numbers = axes.secondary_yaxis("right")
        numbers.set_yticks(table.index, [ratio_text(row) for _, row in table.iterrows()])
        numbers.tick_params(length=0)
        numbers.spines["right"].set_visible(False)
    return figure


def draw_hazard_ratios(figure: Figure, model: Any) -> None:
    plot_hazard_ratios(model, figure=figure)
