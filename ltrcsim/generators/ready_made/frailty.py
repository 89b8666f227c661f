"""A frailty: an unobserved factor of mean 1 on each subject's hazard."""

from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.support.checks import require_number


class Frailty:
    """None, `{gamma: variance}` or `{lognormal: variance}`."""

    def __init__(self, spec: Any) -> None:
        spec = {"gamma": 0} if spec is None else spec
        if not isinstance(spec, dict) or list(spec) not in (["gamma"], ["lognormal"]):
            raise InputError(
                f"frailty must be {{gamma: variance}} or {{lognormal: variance}}, not {spec}."
            )
        ((self._kind, self._variance),) = spec.items()
        require_number("The frailty's variance", self._variance, 0, 20)
        self._sigma = np.sqrt(np.log1p(self._variance))

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        if self._variance == 0:
            return np.ones(size)
        if self._kind == "gamma":
            return rng.gamma(1 / self._variance, self._variance, size).clip(1e-200)
        return rng.lognormal(-(self._sigma**2) / 2, self._sigma, size)

    def survival(self, hazard: np.ndarray) -> np.ndarray:
        """The mean of exp(-frailty * hazard)."""
        if self._variance == 0:
            return np.exp(-hazard)
        if self._kind == "gamma":
            return np.exp(-np.log1p(self._variance * hazard) / self._variance)
        nodes, weights = np.polynomial.hermite_e.hermegauss(60)
        factors, total = np.exp(self._sigma * nodes - self._sigma**2 / 2), np.zeros(hazard.shape)
        for factor, weight in zip(factors, weights / weights.sum(), strict=True):
            total += weight * np.exp(-factor * hazard)
        return total
