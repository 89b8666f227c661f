"""Studies that gave a wrong number, a false flag or no answer."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import integrate, stats

from ltrcsim import CompetingRisks, CoxPH, survival_target
from ltrcsim.analysis.off_nominal import departures
from ltrcsim.analysis.results import open_results
from ltrcsim.errors import InputError
from ltrcsim.generators import Design

DESIGN = {"_target_": "ltrcsim.generators.Design", "n": 100, "end_of_study": 3}
ARMS = DESIGN | {"variables": {"arm": "allocate(1, 1)"}, "observed": ["arm"]}
COX = {"cox": {"_target_": "ltrcsim.CoxPH"}}
TEST = {
    "methods": {"log_rank": {"_target_": "ltrcsim.LogRank", "by": "arm"}},
    "outcomes": {"rejects": {"_target_": "ltrcsim.study.outcomes.Rejects"}},
}


@pytest.fixture
def run(cli, tmp_path):
    def run(*words, head="# @package _global_\n", **config):
        (tmp_path / "experiment").mkdir(exist_ok=True)
        text = head + yaml.safe_dump({"trials": 40} | config, sort_keys=False)
        (tmp_path / "experiment/own.yaml").write_text(text)
        shared = ["--config-dir", tmp_path, "experiment=own", "jobs=1", "figures=false"]
        done = cli("run", *shared, f"out={tmp_path / 'out'}", *words)
        run.said = done.err
        return open_results(tmp_path / "out")["own"] if done.status == 0 else None

    return run


@pytest.mark.parametrize(
    ("variables", "hazard"),
    [
        ({"marker": "normal(0, 1)", "arm": "marker > 0"}, "exp(marker)"),
        ({"arm": "allocate(1, 1, 1)"}, "exp(arm == 2)"),
    ],
)
def test_a_power_is_not_flagged_as_a_level(run, variables, hazard):
    results = run(generator=ARMS | {"variables": variables, "hazard": hazard}, **TEST)
    assert results.summary["mean"][0] > 0.8 and not departures(results)


def test_a_level_is_flagged_where_it_is_certain_or_stated(run):
    families = {"size": 25, "variables": {"arm": "allocate(1, 1)", "luck": "normal(0, 1)"}}
    design = ARMS | {
        "variables": {},
        "clusters": families,
        "hazard": "exp(${setting.b} * arm + luck)",
    }
    off = departures(
        run(
            generator=design,
            grid={"b": [0, 1]},
            **TEST
            | {"methods": {"m": {"_target_": "ltrcsim.LogRank", "by": "arm", "robust": False}}},
        )
    )
    assert [(d.kind, d.setting.values) for d in off] == [("level", {"b": 0})]
    variables = {"z": "normal(0, 1)", "arm": "bernoulli(expit(z))"}
    design = ARMS | {"variables": variables, "hazard": "exp(${setting.b} * arm + z)"}
    assert not departures(run(generator=design, grid={"b": [0, 1]}, **TEST))
    off = departures(run(generator=design, grid={"b": [0, 1]}, no_effect={"b": 0}, **TEST))
    assert [d.setting.values for d in off] == [{"b": 0}]


def test_one_population_has_one_truth_whose_error_raises_no_flag(run):
    design = ARMS | {"n": 2000, "hazard": "exp(arm)", "entry": "uniform(0, ${setting.late})"}
    estimands = {"b": {"coefficient": "arm", "truth": {"population": 1000}}}
    results = run(
        "seed=3", generator=design, grid={"late": [0.1, 0.5]}, methods=COX, estimands=estimands
    )
    assert len({setting.truths["b"] for setting in results.manifest.settings}) == 1
    assert not departures(results)


def test_intervene_takes_the_variables_own_two_values():
    variables = {"arm": "choice([1, 2])", "dose": "normal(0, 1)"}
    design = Design(10, variables=variables, observed=["arm"], hazard="0.5^arm")
    sample = design.population(np.random.default_rng(0), 20_000, "arm")
    assert CoxPH().fit(sample.X, sample.y).coef_ == pytest.approx([np.log(0.5)], abs=0.03)
    assert set(sample.X[:, 0]) == {1, 2}
    with pytest.raises(InputError, match="two values"):
        design.population(np.random.default_rng(0), 10, "dose")


def test_an_incidence_is_a_mean_over_subjects(run):
    variables = {"x": "bernoulli(0.5)", "year": "floor(t)"}
    causes = {"a": {"hazard": "0.05 + x"}, "b": {"hazard": 0.1}}
    design = DESIGN | {
        "n": 2000,
        "variables": variables,
        "causes": causes,
        "observed": ["x", "year"],
    }
    method = {"_target_": "ltrcsim.CompetingRisks", "estimator": COX["cox"] | {"formula": "x"}}
    truth = np.mean([a / (a + 0.1) * -np.expm1(-2 * (a + 0.1)) for a in (0.05, 1.05)]).item()
    estimands = {"risk": {"incidence": {"cause": "a", "time": 2}, "truth": truth}}
    results = run("trials=5", generator=design, methods={"m": method}, estimands=estimands)
    assert abs(results.performance.set_index("measure")["value"]["bias"]) < 0.02


def test_events_that_are_not_reached_are_refused_or_counted(run):
    design = ARMS | {"hazard": 1, "censoring": "exponential(rate=0.5)", "end_of_study": None}
    assert run(generator=design | {"stop_after_events": 88}, **TEST) is None
    assert re.search("only about 6[678] events", run.said)
    fits = run(generator=design | {"stop_after_events": 67}, **TEST).fits
    assert 8 < fits["kinds of warning"][0]["FewEventsWarning"] < 30


def test_a_trial_without_events_does_not_reject(run):
    summary = run(generator=ARMS | {"hazard": 0.002}, **TEST).summary
    assert summary[["mean", "failed"]].iloc[0].tolist() == [0, 0]


@pytest.mark.parametrize("at", np.linspace(1, 9, 7))
def test_a_narrow_bump_is_drawn_or_refused(at):
    try:
        design = Design(
            5000,
            variables={"x": "normal(0, 1)"},
            observed=["x"],
            hazard=f"0.05 + 400 * exp(-((t - {at}) / 0.0007)^2)",
            end_of_study=10,
        )
    except InputError as error:
        assert "too quickly" in str(error)
    else:
        expected = np.exp(-0.5 - 400 * 0.0007 * np.sqrt(np.pi))
        assert design.sample(np.random.default_rng(0)).censoring_rate == pytest.approx(
            expected, abs=0.03
        )


def true_curve(times, variables=(), **design):
    design = Design(5, variables={"x": "normal(0, 1)", **dict(variables)}, observed=["x"], **design)
    return design.true_survival(design.test_sample(np.random.default_rng(0)), times)[0]


def test_true_curves_average_over_many_draws_and_rare_ones():
    times, variables = np.array([0.5, 1, 2]), {f"u{j}": "normal(0, 0.15)" for j in range(40)}
    expected = integrate.quad_vec(
        lambda u: np.exp(-times * np.exp(u)) * stats.norm.pdf(u, 0, 0.15 * 40**0.5), -9, 9
    )[0]
    found = true_curve(times, variables=variables, hazard=f"exp({' + '.join(variables)})")
    assert found == pytest.approx(expected, abs=0.005)
    found = true_curve(
        times, variables={"carrier": "bernoulli(0.0035)"}, hazard="0.1 + 50 * carrier"
    )
    assert found == pytest.approx(0.9965 * np.exp(-0.1 * times), abs=0.003)
    found = true_curve(times[::-1], event_time="weibull(shape=2, scale=1)")
    assert found == pytest.approx(np.exp(-(times[::-1] ** 2)), abs=0.005)


def test_a_pipeline_is_scored_as_its_last_step(run):
    steps = [{"_target_": "sklearn.impute.SimpleImputer"}, COX["cox"]]
    methods = COX | {"piped": {"_target_": "sklearn.pipeline.make_pipeline", "_args_": steps}}
    outcomes = {"ibs": {"_target_": "ltrcsim.study.outcomes.IntegratedBrier"}}
    results = run(
        "trials=3e0", generator=ARMS | {"hazard": "exp(arm)"}, methods=methods, outcomes=outcomes
    )
    plain, piped = results.summary["mean"]
    assert piped == pytest.approx(plain) and results.manifest.trials == 3


def test_the_layout_and_the_published_values_of_estimands(run, tmp_path):
    rows = ["b;measure;published;remark", "0,25;bias;0,01;x", "0,55;bias;0,02;y"]
    (tmp_path / "paper.csv").write_text("\n".join(rows))
    run(
        head="---\n# @package _global_\n",
        generator=ARMS | {"hazard": "exp(${setting.b} * arm)"},
        grid={"b": [0.25, 0.5]},
        methods=COX,
        estimands={"beta": {"coefficient": "arm", "truth": "${setting.b}"}},
        layout={"table": {"rows": ["method"], "columns": ["b"]}},
        published={"values": "paper.csv", "trials": 100},
    )
    assert "ignoring 'remark'" in run.said and "no setting has b '0,55'" in run.said
    assert pd.read_csv(tmp_path / "out/own/published.csv")["b"].tolist() == [0.25]
    assert "| measure | method |" in " ".join((tmp_path / "out/own/tables.md").read_text().split())


def test_endless_input_is_refused(run):
    lines = [f"k{j}: &k{j} [{', '.join([f'*k{j - 1}' if j else '1'] * 9)}]\n" for j in range(9)]
    assert run(head="".join(lines)) is None and "with its aliases" in run.said
    y = survival_target(stop=np.arange(1, 3801), event=np.ones(3800))
    with pytest.raises(InputError, match="1,900 levels"):
        CoxPH().fit(pd.DataFrame({"site": pd.Categorical(np.arange(3800) // 2)}), y)


def test_incidences_on_a_limited_grid_are_nearly_exact(monkeypatch):
    causes = {"a": {"hazard": "exp(x) * t"}, "b": {"hazard": "exp(-x)"}}
    design = Design(8000, variables={"x": "normal(0, 1)"}, observed=["x"], causes=causes)
    sample = design.sample(np.random.default_rng(0))
    model = CompetingRisks(CoxPH()).fit(sample.X, sample.y)
    found = model.predict_incidence(sample.X[:50], [0.3, 1, 2])
    monkeypatch.setattr("ltrcsim.models.competing_risks._MOST_STEPS", 10**6)
    assert found == pytest.approx(model.predict_incidence(sample.X[:50], [0.3, 1, 2]), abs=1e-4)
