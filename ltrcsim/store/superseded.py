"""Stored trials that a change has replaced, and the earlier runs that can still be read."""

import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ltrcsim.errors import InputError
from ltrcsim.store.chunks import PART, Records, Store
from ltrcsim.store.fingerprint import what_changed
from ltrcsim.store.manifest import EARLIER, Manifest, read_manifest
from ltrcsim.study.setting import DATA, Setting


@dataclass
class Superseded:
    """Records of a setting, method and outcome of the manifest, but under another key.

    Those of other settings, methods and outcomes are not superseded: a wider run can use them.
    """

    records: Counter[str] = field(default_factory=Counter)  # by what has changed
    size: float = 0.0  # bytes, as their share of the chunks
    keys: dict[str, set[str]] = field(default_factory=dict)  # by the setting's key


def superseded_in(
    setting: Setting, stored: dict[str, Records]
) -> Iterator[tuple[str, Records, str]]:
    """Each such key with its records, and what has changed since."""
    current = {measurement[:2]: measurement.key for measurement in setting.measurements}
    for key, records in stored.items():
        if PART not in key and (now := current.get(records[:2], key)) != key:
            yield key, records, what_changed(key, now)


def find_superseded(manifest: Manifest, store: Store) -> Superseded:
    found = Superseded()
    for setting in manifest.settings:
        stored = store.read(setting)
        for key, records, change in superseded_in(setting, stored):
            found.keys.setdefault(setting.key, set()).add(key)
            if records.method != DATA:
                found.records[change] += len(records.trial)
        if keys := found.keys.get(setting.key):
            rows = {key: len(records.trial) for key, records in stored.items()}
            own = sum(count for key, count in rows.items() if key.partition(PART)[0] in keys)
            found.size += store.size(setting) * own / sum(rows.values())
    return found


def earlier_runs(manifest: Manifest, folder: Path) -> Iterator[tuple[Path, Manifest]]:
    """The earlier manifests, newest first, that describe something that no later one does."""
    seen = [manifest]
    for path in sorted(folder.glob(f"{EARLIER}/*.json"), key=lambda p: -p.stat().st_mtime):
        with suppress(InputError):
            earlier = read_manifest(path)
            if not any(_covers(later, earlier) for later in seen):
                seen.append(earlier)
                yield path, earlier


def _keys(manifest: Manifest) -> set[tuple[str, str]]:
    return {(setting.key, m.key) for setting in manifest.settings for m in setting.measurements}


def _covers(later: Manifest, earlier: Manifest) -> bool:
    same_analyses = later.analyses.get("values") == earlier.analyses.get("values")
    return same_analyses and later.trials >= earlier.trials and _keys(later) >= _keys(earlier)


def remove_superseded(manifest: Manifest, folder: Path, found: Superseded) -> None:
    """Also remove each earlier manifest that is left with no trials of its own to describe."""
    store = Store(folder)
    for setting in manifest.settings:
        if keys := found.keys.get(setting.key):
            store.merge(setting, without=keys)
    removed = {(setting, key) for setting, keys in found.keys.items() for key in keys}
    for path in folder.glob(f"{EARLIER}/*.json"):
        with suppress(InputError):
            if (own := _keys(read_manifest(path)) - _keys(manifest)) and own <= removed:
                shutil.rmtree(path.with_suffix(""), ignore_errors=True)
                path.unlink()
