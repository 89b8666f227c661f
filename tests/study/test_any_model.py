"""Yao and others' outcome, for a model that has `predict_survival` and nothing else."""

import pytest

from ltrcsim import CoxPH, WeibullPH
from ltrcsim.papers.yao.any_model import L2GainOfAnyModel
from ltrcsim.papers.yao.outcome import L2Gain
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.trial import TrialRunner


class FromZero:
    def __init__(self, model):
        self.model = model

    def predict_survival(self, X, times):
        return self.model.predict_survival(X, times)


class FromAnyTime(FromZero):
    def predict_survival(self, X, times, given=0):
        return self.model.predict_survival(X, times, given=given)


@pytest.mark.parametrize("kind", [CoxPH, WeibullPH])
def test_a_bare_model_gets_the_papers_score(kind):
    words = ["experiment=yao2022", "grid.n=[100]", "method=[cox]"]
    setting = plan_experiment("yao2022", load_request(words).experiments["yao2022"]).settings[0]
    trial = TrialRunner(1, setting, []).trial(0)
    model = kind(given=0).fit(trial.train.X, trial.train.y)
    expected = L2Gain()(model, trial)
    for bare in (FromZero(model), FromAnyTime(model)):
        assert L2GainOfAnyModel()(bare, trial) == pytest.approx(expected)
