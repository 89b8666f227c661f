"""No part of a study changes another's result."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import IPCRidge

from ltrcsim import CoxPH, concordance, load_trials, run_study, survival_target
from ltrcsim.generators import Exponential, ProportionalHazards
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.store.manifest import read_manifest
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.methods import Adapter, Naive
from ltrcsim.study.trial import TrialRunner, fit_copy
from ltrcsim.survival.cohort import Cohort

PARTS = """
import numpy as np
from ltrcsim import CoxPH, Sample, survival_target

class Scales(CoxPH):
    def predict(self, X):
        X *= 100
        return super().predict(X)

    def predict_cumulative_hazard(self, X, times):
        X += 1
        found = super().predict_cumulative_hazard(X, times)
        times *= 2
        return found

class Half(CoxPH):
    def predict_survival(self, X, times, given=None):
        return np.full((len(X), len(times)), 0.5)

class Wrapped:
    def fit(self, X, y):
        self.inner = CoxPH().fit(X, y)

    def __getattr__(self, name):
        return getattr(object.__getattribute__(self, "inner"), name)

    predict_survival = Half.predict_survival

class Remembers:
    def sample(self, rng):
        self.beta = rng.normal(size=2)
        return self.test_sample(rng)

    def test_sample(self, rng):
        X = rng.normal(size=(100, 2))
        stop = rng.exponential(np.exp(-X @ self.beta))
        return Sample(X, survival_target(stop=stop, event=np.ones(100, bool)))

    def true_survival(self, sample, times):
        return np.exp(-np.outer(np.exp(sample.X @ self.beta), times))

class Drifts(Remembers):
    true_coefficients = {"x1": 0.0}

    def sample(self, rng):
        sample = super().sample(rng)
        self.true_coefficients = {"x1": self.beta[0]}
        return sample

def vandal(model, trial):
    rows = len(trial.train.y)
    trial.generator.n = 20
    trial.train.X[:], trial.test.X[:] = 0, 0
    trial.setting.clear()
    model.coef_[:] = 0
    return rows

def x1(model, trial):
    return model.summary().loc["x1", "coef"]
"""
STUDY = """# @package _global_
trials: 4
generator:
  _target_: ltrcsim.generators.ProportionalHazards
  n: 301
  covariates: {x: {normal: [0, 1], count: 2}}
  coefficients: {x1: 1}
  baseline: {_target_: ltrcsim.generators.Exponential, rate: 1}
"""
COX = {"cox": {"_target_": "ltrcsim.CoxPH"}}
OUR = "ltrcsim.study.outcomes"
IBS = {"ibs": {"_target_": f"{OUR}.IntegratedBrier"}}

pytestmark = pytest.mark.filterwarnings("ignore::ltrcsim.errors.ExtrapolationWarning")


def function(name):
    return {name: {"_target_": f"parts.{name}", "_partial_": True}}


@pytest.fixture
def study(tmp_path):
    """Run STUDY with further sections, and return each value by method and outcome."""
    (tmp_path / "experiment").mkdir()
    (tmp_path / "parts.py").write_text(PARTS)

    def run(*words, start=STUDY, **sections):
        (tmp_path / "experiment/mine.yaml").write_text(
            start + "".join(f"{key}: {value}\n" for key, value in sections.items())
        )
        run.out = tmp_path / f"out{len(list(tmp_path.glob('out*')))}"
        run_study("mine", *words, config_dir=tmp_path, jobs=1, figures=False, out=run.out)
        trials = load_trials(run.out)
        assert trials["error"].isna().all(), trials["error"].dropna().iloc[0]
        return trials.groupby(["method", "outcome"])["value"].agg(list)

    return run


def test_a_method_that_changes_its_arguments_changes_no_other_result(study):
    names = {"concordance": "Concordance", "log_score": "LogScore"}
    outcomes = {name: {"_target_": f"{OUR}.{kind}"} for name, kind in names.items()} | IBS
    together = study(methods={"scales": {"_target_": "parts.Scales"}} | COX, outcomes=outcomes)
    alone = study(methods=COX, outcomes=outcomes)
    assert together["cox"].to_dict() == alone["cox"].to_dict()
    assert together["scales", "ibs"] == pytest.approx(alone["cox", "ibs"])


@pytest.mark.parametrize("name", ["Half", "Wrapped"])
def test_the_ibs_scores_the_curves_that_predict_survival_gives(study, name):
    found = study(methods={"half": {"_target_": f"parts.{name}"}}, outcomes=IBS)
    assert found["half", "ibs"] == pytest.approx([0.25] * 4)


def test_the_default_horizon_leaves_a_generators_memory_alone(study, tmp_path):
    start = "# @package _global_\ntrials: 4\ngenerator: {_target_: parts.Remembers}\n"

    def ise(chunk, **horizon):
        outcomes = {"ise": {"_target_": f"{OUR}.IntegratedSquaredError", **horizon}}
        return study(f"chunk={chunk}", start=start, methods=COX, outcomes=outcomes)["cox", "ise"]

    assert ise(1) == ise(4)
    (setting,) = read_manifest(next(tmp_path.rglob("manifest.json"))).settings
    assert ise(4) == ise(4, horizon=setting.outcomes["ise"]["horizon"])


def test_an_outcome_changes_no_other_outcome_trial_or_study(study):
    methods = COX | {"again": COX["cox"]}
    found = study(methods=methods, outcomes=function("vandal") | IBS)
    assert found["cox", "vandal"] == found["again", "vandal"] == [301] * 4
    clean = study(methods=COX, outcomes=IBS)["cox", "ibs"]
    assert found["cox", "ibs"] == found["again", "ibs"] == clean


def test_a_truth_that_moves_with_the_draws_is_refused(study):
    start = "# @package _global_\ntrials: 4\ngenerator: {_target_: parts.Drifts}\n"
    with pytest.raises(ValueError, match="true coefficient of 'x1' changes"):
        study(start=start, methods=COX, estimands={"b": {"coefficient": "x1"}})


def test_every_method_sees_the_generators_names(study):
    lifelines = {"_target_": "lifelines.CoxPHFitter"}
    adapter = {"_target_": "ltrcsim.study.methods.Adapter", "estimator": lifelines}
    adapter["fit_options"] = {"formula": "x1"}
    naive = {"_target_": "ltrcsim.study.methods.Naive", "estimator": adapter}
    methods = COX | {"formula": adapter, "naive": naive}
    found = study(methods=methods, estimands={"b": {"coefficient": "x1"}})
    assert found["formula", "b.estimate"] == found["naive", "b.estimate"]
    assert found["formula", "b.estimate"] == pytest.approx(found["cox", "b.estimate"], abs=0.05)
    assert study(methods=COX, outcomes=function("x1"))["cox", "x1"] == found["cox", "b.estimate"]


@pytest.mark.parametrize("searched", [IPCRidge(), make_pipeline(StandardScaler(), IPCRidge())])
def test_a_search_over_a_model_of_times_ranks_the_right_way(searched):
    design = ProportionalHazards(
        200, {"x": {"normal": [0, 1]}}, Exponential(1), coefficients={"x": 2}
    )
    sample = design.sample(np.random.default_rng(0))
    model = fit_copy(Adapter(GridSearchCV(searched, {}, cv=2)), sample.cohort, 0)
    expected = concordance(sample.y, sample.X[:, 0])
    assert concordance(sample.y, model.predict(sample.X)) == pytest.approx(expected)


def test_wrappers_pass_the_groups_on():
    rng = np.random.default_rng(0)
    X, groups = rng.normal(size=(50, 1)).repeat(4, axis=0), np.arange(50).repeat(4)
    stop = rng.exponential(size=50).repeat(4) + rng.uniform(0, 0.01, 200)
    y = survival_target(stop=stop, event=np.ones(200, bool))
    clustered = CoxPH(robust="sandwich").fit(X, y, groups=groups).standard_errors_
    assert clustered > 1.8 * CoxPH(robust="sandwich").fit(X, y).standard_errors_
    for method in (
        Naive(CoxPH(robust="sandwich")),
        Adapter(CoxPHFitter(), False, {"robust": True}),
    ):
        assert fit_copy(method, Cohort.of(X, y, None, groups), 0).standard_errors_ == pytest.approx(
            clustered, 1e-3
        )


def test_our_own_parts_write_to_nothing_that_they_share():
    outcomes = "outcome=[ibs,ise,log_score,concordance]"
    methods = "method=[ltrcit,ltrcart_naive,cox,weibull,ltrcit_forest,ltrcart_forest]"
    request = load_request(["experiment=prediction_tree", "grid.n=[100]", outcomes, methods])
    setting = plan_experiment("prediction_tree", request.experiments["prediction_tree"]).settings[0]
    runner = TrialRunner(0, setting, setting.measurements)
    trial = runner.trial(0)
    for array in (trial.train.X, trial.train.y, trial.test.X, trial.test.y):
        array.flags.writeable = False
    runner.trial = lambda number: trial
    assert not [result for result in runner.run(0) if isinstance(result.value, Exception)]


def test_replay_gets_keys_that_are_not_text_and_reports_a_mismatch(study, cli, tmp_path):
    code = "def lookup(model, trial, table):\n    return table.get(1, 0) + {}\n"
    (tmp_path / "parts.py").write_text(code.format(0))
    outcomes = {"lookup": function("lookup")["lookup"] | {"table": {1: -1.0, "a": 2}}}
    study(methods=COX, outcomes=outcomes)
    words = ["replay", study.out, "--config-dir", tmp_path, "trial=1"]
    status, out, _ = cli(*words)
    assert status == 0 and "lookup = -1 (stored: -1)" in out
    (tmp_path / "parts.py").write_text(code.format(100))
    status, out, err = cli(*words)
    assert status == 1 and "lookup = 99 (stored: -1)" in out and "differs" in err


def test_choosing_methods_drops_the_parameters_of_the_others(cli, tmp_path):
    grid = ["grid.n=[100]", "grid.history=[half]", "grid.relationship=[nonlinear]"]
    words = ["experiment=yao2022", "method=[cox,ltrcit_forest]", *grid, "trials=1", "jobs=1"]
    assert cli("run", *words, "figures=false", f"out={tmp_path}").status == 0
    assert pd.read_csv(tmp_path / "yao2022/summary.csv")["method"].tolist() == [
        "cox",
        "ltrcit_forest",
    ]
    failed = cli("run", *words, "methods.ltrcart_forest.min_samples_leaf=3", f"out={tmp_path}")
    assert failed.status == 2 and "ltrcart_forest" in failed.err


def test_an_interaction_can_be_overridden(study):
    start, estimands = STUDY.replace("{x1: 1}", "{x1: 1, x1*x2: 2}"), {"b": {"coefficient": "x1"}}
    changed = study("generator.coefficients.x1*x2=0", start=start, methods=COX, estimands=estimands)
    assert changed.to_dict() == study(methods=COX, estimands=estimands).to_dict()
    added = study("+generator.coefficients.x1:x2=2", methods=COX, estimands=estimands)
    assert added.to_dict() == study(start=start, methods=COX, estimands=estimands).to_dict()
