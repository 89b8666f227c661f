"""A user's own published values, claims and labels. Trials are planted, so answers are known."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, plant

from ltrcsim.analysis.claims import judge_claims
from ltrcsim.analysis.results import open_results

TRIALS = 200
SPREAD = np.resize([-1.0, 1.0], TRIALS)
OUR_ERROR = np.sqrt(1 / (TRIALS - 1))
RAMP = np.linspace(1, 2, TRIALS)


@pytest.fixture
def study(plug_ins, tmp_path):
    """Write the toy study with more keys and a table, and return the words that run it."""

    def write(table="", **keys):
        config = yaml.safe_load((plug_ins / "experiment/toy.yaml").read_text())
        config["methods"] = {name: {"_target_": "toys.Mean"} for name in "ab"}
        text = yaml.safe_dump(config | {"trials": TRIALS} | keys, sort_keys=False)
        (plug_ins / "experiment/toy.yaml").write_text(f"# @package _global_\n{text}")
        (plug_ins / "table.csv").write_text(table)
        return "run", "--config-dir", plug_ins, "experiment=toy", "jobs=1", f"out={tmp_path}/out"

    return write


@pytest.mark.parametrize(
    ("columns", "row", "keys", "z"),
    [
        ("published,published_mcse", "2.8,0.1", {}, 0.2 / np.hypot(OUR_ERROR, 0.1)),
        ("published,published_sd", "2.8,2", {"trials": 400}, 0.2 / np.hypot(OUR_ERROR, 0.1)),
        ("published", "3.5", {"trials": 50}, -0.5 / OUR_ERROR / np.sqrt(5)),
        ("published,published_trials", "3.5,50", {}, -0.5 / OUR_ERROR / np.sqrt(5)),
        ("published,published_mcse", "3.5,0", {"rounding": 0.1}, -0.45 / OUR_ERROR),
        ("published,published_mcse", "3.04,0", {"rounding": 0.1}, 0),
    ],
)
def test_a_mean_is_compared_by_the_errors_that_the_table_gives(
    cli, study, tmp_path, columns, row, keys, z
):
    cli(*study(f"n,method,{columns}\n10,b,{row}\n", published={"values": "table.csv", **keys}))
    plant(tmp_path / "out/toy", lambda at, method, _: SPREAD + (3 if at["n"] == 10 else 9))
    printed = cli("report", tmp_path / "out", *["--no-figures"] * bool(z)).out
    (cell,) = pd.read_csv(tmp_path / "out/toy/published.csv").to_dict("records")
    assert (cell["n"], cell["method"], cell["z"]) == (10, "b", pytest.approx(z))
    assert ["paper", "-", row.split(",")[0]] in [line.split() for line in printed.splitlines()]
    assert cli("verify", tmp_path / "out").status == int(abs(z) > 3)
    assert z or (tmp_path / "out/toy/figures/published.png").exists()


def test_a_rate_has_the_z_of_rs_prop_test(cli, study, tmp_path):
    table, outcomes = "n,method,percent\n5,a,25\n5,b,100\n", {"hit": {"_target_": "toys.Hit"}}
    cli(*study(table, published={"values": "table.csv", "trials": 1000}, outcomes=outcomes))
    plant(tmp_path / "out/toy", lambda _, m, __: np.arange(TRIALS) < (60 if m == "a" else TRIALS))
    cli("report", tmp_path / "out", "--no-figures")
    z = pd.read_csv(tmp_path / "out/toy/published.csv")["z"]
    assert z.tolist() == pytest.approx([1.47468673915, 0])


def test_errors_in_percent_are_scaled_with_their_values(cli, study, tmp_path):
    table, outcomes = (
        "n,method,percent,published_mcse\n5,a,40,5\n",
        {"hit": {"_target_": "toys.Hit"}},
    )
    cli(*study(table, published={"values": "table.csv"}, outcomes=outcomes))
    plant(tmp_path / "out/toy", lambda *_: SPREAD > 0)
    assert (
        f"largest gap is {0.1 / np.hypot(OUR_ERROR / 2, 0.05):.2f}"
        in cli("verify", tmp_path / "out").out
    )


def test_cells_outside_judge_are_shown_and_cannot_fail(cli, study, tmp_path):
    keys = {"values": "table.csv", "trials": 100, "judge": {"method": ["a"]}, "not_judged": "Why."}
    cli(*study("n,method,published\n5,a,1.5\n5,b,77\n", published=keys))
    status, out, _ = cli("verify", tmp_path / "out")
    assert (
        status == 0
        and "1 of 1 cells" in out
        and "1 more cell shown, but not judged. Of all 2, 1 are within 3 standard errors. Why."
        in out
    )
    assert out.splitlines()[0].endswith("beyond 3 standard errors, but not judged: 1 more cell.")
    assert len(pd.read_csv(tmp_path / "out/toy/published.csv")) == 2


@pytest.mark.parametrize(
    ("check", "holds", "exception"),
    [
        ({"kind": "beats"}, (1, 4), "n=10: a loses to b"),
        ({"kind": "beats", "higher_is_better": True}, (2, 4), "n=5: a loses to b"),
        ({"kind": "beats", "where": [{"n": [5]}, {"n": [20]}]}, (1, 2), "a does not beat b"),
        ({"kind": "never_loses"}, (2, 4), "n=10: a loses to b"),
        ({"kind": "never_loses", "higher_is_better": True}, (3, 4), "n=5: a loses to b"),
        ({"kind": "gap_grows", "along": "n"}, (0, 1), "a's gaps are 1.5, -1.5, 0, -3"),
        ({"kind": "gap_grows", "along": "n", "where": [{"n": [10, 20]}]}, (1, 1), None),
    ],
)
def test_each_kind_of_comparison_follows_the_trials(cli, study, tmp_path, check, holds, exception):
    claims = [{"text": "A wins.", "checks": [{"pairs": [["a", "b"]], **check}]}]
    cli(*study(claims=claims, grid={"n": [5, 10, 20, 40]}, trials=1))
    cli(*study(claims=claims, grid={"n": [5, 10, 20, 40]}))
    gap = {5: -1, 10: 1, 20: 0, 40: 2}
    plant(tmp_path / "out/toy", lambda at, method, _: (5 + gap[at["n"]] * (method == "a")) * RAMP)
    (finding,) = judge_claims(open_results(tmp_path / "out"))
    assert (finding.holds, len(finding.cases)) == holds
    assert exception in " ".join(finding.exceptions) if exception else not finding.exceptions


def test_selects_tells_even_from_uneven(cli, tmp_path):
    words = ["grid.distribution=[weibull]", "trials=100", "jobs=1", "figures=false"]
    cli("run", "experiment=selection_bias", *words, f"out={tmp_path}")

    def picked(at, method, outcome):
        is_even = method == "ltrcit" or at["censoring"] == "heavy"
        return np.arange(100) % (5 if is_even else 2) == int(outcome[-1]) - 1

    plant(tmp_path / "selection_bias", picked)
    even, uneven = judge_claims(open_results(tmp_path))
    assert (even.holds, uneven.holds) == (2, 1) and "heavy" in uneven.exceptions[0]


def test_labels_reach_the_tables_and_not_the_csv_files(cli, study, tmp_path):
    labels = {"axes": {"n": "size"}, "n": {5: "tiny"}, "method": {"a": "Ay"}}
    lines = cli(*study(labels=labels | {"outcome": {"estimate": "Mean time"}}, trials=2)).out
    assert all(text in lines for text in ("Mean time", "size", "Ay", "tiny"))
    assert pd.read_csv(tmp_path / "out/toy/summary.csv")["method"][0] == "a"


def test_a_key_that_the_config_reads_is_the_users_own(cli, study):
    generator = {"_target_": "toys.Uniform", "n": "${pick:${labels},${setting.n}}"}
    assert cli(*study(labels={5: 3, 10: 4}, generator=generator, trials=2)).status == 0


def claim(**check):
    return {"claims": [{"text": "T", "checks": [{"kind": "beats", "pairs": [["a", "b"]]} | check]}]}


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("", {"published": {"values": "tabel.csv"}}, "no file 'tabel.csv'"),
        ("", {"published": {"trails": 5}}, "Did you mean 'trials'?"),
        ("n,method,published\n5,a,1\n", {}, "`published.trials` is not set"),
        ("n,method,value\n5,a,1\n", {}, "'published' or 'percent'"),
        ("method,published,published_mcse\na,1,0\n", {}, "needs the column 'n'"),
        ("n,method,published,published_mcse\n5,c,1,0\n", {}, "unknown method 'c'"),
        ("n,method,published\n5,a,1\n5,a,2\n", {}, "same cell twice in line 3"),
        ("", claim(kind="wins"), "must be one of 'beats'"),
        ("", claim(pairs=[["a", "z"]]), "unknown method 'z'"),
        ("", claim(where=[{"n": [7]}]), "unknown n 7"),
        ("", claim(outcome="estimat"), "Did you mean 'estimate'?"),
    ],
)
def test_a_bad_declaration_is_refused_before_any_trial(refused, study, table, keys, message):
    assert message in refused(*study(table, **(keys or {"published": {"values": "table.csv"}})))


def test_the_worked_example_passes_and_its_claim_holds(cli, tmp_path):
    folder = ROOT / "experiments/published_table"
    words = ["experiment=textbook", "trials=400", "jobs=1", f"out={tmp_path}"]
    assert "holds in 2 of 2 settings" in cli("run", "--config-dir", folder, *words).out
    assert cli("verify", tmp_path).out.startswith("PASS: 8 of 8 cells")


def test_the_cells_of_a_method_that_the_run_lacks_are_named_and_skipped(cli, study, tmp_path):
    table = "n,method,published,published_mcse\n5,a,1,1\n5,theirs,2,1\n"
    done = cli(*study(table, published={"values": "table.csv"}))
    assert done.status == 0 and "skipping 1 cell of the unknown method 'theirs'" in done.err
    (compared,) = tmp_path.rglob("published.csv")
    assert pd.read_csv(compared)["method"].tolist() == ["a"]
