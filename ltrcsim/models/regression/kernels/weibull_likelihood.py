"""The Weibull proportional hazards likelihood with delayed entry, and Newton's method for it.

With u = log(t / unit), the cumulative hazard is exp(z beta + shape * u). The intercept is the first
parameter, and the shape the last. The design is z with a line for each term.
"""

import math
from typing import NamedTuple

import numpy as np

from ltrcsim.models.core.cholesky import cholesky, guarded_factor, invert, solve
from ltrcsim.support.compiling import helper, inner, kernel
from ltrcsim.survival.risk_sets import Rows

_MOST_STEPS, _MOST_HALVINGS = 100, 40
_TOLERANCE, _SINGULAR, _STILL, _NO_STEP = 1e-11, 1e-11, 1e-4, 1e-11


class Maximum(NamedTuple):
    parameters: np.ndarray
    log_likelihood: float
    covariance: np.ndarray  # of the free parameters
    scores: np.ndarray  # each row's weighted derivatives
    moving: np.ndarray  # which of the free parameters had not settled


class Logs(NamedTuple):
    """u at each row's stop and start. The second is not used if the row starts at 0."""

    exit: np.ndarray
    entry: np.ndarray


@kernel
def estimate(
    z: np.ndarray, rows: Rows, unit: float, shape: float, is_fixed: bool
) -> tuple[np.ndarray, float, Maximum]:
    """Which columns were kept, the log likelihood without any, and the maximum."""
    logs, events, constant = Logs(np.empty(len(z)), np.zeros(len(z))), 0.0, 0.0
    for row in range(len(z)):
        logs.exit[row] = math.log(rows.stop[row] / unit)
        if rows.start[row] > 0:
            logs.entry[row] = math.log(rows.start[row] / unit)
        events += rows.weight[row] * rows.event[row]
        constant -= rows.weight[row] * rows.event[row] * (logs.exit[row] + math.log(unit))
    design, kept = _design_of(z)
    null = _maximise(np.ones((1, len(z))), rows, logs, events, constant, shape, is_fixed)
    if not null.moving.any():
        shape = null.parameters[-1]
    best = _maximise(design, rows, logs, events, constant, shape, is_fixed)
    return kept, null.log_likelihood, best


@kernel
def by_term(
    best: Maximum, covariance: np.ndarray, kept: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, ...]:
    """In the terms' own units: their coefficients, their covariance, and which were moving.

    Last comes the covariance of the intercept, the terms and the shape, with 0 for what is fixed.
    """
    size, terms = len(kept), np.flatnonzero(kept)
    coef, is_moving = np.zeros(size), np.zeros(size, np.bool_)
    place, unit = np.full(len(terms) + 2, size + 1), np.ones(len(terms) + 2)
    place[0] = 0
    for i, term in enumerate(terms, 1):
        place[i], unit[i] = term + 1, scale[term]
        coef[term], is_moving[term] = best.parameters[i] / scale[term], best.moving[i]
    of_terms, joint = np.full((size, size), np.nan), np.zeros((size + 2, size + 2))
    for i, j in np.ndindex(covariance.shape):
        joint[place[i], place[j]] = value = covariance[i, j] / (unit[i] * unit[j])
        if min(i, j) > 0 and max(i, j) <= len(terms):
            of_terms[place[i] - 1, place[j] - 1] = value
    return coef, of_terms, is_moving, joint


@helper
def _design_of(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An intercept, and the centred columns that are no combination of earlier ones; and which."""
    gram, floor, dropped = np.dot(z.T, z), np.empty(z.shape[1]), np.empty(z.shape[1], np.bool_)
    for j in range(len(floor)):
        floor[j] = _SINGULAR * max(gram[j, j], len(z))
    cholesky(gram, floor, np.zeros(gram.shape), dropped)
    kept = np.flatnonzero(~dropped)
    design = np.ones((1 + len(kept), len(z)))
    for row in range(len(z)):
        for k in range(len(kept)):
            design[1 + k, row] = z[row, kept[k]]
    return design, ~dropped


@helper
def _maximise(
    design: np.ndarray,
    rows: Rows,
    logs: Logs,
    events: float,
    constant: float,
    shape: float,
    is_fixed: bool,
) -> Maximum:
    """The search starts from this shape."""
    n, size = len(rows.stop), len(design) + 1
    parameters, step, moments = np.zeros(size), np.zeros(size), np.empty((3, n))
    parameters[-1], n_free = shape, size - is_fixed
    value, gain = _value(design, rows, logs, parameters, moments), np.inf
    expected = moments[0].sum()  # the best intercept scales this to the number of events
    parameters[0] = math.log(events / expected)
    value += events * parameters[0] + expected - events
    moments *= events / expected
    parts, gradient = np.empty((size + 2, n)), np.empty(size)
    for _ in range(_MOST_STEPS):
        information = _derivatives(design, rows, logs, parameters[-1], moments, parts, gradient)
        factor = _climb(information[:n_free, :n_free].copy(), gradient[:n_free], step)
        if gain <= _TOLERANCE * (events + abs(value + constant)) or np.abs(step).max() < _NO_STEP:
            break
        gain = 0.0
        for halvings in range(_MOST_HALVINGS + 1):  # the last resort is no step at all
            trial = parameters + step * (0.5**halvings if halvings < _MOST_HALVINGS else 0.0)
            found = _value(design, rows, logs, trial, moments)
            if value - 1e-14 * (events + abs(value)) <= found < np.inf:
                parameters, gain, value = trial, found - value, found
                break
    moving = np.abs(step[:n_free]) > _STILL * (1 + np.abs(parameters[:n_free]))
    covariance = np.empty((n_free, n_free))
    invert(factor, covariance)
    scores = np.empty((n_free, n))
    for j in range(n_free):
        for row in range(n):
            scores[j, row] = parts[-2, row] * design[j, row] if j < size - 1 else parts[-1, row]
    return Maximum(parameters, value + constant, covariance, scores.T, moving)


@inner
def _value(
    design: np.ndarray, rows: Rows, logs: Logs, parameters: np.ndarray, moments: np.ndarray
) -> float:
    """The log likelihood, less a constant. A wild step gives NaN.

    `moments` gets each row's expected events, and their first two derivatives by the shape.
    """
    shape, total = parameters[-1], 0.0
    log_shape = np.log(shape)
    for row in range(len(logs.exit)):
        predictor, weight, exit, entry = 0.0, rows.weight[row], logs.exit[row], logs.entry[row]
        for j in range(len(design)):
            predictor += design[j, row] * parameters[j]
        at_exit = weight * math.exp(predictor + shape * exit)
        at_entry = weight * math.exp(predictor + shape * entry) if rows.start[row] > 0 else 0.0
        moments[0, row] = at_exit - at_entry
        moments[1, row] = at_exit * exit - at_entry * entry
        moments[2, row] = at_exit * exit * exit - at_entry * entry * entry
        total += weight * rows.event[row] * (predictor + log_shape + shape * exit) - moments[0, row]
    return total


@helper
def _derivatives(
    design: np.ndarray,
    rows: Rows,
    logs: Logs,
    shape: float,
    moments: np.ndarray,
    parts: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """Set the gradient, and return the information. Both are sums of `parts` times the design.

    The last two lines of `parts` get each row's derivatives by the intercept and by the shape.
    """
    last, events, curvature = len(design), 0.0, 0.0
    for i in range(last):
        for row in range(len(logs.exit)):
            parts[i, row] = design[i, row] * moments[0, row]
    for row in range(len(logs.exit)):
        event = rows.weight[row] * rows.event[row]
        parts[last, row], parts[last + 1, row] = moments[1, row], event - moments[0, row]
        parts[last + 2, row] = event * (1 / shape + logs.exit[row]) - moments[1, row]
        events, curvature = events + event, curvature + moments[2, row]
    sums, information = np.dot(parts, design.T), np.empty((last + 1, last + 1))
    for j in range(last):
        gradient[j] = sums[last + 1, j]
        for i in range(j, last + 1):
            information[i, j] = information[j, i] = sums[i, j]
    gradient[last], information[last, last] = sums[last + 2, 0], curvature + events / shape**2
    return information


@helper
def _climb(information: np.ndarray, gradient: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Set Newton's step, and return the Cholesky factor of the information behind it."""
    size = len(information)
    floor = np.zeros(size)
    factor = guarded_factor(information, floor)
    if not np.diag(factor).all():
        # With delayed entry the likelihood need not be concave, so climb along every axis.
        curvature, axes = np.linalg.eigh(information)
        curvature = np.maximum(np.abs(curvature), 1e-14 * np.abs(curvature).max())
        factor = guarded_factor(np.dot(axes * curvature, axes.T), floor)
    solve(factor, gradient, step[:size])
    return factor
