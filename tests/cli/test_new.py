"""`new --from`: a shipped experiment, with a method of the user's beside the paper's."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cohort
from with_r import has_package, needs_r

from ltrcsim import LogRank, load_trials, run_study, survival_target
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_experiment, load_request
from ltrcsim.study.config.folders import options, read_yaml
from ltrcsim.study.config.grid import checked_grid

SHIPPED = {name: read_yaml(path) for name, path in options("experiment").items()}
SUITES = [name for name, keys in SHIPPED.items() if "experiments" in keys]
SIMULATIONS = [name for name, keys in SHIPPED.items() if not {"experiments", "analysis"} & {*keys}]
# These differ from another only in their design's values, or in their methods' parameters.
VARIANTS = re.compile(r"quick|sensitivity_.*_.*|defaults_(?!dynamic).*|prediction_(ph|nonlinear)")
SUITES = [name for name in SUITES if not VARIANTS.fullmatch(name)]
SIMULATIONS = [name for name in SIMULATIONS if not VARIANTS.fullmatch(name)]
QUICK = ["prediction_tree", "selection_bias", "morris2019", "simnph_delayed"]
METHODS = {"python": "my_method", "r": "my_r_method"}
LANGUAGES = ["python", pytest.param("r", marks=needs_r)]
BRIEFLY = ["trials=2", "jobs=1", "figures=false", "recheck=false"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def slow_but_for(quick, names):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


def one_small_setting(parent):
    config = load_experiment(parent)
    words = [f"grid.{axis}=[{values[0]}]" for axis, values in checked_grid(config).items()]
    for name, estimand in config.get("estimands", {}).items():
        if "population" in str(estimand):
            words.append(f"estimands.{name}.truth.population=5000")
    return words


def trials_of(experiment, *words, config_dir=None):
    run_study(experiment, *BRIEFLY, *words, config_dir=config_dir, out="out")
    return load_trials("out", experiment).drop(columns="fit_seconds")


def template(name):
    return runpy.run_path(ROOT / f"ltrcsim/cli/templates/{name}.py")["MyMethod"]


@pytest.mark.parametrize("parent", slow_but_for(QUICK, SIMULATIONS))
def test_a_method_joins_any_simulation_and_changes_none_of_its_trials(cli, parent):
    if parent == "keogh2021" and not has_package("timereg"):
        pytest.skip("the paper's method needs R with timereg")
    words = one_small_setting(parent)
    papers = trials_of(parent, *words)
    values = {}
    for language in METHODS if has_package("survival") else ["python"]:
        assert cli("new", f"in_{language}", "--from", parent, "--language", language).status == 0
        trials = trials_of(f"in_{language}", *words, config_dir=f"in_{language}")
        is_mine = trials["method"] == METHODS[language]
        pd.testing.assert_frame_equal(trials[~is_mine].reset_index(drop=True), papers)
        assert set(trials[is_mine]["outcome"]) >= {
            name for name in papers["outcome"] if not name.endswith((".df", ".lower", ".upper"))
        }
        assert np.isfinite(trials[is_mine]["value"]).all()
        values[language] = trials[is_mine]["value"].to_numpy()

    # The two languages have one method, written twice. Only the trees' libraries differ.
    if "r" in values and "tree_" not in Path("in_python/my_method.py").read_text():
        np.testing.assert_allclose(values["r"], values["python"], rtol=1e-4)


@pytest.mark.parametrize("suite", slow_but_for(["sensitivity"], SUITES))
def test_a_suite_gives_a_study_for_each_simulation(cli, suite):
    assert cli("new", "mine", "--from", suite).status == 0
    theirs = load_request([f"experiment={suite}"]).experiments
    mine = load_request(["experiment=mine"], ["mine"]).experiments
    assert list(mine) == [f"mine_{name}" for name in theirs if name != "applications"]
    for name, config in mine.items():
        parent = theirs[name.removeprefix("mine_")]
        assert list(config.methods) == [*parent.methods, "my_method"]
        assert (config.grid, config.seed) == (parent.grid, parent.seed)


@pytest.mark.slow
@pytest.mark.parametrize("language", LANGUAGES)
def test_one_method_serves_the_whole_paper(cli, language):
    done = cli("new", "mine", "--from", "paper", "--language", language)
    assert "Left out, for having no trials: applications." in done.err
    narrow = ["distribution=[exponential]", "n=[100]", "censoring=[0.35]", "truncation=[1]"]
    narrow += ["switches=[1]", "covariate=[binary]"]
    words = shlex.split(done.out.splitlines()[-1])[3:]
    assert cli(*words, *BRIEFLY, *(f"grid.{word}" for word in narrow)).status == 0
    summaries = [pd.read_csv(path) for path in Path("mine/results").glob("*/summary.csv")]
    assert len(summaries) == 8
    for summary in summaries:
        mine = summary[summary["method"] == METHODS[language]]
        assert set(mine["outcome"]) == set(summary["outcome"]) and mine["mean"].notna().all()
    first_splits = pd.read_csv("mine/results/mine_selection_bias/summary.csv")
    assert first_splits.groupby("method")["mean"].sum().tolist() == [1, 1, 1]


@pytest.mark.parametrize("parent", ["recovery", "prediction_tree"])
def test_the_run_reports_the_comparison_and_judges_no_paper(cli, refused, parent):
    words = shlex.split(cli("new", "mine", "--from", parent).out.splitlines()[-1])[3:]
    done = cli(*words, *BRIEFLY, *one_small_setting(parent))
    page = Path("mine/results/report.html").read_text()
    for text in (done.out, page):
        assert "My method" in text
        assert "too small to judge" not in text.lower() and "Claim" not in text
    assert "nothing to verify" in refused("verify", "mine/results")


def test_what_the_comments_invite_works(cli):
    cli("new", "mine", "--from", "prediction_tree")
    study = Path("mine/experiment/mine.yaml")
    text = study.read_text().replace("# exclude:", "exclude:")
    study.write_text(text.replace("[light, heavy]", "[light, 0.35]"))
    words = ["experiment=mine", "method=[cox]", "grid.truncation=[1]"]
    request = load_request(words, ["mine"])
    settings = plan_experiment("mine", request.experiments["mine"], request.config_dirs).settings
    assert len(settings) == (5 * 3 - 1) * 2
    assert list(settings[0].methods) == ["cox", "my_method"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["mine", "--from", "applications"], "Start from a simulation, such as prediction_tree"),
        (["mine", "--from", "prediction_tre"], "Did you mean 'prediction_tree'?"),
        (["mine", "--language", "r"], "add --from NAME"),
        (["recovery", "--from", "recovery"], "recovery would hide the shipped experiment"),
        (["Paper", "--from", "recovery"], "would hide the shipped experiment"),
    ],
)
def test_a_refusal_writes_nothing(refused, words, message):
    assert message in refused("new", *words)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("file", ["my_method.py", "experiment/mine_sensitivity_tv.yaml"])
def test_no_file_is_overwritten(refused, file):
    path = Path("mine", file)
    path.parent.mkdir(parents=True)
    path.write_text("my work")
    assert f"{path} already exists" in refused("new", "mine", "--from", "sensitivity")
    assert [other for other in Path().rglob("*") if other.is_file()] == [path]
    assert path.read_text() == "my work"


def nelson_aalen(y, t, given=0):
    times = y["stop"][y["event"] & (given < y["stop"]) & (y["stop"] <= t)]
    return sum(1 / np.sum((y["start"] < time) & (time <= y["stop"])) for time in times)


def test_the_curves_to_edit_are_nelson_and_aalens_within_unlike_groups():
    X, y = cohort(tied=True)
    group = X[:, :1] > 0.5
    model = template("curves")(bandwidth=0.05).fit(group, y)
    curves = model.predict_survival(np.array([[0.0], [1.0]]), [1, 2], given=[0, 1.5])
    expected = [
        [nelson_aalen(y[~group[:, 0]], t) for t in (1, 2)],
        [nelson_aalen(y[group[:, 0]], t, given=1.5) for t in (1, 2)],
    ]
    np.testing.assert_allclose(-np.log(curves), expected, atol=1e-8)


def test_the_tree_to_edit_finds_a_step_and_has_nelson_and_aalens_curves():
    X, y = cohort(n=600, tied=True)
    X[:, 0] = X[:, 0] > 0.5
    model = template("tree")(max_depth=1).fit(X, y)
    assert model.tree_.feature[0] == 0
    hazard = -np.log(model.predict_survival(np.array([[0, 0, 0], [1, 0, 0]]), [2]))
    np.testing.assert_allclose(hazard[:, 0], [nelson_aalen(y[X[:, 0] == k], 2) for k in (0, 1)])


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_tree_to_edit_recovers_a_plain_tree(cli, language):
    cli("new", "mine", "--from", "recovery", "--language", language)
    narrow = ["distribution=[weibull_i]", "n=[500]", "censoring=[light]", "truncation=[2]"]
    trials = trials_of("mine", "trials=20", *(f"grid.{word}" for word in narrow), config_dir="mine")
    assert trials[trials["method"] == METHODS[language]]["value"].mean() > 0.5


def test_the_regression_to_edit_is_a_ratio_of_rates_in_one_piece():
    X, y = cohort()
    group = X[:, 0] > 0.5
    model = template("coefficients")(pieces=1).fit(group[:, None], y)
    events = np.bincount(group, y["event"])
    rates = events / np.bincount(group, y["stop"] - y["start"])
    assert model.coef_ == pytest.approx(np.log(rates[1] / rates[0]))
    assert model.standard_errors_ == pytest.approx(np.sqrt(np.sum(1 / events)))


def test_the_test_to_edit_is_fleming_and_harringtons():
    X, y = cohort(tied=True)
    table = pd.DataFrame({"treated": (X[:, 2] > 0).astype(float)})
    ours = LogRank(by="treated", alternative="better", weights=[[0, 1]]).fit(table, y)
    model = template("log_rank")().fit(table, y, ["treated"])
    assert model.p_value_ == pytest.approx(ours.p_value_)


def test_the_time_lost_to_edit_is_that_of_known_hazards_under_censoring():
    rng = np.random.default_rng(0)
    n = 200_000
    z = rng.random(n) < 0.5
    a = rng.random(n) < 0.2 + 0.6 * z
    first, other, censored = rng.exponential(1, (3, n)) / [(1 + a) * (1 + z), [1] * n, [1] * n]
    stop = np.min([first, other, censored], axis=0)
    y = survival_target(stop=stop, event=(first == stop) + 2 * (other == stop), censored=0)

    def lost(rate):
        return rate / (rate + 1) * (1 - (1 - np.exp(-rate - 1)) / (rate + 1))

    model = template("time_lost")(horizon=1).fit(np.column_stack([z, a]), y, ["z", "a"])
    difference = model.estimates_["difference"]
    truth = (lost(2) + lost(4) - lost(1) - lost(2)) / 2
    assert difference["estimate"] == pytest.approx(truth, abs=3 * difference["se"])
    assert difference["se"] < 0.003


def test_the_regimes_to_edit_remove_confounding():
    rng = np.random.default_rng(0)
    n = 100_000
    L = rng.random((n, 2)) < 0.5
    A = rng.random((n, 2)) < 0.2 + 0.6 * L
    fails = rng.random((n, 2)) < 0.2 + 0.4 * L - 0.1 * A
    subject, visit = np.nonzero(np.column_stack([np.ones(n), ~fails[:, 0]]))
    X = np.column_stack([A[subject, visit], L[subject, visit], visit])
    y = survival_target(start=visit, stop=visit + 1, event=fails[subject, visit])
    model = template("regimes")().fit(X, y, ["A", "L", "visit"], subject)
    truth = {"S0_1": 0.6, "S0_2": 0.6**2, "S1_1": 0.7, "S1_2": 0.7**2}
    assert model.estimates_ == pytest.approx(truth, abs=0.015)
