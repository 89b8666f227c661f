"""What every model of competing causes predicts."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ltrcsim.survival.columns import label


class PredictsIncidence(ABC):
    causes_: Any

    @abstractmethod
    def predict_incidence(self, X: Any, times: Any, given: Any = None) -> np.ndarray:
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

        Returns
        -------
        array of shape (rows, causes, times)
            The causes are in the order of `causes_`.
        """

    def incidence_columns(self, X: Any, times: np.ndarray, given: Any) -> dict[str, np.ndarray]:
        incidence = self.predict_incidence(X, times, given)
        return {
            f"incidence_{cause}_{label(time)}": incidence[:, k, j]
            for k, cause in enumerate(self.causes_)
            for j, time in enumerate(times)
        }


class PredictsEveryCause(PredictsIncidence):
    def predict_survival(self, X: Any, times: Any, given: Any = None) -> np.ndarray:
        """The probability that each row is free of every event at each time.

        Parameters
        ----------
        X, times, given
            As in `predict_incidence`.

        Returns
        -------
        array of shape (rows, times)
            1 less the sum of the incidences.
        """
        return (1 - self.predict_incidence(X, times, given).sum(axis=1)).clip(0)
