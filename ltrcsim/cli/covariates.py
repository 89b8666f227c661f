"""The covariates of a user's file: chosen and typed by fit's options, or as a model needs them."""

import re
from argparse import Namespace

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.io.cells import note, tidy
from ltrcsim.io.reading import DataFile
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.support.words import name_rows, quoted, suggestion
from ltrcsim.survival.columns import MISSING_NUMBER, require_columns
from ltrcsim.survival.events import alphabetical

_MOST_ROWS_AN_ID = 25
_FEWEST_IDS = 5
_PLACE = re.compile(r"site|cent(re|er)|hosp|clinic|inst|region", re.IGNORECASE)
_ID_NAME = (
    r"(.*[_. ])?id|(u?subj(ect)?|pat(ient)?|pt|person|participant|record|study|case|[eprs])[_. ]?"
    r"(id|no|nr|num(ber)?)|subject|patient|participant|mrn|seqn|unnamed: 0"
)


def model_covariates(
    data: DataFile, model: FittedModel, options: Namespace, with_follow_up: bool
) -> pd.DataFrame:
    """Each is read as the model's own was. One that only a step reads is typed as `fit` would."""
    known = {covariate.name: covariate for covariate in model.estimator.schema.covariates}
    columns = {}
    for name in model.columns_needed(with_follow_up):
        covariate = known.get(name)
        if covariate is None or model.derives_from([name]):
            columns[name] = data.covariate(tidy(name))
        elif covariate.is_categorical:
            columns[name] = data.levels(tidy(name), covariate.levels)
        elif covariate.kind == "boolean":
            columns[name] = data.truths(tidy(name))
        else:
            columns[name] = data.numbers(tidy(name))
    return _recoded(pd.DataFrame(columns, data.table.index), options.recode)


def _names(data: DataFile, words: list[str]) -> list[str]:
    """Columns may be given one by one, or with commas between them."""
    names = [
        tidy(name)
        for word in words
        for name in ([word] if tidy(word) in data.table else word.split(","))
        if name.strip()
    ]
    used = list(data.used)
    data.require(*names)
    data.used = used  # an excluded column is not in use
    return list(dict.fromkeys(names))


def chosen_covariates(
    data: DataFile, options: Namespace, taken: list[str], named: list[str] | None
) -> pd.DataFrame:
    chosen, left_out = _names(data, named or options.covariates), _names(data, options.exclude)
    if named == []:
        return pd.DataFrame(index=data.table.index)
    if chosen:
        chosen += _names(data, options.strata)
    if clash := [name for name in chosen if name in taken]:
        raise InputError(f"{quoted(clash)} cannot also be a covariate.")
    names = [name for name in chosen or data.table.columns if name not in taken + left_out]
    names = list(dict.fromkeys(names))
    if not chosen and (dated := [name for name in names if data.holds_dates(name)]):
        note(f"Left out of the covariates, since they hold dates: {quoted(dated)}.")
        names = [name for name in names if name not in dated]
    data.used += names
    # A stratum that a formula has as a term too keeps its type, as with strata() in the formula.
    terms = named if named and options.method != "kaplan_meier" else []
    with_reference = [tidy(text.partition("=")[0]) for text in options.reference]
    strata = [k for k in _names(data, options.strata) if k not in terms or k in with_reference]
    categorical = [*_names(data, options.categorical + options.by), *strata]
    ordered = dict(_ordering(data, text) for text in options.ordered)
    columns = {}
    for name in names:
        if name in ordered:
            columns[name] = data.levels(name, ordered[name])
        elif name in categorical:
            columns[name] = _as_category(data.levels(name))
        else:
            columns[name] = data.covariate(name)
    if not chosen and (ids := [name for name in names if _is_an_id(name, columns[name])]):
        note(f"Left out of the covariates, since they look like ids: {quoted(ids)}.")
        columns = {name: column for name, column in columns.items() if name not in ids}
    if not columns:
        raise InputError("The file has no column left to use as a covariate.")
    table = _recoded(pd.DataFrame(columns), options.recode)
    return table.assign(**{k: _in_order(table[k], k, v) for k, v in ordered.items() if k in table})


def _as_category(texts: pd.Series) -> pd.Series:
    return texts.astype(pd.CategoricalDtype(alphabetical(texts.dropna().unique())))


def _recoded(table: pd.DataFrame, rules: list[str]) -> pd.DataFrame:
    for rule in rules:
        if not (match := re.fullmatch(r"(.+?):(.+)=(.*)", rule)):
            raise InputError(f"--recode takes COLUMN:OLD=NEW, not {rule!r}.")
        name, old, new = map(tidy, match.groups())
        require_columns(table, name)
        if table[name].dtype.kind != "O" or not (table[name] == old).any():
            advice = suggestion(old, map(str, table[name].dropna().unique()))
            raise InputError(f"Column {name!r} has no level {old!r}. {advice}")
        table[name] = _as_category(table[name].astype(object).mask(table[name] == old, new or None))
    return table


def refuse_unexplained_ids(data: DataFile, options: Namespace, in_use: list[str]) -> None:
    """If an id repeats, the rows are not independent subjects, and nothing says what they are."""
    if options.id or options.cluster or options.one_row_each:
        return
    explained = in_use + _names(data, vars(options).get("exclude", []))  # score has no --exclude
    for position, name in enumerate(data.table.columns):
        if name in explained or _PLACE.search(name) or not _is_named_as_an_id(name):
            continue
        ids = data.table.iloc[:, position].dropna()
        ids = ids[~ids.astype(str).str.strip().str.lower().isin(MISSING_NUMBER | {""})]
        # A few large groups are more likely arms or hospitals.
        if max(len(ids) / _MOST_ROWS_AN_ID, _FEWEST_IDS) <= ids.nunique() < len(ids):
            raise InputError(
                f"{name!r} looks like an id, and its {ids.nunique():,} values repeat over "
                f"{len(data.table):,} rows. Add --id {name} if a subject's rows follow one another "
                f"in time, --cluster {name} if they are correlated or run side by side, or "
                "--one-row-each if they are independent subjects."
            )


def _is_named_as_an_id(name: str) -> bool:
    return bool(re.fullmatch(_ID_NAME, name, re.IGNORECASE) or re.search(r"[a-z](ID|Id)$", name))


def _is_an_id(name: str, column: pd.Series) -> bool:
    if _is_named_as_an_id(name):
        return True
    if column.dtype.kind == "O":
        return column.nunique() > max(len(column) / 2, 10)
    values = column.to_numpy(float, na_value=np.nan)
    if len(values) > 20 and (np.diff(np.sort(values)) == 1).all():
        return True
    steps = np.diff(values)
    if np.isin(steps, (0, 1)).all() and steps.sum() >= max(20, len(steps) / 10):
        raise InputError(
            f"Column {name!r} counts upward, as an id does. Name it with --id or --exclude or, if "
            "it is a covariate, list the covariates with --covariates."
        )
    return False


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
