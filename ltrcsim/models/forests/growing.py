"""Growing a forest's trees on threads."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.forests.kernels.growth import Batch, Shared, room_to_grow
from ltrcsim.models.trees.kernels.nodes import LEAF, LEVEL_SIDE, NODE
from ltrcsim.support.words import tell

_ROWS_A_BATCH = 50_000  # a few milliseconds of work, so that Ctrl-C is heard soon
_SECONDS_BETWEEN_LINES = 3

# Grows a batch's trees. Returns their leaves' entries, and those entries' shares if they have any.
GrowBatch = Callable[[Batch], tuple[np.ndarray, np.ndarray]]


class Planting(NamedTuple):
    in_bag: np.ndarray
    seeds: np.ndarray
    n_drawn: int
    most_cuts: int
    threads: int
    verbose: bool


def in_parts(task: Callable[[np.ndarray], Any], lines: np.ndarray, threads: int) -> list[Any]:
    """Give each thread a share of the lines."""
    if threads == 1:
        return [task(lines)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(task, np.array_split(lines, min(threads, len(lines)))))


class Grown(NamedTuple):
    """Some trees, end to end. `sizes` has each one's numbers of nodes, levels and entries."""

    sizes: np.ndarray
    nodes: np.ndarray
    levels: np.ndarray
    entries: np.ndarray
    share: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        return self.sizes.cumsum(axis=0) - self.sizes


def grow_trees(shared: Shared, planting: Planting, grow_batch: GrowBatch) -> Grown:
    n_trees, n_rows = planting.in_bag.shape
    size = max(min(_ROWS_A_BATCH // n_rows, math.ceil(n_trees / planting.threads)), 1)
    parts = [slice(first, first + size) for first in range(0, n_trees, size)]
    grow = partial(_grow_part, shared, planting, grow_batch)

    batches, told, pool = [], time.monotonic(), ThreadPoolExecutor(planting.threads)
    try:
        for batch in (pool.map if planting.threads > 1 else map)(grow, parts):
            batches.append(batch)
            if planting.verbose and time.monotonic() - told > _SECONDS_BETWEEN_LINES:
                tell(f"{min(len(batches) * size, n_trees):,}/{n_trees:,} trees")
                told = time.monotonic()
    finally:
        pool.shutdown(cancel_futures=True)
    return _joined(batches)


def _grow_part(shared: Shared, planting: Planting, grow_batch: GrowBatch, own: slice) -> Grown:
    seeds = planting.seeds[own]
    order = np.empty_like(shared.order)
    work, sums, draws = room_to_grow(shared, order, planting.n_drawn, planting.most_cuts)
    nodes = np.empty(len(seeds) * len(work.nodes), NODE)
    levels = np.empty(len(seeds) * len(work.levels), LEVEL_SIDE)
    work = work._replace(nodes=nodes, levels=levels)
    sizes = np.empty((len(seeds), 3), np.int64)
    entries, share = grow_batch(Batch(planting.in_bag[own], seeds, work, sums, draws, sizes))
    n_nodes, n_levels, _ = sizes.sum(axis=0)
    # As bytes, since numpy would join records field by field.
    nodes, levels = nodes[:n_nodes].view(np.uint8), levels[:n_levels].view(np.uint8)
    return Grown(sizes, nodes.copy(), levels.copy(), entries, share)


def _joined(batches: list[Grown]) -> Grown:
    """Renumber each node's references, from its own tree's arrays to the whole forest's."""
    grown = Grown(*map(np.concatenate, zip(*batches, strict=True)))
    nodes = grown.nodes.view(NODE)
    first_node, first_level, first_entry = np.repeat(grown.starts, grown.sizes[:, 0], axis=0).T
    nodes["left"] += np.where(nodes["feature"] == LEAF, 0, first_node)
    nodes["first_level"] += first_level
    nodes["end_level"] += first_level
    nodes["end_surrogate"] += first_level
    nodes["first"] += first_entry
    nodes["end"] += first_entry
    return grown._replace(nodes=nodes, levels=grown.levels.view(LEVEL_SIDE))
