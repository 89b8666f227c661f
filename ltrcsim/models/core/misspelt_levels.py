"""Finding levels that are probably slips: another level misspelt, or a mark for missing."""

import re
import shlex
import unicodedata
import warnings
from collections.abc import Sequence, Sized
from difflib import get_close_matches

import pandas as pd

from ltrcsim.errors import DataWarning, InputError
from ltrcsim.support.words import counted
from ltrcsim.survival.columns import MISSING_TEXT, label

_MOST_LEVELS_FOR_TYPOS = 200
_RARER = 10  # a typo is so many times rarer than the level that was meant


def check_spellings(name: str, column: pd.Series) -> None:
    """An ordered category vouches for its levels, and any category for those merely alike."""
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    if is_category and column.cat.ordered:
        return
    counts = {label(level): count for level, count in column.value_counts().items() if count}
    commonest: dict[str, str] = {}
    for level, count in counts.items():  # from the most common on
        stray = f"Column {name!r} has the level {level!r} in {counted(count, 'row')}"
        if (meant := commonest.setdefault(_plain(level), level)) != level:
            raise InputError(f"{stray}, {_remedy(name, level, meant)} If they differ, rename one.")
        common = [k for k, n in counts.items() if n >= _RARER * count] if _are_few(counts) else []
        if alike := _misspelt(level, common):
            fault = f"{stray}, {_remedy(name, level, alike)}"
            if not is_category:
                raise InputError(f"{fault} If they differ, make it a category (--categorical).")
            warnings.warn(f"{fault} They count as two levels.", DataWarning, stacklevel=5)
        elif level.strip().lower() in MISSING_TEXT - {"na"}:
            message = f"{stray}. If that means missing, replace it by a missing value."
            warnings.warn(message, DataWarning, stacklevel=5)


def check_new_spellings(name: str, new: Sequence[str], known: Sequence[str]) -> None:
    plain = {_plain(level): level for level in known}
    for level in new:
        meant = plain.get(_plain(level)) or (_are_few(known) and _misspelt(level, list(known)))
        if meant:
            raise InputError(
                f"Column {name!r} has the new level {level!r}, {_remedy(name, level, meant)} If "
                "they differ, make it missing."
            )


def _are_few(levels: Sized) -> bool:
    return len(levels) <= _MOST_LEVELS_FOR_TYPOS


def _remedy(name: str, level: str, meant: str) -> str:
    return (
        f"which looks like {meant!r}. To merge them, correct the data, or give fit, predict or "
        f"score --recode {shlex.quote(f'{name}:{level}={meant}')}."
    )


def _plain(level: str) -> str:
    folded = unicodedata.normalize("NFKC", level).casefold().strip()
    return re.sub(r"(?<=\w)[\s_-]+(?=[^\W\d])", " ", folded).rstrip(".,;")


def _misspelt(level: str, common: list[str]) -> str | None:
    """Codes that differ in a digit or a numeral, such as two stages, are meant to differ."""

    def numbering(text: str) -> list[str]:
        return re.findall(r"\d+|\b[IVX]+[A-Ca-c]?\b|\b\w\b|[<>+]", text)

    alike = [other for other in common if numbering(other) == numbering(level)]
    return next(iter(get_close_matches(level, alike, n=1, cutoff=0.84)), None)
