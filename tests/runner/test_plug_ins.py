import shlex
import sys
import warnings

import pandas as pd
import pytest
from helpers import ROOT, SMALL_GRID, cohort, summary
from hydra.utils import instantiate

from ltrcsim import CoxPH, load_trials, run_study
from ltrcsim.store.manifest import read_manifest
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.trial import TrialRunner, fit_copy
from ltrcsim.survival.cohort import Cohort


def test_only_new_work_is_done(toy):
    assert toy()[1] == 24
    assert toy()[1] == 0
    assert toy("trials=15")[1] == 6
    assert toy("trials=15", "grid.n=[5,7,10]")[1] == 15
    assert toy("trials=15", "+methods.other={_target_:toys.Mean}")[1] == 30


def test_all_methods_see_the_same_data(toy, tmp_path):
    toy("+methods.other={_target_:toys.Mean}")
    values = load_trials(tmp_path / "out").pivot(
        index=["n", "trial"], columns="method", values="value"
    )
    assert values["mean"].tolist() == values["other"].tolist()
    assert values["mean"].is_unique


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("seed=2", "seed"),
        ("methods.mean.scale=2", "method's parameters"),
        ("generator.n=4", "design"),
    ],
)
def test_a_change_is_recomputed_and_the_old_trials_are_kept(toy, change, named):
    toy("grid.n=[5]")
    err, fits = toy("grid.n=[5]", change)
    assert fits == 12 and f"12 records kept but not reused: the {named} changed" in err
    assert toy("grid.n=[5]")[1] == 0


def test_editing_a_file_that_a_plug_in_imports_is_a_change(toy, plug_ins, tmp_path):
    toy()
    (plug_ins / "toy_constants.py").write_text("SHIFT = 100.0\n")
    err, fits = toy()
    assert fits == 24 and "the code changed" in err
    assert load_trials(tmp_path / "out")["value"].min() > 100


def test_a_failure_is_stored_counted_grouped_and_replayed(cli, toy, plug_ins, tmp_path):
    out = tmp_path / "out"
    toy("methods.mean.fails_above=1.5")
    trials = load_trials(out)
    failed = trials["error"].notna()
    assert 0 < failed.sum() < 24 and trials["value"].isna().tolist() == failed.tolist()
    table = pd.read_csv(out / "toy/summary.csv")
    assert (table["trials"].sum(), table["failed"].sum()) == (24, failed.sum())
    assert toy("methods.mean.fails_above=1.5")[1] == 0

    headline, group, command, cells = cli("status", out).out.splitlines()
    assert headline == f"toy: 24 of 24 trials done, 0 missing, {failed.sum()} failed"
    assert group.startswith(f"  mean, {failed.sum()} trials: RuntimeError: the first time is 1.")
    assert f"{failed[:12].sum()} at n=5" in cells
    words = [*shlex.split(command)[3:], "--config-dir", plug_ins, "--data", tmp_path / "d.csv"]
    status, _, err = cli(*words)
    assert status == 1 and 'toys.py", line' in err
    assert str(pd.read_csv(tmp_path / "d.csv", float_precision="round_trip")["stop"][0]) in group


def test_each_worker_has_one_blas_thread(toy, tmp_path):
    toy("jobs=2", "outcomes.estimate._target_=toys.Threads")
    assert set(load_trials(tmp_path / "out")["value"]) == {1}


def test_reading_results_runs_no_plug_in_code(cli, toy, plug_ins, tmp_path):
    toy()
    before = summary(tmp_path / "out", "toy")
    assert [cli(c, tmp_path / "out").status for c in ("report", "status", "verify")] == [0, 0, 2]
    assert "toys" not in sys.modules and summary(tmp_path / "out", "toy") == before


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("generator._target_=toys.Unseeded", "must draw from the rng"),
        ("generator._target_=toys.ReturnsATuple", "must return an ltrcsim.Sample"),
        ("generator._target_=toys.Absent", "cannot be built"),
        ("+methods.bad={_target_:toys.FitsWithoutY}", "must have fit(X, y)"),
        ("outcomes.estimate._target_=toys.Text", "must return one number"),
        ("+outcome=[ibs]", "needs a generator with test_sample"),
    ],
)
def test_a_plug_in_that_breaks_its_protocol_is_refused(refused, plug_ins, tmp_path, change, reason):
    out = tmp_path / "out"
    assert reason in refused(
        "run", "--config-dir", plug_ins, "experiment=toy", change, f"out={out}"
    )
    assert not list(out.glob("*"))


def test_a_users_config_replaces_a_shipped_one_and_says_so(cli, plug_ins, tmp_path):
    (plug_ins / "experiment/toy.yaml").rename(plug_ins / "experiment/recovery.yaml")
    words = ["--config-dir", plug_ins, "experiment=recovery", "jobs=1", f"out={tmp_path}"]
    assert "in place of the shipped config" in cli("run", *words).err
    assert set(load_trials(tmp_path)["method"]) == {"mean"}


def example(folder, experiment, out, **values):
    return run_study(
        experiment, config_dir=ROOT / "experiments" / folder, out=out, jobs=1, **values
    )


def test_the_frailty_example_gets_the_whole_report(tmp_path):
    table = example("frailty", "frailty", tmp_path, trials=4)
    assert len(table) == 24 and table["failed"].sum() == 0 and table["mean"].between(0, 0.5).all()
    assert len(pd.read_csv(tmp_path / "frailty/tests.csv")) == 24
    assert (tmp_path / "report.html").read_text().count("<img") == 2  # a boxplot of each


def test_the_lifelines_example_agrees_with_our_cox(tmp_path):
    table = example("lifelines_cox", "lifelines_check", tmp_path, trials=2, figures=False)
    ours, theirs = (table.query(f"method == '{m}'")["mean"] for m in ("cox", "lifelines_cox"))
    assert theirs.tolist() == pytest.approx(ours.tolist(), abs=1e-4)


def test_the_cluster_example_runs_shard_by_shard(tmp_path):
    grid = {"distribution": ["weibull_i"], "n": [100], "alpha": [0, 0.05]}
    for shard in range(2):
        table = example(
            "cluster_sweep", "alpha_sweep", tmp_path, trials=6, shard=shard, shards=2, grid=grid
        )
    recovered = table.query("outcome == 'recovered'").groupby("alpha")["mean"].max()
    assert (table["trials"] == 6).all() and recovered[0] == 0 < recovered[0.05]


def test_an_axis_that_only_a_method_uses_shares_the_data_and_gets_paired_tests(tmp_path):
    grid = {
        "distribution": ["weibull_i"],
        "n": [100],
        "censoring": ["light"],
        "alpha": [0.001, 0.05],
    }
    example("cluster_sweep", "alpha_sweep", tmp_path, trials=9, shards=1, grid=grid, figures=False)
    assert pd.read_csv(tmp_path / "alpha_sweep/rates.csv")["mean"].nunique() == 2
    ibs = (
        load_trials(tmp_path)
        .query("outcome == 'ibs'")
        .pivot(index="trial", columns="alpha", values="value")
    )
    (test,) = pd.read_csv(tmp_path / "alpha_sweep/tests.csv").query("outcome == 'ibs'").itertuples()
    assert (test.alpha, test.other, test.pairs) == (0.001, "ltrcit (alpha=0.05)", 9)
    assert test.median_difference == pytest.approx((ibs[0.001] - ibs[0.05]).median())


def test_warnings_and_times_are_stored_and_counted_for_each_cell(cli, tmp_path):
    words = [
        "experiment=prediction_ph",
        "method=[cox]",
        "grid.distribution=[weibull_d]",
        "grid.n=[14]",
    ]
    words += [
        "grid.censoring=[heavy]",
        "grid.truncation=[1]",
        "trials=40",
        "jobs=1",
        "figures=false",
    ]
    printed = cli("run", *words, f"out={tmp_path}").out
    runner, expected = TrialRunner(1, read_manifest(tmp_path / "prediction_ph").settings[0], []), 0
    for trial in map(runner.trial, range(40)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            CoxPH().fit(trial.train.X, trial.train.y)
        expected += bool(caught)
    (fits,) = pd.read_csv(tmp_path / "prediction_ph/fits.csv").itertuples()
    assert fits.fits_warned == expected > 3 and fits.fit_seconds > 0
    notice, page = (
        f"{expected} of 40 fits gave warnings (ConvergenceWarning",
        (tmp_path / "report.html").read_text(),
    )
    assert notice in printed and notice in page and "ms a fit" in page and "censoring_mean" in page
    status = cli("status", tmp_path).out
    assert (
        f"0 failed, {expected} fits with warnings" in status
        and "'x0'" not in status
        and "'x" in status
    )


def test_a_method_that_always_fails_stops_the_run_and_keeps_what_is_stored(
    cli, toy, plug_ins, tmp_path
):
    toy()
    before, bad = (
        summary(tmp_path / "out", "toy"),
        "+methods.bad={_target_:toys.Mean,fails_above:0}",
    )
    status, _, err = cli(
        "run", "--config-dir", plug_ins, "experiment=toy", bad, f"out={tmp_path}/out"
    )
    assert status == 2 and "method bad" in err and "RuntimeError: the first time" in err
    assert summary(tmp_path / "out", "toy") == before and toy()[1] == 0


def test_nested_random_states_are_seeded_and_other_randomness_is_named(cli, toy, tmp_path):
    steps = "[{_target_:sklearn.preprocessing.StandardScaler},{_target_:ltrcsim.LTRCART}]"
    method = f"+methods.piped={{_target_:sklearn.pipeline.make_pipeline,_args_:{steps}}}"
    pipeline = instantiate(
        load_request(["experiment=recovery", method]).experiments["recovery"].methods.piped
    )
    assert fit_copy(pipeline, Cohort.of(*cohort(entry=False)), seed=7)[-1].random_state == 7
    toy(
        "recheck=true",
        "+methods.noisy={_target_:toys.Noisy}",
        warns=["noisy, or one of its outcomes, has randomness"],
    )
    assert "cannot be checked" in toy("recheck=true", "+methods.noisy={_target_:toys.Noisy}")[0]


def test_a_count_is_never_printed_as_a_percentage(cli, toy, tmp_path):
    toy("outcomes.estimate._target_=toys.Count", "trials=20", "grid.n=[5]")
    assert "0.15" in (table := (tmp_path / "out/toy/tables.md").read_text()) and "15.0" not in table


def test_a_changed_folder_receives_every_trial(plug_ins, tmp_path, monkeypatch):
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        table = run_study("recovery", *SMALL_GRID, out="r", jobs=2, trials=5, figures=False)
        assert (table["trials"] == 5).all() and len(load_trials("r")) == 40


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  n: [5, 10]", "  n: [5, 10]\n  mean: [1]", "grid.mean would clash"),
        ("scale: 1.0", "true: 1.0", "Put the name in quotes"),
        ('n: "${setting.n}"}', 'n: "${setting.noise}"}', "Nothing uses grid.n"),
        ("trials: 12", "trails: 12", "Did you mean 'trials'?"),
        ("trials: 12", "layout: {tabel: {}}", "Did you mean 'table'?"),
    ],
)
def test_a_slip_in_an_experiments_file_is_refused_at_once(
    refused, plug_ins, tmp_path, old, new, message
):
    path = plug_ins / "experiment/toy.yaml"
    path.write_text(path.read_text().replace("grid:", "grid:\n  noise: [4]").replace(old, new))
    assert message in refused(
        "run", "--config-dir", plug_ins, "experiment=toy", f"out={tmp_path}/o"
    )


def test_a_key_named_cohorts_is_the_users_own(toy, plug_ins):
    path = plug_ins / "experiment/toy.yaml"
    path.write_text(path.read_text().replace("scale: 1.0", 'scale: "${cohorts}"') + "cohorts: 2\n")
    assert toy()[1] == 24
