"""The words that open a report: what was simulated, and what is off."""

import html
import re

import numpy as np
import pytest
from helpers import plant, write_study

DESIGN = {
    "_target_": "ltrcsim.generators.Design",
    "n": 60,
    "variables": {"arm": "allocate(1, 1)"},
    "hazard": "${setting.ratio} ^ arm",
    "censoring": "exponential(mean=${pick:${means},${setting.ratio}})",
    "observed": ["arm"],
}
TEST = {"_target_": "ltrcsim.LogRank", "by": "arm"}


def page_text(folder):
    page = (folder / "out/report.html").read_text()
    return page, " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def test_a_new_study_is_described_and_its_naive_method_is_called_biased(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("new", "mine")
    said = cli(
        "run",
        "--config-dir",
        "mine",
        "experiment=mine",
        "out=out",
        "figures=false",
        "outcome=[]",
        "jobs=1",
    ).out
    page, text = page_text(tmp_path)
    assert '<h1 id="top">What ignoring delayed entry does to a hazard ratio</h1>' in page
    expected = [
        "Aims To see how far",
        "200 data sets in each of 4 settings",
        "every combination of n (200, 500) and latest_entry (2, 8)",
        "Subjects enter at time uniform(0, latest_entry)",
        "is the coefficient of treated. Its true value is -0.5.",
        "Cox naive is Cox, fitted as if everyone had been followed",
        "we report bias, empirical SE",
        "Cox naive is biased for",
    ]
    places = [text.index(words) for words in expected]
    assert (
        places == sorted(places) and "Cox is biased" not in text and "Cox naive is biased" in said
    )


@pytest.fixture
def planted(cli, tmp_path):
    """A study of a test whose rejections, of 400, are planted by hazard ratio."""

    def report(rejections):
        outcomes = {"rejects": {"_target_": "ltrcsim.study.outcomes.Rejects"}}
        config = {"grid": {"ratio": [1, 2]}, "means": {1: 3, 2: 5}, "title": "<b>Mine</b>"}
        cli(
            *write_study(
                tmp_path,
                **config,
                trials=400,
                generator=DESIGN,
                methods={"test": TEST},
                outcomes=outcomes,
            ),
            "jobs=1",
        )
        plant(
            tmp_path / "out/mine", lambda values, *_: np.arange(400) < rejections[values["ratio"]]
        )
        cli("report", tmp_path / "out", "--no-figures")
        return page_text(tmp_path)

    return report


def test_a_level_is_off_beyond_three_errors_and_only_where_there_is_no_effect(planted):
    """Three errors of 5% in 400 trials are 13.08 rejections."""
    page, text = planted({1: 34, 2: 400})
    assert "where there is no effect in 1 of 2 settings: it rejects 8.5% for a nominal 5%" in text
    assert re.findall(r'class="off">(.*?)<', page) == ["8.5 (1.4) *"]
    assert "100 (all 400)" in text and "(0)" not in text and "<b>Mine</b>" not in page
    assert "exponential(mean=3) (ratio = 1) or exponential(mean=5) (ratio = 2)" in text


def test_a_level_within_three_errors_is_not_mentioned(planted):
    page, text = planted({1: 33, 2: 0})
    assert "What is off" not in text and 'class="off"' not in page and "0 (none of 400)" in text


def test_coverage_and_failed_fits_are_named(cli, tmp_path):
    design = DESIGN | {"n": 6, "variables": {"arm": "bernoulli(0.3)"}, "hazard": 1, "censoring": 9}
    estimands = {"effect": {"coefficient": "arm", "truth": 30}}
    methods = {"cox": {"_target_": "ltrcsim.CoxPH"}}
    cli(
        *write_study(tmp_path, trials=100, generator=design, methods=methods, estimands=estimands),
        "jobs=1",
    )
    text = page_text(tmp_path)[1]
    failed = int(np.genfromtxt(tmp_path / "out/mine/fits.csv", delimiter=",", names=True)["failed"])
    assert failed and f"Cox failed in {failed} of 100 fits" in text
    assert "Cox has the wrong coverage for “effect”: it covers" in text


def test_intervals_that_are_too_wide_are_called_off_too(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("new", "mine")
    wide = "class Wide:\n    standard_errors_ = [9, 9]\n    def fit(self, X, y): self.coef_ = X[0]"
    (tmp_path / "mine/too_wide.py").write_text(wide)
    words = [
        "experiment=mine",
        "out=out",
        "figures=false",
        "outcome=[]",
        "jobs=1",
        "grid.n=[200]",
        "method=[cox]",
    ]
    said = cli("run", "--config-dir", "mine", *words, "+methods.wide._target_=too_wide.Wide").out
    assert "Wide has the wrong coverage" in said and "covers 100.0%" in said
