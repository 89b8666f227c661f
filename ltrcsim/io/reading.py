"""Users' files as typed columns. Whatever is assumed is said, and what is ambiguous is refused."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ltrcsim._words import counted, quoted
from ltrcsim.errors import InputError
from ltrcsim.io.files import note, open_table, tidy
from ltrcsim.io.numbers import WITH_SYMBOL, is_number, marks_shown, plain_number, read_number
from ltrcsim.models.covariates import reads_as_numbers
from ltrcsim.survival.columns import as_numbers, holds_dates, label, name_rows, require_columns

_MISSING = frozenset({"na", "n/a", "nan", "null", "#n/a", "<na>", "\\n"})
_MISSING_NUMBER = _MISSING | {".", "-", "--", "\u2013", "\u2014", "?", "none", "missing", "n.a."}
_TRUTH = {"true": 1.0, "false": 0.0}
_MOST_LEVELS_WITH_SYMBOLS = 10  # a few may be bands, such as "<50"


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    na_values: Sequence[str] = ()


class DataFile:
    """Columns are read one at a time, so that those not used can hold anything."""

    def __init__(self, path: Path, needed: Sequence[str], options: ReadOptions) -> None:
        self.options = options
        self.table, self._delimiter = open_table(
            path, needed, options.encoding, options.delimiter, options.sheet
        )
        for name in needed:
            alike = [column for column in self.table if column.lower() == name.lower()]
            if len(alike) == 1 and alike[0] not in needed:
                note(f"Column {alike[0]!r} is taken for {name!r}.")
                self.table = self.table.rename(columns={alike[0]: name})
        require_columns(self.table, *needed)

    def numbers(self, name: str, remedy: str = "") -> pd.Series:
        column = self.table[name]
        if not _is_text(column) or holds_dates(self._texts(name)):
            return pd.Series(as_numbers(column, f"Column {name!r}"), column.index)
        texts = self._present(name, _MISSING_NUMBER)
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

    def levels(self, name: str) -> pd.Series:
        """Text, in which a whole number has one spelling however a program saved it."""
        texts = self._present(name, _MISSING)
        if texts.str.contains(r"\d[.,]0+$|\de0$", na=False).any():
            texts = texts.str.replace(r"^(-?\d+)[.,]0{1,2}$|^(-?\d+\.\d+)e0$", r"\1\2", regex=True)
        return texts

    def truths(self, name: str) -> pd.Series:
        texts = self.levels(name)
        values = texts.str.lower().map({**_TRUTH, "yes": 1.0, "no": 0.0, "1": 1.0, "0": 0.0})
        if (unread := (values.isna() & texts.notna()).to_numpy()).any():
            found = f"{quoted(texts[unread].unique(), 4)} in {name_rows(texts, unread)}"
            raise InputError(f"Column {name!r} must be true or false, and holds {found}.")
        return values.astype("Float64").astype("boolean")

    def covariate(self, name: str) -> pd.Series:
        """Numbers, true and false, or levels: whichever the column holds."""
        column = self.table[name]
        if holds_dates(self._texts(name) if _is_text(column) else column):
            raise InputError(
                f"Column {name!r} holds dates or durations. Give a number of days or years since "
                "an origin, or leave it out with --exclude."
            )
        if not _is_text(column):
            return column
        present = self._present(name, _MISSING_NUMBER, quietly=True).dropna()
        distinct = pd.Series(present.unique(), dtype=object)
        if len(present) and distinct.str.lower().isin(_TRUTH).all():
            return self.truths(name)
        numeric = present.isin([text for text in distinct if is_number(text)])
        with_symbols = len(distinct) > _MOST_LEVELS_WITH_SYMBOLS and not numeric.all()
        if reads_as_numbers(present, numeric) or (
            with_symbols and distinct.map(WITH_SYMBOL.fullmatch).notna().mean() > 0.5
        ):
            return self.numbers(name, ", or read the column as levels with --categorical")
        levels = self.levels(name)
        spellings = pd.Series(levels.dropna().unique())
        if (alike := spellings.str.lower().duplicated(keep=False)).any():
            note(
                f"Column {name!r} has levels that differ only in case: {quoted(spellings[alike])}."
            )
        return levels

    def _texts(self, name: str) -> pd.Series:
        """Tidied text, with None for a blank."""
        codes, found = pd.factorize(self.table[name])
        texts = np.array([*(tidy(label(value)) or None for value in found), None], object)
        return pd.Series(texts[codes], self.table.index, dtype=object)

    def _present(self, name: str, markers: Collection[str], quietly: bool = False) -> pd.Series:
        texts, own = self._texts(name), self.options.na_values
        distinct = texts.dropna().unique()
        found = [text for text in distinct if (text in own if own else text.lower() in markers)]
        missing = texts.isin(found)
        if found and not own and not quietly:
            cells = counted(int(missing.sum()), "cell")
            note(f"Column {name!r}: {quoted(found)} is read as missing, in {cells}.")
        return texts.where(~missing, None)

    def _decimal_mark(self, name: str, distinct: np.ndarray) -> str:
        """The column's own numbers decide, then the rest of the file's."""
        if self.options.decimal:
            return self.options.decimal
        shown = marks_shown(distinct)
        if shown["."] and shown[","]:
            raise InputError(
                f"Column {name!r} has both decimal marks: {shown['.'][0]!r} and {shown[','][0]!r}."
            )
        if shown["."] or shown[","] or not shown["both"]:
            return "," if shown[","] else "."
        if len(self._marks_of_file) == 1:
            return next(iter(self._marks_of_file))
        points_only = not any("," in text for text in shown["both"])
        if points_only and not self._marks_of_file and self._delimiter != ";":
            return "."
        where = name_rows(self.table, (self._texts(name) == shown["both"][0]).to_numpy())
        raise InputError(
            f"{shown['both'][0]!r} in column {name!r} ({where}) may have a decimal mark or a "
            "thousands separator. Name the decimal mark with --decimal."
        )

    @cached_property
    def _marks_of_file(self) -> set[str]:
        marks = set()
        for name in (name for name, column in self.table.items() if _is_text(column)):
            distinct = self._texts(name).dropna().unique()
            if 2 * sum(map(is_number, distinct)) > len(distinct):
                marks |= {mark for mark, texts in marks_shown(distinct).items() if texts}
        return marks - {"both"}


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype)
