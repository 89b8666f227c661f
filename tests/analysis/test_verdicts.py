from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, cohort
from r_reference import RESULTS
from scipy.stats import chi2

from ltrcsim import LTRCART, LTRCIT, load_trials, survival_target
from ltrcsim.analysis import claims
from ltrcsim.runner.analyses import _stored_trees
from ltrcsim.store.manifest import read_manifest

TIME_VARYING = ["experiment=recovery_tv", "grid.covariate=[binary]", "grid.switches=[1]"]
TIME_VARYING += ["grid.distribution=[exponential]", "grid.n=[500]", "method=[ltrcit]"]


def test_the_published_tables_are_whole(quick):
    names = ("recovery", "recovery_tv", "applications")
    tables = [read_manifest(quick / name).reference["values"] for name in names]
    assert [len(table["published"]) for table in tables] == [180, 648, 80]


def test_verify_passes_part_of_table_1_and_says_that_it_is_part(cli, tmp_path):
    cli("run", *SMALL, "trials=300", f"out={tmp_path}")
    status, out, _ = cli("verify", tmp_path)
    assert status == 0 and out.startswith("PASS (partial run): 8 of 8 cells")
    assert "only 8 of the paper's 180 cells" in out


@pytest.mark.parametrize(("rule", "status"), [("all", 0), ("testable", 1)])
def test_verify_tells_the_two_adjustments_apart(cli, tmp_path, rule, status):
    words = [f"methods.ltrcit.adjust_for={rule}", "jobs=1", "figures=false", f"out={tmp_path}"]
    cli("run", *TIME_VARYING, *words)
    verdict = cli("verify", tmp_path)
    assert verdict.status == status
    assert ("methods.ltrcit.adjust_for (testable, not all)" in verdict.out) == (rule != "all")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("generator.event_times.tree.at=4", "generator.event_times.tree.at (4, not 2)"),
        ("designs.weibull_i.censoring_mean.light=3", "generator.censoring_mean (3, not 17)"),
        ("+outcomes.recovered={_target_:ltrcsim.study.outcomes.Uses,covariate:x1}", "outcomes."),
    ],
)
def test_another_design_gets_no_verdict_and_no_published_rows(cli, tmp_path, change, named):
    printed = cli("run", *SMALL, "trials=100", change, f"out={tmp_path}").out
    status, out, _ = cli("verify", tmp_path)
    assert status == 3 and out.startswith("NO VERDICT") and named in out
    assert "paper" not in printed and not (tmp_path / "recovery/published.csv").exists()


def test_an_experiment_that_inherits_a_reference_is_held_to_its_design(cli, tmp_path):
    (tmp_path / "experiment").mkdir()
    text = "# @package _global_\ndefaults: [recovery, _self_]\ngenerator: {n: 50}\n"
    (tmp_path / "experiment/mine.yaml").write_text(text)
    cli("run", *SMALL, "experiment=mine", "--config-dir", tmp_path, f"out={tmp_path / 'out'}")
    assert "generator.n (50, not 100)" in cli("verify", tmp_path / "out").out


def test_verify_does_not_pass_a_run_that_is_too_small(cli, quick):
    status, out, _ = cli("verify", quick)
    assert status == 3 and out.startswith("TOO SMALL TO JUDGE")


def test_every_cox_value_agrees_with_the_paper(cli, quick):
    status, out, _ = cli("verify", quick / "applications")
    assert status == 0 and "80 of 80 Cox values agree" in out
    values = pd.read_csv(quick / "applications/published.csv")
    assert values["coxph"].tolist() == pytest.approx(values["ours"].tolist(), rel=1e-5)
    assert values["coxph"][0] == pytest.approx(0.246894, abs=5e-7)


def test_verify_fails_on_a_different_cox_model(cli, tmp_path):
    words = [f"~cohorts.{name}" for name in ("flchain", "pbc", "pbcseq")]
    words += ["cox_tables.bmt.terms=[platelet,fab]", "fold_seeds=1", "figures=false"]
    cli("run", "experiment=applications", *words, f"out={tmp_path}")
    status, out, _ = cli("verify", tmp_path)
    assert status == 1 and "bmt fab coef: ours" in out


def test_the_cohorts_have_the_papers_sizes_and_rs_schoenfeld_test(quick):
    tables = read_manifest(quick / "applications").analyses["details"]
    rows = [tables[name]["rows"] for name in ("flchain", "bmt", "pbc", "pbcseq")]
    assert rows == [6521, 341, 280, 1113]
    ours = pd.DataFrame(tables["bmt"]["schoenfeld"])[["chi_squared", "df", "p"]].to_numpy()
    assert ours == pytest.approx(np.array(RESULTS["bmt_schoenfeld"]), abs=1e-5)


def test_the_real_data_claims_that_need_no_folds(quick):
    claims = pd.read_csv(quick / "claims.csv").set_index(["claim", "check"])["holds"]
    assert claims[10, "LTRCIT splits first at FLC <= 9"] == claims[11, "LTRCIT"] == 1
    assert claims[10, "LTRCART splits first at FLC <= 9"] > 0  # every pruning keeps the root
    assert claims[10, "naive LTRCIT uses FLC for men only"] == 0  # R's tree uses it for both sexes


SPLITS = [
    [{"covariate": "a", "left": "a <= 1", "under": []}, {"covariate": "b", "under": ["a > 1"]}],
    [{"covariate": "b", "left": "b <= 2", "under": []}],
    [],
]


@pytest.mark.parametrize(
    ("check", "arguments", "holds"),
    [
        (claims.splits_first, {"left": ["a <= 1"]}, [True, False, False]),
        (claims.uses, {"covariates": ["b"]}, [False, True, False]),
        (claims.avoids, {"covariate": "a"}, [False, True, True]),
        (claims.uses_only_under, {"covariate": "b", "condition": "a > 1"}, [True, False, False]),
    ],
)
def test_each_kind_of_claim_about_a_tree_can_hold_and_fail(check, arguments, holds):
    trees = [{"cohort": "c", "method": "m", "fits": SPLITS}, {"cohort": "d", "method": "m"}]
    results = SimpleNamespace(manifest=SimpleNamespace(analyses={"trees": trees}))
    assert [not case for case in check(results, cohort="c", method="m", **arguments)] == holds


@pytest.mark.parametrize("method", [LTRCIT(max_depth=2), LTRCART(max_depth=2, random_state=0)])
@pytest.mark.parametrize("sign", ["<", "<="])
@pytest.mark.parametrize("threshold", [1.0, 2.12824, 2.4, 3, 3.51, 3.7])
def test_a_claimed_threshold_counts_by_the_rows_that_it_takes(method, sign, threshold):
    a, b = np.repeat([2.12824, 3.51], 200), np.tile([0.0, 1.0], 200)
    stop = np.where(a < 3, 100, 10 - 8 * b) + np.random.default_rng(0).random(400)
    y = survival_target(stop=stop, event=np.ones(400))
    trees = [_stored_trees("c", "m", [method.fit(pd.DataFrame({"a": a, "b": b}), y)])]
    results = SimpleNamespace(manifest=SimpleNamespace(analyses={"trees": trees}))
    left = a < threshold if sign == "<" else a <= threshold
    alike = [bool((left == (a < 3)).all())]
    tree, right = {"cohort": "c", "method": "m"}, f"a {'>=' if sign == '<' else '>'} {threshold}"

    def holds(check, *arguments):
        return [not case for case in check(results, *arguments, **tree)]

    assert holds(claims.splits_first, [f"a {sign} {threshold}"]) == alike
    assert holds(claims.uses_only_under, "b", right) == alike
    assert holds(claims.splits_first, [right, f"b {sign} {threshold}"]) == [False]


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


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.ZeroSurvivalWarning")
def test_the_most_frequent_tree_is_the_one_stored():
    models = [LTRCIT(max_depth=depth).fit(*cohort()) for depth in (0, 1, 1)]
    assert _stored_trees("c", "m", models)["model"]["model"]["parameters"]["max_depth"] == 1
