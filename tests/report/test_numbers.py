"""The numbers behind each table and figure, from planted trials."""

import numpy as np
import pandas as pd
import pytest
from helpers import plant
from matplotlib.cbook import boxplot_stats
from matplotlib.figure import Figure
from scipy import stats

from ltrcsim.analysis.results import open_results
from ltrcsim.report.figures import add_drawings
from ltrcsim.report.sections import sections

SKEWED = np.linspace(0, 1, 41) ** 6


def drawn(out, experiment, name):
    study = open_results(out)
    add_drawings(found := sections(study, out), study)
    (section,) = (s for s in found if s.name == experiment)
    (drawing,) = (d for d in section.drawings if d.name == name)
    drawing.draw(figure := Figure(), *drawing.arguments)
    return figure.axes


def test_boxplots_show_quartiles_and_give_a_to_the_lowest(cli, plug_ins, tmp_path):
    words = ["experiment=toy", "+methods.low={_target_:toys.Mean}", "trials=41", "grid.n=[5]"]
    cli("run", "--config-dir", plug_ins, *words, "jobs=1", f"out={tmp_path}")
    plant(tmp_path / "toy", lambda _, method, __: SKEWED if method == "low" else 1 + 2 * SKEWED)
    (axes,) = drawn(tmp_path, "toy", "estimate")
    assert [text.get_text() for text in axes.texts] == ["b", "a"]
    (box,) = boxplot_stats(SKEWED)
    heights = [segment[:, 1] for segment in axes.collections[1].get_segments()[3:]]
    names = ["whislo", "q1", "q3", "whishi", "med", "med"]
    assert np.concatenate(heights) == pytest.approx([box[name] for name in names])
    assert (
        f"{SKEWED.mean():.2f} ({stats.sem(SKEWED):.2f})"
        in cli("report", tmp_path, "--no-figures").out
    )


def test_letters_use_holms_adjustment(cli, plug_ins, tmp_path):
    """Each pair's exact p is 2 / 2^6, which Holm's adjustment triples."""
    more = [f"+methods.{name}={{_target_:toys.Mean}}" for name in ("a", "bb")]
    cli(
        "run",
        "--config-dir",
        plug_ins,
        "experiment=toy",
        *more,
        "trials=6",
        "grid.n=[5]",
        "jobs=1",
        f"out={tmp_path}",
    )
    plant(tmp_path / "toy", lambda _, method, __: len(method) * np.arange(1, 7))
    assert [text.get_text() for text in drawn(tmp_path, "toy", "estimate")[0].texts] == ["a"] * 3


def test_the_figures_plot_the_numbers_of_the_csv_files(quick):
    cells = pd.read_csv(quick / "recovery/published.csv").query("method == 'ltrcit'")
    points = drawn(quick, "recovery", "published")[0].lines[0].get_xydata()
    assert points == pytest.approx(100 * cells[["published", "mean"]].to_numpy())
    shares = pd.read_csv(quick / "selection_bias/summary.csv")["mean"][:10]
    bars = drawn(quick, "selection_bias", "selection")[0].patches
    assert [bar.get_height() for bar in bars] == pytest.approx((100 * shares).tolist())
    whiskers = drawn(quick, "selection_bias", "selection")[0].collections[0].get_segments()
    errors = pd.read_csv(quick / "selection_bias/summary.csv")["mcse"][:5]
    assert np.ptp(whiskers, axis=1)[:, 1] == pytest.approx(2 * 1.96 * 100 * errors)
    shifts = pd.read_csv(quick / "sensitivity/summary.csv")["shift"]
    dots = [line.get_xdata() for line in drawn(quick, "sensitivity", "shifts")[0].lines[:-1]]
    assert np.sort(np.concatenate(dots)) == pytest.approx(np.sort(100 * shifts))


def test_the_densities_are_those_of_the_leaves(quick):
    axes = drawn(quick, "recovery", "densities")[1]
    time, density = axes.lines[0].get_data()
    assert axes.get_title() == "Weibull-I"
    assert density == pytest.approx(stats.weibull_min(3, scale=10).pdf(time), abs=1e-4)


def row_of(path, *first):
    rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in path.read_text().split("\n")
    )
    return next(row[len(first) :] for row in rows if row[: len(first)] == list(first))


def test_the_tables_print_the_numbers_of_the_csv_files(quick):
    rates = pd.read_csv(quick / "prediction_ph/rates.csv")["mean"]
    row = f"| Weibull-I | 300 | light | 2 | {100 * rates[2]:.1f} | {100 * rates[3]:.1f} |"
    assert row in (quick / "prediction_ph/tables.md").read_text()
    shifts = pd.read_csv(quick / "sensitivity/summary.csv")
    own = 100 * shifts.query("choice == '1-SE rule' and design == 'left-truncated'")["shift"]
    printed = row_of(quick / "sensitivity/tables.md", "1-SE rule", "left-truncated", "LTRCART")
    assert printed[:4] == ["5", *(f"{v:+.1f}" for v in (own.mean(), own.min(), own.max()))]
    errors = 100 * shifts["shift_mcse"][own.index]
    assert int(printed[4]) == (own.abs() > 3 * errors).sum() < (own.abs() > errors).sum()
    sex = row_of(quick / "applications/tables.md", "sex=M")
    assert (sex[0], sex[1], sex[4], sex[5]) == ("0.246894", "0.246894", "1.280", "5.15")
    assert row_of(quick / "applications/tables.md", "log(bili)")[1] == "7.17e-01"
    assert row_of(quick / "applications/tables.md", "flc", "1/1")[1] == "3/3"


def test_the_stored_rates_are_those_of_the_design(quick):
    """With exponential times and censoring, each leaf's shares have closed forms."""
    rate, share = np.array([0.1, 0.23, 0.4, 0.9]), np.array([0.2, 0.2, 0.3, 0.3])
    kept = share * -np.expm1(-2 * rate) / (2 * rate)
    expected = [kept @ (1 / (1 + 17 * rate)) / kept.sum(), 1 - kept.sum()]
    assert pd.read_csv(quick / "recovery/rates.csv")["mean"][:2].tolist() == pytest.approx(
        expected, abs=0.02
    )
