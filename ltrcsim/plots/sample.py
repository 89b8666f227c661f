"""A simulated sample's Kaplan-Meier curve, beside the true one."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ltrcsim.plots.diagram import wrapped
from ltrcsim.plots.style import BLUE, PALETTE, VERMILION, add_key, add_panels
from ltrcsim.survival.causes import any_cause
from ltrcsim.survival.kaplan_meier import Band, kaplan_meier_band
from ltrcsim.survival.risk_sets import risk_table, time_order
from ltrcsim.survival.target import as_rows, causes_of

_POINTS = 500


def draw_sample(figure: Figure, y: np.ndarray, truth: np.ndarray | None, title: str) -> None:
    """`truth` is the follow-up of very many subjects from time 0."""
    # The first few to enter make risk sets too small to estimate from.
    since, end = float(np.quantile(y["start"], 0.05)), y["stop"].max()
    (axes,) = add_panels(figure, 1, 1, 3.2)
    band = _band(y, since)
    time = np.concatenate([[since], band.time, [end]])
    survival, lower, upper = (_at(band, values, time) for values in band[1:])
    axes.step(time, survival, where="post", color=BLUE, label="Kaplan-Meier")
    axes.fill_between(
        time, lower, upper, step="post", color=BLUE, alpha=0.25, lw=0, label="95% band"
    )
    if truth is not None:
        true, time = _band(truth, since), np.linspace(since, end, _POINTS)
        axes.plot(time, _at(true, true.survival, time), "--", color=VERMILION, label="true curve")
    who = f" of those alive at {since:.3g}" if since else ""
    axes.set(
        xlabel="time",
        ylabel=f"{'survival from every cause' if causes_of(y) else 'survival'}{who}",
        ylim=(-0.02, 1.02),
    )
    figure.suptitle(wrapped(title, 90, 2))
    add_key(figure, axes)


def draw_states(figure: Figure, counts: pd.DataFrame, title: str) -> None:
    (axes,) = add_panels(figure, 1, 1, 3.2)
    for (state, count), colour in zip(counts.items(), itertools.cycle(PALETTE)):
        axes.step(
            counts.index, count, where="post", color=colour, label=f" {wrapped(state, 30, 1)}"
        )
    axes.set(xlabel="time", ylabel="subjects seen in the state", ylim=0)
    figure.suptitle(wrapped(title, 90, 2))
    add_key(figure, axes)


def _band(y: np.ndarray, since: float) -> Band:
    rows = as_rows(any_cause(y))
    return kaplan_meier_band(risk_table(rows, time_order(rows)), given=since)


def _at(band: Band, values: np.ndarray, time: np.ndarray) -> np.ndarray:
    return np.append(1.0, values)[band.time.searchsorted(time, "right")]
