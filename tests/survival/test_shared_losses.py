"""The quick Brier score of step curves, against its definition written out subject by subject."""

import numpy as np
import pytest
from helpers import cohort, late_times_allowed, seeds
from hypothesis import given
from hypothesis import strategies as st

from ltrcsim import LTRCIT, CoxPH, brier_score


def uncensored_until(y, t):
    """The reverse Kaplan-Meier curve, from whose risk sets tied events have already left."""
    chance = 1.0
    for u in np.unique(y["stop"][~y["event"] & (y["stop"] <= t)]):
        censored = ((y["stop"] == u) & ~y["event"]).sum()
        chance *= 1 - censored / (censored + (y["stop"] > u).sum())
    return chance


def by_definition(y, survival, times):
    def weight(t):
        return 1 / chance if (chance := uncensored_until(y, t)) else 0.0

    of_events = np.array([event * weight(stop) for _, stop, event in y.tolist()])
    return [
        np.where(y["stop"] > t, (1 - s) ** 2 * weight(t), s**2 * of_events).mean()
        for t, s in zip(times, survival.T, strict=True)
    ]


@late_times_allowed
@pytest.mark.parametrize("model", [CoxPH(), LTRCIT(alpha=0.9), LTRCIT(max_depth=0)])
@given(seed=seeds, coarse_steps=st.booleans(), tied=st.booleans(), rounded=st.booleans())
def test_shared_curves_get_the_score_of_the_definition(model, seed, coarse_steps, tied, rounded):
    """Coarse steps put many times into one column, and rounded covariates many rows on a curve."""
    X, y = cohort(seed, 80, tied=coarse_steps, entry=False)
    new, followed = cohort(seed + 1, 40, tied=tied, entry=False)
    rng, new = np.random.default_rng(seed), new.round() if rounded else new
    times = np.sort([*rng.uniform(0, 6, 50), *followed["stop"][:10], *y["stop"][:10], 0, 1e3])
    times, since = times[: rng.integers(1, 80)], rng.choice([0, 0.3], 40)
    expected = by_definition(followed, model.fit(X, y).predict_survival(new, times, since), times)
    found = brier_score(followed, model.predict_curves(new, since), times, rule="ipred")
    np.testing.assert_allclose(found, expected, atol=1e-13)
