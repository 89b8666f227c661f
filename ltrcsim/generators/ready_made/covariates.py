"""Covariates: their marginal distributions, and a Gaussian copula that correlates them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from ltrcsim.errors import InputError
from ltrcsim.generators.design.draws import FORMS
from ltrcsim.support.checks import require_integer
from ltrcsim.support.words import suggestion

KINDS = ("values", "uniform", "normal", "lognormal")
MOST_COVARIATES = 10_000


class Marginal:
    def __init__(self, name: str, spec: Any) -> None:
        kinds = [kind for kind in KINDS if isinstance(spec, Mapping) and kind in spec]
        extra = {"probabilities"} if kinds == ["values"] else set()
        try:
            (self._kind,) = kinds
            self._values = np.array(spec[self._kind], float)
            is_valid = set(spec) <= {self._kind, *extra} and self._has_valid_parameters()
        except (TypeError, ValueError):
            is_valid = False
        if not is_valid:
            raise InputError(
                f"Covariate {name} must be {{values: [...]}}, {{uniform: [low, high]}}, "
                f"{{normal: [mean, sd]}} or {{lognormal: [mu, sigma]}}, not {spec}."
            )
        self._chances = np.array(spec["probabilities"], float) if "probabilities" in spec else None
        if (p := self._chances) is not None and not (
            p.shape == self._values.shape and p.min() >= 0 and abs(p.sum() - 1) < 1e-6
        ):
            raise InputError(f"Covariate {name} needs a probability for each value, with sum 1.")

    def _has_valid_parameters(self) -> bool:
        values = self._values
        if values.ndim != 1 or not np.isfinite(values).all():
            return False
        if self._kind == "values":
            return len(values) > 0
        return len(values) == 2 and values[1] > (values[0] if self._kind == "uniform" else 0)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        if self._chances is not None:
            return self._values[self._chances.cumsum()[:-1].searchsorted(u, "right")]
        if self._kind == "values":
            return self._values[(u * len(self._values)).astype(int)]
        u = u if self._kind == "uniform" else np.maximum(u, 1e-300)
        return FORMS[self._kind][0].quantile(u, *self._values)


def marginals(specs: Mapping[str, Any]) -> dict[str, Marginal]:
    """With `count: 3`, the covariate `noise` becomes noise1, noise2 and noise3."""
    found: dict[str, Marginal] = {}
    for name, spec in specs.items():
        names = [name]
        if isinstance(spec, Mapping) and "count" in spec:
            require_integer(f"The count of {name}", spec["count"], 0)
            if spec["count"] > MOST_COVARIATES:
                raise InputError(f"The count of {name} can be at most {MOST_COVARIATES:,}.")
            names = [f"{name}{k + 1}" for k in range(spec["count"])]
            spec = {key: value for key, value in spec.items() if key != "count"}
        if twice := [other for other in names if other in found]:
            raise InputError(f"Two covariates are named {twice[0]!r}.")
        found |= dict.fromkeys(names, Marginal(name, spec))
    return found


def copula_factor(correlation: Any, size: int) -> np.ndarray | None:
    """The Cholesky factor of one correlation between all pairs, or of a matrix. None for 0."""
    try:
        matrix = np.array(correlation, float)
        if matrix.ndim == 0:
            if matrix == 0:
                return None
            matrix = np.where(np.eye(size, dtype=bool), 1.0, matrix)
        if (
            matrix.shape == (size, size)
            and np.allclose(matrix, matrix.T)
            and (matrix.diagonal() == 1).all()
        ):
            return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError as error:
        raise InputError(f"No {size} covariates can have the correlation {correlation}.") from error
    except (TypeError, ValueError):
        pass
    raise InputError(f"correlation must be a number, or a {size} x {size} correlation matrix.")


def draw_columns(
    covariates: Mapping[str, Marginal],
    rng: np.random.Generator,
    size: int,
    factor: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    if factor is None:
        uniforms = rng.random((len(covariates), size))
    else:
        uniforms = ndtr(factor @ rng.standard_normal((len(covariates), size))).clip(max=1 - 2**-53)
    return {
        name: covariates[name].quantile(u) for name, u in zip(covariates, uniforms, strict=True)
    }


def require_covariate(name: str, known: Mapping[str, Any]) -> None:
    if name not in known:
        raise InputError(f"The design has no covariate {name!r}. {suggestion(str(name), known)}")
