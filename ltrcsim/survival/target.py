"""The response: one (start, stop, event) record a row.

With competing causes there is a fourth field, `causes`, which has a truth value under each cause's
name. The names are then part of the array's type, and survive slicing and pickling.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import DataWarning, InputError
from ltrcsim.support.compiling import in_place, kernel_ready
from ltrcsim.support.words import counted, name_rows, quoted
from ltrcsim.survival.columns import as_frame, as_times, require_columns
from ltrcsim.survival.events import as_causes, as_events
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.time_scale import elapsed, settled_origin

TARGET = np.dtype([("start", float), ("stop", float), ("event", bool)])


def survival_target(
    *,
    start: Any = None,
    stop: Any = None,
    event: Any = None,
    event_value: Any = None,
    origin: Any = None,
    unit: str = "days",
    date_order: str | None = None,
    censored: Any = None,
    left: Any = None,
    right: Any = None,
) -> np.ndarray:
    """Build and check the follow-up `y` that every model and score takes.

    A row is at risk at time t when start < t <= stop.

    Parameters
    ----------
    start : array of shape (rows,), optional
        The time or date of entry. The default is time 0.
    stop : array of shape (rows,)
        The time or date of the event, or of censoring.
    event : array of shape (rows,)
        Whether the row ends with an event: 0/1, true/false or yes/no.
    event_value : value or list of values, optional
        What means an event, if the coding is not 0/1, true/false or yes/no.
    origin : array of dates or one date, optional
        Time zero, such as birth or diagnosis. It is needed if `start` and `stop` hold dates.
    unit : {"days", "months", "years"}, default "days"
        The unit of times that are made from dates. A year is 365.25 days, and a month is a twelfth
        of that.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in text such as "03/04/2021", if the values do not settle
        it.
    censored : value or list of values, optional
        For competing risks: what means no event. Every other value of `event` is then a cause.
        Causes are named by text, in sorted order or in a category's own order.
    left : array of shape (rows,), optional
        With `right`, in place of `stop` and `event`: the event lies in (left, right].
    right : array of shape (rows,), optional
        Missing or infinite for a row that is censored at `left`, and `left` for an exact time.

    Returns
    -------
    structured array of shape (rows,)
        With the fields start, stop and event. With `censored`, event means any cause, and
        `y["causes"][name]` marks the rows that end with that one.

    Examples
    --------
    >>> from ltrcsim import survival_target
    >>> survival_target(start=[0, 2], stop=[5, 3], event=["yes", "no"]).tolist()
    [(0.0, 5.0, True), (2.0, 3.0, False)]
    """
    if left is not None or right is not None:
        others = stop, event, event_value, censored
        if left is None or right is None or any(other is not None for other in others):
            raise InputError("Give left and right together, without stop, event or causes.")
        origin = settled_origin(origin, left if start is None else start, date_order)
        ends = [
            elapsed(own, name, origin, unit, date_order)
            for name, own in (("left", left), ("right", right))
        ]
        starts = (
            np.zeros(len(ends[0]))
            if start is None
            else elapsed(start, "start", origin, unit, date_order)
        )
        return interval_target(starts, ends[0], ends[1], left)
    if stop is None or event is None:
        raise InputError("Give stop and event, or left and right.")
    codes, causes = _codes(event, event_value, censored)
    return coded_target(*_read(start, stop, codes, origin, unit, date_order), causes, stop)


def interval_target(
    start: np.ndarray, left: np.ndarray, right: np.ndarray, source: Any = None
) -> np.ndarray:
    """An event's stop is its right end. With no real interval it is the usual target."""
    if not start.shape == left.shape == right.shape:
        raise InputError("start, left and right differ in length.")
    event = right < np.inf
    left = np.where(event & ~(left > -np.inf), start, left)  # left censoring, as R writes it
    stop = np.where(event, right, left)
    if (faulty := ~((start <= left) & (left <= stop))).any():
        raise InputError(
            f"left is before the start, after right, or missing as right is, in "
            f"{name_rows(source, faulty)}. For an event before the first visit, leave left blank."
        )
    exact = coded_target(start, stop, event, [], source)
    if (left == stop).all():
        return exact
    y = np.empty(len(stop), [*TARGET.descr, ("left", float)])
    y["start"], y["stop"], y["event"], y["left"] = start, stop, event, left
    return y


def has_intervals(y: Any) -> bool:
    return "left" in _fields(y)


def require_exact(y: Any) -> None:
    if has_intervals(y):
        raise InputError(
            "The events are known only between two times. KaplanMeier, LogRank, LTRCIT, "
            "LTRCITForest, WeibullPH and log_score take that. For anything else, choose exact "
            "times: by the step event_at in Python, or as a column for --stop."
        )


def coded_target(
    start: np.ndarray, stop: np.ndarray, codes: np.ndarray, causes: list[str], source: Any = None
) -> np.ndarray:
    """`codes` is 0 for no event, and else 1 or the cause's number from 1."""
    _require_valid(source, start, stop, codes.astype(float, copy=False))
    dtype = [*TARGET.descr, ("causes", [(name, bool) for name in causes])] if causes else TARGET
    y = np.empty(len(stop), dtype)
    y["start"], y["stop"], y["event"] = start, stop, codes
    for number, name in enumerate(causes, 1):
        y["causes"][name] = codes == number
    return y


def causes_of(y: Any) -> list[str]:
    """There are none in a target that was built without `censored`."""
    return list(y.dtype["causes"].names or ()) if "causes" in _fields(y) else []


def require_single_event(y: Any) -> None:
    if len(causes := causes_of(y)) > 1:
        raise InputError(
            f"There are competing causes, {quoted(causes)}, and this model or score takes a "
            "single event. Use CompetingRisks(model), FineGray(cause) or AalenJohansen. For the "
            "hazard of one cause, or of several pooled, build y with event_value= in place of "
            "censored= (--event-value in place of --censored)."
        )


def drop_invalid_rows(
    frame: pd.DataFrame,
    *,
    start: str | None = None,
    stop: str,
    event: str,
    event_value: Any = None,
    censored: Any = None,
) -> pd.DataFrame:
    """Drop the rows that `survival_target` would refuse, and warn how many rows and events went.

    Those have stop <= start, a negative start, or a missing time or event.

    Parameters
    ----------
    frame : DataFrame
        The cohort.
    start : str, optional
        The column with the time of entry. The default is entry at 0.
    stop : str
        The column with the end of follow-up.
    event : str
        The column with the event.
    event_value, censored
        As in `survival_target`.

    Returns
    -------
    DataFrame
        The other rows.

    Examples
    --------
    >>> import warnings
    >>> import pandas as pd
    >>> from ltrcsim import drop_invalid_rows
    >>> frame = pd.DataFrame({"days": [5, 0, 2], "died": [1, 1, 0]})
    >>> with warnings.catch_warnings(action="ignore"):
    ...     drop_invalid_rows(frame, stop="days", event="died")
       days  died
    0     5     1
    2     2     0
    """
    require_columns(frame := as_frame(frame), start, stop, event)
    codes, _ = _codes(frame[event], event_value, censored)
    columns = _read(None if start is None else frame[start], frame[stop], codes)
    invalid = np.logical_or.reduce(list(_faults(*columns).values()))
    if invalid.any():
        events = int(np.sum(codes[invalid] > 0))
        warnings.warn(
            f"Dropped {counted(int(invalid.sum()), 'invalid row')} with "
            f"{counted(events, 'event')}: {name_rows(frame, invalid)}.",
            DataWarning,
            stacklevel=2,
        )
    return frame[~invalid]


def as_rows(y: Any, sample_weight: Any = None) -> Rows:
    """Check a target, ours or scikit-survival's, and lay it out for the kernels."""
    if type(y) is np.ndarray and y.dtype == TARGET and y.ndim == 1:
        start, stop, event = y["start"].copy(), y["stop"].copy(), y["event"].astype(float)
    else:
        start, stop, event = _columns_of(y)
    _require_valid(y, start, stop, event)
    return Rows(start, stop, event, _as_weights(sample_weight, len(stop)))


def _columns_of(y: Any) -> tuple[np.ndarray, ...]:
    require_exact(y)
    fields = _fields(y)
    if set(fields) - {"causes"} == {"start", "stop", "event"}:
        require_single_event(y)
        return np.array(y["start"], float), np.array(y["stop"], float), as_events(y["event"])
    if len(fields) == 2 and y.dtype[0].kind == "b":
        return np.zeros(len(y)), np.array(y[fields[1]], float), np.array(y[fields[0]], float)
    raise InputError(
        "y must come from survival_target(start=..., stop=..., event=...), or be "
        "scikit-survival's array of (event, time)."
    )


def _fields(y: Any) -> tuple[str, ...]:
    return getattr(getattr(y, "dtype", None), "names", None) or ()


@in_place
def _are_valid(start: np.ndarray, stop: np.ndarray, event: np.ndarray) -> bool:
    are_valid = True
    for row in range(len(stop)):
        are_valid &= 0 <= start[row] < stop[row] < np.inf and event[row] >= 0
    return are_valid


def _codes(event: Any, event_value: Any, censored: Any) -> tuple[np.ndarray, list[str]]:
    if censored is None:
        return as_events(event, event_value), []
    if event_value is not None:
        raise InputError("Give event_value for a single event, or censored for competing causes.")
    return as_causes(event, censored)


def _read(
    start: Any,
    stop: Any,
    events: np.ndarray,
    origin: Any = None,
    unit: str = "days",
    date_order: str | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    scale = settled_origin(origin, stop if start is None else start, date_order), unit, date_order
    stops = elapsed(stop, "stop", *scale)
    starts = np.zeros(len(stops)) if start is None else elapsed(start, "start", *scale)
    if not starts.shape == stops.shape == events.shape:
        raise InputError(
            f"start, stop and event differ in length: {len(starts)}, {len(stops)}, {len(events)}."
        )
    return starts, stops, events


def _faults(start: np.ndarray, stop: np.ndarray, event: np.ndarray) -> dict[str, np.ndarray]:
    finite = np.isfinite(start) & np.isfinite(stop)
    return {
        "a time is missing or infinite": ~finite,
        "stop <= start": finite & (stop <= start),
        "start is negative": finite & (start < 0),
        "the event is missing": np.isnan(event),
    }


def _require_valid(source: Any, start: np.ndarray, stop: np.ndarray, event: np.ndarray) -> None:
    if len(stop) == 0:
        raise InputError("There are no rows.")
    if _are_valid(kernel_ready(start), kernel_ready(stop), event):
        return
    found = "; ".join(
        f"{fault} in {name_rows(source, rows)}"
        for fault, rows in _faults(start, stop, event).items()
        if rows.any()
    )
    advice = (
        "Correct them, or drop them with drop_invalid_rows() in Python or --drop-invalid on the "
        "command line."
    )
    if (stop == start).any():
        advice += (
            " To keep a row that ends as it starts, such as a death on day 0, shift its stop by a "
            "little, such as half a day. On the command line that is --min-follow-up 0.5 if time "
            "is in days, 0.016 if it is in months, and 0.0014 if it is in years."
        )
    if (start < 0).any():
        advice += (
            " To keep a negative start, shift every start and stop by the same amount, or choose "
            "an earlier origin."
        )
    raise InputError(f"Invalid follow-up: {found}. {advice}")


def _as_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    if sample_weight is None:
        return np.ones(n_rows)
    weight = np.array(as_times(sample_weight, "sample_weight"))
    if len(weight) != n_rows:
        raise InputError(f"sample_weight has {len(weight)} values for {n_rows} rows.")
    unusable = ~(np.isfinite(weight) & (weight >= 0))
    if unusable.any():
        where = name_rows(sample_weight, unusable)
        raise InputError(f"sample_weight is negative, missing or infinite in {where}.")
    if not weight.any():
        raise InputError("sample_weight is zero in every row.")
    return weight


def censored_at(y: np.ndarray, end: float | np.ndarray) -> np.ndarray:
    """The follow-up until `end`, of rows that all start before it."""
    cut, is_late = y.copy(), y["stop"] > end
    cut["stop"], cut["event"][is_late] = np.minimum(y["stop"], end), False
    for cause in causes_of(y):
        cut["causes"][cause][is_late] = False
    return cut
