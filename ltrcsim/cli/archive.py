"""archive: write the code, the configs and the results as one zip file that reproduces them."""

import io
import json
import os
import shutil
import tempfile
import zipfile
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

from ltrcsim import __version__
from ltrcsim.analysis.results import Results, open_results
from ltrcsim.errors import InputError
from ltrcsim.report.build import build_report
from ltrcsim.runner.pool import usable_cores
from ltrcsim.store.libraries import PACKAGE, library_versions, our_requirements
from ltrcsim.store.origin import DATA_KINDS, File, Origin, read_origin
from ltrcsim.store.portable import DATA, RESULTS, DataFile, Portable
from ltrcsim.study.config.folders import CONFIGS
from ltrcsim.support.digests import digest
from ltrcsim.support.files import write_atomically
from ltrcsim.support.words import counted, file_size, listing, tell

_TEMPLATES = Path(__file__).with_name("archive_files")
_MARK = b"ltrcsim archive"  # the zip file's comment


def main(options: Namespace) -> None:
    _require_replaceable(options.out)
    study = open_results(options.folder)
    runs = [Portable(results.manifest, _origin_if_ready(results)) for results in study.values()]
    _require_equal_libraries(runs)
    data = _DataFiles(options.include, runs)
    has_figures = any((results.folder / "figures").is_dir() for results in study.values())
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        for run in runs:
            run.write(root, data.used)
        for file in data.included:
            write_atomically(root / file.path, Path(str(file.source)).read_bytes())
        build_report(root / RESULTS, usable_cores(None), has_figures)
        _copy_ltrcsim(root)
        commands = {run.manifest.name: _command(run, data, has_figures) for run in runs}
        write_atomically(root / "reproduce.json", json.dumps(commands, indent=2) + "\n")
        shutil.copyfile(_TEMPLATES / "reproduce.py.txt", root / "reproduce.py")
        write_atomically(root / "requirements.txt", _requirements(runs))
        write_atomically(root / "README.md", _readme(study, data, runs))
        write_atomically(options.out, _zipped(root))
    for path in dict.fromkeys(data.names_left_out):
        tell(f"{path} is left out, as it may hold patients. To share it, add --include {path}")
    for path in sorted({path for run in runs for path in run.fixed_paths}):
        tell(f"The grid names {path}, so that path stays, and a reader needs it too.")
    for sentence in dict.fromkeys(line for run in runs for line in run.paths_in_source()):
        tell(sentence)
    for sentence in dict.fromkeys(line for run in runs for line in run.paths_not_kept()):
        tell(sentence)
    for sentence in _timeouts_in_words(runs):
        tell(sentence)
    tell(f"Wrote {options.out}, {file_size(options.out.stat().st_size)}")


def _require_replaceable(path: Path) -> None:
    if not path.exists():
        return
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as earlier:
        if earlier.comment == _MARK:
            return
    raise InputError(f"{path} is in the way: ltrcsim did not write it. Choose another --out.")


def _origin_if_ready(results: Results) -> Origin:
    name = results.manifest.name
    origin = read_origin(results.store.folder.parent, results.manifest)
    if origin is None:
        raise InputError(
            f"{name} has no copy of its command and source: an earlier release ran it, or the "
            "copy is damaged. Repeat the command that made it. That computes again any trials "
            "whose code has changed since, be it yours or ltrcsim's."
        )
    if results.stale.sentences:
        raise InputError(f"{name}: {' '.join(results.stale.notices)}")
    if not _is_finished(results):
        raise InputError(f"{name} is unfinished. To finish it, run: {origin.run_command()}")
    return origin


def _is_finished(results: Results) -> bool:
    for setting in results.manifest.settings:
        wanted = results.trials_wanted(setting)
        if any(len(records.trial) < wanted for records in results.records(setting)):
            return False
    return True


def _require_equal_libraries(runs: list[Portable]) -> None:
    """One environment must give all the results. A run checks its stored trials in a new one."""
    ours = library_versions([])
    versions: dict[str, dict[Portable, str]] = defaultdict(dict)
    for run in runs:
        of_plug_ins = {name: v for name, v in run.origin.libraries.items() if name not in ours}
        for library, version in (of_plug_ins | run.manifest.versions).items():
            versions[library][run] = version
    for library, by_run in versions.items():
        if len(set(by_run.values())) > 1 and library not in ("python", "ltrcsim"):
            behind = [run for run, version in by_run.items() if version != ours.get(library)]
            raise InputError(
                f"The experiments ran with different versions of {library}. To bring them to "
                f"the installed one, run: {' && '.join(run.origin.run_command() for run in behind)}"
            )


class _DataFiles:
    """The files that the runs read, and those that the user names, each with its path in data/."""

    def __init__(self, include: list[str], runs: list[Portable]) -> None:
        for name in include:
            if not os.path.isfile(name):
                raise InputError(f"--include takes a file, and there is no file {name}.")
        self._shared = {
            Path(os.path.abspath(name)): digest(Path(name).read_bytes()) for name in include
        }
        self._files: dict[Any, DataFile] = {}
        self.used: dict[File, DataFile] = {}
        self.names_left_out: list[str] = []
        for run in runs:
            for file in (file for file in run.origin.files if file.kind in DATA_KINDS):
                self.used[file] = self._find(file, run.origin.present_file(file))
        self.others = {
            source: self._add(source.name, content, source)
            for source, content in self._shared.items()
            if content not in {file.digest for file in self.used.values()}
        }

    @property
    def included(self) -> list[DataFile]:
        return [file for file in self._files.values() if file.source is not None]

    @property
    def missing(self) -> list[DataFile]:
        return [file for file in self._files.values() if file.source is None]

    def _find(self, file: File, present: Path | None) -> DataFile:
        name = Path(file.name).name
        for source, content in self._shared.items():
            is_at_its_path = present is not None and source.samefile(present)
            if content == file.digest or (is_at_its_path and not file.digest):
                return self._add(name, content, source)
        self.names_left_out.append(str(present or name))
        return self._add(name, file.digest, None)

    def _add(self, name: str, content: str, source: Path | None) -> DataFile:
        if (name, content) not in self._files:
            is_taken = any(other == name for other, _ in self._files)
            folder = f"{DATA}/{len(self._files) + 1}" if is_taken else DATA
            self._files[name, content] = DataFile(f"{folder}/{name}", content, source)
        return self._files[name, content]


def _command(run: Portable, data: _DataFiles, has_figures: bool) -> dict[str, Any]:
    """What reproduce.py needs: the arguments, and where the run will look for each data file."""
    origin = run.origin
    places = {
        origin.place(file): data.used[file] for file in origin.files if file.kind in DATA_KINDS
    }
    for used in origin.files:
        beside = run.place_beside(used)
        if beside is not None:
            places[beside] = data.used[used]
    for source, file in data.others.items():  # a plug-in may read one unseen, through a library
        for number, folder in enumerate(origin.folders):
            present = origin.present_folder(number)
            if present is not None and source.is_relative_to(present):
                places[f"{folder.place}/{source.relative_to(present).as_posix()}"] = file
    figures = f"figures={str(has_figures).lower()}"
    return {
        "arguments": [*run.arguments, figures, "out=../../reproduced"],
        "folders": run.config_dirs,
        "data": [
            {"path": file.path, "sha256": file.digest, "place": place}
            for place, file in places.items()
        ],
    }


def _copy_ltrcsim(root: Path) -> None:
    """As a wheel lays it out. No index has ltrcsim, so it cannot be among the requirements."""
    leave_out = shutil.ignore_patterns("__pycache__", ".*")
    copy: dict[str, Any] = {"ignore": leave_out, "copy_function": shutil.copyfile}
    shutil.copytree(PACKAGE, root / "ltrcsim", **copy)
    if not CONFIGS.is_relative_to(PACKAGE):
        shutil.copytree(CONFIGS, root / "ltrcsim/configs", **copy)
    lines = [
        "[project]",
        'name = "ltrcsim"',
        f'version = "{__version__}"',
        f"dependencies = {json.dumps(our_requirements(), indent=4)}",
    ]
    write_atomically(root / "pyproject.toml", "\n".join(lines) + "\n")
    write_atomically(root / "ltrcsim/LICENSE", _licence())


def _licence() -> str:
    """It is in the package in an archive, beside it in a clone, and else with its installation."""
    path = PACKAGE / "LICENSE" if CONFIGS.is_relative_to(PACKAGE) else PACKAGE.parent / "LICENSE"
    if path.is_file():
        return path.read_text("utf-8")
    return metadata.distribution("ltrcsim").read_text("licenses/LICENSE") or ""


def _requirements(runs: list[Portable]) -> str:
    versions: dict[str, str] = {}
    for run in sorted(runs, key=lambda run: run.origin.time):
        versions |= run.origin.libraries
    return "".join(f"{name}=={version}\n" for name, version in sorted(versions.items()))


def _timeouts_in_words(runs: list[Portable]) -> list[str]:
    return [
        f"In {run.manifest.name}, some fits of {listing(run.timed_out)} timed out, so their limit "
        "is kept. Other fits may time out on another machine, and the results may then differ."
        for run in runs
        if run.timed_out
    ]


def _readme(study: dict[str, Results], data: _DataFiles, runs: list[Portable]) -> str:
    versions = sorted({pair for r in study.values() for pair in r.manifest.versions.items()})
    template = jinja2.Template(
        (_TEMPLATES / "README.md.jinja").read_text("utf-8"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return template.render(
        titles={name: " ".join(results.manifest.title.split()) for name, results in study.items()},
        python=listing(version for name, version in versions if name == "python"),
        r_versions=[
            (name.removeprefix("R "), version)
            for name, version in versions
            if name.split()[0] == "R"
        ],
        time_of_fits=_time_of_fits(study.values()),
        timeouts=_timeouts_in_words(runs),
        missing=data.missing,
        has_data=bool(data.included),
        version=__version__,
    )


def _time_of_fits(study: Iterable[Results]) -> str:
    fits = [results.fits for results in study if results.manifest.settings]
    minutes = sum((table["trials"] * table["fit_seconds"]).sum() for table in fits) / 60
    if minutes < 1:
        return ""
    return counted(round(minutes), "minute") if minutes < 120 else counted(minutes / 60, "hour")


def _zipped(root: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.comment = _MARK
        for path in sorted(path for path in root.rglob("*") if path.is_file()):
            archive.write(path, path.relative_to(root))
    return buffer.getvalue()
