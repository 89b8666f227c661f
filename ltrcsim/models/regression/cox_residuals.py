"""Cox's score residuals, and the test of proportional hazards that is built from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from ltrcsim.models.core.sandwich import Sandwich, sums_by
from ltrcsim.models.regression.efron import efron_steps
from ltrcsim.models.regression.kernels.range_sums import sums_by_position, sums_by_range
from ltrcsim.support.compiling import kernel_ready
from ltrcsim.survival.risk_sets import Rows

_MOST_TAKEN = 0.99  # a row that is alone at risk has no residual to scale up


class Lingering(NamedTuple):
    """Fine-Gray's rows that failed of another cause, and yet stay in the later risk sets.

    Each counts there with its weight times q(t) / q(its own stop).
    """

    row: np.ndarray
    first: np.ndarray  # the numbers of the event times that it stays for: first to end - 1
    end: np.ndarray
    own_q: np.ndarray
    q: np.ndarray  # at each event time


class ScoreTerms:
    """The partial likelihood's derivatives, taken apart by row and by event time.

    `g` is a function of time, with one value for each event time. The methods give the derivatives
    for the time-varying terms z * g(t). With Efron's ties, the r-th of d tied events sees a risk
    set that the share r/d of each of them has left.
    """

    def __init__(
        self,
        z: np.ndarray,
        rows: Rows,
        predictor: np.ndarray,
        lingering: Sequence[Lingering] = (),
        has_counts: bool = False,
    ) -> None:
        self.z, self.rows, self._lingering = z, rows, lingering
        self.risk = rows.weight * np.exp(predictor - predictor.max())
        self.died = rows.event > 0
        self.time = np.unique(rows.stop[self.died])
        self.entry = self.time.searchsorted(rows.start, "right")
        self.exit = self.time.searchsorted(rows.stop, "right")
        self.died_at = self.exit[self.died] - 1

        # One step for each event: its time, and the share of the tied events that has left.
        steps = efron_steps(rows, has_counts)[self.died]
        self.ties = np.bincount(self.died_at, steps).astype(int)
        self.step_time = np.repeat(np.arange(len(self.ties)), self.ties)
        rank = np.arange(len(self.step_time)) - self.step_time.searchsorted(self.step_time)
        self.gone = rank / self.ties[self.step_time]
        self.weight = (np.bincount(self.died_at, rows.weight[self.died]) / self.ties)[
            self.step_time
        ]
        moments = kernel_ready(self.risk[:, None] * np.column_stack([np.ones(len(z)), z]))
        at_risk = self.at_risk(moments)[self.step_time]
        at_risk -= (
            self.gone[:, None] * self.by_time(self.died_at, moments[self.died])[self.step_time]
        )
        self.jump, self.mean = self.weight / at_risk[:, 0], at_risk[:, 1:] / at_risk[:, :1]

    def at_risk(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        """Add up rows' values over each risk set. Lingering rows' weights are raised to `power`."""
        sums = sums_by_position(self.entry, self.exit, kernel_ready(values), len(self.time))
        for row, first, end, own_q, q in self._lingering:
            staying = values[row] / own_q[:, None] ** power
            sums += q[:, None] ** power * sums_by_position(first, end, staying, len(q))
        return sums

    def expected(self, g: np.ndarray) -> np.ndarray:
        """What each row's events are expected to add to the score, of shape (rows, terms)."""
        jump = (g[self.step_time] * self.jump)[:, None]
        return (self.z * self.accrued(jump) - self.accrued(jump * self.mean)) * self.risk[:, None]

    def residuals(self, g: np.ndarray) -> np.ndarray:
        """Each row's weighted contribution to the score, of shape (rows, terms)."""
        residuals = -self.expected(g)
        mean = self.by_time(self.step_time, self.mean) / self.ties[:, None]
        weight = (self.rows.weight[self.died] * g[self.died_at])[:, None]
        residuals[self.died] += weight * (self.z[self.died] - mean[self.died_at])
        return residuals

    def information(self, g: np.ndarray) -> np.ndarray:
        """The sum over the events of g times the covariance of z in the risk set."""
        g = g[self.step_time]
        expected = self.risk[:, None] * self.accrued((g * self.jump)[:, None])
        return self.z.T @ (expected * self.z) - self.mean.T @ (
            (g * self.weight)[:, None] * self.mean
        )

    def by_time(self, index: np.ndarray, values: np.ndarray) -> np.ndarray:
        size = len(self.time)
        return np.column_stack([np.bincount(index, column, size) for column in values.T])

    def accrued(self, by_step: np.ndarray) -> np.ndarray:
        """Add up each row's steps, each by the share of the row that is still at risk."""
        by_time = self.by_time(self.step_time, by_step)
        accrued = sums_by_range(self.entry, self.exit, by_time)
        for row, first, end, own_q, q in self._lingering:
            accrued[row] += sums_by_range(first, end, q[:, None] * by_time) / own_q[:, None]
        spared = self.by_time(self.step_time, self.gone[:, None] * by_step)
        accrued[self.died] -= spared[self.died_at]
        return accrued


def time_trend_tests(
    terms: ScoreTerms, g: np.ndarray, owner: np.ndarray, sandwich: Sandwich | None, scale: Any
) -> list[list[float]]:
    """Each covariate's position, chi-squared, df and p; then those of all, at position -1.

    It is Grambsch and Therneau's score test for adding z * g(t) to the model, and with a `sandwich`
    it is robust. `scale` is 1, or a column of 1 / sqrt(count) for rows that stand for several.
    """
    if len(terms.time) < 2 or not np.isfinite(terms.jump).all():
        return []
    try:
        return _time_trend_tests(terms, g - g.mean(), owner, sandwich, scale)
    except np.linalg.LinAlgError:
        return []


def _time_trend_tests(
    terms: ScoreTerms, g: np.ndarray, owner: np.ndarray, sandwich: Sandwich | None, scale: Any
) -> list[list[float]]:
    one = np.ones(len(terms.time))
    mixed = terms.information(g)
    explained = np.linalg.solve(terms.information(one), mixed)  # by the fitted coefficients

    def trend_residuals(factor: np.ndarray) -> np.ndarray:
        return terms.residuals(g * factor) - terms.residuals(factor) @ explained

    score = trend_residuals(one).sum(axis=0)
    if sandwich is None:
        variance = terms.information(g * g) - mixed @ explained
    else:
        copies = np.ones(len(terms.z)) / np.ravel(scale) ** 2
        # A row's copies are subjects of their own, even where they share a cluster.
        subjects = terms.rows.weight if sandwich.has_counts else copies
        residuals = trend_residuals(_for_small_risk_sets(terms, subjects)) * scale
        residuals *= _for_fitted_terms(terms, subjects)
        between = _taken_between_units(terms, sandwich, copies)
        variance = sandwich.covariance(residuals)

    tests = []
    for position in [*np.unique(owner).tolist(), -1]:
        own = (owner == position) | (position < 0)
        statistic = float(score[own] @ np.linalg.pinv(variance[np.ix_(own, own)]) @ score[own])
        if sandwich is None:
            p = float(chdtrc(own.sum(), max(statistic, 0)))
        else:
            # Shared out among the terms: in full, it left joint tests rejecting under 2%.
            statistic *= 1 - float(between[own].mean() / own.sum())
            p = sandwich.score_test_p(statistic, residuals[:, own], copies)
        tests.append([position, statistic, int(own.sum()), p])
    return tests


# Residuals are smaller than the errors that they stand for, since the fit leans toward each row.
# So the plain robust test rejects too often. These make up for what the fit takes.


def _for_small_risk_sets(terms: ScoreTerms, copies: np.ndarray) -> np.ndarray:
    """By event time. The baseline's jump takes the sum of the squared shares of the risk set."""
    # Centred, so that the squares of extreme risks neither overflow nor vanish.
    risk = terms.risk / np.sqrt(np.median(terms.risk))
    total = terms.at_risk(risk[:, None])[:, 0]
    squares = terms.at_risk((risk**2 / copies)[:, None], power=2)[:, 0]
    taken = np.nan_to_num(np.sqrt(squares) / total) ** 2
    return 1 / np.sqrt(1 - taken.clip(max=_MOST_TAKEN))


def _for_fitted_terms(terms: ScoreTerms, copies: np.ndarray) -> float:
    """Each coefficient takes one event's worth. Unequal weights make the events fewer in effect."""
    weight = terms.rows.weight[terms.died]
    events = weight.sum() ** 2 / (weight**2 / copies[terms.died]).sum()
    return np.sqrt(1 + terms.z.shape[1] / events)


def _taken_between_units(terms: ScoreTerms, sandwich: Sandwich, copies: np.ndarray) -> np.ndarray:
    """By term. Of the variance between units, the baseline takes each one's share of events."""
    one = np.ones(len(terms.time))
    between = sums_by(sandwich.unit, terms.expected(one) / np.sqrt(copies)[:, None])
    return (between**2).sum(axis=0) / (terms.weight.sum() * terms.information(one).diagonal())
