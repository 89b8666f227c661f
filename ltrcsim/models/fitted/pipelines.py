"""The covariates' names, on their way through a scikit-learn pipeline."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from ltrcsim.errors import NotOfferedError, ProtocolError
from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.models.fitted.interface import Preparation, Table
from ltrcsim.models.fitted.term_names import source_of, without_step
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import as_table

_PLACEHOLDER = re.compile(r"\bx\d+\b")


class Transformers(Preparation):
    """All of a fitted pipeline but its last step."""

    hides_terms = True

    def __init__(self, pipeline: Any) -> None:
        self._pipeline = pipeline

    def replay(self, cohort: Cohort) -> Cohort:
        return replace(cohort, X=self.new_rows(cohort.X), names=None)

    def new_rows(self, table: Table) -> Table:
        names = getattr(self._pipeline, "feature_names_in_", None)
        if names is not None and isinstance(table, np.ndarray):
            table = pd.DataFrame(table, columns=names)
        table = self._pipeline.transform(table.copy())
        return as_table(table) if isinstance(table, np.ndarray) else table

    def derives_from(self, names: Collection[str], wanted: list[str] | None) -> bool:
        return bool(names)

    def names_after(self, names: list[str]) -> list[str]:
        columns = output_names(self._pipeline, names)
        if columns is None:
            raise _not_traceable()
        return columns

    def sources(self, names: list[str]) -> dict[str, str]:
        """Where each column's name shows its one covariate, as after a scaler or an encoder."""
        sources = {}
        for column in self.names_after(names):
            source = source_of(column, names)
            if source is None:
                raise _not_traceable()
            sources[column] = source
        return sources

    def columns_made(self, names: list[str]) -> set[str]:
        made = set(_columns_made(self._pipeline, names))
        return made | {without_step(column, names) for column in made}


def output_names(transformers: Any, names: list[str]) -> list[str] | None:
    """Those of the columns that fitted transformers make of these, if they tell."""
    try:
        columns = _names_out(transformers, names)
    except (AttributeError, ValueError):
        return None
    plain = [without_step(column, names) for column in columns]
    return plain if len(set(plain)) == len(plain) else columns


def table_for(transformers: Any, cohort: Cohort) -> Any:
    """A copy of X, with its names unless some transformer is a user's code that wants an array."""
    parts = [part for part in _settings_of(transformers) if hasattr(part, "transform")]
    homes = {type(part).__module__.partition(".")[0] for part in parts}
    takes_names = homes <= {"sklearn", "sksurv"} and not any(hasattr(p, "func") for p in parts)
    if takes_names and isinstance(cohort.X, np.ndarray) and cohort.names:
        return pd.DataFrame(cohort.X, columns=cohort.names, copy=True)
    return cohort.X.copy()


def fit_transformers(transformers: Any, estimator: Any, cohort: Cohort, X: Table) -> Cohort:
    """The cohort that the estimator at the pipeline's end gets. `X` is from `table_for`."""
    table = transformers.fit_transform(X, cohort.y.copy())
    brings_names = _names_of(X) is not None and _names_of(table) is not None
    if isinstance(estimator, FitsCohorts) or not issparse(table):
        table = as_table(table)
    if brings_names:
        return replace(cohort, X=table, names=None)

    given = _names_of(X) or cohort.names
    # Transformers that make a DataFrame of an array have called its columns x0, x1 and so on.
    is_misnamed = _names_of(table) is not None
    names = output_names(transformers, given) if given and not is_misnamed else None
    if names is None:
        remedy = (
            "Have each transformer give get_feature_names_out and an array, or use only "
            'scikit-learn\'s, with set_output(transform="pandas").'
        )
        refuse_named_columns(estimator, given, remedy)
    elif isinstance(table, pd.DataFrame) and isinstance(X, pd.DataFrame):
        table = _with_categories(table, names, X)
    return replace(cohort, X=table, names=names)


def refuse_named_columns(estimator: Any, names: list[str] | None, remedy: str) -> None:
    """Columns with no names are called x0, x1 and so on, and the cohort's x1 may be another.

    Any setting can name one: a formula, `by`, a step or a search's grid.
    """
    texts = [setting for setting in _settings_of(estimator) if isinstance(setting, str)]
    asked = sorted(set(_PLACEHOLDER.findall(" ".join(texts))) & set(names or ()))
    if asked:
        raise ProtocolError(
            f"the covariates' names do not reach the pipeline's end, which asks for {asked[0]}. "
            f"{remedy}"
        )


def _names_of(table: Table) -> list[str] | None:
    """An array with words in it becomes a DataFrame whose columns are only numbered."""
    if not isinstance(table, pd.DataFrame) or list(table.columns) == list(range(table.shape[1])):
        return None
    return list(map(str, table.columns))


def _with_categories(table: pd.DataFrame, names: list[str], before: pd.DataFrame) -> pd.DataFrame:
    """An array forgets the order of a factor's levels, and so which is the reference."""
    kinds = {}
    for position, name in enumerate(names):
        kind = before.dtypes.get(name)
        if isinstance(kind, pd.CategoricalDtype) and table[position].dtype.kind == "O":
            has_its_levels = table[position].dropna().isin(kind.categories).all()
            if has_its_levels:
                kinds[position] = kind
    return table.astype(kinds)


def _names_out(step: Any, names: list[str]) -> list[str]:
    if step is None or isinstance(step, str):  # "passthrough"
        return names
    return list(map(str, step.get_feature_names_out(getattr(step, "feature_names_in_", names))))


def _columns_made(step: Any, names: list[str]) -> Iterator[str]:
    """At every stage, as far as the transformers tell."""
    with suppress(AttributeError, ValueError):
        yield from _names_out(step, names)
        side_by_side = getattr(step, "transformers_", getattr(step, "transformer_list", []))
        for _, branch, *_ in side_by_side:
            yield from _columns_made(branch, names)
        for _, stage in getattr(step, "steps", []):
            yield from _columns_made(stage, names)
            names = _names_out(stage, names)


def _not_traceable() -> NotOfferedError:
    return NotOfferedError("a transformer may have changed what the covariates are.")


def _settings_of(setting: Any) -> Iterator[Any]:
    """It, and all that it holds, at any depth."""
    yield setting
    if hasattr(setting, "get_params") and not isinstance(setting, type):
        setting = list(setting.get_params(deep=False).values())
    if isinstance(setting, Mapping):
        setting = list(setting.items())
    if isinstance(setting, list | tuple):
        for part in setting:
            yield from _settings_of(part)
