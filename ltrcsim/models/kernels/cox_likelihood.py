"""The Cox partial likelihood with Efron ties, and Newton's method for it."""

import math
from typing import NamedTuple

import numpy as np

from ltrcsim._compile import inner, kernel
from ltrcsim._prefetch import fetch_ahead, fetch_row_ahead
from ltrcsim.models.kernels.cholesky import cholesky, solve
from ltrcsim.survival.risk_sets import Rows

MOST_STEPS = 60
_TOLERANCE = 1e-10
_SINGULAR = 1e-11
_DIGITS_LOST = 1e6


class Design(NamedTuple):
    """Rows sorted by stop. Row i is at risk at the event times numbered entry[i] to exit[i] - 1."""

    z: np.ndarray  # (rows, terms), centred and scaled
    rows: Rows
    by_start: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    n_times: int


class Likelihood(NamedTuple):
    """The derivatives and baseline jumps at one value of the coefficients, with scratch space."""

    gradient: np.ndarray
    information: np.ndarray
    jump: np.ndarray
    tied_jump: np.ndarray  # the smaller jump that the events themselves are exposed to
    risk: np.ndarray
    factors: np.ndarray  # (rows, terms): a matrix whose Gram matrix is part of the information
    sums: np.ndarray  # (2, terms): risk-weighted sums of z over the risk set and its events
    hazard: np.ndarray  # (times + 1, 2): the cumulative baseline and its rounding error


def make_likelihood(n_rows: int, n_terms: int, n_times: int) -> Likelihood:
    return Likelihood(
        np.empty(n_terms),
        np.empty((n_terms, n_terms)),
        np.empty(n_times),
        np.empty(n_times),
        np.empty(n_rows),
        np.empty((n_rows, n_terms)),
        np.empty((2, n_terms)),
        np.zeros((n_times + 1, 2)),
    )


@kernel
def maximise(
    design: Design, state: Likelihood, beta: np.ndarray, factor: np.ndarray, dropped: np.ndarray
) -> tuple[float, float, np.ndarray, bool]:
    """Newton steps with halving, from beta = 0, in place.

    Terms with no information of their own are marked in `dropped` and stay 0. `factor` ends as
    the Cholesky factor of the information. Returns the log likelihood at 0 and at the end, the
    step that would come next, and whether the likelihood stopped rising.
    """
    step, previous = np.empty(len(beta)), np.empty(len(beta))
    log_likelihood = at_zero = _evaluate(design, state, beta)
    floor = np.empty(len(beta))
    events = 0.0
    for row in range(len(design.z)):
        events += design.rows.weight[row] * design.rows.event[row]
    for j in range(len(beta)):
        floor[j] = _SINGULAR * max(state.information[j, j], events)
    cholesky(state.information, floor, factor, dropped)
    solve(factor, state.gradient, step)
    for _ in range(MOST_STEPS):
        before, slack = log_likelihood, _TOLERANCE * (events + abs(log_likelihood))
        for j in range(len(beta)):
            previous[j], floor[j] = beta[j], np.inf if dropped[j] else floor[j]
        for halvings in range(MOST_STEPS + 1):
            # The last resort is no step at all, which also holds if the step is not a number.
            share = 0.5**halvings if halvings < MOST_STEPS else 0.0
            for j in range(len(beta)):
                beta[j] = previous[j] + share * step[j] if share else previous[j]
            log_likelihood = _evaluate(design, state, beta)
            if before - slack <= log_likelihood < np.inf:
                break
        cholesky(state.information, floor, factor, np.empty(len(beta), np.bool_))
        solve(factor, state.gradient, step)
        if log_likelihood - before <= slack:
            return at_zero, log_likelihood, step, True
    return at_zero, log_likelihood, step, False


@kernel
def _evaluate(design: Design, state: Likelihood, beta: np.ndarray) -> float:
    """Fill `state` and return the log partial likelihood.

    The information is sum_i expected_i z_i z_i' - sum_events mean mean', where expected_i is row
    i's expected number of events and mean is the risk set's. Each sum is one matrix product.
    """
    log_likelihood = _set_risks(design, state, beta)
    log_denominators, n_events = _sweep_risk_sets(design, state)
    means = state.factors[:n_events]
    of_means = np.dot(means.T, means)
    _weigh_by_expected_events(design, state)
    np.dot(state.factors.T, state.factors, state.information)
    for i in range(len(beta)):
        for j in range(len(beta)):
            state.information[i, j] -= of_means[i, j]
    return log_likelihood - log_denominators


@inner
def _set_risks(design: Design, state: Likelihood, beta: np.ndarray) -> float:
    """Set risk = weight * exp(z beta). Return the weighted sum of z beta over the events."""
    total = 0.0
    for row in range(len(design.z)):
        predictor = 0.0
        for j in range(len(beta)):
            predictor += design.z[row, j] * beta[j]
        state.risk[row] = design.rows.weight[row] * math.exp(predictor)
        total += design.rows.weight[row] * design.rows.event[row] * predictor
    return total


@inner
def _add_scaled(total: np.ndarray, z: np.ndarray, scale: float) -> None:
    for j in range(len(total)):
        total[j] += scale * z[j]


@inner
def _clear(values: np.ndarray) -> None:
    for j in range(len(values)):
        values[j] = 0.0


@inner
def _sweep_risk_sets(design: Design, state: Likelihood) -> tuple[float, int]:
    """Walk back through the event times: rows join at their stop, and leave at their start."""
    z, risk, at_risk, of_events = design.z, state.risk, state.sums[0], state.sums[1]
    joined = left = len(z)
    backwards = design.by_start[::-1]
    total = peak = log_denominators = 0.0
    n_events = 0
    _clear(at_risk)
    for k in range(design.n_times - 1, -1, -1):
        tied, tied_weight, tied_risk = 0, 0.0, 0.0
        _clear(of_events)
        while joined > 0 and design.exit[joined - 1] > k:
            joined -= 1
            total += risk[joined]
            _add_scaled(at_risk, z[joined], risk[joined])
            if design.rows.event[joined]:
                tied, tied_weight = tied + 1, tied_weight + design.rows.weight[joined]
                tied_risk += risk[joined]
                _add_scaled(of_events, z[joined], risk[joined])
        peak = max(peak, total)
        while left > 0 and design.entry[design.by_start[left - 1]] > k:
            left -= 1
            fetch_row_ahead(z, backwards, len(z) - left)
            fetch_ahead(risk, backwards, len(z) - left)
            fetch_ahead(design.entry, backwards, len(z) - left)
            row = design.by_start[left]
            total -= risk[row]
            _add_scaled(at_risk, z[row], -risk[row])
        if total * _DIGITS_LOST < peak:
            peak = total = _sum_afresh(design, state, k, joined, left)

        weight = tied_weight / tied
        state.jump[k] = state.tied_jump[k] = 0.0
        for rank in range(tied):
            gone = rank / tied  # Efron: this share of each tied event has already left
            denominator = total - gone * tied_risk
            log_denominators += weight * math.log(denominator)
            state.jump[k] += weight / denominator
            state.tied_jump[k] += weight * (1 - gone) / denominator
            scale, mean = math.sqrt(weight) / denominator, state.factors[n_events]
            for j in range(len(mean)):
                mean[j] = scale * (at_risk[j] - gone * of_events[j])
            n_events += 1
    return log_denominators, n_events


@inner
def _sum_afresh(design: Design, state: Likelihood, k: int, joined: int, left: int) -> float:
    """Rebuild the risk set's sums once subtraction has eaten their digits."""
    total = 0.0
    _clear(state.sums[0])
    n = len(design.z)
    for position in range(min(left, n - joined)):  # whichever list of candidates is shorter
        row = np.int64(design.by_start[position]) if left < n - joined else joined + position
        if design.entry[row] <= k < design.exit[row]:
            total += state.risk[row]
            _add_scaled(state.sums[0], design.z[row], state.risk[row])
    return total


@inner
def _weigh_by_expected_events(design: Design, state: Likelihood) -> None:
    """Set gradient = sum (observed - expected) z, and factors = sqrt(expected) z."""
    hazard = state.hazard
    for k in range(design.n_times):  # Knuth's two-sum: small late jumps survive large early ones
        total = hazard[k, 0] + state.jump[k]
        taken = total - hazard[k, 0]
        lost = (hazard[k, 0] - (total - taken)) + (state.jump[k] - taken)
        hazard[k + 1, 0], hazard[k + 1, 1] = total, hazard[k, 1] + lost
    _clear(state.gradient)
    for row in range(len(design.z)):
        fetch_ahead(hazard, design.entry, row)
        a, b, event = design.entry[row], design.exit[row], design.rows.event[row]
        accrued = (hazard[b, 0] - hazard[a, 0]) + (hazard[b, 1] - hazard[a, 1])
        if event:
            accrued += state.tied_jump[b - 1] - state.jump[b - 1]
        expected = state.risk[row] * max(accrued, 0.0)
        _add_scaled(state.gradient, design.z[row], design.rows.weight[row] * event - expected)
        root = math.sqrt(expected)
        for j in range(len(state.gradient)):
            state.factors[row, j] = root * design.z[row, j]


@kernel
def standardise(
    values: np.ndarray, order: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows in `order`, less each column's mean and over its mean absolute deviation."""
    n, p = values.shape
    z, centre, scale = np.empty((n, p)), np.zeros(p), np.zeros(p)
    total = 0.0
    for row in range(n):
        fetch_row_ahead(values, order, row)
        total += weight[row]
        for j in range(p):
            z[row, j] = values[order[row], j] - values[0, j]  # a constant column becomes exactly 0
            centre[j] += weight[row] * z[row, j]
    for row in range(n):
        for j in range(p):
            z[row, j] -= centre[j] / total
            scale[j] += weight[row] * abs(z[row, j])
    for j in range(p):
        centre[j] = centre[j] / total + values[0, j]
        scale[j] = scale[j] / total if scale[j] > 0 else 1.0
    for row in range(n):
        for j in range(p):
            z[row, j] /= scale[j]
    return z, centre, scale
