"""Which figures a study gets, what they show, and the keys for their look."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.cbook import boxplot_stats
from matplotlib.figure import Figure
from matplotlib.image import imread

from ltrcsim import load_dataset
from ltrcsim.analysis.results import open_results
from ltrcsim.plots import drawing
from ltrcsim.report.figures import add_drawings
from ltrcsim.report.sections import sections


@pytest.fixture
def saved(monkeypatch):
    """Each figure that is saved from now on, by name."""
    figures, save_figure = {}, drawing.save_figure

    def save(figure, *paths, **options):
        figures[paths[0].stem] = figure
        save_figure(figure, *paths, **options)

    monkeypatch.setattr(drawing, "save_figure", save)
    return figures


def drawings_of(folder):
    study = open_results(folder)
    add_drawings(parts := sections(study, folder), study)
    return {each.name: each for each in parts[0].drawings}


def inches(path, dpi):
    return [pixels / dpi for pixels in imread(path).shape[1::-1]]


def test_few_settings_get_no_nested_loops_and_a_constant_no_boxplot(study, known):
    def values(setting, method, outcome):
        return known(setting, method, outcome) * (outcome == "ise")

    assert set(drawings_of(study(values))) == {"ise"}
    loops = drawings_of(study(values, grid={"n": list(range(40, 49))}))["loops-ise"]
    loops.draw(figure := Figure(), *loops.arguments)
    means = [known({"n": n}, "cox", "ise").mean() for n in range(40, 49)]
    assert figure.axes[0].patches[0].get_data().values == pytest.approx(means)


def test_outliers_are_drawn_unless_the_layout_hides_them(study, known, saved):
    def values(setting, method, outcome):
        return np.append(known(setting, method, outcome)[3:], [0.75, 0.8, 1e6])

    study(values, figures=True, grid={"n": [40]})
    dots, triangles = saved["ise"].axes[0].lines
    fliers = boxplot_stats(values({"n": 40}, "cox", "ise"))[0]["fliers"]
    assert dots.get_ydata()[dots.get_xdata() == 1].tolist() == sorted(fliers)[:-1]
    assert triangles.get_xdata().tolist() == [1, 2, 3] and saved["ise"].axes[0].get_ylim()[1] < 2
    study(values, figures=True, grid={"n": [40]}, layout={"figure": {"outliers": False}})
    assert not saved["ise"].axes[0].lines


def test_the_best_box_has_a_where_higher_is_better(study, saved):
    study(figures=True, grid={"n": [40]})
    assert [text.get_text() for text in saved["log_score"].axes[0].texts[:3]] == ["b", "c", "a"]


def test_the_figure_of_differences_plots_their_table(study, saved):
    folder = study(figures=True, reference="cox")
    rows = pd.read_csv(folder / "differences.csv").query("outcome == 'ise' and n == 80")
    axes = saved["differences-ise"].axes[1]
    intervals, points = axes.collections
    assert np.array(intervals.get_segments())[..., 1] == pytest.approx(
        rows[["lower", "upper"]].to_numpy()
    )
    assert points.get_offsets()[:, 1].tolist() == pytest.approx(rows["difference"].tolist())
    assert [text.get_text() for text in axes.texts[:2]] == [f"{100 * w:.0f}" for w in rows["wins"]]


def test_a_figure_has_the_size_and_labels_of_its_keys(study, saved):
    own = {"ise": {"height": 3, "ylabel": "Error", "xlabel": "Method"}}
    layout = {"figure": {"width": 3.4, "title": False}, "figures": own}
    folder = study(figures=True, layout=layout)
    assert inches(folder / "figures/ise.png", 150) == pytest.approx([3.4, 3], abs=0.01)
    assert inches(folder / "figures/log_score.png", 150)[0] == pytest.approx(3.4, abs=0.01)
    axes = saved["ise"].axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Method", "Error")
    assert saved["log_score"].axes[0].get_ylabel() == "log score"
    assert not any("Mine" in text.get_text() for text in saved["ise"].texts)


@pytest.mark.parametrize(
    ("method", "name"),
    [(["kaplan_meier", "--by", "spiders"], "curves"), (["ltrcit", "--set", "max_depth=1"], "tree")],
)
def test_fit_takes_the_same_keys(cli, refused, tmp_path, saved, method, name):
    load_dataset("pbc")[["stop", "event", "spiders"]].dropna().to_csv(
        tmp_path / "c.csv", index=False
    )
    words = ["fit", tmp_path / "c.csv", "--stop", "stop", "--event", "event", "--method", *method]
    keys = ["width=4.5", "height=4", "time=Days, from $0", "ylabel=Alive", "title=false"]
    assert cli(*words, "--out", tmp_path / "out", "--figure", *keys).status == 0
    assert inches(tmp_path / f"out/{name}.png", 300) == pytest.approx([4.5, 4], abs=0.01)
    axes = saved[name].axes[0]
    assert axes.get_xlabel().startswith("Days, from $0") and axes.get_ylabel() == "Alive"
    assert "Did you mean 'width'" in refused(*words, "--out", tmp_path, "--figure", "widht=4")


def test_a_figure_shows_the_chosen_methods_on_one_scale_and_keeps_their_numbers(study, saved):
    study(figures=True, reference="cox")
    ticks = saved["differences-ise"].axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["2", "3"]
    assert len({axes.get_ylim() for axes in saved["ise"].axes}) == 2
    keys = {"methods": ["theirs", "cox"], "same_scale": True, "note": False}
    study(figures=True, reference="cox", layout={"figure": keys})
    assert [text.get_text() for text in saved["ise"].axes[0].texts] == ["b", "a"]
    assert len({axes.get_ylim() for axes in saved["ise"].axes}) == 1
    assert not any("Whiskers" in text.get_text() for text in saved["ise"].texts)


def test_one_of_an_outcomes_figures_can_have_its_own_methods(study):
    layout = {"boxplots": {"rows": "k"}, "figures": {"ise-n_40": {"methods": ["mine"]}}}
    drawings = drawings_of(study(grid={"n": [40, 80], "k": [1]}, layout=layout))
    assert [len(drawings[f"ise-n_{n}"].arguments[0].methods) for n in (40, 80)] == [1, 3]


def test_the_figures_of_measures_fit_a_page_in_one_column(study):
    estimands = {"effect": {"coefficient": "x", "truth": 0.5}}
    config = {"outcomes": {}, "estimands": estimands, "layout": {"text_width": 3.3}}
    folder = study(None, **config, grid={"n": [40, 50, 60, 70, 80, 90]}, figures=True, trials=10)
    heights = {path.stem: inches(path, 150)[1] for path in folder.glob("figures/*.png")}
    assert {"zip-effect", "measures-effect-page_2"} <= set(heights) and max(heights.values()) < 9


def test_the_panels_go_by_the_axes_that_vary(study):
    (drawing, _) = drawings_of(study(grid={"j": [1], "k": [1], "n": [40, 80]})).values()
    assert drawing.arguments[0].columns == ["n = 40", "n = 80"]
