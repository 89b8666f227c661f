"""Running one task and storing its records."""

import time
import warnings
from collections.abc import Sequence

import numpy as np

from ltrcsim.errors import LtrcsimWarning
from ltrcsim.runner.tasks import Task
from ltrcsim.store.chunks import Records, Store
from ltrcsim.study.protocols import describe
from ltrcsim.study.trial import TrialRunner

_SECONDS_BETWEEN_SAVES = 20

TrialValues = Sequence[Sequence[float | Exception]]


def run_task(task: Task) -> None:
    """Save along the way, so that a kill costs a slow method little."""
    runner = TrialRunner(task.seed, task.setting, task.measurements)
    results, saved = [], time.monotonic()
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        for number in task.trials:
            results.append(list(runner.run(number)))
            if number == task.trials[-1] or time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                save(task, number + 1 - len(results), results)
                results, saved = [], time.monotonic()


def save(task: Task, first: int, results: TrialValues) -> None:
    """Store the results of consecutive trials, of which `first` is the first."""
    trial, records = np.arange(first, first + len(results)), {}
    for measurement, column in zip(task.measurements, zip(*results, strict=True), strict=True):
        errors = {n: describe(r) for n, r in enumerate(column, first) if isinstance(r, Exception)}
        value = np.array([np.nan if isinstance(r, Exception) else r for r in column], float)
        records[measurement.key] = Records(
            measurement.method, measurement.outcome, trial, value, errors
        )
    Store(task.folder).write(task.setting, records)
