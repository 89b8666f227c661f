"""A tree that is too large for a diagram, drawn as an indented list above a grid of leaf curves."""

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ltrcsim.models.trees.kernels.nodes import LEAF
from ltrcsim.models.trees.text import DescribedTree, conditions_of
from ltrcsim.models.trees.tree import Tree
from ltrcsim.plots.diagram import text_width
from ltrcsim.plots.look import PAGE_HEIGHT, look_of
from ltrcsim.plots.style import FONT_SIZE, GREY
from ltrcsim.support.words import counted, p_value_label

_MARGIN, _INDENT, _LINE, _PANEL_ROW = 0.15, 0.13, 0.13, 1.12  # inches
_PANEL_WIDTH = 1.25


def lay_out_outline(
    figure: Figure, described: DescribedTree, top: float, bottom: float
) -> list[Axes]:
    """Size the figure, write the list, and return a panel for each leaf if they fit the page."""
    tree, room = described.tree, PAGE_HEIGHT - top - bottom
    page_width = look_of(figure).width
    across = int(page_width // _PANEL_WIDTH)
    order, grid = tree.depth_first(), _PANEL_ROW * -(-tree.n_leaves // across)
    if grid + _LINE * 0.8 * tree.n_leaves > room:
        grid = 0.0
    columns = 1 if len(order) * _LINE * 0.85 + grid <= room else 2
    per_column, width = -(-len(order) // columns), (page_width - _MARGIN) / columns
    line = min(_LINE, (room - grid) / per_column)
    height, size = top + per_column * line + grid + bottom, min(FONT_SIZE - 1, line * 72 / 1.22)
    figure.set_size_inches(page_width, height)

    indent = min(_INDENT, width / 4 / tree.nodes["depth"].max(initial=1))
    inches, conditions = figure.dpi_scale_trans, {0: "all rows", **conditions_of(tree, 6)}
    place = {
        node: (
            _MARGIN + k // per_column * width + indent * tree.nodes["depth"][node],
            height - top - (k % per_column + 0.5) * line,
            k // per_column,
        )
        for k, node in enumerate(order)
    }
    elbows = []
    for node, (x, y, column) in place.items():
        condition = conditions[node].replace("<=", "\u2264").replace(">=", "\u2265")
        text = _fitted(condition, _facts(described, node), size, (column + 1) * width - x)
        figure.text(x, y, text, transform=inches, va="center", size=size)
        for child in (
            ()
            if tree.feature[node] == LEAF
            else (tree.children_left[node], tree.children_right[node])
        ):
            child_x, child_y, child_column = place[child]
            stem, start = child_x - 0.7 * indent, y - line / 2
            if child_column > column:  # the branch goes on from the foot of the first column
                elbows.append(
                    [
                        (x + 0.3 * indent, start),
                        (x + 0.3 * indent, height - top - per_column * line),
                    ]
                )
                start = height - top
            elbows.append([(stem, start), (stem, child_y), (child_x - 0.02, child_y)])
    figure.add_artist(LineCollection(elbows, colors=GREY, linewidths=0.6, transform=inches))

    panels, step = [], (page_width - 0.3) / across
    for k, leaf in enumerate(tree.leaves if grid else []):
        x = 0.5 + k % across * step
        y = bottom + grid - (k // across + 1) * _PANEL_ROW
        box = x / page_width, (y + 0.27) / height, (step - 0.3) / page_width, 0.62 / height
        panels.append(figure.add_axes(box))
        panels[-1].set_title(leaf_name(tree, leaf), size=FONT_SIZE - 1, pad=2)
        if k % across == 0:
            panels[-1].set_ylabel(described.curve_name, size=FONT_SIZE - 1, labelpad=1)
    return panels


def _facts(described: DescribedTree, node: int) -> list[str]:
    """What to write after a node's condition, from the fullest form to the shortest."""
    record = described.tree.nodes[node]
    if record["feature"] != LEAF:
        has_p = record["p_value"] >= 0
        return [f"  (split below: {p_value_label(record['p_value'])})", ""] if has_p else [""]
    (subjects, events), median = leaf_counts(described, node), described.outlook(node)
    forms = [f", {subjects}, {events}, {median}", f", {events}, {median}", f", {median}", ""]
    return [f": {leaf_name(described.tree, node)}{form}" for form in forms]


def _fitted(condition: str, facts: list[str], size: float, room: float) -> str:
    """Give up facts first, and then the middle of the condition, but keep its end."""
    for text in (condition + form for form in facts):
        if 1.06 * text_width(text, size) <= room:
            return text
    head, tail = condition[:-14], condition[-14:]
    while head and 1.06 * text_width(f"{head}…{tail}{facts[-1]}", size) > room:
        head = head[: -max(len(head) // 10, 1)]
    return f"{head}…{tail}{facts[-1]}"


def leaf_name(tree: Tree, node: int) -> str:
    """Its number in reading order, and then the node's, which `apply` gives."""
    return f"leaf {tree.leaves.index(node) + 1} [{node}]"


def leaf_counts(described: DescribedTree, leaf: int) -> tuple[str, str]:
    noun = "subject" if described.sizes is not None and described.sizes.has_ids else "row"
    return counted(described.size(f"{noun}s")[leaf], noun), counted(
        described.size("events")[leaf], "event"
    )
