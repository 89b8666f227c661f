"""A simulated sample's Kaplan-Meier curve, beside the true one."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ltrcsim.models.groups.kaplan_meier import KaplanMeier
from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.style import BLUE, PALETTE, VERMILION, add_key, add_panels
from ltrcsim.survival.causes import any_cause
from ltrcsim.survival.target import causes_of, has_intervals

_POINTS = 500


def draw_sample(
    y: np.ndarray, truth: np.ndarray | None, states: pd.DataFrame | None, title: str, figure: Figure
) -> None:
    """`truth` is the follow-up of very many subjects from time 0."""
    (axes,) = add_panels(figure, 1, 1, 3.2)
    if states is None:
        _draw_survival(axes, y, truth)
    else:
        for (state, count), colour in zip(states.items(), itertools.cycle(PALETTE)):
            name = f" {wrapped(state, 30, 1)}"
            axes.step(states.index, count, where="post", color=colour, label=name)
        axes.set(xlabel="time", ylabel="subjects seen in the state", ylim=0)
    figure.suptitle(wrapped(title, 90, 2))
    add_key(figure, axes)


def _draw_survival(axes: Axes, y: np.ndarray, truth: np.ndarray | None) -> None:
    # The first few to enter make risk sets too small to estimate from.
    since = 0.0 if has_intervals(y) else float(np.quantile(y["start"], 0.05))
    time = np.union1d(y["stop"].clip(since), np.linspace(since, y["stop"].max(), _POINTS))
    survival, lower, upper = _curves(y, since, time)
    name = "Turnbull's estimate" if has_intervals(y) else "Kaplan-Meier"
    axes.step(time, survival, where="post", color=BLUE, label=name)
    if not has_intervals(y):
        axes.fill_between(
            time, lower, upper, step="post", color=BLUE, alpha=0.25, lw=0, label="95% band"
        )
    if truth is not None:
        axes.plot(time, _curves(truth, since, time)[0], "--", color=VERMILION, label="true curve")
    what = "survival from every cause" if causes_of(y) else "survival"
    who = f" of those alive at {since:.3g}" if since else ""
    axes.set(xlabel="time", ylabel=what + who, ylim=(-0.02, 1.02))


def _curves(y: np.ndarray, since: float, time: np.ndarray) -> list[np.ndarray]:
    (fit,) = KaplanMeier(given=since).fit(None, any_cause(y)).fits
    return [fit.table.at(curve, time, 1.0) for curve in fit.band(0)[1:]]
