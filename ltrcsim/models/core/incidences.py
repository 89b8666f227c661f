"""What every model of competing causes predicts."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np


class PredictsIncidence(ABC):
    causes_: Any

    @abstractmethod
    def predict_incidence(
        self, X: Any, times: Any, given: Any = None, *, hold_flat: bool = False
    ) -> np.ndarray:
        """The probability that each row fails of each cause by each time.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.
        times : array of shape (times,)
            The times at which to evaluate, on the time scale of `y`.
        given : float or array of shape (rows,), optional
            A time until which the subject is known to be free of every event. The default is
            `given_`.
        hold_flat : bool, default False
            Whether to go on past the follow-up, where a curve of steps keeps its last value.

        Returns
        -------
        array of shape (rows, causes, times)
            The causes are in the order of `causes_`.
        """


class PredictsEveryCause(PredictsIncidence):
    def predict_survival(
        self, X: Any, times: Any, given: Any = None, *, hold_flat: bool = False
    ) -> np.ndarray:
        """The probability that each row is free of every event at each time.

        Parameters
        ----------
        X, times, given, hold_flat
            As in `predict_incidence`.

        Returns
        -------
        array of shape (rows, times)
            1 less the sum of the incidences.
        """
        incidence = self.predict_incidence(X, times, given, hold_flat=hold_flat)
        return (1 - incidence.sum(axis=1)).clip(0)
