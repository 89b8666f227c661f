"""Users' files as typed columns. Whatever is assumed is said, and what is ambiguous is refused."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.io.cells import note, tidy
from ltrcsim.io.files import open_table
from ltrcsim.io.missing import named_as_missing
from ltrcsim.io.numbers import WITH_SYMBOL, is_number, marks_shown, plain_number, read_number
from ltrcsim.io.workbooks import UNCOMPUTED
from ltrcsim.models.core.covariates import reads_as_numbers
from ltrcsim.support.words import counted, listing, name_rows, quoted
from ltrcsim.survival.columns import (
    MISSING_EVENT,
    MISSING_NUMBER,
    MISSING_TEXT,
    as_numbers,
    label,
    require_columns,
)
from ltrcsim.survival.dates import from_serial_numbers, holds_dates, is_dated

_SCIENTIFIC = r"-?\d(\.\d+)?[eE][+-]\d\d"
_SHEET_ERRORS = ("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
_TRUTH = {"true": 1.0, "false": 0.0}
_MOST_LEVELS_WITH_SYMBOLS = 10  # a few may be bands, such as "<50"


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    na_values: Sequence[str] = ()
    serial_dates: bool = False


class DataFile:
    """Columns are read one at a time, so that those not used can hold anything."""

    def __init__(self, path: Path, needed: Sequence[str], options: ReadOptions) -> None:
        self.options = options
        self.table, self._delimiter = open_table(
            path, needed, options.encoding, options.delimiter, options.sheet
        )
        self._labels: dict[str, dict[float, str]] = self.table.attrs.pop("labels", {})
        # Each row's position among the file's rows of data, from 1, with the blank ones counted.
        numbers = self.table.attrs.pop("row_numbers", self.table.index)
        self.row_numbers = pd.Series(numbers, self.table.index, name="row")
        self._columns: dict[str, pd.Series] = {}
        self._tidied: tuple[pd.Series, pd.Series] | None = None  # the last column, and its text
        self.used: list[str] = []  # only these may settle a doubt about another column
        self.require(*needed)

    def require(self, *needed: str) -> None:
        for name in needed:
            alike = [column for column in self.table if column.lower() == name.lower()]
            if len(alike) == 1 and alike[0] not in (*needed, *self.used):
                note(f"Column {alike[0]!r} is taken for {name!r}.")
                self.table = self.table.rename(columns={alike[0]: name})
                self._labels[name] = self._labels.get(alike[0], {})
        require_columns(self.table, *needed)
        self.used += needed

    def numbers(self, name: str, remedy: str = "") -> pd.Series:
        column = self._column(name)
        if self._labels.get(name):
            return self._labelled_numbers(name)
        if not _is_text(column) or holds_dates(self._texts(name)):
            return pd.Series(as_numbers(column, f"Column {name!r}"), column.index)
        texts = self._present(name, MISSING_NUMBER)
        distinct = texts.dropna().unique()
        mark = self._decimal_mark(name, distinct)
        values = texts.map({text: read_number(text, mark) for text in distinct}).astype(float)
        if (unread := (values.isna() & texts.notna()).to_numpy()).any():
            raise InputError(
                f"Column {name!r} holds {quoted(texts[unread].unique(), 4)} among its numbers, in "
                f"{name_rows(texts, unread)}. Correct it, or name it as missing with --na-values"
                f"{remedy}."
            )
        return values

    def printed_numbers(self, name: str) -> pd.Series:
        """Numbers as text in Python's spelling, with the digits that the file shows."""
        present, texts = self.numbers(name).notna(), self._texts(name)
        mark = self._decimal_mark(name, texts[present].unique())
        return texts[present].map(lambda text: plain_number(text, mark)).reindex(texts.index)

    def levels(self, name: str, known: Collection[str] = ()) -> pd.Series:
        """Text, in which a whole number has one spelling however a program saved it.

        What would be missing if the column were read as numbers is missing here too, unless it
        is one of the `known` levels.
        """
        found = self._texts(name).dropna()
        others = found[~found.str.lower().isin(MISSING_NUMBER)]
        is_numeric = others.isin([text for text in others.unique() if is_number(text)])
        are_numbers = len(others) and is_numeric.all() and not self._labels.get(name)
        markers = MISSING_NUMBER if are_numbers else MISSING_TEXT
        markers = markers if (others == "+").any() else markers | {"-"}
        texts = self._present(name, markers - {text.lower() for text in known})
        if texts.str.fullmatch(_SCIENTIFIC, na=True).all():  # a spreadsheet's number format
            texts = texts.map(lambda text: label(float(text)), na_action="ignore")
        elif texts.str.contains(r"\d[.,]0+$|\de0$", na=False).any():
            texts = texts.str.replace(r"^(-?\d+)[.,]0{1,2}$|^(-?\d+\.\d+)e0$", r"\1\2", regex=True)
        return texts

    def times(self, name: str) -> pd.Series:
        """Numbers, or else dates as the file gives them."""
        column = self._column(name)
        if not self.holds_dates(name):
            numbers = self.numbers(name).rename(name)
            return from_serial_numbers(numbers) if self.options.serial_dates else numbers
        return (self._present(name, MISSING_NUMBER) if _is_text(column) else column).rename(name)

    def holds_dates(self, name: str) -> bool:
        column = self._column(name)
        if _is_text(column):
            column = self._present(name, MISSING_NUMBER, quietly=True)
        return is_dated(column)

    def truths(self, name: str) -> pd.Series:
        texts = self.levels(name)
        values = texts.str.lower().map({**_TRUTH, "yes": 1.0, "no": 0.0, "1": 1.0, "0": 0.0})
        if (unread := (values.isna() & texts.notna()).to_numpy()).any():
            found = f"{quoted(texts[unread].unique(), 4)} in {name_rows(texts, unread)}"
            raise InputError(f"Column {name!r} must be true or false, and holds {found}.")
        return values.astype("Float64").astype("boolean")

    def covariate(self, name: str) -> pd.Series:
        """Numbers, true and false, or levels: whichever the column holds."""
        column = self._column(name)
        if self.holds_dates(name):
            raise InputError(
                f"Column {name!r} holds dates or durations. Give a number of days or years since "
                "an origin, or leave it out with --exclude."
            )
        if labels := self._labels.get(name):
            is_plain = ~column.dropna().isin(list(labels))
            if not is_plain.any():
                return self._as_category(name, column.astype("category"))
            return (
                self.numbers(name)
                if reads_as_numbers(column.dropna(), is_plain)
                else self.levels(name)
            )
        if isinstance(column.dtype, pd.CategoricalDtype):
            return self._as_category(name, column)
        if not _is_text(column):
            return column
        present = self._present(name, MISSING_NUMBER, quietly=True).dropna()
        distinct = pd.Series(present.unique(), dtype=object)
        if len(present) and distinct.str.lower().isin(_TRUTH).all():
            return self.truths(name)
        numeric = present.isin([text for text in distinct if is_number(text)])
        with_symbols = len(distinct) > _MOST_LEVELS_WITH_SYMBOLS and not numeric.all()
        if reads_as_numbers(present, numeric) or (
            with_symbols and distinct.map(WITH_SYMBOL.fullmatch).notna().mean() > 0.5
        ):
            return self.numbers(name, ", or read the column as levels with --categorical")
        return self.levels(name)

    def _column(self, name: str) -> pd.Series:
        if (self.table.columns == name).sum() > 1:
            raise InputError(f"More than one column is named {name!r}. Rename them.")
        if name not in self._columns:
            self._columns[name] = self._without_named_values(name)
        return self._columns[name]

    def _without_named_values(self, name: str) -> pd.Series:
        """The one place where `--na-values` takes effect."""
        column, names = self.table[name], self.options.na_values
        if not names:
            return column
        self._columns[name] = column  # as it stands, for the choice of a decimal mark

        def decimal_mark() -> str:
            return self._decimal_mark(name, self._texts(name).dropna().unique())

        is_missing = named_as_missing(column, names, decimal_mark)
        labels = self._labels.get(name, {})
        is_missing |= column.isin([value for value, text in labels.items() if text in names])
        return column.mask(is_missing) if is_missing.any() else column

    def _labelled_numbers(self, name: str) -> pd.Series:
        """Stata's values, unless its `encode` has put the numbers into the labels."""
        values, texts = self._column(name), self._present(name, MISSING_EVENT)
        used = {k: text for k, text in self._labels[name].items() if (texts == text).any()}
        if all(is_number(text) for text in texts.dropna().unique()):
            return texts.map(lambda text: read_number(text, "."), na_action="ignore").astype(float)
        pairs = listing(f"{label(value)} {text!r}" for value, text in used.items())
        note(
            f"Column {name!r} is read as numbers, though some have labels: {pairs}. If one means "
            "missing, name it with --na-values."
        )
        return pd.Series(as_numbers(values, name), values.index).where(texts.notna())

    def _as_category(self, name: str, column: pd.Series) -> pd.Series:
        """Spelt as `levels` spells them, in the file's own order."""
        spelt = dict(enumerate(self._text(name, value) for value in column.cat.categories))
        texts = self.levels(name, [text for text in spelt.values() if text])
        spelt |= texts.groupby(column.cat.codes).first().dropna().to_dict()
        in_order = [text for text in dict.fromkeys(spelt.values()) if text]
        return texts.astype(pd.CategoricalDtype(in_order, column.cat.ordered))

    def _text(self, name: str, value: Any) -> str | None:
        return self._labels.get(name, {}).get(value) or tidy(label(value)) or None

    def _texts(self, name: str) -> pd.Series:
        """Tidied text, with None for a blank."""
        column = self._column(name)
        if self._tidied is None or self._tidied[0] is not column:
            self._tidied = column, self._tidy(name, column)
        return self._tidied[1]

    def _tidy(self, name: str, column: pd.Series) -> pd.Series:
        codes, found = pd.factorize(column)
        texts = [self._text(name, value) for value in found]
        if cells := [text[1:] for text in texts if text and text.startswith(UNCOMPUTED)]:
            raise InputError(
                f"Column {name!r} has formulas with no stored value, in {listing(cells)}. Open "
                "the workbook in a spreadsheet program and save it again."
            )
        if errors := [t for t in texts if t in _SHEET_ERRORS]:
            where = name_rows(column, column.isin(errors).to_numpy())
            raise InputError(
                f"Column {name!r} holds {quoted(errors)} in {where}. "
                "Correct it, or name it as missing with --na-values."
            )
        return pd.Series(np.array([*texts, None], object)[codes], self.table.index, dtype=object)

    def _present(self, name: str, markers: Collection[str], quietly: bool = False) -> pd.Series:
        """The text, less the markers of a missing value, unless `--na-values` replaces them."""
        texts = self._texts(name)
        if self.options.na_values:
            return texts
        found = [text for text in texts.dropna().unique() if text.lower() in markers]
        missing = texts.isin(found)
        if found and not quietly:
            cells = counted(int(missing.sum()), "cell")
            note(f"Column {name!r}: {quoted(found)} is read as missing, in {cells}.")
        return texts.where(~missing, None)

    def _decimal_mark(self, name: str, distinct: np.ndarray) -> str:
        """The column's own numbers decide, and then those of the other columns in use."""
        if self.options.decimal:
            return self.options.decimal
        shown = marks_shown(distinct)
        if shown["."] and shown[","]:
            raise InputError(
                f"Column {name!r} has both decimal marks: {shown['.'][0]!r} and {shown[','][0]!r}."
            )
        if shown["."] or shown[","] or not shown["both"]:
            return "," if shown[","] else "."
        if self._delimiter in (",", None) and not any("," in text for text in shown["both"]):
            return "."
        marks = self._marks_of_used_columns()
        if marks != {","} and self._delimiter != ";" and not any("," in t for t in shown["both"]):
            return "."
        if len(marks) == 1:
            (mark,), example = marks, shown["both"][0]
            note(
                f"{example!r} in column {name!r} is read as {read_number(example, mark):g}, since "
                f"other columns in use have the decimal mark {mark!r}. --decimal overrides that."
            )
            return mark
        where = name_rows(self.table, (self._texts(name) == shown["both"][0]).to_numpy())
        raise InputError(
            f"{shown['both'][0]!r} in column {name!r} ({where}) may have a decimal mark or a "
            "thousands separator. Name the decimal mark with --decimal."
        )

    def _marks_of_used_columns(self) -> set[str]:
        marks = set()
        for name in (name for name in self.used if _is_text(self._column(name))):
            distinct = self._texts(name).dropna().unique()
            if 2 * sum(map(is_number, distinct)) > len(distinct):
                marks |= {mark for mark, texts in marks_shown(distinct).items() if texts}
        return marks - {"both"}


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype)
