"""Running one task and storing its records."""

import time
from collections.abc import Sequence

from ltrcsim.runner.tasks import Task
from ltrcsim.store.chunks import Records, Store, records_of
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import are_ours, r_methods
from ltrcsim.study.trial import Result, TrialRunner

_SECONDS_BETWEEN_SAVES = 20
# Slow trials gain nothing from running together, and may be large.
_MOST_TOGETHER, _SECONDS_TOGETHER = 64, 0.3


def run_task(job: tuple[int, Task, Sources]) -> int:
    """Return the task's number. Save along the way, so that a kill costs little."""
    number, task, sources = job
    sources.install()
    runner, results = TrialRunner(task.seed, task.setting, task.measurements), []
    saved = time.monotonic()
    specs = [task.setting.generator, task.setting.methods, task.setting.outcomes]
    # A plug-in may count on one trial at a time, and a crash of R would lose the others' fits.
    most = _MOST_TOGETHER if are_ours(specs) and not any(r_methods(specs)) else 1
    left, size = task.trials, 1
    while left:
        since, batch, left = time.monotonic(), left[:size], left[size:]
        results += runner.run_together(batch)
        now = time.monotonic()
        size = min(int(size * _SECONDS_TOGETHER / max(now - since, 1e-6)) + 1, most)
        if not left or now - saved > _SECONDS_BETWEEN_SAVES:
            save(task, range(batch.stop - len(results), batch.stop), results)
            results, saved = [], time.monotonic()
    return number


def save(task: Task, trials: Sequence[int], results: Sequence[Sequence[Result]]) -> None:
    """`results` has a row for each trial, and a column for each of the task's measurements."""
    records: dict[str, Records] = {}
    for measurement, column in zip(task.measurements, zip(*results, strict=True), strict=True):
        records |= records_of(measurement, trials, column)
    Store(task.folder).write(task.setting, records)
