"""predict: a saved model's risk, median and survival for new rows."""

import math
import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.cli.cohort import on_scale, open_data, time_scale
from ltrcsim.cli.covariates import model_covariates
from ltrcsim.cli.display import covariates_split_on, prediction_columns, with_start
from ltrcsim.errors import InputError
from ltrcsim.io.cells import note, tidy
from ltrcsim.io.csv_output import to_csv
from ltrcsim.io.numbers import read_number
from ltrcsim.io.reading import DataFile
from ltrcsim.io.saved_models import load_model, model_file
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.models.regression.fine_gray import FineGray
from ltrcsim.support.files import write_atomically
from ltrcsim.support.words import name_rows, tell
from ltrcsim.survival.cohort import with_rounding


def main(options: Namespace) -> None:
    source = model_file(options.model)
    if options.out and options.out.resolve() in (source.resolve(), options.file.resolve()):
        raise InputError(f"--out would overwrite the input {options.out}.")
    model, times = as_fitted(load_model(source)), _times(options.times)
    estimator = model.estimator
    id_column = options.id and tidy(options.id)
    given: Any = None if options.given is None else read_number(options.given, ".")
    given_column = tidy(options.given) if options.given and given is None else None
    needed = [*map(tidy, model.columns_needed(False)), *filter(None, (id_column, given_column))]
    data = open_data(options, needed)
    X = model.prepare_rows(model_covariates(data, model, options, with_follow_up=False))

    looks_along_rows = any(part.looks_along_rows for part in model.preparations)
    if looks_along_rows and id_column and data.levels(id_column).duplicated().any():
        raise InputError(
            "The model derives a covariate from a subject's other rows, and predict takes each row "
            "for a subject. Give each id one row, or use the model's prepare in Python."
        )

    is_too_late = np.zeros(len(X), bool)
    if given_column:
        given = _times_in(data, given_column, model, options)
    elif given is None and model.landmark:
        given = model.start
        is_too_late = _start_after_the_landmark(model, data, options)
    elif given is None and _starts_at_each_entry(model, data):
        column = estimator.entry_column
        tell(f"Each row is predicted from its entry, in {column!r}. --given chooses another start.")
        given = np.maximum(_entries(data, model, options), model.start)
    elif given is None:
        given = estimator.starting_time(None)
    if given is not None:
        given = np.maximum(given, model.earliest_start)
    if model.landmark:
        tell(
            f"The model has a landmark at {model.landmark:g}. Each row is taken to hold the values "
            "of a subject who is event-free then."
        )
    if estimator.time_scale:
        tell(f"Times are in {estimator.time_scale}.")
    for name in covariates_split_on(estimator):
        if (gaps := X[name].isna().to_numpy()).any():
            note(f"{name!r} is missing in {name_rows(X, gaps)}: surrogate splits stand in.")

    columns = {"row": np.arange(1, len(X) + 1)}
    columns |= prediction_columns(estimator, X, np.array(times), given)
    table = with_start(pd.DataFrame(columns, X.index), 0.0 if given is None else given)
    if is_too_late.any():
        predictions = table[~is_too_late].drop(columns="row")
        table = table[["row"]].join(
            predictions.astype({"leaf": "Int64"} if "leaf" in table else {})
        )
    if id_column:
        table.insert(1, id_column, data.levels(id_column), allow_duplicates=True)
    if options.out:
        write_atomically(options.out, to_csv(table))
    else:
        sys.stdout.write(to_csv(table))


def _starts_at_each_entry(model: FittedModel, data: DataFile) -> bool:
    """Whoever has entered is known to be event-free then. Fine-Gray cannot condition on that."""
    estimator = model.estimator
    return estimator.entry_column in data.table.columns and not isinstance(estimator, FineGray)


def _start_after_the_landmark(model: FittedModel, data: DataFile, options: Namespace) -> np.ndarray:
    """The rows whose covariates may not be those of the landmark."""
    column = model.estimator.entry_column
    if column not in data.table.columns:
        return np.zeros(len(data.table), bool)
    is_late = _entries(data, model, options) > with_rounding(model.landmark)
    if is_late.any():
        note(
            f"{column!r} is after the landmark in {name_rows(data.table, is_late)}, so nothing is "
            f"predicted there. If the values were the same at the landmark, add --given {column}."
        )
    return is_late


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
    if (gaps := ~np.isfinite(times)).any():
        raise InputError(f"Column {name!r} is missing or infinite in {name_rows(times, gaps)}.")
    return times.to_numpy()


def _times(words: list[str]) -> list[float]:
    texts = [text.strip() for word in words for text in word.split(",")]
    times = [read_number(text, ".") for text in texts]
    if not all(time is not None and 0 <= time < math.inf for time in times):
        raise InputError(f"--times takes numbers of at least 0, not {' '.join(words)!r}.")
    return [time for time in times if time is not None]
