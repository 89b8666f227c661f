"""What passes to and from R: at any length, by name, and with nothing left from another fit."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from with_r import needs_r

from ltrcsim import CoxPH, survival_target
from ltrcsim.errors import ProtocolError
from ltrcsim.study.methods import R
from ltrcsim.study.r.process import close_processes

pytestmark = needs_r
RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=80)})
LIVED = RNG.exponential(size=80)
Y = survival_target(stop=LIVED, event=np.ones(80))
COX = "fit <- coxph(Surv(stop, event) ~ x, data); "


@pytest.fixture(scope="module", autouse=True)
def no_r_is_left():
    yield
    close_processes()


def fitted(code, X=X, y=Y, **keys):
    return R(code, packages=["survival"], timeout=60, **keys).fit(X, y)


def test_a_long_file_and_a_long_level_arrive_whole(tmp_path):
    path = tmp_path / "long.R"
    path.write_text("total <- 0\n" + "total <- total + 1  # größer\n" * 5000, "utf-8")
    rows = X.assign(site=["é" * 20_000, "a"] * 40)
    model = fitted("list(n = total, size = max(nchar(levels(data$site))))", rows, source=str(path))
    assert model.estimates_ == {"n": 5000, "size": 20_000}


def test_one_group_is_tested_against_its_expected_events():
    model = fitted("survdiff(Surv(stop, event) ~ offset(exp(-stop)), data)")
    assert model.p_value_ == pytest.approx(stats.chi2.sf((80 - LIVED.sum()) ** 2 / LIVED.sum(), 1))


@pytest.mark.parametrize("entry", ["confint(fit)", "t(confint(fit))"])
def test_the_ends_of_an_interval_are_no_estimate_and_error(entry):
    with pytest.raises(ProtocolError, match=r"named '2.5 %'"):
        fitted(f"{COX} list(effect = {entry})")


def test_a_matrix_is_read_by_its_names():
    model = fitted(
        "list(a = cbind(se = 1, estimate = 2), b = rbind(upper = 3, estimate = 2, lower = 1))"
    )
    assert model.estimates_ == {
        "a": {"estimate": 2, "se": 1},
        "b": {"estimate": 2, "lower": 1, "upper": 3},
    }


@pytest.mark.parametrize(
    "p",
    [
        'p = summary(fit)$waldtest["pvalue"]',
        'p = summary(fit)$coefficients[1, ]["Pr(>|z|)"]',
        "p = 2 * pnorm(-abs(coef(fit)) / sqrt(vcov(fit)[1]))",
        "p = pchisq(c(test = unname(coef(fit)^2 / vcov(fit)[1])), 1, lower.tail = FALSE)",
        "p.value = summary(fit)$coefficients[1, 5]",
    ],
)
def test_a_name_that_r_carries_along_hides_nothing(p):
    model, ours = fitted(f"{COX} c(effect = coef(fit), {p})"), CoxPH().fit(X, Y)
    assert model.estimates_["effect"] == pytest.approx(ours.coef_[0], rel=1e-6)
    assert model.p_value_ == pytest.approx(ours.summary()["p"].item(), rel=1e-5)


def test_a_probability_is_no_p_value():
    model = fitted("c(p.x = 0.01, b = c(x1 = 1, x2 = 2))")
    assert not hasattr(model, "p_value_") and set(model.estimates_) == {"p.x", "b.x1", "b.x2"}


def incidences(names):
    y = survival_target(stop=LIVED, event=["a", "b", "none", "a"] * 20, censored="none")
    sizes = "c(nrow(newdata), length(times), 2)"
    by_cause = (
        f"array(rep(c(0.1, 0.3), each = prod({sizes}[1:2])), {sizes}, list(NULL, NULL, {names}))"
    )
    predict = f"sweep(aperm({by_cause}, c(1, 3, 2)), 3, times > 0, '*')"
    return fitted("1", y=y, predict=predict).predict_incidence(X[:1], [1]).ravel().tolist()


def test_causes_are_read_by_their_names_if_they_have_ours():
    assert incidences("c('b', 'a')") == [0.3, 0.1]
    assert incidences("NULL") == incidences("c('V1', 'V2')") == incidences("1:2") == [0.1, 0.3]
    with pytest.raises(ProtocolError, match="gives the causes"):
        incidences("c('(s0)', 'a')")


def test_row_names_say_nothing_since_merge_renumbers_them():
    predict = """merged <- merge(cbind(newdata, row = seq_len(nrow(newdata))), data["x"])
    exp(-outer(exp(setNames(merged$x, rownames(merged))), times))[order(merged$row), ]"""
    found = fitted("1", predict=predict).predict_survival(X, [1])
    assert found[:, 0] == pytest.approx(np.exp(-np.exp(X.x.to_numpy())))


def test_a_files_own_names_are_not_overwritten(tmp_path):
    path = tmp_path / "mine.R"
    path.write_text("times <- 2; data <- 3; fit <- function() 1 / (times * data)")
    predict = "outer(rep(1, nrow(newdata)), exp(-fit() * times))"
    model = fitted("1", source=str(path), predict=predict)
    assert model.predict_survival(X[:1], [1]).item() == pytest.approx(np.exp(-1 / 6))


def test_a_variable_that_is_not_utf8_is_no_obstacle(monkeypatch):
    close_processes()
    monkeypatch.setenv("FULLNAME", os.fsdecode(b"Jos\xe9"))
    code = "Sys.setenv(MINE = 1); list(size = nchar(Sys.getenv('FULLNAME'), 'bytes'))"
    assert fitted(code).estimates_ == fitted(code).estimates_ == {"size": 4}


@pytest.mark.parametrize("is_in_a_file", [True, False])
def test_packages_see_the_users_s3_methods(tmp_path, is_in_a_file):
    methods = """coef.mine <- function(object, ...) c(x = 3)
    vcov.mine <- function(object, ...) matrix(4, dimnames = list("x", "x"))
    """
    code = 'list(upper = confint.default(structure(list(), class = "mine"))[2])'
    (tmp_path / "mine.R").write_text(methods)
    model = (
        fitted(code, source=str(tmp_path / "mine.R")) if is_in_a_file else fitted(methods + code)
    )
    assert model.estimates_["upper"] == pytest.approx(3 + 2 * stats.norm.ppf(0.975))


@pytest.mark.parametrize(
    ("change", "is_changed"),
    [
        ("base::options(mine = 1)", "!is.null(getOption('mine'))"),
        ("options(mine = 1); loadNamespace('tools')", "!is.null(getOption('mine'))"),
        ("Sys.setenv(MINE = 'yes')", "nzchar(Sys.getenv('MINE'))"),
        ("Sys.setenv(LANGUAGE = 'de')", "Sys.getenv('LANGUAGE') != 'en'"),
        ("Sys.setlocale('LC_COLLATE', 'C')", "Sys.getlocale('LC_COLLATE') == 'C'"),
    ],
)
def test_a_setting_reaches_its_own_predictions_and_no_later_fit(change, is_changed):
    predict = f"outer(rep(1, nrow(newdata)), 1 - 0.5 * (times > 0) * ({is_changed}))"
    code = f"before <- 1 * ({is_changed}); {change}; list(before = before)"
    first = fitted(code, predict=predict)
    assert fitted(code).estimates_ == {"before": 0}
    assert fitted("1", predict=predict).predict_survival(X[:1], [1]).item() == 1
    assert first.predict_survival(X[:1], [1]).item() == pytest.approx(0.5)
