"""Telling the user how a run is going, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ltrcsim.runner.tasks import Task
from ltrcsim.support.words import tell

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(tasks: list[Task], trials_done: int) -> Iterator[Callable[[Task], None]]:
    """Yield a function to call with each finished task."""
    total_trials = trials_done + sum(len(task.trials) for task in tasks)
    on_terminal = sys.stderr.isatty()
    columns = (BarColumn(bar_width=24), TextColumn("{task.description}"))
    bar = Progress(
        *columns, console=Console(stderr=True), disable=not on_terminal, speed_estimate_period=1e9
    )
    line = bar.add_task("starting", total=sum(task.cost for task in tasks))
    bar.advance(line, 0)  # its speed is measured from here
    began = told = time.monotonic()

    def advance(task: Task) -> None:
        nonlocal trials_done, told
        bar.advance(line, task.cost)
        trials_done, now = trials_done + len(task.trials), time.monotonic()
        if (
            now - told > (0.5 if on_terminal else _SECONDS_BETWEEN_LINES)
            or trials_done == total_trials
        ):
            told, left = now, bar.tasks[0].time_remaining or 0
            text = f"{trials_done:,}/{total_trials:,} trials, {_clock(now - began)} spent"
            text += f", {_clock(left)} left"
            bar.update(line, description=text)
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
