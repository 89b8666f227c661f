"""A command never deletes or overwrites a file that it did not write, unless it is named."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from helpers import frame_cohort

from ltrcsim.support.own_files import LEDGER, replace_own

RUN = ["run", "experiment=morris2019", "jobs=1", "figures=false"]
X, Y = frame_cohort()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mine(tmp_path, name):
    (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mine")
    return path


def test_runs_leave_a_users_files_of_our_names(cli, tmp_path):
    paths = [mine(tmp_path, f"out/{name}") for name in ("claims.csv", "morris2019/selection.csv")]
    for trials in (2, 3):
        assert cli(*RUN, "out=out", f"trials={trials}").status == 0
    assert [path.read_text() for path in paths] == ["mine"] * 2


@pytest.mark.parametrize(
    "name", ["verdict.md", "morris2019/published.csv", "morris2019/manifest.json"]
)
def test_a_run_stops_at_a_file_in_its_way_and_goes_on_without_it(cli, tmp_path, name):
    path = mine(tmp_path, f"out/{name}")
    assert "is in the way" in cli(*RUN, "out=out", "trials=2").err and path.read_text() == "mine"
    path.unlink()
    assert cli(*RUN, "out=out", "trials=2").status == 0


def test_fit_replaces_its_own_files_but_not_an_edited_one(cli, tmp_path):
    X.assign(exit=Y["stop"], died=Y["event"]).to_csv("rows.csv", index=False)
    words = [
        "fit",
        "rows.csv",
        "--stop",
        "exit",
        "--event",
        "died",
        "--method",
        "cox",
        "--out",
        ".",
    ]
    assert [cli(*words, "--covariates", name).status for name in ("dose", "noise")] == [0, 0]
    path = mine(tmp_path, "coefficients.csv")
    assert "is in the way" in cli(*words, "--covariates", "dose").err and path.read_text() == "mine"


def test_a_samples_figure_replaces_only_an_earlier_one(cli, tmp_path):
    words = ["sample", "experiment=morris2019", "--out", "rows.csv"]
    assert [cli(*words).status for _ in range(2)] == [0, 0]
    path = mine(tmp_path, "rows.png")
    assert "is in the way" in cli(*words).err and path.read_text() == "mine"


@pytest.fixture
def fit(cli, monkeypatch):
    """Run the command into the folder out, with no plots."""
    monkeypatch.setattr("ltrcsim.plots.drawing.rendered", lambda *_: {})
    cause = np.where(Y["event"], np.where(X.index % 2, "a", "b"), "none")
    X.assign(exit=Y["stop"], died=Y["event"], cause=cause).to_csv("rows.csv", index=False)

    def run(covariate, *words):
        event = [] if "--event" in words else ["--event", "died"]
        usual = ["rows.csv", "--stop", "exit", *event, "--method", "cox", "--out", "out"]
        return cli("fit", *usual, "--covariates", covariate, *words)

    return run


def contents():
    paths = [path for path in Path("out").rglob("*") if path.is_file() and path.name != LEDGER]
    return {path.relative_to("out").as_posix(): path.read_bytes() for path in paths}


def test_every_obstacle_is_named_before_the_fit(fit, tmp_path):
    fit("dose")
    for name in ("residuals.csv", "coefficients.csv"):
        mine(tmp_path, f"out/{name}")
    before = contents()
    status, printed, said = fit("noise")
    assert (status, printed) == (2, "") and contents() == before
    assert "residuals.csv" in said and "coefficients.csv" in said


def test_other_line_ends_are_no_edit(fit):
    fit("dose")
    for path in Path("out").iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n").rstrip())
    assert fit("noise").status == 0 and b"noise" in contents()["coefficients.csv"]


def test_a_refit_leaves_nothing_of_the_earlier_fit(fit):
    fit("dose", "--out", "out/a_fit_of_its_own")
    other_fit = set(contents())
    fit("dose", "--event", "cause", "--censored", "none")
    assert "a/residuals.csv" in contents()
    assert "Removed a/coefficients.csv" in fit("dose", "--method", "ltrcit").err
    tree = {"model.json", "model.txt", "leaves.csv", "cross_validation.csv"}
    assert set(contents()) == other_fit | tree


@pytest.mark.parametrize("error", [KeyboardInterrupt, PermissionError])
@pytest.mark.parametrize("step", range(5))  # three files leave, or would, and two come
def test_a_stop_at_any_step_changes_nothing(monkeypatch, error, step):
    replace_own({Path("out/kept"): "old", Path("out/outdated"): "old"})
    before = contents()
    steps = itertools.count()
    replace = os.replace

    def stopping(source, target):
        is_the_step = next(steps) == step
        try:
            replace(source, target)
        finally:
            if is_the_step:
                raise error

    monkeypatch.setattr(os, "replace", stopping)
    with pytest.raises(error):
        replace_own({Path("out/kept"): "new", Path("out/added"): "new"}, [Path("out/outdated")])
    assert contents() == before


def test_score_replaces_all_of_its_files_or_none(cli, fit, tmp_path):
    fit("dose", "--out", "model")
    words = ["score", "model", "rows.csv", "--stop", "exit", "--event", "died", "--bootstrap", 40]
    cli(*words, "--out", "out", "--horizon", np.median(Y["stop"]))
    edited = mine(tmp_path, "out/calibration.csv")
    before = contents()
    assert cli(*words, "--out", "out", "--seed", 2)[:2] == (2, "") and contents() == before
    edited.unlink()
    assert cli(*words, "--out", "out").status == 0 and "horizon_scores.csv" not in contents()


def test_a_report_names_every_obstacle_and_changes_nothing(cli, tmp_path):
    cli(*RUN, "out=out", "trials=2")
    for name in ("verdict.md", "morris2019/tables.tex"):
        mine(tmp_path, f"out/{name}")
    before = contents()
    said = cli("report", "out", "--no-figures").err
    assert "verdict.md" in said and "tables.tex" in said and contents() == before


def test_a_folder_with_no_ledger_keeps_the_files_that_its_release_never_wrote(fit, tmp_path):
    fit("dose")
    for name in (LEDGER, "residuals.csv", "term_tests.csv", "schoenfeld.pdf", "schoenfeld.png"):
        Path("out", name).unlink(missing_ok=True)
    Path("out/model.json").write_bytes(
        (Path(__file__).parents[1] / "stored/formula_v3.json").read_bytes()
    )
    own = mine(tmp_path, "out/comparison.csv")
    assert "comparison.csv" in fit("noise").err
    assert own.read_text() == "mine"
    own.unlink()
    assert fit("noise").status == 0
