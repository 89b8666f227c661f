"""Naming a fit that is taking unusually long, while it runs.

A fit that is stuck in compiled code lets no other thread run. So each fit is posted on a board in
shared memory, and a tiny process of its own, `watcher.py`, reads that and does the telling.
"""

import atexit
import mmap
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

from ltrcsim.study.watch import watcher

LEAST_SECONDS = 10.0  # no shorter fit is named
_TIMES_USUAL = 5
_MOST_REMEMBERED = 10_000


class _Board:
    def __init__(self) -> None:
        with tempfile.TemporaryFile() as file:
            file.write(bytes(watcher.POST.size))  # a full disk fails here, and not in mid-fit
            file.flush()
            self._memory = mmap.mmap(file.fileno(), watcher.POST.size)
            self._watcher = subprocess.Popen(
                [sys.executable, "-I", "-S", watcher.__file__],
                stdin=subprocess.PIPE,
                stdout=file,
                start_new_session=True,  # Ctrl-C is not for it
            )

    def post(self, trial: int, patience: float, label: bytes) -> None:
        watcher.POST.pack_into(self._memory, 0, time.monotonic(), patience, trial, label)

    def clear(self) -> None:
        watcher.BEGAN.pack_into(self._memory, 0, 0)

    def close(self) -> None:
        self._watcher.kill()
        self._watcher.communicate()
        self._memory.close()


_board: _Board | None = None
_usual: dict[tuple[str, str], float] = {}  # seconds, by method and setting
_latest: dict[str, float] = {}  # the same by method, for a setting's first fit


class Watch:
    """Of one method's fits in one setting."""

    def __init__(self, method: str, setting: str) -> None:
        self._method = method
        self._place = method, setting
        self._label = f"{method} at {setting}".encode(errors="replace")
        self._began = 0.0

    def begin(self, trial: int) -> None:
        global _board
        if _board is None:
            with suppress(OSError):  # the run matters more than its progress
                _board = _Board()
        usual = _usual.get(self._place) or _latest.get(self._method, 0.0)
        self._began = time.monotonic()
        if _board is not None:
            _board.post(trial, max(LEAST_SECONDS, _TIMES_USUAL * usual), self._label)

    def end(self) -> None:
        if _board is not None:
            _board.clear()
        seconds = time.monotonic() - self._began
        if len(_usual) > _MOST_REMEMBERED:
            _usual.clear()
        # A moving geometric mean, so that one slow fit does not make the next seem usual.
        usual = (_usual.get(self._place) or seconds) ** 0.8 * seconds**0.2
        _usual[self._place] = usual
        _latest[self._method] = usual


@atexit.register
def stop_watching() -> None:
    global _board
    if _board is not None:
        _board.close()
    _board = None
    _usual.clear()
    _latest.clear()
