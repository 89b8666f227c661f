"""A method to edit: a one-sided log-rank test that stresses late events.

At each event time, let O, E and V be the treated group's events, and their expectation and variance
if the groups are alike. With S the pooled Kaplan-Meier curve just before it, and w = (1 - S)^gamma,

    z = sum of w (O - E) / sqrt(sum of w^2 V).
"""

import numpy as np
from scipy.special import ndtr


class MyMethod:
    def __init__(self, treatment="treated", gamma=1):
        self.treatment = treatment
        self.gamma = gamma

    def fit(self, X, y, feature_names=None):
        """X has the covariates. y has each row's start, stop and event."""
        is_treated = np.asarray(X)[:, feature_names.index(self.treatment)] == 1
        times = np.unique(y["stop"][y["event"]])

        # Rows by times. A row is at risk only after its start, which allows for delayed entry.
        is_at_risk = (y["start"][:, None] < times) & (times <= y["stop"][:, None])
        fails = y["event"][:, None] & (times == y["stop"][:, None])
        at_risk = is_at_risk.sum(axis=0)
        events = fails.sum(axis=0)
        share_treated = is_at_risk[is_treated].sum(axis=0) / at_risk

        observed = fails[is_treated].sum(axis=0)
        expected = events * share_treated
        for_ties = (at_risk - events) / np.maximum(at_risk - 1, 1)
        variance = expected * (1 - share_treated) * for_ties
        survival_before = np.append(1, np.cumprod(1 - events / at_risk))[:-1]
        w = (1 - survival_before) ** self.gamma
        z = np.sum(w * (observed - expected)) / np.sqrt(np.sum(w**2 * variance))

        # The outcome `rejects` reads this. It is small if the treated have fewer events.
        self.p_value_ = ndtr(z)
        return self
