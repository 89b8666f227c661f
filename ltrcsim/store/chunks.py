"""Trial records in Parquet chunks. The store is the only coordination between processes.

A chunk is named <setting>-<random>-<digest of its bytes>.parquet, is written atomically and is
never changed. A record is identified by its key and trial, so a duplicate is harmless.
"""

import json
import math
import os
import uuid
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ltrcsim.store.manifest import FORMAT, VERSION
from ltrcsim.store.overruns import best_first, trials_to_redo
from ltrcsim.study.protocols import describe
from ltrcsim.study.setting import Measurement, Setting
from ltrcsim.study.trial import Result
from ltrcsim.support.digests import digest
from ltrcsim.support.files import is_gone, write_atomically

_MOST_READS = 100
_TEXT = pa.dictionary(pa.int32(), pa.string())
_SCHEMA = pa.schema(
    [
        *((name, _TEXT) for name in ("setting", "method", "outcome", "series")),
        ("trial", pa.int64()),
        ("value", pa.float64()),
        ("error", pa.string()),
        ("warnings", pa.string()),
        ("seconds", pa.float32()),
    ],
    metadata={"format": FORMAT, "version": str(VERSION)},
)


PART = ":"  # joins the key of an outcome that gives several values to the name of one
P_VALUE = f"{PART}{PART}p"  # ends the key of a fit's p-value, which is kept for derived outcomes


class Records(NamedTuple):
    """One measurement in trial order. A failed trial has the value NaN and an entry in `errors`.

    An outcome that the method cannot give is NaN too, with no error.
    `warnings` and `seconds` describe each trial's fit. Format 1 recorded neither.
    """

    method: str
    outcome: str
    trial: np.ndarray
    value: np.ndarray
    errors: dict[int, str]
    warnings: dict[int, str]
    seconds: np.ndarray

    @property
    def is_empty(self) -> bool:
        """Whether the method cannot give this outcome at all."""
        return len(self.trial) > 0 and not self.errors and bool(np.isnan(self.value).all())

    def first(self, trials: int) -> "Records":
        size = self.trial.searchsorted(trials)
        errors, warnings = ({k: v for k, v in texts.items() if k < trials} for texts in self[4:6])
        arrays = self.trial[:size], self.value[:size]
        return Records(self.method, self.outcome, *arrays, errors, warnings, self.seconds[:size])


def records_of(
    measurement: Measurement, trials: Sequence[int], results: Sequence[Result]
) -> dict[str, Records]:
    """By key. With several values, the outcome's own key only marks each trial as done."""
    method, outcome, key = measurement
    by_trial = dict(zip(trials, results, strict=True))
    errors = {k: describe(r.failure) for k, r in by_trial.items() if r.failure is not None}
    warnings = {k: r.warnings for k, r in by_trial.items() if r.warnings}
    value = [
        np.nan if isinstance(r.value, Exception) else 0 if isinstance(r.value, dict) else r.value
        for r in results
    ]
    seconds = np.array([r.seconds for r in results], np.float32)
    found = {
        key: Records(
            method,
            outcome,
            np.array(trials, int),
            np.array(value, float),
            errors,
            warnings,
            seconds,
        )
    }
    several = {k: r.value for k, r in by_trial.items() if isinstance(r.value, dict)}
    for name in {name for values in several.values() for name in values}:
        own = {
            k: values[name]
            for k, values in several.items()
            if math.isfinite(values.get(name, np.nan))
        }
        arrays = np.array(list(own), int), np.array(list(own.values()), float)
        unknown = np.full(len(own), np.nan, np.float32)
        found[key + PART + name] = Records(method, f"{outcome}.{name}", *arrays, {}, {}, unknown)
    if not np.isnan(p := np.array([r.p_value for r in results], float)).all():
        found[key + P_VALUE] = Records(
            method, f"{outcome}{P_VALUE}", found[key].trial, p, {}, {}, seconds
        )
    return {key: records for key, records in found.items() if len(records.trial)}


def values_of(measurement: Measurement, stored: dict[str, Records], trials: int) -> list[Records]:
    """One measurement's first `trials`, as a Records for each value that its outcome gives."""
    method, outcome, key = measurement
    if key not in stored:
        return [Records(method, outcome, np.empty(0, int), np.empty(0), {}, {}, np.empty(0))]
    whole, found = stored[key].first(trials), []
    for name in sorted(
        other for other in stored if other.startswith(key + PART) and other != key + P_VALUE
    ):
        part, value = stored[name].first(trials), np.full(len(whole.trial), np.nan)
        value[whole.trial.searchsorted(part.trial)] = part.value
        if len(part.trial):
            found.append(whole._replace(outcome=part.outcome, value=value))
    return [_with_gaps_as_failures(records) for records in found or [whole]]


def _with_gaps_as_failures(records: Records) -> Records:
    """What a method gives in some trials, it has failed to give in the others."""
    gaps = np.isnan(records.value)
    if gaps.all() or records.outcome.endswith((".df", ".upper")):  # left out where infinite
        return records
    lacking = dict.fromkeys(records.trial[gaps].tolist(), f"{records.outcome} has no value")
    return records._replace(errors=lacking | records.errors)


class Store:
    """The chunks of one experiment."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "chunks"
        self.damaged: set[Path] = set()
        self._listing: dict[str, list[Path]] | None = None

    def write(self, setting: Setting, records: dict[str, Records], durably: bool = False) -> None:
        """Add one chunk, from records by measurement key."""
        buffer = pa.BufferOutputStream()
        pq.write_table(_to_table(setting, records), buffer, compression="zstd")
        content = buffer.getvalue().to_pybytes()
        name = f"{setting.key}-{uuid.uuid4().hex[:12]}-{digest(content)}.parquet"
        write_atomically(self.folder / name, content, durably=durably)
        self._listing = None

    def read(self, setting: Setting) -> dict[str, Records]:
        """Everything stored for a setting by measurement key, whatever config it came from."""
        return _less_outdated_overruns(setting, self._read(setting)[0])

    def merge(self, setting: Setting, without: Collection[str] = ()) -> None:
        """Replace a setting's chunks with one, less the keys `without` and their parts.

        A chunk is removed only after a new one holds all its records on the disk, so that
        concurrent merges, a kill or a power cut lose nothing.
        """
        self._listing = None
        if len(self._chunks(setting)) > 1 or without:
            records, sources = self._read(setting)
            if len(sources) > 1 or without:
                if kept := {
                    k: r for k, r in records.items() if k.partition(PART)[0] not in without
                }:
                    self.write(setting, kept, durably=True)
                for path in sources:
                    path.unlink(missing_ok=True)

    def size(self, setting: Setting) -> int:
        """In bytes."""
        size = 0
        for path in self._chunks(setting):
            with suppress(FileNotFoundError):
                size += path.stat().st_size
        return size

    def set_aside_damaged(self) -> None:
        for path in self.damaged:
            with suppress(FileNotFoundError):
                path.rename(path.with_suffix(".damaged"))
        self.damaged, self._listing = set(), None

    def _chunks(self, setting: Setting) -> list[Path]:
        if self._listing is None:
            self._listing = defaultdict(list)
            for name in sorted(os.listdir(self.folder)) if self.folder.is_dir() else ():
                if name.endswith(".parquet"):
                    self._listing[name.partition("-")[0]].append(self.folder / name)
        return self._listing[setting.key]

    def _read(
        self, setting: Setting, tries_left: int = _MOST_READS
    ) -> tuple[dict[str, Records], list[Path]]:
        tables: dict[Path, pa.Table] = {}
        for path in self._chunks(setting):
            try:
                content = path.read_bytes()
            except OSError as error:
                if not (tries_left and is_gone(error)) or os.path.islink(path):
                    raise
                self._listing = None  # another process has just merged it into a new chunk
                return self._read(setting, tries_left - 1)
            if path.stem.endswith(digest(content)):
                table = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
                tables[path] = _with_every_column(table)
            else:
                self.damaged.add(path)
        return _from_table(pa.concat_tables(tables.values())) if tables else {}, list(tables)


def _less_outdated_overruns(setting: Setting, stored: dict[str, Records]) -> dict[str, Records]:
    """A fit that ran past a lower timeout than the setting's counts as not yet done."""
    redo = trials_to_redo(setting, {key: records.errors for key, records in stored.items()})
    for method, _, own_key in (m for m in setting.measurements if m.method in redo):
        for key in stored.keys() & {own_key, own_key + P_VALUE}:
            records = stored.pop(key)
            kept = ~(np.isin(records.trial, list(redo[method])) & np.isnan(records.value))
            gone = set(records.trial[~kept].tolist())
            if kept.any():
                stored[key] = records._replace(
                    trial=records.trial[kept],
                    value=records.value[kept],
                    errors={k: text for k, text in records.errors.items() if k not in gone},
                    warnings={k: text for k, text in records.warnings.items() if k not in gone},
                    seconds=records.seconds[kept],
                )
    return stored


def _to_table(setting: Setting, records: dict[str, Records]) -> pa.Table:
    parts = list(records.values())
    owner = np.repeat(np.arange(len(parts)), [len(part.trial) for part in parts])

    def text(per_measurement: Sequence[str]) -> pa.Array:
        return pa.array(per_measurement).dictionary_encode().take(owner)

    def sparse(by_trial: list[dict[int, str]]) -> pa.Array:
        if not any(by_trial):
            return pa.nulls(len(owner), pa.string())
        pairs = zip(parts, by_trial, strict=True)
        return pa.array(
            [texts.get(k) for part, texts in pairs for k in part.trial.tolist()], pa.string()
        )

    columns = [
        text([json.dumps(setting.values)] * len(parts)),
        text([part.method for part in parts]),
        text([part.outcome for part in parts]),
        text(list(records)),
        np.concatenate([part.trial for part in parts]),
        np.concatenate([part.value for part in parts]),
        sparse([part.errors for part in parts]),
        sparse([part.warnings for part in parts]),
        np.concatenate([part.seconds for part in parts]).astype(np.float32),
    ]
    return pa.table(columns, schema=_SCHEMA)


def _from_table(table: pa.Table) -> dict[str, Records]:
    table = table.unify_dictionaries().combine_chunks()
    keys = table["series"].chunk(0)
    owner = keys.indices.to_numpy()
    trial, value, seconds = (table[name].to_numpy() for name in ("trial", "value", "seconds"))
    has_text = {name: table[name].is_valid().to_numpy() for name in ("error", "warnings")}

    def texts(name: str, rows: np.ndarray) -> dict[int, str]:
        rows = rows[has_text[name][rows]]
        found = table[name].take(rows).to_pylist() if len(rows) else []
        return dict(zip(trial[rows].tolist(), found, strict=True))

    records = {}
    for number, key in enumerate(keys.dictionary.to_pylist()):
        rows = np.flatnonzero(owner == number)
        if np.isnan(value[rows]).any():  # a fit that timed out may have been done again
            rows = rows[best_first(value[rows], table["error"].take(rows).to_pylist())]
        rows = rows[np.unique(trial[rows], return_index=True)[1]]
        method, outcome = (table[name][rows[0]].as_py() for name in ("method", "outcome"))
        notes = texts("error", rows), texts("warnings", rows)
        records[key] = Records(method, outcome, trial[rows], value[rows], *notes, seconds[rows])
    return records


def _with_every_column(table: pa.Table) -> pa.Table:
    """Format 1 lacks the last two."""
    for field in list(_SCHEMA)[table.num_columns :]:
        table = table.append_column(field, pa.nulls(len(table), field.type))
    return table
