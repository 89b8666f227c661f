"""Given the same bags and every covariate, the forests are partykit's and rpart's."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from helpers import early_zeros_allowed, late_times_allowed
from r_reference import partition, stored

from ltrcsim import LTRCARTForest, LTRCITForest, survival_target

pytestmark = [
    pytest.mark.parametrize("case", stored("r_forests")),
    early_zeros_allowed,
    late_times_allowed,
]


def on_the_bags_of(case, forest):
    X, bags = pd.DataFrame(case["x"]), np.array(case["bags"], bool)
    forest.set_params(n_estimators=len(bags), max_features=None, shrinkage=0, surrogates=0)
    first_rows = np.unique(pd.factorize(np.array(case["id"]))[0], return_index=True)[1]
    with patch(
        "ltrcsim.models.forests.bags.draw_bags",
        lambda _, subject, **__: bags.take(first_rows[subject], axis=1),
    ):
        return forest.fit(X, survival_target(**case["y"]), groups=case["id"]), X, bags


def test_the_inference_forest_has_cforests_trees_and_curves(case):
    forest, X, _ = on_the_bags_of(case, LTRCITForest(min_samples_split=20, min_samples_leaf=7))
    assert list(map(partition, forest.apply(X).T)) == list(map(partition, case["leaves"]))
    curves = forest.predict_survival(X, case["times"], case["given"])
    out_of_bag = forest.predict_oob_survival(case["times"], case["given"])
    assert curves[:25] == pytest.approx(np.array(case["curves"]), abs=1e-9)
    expected = np.array(case["oob_curves"], float)
    assert out_of_bag[:25] == pytest.approx(expected, abs=1e-9, nan_ok=True)


def test_the_relative_risk_forest_has_rparts_trees(case):
    forest, X, bags = on_the_bags_of(
        case, LTRCARTForest(min_samples_split=30, min_samples_leaf=4, max_cuts=None)
    )
    ours = [partition(leaves[bag]) for leaves, bag in zip(forest.apply(X).T, bags, strict=True)]
    assert ours == list(map(partition, case["risk_leaves"]))
