"""The paper's outcome: how much nearer the true curves a method comes than Kaplan-Meier."""

from typing import Any

import numpy as np

from ltrcsim import LTRCIT


class L2Gain:
    """1 - L / (L of one Kaplan-Meier curve).

    L is the squared distance from a subject's true curve, averaged up to its exit and then
    over the subjects.
    """

    higher_is_better = True
    note = "The gain is in-sample: it scores the subjects that each method was fitted to."
    model_needs = ("predict_survival", "unique_times_")
    generator_needs = ("true_path",)

    def __init__(self) -> None:
        self._latest: tuple[Any, _Paths] | None = None  # every method of a trial shares its paths

    def __call__(self, model: Any, trial: Any) -> float:
        if self._latest is None or self._latest[0] is not trial:
            self._latest = trial, _Paths(trial)
        paths = self._latest[1]
        return 1 - paths.loss(model, trial.train.X) / paths.null_loss


class _Paths:
    """Each pair of a row and one of the sample's stops that lies within it, with its truth."""

    def __init__(self, trial: Any) -> None:
        self._y, self._subject = y, subject = trial.train.y, trial.train.groups
        self._grid = grid = np.append(0, np.unique(y["stop"]))
        first, end = (grid.searchsorted(y[name], "right") for name in ("start", "stop"))
        self._row = row = np.repeat(np.arange(len(y)), end - first)
        self._step = step = np.arange(len(row)) - ((end - first).cumsum() - end)[row]
        self._truth = trial.generator.true_path(trial.train, subject[row], grid[step])
        exit = y["stop"][np.append(subject[1:] != subject[:-1], True)][subject[row]]
        following = np.minimum(np.append(grid, np.inf)[step + 1], exit)
        self._weight = (following - grid[step - 1]) / 2 / exit / (subject[-1] + 1)
        nothing = np.zeros((len(y), 1))
        self.null_loss = self.loss(LTRCIT(max_depth=0, shrinkage=0).fit(nothing, y), nothing)

    def loss(self, model: Any, X: np.ndarray) -> float:
        """A step curve is known from its values at the event times. Any other needs every stop."""
        times = self._grid if hasattr(model, "shape_") else np.append(0, model.unique_times_)
        curves = model.predict_survival(X, times, given=self._y["start"])
        at_stop = curves[np.arange(len(X)), times.searchsorted(self._y["stop"], "right") - 1]
        before, continues = np.ones(len(X)), np.flatnonzero(self._subject[1:] == self._subject[:-1])
        for _ in range(np.bincount(self._subject).max()):
            before[continues + 1] = before[continues] * at_stop[continues]
        column = (times.searchsorted(self._grid, "right") - 1)[self._step]
        return float(
            self._weight @ (before[self._row] * curves[self._row, column] - self._truth) ** 2
        )
