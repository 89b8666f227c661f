"""Running one task and storing its records."""

import time
from collections.abc import Sequence

from ltrcsim.runner.tasks import Task
from ltrcsim.store.chunks import Records, Store, records_of
from ltrcsim.study.sources import Sources
from ltrcsim.study.trial import Result, TrialRunner

_SECONDS_BETWEEN_SAVES = 20


def run_task(job: tuple[int, Task, Sources]) -> tuple[int, float]:
    """Return the task's number and its seconds. Save along the way, so that a kill costs little."""
    number, task, sources = job
    sources.install()
    runner, results = TrialRunner(task.seed, task.setting, task.measurements), []
    began = saved = time.monotonic()
    for trial in task.trials:
        results.append(runner.run(trial))
        if trial == task.trials[-1] or time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
            save(task, range(trial + 1 - len(results), trial + 1), results)
            results, saved = [], time.monotonic()
    return number, time.monotonic() - began


def save(task: Task, trials: Sequence[int], results: Sequence[Sequence[Result]]) -> None:
    """`results` has a row for each trial, and a column for each of the task's measurements."""
    records: dict[str, Records] = {}
    for measurement, column in zip(task.measurements, zip(*results, strict=True), strict=True):
        records |= records_of(measurement, trials, column)
    Store(task.folder).write(task.setting, records)
