"""The command line. A command's module is imported only to run it, so that --help is quick."""

import os
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

from ltrcsim.cli.arguments import parse
from ltrcsim.errors import InputError, KilledError, LtrcsimWarning, MissingValuesError
from ltrcsim.support.deferred import deferred
from ltrcsim.support.words import RESUME

BAD_INPUT, INTERRUPTED = 2, 130


def main(
    argv: Sequence[str] | None = None, once_imported: Callable[[], None] = lambda: None
) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            in_use = "utf-8" if stream.encoding == "ascii" else stream.encoding
            stream.reconfigure(encoding=in_use, errors="backslashreplace")
    advice = ""
    try:
        options = parse(sys.argv[1:] if argv is None else argv)
        if options.command == "run":
            advice = f" {RESUME}"
        # scipy touches each of numpy's submodules, and these two are slow to load.
        with warnings.catch_warnings(), deferred("numpy.f2py"), deferred("numpy.testing"):
            _show_warnings_plainly()
            command = import_module(f"ltrcsim.cli.{options.command}")
            once_imported()
            status = _status_of(command, options)
        sys.stdout.flush()
        return status
    except MissingValuesError as error:
        can_drop = hasattr(options, "drop_incomplete")
        return _stop(f"error: {error}{' --drop-incomplete drops them.' * can_drop}", BAD_INPUT)
    except InputError as error:
        return _stop(f"error: {error}", BAD_INPUT)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        return _stop(f"error: {cause}.{advice}", BAD_INPUT)
    except KilledError as error:
        return _stop(f"error: {error}{advice}", BAD_INPUT)
    except MemoryError:
        return _stop(f"error: Out of memory.{advice}", BAD_INPUT)
    except KeyboardInterrupt:
        return _stop(f"Interrupted.{advice}", INTERRUPTED)


def _status_of(command: ModuleType, options: Namespace) -> int:
    try:
        return command.main(options) or 0
    except SystemExit as stop:  # ours never do so, and a status of 0 would pass for success
        where = traceback.extract_tb(stop.__traceback__)[-1]
        raise InputError(
            f"A plug-in called sys.exit({stop.code!r}), in {where.filename} at line {where.lineno}."
        ) from None


def _stop(message: str, status: int) -> int:
    print(" ".join(message.splitlines()), file=sys.stderr)
    return status


def _show_warnings_plainly() -> None:
    said: set[str] = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", LtrcsimWarning)
    warnings.filterwarnings("ignore", module="joblib", message=".*tasks.*")  # after an interruption
    warnings.showwarning = show
