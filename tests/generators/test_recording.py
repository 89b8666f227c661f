"""What a sample says of its rows: which begin a visit, and each one's state."""

import numpy as np
import pytest

from ltrcsim.generators import Design

VARIABLES = {"x": "bernoulli(0.5)", "switch": "uniform(0, 3)", "on": "t > switch"}
STATES = {
    "well": {"ill": {"hazard": 0.5}, "dead": {"hazard": 0.1}},
    "ill": {"well": {"hazard": 0.4}, "dead": {"hazard": 0.3}},
}


def design(observed=("x",), **keys):
    return Design(300, variables=VARIABLES, end_of_study=4, observed=observed, **keys)


def every_kind_of_sample(generator):
    yield generator.sample(np.random.default_rng(0))
    yield generator.sample_as_drawn(np.random.default_rng(0))
    yield generator.test_sample(np.random.default_rng(0))
    yield generator.population(np.random.default_rng(0), 200)
    yield generator.population(np.random.default_rng(0), 200, intervene="x")


@pytest.mark.parametrize(
    "keys",
    [
        {"hazard": 0.3},
        {"hazard": 0.3, "observed": ["x", "on"]},
        {"states": STATES},
        {"states": STATES, "observed": ["x", "on"]},
        {"hazard": 0.3, "seen_at_visits": True},
        {"hazard": 0.3, "seen_at_visits": True, "observed": ["x", "visit"]},
    ],
)
def test_a_row_begins_a_visit_if_it_starts_at_a_visits_time(keys):
    generator = design(visits={"every": 0.5}, entry="uniform(0, 2) * bernoulli(0.5)", **keys)
    for sample in every_kind_of_sample(generator):
        assert sample.begins_visit.dtype == bool
        assert np.array_equal(sample.begins_visit, sample.y["start"] % 0.5 == 0)
    assert 0 < generator.sample(np.random.default_rng(0)).begins_visit.mean() < 1


def test_an_entry_at_a_visit_begins_it_despite_rounding():
    assert 3 * 0.7 < 2.1
    sample = design(hazard=0.3, visits={"every": 0.7}, entry=2.1).sample(np.random.default_rng(0))
    assert sample.begins_visit.all()


def test_with_random_gaps_a_row_begins_a_visit_if_the_visits_number_rises():
    generator = design(["visit", "on"], states=STATES, visits={"every": "uniform(0.2, 1)"})
    sample = generator.sample(np.random.default_rng(0))
    is_first = np.diff(sample.groups, prepend=-1) != 0
    rises = np.diff(sample.X[:, 0], prepend=0) > 0
    assert np.array_equal(sample.begins_visit, is_first | rises)


@pytest.mark.parametrize("observed", [["x"], ["x", "on"]])
def test_a_rows_state_is_the_one_last_entered(observed):
    for sample in every_kind_of_sample(design(observed, states=STATES)):
        expected = []
        states = {}
        for subject, row in zip(sample.groups, sample.y, strict=True):
            expected.append(states.get(subject, "well"))
            for state in ("well", "ill"):
                if row["causes"][state]:
                    states[subject] = state
        assert sample.state.tolist() == expected
        assert sample.begins_visit is None


def test_a_late_entrant_is_in_the_state_that_is_observed():
    generator = design(["state"], states=STATES, entry="uniform(0, 2)")
    sample = generator.sample(np.random.default_rng(0))
    assert sample.state.tolist() == sample.X["state"].tolist()


def test_a_design_without_visits_or_states_says_nothing_of_them():
    for sample in every_kind_of_sample(design(["x", "on"], hazard=0.3)):
        assert sample.begins_visit is None
        assert sample.state is None


@pytest.mark.parametrize("size", [{"n": 20_000}, {"n_drawn": 40_000}])
def test_the_share_truncated_is_of_all_who_are_drawn_and_not_of_those_seen(size):
    design = Design(
        **size,
        variables={"x": "normal(0, 1)"},
        observed=["x"],
        hazard=0.3,
        entry=1,
        censoring="entry + exponential(mean=1)",
        visits={"every": 0.9},
        seen_at_visits=True,
    )
    sample = design.sample(np.random.default_rng(0))
    assert sample.truncation_rate == pytest.approx(1 - np.exp(-0.3), abs=0.006)
