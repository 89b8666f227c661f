"""Independent covariates, each `{values: [...]}` with equal chances or `{uniform: [low, high]}`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ltrcsim._words import suggestion
from ltrcsim.errors import InputError

KINDS = ("values", "uniform")


class Marginal:
    def __init__(self, name: str, spec: Any) -> None:
        match spec:
            case {"values": [_, *_] as values} if len(spec) == 1:
                self._values, self._discrete = np.array(values, float), True
            case {"uniform": [low, high]} if len(spec) == 1 and low < high:
                self._values, self._discrete = np.array([low, high], float), False
            case _:
                raise InputError(
                    f"Covariate {name} must be {{values: [...]}} or {{uniform: [low, high]}}, "
                    f"not {spec}."
                )

    def quantile(self, u: np.ndarray) -> np.ndarray:
        if self._discrete:
            return self._values[(u * len(self._values)).astype(int)]
        low, high = self._values
        return low + (high - low) * u


def marginals(specs: Mapping[str, Any]) -> dict[str, Marginal]:
    return {name: Marginal(name, spec) for name, spec in specs.items()}


def draw_columns(
    covariates: Mapping[str, Marginal], rng: np.random.Generator, size: int
) -> dict[str, np.ndarray]:
    uniforms = rng.random((len(covariates), size))
    return {
        name: covariates[name].quantile(u) for name, u in zip(covariates, uniforms, strict=True)
    }


def require_covariate(name: str, known: Mapping[str, Any]) -> None:
    if name not in known:
        raise InputError(f"The design has no covariate {name!r}. {suggestion(str(name), known)}")
