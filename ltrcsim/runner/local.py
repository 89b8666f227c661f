"""Doing whatever a plan still lacks, over the cores that this process may use."""

import os
import pickle
import signal
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from ltrcsim.errors import InputError
from ltrcsim.runner.analyses import run_analysis
from ltrcsim.runner.pool import ending_workers, in_parallel, usable_cores
from ltrcsim.runner.prepare import Plan, compile_methods, prepare
from ltrcsim.runner.progress import progress
from ltrcsim.runner.relay import Relay
from ltrcsim.runner.tasks import Task, in_chunks
from ltrcsim.runner.worker import run_task
from ltrcsim.store.chunks import Store
from ltrcsim.store.revisions import REVISIONS
from ltrcsim.study.config.compose import Request
from ltrcsim.study.protocols import are_ours, r_methods
from ltrcsim.study.trial import TrialRunner
from ltrcsim.study.watch.fit_process import close_fit_process
from ltrcsim.study.watch.slow_fits import stop_watching
from ltrcsim.support.files import write_atomically
from ltrcsim.support.words import counted, tell

_BRIEF_SECONDS = 8  # each worker takes about 3 to start
_MOST_BRIEF_COST, _TIMED_TRIALS = 10**7, 24


def run_request(request: Request) -> None:
    with ending_helpers():
        plan, tasks, n_pilots = prepare(request)
        _run_shard(plan, request.shard, tasks, n_pilots)
    if not request.shard:
        finish(plan)


@contextmanager
def ending_helpers() -> Iterator[None]:
    """Leave none of the processes that watch over fits."""
    try:
        yield
    finally:
        close_fit_process()
        stop_watching()


def freeze(plan: Plan, path: Path) -> None:
    """Save a plan for tasks that start later, so that they run it whatever is edited meanwhile."""
    write_atomically(path, pickle.dumps((REVISIONS, plan)))


def run_frozen(path: str, shard: int | None) -> None:
    if "SUBMITIT_EXECUTOR" in os.environ:  # the store makes stopping safe, so let Slurm do it
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    revisions, plan = pickle.loads(Path(path).read_bytes())
    if revisions != REVISIONS:
        raise InputError("ltrcsim was upgraded after this task was submitted. Submit it again.")
    compile_methods(plan.manifests.values())
    with ending_helpers():
        _run_shard(plan, shard, plan.backlog(shard), 0)


def finish(plan: Plan) -> None:
    """Merge any chunks that an interruption left apart, and run the analyses without trials."""
    for folder, manifest in plan.manifests.items():
        store = Store(folder)
        for setting in manifest.settings:
            store.merge(setting)
        if not manifest.settings:
            with plan.sources.in_use(), threadpool_limits(1):
                run_analysis(manifest, folder)


def relays_of(plan: Plan) -> dict[Path, Relay]:
    """By folder, for the experiments whose shards stop at a `target_mcse`."""
    return {
        folder: Relay(manifest, folder, plan.shards)
        for folder, manifest in plan.manifests.items()
        if manifest.target_mcse and plan.shards > 1
    }


def _run_shard(plan: Plan, shard: int | None, tasks: list[Task], n_pilots: int) -> None:
    relays = {} if shard is None else relays_of(plan)
    for relay in relays.values():
        relay.enter(shard or 0)
    _run_tasks(plan, tasks, n_pilots)
    _run_until_precise(plan, shard)
    for folder, relay in relays.items():
        if relay.leave(shard or 0):
            _run_until_precise(replace(plan, manifests={folder: plan.manifests[folder]}, shards=1))
            relay.end()


def _run_until_precise(plan: Plan, shard: int | None = None) -> None:
    while any(m.target_mcse for m in plan.manifests.values()) and (tasks := plan.backlog(shard)):
        tell(f"target_mcse: {counted(len({task.place for task in tasks}), 'setting')} not yet met")
        _run_tasks(plan, tasks, 0)


def _are_brief(tasks: list[Task]) -> bool:
    """Whether this process would finish them about as soon as workers could. A few are timed."""
    specs = [[t.setting.generator, t.setting.methods, t.setting.outcomes] for t in tasks]
    cost = sum(task.cost for task in tasks)
    if not 0 < cost < _MOST_BRIEF_COST or not are_ours(specs) or any(r_methods(specs)):
        return False
    if any(task.setting.timeouts for task in tasks):  # they would not run in this process
        return False
    if len({task.folder for task in tasks}) > 1:  # their costs are on different scales
        return False
    task = max(tasks, key=lambda task: task.cost)
    runner = TrialRunner(task.seed, task.setting, task.measurements)
    allowed = _BRIEF_SECONDS * task.cost / cost / len(task.trials)
    trials = task.trials[:_TIMED_TRIALS]
    with threadpool_limits(1):
        for batch in (trials[:1], trials):
            began = time.process_time()
            runner.run_together(batch)
            if (each := (time.process_time() - began) / len(batch)) > 5 * allowed:
                break
    return each < allowed


def _run_tasks(plan: Plan, tasks: list[Task], n_pilots: int) -> None:
    jobs = 1 if plan.jobs is None and _are_brief(tasks) else usable_cores(plan.jobs)
    if not (tasks := in_chunks(tasks, plan.chunk, jobs)):
        return
    if jobs > 1:
        close_fit_process()  # the pilot's; workers have their own
    pending = Counter(task.place for task in tasks)
    work = ((number, task, plan.sources) for number, task in enumerate(tasks))
    # Workers are kept between runs, unless a plug-in could have left something behind in them.
    state = plan.sources.run if plan.sources.files or plan.sources.folders else ""
    uses_r = any(r_methods([task.setting.methods for task in tasks]))
    has_helpers = uses_r or any(task.setting.timeouts for task in tasks)
    with plan.sources.in_use(), ending_workers(has_helpers), progress(tasks, n_pilots) as advance:
        for number in in_parallel(run_task, work, min(jobs, len(tasks)), state):
            advance(task := tasks[number])
            pending[task.place] -= 1
            if not pending[task.place]:
                with suppress(OSError):  # merging can wait for a disk with room
                    Store(task.folder).merge(task.setting)
