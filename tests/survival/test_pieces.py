"""Telling start-stop rows without ids from subjects who enter late."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from ltrcsim import CoxPH, KaplanMeier, Steps, adjusted_curves, load_dataset, survival_target
from ltrcsim.errors import ConvergenceWarning, InputError
from ltrcsim.survival.pieces import look_like_pieces
from ltrcsim.survival.target import as_rows


def by_age(seed, n, ticks_a_year, share_split=0.0, at_an_event=False):
    """Everyone enters late. Some have two rows, which follow one another."""
    rng = np.random.default_rng(seed)
    start = np.ceil(rng.uniform(40, 70, n) * ticks_a_year)
    stop = start + 1 + np.ceil(rng.exponential(10, n) * ticks_a_year)
    middle = np.where(rng.random(n) < share_split, np.floor((start + stop) / 2), stop)
    starts, stops = np.c_[start, middle].ravel(), np.c_[middle, stop].ravel()
    events = np.c_[(middle == stop) | at_an_event, np.ones(n, bool)].ravel()
    is_a_row = starts < stops
    return survival_target(start=starts[is_a_row], stop=stops[is_a_row], event=events[is_a_row])


@pytest.mark.parametrize("ticks_a_year", [1, 12, 365, 1e9])
@pytest.mark.parametrize("n", [30, 200, 3000])
def test_late_entries_that_meet_exits_by_chance_are_no_pieces(n, ticks_a_year):
    for seed in range(20):
        y = by_age(seed, n, ticks_a_year)
        for rows in (y, np.sort(y, order="start"), np.sort(y, order="stop")):
            assert not look_like_pieces(as_rows(rows))


@pytest.mark.parametrize("at_an_event", [True, False])
@pytest.mark.parametrize("ticks_a_year", [1, 12, 365, 1e9])
def test_a_few_pieces_are_found_among_many_late_entries(ticks_a_year, at_an_event):
    assert look_like_pieces(as_rows(by_age(0, 1000, ticks_a_year, 0.15, at_an_event)))


@pytest.mark.parametrize("step", [{"endpoint": "any"}, {"clock": "event"}, {"landmark": 5e10}])
def test_a_step_asks_for_the_ids_of_shuffled_pieces(step):
    y = np.random.default_rng(0).permutation(by_age(0, 1000, 1e9, 0.05, True))
    with pytest.raises(InputError, match="subject="):
        Steps([step], KaplanMeier()).fit(None, y)


@pytest.mark.parametrize("n", [100, 500, 3000])
@pytest.mark.parametrize("latest_entry", [6, 24, 365])
def test_a_registry_with_some_prevalent_cases_is_not_in_pieces(n, latest_entry):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        start = rng.integers(1, latest_entry, n) * (rng.random(n) < 0.25)
        lived = np.ceil(rng.exponential(1.2 * latest_entry, n))
        followed = rng.integers(latest_entry, 3 * latest_entry, n)
        stop = start + np.minimum(lived, followed)
        y = survival_target(start=start, stop=stop, event=lived <= followed)
        assert not look_like_pieces(as_rows(y))


def test_yearly_visits_that_are_stacked_visit_by_visit_are_pieces():
    rng = np.random.default_rng(0)
    entry = rng.random(1000) * (rng.random(1000) < 0.3)
    exit = entry + rng.exponential(3, 1000)
    start = np.concatenate([entry.clip(year) for year in range(8)])
    stop = np.concatenate([exit.clip(max=year + 1) for year in range(8)])
    event = stop == np.tile(exit, 8)
    is_a_row = start < stop
    y = survival_target(start=start[is_a_row], stop=stop[is_a_row], event=event[is_a_row])
    assert look_like_pieces(as_rows(y))


@pytest.mark.parametrize("share_split", [0.002, 0.5])
@pytest.mark.parametrize(
    "step",
    [
        {"landmark": 660},
        {"clock": "entry"},
        {"endpoint": "any"},
        {"censor": "x > 1"},
        {"weight": {"treatment": "a ~ x"}},
        {"derive": {"x0": "first(x)"}},
        {"keep": "ever(x > 1)"},
        "ignore_entry",
        "complete_cases",
    ],
)
def test_no_step_guesses_whether_coarse_rows_are_pieces(step, share_split):
    rng = np.random.default_rng(0)
    y = rng.permutation(by_age(0, 3000, 12, share_split))
    X = pd.DataFrame({"x": rng.normal(size=len(y)), "a": rng.integers(2, size=len(y))})
    assert not look_like_pieces(as_rows(y))
    X["z"] = np.where(X["x"] > 0, 1, np.nan)
    model = Steps([step], KaplanMeier())
    for chain in (model, Steps([{"derive": {"b": "2 * x"}}], model)):
        with pytest.raises(InputError, match=r"subject=range"):
            chain.fit(X, y)


def test_a_registry_says_that_each_row_is_a_subject():
    y = by_age(0, 3000, 12)
    model = Steps([{"landmark": 660}], KaplanMeier()).fit(None, y, subject=range(len(y)))
    stop = y["stop"][(y["start"] <= 660) & (y["stop"] > 660)]
    assert model.predict_survival([[0]], [780]).item() == pytest.approx(np.mean(stop > 780))


def test_a_step_that_takes_one_row_at_a_time_needs_no_ids():
    y = by_age(0, 3000, 12)
    X = pd.DataFrame({"x": np.tile([1, 2, 6, np.nan], 750)})
    model = Steps([{"impute": "mean"}, {"keep": "x == 3"}], KaplanMeier(given=0)).fit(X, y)
    assert len(model.prepare(X, y)["y"]) == 750


class Exponential:
    """A plug-in, which says nothing of the rows that it was fitted to."""

    def fit(self, X, y):
        return self

    def predict_survival(self, X, times):
        return np.exp(-np.outer(X["a"] + X["rate"], times))


def test_steps_remember_that_a_plug_in_had_start_stop_rows():
    X = pd.DataFrame({"a": [0, 0, 0, 1], "x": [1.0, 1.0, 1.0, 2.0]})
    y = survival_target(start=[0, 1, 2, 0], stop=[1, 2, 3, 1], event=[0, 0, 1, 1])
    ids = [1, 1, 1, 2]
    model = Steps([{"derive": {"rate": "x"}}], Exponential()).fit(X, y, subject=ids)
    with pytest.raises(InputError, match="subject="):
        adjusted_curves(model, X, "a", [1])
    curves = adjusted_curves(model, X, "a", [1], y=y, subject=ids)
    assert curves["0"].item() == pytest.approx((np.exp(-1) + np.exp(-2)) / 2)


def test_a_plug_in_at_the_end_of_a_pipeline_gets_the_groups_and_weights():
    class Recorder(BaseEstimator):
        def fit(self, X, y, sample_weight=None, groups=None):
            self.seen_ = sample_weight.tolist(), groups.tolist()
            return self

    y = survival_target(start=[0, 1, 0], stop=[1, 2, 1], event=[0, 1, 1])
    model = Steps([{"impute": "mean"}], make_pipeline(StandardScaler(), Recorder()))
    model.fit([[0], [1], [2]], y, [0.5, 0.5, 2], groups=[7, 7, 9])
    assert model.estimator_[-1].seen_ == ([0.5, 0.5, 2], [0, 0, 1])


def test_a_cluster_does_not_hide_the_pieces_from_a_command(cli, tmp_path):
    rows = load_dataset("pbcseq")
    rows.assign(site=rows["id"] % 5).to_csv(tmp_path / "a.csv", index=False)
    words = ["fit", str(tmp_path / "a.csv"), "--start", "start", "--stop", "stop"]
    words += ["--event", "event", "--method", "kaplan_meier", "--landmark", "730"]
    died_later = rows["event"][rows["stop"] > 730].sum()
    assert f"{died_later} events" in cli(*words, "--cluster", "id").out

    rows.assign(id=rows["id"] % 5).to_csv(tmp_path / "a.csv", index=False)
    refused = cli(*words, "--cluster", "id")
    assert refused.status == 2
    assert "--one-row-each" in refused.err


def test_a_warning_about_a_period_names_the_term():
    X = pd.DataFrame({"arm": [0, 1, 0, 1, 1, 1, 0, 0]})
    y = survival_target(stop=np.arange(1, 9), event=np.ones(8, bool))
    with pytest.warns(ConvergenceWarning, match="period from 3.5.*'arm'"):
        CoxPH().fit(X, y).effects_by_period(X, y, [3.5])


def test_a_plug_in_with_no_times_of_its_own_is_asked_for_them():
    X = pd.DataFrame({"a": [0, 1], "rate": 1.0})
    with pytest.raises(InputError, match="times="):
        adjusted_curves(Exponential(), X, "a")


def test_a_landmark_at_time_0_leaves_later_rows_empty(cli, tmp_path):
    rows = load_dataset("pbcseq")
    rows.to_csv(tmp_path / "a.csv", index=False)
    words = ["--start", "start", "--stop", "stop", "--event", "event", "--id", "id"]
    words += ["--method", "weibull", "--covariates", "age", "--landmark", 0, "--out", tmp_path]
    assert cli("fit", tmp_path / "a.csv", *words).status == 0
    words = ["predict", tmp_path, tmp_path / "a.csv", "--out", tmp_path / "p.csv"]
    assert cli(*words, warns=["after the landmark"]).status == 0
    assert np.array_equal(pd.read_csv(tmp_path / "p.csv")["risk"].isna(), rows["start"] > 0)


def test_nested_steps_around_a_landmark_act_as_one_list():
    rows = load_dataset("pbcseq")
    X = rows[["bili"]]
    y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])

    def flat_and_nested(outer, inner):
        models = Steps([outer, inner], CoxPH()), Steps([outer], Steps([inner], CoxPH()))
        return [model.fit(X, y, subject=rows["id"]) for model in models]

    flat, nested = flat_and_nested({"landmark": 730}, {"impute": "mean"})
    path = X[:2], [0, 900], [2000]
    assert nested.predict_survival_path(*path) == flat.predict_survival_path(*path)
    for model in flat_and_nested({"derive": {"rise": "bili - first(bili)"}}, {"landmark": 730}):
        with pytest.raises(InputError, match="one row is too little"):
            model.predict_survival(X[:1], [2000])


def test_steps_and_pipelines_do_not_hide_what_changes_or_whose_rows_they_are():
    rows = load_dataset("pbcseq")
    X = pd.DataFrame({"high": 1.0 * (rows["bili"] > 2), "age": rows["age"]})
    X["age"] = X["age"].groupby(rows["id"]).transform("first")
    y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    ids = {"subject": rows["id"]}

    def curves(model):
        return adjusted_curves(model.fit(X, y, **ids), X, "high", [2000], y=y, **ids).to_numpy()

    scaled = Steps([], make_pipeline(StandardScaler(), CoxPH()))
    assert curves(scaled) == pytest.approx(curves(CoxPH()))
    derived = Steps([{"derive": {"both": "high * age"}}], CoxPH(formula="high + both"))
    assert curves(derived) == pytest.approx(curves(CoxPH(formula="high + high:age")))

    with pytest.raises(InputError):
        curves(
            Steps([{"derive": {"now": "age + start / 365 * high"}}], CoxPH(formula="now + high"))
        )
    marker = X.assign(albumin=rows["albumin"])
    model = Steps([{"impute": "mean"}], CoxPH()).fit(marker, y, **ids)
    with pytest.raises(InputError, match="'albumin' changed"):
        adjusted_curves(model, marker.assign(albumin=3.5), "high", [2000], y=y, **ids)

    landmark = Steps([{"landmark": 730}], CoxPH())
    nested = Steps([], make_pipeline(StandardScaler(), landmark)).fit(X, y, **ids)
    assert nested.score(X, y, **ids) == landmark.fit(X, y, **ids).score(X, y, **ids)


def test_a_plug_in_can_have_a_sparse_table():
    class Recorder(BaseEstimator):
        def fit(self, X, y):
            self.seen_ = X.toarray().tolist()
            return self

    y = survival_target(stop=[1, 2], event=[1, 1])
    model = Steps([], make_pipeline(OneHotEncoder(), Recorder())).fit([[0], [1]], y)
    assert model.estimator_[-1].seen_ == [[1, 0], [0, 1]]
