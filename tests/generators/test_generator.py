"""The designs that the last release pickled still draw what they drew there."""

import copy
import pickle

import numpy as np
import pytest
from helpers import ROOT

from ltrcsim.generators import Design

NAMES = ["states", "censoring_rate", "seen_at_visits", "resample"]


def stored(name):
    return pickle.loads((ROOT / "tests/stored/designs_v4.pickle").read_bytes())[name]


def assert_same_follow_up(y, expected):
    assert y.dtype == expected.dtype
    for field in y.dtype.names:
        if y.dtype[field].kind == "f":  # processors round a logarithm differently
            assert y[field] == pytest.approx(expected[field], rel=1e-12)
        else:
            assert np.array_equal(y[field], expected[field])


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_design_draws_the_same(name):
    then = stored(name)
    for design in (then["design"], copy.deepcopy(then["design"])):
        sample = design.sample(np.random.default_rng(0))
        assert_same_follow_up(sample.y, then["sample"].y)
        assert pytest.approx(then["sample"].X, nan_ok=True) == sample.X
        assert sample.discarded == then["sample"].discarded
        assert_same_follow_up(design.test_sample(np.random.default_rng(0)).y, then["test_sample"])
        population = design.population(np.random.default_rng(0), 5, intervene="x")
        assert_same_follow_up(population.y, then["population"])
        assert design.n == then["n"]
        assert design.constants == then["constants"]
        assert list(design.true_trees) == then["true_trees"]


def test_a_stored_sample_has_its_true_curves():
    then = stored("censoring_rate")
    curves = then["design"].true_survival(then["sample"], [1, 2, 3])
    assert curves == pytest.approx(then["true_survival"], rel=1e-9)
    assert then["sample"].begins_visit is None


def test_a_copy_keeps_the_true_curves_that_were_found():
    design = Design(5, variables={"x": "bernoulli(0.5)"}, hazard="1 + x", observed=["x"])
    sample = design.test_sample(np.random.default_rng(0))
    design.true_survival(sample, [1])
    again = pickle.loads(pickle.dumps(design))
    assert again.true_survival(sample, [1]) == pytest.approx(np.exp(-1 - sample.X))
