"""The first paper's designs take a censoring rate in place of a word."""

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, write_study

from ltrcsim import load_trials
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.protocols import generator_of


def settings_of(experiment, *words, folders=()):
    request = load_request([f"experiment={experiment}", *words], folders)
    return plan_experiment(experiment, request.experiments[experiment], folders).settings


def censoring_of(setting):
    return setting.generator["censoring_mean"], setting.generator["censoring_rate"]


@pytest.mark.parametrize(
    ("experiment", "narrowing"),
    [
        ("recovery", ["grid.n=[100]", "grid.truncation=[1,3]"]),
        ("prediction_ph", ["grid.n=[100]", "grid.truncation=[3]"]),
        ("prediction_nonlinear", ["grid.n=[100]", "grid.truncation=[3]"]),
        ("recovery_tv", ["grid.n=[100]", "grid.covariate=[binary]"]),
        ("selection_bias", []),
    ],
)
def test_each_setting_has_the_rate_among_those_who_are_seen(experiment, narrowing):
    words = ["grid.censoring=[0,0.35,0.8]", "generator.n=40000", *narrowing]
    for setting in settings_of(experiment, *words):
        events = generator_of(setting).sample(np.random.default_rng(1)).y["event"].sum()
        rate = setting.values["censoring"]
        assert 1 - events / 40_000 == pytest.approx(rate, abs=0.009 if rate else 0), setting


def test_the_mean_under_truncation_is_that_of_the_closed_form():
    """Those seen have exponential lives left, in leaves whose shares truncation has changed."""
    words = ["grid.distribution=[exponential]", "grid.n=[100]", "grid.truncation=[3]"]
    (setting,) = settings_of("recovery", "grid.censoring=[0.35]", *words)
    rates = np.array([0.1, 0.23, 0.4, 0.9])
    seen = [0.2, 0.2, 0.3, 0.3] * (1 - np.exp(-3 * rates)) / (3 * rates)
    censored = 1 / (1 + rates * generator_of(setting).censoring.mean)
    assert np.average(censored, weights=seen) == pytest.approx(0.35, abs=0.002)


def test_a_word_keeps_the_papers_mean():
    words = ["distribution=[weibull]", "n=[100]", "covariate=[binary]", "switches=[3]"]
    words += ["censoring=[none,light,0.35,heavy]"]
    settings = settings_of("recovery_tv", *(f"grid.{word}" for word in words))
    expected = [(None, None), (7.8, None), (None, 0.35), (2, None)]
    assert [censoring_of(setting) for setting in settings] == expected


@pytest.mark.parametrize(
    "keys",
    [
        {"generator": {"censoring_mean": "${setting.censoring}"}},
        {"designs": {"weibull_i": {"censoring_mean": {0.5: 0.5, 35: 35}}}},
    ],
)
def test_a_number_that_a_study_has_made_a_mean_stays_one(tmp_path, keys):
    grid = {"distribution": ["weibull_i"], "n": [100], "censoring": [0.5, 35], "truncation": [1]}
    write_study(tmp_path, defaults=["/experiment/recovery", "_self_"], grid=grid, **keys)
    settings = settings_of("mine", folders=[tmp_path / "mine"])
    assert [censoring_of(setting) for setting in settings] == [(0.5, None), (35, None)]


@pytest.mark.parametrize("mean", [5, None])
def test_a_study_with_its_own_mean_needs_no_axis(tmp_path, refused, mean):
    write_study(
        tmp_path,
        defaults=[{"/generator": "tree"}, {"/method": ["cox"]}, {"/outcome": ["ibs"]}, "_self_"],
        grid={"distribution": ["weibull_i"], "n": [100], "truncation": [1]},
        generator={"censoring_mean": mean},
    )
    (setting,) = settings_of("mine", folders=[tmp_path / "mine"])
    assert censoring_of(setting) == (mean, None)
    word = f"generator.censoring_mean={mean or 'null'}"
    assert "Nothing uses grid.censoring" in refused("run", *SMALL, word, f"out={tmp_path}")


@pytest.mark.parametrize("level", ["1", "35", "-0.1", "true", "nan", '"35%"', "lihgt"])
def test_a_level_that_is_no_share_is_refused(refused, tmp_path, level):
    message = refused("run", *SMALL, f"grid.censoring=[light,{level}]", f"out={tmp_path}")
    assert "'light'" in message and "from 0 to 0.99, as in 0.35 for 35%" in message


def test_words_and_numbers_share_an_axis_in_every_command(cli, tmp_path):
    out = tmp_path / "out"
    assert cli("run", *SMALL, "grid.censoring=[light]", f"out={out}").status == 0
    before = load_trials(out)
    mixed = [*SMALL, "grid.censoring=[0.35,light,0]", f"out={out}"]
    assert "48 trials to run" in cli("run", *mixed).err
    trials = load_trials(out)
    assert list(trials["censoring"].unique()) == [0.35, "light", 0]
    assert trials[trials["censoring"] == "light"]["value"].tolist() == before["value"].tolist()

    assert "72 of 72 trials done" in cli("status", out).out
    assert cli("replay", out, "censoring=0.35", "truncation=2", "trial=3").status == 0
    drawn = cli("sample", *mixed, "censoring=0", "--out", tmp_path / "rows.csv")
    assert drawn.status == 0 and pd.read_csv(tmp_path / "rows.csv")["event"].all()
    assert "4 cells with under 100 trials" in cli("verify", out).out
    assert set(pd.read_csv(out / "recovery/published.csv")["censoring"]) == {"light"}
