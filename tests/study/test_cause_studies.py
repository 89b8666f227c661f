"""Designs with causes, and the outcomes and estimands of tests, means and incidences."""

import numpy as np
import pandas as pd
import pytest
from helpers import write_study

from ltrcsim import AalenJohansen, load_trials
from ltrcsim.errors import InputError
from ltrcsim.generators import Design
from ltrcsim.study.estimands.measures import measures

X = {"variables": {"x": "allocate(1, 1)"}, "observed": ["x"]}
CONSTANT = {"relapse": {"hazard": "0.2 * 2^x"}, "death": {"hazard": 0.3}}
TIMES = np.array([0.5, 1, 2])


def constant(x, t):
    rates = np.array([0.2 * 2**x, 0.3])[:, None]
    return rates / rates.sum() * (1 - np.exp(-rates.sum() * t))


def gamma_frailty(x, t):
    rates = np.array([0.2 * 2**x, 0.3])[:, None]
    return rates / rates.sum() * (1 - (1 + 0.5 * rates.sum() * t) ** -2)


def rising_and_flat(x, t):
    from scipy.special import erf

    survival = np.exp(-(t**2) - t)
    flat = np.exp(0.25) * np.sqrt(np.pi) / 2 * (erf(t + 0.5) - erf(0.5))
    return np.array([1 - survival - flat, flat])


@pytest.mark.parametrize(
    ("keys", "truth", "tolerance"),
    [
        ({"causes": CONSTANT}, constant, 1e-9),
        (
            {"causes": {"a": {"hazard": "2 * t"}, "b": {"survival": "exp(-t)"}}},
            rising_and_flat,
            1e-4,
        ),
        (
            {
                "causes": {
                    "a": {"cumulative_hazard": "t^2"},
                    "b": {"event_time": "exponential(rate=1)"},
                }
            },
            rising_and_flat,
            4e-3,  # an event_time is averaged over 512 points, in steps of time up to 0.02
        ),
        (
            {"hazard": "2 * t + 1", "cause": "1 + bernoulli(0.25)"},
            lambda x, t: np.outer([0.75, 0.25], 1 - np.exp(-t * t - t)),
            1e-9,
        ),
        (
            {"hazard": 1, "cause": 'where(t < 1, "early", "late")'},
            lambda x, t: np.array([1 - np.exp(-t.clip(max=1)), np.exp(-1) - np.exp(-t.clip(1))]),
            1e-9,
        ),
        (
            {
                "variables": X["variables"] | {"z": "gamma(mean=1, variance=0.5)"},
                "causes": {"a": {"hazard": "z * 0.2 * 2^x"}, "b": {"hazard": "z * 0.3"}},
            },
            gamma_frailty,
            1e-3,
        ),
    ],
)
def test_causes_are_drawn_and_known_as_their_closed_form_says(keys, truth, tolerance):
    design = Design(
        40_000, **X | keys, entry="max(uniform(-1, 1), 0)", censoring="entry + uniform(0, 9)"
    )
    rng, expected = np.random.default_rng(0), np.array([truth(x, TIMES) for x in (0, 1)])
    sample, few = design.sample(rng), design.test_sample(rng, 6)
    estimated = AalenJohansen("x0").fit(sample.X, sample.y).predict_incidence([[0], [1]], TIMES)
    assert estimated == pytest.approx(expected, abs=0.015)
    known = design.true_incidence(few, TIMES)
    assert known == pytest.approx(expected[few.X[:, 0].astype(int)], abs=tolerance)
    assert known.sum(axis=1) + design.true_survival(few, TIMES) == pytest.approx(np.ones((6, 3)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"causes": CONSTANT, "hazard": 1}, "takes the place of 'hazard'"),
        ({"causes": {"a": {"hazard": "x - 0.5"}}}, "causes.a.hazard is negative"),
        ({"causes": {"a": {"hazrd": 1}}}, "Did you mean 'hazard'"),
        ({"causes": {"censored": {"hazard": 1}}}, "another name"),
        ({"hazard": 1, "cause": "x"}, "whole number from 1"),
    ],
)
def test_bad_causes_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Design(10, **X, **keys)


def design(**keys):
    return {
        "_target_": "ltrcsim.generators.Design",
        "n": "${setting.n}",
        **X,
        "end_of_study": 4,
        **keys,
    }


def test_a_study_of_incidences(cli, tmp_path):
    cox = {"_target_": "ltrcsim.CoxPH"}
    words = write_study(
        tmp_path,
        grid={"n": [400]},
        trials=200,
        generator=design(causes=CONSTANT, entry="max(uniform(-1, 1), 0)"),
        methods={
            "curves": {"_target_": "ltrcsim.AalenJohansen", "by": "x"},
            "pooled": {"_target_": "ltrcsim.AalenJohansen"},
            "cox": {"_target_": "ltrcsim.CompetingRisks", "estimator": cox},
            "gray": {"_target_": "ltrcsim.FineGray", "cause": "relapse"},
        },
        outcomes={
            "distance": {"_target_": "ltrcsim.study.outcomes.IncidenceError", "horizon": 3},
        },
        estimands={
            "risk": {
                "incidence": {"cause": "relapse", "time": 2, "at": {"x": 1}},
                "truth": {"population": 200_000},
            }
        },
    )
    said = cli(*words, "jobs=1").err
    assert said.count("distance is left empty for gray") == 1
    truth = pd.read_csv(tmp_path / "out/mine/truths.csv").iloc[0]
    assert truth.value == pytest.approx(constant(1, 2)[0, 0], abs=3 * truth.mcse)
    found = pd.read_csv(tmp_path / "out/mine/performance.csv").set_index(["measure", "method"])
    for method in ("curves", "cox"):
        assert abs(found.value["bias", method]) < 3 * found.mcse["bias", method]
    assert found.value["bias", "pooled"] < -0.05 and 0.9 < found.value["coverage", "curves"] < 0.99
    means = pd.read_csv(tmp_path / "out/mine/summary.csv").set_index(["outcome", "method"])["mean"]
    times = np.linspace(0, 3, 1000)
    ignoring_x = np.mean(((constant(1, times) - constant(0, times)) / 2) ** 2)
    assert means["distance", "pooled"] == pytest.approx(ignoring_x + 0.0005, abs=0.0004)
    assert means["distance", "cox"] < 0.002 and ("distance", "gray") not in means

    said = cli("sample", *words[1:4], "--out", tmp_path / "one.csv")
    share = (pd.read_csv(tmp_path / "one.csv").event == "relapse").mean()
    assert f"{share:.1%} fail of relapse" in said.out
    assert (
        cli(
            "fit",
            tmp_path / "one.csv",
            *said.err.partition("give fit ")[2].split(),
            "--method",
            "cox",
        ).status
        == 0
    )


def test_an_outcome_that_a_method_cannot_give_is_left_empty(cli, refused, tmp_path):
    methods = {
        "cox": {"_target_": "ltrcsim.CoxPH"},
        "test": {"_target_": "ltrcsim.LogRank", "by": "x"},
        "means": {"_target_": "ltrcsim.RestrictedMean", "by": "x", "horizon": 2},
    }
    gain = 2 * (1 - np.exp(-1)) - (1 - np.exp(-2))
    words = write_study(
        tmp_path,
        trials=300,
        generator=design(hazard="0.5^x"),
        methods=methods,
        outcomes={"rejects": {"_target_": "ltrcsim.study.outcomes.Rejects", "level": 0.01}},
        estimands={
            "effect": {"coefficient": "x", "truth": -0.693},
            "gain": {"estimate": "difference", "truth": float(gain)},
        },
    )
    assert cli(*words, "jobs=1").err.count("is left empty for") == 5
    assert (
        "0 trials to run" in cli(*words, "jobs=1").err
        and "0 failed" in cli("status", tmp_path / "out").out
    )
    assert (
        cli("report", tmp_path / "out").status
        == cli("replay", tmp_path / "out", "trial=0").status
        == 0
    )
    found = pd.read_csv(tmp_path / "out/mine/performance.csv").query("measure == 'bias'")
    assert found[["estimand", "method"]].to_numpy().tolist() == [
        ["effect", "cox"],
        ["gain", "means"],
    ]
    assert (found.value.abs() < 3 * found.mcse).all()
    trials = (
        load_trials(tmp_path / "out")
        .query("method == 'means'")
        .pivot(index="trial", columns="outcome", values="value")
    )
    assert (trials.rejects == (abs(trials["gain.estimate"] / trials["gain.se"]) > 2.5758293)).all()
    words = write_study(
        tmp_path,
        generator=design(hazard=1),
        methods=methods,
        estimands={"gain": {"estimate": "diff", "truth": 0}},
    )
    assert "cannot be used" in refused(*words)


def test_the_rmses_error_is_its_spread_between_runs():
    errors = np.random.default_rng(0).normal(0.5, 1, (2000, 200))
    value, error = np.array(
        [measures(own, np.nan * own, (own, own), 0.0)["rmse"] for own in errors]
    ).T
    assert value.mean() == pytest.approx(np.sqrt(1.25), abs=0.005)
    assert error.mean() == pytest.approx(value.std(), rel=0.05)


@pytest.mark.parametrize(
    ("name", "part", "cells"),
    [
        (
            "simnph_delayed",
            [
                "grid.n=[300]",
                "grid.median=[12]",
                "grid.ratio=[0.7]",
                "grid.delay=[0,6]",
                "trials=400",
            ],
            6,
        ),
        (
            "conner2021",
            [
                "grid.hazards=[nonpsh]",
                "grid.n=[500]",
                "grid.exposed=[25]",
                "grid.censored=[25]",
                "trials=400",
            ],
            3,
        ),
    ],
)
@pytest.mark.slow
def test_a_part_of_each_paper_in_yaml_agrees_with_it(cli, tmp_path, name, part, cells):
    cli("run", f"experiment={name}", *part, "jobs=1", "figures=false", f"out={tmp_path}")
    compared = pd.read_csv(tmp_path / name / "published.csv")
    judged = compared[compared.get("measure", compared.method) != "coverage"]
    assert len(compared) == cells and judged.z.abs().max() < 3


@pytest.mark.parametrize(
    "keys",
    [
        {
            "hazard": "where(x and t > 1, 0.1, 0.3)",
            "recruitment": "uniform(0, 1)",
            "stop_after_events": 40,
        },
        {"causes": CONSTANT, "censoring": "gamma(shape=2, scale=3)"},
        {"event_time": "lognormal(meanlog=x, sdlog=1)", "cause": "1 + (t > 1)"},
    ],
)
def test_samples_drawn_at_once_are_those_drawn_alone(keys):
    design = Design(51, **X, **keys)
    together = design.samples_at_once([np.random.default_rng(k) for k in range(5)])
    assert len(together) == 5
    for k, sample in enumerate(together):
        alone = design.sample(np.random.default_rng(k))
        assert (sample.X == alone.X).all() and (sample.y == alone.y).all()
        assert (design.true_survival(sample, TIMES) == design.true_survival(alone, TIMES)).all()


def test_samples_that_lose_subjects_are_not_drawn_at_once():
    design = Design(51, **X, hazard=1, recruitment="uniform(0, 9)", stop_after_events=20)
    assert design.samples_at_once([np.random.default_rng(k) for k in range(5)]) == []
