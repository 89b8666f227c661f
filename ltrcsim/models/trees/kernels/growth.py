"""The steps of growing a tree that LTRCIT and LTRCART share.

Every covariate is sorted once. A node owns the same stretch of each sorted order, and a split
partitions those stretches in place, so they stay sorted, with missing values last.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.trees.kernels.nodes import LEAF, LEVEL_SIDE, NODE, child_for
from ltrcsim.models.trees.kernels.sorting import count_observed
from ltrcsim.models.trees.kernels.surrogates import MOST_LEVELS, UNKNOWN, add_surrogates
from ltrcsim.support.compiling import any_integer, helper, inlined, inner
from ltrcsim.survival.risk_sets import ROW, Rows

# Two criteria that differ by less than this share are tied, whatever the order of summation.
TIE = 1e-11

_CUTS_AT_ONCE = 4096  # room for a small node's cuts of every covariate
_COUNTS = np.dtype([("events", float), ("exposure", float)])


class Limits(NamedTuple):
    min_split: float
    min_leaf: float
    max_depth: int
    surrogates: int | None  # the most for each split. With None, their search is not compiled


class Sorted(NamedTuple):
    """The covariates as in GrowthData, and the rows' order by each, perhaps followed by others."""

    x: np.ndarray
    n_levels: np.ndarray
    tied: np.ndarray
    order: np.ndarray


class GrowthData(NamedTuple):
    """The training rows. `counts` and `saturated` are already multiplied by the weights."""

    x: np.ndarray  # (covariates, rows)
    n_levels: np.ndarray  # of each unordered covariate; 0 for one that is cut at a threshold
    tied: np.ndarray  # whether a covariate repeats any value
    weight: np.ndarray
    counts: np.ndarray
    saturated: np.ndarray
    unweighted: bool  # whether every weight is 1
    plain: bool  # whether no covariate is unordered, and no value is missing


class Workspace(NamedTuple):
    """Every array that growth writes to, allocated once and reused for each fold."""

    order: np.ndarray  # a row for each covariate; LTRCIT adds start, stop and perhaps subject
    nodes: np.ndarray
    levels: np.ndarray
    goes_left: np.ndarray
    spill: np.ndarray
    level_left: np.ndarray  # (covariates, level codes): the best grouping of each
    scratch: np.ndarray  # (3, rows or more): the sums at each cut, or a risk table


class LevelSums(NamedTuple):
    """For each level present in a node: its code, its weight, and the ratio that ranks it.

    The ratio is the mean score in LTRCIT, and events over exposure in LTRCART.
    """

    code: np.ndarray
    weight: np.ndarray
    numerator: np.ndarray
    denominator: np.ndarray
    rank: np.ndarray


@helper
def make_growth_data(covariates: Sorted, rows: Rows, exposure: np.ndarray) -> GrowthData:
    counts, unweighted = np.empty(len(exposure), _COUNTS), True
    for row in range(len(counts)):
        unweighted &= rows.weight[row] == 1
        counts[row].events = rows.event[row] * rows.weight[row]
        counts[row].exposure = exposure[row] * rows.weight[row]
    x, n_levels, tied, order = covariates
    saturated, plain = np.zeros(len(counts)), True
    for j in range(len(x)):
        plain &= n_levels[j] == 0 and not np.isnan(x[j, order[j, -1]])
    return GrowthData(x, n_levels, tied, rows.weight, counts, saturated, unweighted, plain)


@helper
def make_workspace(
    data: GrowthData, order: np.ndarray, limits: Limits
) -> tuple[Workspace, LevelSums]:
    """Size the arrays for the largest possible tree. Pages never written to cost no memory."""
    n, weight, most_levels = len(data.weight), 0.0, 0
    for row in range(n):
        weight += data.weight[row]
    for n_levels in data.n_levels:
        most_levels = max(most_levels, n_levels)
    most_leaves = max(int(min(n, weight / limits.min_leaf + 1)), 1)
    # A split lists no more levels than its node has rows, and takes some from each side.
    level_entries = min(most_leaves * most_levels, n * min(limits.max_depth, most_levels))
    widest = max(min(most_levels, MOST_LEVELS), 1)
    level_entries += most_leaves * min(_or_zero(limits.surrogates), len(data.x)) * widest
    room = max(n + 1, _CUTS_AT_ONCE, len(data.x))
    workspace = Workspace(
        order,
        np.empty(2 * most_leaves + 1, NODE),
        np.empty(level_entries, LEVEL_SIDE),
        np.empty(n, np.uint8),
        np.empty(room, ROW),
        np.empty((len(data.x), most_levels), np.bool_),
        np.empty((3, room)),
    )
    sums = np.empty((4, most_levels))
    return workspace, LevelSums(sums[0], sums[1], sums[2], sums[3], np.empty(most_levels, np.int64))


@inner
def _or_zero(number: int | None) -> int:
    return 0 if number is None else number


@inner
def select_rows(order: np.ndarray, chosen: np.ndarray, selection: np.ndarray) -> int:
    """Copy the chosen rows of each sorted order to the front of `selection`; count them."""
    size = np.uint64(0)
    for j in range(len(order)):
        size, target = np.uint64(0), selection[j]
        for row in order[j]:
            target[size] = row
            size += np.uint64(chosen[row])
    return len(selection[0, :size])


@inner
def open_node(node: Any, first: int, end: int, depth: int) -> None:
    node.feature = node.left = LEAF
    node.first, node.end, node.depth = first, end, depth
    node.first_level = node.end_level = node.end_surrogate = 0
    node.threshold = node.below = node.above = node.p_value = np.nan
    node.risk = node.deviance = node.gain = node.complexity = 0.0
    node.larger_is_left = node.has_missing = False


@inner
def total_up(node: Any, data: GrowthData, members: np.ndarray) -> None:
    weight = events = exposure = saturated = 0.0
    for position in range(len(members)):
        row = members[position]
        weight += data.weight[row]
        events += data.counts[row].events
        exposure += data.counts[row].exposure
        saturated += data.saturated[row]
    node.weight, node.events, node.exposure, node.saturated = weight, events, exposure, saturated


@inner
def may_split(node: Any, limits: Limits) -> bool:
    enough = node.weight >= max(limits.min_split, 2 * limits.min_leaf)
    return enough and node.events > 0 and node.depth < limits.max_depth


@inlined
def observed(x: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The members whose value is not missing."""
    return members[: count_observed(x, members)]


@inner
def varies(x: np.ndarray, members: np.ndarray) -> bool:
    return len(members) > 1 and x[members[0]] < x[members[len(members) - 1]]


@inner
def is_cut(data: GrowthData, j: int, row: int, following: int) -> bool:
    """Whether neighbours in an order differ. Reading x is a cache miss, so avoid it if we can."""
    return not data.tied[j] or data.x[j, row] < data.x[j, following]


@inner
def allowed_cuts(data: GrowthData, members: np.ndarray, min_leaf: float) -> tuple[int, int]:
    """The fewest and the most members that may go left and leave `min_leaf` on each side."""
    if data.unweighted:
        fewest = math.ceil(min(min_leaf, len(members)))
        return fewest, len(members) - fewest
    weight, fewest, total = data.weight, 0, 0.0
    while fewest < len(members) and total < min_leaf:
        total += weight[members[fewest]]
        fewest += 1
    most, total = len(members), 0.0
    while most > 0 and total < min_leaf:
        most -= 1
        total += weight[members[most]]
    return fewest, most


@inner
def rank_levels(sums: LevelSums, n_levels: int) -> None:
    """Sort the levels by their ratio into `sums.rank`; ties keep their order (Shell sort)."""
    for level in range(n_levels):
        sums.rank[level] = level
    gap = n_levels
    while gap > 1:
        gap = gap * 5 // 11 if gap > 4 else 1
        for end in range(gap, n_levels):
            level, slot = sums.rank[end], end
            while slot >= gap and _comes_before(sums, level, sums.rank[slot - gap]):
                sums.rank[slot] = sums.rank[slot - gap]
                slot -= gap
            sums.rank[slot] = level


@inner
def _comes_before(sums: LevelSums, one: int, other: int) -> bool:
    first = sums.numerator[one] / sums.denominator[one] if sums.denominator[one] > 0 else 0.0
    second = sums.numerator[other] / sums.denominator[other] if sums.denominator[other] > 0 else 0.0
    return first < second or (first == second and one < other)


@inner
def keep_lowest_levels(sums: LevelSums, n_levels: int, n_left: int, level_left: np.ndarray) -> None:
    for position in range(n_levels):
        level_left[int(sums.code[sums.rank[position]])] = position < n_left


@inner
def split(
    data: GrowthData,
    work: Workspace,
    limits: Limits,
    index: int,
    n_left: int,
    n_nodes: int,
    n_levels: int,
) -> int:
    """Give a node, whose feature is set, two children. Return the LEVEL_SIDE entries now in use.

    The first `n_left` rows in the feature's order go left or, if the feature is unordered, the
    levels marked in `work.level_left`.
    """
    node = work.nodes[index]
    x, members = data.x[node.feature], work.order[node.feature, node.first : node.end]
    known = observed(x, members)
    node.left, node.first_level, node.end_level = n_nodes, n_levels, n_levels
    if data.n_levels[node.feature] > 0:
        node.end_level = n_levels = _mark_by_level(x, known, work, node.feature, n_levels)
    else:
        node.threshold = node.below = x[known[n_left - 1]]
        node.above = x[known[n_left]]
        for position in range(len(known)):
            work.goes_left[known[position]] = position < n_left
    node.has_missing = len(known) < len(members)
    if node.has_missing or _or_zero(limits.surrogates):
        balance = total = 0.0
        for row in known:
            balance += data.weight[row] * (2.0 * work.goes_left[row] - 1)
            total += data.weight[row]
        node.larger_is_left = balance >= 0
        for row in members[len(known) :]:
            work.goes_left[row] = UNKNOWN
        if _or_zero(limits.surrogates):
            majority = (total + abs(balance)) / 2
            n_levels = add_surrogates(data, work, node, majority, limits.surrogates, n_levels)
            node.end_surrogate = n_levels
        for row in members[len(known) :]:
            work.goes_left[row] = (
                child_for(node, work.levels, data.x.T, any_integer(row)) == n_nodes
            )
    if len(known) < len(members) or data.n_levels[node.feature] > 0:
        n_left = _partition(members, work.goes_left, work.spill)

    middle = node.first + n_left
    left, right = work.nodes[n_nodes], work.nodes[n_nodes + 1]
    open_node(left, node.first, middle, node.depth + 1)
    open_node(right, middle, node.end, node.depth + 1)
    total_up(left, data, work.order[node.feature, node.first : middle])
    total_up(right, data, work.order[node.feature, middle : node.end])
    if not node.has_missing:
        node.larger_is_left = left.weight >= right.weight
    return n_levels


@inner
def partition_orders(
    data: GrowthData, work: Workspace, node: Any, left_grows: bool, right_grows: bool
) -> None:
    """Follow up `split` in the other orders. A final leaf needs only the first, and by stop.

    A later covariate that is constant here is left alone: whichever rows its stretches then hold,
    the nodes below find it constant.
    """
    for j in range(len(work.order)):
        is_kept = j == 0 or j > len(data.x)
        if not (is_kept or left_grows or right_grows):
            continue
        members = work.order[j, node.first : node.end]
        constant = 0 < j < len(data.x) and data.x[j, members[0]] == data.x[j, members[-1]]
        if j == node.feature or constant:
            continue
        if is_kept or (left_grows and right_grows):
            _partition(members, work.goes_left, work.spill)
        elif left_grows:
            _move_left(members, work.goes_left)
        else:
            _move_right(members, work.goes_left)


@inner
def _mark_by_level(
    x: np.ndarray, known: np.ndarray, work: Workspace, feature: int, n_levels: int
) -> int:
    previous = -1.0
    for row in known:
        goes_left = work.level_left[feature, int(x[row])]
        work.goes_left[row] = goes_left
        if x[row] != previous:
            work.levels[n_levels].code = previous = x[row]
            work.levels[n_levels].goes_left = goes_left
            work.levels[n_levels].feature, work.levels[n_levels].is_cut = feature, False
            n_levels += 1
    return n_levels


@inner
def _partition(members: np.ndarray, goes_left: np.ndarray, spill: np.ndarray) -> int:
    """Stable and without branches: write each row to both sides, and advance only one."""
    n_left = n_right = np.uint64(0)
    for position in range(len(members)):
        row = members[position]
        members[n_left] = spill[n_right] = row
        n_left += goes_left[row]
        n_right += np.uint64(1) - goes_left[row]
    right = members[n_left:]
    for position in range(len(right)):
        right[position] = spill[position]
    return len(members) - len(right)


@inner
def _move_left(members: np.ndarray, goes_left: np.ndarray) -> None:
    """As `_partition`, but only the rows that go left are kept."""
    place = np.uint64(0)
    for position in range(len(members)):
        members[place] = row = members[position]
        place += goes_left[row]


@inner
def _move_right(members: np.ndarray, goes_left: np.ndarray) -> None:
    place = last = np.uint64(len(members) - 1)
    for step in range(np.uint64(len(members))):
        members[place] = row = members[last - step]
        place -= np.uint64(1) - goes_left[row]
