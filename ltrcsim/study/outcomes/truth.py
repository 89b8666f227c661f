"""A test set's true curves, behind the members of a fitted model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ltrcsim.errors import ProtocolError
from ltrcsim.generators.outlook import Course, Question
from ltrcsim.study.trial import Trial
from ltrcsim.survival.conditioning import from_each_start
from ltrcsim.survival.target import causes_of

_STARTS_AT_ONCE = 100


class TrueModel:
    """Its X has one column, with the numbers of some of the test set's rows."""

    def __init__(self, trial: Trial, course: Course) -> None:
        self._trial = trial
        self._course = course

    @property
    def causes_(self) -> list[str] | None:
        has_incidences = getattr(self._trial.generator, "true_incidence", None) is not None
        return causes_of(self._trial.test.y) if has_incidences else None

    def predict_survival(self, X: np.ndarray, times: np.ndarray, given: Any) -> np.ndarray:
        return self._answer(Question(X[:, 0], given, times, self._course, by_cause=False))

    def predict_incidence(self, X: np.ndarray, times: np.ndarray, given: Any) -> np.ndarray:
        return self._answer(Question(X[:, 0], given, times, self._course, by_cause=True))

    def _answer(self, question: Question) -> np.ndarray:
        """Every method of a trial asks the same, and an average over visits is slow to find."""
        remembered = vars(self._trial).setdefault("true_curves", {})
        key = tuple(part.tobytes() if isinstance(part, np.ndarray) else part for part in question)
        if key not in remembered:
            outlook = getattr(self._trial.generator, "true_outlook", None)
            found = outlook and outlook(self._trial.test, question)
            remembered[key] = self._of_all_rows(question) if found is None else found
        return remembered[key]

    def _of_all_rows(self, question: Question) -> np.ndarray:
        """By the generator's own curves, which run from each row's start or from time 0."""
        name = "true_incidence" if question.by_cause else "true_survival"
        true_curves = getattr(self._trial.generator, name, None)
        if true_curves is None:
            raise ProtocolError(f"the oracle needs a generator with {name}.")
        test = self._trial.test
        y = test.y.copy()
        y["start"][question.rows] = question.start
        moved = replace(test, y=y, given=None if test.given is None else y["start"].copy())

        def at(times: np.ndarray) -> np.ndarray:
            return np.asarray(true_curves(moved, times), float)[question.rows]

        curves = at(question.times)
        if not question.start.any():
            return curves
        return from_each_start(curves, _at_own_starts(at, question), question.start, question.times)


def _at_own_starts(at: Callable[[np.ndarray], np.ndarray], question: Question) -> np.ndarray:
    """Each row's curve at its start. That is 1, or 0 for an incidence, if it begins there."""
    starts = np.unique(question.start)
    shape = (len(question.start), *at(starts[:1]).shape[1:-1])
    values = np.full(shape, 0.0 if question.by_cause else 1.0)
    for last in range(len(starts), 0, -_STARTS_AT_ONCE):
        some = starts[max(last - _STARTS_AT_ONCE, 0) : last]
        (rows,) = np.nonzero(np.isin(question.start, some))
        found = at(some)[rows, ..., some.searchsorted(question.start[rows])]
        if last == len(starts) and np.allclose(found, values[rows], rtol=0, atol=1e-12):
            break  # even the latest curves begin at their starts
        values[rows] = found
    return values
