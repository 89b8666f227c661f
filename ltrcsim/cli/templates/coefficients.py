"""A method to edit: proportional hazards with a baseline that is constant in pieces.

In piece k the hazard is exp(a_k + x b). That is a Poisson regression of each row's events in each
piece, with the time at risk there as the exposure.
"""

import numpy as np
from sklearn.linear_model import PoissonRegressor


class MyMethod:
    def __init__(self, pieces=4):
        self.pieces = pieces

    def fit(self, X, y):
        """X has the covariates. y has each row's start, stop and event."""
        X = np.asarray(X, float)
        shares = np.arange(1, self.pieces) / self.pieces
        cuts = np.quantile(y["stop"][y["event"]], shares)

        # Rows by pieces. A row is at risk only after its start, which allows for delayed entry.
        enters = np.maximum(y["start"][:, None], np.append(0, cuts))
        leaves = np.minimum(y["stop"][:, None], np.append(cuts, np.inf))
        row, piece = np.nonzero(leaves > enters)
        exposure = (leaves - enters)[row, piece]
        events = y["event"][row] & (leaves[row, piece] == y["stop"][row])

        design = np.column_stack([X[row], np.eye(self.pieces)[piece]])
        poisson = PoissonRegressor(alpha=0, fit_intercept=False, solver="newton-cholesky", tol=1e-9)
        poisson.fit(design, events / exposure, sample_weight=exposure)
        expected = exposure * poisson.predict(design)
        covariance = np.linalg.inv(design.T @ (expected[:, None] * design))

        # An estimand's `coefficient` reads these two, which follow the columns of X.
        self.coef_ = poisson.coef_[: X.shape[1]]
        self.standard_errors_ = np.sqrt(covariance.diagonal())[: X.shape[1]]
        return self
