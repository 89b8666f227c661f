"""What made a run: its command, and copies of its configs and of its plug-ins' source.

    EXPERIMENT/sources/IDENTITY.json   the origin of the manifest of that identity
    EXPERIMENT/sources/DIGEST/         the copies, laid out as they lay around the working folder

It stands beside the manifest, so that equal runs have equal manifests wherever their files lie.
Its files are named by their content and written atomically, so that shards can write at once.
"""

import json
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Literal

from ltrcsim.store.libraries import PACKAGE
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.config.folders import SHIPPED
from ltrcsim.support.digests import digest
from ltrcsim.support.files import write_atomically

FORMAT, VERSION = "ltrcsim-origin", 1
SOURCES = "sources"
PLANNED = "planned"
ON_ONE_MACHINE = ["cluster=null", "shards=1", "shard=null"]
DATA_KINDS = ("resampled", "data")  # they may hold patients, so they are named and never copied

# The working folder; a --config-dir; one on Python's path; site-packages; ltrcsim's; any other.
Role = Literal["work", "config", "path", "installed", "ltrcsim", "other"]
Kind = Literal["config", "python", "r", "resampled", "data"]


@dataclass(frozen=True)
class Folder:
    """One that the run took files from."""

    role: Role
    place: str  # among the copies
    relative: str  # from the experiment's results, which holds if a whole project is moved
    absolute: str  # which holds if only the results are

    def is_same(self, other: "Folder") -> bool:
        """`other` may be of another experiment in the same results."""
        return self.relative == other.relative or self.absolute == other.absolute != ""

    def candidates(self, results: Path) -> list[Path]:
        if self.role == "ltrcsim":
            return [PACKAGE.parent]
        beside = Path(os.path.normpath(results.resolve() / self.relative))
        return [beside, Path(self.absolute)] if self.absolute else [beside]


@dataclass(frozen=True)
class File:
    kind: Kind
    folder: int  # its position among the origin's
    name: str  # from that folder
    called: str  # a module's name, or the path that a config or a plug-in gives
    digest: str
    # What was seen to read it, each with the digest that it first read. See data_files.py.
    readers: dict[str, str] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Origin:
    command: list[str]  # the overrides as they were typed
    overrides: list[str]  # those that give this experiment alone
    run_keys: list[str]  # those that say how to run all of it
    config: str  # as it was composed
    folders: list[Folder]  # the working folder is the first
    files: list[File]
    libraries: dict[str, str]
    revisions: dict[str, int]
    shipped_configs: str  # their digest
    time: float
    # The files and folders that plug-ins made, such as caches, from the experiment's results.
    written: list[str] = field(default_factory=list)
    copies: str = ""  # the name of their folder
    results: Path = field(default=Path(), compare=False)  # the experiment's folder; not stored

    def place(self, file: File) -> str:
        return str(PurePosixPath(self.folders[file.folder].place, file.name))

    def copy_of(self, file: File) -> Path:
        return self.results / SOURCES / self.copies / self.place(file)

    def copied_folder(self, number: int) -> Path:
        return self.results / SOURCES / self.copies / self.folders[number].place

    def kept(self) -> dict[File, bytes]:
        """The content of every file but the data."""
        files = (file for file in self.files if file.kind not in DATA_KINDS)
        return {file: self.copy_of(file).read_bytes() for file in files}

    def present_folder(self, number: int) -> Path | None:
        """Where a folder is now, unless it has gone."""
        names = [file.name for file in self.files if file.folder == number]
        for path in self.folders[number].candidates(self.results):
            has_a_file = any(os.path.isfile(path / name) for name in names)
            if has_a_file or (not names and os.path.isdir(path)):
                return path
        return None

    def present_file(self, file: File) -> Path | None:
        folder = self.present_folder(file.folder)
        if folder is None or not os.path.isfile(folder / file.name):
            return None
        return folder / file.name

    def run_command(self, folders: Sequence[Path | None] | None = None) -> str:
        """The command that runs this experiment again. A folder that has gone gives its copy."""
        if folders is None:
            folders = [self.present_folder(number) for number in range(len(self.folders))]
        used = {file.folder for file in self.files}
        words = ["python", "-m", "ltrcsim", "run"]
        for number, folder in enumerate(self.folders):
            if folder.role in ("config", "path") and (folders[number] or number in used):
                path = folders[number] or self.copied_folder(number)
                words.append(f"--config-dir={path.absolute()}")
        words += [*self.overrides, *self.run_keys, f"out={self.results.resolve().parent}"]
        work = (folders[0] or self.copied_folder(0)).absolute()
        if 0 in used and work != Path.cwd():
            return f"cd {shlex.quote(str(work))} && {shlex.join(words)}"
        return shlex.join(words)


def write_origin(
    results: Path, identity: str, origin: Origin, contents: Mapping[File, bytes]
) -> None:
    """The copies go first, so that a reader who finds the origin finds them too."""
    copies = digest({origin.place(file): file.digest for file in contents})
    origin = replace(origin, copies=copies, results=results)
    for file, content in contents.items():
        path = origin.copy_of(file)
        if not path.is_file() or path.read_bytes() != content:
            write_atomically(path, content)
    record = asdict(origin)
    del record["results"]
    document = {"format": FORMAT, "version": VERSION, "checksum": digest(record), "origin": record}
    write_atomically(results / SOURCES / f"{identity}.json", json.dumps(document, indent=1))


def adopt_origin(results: Path, manifest: Manifest) -> None:
    """An analysis has no manifest until it has ended. Till then the last one keeps its origin."""
    planned = (results / SOURCES / f"{PLANNED}.json").read_bytes()
    write_atomically(results / SOURCES / f"{manifest.identity}.json", planned)


def read_origin(results: Path, manifest: Manifest) -> Origin | None:
    """None if an earlier release made the run, or if what it kept is damaged."""
    origin = _read(results / SOURCES / f"{manifest.identity}.json", results)
    if origin is None:
        return None
    try:
        is_whole = all(code_digest(text) == file.digest for file, text in origin.kept().items())
    except OSError:
        return None
    return origin if is_whole else None


def all_origins(results: Path) -> list[Origin]:
    """Of every run of an experiment, the oldest first. Their copies are not checked."""
    origins = (_read(path, results) for path in sorted((results / SOURCES).glob("*.json")))
    return sorted(filter(None, origins), key=lambda origin: origin.time)


def _read(path: Path, results: Path) -> Origin | None:
    try:
        document = json.loads(path.read_bytes())
        record = document["origin"]
        if document["version"] > VERSION or digest(record) != document["checksum"]:
            return None
        record["folders"] = [Folder(**folder) for folder in record["folders"]]
        record["files"] = [File(**file) for file in record["files"]]
        origin = Origin(**record, results=results)
        places = [origin.copies, *map(origin.place, origin.files)]
        if any(os.path.isabs(place) or ".." in Path(place).parts for place in places):
            return None
    except (LookupError, OSError, TypeError, ValueError):
        return None
    return origin


def code_digest(content: bytes) -> str:
    """Other line ends are no change: Git and file transfers make them unasked."""
    return digest(content.replace(b"\r\n", b"\n"))


def shipped_configs() -> str:
    paths = (path for folder in SHIPPED for path in sorted(folder.glob("*/*.yaml")))
    return code_digest(b"".join(path.read_bytes() for path in paths))
