"""Design draws exactly: against closed forms, and against the other generators."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from ltrcsim import CoxPH
from ltrcsim.generators import Design, Gompertz, ProportionalHazards
from ltrcsim.generators.design.draws import Streams
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.trial import TrialRunner

X = {"x": "uniform(0.5, 2)"}


def design(n=2000, **keys):
    return Design(n, **{"variables": X, "observed": ["x"]} | keys)


def drawn(generator, seed=0):
    return generator.sample(np.random.default_rng(seed))


def assert_exact(cumulative, tolerance=1e-6, **law):
    """Each event comes when the true cumulative hazard reaches that subject's budget."""
    sample = drawn(design(**law))
    budget = Streams(np.random.default_rng(0)).exponential("/time", 2000)
    accrued, event = cumulative(sample.y["stop"], sample.X[:, 0]), sample.y["event"]
    # `abs` is an error in a probability, for the few times under 1e-15 that a steep start gives.
    assert accrued[event] == pytest.approx(budget[event], rel=tolerance, abs=1e-7)
    assert event.any() and (accrued[~event] < budget[~event]).all()
    times = np.quantile(sample.y["stop"], [0.001, 0.1, 0.5, 0.99])
    expected = np.exp(-cumulative(times, sample.X))
    assert design(**law).true_survival(sample, times) == pytest.approx(expected, abs=tolerance)


def steps(t, edges, rates):
    spans = zip([0, *edges], [*edges, np.inf], rates, strict=True)
    return sum(rate * (np.clip(t, a, b) - a) for a, b, rate in spans)


CLOSED_FORMS = {
    "x": lambda t, x: x * t,
    "0.3 * t^-0.7 * x": lambda t, x: x * t**0.3,
    "4 * t^3 / x": lambda t, x: t**4 / x,
    "x * t^(x - 1)": lambda t, x: t**x,
    "1e-5 * exp(0.1 * t) * x": lambda t, x: 1e-4 * x * np.expm1(0.1 * t),
    "1e9 * x * (1 + t)": lambda t, x: 1e9 * x * (t + t**2 / 2),
    "8 * (t / x)^7 / x / (1 + (t / x)^8)": lambda t, x: np.log1p((t / x) ** 8),
    "x / (1 + t)": lambda t, x: x * np.log1p(t),
    "x * (1 + 0.9 * sin(2 * pi * t))": lambda t, x: x * (t + 0.9 / np.pi * np.sin(np.pi * t) ** 2),
    "0.1 + 20 * exp(-((t - x) / 0.05)^2)": lambda t, x: (
        0.1 * t + np.sqrt(np.pi) / 2 * special.erfc((x - t) / 0.05)
    ),
    "0.2 + (t > x) * (t - x)^-0.5": lambda t, x: 0.2 * t + 2 * np.sqrt(np.maximum(t - x, 0)),
    "0.1 + max(0, t - x)": lambda t, x: 0.1 * t + np.maximum(t - x, 0) ** 2 / 2,
    "abs(t - x)": lambda t, x: np.where(t < x, t * x - t**2 / 2, (x**2 + (t - x) ** 2) / 2),
    "0.1 + (t > 1) + (t >= x)": lambda t, x: 0.1 * t + np.maximum(t - 1, 0) + np.maximum(t - x, 0),
    "where(1 < t <= 2, 0, x)": lambda t, x: x * steps(t, [1, 2], [1, 0, 1]),
    "0.1 + (exp(t / 2) > 2 * x)": lambda t, x: 0.1 * t + np.maximum(t - 2 * np.log(2 * x), 0),
    "0.1 + ((t - 3)^2 < x)": lambda t, x: 0.1 * t + np.clip(t - 3 + x**0.5, 0, 2 * x**0.5),
    "0.1 + ((t > x) * (t - x) > 1)": lambda t, x: 0.1 * t + np.maximum(t - x - 1, 0),
}


@pytest.mark.parametrize("hazard", CLOSED_FORMS)
def test_a_hazard_is_inverted_exactly(hazard):
    assert_exact(CLOSED_FORMS[hazard], 1e-5, hazard=hazard)


def test_a_floor_jumps_at_each_whole_number():
    def yearly(t, x):
        return sum(0.1 * np.maximum(t - np.maximum(k - x, 0), 0) for k in range(1, 12))

    assert_exact(yearly, hazard="0.1 * floor(x + t)", end_of_study=6)
    assert_exact(
        lambda t, x: x * (np.floor(t) / 4 + np.minimum(t % 1, 0.25)),
        hazard="x * (t - floor(t) < 0.25)",
        end_of_study=6,
    )


@pytest.mark.parametrize(
    ("law", "cumulative"),
    [
        ({"cumulative_hazard": "x * t^2 + log(1 + t)"}, lambda t, x: x * t**2 + np.log1p(t)),
        ({"cumulative_hazard": "x * (1 - exp(-t))"}, lambda t, x: -x * np.expm1(-t)),
        ({"hazard": "x * exp(-t)"}, lambda t, x: -x * np.expm1(-t)),
        (
            {"survival": "0.3 + 0.7 * exp(-x * t)"},
            lambda t, x: -np.log(0.3 + 0.7 * np.exp(-x * t)),
        ),
        ({"survival": "1 - t / (2 * x)"}, lambda t, x: -np.log(np.maximum(1 - t / 2 / x, 1e-99))),
    ],
)
def test_a_curve_is_inverted_exactly_and_one_that_levels_off_is_a_cure(law, cumulative):
    assert_exact(cumulative, 1e-5, **law, end_of_study=50)


def test_a_curve_that_jumps_gives_tied_events():
    y = drawn(design(20_000, survival="exp(-t / 5) * where(t < 2, 1, 0.5)")).y
    assert np.mean(y["stop"] == 2) == pytest.approx(np.exp(-0.4) / 2, abs=0.01)


rates, shapes = st.floats(0.05, 3), st.floats(0.3, 4)


@st.composite
def hazards(draw):
    """An expression, and its cumulative hazard."""
    kind, (a, b), (p, q) = (
        draw(st.sampled_from(["piecewise", "power", "sum", "mixture"])),
        draw(st.tuples(rates, rates)),
        draw(st.tuples(shapes, shapes)),
    )
    one, other = f"{a * p} * x * t^({p - 1})", f"{b * q} * t^({q - 1})"
    if kind == "piecewise":
        edges = sorted(draw(st.lists(st.floats(0.01, 5), min_size=1, max_size=5)))
        levels = draw(st.lists(rates, min_size=len(edges) + 1, max_size=len(edges) + 1))
        rises = (f"({rise}) * (t > {at})" for rise, at in zip(np.diff(levels), edges, strict=True))
        return f"x * ({levels[0]} + {' + '.join(rises)})", lambda t, x: x * steps(t, edges, levels)
    if kind == "power":
        return one, lambda t, x: a * x * t**p
    if kind == "sum":
        return f"{one} + {other}", lambda t, x: a * x * t**p + b * t**q
    share = f"expit({b} * t^{q} - {a} * x * t^{p})"
    return (
        f"{share} * {one} + (1 - {share}) * {other}",
        lambda t, x: -np.log1p((np.expm1(-a * x * t**p) + np.expm1(-b * t**q)) / 2),
    )


@settings(max_examples=12)
@given(hazards())
def test_random_hazards_are_drawn_exactly_with_and_without_delayed_entry(case):
    hazard, cumulative = case
    assert_exact(cumulative, 1e-4, hazard=hazard, end_of_study=30)
    sample = drawn(design(hazard=hazard, entry="uniform(0, 1)", end_of_study=30))
    (start, stop, event), x = (sample.y[name] for name in sample.y.dtype.names), sample.X[:, 0]
    expected = cumulative(stop, x) - cumulative(start, x)  # a unit exponential, if not censored
    whole = expected + ~event * np.random.default_rng(0).exponential(size=len(x))
    assert stats.kstest(whole, "expon").pvalue > 1e-4
    grid = np.linspace(0.5, 2, 200)[:, None], np.linspace(0.0025, 0.9975, 200)
    kept = np.exp(-cumulative(grid[1], grid[0])).mean()
    assert sample.truncation_rate == pytest.approx(1 - kept, abs=0.035)


@pytest.mark.parametrize(
    ("text", "peer"),
    [
        ("normal(3, 2)", stats.norm(3, 2)),
        ("normal(sd=2, mean=3)", stats.norm(3, 2)),
        ("uniform(1, 4)", stats.uniform(1, 3)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("beta(2 + zero, 5)", stats.beta(2, 5)),
        ("exponential(rate=2)", stats.expon(scale=0.5)),
        ("exponential(mean=2)", stats.expon(scale=2)),
        ("exponential(median=2)", stats.expon(scale=2 / np.log(2))),
        ("gamma(mean=3, variance=2)", stats.gamma(4.5, scale=2 / 3)),
        ("gamma(mean=3 + zero, variance=2)", stats.gamma(4.5, scale=2 / 3)),
        ("gamma(shape=2, scale=3)", stats.gamma(2, scale=3)),
        ("gamma(shape=2 + zero, scale=3)", stats.gamma(2, scale=3)),
        ("weibull(shape=2, scale=3)", stats.weibull_min(2, scale=3)),
        ("lognormal(meanlog=1, sdlog=0.5)", stats.lognorm(0.5, scale=np.e)),
        ("bernoulli(0.3)", stats.bernoulli(0.3)),
        ("poisson(2.5)", stats.poisson(2.5)),
        ("poisson(2.5 + zero)", stats.poisson(2.5)),
        ("choice([1, 2, 3])", stats.randint(1, 4)),
        ("choice([0, 1, 2], [0.49, 0.42, 0.09])", stats.binom(2, 0.3)),
    ],
)
def test_each_draw_has_its_distribution(text, peer):
    variables = {"zero": "bernoulli(0)", "x": text}
    x = drawn(design(20_000, variables=variables, hazard=1)).X[:, 0]
    at = peer.ppf([0.05, 0.25, 0.5, 0.75, 0.95])
    assert (x[:, None] <= at).mean(axis=0) == pytest.approx(peer.cdf(at), abs=0.012)


def test_allocation_is_exact_and_each_variable_has_its_own_stream():
    variables = {"x": "allocate(2, 1, 1)", "z": "normal(0, 1)", "w": "normal(0, 1)"}
    keys = {"observed": ["x", "z", "w"], "hazard": "exp(z) * t"}
    sample = drawn(design(variables=variables, **keys))
    assert np.bincount(sample.X[:, 0].astype(int)).tolist() == [1000, 500, 500]
    assert np.abs(np.corrcoef([*sample.X.T, np.arange(2000)]) - np.eye(4)).max() < 0.08
    more = drawn(design(variables={"new": "gamma(shape=1, scale=1)"} | variables, **keys))
    assert (more.X == sample.X).all() and (more.y == sample.y).all()


def paper(experiment, **axes):
    overrides = [f"grid.{axis}=[{value}]" for axis, value in axes.items()]
    config = load_request([f"experiment={experiment}", *overrides]).experiments[experiment]
    return TrialRunner(0, plan_experiment(experiment, config).settings[0], []).generator


def assert_same_distribution(ours, theirs, names):
    """Of the times, overall and by each covariate, and of the rows, events and truncation."""
    frames, rates = [], []
    for samples in (ours, theirs):
        parts = [pd.DataFrame(s.X, columns=s.names).join(pd.DataFrame(s.y)) for s in samples]
        frames.append(pd.concat(parts))
        rates.append(np.mean([[s.censoring_rate, s.truncation_rate] for s in samples], axis=0))
    assert rates[0] == pytest.approx(rates[1], abs=0.012)
    assert len(frames[0]) == pytest.approx(len(frames[1]), rel=0.015)
    for name in names:
        assert stats.ks_2samp(*(f[name] for f in frames)).pvalue > 0.001
        for is_high in (False, True):
            parts = [f[(f[name] > frames[1][name].mean()) == is_high] for f in frames]
            for time in ("start", "stop"):
                assert stats.ks_2samp(*(f[time] for f in parts)).pvalue > 0.001
                assert stats.ks_2samp(*(f.loc[f["event"], time] for f in parts)).pvalue > 0.001


@pytest.mark.parametrize(
    ("distribution", "law", "mean"),
    [
        ("exponential", {"hazard": "by_leaf(0.1, 0.23, 0.4, 0.9)"}, 4),
        ("weibull_i", {"event_time": "weibull(shape=3, scale=by_leaf(10, 6.2, 4.3, 2))"}, 4.5),
        ("bathtub", {"hazard": "by_leaf(0.01, 0.05, 0.1, 0.7) * t + 1 / (1 + 5 * t)"}, 3.7),
    ],
)
def test_the_papers_tree_design_can_be_written_as_expressions(distribution, law, mean):
    ((form, text),) = law.items()
    before, leaves, after = re.fullmatch(r"(.*)by_leaf\((.*?)\)(.*)", text).groups()
    tree = "where(x1 <= 2, where(x2 == 1, {}, {}), where(x3 <= 1, {}, {}))"
    ours = Design(
        30_000,
        variables={"x1": "choice([1, 2, 3, 4, 5])", "x2": "choice([1, 2])", "x3": "uniform(0, 2)"},
        **{form: before + tree.format(*leaves.split(",")) + after},
        entry="uniform(0, 2)",
        censoring=f"entry + exponential(mean={mean})",
        observed=["x1", "x2", "x3"],
    )
    axes = {"distribution": distribution, "n": 500, "censoring": "heavy", "truncation": 2}
    theirs = paper("recovery", **axes)
    assert_same_distribution(
        [drawn(ours)], [drawn(theirs, k) for k in range(60)], ["x1", "x2", "x3"]
    )


@pytest.mark.parametrize(
    ("distribution", "hazard", "mean"),
    [
        ("weibull", "0.3 * 0.8 * t^-0.2 * exp(0.9 * x1 + 1.6 * x2)", 7.8),
        ("gompertz", "0.2 * exp(0.1 * t + 1.2 * x1 + 2 * x2)", 7.1),
    ],
)
def test_austins_time_varying_design_can_be_written_as_expressions(distribution, hazard, mean):
    switches = " + ".join(["(t >= uniform(0.6, 6))"] * 3)
    ours = Design(
        30_000,
        variables={"x1": "bernoulli(0.5)", "flips": switches, "x2": "flips == 1 or flips == 3"},
        hazard=hazard,
        censoring=f"exponential(mean={mean})",
        observed=["x1", "x2"],
    )
    axes = {"distribution": distribution, "n": 500, "censoring": "light", "switches": 3}
    theirs = paper("recovery_tv", covariate="binary", **axes)
    assert_same_distribution([drawn(ours)], [drawn(theirs, k) for k in range(60)], ["x1", "x2"])


@pytest.mark.parametrize(
    ("frailty", "text"),
    [
        ({"gamma": 0.5}, "gamma(mean=1, variance=0.5)"),
        ({"lognormal": 0.5}, "exp(normal(-log(1.5) / 2, sqrt(log(1.5))))"),
    ],
)
def test_proportional_hazards_can_be_written_as_expressions(frailty, text):
    shared = {"censoring_rate": 0.4, "end_of_study": 8}
    theirs = ProportionalHazards(
        30_000,
        {"a": {"values": [0, 1]}, "b": {"normal": [0, 1]}},
        Gompertz(0.2, 0.1),
        coefficients={"a": {"steps": [-1, 0], "at": [2]}, "a*b": 0.5},
        frailty=frailty,
        entry={"uniform": [0, 3]},
        **shared,
    )
    ours = Design(
        30_000,
        variables={"a": "bernoulli(0.5)", "b": "normal(0, 1)", "frailty": text},
        hazard="0.2 * frailty * exp(0.1 * t - a * (t < 2) + 0.5 * a * b)",
        entry="uniform(0, 3)",
        observed=["a", "b"],
        **shared,
    )
    sample, times = drawn(ours), np.array([0.5, 2.5, 7])
    assert_same_distribution([sample], [drawn(theirs)], ["a", "b"])
    assert ours.true_survival(sample, times) == pytest.approx(
        theirs.true_survival(sample, times), abs=0.002
    )


def test_a_true_curve_averages_what_is_unseen_and_holds_what_is_observed():
    variables = X | {"u": "uniform(0.5, 2)", "on": "t > exponential(mean=1)"}
    generator = design(
        9, variables=variables, hazard="x * u * t^(u - 1) * 3^on", observed=["x", "on"]
    )
    sample = generator.test_sample(np.random.default_rng(0))
    assert 0 < sample.X[:, 1].sum() < 9
    for row, ((x, on), start) in enumerate(zip(sample.X, sample.y["start"], strict=True)):

        def alive(u, t, x=x, on=on, start=start):
            return np.exp(-x * (start**u + 3**on * (t**u - start**u)))

        later, before = (integrate.quad(alive, 0.5, 2, (t,))[0] for t in (max(1.5, start), start))
        found = generator.true_survival(sample, [1.5])[row, 0]
        assert found == pytest.approx(later / before, abs=1e-4)

    generator = design(50, event_time="weibull(shape=2, scale=x)")
    sample = generator.test_sample(np.random.default_rng(0))
    expected = np.exp(-((np.array([0.5, 1.5]) / sample.X) ** 2))
    assert generator.true_survival(sample, [0.5, 1.5]) == pytest.approx(expected, abs=0.001)


def test_an_observed_variable_is_cut_at_its_jumps_and_carried_forward_from_visits():
    variables = X | {"on": "t >= x", "unseen": "t > 1.2", "marker": "x * t"}
    keys = {"hazard": "0.2 + 0.1 * unseen", "entry": "uniform(0, 1)", "measured_every": 0.5}
    sample = drawn(design(200, variables=variables, observed=["x", "on", "marker"], **keys))
    rows = pd.DataFrame(sample.X, columns=sample.names).join(pd.DataFrame(sample.y))
    assert sample.subjects == 200 == len(set(sample.groups))
    for _, own in rows.groupby(sample.groups):
        entry, exit, x = own["start"].min(), own["stop"].max(), own["x"].iloc[0]
        visits = np.arange(entry, exit, 0.5)
        assert own["start"].tolist() == pytest.approx(
            sorted([*visits, *[x] * int(entry < x < exit)])
        )
        assert own["stop"][:-1].tolist() == own["start"][1:].tolist()
        assert own["event"].tolist() == [False] * (len(own) - 1) + [True]
        assert (own["on"] == (own["start"] >= x)).all()
        latest = visits[visits.searchsorted(own["start"] + 1e-9) - 1]
        assert own["marker"].tolist() == pytest.approx(x * latest)


def test_clusters_share_their_variables_and_become_groups():
    clusters = {"size": 10, "variables": {"arm": "allocate(1, 1)", "level": "normal(0, 1)"}}
    keys = {"clusters": clusters, "observed": ["arm", "level", "x"], "hazard": "exp(level)"}
    whole = drawn(design(**keys))
    assert np.bincount(whole.groups).tolist() == [10] * 200 and whole.X[:, 0].sum() == 1000
    for sample in (whole, drawn(design(**keys, entry="exponential(mean=3)"))):
        distinct = pd.DataFrame(sample.X).groupby(sample.groups).nunique()
        assert distinct.max().tolist() == [1, 1, np.bincount(sample.groups).max()]
        assert len(distinct) == len(set(sample.X[:, 1])) and len(sample.y) == 2000


def test_a_study_ends_at_its_date_or_with_its_last_event():
    keys = {"variables": {"x": "uniform(0, 18)"}, "recruitment": "x", "hazard": 0.1}
    whole = drawn(design(**keys))
    dates = whole.X[:, 0] + whole.y["stop"]
    for stops, end in (
        ({"end_of_study": 24}, 24),
        ({"stop_after_events": "0.25 * 2000"}, np.sort(dates)[499]),
        ({"stop_after_events": 1900, "end_of_study": 24}, 24),
    ):
        sample, entered = drawn(design(**keys, **stops)), whole.X[:, 0] < end
        assert sample.y["event"].tolist() == (dates <= end)[entered].tolist()
        assert sample.X[:, 0] + sample.y["stop"] == pytest.approx(dates[entered].clip(max=end))


def test_words_are_categories():
    variables = {
        "grade": 'choice(["low", "mid", "high"], [0.5, 0.3, 0.2])',
        "phase": "where(t < 1, 'early', 'late')",
    }
    hazard = 'exp(0.5 * (grade != "low") + 0.7 * (grade == "high"))'
    sample = drawn(design(20_000, variables=variables, hazard=hazard, observed=["grade", "phase"]))
    first = sample.X[sample.y["start"] == 0]
    assert first["grade"].value_counts(normalize=True, sort=False).to_dict() == pytest.approx(
        {"low": 0.5, "mid": 0.3, "high": 0.2}, abs=0.01
    )
    assert ((sample.X["phase"] == "late") == (sample.y["start"] == 1)).all()
    model = CoxPH().fit(sample.X[["grade"]], sample.y)
    assert model.term_names_ == ["grade=mid", "grade=high"]
    assert model.coef_ == pytest.approx([0.5, 1.2], abs=0.06)
