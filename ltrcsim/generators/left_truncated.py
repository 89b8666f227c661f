"""Subjects who are seen only if they outlive their entry time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ltrcsim._checks import require_integer, require_number
from ltrcsim.errors import InputError
from ltrcsim.generators.censoring import Censoring
from ltrcsim.generators.covariates import draw_columns, marginals
from ltrcsim.generators.event_times import EventTimes, TreeTimes
from ltrcsim.generators.sample import Sample
from ltrcsim.survival.target import survival_target

LEAST_SHARE_KEPT = 0.01
_PILOT_SIZE = 4000


class LeftTruncated:
    """Subjects who are seen only if they outlive their entry time.

    `sample(rng)` draws covariates, an event time T and an entry time L until `n` subjects have T >
    L, and censors each at L plus an exponential time. `test_sample(rng)` draws `n` subjects with
    neither truncation nor censoring.

    Parameters
    ----------
    n : int
        The number of subjects in a sample.
    covariates : dict
        Maps each name to `{values: [...]}`, drawn with equal chances, or to `{uniform: [low,
        high]}`.
    event_times : TreeTimes, ThetaTimes or UnrelatedTimes
        How T depends on the covariates.
    truncation : float
        L is uniform from 0 to this.
    censoring_mean : float, optional
        The mean of the exponential censoring time. By default nobody is censored.
    censoring_rate : float, optional
        The share of subjects to censor, from 0 to 0.99, in place of `censoring_mean`.

    Examples
    --------
    >>> import numpy as np
    >>> from ltrcsim.generators import Exponential, LeftTruncated, UnrelatedTimes
    >>> times = UnrelatedTimes(Exponential(0.2))
    >>> design = LeftTruncated(50, {"x": {"uniform": [0, 1]}}, times, truncation=2)
    >>> design.sample(np.random.default_rng(0)).X.shape
    (50, 1)
    """

    def __init__(
        self,
        n: int,
        covariates: Mapping[str, Any],
        event_times: EventTimes,
        truncation: float,
        censoring_mean: float | None = None,
        censoring_rate: float | None = None,
    ) -> None:
        require_integer("n", n, 1)
        require_number("truncation", truncation, 0)
        self.n, self.event_times, self.truncation = n, event_times, truncation
        self.covariates = marginals(covariates)
        self.censoring = Censoring(censoring_mean, censoring_rate, self._durations)
        _, entry, time = self._population(np.random.default_rng(0), _PILOT_SIZE)
        self._share_kept = float((time > entry).mean())
        if self._share_kept < LEAST_SHARE_KEPT:
            raise InputError(
                f"truncation={truncation:g} discards nearly everyone: about {self._share_kept:.1%} "
                f"outlive their entry, and at least {LEAST_SHARE_KEPT:.0%} must."
            )

    @property
    def true_trees(self) -> list[Any]:
        return [self.event_times.tree] if isinstance(self.event_times, TreeTimes) else []

    @property
    def leaf_distributions(self) -> list[Any]:
        return list(self.event_times.leaves) if isinstance(self.event_times, TreeTimes) else []

    def sample(self, rng: np.random.Generator) -> Sample:
        x, entry, time, discarded = self._survivors(rng, self.n)
        censored_at = np.nextafter(entry + self.censoring.draw(rng, self.n), np.inf)
        y = survival_target(
            start=entry, stop=np.minimum(time, censored_at), event=time <= censored_at
        )
        return Sample(x.T, y, list(self.covariates), discarded=discarded)

    def test_sample(self, rng: np.random.Generator) -> Sample:
        """`n` new subjects, with no truncation and no censoring."""
        x, _, time = self._population(rng, self.n)
        y = survival_target(stop=time, event=np.ones(self.n, bool))
        return Sample(x.T, y, list(self.covariates))

    def _population(self, rng: np.random.Generator, size: int) -> tuple[np.ndarray, ...]:
        columns = draw_columns(self.covariates, rng, size)
        time = self.event_times.draw(rng, columns, size)
        return np.array(list(columns.values())), self.truncation * rng.random(size), time

    def _survivors(
        self, rng: np.random.Generator, n: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """The first n who outlive their entry, and how many before the last of them did not."""
        batch = int((n + 4 * np.sqrt(n)) / self._share_kept)
        x, entry, time = self._population(rng, batch)
        while len(kept := (time > entry).nonzero()[0][:n]) < n:
            batches = zip((x, entry, time), self._population(rng, batch), strict=True)
            x, entry, time = (np.concatenate(pair, axis=-1) for pair in batches)
        return x.take(kept, axis=1), entry[kept], time[kept], int(kept[-1]) + 1 - n

    def _durations(self, rng: np.random.Generator, size: int) -> np.ndarray:
        _, entry, time = self._population(rng, 2 * size)
        return (time - entry)[time > entry]
