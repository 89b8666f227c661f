"""The process in which trials run when a method has a timeout.

Only ending its process stops a fit for certain, so each worker keeps a second one for its trials,
and starts another after each timeout. `fit_server.py` is the other end.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ltrcsim.errors import KilledError
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.config.watching import present_watcher

SECONDS_TO_START = 1.5  # roughly, for a run's plan
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class TimeLimitError(RuntimeError):
    """A fit passed its timeout, and so the fit process ended itself."""

    def __init__(self, method: str, trial: int, limit: float) -> None:
        super().__init__(f"The fit took over {limit:g} s, the method's timeout, and was stopped.")
        self.method = method
        self.trial = trial


class _FitProcess:
    def __init__(self, sources: Sources | None) -> None:
        self.run = sources and sources.run
        self.is_open = True
        descriptor, name = tempfile.mkstemp(prefix="ltrcsim-timeout-")
        os.close(descriptor)
        self._record = Path(name)  # it stays empty, unless the process ends itself
        search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "ltrcsim.study.watch.fit_server", name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": search_path},
            start_new_session=True,  # so that all that a fit has started can be ended with it
        )
        self._sources = sources

    def stream(self, function: Callable[..., Iterator[Any]], *arguments: Any) -> Iterator[Any]:
        fit = None
        reads = present_watcher()
        try:
            request = pickle.dumps((self._sources, function, arguments, reads is not None))
            pickle.dump(request, self._process.stdin)  # as bytes, which load without any import
            self._process.stdin.flush()
            self._sources = None  # it keeps them
            while True:
                kind, content = pickle.load(self._process.stdout)
                if kind == "fit":
                    fit = content
                elif kind == "opening" and reads is not None:
                    reads.note(content)
                elif kind == "modules" and reads is not None:
                    reads.modules |= content
                elif kind == "item":
                    yield content
                else:
                    break
        except (EOFError, OSError, pickle.UnpicklingError):
            has_overrun = self._record.stat().st_size > 0
            self.close()
            if has_overrun and fit is not None:
                raise TimeLimitError(*fit) from None
            last = "" if fit is None else f" Its last timed fit was {fit[0]}'s, in trial {fit[1]}."
            raise KilledError(
                f"The process that runs trials with a timeout died, perhaps for lack of memory."
                f"{last}"
            ) from None
        except BaseException:  # such as Ctrl-C, which does not reach its session
            self.close()
            raise
        if kind == "error":
            raise content.as_error()

    def close(self) -> None:
        if not self.is_open:
            return
        self.is_open = False
        with suppress(OSError):  # it may have ended already
            if os.name == "posix":
                os.killpg(self._process.pid, signal.SIGKILL)
            else:
                self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()
        self._record.unlink(missing_ok=True)


_kept: _FitProcess | None = None


def in_fit_process(function: Callable[..., Iterator[Any]], *arguments: Any) -> Iterator[Any]:
    """Yield what the function yields there, with the plug-ins of the run in progress."""
    global _kept
    sources = next((finder for finder in sys.meta_path if isinstance(finder, Sources)), None)
    if _kept is None or not _kept.is_open or _kept.run != (sources and sources.run):
        close_fit_process()
        _kept = _FitProcess(sources)
    return _kept.stream(function, *arguments)


def has_fit_process() -> bool:
    return _kept is not None and _kept.is_open


@atexit.register
def close_fit_process() -> None:
    if _kept is not None:
        _kept.close()
