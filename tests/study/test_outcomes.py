from types import SimpleNamespace

import numpy as np
import pytest

from ltrcsim import CoxPH, Sample, integrated_brier_score, survival_target
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.methods import Naive
from ltrcsim.study.outcomes import IntegratedBrier, Recovered
from ltrcsim.study.trial import TrialRunner


def first_trial(name):
    manifest = plan_experiment(
        name, load_request([f"experiment={name}", "grid.n=[100]"]).experiments[name]
    )
    return TrialRunner(1, manifest.settings[0], []).trial(0)


def tree_splitting_on(*covariates):
    """Node k, in breadth-first order, splits on X<covariates[k]>."""
    left = np.array([*range(1, 2 * len(covariates), 2), *[-1] * (len(covariates) + 1)])
    arrays = {
        "feature": np.array(covariates) - 1,
        "children_left": left,
        "children_right": left + 1,
    }
    return SimpleNamespace(tree_=SimpleNamespace(**arrays))


@pytest.mark.parametrize(
    ("experiment", "right", "wrong"),
    [
        ("recovery", [(1, 2, 3)], [(), (1, 2), (1, 3, 2), (2, 1, 3), (1, 2, 3, 3)]),
        ("recovery_tv", [(1, 2, 2), (2, 1, 1)], [(1, 2), (1, 2, 1), (2, 2, 1), (1, 2, 2, 4)]),
    ],
)
def test_recovery_needs_the_true_shape(experiment, right, wrong):
    trial = first_trial(experiment)
    assert [s for s in right + wrong if Recovered()(tree_splitting_on(*s), trial)] == right


def test_the_conditional_ibs_divides_the_switched_curves_by_their_value_at_the_window():
    trial = first_trial("prediction_tv")
    model, test = CoxPH().fit(trial.train.X, trial.train.y), trial.test
    curves = model.predict_survival(test.X, np.unique(test.y["stop"]))
    divisor = np.where(test.X[:, [1]] == 1, model.predict_survival(test.X, [0.6]), 1)
    for conditional, own in ((False, curves), (True, np.minimum(curves / divisor, 1))):
        expected = integrated_brier_score(test.y, own, rule="ipred")
        assert IntegratedBrier(conditional, "ipred")(model, trial) == pytest.approx(expected)


def test_a_naive_method_ignores_entry():
    train = first_trial("recovery").train
    from_zero = survival_target(stop=train.y["stop"], event=train.y["event"])
    expected = CoxPH().fit(train.X, from_zero).coef_
    assert Naive(CoxPH()).fit(train.X, train.y).coef_.tolist() == expected.tolist()


def test_a_samples_rates_count_subjects():
    y = survival_target(start=[0, 1, 0], stop=[1, 2, 3], event=[0, 1, 0])
    sample = Sample(np.zeros((3, 1)), y, subjects=2, discarded=6)
    assert (sample.censoring_rate, sample.truncation_rate) == (0.5, 0.75)
