"""R code as a method, with real R."""

import json
import os
import signal

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cohort, start, summary, wait_for, write_study
from scipy import stats
from with_r import (
    DESIGN,
    DRAW,
    has_package,
    is_running,
    needs_r,
    noting_its_process,
    processes,
    r,
    stalling_at,
)

from ltrcsim import CoxPH, LogRank, WeibullPH, load_trials, survival_target
from ltrcsim.errors import ConvergenceWarning, ProtocolError, RError, RWarning
from ltrcsim.study.methods import R, Weighted
from ltrcsim.study.r.process import close_processes


@pytest.fixture(autouse=True)
def no_r_is_left():
    yield
    close_processes()


@needs_r
def test_rs_coxph_is_ours_trial_by_trial_whatever_the_jobs(cli, tmp_path):
    code = "coxph(Surv(start, stop, event) ~ x + site, data, timefix = FALSE, eps = 1e-11)"
    predict = "t(summary(survfit(fit, newdata, se.fit = FALSE), times, extend = TRUE)$surv)"
    words = write_study(
        tmp_path,
        trials=12,
        generator=DESIGN,
        methods={
            "ours": {"_target_": "ltrcsim.CoxPH"},
            "theirs": r(code, packages=["survival"], predict=predict),
            "dice": r(
                noting_its_process(tmp_path, "u <- u + exists('left'); left <<- 1"),
                packages=["survival"],
            ),
        },
        outcomes={
            "ise": {"_target_": "ltrcsim.study.outcomes.IntegratedSquaredError", "horizon": 1}
        },
        estimands={"east": {"coefficient": "site=east", "truth": 0}, **DRAW},
    )
    assert cli(*words, "jobs=2", "chunk=2").status == 0
    assert 2 <= len(processes(tmp_path)) <= 3 and not any(map(is_running, processes(tmp_path)))
    trials = load_trials(tmp_path / "out").pivot(
        index=["outcome", "trial"], columns="method", values="value"
    )
    both = trials.drop("draw.estimate")
    assert len(both) == 36 and both.theirs.to_numpy() == pytest.approx(
        both.ours.to_numpy(), rel=1e-6
    )
    assert trials.dice.nunique() == 12 and trials.dice.max() < 1
    cli(*words, "jobs=1", f"out={tmp_path / 'alone'}")
    assert summary(tmp_path / "alone", "mine") == summary(tmp_path / "out", "mine")
    versions = json.loads((tmp_path / "out/mine/manifest.json").read_text())["run"]["versions"]
    assert versions["R"][0] in "45" and versions["R survival"][0].isdigit()


@needs_r
@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_an_error_a_crash_and_a_hang_each_cost_one_trial(cli, tmp_path, jobs):
    faults = (
        "if (u < 0.1) stop('no luck') else if (u < 0.2) tools::pskill(Sys.getpid(), 11) "
        "else if (u > 0.9) Sys.sleep(600)"
    )
    methods = {
        "calm": r("list(draw = runif(1))"),
        "wild": r(noting_its_process(tmp_path, faults), timeout=2),
    }
    cli(
        *write_study(tmp_path, trials=25, generator=DESIGN, methods=methods, estimands=DRAW),
        f"jobs={jobs}",
    )
    trials = load_trials(tmp_path / "out").set_index(["method", "trial"])
    u, wild = trials.value["calm"], trials.loc["wild"]
    for chosen, text in (
        (u < 0.1, "no luck"),
        (u.between(0.1, 0.2), "crashed"),
        (u > 0.9, "timeout"),
    ):
        assert chosen.any() and wild.error[chosen].str.contains(text).all()
    assert wild.value.dropna().to_dict() == u[u.between(0.2, 0.9)].to_dict()
    assert not any(map(is_running, processes(tmp_path)))


@needs_r
@pytest.mark.parametrize(
    ("jobs", "how"),
    [(1, signal.SIGINT), (2, signal.SIGINT), (1, signal.SIGKILL), (2, signal.SIGKILL)],
)
@pytest.mark.slow
def test_a_stopped_run_leaves_no_r_and_loses_nothing(cli, tmp_path, jobs, how):
    gate, waiting = tmp_path / "gate", tmp_path / "waiting"
    stall = stalling_at(gate, waiting)
    words = write_study(
        tmp_path,
        trials=25,
        generator=DESIGN,
        methods={"slow": r(noting_its_process(tmp_path, stall))},
        estimands=DRAW,
    )
    gate.touch()
    process = start(*words, f"jobs={jobs}", "chunk=1")
    wait_for(waiting.exists)
    (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    wait_for(lambda: not any(map(is_running, processes(tmp_path))), 10)
    gate.unlink()
    assert "25 trials to run" not in cli(*words, "jobs=1").err
    assert load_trials(tmp_path / "out").value.nunique() == 25


@needs_r
def test_odd_names_levels_and_numbers_arrive_as_they_are(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    odd = '`); file.create("ran"); (`\\ \u00e9\u4e2d\n'
    X = pd.DataFrame(
        {
            odd: pd.Categorical([odd, "NA", None]),
            "x y": [0.1 + 0.2, 5e-324, np.nan],
            "ok": [True, False, True],
        }
    )
    y = survival_target(stop=[1, 2, 3], event=["relapse", "none", "death"], censored="none")
    code = """print(data); message("noise"); closeAllConnections(); system("echo more")
        c(setNames(list(sum(is.na(data)), 1), c(names(data)[1], paste("level", data[1, 1]))),
          list(exact = data$`x y`[1:2], logical = sum(data$ok) * is.logical(data$ok), p = 0.25,
               relapse = which(data$cause == "relapse"), group = max(data$group),
               none = as.integer(data$cause[2])))"""
    model = R(code).fit(X, y, groups=["a", "a", "b"])
    exact = {"estimate": 0.1 + 0.2, "se": 5e-324}
    assert model.estimates_ == {
        odd: 2,
        f"level {odd}": 1,
        "exact": exact,
        "logical": 2,
        "relapse": 1,
        "group": 2,
        "none": 1,
    }
    assert model.p_value_ == 0.25 and not list(tmp_path.iterdir())


@needs_r
def test_predictions_weights_and_warnings():
    X, y = cohort(entry=False)
    predict = """outer(predict(fit, newdata, type = "lp"), times,
        function(lp, t) 1 - psurvreg(t, lp, fit$scale))"""
    method = R("survreg(Surv(stop, event) ~ x0 + x1 + x2, data)", ["survival"], predict)
    first, _ = method.fit(X, y), method.fit(X[:50], y[:50])
    expected = WeibullPH().fit(X, y).predict_survival(X[:4], [2, 1], given=0.5)
    assert first.predict_survival(X[:4], [2, 1], 0.5) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ProtocolError, match="shape"):
        R("1", predict="matrix(1, length(times), nrow(newdata))").fit(X, y).predict_survival(
            X, [1, 2]
        )
    X = pd.DataFrame({"a b": X[:, 0] > 0.5, "z": X[:, 1]})
    code = "coxph(Surv(stop, event) ~ `a b`, data, weights = weight, robust = TRUE)"
    theirs, ours = (
        Weighted("`a b` ~ z", m).fit(X, y)
        for m in (R(code, ["survival"]), CoxPH(formula="`a b`", robust="sandwich"))
    )
    assert theirs.term_names_ == ["a b"] and theirs.standard_errors_ == pytest.approx(
        ours.standard_errors_
    )
    with pytest.raises(ProtocolError, match="never uses"):
        Weighted("`a b` ~ z", R("1")).fit(X, y)
    for text, kind in (("odd", RWarning), ("it did not converge", ConvergenceWarning)):
        with pytest.warns(kind, match=text):
            R(f"warning('{text}')").fit(X, y)
    with pytest.raises(RError, match="crashed or quit"):
        R("quit()").fit(X, y)


@needs_r
def test_incidences_from_r_are_conditioned():
    y = survival_target(stop=[1, 2, 3], event=["a", "b", "none"], censored="none")
    predict = "outer(matrix(c(0.25, 0.75), nrow(newdata), 2, byrow = TRUE), 1 - exp(-times))"
    found = R("1", predict=predict).fit(np.eye(3), y).predict_incidence(np.eye(3), [3], given=1)
    assert found[0, :, 0] == pytest.approx(np.array([0.25, 0.75]) * (1 - np.exp(-2)))


@needs_r
def test_the_code_and_its_file_count_as_a_plug_ins_do(cli, tmp_path):
    def run(code, source):
        words = write_study(
            tmp_path,
            trials=3,
            generator=DESIGN,
            methods={"m": r(code, source="f.R")},
            estimands=DRAW,
        )
        (tmp_path / "mine/f.R").write_text(source)
        return cli(*words, "jobs=1", "recheck=false").err, load_trials(
            tmp_path / "out"
        ).value.mean()

    assert run("list(draw = f())", "f <- function() 1")[1] == 1
    assert (
        "0 trials to run" in run("list( draw=f() ) # same", "# a note\nf <- function()\n  1\n")[0]
    )
    assert run("list(draw = f())", "f <- function() 1.0000000000000002")[1] > 1
    assert run("list(draw = 3 * f())", "f <- function() 1")[1] == 3


@needs_r
@pytest.mark.parametrize(
    ("method", "message"),
    [
        (r("1", packages=["nosuchpackage"]), 'install.packages(c("nosuchpackage"))'),
        (r("1", packages=["a); quit("]), "list of names"),
        (r("list(draw = "), "unexpected end"),
        (r("1", source="absent.R"), "no file 'absent.R'"),
    ],
)
def test_what_cannot_run_is_refused_at_once(refused, tmp_path, method, message):
    assert message in refused(
        *write_study(tmp_path, generator=DESIGN, methods={"m": method}, estimands=DRAW)
    )


def test_without_r_the_run_is_refused_with_the_command_that_installs_it(
    refused, tmp_path, monkeypatch
):
    monkeypatch.setenv("PATH", str(tmp_path))
    words = write_study(tmp_path, generator=DESIGN, methods={"m": r("1")}, estimands=DRAW)
    assert "apt-get install r-base-core" in refused(*words)


@pytest.mark.skipif(not has_package("partykit"), reason="needs R with the package partykit")
def test_the_example_sets_partykit_beside_ltrcit(cli, tmp_path):
    part = "trials=6", "grid.n=[300]", "grid.distribution=[weibull_i]", "jobs=1", "figures=false"
    cli(
        "run",
        "--config-dir",
        ROOT / "experiments/partykit",
        "experiment=partykit",
        *part,
        f"out={tmp_path}",
    )
    found = pd.read_csv(tmp_path / "partykit/summary.csv").set_index("method")
    assert not found.failed.any() and found["mean"].partykit == pytest.approx(
        found["mean"].ltrcit, rel=0.05
    )


@needs_r
def test_two_numbers_are_read_by_name():
    X, y = cohort()
    for code in (
        "c(1, 2)",
        "c(se = 2, estimate = 1)",
        "c(x = 1, x = 2)",
        "c(se = c(x = 2), b = 1)",
    ):
        assert R(f"list(a = {code})").fit(X, y).estimates_ == {"a": {"estimate": 1, "se": 2}}
    for code in ("c(lower = 1, upper = 2)", "c(`2.5 %` = 1, `97.5 %` = 2)", "c(hr = 1, p = 2)"):
        with pytest.raises(ProtocolError, match="is named"):
            R(f"list(a = {code})").fit(X, y)
    with pytest.raises(RError, match="NULL"):
        R("NULL").fit(X, y)


@needs_r
def test_tests_and_unusual_fits_are_read():
    X, y = cohort(entry=False)
    found = R("survdiff(Surv(stop, event) ~ x1, data)", ["survival"]).fit(X, y).p_value_
    assert found == pytest.approx(LogRank("x1").fit(X, y).p_value_, rel=1e-6)
    mean = {"estimate": X[:, 2].mean(), "se": stats.sem(X[:, 2])}
    test = R("t.test(data$x2)").fit(X, y)
    assert test.p_value_ == pytest.approx(stats.ttest_1samp(X[:, 2], 0).pvalue)
    assert test.estimates_["estimate"] == pytest.approx(mean)
    s4 = R("stats4::mle(function(m = 1) sum((data$x2 - m)^2) / 2)").fit(X, y)
    assert [*s4.coef_, *s4.standard_errors_] == pytest.approx([X[:, 2].mean(), 200**-0.5], 1e-3)
    own = "vcov.own <- function(...) matrix(4);"
    own += "structure(list(coefficients = c(a = 1)), class = 'own')"
    assert R(own).fit(X, y).standard_errors_ == [2]
    crr = "structure(list(coef = c(x0 = 1), var = matrix(9), converged = TRUE), class = 'crr')"
    assert R(crr).fit(X, y).standard_errors_ == [3]


@needs_r
def test_each_fit_starts_alike(tmp_path):
    (tmp_path / "own.R").write_text("k <- 0; count <- function() k <<- k + 1")
    X, y = cohort()
    looks = "list(k = count(), own = getOption('own', 0),"
    looks += "scipen = getOption('scipen'), ns = 1 * exists('ns'))"
    method = R(looks, source=str(tmp_path / "own.R"))
    for _ in range(2):
        assert method.fit(X, y).estimates_ == {"k": 1, "own": 0, "scipen": 0, "ns": 0}
        R("library(splines); options(own = 1, scipen = 9); 1").fit(X, y)


@needs_r
def test_non_convergence_is_seen_in_any_language(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "de")
    code = "glm(I(x0 > 0.5) ~ x0, binomial, data, control = list(maxit = 1))"
    with pytest.warns(ConvergenceWarning):
        R(code, ["utils"]).fit(*cohort())


@needs_r
def test_an_r_that_is_killed_is_no_failure_of_the_trial():
    with pytest.raises(MemoryError, match="killed from outside"):
        R("tools::pskill(Sys.getpid(), 9)").fit(*cohort())


@needs_r
def test_times_may_come_in_any_order():
    X, y = cohort(entry=False)
    predict = "t(summary(survfit(fit, newdata), times, extend = TRUE)$surv)"
    model = R("coxph(Surv(stop, event) ~ x0, data)", ["survival"], predict).fit(X, y)
    expected = CoxPH(formula="x0").fit(X, y).predict_cumulative_hazard(X[:2], [3, 1, 2, 1])
    assert model.predict_cumulative_hazard(X[:2], [3, 1, 2, 1]) == pytest.approx(expected)
