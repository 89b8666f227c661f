"""Trial records in Parquet chunks. The store is the only coordination between processes.

A chunk is named <setting>-<random>-<digest of its bytes>.parquet, is written atomically and is
never changed. Records are identified by (measurement, trial), so a duplicate is harmless.
"""

import json
import os
import uuid
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ltrcsim._digest import digest
from ltrcsim._files import write_atomically
from ltrcsim.store.manifest import FORMAT, VERSION
from ltrcsim.study.setting import Measurement, Setting

_TEXT = pa.dictionary(pa.int32(), pa.string())
_SCHEMA = pa.schema(
    [
        *((name, _TEXT) for name in ("setting", "method", "outcome", "series")),
        ("trial", pa.int64()),
        ("value", pa.float64()),
        ("error", pa.string()),
    ],
    metadata={"format": FORMAT, "version": str(VERSION)},
)


class Records(NamedTuple):
    """One measurement in trial order. A failed trial has the value NaN and an entry in `errors`."""

    method: str
    outcome: str
    trial: np.ndarray
    value: np.ndarray
    errors: dict[int, str]

    def first(self, trials: int) -> "Records":
        size = self.trial.searchsorted(trials)
        errors = {trial: error for trial, error in self.errors.items() if trial < trials}
        return self._replace(trial=self.trial[:size], value=self.value[:size], errors=errors)


class Store:
    """The chunks of one experiment."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "chunks"
        self.damaged: set[Path] = set()
        self._listing: dict[str, list[Path]] | None = None

    def write(self, setting: Setting, records: dict[str, Records]) -> None:
        """Add one chunk, from records by measurement key."""
        buffer = pa.BufferOutputStream()
        pq.write_table(_to_table(setting, records), buffer, compression="zstd")
        content = buffer.getvalue().to_pybytes()
        name = f"{setting.key}-{uuid.uuid4().hex[:12]}-{digest(content)}.parquet"
        write_atomically(self.folder / name, content)
        self._listing = None

    def read(self, setting: Setting) -> dict[str, Records]:
        """Everything stored for a setting by measurement key, whatever config it came from."""
        return self._read(setting)[0]

    def current(self, setting: Setting, trials: int) -> dict[Measurement, Records]:
        """The records that a manifest asks for, with empty ones for a measurement not yet begun."""
        stored, nothing = self.read(setting), Records("", "", np.empty(0, int), np.empty(0), {})
        return {
            measurement: stored.get(measurement.key, nothing)
            ._replace(method=measurement.method, outcome=measurement.outcome)
            .first(trials)
            for measurement in setting.measurements
        }

    def merge(self, setting: Setting) -> None:
        """Replace a setting's chunks with one, to keep the number of files down.

        A chunk is removed only after a new one holds all its records, so that concurrent merges
        and a kill at any moment lose nothing.
        """
        self._listing = None
        if len(self._chunks(setting)) > 1:
            records, sources = self._read(setting)
            if len(sources) > 1:
                self.write(setting, records)
                for path in sources:
                    path.unlink(missing_ok=True)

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

    def _read(self, setting: Setting) -> tuple[dict[str, Records], list[Path]]:
        tables: dict[Path, pa.Table] = {}
        for path in self._chunks(setting):
            try:
                content = path.read_bytes()
            except FileNotFoundError:
                if path.is_symlink():
                    raise
                self._listing = None  # another process has just merged it into a new chunk
                return self._read(setting)
            if path.stem.endswith(digest(content)):
                tables[path] = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
            else:
                self.damaged.add(path)
        return _from_table(pa.concat_tables(tables.values())) if tables else {}, list(tables)


def _to_table(setting: Setting, records: dict[str, Records]) -> pa.Table:
    parts = list(records.values())
    owner = np.repeat(np.arange(len(parts)), [len(part.trial) for part in parts])

    def text(per_measurement: Sequence[str]) -> pa.Array:
        return pa.array(per_measurement).dictionary_encode().take(owner)

    errors = pa.nulls(len(owner), pa.string())
    if any(part.errors for part in parts):
        messages = [part.errors.get(trial) for part in parts for trial in part.trial.tolist()]
        errors = pa.array(messages, pa.string())
    columns = [
        text([json.dumps(setting.values)] * len(parts)),
        text([part.method for part in parts]),
        text([part.outcome for part in parts]),
        text(list(records)),
        np.concatenate([part.trial for part in parts]),
        np.concatenate([part.value for part in parts]),
        errors,
    ]
    return pa.table(columns, schema=_SCHEMA)


def _from_table(table: pa.Table) -> dict[str, Records]:
    table = table.unify_dictionaries().combine_chunks()
    measurement = table["series"].chunk(0)
    owner, trial, value = (
        c.to_numpy() for c in (measurement.indices, table["trial"], table["value"])
    )
    records = {}
    for number, key in enumerate(measurement.dictionary.to_pylist()):
        rows = np.flatnonzero(owner == number)
        rows = rows[np.unique(trial[rows], return_index=True)[1]]
        failed = rows[np.isnan(value[rows])]
        messages = table["error"].take(failed).to_pylist() if len(failed) else []
        method, outcome = (table[name][rows[0]].as_py() for name in ("method", "outcome"))
        errors = dict(zip(trial[failed].tolist(), messages, strict=True))
        records[key] = Records(method, outcome, trial[rows], value[rows], errors)
    return records
