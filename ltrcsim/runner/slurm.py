"""Submitting a plan's unfinished shards as Slurm job arrays, and waiting for them."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ltrcsim.errors import InputError
from ltrcsim.runner.costs import measure_costs
from ltrcsim.runner.local import ending_helpers, finish, freeze, relays_of, run_frozen
from ltrcsim.runner.prepare import Plan, prepare
from ltrcsim.runner.shards import divide_by_cost, needs_timings
from ltrcsim.runner.tasks import Task
from ltrcsim.study.config.compose import Request
from ltrcsim.support.files import require_writable
from ltrcsim.support.words import RESUME, counted, listing, tell

_ENDED = {"COMPLETED", "CANCELLED", "TIMEOUT", "FAILED", "OUT_OF_MEMORY", "NODE_FAIL"}
_ENDED |= {"PREEMPTED", "BOOT_FAIL", "DEADLINE"}
# The reasons for waiting that no other job's end removes.
_NEVER_STARTS = re.compile(
    r"held|JobHold|NeverSatisfied|BadConstraints|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
    r"|Partition(TimeLimit|NodeLimit|Config)|MaxMemPerLimit|(QOS|Assoc)Max\w*Per(Job|Node)|QOSMin",
    re.IGNORECASE,
)
_LONGEST_PAUSE = 30.0  # seconds; squeue forgets a job five minutes after it ends
_MOST_SILENT_POLLS = 10
_USUAL_ARRAY_SIZE = 1001
# submitit's own options. It takes any other with the prefix slurm_.
_GENERAL = (
    "timeout_min",
    "cpus_per_task",
    "gpus_per_node",
    "tasks_per_node",
    "mem_gb",
    "nodes",
    "name",
    "stderr_to_stdout",
)

Part = tuple[Plan, int | None]  # what one task does: a shard of a plan, or all of it


def run_on_slurm(request: Request) -> None:
    await_earlier(request.out)
    with ending_helpers():
        plan, tasks, _ = prepare(request)
        if request.shard is None and needs_timings(plan.manifests, plan.shards) and tasks:
            tell("The shards cannot have equal shares, so a few trials are timed to balance them.")
            plan = _divided_by_cost(plan, tasks)
            tasks = plan.backlog()
    shards = {task.shard for task in tasks}
    relays = relays_of(plan)
    if relays and request.shard is None and any(task.folder in relays for task in plan.backlog()):
        shards = set(range(plan.shards))  # the next look may need any of them
    submit_and_wait([(plan, k) for k in sorted(shards)], request.out, request.cluster or {})
    finish(plan)


def _divided_by_cost(plan: Plan, tasks: list[Task]) -> Plan:
    """All tasks are sent this one division, and a later submission waits for them to end."""
    with plan.sources.in_use(), threadpool_limits(1):
        costs = measure_costs(tasks)
    seconds = {place: cost.elapsed for place, cost in costs.items()}
    return replace(plan, divisions=divide_by_cost(plan.manifests, plan.shards, seconds))


def await_earlier(out: Path) -> None:
    if find_spec("submitit") is None:
        raise InputError("cluster=slurm needs the slurm extra: pip install '.[slurm]' in a clone.")
    if not (shutil.which("sbatch") and shutil.which("squeue")):
        raise InputError("cluster=slurm needs sbatch and squeue, which are not on the PATH.")
    jobs = [path.parent.name for path in out.glob(".slurm/*/jobs/*/*_submitted.pkl")]
    _wait(jobs, "An earlier submission to this folder")


def submit_and_wait(parts: list[Part], out: Path, options: Mapping[str, Any]) -> None:
    """The store decides whether a part is done. Slurm's states only explain why not."""
    if not parts:
        return
    require_writable(logs := out.resolve() / ".slurm")
    folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=logs))
    plans = {id(plan): plan for plan, _ in parts}
    files = {key: folder / f"plan-{k}.pickle" for k, key in enumerate(plans)}
    for key, plan in plans.items():
        freeze(plan, files[key])
        _start_relays(plan, {shard for other, shard in parts if other is plan})
    jobs = _submit([(str(files[id(plan)]), shard) for plan, shard in parts], folder, options)
    name = f"Slurm job {listing(dict.fromkeys(job.partition('_')[0] for job in jobs))}"
    states = _wait(jobs, name)
    unfinished = {key: {task.shard for task in plan.backlog()} for key, plan in plans.items()}
    if stopped := [
        f"{'run' if shard is None else f'shard {shard}'} (task {job}) {states.get(job, 'ENDED')}"
        for (plan, shard), job in zip(parts, jobs, strict=True)
        if (unfinished[id(plan)] if shard is None else shard in unfinished[id(plan)])
    ]:
        raise InputError(f"Unfinished: {listing(stopped, 50)}. {RESUME} Logs: {folder / 'jobs'}")
    tell(f"{name} has ended: {counted(len(parts), 'shard')} finished.")


def _start_relays(plan: Plan, submitted: set[int | None]) -> None:
    """A shard that has nothing to do is not submitted, and so cannot leave its own mark."""
    relays = relays_of(plan)
    if not relays or None in submitted:
        return
    for shard in range(plan.shards):
        is_idle = shard not in submitted and not plan.backlog(shard)
        for relay in relays.values():
            if shard in submitted:
                relay.enter(shard)
            elif is_idle:
                relay.leave(shard)


def _submit(
    calls: list[tuple[str, int | None]], folder: Path, options: Mapping[str, Any]
) -> list[str]:
    import submitit

    # submitit takes its warning signal's delay off the time limit, and we need no warning.
    settings = {"name": "ltrcsim", "signal_delay_s": 0, "timeout_min": 60, **options}
    settings = {
        key: value
        for key, value in settings.items()
        if value is not None and key != "submitit_folder"
    }
    requeues = settings.pop("max_num_timeout", 0)
    if cpus := settings.get("cpus_per_task"):  # from Slurm 22.05 to 23.02, srun does not inherit it
        settings["srun_args"] = [f"--cpus-per-task={cpus}", *settings.get("srun_args", [])]
    jobs, size = list[str](), _largest_array()
    try:
        executor = submitit.AutoExecutor(
            folder / "jobs/%j", "slurm", slurm_max_num_timeout=requeues
        )
        executor.update_parameters(
            **{k if k in _GENERAL else f"slurm_{k}": v for k, v in settings.items()}
        )
        for first in range(0, len(calls), size):
            paths, shards = zip(*calls[first : first + size], strict=True)
            jobs += [job.job_id for job in executor.map_array(run_frozen, paths, shards)]
    except (AssertionError, NameError, RuntimeError, TypeError, ValueError) as error:
        earlier = f" {counted(len(jobs), 'task')} had been submitted." if jobs else ""
        raise InputError(
            f"The submission failed: {' '.join(str(error).split())}{earlier}"
        ) from error
    return jobs


def _ask(*command: str) -> str | None:
    """A user's SQUEUE_ variables would hide jobs from the answer."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
    try:
        return subprocess.run(
            command, capture_output=True, text=True, check=True, env=environment
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        return None


def _largest_array() -> int:
    found = re.findall(
        r"(?:MaxArraySize *= *|max_array_tasks=)(\d+)", _ask("scontrol", "show", "config") or ""
    )
    return max(min(map(int, found), default=_USUAL_ARRAY_SIZE), 1)


def _states(jobs: list[str]) -> dict[str, tuple[str, str]] | None:
    """Each job's state and its reason, as far as squeue still knows; None if it does not answer."""
    if (
        answer := _ask("squeue", "--all", "-h", "-r", "-t", "all", "--me", "-o", "%i %T %r")
    ) is None:
        return None
    lines = ([*line.split(maxsplit=2), "", ""] for line in answer.splitlines() if " " in line)
    known = {job: (state, reason) for job, state, reason, *_ in lines}
    return {job: known[job] for job in jobs if job in known}


def _never_starts(reason: str) -> bool:
    if reason == "InvalidAccount":  # without accounting, no account can keep a job from starting
        config = _ask("scontrol", "show", "config") or ""
        return not re.search(
            r"AccountingStorageType *= *(accounting_storage/none|\(null\))", config
        )
    return bool(_NEVER_STARTS.search(reason))


def _wait(jobs: list[str], name: str) -> dict[str, str]:
    """Return each job's last known state, once none is pending or running."""
    last: dict[str, str] = {}
    pause, silent, told = 0.5, 0, ""
    while jobs:
        states = _states(jobs)
        silent = silent + 1 if states is None else 0
        if silent == _MOST_SILENT_POLLS:
            raise InputError(f"squeue does not answer. {name} may still be running.")
        if states is not None:
            last |= {job: state for job, (state, _) in states.items()}
            if not (
                active := {job: why for job, (state, why) in states.items() if state not in _ENDED}
            ):
                break
            # A task that is over its array's limit waits only for the others.
            obstacles = set(active.values()) - {"JobArrayTaskLimit"}
            if obstacles and all(map(_never_starts, obstacles)):
                stuck = listing(f"{job} ({why})" for job, why in active.items())
                raise InputError(
                    f"These tasks will not start by themselves: {stuck}. Release them with "
                    f"scontrol release, or cancel them with scancel. {RESUME}"
                )
            reasons = sorted(set(active.values()) - {"None", ""})
            why = f" Slurm's reason for waiting: {listing(reasons)}." if reasons else ""
            news = f"{counted(len(active), 'task')} pending or running.{why}"
            if news != told:
                tell(f"{name}: {news} They go on after Ctrl-C.")
            told = news
        time.sleep(pause)
        pause = min(pause * 1.1, _LONGEST_PAUSE)
    return last
