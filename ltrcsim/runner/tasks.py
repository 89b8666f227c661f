"""Dividing the missing work into tasks."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ltrcsim.runner.foresight import trials_foreseen
from ltrcsim.runner.shards import Division, divide, subjects_in
from ltrcsim.store.chunks import Records, Store
from ltrcsim.store.manifest import Manifest
from ltrcsim.store.precision import trials_wanted
from ltrcsim.store.superseded import superseded_in
from ltrcsim.study.setting import DATA, Measurement, Setting

MOST_TRIALS_A_TASK = 1000
_TASKS_A_WORKER = 8


@dataclass(frozen=True)
class Task:
    """Some trials of one setting, for the measurements that lack them."""

    folder: Path
    seed: int
    setting: Setting
    trials: Sequence[int]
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
    """A guess for the progress bar, in arbitrary units."""
    return subjects_in(setting) * len({s.method for s in measurements})


def find_backlog(
    manifest: Manifest,
    folder: Path,
    store: Store,
    shards: int = 1,
    shard: int | None = None,
    division: Division | None = None,
) -> Backlog:
    """Of one shard, or else of all. `division` is one that was made from timings."""
    backlog = Backlog()
    division = division or divide(manifest, shards)
    for setting in manifest.settings:
        stored = store.read(setting)
        wanted_trials = trials_wanted(manifest, setting, stored)
        missing = _missing(setting, stored, wanted_trials)
        _count_stored(backlog, setting, stored, missing)
        if not missing.any():
            continue
        shares = division[setting.key]
        if shard is not None:
            shares = {shard: shares.get(shard, range(0))}
        if shard is not None and manifest.target_mcse:
            share = shares[shard]
            if not missing[:, share.start :: share.step].any():  # only the others are behind
                ahead = trials_foreseen(manifest, setting, stored, wanted_trials, share)
                missing = _missing(setting, stored, ahead)
        for owner, share in shares.items():
            for trials, measurements in _alike(setting, missing, share):
                task = Task(folder, manifest.seed, setting, trials, measurements, owner)
                backlog.tasks.append(task)
    return backlog


def _missing(setting: Setting, stored: dict[str, Records], trials: int) -> np.ndarray:
    """By measurement and trial."""
    missing = np.ones((len(setting.measurements), trials), bool)
    for lacks, measurement in zip(missing, setting.measurements, strict=True):
        if measurement.key in stored:
            lacks[stored[measurement.key].first(trials).trial] = False
    return missing


def _count_stored(
    backlog: Backlog, setting: Setting, stored: dict[str, Records], missing: np.ndarray
) -> None:
    incomplete = set()
    for lacks, measurement in zip(missing, setting.measurements, strict=True):
        if measurement.key in stored:
            records = stored[measurement.key].first(len(lacks))
            if len(records.errors) < len(records.trial) and not records.is_empty:
                backlog.working.add(measurement[:2])
        if measurement.method != DATA:
            backlog.reused += int((~lacks).sum())
        if lacks.any():
            incomplete.add(measurement[:2])
    for _, records, change in superseded_in(setting, stored):
        if records.method != DATA and records[:2] in incomplete:
            backlog.outdated[change] += len(records.trial)


def _alike(
    setting: Setting, missing: np.ndarray, share: range
) -> Iterator[tuple[Sequence[int], list[Measurement]]]:
    """A share's trials in groups that lack the same measurements, and at least one."""
    share = range(share.start, min(share.stop, missing.shape[1]), share.step)
    part = missing[:, share.start : share.stop : share.step]
    left = part.any(axis=0)
    while left.any():
        lacks = part[:, left.argmax()]
        same = (part == lacks[:, None]).all(axis=0)
        left &= ~same
        trials = share if same.all() else [share[k] for k in np.flatnonzero(same).tolist()]
        yield trials, list(itertools.compress(setting.measurements, lacks))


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
    # Each shard starts elsewhere in it, or they would all merge the same setting's chunks at once.
    places = dict.fromkeys(task.place for task in tasks)
    start = tasks[0].shard * math.sqrt(2) if tasks else 0
    rank = {place: (start + k * 0.618034) % 1 for k, place in enumerate(places)}
    return sorted(chunks, key=lambda task: rank[task.place])
