"""A method to edit: a treatment's effect on the time lost to one cause, by regression.

A subject who fails of that cause at time T before the horizon has the outcome

    (horizon - T) / G(T),

where G(T) is the chance of being uncensored until T. Everyone else has 0. The outcome is regressed
on the covariates in each arm, and the two arms' predictions are averaged over all subjects.
Everyone must be followed from time 0.
"""

import numpy as np


class MyMethod:
    def __init__(self, treatment="a", cause="1", horizon=365.25):
        self.treatment = treatment
        self.cause = cause
        self.horizon = horizon

    def fit(self, X, y, feature_names=None):
        """X has the covariates. y has each row's start, stop and event, and marks each cause."""
        if y["start"].any():
            raise ValueError("Everyone must be followed from time 0.")
        counts = y["causes"][str(self.cause)] & (y["stop"] < self.horizon)
        lost = np.zeros(len(y))
        lost[counts] = (self.horizon - y["stop"][counts]) / uncensored_until(y, y["stop"][counts])

        # With centred covariates and their interactions, the treatment's coefficient is the effect.
        X = np.asarray(X, float)
        column = feature_names.index(self.treatment)
        treated = X[:, [column]]
        others = np.delete(X - X.mean(axis=0), column, axis=1)
        design = np.column_stack([treated, np.ones(len(y)), others, treated * others])
        projection = np.linalg.pinv(design)
        coefficients = projection @ lost
        residual = lost - design @ coefficients

        # An estimand's `estimate` names an entry of this. The sandwich error takes G as known.
        se = np.sqrt(np.sum((projection[0] * residual) ** 2))
        self.estimates_ = {"difference": {"estimate": coefficients[0], "se": se}}
        return self


def uncensored_until(y, times):
    """The Kaplan-Meier curve of the censoring, just before each time."""
    censored_at, censored = np.unique(y["stop"][~y["event"]], return_counts=True)
    at_risk = len(y) - np.sort(y["stop"]).searchsorted(censored_at)
    curve = np.append(1, np.cumprod(1 - censored / at_risk))
    return curve[censored_at.searchsorted(times)]
