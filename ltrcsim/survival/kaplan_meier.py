"""The Kaplan-Meier curve with its pointwise confidence band."""

from typing import NamedTuple

import numpy as np

from ltrcsim.support.student import multiplier


class Band(NamedTuple):
    time: np.ndarray
    survival: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def median(self) -> tuple[float, ...]:
        """When the curve, its lower edge and its upper edge first reach 1/2; or infinity."""
        return tuple(median_time(self.time, curve) for curve in self[1:])

    def median_text(self) -> str:
        median, low, high = map(time_text, self.median())
        if low == "inf":
            return "median not reached"
        if median == "inf":
            return f"median not reached (at least {low})"
        return f"median {median} ({f'at least {low}' if high == 'inf' else f'{low} to {high}'})"


def median_time(time: np.ndarray, survival: np.ndarray) -> float:
    return time[survival <= 0.5 * (1 + 1e-12)].min(initial=np.inf)


def time_text(time: float) -> str:
    return f"{time:.4g}" if time < 1e4 else f"{time:.0f}"


def log_log_band(
    time: np.ndarray,
    survival: np.ndarray,
    log_error: np.ndarray,
    confidence: float,
    df: float = np.inf,
) -> Band:
    """`log_error` is the standard error of the curve's logarithm."""
    with np.errstate(all="ignore"):
        error = np.where(survival < 1, log_error / -np.log(survival), 0.0)
        z = multiplier(confidence, df)
        stretch = np.exp(z * error)
        # With less than one event's worth of information, as sampling weights can leave, the
        # log(-log) scale would send the lower edge to 0. Keep it where one event would put it.
        down = np.where(error > 1.05, np.minimum(stretch, np.exp(z) * error**2), stretch)
        lower, upper = (np.where(survival > 0, survival**k, 0.0) for k in (down, 1 / stretch))
    # Once the curve is 0 the variance is undefined, so the upper edge stays where it was.
    alive = np.count_nonzero(survival)
    upper[alive:] = upper[alive - 1] if alive else 1.0
    return Band(time, survival, lower, upper)
