"""Doing whatever a request still lacks, over the cores that this process may use."""

import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from ltrcsim._digest import digest
from ltrcsim._files import require_writable
from ltrcsim._words import counted, tell
from ltrcsim.errors import InputError, LtrcsimWarning, ProtocolError
from ltrcsim.models.warm_up import warm_up
from ltrcsim.runner.analyses import is_analysis, plan_analysis, run_analysis
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.runner.pool import in_parallel, usable_cores
from ltrcsim.runner.progress import progress
from ltrcsim.runner.tasks import Backlog, Task, find_backlog, in_chunks
from ltrcsim.runner.worker import TrialValues, run_task, save
from ltrcsim.store.chunks import Store
from ltrcsim.store.manifest import FILE, Manifest, NewerFormatError, read_manifest, write_manifest
from ltrcsim.study.config import Request
from ltrcsim.study.trial import TrialRunner


def run_request(request: Request) -> None:
    manifests, tasks, n_pilots = prepare(request)
    _run_tasks(tasks, n_pilots, usable_cores(request.jobs), request.chunk)
    if not request.shard:
        finish(manifests)


def prepare(request: Request) -> tuple[dict[Path, Manifest], list[Task], int]:
    """Check everything and write the manifests.

    Return them, the tasks that remain, and how many trials the checks have already run.
    """
    manifests = {
        request.out / name: (plan_analysis if is_analysis(config) else plan_experiment)(
            name, config, request.config_dirs
        )
        for name, config in request.experiments.items()
    }
    require_writable(request.out)
    for folder in manifests:
        _refuse_newer_format(folder)
    warm_up()

    simulations = {folder: manifest for folder, manifest in manifests.items() if manifest.settings}
    tasks, pilots = [], []
    for folder, manifest in simulations.items():
        store = Store(folder)
        found = find_backlog(manifest, folder, store, request.shards)
        own = [task for task in found.tasks if request.shard in (None, task.shard)]
        if own:
            pilots.append((own[0], _pilot(own[0])))
            tasks += [replace(own[0], trials=own[0].trials[1:]), *own[1:]]
        _announce(manifest, found, store, own)
        store.set_aside_damaged()
    for folder, manifest in simulations.items():
        require_writable(folder)
        write_manifest(folder, manifest)
    for task, results in pilots:
        save(task, task.trials[0], results)
    return manifests, [task for task in tasks if task.trials], len(pilots)


def finish(manifests: dict[Path, Manifest]) -> None:
    """Merge any chunks that an interruption left apart, and run the analyses without trials."""
    for folder, manifest in manifests.items():
        store = Store(folder)
        for setting in manifest.settings:
            store.merge(setting)
        if not manifest.settings:
            with threadpool_limits(1):
                run_analysis(manifest, folder)


def _refuse_newer_format(folder: Path) -> None:
    if (folder / FILE).exists():
        try:
            read_manifest(folder)
        except NewerFormatError:
            raise
        except InputError:
            tell(f"{folder / FILE} is damaged and will be rewritten.")


def _pilot(task: Task) -> TrialValues:
    """Run the first trial here, to refuse a plug-in that breaks its protocol."""
    runner = TrialRunner(task.seed, task.setting, task.measurements)
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning), threadpool_limits(1):
        runner.check_generator(task.trials[0])
        results = list(runner.run(task.trials[0]))
    for measurement, result in zip(task.measurements, results, strict=True):
        if isinstance(result, ProtocolError):
            method, outcome, _ = measurement
            raise ProtocolError(f"The outcome {outcome} cannot be used with {method}: {result}")
    return [results]


def _announce(manifest: Manifest, found: Backlog, store: Store, tasks: list[Task]) -> None:
    to_run = counted(sum(len(task.trials) for task in tasks), "trial")
    tell(f"{manifest.name}: {to_run} to run, {counted(found.reused, 'stored record')} reused")
    for change, records in found.outdated.items():
        tell(f"  {counted(records, 'record')} kept but not reused: the {change} changed")
    if store.damaged:
        tell(f"  {counted(len(store.damaged), 'damaged chunk')} set aside as .damaged")


def _run(task: Task) -> Task:
    run_task(task)
    return task


def _run_tasks(tasks: list[Task], n_pilots: int, jobs: int, chunk: int | None) -> None:
    tasks = in_chunks(tasks, chunk, jobs)
    if not tasks:
        return
    pending = Counter((task.folder, task.setting.key) for task in tasks)
    code = digest(sorted({measurement.key for task in tasks for measurement in task.measurements}))
    n_trials = n_pilots + sum(len(task.trials) for task in tasks)
    with progress(n_pilots, n_trials, sum(task.cost for task in tasks)) as advance:
        for task in in_parallel(_run, tasks, min(jobs, len(tasks)), code):
            advance(len(task.trials), task.cost)
            pending[task.folder, task.setting.key] -= 1
            if not pending[task.folder, task.setting.key]:
                with suppress(OSError):  # merging can wait for a disk with room
                    Store(task.folder).merge(task.setting)
