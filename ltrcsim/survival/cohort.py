"""The data that every estimator, step, generator and command passes on whole."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, NotOfferedError, ProtocolError
from ltrcsim.support.copies import amended
from ltrcsim.survival.causes import to_the_stop
from ltrcsim.survival.columns import as_table, label
from ltrcsim.survival.pieces import could_be_pieces, look_like_pieces
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.subjects import (
    advice_on_pieces,
    subject_codes,
    successive_rows,
)
from ltrcsim.survival.target import as_rows, censored_at, coded_target, has_intervals


@dataclass(frozen=True, eq=False)
class Cohort:
    """Covariates, follow-up and weights, and who each row belongs to.

    A subject is one life, whose rows follow one another. Groups are the independent units that
    folds, bags and robust variances go by: the subjects themselves, or clusters of them. Both are
    numbered from 0, and None means that each row is its own.

    Whatever needs to know what a row is asks here: see `subjects`, `visits` and `states`. Each
    refuses, or gives None, where the data do not say.
    """

    X: Any
    y: np.ndarray
    weight: np.ndarray | None = None
    groups: np.ndarray | None = None
    subject: np.ndarray | None = None
    hides_subjects: bool = False  # some rows belong together, and nobody said which
    robust: bool | None = None  # how robust="auto" is to be read, if that is known
    has_counts: bool = False  # the weights are counts, even if clusters make variances robust
    names: list[str] | None = None  # of an array's columns
    recruited: np.ndarray | None = None  # the calendar time of each row's time 0
    fitted_weights: Any = None  # a FittedWeights, if `weight` was estimated from these rows
    as_drawn: "Cohort | None" = None  # in a study, before truncation and missing values
    rows_are_stated: bool = False  # a lack of ids is meant, whatever the rows look like
    rows_are_guessed: bool = False  # they count as stated, but only as they look like subjects
    begins_visit: np.ndarray | None = None  # of each row, if a generator says so
    state: np.ndarray | None = None  # the name of each row's state, if a generator says so
    follows_event: np.ndarray | None = None  # of each row, once a step has hidden those events
    has_unseen_past: np.ndarray | None = None  # of each row, once a step has moved entries to 0
    censored_changes: frozenset[str] = frozenset()  # covariates whose every change was cut off
    landmark: float = 0.0  # everyone was event-free then, and has the covariates of that time
    source: np.ndarray | None = None  # after steps, each row's position before them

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
        if len(y.dtype.names or ()) == 2:  # scikit-survival's (event, time)
            y = coded_target(rows.start, rows.stop, rows.event, [])
        cohort = cls(table, y, weight, groups, subject, hides_subjects, are_clusters or None)
        vars(cohort)["rows"] = rows
        return cohort

    @cached_property
    def rows(self) -> Rows:
        """With the events of any cause. An interval ends at its stop: see `intervals_of`."""
        return as_rows(to_the_stop(self.y), self.weight)

    @property
    def is_sampled(self) -> bool | None:
        """Whether any weights are sampling weights, if that is known."""
        return False if self.has_counts else self.robust

    @property
    def units(self) -> np.ndarray:
        return np.arange(len(self.y)) if self.groups is None else self.groups

    @property
    def subjects(self) -> np.ndarray:
        """Each row's subject, for whatever would be wrong without them."""
        if self.hides_subjects:
            raise InputError(
                "Some rows start where others stop, so they may be pieces of one subject's "
                "follow-up. Pass their ids as subject=, or --id on the command line. If each row "
                "is a subject, pass subject=range(len(y)), or --one-row-each. In Python, a search "
                "passes them to its scorer only under scikit-learn's metadata routing."
            )
        return np.arange(len(self.y)) if self.subject is None else self.subject

    @property
    def seems_in_pieces(self) -> bool:
        """Whether there are no ids, and yet the rows look like pieces of fewer subjects."""
        if self.rows_are_stated or self.groups is not None or self.subject is not None:
            return False
        return look_like_pieces(self.rows)

    def may_be_in_pieces(self, after_events: bool) -> bool:
        """Whether there are no ids, and even one row could continue another."""
        if self.subject is not None or (self.rows_are_stated and not self.rows_are_guessed):
            return False
        if self.groups is not None and not _has_pieces(self.rows, self.groups):
            return False
        return could_be_pieces(self.rows, after_events)

    def require_joined(self, consequence: str, argument: str = "groups") -> None:
        """Refuse rows that seem to be in pieces.

        `consequence` says what would go wrong, and `argument` is the caller's for the ids.
        """
        if self.seems_in_pieces:
            raise InputError(advice_on_pieces(consequence, argument))

    @property
    def states(self) -> np.ndarray | None:
        """The name of the state that each row is in: from a generator, or a covariate `state`."""
        if self.state is not None:
            return self.state
        column = self._covariate("state")
        if column is None or pd.isna(column).any():
            return None
        return np.array([label(value) for value in column])

    @property
    def visits(self) -> np.ndarray:
        """Whether each row begins a visit: from a generator, or a covariate `visit`.

        Without either, every row does, unless some begin at an event.
        """
        if self.begins_visit is not None:
            return self.begins_visit
        begins = np.ones(len(self.y), bool)
        earlier, later = self.successive
        number = self._covariate("visit")
        if number is not None and not pd.isna(number).any():
            begins[later] = number[later] != number[earlier]
        elif self.after_events.any():
            raise ProtocolError(
                "Some rows begin at an event, and so may be no visits. Add the covariate visit, "
                "with the number of the visit that each row belongs to."
            )
        return begins

    @property
    def after_events(self) -> np.ndarray:
        """Whether each row begins at an event of its subject."""
        if self.follows_event is not None:
            return self.follows_event
        earlier, later = self.successive
        follows = np.zeros(len(self.y), bool)
        follows[later] = self.y["event"][earlier]
        return follows

    @property
    def entered_late(self) -> np.ndarray:
        """Whether each row is its subject's first, and something may have happened before it."""
        is_late = self.y["start"] > 0
        if self.has_unseen_past is not None:
            is_late |= self.has_unseen_past
        return is_late if self.has_one_row_each else is_late & self.is_first

    def _covariate(self, name: str) -> np.ndarray | None:
        if isinstance(self.X, pd.DataFrame) and name in self.X.columns:
            return self.X[name].to_numpy()
        if self.names is not None and name in self.names:
            return np.asarray(self.X)[:, self.names.index(name)]
        return None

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

    @property
    def has_several_rows_of_some(self) -> bool:
        """As far as can be told, with ids or without."""
        return self.hides_subjects or self.seems_in_pieces or len(self.successive[0]) > 0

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
        def part(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else values[chosen]

        def renumbered(codes: np.ndarray | None) -> np.ndarray | None:
            return None if codes is None else pd.factorize(codes[chosen])[0]

        return replace(
            self,
            X=rows_of_table(self.X, chosen),
            y=self.y[chosen],
            weight=part(self.weight),
            groups=renumbered(self.groups),
            subject=renumbered(self.subject),
            recruited=part(self.recruited),
            fitted_weights=self.fitted_weights and self.fitted_weights.take(chosen),
            begins_visit=part(self.begins_visit),
            state=part(self.state),
            follows_event=part(self.follows_event),
            has_unseen_past=part(self.has_unseen_past),
            source=part(self.source),
        )

    def with_sources(self) -> Self:
        """Number the rows, so that each can be traced through any steps."""
        return amended(self, source=np.arange(len(self.y)))

    def after(self, time: float) -> Self:
        """The follow-up after a time. There may be none."""
        reached = with_rounding(time)
        later = self.take(self.y["stop"] > reached)
        if has_intervals(later.y) and (later.y["left"] < time).any():
            # Leaving out the events that may have come before would keep only that interval's
            # survivors. So each counts for the part of its interval that is after the time.
            left, right = later.y["left"], later.y["stop"]
            is_around = left < time
            share = np.ones(len(left))
            share[is_around] = (right - time)[is_around] / (right - left)[is_around]
            later = replace(later, weight=share if later.weight is None else share * later.weight)
            left[is_around] = time
        later.y["start"][later.y["start"] <= reached] = time
        return later

    def is_at_risk_after(self, time: float) -> np.ndarray:
        """Whether each row covers the moment just after a time."""
        reached = with_rounding(time)
        return (self.y["start"] <= reached) & (reached < self.y["stop"])

    def until(self, end: float) -> Self:
        early = self.take(self.y["start"] < end)
        return replace(early, y=censored_at(early.y, end))

    def require_first_events(self) -> None:
        if self.rows.event[self.successive[0]].any():
            raise InputError(
                "Follow-up goes on after an event for some subjects. Survival and incidence are of "
                "a subject's first event, so drop the later rows, as the step endpoint does. To "
                'keep the causes, use keep on the first state, as in state == "well".'
            )

    def require_steady_weights(self, score: str) -> None:
        """For a score that takes one weight a subject."""
        if self.fitted_weights is None or self.weight is None:
            return
        if (self.weight != self.weight[self.first_rows]).any():
            raise NotOfferedError(
                f"{score} takes one weight a subject, and those of the step weight change over "
                "time. The log score and the concordance allow for that."
            )

    def count_subjects(self, are_counts: bool) -> float:
        """NaN if they are not known."""
        if self.hides_subjects:
            return np.nan
        if self.weight is None or not are_counts:
            return float(len(self.y) if self.subject is None else self.subject.max() + 1)
        return float(pd.Series(self.weight).groupby(self.subjects).max().sum())


def rows_of_table(table: Any, chosen: np.ndarray | slice) -> Any:
    """Of an array or a DataFrame, by position."""
    return table.iloc[chosen] if isinstance(table, pd.DataFrame) else table[chosen]


def with_rounding(time: float) -> float:
    """The third visit, at 3 * 0.2, is the one at 0.6, though that product is a little more."""
    return time * (1 + 1e-12)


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
