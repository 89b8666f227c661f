"""A study's rules are ordinary parameters, and its true values are of what its trials estimate."""

import numpy as np
import pandas as pd
import pytest
import yaml

import ltrcsim as lt
from ltrcsim.cli import main
from ltrcsim.errors import InputError
from ltrcsim.generators import Design

COX = {"_target_": "ltrcsim.CoxPH"}
DESIGN = {"n": 300, "variables": {"x": "bernoulli(0.5)"}, "hazard": 0.3, "end_of_study": 5}


def steps(*listed):
    return {"_target_": "ltrcsim.Steps", "steps": list(listed), "estimator": COX}


@pytest.fixture
def study(tmp_path):
    def run(method, estimand, trials, **keys):
        generator = {"_target_": "ltrcsim.generators.Design", **DESIGN, "observed": ["x"], **keys}
        config = {"trials": trials, "generator": generator, "methods": {"m": method}}
        text = yaml.safe_dump(config | {"estimands": {"e": estimand}}, sort_keys=False)
        (tmp_path / "experiment").mkdir(exist_ok=True)
        (tmp_path / "experiment/s.yaml").write_text(f"# @package _global_\n{text}")
        lt.run_study("s", config_dir=tmp_path, out=str(tmp_path / "out"), jobs=1, figures=False)
        return pd.read_csv(tmp_path / "out/s/performance.csv").set_index("measure")["value"]

    return run


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.ZeroSurvivalWarning")
def test_a_study_sets_given_and_says_so(study, tmp_path):
    keys = {"n": 100, "hazard": 2, "entry": "uniform(0, 1)^0.3"}
    study({"_target_": "ltrcsim.KaplanMeier"}, {"survival": {"time": 1}}, 12, **keys)
    assert "the curves of m (given = 0)." in (tmp_path / "out/report.html").read_text()
    stored = lt.load_trials(tmp_path / "out").query("outcome == 'e.estimate'")["value"]
    found, would_start_late = [], False
    for trial in range(12):
        main(["replay", str(tmp_path / "out"), f"trial={trial}", f"--data={tmp_path / 'rows.csv'}"])
        rows = pd.read_csv(tmp_path / "rows.csv")
        y = lt.survival_target(start=rows.start, stop=rows.stop, event=rows.event)
        found.append(lt.KaplanMeier(given=0).fit(None, y).summary([1])["survival"].item())
        would_start_late |= (rows.start < rows.stop.min()).sum() < 10
    assert would_start_late and found == pytest.approx(stored.tolist())


def test_a_population_is_cut_where_the_trials_are(study):
    """The effect begins at month 3, so a cut at the population's 200th event would see none."""
    keys = {"n": 400, "recruitment": "uniform(0, 12)", "end_of_study": 40}
    keys["hazard"] = "log(2) / 12 * where(x and t > 3, 0.5, 1)"
    estimand = {"coefficient": "x", "truth": {"population": 100_000}}
    found = study(steps({"cut": {"events": 200}}), estimand, 200, **keys)
    assert found["mean"] < -0.4 and abs(found["bias"]) < 0.04


def test_a_population_has_no_entry_to_count_from(study):
    estimand = {"coefficient": "x", "truth": {"population": 1000}}
    with pytest.raises(InputError, match="counts time from entry"):
        study(steps({"clock": "entry"}), estimand, 2, entry="uniform(0, 2)")


def test_a_mean_curve_after_a_landmark_is_of_those_who_reach_it(study):
    z, share = np.polynomial.hermite_e.hermegauss(40)
    rate = 0.3 * np.exp(z)
    truth = share @ np.exp(-4 * rate) / (share @ np.exp(-2 * rate))
    keys = {"n": 1000, "variables": {"x": "normal(0, 1)"}, "hazard": "0.3 * exp(x)"}
    found = study(steps({"landmark": 2}), {"survival": {"time": 4}}, 20, **keys)
    assert found["mean"] == pytest.approx(truth, abs=0.015)


@pytest.mark.parametrize(
    ("method", "estimand", "keys"),
    [
        (
            {"_target_": "ltrcsim.RestrictedMean", "by": "x", "horizon": 3},
            {"estimate": "ratio", "truth": 1},
            {},
        ),
        (
            {"_target_": "ltrcsim.AalenJohansen"},
            {"incidence": {"cause": "a", "time": 2}, "truth": float(1 - np.exp(-0.8)) / 2},
            {"hazard": None, "causes": {"a": {"hazard": 0.2}, "b": {"hazard": 0.2}}},
        ),
    ],
)
def test_an_interval_of_the_methods_own_has_the_estimands_level(study, method, estimand, keys):
    found = study(method, estimand | {"level": 0.8}, 600, **keys)
    assert found["coverage"] == pytest.approx(0.8, abs=0.045)


def test_a_sample_tells_its_cohort_that_its_rows_are_as_meant():
    design = Design(
        200,
        variables={"x": "bernoulli(0.5)"},
        hazard=0.3,
        entry="choice([0, 1, 2])",
        censoring="entry + 1",
        observed=["x"],
    )
    sample = design.sample(np.random.default_rng(0))
    with pytest.raises(InputError, match="pieces"):
        lt.CoxPH(robust=True).fit(sample.X, sample.y)
    as_subjects = lt.CoxPH(robust=True).fit(sample.X, sample.y, groups=range(200))
    in_a_study = lt.CoxPH(robust=True).fit_cohort(sample.cohort)
    assert in_a_study.standard_errors_ == pytest.approx(as_subjects.standard_errors_)
