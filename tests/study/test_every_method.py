"""Searches, pipelines, R code and shipped methods all stand on the same footing in a study."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import write_study
from scipy.stats import chi2, norm
from sklearn.feature_selection import VarianceThreshold
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from with_r import needs_r

import ltrcsim as lt
from ltrcsim.errors import NotOfferedError, ProtocolError
from ltrcsim.generators import Design
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.fitting import fit_method
from ltrcsim.store.manifest import read_manifest
from ltrcsim.study import outcomes
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.config.grid import resolved
from ltrcsim.study.methods import Adapter, Oracle, R
from ltrcsim.study.protocols import build
from ltrcsim.study.trial import Trial

VARIABLES = {
    "same": "choice([1])",
    "noise": "normal(0, 1)",
    "x": "bernoulli(0.5)",
    "on": "t > exponential(mean=2)",
}
SWITCH = {"variables": VARIABLES, "hazard": "split(x == 0, 0.1, 0.6)", "end_of_study": 5}


def trial_of(n=300, **keys):
    return Trial(Design(n, **{"observed": list(VARIABLES)} | SWITCH | keys), {}, 0, 1, "key")


def fitted(method, trial):
    return fit_method(method, trial.train.cohort)


class Spy(lt.CoxPH):
    """It notes the subjects of each fit by their noise, which is theirs alone."""

    seen = []  # noqa: RUF012

    def fit_cohort(self, cohort):
        Spy.seen.append(pd.DataFrame(cohort.X).iloc[:, 1].value_counts())
        return super().fit_cohort(cohort)


@pytest.mark.parametrize("cv", [3, None, KFold(3, shuffle=True), GroupKFold(3), StratifiedKFold(3)])
@pytest.mark.parametrize("clusters", [None, {"size": 10}])
def test_a_searchs_folds_keep_each_subject_and_cluster_whole(cv, clusters):
    trial = trial_of(clusters=clusters)
    Spy.seen.clear()
    search = fitted(GridSearchCV(Spy(formula="x + on"), {"given": [0]}, cv=cv), trial)
    *folds, whole = Spy.seen
    assert search.cv is cv
    assert len(folds[0]) < 250
    for fold in folds[:3]:
        assert fold.to_dict() == whole[fold.index].to_dict()
        if clusters:
            is_in = np.isin(trial.train.X[:, 1], fold.index)
            assert set(trial.train.groups[is_in]).isdisjoint(trial.train.groups[~is_in])


@pytest.mark.parametrize(
    "method",
    [
        GridSearchCV(lt.LTRCART(random_state=0), {"se_rule": [1, 2]}, cv=3, scoring=lt.log_score),
        GridSearchCV(
            lt.Steps([{"landmark": 0.5}], lt.LTRCIT()), {"estimator__alpha": [0.001]}, cv=3
        ),
        make_pipeline(VarianceThreshold(), StandardScaler(), lt.LTRCIT(alpha=0.001)),
        GridSearchCV(
            make_pipeline(VarianceThreshold(), lt.LTRCART(se_rule=1, random_state=0)),
            {"ltrcart__cp": [0.01, 0.02]},
            cv=3,
        ),
    ],
)
def test_a_trees_outcomes_work_through_searches_and_pipelines(method):
    trial = trial_of()
    model = fitted(method, trial)
    assert outcomes.Recovered()(model, trial)
    assert outcomes.Leaves()(model, trial) == 2
    assert outcomes.Selected()(model, trial) == {"true": 1, "noise": 0}


def test_a_transformer_that_mixes_the_covariates_leaves_only_the_leaves():
    from sklearn.decomposition import PCA

    trial = trial_of()
    model = fitted(make_pipeline(PCA(2), lt.LTRCIT()), trial)
    assert outcomes.Leaves()(model, trial) > 1
    with pytest.raises(NotOfferedError, match="transformer"):
        outcomes.Selected()(model, trial)


def test_a_study_records_what_a_search_chose(cli, tmp_path):
    search = {
        "_target_": "sklearn.model_selection.GridSearchCV",
        "estimator": {"_target_": "ltrcsim.LTRCIT"},
        "param_grid": {"max_depth": [0, None], "alpha": [0.01]},
        "scoring": {"_target_": "hydra.utils.get_method", "path": "ltrcsim.log_score"},
        "cv": 3,
    }
    words = write_study(
        tmp_path,
        generator={"_target_": "ltrcsim.generators.Design", "n": 200, "observed": ["x", "on"]}
        | SWITCH,
        methods={"tuned": search, "cox": {"_target_": "ltrcsim.CoxPH"}},
        outcomes={"ibs": {"_target_": "ltrcsim.study.outcomes.IntegratedBrier"}},
    )
    assert cli(*words, "trials=3", "jobs=1").status == 0
    summary = pd.read_csv(tmp_path / "out/mine/summary.csv").dropna(subset="mean")
    chosen = summary[summary["outcome"].str.startswith("chosen")]
    assert set(chosen["method"]) == {"tuned"}
    assert chosen.set_index("outcome")["mean"].to_dict() == pytest.approx(
        {"chosen.alpha=0.01": 1, "chosen.max_depth=0": 0, "chosen.max_depth=None": 1}
    )


@pytest.mark.parametrize(
    ("method", "noise"),
    [
        (lt.CoxPH(formula="x + ns(noise, df=2)"), 1 / 3),
        (lt.Steps([{"derive": {"both": "x + on"}}], lt.CoxPH(formula="both")), 1 / 3),
        (lt.LTRCITForest(5, max_features=None, random_state=0), 2 / 3),
        pytest.param(
            R("coxph(Surv(start, stop, event) ~ x * exp(noise), data)", ["survival"]),
            1 / 3,
            marks=needs_r,
        ),
    ],
)
def test_selected_counts_the_covariates_behind_each_term(method, noise):
    trial = trial_of()
    assert outcomes.Selected()(fitted(method, trial), trial) == {"true": 1, "noise": noise}


def test_rejects_takes_a_coefficient_or_a_whole_factor():
    variables = VARIABLES | {"site": 'choice(["a", "b", "c"])'}
    trial = trial_of(variables=variables, observed=["noise", "site"], hazard=0.3)
    model = fitted(lt.CoxPH(), trial)
    of_sites = model.coef_[1:] @ np.linalg.solve(model.covariance_[1:, 1:], model.coef_[1:])
    expected = {
        "noise": 2 * norm.sf(abs(model.coef_[0] / model.standard_errors_[0])),
        "site": chi2.sf(of_sites, 2),
    }
    for term, p in expected.items():
        assert outcomes.Rejects(p * 1.001, term)(model, trial)
        assert not outcomes.Rejects(p * 0.999, term)(model, trial)
    with pytest.raises(ProtocolError, match="no coefficient 'noice'"):
        outcomes.Rejects(term="noice")(model, trial)
    with pytest.raises(NotOfferedError, match="set the outcome's term"):
        outcomes.Rejects()(model, trial)


@needs_r
def test_r_takes_intervals_and_refuses_code_that_ignores_them():
    trial = trial_of(observed=["x"], visits={"every": 0.7}, seen_at_visits=True)
    code = 'survreg(Surv(ifelse(left > 0, left, NA), right, type = "interval2") ~ x, data)'
    ratio = f"fit <- {code}; list(effect = -coef(fit)[['x']] / fit$scale)"
    theirs = fitted(R(ratio, ["survival"]), trial).estimates_["effect"]
    assert theirs == pytest.approx(fitted(lt.WeibullPH(), trial).coef_[0], rel=1e-5)
    with pytest.raises(ProtocolError, match=r"never uses data\$left"):
        fitted(R("coxph(Surv(stop, event) ~ x, data)", ["survival"]), trial)


def test_a_model_of_incidences_alone_gets_the_log_score_of_its_hazards():
    causes = {"a": {"hazard": "0.2 * exp(x)"}, "b": {"hazard": "0.2 / exp(x)"}}
    trial = trial_of(2000, observed=["x"], hazard=None, causes=causes)
    model = fitted(lt.CompetingRisks(lt.CoxPH()), trial)

    class OnlyIncidences:
        causes_ = model.causes_

        def predict_incidence(self, X, times):
            return model.predict_incidence(X, times)

    score = outcomes.LogScore(horizon=4)
    assert score(OnlyIncidences(), trial) == pytest.approx(score(model, trial), abs=0.002)


def methods_of(experiment, names):
    request = load_request([f"experiment={experiment}", f"method=[{names}]"])
    specs = resolved(request.experiments[experiment], "methods")
    return {name: build("method", name, spec) for name, spec in specs.items()}


def test_a_shipped_method_is_its_class_at_its_defaults():
    names = "ltrcit,ltrcart,ltrcit_forest,ltrcart_forest,cox,weibull"
    for method in methods_of("defaults_tree", names).values():
        assert method.get_params() == type(method)().get_params()


def test_a_papers_experiment_gives_its_settings_to_the_methods_that_are_added():
    added = methods_of("recovery", "ltrcit_naive,ltrcit_paper,ltrcart,ltrcart_paper,ltrcit_forest")
    assert added["ltrcit_naive"].estimator.get_params() == added["ltrcit_paper"].get_params()
    assert added["ltrcart"].get_params() == added["ltrcart_paper"].get_params()
    assert added["ltrcart"].shrinkage == 0
    assert added["ltrcit_forest"].get_params() == lt.LTRCITForest().get_params()


def test_the_report_names_what_is_not_a_default_and_list_says_what_is_needed(cli, tmp_path):
    grid = ["grid.n=[100]", "grid.truncation=[2]", "grid.distribution=[exponential]"]
    words = ["experiment=recovery", *grid, "methods.ltrcart.cv=null", "trials=2", "jobs=1"]
    cli("run", *words, "figures=false", f"out={tmp_path}")
    page = (tmp_path / "report.html").read_text()
    assert "the permutation test of log-rank scores, a Bonferroni adjustment for all" in page
    assert "with no pruning by cross-validation, no shrinkage" in page
    assert "It needs a model with predict or predict_survival." in cli("list").out


@needs_r
def test_rejects_takes_a_factor_from_r_and_a_term_behind_a_scaler():
    variables = VARIABLES | {"site": 'choice(["a", "b", "c"])'}
    trial = trial_of(variables=variables, observed=["noise", "site"], hazard=0.3)
    p = fitted(lt.CoxPH(), trial).term_tests()["p"]
    in_r = fitted(R("coxph(Surv(stop, event) ~ noise + site, data)", ["survival"]), trial)
    assert as_fitted(in_r).wald_p_value("site", ["noise", "site"]) == pytest.approx(
        p["site"], rel=1e-5
    )

    trial = trial_of(observed=["same", "noise", "x"])
    p = fitted(lt.CoxPH(formula="noise + x"), trial).term_tests()["p"]
    scaled = fitted(make_pipeline(VarianceThreshold(), StandardScaler(), lt.CoxPH()), trial)
    found = as_fitted(scaled).wald_p_value("noise", trial.train.covariate_names)
    assert found == pytest.approx(p["noise"])


@needs_r
def test_r_curves_are_ranked_over_the_scores_own_span():
    trial = trial_of(observed=["x"], hazard="0.3 * exp(where(t < 2, x, -x))")
    curves = (
        "exp(-0.3 * (exp(newdata$x) %o% pmin(times, 2) + exp(-newdata$x) %o% pmax(times - 2, 0)))"
    )
    score = outcomes.Concordance(given=2, horizon=5)
    assert score(fitted(R("1", predict=curves), trial), trial) == score(Oracle(), trial) > 0.55


@needs_r
def test_r_incidences_get_the_scores_of_any_event_and_no_predict_gets_none():
    causes = {"a": {"hazard": 0.1}, "b": {"hazard": 0.3}}
    trial = trial_of(observed=["x"], hazard=None, causes=causes)
    truth = "rep(1, nrow(newdata)) %o% c(0.25, 0.75) %o% (1 - exp(-0.4 * times))"
    model = fitted(R("1", predict=truth), trial)
    assert outcomes.IntegratedSquaredError(4)(model, trial) == pytest.approx(0, abs=1e-12)
    with pytest.raises(NotOfferedError):
        outcomes.LogScore(horizon=4)(fitted(R("list(p = 1)"), trial), trial)


def test_other_libraries_lassos_trees_and_searches():
    sksurv = pytest.importorskip("sksurv.linear_model")
    from lifelines import CoxPHFitter
    from sksurv.ensemble import RandomSurvivalForest

    trial = trial_of(observed=["noise", "x"], clusters={"size": 10})
    lasso = sksurv.CoxnetSurvivalAnalysis(l1_ratio=1.0)
    search = GridSearchCV(lasso, {"alphas": [[0.15], [5.0]]}, cv=KFold(3, shuffle=True))
    forest = RandomSurvivalForest(3, max_depth=1, max_features=None, random_state=0)
    for estimator in (CoxPHFitter(penalizer=0.15, l1_ratio=1), forest, search):
        with warnings.catch_warnings(action="ignore"):
            model = fitted(Adapter(estimator), trial)
        assert outcomes.Selected()(model, trial) == {"true": 1, "noise": 0}
    assert outcomes.Chosen()(model, trial) == {"alphas=[0.15]": 1, "alphas=[5.0]": 0}
    for kept, held_out in model.model.cv:
        assert set(trial.train.groups[kept]).isdisjoint(trial.train.groups[held_out])
    with pytest.raises(ProtocolError, match="inside an Adapter"):
        fitted(GridSearchCV(Adapter(lasso), {}), trial)


@needs_r
def test_a_model_that_selects_nothing_uses_nothing_and_rejects_nothing():
    trial = trial_of(observed=["noise", "x"])
    for formula, true in (("1", 0), ("strata(x)", 1)):
        model = fitted(R(f"coxph(Surv(stop, event) ~ {formula}, data)", ["survival"]), trial)
        assert outcomes.Selected()(model, trial) == {"true": true, "noise": 0}
        assert not outcomes.Rejects(term="noise")(model, trial)
    for stratified in (model, fitted(lt.CoxPH(formula="noise + strata(x)"), trial)):
        with pytest.raises(NotOfferedError, match="strata"):
            outcomes.Rejects(term="x")(stratified, trial)


def test_a_term_that_is_dropped_does_not_reject_and_one_that_is_recoded_is_refused():
    trial = trial_of(observed=["noise", "x"])
    assert not outcomes.Rejects(term="x")(fitted(lt.CoxPH(formula="noise"), trial), trial)
    with pytest.raises(ProtocolError, match="no coefficient 'x'"):
        outcomes.Rejects(term="x")(fitted(lt.CoxPH(formula="exp(x)"), trial), trial)
    derived = lt.Steps([{"derive": {"twice": "2 * x"}}], lt.CoxPH(formula="twice"))
    with pytest.raises(ProtocolError, match="no coefficient 'x'"):
        outcomes.Rejects(term="x")(fitted(derived, trial), trial)


def test_an_encoders_columns_stand_for_their_covariate():
    sksurv = pytest.importorskip("sksurv.linear_model")
    from sksurv.ensemble import ComponentwiseGradientBoostingSurvivalAnalysis as Boosted
    from sksurv.preprocessing import OneHotEncoder

    variables = VARIABLES | {"site": 'choice(["a", "b", "c"])'}
    hazard = 'where(site == "c", 1, 0.1)'
    trial = trial_of(variables=variables, observed=["noise", "site"], hazard=hazard)
    lasso = sksurv.CoxnetSurvivalAnalysis(l1_ratio=1.0, alphas=[0.1])
    for last in (lasso, Boosted(n_estimators=3)):
        model = fitted(Adapter(make_pipeline(OneHotEncoder(), last)), trial)
        assert outcomes.Selected()(model, trial) == {"true": 1, "noise": 0}
    with pytest.raises(ProtocolError, match="OneHotEncoder"):
        fitted(Adapter(lasso), trial)


def test_the_size_of_a_terms_test_is_checked_beside_a_covariate_that_has_an_effect(cli, tmp_path):
    design = {"_target_": "ltrcsim.generators.Design", "n": 50, "observed": ["x", "on"]} | SWITCH
    words = write_study(
        tmp_path,
        grid={"term": ["x", "on"]},
        generator=design,
        methods={"cox": {"_target_": "ltrcsim.CoxPH"}},
        outcomes={"r": {"_target_": "ltrcsim.study.outcomes.Rejects", "term": "${setting.term}"}},
    )
    assert cli(*words, "trials=2", "jobs=1").status == 0
    assert [s.no_effect for s in read_manifest(tmp_path / "out/mine").settings] == [[], ["cox"]]


@needs_r
@pytest.mark.parametrize(
    "recoding", ["data$x <- factor(data$x)", "data$x <- ordered(data$x)", "data$x <- data$x == 1"]
)
def test_a_covariate_that_r_has_recoded_is_still_there(recoding):
    trial = trial_of(observed=["noise", "x"])
    p = fitted(lt.CoxPH(), trial).term_tests()["p"]["x"]
    code = f"{recoding}; coxph(Surv(stop, event) ~ x + noise, data)"
    model = fitted(R(code, ["survival"]), trial)
    assert np.log(as_fitted(model).wald_p_value("x", ["noise", "x"])) == pytest.approx(np.log(p))
    assert outcomes.Selected()(model, trial) == {"true": 1, "noise": 1}


@needs_r
def test_terms_that_show_no_covariate_are_refused_and_never_taken_for_absent():
    trial = trial_of(observed=["noise", "x"])
    code = 'M <- as.matrix(data[c("x", "noise")]); coxph(Surv(stop, event) ~ M, data)'
    model = fitted(R(code, ["survival"]), trial)
    for outcome in (outcomes.Selected(), outcomes.Rejects(term="x")):
        with pytest.raises(ProtocolError, match="Mx"):
            outcome(model, trial)


@pytest.mark.parametrize("term", ["site=b", "noise:x"])
def test_a_dropped_level_or_interaction_does_not_reject(term):
    variables = VARIABLES | {"site": 'choice(["a", "b"])'}
    trial = trial_of(variables=variables, observed=["noise", "x", "site"])
    assert not outcomes.Rejects(0.99, term)(fitted(lt.CoxPH(formula="x + noise"), trial), trial)
    assert outcomes.Rejects(0.99, term)(fitted(lt.CoxPH(formula="noise * x + site"), trial), trial)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_pipeline_passes_the_names_on_to_a_formula(output):
    from sklearn.compose import make_column_transformer
    from sklearn.preprocessing import FunctionTransformer

    variables = {"x": {"draw": "normal(0, 1)", "count": 3}}
    trial = trial_of(variables=variables, observed=["x"], hazard="0.3 * exp(x1)")
    score = outcomes.AUC(horizon=2)
    plain = fitted(lt.CoxPH(formula="x1"), trial)
    scaler = StandardScaler().set_output(transform=output)
    model = fitted(make_pipeline(scaler, lt.CoxPH(formula="x1")), trial)
    assert score(model, trial) == score(plain, trial)

    by_name = make_column_transformer((StandardScaler(), ["x1"])).set_output(transform=output)
    model = fitted(make_pipeline(by_name, lt.CoxPH()), trial)
    assert score(model, trial) == score(plain, trial)
    assert outcomes.Rejects(term="x1")(model, trial)
    assert outcomes.Selected()(model, trial) == {"true": 1, "noise": 0}

    own_code = FunctionTransformer(lambda X: X[:, :2])
    fitted(make_pipeline(own_code, lt.CoxPH()), trial)
    with pytest.raises(ProtocolError, match="asks for x1"):
        fitted(make_pipeline(own_code, lt.CoxPH(formula="x1")), trial)


def numbered_trial(**more):
    variables = {"x": {"draw": "normal(0, 1)", "count": 3}} | more
    return trial_of(variables=variables, observed=list(variables), hazard="0.3 * exp(x2)")


@pytest.mark.parametrize(
    "end",
    [
        lt.CoxPH(formula="x2"),
        GridSearchCV(lt.CoxPH(), {"formula": ["x1", "x2", "x3"]}, cv=3),
        lt.Steps([{"derive": {"z": "x2"}}], lt.CoxPH(formula="z")),
    ],
)
def test_a_name_at_a_pipelines_end_is_the_right_column_or_is_refused(end):
    from sklearn.preprocessing import FunctionTransformer

    trial, score = numbered_trial(), outcomes.AUC(horizon=2)
    expected = score(fitted(lt.CoxPH(formula="x2"), trial), trial)
    named = FunctionTransformer(np.tanh, feature_names_out="one-to-one")
    for first in (named, "passthrough"):
        assert score(fitted(make_pipeline(first, end), trial), trial) == expected
    with pytest.raises(ProtocolError, match="get_feature_names_out"):
        fitted(make_pipeline(FunctionTransformer(np.tanh), end), trial)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_search_over_a_pipelines_formulas_has_the_names_in_its_folds(output):
    trial, grid = numbered_trial(), {"coxph__formula": ["x1", "x2", "x3"]}
    pipeline = make_pipeline(StandardScaler().set_output(transform=output), lt.CoxPH())
    assert fitted(GridSearchCV(pipeline, grid, cv=3), trial).best_index_ == 1


def test_a_candidate_that_wants_an_array_gets_one():
    from sklearn.preprocessing import FunctionTransformer

    trial = numbered_trial()
    grid = {"standardscaler": [StandardScaler(), FunctionTransformer(lambda X: X[:, :2])]}
    search = GridSearchCV(make_pipeline(StandardScaler(), lt.CoxPH()), grid, cv=3)
    found = fitted(search, trial).cv_results_["mean_test_score"]
    plain = search.fit(trial.train.X, trial.train.y).cv_results_["mean_test_score"]
    assert found == pytest.approx(plain)


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.CollinearityWarning")
@pytest.mark.parametrize("encoded", [False, True])
def test_a_factor_keeps_its_test_behind_a_column_transformer(encoded):
    from sklearn.compose import make_column_transformer
    from sklearn.preprocessing import OneHotEncoder

    trial, score = numbered_trial(site='choice(["a", "b", "c"])'), outcomes.AUC(horizon=2)
    plain = fitted(lt.CoxPH(), trial)
    part = (OneHotEncoder(), ["site"]) if encoded else (StandardScaler(), ["x3"])
    columns = make_column_transformer(part, remainder="passthrough")
    model = fitted(make_pipeline(columns, lt.CoxPH()), trial)
    for term in ("site", "x1", "x2", "x3"):
        p = as_fitted(model).wald_p_value(term, trial.train.covariate_names)
        assert p == pytest.approx(plain.term_tests()["p"][term])
    assert score(model, trial) == pytest.approx(score(plain, trial))


def test_a_covariate_that_is_only_in_a_product_is_not_taken_for_dropped():
    trial = numbered_trial()
    model = fitted(lt.CoxPH(formula="x1 + x1:x2"), trial)
    with pytest.raises(ProtocolError, match="no coefficient 'x2'"):
        outcomes.Rejects(term="x2")(model, trial)
    p = as_fitted(model).wald_p_value("x2:x1", ["x1", "x2", "x3"])
    assert p == pytest.approx(model.term_tests()["p"]["x1:x2"])


@needs_r
@pytest.mark.parametrize("term", ["x1", "x1:x2"])
def test_a_product_made_in_r_is_no_level_of_its_first_covariate(term):
    trial = numbered_trial()
    code = "data$x1_x2 <- data$x1 * data$x2; coxph(Surv(stop, event) ~ x1_x2 + x2, data)"
    with pytest.raises(ProtocolError, match="no coefficient"):
        outcomes.Rejects(term=term)(fitted(R(code, ["survival"]), trial), trial)
