"""The boxes and branches of a tree, laid out in inches so that no label can touch another.

Each leaf owns a column as wide as the widest label, and a node stands midway between its children.
"""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from ltrcsim.plots.style import FONT_SIZE, GREY

_LINE = 1.25 * FONT_SIZE / 72
_GAP = 0.11


class Node(NamedTuple):
    """Nodes are listed depth first, left before right. A leaf has no children."""

    label: str
    branch: str  # the label on the way in from the parent
    depth: int
    children: tuple[int, ...]


def wrapped(text: str, width: int = 20, most_lines: int = 4) -> str:
    return textwrap.fill(text, width, max_lines=most_lines, placeholder="…") or "…"


def branch_label(text: str) -> str:
    signs = {"<=": "\u2264", ">=": "\u2265"}
    return wrapped(signs.get(text[:2], text[:2]) + text[2:])


def text_width(text: str, size: float = FONT_SIZE) -> float:
    font = FontProperties(size=size)
    lines = text.split("\n")
    return max(text_to_path.get_text_width_height_descent(t, font, False)[0] for t in lines) / 72


class Diagram:
    def __init__(self, nodes: Sequence[Node], least_column: float) -> None:
        self.nodes = nodes
        self.leaves = [index for index, node in enumerate(nodes) if not node.children]
        needs = [text_width(node.label) / (1.8 if node.children else 1) for node in nodes]
        needs += [text_width(node.branch) for node in nodes]
        self.column = max(least_column, 1.08 * max(needs) + _GAP)
        self.x = [0.0] * len(nodes)
        for position, leaf in enumerate(self.leaves):
            self.x[leaf] = (position + 0.5) * self.column
        for index in reversed(range(len(nodes))):
            if children := nodes[index].children:
                self.x[index] = sum(self.x[child] for child in children) / 2
        self._box = _height([node.label for node in nodes if node.children])
        self._branch = _height([node.branch for node in nodes])
        self._level = self._box + self._branch + 2.5 * _GAP
        self._leaf_top = self._level * max(node.depth for node in nodes)
        self.width = self.column * len(self.leaves)
        self.height = self._leaf_top + _height([nodes[leaf].label for leaf in self.leaves]) + _GAP

    def draw(self, figure: Figure, left: float, top: float) -> None:
        """The leaves' labels line up at the bottom, `height` below `top`."""

        def write(x: float, y: float, text: str, edge: str | None) -> None:
            shape = "round,pad=0.35" if edge else "square,pad=0.1"
            box = {"boxstyle": shape, "fc": figure.get_facecolor(), "ec": edge or "none"}
            figure.text(x, y, text, transform=inches, ha="center", va="center", bbox=box)

        inches, lines = figure.dpi_scale_trans, []
        for index, node in enumerate(self.nodes):
            x, y = left + self.x[index], top - node.depth * self._level
            if not node.children:
                write(x, top - (self._leaf_top + self.height) / 2 + _GAP / 4, node.label, None)
                continue
            fork = y - self._box - _GAP
            write(x, y - self._box / 2, node.label, GREY)
            lines.append([(x, y - self._box / 2), (x, fork)])
            for child in node.children:
                end = y - self._level if self.nodes[child].children else top - self._leaf_top
                lines.append([(x, fork), (left + self.x[child], fork), (left + self.x[child], end)])
                branch_y = fork - (self._branch + _GAP) / 2
                write(left + self.x[child], branch_y, self.nodes[child].branch, None)
        figure.add_artist(LineCollection(lines, colors=GREY, linewidths=0.8, transform=inches))


def _height(labels: list[str]) -> float:
    return _LINE * max((label.count("\n") + 1 for label in labels), default=0)
