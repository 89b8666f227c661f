"""A fitted tree, with a Kaplan-Meier curve in each leaf."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ltrcsim.errors import InputError
from ltrcsim.models.fitted.adapters import estimator_of
from ltrcsim.models.trees.estimator import TreeEstimator
from ltrcsim.models.trees.kernels.nodes import LEAF
from ltrcsim.models.trees.text import DescribedTree, branch_labels
from ltrcsim.plots import sideways
from ltrcsim.plots.diagram import Diagram, Node, branch_label, text_width, wrapped
from ltrcsim.plots.leaf_curve import draw_leaf
from ltrcsim.plots.look import PAGE_HEIGHT, characters, look_of, room_for_panels, time_name
from ltrcsim.plots.outline import lay_out_outline, leaf_counts, leaf_name
from ltrcsim.plots.style import (
    FONT_SIZE,
    figure_or_new,
    house_style,
)
from ltrcsim.support.words import p_value_label

MOST_LEAVES = 100
_LEFT, _RIGHT, _CAPTION, _TICKS, _PANEL, _GUTTER = 0.5, 0.1, 0.47, 0.3, 1.05, 0.25  # inches
_KEY, _CAPTION_LINE = 0.25, 0.12


def plot_tree(
    model: Any,
    *,
    title: str = "",
    given: float | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a fitted tree on one page, with the survival curve of each leaf.

    A wide tree is turned sideways, and one of over 16 leaves is drawn as an indented list. Leaves
    are numbered in reading order, with the node numbers of `apply` in square brackets. The tree of
    one cause, from `CompetingRisks`, shows each leaf's incidence of every cause. A tree of
    recurrent events shows their expected number.

    Parameters
    ----------
    model : LTRCIT or LTRCART
        A fitted tree of at most 100 leaves.
    title : str, optional
        Shown above the tree.
    given : float, optional
        Draw the curves of subjects who are alive at this time. The default is `given_`.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, sized to fit the tree.
    """
    model = estimator_of(model)
    if not isinstance(model, TreeEstimator):
        raise InputError(f"plot_tree draws an LTRCIT or an LTRCART, not {type(model).__name__}.")
    described = model.described(given)
    tree = described.tree
    if tree.n_leaves > MOST_LEAVES:
        raise InputError(f"The tree has {tree.n_leaves:,} leaves; a plot takes {MOST_LEAVES}.")
    figure = figure_or_new(figure)
    with house_style():
        width = look_of(figure).width
        title = wrapped(title, characters(figure, 70), 1) if title else ""
        above = 0.5 if title else 0.15
        above += _KEY * (described.causes is not None)
        time = time_name(figure, model.time_scale)
        below = _CAPTION + _CAPTION_LINE * (_caption_lines(figure) - 2)
        nodes = _nodes(described)
        least_column = min((width - 0.7) / min(tree.n_leaves, 6), 1.9)
        diagram = Diagram(nodes, least_column)
        around = below + _TICKS + diagram.height + above
        is_upright = _LEFT + diagram.width + _RIGHT <= width and around + _PANEL <= PAGE_HEIGHT
        is_sideways = not is_upright and tree.n_leaves <= sideways.MOST_LEAVES
        if is_upright:
            panels = _lay_out_diagram(figure, diagram, above, below)
            panels[0].set_ylabel(described.curve_name)
        elif is_sideways:
            panels = sideways.lay_out_sideways(figure, nodes, above, below)
        else:
            panels = lay_out_outline(figure, described, above, below)
        for axes, leaf in zip(panels, tree.leaves, strict=False):
            draw_leaf(axes, described, leaf, not is_sideways)
        name = wrapped(time, 30, 1) + " (at risk)"
        labelled = panels if is_upright else panels[-1:]
        if is_upright and text_width(name, FONT_SIZE - 2) > diagram.column - 0.05:
            labelled = [panels[len(panels) // 2]]
        for axes in labelled:
            axes.set_xlabel(name, size=FONT_SIZE - 2, labelpad=1)
        if described.causes is not None and panels:
            _add_key(figure, panels[0], described.causes.names, above)
        figure.suptitle(title, y=1 - 0.1 / figure.get_figheight())
        caption = _caption(time, described, bool(panels))
        caption = wrapped(caption, characters(figure, 125), _caption_lines(figure))
        look: dict[str, Any] = {"ha": "center", "va": "bottom", "size": FONT_SIZE - 1}
        figure.text(0.5, 0.05 / figure.get_figheight(), caption, **look)
    return figure


def _caption_lines(figure: Figure) -> int:
    return max(-(-250 // characters(figure, 125)), 2)


def _lay_out_diagram(figure: Figure, diagram: Diagram, above: float, below: float) -> list[Axes]:
    width = look_of(figure).width
    around = below + _TICKS + diagram.height + above
    panel_height = room_for_panels(figure, _PANEL, around)
    height = around + panel_height
    left = (width - diagram.width + _LEFT - _RIGHT) / 2
    figure.set_size_inches(width, height)
    diagram.draw(figure, left, height - above)
    size = (diagram.column - _GUTTER) / width, panel_height / height
    panels = []
    for position in range(len(diagram.leaves)):
        x = left + position * diagram.column + _GUTTER / 2
        panels.append(figure.add_axes((x / width, (below + _TICKS) / height, *size)))
        panels[-1].tick_params(labelleft=position == 0)
    return panels


def _add_key(figure: Figure, axes: Axes, causes: list[str], above: float) -> None:
    names = [wrapped(cause, characters(figure, 100) // min(len(causes), 8), 1) for cause in causes]
    place = 0.5, 1 - (above - _KEY / 2) / figure.get_figheight()
    look: dict[str, Any] = {"ncols": 8, "fontsize": FONT_SIZE - 1, "columnspacing": 1}
    figure.legend(axes.lines, names, loc="center", bbox_to_anchor=place, **look)


def _caption(time: str, described: DescribedTree, curves: bool) -> str:
    who = "" if described.given is None else f", for subjects alive at {described.given:g}"
    numbers = "Square brackets hold node numbers, as in the tables."
    if not curves:
        shown = f"median {time}"
        if described.causes is not None:
            shown = f"incidences by {described.causes.horizon:g}"
        if described.events_recur:
            shown = f"expected events by {described.horizon:g}"
        return f"Each leaf has its {shown}{who}. There are too many to show curves. {numbers}"
    at_risk = "" if described.sizes is None else " Numbers at risk are in round brackets."
    if described.causes is not None:
        own = wrapped(described.causes.own, 30, 1)
        return f"Incidence by {time}{who}. Splits and events are of {own}.{at_risk} {numbers}"
    return f"{described.curve_name.capitalize()} by {time}{who}.{at_risk} {numbers}"


def _nodes(described: DescribedTree) -> list[Node]:
    tree = described.tree
    order = tree.depth_first()
    branches, nodes = {0: ""}, []
    for index in order:
        node, left = tree.nodes[index], int(tree.children_left[index])
        if node["feature"] == LEAF:
            lines = [leaf_name(tree, index), *leaf_counts(described, index)]
        else:
            branches[left], branches[left + 1] = map(branch_label, branch_labels(tree, index, 6))
            lines = [wrapped(tree.covariates[node["feature"]].name, 30)]
            lines += [] if np.isnan(node["p_value"]) else [p_value_label(node["p_value"])]
        children = () if left == LEAF else (order.index(left), order.index(left + 1))
        nodes.append(Node("\n".join(lines), branches[index], node["depth"], children))
    return nodes
