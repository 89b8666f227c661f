"""Drawn subjects: their values and, with visits or states, the table of their stretches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Columns = dict[str, np.ndarray]  # by the names under which expressions read them


@dataclass(frozen=True, eq=False)
class Stretches:
    """A row for each stretch of a life, in order of subject and then of time."""

    count: np.ndarray  # how many rows each subject has, which is at least one
    start: np.ndarray
    stop: np.ndarray
    cause: np.ndarray  # of the event that ends the stretch, or 0
    begins_visit: np.ndarray
    due: np.ndarray  # the time of the next visit, which the subject may not live to
    values: Columns  # those that change from one stretch to the next

    @cached_property
    def owner(self) -> np.ndarray:
        """Each row's subject."""
        return np.repeat(np.arange(len(self.count)), self.count)

    @property
    def last_rows(self) -> np.ndarray:
        """Each subject's last row."""
        return self.count.cumsum() - 1

    def of(self, is_chosen: np.ndarray) -> "Stretches":
        """Those of some of the subjects."""
        rows = np.flatnonzero(np.repeat(is_chosen, self.count))
        return Stretches(
            count=self.count[is_chosen],
            start=self.start[rows],
            stop=self.stop[rows],
            cause=self.cause[rows],
            begins_visit=self.begins_visit[rows],
            due=self.due[rows],
            values=rows_of(self.values, rows),
        )


@dataclass(frozen=True, eq=False)
class Subjects:
    """`values` has an entry for each subject. Only visits and states give `stretches`."""

    values: Columns
    stretches: Stretches | None = None

    def of(self, is_chosen: np.ndarray) -> "Subjects":
        """Some of the subjects, in the same order."""
        values = rows_of(self.values, np.flatnonzero(is_chosen))
        if self.stretches is None:
            return Subjects(values)
        return Subjects(values, self.stretches.of(is_chosen))


def rows_of(columns: Mapping[str, np.ndarray], rows: np.ndarray) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def end_to_end(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def together(batches: Sequence[Subjects]) -> Subjects:
    """Several batches of subjects as one, in order."""
    if len(batches) == 1:
        return batches[0]
    values = end_to_end([batch.values for batch in batches])
    tables = [batch.stretches for batch in batches if batch.stretches is not None]
    if not tables:
        return Subjects(values)
    stretches = Stretches(
        count=np.concatenate([table.count for table in tables]),
        start=np.concatenate([table.start for table in tables]),
        stop=np.concatenate([table.stop for table in tables]),
        cause=np.concatenate([table.cause for table in tables]),
        begins_visit=np.concatenate([table.begins_visit for table in tables]),
        due=np.concatenate([table.due for table in tables]),
        values=end_to_end([table.values for table in tables]),
    )
    return Subjects(values, stretches)
