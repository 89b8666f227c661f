"""Ending the fit process when a fit passes its timeout.

faulthandler's timer is a thread in C that never waits for Python. So it fires whatever the fit is
doing, and no `except` can catch it. In any other process, nothing here does anything.
"""

import faulthandler
import importlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class _Stopwatch(event.Listener):
    """It stands still while a module is imported, or while numba compiles or loads a function."""

    def __init__(self, record: Any, announce: Callable[..., None]) -> None:
        self._record = record
        self._announce = announce
        self._lock = threading.RLock()  # a fit may import or compile in several threads
        self._seconds_left: float | None = None  # None between fits
        self._since = 0.0
        self._pauses = 0

    def start(self, method: str, trial: int, limit: float) -> None:
        self._announce(method, trial, limit)
        with self._lock:
            self._seconds_left = limit
            self._run()

    def stop(self) -> None:
        with self._lock:
            self._seconds_left = None
            faulthandler.cancel_dump_traceback_later()

    def pause(self) -> None:
        with self._lock:
            self._pauses += 1
            if self._pauses == 1 and self._seconds_left is not None:
                faulthandler.cancel_dump_traceback_later()
                self._seconds_left -= time.monotonic() - self._since

    def resume(self) -> None:
        with self._lock:
            self._pauses -= 1
            self._run()

    def on_start(self, happening: Any) -> None:
        self.pause()

    def on_end(self, happening: Any) -> None:
        self.resume()

    def _run(self) -> None:
        if not self._pauses and self._seconds_left is not None:
            self._since = time.monotonic()
            seconds = max(self._seconds_left, 1e-5)
            faulthandler.dump_traceback_later(seconds, file=self._record, exit=True)


_stopwatch: _Stopwatch | None = None


def install(record: Any, announce: Callable[..., None]) -> None:
    """Make this the fit process. It writes to the file `record` just before it ends itself.

    `announce` is called with the method, the trial and the limit of each fit that is timed.
    """
    global _stopwatch
    _stopwatch = _Stopwatch(record, announce)
    event.register("numba:compiler_lock", _stopwatch)

    # Python has no public hook for the end of an import. Every first import passes through here.
    machinery: Any = vars(importlib)["_bootstrap"]
    find_and_load = machinery._find_and_load

    def untimed_import(name: str, *rest: Any) -> Any:
        if name in sys.modules:
            return find_and_load(name, *rest)
        with paused():
            return find_and_load(name, *rest)

    machinery._find_and_load = untimed_import


def start(method: str, trial: int, limit: float) -> None:
    if _stopwatch is not None:
        _stopwatch.start(method, trial, limit)


def stop() -> None:
    if _stopwatch is not None:
        _stopwatch.stop()


@contextmanager
def paused() -> Iterator[None]:
    """For what only a process's first fit has to do."""
    if _stopwatch is None:
        yield
        return
    _stopwatch.pause()
    try:
        yield
    finally:
        _stopwatch.resume()
