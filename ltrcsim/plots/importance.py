"""A forest's permutation importance."""

import pandas as pd
from matplotlib.figure import Figure

from ltrcsim.errors import InputError
from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.style import BLUE, GREY, add_panels, figure_or_new, house_style

_MOST_SHOWN = 40


def plot_importance(importance: pd.DataFrame, *, figure: Figure | None = None) -> Figure:
    """Draw a forest's permutation importance, for the 40 most important covariates.

    Parameters
    ----------
    importance : DataFrame
        From a forest's `permutation_importance()`.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if not isinstance(importance, pd.DataFrame) or not {"importance", "se"} <= set(importance):
        raise InputError(
            "plot_importance takes the table from a forest's permutation_importance()."
        )
    figure, table = figure_or_new(figure), importance.nlargest(_MOST_SHOWN, "importance")
    with house_style():
        (axes,) = add_panels(figure, 1, 1, 0.8 + 0.2 * len(table), key=False)
        axes.errorbar(
            table["importance"],
            range(len(table)),
            xerr=1.96 * table["se"],
            fmt="o",
            color=BLUE,
            ms=3,
        )
        axes.axvline(0, color=GREY, lw=0.6, zorder=0)
        axes.set_yticks(range(len(table)), [wrapped(str(name), 40, 1) for name in table.index])
        axes.set(xlabel="loss in the out-of-bag log score when shuffled, ± 1.96 standard errors")
        axes.set_ylim(len(table) - 0.4, -0.6)
    return figure
