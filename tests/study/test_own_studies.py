"""Studies that are written in YAML alone."""

import re
import shlex
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, summary
from lifelines import (
    AalenAdditiveFitter,
    CoxPHFitter,
    CoxTimeVaryingFitter,
    KaplanMeierFitter,
    WeibullAFTFitter,
)
from matplotlib.figure import Figure
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis

from ltrcsim import (
    LTRCIT,
    CoxPH,
    WeibullPH,
    concordance,
    load_trials,
    log_score,
    performance,
    survival_target,
)
from ltrcsim.analysis.results import open_results
from ltrcsim.generators import Exponential, ProportionalHazards
from ltrcsim.plots.style import white_page
from ltrcsim.report.performance_plots import performance_drawings
from ltrcsim.study import outcomes
from ltrcsim.study.methods import Adapter
from ltrcsim.study.trial import Trial


@pytest.fixture
def study(cli, tmp_path):
    """The words that run the study that `new` writes."""
    command = cli("new", tmp_path / "mine").out.splitlines()[-1]
    return [
        *shlex.split(command)[3:],
        "jobs=1",
        "figures=false",
        "grid.n=[500]",
        "grid.latest_entry=[8]",
        f"out={tmp_path}/out",
    ]


def test_the_new_study_shows_that_only_the_naive_cox_is_biased(cli, refused, study, tmp_path):
    printed = cli(*study, "trials=300", "grid.n=[2000]", "~outcomes.ise").out
    table = pd.read_csv(tmp_path / "out/mine/performance.csv")
    assert table.columns.tolist() == [
        "n",
        "latest_entry",
        "method",
        "estimand",
        "measure",
        "value",
        "mcse",
    ]
    values = table.set_index(["measure", "method"])[["value", "mcse"]]
    bias, miss = values.loc["bias"], values.loc["coverage"] - [0.95, 0]
    for z in (bias["value"] / bias["mcse"], miss["value"] / miss["mcse"]):
        assert abs(z["cox"]) < 3 < abs(z["cox_naive"])
    assert "{:.3f} ({:.3f})".format(*bias.loc["cox"]) in printed
    trials = load_trials(tmp_path / "out").pivot(
        index=["method", "trial"], columns="outcome", values="value"
    )
    names = {"estimate": "log_hazard_ratio.estimate", "se": "log_hazard_ratio.se"}
    again = performance(trials.reset_index(), **names, truth=-0.5, by="method", reference="cox")
    pd.testing.assert_frame_equal(again, table[again.columns])
    assert "already exists" in refused("new", tmp_path / "mine")


def test_the_figures_show_the_measures_and_the_intervals(cli, study, tmp_path):
    cli(*study, "trials=30", "grid.n=[50,90]")
    results = open_results(tmp_path / "out")["mine"]
    figures = {}
    for drawing in performance_drawings(results):
        drawing.draw(figure := Figure(), *drawing.arguments)
        figures[drawing.name] = figure.axes
    cox = results.performance.query("method == 'cox'").set_index("measure")
    bias, coverage = (cox.loc[name, "value"].to_numpy() for name in ("bias", "coverage"))
    measures, zips = (figures[f"{kind}-log_hazard_ratio"] for kind in ("measures", "zip"))
    assert measures[0].lines[0].get_xdata().tolist() == bias.tolist()
    assert measures[4].lines[-1].get_xdata() == [0.95, 0.95]
    covering, missing = (
        np.array(lines.get_segments()).reshape(-1, 2, 2) for lines in zips[0].collections
    )
    assert len(covering) == round(30 * coverage[0]) and (covering[:, :, 0].prod(axis=1) <= 0).all()
    assert np.concatenate([covering, missing])[:, :, 0].mean() == pytest.approx(bias[0])


def test_a_setting_with_many_axes_is_named_whole_and_clear_of_the_next(cli, tmp_path):
    words = ["trials=5", "grid.n=[500]", "estimands.days_lost_in_population.truth=0", "jobs=1"]
    cli("run", "experiment=conner2021", *words, "figures=false", f"out={tmp_path}")
    drawings = {d.name: d for d in performance_drawings(open_results(tmp_path)["conner2021"])}
    for name, labels_of in [
        ("measures-days_lost", lambda figure: figure.axes[0].get_yticklabels()),
        ("zip-days_lost", lambda figure: [axes.yaxis.label for axes in figure.axes]),
    ]:
        with white_page():
            drawings[name].draw(figure := Figure(), *drawings[name].arguments)
            figure.draw_without_rendering()
        labels = labels_of(figure)
        for part in ("proportional,", r"% exposed = \d\d,", r"% censored = \d\d"):
            assert re.search(part, labels[-1].get_text())
        boxes = [label.get_window_extent() for label in labels]
        assert all(above.y0 > below.y1 for above, below in pairwise(boxes))


def test_target_mcse_stops_each_setting_when_it_is_precise_whatever_the_route(cli, study, tmp_path):
    words = [*study, "method=[cox]", "grid.n=[60,400]", "trials=2000", "target_mcse={bias:0.02}"]
    cli(*words)
    trials = pd.read_csv(tmp_path / "out/mine/summary.csv").groupby("n")["trials"].max()
    bias = pd.read_csv(tmp_path / "out/mine/performance.csv").query("measure == 'bias'")
    assert trials[400] == 100 and 200 < trials[60] < 600 and 0.017 < bias["mcse"].iloc[0] <= 0.02
    other = f"out={tmp_path}/other"
    cli(*words, other, "trials=130", "target_mcse=null")
    assert "not met in 1 setting" in cli(*words, other, "trials=150").out
    for shard in (1, 0):
        cli(*words, other, "shards=2", f"shard={shard}", "chunk=7")
    cli("report", tmp_path / "other", "--no-figures")
    assert summary(tmp_path / "other", "mine") == summary(tmp_path / "out", "mine")
    assert "0 missing" in cli("status", tmp_path / "other").out


def test_target_mcse_goes_on_until_every_target_is_met(cli, study, tmp_path):
    words = [*study, "method=[cox]", "grid.n=[60]", "trials=2000"]
    cli(*words, "target_mcse={empirical_se:1,bias:0.02,coverage:1}")
    errors = pd.read_csv(tmp_path / "out/mine/performance.csv").query("measure == 'bias'")["mcse"]
    assert errors.between(0.015, 0.02).all()


def test_morris2019_passes_and_says_what_n_its_table_needs(cli, tmp_path):
    cli("run", "experiment=morris2019", "trials=300", "jobs=1", "figures=false", f"out={tmp_path}")
    status, out, _ = cli("verify", tmp_path)
    assert (
        status == 0 and "40 of 40 cells" in out and "says n = 500" in out and "needs n = 300" in out
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["estimands.log_hazard_ratio.coefficient=treat"], "Did you mean 'treated'?"),
        (["method=[ltrcit]"], "cannot be used with ltrcit: it needs a model with coef_"),
        (["target_mcse={bais:0.1}"], "A key of target_mcse must be one of"),
        (
            ["+generator.end_of_study=3", "grid.latest_entry=[1]"],
            "the end of the study alone censors",
        ),
        (
            [
                "+methods.other={_target_:ltrcsim.study.methods.Adapter,estimator:{_target_:sksurv.tree.SurvivalTree}}"
            ],
            "SurvivalTree cannot take delayed entry",
        ),
    ],
)
def test_a_study_that_cannot_run_is_refused(refused, study, words, message):
    assert message in refused(*study, *words)


def test_an_estimand_can_leave_methods_out_and_other_libraries_run_by_yaml(cli, study, tmp_path):
    adapter = "{_target_:ltrcsim.study.methods.Adapter,ignore_entry:%s,estimator:{_target_:%s}}"
    words = [
        "method=[cox,cox_naive,ltrcit]",
        "+estimands.log_hazard_ratio.methods=[cox,cox_naive,ll,sk]",
        "trials=3",
    ]
    words += ["+methods.ll=" + adapter % ("false", "lifelines.CoxPHFitter")]
    words += ["+methods.sk=" + adapter % ("true", "sksurv.linear_model.CoxPHSurvivalAnalysis")]
    cli(*study, *words, "figures=true")
    means = pd.read_csv(tmp_path / "out/mine/summary.csv").set_index(["method", "outcome"])["mean"]
    assert means["ll"].to_dict() == pytest.approx(means["cox"].to_dict(), rel=1e-3)
    assert means["sk"].to_dict() == pytest.approx(means["cox_naive"][:2].to_dict(), rel=1e-4)
    assert means["ltrcit"].index.tolist() == ["ise"]


@pytest.mark.parametrize(
    ("theirs", "ours", "entry"),
    [
        (CoxPHFitter(), CoxPH(), True),
        (CoxTimeVaryingFitter(), CoxPH(), True),
        (WeibullAFTFitter(), WeibullPH(), True),
        (KaplanMeierFitter(), LTRCIT(max_depth=0, shrinkage=0), True),
        (CoxPHSurvivalAnalysis(), CoxPH(), False),
        (
            RandomSurvivalForest(1, min_samples_split=999, bootstrap=False),
            LTRCIT(max_depth=0, shrinkage=0),
            False,
        ),
    ],
)
def test_an_adapted_model_has_the_curves_of_ours(theirs, ours, entry):
    X, y = cohort(entry=entry)
    given, adapted = np.array([0, 0.5, 1, 2.5]), Adapter(theirs).fit(X, y)
    expected = ours.fit(X, y).predict_survival(X[:4], [2, 3], given)
    assert adapted.predict_survival(X[:4], [2, 3], given) == pytest.approx(expected, abs=1e-3)
    assert concordance(y, adapted.predict(X)) == pytest.approx(ours.score(X, y), abs=1e-3)


def test_aalens_model_is_read_at_its_own_steps():
    X, y = cohort(entry=False)
    adapted = Adapter(AalenAdditiveFitter()).fit(X, y)
    steps = adapted.model.predict_cumulative_hazard(pd.DataFrame(X[:1]).add_prefix("x"))
    assert adapted.predict_cumulative_hazard(X[:1], [1]).item() == steps.loc[:1].iloc[-1].item()


def test_the_outcomes_of_prediction_have_their_closed_forms():
    generator = ProportionalHazards(200, {"x": {"normal": [0, 1]}}, Exponential(1))
    trial = Trial(generator, {}, 0, 1, "")
    ones = SimpleNamespace(predict_survival=lambda X, times: np.ones((len(X), len(times))))
    for horizon, end, tolerance in (
        (2, 2, 1e-4),
        (None, np.quantile(trial.train.y["stop"], 0.9), 1e-4),
    ):
        expected = 1 + (2 * np.expm1(-end) - np.expm1(-2 * end) / 2) / end
        assert outcomes.IntegratedSquaredError(horizon)(ones, trial) == pytest.approx(
            expected, rel=tolerance
        )
    model, test = CoxPH().fit(trial.train.X, trial.train.y), trial.test
    y = survival_target(stop=test.y["stop"].clip(max=2), event=test.y["stop"] <= 2)
    assert outcomes.LogScore(horizon=2)(model, trial) == log_score(model, test.X, y)
    assert outcomes.Concordance(horizon=2)(model, trial) == model.score(test.X, y)
