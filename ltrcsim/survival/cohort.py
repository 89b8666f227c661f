"""The data that every estimator, step, generator and command passes on whole."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.survival.causes import to_the_stop
from ltrcsim.survival.columns import as_table
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.subjects import subject_codes, successive_rows
from ltrcsim.survival.target import as_rows, censored_at


@dataclass(frozen=True, eq=False)
class Cohort:
    """Covariates, follow-up and weights, and who each row belongs to.

    A subject is one life, whose rows follow one another. Groups are the independent units that
    folds, bags and robust variances go by: the subjects themselves, or clusters of them. Both are
    numbered from 0, and None means that each row is its own.
    """

    X: Any
    y: np.ndarray
    weight: np.ndarray | None = None
    groups: np.ndarray | None = None
    subject: np.ndarray | None = None
    hides_subjects: bool = False  # some rows belong together, and nobody said which
    robust: bool | None = None  # how robust="auto" is to be read, if that is known
    names: list[str] | None = None  # of an array's columns
    recruited: np.ndarray | None = None  # the calendar time of each row's time 0
    fitted_weights: Any = None  # a FittedWeights, if `weight` was estimated from these rows
    as_drawn: "Cohort | None" = None  # in a study, before truncation and missing values

    @classmethod
    def of(
        cls, X: Any, y: np.ndarray, weight: Any = None, groups: Any = None, subject: Any = None
    ) -> Self:
        """Check a user's arguments."""
        rows = as_rows(to_the_stop(y), weight)
        table = np.empty((len(y), 0)) if X is None else as_table(X)
        if len(table) != len(y):
            raise InputError(f"X has {len(table)} rows, but y has {len(y)}.")
        groups, hides_subjects = subject_codes(groups, len(y)), False
        are_clusters = groups is not None
        if groups is None and _are_in_turn(rows, subject):
            subject = subject.copy()
        elif (subject := subject_codes(subject, len(y), "subject")) is not None:
            _check_subjects(rows, subject, groups)
        elif groups is not None and _overlap(rows, groups):
            hides_subjects = _has_pieces(rows, groups)
        else:
            subject, are_clusters = groups, False
        groups = subject if groups is None else groups
        weight = None if weight is None else rows.weight
        cohort = cls(table, y, weight, groups, subject, hides_subjects, are_clusters or None)
        vars(cohort)["rows"] = rows
        return cohort

    @cached_property
    def rows(self) -> Rows:
        """With the events of any cause. An interval ends at its stop: see `intervals_of`."""
        return as_rows(to_the_stop(self.y), self.weight)

    @property
    def units(self) -> np.ndarray:
        return np.arange(len(self.y)) if self.groups is None else self.groups

    @property
    def subjects(self) -> np.ndarray:
        """Each row's subject, for whatever would be wrong without them."""
        if self.hides_subjects:
            raise InputError(
                "Some rows seem to be pieces of one subject's follow-up, and groups does not say "
                "whose. Pass subject= too. If each row is a subject, pass subject=range(len(y))."
            )
        return np.arange(len(self.y)) if self.subject is None else self.subject

    @property
    def n_clusters(self) -> int | None:
        """None unless the groups are larger than the subjects."""
        subjects = len(self.y) if self.subject is None else self.subject.max() + 1
        return (
            None
            if self.groups is None or self.groups.max() + 1 == subjects
            else self.groups.max() + 1
        )

    @property
    def has_one_row_each(self) -> bool:
        return self.subject is None and not self.hides_subjects

    @cached_property
    def successive(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row that another of its subject follows, and that one."""
        if self.has_one_row_each:
            return np.empty(0, int), np.empty(0, int)
        return successive_rows(self.rows, self.subjects)

    @property
    def is_first(self) -> np.ndarray:
        """Whether each row is its subject's first."""
        is_first = np.ones(len(self.y), bool)
        is_first[self.successive[1]] = False
        return is_first

    @cached_property
    def first_rows(self) -> np.ndarray:
        """For each row, its subject's first."""
        (first,) = self.is_first.nonzero()
        return first[self.subjects[first].argsort()][self.subjects]

    def running_sum(self, values: np.ndarray) -> np.ndarray:
        """Over each row and its subject's earlier ones."""
        if not len(self.successive[0]):
            return values + 0.0
        order = self.rows.start.argsort(kind="stable")
        sums = pd.DataFrame(values[order] + 0.0).groupby(self.subjects[order]).cumsum()
        return sums.to_numpy()[order.argsort()].reshape(values.shape)

    def take(self, chosen: np.ndarray) -> Self:
        def renumbered(codes: np.ndarray | None) -> np.ndarray | None:
            return None if codes is None else pd.factorize(codes[chosen])[0]

        return replace(
            self,
            X=self.X.iloc[chosen] if isinstance(self.X, pd.DataFrame) else self.X[chosen],
            y=self.y[chosen],
            weight=None if self.weight is None else self.weight[chosen],
            groups=renumbered(self.groups),
            subject=renumbered(self.subject),
            recruited=None if self.recruited is None else self.recruited[chosen],
            fitted_weights=self.fitted_weights and self.fitted_weights.take(chosen),
        )

    def until(self, end: float) -> Self:
        early = self.take(self.y["start"] < end)
        return replace(early, y=censored_at(early.y, end))

    def require_first_events(self) -> None:
        if self.rows.event[self.successive[0]].any():
            raise InputError(
                "Follow-up goes on after an event for some subjects. Survival and incidence are of "
                "a subject's first event, so drop the later rows."
            )

    def count_subjects(self, are_counts: bool) -> float:
        """NaN if they are not known."""
        if self.hides_subjects:
            return np.nan
        if self.weight is None or not are_counts:
            return float(len(self.y) if self.subject is None else self.subject.max() + 1)
        return float(pd.Series(self.weight).groupby(self.subjects).max().sum())


def _are_in_turn(rows: Rows, subject: Any) -> bool:
    """Whether rows come as a generator gives them, and so need neither numbering nor sorting."""
    if type(subject) is not np.ndarray or subject.dtype != np.int64:
        return False
    if subject.shape != rows.stop.shape or subject[0] != 0:
        return False
    step = subject[1:] - subject[:-1]
    return bool(((step == 1) | ((step == 0) & (rows.start[1:] >= rows.stop[:-1]))).all())


def _overlap(rows: Rows, groups: np.ndarray) -> bool:
    earlier, later = successive_rows(rows, groups)
    return bool((rows.start[later] < rows.stop[earlier]).any())


def _has_pieces(rows: Rows, groups: np.ndarray) -> bool:
    """Whether some row starts where another of its group stops."""
    starts, stops = (pd.MultiIndex.from_arrays([groups, times]) for times in rows[:2])
    return bool(rows.start.any() and starts.isin(stops).any())


def _check_subjects(rows: Rows, subject: np.ndarray, groups: np.ndarray | None) -> None:
    earlier, later = successive_rows(rows, subject)
    if (rows.start[later] < rows.stop[earlier]).any():
        raise InputError("Some rows of one subject overlap in time. check_no_overlap names them.")
    if groups is not None and (groups[earlier] != groups[later]).any():
        raise InputError("Some subject is in more than one of the groups.")
