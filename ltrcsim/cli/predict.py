"""predict: a saved model's risk, median and survival for new rows."""

import math
import sys
from argparse import Namespace

import numpy as np
import pandas as pd

from ltrcsim.cli.cohort import on_scale, open_data, time_scale
from ltrcsim.cli.covariates import model_covariates
from ltrcsim.errors import InputError
from ltrcsim.io.cells import note, tidy
from ltrcsim.io.csv_output import to_csv
from ltrcsim.io.numbers import read_number
from ltrcsim.io.saved_models import load_model, model_file
from ltrcsim.support.files import write_atomically
from ltrcsim.support.words import name_rows, tell


def main(options: Namespace) -> None:
    source = model_file(options.model)
    if options.out and options.out.resolve() in (source.resolve(), options.file.resolve()):
        raise InputError(f"--out would overwrite the input {options.out}.")
    model, times = load_model(source), _times(options.times)
    given = None if options.given is None else read_number(options.given, ".")
    given_column = tidy(options.given) if options.given and given is None else None
    id_column = options.id and tidy(options.id)
    covariates = model.schema.covariates
    needed = [*(tidy(c.name) for c in covariates), *filter(None, (id_column, given_column))]
    data = open_data(options, needed)

    X, known_alive = model_covariates(data, model, options), given
    if given_column:
        column = data.times(given_column)
        known_alive = on_scale(data, [column], time_scale(options, column, model), options)[0]
    if model.landmark is not None:
        tell(f"Predictions are for those who are event-free at the landmark, {model.landmark:g}.")
    if model.time_scale:
        tell(f"Times are in {model.time_scale}.")
    if isinstance(known_alive, pd.Series) and (gaps := ~np.isfinite(known_alive)).any():
        raise InputError(f"Column {given_column!r} is missing or infinite in {name_rows(X, gaps)}.")
    columns = {"row": np.arange(1, len(X) + 1)}
    parts = getattr(model, "estimators_", {"": model}).values()
    trees = [part.tree_ for part in parts if hasattr(part, "tree_")]
    for name in dict.fromkeys(name for tree in trees for name in tree.used_covariates):
        if (gaps := X[name].isna().to_numpy()).any():
            note(f"{name!r} is missing in {name_rows(X, gaps)}: surrogate splits stand in.")
    columns |= model.prediction_columns(X, np.array(times), known_alive)
    table = pd.DataFrame(columns, X.index)
    if id_column:
        table.insert(1, id_column, data.levels(id_column), allow_duplicates=True)
    if options.out:
        write_atomically(options.out, to_csv(table))
    else:
        sys.stdout.write(to_csv(table))


def _times(words: list[str]) -> list[float]:
    texts = [text.strip() for word in words for text in word.split(",")]
    times = [read_number(text, ".") for text in texts]
    if not all(time is not None and 0 <= time < math.inf for time in times):
        raise InputError(f"--times takes numbers of at least 0, not {' '.join(words)!r}.")
    return [time for time in times if time is not None]
