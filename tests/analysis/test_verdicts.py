import numpy as np
import pandas as pd
import pytest
from helpers import SMALL
from r_reference import RESULTS
from scipy.stats import chi2

from ltrcsim import load_trials
from ltrcsim.analysis.claims import judge_claims
from ltrcsim.analysis.published import published_cox, published_rates
from ltrcsim.analysis.results import open_results
from ltrcsim.store.chunks import Records, Store
from ltrcsim.store.manifest import read_manifest
from ltrcsim.study.setting import DATA

TIME_VARYING = ["experiment=recovery_tv", "grid.covariate=[binary]", "grid.switches=[1]"]
TIME_VARYING += ["grid.distribution=[exponential]", "grid.n=[500]", "method=[ltrcit]"]


def test_the_published_tables_are_whole():
    sizes = (
        len(published_rates("recovery")),
        len(published_rates("recovery_tv")),
        len(published_cox()),
    )
    assert sizes == (180, 648, 80)


def test_verify_passes_part_of_table_1_and_says_that_it_is_part(cli, tmp_path):
    cli("run", *SMALL, "trials=300", f"out={tmp_path}")
    status, out, _ = cli("verify", tmp_path)
    assert status == 0 and out.startswith("PASS (partial run): 8 of 8 cells")
    assert "only 8 of the paper's 180 cells" in out


@pytest.mark.parametrize(("rule", "status"), [("all", 0), ("testable", 1)])
def test_verify_tells_the_two_adjustments_apart(cli, tmp_path, rule, status):
    words = [f"methods.ltrcit.adjust_for={rule}", "jobs=1", "figures=false", f"out={tmp_path}"]
    cli("run", *TIME_VARYING, *words)
    assert cli("verify", tmp_path).status == status


def test_verify_does_not_pass_a_run_that_is_too_small(cli, quick):
    status, out, _ = cli("verify", quick)
    assert status == 3 and out.startswith("TOO SMALL TO JUDGE")


def test_every_cox_value_agrees_with_the_paper(cli, quick):
    status, out, _ = cli("verify", quick / "applications")
    assert status == 0 and "80 of 80 Cox values agree" in out


def test_verify_fails_on_a_different_cox_model(cli, tmp_path):
    words = [f"~cohorts.{name}" for name in ("flchain", "pbc", "pbcseq")]
    words += ["cox_tables.bmt.terms=[platelet,fab]", "fold_seeds=1", "figures=false"]
    cli("run", "experiment=applications", *words, f"out={tmp_path}")
    status, out, _ = cli("verify", tmp_path)
    assert status == 1 and "bmt fab coef: ours" in out


def test_the_cohorts_have_the_papers_sizes_and_rs_schoenfeld_test(quick):
    tables = read_manifest(quick / "applications").analyses["cox_tables"]
    rows = [tables[name]["rows"] for name in ("flchain", "bmt", "pbc", "pbcseq")]
    assert rows == [6521, 341, 280, 1113]
    ours = pd.DataFrame(tables["bmt"]["schoenfeld"])[["chi_squared", "df", "p"]].to_numpy()
    assert ours == pytest.approx(np.array(RESULTS["bmt_schoenfeld"]), abs=1e-5)


def test_claims_follow_the_stored_trials(cli, tmp_path):
    """Every value is planted, so that the right verdicts are known."""
    words = ["experiment=prediction_ph", "grid.distribution=[exponential]", "grid.n=[100]"]
    cli("run", *words, "trials=10", "jobs=1", "figures=false", f"out={tmp_path}")
    folder = tmp_path / "prediction_ph"
    for chunk in folder.glob("chunks/*"):
        chunk.unlink()
    for setting in read_manifest(folder).settings:
        heavy, truncation = setting.values["censoring"] == "heavy", setting.values["truncation"]
        base = {"ltrcit": 2, "ltrcart": 3, "cox": 2.5 if heavy and truncation == 3 else 1, DATA: 0}
        records = {}
        for method, outcome, key in setting.measurements:
            gap = (4 - truncation if heavy else truncation) * method.endswith("naive")
            value = (base[method.removesuffix("_naive")] + gap) * np.linspace(1, 2, 10)
            records[key] = Records(method, outcome, np.arange(10), value, {})
        Store(folder).write(setting, records)
    naive, growth, cox = judge_claims(open_results(tmp_path))
    assert [f.verdict for f in (naive, growth, cox)] == [
        "holds in 6 of 6 settings",
        "holds in 1 of 2 settings",
        "holds in 5 of 6 settings",
    ]
    assert "censoring=heavy" in growth.exceptions[0]
    assert cox.exceptions == [
        "distribution=exponential n=100 censoring=heavy truncation=3: "
        f"cox loses to ltrcit (p = {2**-10:.2g})"
    ]


def test_the_real_data_claims_that_need_no_folds(quick):
    claims = pd.read_csv(quick / "claims.csv").set_index(["claim", "check"])["holds"]
    assert claims[10, "LTRCIT splits first at FLC <= 9"] == claims[11, "LTRCIT"] == 1
    assert claims[10, "naive LTRCIT uses FLC for men only"] == 0  # R's tree uses it for both sexes


def test_selection_is_tested_against_equal_shares(quick):
    tests = pd.read_csv(quick / "selection_bias/selection.csv")
    counts = tests.filter(like="splits_")
    assert (counts.sum(axis=1) == 20).all()
    assert tests["p"].tolist() == pytest.approx(chi2.sf(((counts - 4) ** 2 / 4).sum(axis=1), 4))


def test_sensitivity_is_paired_by_trial(quick):
    shifts = pd.read_csv(quick / "sensitivity/summary.csv")
    assert shifts["choice"].nunique() == 6
    trials = load_trials(quick, "sensitivity_tree").query("distribution == 'lognormal'")
    wide = trials.pivot(index="trial", columns="method", values="value")
    moved = wide["ltrcart_1se"] - wide["ltrcart"]
    row = shifts.query("choice == '1-SE rule' and distribution == 'lognormal'").iloc[0]
    assert [row["shift"], row["shift_mcse"]] == pytest.approx([moved.mean(), moved.sem()])
    recovery = load_trials(quick, "recovery").query(
        "distribution == 'lognormal' and method == 'ltrcart'"
    )
    assert recovery["value"].tolist() == wide["ltrcart"].tolist()
