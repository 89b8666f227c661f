"""How the event time of a left-truncated design depends on its covariates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.generators.ready_made.covariates import require_covariate
from ltrcsim.generators.ready_made.distributions import Distribution, Exponential, Weibull
from ltrcsim.support.checks import require_choice

Columns = Mapping[str, np.ndarray]


class TreeTimes:
    """Event times with one distribution for each leaf of a tree.

    Parameters
    ----------
    tree : dict
        A node is `{split: name, at: cut, left: node, right: node}`, with x <= cut on the left, or
        else a leaf's number from 1.
    leaves : list of distributions
        One for each leaf.
    """

    def __init__(self, tree: Any, leaves: Sequence[Distribution]) -> None:
        self.tree, self.leaves = tree, leaves

    def draw(self, rng: np.random.Generator, columns: Columns, size: int) -> np.ndarray:
        times = np.empty(size)
        for distribution, members in self._members(columns, size):
            times[members] = distribution.draw(rng, len(members))
        return times

    def cumulative_hazard(self, columns: Columns, times: np.ndarray) -> np.ndarray:
        hazard = np.empty(times.shape)
        for distribution, members in self._members(columns, len(times)):
            hazard[members] = distribution.cumulative_hazard(times[members])
        return hazard

    @property
    def covariates(self) -> list[str]:
        """Those that the tree splits on."""
        return sorted(set(_splits(self.tree)))

    def _members(self, columns: Columns, size: int) -> list[tuple[Distribution, np.ndarray]]:
        """Each leaf in use, in the order of their numbers, with its rows."""
        in_leaf: dict[int, np.ndarray] = {}
        self._send_down(self.tree, columns, np.ones(size, bool), in_leaf)
        return [(self.leaves[k - 1], in_leaf[k].nonzero()[0]) for k in sorted(in_leaf)]

    def _send_down(
        self, node: Any, columns: Columns, here: np.ndarray, in_leaf: dict[int, np.ndarray]
    ) -> None:
        match node:
            case int() if 1 <= node <= len(self.leaves):
                in_leaf[node] = in_leaf[node] | here if node in in_leaf else here
            case {"split": name, "at": cut, "left": left, "right": right}:
                require_covariate(name, columns)
                goes_left = here & (columns[name] <= cut)
                self._send_down(left, columns, goes_left, in_leaf)
                self._send_down(right, columns, here ^ goes_left, in_leaf)
            case _:
                raise InputError(
                    "A node of the true tree must have split, at, left and right, or be a leaf "
                    f"number from 1 to {len(self.leaves)}, not {node}."
                )


def _splits(node: Any) -> list[str]:
    if isinstance(node, int):
        return []
    return [node["split"], *_splits(node["left"]), *_splits(node["right"])]


class ThetaTimes:
    """Event times whose rate or scale is multiplied by exp(theta).

    Parameters
    ----------
    baseline : distribution
        The event time at theta = 0.
    inputs : list of str
        The covariates whose sum is s.
    form : {"linear", "nonlinear"}
        theta is -s, or -(cos(pi s) + sqrt(s)).
    multiplies : {"rate", "scale"}
        Whether the baseline's times are divided or multiplied by exp(theta).
    """

    def __init__(
        self, baseline: Distribution, inputs: Sequence[str], form: str, multiplies: str
    ) -> None:
        require_choice("form", form, "linear", "nonlinear")
        require_choice("multiplies", multiplies, "rate", "scale")
        self.baseline, self.inputs, self.form, self.multiplies = baseline, inputs, form, multiplies

    def draw(self, rng: np.random.Generator, columns: Columns, size: int) -> np.ndarray:
        return self._stretch(columns) * self.baseline.draw(rng, size)

    def cumulative_hazard(self, columns: Columns, times: np.ndarray) -> np.ndarray:
        return self.baseline.cumulative_hazard(times / self._stretch(columns)[:, None])

    @property
    def coefficients(self) -> dict[str, float] | None:
        """Stretching time keeps hazards proportional only if they are a power of it."""
        if self.form != "linear" or not isinstance(self.baseline, Exponential | Weibull):
            return None
        shape = getattr(self.baseline, "shape", 1.0)
        return dict.fromkeys(self.inputs, shape if self.multiplies == "scale" else -shape)

    @property
    def covariates(self) -> list[str]:
        return list(self.inputs)

    def _stretch(self, columns: Columns) -> np.ndarray:
        for name in self.inputs:
            require_covariate(name, columns)
        s = sum(columns[name] for name in self.inputs)
        theta = -s if self.form == "linear" else -(np.cos(np.pi * s) + np.sqrt(s))
        return np.exp(theta if self.multiplies == "scale" else -theta)


class UnrelatedTimes:
    """Event times that do not depend on the covariates.

    Parameters
    ----------
    distribution : distribution
        Everyone's event time.
    """

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution

    def draw(self, rng: np.random.Generator, columns: Columns, size: int) -> np.ndarray:
        return self.distribution.draw(rng, size)

    def cumulative_hazard(self, columns: Columns, times: np.ndarray) -> np.ndarray:
        return self.distribution.cumulative_hazard(times)

    @property
    def coefficients(self) -> dict[str, float]:
        return {}

    @property
    def covariates(self) -> list[str]:
        return []
