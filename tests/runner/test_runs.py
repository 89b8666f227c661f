"""Every route to a result gives the summary of one clean run."""

import json
from io import BytesIO

import pandas as pd
import pytest
from helpers import SMALL, SMALL_GRID, summary

from ltrcsim import load_trials, run_study
from ltrcsim.errors import InputError
from ltrcsim.runner.pool import usable_cores
from ltrcsim.store.manifest import read_manifest


@pytest.fixture
def clean(cli, tmp_path):
    assert cli("run", *SMALL, f"out={tmp_path / 'clean'}").status == 0
    return summary(tmp_path / "clean")


def test_progress_counts_every_trial(cli, tmp_path):
    told = cli("run", *SMALL, "trials=7", f"out={tmp_path}").err
    trials = 7 * len(
        load_trials(tmp_path).groupby(["distribution", "n", "censoring", "truncation"])
    )
    assert f"{trials}/{trials} trials" in told


def test_the_summary_holds_the_mean_and_error_of_the_stored_trials(clean, tmp_path):
    table, trials = pd.read_csv(BytesIO(clean)), load_trials(tmp_path / "clean")
    keys = ["distribution", "n", "censoring", "truncation", "method", "outcome"]
    assert table.columns.tolist() == [*keys, "mean", "mcse", "trials", "failed"]
    expected = trials.groupby(keys, sort=False)["value"].agg(["mean", "sem", "size"]).to_numpy()
    assert table[["mean", "mcse", "trials"]].to_numpy() == pytest.approx(expected)
    assert 0 < table["mean"].mean() < 1


@pytest.mark.parametrize(
    "steps",
    [
        [["jobs=2", "chunk=5"]],
        [["trials=5"], []],
        [["trials=20"], []],
        [["grid.truncation=[3,2]"], []],
        [["method=[cox,ltrcart]", "outcome=[ibs]"], ["method=[ltrcart]"], []],
        [["seed=2"], []],
        [["--multirun", "shard=0,1,2", "shards=3"]],
    ],
    ids=str,
)
def test_the_route_does_not_matter(cli, clean, tmp_path, steps):
    for step in steps:
        assert cli("run", *SMALL, *step, f"out={tmp_path}/a b,é=1").status == 0
    assert summary(tmp_path / "a b,é=1") == clean


def test_report_merges_shards_and_flags_them_until_all_are_in(cli, clean, tmp_path):
    out = tmp_path / "shards"
    for shard in (2, 0):
        assert cli("run", *SMALL, f"shard={shard}", "shards=3", f"out={out}").status == 0
    assert "32 of 48 trials done, 16 missing" in cli("status", out).out
    assert "Unfinished run" in cli("report", out, "--no-figures").out
    for name, table in (("recovery/tables.md", "### "), ("recovery/tables/table_1.tex", r"\label")):
        text = (out / name).read_text()
        assert text.count("Unfinished run") == text.count(table) > 0
    page = (out / "report.html").read_text()
    assert page.count("Unfinished run") >= page.count("<table>") > 0

    cli("run", *SMALL, "shard=1", "shards=3", f"out={out}")
    assert "Unfinished" not in cli("report", out, "--no-figures").out
    assert summary(out) == clean
    assert len(list(out.glob("recovery/chunks/*"))) == 4


def test_a_sweep_keeps_its_runs_apart(cli, clean, tmp_path):
    assert cli("run", *SMALL, "-m", "seed=1,2", f"out={tmp_path}").status == 0
    assert summary(tmp_path / "seed=1") == clean != summary(tmp_path / "seed=2")
    assert cli("run", *SMALL, "-m", "seed=1,3", f"out='{tmp_path}/s${{seed}}'").status == 0
    assert summary(tmp_path / "s1") == clean != summary(tmp_path / "s3")


def test_a_sweep_can_use_another_hydra_launcher(cli, clean, tmp_path):
    words = ["-m", "shard=0,1", "shards=2", "hydra/launcher=submitit_local"]
    assert cli("run", *SMALL, *words, f"out={tmp_path / 'launched'}").status == 0
    assert summary(tmp_path / "launched") == clean


def test_an_unknown_launcher_is_named(cli, tmp_path):
    status, _, err = cli("run", *SMALL, "-m", "hydra/launcher=nope", f"out={tmp_path}")
    assert status == 2 and "cannot launch" in err.splitlines()[-1] and "Traceback" not in err


def test_a_glob_sweeps_the_experiments_that_it_matches(cli, tmp_path):
    words = ["experiment=glob(recov*)", "trials=1", "grid.n=[100]", "grid.censoring=[light]"]
    cli("run", "-m", *words, "jobs=1", "figures=false", f"out={tmp_path}")
    assert {path.parent.name for path in tmp_path.glob("*/summary.csv")} == {
        "recovery",
        "recovery_tv",
    }


def test_a_changed_covariate_is_replaced_and_keeps_its_place(cli, tmp_path):
    (tmp_path / "experiment").mkdir()
    text = "# @package _global_\ndefaults: [recovery, _self_]\n"
    (tmp_path / "experiment/mine.yaml").write_text(
        text + "generator: {covariates: {x3: {values: [0, 2]}}}"
    )
    for words in (["experiment=mine"], ["generator.covariates.x3={values:[0,2]}"]):
        cli("run", *SMALL, "trials=1", *words, "--config-dir", tmp_path, f"out={tmp_path}/out")
    for name in ("mine", "recovery"):
        covariates = read_manifest(tmp_path / "out" / name).settings[0].generator["covariates"]
        assert list(covariates.items())[2] == ("x3", {"values": [0, 2]})


def test_python_runs_the_same_study(clean, tmp_path):
    options = {"trials": 12, "jobs": 1, "figures": False, "method": ["ltrcit", "ltrcart"]}
    table = run_study(
        "recovery", *SMALL_GRID[:2], grid={"truncation": [1, 2]}, out=tmp_path, **options
    )
    pd.testing.assert_frame_equal(table, pd.read_csv(BytesIO(clean)))
    with pytest.raises(InputError, match="Did you mean 'recovery'"):
        load_trials(tmp_path, "recover")


def test_slurms_grant_caps_the_workers(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert usable_cores(None) == usable_cores(8) == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["experiment=recovry"], "Did you mean 'recovery'?"),
        (["trails=5"], "Did you mean 'trials'?"),
        (["methods.ltrcit.alfa=0.1"], "'methods.ltrcit.alpha'"),
        (["methods.ltrcit.alpha=7"], "alpha must be a number from 0 to 1"),
        (["method=[ltrcit,coks]"], "no method 'coks'"),
        (["method=[cox]"], "needs a model with tree_"),
        (["trials=0"], "trials must be"),
        (["trials=1.5"], "trials must be"),
        (["seed=1,2"], "--multirun"),
        (["grid.n=[100"], "Cannot read"),
        (["grid.distribution=[gamma]"], "does not define 'gamma'"),
        (["grid.truncation=[5000]"], "discards nearly everyone"),
        (["shard=3", "shards=3"], "counts from 0"),
        (["shard=0", "shards=1000000000"], "at most 10,000"),
        (["layout.table=3"], "layout.table must be a mapping"),
        (["hydra.run.dir=x"], "only with --multirun"),
        (["--fast"], "Unknown arguments"),
    ],
    ids=str,
)
def test_bad_input_is_refused_before_any_work(refused, tmp_path, words, message):
    assert message in refused("run", *SMALL, *words, f"out={tmp_path}")
    assert not list(tmp_path.iterdir())


def test_an_unwritable_folder_is_refused(refused, tmp_path):
    (tmp_path / "file").touch()
    assert "Cannot write to the folder" in refused("run", *SMALL, f"out={tmp_path}/file/out")


def test_a_newer_format_is_left_alone(refused, clean, tmp_path):
    path = tmp_path / "clean/recovery/manifest.json"
    path.write_text(newer := json.dumps({**json.loads(path.read_text()), "version": 99}))
    assert "Upgrade" in refused("report", path.parents[1])
    assert "Upgrade" in refused("run", *SMALL, f"out={path.parents[1]}")
    assert path.read_text() == newer
