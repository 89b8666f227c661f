"""Who has the event by a horizon, in a cohort that is not all seen from the start until then.

What is seen counts as it is. The rest is filled in by a working model of the hazards:

- one who is censored at C is a case with the chance of the event between C and the horizon;
- one who enters at L stands for 1 / S(L) like it at the start, of whom the others failed unseen.

This is the self-consistency of Kaplan-Meier, among subjects who are alike in risk and covariates.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.scores.predicted_risks import Subjects
from ltrcsim.models.scores.working_hazard import Clock, Hazard, Stretches, WorkingHazard
from ltrcsim.models.scores.working_terms import working_terms
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.subjects import quantile_of_copies
from ltrcsim.survival.thin_risk_sets import steady_start

_MOST_GROUPS = 10
_SUBJECTS_A_GROUP = 40
_MOST_UNSEEN = 0.5
_OUTSIZED = 10  # times the median weight
_MOST_EXCESS = 0.1  # the share of the population that weights may hold beyond that


class Shares(NamedTuple):
    """For what share of the population each subject stands, and how much of that is cases."""

    everyone: np.ndarray
    cases: np.ndarray


class Fates:
    """The subjects' fates, prepared once for any weights."""

    def __init__(
        self, subjects: Subjects, horizon: float, risks: list[np.ndarray], covariates: pd.DataFrame
    ) -> None:
        rows = subjects.follow_up
        failed = (rows.event > 0) & (rows.stop <= horizon)
        lasted = (rows.stop >= horizon) & ~failed
        self.is_case = subjects.is_case & failed
        if not self.is_case.any() or not lasted.any():
            raise InputError(f"Validation needs events by time {horizon:g}, and follow-up past it.")
        if steady := steady_start(rows, False):
            raise InputError(
                f"An event comes while few are at risk. Start at {steady:g}: given=, or --given."
            )

        clock = Clock(rows, failed)
        for risk in risks:
            _require_seen(risk, rows, clock)
        self._late = np.flatnonzero(clock.entry > 0)
        self._lost = np.flatnonzero(~failed & (clock.exit < clock.end))
        entries = clock.entry[self._late]
        exits = clock.exit[self._lost]
        self._before_entry = Stretches(np.zeros_like(entries), entries, clock.edges)
        self._after_exit = Stretches(exits, np.full_like(exits, clock.end), clock.edges)

        # Against the priors, sampling weights must add up to the number of subjects.
        self._scale = rows.weight.mean() if subjects.first_rows.is_sampled else 1.0
        self._weight = rows.weight / self._scale
        self._models = []
        if len(self._late) or len(self._lost):
            unseen = np.array([clock.entry, ~failed * (clock.end - clock.exit)], float)
            terms = working_terms(risks, covariates, self._weight, unseen)
            causes = [events for events in (self.is_case, failed & ~self.is_case) if events.any()]
            self._models = [WorkingHazard(clock, events, terms, self._weight) for events in causes]

    def require_no_dominant_entrants(self, shares: Shares) -> None:
        """The scores would be those of the few whose survival to their entry is least likely."""
        is_counted = self._weight > 0
        stands_for = shares.everyone[is_counted] / self._weight[is_counted]
        excess = (stands_for - _OUTSIZED * np.median(stands_for)).clip(0)
        share = self._weight[is_counted] @ excess
        if share > _MOST_EXCESS:
            raise InputError(
                f"A few subjects who were very unlikely to live until their entry would count for "
                f"over {share:.0%} of the scores. That happens if a marker that rises with age is "
                "measured at entry. Judge a shorter span, with a later given=, or --given; or "
                "count time from entry."
            )

    def shares(self, weight: np.ndarray) -> Shares:
        stands_for = np.ones(len(weight))
        chance = self.is_case.astype(float)
        hazards = [model.refitted(weight / self._scale) for model in self._models]
        if len(self._lost):
            chance[self._lost] = _incidence_and_survival(hazards, self._after_exit, self._lost)[0]
        if len(self._late):
            incidence, survival = _incidence_and_survival(hazards, self._before_entry, self._late)
            chance[self._late] = incidence + survival * chance[self._late]
            # One unlikely survivor could outweigh the whole cohort. So, as is usual in importance
            # sampling, truncate the weights at sqrt(n) times a typical one.
            typical = np.average(survival, weights=self._weight[self._late])
            stands_for[self._late] = 1 / survival.clip(typical / np.sqrt(self._weight.sum()))
        everyone = weight * stands_for / (weight @ stands_for)
        return Shares(everyone, everyone * chance)


def risk_groups(risk: np.ndarray, count: int, copies: np.ndarray | None = None) -> np.ndarray:
    """Numbered from 0, in from two to ten equal parts as ties allow."""
    count = min(max(count, 2), _MOST_GROUPS)
    edges = quantile_of_copies(risk, np.arange(1, count) / count, copies)
    return np.unique(edges.searchsorted(risk), return_inverse=True)[1]


def _require_seen(risk: np.ndarray, rows: Rows, clock: Clock) -> None:
    """The working model is to fill in between subjects, and not to make up a whole group's risk."""
    cumulative = clock.nelson_aalen(rows.weight)
    elapsed = cumulative / cumulative[-1]
    group = risk_groups(risk, len(risk) // _SUBJECTS_A_GROUP)
    for k in np.flatnonzero(np.bincount(group) >= _SUBJECTS_A_GROUP / 2):
        members = group == k
        survival = np.exp(-clock.nelson_aalen(rows.weight * members)[-1])
        before = elapsed[clock.entry[members].min()]
        after = survival * (1 - elapsed[clock.exit[members].max()])
        if before + after > _MOST_UNSEEN:
            remedy = (
                "Start later: given=, or --given" if before > after else "Take an earlier horizon"
            )
            raise InputError(
                f"Those with predicted risks of {risk[members].min():.2g} to "
                f"{risk[members].max():.2g} are followed only from time "
                f"{rows.start[members].min():g} to {rows.stop[members].max():g}, which shows "
                f"too little of their risk. {remedy}."
            )


def _incidence_and_survival(
    hazards: list[Hazard], stretches: Stretches, subjects: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Over the stretches, for those who begin them event-free. The first hazard is the cases'."""
    by_cause = [
        hazard.relative_risk.take(subjects, axis=1) * stretches.gains(hazard.baseline)
        for hazard in hazards
    ]
    if len(by_cause) == 1:
        survival = np.exp(-by_cause[0].sum(axis=0))
        return 1 - survival, survival
    incidence = np.zeros(len(subjects))
    survival = np.ones(len(subjects))
    for of_cases, of_others in zip(*by_cause, strict=True):  # period by period
        total = of_cases + of_others
        failing = survival * -np.expm1(-total)
        incidence += failing * of_cases / total.clip(1e-300)
        survival -= failing
    return incidence, survival
