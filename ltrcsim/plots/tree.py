"""A fitted tree, with a Kaplan-Meier curve in each leaf."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ltrcsim._checks import require_number
from ltrcsim._words import counted
from ltrcsim.errors import InputError
from ltrcsim.models.kernels.nodes import LEAF
from ltrcsim.models.tree import Tree
from ltrcsim.models.tree_estimator import TreeEstimator
from ltrcsim.models.tree_text import branch_labels, p_value_label
from ltrcsim.plots.diagram import Diagram, Node, branch_label, text_width, wrapped
from ltrcsim.plots.style import BLUE, FONT_SIZE, house_style, save_figure
from ltrcsim.survival.kaplan_meier import Band, kaplan_meier_band

MOST_LEAVES = 100
_LEFT, _RIGHT, _BOTTOM, _PANEL, _GUTTER = 0.5, 0.15, 0.45, 1.05, 0.2  # inches


def plot_tree(
    model: Any,
    *,
    title: str = "",
    confidence: float = 0.95,
    given: float | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a fitted tree, with the survival curve of each leaf.

    Parameters
    ----------
    model : LTRCIT or LTRCART
        A fitted tree of at most 100 leaves.
    title : str, optional
        Shown above the tree.
    confidence : float, default 0.95
        The level of each curve's pointwise band.
    given : float, optional
        Draw the curves of subjects who are alive at this time.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, sized to fit the tree.

    Examples
    --------
    >>> from ltrcsim import LTRCIT, load_dataset, plot_tree, survival_target
    >>> rows = load_dataset("pbc")
    >>> X = rows[["age", "bili", "albumin"]]
    >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    >>> model = LTRCIT(max_depth=1).fit(X, y)
    >>> plot_tree(model, title="Death in PBC").savefig("tree.png")
    """
    if not isinstance(model, TreeEstimator):
        raise InputError(f"plot_tree draws an LTRCIT or an LTRCART, not {type(model).__name__}.")
    model._require_fitted()
    tree = model.tree_
    require_number("confidence", confidence, 0.01, 0.9999)
    require_number("given", given or 0, 0)
    if tree.n_leaves > MOST_LEAVES:
        raise InputError(f"The tree has {tree.n_leaves:,} leaves; a plot takes {MOST_LEAVES}.")
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    with house_style():
        diagram = Diagram(_nodes(tree), least_column=1.0 if tree.n_leaves > 3 else 1.6)
        title = wrapped(title, 70, 1) if title else ""
        width = max(_LEFT + diagram.width + _RIGHT, text_width(title, FONT_SIZE + 2) + 0.5)
        left, top = (width - diagram.width + _LEFT - _RIGHT) / 2, _BOTTOM + _PANEL + diagram.height
        height = top + (0.5 if title else 0.15)
        figure.set_size_inches(width, height)
        figure.suptitle(title, y=1 - 0.1 / height)
        diagram.draw(figure, left, top)
        span = tree.follow_up[tree.leaves, 0].min(), tree.follow_up[tree.leaves, 1].max()
        for position, leaf in enumerate(tree.leaves):
            x = left + position * diagram.column + _GUTTER / 2
            size = (diagram.column - _GUTTER) / width, _PANEL / height
            axes = figure.add_axes((x / width, _BOTTOM / height, *size))
            band = kaplan_meier_band(tree.leaf_risk_table(leaf), confidence, given or 0.0)
            _draw_curve(axes, band, *np.maximum(tree.follow_up[leaf], given or 0.0))
            _draw_scales(axes, span, first=position == 0)
    return figure


def draw_tree(figure: Figure, model: Any, title: str, given: float | None = None) -> None:
    plot_tree(model, title=title, given=given, figure=figure)


def save_tree_plot(model: Any, *paths: Path, **options: Any) -> None:
    save_figure(plot_tree(model, figure=Figure(), **options), *paths)


def _nodes(tree: Tree) -> list[Node]:
    order = tree.depth_first()
    branches, nodes = {0: ""}, []
    for index in order:
        node, left = tree.nodes[index], int(tree.children_left[index])
        if node["feature"] == LEAF:
            lines = [
                f"leaf {index}",
                counted(node["weight"], "row"),
                counted(node["events"], "event"),
            ]
        else:
            branches[left], branches[left + 1] = map(branch_label, branch_labels(tree, index, 6))
            lines = [wrapped(tree.covariates[node["feature"]].name, 30)]
            lines += [] if np.isnan(node["p_value"]) else [p_value_label(node["p_value"])]
        children = () if left == LEAF else (order.index(left), order.index(left + 1))
        nodes.append(Node("\n".join(lines), branches[index], node["depth"], children))
    return nodes


def _draw_curve(axes: Axes, band: Band, first: float, last: float) -> None:
    time = np.concatenate(([first], band.time, [last]))
    survival, lower, upper = (np.append(1.0, values) for values in band[1:])
    held = [*range(len(survival)), -1]  # the last value lasts to the end of follow-up
    axes.fill_between(time, lower[held], upper[held], step="post", color=BLUE, alpha=0.25, lw=0)
    axes.step(time, survival[held], where="post", color=BLUE)


def _draw_scales(axes: Axes, span: tuple[float, float], first: bool) -> None:
    axes.set(xlim=span, ylim=(-0.02, 1.02), yticks=[0, 0.5, 1], xlabel="time")
    ticks = MaxNLocator(3).tick_values(*span)
    ticks = [tick for tick in ticks if span[0] <= tick <= span[0] + 0.92 * (span[1] - span[0])]
    labels = [f"{tick:.6g}" for tick in ticks]
    step = 2 if max(map(len, labels), default=0) > 3 and len(ticks) > 2 else 1
    axes.set_xticks(ticks[::step], labels[::step])
    axes.tick_params(labelleft=first, length=2)
    axes.set_ylabel("survival" if first else "")
