"""Which stored results the present code would no longer give, and the command that renews them.

A run's copies are compared with the files as they are now, by the rules that decide whether a trial
is reused. Files are only parsed here: nothing is imported or run. A file that has gone is taken to
be unchanged, unless a later run kept another version of it.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ltrcsim.errors import InputError
from ltrcsim.store.chunks import Store
from ltrcsim.store.data_files import content_digest, readers_of
from ltrcsim.store.fingerprint import is_version_1, key_of_our_code
from ltrcsim.store.keeping import without_run_keys
from ltrcsim.store.manifest import Manifest
from ltrcsim.store.origin import (
    DATA_KINDS,
    ON_ONE_MACHINE,
    File,
    Origin,
    code_digest,
    read_origin,
    shipped_configs,
)
from ltrcsim.store.overruns import trials_to_redo
from ltrcsim.store.plug_in_code import PlugInCode
from ltrcsim.store.r_code import decoded, r_tokens, sourced_files
from ltrcsim.store.revisions import REVISIONS
from ltrcsim.study.config.compose import Request, compose_request
from ltrcsim.study.config.folders import SHIPPED
from ltrcsim.study.config.grid import RUN_KEYS, SECTIONS, Resolver, checked_grid, declared, resolved
from ltrcsim.study.config.keys import replace_merged_covariates
from ltrcsim.study.config.overrides import parse_overrides
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import is_r_method, parts_of, r_methods, targets
from ltrcsim.study.setting import DATA, Setting
from ltrcsim.support.digests import digest
from ltrcsim.support.words import listing

_ALL = ("", "")  # the design, and so every result
_TEST_SET = ("", "test_set")
_UNKNOWN = ("", "?")  # any result may have changed
_MOST_NAMED = 20
_DOUBT = "Perhaps stale"
_TAKE_NO_TIMEOUT = ("ltrcsim.", "sklearn.", "sksurv.", "lifelines.")

Part = tuple[str, str]  # such as ("method", "cox")


@dataclass(frozen=True)
class Stale:
    """What is stale in one experiment. It is empty if nothing is."""

    sentences: list[str] = field(default_factory=list)
    command: str = ""  # empty for a run that did not keep its own
    instead: str = ""  # the remedy, where no command can renew them

    @property
    def is_certain(self) -> bool:
        return any(sentence.startswith("Stale") for sentence in self.sentences)

    @property
    def remedy(self) -> str:
        if self.instead:
            return self.instead
        if self.command:
            return f"To renew them, run: {self.command}"
        return "To renew them, repeat the command that made them."

    @property
    def notices(self) -> list[str]:
        return [*self.sentences, self.remedy] if self.sentences else []


def find_stale(study: Mapping[Path, Manifest]) -> dict[str, Stale]:
    """For each experiment by name. `study` has their manifests, by the folder of their store."""
    origins = {folder: read_origin(folder, manifest) for folder, manifest in study.items()}
    newest_first = sorted(filter(None, origins.values()), key=lambda origin: -origin.time)
    stale = {}
    suites: dict[str, Request] = {}
    for folder, manifest in study.items():
        origin = origins[folder]
        if origin is None:
            stale[manifest.name] = Stale(_in_words(_revised_since_an_older_run(manifest)))
            continue
        present = _Present(origin, [later for later in newest_first if later.time > origin.time])
        changes = _Changes(manifest, origin, present, suites)
        sentences = _in_words(changes.all())
        if sentences and present.lost:
            sentences.append(f"First put back the folder that held {listing(present.lost)}.")
        renewed = replace(origin, overrides=changes.overrides)
        command = renewed.run_command(present.folders)
        instead = _remedy_if_gone(origin, present) if sentences else ""
        stale[manifest.name] = Stale(sentences, command, instead)
    return stale


def _remedy_if_gone(origin: Origin, present: "_Present") -> str:
    """For an experiment whose own file has been renamed or deleted, in a folder that remains."""
    name = f"experiment/{origin.overrides[0].removeprefix('experiment=')}.yaml"
    homes = [present.folders[file.folder] for file in origin.files if file.name == name]
    if not any(homes) or any(home and (home / name).is_file() for home in present.folders):
        return ""
    return (
        f"{name} has gone, so they cannot be renewed. Put that file back, or move the folder "
        f"{origin.results} out of {origin.results.parent}."
    )


def _in_words(changes: Iterator[tuple[Part, str]]) -> list[str]:
    """A sentence for each cause."""
    parts_by_cause: dict[str, dict[Part, None]] = defaultdict(dict)
    for part, cause in changes:
        parts_by_cause[cause][part] = None
    sentences = []
    for cause, parts in parts_by_cause.items():
        if _UNKNOWN in parts:
            sentences.append(f"{_DOUBT}: the results cannot be checked, since {cause}.")
            continue
        results = "all results"
        if _ALL not in parts:
            names = [f"the {role} {name}" for role, name in parts]
            results = f"the results of {listing(names, _MOST_NAMED)}"
        sentences.append(f"Stale: {results}, since {cause}.")
    return sentences


class _Present:
    """A run's files as they are now."""

    def __init__(self, origin: Origin, later: list[Origin]) -> None:
        self._origin = origin
        self._later = later
        self.folders = [self._folder(number) for number in range(len(origin.folders))]
        self.kept = origin.kept()
        self.lost: list[str] = []  # the files that changed, and have gone since
        self.contents = {file: self._content(file) for file in self.kept}

    def path(self, file: File) -> Path | None:
        folder = self.folders[file.folder]
        return folder / file.name if folder and (folder / file.name).is_file() else None

    def is_same_file(self, called: str, now_called: str) -> bool:
        """Whether an R file or a cohort has only been renamed."""
        folders = [*filter(None, self.folders[1:]), self.folders[0] or Path.cwd()]
        paths = [folder / now_called for folder in folders if (folder / now_called).is_file()]
        if not paths:
            return False
        content = paths[0].read_bytes()
        for file in (file for file in self._origin.files if file.called == called):
            if file.kind == "r":
                return r_tokens(decoded(content)) == r_tokens(decoded(self.kept[file]))
            return digest(content) == file.digest
        return False

    def new_configs(self) -> list[Path]:
        """The user's files that the run did not read, and that may now hide one that it did."""
        configs = [file for file in self._origin.files if file.kind == "config"]
        names = {file.name for file in configs}
        groups = {name.partition("/")[0] for name in names if "/" in name}
        groups |= {path.parent.name for root in SHIPPED for path in root.glob("*/*.yaml")}
        paths = []
        for number, folder in enumerate(self.folders):
            if folder is None or self._origin.folders[number].role != "config":
                continue
            were_read = {file.name for file in configs if file.folder == number}
            for path in (p for group in groups for p in (folder / group).rglob("*.yaml")):
                name = path.relative_to(folder).as_posix()
                hides = name in names or any((root / name).is_file() for root in SHIPPED)
                if hides and name not in were_read:
                    paths.append(path)
        return sorted(paths)

    def config_folders(self) -> list[Path]:
        """Hydra takes a file from the first that has it, so the oldest copies come last."""
        paths = []
        for number, folder in enumerate(self._origin.folders):
            if folder.role != "config":
                continue
            paths.append(self.folders[number])
            for later in self._later:
                same = (n for n, other in enumerate(later.folders) if folder.is_same(other))
                paths += map(later.copied_folder, same)
            paths.append(self._origin.copied_folder(number))
        return [path.absolute() for path in paths if path is not None and path.is_dir()]

    def _folder(self, number: int) -> Path | None:
        """One that has gone was moved, if a later run used a folder that has all its files."""
        path = self._origin.present_folder(number)
        if path is not None:
            return path
        names = [file.name for file in self._origin.files if file.folder == number]
        for later in self._later if names else ():
            for other in filter(None, map(later.present_folder, range(len(later.folders)))):
                if all((other / name).is_file() for name in names):
                    return other
        return None

    def _content(self, file: File) -> bytes:
        path = self.path(file)
        if path is not None:
            with suppress(OSError):
                return path.read_bytes()
        folder = self._origin.folders[file.folder]
        for later in self._later:
            for other, content in later.kept().items():
                its_folder = later.folders[other.folder]
                if other.name == file.name and folder.is_same(its_folder):
                    if other.digest != file.digest:
                        self.lost.append(file.name)
                        self.folders[file.folder] = its_folder.candidates(later.results)[0]
                    return content
        return self.kept[file]


class _Changes:
    """Each part of an experiment that has changed, with the cause in words."""

    def __init__(
        self, manifest: Manifest, origin: Origin, present: _Present, suites: dict[str, Request]
    ) -> None:
        """`suites` are those composed so far, which their other experiments need too."""
        self.overrides = origin.overrides  # `all` brings them up to date with the suite's file
        self._suites = suites
        self._manifest = manifest
        self._origin = origin
        self._present = present
        self._edited = [
            file
            for file, content in present.contents.items()
            if code_digest(content) != file.digest
        ]
        names = REVISIONS.keys() | origin.revisions.keys()
        self._revised = {n for n in names if REVISIONS.get(n, 1) != origin.revisions.get(n, 1)}

    def all(self) -> Iterator[tuple[Part, str]]:
        if self._edited or self._revised:
            for part, spec in _parts(self._manifest):
                for cause in (*self._in_python(spec), *self._in_r(spec), *self._in_ltrcsim(spec)):
                    yield part, cause
        yield from self._in_configs()
        yield from self._in_files_read()

    def _in_python(self, spec: Any) -> Iterator[str]:
        edited = [file for file in self._edited if file.kind == "python"]
        for name in _texts(spec) if edited else ():
            before = self._code_then.of(name)
            if not before:
                continue
            try:
                is_changed = self._code_now.of(name) != before
            except InputError:  # it is no longer valid Python
                is_changed = True
            if is_changed:
                modules = self._code_then.modules_behind(name)
                files = [file.name for file in edited if file.called in modules]
                yield f"{' or '.join(files) or name} has changed"

    def _in_r(self, spec: Any) -> Iterator[str]:
        files = {file.called: file for file in self._origin.files if file.kind == "r"}
        then = {name: decoded(self._present.kept[file]) for name, file in files.items()}
        for method in r_methods(spec):
            source = method.get("source") or ""
            code = f"{method['code']}\n{method.get('predict') or ''}\n{then.get(source, '')}"
            for name in (source, *sourced_files(code, then.get)):
                if name in files:
                    now = decoded(self._present.contents[files[name]])
                    if r_tokens(now) != r_tokens(then[name]):
                        yield f"{files[name].name} has changed"

    def _in_ltrcsim(self, spec: Any) -> Iterator[str]:
        if not self._revised:
            return
        used = {name.rpartition(".")[2] for name in targets(spec) if name.startswith("ltrcsim.")}
        for name in _texts(spec):
            used |= self._code_then.names_behind(name)
        for name in sorted(used & self._revised):
            yield f"ltrcsim's {name} has been revised"

    def _in_files_read(self) -> Iterator[tuple[Part, str]]:
        """Data, and the modules that were only found once a plug-in ran."""
        for file in self._edited:
            then = content_digest(file.kind, self._present.kept[file])
            if file.readers and content_digest(file.kind, self._present.contents[file]) != then:
                for part in self._parts_reading(file) or [_ALL]:
                    yield part, f"{file.name} has changed"
        for file in self._origin.files:
            path = self._present.path(file)
            if file.kind not in DATA_KINDS or not file.digest or path is None:
                continue
            try:
                is_changed = content_digest(file.kind, path.read_bytes()) != file.digest
            except OSError:
                yield _UNKNOWN, f"the data file {file.name} cannot be read"
                continue
            if is_changed:
                for part in self._parts_reading(file) or [_ALL]:
                    yield part, f"the data file {file.name} has changed"

    def _parts_reading(self, data: File) -> list[Part]:
        kept = self._present.kept
        texts = {file.called: decoded(kept[file]) for file in kept if file.kind == "r"}
        in_keys = self._code({file: kept[file] for file in kept if not file.readers}, [])
        return [
            part
            for part, spec in _parts(self._manifest)
            if data.readers.keys() & readers_of(spec, in_keys, texts.get, texts.get)
        ]

    def _in_configs(self) -> Iterator[tuple[Part, str]]:
        """Only what the stored trials were made with counts: not a new method, or more trials."""
        is_edited = any(file.kind == "config" for file in self._edited)
        is_upgraded = shipped_configs() != self._origin.shipped_configs
        if not (is_edited or is_upgraded or self._present.new_configs()):
            return
        try:
            then = DictConfig(OmegaConf.create(self._origin.config))
            now = self._config_now()
            if repr(OmegaConf.to_container(then)) == repr(OmegaConf.to_container(now)):
                return
            if self._manifest.settings:
                yield from self._in_settings(then, now)
            else:
                yield from self._in_analysis(then, now)
        except (InputError, OSError, UnicodeError) as error:
            yield _UNKNOWN, f"the config has a fault to mend first: {str(error).rstrip('.')}"

    def _in_analysis(self, then: DictConfig, now: DictConfig) -> Iterator[tuple[Part, str]]:
        before, after = (
            _parts_in({"generator": resolved(c, "analysis"), "methods": resolved(c, "methods")})
            for c in (then, now)
        )
        for part in before.keys() | after.keys():
            if self._part_differs(part, before.get(part), after.get(part)):
                yield _ALL, "the config has changed"

    def _in_settings(self, then: DictConfig, now: DictConfig) -> Iterator[tuple[Part, str]]:
        resolver_then = Resolver(then)
        resolver_now = Resolver(now)
        grid = checked_grid(now)
        limit = declared(now, "timeout")
        store = Store(self._origin.results)
        is_compared = False
        for setting in self._manifest.settings:
            candidates = [_parts_in(specs) for specs in _now_at(setting, resolver_now, grid)]
            if not candidates:
                continue
            is_compared = True
            for part, before in _parts_in(resolver_then.at(setting.values)).items():
                # A part that has been dropped leaves nothing stale.
                afters = [parts[part] for parts in candidates if part in parts]
                if afters and all(self._part_differs(part, before, after) for after in afters):
                    yield _ALL if part == _TEST_SET else part, "the config has changed"
            for method in _given_more_time(setting, candidates[0], limit, store):
                yield ("method", method), "fits that timed out now have a longer limit"
        if not is_compared:
            yield _UNKNOWN, "the config no longer describes any of their settings"

    def _part_differs(self, part: Part, before: Any, after: Any) -> bool:
        role, name = part
        are_configs = isinstance(before, dict) and isinstance(after, dict)
        if role == "method" and are_configs and not self._takes_timeout(name, before):
            before = before | {"timeout": None}
            after = after | {"timeout": None}
        if part == _ALL and _orders(before) != _orders(after):
            return True
        return self._differs(before, after)

    def _takes_timeout(self, method: str, written: dict[str, Any]) -> bool:
        """Whether `timeout` may be a parameter of its class, which cannot be imported here."""
        if "timeout" in written:  # the run has kept a parameter, and moved a limit elsewhere
            stored = (spec for part, spec in self._stored_parts if part == ("method", method))
            return any("timeout" in spec and not is_r_method(spec) for spec in stored)
        target = str(written.get("_target_"))
        if self._code_then.modules_behind(target):
            return "timeout" in self._code_then.names_behind(target)
        return not target.startswith(_TAKE_NO_TIMEOUT)

    @cached_property
    def _stored_parts(self) -> list[tuple[Part, Any]]:
        return list(_parts(self._manifest))

    def _config_now(self) -> DictConfig:
        name = self._manifest.name
        folders = self._present.config_folders()
        request = self._suite_now(folders)
        if request is None or name not in request.experiments:
            request = compose_request([*self._origin.overrides, *ON_ONE_MACHINE], folders)
        if name not in request.experiments:
            raise InputError("The experiment has become a suite.")
        self.overrides = request.command.overrides[name]
        config = request.experiments[name]
        replace_merged_covariates(config, quietly=True)
        return without_run_keys(config)

    def _suite_now(self, folders: list[Path]) -> Request | None:
        """The suite that ran the experiment, if one did. Its own overrides may have changed."""
        typed = parse_overrides(self._origin.command)
        words = [str(o.input_line) for o in typed if o.key_or_group.split(".")[0] not in RUN_KEYS]
        names = [str(o.value()) for o in typed if o.key_or_group == "experiment"]
        if not names or names[-1].replace("/", "_") == self._manifest.name:
            return None
        contents = self._present.contents
        configs = [contents[file] for file in contents if file.kind == "config"]
        key = repr([words, self._present.new_configs(), configs])
        if key not in self._suites:
            self._suites[key] = compose_request([*words, *ON_ONE_MACHINE], folders)
        return self._suites[key]

    def _differs(self, before: Any, after: Any, key: str = "") -> bool:
        """The layout of R code does not count, and nor does the folder of a file or a module."""
        if isinstance(before, dict) and isinstance(after, dict):
            if is_r_method(before) and is_r_method(after):
                before, after = _with_r_as_tokens(before), _with_r_as_tokens(after)
            if before.keys() != after.keys():
                return True
            return any(self._differs(before[name], after[name], name) for name in before)
        if isinstance(before, list) and isinstance(after, list):
            return len(before) != len(after) or any(map(self._differs, before, after))
        if before == after or not (isinstance(before, str) and isinstance(after, str)):
            return repr(before) != repr(after)
        if key in ("source", "resample"):
            return not self._present.is_same_file(before, after)
        code = self._code_then.of(before)
        return not code or code != self._code_now.of(after)

    @cached_property
    def _code_then(self) -> PlugInCode:
        return self._code(self._present.kept, [])

    @cached_property
    def _code_now(self) -> PlugInCode:
        numbers = {file.folder for file in self._origin.files if file.kind == "python"}
        ours = {n for n, folder in enumerate(self._origin.folders) if folder.role == "ltrcsim"}
        folders = [self._present.folders[number] for number in sorted(numbers - ours)]
        return self._code(self._present.contents, list(filter(None, folders)))

    def _code(self, contents: Mapping[File, bytes], folders: list[Path]) -> PlugInCode:
        """A module that the run did not keep is looked for in `folders`, as it may be renamed."""
        modules = {
            file.called: (Path(file.name), content)
            for file, content in contents.items()
            if file.kind == "python"
        }

        def find(module: str) -> Path | None:
            if module in modules:
                return modules[module][0]
            name = module.replace(".", "/")
            paths = (f / file for f in folders for file in (f"{name}/__init__.py", f"{name}.py"))
            is_possible = module and not module.startswith("ltrcsim")
            return next((path for path in paths if is_possible and path.is_file()), None)

        return PlugInCode(Sources(dict(modules)), find)


def _parts(manifest: Manifest) -> Iterator[tuple[Part, Any]]:
    """The design, the methods and the outcomes, each with every config that it has."""
    if not manifest.settings:
        yield _ALL, manifest.config["analysis"]
        yield from ((("method", name), spec) for name, spec in manifest.config["methods"].items())
    seen = set()
    for setting in manifest.settings:
        for part, spec in _parts_in({key: vars(setting)[key] for key in SECTIONS}).items():
            if repr((part, spec)) not in seen:
                seen.add(repr((part, spec)))
                yield part, spec


def _parts_in(specs: Mapping[str, Any]) -> dict[Part, Any]:
    parts = {_ALL: specs["generator"]}
    roles = {"methods": "method", "outcomes": "outcome", "estimands": "estimand"}
    for section, role in (roles | {"derived": "derived outcome"}).items():
        parts |= {(role, name): spec for name, spec in (specs.get(section) or {}).items()}
    if "test_set" in specs:
        parts[_TEST_SET] = specs["test_set"]
    return parts


def _orders(design: Any) -> dict[str, list[Any]]:
    """Covariates are drawn in their written order. That of a class's parameters does not count."""
    mappings = ((place, part) for place, part in parts_of(design) if isinstance(part, dict))
    return {place: list(part) for place, part in mappings if "_target_" not in part}


def _with_r_as_tokens(spec: dict[str, Any]) -> dict[str, Any]:
    tokens = {key: tuple(r_tokens(str(spec.get(key) or ""))) for key in ("code", "predict")}
    return spec | tokens | {"timeout": None}


def _texts(spec: Any) -> list[str]:
    """Any of them may name a plug-in."""
    return [text for _, text in parts_of(spec) if isinstance(text, str)]


def _now_at(
    setting: Setting, resolver: Resolver, grid: dict[str, list[Any]]
) -> Iterator[dict[str, Any]]:
    """Today's configs at a stored setting: one for each value of the axes that are new."""
    new_axes = [axis for axis in grid if axis not in setting.values]
    is_in_grid = all(value in grid.get(axis, [value]) for axis, value in setting.values.items())
    for values in itertools.product(*(grid[axis] for axis in new_axes)):
        try:
            yield resolver.at(setting.values | dict(zip(new_axes, values, strict=True)))
        except (InputError, LookupError) as error:
            if is_in_grid and not new_axes:  # a new cell may be one that `exclude` leaves out
                raise InputError(str(error)) from error


def _given_more_time(
    setting: Setting, parts: dict[Part, Any], of_all: Any, store: Store
) -> list[str]:
    """The methods with fits that timed out, and that a run would now try again."""
    timeouts = {}
    for name, stored in setting.methods.items():
        spec = parts.get(("method", name))
        if not isinstance(spec, dict):
            limit = setting.timeouts.get(name)
        else:
            limit = of_all if "timeout" in stored else spec.get("timeout", of_all)
        if isinstance(limit, int | float):
            timeouts[name] = limit
    if timeouts == setting.timeouts:
        return []
    errors = {key: records.errors for key, records in store.read(setting).items()}
    return list(trials_to_redo(replace(setting, timeouts=timeouts), errors))


def _revised_since_an_older_run(manifest: Manifest) -> Iterator[tuple[Part, str]]:
    """It kept no origin, but a key tells which revisions of ours made it."""
    revised: dict[str, list[str]] = defaultdict(list)
    for setting in manifest.settings:
        for method, outcome, key in setting.measurements:
            if _is_revised(setting, method, outcome, key) and outcome not in revised[method]:
                revised[method].append(outcome)
    if DATA in revised:
        yield _ALL, "ltrcsim has been revised"
    for method, outcomes in revised.items():
        yield ("method", f"{method} ({listing(outcomes)})"), "ltrcsim has been revised"


def _is_revised(setting: Setting, method: str, outcome: str, key: str) -> bool:
    specs = [setting.generator, setting.methods.get(method), setting.outcomes.get(outcome)]
    is_ours = all(
        name.startswith("ltrcsim.") and not name.startswith("ltrcsim.papers.")
        for name in targets(specs)
    )
    if not is_ours or any(r_methods(specs)) or is_version_1(key):
        return False
    return key.split("-")[4] != key_of_our_code(specs)
