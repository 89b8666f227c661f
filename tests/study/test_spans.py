"""A study scores one span, states it, and refuses one that cannot be scored."""

import pandas as pd
import pytest
from helpers import write_study

from ltrcsim import load_trials
from ltrcsim.store.manifest import read_manifest

DESIGN = {
    "_target_": "ltrcsim.generators.Design",
    "n": "${setting.n}",
    "variables": {"x": "bernoulli(0.5)"},
    "hazard": "0.2 * exp(x)",
    "observed": ["x"],
}
AGE = DESIGN | {
    "hazard": "0.0001 * exp(0.08 * t + 0.7 * x)",
    "entry": "uniform(50, 80)",
    "censoring": "entry + uniform(5, 15)",
}
COX = {"_target_": "ltrcsim.CoxPH"}
ORACLE = {"_target_": "ltrcsim.study.methods.Oracle"}


def outcome(name, **keys):
    return {"_target_": f"ltrcsim.study.outcomes.{name}", **keys}


def landmark(time):
    return {"_target_": "ltrcsim.Steps", "steps": [{"landmark": time}], "estimator": COX}


@pytest.fixture
def run(cli, tmp_path):
    def run(*words, **config):
        config = {"generator": DESIGN, "methods": {"cox": COX}, "trials": 3} | config
        return cli(*write_study(tmp_path, **config), "jobs=1", *words)

    return run


def means(folder):
    summary = pd.read_csv(folder / "out/mine/summary.csv")
    return summary.set_index(list(summary.columns[: summary.columns.get_loc("mean")]))["mean"]


def horizons(folder, name):
    return [s.outcomes[name]["horizon"] for s in read_manifest(folder / "out/mine").settings]


def test_on_the_age_scale_cox_beats_a_wrong_weibull_and_approaches_the_truth(run, tmp_path):
    methods = {"cox": COX, "weibull": {"_target_": "ltrcsim.WeibullPH"}, "oracle": ORACLE}
    outcomes = {"ise": outcome("IntegratedSquaredError"), "log_score": outcome("LogScore")}
    grid = {"n": [1000, 10_000]}
    ran = run(generator=AGE, methods=methods, outcomes=outcomes, grid=grid, trials=8, test_n=3000)
    assert ran.status == 0
    found = means(tmp_path)
    assert found[10_000, "oracle", "log_score"] - found[10_000, "cox", "log_score"] < 0.015
    assert found[1000, "cox", "ise"] > 5 * found[10_000, "cox", "ise"]
    assert found[10_000, "oracle", "ise"] == 0


def test_more_censoring_is_scored_over_the_same_span_and_looks_no_better(run, tmp_path):
    ran = run(
        generator=DESIGN | {"censoring_rate": "${setting.censored}"},
        grid={"n": [300], "censored": [0.5, 0.8]},
        methods={"tree": {"_target_": "ltrcsim.LTRCIT"}},
        outcomes={"ise": outcome("IntegratedSquaredError")},
        trials=40,
    )
    assert ran.status == 0
    one, other = horizons(tmp_path, "ise")
    assert one == other
    tables = (tmp_path / "out/mine/tables.md").read_text()
    assert f"The ISE is of new subjects, from time 0 to time {one:g}." in tables
    light, heavy = means(tmp_path)
    assert heavy > light


def test_another_size_moves_no_horizon_and_reruns_nothing(run, tmp_path):
    outcomes = {"ibs": outcome("IntegratedBrier")}
    run(outcomes=outcomes)
    (before,) = horizons(tmp_path, "ibs")
    ran = run("grid.n=[37,100]", outcomes=outcomes)
    assert horizons(tmp_path, "ibs") == [before, before]
    assert "3 trials to run" in ran.err


def test_landmarks_and_horizons_along_the_grid_share_their_samples(run, tmp_path):
    ran = run(
        grid={"n": [200], "s": [1, 2], "window": [1, 2]},
        methods={"cox": COX, "landmark": landmark("${setting.s}")},
        outcomes={
            "auc": outcome("AUC", given="${setting.s}", horizon="${setting.s} + ${setting.window}")
        },
        estimands={"effect": {"coefficient": "x", "truth": 1}},
    )
    assert ran.status == 0
    assert horizons(tmp_path, "auc") == [2, 3, 3, 4]
    trials = load_trials(tmp_path / "out")
    effects = trials.query("method == 'cox' and outcome == 'effect.estimate'")
    assert effects.groupby("trial")["value"].nunique().tolist() == [1, 1, 1]
    assert trials.query("outcome == 'auc'")["value"].between(0.5, 0.8).sum() == 24


def test_test_n_sets_the_number_of_new_subjects_and_is_part_of_the_key(run, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/sizes.py").write_text(
        "def size(model, trial, times=1):\n    return times * len(trial.test.y)\n"
        "size.higher_is_better = True\n"
    )
    outcomes = {"size": {"_target_": "sizes.size", "times": 2}}
    for words, expected in (((), 200), (("test_n=31", "recheck=false"), 62)):
        assert run(*words, outcomes=outcomes).status == 0
        assert means(tmp_path).tolist() == [expected]
    assert read_manifest(tmp_path / "out/mine").outcomes["size"]["higher_is_better"]


def test_a_landmark_method_with_no_given_is_told_the_key(run):
    methods = {"cox": COX, "late": landmark(2)}
    ran = run(methods=methods, outcomes={"ibs": outcome("IntegratedBrier", given=None)})
    assert "set outcomes.ibs.given=2" in ran.err
    ran = run("outcomes.ibs.given=2", methods=methods, outcomes={"ibs": outcome("AUC", given=None)})
    assert ran.status == 0
    assert "left empty" not in ran.err


@pytest.mark.parametrize(
    ("generator", "keys", "key"),
    [
        (DESIGN | {"end_of_study": 3}, {"horizon": 5}, "horizon"),
        (DESIGN | {"censoring": "exponential(mean=1)"}, {"given": 2.5}, "horizon"),
        (AGE, {"given": 20}, "given"),
        (AGE | {"entry": "50 + uniform(0, 0.2) * event_time"}, {}, "given"),
    ],
)
def test_a_refusal_comes_first_and_its_value_works(run, tmp_path, generator, keys, key):
    ran = run(generator=generator, outcomes={"ibs": outcome("IntegratedBrier", **keys)})
    assert ran.status == 2
    assert f"outcomes.ibs.{key}" in ran.err
    assert not list(tmp_path.glob("out/mine/chunks/*"))
    value = float(ran.err.rpartition("such as ")[2].split()[0].rstrip(".,"))
    outcomes = {"ibs": outcome("IntegratedBrier", **keys | {key: value})}
    assert run(generator=generator, outcomes=outcomes).status == 0
    assert 0 < means(tmp_path).item() < 0.3


def test_on_the_clock_of_entry_the_horizon_is_on_that_clock(run, tmp_path):
    method = {"_target_": "ltrcsim.Steps", "steps": [{"clock": "entry"}], "estimator": COX}
    ran = run(generator=AGE, methods={"cox": method}, outcomes={"ibs": outcome("IntegratedBrier")})
    assert ran.status == 0
    assert 10 < horizons(tmp_path, "ibs")[0] < 15


def test_settings_on_quite_different_scales_of_time_have_no_default_horizon(run):
    keys = {"generator": DESIGN | {"hazard": "${setting.rate}"}, "grid": {"rate": [5, 0.01]}}
    keys["generator"]["n"] = 100
    ran = run(**keys, outcomes={"ibs": outcome("IntegratedBrier")})
    assert ran.status == 2
    assert "at rate=0.01 hardly anything has happened" in ran.err
    own_horizons = outcome("IntegratedBrier", horizon="2 / ${setting.rate}")
    assert run(**keys, outcomes={"ibs": own_horizons}).status == 0


def test_a_table_states_only_its_own_span(run, tmp_path):
    outcomes = {"auc": outcome("AUC", horizon=2), "ibs": outcome("IntegratedBrier", horizon=3)}
    run(outcomes=outcomes, layout={"table": {"rows": ["n"], "columns": ["method"]}})
    _, of_auc, of_ibs = (tmp_path / "out/mine/tables.md").read_text().split("###")[:3]
    assert "to time 2." in of_auc
    assert "to time 3." in of_ibs
    assert "to time 3." not in of_auc


def test_arithmetic_serves_for_given_test_n_and_a_truth(run, tmp_path):
    ran = run(
        grid={"n": [200], "s": [1]},
        test_n="2 * ${setting.n}",
        methods={"cox": COX, "early": landmark("${setting.s}")},
        outcomes={"auc": outcome("AUC", given="${setting.s} + 1", horizon=4)},
        estimands={"effect": {"coefficient": "x", "truth": "-${setting.s}"}},
    )
    assert "left empty" not in ran.err
    (setting,) = read_manifest(tmp_path / "out/mine").settings
    assert (setting.test_set, setting.truths) == ({"n": 400}, {"effect": -1})


def test_a_horizon_may_be_the_end_of_a_study_with_irregular_visits(run):
    visits = {"visits": {"every": "uniform(0.5, 1)"}, "seen_at_visits": True, "end_of_study": 6}
    ran = run(
        generator=DESIGN | visits,
        methods={"weibull": {"_target_": "ltrcsim.WeibullPH"}},
        outcomes={"ibs": outcome("IntegratedBrier", horizon=6)},
    )
    assert ran.status == 0


def test_the_table_says_what_only_the_truth_knows(run, tmp_path):
    variables = {"severity": "normal(0, 1)", "x": "bernoulli(expit(severity))"}
    design = DESIGN | {"variables": variables, "hazard": "0.2 * exp(severity)"}
    run(generator=design, outcomes={"ise": outcome("IntegratedSquaredError")})
    assert "The true curves also know severity," in (tmp_path / "out/mine/tables.md").read_text()


def test_a_clock_that_restarts_at_a_landmark_has_its_own_times(run, tmp_path):
    restarted = landmark(2) | {"steps": [{"landmark": 2}, {"clock": "entry"}]}
    outcomes = {
        "own": outcome("Brier", horizon=1, methods=["restarted"]),
        "plain": outcome("Brier", horizon=3, methods=["plain"]),
    }
    assert (
        run(methods={"restarted": restarted, "plain": landmark(2)}, outcomes=outcomes).status == 0
    )
    one, other = means(tmp_path).dropna()
    assert one == pytest.approx(other)
    tables = (tmp_path / "out/mine/tables.md").read_text()
    assert "from time 0 to time 1. Those times are on the clock" in tables


@pytest.mark.parametrize(
    "ending",
    [
        {"end_of_study": 5},
        {"stop_after_events": 20},
        {"end_of_study": 10, "recruitment": "uniform(3, 4)"},
    ],
)
def test_a_true_value_is_never_a_methods_extrapolation(run, ending):
    estimand = {"survival": {"time": 10}, "truth": {"population": 20_000}}
    ran = run(generator=DESIGN | ending, estimands={"late": estimand})
    assert ran.status == 2
    assert "Give its truth as a number" in ran.err
