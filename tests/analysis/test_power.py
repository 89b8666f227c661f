"""The interval of the value that gives a wanted power."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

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
