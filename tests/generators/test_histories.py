"""Visits, states and the other parts of a life, against closed forms and plain loops."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

from ltrcsim import CoxPH, load_dataset
from ltrcsim.errors import InputError
from ltrcsim.generators import Design

FEEDBACK = {
    "variables": {"U": "normal(0, 0.1)"},
    "visits": {
        "every": 1,
        "variables": {
            "L": "normal(0.8 * previous(L, 0) - previous(A, 0) + 0.1 * visit + U, 1)",
            "A": "bernoulli(expit(-2 + 0.5 * L + previous(A, 0)))",
        },
    },
    "hazard": "max(0, 0.7 - 0.2 * A + 0.05 * L + 0.05 * U)",
    "end_of_study": 5,
    "observed": ["A", "L", "visit"],
}
ILLNESS = {
    "states": {
        "well": {"ill": {"hazard": 0.5}, "dead": {"hazard": 0.3}},
        "ill": {"dead": {"hazard": 0.6}, "well": {"hazard": 0.2}},
    },
    "observed": ["state"],
}
RATES = np.array([[-0.8, 0.5, 0.3], [0.2, -0.8, 0.6], [0, 0, 0]])
FOLLOW_UPS = {
    "plain": {},
    "entry": {"entry": "uniform(0, 2)", "censoring": "entry + exponential(mean=3)"},
    "clusters": {"clusters": {"size": 5}},
    "stopped": {"recruitment": "uniform(0, 2)", "stop_after_events": 16_000},
}
each_follow_up = pytest.mark.parametrize("keys", FOLLOW_UPS.values(), ids=FOLLOW_UPS)


def drawn(n=20_000, **keys):
    sample = Design(n, **keys).sample(np.random.default_rng(1))
    rows = pd.DataFrame(sample.X, columns=sample.names).assign(id=sample.cohort.subjects)
    assert sample.y["event"].sum() == keys.get("stop_after_events", sample.y["event"].sum())
    earlier, later = sample.cohort.successive
    assert (sample.y["stop"][earlier] == sample.y["start"][later]).all()
    return rows.assign(**{name: sample.y[name] for name in ("start", "stop", "event")}), sample


def true_mean(keys, n=100_000, **truth):
    return Design(10, **keys).population_mean(np.random.default_rng(0), n, truth)


def by_a_loop(rng, n):
    rows = []
    for _ in range(n):
        u, marker, treated = rng.normal(0, 0.1), 0, 0
        for visit in range(5):
            marker = rng.normal(0.8 * marker - treated + 0.1 * visit + u)
            treated = int(rng.random() < special.expit(-2 + 0.5 * marker + treated))
            lived = rng.exponential() / max(1e-9, 0.7 - 0.2 * treated + 0.05 * marker + 0.05 * u)
            rows.append((visit, marker, treated, lived < 1, min(lived, 1)))
            if lived < 1:
                break
    return pd.DataFrame(rows, columns=["visit", "L", "A", "event", "lived"])


@each_follow_up
def test_visits_are_those_of_a_plain_loop(keys):
    def summed_up(rows):
        by_visit = rows.query("visit < 3").groupby("visit")
        weighted = by_visit.apply(
            lambda r: r[["L", "A"]].mul(r.lived, axis=0).sum() / r.lived.sum(), include_groups=False
        )
        return weighted.assign(rate=by_visit.event.sum() / by_visit.lived.sum()).to_numpy()

    rows, _ = drawn(**FEEDBACK, **keys)
    expected = summed_up(by_a_loop(np.random.default_rng(0), 20_000))
    assert summed_up(rows.eval("lived = stop - start")) == pytest.approx(expected, abs=0.07)
    assert (rows.visit == np.floor(rows.start)).all() and (rows.stop <= rows.visit + 1).all()


def test_a_treatments_truth_follows_the_path_through_the_marker():
    gain = true_mean(FEEDBACK, 300_000, mean="min(event_time, 5)", intervene="A")
    assert gain == pytest.approx(0.566, abs=0.015)
    with pytest.raises(InputError, match="past end_of_study"):
        true_mean(FEEDBACK, mean="event_time > 6")


def test_gaps_may_be_random_and_follow_the_visits_values():
    visits = {
        "every": "exponential(mean=1 + 2 * sick)",
        "variables": {"sick": "bernoulli(0.5)", "at": "t"},
    }
    rows, _ = drawn(
        3000, visits=visits, event_time="weibull(shape=2, scale=20)", observed=["sick", "at"]
    )
    cut_short = rows.groupby("sick").apply(
        lambda r: (r.stop - r.start).sum() / (~r.event).sum(), include_groups=False
    )
    assert (
        cut_short.tolist() == pytest.approx([1, 3], rel=0.04) and (rows["at"] == rows.start).all()
    )
    assert stats.kstest(rows.stop[rows.event], stats.weibull_min(2, scale=20).cdf).pvalue > 0.01


@each_follow_up
def test_transitions_have_their_rates(keys):
    rows, sample = drawn(**ILLNESS, **keys)
    lived = (rows.stop - rows.start).groupby(rows.state, observed=True).sum()
    moves = pd.DataFrame(sample.y["causes"]).groupby(rows.state, observed=True).sum()
    rates = moves.div(lived, axis=0).loc[["well", "ill"], ["well", "ill", "dead"]].to_numpy()
    assert rates == pytest.approx(RATES[:2].clip(0), abs=0.04)


def test_the_shares_in_each_state_are_the_matrix_exponentials():
    keys, expected = ILLNESS | {"end_of_study": 2}, linalg.expm(2 * RATES)[0]
    found = [true_mean(keys, mean=f'state == "{state}"') for state in ("well", "ill", "dead")]
    assert found == pytest.approx(expected, abs=0.005)
    design = Design(20_000, **keys)
    counts = design.states_over_time(design.sample(np.random.default_rng(0)), np.array([1.0]))
    assert counts.iloc[0].to_numpy() / 20_000 == pytest.approx(linalg.expm(RATES)[0], abs=0.01)


@pytest.mark.parametrize("visits", [None, {"every": 0.7}])
def test_a_clock_can_start_again_at_a_transition(visits):
    states = {"well": {"ill": {"hazard": "t"}}, "ill": {"dead": {"hazard": "0.6 * since^0.5"}}}
    rows, _ = drawn(3000, states=states, visits=visits, observed=["state"])
    ill = rows.query("state == 'ill'").groupby("id")
    assert stats.kstest(0.4 * (ill.stop.max() - ill.start.min()) ** 1.5, "expon").pvalue > 0.01
    assert stats.kstest(ill.start.min() ** 2 / 2, "expon").pvalue > 0.01


@each_follow_up
def test_recurrent_events_have_their_mean_function(keys):
    states = {"at_risk": {"at_risk": {"hazard": "0.9 * (1 + 0.2 * events)"}}}
    rows, sample = drawn(10_000, states=states, end_of_study=4, observed=["events"], **keys)
    assert "causes" not in sample.y.dtype.names
    # The mean count is (exp(0.18 t) - 1) / 0.2, and whoever is seen accrues their part of it.
    expected = (np.exp(0.18 * rows.stop) - np.exp(0.18 * rows.start)).sum() / 0.2
    assert rows.event.sum() == pytest.approx(expected, rel=0.03)


def test_a_set_of_variables_has_its_margins_and_correlation():
    for correlation in (0.5, -0.1):
        variables = {"x": {"draw": "exponential(mean=2)", "count": 10, "correlation": correlation}}
        rows, _ = drawn(variables=variables, hazard="1 + x3", observed=["x"])
        normals = stats.norm.ppf(stats.expon.cdf(rows.filter(like="x"), scale=2))
        assert np.cov(normals.T) == pytest.approx(
            correlation + (1 - correlation) * np.eye(10), abs=0.04
        )


def test_entry_may_depend_on_an_event_time_after_the_study():
    keys = {"variables": {"x": "normal(0, 1)"}, "observed": ["x"], "hazard": 1, "end_of_study": 1}
    rows, _ = drawn(censoring="event_time / 2", **keys)
    assert (rows.stop == 1).mean() == pytest.approx(np.exp(-2), abs=0.01)
    rows, _ = drawn(entry="uniform(0, min(event_time, 1))", **keys)
    assert stats.kstest(rows.start / rows.stop, "uniform").pvalue > 0.01


def test_values_go_missing_by_subject_or_by_row():
    missing = {"z": "bernoulli(0.1 + 0.4 * event)", "L": "L > 1"}
    keys = FEEDBACK | {"variables": {"U": 0, "z": 'choice(["a", "b"])'}, "observed": ["z", "L"]}
    (rows, _), (whole, _) = drawn(**keys, missing=missing), drawn(**keys)
    assert (rows.L.isna() == (whole.L > 1)).all()
    by_subject = rows.assign(gap=rows.z.isna()).groupby("id").agg({"gap": "mean", "event": "max"})
    assert set(by_subject.gap) == {0, 1}
    assert by_subject.groupby("event").gap.mean().tolist() == pytest.approx([0.1, 0.5], abs=0.03)


def test_a_cohort_is_resampled_by_whole_rows(tmp_path):
    source = load_dataset("flchain")
    source.to_csv(tmp_path / "cohort.csv", sep=";", decimal=",", index=False)
    keys = {"hazard": 'exp(0.1 * flc + (sex == "M"))', "observed": ["flc", "sex"]}
    (rows, sample), (again, _) = (
        drawn(resample=k, **keys) for k in ("flchain", str(tmp_path / "cohort.csv"))
    )
    pd.testing.assert_frame_equal(rows, again)
    shares = (pd.crosstab(t.flc, t.sex, normalize=True).to_numpy() for t in (rows, source))
    assert next(shares) == pytest.approx(next(shares), abs=0.006)
    assert CoxPH().fit(sample.X, sample.y).coef_ == pytest.approx([0.1, 1], abs=0.04)


def test_constants_are_solved_for_and_subjects_counted_before_truncation():
    solve = {"r": {"mean": "truncated", "is": 0.3}, "c": {"mean": "censored", "is": 0.2}}
    clocks = {"entry": "exponential(rate=r)", "censoring": "exponential(rate=c)"}
    design = Design(
        n_drawn=20_000,
        variables={"x": "normal(0, 1)"},
        observed=["x"],
        hazard=1,
        solve=solve,
        **clocks,
    )
    assert design.constants == pytest.approx({"c": 0.25, "r": 1.25 * 0.7 / 0.3}, rel=0.02)
    sample, whole = (
        draw(np.random.default_rng(0)) for draw in (design.sample, design.sample_as_drawn)
    )
    assert sample.subjects + sample.discarded == len(whole.y) == 20_000
    assert np.isin(sample.y["stop"], whole.y["stop"]).all() and not whole.y["start"].any()


def test_split_states_a_tree_with_the_lower_values_on_its_left():
    variables = {"x": "uniform(0, 4)", "b": "choice([1, 2])", "w": 'choice(["u", "v"])'}
    variables["rate"] = 'split(x > 2, split(w == "u", 1, 2), split(b == 1, 0.1, 0.23))'
    left = {"split": "b", "at": 1, "left": 1, "right": 2}
    right = {"split": "w", "any_order": True, "left": 3, "right": 4}
    design = Design(10, variables=variables, hazard="rate", observed=["x", "b", "w"])
    assert design.true_trees == [{"split": "x", "at": 2, "left": left, "right": right}]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"states": {"a": {"a": {"hazard": "2^events"}}}, "end_of_study": 5}, "pile up"),
        ({"states": {"a": {"a": {"hazard": 1}}}}, "Set end_of_study"),
        ({"states": {"a": {"b": {"event_time": 1}}}}, "states.a.b.event_time cannot follow"),
        ({"states": {"a": {"b": {"hazard": 1}}, "c": {"b": {"hazard": 1}}}}, "nothing leads"),
        ({"visits": {"every": 1e-6}, "hazard": 1}, "1,000 rows"),
        ({"visits": {"every": "normal(0, 1)"}, "hazard": 1}, "visits.every must be above 0"),
        ({"hazard": "previous(x, 0)"}, "variable of the visits"),
        ({"hazard": "split(x^2 > 1, 1, 2)"}, "cut it once"),
        ({"hazard": 1, "missing": {"y": 1}}, "'y' is not observed"),
        (
            {"hazard": "exp(r)", "solve": {"r": {"mean": "truncated", "is": 0.3}}},
            "solve.r: no value",
        ),
    ],
)
def test_what_cannot_be_drawn_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Design(10, variables={"x": "normal(0, 1)"}, observed=["x"], **keys)


def test_true_curves_are_refused_where_there_are_states():
    states = {"well": {"ill": {"hazard": 1}}, "ill": {"dead": {"hazard": 1}}}
    design = Design(10, states=states, observed=["state"])
    with pytest.raises(InputError, match="no true curves"):
        design.true_survival(design.test_sample(np.random.default_rng(0)), [1])


def test_the_share_truncated_is_that_of_those_who_die_before_their_entry():
    _, sample = drawn(variables={"x": 1}, observed=["x"], hazard=1, entry=0.5)
    assert sample.truncation_rate == pytest.approx(1 - np.exp(-0.5), abs=0.01)
