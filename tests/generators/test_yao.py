"""Yao and others' design and outcome, against their definitions."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import early_zeros_allowed, kaplan_meier, late_times_allowed

from ltrcsim import CoxPH, LTRCITForest
from ltrcsim.papers.yao.design import Visits
from ltrcsim.papers.yao.outcome import L2Gain


def design(n, relationship="nonlinear", history="full"):
    return Visits(n, relationship, history, [0.7, 2], 0.05, 100, 0.0025, 1.8, 240)


@pytest.mark.parametrize("relationship", ["nonlinear", "interaction"])
@pytest.mark.parametrize("history", ["full", "half"])
def test_events_number_what_the_true_curves_expect(relationship, history):
    generator = design(4000, relationship, history)
    sample = generator.sample(np.random.default_rng(0))
    at_start, at_stop = (
        generator.true_path(sample, sample.groups, sample.y[end]) for end in ("start", "stop")
    )
    for part in (sample.X[:, 0] == 0, sample.X[:, 0] == 1):
        expected = np.log(at_start / at_stop)[part].sum()
        assert abs(sample.y["event"][part].sum() - expected) < 3.5 * np.sqrt(expected)


def test_half_a_history_keeps_each_first_row_and_hides_half_of_all():
    full, half = (design(200, history=h).sample(np.random.default_rng(0)) for h in ("full", "half"))
    rows = np.bincount(full.groups)
    assert np.bincount(half.groups).tolist() == (rows - rows // 2).tolist()
    assert (half.X[half.y["start"] == 0] == full.X[full.y["start"] == 0]).all()


@early_zeros_allowed
@late_times_allowed
@pytest.mark.filterwarnings("ignore::ltrcsim.errors.ConvergenceWarning")
@pytest.mark.parametrize("model", [CoxPH(), LTRCITForest(10, random_state=0)])
def test_the_gain_is_that_of_integrating_each_subjects_path(model):
    generator = design(40, history="half")
    train = generator.sample(np.random.default_rng(1))
    X, y = train.X, train.y
    model.fit(X, y, groups=train.groups)
    grid, losses = np.append(0, np.unique(y["stop"])), []
    null = np.array([kaplan_meier(y, t) for t in grid])
    for subject in range(40):
        own = train.groups == subject
        times = grid[grid <= y["stop"][own].max()]
        truth = generator.true_path(train, subject, times)
        curves = model.predict_survival_path(X[own], y["start"][own], times), null[: len(times)]
        losses.append([np.trapezoid((curve - truth) ** 2, times) / times[-1] for curve in curves])
    gain = L2Gain()(model, SimpleNamespace(train=train, generator=generator))
    assert gain == pytest.approx(1 - np.divide(*np.mean(losses, axis=0)))
