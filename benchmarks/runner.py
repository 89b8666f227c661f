"""What a whole run costs: python benchmarks/runner.py overhead|cores|trials|compile [key=value]"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROUNDS = 5


class Cost(NamedTuple):
    seconds: float
    in_trials: float  # seconds spent generating, fitting and scoring, summed over the processes
    memory: float  # MB, in the largest process
    files: int
    size: float  # MB in the store


# Each process of a measured run loads this first. It logs the time spent inside trials.
# joblib's resource trackers run no trials, and must not be made to import ltrcsim.
STOPWATCH = """
import os, sys, time
def timed(runner, number):
    began = time.perf_counter()
    results = run(runner, number)
    os.write(log, b"%.7f\\n" % (time.perf_counter() - began))
    return results
if "resource_tracker" not in " ".join(sys.orig_argv):
    from ltrcsim.study.trial import TrialRunner
    log = os.open(os.environ["TRIAL_LOG"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    run, TrialRunner.run = TrialRunner.run, timed
"""


def run(*overrides: str) -> Cost:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sitecustomize.py").write_text(STOPWATCH)
        environment = {**os.environ, "PYTHONPATH": name, "TRIAL_LOG": f"{name}/log"}
        command = [sys.executable, "-m", "ltrcsim", "run", *overrides, f"out={name}/out"]
        began = time.perf_counter()
        process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            sys.exit("The run failed.")
        in_trials = sum(map(float, (folder / "log").read_text().split()))
        sizes = [path.stat().st_size for path in folder.glob("out/*/chunks/*")]
    return Cost(seconds, in_trials, usage.ru_maxrss / 1e3, len(sizes), sum(sizes) / 1e6)


def overhead(*overrides: str, jobs: int = 2) -> float:
    cost = run(*overrides, f"jobs={jobs}")
    outside = 1 - cost.in_trials / (jobs * cost.seconds)
    print(f"jobs={jobs}: {cost.seconds:.0f} s, {outside:.1%} of it outside trials", flush=True)
    return cost.seconds


def cores(*overrides: str) -> None:
    """One job and two take turns to go first, so that a machine's drift favours neither."""
    ratios = []
    for turn in range(ROUNDS):
        order = (2, 1) if turn % 2 else (1, 2)
        seconds = {jobs: overhead(*overrides, jobs=jobs) for jobs in order}
        ratios.append(seconds[1] / seconds[2])
    spread = f"{min(ratios):.2f} to {max(ratios):.2f} in {ROUNDS} rounds"
    print(f"Two cores are {statistics.median(ratios):.2f} times one ({spread}).")


def trials(*overrides: str) -> None:
    for count in (1000, 10_000):
        cost = run(*overrides, f"trials={count}")
        store = f"{cost.files} files, {cost.size:.1f} MB"
        print(f"trials={count}: {cost.seconds:.0f} s, {cost.memory:.0f} MB of memory, {store}")


def compilation(*overrides: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        first, second = (run(*overrides, "trials=1", "jobs=1", "figures=false") for _ in range(2))
    print(f"One trial a setting: {first.seconds:.0f} s at first, and then {second.seconds:.0f} s")


if __name__ == "__main__":
    measures: dict[str, Callable[..., object]] = {"overhead": overhead, "cores": cores}
    measures |= {"trials": trials, "compile": compilation}
    if len(sys.argv) < 2 or sys.argv[1] not in measures:
        sys.exit(__doc__)
    measures[sys.argv[1]](*sys.argv[2:])
