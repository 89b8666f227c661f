"""Record a few results of each generator, method and outcome, under its present revision.

Run this after adding one, or after raising its revision: python scripts/freeze_trials.py
It never changes what is already recorded, so a result cannot change without a new revision.
"""

import json
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from lifelines import CoxPHFitter

import ltrcsim
from ltrcsim import generators as g
from ltrcsim.store.revisions import REVISIONS
from ltrcsim.study import methods, outcomes

FILE = Path(__file__).parents[1] / "tests/store/frozen_trials.json"
TREE = {"split": "x1", "at": 0.5, "left": 1, "right": 2}
COVARIATES = {"x1": {"uniform": [0, 1]}, "x2": {"values": [0, 1, 2]}}
TIMES = np.array([0.5, 1.0, 2.0])


def _rng() -> np.random.Generator:
    return np.random.default_rng(0)


def _trial(seed: int = 0) -> Any:
    """Data that depend on none of our generators, with ties and with delayed entry."""
    rng, samples = np.random.default_rng(seed), []
    for entry in (1, seed % 2):
        X, start = rng.random((150, 2)), entry * rng.integers(0, 3, 150) / 16
        lasted = np.ceil(64 * rng.exponential(np.where(X[:, 0] > 0.5, 0.6, 2))) / 64
        y = ltrcsim.survival_target(start=start, stop=start + lasted, event=rng.random(150) < 0.8)
        samples.append(ltrcsim.Sample(X, y, given=np.full(150, 0.1)))
    truth = SimpleNamespace(
        true_trees=[TREE],
        true_covariates=["x1"],
        true_survival=lambda s, t: np.exp(-s.X[:, :1] * t),
    )
    return SimpleNamespace(train=samples[0], test=samples[1], generator=truth)


def _draws(distribution: Any) -> Any:
    return [distribution.draw(_rng(), 3), distribution.cumulative_hazard(TIMES)]


def _times(event_times: Any) -> Any:
    return event_times.draw(_rng(), {"x1": np.array([0.2, 0.9])}, 2)


def _samples(generator: Any) -> Any:
    samples = generator.sample(_rng()), generator.test_sample(_rng())
    return [
        [s.X.sum(), s.y["start"].sum(), s.y["stop"].sum(), s.censoring_rate, s.discarded]
        for s in samples
    ]


def _predictions(method: Any) -> Any:
    trials = [_trial(seed) for seed in range(4)]
    models = ((method.fit(t.train.X, t.train.y), t.test.X) for t in trials)
    return [[m.predict(X).std(), *m.predict_survival(X, TIMES).mean(axis=0)] for m, X in models]


def _fixed_model() -> Any:
    """A model that depends on none of our estimators."""
    arrays = {"feature": [0, -1, -1], "children_left": [1, -1, -1], "children_right": [2, -1, -1]}
    return SimpleNamespace(
        tree_=SimpleNamespace(**{name: np.array(values) for name, values in arrays.items()}),
        predict=lambda X: X[:, 0],
        predict_cumulative_hazard=lambda X, times: 2 * X[:, :1] * times,
        predict_survival=lambda X, t, given=0: np.exp(
            -2 * X[:, :1] * (t - np.reshape(given, (-1, 1))).clip(0)
        ),
        coef_=np.array([0.3, 0.1]),
        standard_errors_=np.array([0.2, 0.4]),
    )


def _measured(*measures: Any) -> Any:
    values = [
        measure(_fixed_model(), trial) for measure in measures for trial in map(_trial, range(2))
    ]
    return [list(value.values()) if isinstance(value, dict) else value for value in values]


def _from_start(trial: Any) -> Any:
    return SimpleNamespace(train=trial.train, test=ltrcsim.Sample(trial.test.X, trial.test.y))


def _brier(score: Any, model: Any, trial: Any) -> float:
    X, y = trial.test.X, trial.test.y
    return np.sum(score(y, model.predict_survival(X, TIMES, y["start"]), TIMES))


def _with_causes() -> Any:
    train = _trial().train
    cause = train.y["event"] * (1 + np.arange(len(train.y)) % 2)
    y = ltrcsim.survival_target(
        start=train.y["start"], stop=train.y["stop"], event=cause, censored=0
    )
    sample = ltrcsim.Sample(np.column_stack([train.X[:, 0] > 0.5, train.X[:, 1]]), y)
    truth = SimpleNamespace(true_incidence=lambda s, t: np.zeros((len(y), 2, len(t))))
    return SimpleNamespace(train=sample, test=sample, generator=truth)


def _incidences(model: Any) -> Any:
    train = _with_causes().train
    return model.fit(train.X, train.y).predict_incidence(train.X, TIMES).mean(axis=0)


def _of_groups(method: Any, **ids: Any) -> Any:
    return method.fit(_with_causes().train.X, _trial().train.y, **ids)


_FIXED_INCIDENCES = SimpleNamespace(
    causes_=["1", "2"], predict_incidence=lambda X, t, given=0: X[:, :, None] * t / 9
)
_FIXED_SEARCH = SimpleNamespace(
    best_estimator_=None, best_params_={"alpha": 0.1}, param_grid={"alpha": [0.1, 1]}
)
_UNIT = g.Exponential(1)
_STATES = {"when_0": {"uniform": [0, 1]}, "when_1": {"values": [2]}}
_GENERAL: dict[str, Any] = {
    "coefficients": {"x1*x2": 0.5, "x1": {"steps": [1, 0], "at": [0.5]}},
    "correlation": 0.3,
    "frailty": {"gamma": 0.5},
    "entry": {"uniform": [0, 1]},
    "censoring_rate": 0.4,
    "end_of_study": 4,
}
_EXPRESSIONS: dict[str, Any] = {
    "clusters": {"size": 5, "variables": {"frailty": "gamma(mean=1, variance=0.5)"}},
    "variables": {"x": "normal(0, 1)", "arm": "allocate(1, 1)", "on": "t > exponential(mean=1)"},
    "hazard": "t^0.5 * frailty * exp(x - on * arm)",
    "entry": "uniform(0, 1)",
    "censoring_rate": 0.4,
    "end_of_study": 4,
    "observed": ["x", "arm", "on"],
}
CASES: dict[str, Callable[[], Any]] = {
    "Bathtub": lambda: _draws(g.Bathtub(0.1, 1, 5)),
    "Exponential": lambda: _draws(g.Exponential(2)),
    "Gompertz": lambda: _draws(g.Gompertz(0.2, 0.1)),
    "LogNormal": lambda: _draws(g.LogNormal(1, 0.5)),
    "Weibull": lambda: _draws(g.Weibull(2, 3, 0.5)),
    "ThetaTimes": lambda: [
        _times(g.ThetaTimes(_UNIT, ["x1"], *way))
        for way in (("linear", "rate"), ("nonlinear", "scale"))
    ],
    "TreeTimes": lambda: _times(g.TreeTimes(TREE, [_UNIT, g.Exponential(3)])),
    "UnrelatedTimes": lambda: _times(g.UnrelatedTimes(_UNIT)),
    "LeftTruncated": lambda: _samples(
        g.LeftTruncated(50, COVARIATES, g.UnrelatedTimes(_UNIT), 2, None, 0.3)
    ),
    "TimeVarying": lambda: _samples(
        g.TimeVarying(
            50, _UNIT, 1, 1, 3, [0.2, 2], _STATES, {"x1": COVARIATES["x1"]}, {}, censoring_mean=3
        )
    ),
    "CoxPH": lambda: _predictions(ltrcsim.CoxPH()),
    "LTRCART": lambda: [
        _predictions(ltrcsim.LTRCART(random_state=0, exposure=e)) for e in ("interpolated", "step")
    ],
    "LTRCIT": lambda: [
        _predictions(ltrcsim.LTRCIT(alpha=0.5, robust=r, shrinkage=5 * r)) for r in (False, True)
    ],
    "LTRCITForest": lambda: _predictions(ltrcsim.LTRCITForest(10, max_features=1, random_state=0)),
    "LTRCARTForest": lambda: _predictions(
        ltrcsim.LTRCARTForest(10, max_features=1, random_state=0)
    ),
    "Naive": lambda: (
        methods.Naive(SimpleNamespace(fit=lambda X, y: y["stop"] - y["start"]))
        .fit(None, _trial().train.y, subject=range(150))
        .estimator_[:5]
    ),
    "IntegratedBrier": lambda: _measured(
        outcomes.IntegratedBrier(), outcomes.IntegratedBrier(True, "ipred")
    ),
    "Adapter": lambda: _predictions(methods.Adapter(CoxPHFitter())),
    "WeibullPH": lambda: _predictions(ltrcsim.WeibullPH()),
    "PiecewiseExponential": lambda: _draws(g.PiecewiseExponential([1, 2], [0.7])),
    "ProportionalHazards": lambda: _samples(
        g.ProportionalHazards(50, COVARIATES, _UNIT, **_GENERAL)
    ),
    "Design": lambda: _samples(g.Design(50, **_EXPRESSIONS)),
    "AalenJohansen": lambda: _incidences(ltrcsim.AalenJohansen("x0")),
    "CompetingRisks": lambda: _incidences(ltrcsim.CompetingRisks(ltrcsim.CoxPH())),
    "FineGray": lambda: _incidences(ltrcsim.FineGray(1)),
    "KaplanMeier": lambda: _predictions(ltrcsim.KaplanMeier()),
    "LogRank": lambda: [
        np.log(_of_groups(ltrcsim.LogRank("x0", **way)).p_value_)
        for way in list[Any]([{}, {"modest": 1}, {"weights": [[0, 0], [0, 1]]}])
    ],
    "RestrictedMean": lambda: _of_groups(ltrcsim.RestrictedMean("x0", horizon=1)).summary(),
    "Weighted": lambda: (
        _of_groups(methods.Weighted("x0 ~ x1", ltrcsim.CoxPH()), subject=range(150)).coef_
    ),
    "R": lambda: (
        _of_groups(methods.R("list(p = runif(1) * mean(data$x1))", random_state=1)).p_value_
    ),
    "Estimate": lambda: outcomes.Estimate("a")(SimpleNamespace(estimates_={"a": 2}), _trial())[
        "estimate"
    ],
    "AUC": lambda: _measured(outcomes.AUC(horizon=1, given=0.25)),
    "Brier": lambda: _measured(outcomes.Brier(horizon=1, given=0.25)),
    "Chosen": lambda: list(outcomes.Chosen()(_FIXED_SEARCH, _trial()).values()),
    "Oracle": lambda: outcomes.Brier(horizon=1, given=0.25)(methods.Oracle(), _trial()),
    "Selected": lambda: _measured(outcomes.Selected()),
    "Leaves": lambda: _measured(outcomes.Leaves()),
    "Median": lambda: _measured(lambda m, t: outcomes.Median()(m, t)["estimate"]),
    "Survival": lambda: _measured(lambda m, t: outcomes.Survival(1)(m, t)["estimate"]),
    "Steps": lambda: (
        ltrcsim.Steps([{"landmark": 1}], ltrcsim.CoxPH()).fit_cohort(_trial().train.cohort).coef_
    ),
    "Rejects": lambda: [
        outcomes.Rejects()(SimpleNamespace(p_value_=p), _trial()) for p in (0.04, 0.05)
    ],
    "Incidence": lambda: outcomes.Incidence(2, 1)(_FIXED_INCIDENCES, _with_causes())["estimate"],
    "IncidenceError": lambda: outcomes.IncidenceError(2)(_FIXED_INCIDENCES, _with_causes()),
    "Coefficient": lambda: _measured(outcomes.Coefficient("x2")),
    "Concordance": lambda: _measured(lambda m, t: outcomes.Concordance()(m, _from_start(t))),
    "LogScore": lambda: _measured(lambda m, t: outcomes.LogScore()(m, _from_start(t))),
    "IntegratedSquaredError": lambda: _measured(outcomes.IntegratedSquaredError(2)),
    "Recovered": lambda: _measured(outcomes.Recovered()),
    "SplitsFirst": lambda: _measured(outcomes.SplitsFirst("x1"), outcomes.SplitsFirst("x2")),
    "Uses": lambda: _measured(outcomes.Uses("x1"), outcomes.Uses("x2")),
    "brier_score": lambda: _measured(partial(_brier, ltrcsim.brier_score)),
    "integrated_brier_score": lambda: _measured(partial(_brier, ltrcsim.integrated_brier_score)),
    "concordance": lambda: _measured(
        lambda m, t: ltrcsim.concordance(t.test.y, m.predict(t.test.X))
    ),
    "log_score": lambda: _measured(lambda m, t: ltrcsim.log_score(m, t.test.X, t.test.y)),
}


def results(name: str) -> list[float]:
    with warnings.catch_warnings(action="ignore"):
        return np.ravel(CASES[name]()).astype(float).tolist()


if __name__ == "__main__":
    frozen = json.loads(FILE.read_text()) if FILE.exists() else {}
    for name, revision in REVISIONS.items():
        frozen.setdefault(f"{name} {revision}", results(name))
    lines = (f"{json.dumps(key)}: {json.dumps(values)}" for key, values in sorted(frozen.items()))
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
