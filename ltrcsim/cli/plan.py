"""plan: try a few trials, and say what a run will cost and what to ask a cluster for."""

import shlex
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from ltrcsim.runner.allocation import Allocation, allocate
from ltrcsim.runner.estimate import Estimate, estimate_run
from ltrcsim.study.config.compose import Request, load_request
from ltrcsim.study.protocols import describe
from ltrcsim.study.setting import DATA
from ltrcsim.support.checks import require_integer
from ltrcsim.support.words import counted, file_size, listing

_MOST_IMBALANCE = 1.3
_WAITING = 1.5  # trials that last this many times their CPU time deserve a word


def main(options: Namespace) -> None:
    words = [word for word in options.overrides if _key(word) != "shard"]
    keys = {_key(word) for word in words}
    if "cluster" not in keys and any(key.startswith("cluster.") for key in keys):
        words.append("cluster=slurm")
    request = load_request([*words, "shard=0"], options.config_dir)  # so shards=N needs no more
    cpus = (request.cluster or {}).get("cpus_per_task") or request.jobs or 1
    require_integer("cluster.cpus_per_task", cpus, 1)
    estimate = estimate_run(request)
    if not estimate.trials:
        print(f"No trial is left to run into {request.out}.", *_notes(estimate), sep="\n")
        return
    shards = request.shards if "shards" in keys or request.shards > 1 else None
    allocation = allocate(estimate, min(request.jobs or cpus, cpus), shards)
    print(
        *_costs(estimate),
        *_notes(estimate),
        "",
        *_advice(allocation, cpus, estimate.start),
        sep="\n",
    )
    print(f"  {_command(words, options.config_dir, request, allocation, cpus)}")


def _key(word: str) -> str:
    return word.partition("=")[0].lstrip("+~")


def _costs(estimate: Estimate) -> Iterator[str]:
    trials = counted(estimate.trials, "trial")
    yield f"To run: {trials} in {counted(len(estimate.costs), 'setting')}"
    seconds = estimate.by_method()
    draws = seconds.pop(DATA)
    rows = sorted(seconds.items(), key=lambda row: -row[1])
    rows.append(("(drawing the data)", draws))
    if estimate.true_values:
        rows.append(("(true values)", estimate.true_values))
    rows.append(("(starting and storing)", estimate.start + estimate.set_up))
    rows.append(("(the report, roughly)", estimate.report))
    rows.append(("in all", estimate.total()))
    width = max(len(name) for name, _ in rows)
    yield ""
    yield f"{'method':<{width}}  {'CPU time':>10}  share"
    for name, its_seconds in rows:
        share = its_seconds / estimate.total()
        yield f"{name:<{width}}  {_duration(its_seconds):>10}  {share:>5.0%}"
    yield ""
    memory = f"{file_size(estimate.memory)} for each worker" if estimate.memory else "not known"
    yield f"Peak memory: {memory}"
    yield f"Disk: {file_size(estimate.disk)}"


def _notes(estimate: Estimate) -> Iterator[str]:
    if estimate.fewest_trials < estimate.trials:
        yield (
            "These are upper bounds: target_mcse may stop the run after as few as "
            f"{counted(estimate.fewest_trials, 'trial')}."
        )
    analyses = [manifest.name for manifest in estimate.manifests.values() if not manifest.settings]
    if analyses:
        yield f"Not counted, for having no trials to try: {listing(analyses)}."
    failures = {m: error for cost in estimate.costs.values() for m, error in cost.failures.items()}
    for method, error in failures.items():
        yield f"{method or 'The generator'} failed in every trial tried. {describe(error)}"
    elapsed = sum(cost.elapsed for cost in estimate.costs.values())
    if elapsed > _WAITING * sum(estimate.by_method().values()):
        yield (
            f"On the clock the trials take {_duration(elapsed)}, as a method waits or this machine "
            "is busy. The time limit allows for that."
        )


def _advice(allocation: Allocation, cpus: int, start: float) -> Iterator[str]:
    yield (
        f"Ask for {counted(allocation.shards, 'shard')} of {counted(cpus, 'CPU')}, "
        f"{allocation.gigabytes} GB and {counted(allocation.minutes, 'minute')}. "
        f"The slowest takes about {_duration(allocation.slowest)}, "
        f"{allocation.imbalance:.2f} times the mean."
    )
    yield (
        f"That is for its trials. Each shard first takes {_duration(start)} or more to start, "
        "and longer on a busy node."
    )
    if allocation.imbalance_by_hand > max(allocation.imbalance, _MOST_IMBALANCE):
        yield f"Started by hand with shard=K, it takes {allocation.imbalance_by_hand:.2f} times."
    if max(allocation.imbalance, allocation.imbalance_by_hand) > _MOST_IMBALANCE:
        yield "Fewer shards would be more even. Leave out shards= to have their number chosen."


def _command(
    words: list[str], folders: list[str], request: Request, allocation: Allocation, cpus: int
) -> str:
    """The user's own words, with those that the plan has chosen."""
    resources: dict[str, Any] = {
        "cpus_per_task": cpus,
        "mem_gb": allocation.gigabytes,
        "timeout_min": allocation.minutes,
    }
    chosen = {"shards", *(f"cluster.{key}" for key in resources)}
    if request.cluster is None:
        chosen.add("cluster")
    command = ["python", "-m", "ltrcsim", "run", *(f"--config-dir={path}" for path in folders)]
    command += [word for word in words if _key(word) not in chosen]
    if request.cluster is None:
        command.append("cluster=slurm")
    command.append(f"shards={allocation.shards}")
    for key, value in resources.items():
        is_new = request.cluster is not None and key not in request.cluster
        is_new |= any(word.startswith(f"+cluster.{key}=") for word in words)
        command.append(f"{'++' if is_new else ''}cluster.{key}={value}")
    return shlex.join(command)


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.2f} s" if seconds < 1 else f"{seconds:.1f} s"
