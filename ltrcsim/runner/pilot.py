"""Trying each part on a trial or a few, before a run spends its time on them."""

import itertools
import random
import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ltrcsim.errors import DataWarning, InputError, NotOfferedError, ProtocolError
from ltrcsim.runner.tasks import Task
from ltrcsim.store.manifest import Manifest
from ltrcsim.store.overruns import is_overrun
from ltrcsim.study.protocols import are_ours, describe
from ltrcsim.study.setting import DATA, Measurement, Setting
from ltrcsim.study.timeouts import needs_fit_process
from ltrcsim.study.trial import Result, TrialRunner
from ltrcsim.study.watch.failures import place_of
from ltrcsim.study.watch.fit_process import TimeLimitError, in_fit_process
from ltrcsim.support.words import tell

_EARLY_TRIALS = 20


def pilot(
    manifest: Manifest, tasks: list[Task], working: Collection[tuple[str, str]], recheck: bool
) -> tuple[list[tuple[Task, list[Result]]], list[Task]]:
    """Run the first trial of enough tasks to try every method. Return those, and the rest.

    `working` names the methods and outcomes that already have a stored value.
    """
    tried, done, rest = set[tuple[str, str]](), [], []
    for task in tasks:
        if new := [m for m in task.measurements if m[:2] not in tried]:
            tried |= {m[:2] for m in new}
            runner, number = TrialRunner(task.seed, task.setting, task.measurements), task.trials[0]
            with warnings.catch_warnings(action="ignore"):
                runner.check_generator(number)
            results = runner.run(number)
            by_measurement = dict(zip(task.measurements, results, strict=True))
            _tell_what_is_left_empty({m: by_measurement[m] for m in new}, working)
            overrun = _methods_out_of_time(runner.setting, number, by_measurement)
            for measurement, result in by_measurement.items():
                _require_protocol(measurement, result)
                has_failed = result.failure is not None and measurement.method not in overrun
                if has_failed and measurement[:2] not in working:
                    _require_some_success(manifest, measurement)
            for method in dict.fromkeys(m.method for m in new if recheck and m.method != DATA):
                if method not in overrun:
                    _name_own_randomness(runner, number, method)
            done.append((replace(task, trials=task.trials[:1]), results))
            task = replace(task, trials=task.trials[1:])
        rest.append(task)
    return done, [task for task in rest if task.trials]


def _methods_out_of_time(
    setting: Setting, number: int, results: dict[Measurement, Result]
) -> set[str]:
    """A timeout is no sign that a method is broken, so the run only tells of it."""
    methods = set()
    for (method, _, _), result in results.items():
        if result.failure and is_overrun(describe(result.failure)) and method not in methods:
            methods.add(method)
            tell(f"{method} at {setting}, trial {number}: {result.failure}")
    return methods


def _tell_what_is_left_empty(
    results: dict[Measurement, Result], working: Collection[tuple[str, str]]
) -> None:
    """Refuse an outcome that no method can give."""
    empty = {m: r.value for m, r in results.items() if isinstance(r.value, NotOfferedError)}
    given = {m.outcome for m in results if m not in empty} | {outcome for _, outcome in working}
    for measurement, reason in empty.items():
        if measurement.outcome not in given:
            raise _unusable(measurement, reason)
    for (method, outcome, _), reason in empty.items():
        tell(f"The outcome {outcome} is left empty for {method}: {reason}")


def _require_protocol(measurement: Measurement, result: Result) -> None:
    if isinstance(result.failure, ProtocolError):
        raise _unusable(measurement, result.failure)


def _unusable(measurement: Measurement, reason: Exception) -> ProtocolError:
    method, outcome, _ = measurement
    return ProtocolError(f"The outcome {outcome} cannot be used with {method}: {reason}")


def _require_some_success(manifest: Manifest, measurement: Measurement) -> None:
    """Try trials across the grid, since a method may fail only in its hardest settings."""
    count, errors = len(manifest.settings), []
    positions = np.linspace(count - 1, 0, min(count, _EARLY_TRIALS)).round().astype(int)
    for trial, position in zip(range(_EARLY_TRIALS), itertools.cycle(positions)):
        (result,) = TrialRunner(manifest.seed, manifest.settings[position], [measurement]).run(
            trial
        )
        if result.failure is None:
            return
        errors.append(result.failure)
    method, outcome, _ = measurement
    what = "The generator" if method == DATA else f"The method {method}, or its outcome {outcome},"
    raise InputError(
        f"{what} fails in each of {_EARLY_TRIALS} early trials of {manifest.name}, so the run "
        f"stops. Stored trials are kept. {describe(errors[0])}{_where(errors[0])}"
    )


def _where(error: Exception) -> str:
    place = place_of(error)
    return f" ({place})" if place else ""


def _name_own_randomness(runner: TrialRunner, number: int, method: str) -> None:
    specs = [runner.setting.methods[method], runner.setting.outcomes]
    if are_ours(specs):
        return
    measurements = [m for m in runner.measurements if m.method == method]
    request = runner.seed, runner.setting, measurements, number
    try:
        if needs_fit_process(runner.setting, method):
            first, second = in_fit_process(_fit_twice, *request)
        else:
            first, second = _fit_twice(*request)
    except TimeLimitError:
        return
    if first != second:
        warnings.warn(
            f"The method {method}, or one of its outcomes, has randomness of its own, so its "
            "results cannot be repeated. Give it a random_state of None, which each trial sets.",
            DataWarning,
            stacklevel=2,
        )


def _fit_twice(
    seed: int, setting: Setting, measurements: list[Measurement], number: int
) -> Iterator[str]:
    """A method's results cannot be repeated if the two differ, or if it draws globally."""
    runner = TrialRunner(seed, setting, measurements)
    for _ in range(2):
        trial = runner.trial(number)
        seen: list[Any] = []
        with warnings.catch_warnings(action="ignore"):
            try:
                model = runner.fit(trial, measurements[0].method)
                seen += [runner.measure(trial, measurement, model) for measurement in measurements]
                seen += np.ravel(model.predict(trial.train.X)).tolist()  # finer than a 0/1 outcome
            except (Exception, SystemExit) as error:
                seen.append(type(error))
        yield repr([seen, random.getstate(), np.random.get_state(legacy=False)])
