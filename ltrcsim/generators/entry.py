"""Delayed entry: a subject is seen only if it outlives its entry time."""

from collections.abc import Callable

import numpy as np

from ltrcsim.errors import InputError

LEAST_SHARE_KEPT = 0.01
_PILOT_SIZE = 4000

# Draws covariates of shape (covariates, subjects), entry times and event times.
Population = Callable[[np.random.Generator, int], tuple[np.ndarray, ...]]


class Entrants:
    def __init__(self, population: Population, cause: str) -> None:
        """`cause` names the part of the design to blame if nearly nobody enters."""
        _, entry, time = population(np.random.default_rng(0), _PILOT_SIZE)
        self._population, self.share_kept = population, float((time > entry).mean())
        if self.share_kept < LEAST_SHARE_KEPT:
            raise InputError(
                f"{cause} discards nearly everyone: about {self.share_kept:.1%} "
                f"outlive their entry, and at least {LEAST_SHARE_KEPT:.0%} must."
            )

    def draw(
        self, rng: np.random.Generator, n: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """The first n who outlive their entry, and how many before the last of them did not."""
        batch = int((n + 4 * np.sqrt(n)) / self.share_kept)
        x, entry, time = self._population(rng, batch)
        while len(kept := (time > entry).nonzero()[0][:n]) < n:
            batches = zip((x, entry, time), self._population(rng, batch), strict=True)
            x, entry, time = (np.concatenate(pair, axis=-1) for pair in batches)
        return x.take(kept, axis=1), entry[kept], time[kept], int(kept[-1]) + 1 - n

    def new_subjects(
        self, rng: np.random.Generator, n: int, enters: bool
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """A test set's covariates, entry times and event times. Without `enters`, all are seen."""
        if enters:
            x, entry, time, _ = self.draw(rng, n)
            return x, entry, time
        x, _, time = self._population(rng, n)
        return x, None, time
