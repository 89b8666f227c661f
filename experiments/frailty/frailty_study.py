"""A generator, a method and an outcome of one's own. None inherits from anything."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim import LTRCIT, Sample, concordance, survival_target


@dataclass
class Frailty:
    """Exponential times whose rate depends on x1, x2 and an unobserved gamma frailty."""

    n: int
    variance: float
    truncation: float

    def sample(self, rng: np.random.Generator) -> Sample:
        X, time = self._population(rng, 10 * self.n)
        entry = rng.uniform(0, self.truncation, len(time))
        seen = np.flatnonzero(time > entry)[: self.n]
        end = entry[seen] + rng.exponential(8, len(seen))
        stop, event = np.minimum(time[seen], end), time[seen] <= end
        y = survival_target(start=entry[seen], stop=stop, event=event)
        return Sample(X[seen], y, discarded=seen[-1] + 1 - len(seen))

    def test_sample(self, rng: np.random.Generator) -> Sample:
        X, time = self._population(rng, self.n)
        return Sample(X, survival_target(stop=np.minimum(time, 10), event=time <= 10))

    def _population(self, rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        X = rng.random((size, 4))
        frailty = rng.gamma(1 / self.variance, self.variance, size)
        rate = 0.2 * frailty * np.exp(1.5 * (X[:, 0] > 0.5) + X[:, 1])
        return X, rng.exponential(1 / rate)


@dataclass
class BaggedTrees:
    """The average of LTRCIT trees on bootstrap samples."""

    trees: int = 10
    random_state: int | None = None  # the runner sets it for each trial

    def fit(self, X: np.ndarray, y: np.ndarray) -> None:
        rng = np.random.default_rng(self.random_state)
        counts = rng.multinomial(len(y), np.full(len(y), 1 / len(y)), self.trees)
        self.fitted = [LTRCIT(robust=False).fit(X, y, sample_weight=weight) for weight in counts]

    def predict(self, X: np.ndarray) -> np.ndarray:
        return np.mean([tree.predict(X) for tree in self.fitted], axis=0)

    def predict_survival(self, X: np.ndarray, times: np.ndarray, given: Any = None) -> np.ndarray:
        return np.mean([tree.predict_survival(X, times, given) for tree in self.fitted], axis=0)


class Discordance:
    """1 - concordance on the test set, so that lower is better, as with the IBS."""

    kind, higher_is_better = "mean", False
    model_needs = ("predict",)
    generator_needs = ("test_sample",)

    def __call__(self, model: Any, trial: Any) -> float:
        return 1 - concordance(trial.test.y, model.predict(trial.test.X))
