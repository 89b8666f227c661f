"""Kaplan-Meier or Aalen-Johansen curves by group, above their numbers at risk."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ltrcsim.errors import InputError
from ltrcsim.models.adjusted import adjusted_curves
from ltrcsim.models.fitted.adapters import as_fitted, estimator_of
from ltrcsim.models.groups.curves import GroupCurves
from ltrcsim.plots.diagram import text_width, wrapped
from ltrcsim.plots.look import characters, look_of, room_for_panels, time_name
from ltrcsim.plots.style import (
    FONT_SIZE,
    PALETTE,
    add_panels,
    figure_or_new,
    house_style,
)
from ltrcsim.support.checks import require_number
from ltrcsim.survival.subjects import are_counts

MOST_GROUPS = len(PALETTE)
_PANEL, _GAP, _AXIS, _LINE, _TOP = 2.5, 0.35, 0.7, 0.16, 0.5  # inches
_TITLE_LINE = 0.13


def plot_curves(
    model: Any,
    X: Any = None,
    by: str | None = None,
    *,
    y: np.ndarray | None = None,
    subject: Any = None,
    confidence: float = 0.95,
    figure: Figure | None = None,
) -> Figure:
    """Draw each group's curve with its band, and the numbers at risk.

    Parameters
    ----------
    model : estimator
        A KaplanMeier or an AalenJohansen of at most 8 groups. The second gets a panel for each
        cause. Any other model gets its `adjusted_curves`, without bands or numbers.
    X : DataFrame, optional
        For adjusted curves: the covariates.
    by : str, optional
        For adjusted curves: the column that names the groups.
    y, subject
        As in `adjusted_curves`.
    confidence : float, default 0.95
        The level of the pointwise bands.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from ltrcsim import KaplanMeier, load_dataset, plot_curves, survival_target
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop, event=rows.event)
    >>> plot_curves(KaplanMeier(by="spiders").fit(rows, y)).savefig("curves.png")
    """
    if by is not None:
        curves = adjusted_curves(model, X, by, y=y, subject=subject).add_prefix(f"{by} = ")
        figure = figure_or_new(figure)
        with house_style():
            draw_adjusted(figure, curves, as_fitted(model).time_name)
        return figure
    model = estimator_of(model)
    if not isinstance(model, GroupCurves):
        name = type(model).__name__
        raise InputError(
            f"plot_curves draws a KaplanMeier or an AalenJohansen, not {name}. For adjusted "
            "curves, pass X and by."
        )
    require_number("confidence", confidence, 0.01, 0.9999)
    if len(model.groups_) > MOST_GROUPS:
        raise InputError(f"There are {len(model.groups_)} groups; a plot takes {MOST_GROUPS}.")
    causes, figure = getattr(model, "causes_", [None]), figure_or_new(figure)
    with house_style():
        names = [wrapped(name, 26, 1) for name in model.named_groups()]
        left = max(map(text_width, [*names, "number at risk"])) + 0.4
        table = _LINE * len(names) + 0.1
        width = look_of(figure).width
        test = textwrap.fill(
            " ".join(getattr(model, "test_in_words", [])), int(16 * (width - left))
        )
        top = _TOP + _TITLE_LINE * len(test.splitlines())
        around = table + _AXIS + (len(causes) - 1) * _GAP + top
        panel = room_for_panels(figure, len(causes) * _PANEL, around) / len(causes)
        height = around + len(causes) * panel
        figure.set_size_inches(width, height)
        for k, cause in enumerate(causes):
            bottom = height - top - panel - k * (panel + _GAP)
            box = left / width, bottom / height, 1 - (left + 0.2) / width, panel / height
            _draw_panel(axes := figure.add_axes(box), model, k, cause, confidence)
        who = f", for subjects who are event-free at {model.given_:g}" if model.given_ else ""
        key = f"Bands are pointwise, at {100 * confidence:g}%."
        key = key if model.fits[0].gaps is None else "Within a box, the curve is not known."
        xlabel = f"{time_name(figure, model.time_scale)}{who}. {key}"
        axes.set_xlabel(wrapped(xlabel, int(17 * (width - left)), 3))
        figure.axes[0].set_title(test, loc="right")
        if model.by is not None:
            corner: Any = "upper left" if model.takes_causes else "best"
            figure.axes[0].legend(figure.axes[0].lines, names, loc=corner)
        _write_numbers_at_risk(figure, axes, model, names, table)
    return figure


def _draw_panel(axes: Axes, model: Any, k: int, cause: str | None, confidence: float) -> None:
    for fit, colour in zip(model.fits, PALETTE, strict=False):
        band, (first, last) = fit.band(k, confidence), fit.table.follow_up
        time = np.concatenate([[first], band.time, [last]])
        curve, *edges = (fit.table.at(values, time, 1.0) for values in band[1:])
        if cause is not None:
            curve, edges = 1 - curve, [1 - edge for edge in edges]
        if fit.gaps is not None:
            _draw_with_gaps(axes, fit, colour)
            continue
        axes.step(time, curve, where="post", color=colour)
        axes.fill_between(time, edges[0], edges[1], step="post", color=colour, alpha=0.18, lw=0)
    name = "survival" if cause is None else f"incidence of {wrapped(cause, 30, 1)}"
    top = 1.02 if cause is None else min(axes.get_ylim()[1], 1.02)
    axes.set(xlim=model.span, ylim=(0, top), ylabel=name, xticks=model.landmarks)


def _draw_with_gaps(axes: Axes, fit: Any, colour: str) -> None:
    """A box for each stretch within which Turnbull's curve may fall in any way."""
    (low, high), (first, last) = fit.gaps, fit.table.follow_up
    levels = np.append(1, fit.table.at(fit.band(0).survival, high, 1.0))
    flats = np.column_stack([np.append(first, high), np.append(low, last), levels * np.nan])
    axes.plot(flats.ravel(), levels.repeat(3), color=colour)
    axes.bar(
        low,
        -np.diff(levels),
        high - low,
        levels[1:],
        align="edge",
        color=colour,
        alpha=0.3,
        ec=colour,
        lw=0.6,
    )


def _write_numbers_at_risk(
    figure: Figure, axes: Axes, model: Any, names: list[str], top: float
) -> None:
    inches, times = figure.dpi_scale_trans, model.landmarks
    look: dict[str, Any] = {"transform": inches, "va": "center", "size": FONT_SIZE - 1}
    across = (axes.transData + inches.inverted()).transform(np.column_stack([times, 0 * times]))
    are_numbers = all(are_counts(fit.census[1].round(6)) for fit in model.fits)
    heading = "number at risk" if are_numbers else "weight at risk"
    figure.text(0.1, top + _LINE / 2, heading, weight="bold", **look)
    for row, (name, fit) in enumerate(zip(names, model.fits, strict=True)):
        y = top - (row + 0.5) * _LINE
        figure.text(0.1, y, name, color=PALETTE[row], **look)
        for x, count in zip(across[:, 0], fit.at_risk(times, model.first_entry), strict=True):
            figure.text(x, y, f"{count:.0f}", ha="center", **look)


def draw_adjusted(figure: Figure, curves: Any, time: str) -> None:
    (axes,) = add_panels(figure, 1, 1, 3.0, key=False)
    for (_, curve), colour in zip(curves.items(), PALETTE, strict=False):
        axes.step(curves.index, curve, where="post", color=colour)
    axes.legend(axes.lines, [wrapped(name, 40, 1) for name in curves])
    start = curves.index[0]
    who = f", for subjects who are event-free at {start:g}" if start else ""
    axes.set(xlabel=wrapped(time_name(figure, time) + who, characters(figure, 110)), ylim=(0, 1.02))
    axes.set_ylabel("survival, averaged over the cohort")
    axes.margins(x=0)
