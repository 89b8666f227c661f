"""Formulas and strata: against R, through saving, and against text that must never run."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import early_zeros_allowed, late_times_allowed
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from r_reference import mgus2, stored

from ltrcsim import CoxPH, WeibullPH, load_model, plot_hazard_ratios, save_model, survival_target
from ltrcsim.errors import ExtrapolationWarning, InputError, UnseenLevelWarning

R, ROWS, AGES = stored("r_analyses")["formulas"], mgus2(), 12.0 * np.array([70, 80, 90])
Y = survival_target(start=ROWS.start, stop=ROWS.stop, event=ROWS.died)
FORMULAS = [
    "sex * hgb + bs(mspike, df=4) + strata(level)",
    "level * sex + log(creat) + I((hgb - 13)^2)",
    "mspike + level:hgb + strata(sex)",
    "ns(hgb, df=3) + sex",
]


@pytest.mark.parametrize(("formula", "expected"), list(zip(FORMULAS, R, strict=True)))
def test_a_formula_gives_rs_model_and_the_same_after_loading(formula, expected, tmp_path):
    model = CoxPH(formula=formula).fit(ROWS, Y)
    assert model.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=1e-6)
    if "ns(" not in formula:  # R has another basis for the same curves
        assert model.coef_ == pytest.approx(expected["coef"], rel=1e-5)
        assert model.standard_errors_ == pytest.approx(expected["se"], rel=1e-5)
    assert model.proportional_hazards_test().chi_squared.tolist() == pytest.approx(
        expected["trend"], rel=1e-4
    )
    survival = model.predict_survival(ROWS[:3], AGES, given=0)
    if "level:hgb" not in formula:
        assert survival == pytest.approx(np.array(expected["survival"]), rel=1e-5)
    save_model(model, tmp_path / "m.json")
    for copy in (load_model(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
        assert (copy.predict_survival(ROWS[copy.schema.names][:3], AGES, given=0) == survival).all()
        assert copy.to_text() == model.to_text()


@early_zeros_allowed
def test_terms_are_named_and_odd_columns_and_arrays_work():
    X = pd.DataFrame(
        {
            "my dose": ROWS.hgb,
            "class": ROWS.sex,
            "a.b": ROWS.creat,
            "k": ROWS.id % 3,
            "unused": np.nan,
        }
    )
    model = WeibullPH(formula="~ `my dose` * class + log(a.b) + C(k)", reference={"k": 2}).fit(X, Y)
    assert model.term_names_ == ["my dose", "class=M", "log(a.b)", "k=0", "k=1", "my dose:class=M"]
    male = ROWS.sex == "M"
    by_hand = np.column_stack(
        [ROWS.hgb, male, np.log(ROWS.creat), X.k == 0, X.k == 1, ROWS.hgb * male]
    )
    assert model.coef_ == pytest.approx(WeibullPH().fit(by_hand, Y).coef_)
    from_array = CoxPH(formula="x2 + strata(x1)").fit(by_hand, Y)
    from_frame = CoxPH(formula="log(creat) + strata(sex)").fit(ROWS, Y)
    assert from_array.predict_survival(by_hand, AGES) == pytest.approx(
        from_frame.predict_survival(ROWS, AGES)
    )


def test_robust_errors_in_matched_pairs_are_a_binomials():
    """With one event time a pair, the estimate is the log odds that the exposed fails first."""
    first = np.arange(50) < 35
    X = pd.DataFrame(
        {"exposed": np.column_stack([first, ~first]).ravel(), "pair": np.arange(100) // 2}
    )
    y = survival_target(stop=np.tile([1, 2], 50), event=np.tile([1, 0], 50))
    model = CoxPH(formula="exposed + strata(pair)", robust="sandwich").fit(X, y, groups=X.pair)
    assert [*model.coef_, *model.standard_errors_] == pytest.approx(
        [np.log(35 / 15), np.sqrt(1 / 35 + 1 / 15)]
    )


def test_a_splines_hazard_ratio_is_a_curve_against_a_middle_value():
    model = CoxPH(formula="sex + bs(hgb, knots=[12, 14])").fit(ROWS, Y)
    _, axes = plot_hazard_ratios(model, figure=Figure()).axes
    hgb, ratio = axes.lines[0].get_data()
    risk = model.predict(pd.DataFrame({"sex": "F", "hgb": [ROWS.hgb.median(), *hgb]}))
    assert ratio == pytest.approx(np.exp(risk[1:] - risk[0]).clip(1e-3, 1e3))
    assert f"{ROWS.hgb.median():g}   1 (reference)" in model.to_text()


@late_times_allowed
@early_zeros_allowed
def test_new_rows_beyond_the_training_data_are_pointed_out():
    model, row = CoxPH(formula="ns(hgb, df=3) + level + strata(sex)").fit(ROWS, Y), ROWS[:1]
    with pytest.warns(ExtrapolationWarning, match="is extrapolated"):
        risks = model.predict(pd.concat([row.assign(hgb=hgb) for hgb in (20, 21, 22)]))
    assert np.diff(risks, 2) == pytest.approx(0, abs=1e-9)
    with pytest.warns(UnseenLevelWarning):
        average = model.predict(row.assign(level="new"))
    assert average == pytest.approx(model.predict(ROWS.assign(hgb=row.hgb[0])).mean())
    with pytest.raises(InputError, match="'sex' is 'X'"):
        model.predict_survival(row.assign(sex="X"), AGES)
    with pytest.raises(InputError, match="missing values in 'hgb'"):
        model.predict(row.assign(hgb=np.nan))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("hgb + open('ran', 'w')", "no covariate"),
        ("{__import__('os').mkdir('ran')}", "not allowed|missing"),
        ("I(hgb.to_csv(hgb))", "no function"),
        ("bs(hgb, df=open('ran', 'w'))", "no function"),
        ("hbg", "Did you mean 'hgb'"),
        ("hgb^2", r"write I\(x\^2\)"),
        ("died ~ hgb", "Leave out"),
        ("log(sex)", "not a number"),
        ("log(mspike)", "infinite or undefined"),
        ("bs(hgb)", "df or knots"),
        ("bs(pstat, knots=[2])", "distinct knots"),
        ("strata(sex)", "no covariate"),
        ("hgb * strata(sex, level)", "interaction"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "over 2,000 terms"),
        ("I(" + "(" * 500 + "hgb" + ")" * 501, "nested"),
        ("hgb + " * 400, "limit is 2,000"),
    ],
)
def test_a_bad_formula_is_refused_and_nothing_is_run(formula, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        CoxPH(formula=formula).fit(ROWS, Y)
    assert not list(tmp_path.iterdir())


_PIECES = [
    "hgb",
    "sex",
    "bs(",
    "ns(",
    "log(",
    "I(",
    "C(",
    "strata(",
    "df=",
    "knots=",
    "3",
    "0",
    "1e999",
    *"+-*/:^~|.,()[]{}`'% <",
]


@given(st.lists(st.sampled_from(_PIECES), max_size=9))
@settings(max_examples=400)
@pytest.mark.filterwarnings("ignore::ltrcsim.errors.LtrcsimWarning")
def test_any_text_is_a_model_or_a_message(pieces):
    try:
        assert np.isfinite(CoxPH(formula="".join(pieces)).fit(ROWS[:80], Y[:80]).coef_).all()
    except InputError as error:
        assert "\x1b" not in str(error)


def test_weibull_refuses_strata():
    with pytest.raises(InputError, match="Use CoxPH"):
        WeibullPH(formula="hgb + strata(sex)").fit(ROWS, Y)
