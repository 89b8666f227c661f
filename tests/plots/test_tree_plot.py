import itertools

import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from helpers import at_risk, cohort, early_zeros_allowed, frame_cohort, kaplan_meier
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ltrcsim import (
    LTRCART,
    LTRCIT,
    AalenJohansen,
    CompetingRisks,
    CoxPH,
    load_dataset,
    plot_curves,
    plot_hazard_ratios,
    plot_tree,
    survival_target,
)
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
        (LTRCIT(alpha=1), frame_cohort(1, 1000)),
        (LTRCIT(alpha=1), awkward_cohort(2)),
        (LTRCART(cv=None), awkward_cohort(3)),
    ],
)
@early_zeros_allowed
def test_nothing_overlaps_or_leaves_the_page(model, data):
    figure = drawn(model.fit(*data), title="A title")
    assert model.tree_.n_leaves == 1 or model.tree_.n_leaves >= 18
    assert (figure.get_size_inches() <= [7, 9.61]).all() and min(
        t.get_size() for t in figure.texts
    ) >= 5.5
    boxes = [text.get_window_extent() for text in figure.texts if text.get_text()]
    boxes += [axes.get_tightbbox() for axes in figure.axes]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    for axes in figure.axes:
        ticks = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert ticks and not any(a.overlaps(b) for a, b in itertools.pairwise(ticks))


def test_the_plot_shows_splits_sizes_and_each_leafs_curve():
    X, y = frame_cohort()
    model = LTRCIT(max_depth=1, shrinkage=0).fit(X, y, groups=range(len(y)))
    figure = drawn(model, given=0.5)
    texts = [text.get_text() for text in figure.texts]
    assert "dose\np < 0.001" in texts
    for leaf, axes in zip(model.tree_.leaves, figure.axes, strict=True):
        own = y[model.apply(X) == leaf]
        assert f"leaf {leaf} [{leaf}]\n{len(own)} subjects\n{own['event'].sum()} events" in texts
        time, survival = axes.lines[0].get_data()
        assert survival == pytest.approx([kaplan_meier(own, t, 0.5) for t in time])
        for tick in axes.get_xticklabels():
            at, count = tick.get_text().split()
            assert count == f"({at_risk(own, float(at)).sum()})"
    assert any("alive at 0.5" in text for text in texts)


def test_labels_are_legible_on_a_dark_theme():
    with matplotlib.style.context("dark_background"):
        figure = drawn(LTRCIT(max_depth=1).fit(*frame_cohort()))
    boxed = [text for text in figure.texts if text.get_bbox_patch()]
    assert {(t.get_color(), t.get_bbox_patch().get_facecolor()) for t in boxed} == {
        ("white", (0, 0, 0, 1))
    }


def test_the_forest_plot_shows_each_ratio_interval_and_reference():
    X, y = frame_cohort()
    model = CoxPH().fit(X.drop(columns="stage"), y)
    (axes,), table = plot_hazard_ratios(model, figure=Figure()).axes, model.summary()
    assert axes.lines[0].get_xdata() == pytest.approx(table["hazard_ratio"].to_numpy())
    ends = np.array(axes.collections[0].get_segments())[:, :, 0]
    assert ends == pytest.approx(table[["lower", "upper"]].to_numpy())
    assert axes.get_yticklabels()[axes.lines[1].get_ydata()[0]].get_text() == "site: east"


def test_only_a_tree_can_be_plotted():
    with pytest.raises(InputError, match="not CoxPH"):
        plot_tree(CoxPH().fit(*cohort()))


def staircase(n_leaves, names):
    """Each step of a covariate has its own event time, which makes a tree of that many leaves."""
    step = np.repeat(np.arange(n_leaves), 40)
    y = survival_target(
        stop=1.0 + step + np.tile(np.linspace(0, 0.5, 40), n_leaves), event=step >= 0
    )
    columns = (
        {names[0]: step} if len(names) == 1 else {name: step == k for k, name in enumerate(names)}
    )
    return LTRCIT(alpha=1, min_samples_leaf=40).fit(pd.DataFrame(columns), y)


@pytest.mark.parametrize(
    ("n_leaves", "names"),
    [(9, ["dose"]), (16, ["dose"]), (16, [f"a long covariate's name {k}" for k in range(16)])],
)
def test_up_to_16_leaves_are_a_tree_with_curves_numbered_in_reading_order(n_leaves, names):
    figure = drawn(model := staircase(n_leaves, names), title="A title")
    labels = [text for text in figure.texts if text.get_text().startswith("leaf ")]
    from_top = sorted(labels, key=lambda text: -text.get_position()[1])
    expected = [f"leaf {k} [{node}]" for k, node in enumerate(model.tree_.leaves, 1)]
    assert [text.get_text().split("\n")[0] for text in from_top] == expected
    assert len(figure.axes) == n_leaves == 1 + sum(bool(t.get_bbox_patch()) for t in figure.texts)
    assert figure.get_figheight() <= 9.61 and (n_leaves > 9 or figure.get_figwidth() == 7)
    boxes = [text.get_window_extent() for text in figure.texts]
    boxes += [axes.get_tightbbox() for axes in figure.axes]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize(
    ("below", "above", "shown"),
    [
        (2.12824, 2.31, "2.2"),
        (2.12824, 2.1283, "2.12824"),
        (2.12824, 3.5, "3"),
        (15, 30, "15"),
        (-0.0234, -0.01, "-0.02"),
    ],
)
def test_a_threshold_has_the_fewest_digits_that_split_the_rows_alike(below, above, shown):
    X = pd.DataFrame({"x": np.repeat([below, above], 30)})
    y = survival_target(stop=np.arange(1, 61), event=np.ones(60))
    assert LTRCIT().fit(X, y).leaf_table().rule[0] == f"x <= {shown}"


@pytest.mark.parametrize(("below", "shown"), [(9, "9.5"), (99, "99.5"), (4, "5"), (-10, "-9")])
def test_a_midpoint_is_not_rounded_up_to_a_number_that_is_as_long(below, shown):
    X = pd.DataFrame({"x": np.repeat([below, below + 1], 30)})
    y = survival_target(stop=np.arange(1, 61), event=np.ones(60))
    assert LTRCART(random_state=0).fit(X, y).leaf_table().rule[0] == f"x < {shown}"


def test_a_causes_tree_and_the_curves_by_group_show_incidences():
    rows = load_dataset("mgus2").query("start >= 60")
    y = survival_target(start=rows.start, stop=rows.stop, event=rows.event, censored="alive")
    tree = CompetingRisks(LTRCIT(max_depth=1)).fit(rows[["sex"]], y).estimators_["death"]
    curves = AalenJohansen("sex", given=0).fit(rows, y)
    expected = curves.predict_incidence(pd.DataFrame({"sex": ["F", "M"]}), [90])[:, :, 0]

    def at_90(figure):
        lines = [[line.get_data() for line in axes.lines] for axes in figure.axes]
        return np.array([[y[x.searchsorted(90, "right") - 1] for x, y in own] for own in lines])

    assert at_90(drawn(tree, given=0)) == pytest.approx(expected)
    figure = plot_curves(curves, figure=Figure())
    assert at_90(figure) == pytest.approx(expected.T)
    assert str((at_risk(y, 90) & (rows.sex == "M")).sum()) in [t.get_text() for t in figure.texts]
