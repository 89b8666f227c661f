"""LTRCIT's tests of association between each covariate and a node's scores."""

from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.trees.kernels.chi_squared import log_upper_tail
from ltrcsim.models.trees.kernels.growth import GrowthData, LevelSums, Workspace, observed, varies
from ltrcsim.models.trees.kernels.log_rank_test import (
    CAUTION,
    RiskSets,
    contribution,
    count_rows,
    score_and_variance,
)
from ltrcsim.models.trees.kernels.robust_association import (
    Clusters,
    ends_subject,
    robust_levels_log_p,
    robust_line_log_p,
)
from ltrcsim.support.compiling import any_integer, inner

_ROWS_AT_ONCE = 64
_MOST_LEVELS_BY_TIME = 100  # each costs a pass over the event times

# The regression of the scores on z = (x - median) * scale, in which x's units cannot matter.
LINE = np.dtype(
    [(name, float) for name in ("median", "scale", "z", "z_squared", "z_by_score")]
    + [(name, float) for name in ("weight", "mean", "squares")]  # the scores' Spread
)


class Spread(NamedTuple):
    """The weight, mean and sum of squared deviations of some rows' scores."""

    weight: float
    mean: float
    squares: float


class Tested(NamedTuple):
    """One covariate in one node."""

    j: int
    known: np.ndarray  # the rows that have a value, sorted by it
    by_subject: np.ndarray  # all the node's rows, if the test is robust
    line: Any


class Tests(NamedTuple):
    x: np.ndarray  # (rows, covariates), so that one pass over a node serves every covariate
    lines: np.ndarray
    log_p: np.ndarray  # infinite for a covariate that does not vary, or was not drawn
    clusters: Clusters | None  # if the test is robust
    drawn: np.ndarray  # the covariates to test
    risk_sets: RiskSets | None  # for the log-rank test. Without them it is the permutation test


@inner
def run_tests(
    data: GrowthData, work: Workspace, sums: LevelSums, node: Any, scores: np.ndarray, tests: Tests
) -> int:
    """Set `log_p`, and return how many covariates could be tested."""
    members = work.order[len(data.x) + 1, node.first : node.end]  # by stop: the order of memory
    by_subject = work.order[-1, node.first : node.end]  # if the test is robust
    whole = _spread(scores, data.weight, members)
    for j in range(len(tests.lines)):
        tests.log_p[j] = np.inf
    for j in tests.drawn:
        known = observed(data.x[j], work.order[j, node.first : node.end])
        partial = 0 < len(known) < len(members)
        spread = _spread(scores, data.weight, known) if partial else whole
        _begin_line(tests.lines[j], data.x[j], known, spread)
    _sum_lines(tests, tests.risk_sets, data.weight, members, scores)

    n_tested = 0
    for j in tests.drawn:
        known = observed(data.x[j], work.order[j, node.first : node.end])
        if varies(data.x[j], known):
            tested = Tested(j, known, by_subject, tests.lines[j])
            tests.log_p[j] = _log_p(data, tested, scores, sums, tests.clusters, tests.risk_sets)
            n_tested += 1
    return n_tested


@inner
def _spread(scores: np.ndarray, weight: np.ndarray, members: np.ndarray) -> Spread:
    total = summed = squares = 0.0
    origin = scores[members[0]]  # equal scores then give exactly zero
    for position in range(len(members)):
        row = members[position]
        deviation = scores[row] - origin
        total += weight[row]
        summed += weight[row] * deviation
        squares += weight[row] * deviation * deviation
    return Spread(total, origin + summed / total, squares - summed * summed / total)


@inner
def _begin_line(line: Any, x: np.ndarray, known: np.ndarray, spread: Spread) -> None:
    line.median = line.scale = line.z = line.z_squared = line.z_by_score = 0.0
    line.weight, line.mean, line.squares = spread
    if varies(x, known):
        line.median = x[known[len(known) // 2]]
        line.scale = 1 / (x[known[len(known) - 1]] - x[known[0]])


@inner
def _sum_lines(
    tests: Tests,
    risk_sets: RiskSets | None,
    weights: np.ndarray,
    members: np.ndarray,
    scores: np.ndarray,
) -> None:
    """A few rows at a time, so that they stay in the cache from one covariate to the next."""
    if risk_sets is not None:  # the log-rank test has sums of its own
        return
    for first in range(0, len(members), _ROWS_AT_ONCE):
        block = members[first : first + _ROWS_AT_ONCE]
        for j in tests.drawn:
            if tests.lines[j].scale != 0:
                _add_to_line(tests.lines[j], tests.x[:, j], weights, block, scores)


@inner
def _add_to_line(
    line: Any, x: np.ndarray, weights: np.ndarray, rows: np.ndarray, scores: np.ndarray
) -> None:
    summed, squared, by_score = line.z, line.z_squared, line.z_by_score
    for position in range(len(rows)):
        row = rows[position]
        z = (x[row] - line.median) * line.scale
        if not np.isnan(z):
            summed += weights[row] * z
            squared += weights[row] * z * z
            by_score += weights[row] * z * (scores[row] - line.mean)
    line.z, line.z_squared, line.z_by_score = summed, squared, by_score


@inner
def _log_p(
    data: GrowthData,
    tested: Tested,
    scores: np.ndarray,
    sums: LevelSums,
    clusters: Clusters | None,
    risk_sets: RiskSets | None,
) -> float:
    line = tested.line
    if line.squares <= 1e-24 * line.weight:  # the scores are equal but for rounding
        return 0.0
    if risk_sets is None:
        return _permutation_log_p(data, tested, scores, sums, clusters)
    return _log_rank_log_p(data, tested, scores, sums, clusters, risk_sets)


@inner
def _log_rank_log_p(
    data: GrowthData,
    tested: Tested,
    scores: np.ndarray,
    sums: LevelSums,
    clusters: Clusters | None,
    sets: RiskSets,
) -> float:
    j, known, by_subject, line = tested
    counts = sets.of_all
    if len(known) < len(by_subject):
        counts = sets.of_known
        count_rows(sets, counts, data.weight, known)

    # Two levels are tested as the numbers that code them.
    n_levels = sum_by_level(data, j, known, scores, line.mean, sums) if data.n_levels[j] else 0
    if n_levels > 2:
        if clusters is not None:
            return robust_levels_log_p(data, j, by_subject, scores, line, sums, n_levels, clusters)
        return _levels_log_p(data, tested, n_levels, sets, counts)

    x = data.x[j]
    score, variance = score_and_variance(
        sets, counts, data.weight, known, x, line.median, line.scale
    )
    if clusters is not None:
        variance = _variance_by_subject(data, tested, sets, clusters.subject)
    if variance <= 0:
        return 0.0
    return log_upper_tail(score * score / (CAUTION * variance), any_integer(1))


@inner
def _levels_log_p(
    data: GrowthData, tested: Tested, n_levels: int, sets: RiskSets, counts: np.ndarray
) -> float:
    """Pearson's sum of (1 - p) score^2 / variance, where p is a level's share of the exposure.

    With few events W, a level's ratio has less than chi-squared's mean of 1 and variance of 2. In
    simulations they are about W / (W + 0.05) and 2 W / (W + 0.4). The sum is referred to a multiple
    of chi-squared that has its mean and variance, as Satterthwaite did.
    """
    known = tested.known
    x = data.x[tested.j]
    whole = 0.0
    for row in known:
        whole += data.weight[row] * sets.variance[row]

    statistic = mean = spread = 0.0
    first = 0
    while first < len(known):
        code = x[known[first]]
        end = first
        score = exposure = 0.0
        while end < len(known) and x[known[end]] == code:
            score += data.weight[known[end]] * sets.residual[known[end]]
            exposure += data.weight[known[end]] * sets.variance[known[end]]
            end += 1
        rest = 1 - exposure / whole if whole > 0 else 0.0
        variance = exposure * rest  # if the level has the same share of every risk set
        if n_levels <= _MOST_LEVELS_BY_TIME:
            score, variance = score_and_variance(
                sets, counts, data.weight, known[first:end], x, code - 1, 1.0
            )
        if variance > 0:
            statistic += rest * score * score / variance
            mean += rest * exposure / (exposure + 0.05)
            spread += rest * 2 * exposure / (exposure + 0.4)
        first = end
    if mean <= 0:
        return 0.0
    df = max(any_integer(2 * mean * mean / spread + 0.5), 1)
    return log_upper_tail(statistic * df / mean, df)


@inner
def _variance_by_subject(
    data: GrowthData, tested: Tested, sets: RiskSets, subject: np.ndarray
) -> float:
    """The sum of squares of the subjects' parts of the score. 0 if they are only rounding."""
    j, _, by_subject, line = tested
    own = squares = 0.0
    for position, row in enumerate(by_subject):
        z = (data.x[j, row] - line.median) * line.scale
        if not np.isnan(z):
            own += data.weight[row] * contribution(sets, row, z)
        if ends_subject(subject, by_subject, position):
            squares += own * own
            own = 0.0
    return squares if squares > 1e-20 * line.weight else 0.0


@inner
def _permutation_log_p(
    data: GrowthData, tested: Tested, scores: np.ndarray, sums: LevelSums, clusters: Clusters | None
) -> float:
    """From (n - 1) * R^2, where R^2 is the share of the scores' variance that x explains."""
    j, known, by_subject, line = tested
    explained, df = 0.0, any_integer(1)
    if data.n_levels[j] > 0:
        df = sum_by_level(data, j, known, scores, line.mean, sums) - 1
        if clusters is not None:
            return robust_levels_log_p(data, j, by_subject, scores, line, sums, df + 1, clusters)
        for level in range(df + 1):
            explained += sums.numerator[level] * sums.numerator[level] / sums.weight[level]
    elif clusters is not None:
        return robust_line_log_p(data, j, by_subject, scores, line, clusters.subject)
    else:
        z_variation = line.z_squared - line.z * line.z / line.weight
        explained = line.z_by_score * line.z_by_score / z_variation
    return log_upper_tail((line.weight - 1) * explained / line.squares, df)


@inner
def sum_by_level(
    data: GrowthData, j: int, known: np.ndarray, scores: np.ndarray, mean: float, sums: LevelSums
) -> int:
    """Sum the centred scores of each level present, and return how many there are."""
    level = -1
    for row in known:
        if level < 0 or data.x[j, row] != sums.code[level]:
            level += 1
            sums.code[level], sums.weight[level], sums.numerator[level] = data.x[j, row], 0.0, 0.0
        sums.weight[level] += data.weight[row]
        sums.numerator[level] += data.weight[row] * (scores[row] - mean)
        sums.denominator[level] = sums.weight[level]
    return level + 1
