"""The Cox partial likelihood with Efron ties, and Newton's method for it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.core.cholesky import cholesky, solve
from ltrcsim.models.regression.kernels.short_vectors import add_scaled, set_scaled
from ltrcsim.support.compiling import any_integer, helper, in_place, inner
from ltrcsim.survival.risk_sets import (
    ONE,
    ROW,
    Rows,
)

MOST_STEPS = 60
_TOLERANCE = 1e-10
_SINGULAR = 1e-11
_DIGITS_LOST = 1e6
_BEYOND_TWO_SUM = 1e18  # a risk that would magnify the error left in a compensated sum
_TINY = 1e-200
_STILL = 1e-4  # the largest next step, relative to its coefficient, of a fit that has converged

# How many rows enter and exit before an event time; its events' steps, and their total weight.
_EVENT_TIME = np.dtype(
    [("entered", ROW), ("exited", ROW), ("events", ROW), ("weight", float)], align=True
)
_SUM = np.dtype([("value", float), ("error", float)])


class Design(NamedTuple):
    """Rows sorted by stop. Row i is at risk at the event times numbered entry[i] to exit[i] - 1."""

    z: np.ndarray  # (rows, terms), centred and scaled
    offset: np.ndarray
    rows: Rows
    steps: np.ndarray  # that each row adds to Efron's method
    by_start: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    times: np.ndarray  # of _EVENT_TIME, with one to spare


class Likelihood(NamedTuple):
    """The derivatives and baseline jumps at one value of the coefficients, with scratch space."""

    gradient: np.ndarray
    information: np.ndarray
    jump: np.ndarray
    spared: np.ndarray  # the part of the jump before each exit that tied events are not exposed to
    risk: np.ndarray  # each row's predictor, then its risk, and at last its residual
    factors: np.ndarray  # a line for each row or step: the factor of a product in the information
    sums: np.ndarray  # (2, terms): risk-weighted sums of z over the risk set and its events
    hazard: np.ndarray  # of _SUM: the cumulative baseline before each time, and at the end
    of_means: np.ndarray  # the second of the information's products


def estimate(
    z: np.ndarray, offset: np.ndarray, rows: Rows, steps: np.ndarray, by_start: np.ndarray
) -> tuple[Any, ...]:
    """Fit to rows that are sorted by stop.

    Return the coefficients; the Cholesky factor of the information; the event times and the
    baseline's jumps; the log likelihood at 0 and at the end; and marks for the terms that were
    dropped, and for those that seem to be infinite.
    """
    (n, p), time = z.shape, rows.stop[rows.event > 0]
    time = time[np.append(time[1:] != time[:-1], True)[: len(time)]]
    size, passed, squares = len(time), np.empty((2, n), ROW), np.zeros((3, p, p))
    times = np.zeros(size + 1, _EVENT_TIME)
    design = Design(z, offset, rows, steps, by_start, passed[0], passed[1], times)
    found = np.empty(p), squares[0], np.empty(size), np.zeros(size + 1)
    factors = np.empty((n if steps is rows.event else max(n, int(steps.sum())), p))
    room = np.empty(n), factors, np.empty((2, p)), np.zeros(size + 1, _SUM), squares[1]
    state, vectors, marks = Likelihood(*found, *room), np.zeros((4, p)), np.empty((2, p), bool)
    at_zero, log_likelihood = _maximise(design, time, state, vectors, squares[2], marks)
    return vectors[0], squares[2], time, state.jump, at_zero, log_likelihood, marks[0], marks[1]


@inner
def _count(design: Design, time: np.ndarray) -> None:
    """Count once what every sweep through the risk sets would count again."""
    _, _, (start, stop, event, weight), steps, by_start, entry, exit, times = design
    entered = exited = 0
    for row in range(len(stop)):
        while entered < len(time) and time[entered] <= start[by_start[row]]:
            entered += 1
        while exited < len(time) and time[exited] <= stop[row]:
            exited += 1
        entry[by_start[row]], exit[row] = entered, exited
        times[entered].entered += 1
        times[exited].exited += 1
        latest = times[exited - 1]  # the row's own time, if it has an event
        latest.events += int(steps[row])
        latest.weight += weight[row] * event[row]
    for k in range(len(time)):
        times[k + 1].entered += times[k].entered
        times[k + 1].exited += times[k].exited


@in_place
def _maximise(
    design: Design,
    time: np.ndarray,
    state: Likelihood,
    vectors: np.ndarray,
    factor: np.ndarray,
    marks: np.ndarray,
) -> tuple[float, float]:
    """Newton steps with halving, from 0. Return the log likelihood there, and at the end.

    Terms with no information of their own are dropped, and stay 0.
    """
    _count(design, time)
    beta, step, previous, floor = vectors[0], vectors[1], vectors[2], vectors[3]
    dropped, diverging, events, settled = marks[0], marks[1], 0.0, False
    log_likelihood = at_zero = _evaluate(design, state, beta)
    for row in range(len(design.z)):
        events += design.rows.weight[row] * design.rows.event[row]
    for j in range(len(beta)):
        floor[j] = _SINGULAR * max(state.information[j, j], events)
    for steps in range(MOST_STEPS + 1):
        cholesky(state.information, floor, factor, diverging if steps else dropped)
        solve(factor, state.gradient, step)
        if settled or steps == MOST_STEPS:
            break
        before, slack = log_likelihood, _TOLERANCE * (events + abs(log_likelihood))
        for j in range(len(beta)):
            previous[j], floor[j] = beta[j], np.inf if dropped[j] else floor[j]
        share = 1.0
        for halvings in range(MOST_STEPS + 1):
            # The last resort is no step at all, which also holds if the step is not a number.
            for j in range(len(beta)):
                beta[j] = previous[j] + share * step[j] if halvings < MOST_STEPS else previous[j]
            log_likelihood, share = _evaluate(design, state, beta), share / 2
            if before - slack <= log_likelihood < np.inf:
                break
        settled = log_likelihood - before <= slack
    for j in range(len(beta)):
        is_still = abs(step[j]) <= (_STILL * (1 + abs(beta[j])) if settled else 0.0)
        diverging[j] = not dropped[j] and (not is_still or factor[j, j] == 0)
        dropped[j] &= events > 0
    return at_zero, log_likelihood


@helper
def _evaluate(design: Design, state: Likelihood, beta: np.ndarray) -> float:
    """Fill `state` and return the log partial likelihood.

    The information is sum_i expected_i z_i z_i' - sum_events mean mean', where expected_i is row
    i's expected number of events and mean is the risk set's. Each sum is one matrix product.
    """
    np.dot(design.z, beta, state.risk)
    log_likelihood = _set_risks(design, state.risk)
    log_denominators, n_events = _sweep_risk_sets(design, state)
    means = state.factors[:n_events]
    np.dot(means.T, means, state.of_means)
    _weigh_by_expected_events(design, state)
    np.dot(state.risk, design.z, state.gradient)
    np.dot(state.factors[: len(design.z)].T, design.z, state.information)
    for i in range(len(beta)):
        for j in range(len(beta)):
            state.information[i, j] -= state.of_means[i, j]
    return log_likelihood - log_denominators


@inner
def _set_risks(design: Design, risk: np.ndarray) -> float:
    """Turn each z beta into weight * exp(z beta). Return their weighted sum over the events."""
    total = 0.0
    for row in range(len(risk)):
        risk[row] += design.offset[row]
        total += design.rows.weight[row] * design.rows.event[row] * risk[row]
        risk[row] = design.rows.weight[row] * math.exp(risk[row])
    return total


@inner
def _clear(values: np.ndarray) -> None:
    for j in range(len(values)):
        values[j] = 0.0


@inner
def _sweep_risk_sets(design: Design, state: Likelihood) -> tuple[float, int]:
    """Walk back through the event times: rows join at their stop, and leave at their start."""
    z, risk, at_risk = design.z, state.risk, state.sums[0]
    joined = left = np.uint64(len(z))
    total = peak = log_denominators = 0.0
    n_events, product = 0, 1.0
    _clear(at_risk)
    for k in range(len(state.jump) - 1, -1, -1):
        time, end = design.times[k], any_integer(joined)
        tied, weight = time.events, time.weight
        while joined > time.exited:
            joined -= ONE
            total += risk[joined]
            add_scaled(at_risk, z[joined], risk[joined])
        peak = max(peak, total)
        while left > time.entered:
            left -= ONE
            row = design.by_start[left]
            total -= risk[row]
            add_scaled(at_risk, z[row], -risk[row])
        if total * _DIGITS_LOST < peak:
            peak = total = _sum_afresh(design, state, k, any_integer(joined), any_integer(left))

        if tied > 1:
            means = state.factors[n_events : n_events + tied]
            log_denominators += _efron(
                design, state, k, range(any_integer(joined), end), total, weight, means
            )
        else:
            if weight == 1 and _TINY < total * product < 1 / _TINY:
                product *= total  # one logarithm then serves for dozens of events
            else:
                log_denominators += weight * math.log(total) + math.log(product)
                product = 1.0
            state.jump[k] = jump = weight / total
            scale = jump if weight == 1 else jump / math.sqrt(weight)
            set_scaled(state.factors[n_events], at_risk, scale)
        n_events += tied
    return log_denominators + math.log(product), n_events


@inner
def _efron(
    design: Design,
    state: Likelihood,
    k: int,
    leaving: range,
    total: float,
    weight: float,
    means: np.ndarray,
) -> float:
    """Event time k has several events among the rows `leaving`, and a line of `means` for each.

    Each in turn sees a risk set that a further equal share of them all has left. Return the
    weighted sum of the logs of those sets' risks.
    """
    at_risk, of_events, tied_risk = state.sums[0], state.sums[1], 0.0
    _clear(of_events)
    for row in leaving:
        if design.rows.event[row]:
            tied_risk += state.risk[row]
            add_scaled(of_events, design.z[row], state.risk[row])
    weight, log_denominators = weight / len(means), 0.0
    state.jump[k] = state.spared[k + 1] = 0.0
    for rank in range(len(means)):
        gone = rank / len(means)
        denominator = total - gone * tied_risk
        log_denominators += weight * math.log(denominator)
        state.jump[k] += weight / denominator
        state.spared[k + 1] += weight * gone / denominator
        scale = math.sqrt(weight) / denominator
        for j in range(len(at_risk)):
            means[rank, j] = scale * (at_risk[j] - gone * of_events[j])
    return log_denominators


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
            add_scaled(state.sums[0], design.z[row], state.risk[row])
    return total


@inner
def _weigh_by_expected_events(design: Design, state: Likelihood) -> None:
    """Turn each risk into observed - expected events, and set factors = expected * z."""
    hazard = state.hazard
    value = error = 0.0
    for k in range(len(state.jump)):  # Knuth's two-sum: small late jumps survive large early ones
        total = value + state.jump[k]
        taken = total - value
        value, error = total, error + ((value - (total - taken)) + (state.jump[k] - taken))
        hazard[k + 1].value, hazard[k + 1].error = value, error
    for row in range(len(design.z)):
        a, b, event = design.entry[row], design.exit[row], design.rows.event[row]
        accrued = (hazard[b].value - hazard[a].value) + (hazard[b].error - hazard[a].error)
        if state.risk[row] * hazard[b].value > _BEYOND_TWO_SUM:
            accrued = 0.0
            for k in range(a, b):
                accrued += state.jump[k]
        accrued -= event * state.spared[b]
        expected = state.risk[row] * max(accrued, 0.0)
        state.risk[row] = design.rows.weight[row] * event - expected
        set_scaled(state.factors[row], design.z[row], expected)
