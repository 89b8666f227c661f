"""Growing a forest's trees on threads, and the curves that they predict."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.forests.kernels.curves import Grove, read_curves
from ltrcsim.models.forests.kernels.growth import Batch, Shared
from ltrcsim.models.trees.kernels.draws import make_draws
from ltrcsim.models.trees.kernels.growth import make_workspace
from ltrcsim.models.trees.kernels.nodes import LEAF, LEVEL_SIDE, NODE, copy_of
from ltrcsim.support.words import tell
from ltrcsim.survival.curves import RowCurves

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


def grow_trees(shared: Shared, planting: Planting, grow_batch: GrowBatch) -> tuple[np.ndarray, ...]:
    """Return the nodes, levels, roots, entries and shares of a Grove."""
    n_trees, n_rows = planting.in_bag.shape
    size = max(min(_ROWS_A_BATCH // n_rows, -(-n_trees // planting.threads)), 1)

    def grow(first: int) -> tuple[np.ndarray, ...]:
        own = slice(first, first + size)
        seeds = planting.seeds[own]
        work, sums = make_workspace(shared.data, np.empty_like(shared.order), shared.limits)
        nodes, levels = (
            np.empty(len(seeds) * len(work.nodes), NODE),
            np.empty(len(seeds) * len(work.levels), LEVEL_SIDE),
        )
        draws, sizes = (
            make_draws(planting.n_drawn, planting.most_cuts),
            np.empty((len(seeds), 3), np.int64),
        )
        entries, share = grow_batch(
            Batch(
                planting.in_bag[own],
                seeds,
                work._replace(nodes=nodes, levels=levels),
                sums,
                draws,
                sizes,
            )
        )
        n_nodes, n_levels, _ = sizes.sum(axis=0)
        return (
            sizes,
            copy_of(nodes[:n_nodes]).view(np.uint8),
            copy_of(levels[:n_levels]).view(np.uint8),
            entries,
            share,
        )

    batches, told, pool = [], time.monotonic(), ThreadPoolExecutor(planting.threads)
    try:
        for batch in (pool.map if planting.threads > 1 else map)(grow, range(0, n_trees, size)):
            batches.append(batch)
            if planting.verbose and time.monotonic() - told > _SECONDS_BETWEEN_LINES:
                tell(f"{min(len(batches) * size, n_trees):,}/{n_trees:,} trees")
                told = time.monotonic()
    finally:
        pool.shutdown(cancel_futures=True)
    sizes, nodes, levels, entries, share = map(np.concatenate, zip(*batches, strict=True))
    nodes, starts = nodes.view(NODE), sizes.cumsum(axis=0) - sizes
    of_node = np.repeat(starts, sizes[:, 0], axis=0)
    nodes["left"] += np.where(nodes["feature"] == LEAF, 0, of_node[:, 0])
    for field, column in (("first_level", 1), ("end_level", 1), ("first", 2), ("end", 2)):
        nodes[field] += of_node[:, column]
    return nodes, levels.view(LEVEL_SIDE), starts[:, 0].copy(), entries, share


@dataclass(frozen=True)
class ForestCurves(RowCurves):
    """`curve` holds each row's leaves, with a column for each tree."""

    grove: Grove
    for_hazard: bool
    curve: np.ndarray
    power: np.ndarray
    given: np.ndarray

    def log_survival(self, times: np.ndarray) -> np.ndarray:
        values = self._read(times[None])[0]
        with np.errstate(divide="ignore"):
            return (np.negative if self.for_hazard else np.log)(values, out=values)

    def survival_at(self, until: np.ndarray) -> np.ndarray:
        values = self._read(until[:, None])[0][:, 0]
        return np.exp(-values) if self.for_hazard else values

    def median(self) -> np.ndarray:
        return np.append(self.grove.time, np.inf)[self._read(np.empty((1, 0)))[1]]

    def _read(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        begins, positions = (self.grove.time.searchsorted(t, "right") for t in (self.given, times))
        values, leaves = np.empty((len(self), times.shape[1])), np.ascontiguousarray(self.curve)
        return values, read_curves(self.grove, leaves, begins, positions, self.for_hazard, values)
