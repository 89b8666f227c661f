"""The shards, time limit and memory to ask a cluster for."""

import math
from typing import NamedTuple

import numpy as np

from ltrcsim.runner.estimate import Estimate
from ltrcsim.runner.shards import divide, divide_by_cost, needs_timings
from ltrcsim.study.config.compose import MOST_SHARDS

_SECONDS_A_SHARD = 15 * 60  # long beside its start, and short enough to fill a gap in the queue
_MOST_SHARDS_AT_ONCE = 256
_LONGEST_SHARD = 4 * 3600  # beyond which more shards than that are better
_MOST_IMBALANCE = 1.2
_TIME_MARGIN = 2  # a node may be slower than this machine
_SECONDS_TO_START = 120  # it may have to compile the kernels
_MEMORY_MARGIN = 1.5


class Allocation(NamedTuple):
    shards: int
    slowest: float  # seconds elapsed, under cluster=slurm
    imbalance: float  # the slowest shard's time over the mean
    imbalance_by_hand: float  # the same with shard=K, where no timing can be used
    minutes: int
    gigabytes: int


def allocate(estimate: Estimate, workers: int, shards: int | None) -> Allocation:
    """For tasks with so many workers. Without `shards`, the most that are of use and balanced."""
    if shards is not None:
        return _allocation(estimate, workers, shards)
    seconds = _loads(estimate, 1, by_hand=True).sum() / workers
    shards = min(math.ceil(seconds / _SECONDS_A_SHARD), _MOST_SHARDS_AT_ONCE)
    shards = max(shards, math.ceil(seconds / _LONGEST_SHARD))
    shards = min(shards, MOST_SHARDS, estimate.trials)
    while True:
        allocation = _allocation(estimate, workers, shards)
        if shards == 1 or max(allocation.imbalance, allocation.imbalance_by_hand) < _MOST_IMBALANCE:
            return allocation
        shards = int(0.9 * shards)


def _allocation(estimate: Estimate, workers: int, shards: int) -> Allocation:
    loads = _loads(estimate, shards, by_hand=False)
    by_hand = _loads(estimate, shards, by_hand=True)
    longest_trial = max(cost.elapsed / cost.trials for cost in estimate.costs.values())
    slowest = max(loads.max() / workers, longest_trial)
    limit = _TIME_MARGIN * max(slowest, by_hand.max() / workers) + _SECONDS_TO_START
    processes = 1 if workers == 1 else workers + 1  # workers have a parent
    return Allocation(
        shards,
        slowest,
        loads.max() / loads.mean(),
        by_hand.max() / by_hand.mean(),
        5 * math.ceil(limit / 60 / 5),
        max(math.ceil(_MEMORY_MARGIN * processes * estimate.memory / 2**30), 1),
    )


def _loads(estimate: Estimate, shards: int, by_hand: bool) -> np.ndarray:
    """Each shard's seconds of work, for the trials that are left."""
    manifests = {folder: m for folder, m in estimate.manifests.items() if m.settings}
    if by_hand or not needs_timings(manifests, shards):
        divisions = {folder: divide(manifest, shards) for folder, manifest in manifests.items()}
    else:
        seconds = {place: cost.elapsed for place, cost in estimate.costs.items()}
        divisions = divide_by_cost(manifests, shards, seconds)
    loads = np.zeros(shards)
    for task in estimate.tasks:
        folder, key = task.place
        cost = estimate.costs[task.place]
        a_trial = cost.elapsed / cost.trials
        owners = list(divisions[folder][key])  # trial t is in share t modulo their number
        counts = np.bincount(np.asarray(task.trials) % len(owners), minlength=len(owners))
        loads[owners] += counts * a_trial + (counts > 0) * cost.set_up
    return loads
