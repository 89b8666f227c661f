"""Choosing the stored trials that a run goes on from.

A key covers the config, our revisions, the plug-ins' source and the data that they were seen to
read. It cannot cover a library, a file read unseen or a helper imported by a computed name. So a
few stored trials are computed again. If they differ, the key gains a version, "-1", "-2" and so on,
under which all trials are computed afresh.
The old version stays, and is used again if the change is undone.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.store.chunks import PART, Records, Store, records_of, values_of
from ltrcsim.store.manifest import Manifest, read_manifest
from ltrcsim.store.overruns import is_overrun
from ltrcsim.study.setting import DATA, Measurement
from ltrcsim.study.trial import Result, TrialRunner

_FEWEST_CHECKED, _MOST_CHECKED, _SHARE_CHECKED = 3, 30, 0.02
_TOLERANCE = 1e-7  # another processor or BLAS may round differently

Name = tuple[str, str]  # a method and an outcome


class Stored(NamedTuple):
    """One version of a measurement in one setting."""

    setting: int  # its position in the manifest
    key: str
    trials: int
    has_value: bool


@dataclass
class Reuse:
    manifest: Manifest  # with the keys to go on under
    notes: list[str] = field(default_factory=list)


def choose_stored(manifest: Manifest, folder: Path, recheck: bool) -> Reuse:
    store, latest = Store(folder), _latest_keys(folder)
    versions: dict[Name, dict[int, list[Stored]]] = defaultdict(lambda: defaultdict(list))
    for position, setting in enumerate(manifest.settings):
        stored = store.read(setting)
        for measurement in setting.measurements if stored else ():
            for version, key in _versions(measurement.key, stored):
                records = stored[key]
                entry = Stored(
                    position, key, len(records.trial), len(records.errors) < len(records.trial)
                )
                versions[measurement[:2]][version].append(entry)

    reuse, checker = Reuse(manifest), _Checker(manifest, store)
    chosen: dict[Name, tuple[int, dict[int, str]]] = {}
    for name, found in versions.items():
        in_turn = sorted(
            found, key=lambda v: (any(s.key in latest for s in found[v]), v), reverse=True
        )
        differences = []
        for version in in_turn:
            if not (recheck and (difference := checker.difference(name, found[version]))):
                chosen[name] = version, {entry.setting: entry.key for entry in found[version]}
                break
            differences.append(difference)
        else:
            chosen[name] = max(found) + 1, {}
            what = f"{name[0]}'s {name[1]}" if name[0] != DATA else f"The data's {name[1]}"
            reuse.notes.append(
                f"{what} is computed afresh, since it has changed: {differences[0]}."
            )
    if checker.unrepeatable:
        reuse.notes.append(
            "Stored trials with randomness of their own cannot be checked, and are reused."
        )

    settings = []
    for position, setting in enumerate(manifest.settings):
        measurements = []
        for measurement in setting.measurements:
            version, keys = chosen.get(measurement[:2], (0, {}))
            key = keys.get(position) or measurement.key + (f"-{version}" if version > 0 else "")
            measurements.append(measurement._replace(key=key))
        settings.append(replace(setting, measurements=measurements))
    reuse.manifest = replace(manifest, settings=settings)
    return reuse


def _latest_keys(folder: Path) -> set[str]:
    with suppress(FileNotFoundError, InputError):
        return {m.key for setting in read_manifest(folder).settings for m in setting.measurements}
    return set()


def _versions(base: str, stored: dict[str, Records]) -> Iterator[tuple[int, str]]:
    own = (key for key in stored if PART not in key and f"{key}-".startswith(f"{base}-"))
    return ((int(key[len(base) + 1 :] or 0), key) for key in own)


class _Checker:
    """Computes a few stored trials again. A method's outcomes share each such fit."""

    def __init__(self, manifest: Manifest, store: Store) -> None:
        self._manifest, self._store, self.unrepeatable = manifest, store, False
        self._results: dict[tuple[int, int, str], dict[str, Result]] = {}

    def difference(self, name: Name, found: list[Stored]) -> str:
        """What differs, in words; or nothing."""
        for entry, ranks in _spread_over([s for s in found if s.has_value] or found):
            setting = self._manifest.settings[entry.setting]
            stored, measurement = self._store.read(setting), Measurement(*name, entry.key)
            records = stored[entry.key]
            # A failure may have been the machine's. It says something only if all trials failed.
            trials = records.trial[~np.isnan(records.value)]
            trials = trials if len(trials) else records.trial
            for trial in dict.fromkeys(trials[(ranks * len(trials)).astype(int)].tolist()):
                before = _values(measurement, stored, trial)
                if any(map(is_overrun, before.values())):  # a timeout says nothing of the code
                    continue
                now = self._again(entry, measurement, trial)
                if any(map(is_overrun, now.values())):
                    return ""
                if not _agree(before, now):
                    del self._results[entry.setting, trial, name[0]]
                    if _agree(now, self._again(entry, measurement, trial)):
                        return (
                            f"trial {trial} of {setting} gave {_text(before)}, and now {_text(now)}"
                        )
                    self.unrepeatable = True
                    return ""
        return ""

    def _again(self, entry: Stored, measurement: Measurement, trial: int) -> dict[str, float | str]:
        setting = self._manifest.settings[entry.setting]
        at = (entry.setting, trial, measurement.method)
        if at not in self._results:
            own = [m for m in setting.measurements if m.method == measurement.method]
            results = TrialRunner(self._manifest.seed, setting, own).run(trial)
            self._results[at] = {m.outcome: result for m, result in zip(own, results, strict=True)}
        result = self._results[at][measurement.outcome]
        return _values(measurement, records_of(measurement, [trial], [result]), trial)


def _spread_over(found: list[Stored]) -> Iterator[tuple[Stored, np.ndarray]]:
    """Evenly spaced settings, each with how far into its stored trials to look.

    Settings may have been run at different times, so cover them all where that is cheap.
    """
    total = sum(entry.trials for entry in found)
    count = max(_SHARE_CHECKED * total, min(len(found), total / 10))
    count = int(np.clip(count, _FEWEST_CHECKED, _MOST_CHECKED))
    owner = ((np.arange(count) + 0.5) / count * len(found)).astype(int)
    ranks = (0.3 + np.arange(count) * 0.618034) % 1
    for k in np.unique(owner):
        yield found[k], ranks[owner == k]


def _values(
    measurement: Measurement, stored: dict[str, Records], trial: int
) -> dict[str, float | str]:
    if error := stored[measurement.key].errors.get(trial):
        return {measurement.outcome: error}
    parts = values_of(measurement, stored, trial + 1)
    return {r.outcome: float(r.value[-1]) for r in parts if not np.isnan(r.value[-1])}


def values_agree(a: float | str, b: float | str) -> bool:
    """Text is an error, and any two errors agree."""
    if isinstance(a, str) or isinstance(b, str):
        return isinstance(a, str) and isinstance(b, str)
    return abs(a - b) <= _TOLERANCE * max(abs(a), abs(b)) + 1e-14


def _agree(one: dict[str, float | str], other: dict[str, float | str]) -> bool:
    return one.keys() == other.keys() and all(values_agree(one[k], other[k]) for k in one)


def _text(values: dict[str, float | str]) -> str:
    return ", ".join(v if isinstance(v, str) else f"{v:.10g}" for v in values.values())
