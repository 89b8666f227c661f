"""The fit process: call each function that `fit_process.py` sends, and send back what it yields."""

import gc
import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ltrcsim.study.config.watching import Reads, watching
from ltrcsim.study.watch import stopwatch
from ltrcsim.study.watch.failures import Failure


def serve(record: Path) -> None:
    requests, replies = _private_pipes()

    def send(kind: str, content: Any) -> None:
        replies.write(pickle.dumps((kind, content)))
        replies.flush()

    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox, record), daemon=True).start()
    stopwatch.install(record.open("w"), lambda *fit: send("fit", fit))
    while True:
        try:
            sources, function, arguments, is_watched = pickle.loads(inbox.get())
            if sources is not None:
                sources.install()
            # Each file is told of at once, since a timeout may end this process.
            reads = Reads(forward=lambda opening: send("opening", opening))
            with watching(reads) if is_watched else nullcontext():
                for item in function(*arguments):
                    send("item", item)
            if is_watched:
                send("modules", reads.modules)
        except Exception as error:
            send("error", Failure.of(error))
        else:
            sys.stdout.flush()
            send("end", None)


def _private_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Take over the standard input and output, so that what a plug-in prints is no message."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    if os.name == "posix":  # a fork that held the pipe would hide this process's end
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, replies.fileno()))
    return requests, replies


def _listen(requests: BinaryIO, inbox: queue.SimpleQueue[bytes], record: Path) -> None:
    """The pipe closes however the parent ends. Then so do this process and all that it started."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(requests))
    with suppress(OSError):
        record.unlink()
    if os.name == "posix":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


if __name__ == "__main__":
    gc.set_threshold(200_000)  # as in a worker
    with suppress(BrokenPipeError):
        serve(Path(sys.argv[1]))
