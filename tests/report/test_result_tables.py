"""The LaTeX tables of planted trials: their files, numbers, marks and words."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, write_study
from scipy import stats

from ltrcsim import load_trials
from ltrcsim.analysis.results import open_results
from ltrcsim.report.figures import add_drawings
from ltrcsim.report.sections import sections

ESTIMAND = {"effect": {"coefficient": "x", "truth": 0.5}}


def names(folder):
    return {path.stem for path in (folder / "tables").glob("*.tex")}


def text(folder, name):
    return (folder / f"tables/{name}.tex").read_text()


def rows(folder, name):
    body = text(folder, name).partition(r"\midrule")[2].partition(r"\bottomrule")[0]
    lines = (line.removesuffix(r"\\") for line in body.replace("$-$", "-").splitlines())
    return [[cell.strip() for cell in line.split("&")] for line in lines if "&" in line]


def numbers(cell):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", cell)]


def test_each_outcome_has_a_file_with_a_label_and_only_its_own_notes(study):
    folder = study()
    assert names(folder) == {"ise", "log_score", "censoring_rates"}
    assert re.findall(r"tables/(\w+).tex", (folder / "tables.tex").read_text()) == [
        "ise",
        "log_score",
        "censoring_rates",
    ]
    assert r"\caption{Mine: ISE.}" + "\n" + r"\label{tab:mine-ise}" in text(folder, "ise")
    assert "The ISE is of" in text(folder, "ise") and "ISE" not in text(folder, "log_score")


def test_the_numbers_are_the_means_and_the_marks_go_to_the_best(study, known):
    folder = study(layout={"table": {"bold": True}})
    for outcome, letters, best in (("ise", "bac", 1), ("log_score", "bca", 2)):
        _, *cells = rows(folder, outcome)[1]
        for cell, method in zip(cells, ("cox", "mine", "theirs"), strict=True):
            values = known({"n": 80}, method, outcome)
            assert numbers(cell) == pytest.approx([values.mean(), stats.sem(values)], abs=5e-4)
        assert "".join(re.search(r"superscript\{(\w+)", cell)[1] for cell in cells) == letters
        assert [k for k, cell in enumerate(cells) if "textbf" in cell] == [best]
    assert "Letter a marks the highest mean" in text(folder, "log_score")


def test_a_table_of_ones_own_chooses_its_cells_and_marks_the_best_of_those(study, known):
    main = {
        "caption": "Errors at 100% & more",
        "label": "tab:main",
        "where": {"outcome": "ise", "n": 80, "method": ["theirs", "cox"]},
        "rows": ["n"],
        "labels": {"method": {"theirs": "Smith's"}},
        "decimals": 2,
        "errors": False,
        "bold": True,
        "notes": ["A note."],
    }
    folder = study(layout={"tables": {"main": main, "ise": {"caption": "Squared errors"}}})
    theirs, cox = (known({"n": 80}, method, "ise").mean() for method in ("theirs", "cox"))
    assert rows(folder, "main") == [
        [
            "80",
            rf"{theirs:.2f}\rlap{{\textsuperscript{{b}}}}",
            rf"\textbf{{{cox:.2f}}}\rlap{{\textsuperscript{{a}}}}",
        ]
    ]
    for words in (r"\caption{Errors at 100\% \& more.}", r"\label{tab:main}", "Smith's", "A note."):
        assert words in text(folder, "main")
    assert r"\caption{Squared errors.}" in text(folder, "ise")


def test_a_table_that_is_no_longer_made_is_removed_but_an_edited_one_is_kept(study):
    entry = {"where": {"outcome": "ise"}}
    folder = study(layout={"tables": {"old": entry, "edited": entry}})
    (folder / "tables/edited.tex").write_text("mine")
    assert names(study()) == {"ise", "log_score", "censoring_rates", "edited"}
    assert len(list(folder.glob("earlier/*/tables/old.tex"))) == 1


def test_only_the_table_that_lost_trials_says_so(study, known):
    def with_gaps(setting, method, outcome):
        values = known(setting, method, outcome)
        if (setting["n"], method, outcome) == (40, "mine", "ise"):
            values[:3] = np.nan
        return values

    folder = study(with_gaps, layout={"table": {"rows": ["method"], "columns": ["outcome"]}})
    note = "Mine failed or gave no result in 3 of the 40 trials in one of its cells."
    assert note in text(folder, "results-n_40") and "failed" not in text(folder, "results-n_80")


def test_differences_are_paired_and_a_win_goes_by_the_outcome(study, known):
    folder = study(reference="cox")
    table = pd.read_csv(folder / "differences.csv")
    assert len(table) == 2 * 2 * 2 and set(table["reference"]) == {"cox"}
    for row in table.itertuples():
        ours, cox = (known({"n": row.n}, method, row.outcome) for method in (row.method, "cox"))
        assert (row.lower, row.upper) == pytest.approx(
            stats.ttest_rel(ours, cox).confidence_interval()
        )
        assert row.wins == pytest.approx(
            np.mean(ours < cox if row.outcome == "ise" else ours > cox)
        )
    first = table.query("outcome == 'ise'").iloc[0]
    _, difference, interval, wins, *_ = rows(folder, "differences-ise")[0]
    expected = first[["difference", "lower", "upper"]].tolist()
    assert numbers(f"{difference} {interval}") == pytest.approx(expected, abs=5e-4)
    assert float(wins) == pytest.approx(100 * first["wins"])
    assert "differences.csv" not in {path.name for path in study().iterdir()}


def test_estimates_differ_by_their_squared_errors(study):
    methods = {"cox": {"_target_": "ltrcsim.CoxPH"}, "weibull": {"_target_": "ltrcsim.WeibullPH"}}
    config = {"methods": methods, "outcomes": {}, "estimands": ESTIMAND, "estimates": True}
    folder = study(None, **config, reference="cox", grid={"n": [40]})
    estimates = pd.read_csv(folder / "estimates.csv")
    squares = (estimates.pivot(index="trial", columns="method", values="estimate") - 0.5) ** 2
    (row,) = pd.read_csv(folder / "differences.csv").itertuples()
    assert row.outcome == "effect.squared_error"
    assert row.difference == pytest.approx((squares["weibull"] - squares["cox"]).mean())
    assert row.wins == pytest.approx((squares["weibull"] < squares["cox"]).mean())


def test_a_table_has_the_main_measures_or_those_that_are_chosen(study):
    chosen = {"bias": {"measures": ["relative_bias", "median_bias"]}}
    config = {"outcomes": {}, "estimands": ESTIMAND, "estimates": True, "grid": {"n": [80]}}
    folder = study(None, **config, layout={"tables": chosen})
    assert [row[0] for row in rows(folder, "measures-effect")] == [
        "bias",
        "empirical SE",
        "root mean squared error",
        "model SE",
        "coverage",
    ]
    estimates = pd.read_csv(folder / "estimates.csv").query("method == 'cox'")["estimate"]
    printed = {row[0]: numbers(row[2])[0] for row in rows(folder, "bias")}
    assert printed == pytest.approx(
        {"relative bias": estimates.mean() / 0.5 - 1, "median bias": estimates.median() - 0.5},
        abs=0.005,
    )


def test_the_first_papers_tables_are_in_its_own_layout(cli, tmp_path):
    grid = ["grid.n=[100]", "grid.switches=[3]", "grid.covariate=[binary]"]
    said = cli(
        "run", "experiment=recovery_tv", *grid, "trials=4", "figures=false", f"out={tmp_path}"
    )
    folder = tmp_path / "recovery_tv"
    assert rows(folder, "table_5") == [
        ["Exponential", "0.8", "1.4", "0.1", "-"],
        ["Weibull", "0.9", "1.6", "0.3", "0.8"],
        ["Gompertz", "1.2", "2.0", "0.2", "0.1"],
    ]
    heavy = pd.read_csv(folder / "summary.csv").query("censoring == 'heavy'")["mean"]
    assert rows(folder, "table_7")[2] == [r"50\%", *(f"{100 * mean:.1f}" for mean in heavy)]
    assert "Type II" in text(folder, "table_7") and "N = 100" in text(folder, "table_7")
    assert "No table is written for 'table_6', 'table_8', 'table_9'" in said.out


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"reference": "cx"}, "reference=null"),
        ({"layout": {"tables": {"a": {"of": "differences"}}}}, "needs reference=METHOD"),
        ({"layout": {"tables": {"../a": {"rows": ["n"]}}}}, "is to name a file"),
        ({"layout": {"tables": {"a": {"where": {"m": 1}}}}}, "where has no key 'm'"),
        ({"layout": {"tables": {"a": {"label": "a}b"}}}}, "only letters"),
        ({"layout": {"tables": {"a": {"of": "design"}}}}, "go together"),
        ({"layout": {"table": {"measures": ["bais"]}}}, "must be one of 'mean', 'bias'"),
        ({"layout": {"table": {"rows": "n"}}}, "must be a list"),
        ({"layout": {"figure": {"width": 160}}}, "in inches, must be a number from 3 to 20"),
        ({"layout": {"figures": {"ise": {"outliers": "no"}}}}, "true or false"),
    ],
)
def test_a_faulty_layout_is_refused_before_the_run(refused, tmp_path, config, message):
    design = {"_target_": "ltrcsim.generators.Design", "n": 30, "hazard": "1"}
    design |= {"variables": {"x": "bernoulli(0.5)"}, "observed": ["x"]}
    methods = {"km": {"_target_": "ltrcsim.KaplanMeier"}}
    estimands = {"half": {"median": {}, "truth": 0.69}}
    words = write_study(tmp_path, generator=design, methods=methods, estimands=estimands, **config)
    assert message in refused(*words) and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_index_of_the_paper_names_files_that_a_run_writes(cli, tmp_path):
    assert (
        cli(
            "run",
            "experiment=paper",
            "trials=2",
            "fold_seeds=1",
            "grid.n=[300]",
            "grid.truncation=[2]",
            "figures=false",
            f"out={tmp_path}",
        ).status
        == 0
    )
    study = open_results(tmp_path)
    add_drawings(parts := sections(study, tmp_path), study)
    written = {f"{part.name}/figures/{each.name}.pdf" for part in parts for each in part.drawings}
    written |= {path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("*/tables/*.tex")}
    index = re.findall(
        r"`(\w+/(?:tables|figures)/.*?)`", (ROOT / "docs/reproduction.md").read_text()
    )
    assert len(index) == 32 and set(index) <= written


def test_a_cell_that_is_excluded_has_no_row_and_is_named(study):
    design = {"_target_": "ltrcsim.generators.Design", "n": "${setting.n}", "observed": ["x"]}
    design |= {"variables": {"x": "bernoulli(0.5)"}, "hazard": "exp(${setting.b} * x)"}
    grid = {"n": [40, 80], "b": [0, 1]}
    folder = study(generator=design, grid=grid, exclude=[{"n": 40, "b": 1}], figures=True)
    assert [row[:2] for row in rows(folder, "ise")] == [["40", "0"], ["80", "0"], ["", "1"]]
    assert "except those with n = 40 and b = 1." in (folder / "methods.tex").read_text()


def test_more_true_covariates_and_fewer_of_noise_are_better_and_the_layout_can_turn_that(study):
    design = {"_target_": "ltrcsim.generators.Design", "n": 60, "hazard": "exp(x)"}
    design |= {"variables": {"x": "bernoulli(0.5)", "z": "normal(0, 1)"}, "observed": ["x", "z"]}
    methods = {
        "all": {"_target_": "ltrcsim.CoxPH"},
        "stump": {"_target_": "ltrcsim.LTRCIT", "alpha": 1e-30},
    }
    outcomes = {"selected": {"_target_": "ltrcsim.study.outcomes.Selected"}}
    config = {"generator": design, "methods": methods, "outcomes": outcomes, "grid": {}}
    for layout, wins in (({}, [1, 0]), ({"better": {"selected": "higher"}}, [1, 1])):
        folder = study(None, **config, reference="stump", layout=layout)
        table = pd.read_csv(folder / "differences.csv").set_index("outcome")
        assert table["wins"][["selected.true", "selected.noise"]].tolist() == wins


def test_the_trials_are_those_of_the_tables_own_cells(study, known):
    def unfinished(setting, method, outcome):
        return known(setting, method, outcome)[: setting["n"] // 4]

    folder = study(unfinished, layout={"tables": {"small": {"where": {"n": 40, "outcome": "ise"}}}})
    assert "over 10 trials" in text(folder, "small") and "over 10 to 20 trials" in text(
        folder, "ise"
    )
    methods = (folder / "methods.tex").read_text()
    assert "We simulated 10 to 20 data sets" in methods and "Unfinished run" in methods


def test_a_method_has_no_column_for_an_outcome_that_it_never_gives(study, known):
    def values(setting, method, outcome):
        return known(setting, method, outcome) * (np.nan if method == "mine" else 1)

    assert "mine" not in text(study(values), "ise").lower().replace("mine: ", "").replace(
        ":mine", ""
    )


def test_one_of_several_files_takes_any_key_and_an_axis_across_is_named(study, known):
    layout = {"table": {"rows": ["method"], "columns": ["n"]}}
    assert r"\multicolumn{2}{c}{n}" in text(study(layout=layout), "ise")
    layout = {"table": {"rows": ["method"], "columns": ["outcome"]}}
    layout["tables"] = {"results-n_40": {"decimals": 1, "errors": False, "letters": False}}
    folder = study(layout=layout)
    assert rows(folder, "results-n_40")[0][1] == f"{known({'n': 40}, 'cox', 'ise').mean():.1f}"
    assert "(0.0" in rows(folder, "results-n_80")[0][1]


def test_what_differs_by_setting_is_not_stated_of_all(study):
    derived = {"far": "abs(this.effect - ${setting.n}) > 1"}
    estimands = {"effect": {"coefficient": "x", "truth": "${setting.n} / 100"}}
    text_of = (
        study(None, outcomes={}, estimands=estimands, derived=derived) / "methods.tex"
    ).read_text()
    assert "abs(this.effect $-$ n)" in text_of and "0.4 (n = 40) or 0.8 (n = 80)" in text_of


def test_the_first_papers_table_1_is_in_one_piece(cli, tmp_path):
    cli(
        "run", "experiment=recovery", "grid.n=[100]", "trials=2", "figures=false", f"out={tmp_path}"
    )
    first = rows(tmp_path / "recovery", "table_1")[0]
    assert first[:2] == ["U{[}0, 1{]}", "Light"] and len(first) == 2 + 5 * 2


def test_a_difference_of_rates_is_in_percentage_points(study):
    def values(setting, method, outcome):
        return np.arange(40) < {"cox": 10, "mine": 30, "theirs": 10}[method]

    outcomes = {"rejects": {"_target_": "ltrcsim.study.outcomes.Rejects", "term": "x"}}
    folder = study(values, outcomes=outcomes, reference="cox")
    _, difference, _, wins, *_ = rows(folder, "differences-rejects")[0]
    assert (float(difference), float(wins)) == (50, 50)


def test_the_smallest_bias_is_bold_and_the_fits_that_diverged_are_counted(study):
    methods = {"cox": {"_target_": "ltrcsim.CoxPH"}, "weibull": {"_target_": "ltrcsim.WeibullPH"}}
    estimands = {"effect": {"coefficient": "x", "truth": 100}}
    config = {"methods": methods, "outcomes": {}, "estimands": estimands, "reference": "weibull"}
    folder = study(None, **config, grid={"n": [8, 200]}, layout={"table": {"bold": True}})
    bias = pd.read_csv(folder / "performance.csv").query("measure == 'bias' and n == 200")["value"]
    assert bias.max() < 0
    assert ["textbf" in cell for cell in rows(folder, "measures-effect")[1][2:]] == list(
        bias == bias.max()
    )
    trials = load_trials(folder).query("method == 'cox' and outcome == 'effect.estimate'")
    diverged = trials["warnings"].fillna("").str.contains("ConvergenceWarning").sum()
    for name in ("measures-effect", "differences-effect"):
        assert f"Cox did not converge in {diverged} of 80 trials" in text(folder, name)


def test_a_test_wins_nothing_by_rejecting_where_there_is_no_effect(study):
    design = {"_target_": "ltrcsim.generators.Design", "n": 30, "observed": ["x"]}
    design |= {"variables": {"x": "bernoulli(0.5)"}, "hazard": "exp(${setting.b} * x)"}
    methods = {name: {"_target_": "ltrcsim.LogRank", "by": "x"} for name in ("one", "two")}
    methods["two"]["weights"] = [[0, 1]]
    config = {"generator": design, "methods": methods, "grid": {"b": [0, 1]}, "outcomes": {}}
    derived = {"hit": "this.p < 0.3", "p_value": "this.p"}
    folder = study(
        None, **config, derived=derived, reference="one", layout={"table": {"bold": True}}
    )
    table = pd.read_csv(folder / "differences.csv").set_index(["outcome", "b"])
    assert "is a type I error" in text(folder, "hit") and "type I" not in text(folder, "p_value")
    assert table["better"]["hit"].tolist() == ["neither", "higher"]
    assert table["wins"]["hit"].isna().tolist() == [True, False]
    assert ["textbf" in "".join(row) for row in rows(folder, "hit")] == [False, True]
    assert "textbf" not in text(folder, "p_value") and "wins" not in text(
        folder, "differences-p_value"
    )


def test_a_caption_for_all_tables_leaves_each_its_subject(study):
    folder = study(reference="cox", layout={"table": {"caption": "Results."}})
    assert r"\caption{Results: ISE.}" in text(folder, "ise")
    assert r"\caption{Results, paired differences from Cox: ISE.}" in text(
        folder, "differences-ise"
    )


def test_a_table_of_ones_own_keeps_its_file_and_label_when_a_score_is_added(study):
    folder = study(layout={"tables": {"main": {"rows": ["n"]}}})
    parts = re.findall(r"ltrcsimfolder (.*)\.tex", text(folder, "main"))
    assert parts == ["main-outcome_ise", "main-outcome_log_score"]
    assert [r"\label{tab:mine-main}" in text(folder, part) for part in parts] == [True, False]
