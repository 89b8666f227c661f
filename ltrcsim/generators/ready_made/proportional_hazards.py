"""A general design with proportional hazards, for studies that are written in YAML alone."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.generators.censoring import Censoring
from ltrcsim.generators.entry import Entrants
from ltrcsim.generators.ready_made.covariates import (
    Marginal,
    copula_factor,
    draw_columns,
    marginals,
    require_covariate,
)
from ltrcsim.generators.ready_made.distributions import Distribution, piecewise_times, require_steps
from ltrcsim.generators.ready_made.frailty import Frailty
from ltrcsim.generators.sample import Sample
from ltrcsim.support.checks import require_integer, require_keys, require_number
from ltrcsim.survival.target import survival_target

_VALUES_AT_ONCE = 10**6


class ProportionalHazards:
    """A general design, in which a subject's hazard is

        h0(t) * frailty * exp(sum of coefficient(t) * term).

    Event times are drawn exactly, by inverting the cumulative hazard. `sample(rng)` draws until `n`
    subjects have outlived their entry, and `test_sample(rng)` follows `n` new ones from time 0.
    `true_survival(sample, times)` gives their true curves, averaged over the frailty.

    Parameters
    ----------
    baseline : distribution
        The hazard h0.
    coefficients : dict, optional
        The log hazard ratio of each term; any other covariate has 0. A term is a covariate, or a
        product such as "treated*age". `{steps: [-1, 0], at: [2]}` is an effect that changes from -1
        to 0 at time 2.
    correlation : float or matrix, default 0
        The correlation of a Gaussian copula, between every two covariates or as a matrix in their
        order. It is the covariates' own correlation only if they are normal.
    frailty : dict, optional
        An unobserved factor of mean 1: `{gamma: variance}` or `{lognormal: variance}`. The
        coefficients are then those within a subject, and the population's hazard ratios are nearer
        1.
    entry : dict, optional
        The distribution of the entry time, written as a covariate's.
    censoring_rate : float, optional
        The share of subjects to censor in all, by the end of the study and by an exponential time
        after entry.
    end_of_study : float, optional
        Everyone still followed at this time is censored.
    interaction_columns : bool, default False
        Whether the methods also get each product as a column.
    n, covariates, censoring_mean
        As in `LeftTruncated`.

    Attributes
    ----------
    true_coefficients : dict
        Those that do not change with time.

    Examples
    --------
    >>> import numpy as np
    >>> from ltrcsim.generators import ProportionalHazards, Weibull
    >>> design = ProportionalHazards(
    ...     100, {"age": {"normal": [0, 1]}}, Weibull(1.5, 5), coefficients={"age": 0.4}
    ... )
    >>> design.true_coefficients
    {'age': 0.4}
    """

    def __init__(
        self,
        n: int,
        covariates: Mapping[str, Any],
        baseline: Distribution,
        *,
        coefficients: Mapping[str, Any] | None = None,
        correlation: Any = 0,
        frailty: Mapping[str, float] | None = None,
        entry: Mapping[str, Any] | None = None,
        censoring_rate: float | None = None,
        censoring_mean: float | None = None,
        end_of_study: float | None = None,
        interaction_columns: bool = False,
    ) -> None:
        require_integer("n", n, 1)
        if not isinstance(baseline, Distribution):
            raise InputError("baseline must be one of the distributions in ltrcsim.generators.")
        if end_of_study is not None:
            require_number("end_of_study", end_of_study, 1e-12)
        self.n, self.baseline, self.end = n, baseline, end_of_study or np.inf
        self.covariates, self._frailty = marginals(covariates), Frailty(frailty)
        if not self.covariates:
            raise InputError("covariates must name at least one covariate.")
        self._factor = copula_factor(correlation, len(self.covariates))
        self._entry = None if entry is None else Marginal("entry", entry)
        if self._entry and self._entry.quantile(np.array([1e-9, 0.5])).min() < 0:
            raise InputError(f"entry must not be negative, as {entry} can be.")
        effects = {str(term): _steps(term, value) for term, value in (coefficients or {}).items()}
        self._terms = {term: self._factors_of(term) for term in effects}
        self._starts = np.unique([0.0, *(time for _, times in effects.values() for time in times)])
        # A row for each term, and a column for each period between the changes of any effect.
        rows = [
            np.take(steps, np.searchsorted(at, self._starts, "right"))
            for steps, at in effects.values()
        ]
        self._beta = np.reshape(rows, (len(effects), len(self._starts)))
        self._added = [
            t for t, parts in self._terms.items() if len(parts) > 1 and interaction_columns
        ]
        self._entrants = Entrants(self._population, "entry")
        self._censoring = Censoring(censoring_mean, censoring_rate, self._durations)
        self.censoring_mean = self._censoring.mean  # now, so that an impossible rate is refused now

    @property
    def true_coefficients(self) -> dict[str, float]:
        effects = dict(zip(self._terms, self._beta, strict=True))
        every = dict.fromkeys(self.covariates, np.zeros(1)) | effects
        return {term: float(beta[0]) for term, beta in every.items() if np.ptp(beta) == 0}

    @property
    def true_covariates(self) -> list[str]:
        """Those in a term that has an effect at some time, and the columns of such products."""
        terms = [term for term, beta in zip(self._terms, self._beta, strict=True) if beta.any()]
        factors = {factor for term in terms for factor in self._terms[term]}
        names = [name for k, name in enumerate(self.covariates) if k in factors]
        return names + [term for term in self._added if term in terms]

    def true_survival(self, sample: Sample, times: np.ndarray) -> np.ndarray:
        """Each row's curve, averaged over the frailty and given that it is alive at its start."""
        risk, since = self._risk(sample.X.T), sample.alive_until[:, None]
        later, before = (
            self._frailty.survival(self._hazard(risk, t)) for t in (np.maximum(times, since), since)
        )
        return later / before

    def sample(self, rng: np.random.Generator) -> Sample:
        x, entry, time, discarded = self._entrants.draw(rng, self.n)
        end = np.minimum(np.nextafter(entry + self._censoring.draw(rng, self.n), np.inf), self.end)
        y = survival_target(start=entry, stop=np.minimum(time, end), event=time <= end)
        return self._as_sample(x, y, discarded)

    def test_sample(
        self, rng: np.random.Generator, n: int | None = None, enters: bool = False
    ) -> Sample:
        """New subjects who never drop out, from time 0 or, with `enters`, from their entry."""
        enters = enters and bool(self._entry)
        x, entry, time = self._entrants.new_subjects(rng, n or self.n, enters)
        y = survival_target(start=entry, stop=np.minimum(time, self.end), event=time <= self.end)
        return self._as_sample(x, y)

    def _as_sample(self, x: np.ndarray, y: np.ndarray, discarded: int = 0) -> Sample:
        x = np.concatenate([x, self._products(x, self._added)])
        return Sample(x.T, y, [*self.covariates, *self._added], discarded=discarded)

    def _products(self, x: np.ndarray, terms: Collection[str]) -> np.ndarray:
        products = np.ones((len(terms), x.shape[1]))
        for k, term in enumerate(terms):
            for factor in self._terms[term]:
                products[k] *= x[factor]
        return products

    def _factors_of(self, term: str) -> list[int]:
        names = (
            [term] if term in self.covariates else [name.strip() for name in re.split("[*:]", term)]
        )
        for name in names:
            require_covariate(name, self.covariates)
        return [list(self.covariates).index(name) for name in names]

    def _risk(self, x: np.ndarray) -> np.ndarray:
        """Each subject's hazard ratio in each period."""
        terms = self._products(x, self._terms)
        if np.abs(predictor := terms.T @ self._beta).max() > 200:
            raise InputError(
                "The coefficients give log hazard ratios beyond 200. Check their units."
            )
        return np.exp(predictor)

    def _hazard(self, risk: np.ndarray, times: np.ndarray) -> np.ndarray:
        baseline, total = self.baseline.cumulative_hazard, np.zeros(times.shape)
        for k, (start, end) in enumerate(
            zip(self._starts, [*self._starts[1:], np.inf], strict=True)
        ):
            total += risk[:, [k]] * (baseline(times.clip(start, end)) - baseline(start))
        return total

    def _population(self, rng: np.random.Generator, size: int) -> tuple[np.ndarray, ...]:
        x = np.array(list(draw_columns(self.covariates, rng, size, self._factor).values()))
        risk = self._risk(x) * self._frailty.draw(rng, size)[:, None]
        starts = self._starts[None].repeat(size, axis=0)
        with np.errstate(over="ignore"):  # a frailty near 0 can outlive any number
            time = piecewise_times(self.baseline, starts, risk, rng.standard_exponential(size))
        entry = np.zeros(size) if self._entry is None else self._entry.quantile(rng.random(size))
        return x, np.where(entry < self.end, entry, np.inf), time.clip(1e-300, 1e300)

    def _durations(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """In batches, so that many covariates take little memory."""
        batch, found = _VALUES_AT_ONCE // (len(self.covariates) + 4) + 1, []
        for _ in range(min(int(size / self._entrants.share_kept / batch) + 1, 30)):
            _, entry, time = self._population(rng, batch)
            seen = time > entry
            found.append(np.where(time[seen] <= self.end, time[seen] - entry[seen], np.inf))
        return np.concatenate(found)


def _steps(term: str, coefficient: Any) -> tuple[list[float], list[float]]:
    """A coefficient's values, and the times at which it moves from one to the next."""
    if not isinstance(coefficient, Mapping):
        require_number(f"The coefficient of {term}", coefficient, -np.inf)
        return [coefficient], []
    require_keys(f"The coefficient of {term}", coefficient, ("steps", "at"))
    require_steps(f"{term}'s steps", coefficient["steps"], "at", coefficient["at"])
    return coefficient["steps"], coefficient["at"]
