import re

import pandas as pd
from helpers import SMALL

from ltrcsim.io.csv_output import to_csv
from ltrcsim.report.labels import Labels
from ltrcsim.report.table import Table, to_markdown, to_text
from ltrcsim.study.config.folders import options
from ltrcsim.study.config.labels import METHOD_ORDER

AWKWARD = r"=$a_b$ <i>&%#{x}\|[1]"


def test_quick_touches_the_paper_and_its_sensitivity_study_without_a_failure(quick):
    suites = {"paper", "quick", "morris2019", "yao2022", "simnph_delayed", "conner2021"}
    suites |= {"keogh2021", "sondhi2021"}
    suites |= {name for name in options("experiment") if "defaults" in name}
    assert {path.parent.name for path in quick.glob("*/summary.csv")} == set(
        options("experiment")
    ) - suites
    assert all(pd.read_csv(path)["failed"].sum() == 0 for path in quick.glob("*/summary.csv"))


def test_the_page_leads_with_the_verdict_and_stands_alone(quick):
    page = (quick / "report.html").read_text()
    assert page.index("TOO SMALL TO JUDGE") < page.index("<table")
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)"', page)
    )
    figures = [len(list(quick.glob(f"*/figures/*.{kind}"))) for kind in ("png", "pdf")]
    assert figures == [page.count("<img")] * 2 and figures[0] > 20


def test_the_page_opens_in_words_and_lists_the_claims_with_exceptions(quick):
    page, claims = (quick / "report.html").read_text(), pd.read_csv(quick / "claims.csv")
    holds = (claims["holds"] == claims["of"]).groupby(claims["claim"]).all()
    assert "This run is too small to be judged against Fu and Simonoff" in page
    assert f"wherever they were checked: {holds.sum()} of {len(holds)}." in page
    assert page.count('href="#claim-') == (~holds).sum()
    assert set(re.findall(r'href="#(.*?)"', page)) <= set(re.findall(r'id="(.*?)"', page))
    assert "n=300 " in "".join(claims["exceptions"].dropna())
    assert "n=300 " not in page and "Weibull-I, n = 300, " in page


def test_table_1_has_the_papers_layout_and_values(cli, tmp_path):
    words = ["grid.distribution=[exponential,weibull_i]", "grid.truncation=[1]"]
    lines = cli("run", *SMALL, *words, f"out={tmp_path}").out.splitlines()
    assert lines[2].split() == ["Exponential", "Weibull-I"]
    assert lines[3].split() == ["n", "truncation", "censoring", *["LTRCIT", "LTRCART"] * 2]
    ours = pd.read_csv(tmp_path / "recovery/summary.csv").query("censoring == 'light'")["mean"]
    assert lines[5].split() == ["100", "1", "light", "ours", *(f"{100 * m:.1f}" for m in ours)]
    assert lines[6].split() == ["paper", "6.0", "6.8", "58.9", "32.6"]


def test_a_figure_never_outlives_its_results(cli, tmp_path):
    figures = tmp_path / "recovery/figures"
    cli("run", *SMALL, "figures=true", f"out={tmp_path}")
    (figures / "mine.png").touch()
    cli("run", *SMALL, "trials=13", f"out={tmp_path}")
    assert {path.stem for path in figures.glob("*.png")} == {"true_trees", "densities", "mine"}


def test_a_wide_table_continues_below_in_a_narrow_terminal():
    columns = [(outer, inner) for outer in "abc" for inner in ("left", "right")]
    text = to_text(Table("T", ["row"], columns, [["r", *"123456"]]), width=30)
    assert max(map(len, text.splitlines())) <= 30 and re.findall(r"\d", text) == list("123456")


def test_users_text_stays_text(cli, plug_ins, tmp_path):
    config = plug_ins / "experiment/toy.yaml"
    config.write_text(
        config.read_text().replace("  mean:", f"  '{AWKWARD}':") + f"title: '{AWKWARD}'\n"
    )
    words = [
        "--config-dir",
        plug_ins,
        "experiment=toy",
        "jobs=1",
        "figures=true",
        f"out={tmp_path}",
    ]
    assert cli("run", *words).status == 0
    page = (tmp_path / "report.html").read_text()
    assert "<i>" not in page and "&lt;i&gt;&amp;" in page and "<img" in page
    assert set(pd.read_csv(tmp_path / "toy/summary.csv")["method"]) == {f"'{AWKWARD}"}
    assert (
        r"=\$a\_b\$ \textless{}i\textgreater{}\&\%\#"
        in (tmp_path / "toy/tables/estimate.tex").read_text()
    )
    assert r"=\$a_b\$ \<i>\&%#{x}\\\|\[1\]" in to_markdown(Table(AWKWARD, [], [("c",)], [["1"]]))


def test_only_formulas_are_guarded_in_csv():
    cells = pd.DataFrame({"@x": ["=1+1", "-2+3", "-1.5e-05", "a=b", None]})
    assert to_csv(cells).split() == ["'@x", "'=1+1", "'-2+3", "-1.5e-05", "a=b", '""']


def test_a_method_keeps_its_colour_where_others_are_absent():
    labels = Labels({METHOD_ORDER: ["a", "b", "c"]})
    assert labels.colours(["c"]) == labels.colours(["a", "b", "c"])[2:]
