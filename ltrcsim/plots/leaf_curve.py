"""One leaf's survival curve, with its confidence band and its numbers at risk."""

import numpy as np
from matplotlib.axes import Axes

from ltrcsim.models.trees.text import DescribedTree
from ltrcsim.plots.diagram import text_width
from ltrcsim.plots.style import BLUE, FONT_SIZE

_MOST_TICKS = 4


def draw_leaf(axes: Axes, described: DescribedTree, leaf: int, confidence: float) -> None:
    tree, since = described.tree, described.given or 0.0
    band, (first, last) = described.band(leaf, confidence), np.maximum(tree.follow_up[leaf], since)
    # A shrunk curve also has steps outside the leaf's own follow-up.
    time = np.concatenate(
        ([band.time.min(initial=first)], band.time, [band.time.max(initial=last)])
    )
    survival, lower, upper = (np.append(1.0, values) for values in band[1:])
    held = [*range(len(survival)), -1]  # the last value lasts to the end of follow-up
    axes.fill_between(time, lower[held], upper[held], step="post", color=BLUE, alpha=0.25, lw=0)
    axes.step(time, survival[held], where="post", color=BLUE, lw=1)

    begin, end = max(tree.follow_up[tree.leaves, 0].min(), since), tree.follow_up[:, 1].max()
    end = max(end, begin * 1.01)
    axes.set(xlim=(begin, end), ylim=(-0.02, 1.02))
    axes.set_yticks([0, 0.5, 1], ["0", "0.5", "1"])
    ticks = _round_times(begin, end)
    labels = [f"{tick:.6g}" for tick in ticks]
    most = ""  # the widest count of any leaf, so that all panels keep the same ticks
    if (sizes := described.sizes) is not None:
        most = f"({sizes.at_risk[tree.leaves].max():.0f})"
        at_risk = np.interp(ticks, sizes.census_times, sizes.at_risk[leaf])
        labels = [f"{text}\n({count:.0f})" for text, count in zip(labels, at_risk, strict=True)]
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    widest = max((text_width(text, FONT_SIZE - 2) for text in [*labels, most]), default=0)
    if len(ticks) > 1 and 1.15 * widest > inches * (ticks[1] - ticks[0]) / (end - begin):
        ticks, labels = ticks[::2], labels[::2]
    axes.set_xticks(ticks, labels)
    axes.tick_params(length=2, pad=1.5, labelsize=FONT_SIZE - 2)


def _round_times(begin: float, end: float) -> np.ndarray:
    """The finest multiples of 1, 2 or 5 that leave room for their labels."""
    unit, room = (
        10.0 ** np.floor(np.log10((end - begin) / _MOST_TICKS)),
        begin + 0.9 * (end - begin),
    )
    choices = (
        np.arange(np.ceil(begin / step), np.floor(room / step) + 1) * step
        for step in unit * np.array([1, 2, 5, 10])
    )
    return next(ticks for ticks in choices if len(ticks) <= _MOST_TICKS)
