"""Gathering a run's origin: the files that it used, and no others that lie beside them."""

import ast
import os
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ltrcsim.store.data_files import (
    KnownFile,
    keyed_code,
    known_files,
    modules_of,
    python_reader,
    r_reader,
    r_texts,
    readers_of,
)
from ltrcsim.store.libraries import PACKAGE, library_versions
from ltrcsim.store.manifest import Manifest
from ltrcsim.store.origin import (
    PLANNED,
    File,
    Folder,
    Kind,
    Origin,
    Role,
    all_origins,
    code_digest,
    shipped_configs,
    write_origin,
)
from ltrcsim.store.plug_in_code import PlugInCode, is_installed, module_digest
from ltrcsim.store.r_code import r_outputs, r_strings, sourced_files
from ltrcsim.store.revisions import REVISIONS, raised_revisions
from ltrcsim.study.config.compose import RUN_KEYS, Request
from ltrcsim.study.config.folders import PAPERS, SHIPPED, find_file
from ltrcsim.study.config.grid import declared
from ltrcsim.study.config.overrides import parse_overrides
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import parts_of, r_methods, targets
from ltrcsim.support.digests import digest

_CACHES = (".py", ".pyc", ".nbi", ".nbc")  # what Python and numba open on a plug-in's behalf
# Scripts and tables that another program or compiled code reads, where we cannot see it.
_INPUTS = (".r", ".sh", ".jl", ".stan", ".do", ".sas", ".parquet", ".rds", ".dta", ".sas7bdat")
_SYSTEM = ("/dev", "/etc", "/lib", "/proc", "/run", "/sys", "/usr", "/System", "/Library")


def keep_origin(results: Path, manifest: Manifest, request: Request, sources: Sources) -> None:
    """`manifest` is as `write_manifest` returned it, unless it is an analysis's."""
    config = request.experiments[manifest.name]
    specs = _specs(manifest)
    files = _Files(results, request.config_dirs)
    _add_configs(files, request, config)
    _add_r_files(files, specs, sources)
    _add_resampled(files, manifest)
    imported = set(targets(specs))
    plug_ins = tuple(f"{module}." for module in sources.files)
    code = PlugInCode(sources)
    in_keys = keyed_code(sources, manifest.name)
    known = known_files(results, request.config_dirs)
    written = _written(results, request, modules_of(specs, code))
    if any(isinstance(part, str) and part.startswith(plug_ins) for _, part in parts_of(specs)):
        readers = {python_reader(spec, in_keys) for spec in specs} - {""}
        late = modules_of(specs, code) - modules_of(specs, in_keys)
        imported |= _add_modules(files, request, sources, late, readers)
        _add_modules_seen_before(files, results, readers)
    seen = list(_data_of_r(specs, request, sources, written))
    uses = [*_read_by_python(specs, request, sources, code), *_named_in(specs, code, request)]
    seen += _data_of_python(uses, request, in_keys, written)
    readers = {reader for spec in specs for reader in readers_of(spec, in_keys, sources.texts.get)}
    _add_data(files, known, seen, readers)
    if any(file.name.lower().endswith(".xlsx") for file in files.files):
        imported.add("openpyxl")
    origin = Origin(
        command=list(request.command.words),
        overrides=request.command.overrides[manifest.name],
        run_keys=_run_keys(request, config),
        config=OmegaConf.to_yaml(without_run_keys(config)),
        folders=files.folders,
        files=files.files,
        libraries=library_versions(imported),
        revisions=raised_revisions(REVISIONS),
        shipped_configs=shipped_configs(),
        time=time.time(),
        written=sorted(os.path.relpath(path, results.resolve()) for path in written),
    )
    write_origin(results, manifest.identity or PLANNED, origin, files.contents)


def without_run_keys(config: DictConfig) -> DictConfig:
    kept = [str(key) for key in config if key not in RUN_KEYS]
    return OmegaConf.masked_copy(config, kept)


def _specs(manifest: Manifest) -> list[Any]:
    """Each distinct generator, method and outcome."""
    if not manifest.settings:
        return [manifest.config["methods"], manifest.config["analysis"]]
    specs = {}
    for setting in manifest.settings:
        for spec in (setting.generator, *setting.methods.values(), *setting.outcomes.values()):
            specs[repr(spec)] = spec
    return list(specs.values())


def _run_keys(request: Request, config: DictConfig) -> list[str]:
    """Those of the command that still hold when one command does every shard."""
    typed: dict[str, list[str]] = defaultdict(list)
    for override in parse_overrides(request.command.words):
        typed[override.key_or_group.partition(".")[0]].append(str(override.input_line))
    keys = [*typed["jobs"], *typed["chunk"], *typed["figures"], *typed["cluster"]]
    if request.cluster is not None:
        return [*keys, *typed["shards"]]
    # The experiment's own file may ask for a cluster or for shards.
    if config.get("cluster") is not None and not typed["cluster"]:
        keys.append("cluster=null")
    if typed["shards"] or config.get("shards") != 1:
        keys.append("shards=1")
    if request.shard is not None and not typed["shard"]:
        keys.append("shard=null")
    return keys


class _Files:
    """Gives each file a folder, and each folder a place among the copies."""

    def __init__(self, results: Path, config_dirs: list[Path]) -> None:
        self.folders: list[Folder] = []
        self.files: list[File] = []
        self.contents: dict[File, bytes] = {}
        self._results = results.resolve()
        self.folder(Path.cwd(), "work")
        for path in config_dirs:
            self.folder(path, "config")

    def folder(self, path: Path, role: Role) -> int:
        for number, folder in enumerate(self.folders):
            if (folder.absolute, folder.role) == (str(path), role):
                return number
        if path.is_relative_to(Path.cwd()) and role not in ("installed", "ltrcsim"):
            place = path.relative_to(Path.cwd()).as_posix()
        else:  # its own name may be its owner's
            place = f"{role}-{len(self.folders)}"
        self.folders.append(Folder(role, place, os.path.relpath(path, self._results), str(path)))
        return len(self.folders) - 1

    def add(self, kind: Kind, path: Path, called: str, content: bytes | str) -> None:
        """`content` is only a digest, for data."""
        number = self._folder_of(path)
        name = os.path.relpath(path, self.folders[number].absolute)
        self.add_to(number, kind, Path(name).as_posix(), called, content)

    def add_to(self, number: int, kind: Kind, name: str, called: str, content: bytes | str) -> None:
        if any(
            (file.folder, file.name, file.called) == (number, name, called) for file in self.files
        ):
            return
        if isinstance(content, str):
            self.files.append(File(kind, number, name, called, content))
        else:
            self.files.append(File(kind, number, name, called, code_digest(content)))
            self.contents[self.files[-1]] = content

    def note_readers(self, called: str, readers: dict[str, str]) -> None:
        self.files = [
            replace(file, readers=readers) if file.called == called else file for file in self.files
        ]

    def _folder_of(self, path: Path) -> int:
        """A relative path was found from the working folder."""
        whole = Path(os.path.abspath(path))
        roles = ("config", "work") if path.is_absolute() else ("work",)
        for role in roles:
            for number, folder in enumerate(self.folders):
                if folder.role == role and whole.is_relative_to(folder.absolute):
                    return number
        return self.folder(whole.parent, "other")


def _add_configs(files: _Files, request: Request, config: DictConfig) -> None:
    for folder in request.config_dirs:
        for path, content in request.command.reads.configs.items():
            if path.is_relative_to(folder) and not _is_shipped(path):
                files.add("config", path, "", content)
        labels = folder / "labels.yaml"
        if labels.is_file():
            files.add("config", labels, "", labels.read_bytes())
    published = declared(config, "published") or {}
    for name in (published.get("values"), declared(config, "claims")):
        if isinstance(name, str):
            path = find_file(name, request.config_dirs)
            if path != PAPERS / name or os.path.isabs(name):
                files.add("config", path, name, path.read_bytes())


def _is_shipped(path: Path) -> bool:
    return any(path.parent.is_relative_to(folder) for folder in SHIPPED)


def _add_r_files(files: _Files, specs: list[Any], sources: Sources) -> None:
    for spec in r_methods(specs):
        code = f"{spec['code']}\n{spec.get('predict') or ''}"
        if spec.get("source"):
            name = spec["source"]
            files.add("r", sources.find_text(name), name, sources.texts[name].encode())
            code += f"\n{sources.texts[name]}"
        sourced = sourced_files(code)
        for name, text in sourced.items():
            files.add("r", Path(name), name, text.encode())


def _add_resampled(files: _Files, manifest: Manifest) -> None:
    texts = [text for _, text in parts_of(manifest.config) if isinstance(text, str)]
    for setting in manifest.settings:
        pinned = setting.generator.get("resample")
        if isinstance(pinned, dict) and set(pinned) == {"file", "digest"}:
            names = [text for text in texts if text and pinned["file"].endswith(text)]
            called = max(names, key=len, default=pinned["file"])
            files.add("resampled", Path(pinned["file"]), called, pinned["digest"])


def _add_modules(
    files: _Files, request: Request, sources: Sources, late: set[str], readers: set[str]
) -> set[str]:
    """Return the names of the other modules that they import.

    `late` are those that were found after the keys were made. Any plug-in may depend on them.
    """
    modules = dict(sources.files)
    for name, path in request.command.reads.modules.items():  # a name may have been computed
        is_users = any(path.is_relative_to(folder) for folder in request.config_dirs)
        if name not in modules and is_users and not _is_a_librarys(path):
            modules[name] = path, path.read_bytes()
    imported: set[str] = set()
    for name, (path, content) in sorted(modules.items()):
        path = Path(os.path.abspath(path))
        root = path.parents[name.count(".") + (path.stem == "__init__")]
        number = files.folder(root, _role_of(name, root, request.config_dirs))
        files.add_to(number, "python", path.relative_to(root).as_posix(), name, content)
        if name in late or name not in sources.files:
            files.note_readers(name, dict.fromkeys(sorted(readers), module_digest(content)))
        imported.update(_imports(content))
    packages = {name.partition(".")[0] for name in modules}
    return {name for name in imported if name.partition(".")[0] not in packages}


def _role_of(module: str, root: Path, config_dirs: list[Path]) -> Role:
    if module.startswith("ltrcsim."):
        return "ltrcsim"
    if root in config_dirs:
        return "config"
    if root == Path.cwd():
        return "work"
    return "installed" if is_installed(root) else "path"


def _imports(content: bytes) -> Iterator[str]:
    for node in ast.walk(ast.parse(content)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


def _data_of_r(
    specs: list[Any], request: Request, sources: Sources, written: set[Path]
) -> Iterator[KnownFile]:
    """The files that it names in quotes. One that it writes gets no digest."""
    for text in r_texts(specs, sources.texts.get):
        outputs = r_outputs(text)
        for name in r_strings(text):
            if os.path.isfile(name) and not name.lower().endswith(".r"):
                is_output = name in outputs or _is_among(name, written)
                is_output |= _was_written(Path(name), request)
                content = "" if is_output else digest(Path(name).read_bytes())
                yield KnownFile(Path(name), name, content, {r_reader(name): content})


def _written(results: Path, request: Request, modules: set[str]) -> set[Path]:
    """What these modules made in this run or an earlier one. It is no data, even if read."""
    writers = request.command.reads.written
    paths = {Path(os.path.abspath(name)) for name in writers if writers[name] & modules}
    paths = {path for path in paths if path.exists()}
    for earlier in all_origins(results):
        paths |= {Path(os.path.normpath(results.resolve() / name)) for name in earlier.written}
    return {path for path in paths if paths.isdisjoint(path.parents)}


def _is_among(name: str, written: set[Path]) -> bool:
    path = Path(os.path.abspath(name))
    return not written.isdisjoint([path, *path.parents])


def _read_by_python(
    specs: list[Any], request: Request, sources: Sources, code: PlugInCode
) -> Iterator[tuple[str, Any]]:
    """Each file that the first trials read, but for the system's, with each config that read it."""
    reads = request.command.reads
    users_text = repr(specs).encode() + b"".join(content for _, content in sources.files.values())
    for name, modules in sorted(reads.by_plug_ins.items()):
        path = Path(os.path.abspath(name))
        is_named = not os.path.isabs(name) or os.fsencode(name) in users_text
        if is_named or _may_be_data(path, [*request.config_dirs, Path.cwd()]):
            yield from ((name, spec) for spec in specs if modules_of(spec, code) & modules)


def _named_in(specs: list[Any], code: PlugInCode, request: Request) -> Iterator[tuple[str, Any]]:
    """The inputs that a plug-in's config names. The first trials do not show them all.

    A name may as well be that of a log or a program. So it must be of a kind that is only read, or
    its parameter must name, in some setting, a file that was seen to be read.
    """
    reads = request.command.reads
    read = {os.path.abspath(name) for name in reads.by_plug_ins}
    read -= {os.path.abspath(name) for name in reads.written}
    of_r = {method.get("source") for method in r_methods(specs)}
    by_parameter: dict[tuple[str, ...], list[tuple[str, Any]]] = defaultdict(list)
    for spec in (spec for spec in specs if modules_of(spec, code)):
        for place, text in parts_of(spec):
            if not isinstance(text, str) or place.endswith("resample.file") or text in of_r:
                continue
            if os.path.isfile(text):
                by_parameter[place, *targets(spec)].append((text, spec))
    for uses in by_parameter.values():
        if any(os.path.abspath(name) in read or name.lower().endswith(_INPUTS) for name, _ in uses):
            yield from uses


def _data_of_python(
    uses: list[tuple[str, Any]], request: Request, code: PlugInCode, written: set[Path]
) -> Iterator[KnownFile]:
    """The files in `uses`, but for those of libraries and those that plug-ins write."""
    specs_by_name = defaultdict(list)
    for name, spec in uses:
        specs_by_name[name].append(spec)
    for name, specs in specs_by_name.items():
        path = Path(os.path.abspath(name))
        if not path.is_file() or path.suffix in _CACHES or _is_a_librarys(path):
            continue
        if os.access(path, os.R_OK) and not (
            _is_among(name, written) or _was_written(path, request)
        ):
            content = digest(path.read_bytes())
            readers = {python_reader(spec, code): content for spec in specs}
            yield KnownFile(Path(name), name, content, readers)


def _was_written(path: Path, request: Request) -> bool:
    """By another program, while this run tried its first trials."""
    if os.path.abspath(path) in map(os.path.abspath, request.command.reads.written):
        return False  # a plug-in wrote it, perhaps that of another experiment
    return request.command.reads.began < path.stat().st_mtime <= time.time()


def _may_be_data(path: Path, homes: list[Path]) -> bool:
    """Libraries read their settings and caches from hidden folders, and from the system's."""
    if path.parent.suffix in (".dist-info", ".egg-info"):
        return False
    inside = [path.relative_to(h) for h in homes if h != h.parent and path.is_relative_to(h)]
    if inside:
        return any(not part.parts[0].startswith(".") for part in inside)
    is_hidden = any(part.startswith(".") for part in path.parts)
    return not is_hidden and not any(map(path.is_relative_to, (*_SYSTEM, sys.prefix)))


def _add_data(
    files: _Files, known: dict[str, KnownFile], seen: list[KnownFile], readers: set[str]
) -> None:
    """A run may try no trial of a plug-in. So the files that earlier runs saw it read count too."""
    for file in seen:
        entry = known.setdefault(os.path.abspath(file.path), file)
        entry.readers = file.readers | entry.readers
    seen_paths = {os.path.abspath(file.path) for file in seen}
    for path, entry in known.items():
        is_other_copy = path not in seen_paths and not seen_paths.isdisjoint(entry.places)
        if entry.kind != "data" or is_other_copy:
            continue
        its_readers = {name: first for name, first in entry.readers.items() if name in readers}
        if its_readers:
            files.add("data", entry.path, entry.called, entry.digest)
            files.note_readers(entry.called, its_readers)


def _is_a_librarys(path: Path) -> bool:
    homes = (PACKAGE, Path(sys.prefix, "lib"), Path(sys.base_prefix, "lib"))
    return is_installed(path) or any(path.is_relative_to(home) for home in homes)


def _add_modules_seen_before(files: _Files, results: Path, readers: set[str]) -> None:
    """A run that tried no trial of a plug-in saw no module that it imports by a computed name."""
    for earlier in reversed(all_origins(results)):
        for file in earlier.files:
            if file.kind != "python" or readers.isdisjoint(file.readers):
                continue
            folder = earlier.present_folder(file.folder)
            is_unseen = all(other.called != file.called for other in files.files)
            if is_unseen and folder is not None and (folder / file.name).is_file():
                number = files.folder(folder, earlier.folders[file.folder].role)
                content = (folder / file.name).read_bytes()
                files.add_to(number, "python", file.name, file.called, content)
                first_read = dict.fromkeys(sorted(readers), module_digest(content))
                files.note_readers(file.called, first_read)
