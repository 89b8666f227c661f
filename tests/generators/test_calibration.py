"""`n`, `censoring_rate` and `solve` are about the subjects who are seen."""

import numpy as np
import pytest

from ltrcsim.errors import InputError
from ltrcsim.generators import Design

N = 20_000
AT_VISITS = {"hazard": 0.2, "visits": {"every": 2}, "seen_at_visits": True, "end_of_study": 20}
CENSORED = {"c": {"mean": "censored", "is": 0.3}}


def design(n=N, **keys):
    return Design(n, **{"variables": {"x": "bernoulli(0.5)"}, "observed": ["x"]} | keys)


def censored_at_visits(dropout_rate):
    """Of those who come to the visit at time 2. Visit k finds the events of the gap before it."""
    k = np.arange(1, 11)
    event_in_gap = np.exp(-0.4 * (k - 1)) - np.exp(-0.4 * k)
    return 1 - np.sum(event_in_gap * np.exp(-dropout_rate * 2 * (k - 1)))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"entry": "uniform(0, 5)", "recruitment": "uniform(0, 2)"},
        {"visits": {"every": "uniform(0.5, 3)"}, "observed": ["visit"]},
    ],
)
def test_the_censoring_rate_is_met_among_n_who_are_seen_at_visits(keys):
    sample = design(censoring_rate=0.3, **AT_VISITS | keys).sample(np.random.default_rng(0))
    assert sample.subjects == len(np.unique(sample.hidden.subject)) == N
    assert 1 - sample.y["event"].sum() / N == pytest.approx(0.3, abs=0.012)


def test_those_who_attend_no_visit_are_drawn_but_not_truncated():
    generator = design(censoring="exponential(rate=0.25)", **AT_VISITS)
    sample = generator.sample(np.random.default_rng(0))
    assert len(sample.y) == N
    assert sample.discarded == 0
    assert sample.censoring_rate == pytest.approx(censored_at_visits(0.25), abs=0.012)
    everyone = generator.sample_as_drawn(np.random.default_rng(0))
    assert N / everyone.subjects == pytest.approx(np.exp(-0.25 * 2), abs=0.01)


def test_n_drawn_counts_those_who_attend_no_visit():
    generator = design(None, n_drawn=N, censoring="exponential(rate=0.25)", **AT_VISITS)
    seen = generator.sample(np.random.default_rng(0)).subjects
    assert seen / N == pytest.approx(np.exp(-0.25 * 2), abs=0.012)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        # A third of those who come to the first visit have had their event by then.
        ({"censoring_rate": 0.7}, "more dropout only leaves more subjects unseen"),
        ({"censoring_rate": 0.1, "end_of_study": 5}, "the end of the study alone censors 4[45]"),
        ({"censoring_rate": 2}, "censoring_rate must be"),
        ({"censoring_rate": 0.3, "end_of_study": 1}, "nobody has a visit after their entry"),
        ({"censoring": "uniform(0, 1)"}, "nobody has a visit after their entry"),
    ],
)
def test_what_cannot_be_seen_at_visits_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        design(**AT_VISITS | keys)


def test_censored_is_solved_among_those_who_enter():
    """After entry, dropout and the event compete: c / (c + 0.2) are censored."""
    keys = {"entry": "uniform(0, 10)", "censoring": "entry + exponential(rate=c)"}
    generator = design(hazard=0.2, solve=CENSORED, **keys)
    assert generator.constants["c"] == pytest.approx(0.2 * 0.3 / 0.7, rel=0.03)
    assert generator.sample(np.random.default_rng(0)).censoring_rate == pytest.approx(
        0.3, abs=0.012
    )


def test_an_event_before_entry_does_not_save_a_subject_from_being_censored():
    """Events recur at the rate 0.5, so again c / (c + 0.5) leave before their first seen one."""
    keys = {"entry": "uniform(0, 2)", "censoring": "entry + exponential(rate=c)"}
    states = {"well": {"ill": {"hazard": 0.5}}, "ill": {"dead": {"hazard": 0.5}}}
    generator = design(states=states, end_of_study=50, solve=CENSORED, **keys)
    assert generator.constants["c"] == pytest.approx(0.5 * 0.3 / 0.7, rel=0.03)


def test_censored_is_solved_among_those_who_are_seen_at_visits():
    generator = design(censoring="exponential(rate=c)", solve=CENSORED, **AT_VISITS)
    assert censored_at_visits(generator.constants["c"]) == pytest.approx(0.3, abs=0.006)


def test_a_mean_that_uses_truncated_is_over_all_who_are_drawn():
    """Half outlive their entry, and c / (c + 1) of those are censored."""
    solve = {"c": {"mean": "censored and not truncated", "is": 0.1}}
    keys = {"entry": "exponential(rate=1)", "censoring": "entry + exponential(rate=c)"}
    assert design(hazard=1, solve=solve, **keys).constants["c"] == pytest.approx(0.25, rel=0.04)


def test_a_name_that_only_contains_censored_may_go_with_stop_after_events():
    solve = {"share_censored": {"mean": "uniform(0, share_censored)", "is": 0.1}}
    generator = design(10, hazard=1, stop_after_events=5, solve=solve)
    assert generator.constants["share_censored"] == pytest.approx(0.2, rel=0.01)
    with pytest.raises(InputError, match="solve cannot use censored with stop_after_events"):
        design(10, hazard="c", stop_after_events=5, solve=CENSORED)


def test_too_many_rows_are_refused_from_the_pilot():
    with pytest.raises(InputError, match="about 32 rows each"):
        Design(
            1_000_000,
            visits={"every": 1, "variables": {"x": "normal(0, 1)"}},
            hazard=1e-6,
            end_of_study=32,
            observed=["x"],
        )
