"""One leaf's survival, expected events or incidence of each cause, with its numbers at risk."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ltrcsim.models.trees.text import DescribedTree
from ltrcsim.plots.diagram import text_width
from ltrcsim.plots.style import BLUE, FONT_SIZE, PALETTE
from ltrcsim.survival.round_times import round_times

_MOST_TICKS = 4
_DASHES = ("-", "--", ":")


def draw_leaf(axes: Axes, described: DescribedTree, leaf: int, in_two_lines: bool = True) -> None:
    tree, since = described.tree, described.given or 0.0
    top = 1.0
    if described.events_recur:
        _draw_steps(axes, described, leaf, described.expected_events(leaf), initial=0.0)
        top = _round_top(described)
    elif described.causes is None:
        _draw_steps(axes, described, leaf, described.curve(leaf), initial=1.0)
    else:
        table = described.causes.tables[leaf]
        time = np.concatenate([table.follow_up[:1], table.time, table.follow_up[1:]])
        for k, incidence in enumerate(table.at(table.incidence, time)):
            look: dict[str, Any] = {
                "color": PALETTE[k % len(PALETTE)],
                "ls": _DASHES[k // len(PALETTE)],
            }
            axes.step(time, incidence, where="post", lw=1, **look)

    begin, end = max(tree.follow_up[tree.leaves, 0].min(), since), tree.follow_up[:, 1].max()
    end = max(end, begin * 1.01)
    axes.set(xlim=(begin, end), ylim=(-0.02 * top, 1.02 * top))
    heights = [0, top / 2, top]
    axes.set_yticks(heights, [f"{height:g}" for height in heights])
    ticks = round_times(begin, end, _MOST_TICKS)
    labels = [f"{tick:.6g}" for tick in ticks]
    one_line = max(labels, key=len, default="") + " "
    most = ""  # the widest count of any leaf, so that all panels keep the same ticks
    if (sizes := described.sizes) is not None:
        most = one_line * (not in_two_lines) + f"({sizes.at_risk[tree.leaves].max():.0f})"
        at_risk = np.interp(ticks, sizes.census_times, sizes.at_risk[leaf])
        gap = "\n" if in_two_lines else " "
        labels = [f"{text}{gap}({count:.0f})" for text, count in zip(labels, at_risk, strict=True)]
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    widest = max((text_width(text, FONT_SIZE - 2) for text in [*labels, most]), default=0)
    if len(ticks) > 1 and 1.15 * widest > inches * (ticks[1] - ticks[0]) / (end - begin):
        ticks, labels = ticks[::2], labels[::2]
    axes.set_xticks(ticks, labels)
    axes.tick_params(length=2, pad=1.5, labelsize=FONT_SIZE - 2)


def _round_top(described: DescribedTree) -> float:
    """The same in every panel, so that the leaves can be compared."""
    most = max(described.expected_events(leaf)[1].max(initial=0) for leaf in described.tree.leaves)
    return float(MaxNLocator(4).tick_values(0, most or 1)[-1])


def _draw_steps(
    axes: Axes,
    described: DescribedTree,
    leaf: int,
    curve: tuple[np.ndarray, np.ndarray],
    initial: float,
) -> None:
    steps, values = curve
    first, last = np.maximum(described.tree.follow_up[leaf], described.given or 0.0)
    # A shrunk curve also has steps outside the leaf's own follow-up.
    time = np.concatenate(([steps.min(initial=first)], steps, [steps.max(initial=last)]))
    values = np.append(initial, values)
    axes.step(time, np.append(values, values[-1]), where="post", color=BLUE, lw=1)
