import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ltrcsim import performance
from ltrcsim.errors import InputError
from ltrcsim.report.study_tables import with_error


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
        "empirical_se": 0.5,
        "mse": 0.5,
        "model_se": 0.4,
        "model_se_error": -0.2,
        "precision_gain": 3,
    }
    truth |= {"coverage": 0.703, "bias_eliminated_coverage": 0.877, "power": 0.9997}
    assert values.mean()["b"].to_dict() == pytest.approx(truth, rel=0.015)
    assert (values.std() / errors.mean()).drop("power", level="measure").between(0.85, 1.15).all()


def test_a_small_case_by_hand():
    frame = pd.DataFrame({"b": [1, 2, 6, np.nan, 3], "s": [1, 1, 1, 1, np.nan]})
    table = performance(frame, estimate="b", se="s", truth=2).set_index("measure")
    assert table.loc["bias"].tolist() == pytest.approx([1, np.sqrt(7 / 3)])
    assert table.loc["empirical_se"].tolist() == pytest.approx([np.sqrt(7), np.sqrt(7) / 2])
    assert table.loc["coverage"].tolist() == pytest.approx([2 / 3, np.sqrt(2 / 27)])
    assert (table["value"]["power"], table["value"]["missing"]) == (2 / 3, 2)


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
