"""Subjects who are seen only if they outlive their entry time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ltrcsim.generators.censoring import Censoring
from ltrcsim.generators.entry import Entrants
from ltrcsim.generators.ready_made.covariates import draw_columns, marginals
from ltrcsim.generators.ready_made.event_times import ThetaTimes, TreeTimes, UnrelatedTimes
from ltrcsim.generators.sample import Sample
from ltrcsim.support.checks import require_integer, require_number
from ltrcsim.survival.target import survival_target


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
        Maps each name to `{values: [...]}`, `{uniform: [low, high]}`, `{normal: [mean, sd]}` or
        `{lognormal: [mu, sigma]}`. `values` have equal chances unless `probabilities` lists them.
        `count: 3` makes three such covariates, numbered from 1.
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
        event_times: TreeTimes | ThetaTimes | UnrelatedTimes,
        truncation: float,
        censoring_mean: float | None = None,
        censoring_rate: float | None = None,
    ) -> None:
        require_integer("n", n, 1)
        require_number("truncation", truncation, 0)
        self.n, self.event_times, self.truncation = n, event_times, truncation
        self.covariates = marginals(covariates)
        self.censoring = Censoring(censoring_mean, censoring_rate, self._durations)
        self._entrants = Entrants(self._population, f"truncation={truncation:g}")

    @property
    def true_trees(self) -> list[Any]:
        return [self.event_times.tree] if isinstance(self.event_times, TreeTimes) else []

    @property
    def leaf_distributions(self) -> list[Any]:
        return list(self.event_times.leaves) if isinstance(self.event_times, TreeTimes) else []

    @property
    def true_coefficients(self) -> dict[str, float]:
        """Empty unless the hazards are proportional and log-linear."""
        known = getattr(self.event_times, "coefficients", None)
        return {} if known is None else dict.fromkeys(self.covariates, 0.0) | known

    @property
    def true_covariates(self) -> list[str] | None:
        return getattr(self.event_times, "covariates", None)

    def true_survival(self, sample: Sample, times: np.ndarray) -> np.ndarray:
        """Each row's curve, given that it is alive at its start."""
        columns = dict(zip(self.covariates, sample.X.T, strict=True))
        since = sample.alive_until[:, None]
        hazard = self.event_times.cumulative_hazard
        return np.exp(hazard(columns, since) - hazard(columns, np.maximum(times, since)))

    def sample(self, rng: np.random.Generator) -> Sample:
        x, entry, time, discarded = self._entrants.draw(rng, self.n)
        censored_at = np.nextafter(entry + self.censoring.draw(rng, self.n), np.inf)
        y = survival_target(
            start=entry, stop=np.minimum(time, censored_at), event=time <= censored_at
        )
        return Sample(x.T.copy(), y, list(self.covariates), discarded=discarded)

    def test_sample(
        self, rng: np.random.Generator, n: int | None = None, enters: bool = False
    ) -> Sample:
        """New subjects with no censoring, from time 0 or, with `enters`, from their entry."""
        enters = enters and bool(self.truncation)
        x, entry, time = self._entrants.new_subjects(rng, n or self.n, enters)
        y = survival_target(start=entry, stop=time, event=np.ones(len(time), bool))
        return Sample(x.T.copy(), y, list(self.covariates))

    def _population(self, rng: np.random.Generator, size: int) -> tuple[np.ndarray, ...]:
        columns = draw_columns(self.covariates, rng, size)
        time = self.event_times.draw(rng, columns, size)
        return np.array(list(columns.values())), self.truncation * rng.random(size), time

    def _durations(self, rng: np.random.Generator, size: int) -> np.ndarray:
        _, entry, time = self._population(rng, 2 * size)
        return (time - entry)[time > entry]
