"""The variance of the hazard that a row accrues under Cox's model (Tsiatis, 1981)."""

from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.core.sandwich import Sandwich
from ltrcsim.models.regression.cox_residuals import ScoreTerms

_MOST_KNOTS, _ROBUST_CELLS, _MOST_ROBUST_KNOTS = 1000, 20, 100


class BaselineErrors(NamedTuple):
    """Running sums over the event times, kept at some of them and interpolated between.

    `hazard` is the baseline's. `mean` adds up its jumps times the terms' means in the risk set.
    """

    hazard: np.ndarray
    variance: np.ndarray
    mean: np.ndarray
    cells: np.ndarray  # in a robust fit, the `hazard` at the edges of a few cells; else empty
    covariance: np.ndarray  # of the hazard in each cell, and then of the coefficients
    known: np.ndarray | None = None  # in a saved model, each stratum's usable span of `hazard`

    def variances(
        self, low: np.ndarray, high: np.ndarray, terms: np.ndarray, of_coef: np.ndarray
    ) -> np.ndarray:
        """Of the baseline between `low` and `high`, carried to rows with these centred terms."""

        def between(values: np.ndarray) -> np.ndarray:
            return np.interp(high, self.hazard, values) - np.interp(low, self.hazard, values)

        slopes = terms * (high - low)[:, None] - np.transpose([between(own) for own in self.mean.T])
        if not len(self.cells):
            return between(self.variance) + ((slopes @ of_coef) * slopes).sum(axis=1)
        first, last = self.cells[:-1], self.cells[1:]
        shares = (np.minimum(high[:, None], last) - np.maximum(low[:, None], first)).clip(0)
        shares /= last - first
        both = np.hstack([shares, slopes])
        # Part of a cell varies by its share of the cell's variance, and not by that share squared.
        within = (shares * (1 - shares)) @ self.covariance.diagonal()[: len(first)]
        return within + ((both @ self.covariance) * both).sum(axis=1)


def baseline_errors(
    terms: ScoreTerms,
    unit: float,
    scale: np.ndarray,
    offsets: Any,
    robust: tuple[Sandwich, np.ndarray] | None,
) -> BaselineErrors | None:
    """`unit` takes the jumps to the baseline's, and `robust` has each row's pull on the terms.

    None for a robust fit of too many strata.
    """
    jump, per_event = unit * terms.jump, unit * terms.jump / terms.weight
    ends = np.append(0, terms.ties.cumsum())
    hazard, variance, mean = (
        np.concatenate([steps[:1] * 0, steps.cumsum(axis=0)])[ends]
        for steps in (jump, jump * per_event, jump[:, None] * terms.mean * scale)
    )
    knots = _spaced(variance, _MOST_KNOTS, offsets)
    found = BaselineErrors(
        hazard[knots], variance[knots], mean[knots], np.empty(0), np.empty((0, 0))
    )
    if robust is None:
        return found
    if len(edges := _spaced(variance, _ROBUST_CELLS, offsets)) > _MOST_ROBUST_KNOTS:
        return None
    sandwich, on_coef = robust
    cell = edges.searchsorted(np.arange(len(terms.time)), "right") - 1
    by_step = per_event[:, None] * (cell[terms.step_time, None] == np.arange(len(edges) - 1))
    on_cells = -terms.risk[:, None] * terms.accrued(terms.jump[:, None] * by_step)
    own_step = terms.by_time(terms.step_time, by_step) / terms.ties[:, None]
    on_cells[terms.died] += terms.rows.weight[terms.died, None] * own_step[terms.died_at]
    inflation = sandwich.correction(terms.z)[0]
    inflation = np.hstack([sandwich.correction()[0].repeat(len(edges) - 1, 1), inflation[:, 1:]])
    covariance = sandwich.covariance(np.hstack([on_cells, on_coef]), inflation)
    return found._replace(cells=hazard[edges], covariance=covariance)


def _spaced(variance: np.ndarray, count: int, offsets: Any) -> np.ndarray:
    """Positions that are close both in events and in variance, with each stratum's ends."""
    if (last := len(variance) - 1) <= 2 * count:
        return np.arange(last + 1)
    by_variance = variance.searchsorted(np.linspace(0, variance[-1], count // 2)).clip(max=last)
    by_events = np.linspace(0, last, count + 1).astype(int)
    return np.unique(np.concatenate([by_events, by_variance, [0] if offsets is None else offsets]))
