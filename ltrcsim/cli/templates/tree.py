"""A method to edit: a regression tree on martingale residuals, with a curve in each leaf.

With H the Nelson-Aalen cumulative hazard of all rows, a row's residual is

    event - (H(stop) - H(start)).

A split stays if it lowers the residuals' sum of squares by `min_gain` times their variance.
"""

import numpy as np
from sklearn.tree import DecisionTreeRegressor


class MyMethod:
    def __init__(self, max_depth=4, min_gain=12, random_state=None):
        self.max_depth = max_depth
        self.min_gain = min_gain
        self.random_state = random_state  # the study sets it for each trial

    def fit(self, X, y):
        """X has the covariates. y has each row's start, stop and event."""
        expected = cumulative_hazard(y, y["stop"]) - cumulative_hazard(y, y["start"])
        residual = y["event"] - expected
        self.regression_ = DecisionTreeRegressor(
            max_depth=self.max_depth,
            min_samples_split=20,
            min_samples_leaf=7,
            ccp_alpha=self.min_gain * residual.var() / len(residual),
            random_state=self.random_state,
        ).fit(X, residual)

        # Outcomes about a tree read its feature, children_left and children_right.
        self.tree_ = self.regression_.tree_
        self.y_ = y
        self.leaf_of_row_ = self.regression_.apply(X)
        return self

    def predict_survival(self, X, times):
        """Rows by times: the chance of outliving each time, from time 0."""
        leaves = self.regression_.apply(X)
        survival = np.empty((len(leaves), len(times)))
        for leaf in np.unique(leaves):
            in_leaf = self.y_[self.leaf_of_row_ == leaf]
            survival[leaves == leaf] = np.exp(-cumulative_hazard(in_leaf, times))
        return survival


def cumulative_hazard(y, times):
    """Nelson and Aalen's. A row is at risk only after its start, which allows for delayed entry."""
    event_times, events = np.unique(y["stop"][y["event"]], return_counts=True)
    entered = np.sort(y["start"]).searchsorted(event_times)
    gone = np.sort(y["stop"]).searchsorted(event_times)
    hazard = np.append(0, np.cumsum(events / (entered - gone)))
    return hazard[event_times.searchsorted(times, "right")]
