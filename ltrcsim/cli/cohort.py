"""From the options of fit to checked rows."""

import re
from argparse import Namespace
from dataclasses import fields
from typing import NamedTuple

import numpy as np
import pandas as pd

from ltrcsim._words import counted, quoted
from ltrcsim.errors import InputError
from ltrcsim.io.files import note, tidy
from ltrcsim.io.reading import DataFile, ReadOptions
from ltrcsim.survival.columns import name_rows, require_columns
from ltrcsim.survival.reshape import check_no_overlap
from ltrcsim.survival.target import drop_invalid_rows, survival_target


class CohortData(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    groups: np.ndarray | None
    weight: pd.Series | None


def open_data(options: Namespace, needed: list[str]) -> DataFile:
    reading = ReadOptions(**{f.name: getattr(options, f.name) for f in fields(ReadOptions)})
    return DataFile(options.file, needed, reading)


def read_cohort(options: Namespace) -> CohortData:
    roles = {role: getattr(options, role) for role in ("start", "stop", "event", "id", "weight")}
    roles = {role: tidy(name) for role, name in roles.items() if name is not None}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"--{', --'.join(roles)} must each name a different column.")
    data = open_data(options, list(roles.values()))
    X = _covariates(data, options, list(roles.values()))
    read = {"event": data.levels, "id": data.levels}
    rows = pd.DataFrame({role: read.get(role, data.numbers)(name) for role, name in roles.items()})
    coding = {"event_value": [tidy(value) for value in options.event_value] or None}
    if options.drop_invalid:
        start = "start" if "start" in rows else None
        rows = drop_invalid_rows(rows, start=start, stop="stop", event="event", **coding)
    y = survival_target(start=rows.get("start"), stop=rows["stop"], event=rows["event"], **coding)
    X = X.loc[rows.index]
    if "id" in rows:
        check_no_overlap(y, rows["id"])
    if options.drop_incomplete and (gaps := X.dropna(axis=1, how="all").isna().any(axis=1)).any():
        gone = gaps.to_numpy()
        events = counted(int(y["event"][gone].sum()), "event")
        note(
            f"Dropped {counted(gone.sum(), 'incomplete row')} with {events}: {name_rows(X, gone)}."
        )
        X, y, rows = X[~gone], y[~gone], rows[~gone]
    return CohortData(X, y, rows["id"].to_numpy() if "id" in rows else None, rows.get("weight"))


def _names(data: DataFile, words: list[str]) -> list[str]:
    """Columns may be given one by one, or with commas between them."""
    names = [
        tidy(name)
        for word in words
        for name in ([word] if tidy(word) in data.table else word.split(","))
        if name.strip()
    ]
    require_columns(data.table, *names)
    return list(dict.fromkeys(names))


def _covariates(data: DataFile, options: Namespace, taken: list[str]) -> pd.DataFrame:
    chosen, left_out = _names(data, options.covariates), _names(data, options.exclude)
    if clash := [name for name in chosen if name in taken]:
        raise InputError(f"{quoted(clash)} cannot also be a covariate.")
    names = [name for name in chosen or data.table.columns if name not in taken + left_out]
    if not names:
        raise InputError("The file has no column left to use as a covariate.")
    categorical = _names(data, options.categorical)
    ordered = dict(_ordering(data, text) for text in options.ordered)
    columns = {}
    for name in names:
        if name in ordered:
            columns[name] = _in_order(data.levels(name), name, ordered[name])
        elif name in categorical:
            columns[name] = data.levels(name).astype("category")
        else:
            columns[name] = data.covariate(name)
        if not chosen and _looks_like_an_id(name, columns[name]):
            note(f"Column {name!r} looks like an id, yet is a covariate. See --id and --exclude.")
    return pd.DataFrame(columns)


def _looks_like_an_id(name: str, column: pd.Series) -> bool:
    named_so = re.fullmatch(r"(.*[_. ])?id|subject|patient|unnamed: 0", name, re.IGNORECASE)
    return bool(named_so) or (
        column.dtype.kind == "O" and column.nunique() > max(len(column) / 2, 10)
    )


def _ordering(data: DataFile, text: str) -> tuple[str, list[str]]:
    name, _, listed = text.partition("=")
    levels = [tidy(level) for level in listed.split(",")]
    if len(set(levels)) < max(len(levels), 2):
        raise InputError(f"--ordered takes COLUMN=LOW,...,HIGH with each level once, not {text!r}.")
    require_columns(data.table, tidy(name))
    return tidy(name), levels


def _in_order(texts: pd.Series, name: str, levels: list[str]) -> pd.Series:
    if (unlisted := (texts.notna() & ~texts.isin(levels)).to_numpy()).any():
        found = f"{quoted(texts[unlisted].unique())} in {name_rows(texts, unlisted)}"
        raise InputError(f"Column {name!r} holds {found}, which --ordered does not list.")
    return texts.astype(pd.CategoricalDtype(levels, ordered=True))
