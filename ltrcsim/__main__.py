import gc
import os
import sys

from ltrcsim.cli import main


def _collect_only_new_garbage() -> None:
    gc.freeze()
    gc.set_threshold(200_000)
    gc.enable()


if __name__ == "__main__":
    # Importing makes a million objects that all stay. Searching them again and again for garbage,
    # and once more at exit, takes a fifth of a short command's time.
    gc.disable()
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin
    if sys.argv[1:2] == ["run"]:  # trials use one thread each
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = main(once_imported=_collect_only_new_garbage)
    gc.freeze()
    sys.exit(status)
