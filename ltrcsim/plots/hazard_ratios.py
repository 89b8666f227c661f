"""A forest plot of a regression model's terms."""

import pandas as pd
from matplotlib.figure import Figure

from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.style import BLUE, add_panels


def draw_coefficients(figure: Figure, summary: pd.DataFrame) -> None:
    """A Cox model's log hazard ratios with 95% intervals."""
    (axes,) = add_panels(figure, 1, 1, 0.8 + 0.2 * len(summary), key=False)
    y = range(len(summary))
    axes.errorbar(
        summary["coef"], y, xerr=1.96 * summary["se"].fillna(0), fmt="o", color=BLUE, ms=3
    )
    axes.set_yticks(y, [wrapped(term, 50, 1) for term in summary.index])
    axes.axvline(0, color="black", lw=0.6)
    axes.set(xlabel="log hazard ratio, with its 95% interval", ylim=(len(summary) - 0.4, -0.6))
