"""The smaller figures. Each draws plain data on a figure that it sizes."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ltrcsim.plots.diagram import Diagram, Node, branch_label, wrapped
from ltrcsim.plots.look import look_of, time_name
from ltrcsim.plots.style import (
    PALETTE,
    TITLE_ROOM,
    add_key,
    add_panels,
)
from ltrcsim.report.labels import Labels

_DASHES = ("-", "--", "-.", ":")


def draw_true_trees(figure: Figure, trees: list[Any]) -> None:
    diagrams = [Diagram(_true_nodes(tree, "", 0, 0), least_column=0.7) for tree in trees]
    width = max(diagram.width for diagram in diagrams) + 0.2
    columns = min(len(diagrams), 2 if 2 * width <= look_of(figure).width else 1)
    rows, height = -(-len(diagrams) // columns), max(d.height for d in diagrams) + 0.25
    page = max(look_of(figure).width, columns * width)
    figure.set_size_inches(page, rows * height + TITLE_ROOM)
    for k, diagram in enumerate(diagrams):
        left = page / 2 + (k % columns - columns / 2 + 0.5) * width - diagram.width / 2
        diagram.draw(figure, left, (rows - k // columns) * height - 0.1)


def _true_nodes(node: Any, branch: str, depth: int, index: int) -> list[Node]:
    if not isinstance(node, dict):
        return [Node(wrapped(f"leaf {node}"), branch, depth, ())]
    branches = [
        branch_label(f"{sign} {node['at']}") if "at" in node else "" for sign in ("<=", ">")
    ]
    left = _true_nodes(node["left"], branches[0], depth + 1, index + 1)
    right = _true_nodes(node["right"], branches[1], depth + 1, index + 1 + len(left))
    children = (index + 1, index + 1 + len(left))
    return [Node(wrapped(str(node["split"])), branch, depth, children), *left, *right]


def draw_densities(figure: Figure, densities: dict[str, Any]) -> None:
    panels = add_panels(figure, len(densities), 3, 1.8)
    for axes, (name, curves) in zip(panels, densities.items(), strict=True):
        looks = zip(itertools.cycle(PALETTE), itertools.cycle(_DASHES))
        for leaf, (density, (colour, dash)) in enumerate(
            zip(curves["leaves"], looks, strict=False)
        ):
            axes.plot(curves["time"], density, dash, color=colour, label=f"leaf {leaf + 1}")
        axes.set(title=name, xlabel=time_name(figure), ylabel="density", ylim=0, xlim=0)
    add_key(figure, panels[0])


def draw_selection(figure: Figure, shares: dict[str, pd.DataFrame], labels: Labels) -> None:
    """`shares` holds the summary rows of each setting, by the setting's name."""
    panels = add_panels(figure, len(shares), 3 if len(shares) % 2 else 2, 1.6)
    for axes, (setting, rows) in zip(panels, shares.items(), strict=True):
        looks, outcomes = labels.looks(rows["method"]), list(rows["outcome"].unique())
        width = 0.8 / len(looks)
        for k, (method, look) in enumerate(looks.items()):
            own = rows[rows["method"] == method]
            x = np.arange(len(outcomes)) - 0.4 + (k + 0.5) * width
            axes.bar(x, 100 * own["mean"], width, yerr=196 * own["mcse"].fillna(0), **look)
        even = "equal shares (whiskers are 95% intervals)"
        axes.axhline(100 / len(outcomes), color="black", lw=0.7, ls="--", label=even)
        axes.set_xticks(range(len(outcomes)), [labels.shown("outcome", name) for name in outcomes])
        axes.set(title=setting, ylabel="picked (%)")
    for axes in panels:
        axes.set_ylim(0, max(other.get_ylim()[1] for other in panels))
    add_key(figure, panels[0])


def draw_shifts(figure: Figure, shifts: pd.DataFrame, labels: Labels, is_rate: bool) -> None:
    groups = list(shifts.groupby(["choice", "design", "method"], sort=False))
    (axes,) = add_panels(figure, 1, 1, 0.6 + 0.24 * len(groups), key=False)
    colours = labels.colours([method for (_, _, method), _ in groups])
    for y, ((_, own), colour) in enumerate(zip(groups, colours, strict=True)):
        spread = y + np.linspace(-0.25, 0.25, len(own))
        axes.plot((100 if is_rate else 1) * own["shift"], spread, "o", color=colour, ms=2.2, mew=0)
    names = [
        f"{choice}, {design}, {labels.shown('method', m)}" for (choice, design, m), _ in groups
    ]
    axes.set_yticks(range(len(groups)), names)
    axes.axvline(0, color="black", lw=0.6)
    axes.set(
        xlabel=f"shift{' in percentage points' if is_rate else ''}, a dot for each setting",
        ylim=(len(groups) - 0.4, -0.6),
    )
