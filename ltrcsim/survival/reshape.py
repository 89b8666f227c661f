"""Turning visit tables and intermediate events into start-stop rows."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import DataWarning, InputError
from ltrcsim.support.words import listing, name_rows, quoted
from ltrcsim.survival.causes import any_cause
from ltrcsim.survival.columns import as_frame, as_times, require_columns
from ltrcsim.survival.events import as_events
from ltrcsim.survival.subjects import successive_rows
from ltrcsim.survival.target import as_rows, survival_target


def visits_to_start_stop(
    visits: pd.DataFrame,
    *,
    id: str,
    time: str,
    event: str,
    stop: str | None = None,
    event_value: Any = None,
) -> pd.DataFrame:
    """Turn one row a visit into start-stop rows.

    Each new row spans from one visit to the next, and has the earlier visit's covariates.

    Parameters
    ----------
    visits : DataFrame
        One row for each visit, in any order.
    id : str
        The column with the subject.
    time : str
        The column with the time of the visit.
    event : str
        The column with the event.
    stop : str, optional
        A column that repeats the subject's end of follow-up on every visit; `event` then repeats
        the outcome. Without it, a subject's last row only marks the end and holds the event.
    event_value : value or list of values, optional
        What means an event, if the coding is not 0/1, true/false or yes/no.

    Returns
    -------
    DataFrame
        The columns `id`, start, stop and event, then the covariates.

    Examples
    --------
    >>> import pandas as pd
    >>> from ltrcsim import visits_to_start_stop
    >>> visits = pd.DataFrame({"id": 1, "day": [0, 4, 9], "died": [0, 0, 1], "dose": [5, 7, 7]})
    >>> visits_to_start_stop(visits, id="id", time="day", event="died")
       id  start  stop  event  dose
    0   1    0.0   4.0  False     5
    1   1    4.0   9.0   True     7
    """
    require_columns(visits := as_frame(visits), id, time, event, stop)
    covariates = _covariates(visits, [id, time, event, stop], [id])
    subject = _subject_codes(visits[id])
    times = as_times(visits[time], f"Column {time!r}")
    events = as_events(visits[event], event_value)
    _refuse(visits, ~(np.isfinite(times) & (times >= 0)), "The time is missing or negative")
    _refuse(visits, np.isnan(events), "The event is missing")

    order = np.lexsort((times, subject))
    visits, covariates = visits.iloc[order], covariates.iloc[order]
    subject, times, events = subject[order], times[order], events[order]
    last = np.append(subject[1:] != subject[:-1], True)
    first, following = np.roll(last, 1), np.roll(times, -1)
    _refuse(visits, ~last & (following == times), "A subject has a second visit at the time")

    if stop is None:
        _refuse(visits, first & last, "A subject has one visit and so no follow-up")
        _refuse(visits, ~last & (events > 0), "An event comes before the subject's last visit")
        keep, stops, events = ~last, following, np.roll(events, -1)
    else:
        ends = as_times(visits[stop], f"Column {stop!r}")
        _refuse(visits, ~np.isfinite(ends), "The end of follow-up is missing")
        changes = ~last & ((np.roll(ends, -1) != ends) | (np.roll(events, -1) != events))
        _refuse(visits, changes, f"{stop!r} or {event!r} changes within a subject")
        _refuse(visits, times > ends, "A visit comes after the end of follow-up")
        _refuse(visits, first & (times == ends), "A subject has no follow-up")
        keep, stops = times < ends, np.where(last, ends, following)
        events = events * (stops == ends)
    spans = {id: visits[id].array, "start": times, "stop": stops, "event": events > 0}
    rows = pd.concat([pd.DataFrame(spans), covariates.reset_index(drop=True)], axis=1)
    return rows[keep].reset_index(drop=True)


def events_to_start_stop(
    subjects: pd.DataFrame,
    *,
    stop: str,
    event: str,
    switches: Mapping[str, str],
    start: str | None = None,
    id: str | None = None,
    event_value: Any = None,
) -> pd.DataFrame:
    """Split each subject's row at the times of intermediate events, such as a transplant.

    Parameters
    ----------
    subjects : DataFrame
        One row for each subject.
    stop : str
        The column with the end of follow-up.
    event : str
        The column with the event.
    switches : dict
        Maps the name of a new 0/1 covariate to the column with the time from which it is 1. A
        missing time, or one at or after `stop`, means never.
    start : str, optional
        The column with the time of entry. The default is entry at 0.
    id : str, optional
        The column with the subject. By default subjects are numbered from 0 in a new column "id".
    event_value : value or list of values, optional
        What means an event, if the coding is not 0/1, true/false or yes/no.

    Returns
    -------
    DataFrame
        The columns `id`, start, stop and event, then the new covariates and the old.

    Examples
    --------
    >>> import pandas as pd
    >>> from ltrcsim import events_to_start_stop
    >>> subjects = pd.DataFrame({"end": [9], "died": [1], "graft_day": [4]})
    >>> events_to_start_stop(subjects, stop="end", event="died", switches={"graft": "graft_day"})
       id  start  stop  event  graft
    0   0    0.0   4.0  False      0
    1   0    4.0   9.0   True      1
    """
    require_columns(subjects := as_frame(subjects), stop, event, start, id, *switches.values())
    used = [id, start, stop, event, *switches.values()]
    covariates = _covariates(subjects, used, [id or "id", *switches])
    y = survival_target(
        start=None if start is None else subjects[start],
        stop=subjects[stop],
        event=subjects[event],
        event_value=event_value,
    )
    if id is not None:
        check_no_overlap(y, subjects[id])
    onsets = {name: as_times(subjects[at], f"Column {at!r}") for name, at in switches.items()}
    edges = np.column_stack([y["start"], *onsets.values(), y["stop"]])
    edges = np.sort(np.fmax(np.fmin(edges, edges[:, -1:]), edges[:, :1]), axis=1)
    owner, piece = np.nonzero(edges[:, 1:] > edges[:, :-1])
    starts, stops = edges[owner, piece], edges[owner, piece + 1]
    spans = {
        id or "id": owner if id is None else subjects[id].array[owner],
        "start": starts,
        "stop": stops,
        "event": y["event"][owner] & (stops == y["stop"][owner]),
        **{name: (onset[owner] <= starts).astype(int) for name, onset in onsets.items()},
    }
    return pd.concat([pd.DataFrame(spans), covariates.iloc[owner].reset_index(drop=True)], axis=1)


def check_no_overlap(y: np.ndarray, groups: Any) -> None:
    """Raise `InputError` if a subject is at risk twice at the same time.

    It also warns if a subject's follow-up goes on after an event.

    Parameters
    ----------
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`. scikit-survival's array of (event, time) works too.
    groups : array of shape (rows,)
        The subject that each row belongs to.

    Examples
    --------
    >>> from ltrcsim import check_no_overlap, survival_target
    >>> y = survival_target(start=[0, 2], stop=[2, 5], event=[0, 1])
    >>> check_no_overlap(y, groups=["a", "a"])
    """
    rows, ids = as_rows(any_cause(y)), pd.Series(as_frame(groups))
    if len(ids) != len(y):
        raise InputError(f"There are {len(ids)} subject ids for {len(y)} rows.")
    earlier, later = successive_rows(rows, _subject_codes(ids))
    clash = rows.start[later] < rows.stop[earlier]
    if clash.any():
        involved = np.isin(np.arange(len(y)), [earlier[clash], later[clash]])
        raise InputError(
            f"The rows of subject {listing(ids[involved].unique())} overlap in time: "
            f"{name_rows(ids, involved)}. If they are at risk side by side, as a patient's two "
            "eyes are, name the column with --cluster instead of --id."
        )
    if (revived := rows.event[earlier] > 0).any():
        who = listing(ids.iloc[earlier[revived]].unique())
        message = f"Follow-up goes on after an event for subject {who}; each event counts."
        warnings.warn(message, DataWarning, stacklevel=2)


def _subject_codes(ids: pd.Series) -> np.ndarray:
    if ids.empty:
        raise InputError("There are no rows.")
    _refuse(ids, ids.isna().to_numpy(), "The subject id is missing")
    return pd.factorize(ids)[0]


def _covariates(frame: pd.DataFrame, used: list[str | None], added: list[str]) -> pd.DataFrame:
    kept = frame.drop(columns=[name for name in used if name is not None])
    names = pd.Index(["start", "stop", "event", *added, *kept.columns])
    if names.has_duplicates:
        twice = quoted(names[names.duplicated()])
        raise InputError(f"The result would have two columns named {twice}. Rename yours.")
    return kept


def _refuse(source: Any, faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        raise InputError(f"{fault} in {name_rows(source, faulty)}.")
