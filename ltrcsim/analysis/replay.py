"""Running one stored trial again, with the code that the run kept or with the code as it is now."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ltrcsim.analysis.results import Results, open_results
from ltrcsim.errors import InputError, NotOfferedError
from ltrcsim.generators.sample import Sample
from ltrcsim.store.config_dirs import noted_config_dirs
from ltrcsim.store.lookup import chosen, chosen_setting
from ltrcsim.store.origin import Origin, read_origin
from ltrcsim.store.reuse import values_agree
from ltrcsim.study.config.folders import use_config_dirs
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.setting import DATA, Setting
from ltrcsim.study.trial import TrialRunner
from ltrcsim.support.words import listing, quoted, tell


@dataclass
class Replay:
    """One trial, as `replay` ran it again.

    Attributes
    ----------
    train, test : Sample
        The data. `test` is None if the design has no test set.
    models : dict
        The fitted models, by method.
    values, stored : dict
        By method and then by outcome: its value now, and the value or the error that is stored.
    errors : dict
        The exception of each method whose fit or outcome failed.
    """

    train: Sample
    test: Sample | None
    models: dict[str, Any] = field(default_factory=dict)
    values: dict[str, dict[str, float]] = field(default_factory=dict)
    stored: dict[str, dict[str, float | str | None]] = field(default_factory=dict)
    errors: dict[str, BaseException] = field(default_factory=dict)


@dataclass
class MethodReplay:
    model: Any = None
    values: dict[str, float] = field(default_factory=dict)
    stored: dict[str, float | str | None] = field(default_factory=dict)
    left_empty: dict[str, str] = field(default_factory=dict)  # the reason, by outcome
    error: BaseException | None = None

    @property
    def differing(self) -> list[str]:
        outcomes = []
        for outcome, now in self.values.items():
            then = self.stored[outcome]
            if then is not None and np.isfinite(now) and not values_agree(then, now):
                outcomes.append(outcome)
        return outcomes

    def difference_in_words(self, method: str) -> str:
        return (
            f"{method}'s {listing(self.differing)} differs from the stored trial: its code, a "
            "library or a data file has changed, or it has randomness of its own. If an earlier "
            "release stored it, the changelog lists the results that changed."
        )


class StoredTrial:
    """The trial that `keys` name: the experiment, each axis, the trial and perhaps a method."""

    def __init__(self, folder: Path, keys: dict[str, str]) -> None:
        keys = dict(keys)
        study = {name: r for name, r in open_results(folder).items() if r.manifest.settings}
        self.results: Results = study[chosen("experiment", keys, list(study))]
        self.setting = chosen_setting(self.results.manifest, keys)
        self.methods = list(self.setting.methods)
        if "method" in keys:
            self.methods = [chosen("method", keys, self.methods)]
        number = keys.pop("trial", "")
        if not number.isdecimal():
            raise InputError("Add trial=N, counting from 0.")
        if keys:
            axes = quoted(self.results.axes)
            raise InputError(f"Unknown keys: {quoted(keys)}. The grid has {axes}.")
        self.number = int(number)
        self._records = {records[:2]: records for records in self.results.records(self.setting)}

    @contextmanager
    def runner(self, config_dirs: Sequence[str | Path]) -> Iterator[TrialRunner]:
        """With the run's own copies of its code, unless `config_dirs` name the present files."""
        results = self.results.store.folder.parent
        origin = read_origin(results, self.results.manifest)
        sources = Sources(folders=use_config_dirs(config_dirs))
        if origin is not None and not config_dirs:
            sources = _kept_sources(origin)
        if origin is None and not config_dirs and noted_config_dirs(results):
            words = " ".join(f"--config-dir {path}" for path in noted_config_dirs(results))
            tell(f"If the run's own code or files are not found, add: {words}")
        setting = _with_cohort_found(self.setting, origin)
        wanted = [m for m in setting.measurements if m.method in self.methods and m.method != DATA]
        usual_path = list(sys.path)
        try:
            with chdir(_working_folder(origin)), sources.in_use(keep_r=True):
                yield TrialRunner(self.results.manifest.seed, setting, wanted)
        finally:
            sys.path[:] = usual_path  # no later import may find the copies

    def run(self, runner: TrialRunner, method: str) -> MethodReplay:
        trial = runner.trial(self.number)
        replay = MethodReplay()
        try:
            replay.model = runner.fit(trial, method)
            for measurement in (m for m in runner.measurements if m.method == method):
                outcome = measurement.outcome
                try:
                    value = runner.measure(trial, measurement, replay.model)
                except NotOfferedError as reason:
                    replay.left_empty[outcome] = str(reason)
                    continue
                if isinstance(value, dict):
                    replay.values |= {f"{outcome}.{part}": each for part, each in value.items()}
                else:
                    replay.values[outcome] = value
        except (Exception, SystemExit) as error:
            replay.error = error
        outcomes = [*replay.values, *(outcome for name, outcome in self._records if name == method)]
        replay.stored = {outcome: self._stored(method, outcome) for outcome in outcomes}
        return replay

    def _stored(self, method: str, outcome: str) -> float | str | None:
        """The trial's value or error, if it has either."""
        records = self._records.get((method, outcome))
        if records is None or self.number not in records.trial:
            return None
        value = records.value[records.trial.searchsorted(self.number)]
        return records.errors.get(self.number) or float(value)


def _kept_sources(origin: Origin) -> Sources:
    """A module's `__file__` is where it was, if it can be, since its data may lie beside it."""
    sources = Sources()
    for file, content in origin.kept().items():
        copy = origin.copy_of(file).absolute()
        if file.kind == "python":
            folder = origin.present_folder(file.folder)
            sources.files[file.called] = (folder / file.name if folder else copy, content)
            sources.copies[file.called] = copy
            root = origin.copied_folder(file.folder).absolute()
            if root not in sources.folders and origin.folders[file.folder].role != "ltrcsim":
                sources.folders.append(root)  # for the packages that have no __init__.py
        if file.kind == "r":
            sources.texts[file.called] = content.decode()
    return sources


def _working_folder(origin: Origin | None) -> Path:
    """One from which the files that the code names are found: this one, or else the run's."""
    if origin is None:
        return Path.cwd()
    names = [
        file.called
        for file in origin.files
        if file.kind in ("r", "data") and origin.folders[file.folder].role != "config"
    ]
    folders = [Path.cwd(), *origin.folders[0].candidates(origin.results), origin.copied_folder(0)]
    return max(folders, key=lambda folder: sum((folder / name).is_file() for name in names))


def _with_cohort_found(setting: Setting, origin: Origin | None) -> Setting:
    """A file that the design resamples may have moved with the project."""
    pinned = setting.generator.get("resample")
    if origin is None or not isinstance(pinned, dict):
        return setting
    for file in origin.files:
        path = origin.present_file(file)
        if path is not None and (file.kind, file.digest) == ("resampled", pinned.get("digest")):
            moved = pinned | {"file": str(path)}
            return replace(setting, generator=setting.generator | {"resample": moved})
    return setting
