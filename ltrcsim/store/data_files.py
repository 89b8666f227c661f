"""The files that plug-ins were seen to use, as a part of their stored keys.

They are data files, and modules that are only found once a plug-in runs. `status` and the keys
follow one list: the files of an origin that have readers, compared by `content_digest`.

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
from ltrcsim.store.origin import File, Kind, Origin, all_origins
from ltrcsim.store.plug_in_code import PlugInCode, module_digest
from ltrcsim.store.r_code import from_here, r_strings, sourced_files
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import parts_of, r_methods
from ltrcsim.study.setting import Measurement, Setting
from ltrcsim.support.digests import digest

_NO_PARAMETERS = ("code", "predict", "source", "timeout")  # of an R method inside a plug-in


@dataclass
class KnownFile:
    """A data file or a module that some run of an experiment has read."""

    path: Path
    called: str
    digest: str = ""  # of its content now, or of the last that was seen
    readers: dict[str, str] = field(default_factory=dict)  # the first digest that each one read
    kind: Kind = "data"
    places: list[str] = field(default_factory=list)  # two, if the project has been copied


def content_digest(kind: Kind, content: bytes) -> str:
    """Code counts by what it does, and data byte for byte."""
    return module_digest(content) if kind == "python" else digest(content)


def known_files(results: Path, config_dirs: list[Path]) -> dict[str, KnownFile]:
    """By absolute path. One that plug-ins also write has no digest."""
    known: dict[str, KnownFile] = {}
    for origin in all_origins(results):
        for file in (file for file in origin.files if file.readers):
            paths = _paths_now(origin, file, config_dirs)
            for path in paths:
                new = KnownFile(path, file.called, kind=file.kind)
                entry = known.setdefault(os.path.abspath(path), new)
                entry.digest = _digest_then(origin, file)
                entry.readers = file.readers | entry.readers
                entry.places = [os.path.abspath(place) for place in paths]
                if path.is_absolute() and os.path.isabs(file.called):
                    entry.called = str(path)
    for entry in known.values():
        if entry.digest and entry.path.is_file():
            entry.digest = content_digest(entry.kind, entry.path.read_bytes())
    return known


def _digest_then(origin: Origin, file: File) -> str:
    if file.kind == "python" and origin.copy_of(file).is_file():
        return module_digest(origin.copy_of(file).read_bytes())
    return file.digest


def _paths_now(origin: Origin, file: File, config_dirs: list[Path]) -> list[Path]:
    """Where this run's plug-ins may look for it. The project may have been moved or copied."""
    folder = origin.folders[file.folder]
    before = Path(folder.absolute, file.name) if file.kind == "python" else Path(file.called)
    if file.kind == "data" and not before.is_absolute():
        return [before]

    def existing(homes: list[Path]) -> list[Path]:
        paths = (home / file.name for home in homes if (home / file.name).is_file())
        return [before if str(path) == os.path.abspath(before) else path for path in paths]

    paths = existing({"config": config_dirs, "work": [Path.cwd()]}.get(folder.role, []))
    if paths:
        return [before] if before in paths else paths[:1]
    return list(dict.fromkeys(existing(folder.candidates(origin.results)))) or [before]


def keyed_code(sources: Sources, experiment: str) -> PlugInCode:
    """Only the code that is in the keys, so that a reader changes only if its keys do."""
    names = sources.keyed.get(experiment)
    if names is None:  # an analysis has no keys
        return PlugInCode(sources)
    files = {name: sources.files[name] for name in names}
    paths = {name: path for name, (path, _) in files.items()}
    return PlugInCode(Sources(files), paths.get)


def with_changed_data(manifest: Manifest, results: Path, sources: Sources) -> Manifest:
    """Give new keys to the measurements whose files differ from those that they first read."""
    known = known_files(results, sources.folders).values()
    if not known:
        return manifest
    code = keyed_code(sources, manifest.name)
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
