"""Strata: sets of rows that share no risk sets."""

from typing import NamedTuple

import numpy as np

from ltrcsim.survival.risk_sets import Rows


class Separated(NamedTuple):
    """Rows on a clock that runs through one stratum after another, so that one sweep serves all.

    Time t of stratum s becomes s * len(clock) + the position of t in `clock`.
    """

    rows: Rows
    clock: np.ndarray

    def real_time(self, times: np.ndarray) -> np.ndarray:
        return self.clock[times.astype(int) % len(self.clock)]

    def stratum_at(self, times: np.ndarray) -> np.ndarray:
        return times.astype(int) // len(self.clock)


def separated(rows: Rows, stratum: np.ndarray) -> Separated:
    clock, ticks = np.unique(np.append(rows.start, rows.stop), return_inverse=True)
    start, stop = ticks.reshape(2, -1) + stratum * float(len(clock))
    return Separated(rows._replace(start=start, stop=stop), clock)


def combination_keys(codes: np.ndarray, sizes: list[int]) -> np.ndarray:
    """One number for each row's combination of levels. `codes` has a column for each factor."""
    return np.ravel_multi_index(tuple(codes.T.astype(int)), sizes)


def survival_before(hazard: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """Each stratum's Kaplan-Meier curve just before each of its event times, which are in order."""
    is_zero = hazard > 1 - 1e-12
    steps = np.array([np.log1p(-np.where(is_zero, 0, hazard)), is_zero])
    earlier = steps.cumsum(axis=1) - steps
    log_survival, zeros = earlier - earlier[:, stratum.searchsorted(stratum)]
    return np.exp(log_survival) * (zeros == 0)
