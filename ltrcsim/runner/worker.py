"""Running one task and storing its records."""

import time
from collections.abc import Sequence

from ltrcsim.runner.tasks import Task
from ltrcsim.store.chunks import Records, Store, records_of
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import are_ours, r_methods
from ltrcsim.study.setting import Setting
from ltrcsim.study.trial import Result, TrialRunner

_SECONDS_BETWEEN_SAVES = 20
# Slow trials gain nothing from running together, and may be large.
_MOST_TOGETHER, _SECONDS_TOGETHER = 64, 0.3


def run_task(job: tuple[int, Task, Sources]) -> int:
    """Return the task's number. Save along the way, so that a kill costs little."""
    number, task, sources = job
    sources.install()
    runner = TrialRunner(task.seed, task.setting, task.measurements)
    results: list[list[Result]] = []
    saved = time.monotonic()
    most = most_together(task.setting)
    done = 0
    size = 1
    while done < len(task.trials):
        batch = task.trials[done : done + size]
        since = time.monotonic()
        results += runner.run_together(batch)
        now = time.monotonic()
        done += len(batch)
        size = min(int(size * _SECONDS_TOGETHER / max(now - since, 1e-6)) + 1, most)
        if done == len(task.trials) or now - saved > _SECONDS_BETWEEN_SAVES:
            save(task, task.trials[done - len(results) : done], results)
            results = []
            saved = time.monotonic()
    return number


def most_together(setting: Setting) -> int:
    """A plug-in may count on one trial at a time, and a crash of R would lose the others' fits."""
    specs = [setting.generator, setting.methods, setting.outcomes]
    return _MOST_TOGETHER if are_ours(specs) and not any(r_methods(specs)) else 1


def save(task: Task, trials: Sequence[int], results: Sequence[Sequence[Result]]) -> None:
    """`results` has a row for each trial, and a column for each of the task's measurements."""
    records: dict[str, Records] = {}
    for measurement, column in zip(task.measurements, zip(*results, strict=True), strict=True):
        records |= records_of(measurement, trials, column)
    Store(task.folder).write(task.setting, records)
