"""A method to edit: survival if never treated (S0) and if always treated (S1).

This is the g-formula by sequential regression. From the last visit back to the first, with Q = 1
after the last,

    Q at a visit = E[survives to the next visit * Q there | treatment, confounder, last treatment],

fitted by least squares among those who take the regime's treatment. Survival is the mean Q at the
first visit. There is one row a visit, and nobody may drop out.
"""

import numpy as np
import pandas as pd


class MyMethod:
    def __init__(self, treatment="A", confounder="L"):
        self.treatment = treatment
        self.confounder = confounder

    def fit(self, X, y, feature_names=None, groups=None):
        """X has the covariates, y each row's start, stop and event, and groups its subject."""
        rows = pd.DataFrame(np.asarray(X, float), columns=feature_names)
        treated = rows[self.treatment]
        last_treatment = treated.groupby(groups).shift(fill_value=0)
        confounder = rows[self.confounder]
        design = np.column_stack([np.ones(len(y)), confounder, confounder**2, last_treatment])
        visit = rows["visit"].to_numpy(int)

        # An estimand's `estimate` names an entry of this.
        self.estimates_ = {}
        for regime in (0, 1):
            for time in range(1, visit.max() + 2):
                q = np.ones(groups.max() + 1)  # by subject
                for k in reversed(range(time)):
                    now = visit == k
                    follows = now & (treated.to_numpy() == regime)
                    outcome = ~y["event"][follows] * q[groups[follows]]
                    coefficients = np.linalg.lstsq(design[follows], outcome)[0]
                    q[groups[now]] = design[now] @ coefficients
                self.estimates_[f"S{regime}_{time}"] = q[groups[visit == 0]].mean()
        return self
