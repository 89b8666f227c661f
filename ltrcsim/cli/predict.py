"""predict: a saved model's risk, median and survival for new rows."""

import math
import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.cli.cohort import on_scale, open_data, time_scale
from ltrcsim.cli.covariates import model_covariates
from ltrcsim.cli.display import prediction_columns, with_start
from ltrcsim.errors import InputError
from ltrcsim.io.cells import note, tidy
from ltrcsim.io.csv_output import to_csv
from ltrcsim.io.numbers import read_number
from ltrcsim.io.reading import DataFile
from ltrcsim.io.saved_models import load_model, model_file
from ltrcsim.models.core.contract import Estimator
from ltrcsim.models.covariates_in_use import (
    changes_in_words,
    changing_covariates,
    covariates_required,
    covariates_split_on,
)
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.models.regression.fine_gray import FineGray
from ltrcsim.support.files import write_atomically
from ltrcsim.support.words import listing, name_rows, quoted, tell
from ltrcsim.survival.cohort import with_rounding
from ltrcsim.survival.columns import label

Obstacles = dict[str, np.ndarray]  # each reason for having no prediction, and the rows that have it
_MOST_NAMED = 20


def main(options: Namespace) -> None:
    source = model_file(options.model)
    if options.out and options.out.resolve() in (source.resolve(), options.file.resolve()):
        raise InputError(f"--out would overwrite the input {options.out}.")
    model = as_fitted(load_model(source))
    times = _times(options.times)
    estimator = model.estimator
    _require_steady_covariates(estimator, options)
    id_column = options.id and tidy(options.id)
    named = filter(None, (id_column, _given_column(options)))
    data = open_data(options, [*map(tidy, model.columns_needed(False)), *named])
    X = model.prepare_rows(model_covariates(data, model, options, with_follow_up=False))

    looks_along_rows = any(part.looks_along_rows for part in model.preparations)
    if looks_along_rows and id_column and data.levels(id_column).dropna().duplicated().any():
        raise InputError(
            "The model derives a covariate from a subject's other rows, and predict takes each row "
            "for a subject. Give each id one row, or use the model's prepare in Python."
        )

    given, obstacles = _starts(model, data, options)
    obstacles |= _unusable_values(estimator, X)
    is_predicted = _without_obstacles(obstacles, data)
    X = X[is_predicted]
    if np.ndim(given):
        given = given[is_predicted]
    _tell_what_is_predicted(model, X, data.row_numbers[is_predicted])

    columns = prediction_columns(estimator, X, np.array(times), given)
    table = pd.DataFrame(columns, data.row_numbers[is_predicted])
    lacks_interval = table.filter(regex="^lower_").isna().to_numpy()
    if lacks_interval.sum() > table.filter(regex="^survival_").isna().to_numpy().sum():
        tell("An interval is left empty where fewer than ten of the model's subjects were at risk.")
    table = with_start(table, 0.0 if given is None else given)
    text = to_csv(_with_every_row(table, data, id_column))
    if options.out:
        write_atomically(options.out, text)
    else:
        sys.stdout.write(text)


def _require_steady_covariates(estimator: Estimator, options: Namespace) -> None:
    changing = changing_covariates(estimator)
    if changing and not options.constant_covariates:
        also = " and events do not recur" if estimator.histories is None else ""
        raise InputError(
            f"{changes_in_words(estimator, changing)} To predict from the values at one time, fit "
            "with --landmark TIME, where 0 is the start. If each row's values do stay as they "
            f"are{also}, add --constant-covariates."
        )


def _given_column(options: Namespace) -> str | None:
    is_a_column = options.given and read_number(options.given, ".") is None
    return tidy(options.given) if is_a_column else None


def _starts(model: FittedModel, data: DataFile, options: Namespace) -> tuple[Any, Obstacles]:
    """When the curves start: None, one time, or a time for each row. And the rows with none."""
    estimator = model.estimator
    given_column = _given_column(options)
    entry_column = estimator.entry_column
    has_entries = entry_column in data.table.columns
    obstacles: Obstacles = {}
    given: Any
    if given_column:
        given = _times_in(data, given_column, model, options)
        obstacles[f"{given_column!r} is missing."] = np.isnan(given)
    elif options.given:
        given = read_number(options.given, ".")
    elif model.has_landmark:
        given = model.start
        if has_entries:  # a later row's covariates may not be those of the landmark
            entries = _entries(data, model, options)
            obstacles[f"{entry_column!r} is missing."] = np.isnan(entries)
            too_late = (
                f"{entry_column!r} is after the landmark. If the values were the same at the "
                f"landmark, add --given {entry_column}."
            )
            obstacles[too_late] = entries > with_rounding(model.landmark)
    elif has_entries and not isinstance(estimator, FineGray):
        # Whoever has entered is known to be event-free then. Fine-Gray cannot condition on that.
        tell(
            f"Each row is predicted from its entry, in {entry_column!r}. --given chooses another "
            "start."
        )
        given = np.maximum(_entries(data, model, options), model.start)
        obstacles[f"{entry_column!r} is missing."] = np.isnan(given)
    else:
        given = estimator.starting_time(None)
    if given is not None:
        given = np.maximum(given, model.earliest_start)
    return given, obstacles


def _unusable_values(estimator: Estimator, X: pd.DataFrame) -> Obstacles:
    obstacles = {}
    for name in covariates_required(estimator):
        obstacles[f"{name!r} is missing."] = X[name].isna().to_numpy()
    for covariate in estimator.schema.covariates:
        if covariate.kind == "group":  # no other group's curve can stand in
            column = X[covariate.name]
            new = [k for k in column.dropna().unique() if label(k) not in covariate.levels]
            reason = (
                f"{covariate.name!r} is {quoted(new)}, and the model's groups or strata are "
                f"{quoted(covariate.levels)}."
            )
            obstacles[reason] = column.isin(new).to_numpy()
    return obstacles


def _without_obstacles(obstacles: Obstacles, data: DataFile) -> np.ndarray:
    """Whether each row can be predicted. The others are named, by their numbers in the output."""
    # A blank row of text is not in the table. In a typed file, it has nothing but missing values.
    is_blank = data.table.isna().all(axis=1).to_numpy()
    blank_rows = _all_rows(data).difference(data.row_numbers[~is_blank])
    rows_by_reason = {"the file is blank there.": blank_rows.tolist()}
    is_predicted = ~is_blank
    for reason, is_affected in obstacles.items():
        rows_by_reason[reason] = data.row_numbers[is_affected & ~is_blank].tolist()
        is_predicted &= ~is_affected

    messages = []
    for reason, rows in rows_by_reason.items():
        if rows:
            messages.append(f"Nothing is predicted in {_rows_in_words(rows)}: {reason}")
    if not is_predicted.any():
        raise InputError(" ".join(["No row can be predicted.", *messages]))
    for message in messages:
        note(message)
    return is_predicted


def _rows_in_words(rows: list[int]) -> str:
    return f"{'row' if len(rows) == 1 else 'rows'} {listing(rows, _MOST_NAMED)}"


def _tell_what_is_predicted(model: FittedModel, X: pd.DataFrame, row_numbers: pd.Series) -> None:
    estimator = model.estimator
    if model.has_landmark:
        tell(
            f"The model has a landmark at {model.landmark:g}. Each row is taken to hold the values "
            "of a subject who is event-free then."
        )
    if estimator.events_recur:
        tell(
            "Events recur in this model, so it gives their expected number by each of --times, and "
            "no survival or median. For those, fit to each subject's rows up to its first event."
        )
    if estimator.time_scale:
        tell(f"Times are in {estimator.time_scale}.")
    for name in covariates_split_on(estimator):
        gaps = X[name].isna().to_numpy()
        if gaps.any():
            rows = _rows_in_words(row_numbers[gaps].tolist())
            note(f"{name!r} is missing in {rows}: surrogate splits stand in.")


def _all_rows(data: DataFile) -> pd.Index:
    return pd.RangeIndex(1, data.row_numbers.iloc[-1] + 1, name="row")


def _with_every_row(table: pd.DataFrame, data: DataFile, id_column: str | None) -> pd.DataFrame:
    """Rows with no prediction get empty cells, so that the output lines up with the file."""
    table = table.reindex(_all_rows(data)).reset_index()
    if id_column:
        ids = data.levels(id_column).set_axis(data.row_numbers).reindex(table["row"])
        table.insert(1, id_column, ids.to_numpy(), allow_duplicates=True)
    return table


def _entries(data: DataFile, model: FittedModel, options: Namespace) -> np.ndarray:
    try:
        return _times_in(data, model.estimator.entry_column, model, options)
    except InputError as error:
        raise InputError(
            f"The entries cannot be read. {error} To predict every row from the model's start, add "
            f"--given {model.start:g}."
        ) from error


def _times_in(data: DataFile, name: str, model: FittedModel, options: Namespace) -> np.ndarray:
    data.require(name)
    column = data.times(name)
    times = on_scale(data, [column], time_scale(options, column, model), options)[0]
    is_infinite = np.isinf(times)
    if is_infinite.any():
        raise InputError(f"Column {name!r} is infinite in {name_rows(times, is_infinite)}.")
    return times.to_numpy()


def _times(words: list[str]) -> list[float]:
    texts = [text.strip() for word in words for text in word.split(",")]
    times = [read_number(text, ".") for text in texts]
    if not all(time is not None and 0 <= time < math.inf for time in times):
        raise InputError(f"--times takes numbers of at least 0, not {' '.join(words)!r}.")
    return [time for time in times if time is not None]
