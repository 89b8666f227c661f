"""The sums of a log-rank test. In numpy they took a third of a study's time."""

import numpy as np

from ltrcsim.support.compiling import kernel
from ltrcsim.survival.risk_sets import Rows, TimeOrder, risk_columns, times_passed


@kernel
def group_tables(
    rows: Rows, order: TimeOrder, group: np.ndarray, n_groups: int
) -> tuple[np.ndarray, ...]:
    """The pooled risk table, and more.

    Also return how many of its times each row's start and stop have passed, and each group's share
    of each risk set and its events.
    """
    time, at_risk, events = risk_columns(rows, order)
    entry = times_passed(rows.start, order.by_start, time)
    exit = times_passed(rows.stop, order.by_stop, time)
    change, own_events = np.zeros((n_groups, len(time) + 1)), np.zeros((n_groups, len(time)))
    for row in range(len(group)):
        change[group[row], entry[row]] += rows.weight[row]
        change[group[row], exit[row]] -= rows.weight[row]
        if rows.event[row]:
            own_events[group[row], exit[row] - 1] += rows.weight[row]
    shares = np.empty((n_groups, len(time)))
    for g in range(n_groups):
        count = 0.0
        for k in range(len(time)):
            count += change[g, k]
            shares[g, k] = count / at_risk[k]
    return time, at_risk, events, entry, exit, shares, own_events


@kernel
def score_moments(
    weights: np.ndarray,
    at_risk: np.ndarray,
    events: np.ndarray,
    shares: np.ndarray,
    own_events: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The score of each weight function and each group but the first, and their covariance.

    Given its risk set, each time's events are a hypergeometric draw.
    """
    others = len(shares) - 1
    size = len(weights) * others
    score, covariance = np.zeros(size), np.zeros((size, size))
    spread = events * (at_risk - events) / np.maximum(at_risk - 1, 1)
    for i in range(size):
        weight, g = weights[i // others], 1 + i % others
        for k in range(len(events)):
            score[i] += weight[k] * (own_events[g, k] - shares[g, k] * events[k])
        for j in range(i + 1):
            other, h, total = weights[j // others], 1 + j % others, 0.0
            for k in range(len(events)):
                total += weight[k] * other[k] * spread[k] * shares[g, k] * ((g == h) - shares[h, k])
            covariance[i, j] = covariance[j, i] = total
    return score, covariance
