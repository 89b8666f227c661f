"""The Weibull likelihood of events between two times, with the parameters of the exact one."""

import numpy as np
from scipy.special import xlogy

from ltrcsim.errors import InputError
from ltrcsim.models.regression.kernels.weibull_likelihood import Maximum
from ltrcsim.survival.risk_sets import Rows

_MOST_STEPS, _SETTLED, _NUDGE = 100, 1e-8, 1e-5
_FLAT = 1e-6


def require_known_shape(z: np.ndarray, rows: Rows, left: np.ndarray, unit: float) -> None:
    """Refuse data in which any shape fits as well as any other, as with one visit for everyone.

    The likelihood sees only the hazard that accrues over each stretch (a, b]. The log of that has
    the slope (b log b - a log a) / (b - a) in the shape, at shape 1. If the intercept and the terms
    can mimic those slopes, they can make up for a change of shape.
    """
    has_event = rows.event > 0
    last_seen = np.where(has_event, left, rows.stop)
    if (has_event & (left == rows.stop)).any():  # an exact time shows the hazard itself
        return
    a = np.append(rows.start, left[has_event]) / unit
    b = np.append(last_seen, rows.stop[has_event]) / unit
    terms = np.column_stack([np.ones(len(a)), np.vstack([z, z[has_event]])])
    is_a_stretch = a < b
    slopes = (xlogy(b, b) - xlogy(a, a))[is_a_stretch] / (b - a)[is_a_stretch]
    terms = terms[is_a_stretch]
    unexplained = slopes - terms @ np.linalg.lstsq(terms, slopes)[0]
    if np.abs(unexplained).max() < _FLAT:
        raise InputError(
            "These intervals cannot tell the Weibull shape, as subjects with the same covariates "
            "were all seen at one time. Fix it, as by shape=1, or with --set shape=1."
        )


def maximum(
    z: np.ndarray, rows: Rows, left: np.ndarray, unit: float, guess: np.ndarray, is_fixed: bool
) -> Maximum:
    """By Newton's method from `guess`, with the curvature from differences of the exact slopes."""
    design, free = np.column_stack([np.ones(len(z)), z]), len(guess) - is_fixed
    times = np.array([rows.start, np.where(rows.event > 0, left, rows.stop), rows.stop]) / unit
    logs = np.log(np.where(times > 0, times, 1))
    is_exact = (rows.event > 0) & (left == rows.stop)
    between = (rows.event > 0) & ~is_exact

    def likelihood(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        predictor, shape = design @ parameters[:-1], parameters[-1]
        hazard = np.exp(predictor + shape * logs) * (times > 0)
        before, g = np.diff(hazard, axis=0)
        by_shape = np.diff(hazard * logs, axis=0)
        g = np.where(between, g, 1)
        density = predictor + np.log(shape / unit) + (shape - 1) * logs[2]
        value = between * np.log(-np.expm1(-g)) + is_exact * density - before
        slope = between / np.expm1(g)
        of_shape = slope * by_shape[1] + is_exact * (1 / shape + logs[2]) - by_shape[0]
        scores = np.column_stack([design * (slope * g + is_exact - before)[:, None], of_shape])
        return rows.weight @ value, rows.weight[:, None] * scores[:, :free]

    parameters, nudges = guess.copy(), _NUDGE * np.eye(free, len(guess))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            value, scores = likelihood(parameters)
            changes = [
                (likelihood(parameters - d)[1] - likelihood(parameters + d)[1]).sum(0)
                for d in nudges
            ]
            curvature, axes = np.linalg.eigh(np.nan_to_num(changes) / (2 * _NUDGE))
            covariance = (
                axes / np.abs(curvature).clip(1e-12)
            ) @ axes.T  # climb even if not concave
            step = covariance @ scores.sum(axis=0)
            trials = (parameters + np.append(step, [0] * is_fixed) / 2**k for k in range(30))
            better = next((own for own in trials if likelihood(own)[0] > value), None)
            if better is None or np.abs(step).max() < _SETTLED:
                break
            parameters = better
    return Maximum(
        parameters, value, covariance, scores, np.abs(step) > 1e-4 * (1 + np.abs(parameters[:free]))
    )
