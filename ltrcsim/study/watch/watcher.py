"""The process that names slow fits for `slow_fits.py`. It loads only the standard library.

Its standard output is the board, and its standard input closes when its parent ends.
"""

import mmap
import struct
import sys
import threading
import time

# When the fit began, or 0; the seconds after which to name it; its trial; its method and setting.
POST = struct.Struct("ddq400s")
BEGAN = struct.Struct("d")
_SECONDS_BETWEEN_LOOKS = 0.5
_GROWTH = 3  # a fit is named again when it has taken this many times as long


def watch(board: mmap.mmap) -> None:
    seen = None
    due = 0.0
    while True:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        post = POST.unpack_from(board)
        began, patience, trial, label = post
        seconds = time.monotonic() - began
        if post != seen:  # it may be half written, so wait until it is seen again
            seen = post
            due = patience
        elif began and seconds > due:
            due = _GROWTH * seconds
            fit = label.rstrip(b"\0").decode(errors="replace")
            over_the_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
            sys.stderr.write(
                f"{over_the_bar}Still fitting after {seconds:,.0f} s: {fit}, trial {trial}\n"
            )
            sys.stderr.flush()


if __name__ == "__main__":
    shared = mmap.mmap(sys.stdout.fileno(), POST.size)
    threading.Thread(target=watch, args=(shared,), daemon=True).start()
    sys.stdin.read()
