"""What the remaining trials will cost, from trying a few of them. Nothing is stored."""

import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ltrcsim.runner.cost_surface import Grid, Surface
from ltrcsim.runner.tasks import Task
from ltrcsim.runner.worker import most_together, save
from ltrcsim.store.chunks import Store
from ltrcsim.study.setting import DATA, Measurement
from ltrcsim.study.trial import Result, TrialRunner
from ltrcsim.study.usage import cpu_seconds, peak_memory
from ltrcsim.study.watch.fit_process import has_fit_process, in_fit_process

Place = tuple[Path, str]  # an experiment's folder, and a setting's key

_SECONDS_IN_ALL = 16  # that the experiments share, unless their trials are slow
_SECONDS_A_PROBE = 0.1
_MOST_PROBES = 40
_PRECISE_ENOUGH = 0.04  # the relative standard error of an experiment's total
_MOST_SHARE_OF_RUN = 0.05
_MOST_CANDIDATES = 300
_ELAPSED = "\0elapsed"  # timed like a method, and no method's name


@dataclass
class Cost:
    """Of the trials that one setting lacks."""

    trials: int
    cpu_seconds: dict[str, float]  # by method, with its outcomes; DATA's is for the draws
    elapsed: float  # seconds on the clock, which a method may spend waiting
    set_up: float  # CPU seconds for each task, to build its parts and to store its trials
    memory: int  # bytes, at the peak of one worker with its helpers
    failures: dict[str, Exception]  # of methods that never worked
    example: tuple[Task, list[list[Result]]]  # some results, to tell their size


def measure_costs(tasks: list[Task]) -> dict[Place, Cost]:
    by_folder: dict[Path, list[Task]] = defaultdict(list)
    for task in tasks:
        by_folder[task.folder].append(task)
    costs: dict[Place, Cost] = {}
    for its_tasks in by_folder.values():
        survey = _Survey(its_tasks)
        survey.run(_SECONDS_IN_ALL / len(by_folder))
        costs |= survey.costs()
    return costs


class _Survey:
    """Times one experiment, each time at the setting that tells the most for its cost."""

    def __init__(self, tasks: list[Task]) -> None:
        by_setting: dict[Place, list[Task]] = defaultdict(list)
        for task in tasks:
            by_setting[task.place].append(task)
        self._tasks = [_joined(its_tasks) for its_tasks in by_setting.values()]
        self._grid = Grid([task.setting for task in self._tasks])
        self._everywhere = np.arange(len(self._tasks))

        # By method, the fits that each setting lacks.
        self._fits: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(self._tasks)))
        for position, its_tasks in enumerate(by_setting.values()):
            for task in its_tasks:
                for method in _timed_parts(task.measurements):
                    self._fits[method][position] += len(task.trials)

        # By method and then by setting, the seconds that were spent and on how many trials.
        self._seconds: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        self._trials: dict[str, Counter[int]] = defaultdict(Counter)
        self._set_ups: list[float] = []
        self._memory = 0
        self._failures: dict[str, Exception] = {}
        self._working: set[str] = set()
        self._example: tuple[Task, list[list[Result]]] = self._tasks[0], []

    def run(self, allowed: float) -> None:
        smallest = self._grid.smallest()
        for method, fits in self._fits.items():
            if method not in self._trials:
                self._probe(smallest if fits[smallest] else int(fits.argmax()), is_first=True)
        spent = 0.0
        for _ in range(_MOST_PROBES):
            position, error = self._most_telling()
            a_trial = self._predicted(_ELAPSED)
            whole_run = a_trial @ self._fits[_ELAPSED]
            # Slow trials get more time, until each axis has had a chance to show its effect.
            is_unexplored = len(self._trials[_ELAPSED]) < min(self._grid.n_axes + 3, len(a_trial))
            has_time = spent + a_trial[position] < allowed
            has_time |= is_unexplored and spent < max(allowed, _MOST_SHARE_OF_RUN * whole_run)
            if error < _PRECISE_ENOUGH or not has_time:
                break
            spent += self._probe(position)
        costliest = int(self._predicted(_ELAPSED).argmax())
        if costliest not in self._trials[_ELAPSED]:  # it decides the memory, and much of the time
            self._probe(costliest)

    def costs(self) -> dict[Place, Cost]:
        seconds = {method: self._predicted(method) * fits for method, fits in self._fits.items()}
        elapsed = seconds.pop(_ELAPSED)
        failures = {m: error for m, error in self._failures.items() if m not in self._working}
        set_up = float(np.median(self._set_ups))
        return {
            task.place: Cost(
                int(self._fits[_ELAPSED][position]),
                {method: float(each[position]) for method, each in seconds.items()},
                float(elapsed[position]),
                set_up,
                self._memory,
                failures,
                self._example,
            )
            for position, task in enumerate(self._tasks)
        }

    def _surface(self, method: str) -> Surface:
        timed = list(self._trials[method])
        seconds = [self._seconds[method][position] for position in timed]
        trials = [self._trials[method][position] for position in timed]
        return Surface(self._grid, np.array(timed), np.array(seconds), np.array(trials))

    def _predicted(self, method: str) -> np.ndarray:
        """The seconds a trial, in each setting."""
        return self._surface(method).seconds(self._everywhere)

    def _most_telling(self) -> tuple[int, float]:
        """The setting to time next, and the relative standard error of the total so far.

        With w the settings' shares of the total and C the covariance of their log costs, the
        total's relative variance is w'Cw. A timing at j takes (Cw)_j^2 / (C_jj + noise) off that.
        """
        rng = np.random.default_rng(len(self._set_ups))
        candidates = rng.permutation(self._everywhere)[:_MOST_CANDIDATES]
        surface = self._surface(_ELAPSED)
        a_trial = surface.seconds(candidates)
        shares = a_trial * self._fits[_ELAPSED][candidates]
        shares /= shares.sum()
        covariance = surface.uncertainty(candidates)
        price = np.maximum(a_trial, _SECONDS_A_PROBE)
        gain = (covariance @ shares) ** 2 / (covariance.diagonal() + Surface.noise(price / a_trial))
        error = np.sqrt(max(shares @ covariance @ shares, 0))
        return int(candidates[(gain / np.sqrt(price)).argmax()]), float(error)

    def _probe(self, position: int, is_first: bool = False) -> float:
        """Time some trials as a worker would run them, and return how long that took."""
        task = self._tasks[position]
        began = time.perf_counter()
        cpu_at_first = cpu_seconds()
        runner = TrialRunner(task.seed, task.setting, task.measurements)
        set_up = cpu_seconds() - cpu_at_first
        number = self._trials[_ELAPSED][position]  # a second probe takes other trials
        if is_first:  # it imports, compiles and starts R
            runner.run(task.trials[0])
        trials = 1
        results, seconds = _timed(runner, _some_trials(task, number, trials))
        if seconds[_ELAPSED] < _SECONDS_A_PROBE:  # a setting's first trial is slower than the rest
            trials = int(_SECONDS_A_PROBE / max(seconds[_ELAPSED], 1e-4)) + 1
            trials = min(max(trials, 3), len(task.trials))
            results, seconds = _timed(runner, _some_trials(task, number + 1, trials))
        for method in _timed_parts(task.measurements):
            self._seconds[method][position] += seconds[method]
            self._trials[method][position] += trials
        self._set_ups.append(set_up + _seconds_to_store(task, results))
        self._memory = max(self._memory, _memory_with_helpers())
        self._note(task, results)
        return time.perf_counter() - began

    def _note(self, task: Task, results: list[list[Result]]) -> None:
        if len(results) > len(self._example[1]):
            self._example = task, results
        for row in results:
            for measurement, result in zip(task.measurements, row, strict=True):
                if result.failure is None:
                    self._working.add(measurement.method)
                else:
                    self._failures.setdefault(measurement.method, result.failure)


def _joined(tasks: list[Task]) -> Task:
    """One setting's longest task, with all the measurements that any of them lacks."""
    lacking = {measurement for task in tasks for measurement in task.measurements}
    longest = max(tasks, key=lambda task: len(task.trials))
    return replace(longest, measurements=[m for m in longest.setting.measurements if m in lacking])


def _timed_parts(measurements: list[Measurement]) -> list[str]:
    return list(dict.fromkeys([_ELAPSED, DATA, *(m.method for m in measurements)]))


def _some_trials(task: Task, first: int, count: int) -> list[int]:
    return [task.trials[(first + k) % len(task.trials)] for k in range(count)]


def _timed(runner: TrialRunner, numbers: list[int]) -> tuple[list[list[Result]], dict[str, float]]:
    runner.cpu_seconds.clear()
    together = most_together(runner.setting)
    results = []
    began = time.perf_counter()
    for first in range(0, len(numbers), together):
        results += runner.run_together(numbers[first : first + together])
    seconds = runner.cpu_seconds.copy()
    seconds[_ELAPSED] = time.perf_counter() - began
    return results, seconds


def _seconds_to_store(task: Task, results: list[list[Result]]) -> float:
    """To write two chunks and merge them."""
    with tempfile.TemporaryDirectory() as name:
        began = cpu_seconds()
        for _ in range(2):
            save(replace(task, folder=Path(name)), range(len(results)), results)
        Store(Path(name)).merge(task.setting)
        return cpu_seconds() - began


def _memory_with_helpers() -> int:
    helpers = sum(in_fit_process(_own_memory)) if has_fit_process() else 0
    return peak_memory() + helpers


def _own_memory() -> Iterator[int]:
    yield peak_memory()
