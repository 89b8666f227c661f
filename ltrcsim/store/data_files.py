"""The data files that plug-ins read, as a part of their stored keys.

A file is only seen once a trial has read it, which is after the first keys are made. So its first
content adds nothing to a key, and any other content adds its digest. The keys then follow from the
files alone: all shards agree on them, and undoing an edit brings back the earlier trials.

A reader is a digest that stands for one generator, method or outcome, wherever its code lies.
"""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ltrcsim.store.fingerprint import CHANGED_DATA
from ltrcsim.store.manifest import Manifest
from ltrcsim.store.origin import File, Origin, all_origins
from ltrcsim.store.plug_in_code import PlugInCode
from ltrcsim.store.r_code import from_here, r_strings, sourced_files
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import parts_of, r_methods
from ltrcsim.study.setting import Measurement, Setting
from ltrcsim.support.digests import digest

_NO_PARAMETERS = ("code", "predict", "source", "timeout")  # of an R method inside a plug-in


@dataclass
class KnownFile:
    """A data file that some run of an experiment has read."""

    path: Path
    called: str
    digest: str = ""  # of its content now, or of the last that was seen
    readers: dict[str, str] = field(default_factory=dict)  # the first digest that each one read


def known_files(results: Path, config_dirs: list[Path]) -> dict[str, KnownFile]:
    """By absolute path. One that plug-ins also write has no digest."""
    known: dict[str, KnownFile] = {}
    for origin in all_origins(results):
        for file in (file for file in origin.files if file.kind == "data"):
            path = _path_now(origin, file, config_dirs)
            entry = known.setdefault(os.path.abspath(path), KnownFile(path, file.called))
            entry.digest = file.digest
            entry.readers = file.readers | entry.readers
            if path.is_absolute() and os.path.isabs(file.called):
                entry.called = str(path)
    for entry in known.values():
        if entry.digest and entry.path.is_file():
            entry.digest = digest(entry.path.read_bytes())
    return known


def _path_now(origin: Origin, file: File, config_dirs: list[Path]) -> Path:
    """Where this run's plug-ins will look for it. The project may have moved."""
    if not os.path.isabs(file.called):
        return Path(file.called)
    homes = {"config": config_dirs, "work": [Path.cwd()]}.get(origin.folders[file.folder].role, [])
    paths = [home / file.name for home in homes if (home / file.name).is_file()]
    if Path(file.called) in paths or not paths:
        return Path(file.called)
    return paths[0]


def with_changed_data(manifest: Manifest, results: Path, sources: Sources) -> Manifest:
    """Give new keys to the measurements whose data files differ from those that they first read."""
    known = known_files(results, sources.folders).values()
    if not known:
        return manifest
    code = PlugInCode(sources)
    changes_by_spec: dict[str, set[str]] = {}

    def changes(spec: Any) -> set[str]:
        if repr(spec) not in changes_by_spec:
            readers = readers_of(spec, code, sources.texts.get)
            changes_by_spec[repr(spec)] = {
                first + file.digest
                for file in known
                for reader, first in file.readers.items()
                if reader in readers and first and file.digest != first
            }
        return changes_by_spec[repr(spec)]

    def keyed(setting: Setting, measurement: Measurement) -> Measurement:
        method, outcome, key = measurement
        specs = setting.generator, setting.methods.get(method), setting.outcomes.get(outcome)
        changed = sorted(change for spec in specs for change in changes(spec))
        if not changed:
            return measurement
        return Measurement(method, outcome, f"{key}{CHANGED_DATA}{digest(changed, 10)}")

    settings = [
        replace(setting, measurements=[keyed(setting, m) for m in setting.measurements])
        for setting in manifest.settings
    ]
    return replace(manifest, settings=settings)


def readers_of(
    spec: Any,
    code: PlugInCode,
    source_of: Callable[[str], str | None],
    read: Callable[[str], str | None] = from_here,
) -> set[str]:
    """The config's Python plug-in, and each text in quotes in its R code."""
    readers = {python_reader(spec, code)}
    for text in r_texts(spec, source_of, read):
        readers.update(map(r_reader, r_strings(text)))
    return readers - {""}


def python_reader(spec: Any, code: PlugInCode) -> str:
    """Of its code and its parameters. It is empty if the config names no plug-in."""
    if not modules_of(spec, code):
        return ""
    leaves = [
        f"{path}={code.of(part) or part!r}"
        for path, part in parts_of(spec)
        if not isinstance(part, dict | list) and path.rpartition(".")[2] not in _NO_PARAMETERS
    ]
    return digest(sorted(leaves))


def r_reader(name: str) -> str:
    """It stands for all R code that has this name in quotes."""
    return digest(["R", name])


def modules_of(spec: Any, code: PlugInCode) -> set[str]:
    texts = (text for _, text in parts_of(spec) if isinstance(text, str))
    return {module for text in texts for module in code.modules_behind(text)}


def r_texts(
    spec: Any, source_of: Callable[[str], str | None], read: Callable[[str], str | None] = from_here
) -> Iterator[str]:
    """All the code of each R method in a config."""
    for method in r_methods(spec):
        source = source_of(method.get("source") or "") or ""
        text = f"{method['code']}\n{method.get('predict') or ''}\n{source}"
        yield "\n".join([text, *sourced_files(text, read).values()])
