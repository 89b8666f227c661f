"""A resampled file's column never stands in for what the design simulates."""

import numpy as np
import pandas as pd
import pytest

from ltrcsim.errors import InputError
from ltrcsim.generators import Design

SIMULATED = ["event", "stop", "event_time", "censored", "truncated", "entry", "t"]
SIMULATED += ["state", "events", "since", "visit"]
AGES = pd.DataFrame({"age": [40.0, 50.0, 60.0]})
STATES = {
    "well": {"ill": {"hazard": 0.5}},
    "ill": {"dead": {"hazard": "0.2 * events * (1 + (since > 1))"}},
}


def design(resample, **keys):
    return Design(2000, resample=resample, **{"observed": ["age"], "end_of_study": 3} | keys)


def test_missing_uses_the_simulated_event():
    keys = {"variables": {"z": "normal(0, 1)"}, "hazard": 0.2, "end_of_study": 3}
    missing = {"z": "bernoulli(0.1 + 0.5 * event)"}
    generator = Design(20_000, resample="flchain", missing=missing, observed=["z"], **keys)
    sample = generator.sample(np.random.default_rng(0))
    is_missing = np.isnan(sample.X[:, 0])
    assert is_missing[sample.y["event"]].mean() == pytest.approx(0.6, abs=0.02)
    assert is_missing[~sample.y["event"]].mean() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("value", [1.0, np.nan])
@pytest.mark.parametrize(
    "keys",
    [
        {"hazard": "0.3 + 0.2 * (t > 1)", "missing": {"age": "event or stop < 1"}},
        {"hazard": 0.3, "entry": "uniform(0, 1)", "censoring": "entry + 0.9 * event_time"},
        {"hazard": "c", "solve": {"c": {"mean": "censored", "is": 0.4}}},
        {"hazard": "c", "solve": {"c": {"mean": "event_time < 1", "is": 0.4}}},
        {"hazard": "c", "entry": 1, "solve": {"c": {"mean": "truncated", "is": 0.4}}},
        {"states": STATES, "observed": ["age", "state", "events"]},
        {"visits": {"every": 1}, "hazard": "0.1 * (visit + 1)", "observed": ["age", "visit"]},
    ],
)
def test_columns_with_simulated_names_change_nothing(keys, value):
    crowded = AGES.assign(**dict.fromkeys(SIMULATED, value))
    sample = design(crowded, **keys).sample(np.random.default_rng(0))
    expected = design(AGES, **keys).sample(np.random.default_rng(0))
    assert np.array_equal(sample.y, expected.y)
    pd.testing.assert_frame_equal(pd.DataFrame(sample.X), pd.DataFrame(expected.X))


def test_such_a_column_is_a_variable_where_nothing_simulated_has_its_name():
    table = AGES.assign(event=[0, 1, 1], event_time=[1, 1, 2])
    generator = design(
        table,
        variables={"died": "event"},
        event_time="2 * event_time",
        missing={"age": "event"},
        observed=["age", "died"],
    )
    sample = generator.sample(np.random.default_rng(0))
    assert np.array_equal(np.isnan(sample.X[:, 0]), sample.y["stop"] == 2)
    assert sample.X[:, 1].mean() == pytest.approx(2 / 3, abs=0.04)
    mean = generator.population_mean(np.random.default_rng(0), 20_000, {"mean": "event_time < 3"})
    assert mean == pytest.approx(2 / 3, abs=0.02)


@pytest.mark.parametrize(
    ("column", "keys"),
    [
        ("inf", {"event_time": "where(age > 45, 1, inf)"}),
        ("pi", {"hazard": "pi"}),
        ("c", {"hazard": "c", "solve": {"c": {"mean": "censored", "is": 0.4}}}),
        ("u", {"hazard": "u", "clusters": {"size": 5, "variables": {"u": "uniform(0, 1)"}}}),
        ("u", {"hazard": "u", "variables": {"u": "uniform(0, 1)"}}),
    ],
)
def test_a_column_with_the_name_of_a_constant_or_a_variable_is_refused(column, keys):
    with pytest.raises(InputError, match=f"{column}'? is (a column, and )?also"):
        design(AGES.assign(**{column: 1.0}), **keys)


def test_only_the_columns_that_an_expression_uses_must_be_complete():
    """A function, the name of an argument and a word in quotes are no uses."""
    table = AGES.assign(exp=np.nan, rate=np.nan, old=np.nan, **{"body mass": [1, 2, 3]})
    variables = {"group": 'where(age > 45, "old", "young")', "u": "exponential(rate=1)"}
    design(table, variables=variables, hazard="u * exp(`body mass`)", observed=["body mass"])
    with pytest.raises(InputError, match="'old' is missing in 3 rows"):
        design(table, hazard="old")
