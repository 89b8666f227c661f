"""Telling the user how a run is going, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ltrcsim._words import tell

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(
    trials_done: int, total_trials: int, total_cost: float
) -> Iterator[Callable[[int, float], None]]:
    """Yield a function to call with the trials and cost of each finished task."""
    on_terminal = sys.stderr.isatty()
    columns = (BarColumn(bar_width=24), TextColumn("{task.description}"))
    bar = Progress(*columns, console=Console(stderr=True), disable=not on_terminal)
    line = bar.add_task("starting", total=total_cost)
    began = told = time.monotonic()
    cost_done = 0.0

    def advance(trials: int, cost: float) -> None:
        nonlocal trials_done, cost_done, told
        trials_done, cost_done, now = trials_done + trials, cost_done + cost, time.monotonic()
        left = (now - began) * (total_cost - cost_done) / cost_done
        text = f"{trials_done:,}/{total_trials:,} trials, {_clock(now - began)} spent"
        text += f", {_clock(left)} left"
        bar.update(line, completed=cost_done, description=text)
        if not on_terminal and (now - told > _SECONDS_BETWEEN_LINES or trials_done == total_trials):
            tell(text)
            told = now

    if on_terminal:
        bar.start()
    try:
        yield advance
    finally:
        if on_terminal:
            bar.stop()


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
