"""A Design inside a study: the manual's gallery, true values, bundled axes and `sample`."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from scipy.integrate import quad

from ltrcsim import load_trials

PAGE = (ROOT / "docs/designs.md").read_text()
GALLERY = dict(re.findall(r"### (.*?)\n.*?```yaml\n(.*?)```", PAGE, re.S))
CAUSES = GALLERY.pop("Competing causes")
HEAD = "# @package _global_\ndefaults: [{/method: [cox]}, _self_]\ngrid: {n: [400]}\n"
EVERYTHING = """
generator:
  _target_: ltrcsim.generators.Design
  n: ${setting.n}
  variables:
    effect: ${setting.effect}
    age: normal(60, 10)
    frailty: gamma(mean=1, variance=0.5)
    smoker: bernoulli(expit(-3 + 0.05 * age))
    switch: exponential(mean=4)
    on_drug: t >= switch
  hazard: 0.15 * t^0.5 * frailty * exp(effect * on_drug + 0.4 * smoker * (t < 2))
  entry: uniform(0, 2)
  censoring: entry + exponential(mean=10)
  end_of_study: 8
  observed: [age, smoker, on_drug]
"""
BUNDLED = """# @package _global_
defaults: [{/method: [exponential]}, _self_]
grid:
  risk: {low: {n: 400, median: 20}, high: {n: 100, median: 2}}
generator:
  _target_: ltrcsim.generators.Design
  n: ${setting.n}
  variables: {x: bernoulli(0.5)}
  event_time: exponential(median=${setting.median})
  end_of_study: 2
  observed: [x]
estimands: {effect: {coefficient: x, truth: 0}}
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Write an experiment, and return the words that name it."""
    monkeypatch.chdir(tmp_path)

    def write(text):
        (tmp_path / "mine/experiment").mkdir(parents=True, exist_ok=True)
        (tmp_path / "mine/experiment/s.yaml").write_text(text)
        return "--config-dir", "mine", "experiment=s"

    return write


@pytest.fixture
def run(study, cli):
    def run(text, *words):
        done = cli("run", *study(text), "jobs=1", "figures=false", "out=out", *words)
        assert done.status == 0, done.err
        return done

    return run


def measure(name):
    return pd.read_csv("out/s/performance.csv").set_index("measure").loc[name]


@pytest.mark.parametrize("title", GALLERY)
def test_cox_finds_the_truth_of_each_design_in_the_gallery_unless_it_is_confounded(title, run):
    head = HEAD.replace("{/method: [cox]}, ", "") if "methods:" in GALLERY[title] else HEAD
    run(head + GALLERY[title], "trials=200")
    bias = measure("bias")
    assert len(GALLERY) == 10 and bias["mcse"] < 0.02
    if title in ("Confounding", "A real cohort's covariates"):
        assert abs(bias["value"]) > 5 * bias["mcse"]
    else:
        assert abs(bias["value"]) < 3 * bias["mcse"] and measure("coverage")["value"] > 0.9


def test_the_gallerys_incidence_has_no_bias(run):
    run("# @package _global_\ngrid: {n: [400]}\n" + CAUSES, "trials=200")
    bias, rate = measure("bias"), 0.2 * np.exp(-0.5)
    truth = quad(lambda t: rate * np.exp(-rate * t - 0.025 * t * t), 0, 3)[0]
    assert pd.read_csv("out/s/truths.csv")["value"].item() == pytest.approx(truth, abs=0.006)
    assert abs(bias["value"]) < 3 * bias["mcse"] and measure("coverage")["value"] > 0.9


def test_a_population_finds_a_marginal_effect_and_its_error_reaches_the_bias(run):
    def log_rate(treated):
        """Events over time at risk by time 5, averaged over the severity."""

        def mean(of):
            def at(z):
                rate = 0.2 * np.exp(z - 0.5 * treated)
                return of(rate, -np.expm1(-5 * rate)) * np.exp(-z * z / 2)

            return quad(at, -9, 9)[0]

        return np.log(mean(lambda rate, died: died) / mean(lambda rate, died: died / rate))

    text = HEAD.replace("cox", "exponential") + GALLERY["Confounding"]
    assert "finding the true causal" in run(text, "trials=20").err
    _, _, value, error = pd.read_csv("out/s/truths.csv").iloc[0]
    assert abs(value - (log_rate(1) - log_rate(0))) < 3 * error < 0.01
    estimates = load_trials("out").query("outcome == 'causal.estimate'")["value"]
    expected = [estimates.mean() - value, np.hypot(estimates.sem(), error)]
    assert measure("bias")[["value", "mcse"]].tolist() == pytest.approx(expected, rel=1e-5)
    assert "finding" not in run(text, "trials=21").err
    assert "finding" in run(text, "trials=2", "generator.hazard=exp(severity - treated)").err
    assert pd.read_csv("out/s/truths.csv")["value"][0] < value - 0.2


def test_every_outcome_works_on_a_design_with_every_feature(run):
    head = HEAD.replace("_self_", "{/outcome: [ise, ibs, log_score]}, _self_")
    run(head.replace("[400]", "[100, 1000], effect: [-1]") + EVERYTHING, "trials=3")
    found = pd.read_csv("out/s/summary.csv").set_index(["outcome", "n"])
    assert not found["failed"].any()
    assert found["mean"]["ise", 1000] < min(found["mean"]["ise", 100], 0.003)
    assert found["mean"]["log_score", 1000] > 0


def test_the_values_of_an_axis_go_together_and_are_shown_by_name(run, study, refused):
    run(BUNDLED, "trials=100")
    rates = pd.read_csv("out/s/rates.csv").query("outcome == 'censoring_rate'").set_index("risk")
    assert rates["mean"].to_dict() == pytest.approx({"low": 2**-0.1, "high": 0.5}, abs=0.015)
    assert rates["mcse"]["high"] == pytest.approx(0.05 / 10, rel=0.2)
    assert "0 trials to run" in run(BUNDLED, "trials=100", "grid.risk=[high]").err
    assert set(pd.read_csv("out/s/summary.csv")["risk"]) == {"high"}
    assert "Did you mean 'high'" in refused("run", *study(BUNDLED), "grid.risk=[hihg]")
    for old, new, fault in [
        ("n: 100, ", "", "grid.risk.high"),
        ("${setting.median}", "3", "Nothing uses median of grid.risk"),
        ("grid:\n", "grid:\n  n: [5]\n", "'n' in two places"),
    ]:
        assert fault in refused("run", *study(BUNDLED.replace(old, new)))


def test_sample_writes_the_data_of_a_trial_as_fit_reads_them(study, cli, run, tmp_path):
    text = HEAD.replace("[400]", "[50, 400]") + GALLERY["A treatment switch"]
    done = cli("sample", *study(text), "n=400", "trial=1", "--out", "one.csv")
    rows = pd.read_csv("one.csv")
    assert rows["id"].nunique() == 400 and (tmp_path / "one.png").exists()
    assert f"{rows['event'].sum() / 400:.1%} have the event" in done.out
    options = done.err.split("give fit ")[1].split()
    assert cli("fit", "one.csv", *options, "--method", "cox", "--out", "fitted").status == 0
    run(text, "trials=2")
    stored = load_trials("out").query("n == 400 and trial == 1 and outcome == 'drug.estimate'")
    assert pd.read_csv("fitted/coefficients.csv")["coef"][0] == pytest.approx(
        stored["value"].item()
    )


def test_a_bad_design_is_refused_before_anything_is_written(study, refused, tmp_path):
    words = study(HEAD + GALLERY["Confounding"])
    for override, fault in [
        ("generator.hazard=0.2 * exp(sevrity)", "hazard, at character 11.*Did you mean 'severity'"),
        ("estimands.causal.truth.intervene=treatd", "Did you mean 'treated'"),
        ("estimands.causal.truth.population=5", "population"),
    ]:
        assert re.search(fault, refused("run", *words, "out=out", override).splitlines()[-1])
    assert not list(tmp_path.glob("out/*"))
