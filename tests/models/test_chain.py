"""Every step against every output. A cell equals preparing the data by hand, or is refused."""

import pickle
import warnings
from contextlib import nullcontext
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import ltrcsim as lt
from ltrcsim.errors import InputError

COVARIATES = ["x", "z", "arm", "came"]
TIMES = [1.5, 2.0]


def subjects(seed, n=400):
    """Half enter late, and x changes at time 0.9. z is missing for a tenth."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    start = rng.uniform(0, 0.6, n) * (rng.random(n) < 0.5)
    arm = 1.0 * (rng.random(n) < 1 / (1 + np.exp(-z)))
    lived, followed = rng.exponential(3 * np.exp(0.5 * arm - 0.5 * z)), rng.uniform(2, 6, n)
    whole = pd.DataFrame(
        {
            "id": np.arange(n),
            "start": start,
            "stop": start + np.minimum(lived, followed),
            "cause": np.where(lived < followed, rng.choice(["a", "b"], n), "none"),
            "x": x,
            "z": z,
            "gappy": np.where(rng.random(n) < 0.1, np.nan, z),
            "arm": arm,
            "came": rng.uniform(0, 2, n),
        }
    )
    goes_on = whole[whole.stop > 0.9]
    later = goes_on.assign(start=0.9, x=goes_on.x + rng.normal(size=len(goes_on)))
    pieces = [whole[whole.stop <= 0.9], goes_on.assign(stop=0.9, cause="none"), later]
    rows = pd.concat(pieces).sort_values(["id", "start"], ignore_index=True)
    return rows.assign(event=rows.cause != "none")


TRAINING, NEW = subjects(0), subjects(1)


def first(rows, name):
    return rows.groupby("id")[name].transform("first")


def of_the_training_subjects(name):
    return TRAINING.drop_duplicates("id")[name]


def at_the_landmark(rows):
    then = rows[(rows.start <= 0.7) & (rows.stop > 0.7)].set_index("id")
    last = rows[rows.id.isin(then.index)].drop_duplicates("id", keep="last")
    return last.assign(start=0.7, x=last.id.map(then.x))


def on_the_clock_of_entry(rows):
    entry = first(rows, "start")
    return rows.assign(start=rows.start - entry, stop=rows.stop - entry)


def cut_at(date):
    def by_hand(rows):
        begun = rows[rows.came + rows.start < date]
        is_whole = begun.came + begun.stop <= date
        return begun.assign(
            stop=begun.stop.where(is_whole, date - begun.came), event=begun.event & is_whole
        )

    return by_hand


DATE_OF_EVENT_200 = np.sort((TRAINING.came + TRAINING.stop)[TRAINING.event])[199]


def weighted(target=False):
    def by_hand(rows):
        once = rows.drop_duplicates("id")
        model = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12)
        p = model.fit(once[["z"]], once.arm).predict_proba(rows[["z"]])[:, 1]
        return rows.assign(weight=(p if target else 1) / np.where(rows.arm, p, 1 - p))

    return by_hand


def high_z(rows):
    return rows.assign(z=1.0 * (rows.z > of_the_training_subjects("z").quantile(0.6)))


def imputed(rows):
    return rows.assign(z=rows.gappy.fillna(of_the_training_subjects("gappy").mean()))


def unchanged(rows):
    return rows


def midpoints(rows):
    return rows.assign(stop=(left_ends(rows) + rows.stop) / 2)


def left_ends(rows):
    return np.maximum(rows.start, rows.stop - 0.3).where(rows.event, rows.stop)


class Case(NamedTuple):
    steps: list
    by_hand: object
    on_new_rows: object = unchanged
    on_a_new_cohort: object = None  # by default, as on the training cohort
    form: str = "exact"
    refused: dict = {}  # noqa: RUF012


OF_ANOTHER_TIME = {"brier": "model.prepare"}
LOOKS_AHEAD = dict.fromkeys(
    ["score", "log_score", "validate", "adjusted", "prepare"], "comes later"
)
CASES = {
    "keep": Case(
        [{"keep": "z > quantile(z, 0.2)"}],
        lambda rows: rows[rows.z > of_the_training_subjects("z").quantile(0.2)],
    ),
    "derive": Case([{"derive": {"z": "z > quantile(z, 0.6)"}}], high_z, high_z),
    "derive_first": Case(
        [{"derive": {"x": "first(x)"}}], lambda rows: rows.assign(x=first(rows, "x"))
    ),
    "derive_ever": Case(
        [{"derive": {"x": "ever(x > 0)"}}],
        lambda rows: rows.assign(x=1.0 * (rows.groupby("id").x.transform("max") > 0)),
        lambda rows: rows.assign(x=1.0 * (rows.x > 0)),
        refused=LOOKS_AHEAD,
    ),
    "impute": Case([{"impute": "mean"}], imputed, imputed, form="gaps"),
    "complete_cases": Case(["complete_cases"], lambda rows: rows.dropna(), form="gaps in cohorts"),
    "ignore_entry": Case(
        ["ignore_entry"],
        lambda rows: rows.assign(start=rows.start.where(rows.duplicated("id"), 0)),
        on_a_new_cohort=unchanged,
    ),
    "landmark": Case([{"landmark": 0.7}], at_the_landmark, refused=OF_ANOTHER_TIME),
    "clock": Case([{"clock": "entry"}], on_the_clock_of_entry, refused=OF_ANOTHER_TIME),
    "landmark_and_clock": Case(
        [{"landmark": 0.7}, {"clock": "entry"}],
        lambda rows: on_the_clock_of_entry(at_the_landmark(rows)),
        refused=OF_ANOTHER_TIME,
    ),
    "endpoint": Case(
        [{"endpoint": ["a"]}],
        lambda rows: rows.assign(event=rows.cause == "a"),
        form="causes",
        refused=OF_ANOTHER_TIME,
    ),
    "cut_at_a_date": Case([{"cut": {"date": 4, "recruited": "came"}}], cut_at(4)),
    "cut_at_an_event": Case(
        [{"cut": {"events": 200, "recruited": "came"}}], cut_at(DATE_OF_EVENT_200)
    ),
    "clock_and_cut": Case(
        [{"clock": "entry"}, {"cut": {"date": 3}}],
        lambda rows: on_the_clock_of_entry(cut_at(3)(rows.assign(came=0.0))).assign(came=rows.came),
        refused=OF_ANOTHER_TIME,
    ),
    "censor": Case(
        [{"censor": "x > 1"}], lambda rows: rows[~(rows.x > 1).groupby(rows.id).cummax()]
    ),
    "weight": Case([{"weight": {"treatment": "arm ~ z"}}], weighted()),
    "weight_to_the_treated": Case(
        [{"weight": {"treatment": "arm ~ z", "target": "treated"}}], weighted(target=True)
    ),
    "event_at": Case([{"event_at": "midpoint"}], midpoints, form="intervals"),
}


def covariates(rows, form):
    return rows[COVARIATES].assign(z=rows.gappy) if form.startswith("gaps") else rows[COVARIATES]


def arguments(rows, form="exact"):
    if form == "causes":
        follow_up = {"stop": rows.stop, "event": rows.cause, "censored": "none"}
    elif form == "intervals":
        follow_up = {"left": left_ends(rows), "right": rows.stop.where(rows.event)}
    else:
        follow_up = {"stop": rows.stop, "event": rows.event}
    y = lt.survival_target(start=rows.start, **follow_up)
    weight = rows.get("weight")
    return {"X": covariates(rows, form), "y": y, "sample_weight": weight, "subject": rows.id}


class Data(NamedTuple):
    training: dict
    new: dict
    rows: pd.DataFrame


def drawn(figure):
    lines = [np.ravel(line.get_xydata()) for axes in figure.axes for line in axes.lines]
    plt.close(figure)
    return np.concatenate(lines)


def curves(model, data):
    return model.predict_survival(data.rows, TIMES).ravel()


def brier(model, data):
    """Of the new cohort as it is: the caller chose these rows."""
    new = arguments(NEW)
    shown = model.predict_curves(data.rows.iloc[np.zeros(len(NEW), int)])
    return lt.brier_score(new["y"], shown, TIMES, groups=new["subject"])


def score(model, data):
    new = data.new
    if isinstance(model, lt.Steps):
        return model.score(**new)
    return model.score(new["X"], new["y"], new["sample_weight"])


def prepared(model, data):
    new = model.prepare(**data.new) if isinstance(model, lt.Steps) else data.new
    return [*new["y"]["start"], *new["y"]["stop"], *new["y"]["event"], *new["X"]["x"]]


def residuals(model, data):
    kinds = ("martingale", "deviance", "schoenfeld", "dfbeta")
    return np.concatenate([np.ravel(model.residuals(**data.training, kind=k)) for k in kinds])


def periods(model, data):
    return model.effects_by_period(**data.training, cuts=[1.5])[["coef", "se"]].to_numpy()


def validated(model, data):
    tables = lt.validate(model, **data.new, horizon=2, n_samples=40)
    return tables.scores["value"].to_numpy()


# The plain sandwich takes weights as known, as a fit by hand must.
COX = lt.CoxPH(formula="x + z + arm", robust="sandwich")
WEIBULL = lt.WeibullPH(formula="x + z + arm", robust="sandwich")
KAPLAN_MEIER = lt.KaplanMeier("arm", robust="sandwich")
OUTPUTS = {
    "start": (WEIBULL, lambda model, data: model.given_),
    "cox_curves": (COX, curves),
    "weibull_curves": (WEIBULL, curves),
    "tree_curves": (lt.LTRCIT(), curves),
    "medians": (WEIBULL, lambda model, data: model.predict_median(data.rows)),
    "intervals": (COX, lambda model, data: np.ravel(model.predict_survival_interval(data.rows, 2))),
    "summary": (KAPLAN_MEIER, lambda model, data: model.summary(TIMES).iloc[:, 1:].to_numpy()),
    "residuals": (COX, residuals),
    "periods": (COX, periods),
    "prepare": (COX, prepared),
    "score": (COX, score),
    "log_score": (WEIBULL, lambda model, data: lt.log_score(model, **data.new)),
    "brier": (COX, brier),
    "validate": (COX, validated),
    "adjusted": (
        lt.WeibullPH(formula="z + arm", robust="sandwich"),  # x changes, and would be refused
        lambda model, data: lt.adjusted_curves(model, by="arm", times=TIMES, **data.new).to_numpy(),
    ),
    "plot_curves": (KAPLAN_MEIER, lambda model, data: drawn(lt.plot_curves(model))),
    "plot_ratios": (COX, lambda model, data: drawn(lt.plot_hazard_ratios(model))),
    "plot_tree": (lt.LTRCIT(max_depth=1), lambda model, data: drawn(lt.plot_tree(model))),
    "plot_schoenfeld": (COX, lambda model, data: drawn(lt.plot_schoenfeld(model, **data.training))),
}


def both_ways(case, estimator):
    """The model with steps and its raw data; and the estimator with data prepared by hand."""
    rows = NEW[:6].assign(gappy=[np.nan, 0, 1, np.nan, 2, -1])
    form_of_rows = "gaps" if case.form == "gaps" else "exact"
    raw = Data(
        arguments(TRAINING, case.form), arguments(NEW, case.form), covariates(rows, form_of_rows)
    )
    by_hand = Data(
        arguments(case.by_hand(TRAINING)),
        arguments((case.on_a_new_cohort or case.by_hand)(NEW)),
        case.on_new_rows(rows)[COVARIATES],
    )
    with_steps = clone(lt.Steps(case.steps, estimator)).fit(**raw.training)
    return (with_steps, raw), (clone(estimator).fit(**by_hand.training), by_hand)


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("name", CASES)
def test_a_step_gives_what_preparing_the_data_by_hand_does(name, output):
    estimator, read = OUTPUTS[output]
    with_steps, by_hand = both_ways(CASES[name], estimator)
    if output in CASES[name].refused:
        with pytest.raises(InputError, match=CASES[name].refused[output]):
            read(*with_steps)
    else:
        assert read(*with_steps) == pytest.approx(read(*by_hand), 1e-6, 1e-8, nan_ok=True)


@pytest.mark.parametrize("name", CASES)
def test_saved_and_pickled_steps_predict_and_replay_as_before(name, tmp_path):
    (model, data), by_hand = both_ways(CASES[name], WEIBULL)
    lt.save_model(model, tmp_path / "model.json")
    for copy in (lt.load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert copy.given_ == by_hand[0].given_
        assert curves(copy, data) == pytest.approx(curves(*by_hand))
        if "prepare" not in CASES[name].refused:
            assert prepared(copy, data) == pytest.approx(prepared(*by_hand))


@pytest.mark.parametrize("name", CASES)
def test_pieces_without_ids_give_the_same_or_are_refused(name):
    case = CASES[name]
    training = arguments(TRAINING, case.form)
    model = lt.Steps(case.steps, lt.CoxPH(formula="x + z + arm"))
    with_ids = clone(model).fit(**training).coef_
    try:
        without_ids = model.fit(training["X"], training["y"]).coef_
    except InputError as error:
        assert "subject=" in str(error)
    else:
        assert name in ("event_at",) and without_ids == pytest.approx(with_ids)


def test_the_remedy_for_a_brier_score_works():
    (model, data), (by_hand, hand_data) = both_ways(CASES["landmark"], COX)
    new = model.prepare(**data.new)
    found = lt.brier_score(
        new["y"], model.estimator_.predict_curves(new["X"]), TIMES, groups=new["subject"]
    )
    new = hand_data.new
    curves = by_hand.predict_curves(new["X"])
    assert found == pytest.approx(lt.brier_score(new["y"], curves, TIMES, groups=new["subject"]))


def test_a_weibull_model_after_a_landmark_gives_the_true_curve():
    time = np.random.default_rng(0).exponential(1 / 0.3, 20_000)
    y = lt.survival_target(stop=time.clip(max=8), event=time < 8)
    X = pd.DataFrame({"x": np.arange(len(y)) % 2})
    model = lt.Steps([{"landmark": 2}], lt.WeibullPH()).fit(X, y)
    assert model.predict_survival(X[:1], [4]).item() == pytest.approx(np.exp(-0.6), abs=0.015)


def test_a_search_tunes_the_estimator_inside_and_scores_through_the_steps():
    training = arguments(TRAINING)
    X, y, ids = training["X"], training["y"], TRAINING.id
    model = lt.Steps([{"landmark": 0.7}], lt.CoxPH())
    search = GridSearchCV(model, {"estimator__formula": ["came", "z"]}, cv=GroupKFold(3))
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, y, groups=ids)
    assert search.best_params_ == {"estimator__formula": "z"}
    best = model.set_params(**search.best_params_).fit(X, y, groups=ids)
    assert lt.log_score(search, X, y, groups=ids) == lt.log_score(best, X, y, groups=ids)


def test_the_variance_of_weights_to_a_target_is_the_jackknifes():
    rng = np.random.default_rng(3)
    z = rng.normal(size=300)
    X = pd.DataFrame({"z": z, "arm": rng.random(300) < 1 / (1 + np.exp(-0.6 * z))})
    y = lt.survival_target(stop=rng.exponential(np.exp(-1.5 * z)), event=np.ones(300))
    steps = [{"weight": {"treatment": "arm ~ z", "target": "treated"}}]

    def means(kept):
        model = lt.Steps(steps, lt.RestrictedMean("arm", horizon=2)).fit(X[kept], y[kept])
        return model.summary()[:3]

    left_out = [means(np.arange(300) != k)["estimate"] for k in range(300)]
    jackknife = np.sqrt(299 * np.var(left_out, axis=0))
    assert means(np.ones(300, bool))["se"].to_numpy() == pytest.approx(jackknife, rel=0.04)


def test_a_restricted_mean_starts_at_the_landmark():
    y = lt.survival_target(stop=[0.1, 2, 4, 12], event=[1, 1, 1, 0])
    model = lt.Steps([{"landmark": 0.5}], lt.RestrictedMean(horizon=10)).fit(None, y)
    assert model.estimates_["mean"]["estimate"] == pytest.approx((1.5 + 3.5 + 9.5) / 3)
    assert "from 0.5 to 10" in model.to_text()


def test_adjusted_curves_set_what_a_step_derives_from():
    training = arguments(TRAINING)
    steps = [{"derive": {"both": "arm * z"}}]
    model = lt.Steps(steps, lt.CoxPH(formula="arm + z + both")).fit(**training)
    by_formula = lt.CoxPH(formula="arm * z").fit(**training)
    found, expected = (
        lt.adjusted_curves(m, training["X"], "arm", TIMES) for m in (model, by_formula)
    )
    assert found.to_numpy() == pytest.approx(expected.to_numpy())
    with pytest.raises(InputError, match="Pass y="):
        lt.adjusted_curves(both_ways(CASES["landmark"], COX)[0][0], training["X"], "arm")


def test_the_log_score_serves_a_search_over_steps():
    training = arguments(TRAINING)
    X, y, ids = training["X"], training["y"], TRAINING.id.to_numpy()
    model = lt.Steps([{"landmark": 0.7}], lt.CoxPH(formula="z"))
    expected = [
        lt.log_score(model.fit(X.iloc[a], y[a], groups=ids[a]), X.iloc[b], y[b], groups=ids[b])
        for a, b in GroupKFold(3).split(X, y, ids)
    ]
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_val_score(
            model, X, y, cv=GroupKFold(3), scoring=lt.log_score, params={"groups": ids}
        )
    assert found == pytest.approx(expected)


def test_one_row_cannot_show_a_history_before_the_landmark():
    training = arguments(TRAINING)
    steps = [{"derive": {"rise": "x - first(x)"}}, {"landmark": 1}]
    model = lt.Steps(steps, lt.CoxPH(formula="rise"))
    with pytest.raises(NotFittedError):
        lt.plot_hazard_ratios(model)
    with pytest.raises(InputError, match=r"model\.prepare"):
        model.fit(**training).predict(training["X"])
    later = TRAINING.assign(rise=TRAINING.x - first(TRAINING, "x")).query("stop > 1")
    expected = model.coef_ * (later.rise - later.rise.mean())
    assert model.estimator_.predict(model.prepare(**training)["X"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("derived", "looks_ahead"),
    [
        ({"w": "ever(start >= 0.9)"}, True),
        ({"w": "stop - start"}, True),
        ({"w": "previous(stop, 0) + z"}, False),
        ({"high": "z > 0", "w": "ever(high)"}, False),
    ],
)
def test_a_covariate_is_scored_only_if_it_is_known_in_time(derived, looks_ahead):
    model = lt.Steps([{"derive": derived}], lt.CoxPH(formula="w"))
    with warnings.catch_warnings(action="ignore"):
        model.fit(**arguments(TRAINING))
    with pytest.raises(InputError, match="comes later") if looks_ahead else nullcontext():
        assert model.score(**arguments(NEW)) > 0.55


def at_a_landmark(estimator):
    y = lt.survival_target(start=TRAINING.start, stop=TRAINING.stop, event=TRAINING.event)
    return lt.Steps([{"landmark": 1}], estimator).fit(
        TRAINING[COVARIATES], y, groups=TRAINING.id
    ), y


def test_those_who_start_at_a_landmark_are_counted_at_risk_there():
    at_risk = ((TRAINING.start <= 1) & (TRAINING.stop > 1)).sum()
    curves, _ = at_a_landmark(lt.KaplanMeier())
    assert curves.summary([1])["at_risk"].item() == at_risk
    tree, _ = at_a_landmark(lt.LTRCIT())
    described = tree.estimator_.described(0)
    assert (described.given, described.sizes.at_risk[0, 0]) == (1, at_risk)


@pytest.mark.parametrize("estimator", [lt.WeibullPH(), lt.CoxPH()])
def test_adjusted_curves_start_no_earlier_than_a_landmark(estimator):
    model, y = at_a_landmark(estimator)
    early, usual = (
        lt.adjusted_curves(model, TRAINING, "arm", TIMES, given=given, y=y, subject=TRAINING.id)
        for given in (0, None)
    )
    assert early.attrs["given"] == 1
    pd.testing.assert_frame_equal(early, usual)


def test_models_with_different_landmarks_are_judged_on_all_the_subjects_that_both_keep():
    y = lt.survival_target(start=TRAINING.start, stop=TRAINING.stop, event=TRAINING.event)
    X, ids = TRAINING[COVARIATES], TRAINING.id
    models = {  # everyone has entered by the first, and has a new row before the second
        str(time): lt.Steps([{"landmark": time}], lt.CoxPH()).fit(X, y, groups=ids)
        for time in (0.7, 1.0)
    }
    options = {"horizon": 2.5, "given": 1, "groups": ids, "n_samples": 40}
    together = lt.validate(models, X, y, **options).scores.set_index("model")["value"]
    for name, model in models.items():
        alone = lt.validate(model, X, y, **options).scores["value"][:4]
        # Not exactly, as the working model of the censored takes the risks of both.
        assert together[name].to_numpy() == pytest.approx(alone.to_numpy(), rel=0.002)


def test_a_path_keeps_to_the_row_of_the_landmark():
    model, _ = at_a_landmark(lt.CoxPH())
    rows = TRAINING[COVARIATES][:3].assign(x=[0, 1, 5])
    along = model.predict_survival_path(rows, [0, 0.9, 1.2], TIMES)
    assert along == pytest.approx(model.predict_survival(rows[1:2], TIMES)[0])
    assert model.predict_survival_path(rows, [0, 1 + 2e-16, 1.2], TIMES) == pytest.approx(along)
    with pytest.raises(InputError, match="begin by the model's landmark"):
        model.predict_survival_path(rows[2:], [1.2], TIMES)


def test_a_learned_quantile_of_first_rows_needs_no_history():
    y = lt.survival_target(start=TRAINING.start, stop=TRAINING.stop, event=TRAINING.event)
    median = of_the_training_subjects("x").median()
    predictions = [
        lt.Steps([{"derive": {"high": f"x > {cut}"}}, {"landmark": 1}], lt.CoxPH(formula="high"))
        .fit(TRAINING[COVARIATES], y, groups=TRAINING.id)
        .predict_survival(NEW[COVARIATES], TIMES)
        for cut in ("quantile(first(x), 0.5)", median)
    ]
    assert predictions[0] == pytest.approx(predictions[1])


@pytest.mark.parametrize("routing", [False, True])
def test_a_pipeline_or_a_search_after_steps_gets_the_whole_cohort(routing):
    y = lt.survival_target(start=TRAINING.start, stop=TRAINING.stop, event=TRAINING.event)
    steps = [{"weight": {"treatment": "arm ~ z"}}]

    def fitted(steps, estimator):
        with sklearn.config_context(enable_metadata_routing=routing):
            model = lt.Steps(steps, estimator).fit(TRAINING[COVARIATES], y, groups=TRAINING.id)
        return model.estimator_

    piped = fitted(steps, make_pipeline(FunctionTransformer(), lt.CoxPH()))[-1]
    assert piped.standard_errors_ == pytest.approx(fitted(steps, lt.CoxPH()).standard_errors_)
    search = GridSearchCV(lt.CoxPH(), {"formula": ["z", "came"]}, cv=GroupKFold(3))
    assert fitted([{"keep": "came > 0.1"}], search).best_params_ == {"formula": "z"}


def test_adjusted_curves_have_every_late_step():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": rng.integers(0, 2, 5000)})
    lived = rng.exponential(size=5000)
    model = lt.CoxPH().fit(X, lt.survival_target(stop=lived, event=np.ones(5000)))
    times = lt.adjusted_curves(model, X, "arm").index.to_numpy()
    assert len(times) <= 600
    next_shown = times[times.searchsorted(lived)]
    assert (next_shown - lived).max() <= lived.max() / 299


def test_models_of_the_gaps_between_events_are_judged_on_the_gaps_that_both_keep():
    rng = np.random.default_rng(0)
    stop = rng.exponential(size=(100, 3)).cumsum(axis=1)
    start = np.column_stack([np.zeros(100), stop[:, :2]])
    y = lt.survival_target(start=start.ravel(), stop=stop.ravel(), event=np.ones(300))
    X = pd.DataFrame({"x": rng.normal(size=300), "number": np.tile([1, 2, 3], 100)})
    ids = np.arange(300) // 3
    every, later = (
        lt.Steps([{"clock": "event"}, *more], lt.CoxPH(formula="x")).fit(X, y, groups=ids)
        for more in ([], [{"keep": "number > 1"}])
    )
    alone, together = (
        lt.validate(models, X, y, 1, groups=ids, n_samples=40).scores["value"][:4].to_numpy()
        for models in ({"later": later}, {"later": later, "every": every})
    )
    assert together == pytest.approx(alone)


def test_clusters_reach_a_search_at_the_end_of_a_pipeline():
    rows = TRAINING.drop_duplicates("id", keep="last")
    y = lt.survival_target(stop=rows.stop, event=rows.event)
    search = GridSearchCV(lt.CoxPH(), {"formula": ["z"]}, cv=3)
    model = lt.Steps(["ignore_entry"], make_pipeline(FunctionTransformer(), search))
    nested = model.fit(rows[COVARIATES], y, groups=rows.id // 4).estimator_[-1].best_estimator_
    alone = lt.CoxPH(formula="z").fit(rows, y, groups=rows.id // 4)
    assert nested.robust_ and nested.standard_errors_ == pytest.approx(alone.standard_errors_)
