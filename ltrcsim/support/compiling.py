"""The decorators behind every compiled function, and where their machine code is kept."""

import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name
from numba.core import event
from numba.core.codegen import get_host_cpu_features

from ltrcsim.errors import InputError
from ltrcsim.support.digests import digest
from ltrcsim.support.files import require_writable
from ltrcsim.support.linking import QuickCache, linking_once

if cast(Any, numba.config).DISABLE_JIT:
    raise InputError(
        "ltrcsim's kernels run only when compiled. Unset NUMBA_DISABLE_JIT, or set it to 0."
    )

LONGEST_WAIT = 180  # seconds, for another process to compile
Function = TypeVar("Function", bound=Callable[..., Any])


# A plain signed integer. numba compiles a callee again for each literal that it is passed.
any_integer = cast(Callable[[Any], int], np.int64)


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "ltrcsim"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ltrcsim"
    if hasattr(os, "getuid"):
        private = Path(tempfile.gettempdir()) / f"ltrcsim-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid():  # the cache is code: never load another user's
            yield private


_SOURCES = [
    path
    for path in sorted(Path(__file__).parents[1].rglob("*.py"))
    if re.search(
        rb"\n@(kernel|in_place|helper|inner|inlined)\b|\n(import|from) numba", path.read_bytes()
    )
]


def _processor() -> list[str]:
    """What numba compiles for, and with."""
    settings: Any = numba.config
    name = settings.CPU_NAME or get_host_cpu_name()
    features = settings.CPU_FEATURES
    if features is None:
        features = get_host_cpu_features()
    return [name, features, sys.implementation.cache_tag, numba.__version__]


def _cache_folder() -> Path | None:
    """Name the cache after all kernel sources, as numba misses edits to a callee's file.

    Each type of CPU has its own. numba numbers a function's files without a lock, so two nodes
    that compiled at once could each load the other's code.
    """
    sources = digest(b"".join(path.read_bytes() for path in _SOURCES))
    for root in _cache_roots():
        folder = root / f"{sources}-{digest(_processor(), 8)}"
        try:
            require_writable(folder)
        except InputError:
            continue
        return folder
    return None


_CACHE = _cache_folder()
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, **options: Any) -> Function:
    """Compile and cache a function that Python calls. Threads can run it side by side."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    if _CACHE is not None:
        settings: Any = numba.config
        usual, settings.CACHE_DIR = settings.CACHE_DIR, str(_CACHE)
        try:
            compiled._cache = QuickCache(function)
        finally:
            settings.CACHE_DIR = usual
    return compiled


def in_place(function: Function) -> Function:
    """A `kernel` that allocates nothing and returns no array. It compiles in half the time."""
    return kernel(function, _nrt=False)


def helper(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call. It has no wrapper, so Python must not call it."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": True, **options}
    return cast(Function, numba.njit(**options)(function))


def inner(function: Function) -> Function:
    """A `helper` that allocates nothing.

    It skips reference counting, by numba's private option _nrt. That saves 15% to 20% of the time
    of the recovery experiments' trials.
    """
    return helper(function, _nrt=False, forceinline=True)


def inlined(function: Function) -> Function:
    """Paste a function into its callers. An `inner` function cannot return a view; this can."""
    return cast(Function, numba.njit(inline="always")(function))


def kernel_ready(values: np.ndarray) -> np.ndarray:
    """Contiguous and writable, since any other layout would compile the kernels again."""
    return values if values.flags.c_contiguous and values.flags.writeable else values.copy()


def compile_once(parts: Mapping[str, Callable[[], None]]) -> None:
    """Have one process compile the named parts by calling them, while any others wait."""
    if _CACHE is None:
        return
    stamps = [(str(path), path.stat().st_mtime) for path in _SOURCES]
    build = digest([stamps, sys.version])
    exercises = {_CACHE / f"{name}-{build}": exercise for name, exercise in parts.items()}
    if all(filled.exists() for filled in exercises):
        return
    from filelock import FileLock  # it imports asyncio

    with ExitStack() as held:
        # Without locks, or if a killed process left one behind, each process compiles.
        with suppress(NotImplementedError, OSError):
            held.enter_context(FileLock(_CACHE / "lock", timeout=LONGEST_WAIT))
        for filled, exercise in exercises.items():
            if not filled.exists():
                exercise()
                with suppress(OSError):  # a full cache only costs compiling again
                    filled.touch()


class _Compilations(event.Listener):
    """numba holds its lock from each start to its end."""

    def __init__(self) -> None:
        self._told, self._open = False, list[ExitStack]()

    def on_start(self, happening: Any) -> None:
        self._open.append(ExitStack())
        # Every library's compilations come here, and not all of them have a module.
        module = getattr(happening.data.get("dispatcher"), "__module__", None) or ""
        if module.startswith("ltrcsim."):
            self._open[-1].enter_context(linking_once())
            if not self._told:
                self._told = True
                print("ltrcsim: compiling its kernels, once; under a minute", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        self._open.pop().close()


event.register("numba:compile", _Compilations())
