from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ltrcsim import load_trials, performance
from ltrcsim.errors import InputError
from ltrcsim.report.numbers import with_error
from ltrcsim.study.estimands.measures import with_error_of_truth
from ltrcsim.study.outcomes import Coefficient


def simulated(seed, m=400):
    """a is unbiased with SD 1. b has bias 0.5 and SD 0.5, which it understates."""
    rng = np.random.default_rng(seed)
    a, noise = rng.normal(size=(2, m))
    se = np.sqrt(rng.chisquare(50, m) / 50)
    columns = {"a": (2 + a, se), "b": (2.5 + 0.4 * a + 0.3 * noise, 0.4 * se)}
    return pd.concat(
        pd.DataFrame({"method": k, "trial": range(m), "estimate": b, "se": s})
        for k, (b, s) in columns.items()
    )


def measured(frame, **options):
    return performance(frame, se="se", truth=2, by="method", reference="a", **options).set_index(
        ["method", "measure"]
    )


def test_each_measure_is_near_its_truth_and_its_error_is_its_spread():
    runs = pd.concat(measured(simulated(seed)) for seed in range(300)).drop(
        "missing", level="measure"
    )
    values, errors = (runs.groupby(level=[0, 1])[name] for name in ("value", "mcse"))
    truth = {
        "bias": 0.5,
        "relative_bias": 0.25,
        "median_bias": 0.5,
        "empirical_se": 0.5,
        "mse": 0.5,
        "rmse": 0.5**0.5,
        "model_se": 0.4,
        "model_se_error": -0.2,
        "precision_gain": 3,
    }
    truth |= {"coverage": 0.703, "bias_eliminated_coverage": 0.877, "power": 0.9997}
    assert values.mean()["b"].drop("mean").to_dict() == pytest.approx(truth, rel=0.015)
    assert (values.std() / errors.mean()).drop("power", level="measure").between(0.85, 1.15).all()


def test_with_normal_estimates_the_errors_are_morriss_and_rsimsums():
    m = 50_000
    found = measured(simulated(0, m)).loc["b"]
    value, error = found["value"], found["mcse"]
    assert error["empirical_se"] == pytest.approx(0.5 / np.sqrt(2 * (m - 1)), rel=0.03)
    of_ratio = 0.8 * np.sqrt(2 / 50 / (4 * m) + 1 / (2 * (m - 1)))
    assert error["model_se_error"] == pytest.approx(of_ratio, rel=0.03)
    of_gain = 2 * (1 + value["precision_gain"]) * np.sqrt((1 - 0.8**2) / (m - 1))
    assert error["precision_gain"] == pytest.approx(of_gain, rel=0.03)


def test_with_heavy_tails_each_error_is_still_its_measures_spread():
    """One estimate in twenty is five times as wide, and its standard error knows it."""
    rng = np.random.default_rng(0)
    runs = []
    for _ in range(300):
        se = np.where(rng.random(2000) < 0.05, 5.0, 1.0)
        estimate = 2 + se * rng.normal(size=2000)
        frame = pd.DataFrame(
            {"method": np.repeat(["a", "b"], 1000), "estimate": estimate, "se": se}
        )
        runs.append(measured(frame).loc["b"])
    spreads = ["empirical_se", "mse", "rmse", "model_se", "model_se_error", "precision_gain"]
    by_measure = pd.concat(runs).loc[spreads].groupby("measure")
    assert (by_measure["value"].std() / by_measure["mcse"].mean()).between(0.85, 1.15).all()


def test_a_small_case_by_hand():
    frame = pd.DataFrame({"b": [1, 2, 6, np.nan, 3], "s": [1, 1, 1, 1, np.nan]})
    table = performance(frame, estimate="b", se="s", truth=2).set_index("measure")
    assert table.loc["bias"].tolist() == pytest.approx([1, np.sqrt(14 / 3 / 4)])
    assert table.loc["empirical_se"].tolist() == pytest.approx([np.sqrt(14 / 3), np.sqrt(14 / 18)])
    assert table.loc["coverage"].tolist() == pytest.approx([2 / 3, np.sqrt(2 / 27)])
    assert table["value"]["model_se_error"] == pytest.approx(1 / np.sqrt(7) - 1)
    assert table["value"][["power", "missing", "missing_se"]].tolist() == [2 / 3, 1, 1]


def test_a_truth_that_varies_leaves_the_measures_of_the_errors():
    frame, truth = simulated(0), np.tile(np.random.default_rng(1).normal(0, 5, 400), 2)
    moved = frame.assign(estimate=frame["estimate"] - 2 + truth, truth=truth)
    found = performance(moved, se="se", truth="truth", by="method", reference="a")
    pd.testing.assert_frame_equal(
        found.set_index(["method", "measure"]).drop(["power", "mean"], level=1),
        measured(frame).drop(["power", "mean", "relative_bias"], level=1),
    )


def test_power_is_against_the_null_value_and_diverged_fits_can_count_as_missing():
    frame = simulated(0, 20_000).query("method == 'a'").assign(se=1.0, far=False)
    frame.loc[:799, ["se", "far"]] = 5e4, True
    found = performance(frame, se="se", truth=2, null_value=2, confidence=0.9, diverged="far")
    values = found.set_index("measure")["value"]
    assert values[["model_se", "missing", "diverged"]].tolist() == [1, 800, 800]
    assert values[["power", "coverage"]].tolist() == pytest.approx([0.1, 0.9], abs=0.007)


def test_a_study_takes_a_null_value_a_level_and_leaves_out_diverged_fits(cli, tmp_path):
    words = ["experiment=morris2019", "method=[cox]", "grid.gamma=[1]", "generator.n=10"]
    words += ["trials=300", "jobs=1", f"out={tmp_path}"]
    assert "+estimands.log_hazard_ratio.diverged=missing" in cli("run", *words, "figures=false").out
    spec = "+estimands.log_hazard_ratio={diverged:missing,level:0.5,null_value:1}"
    assert "at 50%. Shares run from 0 to 1.\nPower is against 1." in cli("run", *words, spec).out
    found = pd.read_csv(tmp_path / "morris2019/performance.csv").set_index("measure")["value"]
    trials = load_trials(tmp_path).pivot(index="trial", columns="outcome", values="value")
    estimate, se = trials.loc[trials.iloc[:, 1] < 100].to_numpy().T
    assert found["model_se"] == pytest.approx(np.sqrt(np.mean(se**2))) and found["model_se"] < 2
    assert found["missing"] == 300 - len(se) >= found["diverged"] > 20
    assert found["coverage"] == pytest.approx(np.mean(abs(estimate + 0.5) < 0.67449 * se))
    assert found["power"] == pytest.approx(np.mean(abs(estimate - 1) > 0.67449 * se))


def test_an_estimate_with_no_standard_error_is_kept_unless_it_is_a_placeholder():
    model = SimpleNamespace(coef_=[0.4, 0.0], standard_errors_=[np.nan, np.nan])
    trial = SimpleNamespace(train=SimpleNamespace(covariate_names=["a", "b"]))
    assert Coefficient("a")(model, trial)["estimate"] == 0.4
    with pytest.raises(ArithmeticError, match="could not be estimated"):
        Coefficient("b")(model, trial)


def test_trials_are_paired_by_their_column():
    frame = simulated(0)
    shuffled = measured(frame.sample(frac=1, random_state=0), trial="trial")
    pd.testing.assert_frame_equal(shuffled.sort_index(), measured(frame).sort_index())
    with pytest.raises(InputError, match="name a column `trial`"):
        measured(frame[1:])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.15234, 0.0034, "0.152 (0.003)"),
        (-0.0002, 0.004, "0.000 (0.004)"),
        (756.3, 412, "800 (400)"),
        (0.5, 0.0123, "0.500 (0.012)"),
    ],
)
def test_a_value_has_no_more_digits_than_its_error_supports(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1e6, 1e6), st.floats(1e-5, 1e5))
def test_rounding_moves_a_value_by_less_than_its_error(value, error):
    assert abs(float(with_error(value, error).split()[0]) - value) < error / 3


def measure_of(estimates, name, truth=2.0):
    table = performance(pd.DataFrame({"estimate": estimates, "truth": truth}), truth="truth")
    return table.set_index("measure").loc[name].tolist()


@pytest.mark.parametrize("name", ["relative_bias", "median_bias"])
@pytest.mark.parametrize("truth_varies", [False, True])
def test_the_relative_and_median_bias_have_the_errors_that_repeated_studies_show(
    name, truth_varies
):
    rng = np.random.default_rng(3)
    truths = -2 + truth_varies * rng.normal(size=(300, 200))
    estimates = 1.5 * truths + rng.exponential(1, truths.shape) - 1
    values, errors = np.array(
        [measure_of(e, name, t) for e, t in zip(estimates, truths, strict=True)]
    ).T
    first = {
        "relative_bias": estimates[0].mean() / truths[0].mean() - 1,
        "median_bias": np.median(estimates[0] - truths[0]),
    }
    assert values[0] == pytest.approx(first[name])
    assert errors.mean() == pytest.approx(values.std(), rel=0.12)


def test_a_truth_of_zero_has_no_relative_bias():
    table = performance(pd.DataFrame({"estimate": [0.1, 0.2, 0.4]}), truth=0)
    assert "relative_bias" not in set(table["measure"]) and "median_bias" in set(table["measure"])


def test_the_measures_of_bias_allow_for_the_error_of_a_populations_truth():
    rng = np.random.default_rng(0)
    means = rng.normal(3, 0.02, 200_000)
    truths = rng.normal(2, 0.04, 200_000)
    alone = {"bias": (1, 0.02), "median_bias": (1, 0.02), "relative_bias": (0.5, 0.01)}
    widened = with_error_of_truth(alone, 2, 0.04)
    assert widened["median_bias"][1] == pytest.approx(np.std(means - truths), rel=0.01)
    assert widened["relative_bias"][1] == pytest.approx(np.std(means / truths), rel=0.01)
    assert "relative_bias" not in with_error_of_truth(alone, 0.1, 0.04)
