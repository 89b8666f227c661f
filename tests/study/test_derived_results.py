"""Estimands from curves and other methods, derived outcomes, power and exported estimates."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from with_r import needs_r

from ltrcsim import load_trials
from ltrcsim.analysis.results import open_results
from ltrcsim.plots.look import Look
from ltrcsim.report.boxplots import boxplot_drawings

STUDY = """# @package _global_
grid: {n: [300]}
generator:
  _target_: ltrcsim.generators.Design
  n: ${setting.n}
  variables: {treated: bernoulli(0.5), z: "normal(0, 1)"}
  hazard: 0.3 * exp(-0.5 * treated)
  end_of_study: 12
  observed: [treated, z]
  missing: {z: bernoulli(0.3)}
methods:
  km: {_target_: ltrcsim.KaplanMeier, by: treated}
  cox: {_target_: ltrcsim.CoxPH, formula: treated}
  full: {_target_: ltrcsim.Steps, steps: [as_drawn], estimator: {_target_: ltrcsim.CoxPH}}
  whole: {_target_: ltrcsim.Steps, steps: [complete_cases], estimator: {_target_: ltrcsim.CoxPH}}
estimands:
  effect: {coefficient: treated, truth: {method: full}, methods: [whole]}
"""
CURVES = """  alive: {survival: {time: 3, at: {treated: 0}}, truth: 0.40657, methods: [km, cox]}
  median: {median: {at: {treated: 0}}, truth: 2.3105, level: 0.8, methods: [km, cox]}
  unknown: {coefficient: {full: z}}
"""
TREES = """methods:
  rpart:
    _target_: ltrcsim.study.methods.R
    packages: [rpart]
    code: rpart(log(stop) ~ x1 + x2 + x3, data, cp = 0.015)
  ctree:
    _target_: ltrcsim.study.methods.R
    packages: [partykit]
    code: ctree(log(stop) ~ x3 + x2 + x1, data, alpha = 1e-6)
outcomes:
  recovered: {_target_: ltrcsim.study.outcomes.Recovered}
  leaves: {_target_: ltrcsim.study.outcomes.Leaves, methods: [ctree]}
generator:
  _target_: ltrcsim.generators.Design
  n: 1000
  variables: {x1: "uniform(0, 1)", x2: "choice([1, 2])", x3: "choice([1, 2])"}
  hazard: split(x1 <= 0.5, split(x2 == 1, 1, 4), split(x3 == 1, 200, 50))
  observed: [x1, x2, x3]
"""


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    def run(text, *words):
        (tmp_path / "mine/experiment").mkdir(parents=True, exist_ok=True)
        (tmp_path / "mine/experiment/s.yaml").write_text(text)
        return cli(
            "run",
            "--config-dir",
            "mine",
            "experiment=s",
            "jobs=1",
            "figures=false",
            "out=out",
            *words,
        )

    monkeypatch.chdir(tmp_path)
    return run


def example(name):
    return (ROOT / f"experiments/{name}/experiment/{name}.yaml").read_text()


def test_survival_and_medians_find_their_truths_and_a_method_can_be_the_truth(run):
    run(STUDY + CURVES, "trials=200", "estimates=true")
    found = pd.read_csv("out/s/performance.csv").set_index(["estimand", "method", "measure"])
    bias = found.query("measure == 'bias'")
    assert len(bias) == 5 and (bias["value"].abs() < 3 * bias["mcse"]).all()
    assert found["value"]["alive", "km", "coverage"] == pytest.approx(0.95, abs=0.04)
    assert found["value"]["median", "km", "coverage"] == pytest.approx(0.8, abs=0.07)
    assert set(found.loc["unknown"].index.unique("measure")) == {"mean", "empirical_se", "missing"}
    trials = load_trials("out").query("outcome == 'effect.estimate'").groupby("method")["value"]
    whole, full = (trials.get_group(method).to_numpy() for method in ("whole", "full"))
    assert found["value"]["effect", "whole", "mse"] == pytest.approx(np.mean((whole - full) ** 2))
    exported = pd.read_csv("out/s/estimates.csv").query("estimand == 'effect'")
    assert exported[["estimate", "truth"]].to_numpy() == pytest.approx(np.c_[whole, full])


def test_a_derived_outcome_needs_no_new_fit(run, tmp_path):
    rejects = "outcomes: {rejects: {_target_: ltrcsim.study.outcomes.Rejects, methods: [km]}}\n"
    run(STUDY + rejects, "trials=30", "grid.n=[80]")
    derived = "derived: {again: km.p < 0.05, z: this.effect / this.effect.se}\n"
    assert "0 trials to run" in run(STUDY + rejects + derived, "trials=30", "grid.n=[80]").err
    found = load_trials("out").pivot(index="trial", columns=["method", "outcome"], values="value")
    assert 0 < found["km", "rejects"].mean() < 1
    assert (found["derived", "again"] == found["km", "rejects"]).all()
    expected = found["whole", "effect.estimate"] / found["whole", "effect.se"]
    assert found["whole", "z"].to_numpy() == pytest.approx(expected)
    assert not re.search(r"superscript\{a\}", (tmp_path / "out/s/tables/z.tex").read_text())
    assert "Did you mean 'full.effect'" in run(STUDY + "derived: {a: full.efect > 0}").err


def test_the_size_for_80_percent_power_is_schoenfelds(run):
    text = example("interim").replace("interim.p < 0.0052 or final.p < 0.048", "final.p < 0.05")
    run(text, "trials=500", "grid.hazard_ratio=[0.7]", "grid.n=[200,500]")
    found = pd.read_csv("out/s/power.csv").iloc[0]
    size = 4 * (1.95996 + 0.84162) ** 2 / np.log(0.7) ** 2 / 0.7
    assert found["lower"] < size < found["upper"] < found["lower"] + 80


def test_a_step_that_cannot_be_right_stops_the_run_at_once(run):
    done = run(example("immortal_time").replace("landmark: 2", "endpoint: [dead]"))
    assert done.status == 2 and "no causes" in done.err and "early trials" not in done.err


def test_a_score_compares_only_methods_that_have_one_test_set(run):
    ise = "{_target_: ltrcsim.study.outcomes.IntegratedSquaredError"
    both = f"outcomes:\n  ise: {ise}}}\n  apart: {ise}, methods: [landmark]}}\n"
    done = run(example("immortal_time") + both, "trials=2")
    assert "ise is left empty for landmark" in done.err and "left empty for ever_tr" in done.err
    scored = pd.read_csv("out/s/summary.csv").query("outcome in ('ise', 'apart')").dropna()
    assert set(zip(scored.outcome, scored.method, strict=True)) == {
        ("ise", "time_varying"),
        ("apart", "landmark"),
    }
    assert re.search("ISE is left empty for .*landmark", Path("out/report.html").read_text())
    drawings = boxplot_drawings(open_results(Path("out"))["s"], lambda _: Look())
    assert [len(d.arguments[0].methods) for d in drawings if d.name in ("ise", "apart")] == [1, 1]


def test_the_full_data_cannot_be_scored_on_a_test_set_with_missing_values(run):
    text = STUDY + "outcomes: {c: {_target_: ltrcsim.study.outcomes.Concordance}}\n"
    done = run(text, "trials=2")
    assert done.status == 0 and "put complete_cases after as_drawn" in done.err


@needs_r
def test_rs_trees_are_scored_for_recovery(run):
    run("# @package _global_\n" + TREES, "trials=3")
    found = pd.read_csv("out/s/summary.csv").set_index(["method", "outcome"])["mean"].to_dict()
    assert found == {("rpart", "recovered"): 1, ("ctree", "recovered"): 1, ("ctree", "leaves"): 4}
