"""A term's test behind transformers is that of the same model, fitted by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import VarianceThreshold
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from with_r import needs_r

import ltrcsim as lt
from ltrcsim.errors import NotOfferedError, ProtocolError
from ltrcsim.generators import Design
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.study import outcomes
from ltrcsim.study.methods import Adapter, R
from ltrcsim.study.trial import Trial, fit_copy

pytestmark = pytest.mark.filterwarnings("ignore::ltrcsim.errors.CollinearityWarning")

VARIABLES = {
    "age": "normal(0, 1)",
    "bmi": "normal(0, 1)",
    "site": 'choice(["north", "east", "west"], [0.5, 0.1, 0.4])',
    "grade": "choice([1, 2, 3])",
}


def trial_of(*observed, **keys):
    hazard = '0.2 * exp(0.5 * age + 0.5 * (site == "west"))'
    design = Design(
        200, variables=VARIABLES, hazard=hazard, end_of_study=5, observed=list(observed), **keys
    )
    return Trial(design, {}, 0, 1, "key")


def table_of(trial):
    return pd.DataFrame(trial.train.X).set_axis(trial.train.covariate_names, axis=1)


def fitted(method, trial):
    return fit_copy(method, trial.train.cohort, 1)


def p_of(term, method, trial):
    return as_fitted(fitted(method, trial)).wald_p_value(term, trial.train.covariate_names)


def by_hand(trial, tested, others):
    model = lt.CoxPH().fit(np.column_stack([*tested, *others]).astype(float), trial.train.y)
    n = len(tested)
    statistic = model.coef_[:n] @ np.linalg.solve(model.covariance_[:n, :n], model.coef_[:n])
    return pytest.approx(chi2.sf(statistic, n), rel=1e-4)


def on(column, transformer):
    return ColumnTransformer([("first", transformer, [column])], remainder="passthrough")


def in_r(formula):
    return R(f"coxph(Surv(stop, event) ~ {formula}, data)", ["survival"])


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_missing_indicator_is_a_term_of_its_own(output, is_nested):
    trial = trial_of("age", "bmi", missing={"bmi": "bernoulli(0.3)"})
    age, bmi = table_of(trial)["age"], table_of(trial)["bmi"]
    filled = bmi.fillna(bmi.mean())
    imputer = SimpleImputer(add_indicator=True)
    first = on("bmi", imputer) if is_nested else imputer
    method = make_pipeline(first.set_output(transform=output), lt.CoxPH())
    assert p_of("bmi", method, trial) == by_hand(trial, [filled], [age, bmi.isna()])
    indicator = by_hand(trial, [bmi.isna()], [age, filled])
    assert p_of("missingindicator_bmi", method, trial) == indicator


def test_a_covariate_and_its_missing_indicator_are_dropped_apart():
    trial = trial_of("age", "bmi", missing={"bmi": "bernoulli(0.3)"})
    for kept, dropped in [("bmi", "missingindicator_bmi"), ("missingindicator_bmi", "bmi")]:
        method = make_pipeline(SimpleImputer(add_indicator=True), lt.CoxPH(formula=kept))
        assert p_of(dropped, method, trial) == 1


def test_two_columns_of_one_name_are_never_pooled():
    trial = trial_of("age")
    age = table_of(trial)["age"]
    square = FunctionTransformer(np.square, feature_names_out="one-to-one")
    both = ColumnTransformer([("plain", "passthrough", [0]), ("square", square, [0])])
    method = make_pipeline(both, lt.CoxPH())
    with pytest.raises(ProtocolError, match="'plain__age', 'square__age'"):
        p_of("age", method, trial)
    assert p_of("square__age", method, trial) == by_hand(trial, [age**2], [age])


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_level_that_a_selector_drops_does_not_reject(is_nested):
    trial = trial_of("age", "site")
    table = table_of(trial)
    encoder = OneHotEncoder(drop=["north"], sparse_output=False)
    if is_nested:
        first = [on("site", make_pipeline(encoder, VarianceThreshold(0.15)))]
    else:
        first = [on("site", encoder), VarianceThreshold(0.15)]
    method = make_pipeline(*first, lt.CoxPH())
    assert p_of("site_east", method, trial) == 1
    west = by_hand(trial, [table["site"] == "west"], [table["age"]])
    assert p_of("site_west", method, trial) == west
    for never_a_column in ("site_north", "site_eats"):
        with pytest.raises(ProtocolError, match="no coefficient"):
            p_of(never_a_column, method, trial)


def test_a_level_of_scikit_survivals_encoder_may_be_dropped():
    encoder = pytest.importorskip("sksurv.preprocessing").OneHotEncoder()
    method = make_pipeline(encoder, VarianceThreshold(0.15), lt.CoxPH())
    assert p_of("site=east", method, trial_of("age", "site")) == 1


def test_a_function_of_a_dropped_covariate_does_not_reject():
    assert p_of("exp(bmi)", lt.CoxPH(formula="age"), trial_of("age", "bmi")) == 1


def test_a_level_that_a_step_recodes_is_not_taken_for_dropped():
    trial = trial_of("age", "site")
    last = lt.Steps([{"derive": {"far": "site_west"}}], lt.CoxPH(formula="far"))
    method = make_pipeline(on("site", OneHotEncoder()), last)
    for term in ("site", "site_west"):
        with pytest.raises(ProtocolError, match="no coefficient"):
            p_of(term, method, trial)
    assert outcomes.Selected()(fitted(method, trial), trial) == {"true": 0.5}


@needs_r
def test_a_level_that_r_finds_aliased_is_left_out_of_the_test():
    trial = trial_of("age", "site")
    age, site = table_of(trial)["age"], table_of(trial)["site"]
    method = make_pipeline(on("site", OneHotEncoder()), in_r("."))
    assert p_of("site", method, trial) == by_hand(trial, [site == "east", site == "west"], [age])


@needs_r
def test_a_factor_may_be_named_as_rs_formula_has_it():
    trial = trial_of("age", "grade")
    age, grade = table_of(trial)["age"], table_of(trial)["grade"]
    expected = by_hand(trial, [grade == 2, grade == 3], [age])
    assert p_of("factor(grade)", in_r("age + factor(grade)"), trial) == expected


@needs_r
def test_strata_of_clusters_are_no_covariate():
    trial = trial_of("age", "bmi", clusters={"size": 10})
    model = fitted(in_r("age + strata(group)"), trial)
    assert outcomes.Selected()(model, trial) == {"true": 1, "noise": 0}


def lifelines_cox(formula):
    from lifelines import CoxPHFitter

    return Adapter(CoxPHFitter(), fit_options={"formula": formula})


@pytest.mark.parametrize(
    "last",
    [
        lambda formula: lt.CoxPH(formula=formula),
        lambda formula: lt.Steps([{"derive": {"z": "age"}}], lt.CoxPH(formula=formula)),
        lifelines_cox,
        pytest.param(in_r, marks=needs_r),
    ],
)
def test_words_that_pass_through_keep_their_names(last):
    trial = trial_of("bmi", "site", "age")
    age, site = table_of(trial)["age"], table_of(trial)["site"]
    method = make_pipeline(on("age", StandardScaler()), last("age + site"))
    assert p_of("site", method, trial) == by_hand(trial, [site == "east", site == "west"], [age])
    assert p_of("bmi", method, trial) == 1


def test_words_that_pass_through_keep_their_reference_level_and_predict():
    trial = trial_of("bmi", "site", "age")
    age, site = table_of(trial)["age"], table_of(trial)["site"]
    cox = lt.CoxPH(formula="age + site")
    method = make_pipeline(on("age", StandardScaler()), cox)
    west_against_north = by_hand(trial, [site == "west"], [age, site == "east"])
    assert p_of("site=west", method, trial) == west_against_north
    score = outcomes.AUC(horizon=2)
    assert score(fitted(method, trial), trial) == pytest.approx(score(fitted(cox, trial), trial))


def test_an_encoded_factor_has_the_small_sample_test_of_few_clusters():
    trial = trial_of("age", "site", clusters={"size": 25})
    plain = fitted(lt.CoxPH(), trial)
    assert np.isfinite(plain.degrees_of_freedom_).all()
    method = make_pipeline(on("site", OneHotEncoder(drop=["north"])), lt.CoxPH())
    assert p_of("site", method, trial) == pytest.approx(plain.term_tests()["p"]["site"])


def test_a_pipeline_that_was_fitted_without_names_has_the_right_term_or_none():
    variables = {"x": {"draw": "normal(0, 1)", "count": 3}}
    design = Design(200, variables=variables, hazard="0.2 * exp(x1)", observed=["x"])
    trial = Trial(design, {}, 0, 1, "key")
    X, y, names = trial.train.X, trial.train.y, ["x1", "x2", "x3"]
    model = make_pipeline(StandardScaler(), lt.CoxPH()).fit(X, y)
    assert as_fitted(model).wald_p_value("x2", names) == by_hand(trial, [X[:, 1]], X.T[[0, 2]])
    last = lt.Steps([{"landmark": 0.1}], lt.CoxPH())
    model = Pipeline([("scale", StandardScaler()), ("last", last)]).fit(X, y)
    with pytest.raises(NotOfferedError, match="names did not reach"):
        as_fitted(model).wald_p_value("x2", names)


@pytest.mark.parametrize("sd", [1e-3, 1, 100])
def test_what_a_lasso_selects_behind_a_scaler_does_not_depend_on_the_units(sd):
    from lifelines import CoxPHFitter

    variables = {"age": "normal(0, 1)", "noise": f"normal(0, {sd})"}
    design = Design(200, variables=variables, hazard="exp(age)", observed=list(variables))
    trial = Trial(design, {}, 0, 1, "key")
    lasso = make_pipeline(StandardScaler(), Adapter(CoxPHFitter(penalizer=0.3, l1_ratio=1.0)))
    assert outcomes.Selected()(fitted(lasso, trial), trial) == {"true": 1, "noise": 0}


@needs_r
def test_a_penalised_spline_gets_no_joint_test_on_its_count_of_coefficients():
    trial = trial_of("age", "bmi", "site")
    method = R("coxph(Surv(stop, event) ~ site + pspline(bmi) + age, data)", ["survival"])
    with pytest.raises(NotOfferedError, match="is penalised"):
        p_of("ps(bmi)", method, trial)
    assert 0 < p_of("site", method, trial) < 1


def test_a_range_of_candidates_is_recorded_and_a_count_is_not_a_share():
    from sklearn.model_selection import GridSearchCV

    trial = trial_of("age", "bmi")
    grid = {"max_features": [1, 1.0], "surrogates": range(2)}
    search = fitted(GridSearchCV(lt.LTRCITForest(n_estimators=3), grid, cv=2), trial)
    chosen = outcomes.Chosen()(search, trial)
    assert list(chosen) == ["max_features=1", "max_features=1.0", "surrogates=0", "surrogates=1"]
    best = as_fitted(search).search.best_params_
    assert {name for name in chosen if chosen[name]} == {f"{k}={v}" for k, v in best.items()}


@needs_r
def test_selected_sees_a_term_in_large_units_and_one_that_looks_ahead():
    variables = {"count": "normal(250, 80)", "noise": "normal(0, 1)"}
    design = Design(
        200, variables=variables, hazard="exp(6e-6 * count^2)", observed=list(variables)
    )
    trial = Trial(design, {}, 0, 1, "key")
    squared = R("coxph(Surv(stop, event) ~ I(count^2), data)", ["survival"])
    looking_ahead = R("coxph(Surv(stop, event) ~ high, data)", ["survival"])
    looking_ahead = lt.Steps([{"derive": {"high": "ever(count > 250)"}}], looking_ahead)
    for method in (squared, looking_ahead):
        assert outcomes.Selected()(fitted(method, trial), trial) == {"true": 1, "noise": 0}


def test_a_grid_from_numpy_has_plain_labels():
    from sklearn.model_selection import GridSearchCV

    trial = trial_of("age", "bmi")
    search = fitted(GridSearchCV(lt.LTRCIT(), {"alpha": np.linspace(0.1, 0.5, 5)}, cv=2), trial)
    assert list(outcomes.Chosen()(search, trial)) == [f"alpha=0.{k}" for k in range(1, 6)]
