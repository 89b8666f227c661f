"""The Weibull proportional hazards likelihood with delayed entry, and Newton's method for it.

With u = log(t / unit), the cumulative hazard is exp(z beta + shape * u). The first column of z is
the intercept, and the shape is the last parameter.
"""

from typing import NamedTuple

import numpy as np

from ltrcsim.survival.risk_sets import Rows

_MOST_STEPS = 100
_TOLERANCE = 1e-11


class Maximum(NamedTuple):
    parameters: np.ndarray
    log_likelihood: float
    information: np.ndarray  # of the free parameters
    scores: np.ndarray  # each row's weighted derivatives
    moving: np.ndarray  # which of the free parameters had not settled


class WeibullLikelihood:
    def __init__(self, rows: Rows, unit: float, fixed_shape: float | None) -> None:
        self._weight, self._events, self._shape = rows.weight, rows.weight * rows.event, fixed_shape
        self._entered = rows.start > 0
        self._exit = np.log(rows.stop / unit)
        self._entry = np.log(np.where(self._entered, rows.start, rows.stop) / unit)
        self._constant = -float(self._events @ np.log(rows.stop))

    def maximise(self, z: np.ndarray) -> Maximum:
        parameters = np.append(np.zeros(z.shape[1]), self._shape or 1.0)
        parameters[0] = np.log(self._events.sum() / self._moments(z, parameters)[0].sum())
        n_free, value = z.shape[1] + (self._shape is None), self._value(z, parameters)
        step, gain = np.zeros(len(parameters)), np.inf
        for _ in range(_MOST_STEPS):
            scores, information = self._derivatives(z, parameters)
            scores, information = scores[:, :n_free], information[:n_free, :n_free]
            # With delayed entry the likelihood need not be concave, so climb along every axis.
            curvature, axes = np.linalg.eigh(information)
            floor = 1e-14 * np.abs(curvature).max()
            step[:n_free] = axes @ (
                scores.sum(axis=0) @ axes / np.maximum(np.abs(curvature), floor)
            )
            if gain <= _TOLERANCE * (self._events.sum() + abs(value)):
                break
            gain = 0.0
            for share in 0.5 ** np.arange(40):
                if value <= (found := self._value(z, parameters + share * step)) < np.inf:
                    parameters, gain, value = parameters + share * step, found - value, found
                    break
        moving = np.abs(step[:n_free]) > 1e-4 * (1 + np.abs(parameters[:n_free]))
        return Maximum(parameters, value, information, scores, moving)

    def _moments(self, z: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each row's expected events, and their first two derivatives by the shape."""
        predictor, shape = z @ parameters[:-1], parameters[-1]
        at_exit = self._weight * np.exp(predictor + shape * self._exit)
        at_entry = self._weight * self._entered * np.exp(predictor + shape * self._entry)
        return tuple(at_exit * self._exit**k - at_entry * self._entry**k for k in range(3))

    def _value(self, z: np.ndarray, parameters: np.ndarray) -> float:
        with np.errstate(all="ignore"):  # a wild step gives NaN, and is halved
            log_hazard = z @ parameters[:-1] + np.log(parameters[-1]) + parameters[-1] * self._exit
            return (
                float(self._events @ log_hazard - self._moments(z, parameters)[0].sum())
                + self._constant
            )

    def _derivatives(self, z: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (expected, first, second), shape = self._moments(z, parameters), parameters[-1]
        scores, information = np.empty((len(z), len(parameters))), np.empty((len(parameters),) * 2)
        scores[:, :-1] = z * (self._events - expected)[:, None]
        scores[:, -1] = self._events * (1 / shape + self._exit) - first
        information[:-1, :-1] = z.T @ (z * expected[:, None])
        information[-1, :-1] = information[:-1, -1] = first @ z
        information[-1, -1] = self._events.sum() / shape**2 + second.sum()
        return scores, information
