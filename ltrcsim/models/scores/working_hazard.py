"""The working model of one cause's hazard: a Cox model whose effects may differ by period.

    hazard of subject i at a time t of period k = baseline(t) exp(beta_k . z_i)

The coefficients have normal priors, which are correlated between the periods. It is a model of the
events and not of the censoring, so it holds however entry and censoring depend on z.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from ltrcsim.models.scores.working_terms import Terms
from ltrcsim.survival.risk_sets import Rows

_PERIODS = 4
_CHANGE = 0.3  # the most that the prior expects a coefficient to differ between periods
_WIDEST = 10  # of a log relative risk; beyond it, running totals would lose the other rows


class Stretches:
    """From a first tick to a last, for some subjects, cut at the edges of the periods."""

    def __init__(self, first: np.ndarray, last: np.ndarray, edges: np.ndarray) -> None:
        first = first.clip(edges[:-1, None], edges[1:, None])
        last = last.clip(edges[:-1, None], edges[1:, None])
        self._shape = first.shape
        # A row for each period of each subject, with -1 at its first tick and 1 at its last.
        pieces = np.flatnonzero(first < last)
        ticks = np.append(first.flat[pieces], last.flat[pieces])
        signs = np.repeat([-1.0, 1.0], len(pieces))
        self._by_piece = csr_array(
            (signs, (np.tile(pieces, 2), ticks)), shape=(first.size, edges[-1] + 1)
        )
        self._by_tick = self._by_piece.T.tocsr()

    def gains(self, cumulative: np.ndarray) -> np.ndarray:
        """How much a function of the ticks grows in each: of shape (periods, subjects)."""
        return (self._by_piece @ cumulative).reshape(self._shape)

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        """At each time, the total of the values of the pieces that hold it."""
        by_tick = np.cumsum(self._by_tick @ values.ravel())
        return (by_tick[:-1:2] + by_tick[1::2]) / -2


class Clock:
    """Time, counted in two ticks for each distinct time of a failure.

    Those who fail leave after the first of the two. So they are at risk for half of their own
    step, as in a life table, which keeps tied times from flattening the hazard.
    """

    def __init__(self, rows: Rows, failed: np.ndarray) -> None:
        times = np.unique(rows.stop[failed])
        self.end = 2 * len(times)
        self.entry = 2 * times.searchsorted(rows.start, "right")
        self.exit = 2 * times.searchsorted(rows.stop, "right") - failed

        # The periods have equal shares of the Nelson-Aalen estimate.
        self._failed = failed
        self._uncut = Stretches(self.entry, self.exit, np.array([0, self.end]))
        cumulative = self.nelson_aalen(rows.weight)
        cuts = cumulative[::2].searchsorted(cumulative[-1] * np.arange(1, _PERIODS) / _PERIODS)
        self.edges = np.unique([0, *(2 * cuts), self.end])
        self.followed = Stretches(self.entry, self.exit, self.edges)

    def nelson_aalen(self, weight: np.ndarray) -> np.ndarray:
        """The cumulative hazard of any failure, at each tick."""
        return _cumulative_hazard(self.totals(self._failed, weight), self._uncut.at_risk(weight))

    def totals(self, subjects: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """At each time, the weight of the failures of these subjects."""
        return np.bincount(self.exit[subjects] // 2, weight[subjects], self.end // 2)


class Hazard(NamedTuple):
    relative_risk: np.ndarray  # of shape (periods, subjects)
    baseline: np.ndarray  # cumulative, at each tick


class WorkingHazard:
    """Fitted once, and then quickly again for each bootstrap sample's weights."""

    def __init__(
        self, clock: Clock, has_event: np.ndarray, terms: Terms, weight: np.ndarray
    ) -> None:
        self._clock = clock
        self._cases = np.flatnonzero(has_event)
        self._z = terms.values
        periods = np.arange(len(clock.edges) - 1)
        self._observed = has_event & (clock.edges.searchsorted(clock.exit) - 1 == periods[:, None])
        self._precision = _prior_precision(terms.prior_sd, len(periods))

        start = np.zeros(len(self._precision))
        from scipy.optimize import minimize  # it is slow to import, and few runs need it

        self._beta = minimize(
            self._loss, start, (weight,), "trust-exact", jac=True, hess=self._curvature
        ).x
        self._fitted_risk = self._relative_risk(self._beta)
        self._covariance = np.linalg.inv(self._curvature(self._beta, weight))

    def refitted(self, weight: np.ndarray) -> Hazard:
        """One step of Newton's method from the cohort's fit is as good as many, to first order."""
        gradient = self._gradient(self._beta, self._fitted_risk, weight)
        risk = self._relative_risk(self._beta - self._covariance @ gradient)
        return Hazard(risk, self._baseline(risk, weight))

    def _loss(self, beta: np.ndarray, weight: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient: beta' precision beta / 2, less the log partial likelihood."""
        risk = self._relative_risk(beta)
        events = self._clock.totals(self._cases, weight)
        at_risk = self._clock.followed.at_risk(weight * risk)
        likelihood = (weight * np.log(risk))[self._observed].sum() - events @ np.log(at_risk)
        return beta @ self._precision @ beta / 2 - likelihood, self._gradient(beta, risk, weight)

    def _gradient(self, beta: np.ndarray, risk: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """A period's score is the sum over the subjects of z (observed - expected)."""
        residuals = self._observed - self._expected(risk, weight)
        score = (weight * residuals) @ self._z.T
        return self._precision @ beta - score.ravel()

    def _curvature(self, beta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """A period's information is the sum of z z' expected, less its events' mean(z) mean(z)'."""
        clock = self._clock
        risk = self._relative_risk(beta)
        events = clock.totals(self._cases, weight)
        weighted = weight * risk
        sums = np.array([clock.followed.at_risk(weighted * term) for term in self._z])
        means = sums / clock.followed.at_risk(weighted)
        blocks = []
        for k, expected in enumerate(weight * self._expected(risk, weight)):
            period = slice(clock.edges[k] // 2, clock.edges[k + 1] // 2)
            of_subjects = (self._z * expected) @ self._z.T
            of_means = (means[:, period] * events[period]) @ means[:, period].T
            blocks.append(of_subjects - of_means)
        return block_diag(*blocks) + self._precision

    def _relative_risk(self, beta: np.ndarray) -> np.ndarray:
        log_risk = beta.reshape(-1, len(self._z)) @ self._z
        return np.exp(log_risk.clip(-_WIDEST, _WIDEST))

    def _baseline(self, risk: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Breslow's: each time adds its events, over the total relative risk of those at risk."""
        events = self._clock.totals(self._cases, weight)
        return _cumulative_hazard(events, self._clock.followed.at_risk(weight * risk))

    def _expected(self, risk: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return risk * self._clock.followed.gains(self._baseline(risk, weight))


def _cumulative_hazard(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """At each tick, from these at each time."""
    jumps = np.divide(events, at_risk, out=np.zeros(len(events)), where=events > 0)
    return np.append(0, np.repeat(jumps / 2, 2).cumsum())


def _prior_precision(prior_sd: np.ndarray, n_periods: int) -> np.ndarray:
    """A coefficient is one that the periods share, plus a smaller one of each period's own."""
    shared = np.kron(np.ones((n_periods, n_periods)), np.diag(prior_sd**2))
    change = np.minimum(prior_sd / 2, _CHANGE)
    return np.linalg.inv(shared + np.kron(np.eye(n_periods), np.diag(change**2)))
