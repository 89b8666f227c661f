"""A method to edit: survival curves from the subjects who are most like the new one.

This is Beran's estimator. With K(x, x_i) a Gaussian kernel, the hazard at an event time t is

    sum of K(x, x_i) over the rows that fail at t / sum of K(x, x_i) over the rows at risk at t.
"""

import numpy as np
from scipy.spatial.distance import cdist


class MyMethod:
    def __init__(self, bandwidth=0.5):
        self.bandwidth = bandwidth

    def fit(self, X, y):
        """X has the covariates. y has each row's start, stop and event."""
        self.X_ = np.asarray(X, float)
        self.unique_times_ = np.unique(y["stop"][y["event"]])  # where the curves step

        # Rows by times. A row is at risk only after its start, which allows for delayed entry.
        start = y["start"][:, None]
        stop = y["stop"][:, None]
        self.at_risk_ = (start < self.unique_times_) & (self.unique_times_ <= stop)
        self.fails_ = y["event"][:, None] & (self.unique_times_ == stop)
        return self

    def predict_survival(self, X, times, given=0.0):
        """Rows by times: the chance of outliving each time, for a row that is alive at `given`."""
        spread = self.X_.std(axis=0, ddof=1)
        spread[spread == 0] = 1
        distance = cdist(X / spread, self.X_ / spread, "sqeuclidean") / len(spread)
        kernel = np.exp(-distance / (2 * self.bandwidth**2)) + 1e-12  # no risk set is empty

        hazard = (kernel @ self.fails_) / (kernel @ self.at_risk_)
        is_ahead = self.unique_times_ > np.reshape(given, (-1, 1))
        is_reached = self.unique_times_[:, None] <= np.asarray(times)
        return np.exp(-(hazard * is_ahead) @ is_reached)
