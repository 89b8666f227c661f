"""Each term's log hazard ratio over time, from the scaled Schoenfeld residuals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ltrcsim.errors import InputError
from ltrcsim.models.core.sandwich import sums_by
from ltrcsim.models.fitted.adapters import as_fitted, estimator_of
from ltrcsim.models.regression.cox import CoxPH
from ltrcsim.models.regression.pooled_errors import FEWEST_POOLED
from ltrcsim.models.regression.splines import basis
from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.look import time_name
from ltrcsim.plots.style import BLUE, GREY, add_panels, figure_or_new, house_style, most_columns
from ltrcsim.survival.cohort import Cohort

MOST_TERMS = 18
FEWEST_EVENTS = 20
_MOST_POINTS = 1000


def plot_schoenfeld(
    model: Any,
    X: Any,
    y: np.ndarray,
    sample_weight: Any = None,
    subject: Any = None,
    *,
    figure: Figure | None = None,
) -> Figure:
    """Draw each term's scaled Schoenfeld residuals, with a smooth curve through them.

    The curve follows the log hazard ratio over time, and is flat if hazards are proportional.

    Parameters
    ----------
    model : CoxPH
        Fitted, with at most 18 terms.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on. The default is a new pyplot figure.
    X, y, sample_weight, subject
        As they were given to `fit`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from ltrcsim import CoxPH, load_dataset, plot_schoenfeld, survival_target
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop, event=rows.event)
    >>> len(plot_schoenfeld(CoxPH(formula="age + bili").fit(rows, y), rows, y).axes)
    2
    """
    cohort = as_fitted(model).prepare_training(Cohort.of(X, y, sample_weight, subject=subject))
    model = estimator_of(model)
    if not can_be_drawn(model, cohort.y):
        raise InputError(
            f"plot_schoenfeld draws a CoxPH of at most {MOST_TERMS} terms, with events at "
            f"{FEWEST_EVENTS} times or more."
        )
    with house_style():
        draw_schoenfeld(figure := figure_or_new(figure), model, cohort, events_a_point=1)
    return figure


def can_be_drawn(model: Any, y: np.ndarray) -> bool:
    is_small = isinstance(model, CoxPH) and len(model.coef_) <= MOST_TERMS
    return is_small and len(np.unique(y["stop"][y["event"]])) >= FEWEST_EVENTS


def draw_schoenfeld(
    figure: Figure, model: Any, cohort: Cohort, events_a_point: int = FEWEST_POOLED
) -> None:
    """One event's residuals give away that patient's covariates, so points are means by default."""
    residuals, rows = model.residuals(cohort.X, cohort.y, "schoenfeld", cohort.weight), cohort.rows
    weight = rows.weight[rows.event > 0][rows.stop[rows.event > 0].argsort(kind="stable")]
    inverse, time = np.nan_to_num(model.inverse_information()), residuals.index.to_numpy()
    scaled = model.coef_ + weight.sum() * residuals.to_numpy() @ inverse
    rank = pd.Series(time).rank(pct=True).to_numpy()
    terms = np.column_stack(
        [rank**0, basis("ns", np.linspace(rank[0], rank[-1], 4).tolist(), 3, rank)]
    )
    smooth = (
        terms @ np.linalg.lstsq(terms * weight[:, None] ** 0.5, scaled * weight[:, None] ** 0.5)[0]
    )
    n_points = min(len(time) // events_a_point, _MOST_POINTS)
    point = np.arange(len(time)) * n_points // len(time)
    totals = sums_by(point, np.column_stack([np.ones(len(time)), time, scaled]))
    means = totals[:, 1:] / totals[:, :1]
    size = 2 if events_a_point == 1 else 5
    for j, axes in enumerate(add_panels(figure, len(model.coef_), 3, 1.6, key=False)):
        axes.plot(means[:, 0], means[:, j + 1], ".", color=GREY, ms=size, alpha=0.5, mew=0)
        axes.plot(time, smooth[:, j], color=BLUE)
        axes.axhline(model.coef_[j], color="black", lw=0.6, ls="--")
        axes.set(
            title=wrapped(model.term_names_[j], 32, 1),
            xlabel=wrapped(time_name(figure, model.time_scale), 24, 3),
        )
        if j % min(most_columns(figure), 3) == 0:
            axes.set_ylabel("log hazard ratio")
