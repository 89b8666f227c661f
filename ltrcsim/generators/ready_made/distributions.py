"""Event-time distributions, each defined by its cumulative hazard H, with S = exp(-H)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ltrcsim.errors import InputError
from ltrcsim.support.checks import require_number


@dataclass(frozen=True)
class Distribution(ABC):
    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = f"{type(self).__name__}'s {field.name}", getattr(self, field.name)
            require_number(name, value, -np.inf)
            if value <= 0 and field.name != "mu":
                raise InputError(f"{name} must be positive, not {value!r}.")

    @abstractmethod
    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        """The inverse of the cumulative hazard."""

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.time_at(rng.standard_exponential(size))


@dataclass(frozen=True)
class Exponential(Distribution):
    """A constant hazard: H(t) = rate * t.

    Parameters
    ----------
    rate : float
        The hazard.
    """

    rate: float

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return self.rate * time

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        return hazard / self.rate


@dataclass(frozen=True)
class Weibull(Distribution):
    """A hazard that is a power of time: H(t) = rate * (t / scale)^shape.

    Parameters
    ----------
    shape : float
        Above 1 the hazard rises, and below 1 it falls.
    scale : float, default 1
        Stretches time.
    rate : float, default 1
        Multiplies the hazard. Give this or `scale`, whichever your source uses.
    """

    shape: float
    scale: float = 1.0
    rate: float = 1.0

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return self.rate * (time / self.scale) ** self.shape

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        return self.scale * (hazard / self.rate) ** (1 / self.shape)


@dataclass(frozen=True)
class Gompertz(Distribution):
    """A hazard that grows exponentially: H(t) = rate * (exp(shape * t) - 1) / shape.

    Parameters
    ----------
    rate : float
        The hazard at time 0.
    shape : float
        The growth of the log hazard in each unit of time.
    """

    rate: float
    shape: float

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return self.rate * np.expm1(self.shape * time) / self.shape

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        return np.log1p(self.shape * hazard / self.rate) / self.shape


@dataclass(frozen=True)
class LogNormal(Distribution):
    """An event time whose logarithm is normal.

    Parameters
    ----------
    mu : float
        The mean of log T.
    sigma : float
        The standard deviation of log T.
    """

    mu: float
    sigma: float

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return -log_ndtr((self.mu - np.log(time)) / self.sigma)

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        return np.exp(self.mu - self.sigma * ndtri_exp(-hazard))

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.lognormal(self.mu, self.sigma, size)


@dataclass(frozen=True)
class Bathtub(Distribution):
    """Hjorth's falling and then rising hazard: H(t) = a t^2 / 2 + (b / c) log(1 + c t).

    Parameters
    ----------
    a : float
        The slope of the late hazard.
    b : float
        The hazard at time 0.
    c : float
        How fast the early hazard fades.
    """

    a: float
    b: float
    c: float

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        return self.a * time**2 / 2 + self.b / self.c * np.log1p(self.c * time)

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        """By bisection. One term has reached half the hazard by then, and neither has passed it."""

        def first_to_reach(level: np.ndarray) -> np.ndarray:
            with np.errstate(over="ignore"):
                return np.minimum(
                    np.sqrt(2 * level / self.a), np.expm1(self.c * level / self.b) / self.c
                )

        low, high = first_to_reach(hazard / 2), first_to_reach(hazard)
        for _ in range(70):
            middle = (low + high) / 2
            is_early = self.cumulative_hazard(middle) < hazard
            low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
        return high

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Hazards add, so T is the earlier of two times, one from each term."""
        wear, early = rng.standard_exponential((2, size))
        return np.minimum(np.sqrt(2 * wear / self.a), np.expm1(self.c * early / self.b) / self.c)


@dataclass(frozen=True)
class PiecewiseExponential(Distribution):
    """A hazard that is constant between breaks.

    Parameters
    ----------
    rates : list of floats
        The hazard in each period.
    breaks : list of floats
        The times at which it changes, one fewer than the rates.
    """

    rates: Sequence[float]
    breaks: Sequence[float]

    def __post_init__(self) -> None:
        require_steps("PiecewiseExponential's rates", self.rates, "breaks", self.breaks)
        if min(self.rates) <= 0:
            raise InputError(f"PiecewiseExponential's rates must be positive, not {self.rates}.")

    def cumulative_hazard(self, time: np.ndarray) -> np.ndarray:
        starts, accrued = self._knots()
        piece = starts[1:].searchsorted(time)
        return accrued[piece] + np.take(self.rates, piece) * (time - starts[piece])

    def time_at(self, hazard: np.ndarray) -> np.ndarray:
        starts, accrued = self._knots()
        piece = accrued[1:].searchsorted(hazard)
        return starts[piece] + (hazard - accrued[piece]) / np.take(self.rates, piece)

    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        starts = np.append(0.0, self.breaks)
        return starts, np.append(0.0, np.cumsum(np.diff(starts) * self.rates[:-1]))


def require_steps(
    name: str, values: Sequence[float], times_name: str, times: Sequence[float]
) -> None:
    if np.ndim(values) != 1 or np.ndim(times) != 1 or len(values) != len(times) + 1:
        raise InputError(f"{name} must list one more number than {times_name}.")
    for number in (*values, *times):
        require_number(f"Each of {name} and {times_name}", number, -np.inf)
    if (np.diff(times, prepend=0) <= 0).any():
        raise InputError(f"{times_name} must be positive and increasing, not {times}.")


def piecewise_times(
    baseline: Distribution, starts: np.ndarray, risk: np.ndarray, budget: np.ndarray
) -> np.ndarray:
    """The time at which each subject's cumulative hazard reaches its `budget`.

    From starts[i, k] on, subject i has the hazard h0(t) * risk[i, k].
    """
    if starts.shape[1] == 1:
        return baseline.time_at(budget / risk[:, 0])
    at_start, accrued = baseline.cumulative_hazard(starts), np.zeros(starts.shape)
    accrued[:, 1:] = ((at_start[:, 1:] - at_start[:, :-1]) * risk[:, :-1]).cumsum(axis=1)
    last = np.arange(len(budget)), (accrued[:, 1:] < budget[:, None]).sum(axis=1)
    return baseline.time_at(at_start[last] + (budget - accrued[last]) / risk[last])
