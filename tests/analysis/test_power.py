"""The interval of the value that gives a wanted power."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from verdict_rates import power_coverage

from ltrcsim.analysis import power as power_module
from ltrcsim.analysis.power import _needed


def test_the_interval_is_the_delta_methods_at_95_percent():
    """The power is 80% halfway between two points, on the probit scale."""
    trials = 100_000
    z = norm.ppf(0.8) + np.array([-0.5, 0.5])
    power = norm.cdf(z)
    curve = pd.DataFrame({"effect": [0, 1], "mean": power, "trials": trials})
    needed, lower, upper = _needed(curve, "effect", 0.8, share_data=False)

    error_of_z = np.sqrt(power * (1 - power) / trials) / norm.pdf(z)
    half_width = 1.96 * np.hypot(*error_of_z) / 2
    assert needed == pytest.approx(0.5, abs=1e-4)
    assert [needed - lower, upper - needed] == pytest.approx([half_width] * 2, rel=0.06)


def test_the_interval_covers_the_true_size_in_95_percent_of_studies():
    sizes = np.array([200, 400])
    power = norm.cdf(0.18 * np.sqrt(sizes) - 1.96)
    true_size = ((1.96 + norm.ppf(0.8)) / 0.18) ** 2
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(1000):
        curve = pd.DataFrame({"n": sizes, "mean": rng.binomial(2000, power) / 2000, "trials": 2000})
        _, lower, upper = _needed(curve, "n", 0.8, share_data=False)
        covered.append(lower < true_size < upper)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(
    ("axis", "grid", "share_data"),
    [
        ("n", [50, 150, 500, 1500], False),
        ("ratio", [0.6, 0.75, 0.9, 1], True),
    ],
)
def test_the_interval_covers_on_a_grid_of_three_or_four(axis, grid, share_data):
    assert 0.93 <= power_coverage(axis, grid, 200, 1500, share_data) <= 0.97


def test_a_grid_that_is_too_coarse_tells_only_which_sizes_the_answer_is_between():
    curve = pd.DataFrame({"n": [100, 5000], "mean": [0.37, 1.0], "trials": 1000})
    assert _needed(curve, "n", 0.8, False)[1:].tolist() == [100, 5000]


@pytest.mark.parametrize(
    ("powers", "side"), [([1, 1], -1), ([0.9, 0.97], -1), ([0.3, 0.5], 1), ([0.04, 0.05], 1)]
)
def test_a_power_that_the_grid_does_not_reach_is_outside_it(powers, side):
    curve = pd.DataFrame({"n": [100, 200], "mean": powers, "trials": 1000})
    assert _needed(curve, "n", 0.8, False).tolist() == [side * np.inf] * 3


def test_sizes_have_their_own_samples_though_another_axis_shares_them(monkeypatch):
    curve = pd.DataFrame({"n": [200, 400], "mean": [0.7, 0.9], "trials": 1000})
    curves = curve.assign(outcome="rejects", method="cox")
    monkeypatch.setattr(power_module, "power_curves", lambda results: curves)
    settings = [
        SimpleNamespace(stream=f"n={n}", data_key=f"n={n}", values={"n": n, "level": level})
        for n in (200, 400)
        for level in (0.01, 0.05)
    ]
    manifest = SimpleNamespace(target_power={"n": 0.8}, settings=settings)
    found = power_module.needed_for_power(SimpleNamespace(manifest=manifest, axes=["n"]))
    assert found.iloc[0, -3:].tolist() == _needed(curve, "n", 0.8, share_data=False).tolist()


@pytest.mark.parametrize("axis", ["n", "effect"])
def test_a_test_with_no_power_reaches_the_target_nowhere(axis):
    curve = pd.DataFrame({axis: [1, 2, 4, 8], "mean": [0.07, 0.06, 0.05, 0.05], "trials": 100})
    assert _needed(curve, axis, 0.8, False).tolist() == [np.inf] * 3


def test_a_modest_fall_in_power_is_a_fall():
    curve = pd.DataFrame({"ratio": [0.66, 0.68, 0.7], "mean": [0.84, 0.8, 0.77], "trials": 200})
    assert _needed(curve, "ratio", 0.8, False)[0] == pytest.approx(0.68, abs=0.003)
