"""Dividing the missing work into shards and tasks."""

import heapq
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ltrcsim.store.chunks import Store
from ltrcsim.store.manifest import Manifest
from ltrcsim.store.precision import trials_wanted
from ltrcsim.store.superseded import superseded_in
from ltrcsim.study.setting import DATA, Measurement, Setting

MOST_TRIALS_A_TASK = 1000
_MOST_BLOCKS_A_SETTING = 8
_TASKS_A_WORKER = 8


@dataclass(frozen=True)
class Task:
    """Some consecutive trials of one setting, for the measurements that lack them."""

    folder: Path
    seed: int
    setting: Setting
    trials: range
    measurements: list[Measurement]
    shard: int

    @property
    def place(self) -> tuple[Path, str]:
        return self.folder, self.setting.key

    @property
    def cost(self) -> float:
        return len(self.trials) * _trial_cost(self.setting, self.measurements)


@dataclass
class Backlog:
    """The tasks that one experiment still needs, and what its store already holds."""

    tasks: list[Task] = field(default_factory=list)
    reused: int = 0
    working: set[tuple[str, str]] = field(default_factory=set)  # methods and outcomes with a value
    outdated: Counter[str] = field(default_factory=Counter)  # records, by what has changed


def _trial_cost(setting: Setting, measurements: list[Measurement]) -> float:
    """Expected, in arbitrary units: the number of methods times the generator's n, if any."""
    n = setting.generator.get("n")
    return (n if isinstance(n, int) and n > 0 else 200) * len({s.method for s in measurements})


def shard_blocks(manifest: Manifest, shards: int) -> dict[str, list[tuple[range, int]]]:
    """Cut each setting's trials into blocks, and share the blocks out among the shards.

    Give the costliest block to the least loaded shard, and repeat.
    Up to eight shards each get an equal part of every setting, so the balance does not rest on
    the cost model. The result depends on the manifest alone, never on what is stored.
    """
    pieces = min(shards, _MOST_BLOCKS_A_SETTING)
    if shards > pieces:
        pieces = max(pieces, -(-_MOST_BLOCKS_A_SETTING * shards // len(manifest.settings)))
    if manifest.target_mcse:
        pieces = 1  # a setting's own trials decide when it stops, so one shard has them all
    edges = np.linspace(0, manifest.trials, min(pieces, manifest.trials) + 1).round().astype(int)
    ranges = sorted((range(*pair) for pair in itertools.pairwise(edges)), key=len, reverse=True)
    loads = [(0.0, shard) for shard in range(shards)]
    blocks: dict[str, list[tuple[range, int]]] = {}
    for setting in sorted(manifest.settings, key=lambda s: -_trial_cost(s, s.measurements)):
        blocks[setting.key] = []
        for trials in ranges:
            load, shard = loads[0]
            cost = len(trials) * _trial_cost(setting, setting.measurements)
            heapq.heapreplace(loads, (load + cost, shard))
            blocks[setting.key].append((trials, shard))
    return blocks


def find_backlog(manifest: Manifest, folder: Path, store: Store, shards: int = 1) -> Backlog:
    found, blocks = Backlog(), shard_blocks(manifest, shards)
    for setting in manifest.settings:
        stored = store.read(setting)
        wanted_trials = trials_wanted(manifest, setting, stored)
        missing = np.ones((len(setting.measurements), wanted_trials), bool)
        for lacks, measurement in zip(missing, setting.measurements, strict=True):
            if measurement.key in stored:
                records = stored[measurement.key].first(wanted_trials)
                lacks[records.trial] = False
                if len(records.errors) < len(records.trial) and not records.is_empty:
                    found.working.add(measurement[:2])
            if measurement.method != DATA:
                found.reused += int((~lacks).sum())
        incomplete = {
            m[:2] for m, lacks in zip(setting.measurements, missing, strict=True) if lacks.any()
        }
        for _, records, change in superseded_in(setting, stored):
            if records.method != DATA and records[:2] in incomplete:
                found.outdated[change] += len(records.trial)
        for block, shard in blocks[setting.key]:
            for trials in _stretches(missing, block[: max(wanted_trials - block.start, 0)]):
                wanted = list(itertools.compress(setting.measurements, missing[:, trials.start]))
                found.tasks.append(Task(folder, manifest.seed, setting, trials, wanted, shard))
    return found


def _stretches(missing: np.ndarray, block: range) -> Iterator[range]:
    """Runs of trials that lack the same measurements, and at least one."""
    part = missing[:, block.start : block.stop]
    changes = block.start + 1 + np.flatnonzero((part[:, 1:] != part[:, :-1]).any(axis=0))
    for first, end in itertools.pairwise([block.start, *changes.tolist(), block.stop]):
        if missing[:, first].any():
            yield range(first, end)


def in_chunks(tasks: list[Task], chunk: int | None, jobs: int) -> list[Task]:
    """Cut tasks small enough to keep every worker busy to the end."""
    total = sum(len(task.trials) for task in tasks)
    size = chunk or min(max(total // (jobs * _TASKS_A_WORKER), 1), MOST_TRIALS_A_TASK)
    chunks = [
        replace(task, trials=task.trials[first : first + size])
        for task in tasks
        for first in range(0, len(task.trials), size)
    ]
    # Visit the settings in a scattered order, so that the first tasks tell what the rest will cost.
    rank = {key: k * 0.618034 % 1 for k, key in enumerate(dict.fromkeys(t.place for t in tasks))}
    return sorted(chunks, key=lambda task: rank[task.place])
