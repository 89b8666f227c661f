"""Telling the user how a run is going, on standard error."""

import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ltrcsim.runner.tasks import Task
from ltrcsim.support.words import tell

_SECONDS_BETWEEN_LINES = 10


class TimeLeft:
    """Predicts the seconds of the tasks that remain from those of the tasks that are done.

    A setting that has been timed keeps its own speed. Any other gets the overall speed, scaled for
    each of its axes by the speed of the timed settings that share its value there.
    """

    def __init__(self, tasks: list[Task]) -> None:
        self._left: dict[Any, float] = defaultdict(float)
        self._traits = {task.place: _traits(task) for task in tasks}
        self._timed: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(2))  # seconds and cost
        for task in tasks:
            self._left[task.place] += task.cost

    def record(self, task: Task, seconds: float) -> None:
        self._left[task.place] -= task.cost
        for key in (None, task.folder, task.place, *self._traits[task.place]):
            self._timed[key] += max(seconds, 1e-6), task.cost

    def share(self) -> float:
        """The seconds that remain, over those spent so far."""
        left = sum(cost * self._speed(place) for place, cost in self._left.items() if cost > 0)
        return left / self._timed[None][0]

    def _speed(self, place: tuple[Path, str]) -> float:
        def timed(key: Any, otherwise: float) -> float:
            return self._timed[key][0] / self._timed[key][1] if key in self._timed else otherwise

        usual = timed(place[0], timed(None, 0))
        return timed(
            place, usual * math.prod(timed(trait, usual) / usual for trait in self._traits[place])
        )


def _traits(task: Task) -> list[tuple[Any, ...]]:
    return [(task.folder, *item) for item in task.setting.values.items()]


@contextmanager
def progress(tasks: list[Task], trials_done: int) -> Iterator[Callable[[Task, float], None]]:
    """Yield a function to call with each finished task and its seconds."""
    total_trials, time_left = trials_done + sum(len(task.trials) for task in tasks), TimeLeft(tasks)
    on_terminal = sys.stderr.isatty()
    columns = (BarColumn(bar_width=24), TextColumn("{task.description}"))
    bar = Progress(*columns, console=Console(stderr=True), disable=not on_terminal)
    line = bar.add_task("starting", total=1)
    began = told = time.monotonic()

    def advance(task: Task, seconds: float) -> None:
        nonlocal trials_done, told
        time_left.record(task, seconds)
        trials_done, now = trials_done + len(task.trials), time.monotonic()
        if (
            now - told > (0.5 if on_terminal else _SECONDS_BETWEEN_LINES)
            or trials_done == total_trials
        ):
            share, told = time_left.share(), now
            text = f"{trials_done:,}/{total_trials:,} trials, {_clock(now - began)} spent"
            text += f", {_clock((now - began) * share)} left"
            bar.update(line, completed=1 / (1 + share), description=text)
            if not on_terminal:
                tell(text)

    if on_terminal:
        bar.start()
    try:
        yield advance
    finally:
        if on_terminal:
            bar.stop()


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
