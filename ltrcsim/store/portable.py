"""A copy of one experiment for another machine: its current trials, and no path of this one."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from ltrcsim.store.chunks import PART, Store
from ltrcsim.store.manifest import Manifest, write_manifest
from ltrcsim.store.origin import (
    DATA_KINDS,
    ON_ONE_MACHINE,
    File,
    Folder,
    Origin,
    code_digest,
    write_origin,
)
from ltrcsim.store.overruns import is_overrun
from ltrcsim.study.protocols import r_methods
from ltrcsim.study.timeouts import LONGEST
from ltrcsim.support.files import write_atomically

RESULTS, STUDY, DATA = "results", "study", "data"


@dataclass(frozen=True)
class DataFile:
    """One that the archive holds, or that its reader must ask for."""

    path: str  # in the archive
    digest: str
    source: Path | None  # None if it is left out


class Portable:
    """In the archive, an experiment runs from study/NAME, which is laid out like its copies."""

    def __init__(self, manifest: Manifest, origin: Origin) -> None:
        self.manifest = manifest
        self.origin = origin
        places = {folder.absolute: folder.place for folder in reversed(origin.folders)}
        places.setdefault(str(origin.results.resolve().parent), f"../../{RESULTS}")
        for file in origin.files:
            if os.path.isabs(file.called) or ".." in Path(file.called).parts:
                places[file.called] = origin.place(file)
            if ".." in Path(file.called).parts:  # a manifest has it joined to a folder
                for folder in filter(None, (folder.absolute for folder in origin.folders)):
                    places[str(Path(folder, file.called))] = origin.place(file)
        # A value of the grid names a setting's random numbers, so it must stay as it is.
        values = [str(value) for axis in manifest.grid.values() for value in axis]
        self.fixed_paths = [path for path in places if _names_a_folder(path, values)]
        self._places = {
            path: place
            for path, place in places.items()
            if len(Path(path).parts) > 1 and path not in self.fixed_paths
        }
        longest_first = sorted(self._places, key=len, reverse=True)
        choices = "|".join(map(re.escape, longest_first)) or "(?!)"
        self._paths = re.compile(rf"(?<![\w./-])(?:{choices})(?![\w-]|\.\w)")

    @property
    def config_dirs(self) -> list[str]:
        used = {file.folder for file in self.origin.files}
        places = [
            folder.place
            for number, folder in enumerate(self.origin.folders)
            if folder.role in ("config", "path", "installed") and number in used
        ]
        # Published values are looked for only in the config folders.
        if any(file.kind == "config" and file.called in self._places for file in self.origin.files):
            places.append(".")
        return list(dict.fromkeys(places))

    @property
    def arguments(self) -> list[str]:
        """Of a run that does all the trials on one machine."""
        folders = [f"--config-dir={place}" for place in self.config_dirs]
        overrides = self._relative(self.origin.overrides)
        return [*folders, *overrides, *self._without_limits(), *ON_ONE_MACHINE]

    @cached_property
    def timed_out(self) -> list[str]:
        """The methods that have a stored fit that ran past its limit."""
        store = Store(self.origin.results)
        methods = set()
        for setting in self.manifest.settings:
            stored = store.read(setting)
            for method, _, key in (m for m in setting.measurements if m.key in stored):
                errors = stored[key].first(self.manifest.trials).errors
                if any(map(is_overrun, errors.values())):
                    methods.add(method)
        return sorted(methods)

    def paths_in_source(self) -> Iterator[str]:
        """A sentence for each data file whose place the user's own code spells out."""
        code = {f: text for f, text in self.origin.kept().items() if f.kind in ("python", "r")}
        for data in self.origin.files:
            if data.kind not in DATA_KINDS or not os.path.isabs(data.called):
                continue
            paths = [data.called, *map(str, Path(data.called).parents[:-1])]
            for file, text in code.items():
                path = next((path for path in paths if _is_quoted(path, text)), None)
                if path in self._places:
                    yield f"{file.name} names {path}. The archive's copy has {self._places[path]}."
                elif path is not None:
                    yield (
                        f"{file.name} names {path}, so that path stays, and a reader needs it too. "
                        f"To avoid that, write the whole path of {data.name} in one piece."
                    )

    def place_beside(self, data: File) -> str | None:
        """Where code that starts from `__file__` finds a file just outside the working folder."""
        if not self._is_computed(data) or b"__file__" not in self._text:
            return None
        parts = Path(os.path.relpath(data.called, self.origin.folders[0].absolute)).parts
        is_named = all(os.fsencode(part) in self._text for part in parts[1:-1])
        return "/".join(parts) if parts.count("..") == 1 and is_named else None

    def paths_not_kept(self) -> Iterator[str]:
        """A sentence for each data file that the archive's code may look for in vain."""
        uses_home = b"expanduser" in self._text or b".home(" in self._text
        for data in filter(self._is_computed, self.origin.files):
            is_outside = self.origin.folders[data.folder].role == "other"
            if uses_home or (is_outside and self.place_beside(data) is None):
                yield (
                    f"Your code works out the path {data.called}, so reproduce.py may not find "
                    "that file. To avoid that, give its whole path in one piece, in the config."
                )

    def _is_computed(self, file: File) -> bool:
        """Whether it is a data file whose folder neither the code nor the config spells out."""
        if file.kind != "data" or not os.path.isabs(file.called):
            return False
        return os.fsencode(os.path.dirname(file.called)) not in self._text

    @cached_property
    def _text(self) -> bytes:
        return b"\n".join([self.origin.config.encode(), *self.origin.kept().values()])

    def _without_limits(self) -> list[str]:
        """Overrides that lift each limit that stopped no stored fit. A reader may need longer."""
        settings = self.manifest.settings
        # With no limit, R would have its default one.
        no_limit = LONGEST if any(r_methods([s.methods for s in settings])) else "null"
        written = self.manifest.config.get("methods")
        overrides = []
        with_the_common_limit = set()
        for method in sorted({method for setting in settings for method in setting.timeouts}):
            spec = written.get(method) if isinstance(written, dict) else None
            is_parameter = any("timeout" in s.methods.get(method, {}) for s in settings)
            if is_parameter or not isinstance(spec, dict) or "timeout" not in spec:
                with_the_common_limit.add(method)
            elif method not in self.timed_out:
                overrides.append(f"methods.{method}.timeout={no_limit}")
        if with_the_common_limit and with_the_common_limit.isdisjoint(self.timed_out):
            overrides.append(f"timeout={no_limit}")
        return overrides

    def write(self, root: Path, data: dict[File, DataFile]) -> None:
        results = root / RESULTS / self.manifest.name
        manifest = write_manifest(results, self._manifest())
        self._copy_trials(Store(self.origin.results), Store(results))
        contents = dict(self._contents())
        for file, content in contents.items():
            if self.origin.folders[file.folder].role != "ltrcsim":
                write_atomically(root / STUDY / manifest.name / self.origin.place(file), content)
        write_origin(results, manifest.identity, self._origin(list(contents), data), contents)

    def _manifest(self) -> Manifest:
        settings = [
            replace(setting, **self._relative_fields(setting, "generator", "methods", "outcomes"))
            for setting in self.manifest.settings
        ]
        fields = self._relative_fields(self.manifest, "config", "reference")
        return replace(self.manifest, settings=settings, **fields)

    def _copy_trials(self, old: Store, new: Store) -> None:
        """Not those that a change has superseded, or that a wider run left."""
        for setting in self.manifest.settings:
            keys = {measurement.key for measurement in setting.measurements}
            current = {}
            for key, records in old.read(setting).items():
                records = records.first(self.manifest.trials)
                if key.partition(PART)[0] in keys and len(records.trial):
                    texts = self._relative_fields(records, "errors", "warnings")
                    current[key] = records._replace(**texts)
            new.write(setting, current)

    def _contents(self) -> Iterator[tuple[File, bytes]]:
        for file, content in self.origin.kept().items():
            if file.kind == "config" and file.name.startswith("cluster/"):
                continue  # it is of no use elsewhere, and may name an account
            # Any other bytes pass through as they are, a byte order mark among them.
            text = self._relative(content.decode("utf-8", "surrogateescape"))
            content = text.encode("utf-8", "surrogateescape")
            called = self._relative(file.called)
            yield replace(file, called=called, digest=code_digest(content)), content

    def _origin(self, files: list[File], data: dict[File, DataFile]) -> Origin:
        study = f"../../{STUDY}/{self.manifest.name}"
        folders = [
            replace(folder, relative=f"{study}/{folder.place}", absolute="")
            for folder in self.origin.folders
        ]
        for file in (file for file in self.origin.files if file.kind in DATA_KINDS):
            path = PurePosixPath(data[file].path)
            folders.append(Folder("other", str(path.parent), f"../../{path.parent}", ""))
            files.append(File(file.kind, len(folders) - 1, path.name, path.name, file.digest))
        overrides = self._relative(self.origin.overrides)
        return replace(
            self.origin,
            command=overrides,
            overrides=overrides,
            run_keys=ON_ONE_MACHINE,
            config=self._relative(self.origin.config),
            folders=folders,
            files=files,
            written=[],
        )

    def _relative_fields(self, record: Any, *names: str) -> dict[str, Any]:
        return {name: self._relative(getattr(record, name)) for name in names}

    def _relative(self, node: Any) -> Any:
        """With each path of this machine replaced by its place in study/NAME."""
        if isinstance(node, str):
            return self._paths.sub(lambda path: self._places[path.group()], node)
        if isinstance(node, list):
            return [self._relative(part) for part in node]
        if isinstance(node, dict):
            return {key: self._relative(part) for key, part in node.items()}
        return node


def _is_quoted(path: str, code: bytes) -> bool:
    return re.search(rb"[\"']" + re.escape(os.fsencode(path)) + rb"/?[\"'{]", code) is not None


def _names_a_folder(path: str, values: list[str]) -> bool:
    return len(Path(path).parts) > 1 and any(f"{value}/".startswith(f"{path}/") for value in values)
