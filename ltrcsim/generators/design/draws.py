"""The random draws of an expression. Each is its quantile function, applied to a uniform."""

import hashlib
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
from scipy import special

_TINY = 2.0**-54


class Form(NamedTuple):
    """One way to give a distribution's parameters."""

    names: tuple[str, ...]
    quantile: Callable[..., Any]
    is_valid: Callable[..., Any]
    needs: str
    sample: Callable[..., Any] | None = None  # numpy's own, where the quantiles are slow


def _poisson(u: Any, mean: Any) -> Any:
    from scipy.stats import poisson

    return poisson.ppf(u, mean)


def _unit_exponential(u: Any) -> Any:
    return -np.log1p(-u)


def _gamma(u: Any, shape: Any, scale: Any) -> Any:
    return scale * special.gammaincinv(shape, u)


def _are_positive(*values: Any) -> Any:
    return (values[0] > 0) & (values[-1] > 0) & np.isfinite(values[0] + values[-1])


def _has_spread(centre: Any, spread: Any) -> Any:
    return np.isfinite(centre + spread) & (spread >= 0)


FORMS = {
    "normal": [
        Form(("mean", "sd"), lambda u, m, s: m + s * special.ndtri(u), _has_spread, "sd >= 0")
    ],
    "uniform": [
        Form(
            ("low", "high"),
            lambda u, low, high: low + (high - low) * u,
            lambda low, high: _has_spread(low, high - low),
            "low <= high",
        )
    ],
    "bernoulli": [
        Form(("p",), lambda u, p: 1.0 * (u > 1 - p), lambda p: (p >= 0) & (p <= 1), "p from 0 to 1")
    ],
    "poisson": [
        Form(
            ("mean",),
            _poisson,
            lambda mean: (mean >= 0) & (mean < 1e12),
            "mean >= 0",
            lambda rng, size, mean: 1.0 * rng.poisson(mean, size),
        )
    ],
    "beta": [
        Form(
            ("a", "b"),
            lambda u, a, b: special.betaincinv(a, b, u),
            _are_positive,
            "a > 0 and b > 0",
            lambda rng, size, a, b: rng.beta(a, b, size),
        )
    ],
    "exponential": [
        Form(("rate",), lambda u, rate: _unit_exponential(u) / rate, lambda r: r >= 0, "rate >= 0"),
        Form(("mean",), lambda u, mean: _unit_exponential(u) * mean, lambda m: m > 0, "mean > 0"),
        Form(
            ("median",),
            lambda u, median: _unit_exponential(u) * median / np.log(2),
            lambda median: median > 0,
            "median > 0",
        ),
    ],
    "gamma": [
        Form(
            ("mean", "variance"),
            lambda u, m, v: np.where(v > 0, _gamma(u, m * m / v, v / m), m),
            lambda m, v: (m > 0) & _has_spread(m, v),
            "mean > 0 and variance >= 0",
            lambda rng, size, m, v: rng.gamma(m * m / v, v / m, size) if v else np.full(size, m),
        ),
        Form(
            ("shape", "scale"),
            _gamma,
            _are_positive,
            "shape > 0 and scale > 0",
            lambda rng, size, shape, scale: rng.gamma(shape, scale, size),
        ),
    ],
    "weibull": [
        Form(
            ("shape", "scale"),
            lambda u, shape, scale: scale * _unit_exponential(u) ** (1 / shape),
            _are_positive,
            "shape > 0 and scale > 0",
        )
    ],
    "lognormal": [
        Form(
            ("meanlog", "sdlog"),
            lambda u, m, s: np.exp(m + s * special.ndtri(u)),
            _has_spread,
            "sdlog >= 0",
        )
    ],
}
# R, numpy and the textbooks disagree on these.
MUST_BE_NAMED = ("exponential", "gamma", "weibull", "lognormal")
DRAWS = (*FORMS, "choice", "allocate")


def _choice(u: Any, *values_and_chances: Any) -> Any:
    size = len(values_and_chances) // 2
    values, chances = values_and_chances[:size], values_and_chances[size:]
    chosen, passed = values[0] + 0 * u, 0.0
    for value, chance in zip(values[1:], chances, strict=False):
        passed = passed + chance
        chosen = np.where(u > passed, value, chosen)
    return chosen


def _are_chances(*values_and_chances: Any) -> Any:
    chances = np.array(np.broadcast_arrays(*values_and_chances[len(values_and_chances) // 2 :]))
    return (chances >= 0).all(axis=0) & (np.abs(chances.sum(axis=0) - 1) < 1e-6)


def _allocate(rng: np.random.Generator, size: int, *parts: float) -> np.ndarray:
    """Whole blocks in the ratio, and a random part of one more if the size calls for it."""
    block = np.repeat(np.arange(float(len(parts))), np.array(parts, int))
    return rng.permutation(rng.permutation(block)[np.arange(size) % len(block)])


def form_of(kind: str, variant: int) -> Form:
    return _LISTS[kind] if kind in _LISTS else FORMS[kind][variant]


_LISTS = {
    "choice": Form((), _choice, _are_chances, "probabilities that are not negative and sum to 1"),
    "allocate": Form(
        (),
        lambda u, *parts: 1.0 * (np.cumsum(parts) / sum(parts)).searchsorted(u),
        lambda *parts: np.True_,
        "",
        _allocate,
    ),
}


class Streams:
    """A stream of random numbers for each name, which no other name's draws can disturb.

    With several `rngs`, each draws an equal part of every array, as if it were alone. The names
    in `redrawn` get other numbers than they would have had.
    """

    def __init__(self, *rngs: np.random.Generator, redrawn: Collection[str] = ()) -> None:
        self._redrawn, self.turn = redrawn, ""  # each turn of a life has streams of its own
        self._seeds = [rng.random(2).tobytes() for rng in rngs]
        self._bits = np.random.PCG64(0)
        self._rng = np.random.Generator(self._bits)

    def exponential(self, name: str, size: int) -> np.ndarray:
        return self._drawn(name, np.random.Generator.standard_exponential, size)

    def uniform(self, name: str, size: int) -> np.ndarray:
        return self._drawn(name, np.random.Generator.random, size)

    def draw(self, name: str, form: Form, parameters: list[Any], size: int) -> np.ndarray:
        # Parameters that vary go by quantiles, so that a change in one moves no other subject.
        if form.sample is not None and not any(map(np.ndim, parameters)):
            return self._drawn(name, form.sample, size, *parameters)
        return form.quantile(np.maximum(self.uniform(name, size), _TINY), *parameters)

    def _drawn(
        self, name: str, sample: Callable[..., Any], size: int, *parameters: Any
    ) -> np.ndarray:
        parts, name = [], name + "'" * (name in self._redrawn) + self.turn
        for seed in self._seeds:  # seeding a new generator would take longer than the draws
            digest = hashlib.sha256(seed + name.encode()).digest()
            state = {"state": int.from_bytes(digest[:16]), "inc": int.from_bytes(digest[16:]) | 1}
            fresh: Any = {"bit_generator": "PCG64", "state": state, "has_uint32": 0, "uinteger": 0}
            self._bits.state = fresh
            parts.append(sample(self._rng, size // len(self._seeds), *parameters))
        return np.concatenate(parts)
