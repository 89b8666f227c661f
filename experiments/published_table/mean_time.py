"""The mean of uncensored exponential times, as a method with two outcomes.

With rate 1, the time from entry to the event has mean 1 and variance 1. An entry time that is
U(0, 0.5) before truncation has mean m = 0.22925 and variance v = 0.02058 after it. So the estimate
from zero has mean 1 + m, and the squared error m^2 + (1 + v) / n. textbook.csv holds these values.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np


class MeanTime:
    def fit(self, X: np.ndarray, y: np.ndarray) -> None:
        self.mean = float(np.mean(y["stop"] - y["start"]))


class Estimate:
    def __call__(self, model: MeanTime, trial: Any) -> float:
        return model.mean


@dataclass
class SquaredError:
    truth: float

    def __call__(self, model: MeanTime, trial: Any) -> float:
        return (model.mean - self.truth) ** 2
