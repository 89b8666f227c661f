"""Running one task and storing its records."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Sequence

import numpy as np

from ltrcsim.errors import LtrcsimWarning
from ltrcsim.study.protocols import describe
from ltrcsim.study.store import Records, Store
from ltrcsim.study.tasks import Task
from ltrcsim.study.trial import Bench

_SECONDS_BETWEEN_SAVES = 20

Results = Sequence[Sequence[float | Exception]]


def run_task(task: Task) -> None:
    """Save along the way, so that a kill costs a slow method little."""
    bench = Bench(task.seed, task.setting, task.series)
    results, saved = [], time.monotonic()
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        for number in task.trials:
            results.append(list(bench.run(number)))
            if number == task.trials[-1] or time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                save(task, number + 1 - len(results), results)
                results, saved = [], time.monotonic()


def save(task: Task, first: int, results: Results) -> None:
    """Store the results of consecutive trials, of which `first` is the first."""
    trial, records = np.arange(first, first + len(results)), {}
    for series, column in zip(task.series, zip(*results, strict=True), strict=True):
        errors = {n: describe(r) for n, r in enumerate(column, first) if isinstance(r, Exception)}
        value = np.array([np.nan if isinstance(r, Exception) else r for r in column], float)
        records[series.key] = Records(series.method, series.outcome, trial, value, errors)
    Store(task.folder).write(task.setting, records)


def start_worker(parent: int, code: str) -> None:
    """Leave Ctrl-C to the parent, and exit if the parent is killed.

    `code` only makes joblib start fresh workers once the code behind a run has changed.
    """

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
