"""tests/reference/make_fixtures.R made the expected values."""

import numpy as np
import pandas as pd
import pytest
from helpers import early_zeros_allowed
from lifelines import CoxPHFitter
from r_reference import SETS, data, partition
from sklearn.model_selection import PredefinedSplit

from ltrcsim import LTRCART, LTRCIT, CoxPH

each_set = pytest.mark.parametrize("case", SETS)


def ltrcart(case, **parameters):
    return LTRCART(**{"cv": PredefinedSplit(case["fold"]), **parameters}).fit(*data(case))


def test_the_sets_have_ties_categories_and_delayed_entry():
    assert len(SETS) >= 40
    assert sum("site" in case["x"] for case in SETS) >= 10
    assert sum(any(case["y"]["start"]) for case in SETS) >= 10
    assert sum(len(set(case["y"]["stop"])) < len(case["fold"]) / 2 for case in SETS) >= 10


@each_set
@early_zeros_allowed
def test_ltrcit_has_the_leaves_of_partykit(case):
    X, y = data(case)
    model = LTRCIT(test="permutation").fit(X, y)
    assert partition(model.apply(X)) == partition(case["ltrcit"])
    if model.tree_.n_leaves > 1:
        assert model.tree_.p_value[0] == pytest.approx(case["root_p"], rel=1e-6, abs=1e-14)
    variant = LTRCIT(test="permutation", hazard_estimator="kaplan_meier").fit(X, y)
    assert partition(variant.apply(X)) == partition(case["ltrcit_kaplan_meier"])


@each_set
@early_zeros_allowed
def test_ltrcart_has_the_leaves_of_rpart(case):
    X, _ = data(case)
    assert partition(ltrcart(case, cv=None).apply(X)) == partition(case["ltrcart_unpruned"])
    assert partition(ltrcart(case).apply(X)) == partition(case["ltrcart"])
    assert ltrcart(case).predict(X)[:10] == pytest.approx(case["ltrcart_rate"], rel=1e-9)


# In set 25 a held-out row has a level that its node never saw. Our rule sends it to the larger
# child and rpart's cross-validation to the smaller, which moves the 1-SE choice.
@pytest.mark.parametrize("case", SETS[:25] + SETS[26:])
@early_zeros_allowed
def test_the_one_se_rule_has_the_leaves_of_rpart(case):
    assert partition(ltrcart(case, se_rule=1).apply(data(case)[0])) == partition(
        case["ltrcart_1se"]
    )


@each_set
@early_zeros_allowed
def test_the_pruning_table_begins_as_rparts(case):
    cp, splits, *deviances = case["cptable"][0]
    first = ltrcart(case).pruning_table_.iloc[0]
    assert first.tolist()[:5] == pytest.approx([cp, splits + 1, *deviances])


@each_set
@pytest.mark.parametrize("weighted", [False, True])
def test_cox_is_that_of_survival(case, weighted):
    (X, y), expected = data(case), case["cox_weighted" if weighted else "cox"]
    model = CoxPH(robust=False).fit(X, y, sample_weight=case["weight"] if weighted else None)
    assert model.coef_ == pytest.approx(expected["coef"], abs=1e-6)
    assert model.standard_errors_ == pytest.approx(expected["se"], abs=1e-6)
    assert model.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=1e-6)
    curves = model.predict_survival(X[:3], expected["times"], given=0)
    assert curves == pytest.approx(np.array(expected["survival"]), abs=1e-6)


@pytest.mark.parametrize("case", SETS[0:8:2])
def test_cox_coefficients_are_those_of_lifelines(case):
    X, y = data(case)
    options = {"entry_col": "start", "fit_options": {"precision": 1e-12, "r_precision": 1e-15}}
    peer = CoxPHFitter().fit(X.join(pd.DataFrame(y)), "stop", "event", **options)
    assert CoxPH().fit(X, y).coef_ == pytest.approx(peer.params_.to_numpy(), abs=1e-5)
