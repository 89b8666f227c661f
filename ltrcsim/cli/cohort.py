"""From a file and the options that name its columns to a checked cohort."""

import warnings
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.cli.covariates import chosen_covariates, model_covariates, refuse_unexplained_ids
from ltrcsim.cli.leaks import refuse_leaks
from ltrcsim.errors import InputError
from ltrcsim.io.cells import note, tidy
from ltrcsim.io.reading import DataFile, ReadOptions
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.models.scores.validation import ScoredCohort
from ltrcsim.models.steps.preparation import FittedSteps
from ltrcsim.models.steps.selection import Landmark
from ltrcsim.support.checks import require_number
from ltrcsim.support.files import require_writable, safe_name
from ltrcsim.support.words import counted, listing, name_rows, quoted, tell
from ltrcsim.survival.causes import any_cause, cause_number
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.dates import is_dated
from ltrcsim.survival.events import as_causes, as_events, censored_values
from ltrcsim.survival.pieces import look_like_pieces
from ltrcsim.survival.reshape import check_no_overlap
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.subjects import (
    advice_on_pieces,
    are_counts,
    could_be_counts,
    has_recurrent_events,
    needs_robust,
    subject_codes,
)
from ltrcsim.survival.target import (
    as_rows,
    causes_of,
    coded_target,
    drop_invalid_rows,
    interval_target,
)
from ltrcsim.survival.time_scale import TimeScale, elapsed, settled_origin

_ROLES = ("start", "stop", "event", "left", "right", "id", "cluster", "weight")
ROBUST = {"auto": "auto", "true": True, "false": False, "sandwich": "sandwich"}


def open_data(options: Namespace, needed: list[str]) -> DataFile:
    reading = ReadOptions(**{f.name: getattr(options, f.name) for f in fields(ReadOptions)})
    return DataFile(options.file, needed, reading)


def read_cohort(
    options: Namespace, model: FittedModel | None = None, named: list[str] | None = None
) -> tuple[ScoredCohort, TimeScale | None, pd.DataFrame]:
    """Given a fitted `model`, the covariates and the time scale are that model's.

    `named` lists the covariates, if a formula or --by has chosen them. The last result has the
    number and any id of each of the file's rows.
    """
    roles = {role: getattr(options, role) for role in _ROLES}
    roles["weight"] = options.weight or options.counts or options.sampling_weights
    roles = {role: tidy(name) for role, name in roles.items() if name is not None}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"--{', --'.join(roles)} must each name a different column.")
    if {"stop", "event", "left", "right"} & set(roles) not in (
        {"stop", "event"},
        {"left", "right"},
    ):
        raise InputError(
            "The following arguments are required: --stop and --event, or --left and --right."
        )
    taken = list(roles.values())
    if options.origin and not _is_a_date(options.origin):
        taken.append(tidy(options.origin))
    if model is None:
        data = open_data(options, taken)
        X = chosen_covariates(data, options, taken, named)
    else:
        data = open_data(options, [*taken, *map(tidy, model.columns_needed(True))])
        X = model_covariates(data, model, options, with_follow_up=True)
    refuse_unexplained_ids(data, options, [*X.columns, *taken])
    times = {
        role: data.times(roles[role])
        for role in ("right", "left", "stop", "start")
        if role in roles
    }
    scale = time_scale(options, times["stop" if "stop" in roles else "left"], model)
    rows = pd.DataFrame(
        dict(zip(times, on_scale(data, [*times.values()], scale, options), strict=True))
    )
    if "left" in roles:
        if options.event_value or options.censored:
            raise InputError("With --left and --right, there are no event values or causes.")
        rows["event"], causes = 1.0 * (rows["right"] < np.inf), list[str]()
        rows["stop"] = rows["right"].where(rows["event"] > 0, rows["left"])
    else:
        rows["event"], causes = _events(data, roles["event"], options)
    for role, read in (("id", data.levels), ("cluster", data.levels), ("weight", data.numbers)):
        if role in roles:
            rows[role] = read(roles[role])
    with warnings.catch_warnings():
        if model is not None and any(part.other_event_time for part in model.preparations):
            # Its steps say which of a subject's events count.
            warnings.filterwarnings("ignore", "Follow-up goes on after an event")
        cohort = _checked(X, rows, causes, options)
    if model is None and named is None and not options.covariates:
        refuse_leaks(cohort)
    row_labels = data.row_numbers.to_frame()
    if "id" in roles:
        row_labels.insert(1, roles["id"], rows["id"], allow_duplicates=True)
    return cohort, scale, row_labels


def _is_a_date(text: str) -> bool:
    return is_dated(pd.Series([text]))


def time_scale(
    options: Namespace, times: pd.Series, model: FittedModel | None = None
) -> TimeScale | None:
    """The options' origin and unit or, for dates, those that the model remembers."""
    known = None if model is None else model.estimator.time_scale
    is_duration = times.dtype.kind == "m"
    dated = is_dated(times) and not is_duration
    if known and known.unit and options.unit not in (None, known.unit):
        raise InputError(f"The model counts time in {known.unit}, not in {options.unit}.")
    if options.unit and not (dated or is_duration):
        raise InputError(
            f"--unit applies to dates, and {times.name!r} holds numbers. If they are Excel's "
            "serial numbers for dates, add --serial-dates."
        )
    if model is not None and dated and not (options.unit or (known and known.unit)):
        raise InputError("The model was fitted to numbers. Name their unit with --unit.")
    if origin := options.origin or (dated and known and known.origin):
        unit = options.unit or (known and known.unit) or "days"
        return TimeScale(tidy(origin), unit if dated else None)
    if known and not is_duration:
        tell(f"{times.name!r} is taken to hold the model's time: {known}.")
    return None


def on_scale(
    data: DataFile, columns: list[pd.Series], scale: TimeScale | None, options: Namespace
) -> list[pd.Series]:
    """The last of the `columns` has the earliest times."""
    origin: Any = scale and scale.origin
    if origin and not _is_a_date(origin):
        data.require(origin)
        origin = data.times(origin)
    origin, order = settled_origin(origin, columns[-1], options.date_order), options.date_order
    unit = (scale and scale.unit) or options.unit or "days"
    return [
        pd.Series(elapsed(column, f"Column {column.name!r}", origin, unit, order), column.index)
        for column in columns
    ]


def _events(data: DataFile, name: str, options: Namespace) -> tuple[np.ndarray, list[str]]:
    """Each row's event or cause, numbered from 1; and the causes, if there are any."""
    if options.censored and options.event_value:
        raise InputError("Give --event-value for a single event, or --censored for causes.")
    if options.cause is not None and not options.censored:
        raise InputError("--cause needs --censored, the value that means no event.")
    named = [tidy(value) for value in options.event_value or options.censored]
    column = data.levels(name, named).rename(name)
    if options.censored:
        return as_causes(column, named)
    events = as_events(column, named or None)
    if named and len(censored := censored_values(column, events)) == 1:
        tell(
            f"In {name!r}, {quoted(named)} is the event. Counted as censored: {listing(censored)}."
        )
    return events, []


def _checked(
    X: pd.DataFrame, rows: pd.DataFrame, causes: list[str], options: Namespace
) -> ScoredCohort:
    rows["start"] = rows.get("start", 0.0)
    if options.min_follow_up is not None:
        require_number("--min-follow-up", options.min_follow_up, 1e-12)
        if (empty := (rows["stop"] == rows["start"]).to_numpy()).any():
            rows.loc[empty, "stop"] += options.min_follow_up
            if "left" in rows:  # it is the stop of a row with no event, or of an exact one
                rows.loc[empty, "left"] = rows["stop"]
                rows.loc[empty & (rows["event"] > 0), "right"] = rows["stop"]
            note(f"The stop is shifted by {options.min_follow_up:g} in {name_rows(rows, empty)}.")
    if options.drop_invalid:
        pooled = rows.assign(event=np.sign(rows["event"]))
        rows = rows.loc[drop_invalid_rows(pooled, start="start", stop="stop", event="event").index]
    start, stop, codes = (rows[name].to_numpy(float) for name in ("start", "stop", "event"))
    y = coded_target(start, stop, codes, causes, rows)
    X = X.loc[rows.index]
    if "id" in rows:
        check_no_overlap(y, rows["id"])
    if "cluster" in rows:
        _check_clusters(rows)
    weight = as_rows(any_cause(y), rows.get("weight")).weight
    kept = weight > 0
    if options.drop_incomplete and (gaps := X.dropna(axis=1, how="all").isna().any(axis=1)).any():
        gone = gaps.to_numpy()
        events = counted(int(y["event"][gone].sum()), "event")
        note(
            f"Dropped {counted(gone.sum(), 'incomplete row')} with {events}: {name_rows(X, gone)}."
        )
        kept &= ~gone
    X, y, rows, weight = X[kept], y[kept], rows[kept], weight[kept]
    subject = np.arange(len(y)) if options.one_row_each else subject_codes(rows.get("id"), len(y))
    cluster = subject_codes(rows.get("cluster"), len(y))
    robust = _is_robust(as_rows(any_cause(y), weight), subject, options)
    groups = subject if cluster is None else cluster
    if "left" in rows:
        y = interval_target(y["start"], rows["left"].to_numpy(), rows["right"].to_numpy(), rows)
    if cluster is not None and subject is None:
        subject = _subjects_in_clusters(y, cluster)
    return ScoredCohort(
        X,
        y,
        weight if "weight" in rows else None,
        groups,
        subject,
        robust=robust,
        has_counts=bool(options.counts),
    )


def _subjects_in_clusters(y: np.ndarray, cluster: np.ndarray) -> np.ndarray | None:
    """With no --id, a cluster whose rows follow one another is one subject, as in Python."""
    cohort = Cohort.of(None, y, groups=cluster)
    if cohort.hides_subjects and look_like_pieces(cohort.rows):
        raise InputError(advice_on_pieces("Each would count as a subject.", "subject"))
    return cohort.subject


def _is_robust(rows: Rows, subject: np.ndarray | None, options: Namespace) -> bool:
    stated = ROBUST[options.robust]
    if options.counts and not are_counts(rows.weight):
        raise InputError(f"--counts needs whole numbers, and {options.counts!r} has fractions.")
    if options.cluster and stated == "auto":
        return True
    if options.counts and not options.cluster and could_be_counts(rows.weight):
        if stated not in ("auto", False) or has_recurrent_events(rows, subject):
            raise InputError(
                "Variances by subject, as recurrent events need, cannot read --counts. Give each "
                "subject rows of its own."
            )
        return False
    if options.sampling_weights:
        if not stated:
            raise InputError("Sampling weights need robust variances. Leave out --robust false.")
        return True
    if stated == "auto" and could_be_counts(rows.weight):
        raise InputError(
            f"{options.weight!r} holds whole numbers, which may be counts of subjects or sampling "
            "weights, and their variances differ widely. Name it with --counts or "
            "--sampling-weights, in place of --weight."
        )
    return needs_robust(rows, subject, stated)


def _check_clusters(rows: pd.DataFrame) -> None:
    if (gaps := rows["cluster"].isna().to_numpy()).any():
        raise InputError(f"The cluster is missing in {name_rows(rows, gaps)}.")
    if "id" in rows and len(split := rows.groupby("id")["cluster"].nunique().loc[lambda n: n > 1]):
        raise InputError(
            f"Subject {listing(split.index)} is in more than one cluster. Give each subject an id "
            "of its own, or leave out --id if each row is a subject."
        )


def require_safe_out(options: Namespace, outputs: Iterable[str]) -> None:
    """The folder of --out must be writable, and none of its `outputs` may be the cohort's file."""
    if options.out:
        require_writable(options.out)
        if options.file.resolve() in [(options.out / name).resolve() for name in outputs]:
            raise InputError(f"--out {options.out} would overwrite {options.file}.")


def cause_folders(options: Namespace, causes: list[str]) -> dict[str, Path]:
    """The causes to show, and where each one's files go within --out."""
    if options.cause is not None:
        return {causes[cause_number(tidy(options.cause), causes)]: Path()}
    return {cause: Path(safe_name(cause)) for cause in causes}


def describe_cohort(cohort: ScoredCohort) -> str:
    copies = cohort.copies.astype(int)
    sizes = [counted(len(cohort.y), "row"), counted(int(copies @ cohort.y["event"]), "event")]
    if causes := causes_of(cohort.y):
        each = (f"{cause} {copies @ cohort.y['causes'][cause]:,}" for cause in causes)
        sizes[-1] += f" ({listing(each, 20)})"
    has_copies = copies.max() > 1
    if cohort.subject is not None or (has_copies and not cohort.hides_subjects):
        sizes.append(counted(int(cohort.count_subjects(has_copies)), "subject"))
    if cohort.n_clusters:
        sizes.append(counted(cohort.n_clusters, "cluster"))
    return listing(sizes)


def tell_how_weights_are_read(cohort: ScoredCohort) -> None:
    if cohort.has_counts and cohort.robust:
        tell("Each weight counts as that many subjects of one cluster, and variances are robust.")
    elif cohort.weight is not None and cohort.robust:
        tell("The weights are read as sampling weights, so variances are robust.")
    elif cohort.weight is not None:
        tell("Each weight counts as that many subjects.")
    elif cohort.robust:
        unit = "subject" if cohort.n_clusters is None else "cluster"
        tell(f"Variances are robust: they allow for the correlation of a {unit}'s rows.")


def at_landmark(cohort: ScoredCohort, time: float | None) -> Any:
    if time is None:
        return cohort
    at_risk = FittedSteps([Landmark(time)], []).fit(cohort)
    tell_of_the_landmark(time)
    return at_risk


def tell_of_the_landmark(time: float) -> None:
    tell(f"From the landmark {time:g}: those who are at risk then, with the values they had then.")
