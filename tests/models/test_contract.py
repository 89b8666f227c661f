"""What every estimator promises."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import (
    cohort,
    early_zeros_allowed,
    frame_cohort,
    in_pieces,
    kaplan_meier,
    late_times_allowed,
)
from hydra.utils import instantiate
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import concordance_index_censored
from sksurv.util import Surv

from ltrcsim import LTRCART, LTRCIT, CoxPH, integrated_brier_score, survival_target
from ltrcsim.errors import (
    CollinearityWarning,
    ConvergenceWarning,
    InputError,
    NoEventsWarning,
    UnseenLevelWarning,
)
from ltrcsim.models import catalogue
from ltrcsim.survival.cohort import Cohort

TIMES = [0, 0.5, 1, 2, 4, 1e9]


@pytest.fixture(params=[LTRCIT(), LTRCART(random_state=0), CoxPH()], ids=lambda m: type(m).__name__)
def model(request):
    return clone(request.param)


@late_times_allowed
def test_curves_fall_from_one_and_risk_is_higher_for_the_riskier(model):
    X, y = cohort(n=400)
    survival = model.fit(X, y).predict_survival(X, TIMES)
    assert (survival[:, 0] == 1).all() and (np.diff(survival) <= 0).all() and survival.min() >= 0
    assert survival[:, -1].tolist() == model.predict_survival(X, [y["stop"].max()])[:, 0].tolist()
    assert model.predict([[0.9, 3, 0]]) > model.predict([[0.1, 0, 0]])
    assert (np.diff(model.predict_cumulative_hazard(X, TIMES)) >= 0).all()
    median = model.predict_median(X[:1])[0]
    before, at = model.predict_survival(X[:1], [np.nextafter(median, 0), median])[0]
    assert before > 0.5 >= at - 1e-12


@early_zeros_allowed
def test_it_works_in_scikit_learn_and_pickles(model):
    X, y = cohort(n=400)
    with pytest.raises(NotFittedError):
        model.predict(X)
    assert cross_val_score(make_pipeline(StandardScaler(), model), X, y, cv=3).min() > 0.6
    grid = {} if isinstance(model, CoxPH) else {"max_depth": [0, 3]}
    search = GridSearchCV(model, grid, cv=GroupKFold(3)).fit(X, y, groups=np.arange(400) // 2)
    assert search.best_params_ == ({"max_depth": 3} if grid else {})
    assert pickle.loads(pickle.dumps(search)).predict(X).tolist() == search.predict(X).tolist()


def test_it_speaks_scikit_survival(model):
    X, y = cohort(entry=False)
    theirs = Surv.from_arrays(y["event"], y["stop"])
    expected = concordance_index_censored(y["event"], y["stop"], model.fit(X, theirs).predict(X))
    assert model.score(X, theirs) == pytest.approx(expected[0])
    functions = model.predict_survival_function(X[:3])
    assert np.array([f([0, 1, 2.5, 7]) for f in functions]) == pytest.approx(
        model.predict_survival(X[:3], [0, 1, 2.5, 7])
    )


@pytest.mark.filterwarnings("ignore:.empty.. constant")
def test_every_kind_of_column_gives_the_same_fit(model):
    X, y = frame_cohort()
    X = X.drop(columns="stage").assign(high=X["dose"] > 0.5, count=np.arange(len(X)) % 3)
    expected = model.fit(X, y).predict(X)
    other = X.astype({"site": "category", "high": "boolean", "count": "Int64", "noise": "Float64"})
    assert model.fit(other, y).predict(X) == pytest.approx(expected)
    assert model.fit(X.convert_dtypes(), y).predict(other) == pytest.approx(expected)
    assert model.fit(X.assign(empty=None), y).predict(X.assign(empty=None)) == pytest.approx(
        expected
    )


def test_columns_are_matched_by_name(model):
    X, y = frame_cohort()
    X = X.drop(columns="stage")
    expected = model.fit(X, y).predict(X).tolist()
    assert model.predict(X.assign(extra="a").iloc[:, ::-1]).tolist() == expected
    with pytest.raises(InputError, match="'dose'"):
        model.predict(X.drop(columns="dose"))


@late_times_allowed
def test_a_new_level_warns_and_predicts(model):
    X, y = frame_cohort()
    model.fit(X.drop(columns="stage"), y)
    with pytest.warns(UnseenLevelWarning, match="'moon'"):
        assert np.isfinite(model.predict_survival(X.assign(site="moon"), TIMES)).all()


@pytest.mark.parametrize("text", ["n/a", "<0.5"])
def test_text_among_numbers_is_no_category(model, text):
    X, y = frame_cohort()
    X["dose"] = X["dose"].astype(object).mask(X.index == 7, text)
    with pytest.raises(InputError, match=f"'dose'.*'{text}' in row 7"):
        model.fit(X, y)


@late_times_allowed
def test_no_events_means_survival_one(model):
    X, y = cohort()
    y["event"] = False
    with pytest.warns(NoEventsWarning):
        model.fit(X, y)
    assert (model.predict_survival(X, TIMES) == 1).all()
    assert np.isinf(model.predict_median(X)).all()


@early_zeros_allowed
def test_a_tiny_interval_and_late_test_times_are_harmless(model):
    X, y = cohort()
    y["stop"][:3], y["event"][:3] = y["start"][:3] + 1e-10, True
    late = survival_target(stop=y["stop"] + 100, event=y["event"])
    assert np.isfinite(model.fit(X, y).predict(X)).all()
    assert np.isfinite(integrated_brier_score(late, model.predict_curves(X), rule="ipred"))


def test_a_path_multiplies_its_conditional_pieces(model):
    X, y = cohort(n=400)
    low, high = [[0.1, 0, 0]], [[0.9, 3, 0]]
    path = model.fit(X, y).predict_survival_path(low + high, [0, 1.5], [1, 2])
    until = model.predict_survival(low, [1, 1.5])[0]
    assert path == pytest.approx(
        [until[0], until[1] * model.predict_survival(high, [2], 1.5).item()]
    )


@early_zeros_allowed
def test_prediction_allocates_little_beyond_its_output(model):
    X, y = cohort()
    many = np.tile(X, (2000, 1))
    model.fit(X, y)
    tracemalloc.start()
    output = model.predict_survival(many, np.linspace(0, 5, 20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * output.nbytes


@pytest.mark.parametrize(
    "bad", [LTRCIT(alpha=2), LTRCIT(adjust_for="some"), LTRCART(cv=1), LTRCART(min_samples_leaf=0)]
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(InputError, match=r"^(alpha|adjust_for|cv|min_samples_leaf) must be"):
        bad.fit(*cohort())


@pytest.mark.parametrize("tree", [LTRCIT(shrinkage=0), LTRCART(shrinkage=0, random_state=0)])
def test_the_leaf_table_describes_the_rows_that_its_rules_select(tree):
    X, y = frame_cohort()
    X = X.drop(columns="site")
    assert tree.fit(X, y).tree_.n_leaves > 1
    for leaf in tree.leaf_table().itertuples():
        own = X.eval(leaf.rule).to_numpy()
        assert (own.sum(), y["event"][own].sum()) == (leaf.rows, leaf.events)
        assert tree.predict_survival(X[own][:1], [2]).item() == pytest.approx(
            kaplan_meier(y[own], 2)
        )
    assert tree.feature_importances_.sum() == pytest.approx(1)
    assert tree.feature_importances_.argmax() == 0


def test_cox_curves_are_those_of_scikit_survival():
    X, y = cohort(entry=False)
    peer = CoxPHSurvivalAnalysis().fit(X, Surv.from_arrays(y["event"], y["stop"]))
    expected = [f([0.5, 2]) for f in peer.predict_survival_function(X[:4])]
    assert CoxPH().fit(X, y).predict_survival(X[:4], [0.5, 2]) == pytest.approx(np.array(expected))


def test_cox_is_unchanged_by_cutting_rows_into_pieces():
    X, y = cohort(tied=True)
    pieces, owner = in_pieces(y, 0)
    assert CoxPH().fit(X[owner], pieces).coef_ == pytest.approx(CoxPH().fit(X, y).coef_)


def test_cox_drops_constant_and_collinear_columns_by_name():
    X, y = cohort()
    wide = pd.DataFrame(X, columns=list("abc")).assign(flat=0.1, twice=lambda f: 2 * f.a - f.b)
    with pytest.warns(CollinearityWarning, match="'flat', 'twice'"):
        model = CoxPH().fit(wide, y)
    assert model.coef_ == pytest.approx([*CoxPH().fit(X, y).coef_, 0, 0])


@late_times_allowed
def test_cox_without_a_maximum_warns_and_stays_finite():
    time = np.arange(1.0, 41)
    X = pd.DataFrame({"oracle": -time})
    with pytest.warns(ConvergenceWarning, match="'oracle'"):
        model = CoxPH().fit(X, survival_target(stop=time, event=time > 0))
    assert np.isfinite(model.predict_survival(X * 50, TIMES)).all()


def test_cox_refuses_missing_values_and_too_many_terms():
    X, y = cohort(n=2100)
    with pytest.raises(InputError, match="2,100 levels"):
        CoxPH().fit(pd.DataFrame({"id": [f"p{k}" for k in range(len(y))]}), y)
    X[5, 1] = np.nan
    with pytest.raises(InputError, match=r"missing values in 'x1' \(row 5\)"):
        CoxPH().fit(X, y)


def test_subjects_are_read_alike_as_an_array_in_turn_and_as_a_list():
    y = survival_target(start=[0, 1, 0, 2], stop=[1, 2, 3, 4], event=[0, 1, 0, 1])
    for ids in ([0, 0, 1, 2], [0, 0, 2, 3], [1, 1, 2, 0]):
        one, other = (Cohort.of(None, y, subject=form(ids)) for form in (np.array, list))
        assert one.subject.tolist() == other.subject.tolist() == one.groups.tolist() == [0, 0, 1, 2]
    with pytest.raises(InputError, match="overlap"):
        Cohort.of(None, y, subject=np.array([0, 1, 2, 2]))


def test_hydra_hands_back_estimators_and_not_configs():
    methods = instantiate(
        {name: {"_target_": f"ltrcsim.{name}"} for name in catalogue.ESTIMATORS.values()}
    )
    assert [type(method).__name__ for method in methods.values()] == list(methods)
