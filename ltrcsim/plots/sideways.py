"""A tree that is too wide to hang from its root, turned so that its leaves form a column."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ltrcsim.plots.diagram import Node, text_width, wrapped
from ltrcsim.plots.look import PAGE_HEIGHT, look_of, room_for_panels
from ltrcsim.plots.style import FONT_SIZE, GREY

MOST_LEAVES = 16
_SIZE = FONT_SIZE - 1.5
# In inches. A row holds a leaf's panel, and its numbers at risk.
_TALLEST_ROW = 0.95
_LEAST_ROW = 0.5
_NUMBERS = 0.17
_TIMES = 0.1
_PAD = 0.07
_Y_AXIS = 0.3
_LEAST_PANEL = 1.3
_WIDEST_PANEL = 2.2


def lay_out_sideways(
    figure: Figure, nodes: Sequence[Node], top: float, bottom: float
) -> list[Axes]:
    """Size the figure, draw the tree, and return a panel for each leaf. A deep tree gets wider."""
    nodes = [node._replace(branch=wrapped(node.branch, 24, 2)) for node in nodes]
    leaves = [index for index, node in enumerate(nodes) if not node.children]
    row = min((PAGE_HEIGHT - top - bottom - _TIMES) / len(leaves), _TALLEST_ROW)
    room = room_for_panels(figure, row * len(leaves), top + bottom + _TIMES)
    row = max(room / len(leaves), min(row, _LEAST_ROW))
    height, x = top + row * len(leaves) + _TIMES + bottom, _across(nodes)
    labels = max(text_width(nodes[leaf].label, _SIZE) for leaf in leaves) + 2 * _PAD + _Y_AXIS
    tips = max(x[leaf] for leaf in leaves)
    panel = min(max(look_of(figure).width - tips - labels - 2 * _PAD, _LEAST_PANEL), _WIDEST_PANEL)
    width = max(tips + labels + panel + 2 * _PAD, look_of(figure).width)
    figure.set_size_inches(width, height)
    stretch = (width - labels - panel - 2 * _PAD) / tips
    x = [(at if node.children else tips) * stretch for at, node in zip(x, nodes, strict=True)]

    y = {leaf: height - top - k * row - (row - _NUMBERS) / 2 for k, leaf in enumerate(leaves)}
    for index in reversed(range(len(nodes))):
        if children := nodes[index].children:
            y[index] = sum(y[child] for child in children) / 2
    _draw(figure, nodes, x, y)
    left, tall = (tips * stretch + labels) / width, row - _NUMBERS
    boxes = [(left, (y[leaf] - tall / 2) / height, panel / width, tall / height) for leaf in leaves]
    return [figure.add_axes(box) for box in boxes]


def _across(nodes: Sequence[Node]) -> list[float]:
    """Each node stands far enough from its parent for the label of its branch."""

    def half_box(node: Node) -> float:
        return text_width(node.label, _SIZE) / 2 + _PAD if node.children else 0.0

    x = [_PAD + half_box(nodes[0])] * len(nodes)
    for index, node in enumerate(nodes):
        for child in node.children:
            room = max(text_width(nodes[child].branch, _SIZE) + _PAD, half_box(node))
            x[child] = x[index] + room + _PAD / 2 + half_box(nodes[child])
    return x


def _draw(figure: Figure, nodes: Sequence[Node], x: list[float], y: dict[int, float]) -> None:
    look: dict[str, Any] = {"transform": figure.dpi_scale_trans, "size": _SIZE}
    box, lines = {"boxstyle": "round,pad=0.35", "fc": figure.get_facecolor(), "ec": GREY}, []
    for index, node in enumerate(nodes):
        if not node.children:
            figure.text(x[index] + _PAD, y[index], node.label, va="center", **look)
            continue
        figure.text(x[index], y[index], node.label, ha="center", va="center", bbox=box, **look)
        for child, side, edge in zip(node.children, (1, -1), ("bottom", "top"), strict=True):
            lines.append([(x[index], y[index]), (x[index], y[child]), (x[child], y[child])])
            figure.text(
                x[index] + _PAD / 2, y[child] + side * 0.02, nodes[child].branch, va=edge, **look
            )
    inches = figure.dpi_scale_trans
    figure.add_artist(LineCollection(lines, colors=GREY, linewidths=0.8, transform=inches))
