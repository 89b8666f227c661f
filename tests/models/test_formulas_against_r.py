"""Formulas, with entry, weights, strata and clusters, beside a running R."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from with_r import needs_r

from ltrcsim import CoxPH, WeibullPH, load_model, save_model, survival_target
from ltrcsim.errors import InputError
from ltrcsim.study.methods import R

pytestmark = pytest.mark.filterwarnings("ignore::ltrcsim.errors.CollinearityWarning")
RNG, N = np.random.default_rng(0), 700
X = pd.DataFrame({name: RNG.normal(size=N) for name in ("x", "z", "u", "v", "w", "p", "q")}).assign(
    age=RNG.uniform(40, 80, N),
    old=RNG.random(N) < 0.4,
    arm=RNG.integers(0, 2, N),
    stage=RNG.integers(1, 4, N),
    f=RNG.choice(list("abc"), N),
    g=RNG.choice(["no", "yes"], N),
    dose=RNG.exponential(size=N) * (RNG.random(N) < 0.4),
)
START = RNG.uniform(0, 0.5, N) * (RNG.random(N) < 0.5)
STOP, EVENT = START + RNG.exponential(np.exp(-0.3 * X.x)), RNG.random(N) < 0.8
FACTORS = ["x", "z", "old", "arm", "stage", "factor(stage)", "f", "g", "I(age > 60)", "log(age)"]


def agrees(formula, entry=True, weighted=False, clustered=False):
    y = survival_target(start=START * entry, stop=STOP, event=EVENT)
    weight = 0.5 + np.arange(N) % 3 if weighted else None
    groups = np.arange(N) // 5 if clustered else None
    options = ", weights = weight" * weighted + ", cluster = group" * clustered
    code = f"""fit <- coxph(Surv(start, stop, event) ~ {formula}, data{options})
        list(value = fit$loglik[2], terms = sum(!is.na(coef(fit))), width = length(coef(fit)),
             first = c(coef(fit)[[1]], sqrt(vcov(fit)[1, 1])))"""
    theirs = R(code, ["survival", "splines"]).fit(X, y, weight, groups).estimates_
    ours = CoxPH(formula=formula, robust="sandwich" if weighted or clustered else False)
    ours.fit(X, y, weight, groups)
    assert ours.log_likelihood_ == pytest.approx(theirs["value"], abs=1e-5)
    assert np.isfinite(ours.standard_errors_).sum() == theirs["terms"]
    if "ns(" not in formula:
        assert len(ours.coef_) == theirs["width"]
        found = {"estimate": ours.coef_[0], "se": ours.standard_errors_[0]}
        assert found == pytest.approx(theirs["first"], 1e-4)
    return ours


@needs_r
@pytest.mark.parametrize(
    "formula",
    [
        "old:x",
        "I(age > 60):x",
        "factor(stage) + stage:arm",
        "strata(stage) + arm + arm:stage",
        "x:f + x:g",
        'I(f == "b") + I(old & arm == 1) + I(!old | x > 0)',
        'I(f %in% c("a", "c")) + I(stage %in% c(1, 3)) + as.factor(arm)',
        "x + offset(log(age) + 0.5 * z)",
        "x * strata(f)",
        "x + ns(dose, df = 3)",
        "f/x + (arm + g + z)^2 - arm:z",
        "(x + z + u + v + w + p + q)^4",
    ],
)
def test_a_formula_is_rs(formula, tmp_path):
    model = agrees(formula, weighted=True)
    save_model(model, tmp_path / "model.json")
    assert load_model(tmp_path / "model.json").predict(X) == pytest.approx(model.predict(X))


@needs_r
@settings(max_examples=40)
@given(
    st.lists(
        st.lists(st.sampled_from(FACTORS), min_size=1, max_size=2, unique=True),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from([":", " * "]),
    st.sampled_from(["", " + strata(g)", " + strata(stage, arm)"]),
    *[st.booleans()] * 3,
)
def test_random_formulas_are_rs(terms, product, strata, entry, weighted, clustered):
    formula = " + ".join(["u", *map(product.join, terms)]) + strata
    agrees(formula, entry, weighted, clustered)


def test_an_offset_reaches_the_curves_or_is_refused():
    y = survival_target(stop=STOP, event=EVENT)
    free = CoxPH(formula="x + z").fit(X, y)
    fixed = CoxPH(formula=f"x + offset({free.coef_[1]:.17f} * z)").fit(X, y)
    assert fixed.predict_survival(X, [1]) == pytest.approx(free.predict_survival(X, [1]))
    with pytest.raises(InputError, match="no offset"):
        WeibullPH(formula="x + offset(z)").fit(X, y)


def test_levels_are_alphabetical_whatever_their_case():
    arm = pd.DataFrame({"arm": np.where(X.old, "Placebo", "active")})
    y = survival_target(stop=STOP, event=EVENT)
    assert CoxPH().fit(arm, y).term_names_ == ["arm=Placebo"]
