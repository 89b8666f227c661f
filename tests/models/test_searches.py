"""A search's folds fit what a plain fit would, and its candidates keep their labels."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import ltrcsim as lt
from ltrcsim.errors import InputError
from ltrcsim.generators import Design
from ltrcsim.study import outcomes
from ltrcsim.study.methods import Adapter
from ltrcsim.study.trial import Trial, fit_copy

VARIABLES = {"bmi": "normal(0, 1)", "age": "normal(0, 1)", "site": 'choice(["a", "b"])'}


def trial_of(*observed):
    hazard = "0.2 * exp(age)"
    design = Design(150, variables=VARIABLES, hazard=hazard, end_of_study=5, observed=[*observed])
    return Trial(design, {}, 0, 1, "key")


@pytest.mark.parametrize(
    ("first", "observed"),
    [
        (StandardScaler(), ["bmi", "age"]),
        (FunctionTransformer(lambda X: X[:, :], feature_names_out="one-to-one"), ["bmi", "age"]),
        (make_column_transformer((StandardScaler(), ["age"]), remainder="passthrough"), VARIABLES),
    ],
)
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_candidate_may_name_a_covariate_behind_transformers(first, observed, is_nested):
    trial = trial_of(*observed)
    last = Pipeline([("cox", lt.CoxPH())]) if is_nested else lt.CoxPH()
    formulas = ["bmi", "age", " + ".join(observed)]
    grid = {"last__cox__formula" if is_nested else "last__formula": formulas}
    search = GridSearchCV(Pipeline([("first", first), ("last", last)]), grid, cv=3)
    search = fit_copy(search, trial.train.cohort, 1)

    X = pd.DataFrame(trial.train.X).set_axis(list(observed), axis=1)
    y = trial.train.y
    for formula, score in zip(formulas, search.cv_results_["mean_test_score"], strict=True):
        by_hand = [
            lt.CoxPH(formula=formula).fit(X.iloc[kept], y[kept]).score(X.iloc[out], y[out])
            for kept, out in KFold(3).split(X)
        ]
        assert score == pytest.approx(np.mean(by_hand))
    assert type(search.estimator) is type(search.best_estimator_) is Pipeline


@pytest.mark.filterwarnings("ignore")
def test_a_candidate_that_fails_in_every_fold_is_refused_unless_failures_have_a_score():
    cohort = trial_of("bmi", "age").train.cohort
    search = GridSearchCV(lt.CoxPH(), {"formula": ["agee", "bmi"]}, cv=3)
    with pytest.raises(InputError, match=r"agee.* fails in every fold"):
        fit_copy(search, cohort, 1)
    with pytest.raises(InputError, match="no covariate 'agee'"):
        fit_copy(search.set_params(error_score="raise"), cohort, 1)
    assert fit_copy(search.set_params(error_score=-np.inf), cohort, 1).best_params_ == {
        "formula": "bmi"
    }


@pytest.mark.filterwarnings("ignore")
def test_a_search_inside_an_adapter_is_checked_too():
    cox = pytest.importorskip("sksurv.linear_model").CoxPHSurvivalAnalysis()
    search = GridSearchCV(cox, {"alpha": [-1, 1]}, cv=3)
    with pytest.raises(InputError, match="fails in every fold"):
        fit_copy(Adapter(search), trial_of("bmi", "age").train.cohort, 1)


@pytest.mark.filterwarnings("ignore")
def test_a_search_with_no_mean_score_does_not_choose_its_first_candidate():
    def score(model, X, y):
        return np.nan if len(y) == 38 else 1.0  # two of the four folds

    search = GridSearchCV(lt.CoxPH(), {"formula": ["bmi", "age"]}, cv=4, scoring=score)
    with pytest.raises(InputError, match="fails in some fold"):
        fit_copy(search, trial_of("bmi", "age").train.cohort, 1)


def test_candidates_are_labelled_apart_and_without_addresses():
    trial = trial_of("bmi", "age")
    candidates = [lambda X: X[:, :1], lambda X: X[:, 1:]]  # the second keeps age
    pipeline = make_pipeline(FunctionTransformer(), lt.CoxPH())
    search = GridSearchCV(pipeline, {"functiontransformer__func": candidates}, cv=3)
    chosen = outcomes.Chosen()(fit_copy(search, trial.train.cohort, 1), trial)
    name = f"func=<function {candidates[0].__qualname__}>"
    assert chosen == {name: 0, f"{name} (2)": 1}


def test_a_candidates_label_lacks_the_trials_seed():
    trial = trial_of("bmi", "age")
    grid = {"last": [lt.LTRCART(max_depth=0), lt.LTRCART()]}
    search = GridSearchCV(Pipeline([("last", lt.CoxPH())]), grid, cv=2)
    chosen = outcomes.Chosen()(fit_copy(search, trial.train.cohort, 7), trial)
    assert chosen == {"last=LTRCART(max_depth=0)": 0, "last=LTRCART()": 1}
