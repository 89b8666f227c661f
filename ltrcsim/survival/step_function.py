"""One curve as a callable, in the shape that scikit-survival's users expect."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.errors import InputError


@dataclass(frozen=True, eq=False)
class StepFunction:
    """Equal to y[i] from x[i] on, and to `initial` before x[0]."""

    x: np.ndarray
    y: np.ndarray
    initial: float

    @property
    def domain(self) -> tuple[float, float]:
        """From 0 to the last training time."""
        return 0.0, float(self.x[-1])

    def __call__(self, times: Any) -> Any:
        if np.any(np.greater(times, end := self.domain[1])):
            raise InputError(f"The curve is known only until time {end:g}.")
        passed = np.searchsorted(self.x, times, side="right")
        return np.where(passed > 0, self.y[passed - 1], self.initial)[()]
