"""Fine-Gray where censoring or entry goes with a covariate that has no effect."""

import numpy as np
import pandas as pd
import pytest

from ltrcsim import FineGray, survival_target


def sample(rng, design, n=3000):
    arm, x = rng.integers(0, 2, n), rng.normal(size=n)
    lived, start = rng.exponential(1, n), np.zeros(n)
    rate = {"dropout": np.where(arm, 1, 0.05), "smooth": 0.4 * np.exp(x)}.get(design, 0.2)
    if design == "entry":
        start = rng.uniform(0, np.where(arm, 2, 0.3)) * (rng.random(n) < 0.8)
    left = start + rng.exponential(1 / rate, n)
    cause = np.where(lived < left, rng.choice([1, 2], n, p=[0.4, 0.6]), 0)
    seen, stop = lived > start, np.minimum(lived, left)
    y = survival_target(start=start[seen], stop=stop[seen], event=cause[seen], censored=0)
    return pd.DataFrame({"arm": arm, "x": x})[seen], y


@pytest.mark.parametrize(("design", "term"), [("dropout", 0), ("smooth", 1), ("entry", 0)])
def test_no_effect_is_found(design, term):
    rng = np.random.default_rng(0)
    samples = [sample(rng, design) for _ in range(25)]
    found, pooled = (
        np.mean([FineGray(1, censoring=way).fit(*data).coef_[term] for data in samples])
        for way in ("by_covariates", "weighted")
    )
    assert abs(found) < 0.04 and abs(pooled) > 0.06


def test_each_arm_has_its_own_censoring_as_in_crr():
    """The coefficient is that of cmprsk::crr(stop, cause, arm, cengroup = arm) on these rows."""
    X, y = sample(np.random.default_rng(0), "dropout", 400)
    assert FineGray(1).fit(X[["arm"]], y).coef_ == pytest.approx([0.3319197], abs=1e-6)
