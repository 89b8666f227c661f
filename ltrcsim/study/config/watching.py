"""Noting which files a run reads, so that it can keep its configs and name its data."""

import inspect
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from hydra._internal.config_repository import ConfigRepository

from ltrcsim.study.config.sources import is_recorded_code


class Opening(NamedTuple):
    """A plug-in opened a file, or made a file or a folder."""

    name: str
    is_written: bool
    modules: set[str]  # the plug-ins' modules whose code was running


@dataclass
class Reads:
    """The files that were read while `watching`."""

    configs: dict[Path, bytes] = field(default_factory=dict)  # as they were then
    # By the name that a plug-in gave, the modules that read it.
    by_plug_ins: dict[str, set[str]] = field(default_factory=dict)
    written: dict[str, set[str]] = field(default_factory=dict)  # and those that wrote it
    modules: dict[str, Path] = field(default_factory=dict)  # all that were imported
    began: float = field(default_factory=time.time)
    forward: Callable[[Opening], None] | None = None  # to the process that this one works for

    def note(self, opening: Opening) -> None:
        if self.forward is not None:
            self.forward(opening)
        elif opening.is_written:
            self.written.setdefault(opening.name, set()).update(opening.modules)
        else:
            self.by_plug_ins.setdefault(opening.name, set()).update(opening.modules)


@dataclass
class Command:
    """What a user asked for."""

    words: Sequence[str] = ()
    # For each experiment, the overrides that give it alone, even if it is one of a suite.
    overrides: dict[str, list[str]] = field(default_factory=dict)
    reads: Reads = field(default_factory=Reads)

    def note(self, experiment: str, lines: Sequence[str]) -> None:
        self.overrides[experiment.replace("/", "_")] = [f"experiment={experiment}", *lines]


_watchers: list[Reads] = []


def present_watcher() -> Reads | None:
    return _watchers[-1] if _watchers else None


@contextmanager
def watching(reads: Reads) -> Iterator[None]:
    _start_watching()
    imported_before = set(sys.modules)
    _watchers.append(reads)
    try:
        yield
    finally:
        _watchers.pop()
    for name in sys.modules.keys() - imported_before:
        # Asking a lazy module for an attribute would load it.
        file = inspect.getattr_static(sys.modules[name], "__file__", None)
        if isinstance(file, str) and file.endswith(".py"):
            reads.modules[name] = Path(file)


@cache
def _start_watching() -> None:
    """Once for each process. Hydra has no public way to ask which files it loaded."""
    hydras_load = ConfigRepository.load_config

    def load_config(repository: ConfigRepository, config_path: str) -> Any:
        config = hydras_load(repository, config_path)
        if _watchers and config is not None and config.path.startswith("file://"):
            folder = config.path.removeprefix("file://")
            path = Path(folder, f"{config_path.removesuffix('.yaml')}.yaml")
            _watchers[-1].configs.setdefault(path, path.read_bytes())
        return config

    ConfigRepository.load_config = load_config  # type: ignore[method-assign,assignment]
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watchers or event not in ("open", "os.rename", "os.mkdir"):
        return
    file = arguments[1] if event == "os.rename" else arguments[0]
    modules = _running_plug_ins()
    if not modules or isinstance(file, int):
        return
    if event == "os.mkdir" and os.path.exists(file):  # only a new folder is the plug-in's own
        return
    is_written = event != "open" or bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
    _watchers[-1].note(Opening(os.fsdecode(file), is_written, modules))


def _running_plug_ins() -> set[str]:
    modules = set()
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if is_recorded_code(frame.f_globals):
            modules.add(frame.f_globals["__name__"])
        frame = frame.f_back
    return modules
