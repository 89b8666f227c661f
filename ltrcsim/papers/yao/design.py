"""The paper's subjects: twenty covariates, most of which change at eleven visits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ltrcsim import Sample, survival_target
from ltrcsim.errors import InputError

VISITS = 11
_LEAST_GAP = 0.4


class Paths(NamedTuple):
    """Each subject's whole history, with a column for each visit."""

    visits: np.ndarray
    risk: np.ndarray
    accrued: np.ndarray  # the cumulative hazard at each visit


@dataclass
class Visits:
    """The hazard is rate * shape * t^(shape - 1) * exp(theta)."""

    n: int
    relationship: str
    history: str
    beta: list[float]
    truncated_at: float
    scale: float
    rate: float
    shape: float
    censoring_mean: float

    def check_parameters(self) -> None:
        if self.relationship not in ("nonlinear", "interaction") or self.history not in (
            "full",
            "half",
        ):
            raise InputError(
                "relationship must be nonlinear or interaction, and history full or half."
            )

    def sample(self, rng: np.random.Generator) -> Sample:
        visits = self._visit_times(rng)
        x = _covariates(rng, visits)
        risk = np.exp(_nonlinear(x) if self.relationship == "nonlinear" else _interaction(x))
        baseline = self.rate * visits**self.shape
        accrued = np.column_stack(
            [np.zeros(self.n), (np.diff(baseline) * risk[:, :-1]).cumsum(axis=1)]
        )
        budget = rng.standard_exponential(self.n)
        last = np.arange(self.n), (accrued < budget[:, None]).sum(axis=1) - 1
        death = ((baseline[last] + (budget - accrued[last]) / risk[last]) / self.rate) ** (
            1 / self.shape
        )
        end = np.minimum(death, rng.exponential(self.censoring_mean, self.n))

        seen = visits < end[:, None]
        if self.history == "half":
            lots = np.where(seen & (visits > 0), rng.random(seen.shape), np.inf)
            seen &= lots.argsort(axis=1).argsort(axis=1) >= seen.sum(axis=1, keepdims=True) // 2
        subject, start = seen.nonzero()[0], visits[seen].round(3)
        is_last = np.append(subject[1:] != subject[:-1], True)
        stop = np.where(is_last, end[subject].round(3), np.roll(start, -1))
        stop = np.where(stop > start, stop, (start + 0.001).round(3))
        y = survival_target(start=start, stop=stop, event=is_last & (end == death)[subject])
        X = np.column_stack([x[j][seen] for j in range(1, 21)])
        return Sample(X, y, subjects=self.n, groups=subject, hidden=Paths(visits, risk, accrued))

    def true_survival(self, sample: Sample, times: np.ndarray) -> np.ndarray:
        """Each row's curve from its start on, along its subject's whole history."""
        start, subject = sample.y["start"][:, None], np.asarray(sample.groups)[:, None]
        return self.true_path(sample, subject, np.maximum(times, start)) / self.true_path(
            sample, subject, start
        )

    def true_path(self, sample: Sample, subject: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The true survival of each `subject` at the matching time, along its whole history."""
        visits, risk, accrued = sample.hidden
        width = max(times.max(), visits.max()) + 1  # lays the subjects end to end, for one search
        laid_out = (visits + width * np.arange(len(visits))[:, None]).ravel()
        piece = laid_out.searchsorted(times + width * subject, "right") - 1
        since = self.rate * (times**self.shape - (visits**self.shape).ravel()[piece])
        return np.exp(-accrued.ravel()[piece] - risk.ravel()[piece] * since)

    def _visit_times(self, rng: np.random.Generator) -> np.ndarray:
        visits = np.empty((0, VISITS - 1))
        while len(visits) < self.n:
            draws = rng.beta(self.beta[0], self.beta[1], 2 * VISITS * self.n + 100)
            draws = draws[draws > self.truncated_at]
            times = self.scale * np.sort(draws[: len(draws) // 10 * 10].reshape(-1, 10), axis=1)
            visits = np.vstack([visits, times[(np.diff(times) >= _LEAST_GAP).all(axis=1)]])
        return np.column_stack([np.zeros(self.n), visits[: self.n]])


def _covariates(rng: np.random.Generator, visits: np.ndarray) -> dict[int, np.ndarray]:
    """X1 to X20 by number, each of shape (subjects, visits)."""
    once, each, number = (len(visits), 1), visits.shape, np.arange(VISITS)
    x: dict[int, np.ndarray] = {j: rng.integers(0, 2, once) for j in (1, 11)}
    x |= {j: rng.random(once) for j in (2, 7, 10)}
    x |= {8: 1 + rng.random(once), 9: rng.integers(1, 6, once), 12: rng.integers(0, 3, once)}
    x |= {j: rng.integers(0, 2, each) for j in (3, 19)}
    x |= {j: rng.random(each) for j in (4, 15, 17)}
    x |= {j: rng.integers(1, 6, each) for j in (5, 14)}
    x[13] = number >= rng.integers(1, VISITS, once)
    x[16] = rng.integers(0, 2, once) + (number >= rng.integers(1, VISITS, once))
    steps = 1 + rng.random((len(visits), VISITS - 1)).argsort(axis=1)
    x[18] = 1 * (number >= steps[:, :1]) + (number >= steps[:, 1:2])
    first, lasts = rng.integers(0, 3, once), rng.integers(1, VISITS + 1, once)
    at_one = (first == 0) & (number < lasts + 1 + np.floor(rng.random(once) * (VISITS - lasts)))
    x[6] = np.where(number < lasts, first, np.where(at_one, 1, 2))
    x[20] = rng.random(once) * visits + rng.random(once)
    return {j: np.broadcast_to(values, each).astype(float) for j, values in x.items()}


def _nonlinear(x: dict[int, np.ndarray]) -> np.ndarray:
    return -np.log(x[6] + x[3] / 10 + x[5] / 20 + 0.2) - x[1] * (2 * x[2]) ** (4 * x[4])


def _interaction(x: dict[int, np.ndarray]) -> np.ndarray:
    """The supplement's text has X5 in {4, 5}, and its tables match {2, 5}."""
    high, chosen = x[4] >= 0.7, np.isin(x[5], (2, 5))
    return np.select(
        [high & chosen, high, chosen],
        [
            x[1] * x[2] - np.log(x[3] + np.maximum(x[4], 0.7)) - x[6] / x[5],
            x[1] + x[2] - x[3] - x[4] + x[5] / 2 - x[6] / 2,
            np.cos(np.pi * (x[1] + x[5])) + np.sqrt(x[6] + x[2]) - x[3],
        ],
        -x[1] + x[2] + x[3] - x[4] - x[5] / 2 - x[6] / 2,
    )
