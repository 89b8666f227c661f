"""Worker processes: how many may run, and calling a function in them."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import joblib
from joblib.externals.loky import get_reusable_executor
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from ltrcsim.errors import InputError
from ltrcsim.support.words import RESUME


def usable_cores(jobs: int | None) -> int:
    """`jobs`, or every core that affinity and cgroups allow; never more than Slurm granted."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or ""
    wanted = jobs or joblib.cpu_count()
    return min(wanted, int(granted)) if granted.isdigit() and int(granted) else wanted


def in_parallel(
    function: Callable[[Any], Any], items: Iterable[Any], jobs: int, state: str = ""
) -> Iterator[Any]:
    """Yield the results as they come, from workers with one BLAS thread each."""
    if jobs == 1:
        with threadpool_limits(1):
            yield from map(function, items)
        return
    with _minding_deaths():
        yield from _dispatch(function, items, jobs, state)


@contextmanager
def ending_workers(wanted: bool) -> Iterator[None]:
    """joblib keeps its workers for minutes after their last task, and they keep their helpers."""
    is_cut_short = True
    try:
        yield
        is_cut_short = False
    finally:
        if wanted:
            get_reusable_executor(reuse=True).shutdown(kill_workers=is_cut_short)


def _dispatch(function: Callable[[Any], Any], items: Iterable[Any], jobs: int, state: str) -> Any:
    """joblib hands out the first items at once, and returns a generator of the results."""
    workers = {"initializer": start_worker, "initargs": (os.getpid(), state)}
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, **workers)
    return pool(joblib.delayed(_call)(function, item, os.getpid()) for item in items)


def _call(function: Callable[[Any], Any], item: Any, parent: int) -> Any:
    result = function(item)
    if os.getpid() != parent:  # joblib stays in the caller's process if it cannot start others
        _freeze_loaded_objects(function.__name__)
    return result


@cache
def _freeze_loaded_objects(function: str) -> None:
    """Exempt from garbage collection what a function's first call left loaded.

    joblib's workers collect between tasks, and would otherwise walk every library's objects each
    time. This happens once for each function, so later garbage is still freed.
    """
    gc.collect()
    gc.freeze()


@contextmanager
def _minding_deaths() -> Iterator[None]:
    try:
        yield
    except TerminatedWorkerError as error:
        raise InputError(f"A worker died, perhaps for lack of memory. {RESUME}") from error


def start_worker(parent: int, state: str) -> None:
    """Leave Ctrl-C to the parent, and exit if the parent is killed.

    `state` only makes joblib start fresh workers when it differs from the last run's.
    """

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    gc.set_threshold(200_000)  # as in __main__, since a worker imports as much
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
