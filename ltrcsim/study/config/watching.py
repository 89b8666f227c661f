"""Noting which files a run reads, so that it can keep its configs and name its data."""

import inspect
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from hydra._internal.config_repository import ConfigRepository
from hydra.core.override_parser.types import Override

from ltrcsim.study.config.sources import is_recorded_code


@dataclass
class Reads:
    """The files that were read while `watching`."""

    configs: dict[Path, bytes] = field(default_factory=dict)  # as they were then
    by_plug_ins: set[str] = field(default_factory=set)  # as the plug-in named them
    written: set[str] = field(default_factory=set)
    modules: dict[str, Path] = field(default_factory=dict)  # all that were imported


@dataclass
class Command:
    """What a user asked for."""

    words: Sequence[str] = ()
    # For each experiment, the overrides that give it alone, even if it is one of a suite.
    overrides: dict[str, list[str]] = field(default_factory=dict)
    reads: Reads = field(default_factory=Reads)

    def note(self, experiment: str, overrides: Sequence[Override]) -> None:
        lines = [str(override.input_line) for override in overrides]
        self.overrides[experiment.replace("/", "_")] = [f"experiment={experiment}", *lines]


_watchers: list[Reads] = []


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
    if event != "open" or not _watchers:
        return
    file, _, flags = arguments
    if isinstance(file, int) or not _is_inside_a_plug_in():
        return
    if flags & (os.O_WRONLY | os.O_RDWR):
        _watchers[-1].written.add(os.fsdecode(file))
    else:
        _watchers[-1].by_plug_ins.add(os.fsdecode(file))


def _is_inside_a_plug_in() -> bool:
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if is_recorded_code(frame.f_globals):
            return True
        frame = frame.f_back
    return False
