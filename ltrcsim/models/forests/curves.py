"""The curves that a forest predicts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.models.forests.kernels.curves import ForestArrays, read_curves
from ltrcsim.support.old_names import with_new_names
from ltrcsim.survival.curves import RowCurves


@dataclass(frozen=True)
class ForestCurves(RowCurves):
    """`curve` holds each row's leaves, with a column for each tree."""

    trees: ForestArrays
    for_hazard: bool
    curve: np.ndarray
    power: np.ndarray
    given: np.ndarray

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_new_names(state))

    def log_survival(self, times: np.ndarray) -> np.ndarray:
        values = self._read(times[None])[0]
        with np.errstate(divide="ignore"):
            return (np.negative if self.for_hazard else np.log)(values, out=values)

    def survival_at(self, until: np.ndarray) -> np.ndarray:
        values = self._read(until[:, None])[0][:, 0]
        return np.exp(-values) if self.for_hazard else values

    def median(self) -> np.ndarray:
        return np.append(self.trees.time, np.inf)[self._read(np.empty((1, 0)))[1]]

    def _read(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        begins, positions = (self.trees.time.searchsorted(t, "right") for t in (self.given, times))
        values, leaves = np.empty((len(self), times.shape[1])), np.ascontiguousarray(self.curve)
        return values, read_curves(self.trees, leaves, begins, positions, self.for_hazard, values)
