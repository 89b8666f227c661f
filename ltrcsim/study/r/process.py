"""The Rscript processes that this process keeps, and asking them for things."""

import atexit
import os
import select
import shutil
import signal
import subprocess
import tempfile
import time
import warnings
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, cast

from ltrcsim.errors import ConvergenceWarning, InputError, KilledError, RError, RWarning
from ltrcsim.study.r.wire import packed, unpacked

_SERVER = Path(__file__).with_name("server.R")
# A shell stands guard over R. Its descriptor 5 is a pipe that only we can write to, so that closes
# however we end, even by SIGKILL. The shell then ends R, and all that R started.
_GUARD = """
exec 3<&0 4>&1 5<&2 </dev/null >/dev/null 2>>"$TMPDIR/log"
{ "$@"; echo $? >"$TMPDIR/status"; } 5<&- &
exec 3<&- 4>&-
read nothing <&5
kill -KILL $! ; wait ; rm -rf "$TMPDIR" ; kill -KILL 0
"""
_KILLED = {str(128 + number) for number in (9, 15)}  # the shell's status after SIGKILL or SIGTERM
_DIVERGED = ("did not converge", "may be infinite", "Ran out of iterations")
INSTALL_R = (
    "Install it with `apt-get install r-base-core` on Debian or Ubuntu, or `brew install r` on a "
    "Mac, or load your cluster's module."
)


class RProcess:
    cpu_seconds = 0.0  # that all of them have used

    def __init__(self) -> None:
        if os.name != "posix":
            raise InputError("R methods need Linux, macOS or WSL.")
        if (rscript := shutil.which("Rscript")) is None:
            raise InputError(f"An R method needs R, and Rscript is not on the PATH. {INSTALL_R}")
        self.programs: set[str] = set()  # those that it has been sent
        self.unwanted_fits: list[str] = []
        self.id: int | None = None  # R's own, once it has answered
        self._cpu_seconds = 0.0
        self.is_open, self._folder = True, Path(tempfile.mkdtemp(prefix="ltrcsim-r-"))
        lifeline, self._lifeline = os.pipe()
        # Sorting, non-ASCII names and messages must not depend on the locale of a cluster's node.
        settings = {
            "TMPDIR": str(self._folder),
            "LC_ALL": "C.UTF-8",
            "LANGUAGE": "en",
            "OMP_NUM_THREADS": "1",
        }
        self._guard: Any = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "sh", rscript, "--no-save", "--no-restore", _SERVER],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=lifeline,
            env=os.environ | settings | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        os.close(lifeline)
        self._requests = cast(BinaryIO, self._guard.stdin)
        os.set_blocking(self._requests.fileno(), False)

    def ask(self, action: str, timeout: float, **request: Any) -> Any:
        """R's warnings and its error are raised here. Anything that cuts the exchange ends R."""
        forget, self.unwanted_fits = self.unwanted_fits, []
        message = packed({"action": action, "forget": forget, **request})
        deadline = time.monotonic() + timeout
        try:
            self._write(message, deadline)
            size = int.from_bytes(self._read(4, deadline), "little")
            reply = unpacked(BytesIO(self._read(size, deadline)))
        except TimeoutError:
            self.close()
            RProcess.cpu_seconds += timeout
            raise RError(
                f"R took over {timeout:g} s, the method's timeout, and was stopped."
            ) from None
        except (BrokenPipeError, EOFError):
            said, status = self._left("log"), self._left("status")
            self.close()
            if status in _KILLED:
                raise KilledError(
                    "R was killed from outside, perhaps for lack of memory."
                ) from None
            raise RError(f"R crashed or quit. {said}".strip()) from None
        except BaseException:
            self.close()
            raise
        self.id = int(reply["id"][0])
        RProcess.cpu_seconds += reply["cpu"][0] - self._cpu_seconds
        self._cpu_seconds = reply["cpu"][0]
        with suppress(OSError):
            os.truncate(self._folder / "log", 0)
        for text in reply["warnings"]:
            has_diverged = any(words in text for words in _DIVERGED)
            warnings.warn(text, ConvergenceWarning if has_diverged else RWarning, stacklevel=3)
        if "error" in reply:
            raise RError(" ".join(" ".join(reply["error"]).split()))
        return reply["value"]

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            os.close(self._lifeline)
            try:
                self._guard.wait(5)
            except subprocess.TimeoutExpired:  # a forked child of ours holds the pipe too
                os.killpg(self._guard.pid, signal.SIGKILL)
                self._guard.wait()
            self._requests.close()
            self._guard.stdout.close()
            shutil.rmtree(self._folder, ignore_errors=True)

    def _write(self, message: bytes, deadline: float) -> None:
        left = memoryview(message)
        while left:
            _wait_for(self._requests, select.POLLOUT, deadline)
            left = left[self._requests.write(left) or 0 :]

    def _read(self, size: int, deadline: float) -> bytes:
        found = bytearray()
        while len(found) < size:
            _wait_for(self._guard.stdout, select.POLLIN, deadline)
            if not (part := self._guard.stdout.read(min(size - len(found), 2**20))):
                raise EOFError
            found += part
        return bytes(found)

    def _left(self, name: str) -> str:
        with suppress(OSError):
            return " ".join((self._folder / name).read_text(errors="replace").split())[:300]
        return ""


def _wait_for(pipe: Any, event: int, deadline: float) -> None:
    waiting = select.poll()
    waiting.register(pipe, event)
    if not waiting.poll(1000 * max(deadline - time.monotonic(), 0)):
        raise TimeoutError


_kept: dict[tuple[str, ...], RProcess] = {}


def process_for(packages: tuple[str, ...]) -> RProcess:
    """Methods with other packages get another process, since one package can mask another.

    So does another working folder, since R looks for files in the one that it started in.
    """
    key = (os.getcwd(), *packages)
    if key not in _kept or not _kept[key].is_open:
        _kept[key] = RProcess()
    return _kept[key]


def r_process_ids() -> list[int]:
    return [process.id for process in _kept.values() if process.is_open and process.id]


@atexit.register
def close_processes() -> None:
    while _kept:
        _kept.popitem()[1].close()
