import shlex
import sys

import pandas as pd
import pytest
from helpers import ROOT, summary

from ltrcsim import load_trials, run_study
from ltrcsim.store import fingerprint


@pytest.fixture
def toy(cli, plug_ins, tmp_path):
    """Run the toy study as a new process would, and return its messages and number of fits."""

    def run(*words):
        for module in ("toys", "toy_constants"):
            sys.modules.pop(module, None)
        (plug_ins / "fits.log").write_text("")
        shared = ["--config-dir", plug_ins, "experiment=toy", "jobs=1", f"out={tmp_path / 'out'}"]
        status, _, err = cli("run", *shared, *words)
        assert status == 0, err
        return err, len((plug_ins / "fits.log").read_text().split())

    return run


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
    assert fits == 24 and "numerical code changed" in err
    assert load_trials(tmp_path / "out")["value"].min() > 100


def test_editing_our_own_numerical_code_is_a_change(toy, monkeypatch):
    toy()
    real = fingerprint._file_digest
    monkeypatch.setattr(
        fingerprint, "_file_digest", lambda p: "new" if p.stem == "brier" else real(p)
    )
    fingerprint.own_code.cache_clear()
    try:
        assert toy()[1] == 24
    finally:
        fingerprint.own_code.cache_clear()


def test_a_failure_is_stored_counted_grouped_and_replayed(cli, toy, plug_ins, tmp_path):
    out = tmp_path / "out"
    toy("methods.mean.fails_above=1.5")
    trials = load_trials(out)
    failed = trials["error"].notna()
    assert 0 < failed.sum() < 24 and trials["value"].isna().tolist() == failed.tolist()
    table = pd.read_csv(out / "toy/summary.csv")
    assert (table["trials"].sum(), table["failed"].sum()) == (24, failed.sum())
    assert toy("methods.mean.fails_above=1.5")[1] == 0

    headline, group, command = cli("status", out).out.splitlines()
    assert headline == f"toy: 24 of 24 trials done, 0 missing, {failed.sum()} failed"
    assert group.startswith(f"  mean, {failed.sum()} trials: RuntimeError: the first time is 1.")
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
    del sys.modules["toys"]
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
    assert (tmp_path / "report.html").read_text().count("<img") == 2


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
