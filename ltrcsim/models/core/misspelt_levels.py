"""Finding levels that are probably slips: another level misspelt, or a mark for missing."""

import re
import unicodedata
import warnings
from difflib import get_close_matches

import pandas as pd

from ltrcsim.errors import DataWarning
from ltrcsim.support.words import counted
from ltrcsim.survival.columns import MISSING_TEXT, label

_MOST_LEVELS_FOR_TYPOS = 200
_RARER = 10  # a typo is so many times rarer than the level that was meant


def warn_of_misspelt_levels(name: str, column: pd.Series) -> None:
    counts = {label(level): count for level, count in column.value_counts().items() if count}
    commonest: dict[str, str] = {}
    for level, count in counts.items():  # from the most common on
        plain = re.sub(
            r"(?<=\w)[\s_-]+(?=[^\W\d])",
            " ",
            unicodedata.normalize("NFKC", level).casefold().strip(),
        ).rstrip(".,;")
        meant = commonest.setdefault(plain, level)
        if meant == level and len(counts) <= _MOST_LEVELS_FOR_TYPOS:
            meant = _misspelt(level, [k for k, n in counts.items() if n >= _RARER * count]) or level
        stray = f"Column {name!r} has the level {level!r} in {counted(count, 'row')}"
        if meant != level:
            warnings.warn(
                f"{stray}, which looks like {meant!r} ({counted(counts[meant], 'row')}). They "
                f"count as different levels. To merge them, correct the data or add --recode "
                f"'{name}:{level}={meant}'. To choose the level that Cox compares with, use "
                "--reference (reference= in Python).",
                DataWarning,
                stacklevel=5,
            )
        elif level.strip().lower() in MISSING_TEXT - {"na"}:
            message = f"{stray}. If that means missing, replace it by a missing value."
            warnings.warn(message, DataWarning, stacklevel=5)


def _misspelt(level: str, common: list[str]) -> str | None:
    """Codes that differ in a digit or a numeral, such as two stages, are meant to differ."""

    def numbering(text: str) -> list[str]:
        return re.findall(r"\d+|\b[IVX]+[A-Ca-c]?\b|\b\w\b|[<>+]", text)

    alike = [other for other in common if numbering(other) == numbering(level)]
    return next(iter(get_close_matches(level, alike, n=1, cutoff=0.84)), None)
