"""Steps that change when follow-up starts and ends, and its clock."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import FewEventsWarning, ProtocolError
from ltrcsim.models.steps.row_expressions import RowExpression
from ltrcsim.models.steps.step import Step
from ltrcsim.support.checks import (
    as_whole,
    require_choice,
    require_integer,
    require_keys,
    require_number,
)
from ltrcsim.support.copies import amended
from ltrcsim.survival.causes import to_the_stop
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.subjects import could_be_counts
from ltrcsim.survival.target import censored_at, has_intervals, require_exact


class IgnoreEntry(Step):
    """It is a way to estimate. A score that ignored entry too would hide the bias of that."""

    name = "ignore_entry"
    changes_cohorts = False

    def needs_ids(self, cohort: Cohort) -> bool:
        # It is about delayed entry before a first event, so a row with an event ends its subject.
        return cohort.may_be_in_pieces(after_events=False)

    def apply(self, cohort: Cohort) -> Cohort:
        if cohort.landmark:
            raise ProtocolError(
                "ignore_entry would undo the landmark. Put it first, or leave it out."
            )
        from_zero = cohort.y.copy()
        from_zero["start"][... if cohort.has_one_row_each else cohort.is_first] = 0
        rows = cohort.rows._replace(start=from_zero["start"].copy())
        return amended(cohort, y=from_zero, rows=rows, has_unseen_past=cohort.entered_late)

    def replay(self, cohort: Cohort) -> Cohort:
        return cohort


class EventAt(Step):
    name = "event_at"

    def __init__(self, setting: Any) -> None:
        super().__init__(setting)
        require_choice("event_at", setting, "midpoint", "right")

    def apply(self, cohort: Cohort) -> Cohort:
        if not has_intervals(cohort.y):
            return cohort
        y = to_the_stop(cohort.y)
        if self.setting == "midpoint":
            y["stop"] = (cohort.y["left"] + y["stop"]) / 2
        return replace(cohort, y=y)


class Clock(Step):
    name = "clock"
    joins_rows = True

    def __init__(self, setting: Any) -> None:
        super().__init__(setting)
        require_choice("clock", setting, "entry", "event")
        self.chooses_subjects = setting == "event"  # each gap becomes one
        self.other_event_time = f"it counts time from each subject's {setting}."

    def apply(self, cohort: Cohort) -> Cohort:
        require_exact(cohort.y)
        entry = cohort.rows.start[cohort.is_first]
        cohort = replace(cohort, has_unseen_past=cohort.entered_late)
        if self.setting == "event":
            if entry.any():
                raise ProtocolError(
                    "clock: event needs the last event before a delayed entry, which is unknown. "
                    "To count the first gap from entry, put clock: entry before it."
                )
            cohort = _with_gaps_as_subjects(cohort)
        # After a landmark everyone enters at once, and a design's own entries no longer matter.
        self.counts_from_entry = bool((entry > cohort.landmark).any())
        origin = cohort.rows.start[cohort.first_rows]
        y = cohort.y.copy()
        y["start"] -= origin
        y["stop"] -= origin
        return replace(cohort, y=y, recruited=_recruited(cohort) + origin, landmark=0.0)


class Cut(Step):
    """A cut at some event is, from then on, a cut at that event's date."""

    name = "cut"
    chooses_subjects = True

    def __init__(self, setting: Any) -> None:
        super().__init__(setting)
        require_keys("cut", setting, (), ("date", "events", "recruited"))
        if ("date" in setting) == ("events" in setting):
            raise ProtocolError("cut needs either a date or a number of events.")
        if "recruited" in setting:
            self.expressions = [RowExpression("cut.recruited", setting["recruited"])]
        self.date: float | None = setting.get("date")
        if "date" in setting:
            require_number("cut.date", self.date, -np.inf)

    def apply(self, cohort: Cohort) -> Cohort:
        require_exact(cohort.y)
        for expression in self.expressions:
            cohort = replace(cohort, recruited=expression.of(cohort))
        recruited = _recruited(cohort)
        if recruited.any() and not np.array_equal(recruited, recruited[cohort.first_rows]):
            raise ProtocolError(
                "cut.recruited must be known, and the same in all of a subject's rows."
            )
        dates = recruited + cohort.rows.stop
        if self.date is None:
            self.date = _date_of_event(cohort, dates, self.setting["events"])

        # Rows that end by the date are left whole, so that rounding loses no event.
        end = np.where(dates <= self.date, np.inf, self.date - recruited)
        has_begun = cohort.rows.start < end
        kept = self._kept(cohort, has_begun)
        return replace(kept, y=censored_at(kept.y, end[has_begun]))

    @property
    def estimates(self) -> dict[str, float]:
        return {} if self.date is None else {"date": float(self.date)}

    def saved_state(self) -> dict[str, Any]:
        return super().saved_state() | self.estimates

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.date = float(saved["date"])


def _date_of_event(cohort: Cohort, dates: np.ndarray, number: Any) -> float:
    if isinstance(number, str):  # such as 0.5 * 300
        number = int(np.ceil(RowExpression("cut.events", number).of(cohort)[0] - 1e-9))
    number = as_whole(number)
    require_integer("cut.events", number, 1)
    if could_be_counts(cohort.rows.weight):
        raise ProtocolError("cut.events counts rows, and the weights may be counts. Give a date.")
    event_dates = np.sort(dates[cohort.y["event"]])
    if len(event_dates) >= number:
        return event_dates[number - 1]
    message = "There are fewer events than cut.events, so all the follow-up is used."
    warnings.warn(message, FewEventsWarning, stacklevel=2)
    return dates.max()


def _with_gaps_as_subjects(cohort: Cohort) -> Cohort:
    """The stretch from one event to the next is a life of its own, in its subject's cluster."""
    so_far = (cohort.running_sum(cohort.y["event"]) - cohort.y["event"]).astype(int)
    gap = pd.factorize(cohort.subjects * (so_far.max() + 1) + so_far)[0]
    return replace(cohort, subject=gap, groups=cohort.units, robust=True)


def _recruited(cohort: Cohort) -> np.ndarray:
    return np.zeros(len(cohort.y)) if cohort.recruited is None else cohort.recruited
