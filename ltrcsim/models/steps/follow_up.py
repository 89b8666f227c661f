"""Steps that choose rows, or change when follow-up starts and ends."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import FewEventsWarning, InputError, ProtocolError
from ltrcsim.models.steps.prepared import Learned, as_named, names_in
from ltrcsim.models.steps.row_expressions import RowExpression
from ltrcsim.support.checks import (
    as_whole,
    require_choice,
    require_integer,
    require_keys,
    require_number,
)
from ltrcsim.support.copies import amended
from ltrcsim.support.words import suggestion
from ltrcsim.survival.causes import any_cause, to_the_stop
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import label
from ltrcsim.survival.subjects import could_be_counts
from ltrcsim.survival.target import causes_of, censored_at, has_intervals, require_exact


def as_drawn(cohort: Cohort, _: None, learned: Learned) -> Cohort:
    if cohort.as_drawn is None:
        raise ProtocolError("as_drawn must be the first step of a method in a study of a Design.")
    return cohort.as_drawn


def keep(cohort: Cohort, condition: Any, learned: Learned) -> Cohort:
    return _kept(cohort, RowExpression("keep", condition).holds(cohort), "keep")


def censor(cohort: Cohort, condition: Any, learned: Learned) -> Cohort:
    require_exact(cohort.y)
    holds = RowExpression("censor", condition).holds(cohort)
    return _kept(cohort, cohort.running_sum(holds) == 0, "censor")


def complete_cases(cohort: Cohort, columns: Any, learned: Learned) -> Cohort:
    names = names_in(cohort)
    wanted = names if columns is None else _listed("complete_cases", columns, names)
    has_gap = as_named(cohort.X, names)[wanted].isna().any(axis=1).to_numpy()
    return _kept(cohort, ~np.isin(cohort.subjects, cohort.subjects[has_gap]), "complete_cases")


def ignore_entry(cohort: Cohort, _: None, learned: Learned) -> Cohort:
    from_zero = cohort.y.copy()
    from_zero["start"][... if cohort.has_one_row_each else cohort.is_first] = 0
    return amended(cohort, y=from_zero, rows=cohort.rows._replace(start=from_zero["start"].copy()))


def event_at(cohort: Cohort, where: Any, learned: Learned) -> Cohort:
    require_choice("event_at", where, "midpoint", "right")
    if not has_intervals(cohort.y):
        return cohort
    y = to_the_stop(cohort.y)
    if where == "midpoint":
        y["stop"] = (cohort.y["left"] + y["stop"]) / 2
    return replace(cohort, y=y)


def landmark(cohort: Cohort, time: Any, learned: Learned) -> Cohort:
    """The clock runs on: those who are kept enter at the landmark."""
    require_exact(cohort.y)
    require_number("landmark", time, 0)
    rows, subject = cohort.rows, cohort.subjects
    (then,) = np.nonzero((rows.start <= time) & (time < rows.stop))
    row_then = np.full(subject.max() + 1, -1)
    row_then[subject[then]] = then
    later = (row_then[subject] >= 0) & (rows.stop > time)
    kept = _kept(cohort, later, "landmark")
    kept.y["start"] = kept.y["start"].clip(time)
    learned.landmark = None if learned.unscored else time
    learned.unscored = f"its curves are for those who are event-free at the landmark, {time:g}."
    return replace(kept, X=cohort.take(row_then[subject[later]]).X)


def clock(cohort: Cohort, since: Any, learned: Learned) -> Cohort:
    require_exact(cohort.y)
    require_choice("clock", since, "entry", "event")
    if since == "event":
        if cohort.rows.start[cohort.is_first].any():
            raise ProtocolError(
                "clock: event needs the last event before a delayed entry, which is unknown. To "
                "count the first gap from entry, put clock: entry before it."
            )
        cohort = _with_gaps_as_subjects(cohort)
    y, origin = cohort.y.copy(), cohort.rows.start[cohort.first_rows]
    y["start"] -= origin
    y["stop"] -= origin
    learned.landmark, learned.unscored = None, f"it counts time from each subject's {since}."
    return replace(cohort, y=y, recruited=_recruited(cohort) + origin)


def endpoint(cohort: Cohort, ends: Any, learned: Learned) -> Cohort:
    """`any` is the first event of any kind."""
    require_exact(cohort.y)
    y, is_past = any_cause(cohort.y).copy(), np.zeros(len(cohort.y), bool)
    if ends != "any":
        if not causes_of(cohort.y):
            raise ProtocolError("The follow-up has no causes. For the first event: endpoint: any.")
        ends = _listed("endpoint", ends, causes_of(cohort.y))
        y["event"] = np.any([cohort.y["causes"][cause] for cause in ends], axis=0)
        if "state" in (names := names_in(cohort)):
            is_past = as_named(cohort.X, names)["state"].isin(ends).to_numpy()
        elif y["event"][cohort.successive[0]].any() and y["start"][cohort.is_first].any():
            raise ProtocolError(
                "endpoint: those who enter late may be past it already. Give the methods the "
                "covariate state, which says so."
            )
    learned.landmark, learned.unscored = None, "it has an endpoint of its own."
    earlier = cohort.running_sum(y["event"]) - y["event"] + cohort.running_sum(is_past)
    return _kept(replace(cohort, y=y), earlier == 0, "endpoint")


def cut(cohort: Cohort, when: Any, learned: Learned) -> Cohort:
    require_exact(cohort.y)
    require_keys("cut", when, (), ("date", "events", "recruited"))
    if ("date" in when) == ("events" in when):
        raise ProtocolError("cut needs either a date or a number of events.")
    if "recruited" in when:
        cohort = replace(
            cohort, recruited=RowExpression("cut.recruited", when["recruited"]).of(cohort)
        )
    rows, recruited = cohort.rows, _recruited(cohort)
    if not np.array_equal(recruited, recruited[cohort.first_rows]):
        raise ProtocolError("cut.recruited must be known, and the same in all of a subject's rows.")
    dates = recruited + rows.stop
    date = when["date"] if "date" in when else _date_of_event(cohort, dates, when["events"])
    require_number("cut.date", date, -np.inf)
    learned.estimates["date"] = float(date)
    end = np.where(dates <= date, np.inf, date - recruited)  # so that rounding loses no event
    kept = _kept(cohort, has_begun := rows.start < end, "cut")
    return replace(kept, y=censored_at(kept.y, end[has_begun]))


def _date_of_event(cohort: Cohort, dates: np.ndarray, number: Any) -> float:
    if isinstance(number, str):  # such as 0.5 * 300
        number = int(np.ceil(RowExpression("cut.events", number).of(cohort)[0] - 1e-9))
    require_integer("cut.events", number := as_whole(number), 1)
    if could_be_counts(cohort.rows.weight):
        raise ProtocolError("cut.events counts rows, and the weights may be counts. Give a date.")
    if len(of_events := np.sort(dates[cohort.y["event"]])) >= number:
        return of_events[number - 1]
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


def _listed(step: str, given: Any, known: list[str]) -> list[str]:
    names = list(map(label, given if isinstance(given, list | tuple) else [given]))
    for name in (name for name in names or [""] if name not in known):
        raise ProtocolError(f"{step}: there is no {name!r}. {suggestion(name, known)}")
    return names


def _kept(cohort: Cohort, chosen: np.ndarray, step: str) -> Cohort:
    if not chosen.any():
        raise InputError(f"The step {step} leaves no rows.")
    return cohort.take(chosen)
