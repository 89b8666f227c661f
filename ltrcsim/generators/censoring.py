"""Exponential censoring, with a fixed mean or calibrated to a rate."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.support.checks import require_number

HIGHEST_RATE = 0.99
_CALIBRATION_SIZE = 200_000  # the rate's standard error is then below 0.0007
_TOLERANCE = 0.005


class Censoring:
    """`durations(rng, size)` draws uncensored lengths of follow-up, for calibration.

    A length is infinite if the study ends first.
    """

    def __init__(
        self,
        mean: float | None,
        rate: float | None,
        durations: Callable[[np.random.Generator, int], np.ndarray],
    ) -> None:
        if mean is not None and rate is not None:
            raise InputError("Give censoring_mean or censoring_rate, not both.")
        if mean is not None:
            require_number("censoring_mean", mean, 1e-9)
        if rate is not None:
            require_number("censoring_rate", rate, 0, HIGHEST_RATE)
        self._mean, self._rate, self._durations = mean, rate, durations

    @cached_property
    def mean(self) -> float:
        """For a rate, the mean m that solves E[1 - exp(-duration / m)] = rate."""
        if self._rate is None:
            return self._mean or np.inf
        from scipy.optimize import brentq

        durations = self._durations(np.random.default_rng(0), _CALIBRATION_SIZE)
        kept, ended = 1 - self._rate, np.isinf(durations).mean()
        if self._rate < ended - _TOLERANCE:
            raise InputError(
                f"censoring_rate={self._rate:g} cannot be met: the end of the study alone censors "
                f"{ended:.1%}. Raise the rate, or end the study later."
            )
        if self._rate <= ended:
            return np.inf
        log_mean = brentq(lambda m: np.exp(-durations / np.exp(m)).mean() - kept, -50, 50)
        return float(np.exp(log_mean))

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.mean * rng.standard_exponential(size)
