"""The Aalen-Johansen estimator."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd

from ltrcsim.errors import NoEventsWarning
from ltrcsim.models.core.incidences import PredictsEveryCause
from ltrcsim.models.groups.curves import GroupCurves, GroupFit
from ltrcsim.support.words import quoted
from ltrcsim.survival.causes import cause_numbers, require_causes
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.curves import as_given, as_time_grid


class AalenJohansen(GroupCurves, PredictsEveryCause):
    """Each cause's cumulative incidence in each group, with no model.

    The incidence is the probability of failing of that cause by a time:

        F(t) = sum over s <= t of S(s-) * events of the cause at s / number at risk at s,

    where S is the Kaplan-Meier curve of all causes. Standard errors are the infinitesimal
    jackknife's, as in R's survfit, and bands are on the scale log(-log(1 - F)).

    Parameters
    ----------
    by, given, robust
        As in `KaplanMeier`.

    Attributes
    ----------
    causes_ : list of str
        In sorted order, or in a category's own order.
    groups_ : list of str
        The levels of `by`.

    Examples
    --------
    >>> from ltrcsim import AalenJohansen, load_dataset, survival_target
    >>> rows = load_dataset("mgus2")
    >>> y = survival_target(stop=rows.stop - rows.start, event=rows.event, censored="alive")
    >>> model = AalenJohansen(by="sex").fit(rows, y)
    >>> model.summary([10])[["group", "cause", "incidence"]].round(2)
      group        cause  incidence
    0     F  progression       0.07
    1     F        death       0.48
    2     M  progression       0.06
    3     M        death       0.58
    """

    takes_causes = True
    causes_: list[str]

    def fit_cohort(self, cohort: Cohort) -> Self:
        causes = require_causes(cohort.y, "AalenJohansen")
        training, group, _ = self._read_groups(cohort)
        self.causes_ = causes
        self._fit_curves(training, group, cause_numbers(training.cohort.y), len(causes))
        events = sum(fit.table.events.sum(axis=1) for fit in self._fits)
        if empty := np.array(causes)[events == 0].tolist():
            warnings.warn(
                f"The cause {quoted(empty)} has no events, so its incidence is 0, with no band. "
                "Merge it with another cause, or remove it from the categories.",
                NoEventsWarning,
                stacklevel=2,
            )
        return self

    def predict_incidence(
        self, X: Any, times: Any, given: Any = None, *, hold_flat: bool = False
    ) -> np.ndarray:
        table, times = self._table(X), as_time_grid(times)
        group = np.concatenate([group for _, group in self._group_blocks(table)])
        if not hold_flat:
            self._require_followed(times)
        pairs = np.column_stack([group, as_given(given, len(group))])
        distinct, copies = np.unique(pairs, return_inverse=True, axis=0)
        incidence = np.empty((len(distinct), len(self.causes_), len(times)))
        for k, (number, since) in enumerate(distinct):
            own = self._fits[int(number)].table.after(since)
            incidence[k] = own.at(own.incidence, times)
        incidence = incidence[copies.ravel()]
        return incidence if hold_flat else self._blanked(incidence, table, times)

    def to_text(self) -> str:
        return self._text([""] * len(self.groups_), [])

    def saved_state(self) -> dict[str, Any]:
        return super().saved_state() | {"causes": self.causes_}

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        self.causes_ = list(map(str, saved["causes"]))
        self._restore_fits(saved, len(self.causes_))

    def _estimates(self, fit: GroupFit, times: np.ndarray) -> pd.DataFrame:
        frames, table = [], fit.table
        for k, cause in enumerate(self.causes_):
            band = fit.band(k)
            curves = {
                "events": table.events[k].cumsum(),
                "incidence": table.incidence[k],
                "se": fit.errors[k],
                "lower": 1 - band.upper,
                "upper": 1 - band.lower,
            }
            at_times = {name: table.at(curve, times) for name, curve in curves.items()}
            frames.append(pd.DataFrame({"cause": cause, "time": times, **at_times}))
        return pd.concat(frames, ignore_index=True)
