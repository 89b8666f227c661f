import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, early_zeros_allowed, frame_cohort, kaplan_meier
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ltrcsim import LTRCART, LTRCIT, CoxPH, plot_tree
from ltrcsim.errors import InputError


def drawn(model, **options):
    figure = plot_tree(model, figure=Figure(), **options)
    FigureCanvasAgg(figure).draw()
    return figure


def awkward_cohort(seed):
    X, y = cohort(seed, 260)
    y["start"], y["stop"] = 12345 * y["start"], 12345 * y["stop"]
    levels = [f"$WWWW_{k}^$ <long> & wide level" for k in range(9)]
    columns = {"=$\\frac{a_b$ " + "W" * 40: X[:, 0] * 1e-7, "_site": np.resize(levels, 260)}
    return pd.DataFrame(columns), y


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (LTRCIT(max_depth=0), frame_cohort()),
        (LTRCIT(alpha=1), frame_cohort(1, 300)),
        (LTRCIT(alpha=1), awkward_cohort(2)),
        (LTRCART(cv=None), awkward_cohort(3)),
    ],
)
@early_zeros_allowed
def test_nothing_overlaps_or_leaves_the_page(model, data):
    figure = drawn(model.fit(*data), title="A title")
    assert model.tree_.n_leaves == 1 or model.tree_.n_leaves >= 18
    boxes = [text.get_window_extent() for text in figure.texts if text.get_text()]
    boxes += [axes.get_tightbbox() for axes in figure.axes]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    for axes in figure.axes:
        ticks = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert ticks and not any(a.overlaps(b) for a, b in itertools.pairwise(ticks))


def test_the_plot_shows_splits_sizes_and_each_leafs_curve():
    X, y = frame_cohort()
    model = LTRCIT(max_depth=1).fit(X, y)
    figure = drawn(model, given=0.5)
    texts = [text.get_text() for text in figure.texts]
    assert "dose\np < 0.001" in texts
    for leaf, axes in zip(model.tree_.leaves, figure.axes, strict=True):
        own = y[model.apply(X) == leaf]
        assert f"leaf {leaf}\n{len(own)} rows\n{own['event'].sum()} events" in texts
        time, survival = axes.lines[0].get_data()
        assert survival == pytest.approx([kaplan_meier(own, t, 0.5) for t in time])
        assert len(axes.collections) == 1


def test_only_a_tree_can_be_plotted():
    with pytest.raises(InputError, match="not CoxPH"):
        plot_tree(CoxPH().fit(*cohort()))
