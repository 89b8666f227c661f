"""From an array or DataFrame to a matrix of floats, the same way at fit and at prediction."""

import math
import warnings
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ltrcsim.errors import DataWarning, InputError, MissingValuesError, UnseenLevelWarning
from ltrcsim.models.core.misspelt_levels import check_new_spellings, check_spellings
from ltrcsim.support.compiling import kernel_ready
from ltrcsim.support.json_arrays import require
from ltrcsim.support.words import name_rows, quoted, suggestion
from ltrcsim.survival.columns import as_float64, as_numbers, label
from ltrcsim.survival.dates import holds_dates
from ltrcsim.survival.events import alphabetical, in_natural_order

# A group, such as a stratum, has its own curve. No average can stand in for an unseen one.
Kind = Literal["numeric", "boolean", "ordered", "unordered", "group"]

_BLOCK = 2**17  # values encoded at once in prediction
_TEXT_REMEDY = "Set it to missing, or make the column a category with .astype('category')."


@dataclass(frozen=True)
class Covariate:
    """One column. A level is encoded as its position in `levels`, and a missing value as NaN."""

    name: str
    kind: Kind = "numeric"
    levels: tuple[str, ...] = ()

    @property
    def is_categorical(self) -> bool:
        return self.kind in ("ordered", "unordered", "group")

    def encode(self, column: Any, unseen: float) -> np.ndarray:
        if not self.is_categorical:
            return as_numbers(column, f"Column {self.name!r}", _TEXT_REMEDY)
        codes, found = _factorised(column)
        labels, known = list(map(label, found)), {k: j for j, k in enumerate(self.levels)}
        new = [text for text in labels if text not in known]
        if self.kind == "group" and (new or np.count_nonzero(codes < 0)):
            fault = f"is {quoted(new)}" if new else f"is missing in {name_rows(column, codes < 0)}"
            raise InputError(
                f"Column {self.name!r} {fault}. Every row needs one of the groups or strata "
                f"{quoted(self.levels)}."
            )
        if new:
            check_new_spellings(self.name, new, self.levels)
            warnings.warn(
                f"Column {self.name!r} has levels that the training data lacked: "
                f"{quoted(new)}. A tree sends them by a surrogate split or to the larger child, "
                "and a regression gives them the average effect.",
                UnseenLevelWarning,
                stacklevel=2,
            )
        return np.array([*(known.get(text, unseen) for text in labels), np.nan])[codes]


@dataclass(frozen=True)
class Schema:
    """The training columns. If they were `named`, a DataFrame is matched to them by name.

    A model may read only some of the columns. `offered` then names them all.
    """

    covariates: tuple[Covariate, ...]
    named: bool
    offered: tuple[str, ...] | None = None

    @property
    def names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    @cached_property
    def n_levels(self) -> np.ndarray:
        """How many levels each unordered covariate has, and 0 for any other."""
        return np.array([len(c.levels) if c.kind == "unordered" else 0 for c in self.covariates])

    @cached_property
    def has_categories(self) -> bool:
        return any(covariate.is_categorical for covariate in self.covariates)

    def saved_state(self) -> dict[str, Any]:
        covariates = [{**asdict(c), "levels": list(c.levels)} for c in self.covariates]
        offered = {} if self.offered is None else {"offered": list(self.offered)}
        return {"covariates": covariates, "named": self.named, **offered}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Schema":
        covariates = tuple(
            Covariate(str(c["name"]), c["kind"], tuple(map(str, c["levels"])))
            for c in saved["covariates"]
        )
        are_known = [covariate.kind in get_args(Kind) for covariate in covariates]
        require(all(are_known) and (are_known or "offered" in saved), "a covariate is unknown")
        offered = tuple(map(str, saved["offered"])) if "offered" in saved else None
        return cls(covariates, bool(saved["named"]), offered)

    def blocks(
        self, table: Any, unseen: float, width: int = 1
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Encode a few rows at a time; `width` is how many values the caller makes of a row."""
        table = self.aligned(table)
        size = max(_BLOCK // max(len(self.covariates), width, 1), 1)
        for first in range(0, max(len(table), 1), size):
            rows = slice(first, first + size)
            part = table.iloc[rows] if isinstance(table, pd.DataFrame) else table[rows]
            yield rows, kernel_ready(self.encode(part, unseen, first))

    def encode(self, table: Any, unseen: float = np.nan, first_row: int = 0) -> np.ndarray:
        """An array of shape (rows, covariates), which may be a view of `table`."""
        if isinstance(table, np.ndarray):
            values = as_float64(table)
            if self.has_categories:
                values = values.copy()
                for j, covariate in enumerate(self.covariates):
                    if covariate.is_categorical:
                        values[:, j] = covariate.encode(table[:, j], unseen)
        else:
            values = np.empty(table.shape, order="F")
            for j, (_, column) in enumerate(table.items()):
                values[:, j] = self.covariates[j].encode(column, unseen)
        if np.count_nonzero(np.isinf(values)):
            self.refuse(table, np.isinf(values), "infinite values", "Correct them.", first_row)
        return values

    def refuse(
        self, table: Any, faulty: np.ndarray, fault: str, remedy: str, first_row: int = 0
    ) -> None:
        if isinstance(table, np.ndarray):
            table = pd.DataFrame(index=range(first_row, first_row + len(table)))
        columns = quoted(np.array(self.names)[faulty.any(axis=0)])
        rows = name_rows(table, np.asarray(faulty.any(axis=1)))
        kind = MissingValuesError if fault == "missing values" else InputError
        raise kind(f"There are {fault} in {columns} ({rows}). {remedy}")

    def aligned(self, table: Any) -> Any:
        if self.named and isinstance(table, pd.DataFrame):
            found = _column_names(table)
            if absent := [name for name in self.names if name not in found]:
                raise InputError(f"The model needs the columns {quoted(absent)}, which are absent.")
            if found != self.names:
                return _select(table, [found.index(name) for name in self.names])
        elif self.offered is not None and (table.shape[1] == len(self.offered) or not self.names):
            table = _select(table, [self.offered.index(name) for name in self.names])
        elif table.shape[1] != len(self.covariates):
            raise InputError(
                f"X has {table.shape[1]} features, but the model was fitted on "
                f"{len(self.covariates)}."
            )
        return table

    def with_levels(self, table: Any, names: Collection[str], kind: Kind) -> "Schema":
        """Read these columns of the training `table` as levels, whatever they hold."""
        covariates = list(self.covariates)
        for j, covariate in enumerate(covariates):
            if covariate.name in names:
                column = table[:, j] if isinstance(table, np.ndarray) else table.iloc[:, j]
                found = dict.fromkeys(map(label, _distinct(column)))
                levels = [k for k in covariate.levels if k in found] or in_natural_order([*found])
                covariates[j] = Covariate(covariate.name, kind, tuple(levels))
        return Schema(tuple(covariates), self.named, self.offered)


@lru_cache(maxsize=16)  # a study's trials all have the same
def _numeric_schema(names: tuple[str, ...], named: bool, offered: tuple[str, ...] | None) -> Schema:
    return Schema(tuple(map(Covariate, names)), named, offered)


def learn_schema(
    table: Any, array_names: list[str] | None = None, wanted: list[str] | None = None
) -> tuple[Schema, Any]:
    """Return the table too, with only the `wanted` columns if any are named.

    `array_names` serve a table whose columns have no names of their own.
    """
    if table.shape[1] == 0 and wanted != []:
        raise InputError("X has no columns.")
    is_array = isinstance(table, np.ndarray)
    named = not is_array and table.columns.tolist() != list(range(table.shape[1]))
    names = _column_names(table) if named else array_names or []
    if len(names) != table.shape[1]:
        names = placeholder_names(table.shape[1])
    offered = None
    if wanted is not None:
        for name in (name for name in wanted if name not in names):
            raise InputError(f"There is no covariate {name!r}. {suggestion(name, names)}")
        offered, table, names = tuple(names), _select(table, list(map(names.index, wanted))), wanted
    if is_array or all(dtype.kind in "iuf" for dtype in table.dtypes.values):
        return _numeric_schema(tuple(names), named, offered), table
    columns = (column for _, column in table.items())
    schema = Schema(tuple(map(_describe, names, columns)), named, offered)
    for j, covariate in enumerate(schema.covariates):
        if covariate.is_categorical:
            check_spellings(covariate.name, table.iloc[:, j])
    return schema, table


def _factorised(column: Any) -> tuple[np.ndarray, Any]:
    """As pandas' factorize, whose overhead is a quarter of a log-rank test on an array."""
    if not isinstance(column, np.ndarray):
        return pd.factorize(column)
    found = _distinct(column)
    return np.where(np.isnan(column), -1, np.array(found).searchsorted(column)), found


def _distinct(column: Any) -> Any:
    if not isinstance(column, np.ndarray):
        return pd.factorize(column)[1]
    return [value for value in np.unique(column).tolist() if not math.isnan(value)]


def placeholder_names(n_columns: int) -> list[str]:
    return [f"x{j}" for j in range(n_columns)]


def _select(table: Any, positions: list[int]) -> Any:
    """A DataFrame's columns are not copied."""
    if isinstance(table, np.ndarray):
        return table.take(positions, axis=1)
    if not positions:
        return table.iloc[:, :0]
    return pd.DataFrame({j: table.iloc[:, j] for j in positions}, copy=False)


def _column_names(frame: pd.DataFrame) -> list[str]:
    names = [str(name) for name in frame.columns.tolist()]
    if len(set(names)) < len(names):
        twice = sorted({name for name in names if names.count(name) > 1})
        raise InputError(f"X has more than one column named {quoted(twice)}.")
    return names


def _describe(name: str, column: pd.Series) -> Covariate:
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind: Kind = "ordered" if column.cat.ordered else "unordered"
        kept = column if column.cat.ordered else column.cat.remove_unused_categories()
        return Covariate(name, kind, tuple(dict.fromkeys(map(label, kept.cat.categories))))
    if column.dtype.kind in "iuf" or holds_dates(column):
        return Covariate(name)
    present = column.dropna()
    content = pd.api.types.infer_dtype(present)
    if content == "boolean":
        return Covariate(name, "boolean")
    is_number = pd.to_numeric(present.astype(object), errors="coerce").notna()
    if not reads_as_numbers(present, is_number):
        return Covariate(
            name, "unordered", tuple(alphabetical({label(v) for v in present.unique()}))
        )
    if content == "string" and len(present) and is_number.all():
        warnings.warn(
            f"Column {name!r} holds numbers as text, and is read as numeric. For a category, "
            "use .astype('category').",
            DataWarning,
            stacklevel=2,
        )
    return Covariate(name)


def reads_as_numbers(present: pd.Series, is_number: pd.Series) -> bool:
    """Numbers are at least half of the values, or half of the distinct values."""
    return bool(
        present.empty or is_number.mean() >= 0.5 or is_number[~present.duplicated()].mean() > 0.5
    )
